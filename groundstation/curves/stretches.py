"""What a file of I-V points really holds: how many sweeps, and which rows belong to none."""

from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Floats, Ints, merge_repeats
from groundstation.curves.points import OVERFLOW, spikes

_TURN = 0.1
"""The voltage has turned when it has gone back by this part of its range; noise does not."""
_MIN_POINTS = 4
_HELD, _DRIFTING = 0.001, 0.03
"""How far the voltage moves during a dwell, as a part of its range: when it is set, and at open circuit."""


class RisingSweep(NamedTuple):
    voltage: Floats
    """Rising, each once."""
    current: Floats

    def at(self, voltage: Floats) -> Floats:
        return np.asarray(np.interp(voltage, self.voltage, self.current, np.nan, np.nan))


def dwell_points(v: Floats, i: Floats) -> Ints:
    """The points before and after the sweep at which the voltage stood still, as it does in a light soak."""
    valid = np.flatnonzero((np.abs(v) < OVERFLOW) & np.isfinite(i))
    before = _leading_dwell(v[valid])
    after = _leading_dwell(v[valid[before:]][::-1])
    return np.concatenate([valid[:before], valid[len(valid) - after :]])


def _leading_dwell(v: Floats) -> int:
    if len(v) < 2 * _MIN_POINTS or not (span := float(np.ptp(v))):
        return 0
    moved = np.abs(v - v[0]) / span
    # The sweep itself may take several readings at every voltage.
    usual_repeats = np.median(np.unique(v, return_counts=True)[1])
    # A dwell in the middle of the range, or at its far end, is followed by a leap to the sweep's start.
    end = int(np.argmax(moved > _DRIFTING))
    leaps = abs(v[end] - v[end - 1]) > _TURN * span and _comes_back(v[end:], v[0], _DRIFTING * span)
    if leaps and end > usual_repeats:
        return end
    end = int(np.argmax(moved > _HELD))
    steps = np.diff(v[:end])
    creeping = (steps > 0).all() or (steps < 0).all()  # a tracer's points may crowd at the start
    if creeping or end < max(_MIN_POINTS, 2 * usual_repeats):
        return 0
    # The last of them is the sweep's own first point, unless the sweep passes that voltage later.
    return end if _comes_back(v[end:], v[0], 0.0) else end - 1


def _comes_back(v: Floats, voltage: float, margin: float) -> bool:
    return bool(v.min() - margin <= voltage <= v.max() + margin)


def passes_in_order(v: Floats, i: Floats) -> list[slice]:
    """The rows of each pass over the voltage, in the order in which they were made."""
    rows = np.setdiff1d(np.flatnonzero((np.abs(v) < OVERFLOW) & np.isfinite(i)), dwell_points(v, i))
    if len(rows) < _MIN_POINTS:
        return []
    passes = [each for each in np.split(rows, _turns(v[rows])) if len(each) >= 2 * _MIN_POINTS]
    return [slice(int(each[0]), int(each[-1]) + 1) for each in passes]


def stray_points(v: Floats, i: Floats) -> dict[str, Ints]:
    """The points that cannot be on a lit cell's curve, by reason."""
    valid = np.isfinite(v) & np.isfinite(i)
    overflow = valid & (np.maximum(np.abs(v), np.abs(i)) > OVERFLOW)
    empty = (v == 0) & (i == 0)
    rest = np.flatnonzero(valid & ~overflow & ~empty)
    found = {
        "the meter's mark for a reading out of range": np.flatnonzero(overflow),
        "zero current at zero volts is no reading of a lit cell": np.flatnonzero(empty),
        "the current is far from that on both sides": rest[_spikes(v[rest], i[rest])],
    }
    return {reason: points for reason, points in found.items() if len(points)}


def _spikes(v: Floats, i: Floats) -> Ints:
    """Judged only where the voltage goes on the same way, as a pass may end far from where the next begins."""
    if len(v) < _MIN_POINTS:
        return np.empty(0, np.int64)
    onward = (v[1:-1] - v[:-2]) * (v[2:] - v[1:-1]) > 0
    return np.flatnonzero(spikes(i[None], onward))


def split_sweeps(v: Floats, i: Floats) -> list[RisingSweep]:
    """The passes over the voltage, longest first; none if the points are in no order."""
    if len(v) < _MIN_POINTS:
        return []
    passes = np.split(np.arange(len(v)), _turns(v))
    if len(passes) == 1:
        # Sweeps that were sorted together: the first reading at each voltage, the second, and so on.
        order = np.argsort(v, kind="stable")
        repeat = np.arange(len(v)) - np.searchsorted(v[order], v[order])
        passes = [order[repeat == each] for each in np.flatnonzero(np.bincount(repeat) >= _MIN_POINTS)]
    merged = (RisingSweep(*merge_repeats(v[points], i[points])) for points in passes)
    sweeps = [sweep for sweep in merged if len(sweep.voltage) >= _MIN_POINTS]
    if 2 * sum(len(points) for points in passes if len(points) >= 2 * _MIN_POINTS) < len(v):
        return []
    return sorted(sweeps, key=lambda sweep: -len(sweep.voltage))


def _turns(v: Floats) -> list[int]:
    """Where each pass but the first begins."""
    values, margin = v.tolist(), _TURN * float(np.ptp(v))
    turns, start, furthest, direction = [], 0, 0, 0.0
    for point, value in enumerate(values):
        if not direction:
            moved = value - values[start]
            furthest, direction = point, float(np.sign(moved)) * (abs(moved) > margin)
        elif (gone := direction * (value - values[furthest])) > 0:
            furthest = point
        elif gone < -margin:
            # The next pass may run either way: the voltage may be sweeping back, or starting again.
            start, direction = furthest + 1, 0.0
            turns.append(start)
    return turns


def current_gap(sweeps: list[RisingSweep]) -> float:
    """How far the sweeps lie apart in current, as a part of the brightest one's at zero volts."""

    def at_zero(sweep: RisingSweep) -> float:
        # Of three points, as the one at a turn may belong to the next sweep.
        return float(np.median(sweep.current[np.argsort(np.abs(sweep.voltage))[:3]]))

    nearest = min(float(np.abs(sweep.voltage).min()) for sweep in sweeps)
    near = [s for s in sweeps if np.abs(s.voltage).min() <= nearest + _TURN * np.ptp(s.voltage)]
    brightest = max(near, key=lambda sweep: abs(at_zero(sweep)))
    if not (isc := at_zero(brightest)):
        return 0.0
    flat = brightest.current / isc > 0.5  # where it is steep, a small error of voltage would count for much
    gaps = [sweep.at(brightest.voltage[flat]) - brightest.current[flat] for sweep in sweeps]
    shared = [gap[np.isfinite(gap)] for gap in gaps]
    return max((abs(float(np.median(gap)) / isc) for gap in shared if len(gap) >= _MIN_POINTS), default=0.0)


def mean_sweep(sweeps: list[RisingSweep]) -> RisingSweep:
    """At the longest one's voltages, and at the others' beyond its ends."""
    longest = sweeps[0].voltage
    every = np.unique(np.concatenate([sweep.voltage for sweep in sweeps]))
    step = float(np.median(np.diff(longest)))
    voltage = np.union1d(longest, every[(every < longest[0] - step) | (every > longest[-1] + step)])
    # Near 0 V the curve is flat, so a sweep that stops a point short still counts: else Isc would be one sweep's.
    flat = np.abs(voltage) <= 2 * step
    currents = []
    for sweep in sweeps:
        reaches = flat & (np.abs(sweep.voltage).min() <= 2 * step)
        currents.append(np.where(reaches, np.interp(voltage, *sweep), sweep.at(voltage)))
    return RisingSweep(voltage, np.nanmean(currents, axis=0))
