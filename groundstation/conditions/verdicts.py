"""Every reason for which a scan, or one module's reading in it, is not used."""

from enum import IntEnum


class Verdict(IntEnum):
    ACCEPTABLE = 0
    NO_TIME = 1
    UNCALIBRATED = 2
    OFF_SUN = 3
    ON_SUN_UNREADABLE = 4
    BELOW_FLOAT = 5
    DARK = 6
    SHADOWED = 7
    """Only a method finds this and DIM_OR_UNSTEADY, as they take a comparison with other scans."""
    BEYOND_THE_SUN_ANGLE = 8
    SUN_ANGLE_UNREADABLE = 9
    DIM_OR_UNSTEADY = 10
    EXCLUDED = 11
    NO_READING = 12
    """None was due: the scan is another kind of packet, or it is another value's turn. This is no fault."""
    NO_VALUE = 13
    """A reading was due, but there is none."""
    SATURATED = 14
    PARITY = 15
    DEAD = 16

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")
