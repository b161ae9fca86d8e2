"""What numbers the copies: the payload's uptime, or else its counters. Each input is cut where one began again."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.flight.frame import FrameSpec
from groundstation.merge.copies import Copies, groups
from groundstation.merge.rules import DRIFT, SLACK_S, moment_tells_frame, usual_period_s
from groundstation.scans.batch import UNKNOWN
from groundstation.scans.dating import uptime
from groundstation.scans.dating.hindsight import wild_uptimes
from groundstation.scans.series import Series, counter_step

_TICK_S = 0.001
_NEVER_WRAPS = 1 << 53

Stretch = tuple[Ints, Ints]
"""The rows of a run of copies with no reset in it, and their numbers without wraps."""


@dataclass(frozen=True)
class Numbering:
    is_uptime: bool
    modulus: int
    step_s: float
    """The time from one number to the next."""
    period_s: float
    """The time from one frame to the next."""
    is_steady: bool
    """The numbers measure time, within `drift`."""
    drift: float
    stretches: list[Stretch]

    @property
    def name(self) -> str:
        return "uptime" if self.is_uptime else "frame counter"

    @property
    def reset(self) -> str:
        return (
            "the payload seems to have rebooted" if self.is_uptime else "the encoder seems to have been reset"
        )


def numberings(copies: Copies) -> list[Numbering]:
    """A copy is in one at most. The uptime serves, unless an input has nothing but the counter to be placed by."""
    timed = [each.tells("uptime_s") for each in copies.described]
    needs_counter = [
        each.has_counter and not (each.tells("uptime_s") or each.has_clock) for each in copies.described
    ]
    if any(timed) and not (any(needs_counter) and all(each.has_counter for each in copies.described)):
        found = [_by_uptime(copies, np.flatnonzero(timed).tolist())]
        found += _by_counters(copies, np.flatnonzero(np.logical_not(timed)).tolist())
    else:
        found = list(_by_counters(copies, list(range(len(timed)))))
    return [each for each in found if each.stretches]


def _by_uptime(copies: Copies, inputs: list[int]) -> Numbering:
    all_uptimes_s = copies.table.fresh(copies.flight.columns.by_role["uptime_s"])
    stretches: list[Stretch] = []
    for n in inputs:
        rows, flight = copies.rows[n], copies.described[n]
        if copies.heard[n].by_arrival:
            rows = rows[np.argsort(copies.time_s[rows], kind="stable")]
        stretches += _boots(
            rows, all_uptimes_s[rows], copies.time_s[rows], uptime.wrap_s(flight), flight.frame
        )
    wrap_s = min(uptime.wrap_s(copies.described[n]) for n in inputs)
    period_s = min(copies.described[n].frame.period_s for n in inputs)
    modulus = round(min(wrap_s / _TICK_S, _NEVER_WRAPS))
    return Numbering(True, modulus, _TICK_S, period_s, True, uptime.DRIFT, stretches)


def _boots(rows: Ints, uptime_s: Floats, time_s: Floats, wrap_s: float, spec: FrameSpec) -> Iterator[Stretch]:
    outside_s = (
        time_s if np.isfinite(time_s).all() else np.asarray(spec.period_s * np.arange(len(rows)), float)
    )
    sound = np.abs(uptime_s) < _NEVER_WRAPS * _TICK_S / 4
    sound &= ~wild_uptimes(uptime_s, outside_s, time_s, wrap_s, is_checked=spec.self_proving)
    rows, uptime_s, outside_s = rows[sound], uptime_s[sound], outside_s[sound]
    if not len(rows):
        return
    steps_s = uptime.unwrapped_s(np.diff(uptime_s), np.diff(outside_s), wrap_s)
    unseen = uptime.may_hide_a_reboot(uptime_s[1:], steps_s, np.diff(time_s[sound]))
    for part in np.split(
        np.arange(len(rows)), np.flatnonzero(uptime.goes_back(uptime_s[:-1], steps_s) | unseen) + 1
    ):
        ran_s = np.cumsum(np.append(uptime_s[part[0]], steps_s[part[:-1]]))
        order = np.argsort(ran_s, kind="stable")
        yield rows[part][order], np.rint(ran_s[order] / _TICK_S).astype(np.int64)


def _by_counters(copies: Copies, inputs: list[int]) -> Iterator[Numbering]:
    """One for the counter of all packets, and one for that of each kind."""
    scans, parts = copies.table.scans, dict[tuple[int, int], list[tuple[int, Ints, float]]]()
    for n in (n for n in inputs if copies.described[n].has_counter):
        rows, series = copies.rows[n], Series(copies.described[n])
        if not moment_tells_frame(copies.described[n].frame) or series.by_kind:
            rows = rows[scans.counter[rows] != UNKNOWN]
        packet = scans.packet[rows]
        for part in groups(series.number(packet)):
            first = packet[part[:1]]
            key = int(series.number(first)[0]), int(series.modulus(first)[0])
            parts.setdefault(key, []).append((n, rows[part], float(series.period_s(first)[0])))
    for (_, modulus), own in parts.items():
        intervals_s = [np.diff(scans.time_s[rows])[np.diff(scans.counter[rows]) == 1] for _, rows, _ in own]
        period_s = usual_period_s(min(stated_s for *_, stated_s in own), np.concatenate(intervals_s))
        stretches = [each for n, rows, _ in own for each in _cut(copies, n, rows, modulus, period_s)]
        specs = [copies.described[n].frame for n, *_ in own]
        is_steady = all(spec.back_to_back and period_s == spec.period_s for spec in specs)
        yield Numbering(False, modulus, period_s, period_s, is_steady, DRIFT, stretches)


def _cut(copies: Copies, n: int, rows: Ints, modulus: int, period_s: float) -> Iterator[Stretch]:
    spec, by_arrival = copies.described[n].frame, copies.heard[n].by_arrival
    counter, time_s = copies.table.scans.counter[rows], copies.time_s[rows]
    if moment_tells_frame(spec):
        counter = _mended_counter(spec, counter, np.diff(time_s) / period_s)
    if by_arrival:  # the frames of one stretch agree on when the counter left zero
        order = np.lexsort((counter, ((time_s - counter * period_s) / SLACK_S).round()))
        rows, counter, time_s = rows[order], counter[order], time_s[order]
    elapsed = np.diff(time_s) / period_s
    step = counter_step(modulus, counter[:-1], counter[1:], np.fmax(elapsed, (modulus - 1) / 2))
    unbroken = np.abs(elapsed - step) <= min(SLACK_S / period_s, modulus / 8) + DRIFT * step
    if not by_arrival:
        # Less time than frames is no sign of a reset: buffers empty in a rush.
        unbroken |= (step == 1) | ((step < min(modulus / 2, 1000)) & ~(elapsed > step))
    number = np.cumsum(np.append(counter[0], step))
    for part in np.split(np.arange(len(rows)), np.flatnonzero(~unbroken | (step == 0)) + 1):
        yield rows[part], number[part] - number[part[0]] + counter[part[0]]


def _mended_counter(spec: FrameSpec, counter: Ints, periods: Floats) -> Ints:
    """In an unchecked frame the counter itself can be hit by noise; its neighbours then say what it was."""
    elapsed = np.nan_to_num(periods).round().astype(np.int64)
    position = np.cumsum(np.append(0, np.where(elapsed == 0, 1, elapsed)))
    start, sure = (counter - position) % spec.counter_modulus, counter != UNKNOWN
    agrees = (np.diff(start) == 0) & sure[1:] & sure[:-1]
    if not spec.self_proving and agrees.any():
        sure = np.append(agrees, False) | np.append(False, agrees)
    if not len(known := np.flatnonzero(sure)):
        return counter
    after = known.searchsorted(np.arange(len(counter)))
    before, after = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
    mend = (counter == UNKNOWN) | (~sure & (before != after) & (start[before] == start[after]))
    witness = np.where(position - position[before] <= position[after] - position, before, after)
    return np.where(mend, (start[witness] + position) % spec.counter_modulus, counter)
