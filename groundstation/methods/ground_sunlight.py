"""Power in space from a test in sunlight on the ground, by Goddard's method for the Explorer paddles.

It scales by total irradiance and ignores the change of spectrum, so it is approximate.
"""

import math

from groundstation.common import arguments
from groundstation.common.errors import GroundstationError
from groundstation.curves.curve import IvCurve

REFERENCE_MW_PER_CM2 = 117.0
ALPHA_MV_PER_C = -2.4
_DIRECT_SHARE = 0.90
_MAX_MW_PER_CM2 = 160.0


def space_power(
    power: float,
    *,
    pyranometer_mw_per_cm2: float | None = None,
    pyrheliometer_mw_per_cm2: float | None = None,
    zenith_deg: float | None = None,
    reference_mw_per_cm2: float = REFERENCE_MW_PER_CM2,
) -> float:
    """The prediction, in the unit of `power`. With both instruments, the pyranometer lies level."""
    power = arguments.number("power", power, 0)
    reference_mw_per_cm2 = arguments.positive("reference_mw_per_cm2", reference_mw_per_cm2)
    if zenith_deg is not None:
        zenith_deg = arguments.number("zenith_deg", zenith_deg)
    total, direct = pyranometer_mw_per_cm2, pyrheliometer_mw_per_cm2
    for name, reading in (("pyranometer", total), ("pyrheliometer", direct)):
        if (
            reading is not None
            and not 5 <= arguments.number(f"{name}_mw_per_cm2", reading) <= _MAX_MW_PER_CM2
        ):
            raise GroundstationError(
                f"the {name}'s {reading:g} mW/cm² is not sunlight; give 5 to {_MAX_MW_PER_CM2:.0f} "
                "(1,000 W/m² is 100)"
            )
    if total and direct:
        if zenith_deg is None or not 0 <= zenith_deg < 90:
            raise GroundstationError("both instruments together need --zenith-deg, from 0 to under 90")
        return reference_mw_per_cm2 * power / (total + direct * (1 - math.cos(math.radians(zenith_deg))))
    if total:
        return reference_mw_per_cm2 * power / total
    if direct:
        return reference_mw_per_cm2 * _DIRECT_SHARE * power / direct
    raise GroundstationError("give the sunlight in mW/cm², with --pyranometer, --pyrheliometer or both")


def shifted_voltage_v(
    operating_v: float, cells: int, warmer_c: float, alpha_mv_per_c: float = ALPHA_MV_PER_C
) -> float:
    """V + α n (T − T0): where to read the current of a panel that is `warmer_c` above its T0 in space."""
    return operating_v + alpha_mv_per_c / 1000 * cells * warmer_c


def operating_power(curve: IvCurve, operating_voltage: float, shifted_voltage: float) -> float:
    """The operating voltage times the current at the shifted voltage, all in the curve's units."""
    current = curve.current_at(shifted_voltage)
    if not (current > 0 and shifted_voltage >= 0):
        raise GroundstationError(
            f"the current is to be read at {shifted_voltage:g}, but the curve gives power only from "
            f"{max(0, curve.voltage[0]):g} to {min(curve.figures.voc, curve.voltage[-1]):g}; check the "
            "operating voltage, the number of cells and the temperatures"
        )
    return operating_voltage * current
