"""The simulated cells' I-V curves. Each is one diode, with series and shunt resistance."""

from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.flight.model import Module

STANDARD_C = 28.0
_ZERO_C_IN_K = 273.15
_SERIES, _SHUNT = 0.02, 0.004
"""The part of Voc that Isc drops in the series resistance, and the part of Isc that leaks at Voc."""


class TypicalCell(NamedTuple):
    """Round figures, of the size that such cells have at AM0 and 28 °C."""

    voc_v: float
    thermal_v: float
    """nkT/q, summed over the junctions."""
    voc_coeff_v_per_c: float
    ma_per_cm2: float


TECHNOLOGIES = {
    "si": TypicalCell(0.61, 0.030, -0.0021, 39.0),
    "gaas": TypicalCell(1.02, 0.031, -0.0020, 30.0),
    "ingap": TypicalCell(1.42, 0.033, -0.0023, 17.5),
    "multijunction": TypicalCell(2.70, 0.095, -0.0062, 17.0),
    "ge": TypicalCell(0.26, 0.027, -0.0017, 50.0),
    "perovskite": TypicalCell(1.10, 0.045, -0.0012, 28.0),
}


class DiodeCell:
    def __init__(self, module: Module, isc_ma: float, highest_v: float) -> None:
        """`isc_ma` is at AM0 and 28 °C. A Voc that the payload could not measure is brought within `highest_v`."""
        typical = TECHNOLOGIES[module.technology or "si"]
        part = min(1.0, 0.8 * highest_v / typical.voc_v)
        self.isc_ma, self.voc_v, self._thermal_v = isc_ma, part * typical.voc_v, part * typical.thermal_v
        stated = module.voc_coeff_v_per_c
        self._voc_coeff_v_per_c = part * typical.voc_coeff_v_per_c if stated is None else stated
        self._series_kohm, self._shunt_ms = _SERIES * self.voc_v / isc_ma, _SHUNT * isc_ma / self.voc_v

    def voc_in_full_sun_v(self, temperature_c: Floats) -> Floats:
        return np.maximum(
            self.voc_v + self._voc_coeff_v_per_c * (temperature_c - STANDARD_C), 0.1 * self.voc_v
        )

    def current_ma(
        self, voltage_v: Floats, isc_ma: Floats, full_sun_ma: Floats, temperature_c: Floats
    ) -> Floats:
        """`isc_ma` is in the light that there is, and `full_sun_ma` would be at AM0, both at that temperature."""
        thermal_v = self._thermal_v * (temperature_c + _ZERO_C_IN_K) / (STANDARD_C + _ZERO_C_IN_K)
        voc_v, gain = self.voc_in_full_sun_v(temperature_c), 1 + self._series_kohm * self._shunt_ms
        saturation_ma = (gain * full_sun_ma - self._shunt_ms * voc_v) / np.expm1(voc_v / thermal_v)
        # Newton's steps from above, where the excess is concave in the current and so they cannot overshoot.
        current_ma = isc_ma + np.zeros_like(voltage_v)
        for _ in range(30):
            junction_v = voltage_v + current_ma * self._series_kohm
            diode_ma = saturation_ma * np.expm1(junction_v / thermal_v)
            excess_ma = gain * isc_ma - diode_ma - self._shunt_ms * junction_v - current_ma
            current_ma = current_ma + excess_ma / (
                gain + self._series_kohm * (diode_ma + saturation_ma) / thermal_v
            )
        return current_ma

    def true_figures(self) -> dict[str, float]:
        """At AM0, 1 AU and 28 °C."""
        voltage_v, isc_ma = np.linspace(0, self.voc_v, 4001), np.array(self.isc_ma)
        pmax_mw = float((voltage_v * self.current_ma(voltage_v, isc_ma, isc_ma, np.array(STANDARD_C))).max())
        return {"voc_v": self.voc_v, "pmax_mw": pmax_mw, "fill_factor": pmax_mw / self.isc_ma / self.voc_v}
