"""Sweeps' points made ready to measure: one sign, one order, and none that is only a meter's limit.

Every array has a row for each sweep, and NaN where a sweep has no point.
"""

from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.curves.diode import pick

OVERFLOW = 1e30
"""Meters write about 9.9e37 for a reading out of range."""
_SPIKE = 0.3
"""Of the usual current."""
_SAME_CURRENT = 2e-4
_SAME_VOLTAGE_SPAN = 0.2
"""A current that moves by this part of Isc at one voltage shows that the voltmeter is at its limit."""


class Quadrant(NamedTuple):
    voltage: Floats
    """Rising, with each row's NaN last. The cell gives power where it and the current are both positive."""
    current: Floats
    zero_voltage: Floats
    """A column: where the current first read exactly zero, if it went no lower. That point is not among the rest."""


def first_quadrant(v: Floats, i: Floats) -> Quadrant:
    keep = (np.abs(v) < OVERFLOW) & (np.abs(i) < OVERFLOW)
    # Zeros fill the unused end of a list. Only a dead cell really has no current at no voltage.
    is_filling = (v == 0) & (i == 0) & (row_max(np.abs(v * i), keep) > 0)
    v, i = _sorted(v, i, keep & ~is_filling)
    nearest = np.argsort(np.abs(v), axis=1)[:, :3]
    i = i * np.where(row_median(pick(i, nearest)) < 0, -1, 1)
    keep = np.isfinite(v) & ~spikes(i)
    # Forward is the way that the current falls.
    rises = row_mean((v - row_mean(v, keep)) * i, keep) > 0
    v, i = _sorted(np.where(rises, -v, v), i, keep)

    known, at_zero = np.isfinite(v), row_median(pick(i, np.argsort(np.abs(v), axis=1)[:, :3]))
    last = row_count(known) - 1
    at_end, repeats = v == pick(v, last), row_count(v == pick(v, last // 2))
    current_span = row_max(i, at_end) + row_max(-i, at_end)
    held_voltage = at_end & (current_span > _SAME_VOLTAGE_SPAN * at_zero) & (row_count(at_end) >= 2 * repeats)
    on_curve, zero_voltage = _above_floor(v, i, at_zero, repeats)
    return Quadrant(*_sorted(v, i, known & on_curve & ~held_voltage), zero_voltage)


def _above_floor(v: Floats, i: Floats, at_zero: Floats, repeats: Ints) -> tuple[Bools, Floats]:
    """A meter at its limit repeats one current, and a tracer that cannot sink current reads zero past Voc.

    Gives the points that are neither, and `Quadrant.zero_voltage`. A sweep reads each voltage `repeats` times.
    """
    lowest = -row_max(-i, np.isfinite(i))
    at_floor = np.abs(i - lowest) <= _SAME_CURRENT * np.maximum(-lowest, at_zero)
    first_v = -row_max(-v, at_floor)
    spread, before = row_max(v, at_floor) - first_v, v < first_v
    is_lit = (at_zero > 0) & (first_v > 0)
    stops_at_zero, is_limited = is_lit & (lowest == 0), is_lit & (lowest < 0) & (spread > 0)
    # Zeros that crowd at one voltage are a load that has opened, and so are part of the curve.
    is_open = (row_count(at_floor) > 2 * repeats) & (
        spread / row_count(at_floor) < 0.3 * first_v / row_count(before)
    )
    on_curve = np.where(stops_at_zero, before | (is_open & (v == first_v)), ~(is_limited & at_floor))
    return on_curve, np.where(stops_at_zero & ~is_open, first_v, np.inf)


def spikes(i: Floats, judged: Bools | bool = True) -> Bools:
    """Along a sweep each current lies between its neighbours. Many exceptions are noise, not spikes.

    `judged` has an entry for each point but the two at the ends.
    """
    before, at, after = i[:, :-2], i[:, 1:-1], i[:, 2:]
    outside = np.maximum(at - np.maximum(before, after), np.minimum(before, after) - at)
    found = np.zeros(i.shape, bool)
    found[:, 1:-1] = judged & (outside > _SPIKE * row_median(np.abs(i)))
    few = np.maximum(1, row_count(np.isfinite(i)) // 20)
    return np.asarray(found & (row_count(found) <= few))


def _sorted(v: Floats, i: Floats, keep: Bools) -> tuple[Floats, Floats]:
    v, i = np.where(keep, v, np.nan), np.where(keep, i, np.nan)
    order = np.argsort(v, axis=1, kind="stable")
    return pick(v, order), pick(i, order)


def row_count(points: Bools) -> Ints:
    return np.asarray(points.sum(axis=1, keepdims=True))


def row_max(values: Floats, among: Bools) -> Floats:
    """A column, with −∞ for a row that has none."""
    return np.asarray(np.where(among, values, -np.inf).max(axis=1, keepdims=True))


def row_mean(values: Floats, among: Bools) -> Floats:
    """A column, with 0 for a row that has none."""
    total = np.where(among, values, 0).sum(axis=1, keepdims=True)
    return np.asarray(total / np.maximum(row_count(among), 1))


def row_median(values: Floats) -> Floats:
    """A column: the middle one of each row's numbers."""
    return pick(np.sort(values, axis=1), row_count(np.isfinite(values)) // 2)
