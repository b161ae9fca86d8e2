"""One module's sweeps, corrected, become its figures in space with their budgets, and its corrected curve."""

from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints, merge_repeats
from groundstation.curves.directions import Passes
from groundstation.curves.figures import FILL_FACTOR, IMAX, ISC, PMAX, VMAX, VOC
from groundstation.curves.points import first_quadrant
from groundstation.flight.settings import Uncertainty
from groundstation.methods import gum, statistics
from groundstation.methods.iv.am0 import DIODE_UNCERTAINTY, Doubts, Extrapolated, extrapolate
from groundstation.methods.iv.coefficients import Coefficients, Curves
from groundstation.methods.iv.result import AM0_W_PER_M2, CorrectedCurve

_FIGURES = {VOC: ("voc_v", "V"), PMAX: ("pmax_mw", "mW"), VMAX: ("vmax_v", "V"), IMAX: ("imax_ma", "mA")}
_FIGURES[FILL_FACTOR] = ("fill_factor", "")
_CURVE_POINTS, _MOST_DRAWN = 101, 200


@dataclass(frozen=True, eq=False)
class Swept:
    """Passes over one module, and all that correcting them takes."""

    passes: Passes
    curves: Curves
    """Their figures and diodes, with the current on the scale of `isc`."""
    temperatures_c: Floats
    isc: gum.Measured
    """At AM0, in mA."""
    coefficients: Coefficients | None
    standard_c: float

    def take(self, rows: Ints | Bools) -> "Swept":
        return replace(
            self,
            passes=self.passes.take(rows),
            curves=self.curves.take(rows),
            temperatures_c=self.temperatures_c[rows],
        )

    def at_standard(self) -> Curves:
        if not self.coefficients:
            return self.curves
        return replace(self.coefficients, at_isc=self.isc.value).at_standard(
            self.curves, self.temperatures_c, self.standard_c
        )

    def extrapolated(self) -> Extrapolated:
        unsure = self.coefficients.uncertainty_pct / 100 if self.coefficients else 1
        doubts = Doubts(self.noise, unsure * np.nan_to_num(self.temperatures_c))
        return extrapolate(self.at_standard(), self.isc.value, doubts)

    @property
    def noise(self) -> Floats:
        """About the part by which noise moves each figure of one sweep: as much as it does one point."""
        measured = self.passes.measured
        of_current = float(np.mean(measured.noise / measured.figures[:, ISC]))
        noise = np.full(measured.figures.shape[1], of_current)
        noise[VOC] *= np.mean(self.curves.diode.thermal[:, 0] / self.curves.figures[:, VOC])
        return noise


def corrected_curve(
    swept: Swept,
    direction: str,
    given: Bools,
    limits: Uncertainty,
    resolution_v: float,
    area_cm2: float | None,
) -> CorrectedCurve:
    """`given` says which of Figures the sweeps gave themselves. Their diodes stood in for the rest."""
    found = swept.extrapolated()
    shifts = _temperature_shifts(swept, found, limits)
    figures = {}
    for column, (key, unit) in _FIGURES.items():
        if given[column]:
            terms = [
                *_own_terms(swept, found, column),
                *_meter_terms(swept, found, column, limits, resolution_v),
                *(term.scaled(shift[column]) for term, shift in shifts),
            ]
            figures[key] = gum.Measured(float(found.figures[column]), unit, gum.Budget(tuple(terms)))
    if area_cm2 and given[PMAX]:
        sunlight_mw = AM0_W_PER_M2 * area_cm2 / 10
        figures["efficiency_pct"] = figures["pmax_mw"].scaled(100 / sunlight_mw, "%")
    points = _mean_curve(swept, found.figures) if given[FILL_FACTOR] else (np.empty(0), np.empty(0))
    return CorrectedCurve(direction, len(np.unique(swept.passes.sweep)), figures, *points)


def _own_terms(swept: Swept, found: Extrapolated, column: int) -> list[gum.Term]:
    measured, value = swept.passes.measured, found.figures[column]
    if len(found.residuals) > 1:
        limit95 = statistics.drift_limit95(found.residuals[:, column])
        scatter = gum.scatter("Scatter of the sweeps", limit95, "half the 95 % limit of the mean")
    else:
        scatter = gum.normal(
            "Scatter of the points", value * swept.noise[column], "in one sweep", shared=False
        )
    spacing = float(np.mean(measured.spacing_errors[:, column] / measured.figures[:, column]))
    light_pct = 100 * (swept.isc.value / swept.curves.figures[:, ISC].mean() - 1)
    return [
        scatter,
        gum.normal("Spacing of the points", value * spacing, "what the curve may do between them"),
        gum.normal(
            "Correction for light",
            found.light_errors[column],
            f"up to {100 * DIODE_UNCERTAINTY:g} % of a diode's, for {light_pct:+.1f} % of Isc",
        ),
    ]


def _meter_terms(
    swept: Swept, found: Extrapolated, column: int, limits: Uncertainty, resolution_v: float
) -> list[gum.Term]:
    """The curves are scaled to the module's Isc, so the current's errors are those of that result."""
    figures, isc, terms = found.figures, swept.isc, list[gum.Term]()
    per_ma = found.per_light[column] / isc.value
    if isc.budget and column in (IMAX, PMAX):
        terms += [replace(term.scaled(per_ma), name=f"Isc: {term.name}") for term in isc.budget.terms]
    elif isc.budget:
        terms.append(gum.normal("Isc at AM0", per_ma * isc.standard_uncertainty, "from its own budget"))
    # The voltage's scale cancels in the fill factor.
    if column in (VOC, VMAX, PMAX):
        volts = figures[VOC if column == VOC else VMAX]
        own = gum.instrument_terms(limits, volts, unit="V", resolution=resolution_v, has_references=False)
        terms += [replace(term.scaled(figures[column] / volts), name=f"Voltage: {term.name}") for term in own]
    return terms


def _temperature_shifts(
    swept: Swept, found: Extrapolated, limits: Uncertainty
) -> list[tuple[gum.Term, Floats]]:
    """Each term for a shift of 1, with the shift of the figures that its error would cause."""
    if not (coefficients := swept.coefficients):
        return []
    _, other_voc, other_knee = coefficients.deviations()
    apart_c = abs(swept.temperatures_c.mean() - swept.standard_c)
    trials = {
        gum.rectangular("Temperature", 1, f"±{limits.temperature_c:g} °C"): replace(
            swept, temperatures_c=swept.temperatures_c + limits.temperature_c
        ),
        gum.normal(
            "Voc's temperature coefficient",
            1,
            f"{coefficients.uncertainty_pct:g} % of it, over {apart_c:.1f} °C",
        ): replace(swept, coefficients=other_voc),
        gum.normal("The knee's change with temperature", 1, "half of a diode's"): replace(
            swept, coefficients=other_knee
        ),
    }
    return [(term, trial.extrapolated().figures - found.figures) for term, trial in trials.items()]


def _mean_curve(swept: Swept, figures: Floats) -> tuple[Floats, Floats]:
    """The corrected diodes' mean, with the points' mean departure from their own diodes at each part of Voc."""
    swept = swept.take(np.unique(np.linspace(0, len(swept.temperatures_c) - 1, _MOST_DRAWN).astype(np.int64)))
    part, corrected = np.linspace(0, 1, _CURVE_POINTS), swept.at_standard().in_light(figures[ISC])
    current = corrected.diode.current(part * corrected.figures[:, [VOC]]).mean(axis=0)

    measured = swept.passes.measured
    with np.errstate(all="ignore"):
        v, i, _ = first_quadrant(swept.passes.voltage, swept.passes.current)
    at, off = v / measured.figures[:, [VOC]], (i - measured.diode.current(v)) / measured.figures[:, [ISC]]
    inside = (at > part[1] / 2) & (at < 1 - part[1] / 2)
    places, mean_off = merge_repeats((at[inside] / part[1]).round() * part[1], off[inside] * figures[ISC])
    current += np.interp(part, [0, *places, 1], [figures[ISC] - current[0], *mean_off, -current[-1]])
    return part * figures[VOC], current
