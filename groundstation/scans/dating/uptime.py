"""The payload's uptime becomes a clock that runs on across its wraps and reboots.

1. A value is believed if it goes on from the last believed one, by no more than the other clocks allow.
2. Any other is doubted, and moves nothing. If the next goes on from it, the break was real.
3. A real break is a reboot, unless it is a leap forward in a stream that comes faster than it was sent.
4. A stored file's wild values have been taken out beforehand, so there a break needs no second frame, and a
   step forward is one only if the payload's time shows a longer silence.
"""

from typing import Any, NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.flight.model import Flight
from groundstation.scans.dating.batches import STANDS_FOR_S, Standstill, carried, running_sum, runs

SLACK_S = 5.0
"""Packets of several kinds may be sent this much out of the order in which they were made."""
DRIFT = 0.01
"""A ceramic resonator is good to half a per cent."""
_LONGEST_UNSEEN_WRAP_S = 60.0
_WINDOW_S, _AGREE_S = 10.0, 0.5


class _Row(NamedTuple):
    """Of one frame, or of many."""

    uptime_s: Any
    outside_s: Any
    """The PC's clock; in a bare file, the count of periods and the silences that the payload's time shows."""
    counted_s: Any


class Elapsed(NamedTuple):
    time_s: Floats
    """Known for every frame. Only its differences mean anything."""
    boot: Floats
    """From 0. Across a reboot, `time_s` is only as good as the outside clock."""
    measured: Bools
    """The frame's own uptime was believed."""


def wrap_s(flight: Flight) -> float:
    return flight.fields.by_role["uptime_s"].wraps_at or np.inf


def wraps(step_s: Any, expected_s: Any, wrap_s: float) -> Any:
    """How often the uptime wrapped in a step. A step back is a reboot instead, if it was far from wrapping."""
    if not np.isfinite(wrap_s):
        return np.zeros_like(step_s)
    turns = np.rint((expected_s - step_s) / wrap_s)
    return np.where(
        np.abs(step_s + turns * wrap_s - expected_s) <= _LONGEST_UNSEEN_WRAP_S + DRIFT * np.abs(expected_s),
        turns,
        0.0,
    )


def unwrapped_s(step_s: Any, expected_s: Any, wrap_s: float) -> Any:
    return step_s + wrap_s * wraps(step_s, expected_s, wrap_s) if np.isfinite(wrap_s) else step_s


def goes_back(earlier_s: Any, step_s: Any) -> Any:
    return step_s < -np.minimum(SLACK_S, np.abs(earlier_s) / 2)


def may_hide_a_reboot(later_s: Any, step_s: Any, passed_s: Any) -> Any:
    """After a long silence, a new boot may have run for longer than the old one had."""
    return (later_s <= passed_s + SLACK_S) & (step_s < (1 - DRIFT) * passed_s - SLACK_S)


class Uptime:
    def __init__(self, flight: Flight) -> None:
        self._wrap_s, self._period_s, self._standstill = wrap_s(flight), flight.frame.period_s, Standstill()
        self.screened = False
        """Rule 4 holds."""
        self._last = self._believed = self._first = _Row(np.nan, np.nan, np.nan)
        """The latest frame with an uptime, the latest that was believed, and the first of its boot."""
        self._boot, self._turns, self._zero_s, self._lead_s = -1.0, 0.0, 0.0, 0.0

    def __call__(self, uptime_s: Floats, outside_s: Floats, counted_s: Floats) -> Elapsed:
        stands = self._standstill(uptime_s, outside_s) > SLACK_S + STANDS_FOR_S
        told = np.flatnonzero(np.isfinite(uptime_s + outside_s) & ~stands)
        rows = np.column_stack((self._last, np.array([uptime_s, outside_s, counted_s])[:, told]))
        follows = self._follows(_Row(*rows[:, :-1]), _Row(*rows[:, 1:]))
        rows, self._last = rows[:, 1:], _Row(*rows[:, -1])
        time_s, boot = np.full((2, len(uptime_s)), np.nan)
        earlier_boot = max(self._boot, 0.0)
        for start, stop in runs(follows):
            first = start + self._doubted(_Row(*rows[:, start]), follows[start])
            if first < stop:
                time_s[told[first:stop]] = self._believe(rows[:, first:stop])
                boot[told[first:stop]] = self._boot
        measured = ~np.isnan(time_s)
        lead_s = carried(time_s - outside_s, self._lead_s)
        self._lead_s = lead_s[-1]
        return Elapsed(np.where(measured, time_s, outside_s + lead_s), carried(boot, earlier_boot), measured)

    def _step_s(self, earlier: _Row, later: _Row) -> Any:
        return unwrapped_s(
            later.uptime_s - earlier.uptime_s, later.outside_s - earlier.outside_s, self._wrap_s
        )

    def _follows(self, earlier: _Row, later: _Row) -> Any:
        step_s = self._step_s(earlier, later)
        passed_s, counted_s = later.outside_s - earlier.outside_s, later.counted_s - earlier.counted_s
        is_a_fade = step_s > 2 * self._period_s + SLACK_S
        goes_on = ~goes_back(earlier.uptime_s, step_s) & ~np.isnan(step_s)
        goes_on &= ~(is_a_fade & may_hide_a_reboot(later.uptime_s, step_s, passed_s))
        if self.screened:
            return goes_on
        return goes_on & (step_s <= np.maximum((1 + DRIFT) * passed_s, 2 * counted_s) + SLACK_S)

    def _doubted(self, row: _Row, follows_last: bool) -> bool:
        """Whether the first frame of a run must wait for the next to bear it out."""
        if follows_last or self.screened or self._boot < 0:
            return False
        return not self._follows(self._believed, row)

    def _believe(self, rows: Floats) -> Floats:
        row, last = _Row(*rows[:, 0]), self._believed
        if self._follows(last, row) or self._is_hurried_leap(row):
            rows = np.column_stack((last, rows))
        else:
            so_far_s = last.uptime_s + self._wrapped_s(self._turns) + self._zero_s - last.outside_s
            self._zero_s = row.outside_s + (so_far_s if self._boot >= 0 else 0.0) - row.uptime_s
            self._boot, self._turns, self._first = self._boot + 1, 0.0, row
            rows = np.column_stack((row, rows))
        steps = np.diff(rows)
        turns = running_sum(wraps(steps[0], steps[1], self._wrap_s), self._turns)
        self._believed, self._turns = _Row(*rows[:, -1]), turns[-1]
        return np.asarray(rows[0, 1:] + self._wrapped_s(turns) + self._zero_s)

    def _wrapped_s(self, turns: Any) -> Any:
        return turns * self._wrap_s if np.isfinite(self._wrap_s) else 0.0

    def _is_hurried_leap(self, row: _Row) -> bool:
        first, last = self._first, self._believed
        ran_s = last.uptime_s + self._wrapped_s(self._turns) - first.uptime_s
        leaps = self._step_s(last, row) > row.outside_s - last.outside_s
        return bool(leaps and last.outside_s - first.outside_s < ran_s / 2)


class PcTie:
    """Ties the uptime to the PC's clock, which sees each frame a little late.

    The first frame ties them. The least delay in each ten seconds is then noted. When two in a row agree with
    each other but not with the tie, they replace it. So drift is followed, but a burst or a backlog is not.
    """

    def __init__(self) -> None:
        self._tie_s = self._opened_s = self._least_s = self._least_before_s = np.nan

    def date(self, elapsed_s: Floats, pc_s: Floats, trusted: Bools) -> Floats:
        """Only the `trusted` frames may move the tie."""
        ties_s, rows = np.full(len(pc_s), np.nan), np.flatnonzero(trusted)
        earlier_s = self._tie_s
        for row, now_s, delay_s in zip(
            rows.tolist(), pc_s[rows].tolist(), (pc_s - elapsed_s)[rows].tolist(), strict=True
        ):
            if self._opened_s <= now_s < self._opened_s + _WINDOW_S:
                self._least_s = min(self._least_s, delay_s)
            else:
                self._open_window(now_s, delay_s)
                ties_s[row] = self._tie_s
        time_s = elapsed_s + carried(ties_s, earlier_s)
        return np.where(np.isnan(time_s), pc_s, time_s)

    def _open_window(self, now_s: float, delay_s: float) -> None:
        may_drift_s = DRIFT * abs(now_s - self._opened_s)
        agree = abs(self._least_s - self._least_before_s) <= _AGREE_S + may_drift_s
        if np.isnan(self._tie_s) or _AGREE_S < abs(delay_s - self._tie_s) <= may_drift_s:  # as after a fade
            self._tie_s, self._least_s = delay_s, np.nan
        elif agree and abs(self._least_s - self._tie_s) > _AGREE_S:
            self._tie_s = self._least_s
        self._opened_s, self._least_before_s, self._least_s = now_s, self._least_s, delay_s
