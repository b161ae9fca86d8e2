"""The figures of illuminated I-V sweeps, in the units that they came in. Files and flights both come here.

Every array has a row for each sweep, and no row depends on another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.curves.diode import Diode, pick
from groundstation.curves.fitting import find_isc, find_maximum, find_voc, fitted, is_clipped
from groundstation.curves.points import Quadrant, first_quadrant, row_count, row_max

MIN_POINTS = 6
_POINTS_AT_ONCE = 50_000
"""So that the work stays in the processor's cache, and memory does not grow with the flight."""
_MOST_NOISE = 0.05
_MOST_SAG = 0.07
"""The power may fall by this much within half a step of its maximum. That is about 9 steps for silicon."""


class Figures(NamedTuple):
    isc: float
    voc: float
    imax: float
    vmax: float
    pmax: float
    fill_factor: float


ISC, VOC, IMAX, VMAX, PMAX, FILL_FACTOR = range(6)
"""The columns of a table of figures."""


def figure_table(isc: Floats, voc: Floats, imax: Floats, vmax: Floats) -> Floats:
    return np.column_stack([isc, voc, imax, vmax, imax * vmax, imax * vmax / (isc * voc)])


class Problem(IntEnum):
    """Why a sweep lacks a figure. Of several, the first is given."""

    NONE = 0
    NO_POWER = 1
    FEW_POINTS = 2
    ENDS_BEFORE_MAXIMUM = 3
    NOISY = 4
    NOT_A_CELL = 5
    CLIPPED = 6
    NO_ISC = 7
    NO_VOC = 8
    COARSE = 9
    HYSTERESIS = 10
    AT_LIMIT = 11

    @property
    def text(self) -> str:
        return _PROBLEMS[self]


_NOT_A_CURVE = "check that these are the voltage and current of one sweep in the light"
_PROBLEMS = {
    Problem.NONE: "",
    Problem.FEW_POINTS: f"the sweep is too coarse: a curve needs {MIN_POINTS} different voltages or more",
    Problem.NO_POWER: f"too few points give power; {_NOT_A_CURVE}",
    Problem.NOT_A_CELL: f"the points do not give power as a cell does; {_NOT_A_CURVE}",
    Problem.ENDS_BEFORE_MAXIMUM: (
        f"the sweep ends before the maximum power, or is clipped there; sweep on to Voc, or {_NOT_A_CURVE}"
    ),
    Problem.NOISY: f"the current scatters by over {_MOST_NOISE:.0%} of Isc; {_NOT_A_CURVE}",
    Problem.CLIPPED: "the current is clipped at the meter's limit, so it gives no Isc or Pmax; use a wider range",
    Problem.AT_LIMIT: "the sweep is clipped: its voltage or current is at the end of its field's range; widen that",
    Problem.NO_ISC: "the sweep starts too far from 0 V, or is clipped there, so it gives no Isc",
    Problem.NO_VOC: (
        "the sweep ends, or is clipped, with over half of Isc still flowing, so it gives no Voc; sweep further"
    ),
    Problem.COARSE: "the sweep is too coarse near the maximum power to give Pmax; take more points there",
    Problem.HYSTERESIS: "the sweep up and the sweep down differ (hysteresis), so their figures are given apart",
}


@dataclass(frozen=True, eq=False)
class SweepFigures:
    figures: Floats
    """A column for each of Figures, with NaN for one that the sweep cannot give."""
    spacing_errors: Floats
    """Their standard uncertainties from what the curve may do between and beyond the points."""
    noise: Floats
    """The scatter of one point's current."""
    problems: Ints
    parameters: Floats
    """A column for each of the diode's."""

    @property
    def diode(self) -> Diode:
        return Diode.of(self.parameters)

    def take(self, rows: Ints | Bools | slice) -> "SweepFigures":
        return SweepFigures(*(getattr(self, each.name)[rows] for each in fields(self)))

    @staticmethod
    def joined(parts: Sequence["SweepFigures"]) -> "SweepFigures":
        return SweepFigures(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(SweepFigures))
        )


def measure(v: Floats, i: Floats) -> SweepFigures:
    """The points may be in any order and of either sign, with NaN for those that a sweep lacks."""
    if v.shape[1] < MIN_POINTS:
        v, i = (np.pad(each, ((0, 0), (0, MIN_POINTS)), constant_values=np.nan) for each in (v, i))
    rows = max(1, _POINTS_AT_ONCE // v.shape[1])
    # What is no curve gives NaN or nonsense on the way, and is then known by its problem.
    with np.errstate(all="ignore"):
        parts = [
            _measure(first_quadrant(v[start : start + rows], i[start : start + rows]))
            for start in range(0, max(len(v), 1), rows)
        ]
    return SweepFigures.joined(parts)


def _measure(points: Quadrant) -> SweepFigures:
    v, i, zero_voltage = points
    known, has_zero = np.isfinite(v), np.isfinite(zero_voltage)
    top = np.where(known & (v > 0), v * i, 0).argmax(axis=1, keepdims=True)
    top_v, top_i = pick(v, top), pick(i, top)
    gives_power = (top > 0) & (top_v > 0) & (top_i > 0)
    isc, reaches_zero = find_isc(v, i, np.where(gives_power, top_v, row_max(np.abs(v), known) / 2 + 1e-30))

    # Far into reverse or forward bias a cell is no longer the diode that gives power.
    end_v = np.minimum(row_max(v, known), -row_max(-v, (v > top_v) & (i <= 0)))
    v, i, top_v, zero_voltage = v / end_v, i / isc, top_v / end_v, zero_voltage / end_v
    used = (v > -0.2) & ((v <= 1) | (i > -0.3))
    end_i = -row_max(-i, used & (v <= 1))
    fit = fitted(v, i, used, top, end_i)
    imax, vmax, sag = find_maximum(fit)
    voc, voc_error = find_voc(fit, top_v)
    # A zero is an open circuit, unless the curve came to zero well before it.
    voc = np.where(has_zero, np.maximum(voc, 1), voc)
    is_open = has_zero & ~(voc < zero_voltage - np.maximum(0.1 * (zero_voltage - 1), 3 * voc_error))
    doubt = np.hypot(fit.noise * fit.diode.thermal, np.fmin(np.abs(voc - zero_voltage), zero_voltage - 1) / 2)
    voc, voc_error = np.where(is_open, zero_voltage, voc), np.where(is_open, doubt, voc_error)

    ends_early, reaches_voc = (top_v >= 1) & ~has_zero, has_zero | (end_i <= 0.5)
    shows_knee = row_count(used & (i < 1 - np.maximum(0.01, 3 * fit.noise))) > 1
    is_like_a_cell = (imax * vmax > 0.2 * voc) & (imax * vmax < voc) & (row_max(fit.errors, used) < 0.5)
    coarse = ~(sag < _MOST_SAG) | ~shows_knee | (row_count((v >= 0) & (v <= voc)) + has_zero < MIN_POINTS - 1)
    clipped = is_clipped(fit)
    found = {
        Problem.NO_POWER: (~gives_power | ~(isc > 0)) & known[:, :1],
        Problem.FEW_POINTS: row_count(np.diff(v, axis=1) > 0) + 1 + has_zero < MIN_POINTS,
        Problem.ENDS_BEFORE_MAXIMUM: ends_early,
        Problem.NOISY: fit.noise > _MOST_NOISE,
        Problem.NOT_A_CELL: reaches_voc & shows_knee & ~is_like_a_cell,
        Problem.CLIPPED: clipped,
        Problem.NO_ISC: ~reaches_zero,
        Problem.NO_VOC: ~reaches_voc,
        Problem.COARSE: coarse,
    }
    problems = np.select(list(found.values()), list(found), Problem.NONE)
    is_curve = (problems == Problem.NONE) | (problems >= Problem.CLIPPED)
    has_voc = is_curve & reaches_voc & shows_knee & (~coarse | (row_max(-np.abs(i), v > top_v) > -0.5))
    has = np.hstack([reaches_zero & ~clipped, has_voc, *[is_curve & ~clipped & ~coarse] * 3])
    figures = figure_table(isc, voc * end_v, imax * isc, vmax * end_v)
    figures[~np.column_stack([has, has.all(axis=1)])] = np.nan

    of_power, of_voc = np.hypot(fit.misfit * np.sqrt(sag / _MOST_SAG), 0.05 * sag), voc_error / voc
    relative = np.hstack(
        [0 * sag, of_voc, 1.5 * of_power, 1.5 * of_power, of_power, np.hypot(of_power, of_voc)]
    )
    parameters = np.hstack(fit.diode.scaled(end_v, isc))
    return SweepFigures(
        figures, figures * np.nan_to_num(relative), (fit.noise * isc)[:, 0], problems[:, 0], parameters
    )
