"""A curve's figures at the standard temperature, from its temperature coefficients."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from groundstation.common.errors import GroundstationError
from groundstation.curves.curve import Figures, IvCurve

ZERO_C_IN_K = 273.15


class Coefficient(NamedTuple):
    """A change for each °C: in the figure's own unit, or in per cent of it at the standard temperature."""

    per_c: float
    is_pct: bool = False

    def at_standard(self, value: float, warmer_c: float) -> float:
        """`value` was measured `warmer_c` above the standard temperature."""
        return value / (1 + self.per_c / 100 * warmer_c) if self.is_pct else value - self.per_c * warmer_c

    def times(self, factor: float) -> "Coefficient":
        return self._replace(per_c=self.per_c * factor)


@dataclass(frozen=True)
class Coefficients:
    isc: Coefficient
    voc: Coefficient
    imax: Coefficient | None = None
    vmax: Coefficient | None = None
    """Without these two, the maximum is moved as a diode's would be."""
    uncertainty_pct: float = 10.0
    """The standard uncertainty of each."""
    knee_exponent: float = 1.0
    """A diode's knee widens as the absolute temperature to this power."""

    def correct(self, curve: IvCurve, measured_c: float, standard_c: float) -> Figures:
        figures, warmer_c = curve.figures, measured_c - standard_c
        isc, voc = self.isc.at_standard(figures.isc, warmer_c), self.voc.at_standard(figures.voc, warmer_c)
        widening = ((standard_c + ZERO_C_IN_K) / (measured_c + ZERO_C_IN_K)) ** self.knee_exponent
        imax, vmax = _diode_maximum(curve, isc, voc, widening)
        if self.imax:
            imax = self.imax.at_standard(figures.imax, warmer_c)
        if self.vmax:
            vmax = self.vmax.at_standard(figures.vmax, warmer_c)
        if not (0 < imax < isc and 0 < vmax < voc):
            raise GroundstationError(
                "the temperature coefficients give an Imax or Vmax that no cell could have; check them, and "
                "the temperature"
            )
        return Figures(isc, voc, imax, vmax, imax * vmax, imax * vmax / (isc * voc))

    def check(self, figures: Figures) -> None:
        """Refuse a coefficient in the wrong unit or with the wrong sign."""
        for name in ("isc", "voc", "imax", "vmax"):
            if (own := getattr(self, name)) is None:
                continue
            pct = own.per_c if own.is_pct else 100 * own.per_c / getattr(figures, name)
            low, high, usual = (-0.5, 0.5, "0.05") if name[0] == "i" else (-1.5, -0.02, "-0.2 to -0.4")
            if not low <= pct <= high or (name == "isc" and 0 < abs(pct) < 0.001):
                raise GroundstationError(
                    f"--{name}-coeff is {pct:.2g} % of {name.capitalize()} for each °C, and a cell's is about "
                    f"{usual} %; give it with its sign, in the file's unit for each °C or ending in %"
                )

    def deviations(self) -> list["Coefficients"]:
        """One set for each independent error, with that error at one standard uncertainty."""
        factor = 1 + self.uncertainty_pct / 100
        return [
            replace(self, isc=self.isc.times(factor), imax=self.imax.times(factor) if self.imax else None),
            replace(self, voc=self.voc.times(factor), vmax=self.vmax.times(factor) if self.vmax else None),
            # A real cell is no ideal diode, so half of the knee's change is allowed for.
            replace(self, knee_exponent=0.5),
        ]


def _diode_maximum(curve: IvCurve, isc: float, voc: float, widening: float) -> tuple[float, float]:
    """Imax and Vmax at another Isc and Voc, for V = Voc + a ln(the diode's part of Isc) − R I.

    The measured maximum gives a, because it lies on that curve and the power is level there. Then a is
    multiplied by `widening`. The shunt's current, found from the flat part, follows the voltage alone.
    """
    old = curve.figures
    lost = 1 - old.imax / old.isc
    shifted_vmax = old.vmax + voc - old.voc
    if not (0 < lost < 1 and shifted_vmax > 0):
        return math.nan, math.nan
    in_shunt = min(max(2 * (1 - curve.current_at(old.vmax / 2) / old.isc), 0.0), 0.9 * lost)
    in_diode = lost - in_shunt
    a = (2 * old.vmax - old.voc) / ((1 - lost) / in_diode + math.log(in_diode))
    a = min(max(a, 0.0), (old.vmax - old.voc) / math.log(in_diode))  # neither a nor R is negative
    new_in_diode = in_diode * widening * old.vmax / shifted_vmax
    vmax = shifted_vmax + a * (widening * math.log(new_in_diode) - math.log(in_diode))
    return isc * (1 - new_in_diode) - in_shunt * old.isc * vmax / old.vmax, vmax
