"""One row of the manifest."""

import re
from dataclasses import dataclass

from groundstation.flight.units import MILLIAMPS, MILLIVOLTS

TECHNOLOGIES = ("si", "gaas", "ingap", "multijunction", "ge", "perovskite")


@dataclass(frozen=True)
class Module:
    channel: int
    """Its word; or, if it has a field or is read by its sweeps, only a label."""
    name: str
    organization: str = ""
    temp_coeff_mv_per_c: float | None = None
    load_ohms: float | None = None
    thermistor: str | None = None
    preflight_mv: float | None = None
    postflight_mv: float | None = None
    eqe_file: str | None = None
    technology: str | None = None
    """One of TECHNOLOGIES."""
    area_cm2: float | None = None
    temp_coeff_uncertainty_pct: float | None = None
    field: str | None = None
    """The field that holds its reading."""
    unit: str = MILLIVOLTS
    """Of its readings and results: mV or mA."""
    temp_coeff_ma_per_c: float | None = None
    preflight_ma: float | None = None
    postflight_ma: float | None = None
    voc_coeff_v_per_c: float | None = None

    @property
    def is_current(self) -> bool:
        return self.unit == MILLIAMPS

    @property
    def is_word(self) -> bool:
        """Its reading is the word `channel`, calibrated."""
        return not self.field and not self.is_current

    @property
    def is_read_by_sweeps(self) -> bool:
        return not self.field and self.is_current

    @property
    def temp_coeff_per_c(self) -> float | None:
        """This and the next two are in `unit`."""
        return self.temp_coeff_ma_per_c if self.is_current else self.temp_coeff_mv_per_c

    @property
    def preflight(self) -> float | None:
        return self.preflight_ma if self.is_current else self.preflight_mv

    @property
    def postflight(self) -> float | None:
        return self.postflight_ma if self.is_current else self.postflight_mv

    @property
    def reading_key(self) -> str:
        """The name of its column, and its key in `scan`."""
        return f"{self.name}_{self.unit.lower()}"

    def key(self, name_in_mv: str) -> str:
        """One of our own names, such as value_mv, as it is for this module."""
        return re.sub(r"(?<![a-z])mv(?![a-z])", "ma", name_in_mv) if self.is_current else name_in_mv
