"""Sweeps up, toward Voc, and down. A cell with hysteresis, such as a perovskite, has other figures each way."""

from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.curves.diode import pick
from groundstation.curves.figures import (
    FILL_FACTOR,
    IMAX,
    ISC,
    MIN_POINTS,
    PMAX,
    VOC,
    Problem,
    SweepFigures,
    figure_table,
    measure,
)
from groundstation.curves.points import OVERFLOW, row_max, row_mean

AGREE = 0.005
"""Sweeps whose figures differ by less than this, beyond their noise, are taken for one curve."""


class Passes(NamedTuple):
    """A row for each pass over the voltage. A sweep that goes there and back has two."""

    sweep: Ints
    is_up: Bools
    voltage: Floats
    current: Floats
    measured: SweepFigures

    def take(self, rows: Ints | Bools) -> "Passes":
        sweep, is_up, voltage, current, measured = self
        return Passes(sweep[rows], is_up[rows], voltage[rows], current[rows], measured.take(rows))


def _forward(v: Floats) -> Floats:
    """The voltage, signed so that Voc is positive: most of any sweep is on that side of zero."""
    return np.asarray(v * np.where(row_mean(np.sign(v), np.isfinite(v)) < 0, -1, 1))


def goes_up(v: Floats) -> Bools:
    """For each row of voltages, in the order measured."""
    v, known = _forward(v), np.isfinite(v)
    return np.asarray(row_mean((v - row_mean(v, known)) * np.arange(v.shape[1]), known)[:, 0] >= 0)


def direction_name(is_up: bool) -> str:
    return "up" if is_up else "down"


def direction_of(v: Floats) -> str:
    """Of one pass."""
    return direction_name(goes_up(np.where(np.abs(v) < OVERFLOW, v, np.nan)[None])[0])


def measure_passes(v: Floats, i: Floats) -> Passes:
    """A row a sweep, in the order measured and padded with NaN. Second passes come after all the first."""
    v = np.where(np.abs(v) < OVERFLOW, v, np.nan)
    forward, known, index = _forward(v), np.isfinite(v), np.arange(v.shape[1])
    last = v.shape[1] - 1 - known[:, ::-1].argmax(axis=1, keepdims=True)
    half_span = (row_max(forward, known) + row_max(-forward, known)) / 2
    turn = np.full(last.shape, -1)
    for way in (forward, -forward):
        furthest = np.where(known, way, -np.inf).argmax(axis=1, keepdims=True)
        goes_and_returns = pick(way, furthest) - np.maximum(way[:, :1], pick(way, last)) > half_span
        is_long = np.minimum(furthest, last - furthest) >= MIN_POINTS - 1
        turn = np.where(goes_and_returns & is_long, furthest, turn)
    twice = np.flatnonzero(turn >= 0)
    sweep = np.concatenate([np.arange(len(v)), twice])
    # The point at the turn serves both ways, unless the way back begins with one of its own.
    repeats = np.abs(pick(v, turn + 1) - pick(v, turn)) < 0.2 * np.abs(pick(v, turn) - pick(v, turn - 1))
    own = np.concatenate([(turn < 0) | (index <= turn), (index >= turn + repeats)[twice]])
    v, i = np.where(own, v[sweep], np.nan), np.where(own, i[sweep], np.nan)
    return Passes(sweep, goes_up(v), v, i, measure(v, i))


def chance(measured: SweepFigures) -> Floats:
    """The part by which noise and spacing alone may set each sweep's figures apart from another's."""
    spacing = measured.spacing_errors[:, PMAX] / measured.figures[:, PMAX]
    return np.asarray(
        np.nan_to_num(4 * measured.noise / measured.figures[:, ISC]) + np.nan_to_num(2 * spacing)
    )


def whole_sweeps(passes: Passes) -> tuple[Floats, Ints]:
    """Each sweep's figures and problem. Of two passes, the mean is given only for figures that agree."""
    count = int(passes.sweep.max(initial=-1)) + 1
    figures, problems = passes.measured.figures[:count].copy(), passes.measured.problems[:count].copy()
    if len(twice := passes.sweep[count:]):
        there, back = passes.measured.take(twice), passes.measured.take(slice(count, None))
        with np.errstate(all="ignore"):  # a dead cell's Isc is zero
            mean = figure_table(*((there.figures + back.figures) / 2).T[:4])
            allowed = AGREE + np.maximum(chance(there), chance(back))
        differ = np.abs(there.figures - back.figures) > allowed[:, None] * mean
        mean[differ[:, PMAX], IMAX:] = np.nan
        mean[differ[:, VOC], VOC] = mean[differ[:, VOC], FILL_FACTOR] = np.nan
        figures[twice] = mean
        own = np.where(there.problems == Problem.NONE, back.problems, there.problems)
        problems[twice] = np.where(differ[:, PMAX] | differ[:, VOC], Problem.HYSTERESIS, own)
    return figures, problems
