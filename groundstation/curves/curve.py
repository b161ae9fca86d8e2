"""One I-V curve as a file holds it: stray rows and repeated passes, its figures, and how far to trust them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from groundstation.common import arguments
from groundstation.common.arrays import Floats, merge_repeats, padded
from groundstation.common.errors import GroundstationError
from groundstation.curves.diode import Diode
from groundstation.curves.directions import AGREE, chance
from groundstation.curves.figures import ISC, PMAX, VOC, Figures, Problem, SweepFigures, figure_table, measure
from groundstation.curves.points import first_quadrant
from groundstation.curves.stretches import (
    RisingSweep,
    current_gap,
    dwell_points,
    mean_sweep,
    split_sweeps,
    stray_points,
)

_FEW_POINTS = 15
_MOST_TRIALS, _FEWEST_TRIALS, _TRIAL_POINTS = 100, 20, 100_000
_SWEEPS_DISAGREE = 0.1


class SweepsDisagree(GroundstationError):
    """The points are several sweeps that are too unlike to be averaged."""


class LacksFigures(GroundstationError):
    """The sweep cannot give every figure."""

    def __init__(self, problem: Problem, figures: Figures) -> None:
        super().__init__(problem.text)
        self.figures = figures
        """NaN for those that it lacks."""
        self.is_a_curve = problem >= Problem.CLIPPED


@dataclass(frozen=True, eq=False)
class IvCurve:
    voltage: Floats
    """Rising, and signed, like the current, so that the cell gives power where both are positive."""
    current: Floats
    figures: Figures
    uncertainty: Figures
    """Standard uncertainties from the points' scatter and spacing, not from the meter's calibration."""
    warnings: list[str]
    remarks: list[str]
    """What was done to the points that gives no reason to distrust the figures."""
    diode: Diode = field(repr=False)
    passes_differ: float = 0.0
    """If this is the mean of passes that differ beyond their noise, the part by which they do."""

    def current_at(self, voltage: float) -> float:
        """NaN outside the sweep."""
        return float(np.interp(voltage, self.voltage, self.current, np.nan, np.nan))


def iv_curve(voltage: ArrayLike, current: ArrayLike) -> IvCurve:
    """Analyse a sweep in either direction and sign convention. Points with a NaN are left out."""
    v, i = arguments.numbers("voltage", voltage), arguments.numbers("current", current)
    arguments.same_length(voltage=v, current=i)
    return iv_curve_of_rows(v, i, range(1, len(v) + 1))


def iv_curve_of_rows(v: Floats, i: Floats, rows: Sequence[int]) -> IvCurve:
    """`rows` has each point's number, for the warnings."""
    warnings, remarks = [], []
    keep = np.isfinite(v) & np.isfinite(i)
    if len(dwell := dwell_points(v, i)):
        remarks.append(f"Left out {len(dwell)} points of a dwell at one voltage, before or after the sweep.")
        keep[dwell] = False
    for reason, points in stray_points(np.where(keep, v, np.nan), i).items():
        keep[points] = False
        warnings.append(f"Left out {_listed([rows[point] for point in points])}: {reason}.")
    v, i = v[keep], i[keep]
    whole, spread, difference = np.empty((0, len(Figures._fields))), np.zeros(len(Figures._fields)), 0.0
    if len(sweeps := split_sweeps(v, i)) > 1:
        whole, spread, difference = _compare(sweeps)
        v, i = mean_sweep(sweeps)
    if difference > _SWEEPS_DISAGREE:
        raise SweepsDisagree(
            f"these are {len(sweeps)} sweeps that disagree by {difference:.0%}, as a dark and a light one or "
            "two cells would; give one sweep in each file"
        )
    measured = measure(v[None], i[None])
    figures = Figures(*measured.figures[0].tolist())
    if problem := Problem(measured.problems[0]):
        raise LacksFigures(problem, figures)
    v, i = _as_measured(v, i)
    errors = Figures(*np.hypot(_noise_errors(v, i, measured), measured.spacing_errors[0]).tolist())
    v, i = merge_repeats(v, i)
    warnings += _warnings(v, i, figures, errors)
    if difference:
        warnings.append(
            f"There are several sweeps, which differ by {difference:.1%}: hysteresis, or a change of light or "
            "temperature. The figures are of their mean, with a wider uncertainty; give each by itself."
        )
    if len(whole) == len(sweeps) > 1:
        # The mean curve is interpolated, which cuts the corner at the maximum.
        isc, voc, _, vmax, pmax, _ = whole.mean(axis=0, keepdims=True).T
        figures = Figures(*figure_table(isc, voc, pmax / vmax, vmax)[0].tolist())
    uncertainty = Figures(*np.hypot(errors, spread * figures).tolist())
    return IvCurve(v, i, figures, uncertainty, warnings, remarks, measured.diode, difference)


def _listed(rows: list[int]) -> str:
    if len(rows) == 1:
        return f"row {rows[0]}"
    return "rows " + ", ".join([*map(str, rows[:5]), "…"][: len(rows)])


def _as_measured(v: Floats, i: Floats) -> tuple[Floats, Floats]:
    """The points that the figures came from, with the first zero of a tracer that reads no lower."""
    with np.errstate(all="ignore"):
        points = first_quadrant(v[None], i[None])
    v, i = np.append(points.voltage, points.zero_voltage), np.append(points.current, 0)
    return v[np.isfinite(v)], i[np.isfinite(v)]


def _compare(sweeps: list[RisingSweep]) -> tuple[Floats, Floats, float]:
    """The figures of each complete sweep, half the range of each figure, and how much the sweeps differ.

    The last two are fractions. The difference is zero if noise and spacing can explain it.
    """
    measured = measure(padded([s.voltage for s in sweeps]), padded([s.current for s in sweeps]))
    # Part of a curve, or a dark one, is compared by its current alone.
    whole = measured.take(measured.problems == Problem.NONE)
    gap = current_gap(sweeps)
    ranges = np.array(Figures(isc=gap, voc=0, imax=gap, vmax=0, pmax=gap, fill_factor=0))
    if len(whole.figures):
        ranges = np.maximum(ranges, np.ptp(whole.figures, axis=0) / whole.figures.max(axis=0))
    difference = float(ranges[[ISC, VOC, PMAX]].max())
    allowed = min(AGREE + chance(whole).max(initial=0), _SWEEPS_DISAGREE)
    return whole.figures, ranges / 2, difference if difference > allowed else 0.0


def _noise_errors(v: Floats, i: Floats, measured: SweepFigures) -> Floats:
    """Each figure's error from noise, found by repeating the analysis with that much noise added."""
    random = np.random.default_rng(0)
    shape = min(max(_TRIAL_POINTS // len(v), _FEWEST_TRIALS), _MOST_TRIALS), len(v)
    noise, voltage_noise = measured.noise[0], _voltage_noise(v, i, measured)
    trials = measure(
        v + random.normal(0, voltage_noise, shape), i + random.normal(0, noise, shape) * (i != 0)
    )
    errors = (trials.figures - measured.figures)[trials.problems == Problem.NONE]
    if len(errors) < 3:
        raise GroundstationError("the curve is too noisy, for so few points, to give its figures")
    return np.asarray(np.sqrt(np.mean(errors**2, axis=0)))


def _voltage_noise(v: Floats, i: Floats, measured: SweepFigures) -> float:
    """What the steep part scatters by, beyond the current's noise. The flat part cannot show it."""
    figures, diode = Figures(*measured.figures[0]), measured.diode
    steep = (v > figures.vmax) & (i > -0.3 * figures.isc) & (i != 0)
    if steep.sum() < 4:
        return 0.0
    v, i = v[None, steep], i[None, steep]
    slope = diode.slope(diode.lost(v))
    # Third differences, because what a diode misses of a real cell is smooth.
    seen = np.mean(np.diff((i - diode.current(v)) / slope, 3) ** 2) / 20
    return float(np.sqrt(max(seen - 2 * np.mean((measured.noise / slope) ** 2), 0)))


def _warnings(v: Floats, i: Floats, figures: Figures, errors: Figures) -> list[str]:
    warnings = []
    if v[0] > 0.05 * figures.voc:
        warnings.append(f"The sweep comes no nearer to 0 V than {v[0]:g}, so Isc is extrapolated.")
    if i.min() > 0.02 * figures.isc:
        warnings.append(
            f"The sweep ends with {i.min() / figures.isc:.0%} of Isc still flowing, so Voc is extrapolated "
            "and less certain than stated; sweep further."
        )
    if errors.pmax > 0.005 * figures.pmax:
        warnings.append(
            f"Pmax is uncertain by {errors.pmax / figures.pmax:.1%}: the points near it are too far apart "
            "or too noisy."
        )
    lit = i[(v >= 0) & (v <= figures.voc)]
    if len(lit) < _FEW_POINTS:
        warnings.append(f"Only {len(lit)} points give power, so the maximum may be less certain than stated.")
    # Among very many points, noise alone gives a rise of several times its size.
    noise = float(np.median(np.abs(np.diff(lit[: len(lit) // 2 + 1])))) if len(lit) > 50 else 0.0
    if (lit - np.minimum.accumulate(lit)).max() > max(0.03 * figures.isc, 10 * noise):
        warnings.append(
            "The current rises again along the sweep: the light changed, or the file holds several "
            "sweeps. Give one steady sweep in each file."
        )
    return warnings
