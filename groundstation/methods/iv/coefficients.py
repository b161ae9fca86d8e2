"""Curves' figures at the standard temperature, from their temperature coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.common.errors import GroundstationError
from groundstation.curves.curve import IvCurve
from groundstation.curves.diode import Diode
from groundstation.curves.figures import IMAX, ISC, VMAX, VOC, Figures, figure_table

ZERO_C_IN_K = 273.15


class Curves(NamedTuple):
    """Sweeps of one cell, a row for each."""

    figures: Floats
    diode: Diode

    @staticmethod
    def of(curves: Sequence[IvCurve]) -> "Curves":
        diodes = np.vstack([np.hstack(curve.diode) for curve in curves])
        return Curves(np.array([curve.figures for curve in curves]), Diode.of(diodes))

    def take(self, rows: Ints | Bools) -> "Curves":
        return Curves(self.figures[rows], Diode(*(each[rows] for each in self.diode)))

    def moved(self, diode: Diode, more_current: Floats) -> "Curves":
        """In other conditions, which give them this diode. Each measured figure changes as the diode's does."""
        (old_imax, old_vmax), (imax, vmax) = self.diode.maximum(), diode.maximum()
        figures = figure_table(
            self.figures[:, [ISC]] + more_current,
            self.figures[:, [VOC]] + diode.voc() - self.diode.voc(),
            self.figures[:, [IMAX]] * imax / old_imax,
            self.figures[:, [VMAX]] + vmax - old_vmax,
        )
        return Curves(figures, diode)

    def in_light(self, isc: float) -> "Curves":
        """In the light that gives this Isc."""
        more_current = isc - self.figures[:, [ISC]]
        return self.moved(self.diode.lit(more_current), more_current)


class Coefficient(NamedTuple):
    """A change for each °C: in the figure's own unit, or in per cent of it at the standard temperature."""

    per_c: float
    is_pct: bool = False

    def at_standard(self, value: Floats, warmer_c: Floats) -> Floats:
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
    at_isc: float | None = None
    """The Isc in whose light they hold, if not in each curve's own. In less light, Voc falls faster."""

    def at_standard(self, curves: Curves, measured_c: Floats, standard_c: float) -> Curves:
        warmer_c, (isc, voc, imax, vmax) = measured_c[:, None] - standard_c, curves.figures.T[:4, :, None]
        more_current = self.isc.at_standard(isc, warmer_c) - isc
        more_voltage = self.voc.at_standard(voc, warmer_c) - voc
        widening = ((standard_c + ZERO_C_IN_K) / (measured_c[:, None] + ZERO_C_IN_K)) ** self.knee_exponent
        # Coefficients that no cell could have give NaN, and are refused below.
        with np.errstate(all="ignore"):
            if self.at_isc:
                more_voltage += (
                    curves.diode.thermal * (widening - 1) * np.log((isc + more_current) / self.at_isc)
                )
            figures, diode = curves.moved(
                curves.diode.warmed(more_current, more_voltage, widening), more_current
            )
        imax = self.imax.at_standard(imax, warmer_c) if self.imax else figures[:, [IMAX]]
        vmax = self.vmax.at_standard(vmax, warmer_c) if self.vmax else figures[:, [VMAX]]
        isc, voc = isc + more_current, voc + more_voltage
        if not ((imax > 0) & (imax < isc) & (vmax > 0) & (vmax < voc)).all():
            raise GroundstationError(
                "the temperature coefficients give an Imax or Vmax that no cell could have; check them, and "
                "the temperature"
            )
        return Curves(figure_table(isc, voc, imax, vmax), diode)

    def correct(self, curve: IvCurve, measured_c: float, standard_c: float) -> Figures:
        corrected = self.at_standard(Curves.of([curve]), np.array([measured_c]), standard_c)
        return Figures(*corrected.figures[0].tolist())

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
