"""Whether to believe the time that a payload sends.

1. A date that is whole GPS eras of 1,024 weeks before another clock's is moved on by them.
2. A time that stands still is no time.
3. A time that leaps away from the uptime, the PC's clock or the counter is doubted until several frames in a row
   have gone on from it. Meanwhile scans are dated on from the last believed one.
4. Of the two sides of a lasting leap, the one that the PC's clock or --start bears out is right. If neither is,
   time may leap forward, but not back.
5. Where nothing can tell how much time has passed, the payload is believed.
"""

from typing import Any, NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.common.utc import iso
from groundstation.scans.dating.batches import STANDS_FOR_S, Standstill, before, carried, runs
from groundstation.scans.dating.uptime import DRIFT

DAY_S = 86_400.0
GPS_ERA_S = 1024 * 7 * DAY_S
LEAP_S = 20.0
"""A smaller step is let through, as a GPS makes one of 18 s when it learns the leap seconds."""
_NEAR_THE_ERA_S = 7 * DAY_S
_HOUR_S, _ANOTHER_FLIGHT_S = 3600.0, DAY_S / 2
_FROZEN_S = 90.0
"""A clock in whole minutes stands for less."""
_A_RECORD, _BORNE_OUT = 3, 5
"""The frames in step that make a clock worth holding to, and those that make a leap a lasting one."""


class Witnesses(NamedTuple):
    """What else is known of one frame, or of many."""

    uptime_s: Any
    """Without wraps; NaN where it was not believed."""
    boot: Any
    pc_s: Any
    counted_s: Any
    """The periods so far, by the counter."""
    breaks: Any
    """How often so far the counter has failed to show the frames that were missed."""
    expected_s: Any
    """UTC by the PC's clock or --start."""


class _Row(NamedTuple):
    told_s: Any
    by: Witnesses

    @classmethod
    def of(cls, column: Floats) -> "_Row":
        return cls(column[0], Witnesses(*column[1:]))


class Judged(NamedTuple):
    time_s: Floats
    """The payload's where it is believed; elsewhere dated on from the last such, or NaN before the first."""
    believed: Bools
    refused: Bools
    """The frame had a time, and it was wrong."""


def duration(seconds: float) -> str:
    size_s = abs(seconds)
    if size_s < 2 * DAY_S:
        return f"{size_s:,.0f} s"
    return f"{size_s / DAY_S:,.0f} days"


def on_nearest_day(of_day_s: Floats, near_s: Floats | float) -> Floats:
    return np.asarray(of_day_s + DAY_S * np.round((near_s - of_day_s) / DAY_S))


class Calendar:
    """Gives a date to each time of day in a file that has no other times."""

    def __init__(self) -> None:
        self._last_of_day_s = self._anchor_s = np.nan

    def date(self, of_day_s: Floats, start_s: float) -> Floats:
        rows = np.flatnonzero(~np.isnan(of_day_s))
        if not len(rows):
            return of_day_s
        told_s, anchor_s = of_day_s[rows], start_s if np.isnan(self._anchor_s) else self._anchor_s
        # A long file moves on from its start, but a single garbled time must not turn the day.
        steps_s = np.abs(told_s - before(told_s, self._last_of_day_s))
        steady = ~(np.minimum(steps_s, DAY_S - steps_s) > _HOUR_S)
        days = np.round((before(told_s[steady], anchor_s) - told_s[steady]) / DAY_S).cumsum()
        anchors_s = np.full(len(of_day_s), np.nan)
        anchors_s[rows[steady]] = told_s[steady] + DAY_S * days[: steady.sum()]
        anchors_s = carried(anchors_s, anchor_s)
        self._last_of_day_s, self._anchor_s = told_s[-1], anchors_s[-1]
        return on_nearest_day(of_day_s, anchors_s)


class PayloadTime:
    def __init__(self, notes: dict[str, str]) -> None:
        """`notes` gains a sentence for each kind of fault."""
        self._notes, self._standstill = notes, Standstill()
        self.screened = False
        """The times are a stored file's, and the wild ones have been taken out."""
        self._last = np.full(1 + len(Witnesses._fields), np.nan)
        self._first = self._believed = _Row.of(self._last)
        """Of the frames since the last leap."""
        self._in_step = self._on_trial = 0
        self._shift_s = self._last_leap_s = 0.0
        self._very_first_s = np.nan
        self._anchor = np.full(1 + len(Witnesses._fields) + 2, np.nan)
        """The last believed frame: its time, its witnesses, and the pace of the PC's clock and of the count."""

    def mend_era(self, told_s: Floats, expected_s: Floats, near_s: float) -> Floats:
        """Rule 1. The other clock is `expected_s`; or else `near_s`, or the stream's first time."""
        if np.isnan(self._very_first_s):
            self._very_first_s = told_s[np.isnan(told_s).argmin()]
        near_s = self._very_first_s if np.isnan(near_s) else near_s
        eras = _eras(expected_s - told_s)
        eras = np.where(eras > 0, eras, _eras(near_s - told_s))
        is_early = eras > 0
        if not is_early.any():
            return told_s
        row = is_early.argmax()
        self._notes.setdefault(
            "era",
            f"The payload's date, {iso(told_s[row])[:10]}, is {1024 * int(eras[row]):,} weeks early, as after a "
            f"GPS week rollover. Its clock was moved on to {iso(told_s[row] + eras[row] * GPS_ERA_S)[:10]}.",
        )
        return np.where(is_early, told_s + eras * GPS_ERA_S, told_s)

    def __call__(self, told_s: Floats, elapsed_s: Floats, by: Witnesses) -> Judged:
        """`elapsed_s` is by the payload's own reckoning, as a backlog comes faster than the PC's clock runs."""
        stood_s = self._standstill(told_s, elapsed_s)
        told = np.flatnonzero(~np.isnan(told_s) & ~(stood_s > STANDS_FOR_S))
        columns = np.array([told_s, *by])
        rows = np.column_stack((self._last, columns[:, told]))
        follows = _follows(_Row.of(rows[:, :-1]), _Row.of(rows[:, 1:]))
        rows, self._last = rows[:, 1:], rows[:, -1]
        anchors = np.full((len(self._anchor), len(told_s)), np.nan)
        for start, stop in runs(follows):
            first, voids_earlier = self._first_believed(rows, start, stop, follows[start])
            if voids_earlier:
                anchors[:] = np.nan
            if first < stop:
                anchors[:, told[first:stop]] = self._believe(rows[:, first:stop])
        believed = ~np.isnan(anchors[0])
        time_s = self._dated_on(anchors, believed, by)
        # A clock that has never run may have stopped long ago.
        time_s[(stood_s > STANDS_FOR_S) & (told_s == self._very_first_s) & ~np.isnan(by.pc_s)] = np.nan
        if (frozen := stood_s > _FROZEN_S).any():
            self._notes.setdefault(
                "frozen",
                f"The payload's clock stood still at {iso(told_s[frozen.argmax()], 'seconds')}, as when a GPS "
                "freezes. Meanwhile scans were dated by the uptime, the PC's clock or the counter.",
            )
        return Judged(time_s, believed, ~np.isnan(told_s) & ~believed)

    def _first_believed(self, rows: Floats, start: int, stop: int, follows_last: bool) -> tuple[int, bool]:
        """Where belief begins in a run of times that go on from each other; and if those before were wrong."""
        row = _Row.of(rows[:, start])
        if follows_last and not self._on_trial:
            return start, False
        if not follows_last:
            self._on_trial = 0
            if _follows(self._believed, row):
                return start, False
            passed_s, is_measured = self._passed_s(row)
            if not self._is_suspect(row.told_s - self._believed.told_s - passed_s, is_measured):
                return start, self._take_as_told(row, is_measured)
            self._note_doubt(row.told_s, self._believed.told_s + self._shift_s + passed_s)
        # A stored file shows at once how long the run is.
        waits = (_A_RECORD if self.screened else _BORNE_OUT) - 1 - self._on_trial
        if stop - start <= waits:
            self._on_trial += stop - start
            return stop, False
        first, self._on_trial = start if self.screened else start + waits, 0
        return first, self._settle_leap(_Row.of(rows[:, first]))

    def _passed_s(self, row: _Row) -> tuple[float, bool]:
        """The time since the last believed frame, and whether that is a measurement or only a guess."""
        passed_s, is_measured = _passed_s(self._believed.by, row.by, *_paces(self._first, self._believed))
        return float(passed_s), bool(is_measured)

    def _is_suspect(self, leap_s: float, is_measured: bool) -> bool:
        believed = self._believed
        if self._in_step < _A_RECORD and not abs(believed.told_s - believed.by.pc_s) < LEAP_S:
            return False
        if is_measured:
            return abs(leap_s) > LEAP_S
        return abs(leap_s) > _ANOTHER_FLIGHT_S if self.screened else not 0 <= leap_s <= _HOUR_S

    def _take_as_told(self, row: _Row, is_measured: bool) -> bool:
        leap_s = row.told_s - self._believed.told_s
        began_wrong = self.screened and is_measured and abs(leap_s) > _ANOTHER_FLIGHT_S
        if began_wrong:
            self._note_doubt(self._believed.told_s, row.told_s)
        elif leap_s < -LEAP_S:
            self._note_leap(row.told_s, leap_s, "Nothing shows which side is right, so its times were kept.")
        self._first, self._in_step = row, 0
        return began_wrong

    def _settle_leap(self, row: _Row) -> bool:
        """Rule 4. Returns whether the times before the leap were wrong."""
        passed_s, is_measured = self._passed_s(row)
        carried_s = self._believed.told_s + self._shift_s + passed_s
        leap_s = row.told_s - carried_s
        old_error_s, new_error_s = abs(carried_s - row.by.expected_s), abs(row.told_s - row.by.expected_s)
        # A counter stands still while its payload sleeps, so it cannot deny a leap of a few hours.
        by_count = np.isnan(row.by.pc_s) and np.isnan(_by_uptime_s(self._believed.by, row.by))
        may_have_slept = by_count and 0 < leap_s < _ANOTHER_FLIGHT_S
        is_a_return = abs(leap_s) <= LEAP_S or abs(leap_s + self._last_leap_s) <= LEAP_S
        if not is_measured or may_have_slept or is_a_return:
            follow, voids_earlier = True, False
        elif min(old_error_s, new_error_s) < abs(leap_s) / 10:
            follow = voids_earlier = bool(new_error_s < old_error_s)
        else:
            follow = voids_earlier = leap_s > 0
        if not follow:
            self._note_leap(carried_s, leap_s, "Later scans were dated as if it had not; check that.")
        elif not is_a_return:
            self._note_leap(row.told_s, leap_s, "Its new times were believed; check them.")
        self._shift_s, self._last_leap_s = (0.0, leap_s) if follow else (-leap_s, 0.0)
        self._first, self._in_step = row, 0
        return voids_earlier and self.screened

    def _believe(self, rows: Floats) -> Floats:
        self._believed = _Row.of(rows[:, -1])
        self._in_step += rows.shape[1]
        return np.vstack((rows[0] + self._shift_s, rows[1:], *_paces(self._first, _Row.of(rows))))

    def _dated_on(self, anchors: Floats, believed: Bools, by: Witnesses) -> Floats:
        if believed.all():
            self._anchor = anchors[:, -1].copy()
            return np.asarray(anchors[0])
        source = np.maximum.accumulate(np.where(believed, np.arange(1, len(believed) + 1), 0))
        anchors = np.column_stack((self._anchor, anchors))[:, source]
        self._anchor = anchors[:, -1].copy()
        return np.asarray(anchors[0] + _passed_s(Witnesses(*anchors[1:-2]), by, *anchors[-2:])[0])

    def _note_doubt(self, told_s: float, expected_s: float) -> None:
        self._notes.setdefault("wild", wild_time(told_s, expected_s))

    def _note_leap(self, at_s: float, leap_s: float, outcome: str) -> None:
        self._notes.pop("wild", None)
        way = "leapt forward" if leap_s > 0 else "stepped back"
        self._notes.setdefault(
            "leap", f"The payload's clock {way} by {duration(leap_s)} at {iso(at_s, 'seconds')}. {outcome}"
        )


def wild_time(told_s: float, expected_s: float) -> str:
    return (
        f"The payload's clock gave {iso(told_s, 'seconds')} at {iso(expected_s, 'seconds')}, "
        f"{duration(told_s - expected_s)} {'ahead' if told_s > expected_s else 'behind'}. "
        "Such times were not believed, and their scans were dated by those around them."
    )


def _eras(early_s: Floats) -> Floats:
    eras = np.rint(early_s / GPS_ERA_S)
    return np.where(np.abs(early_s - eras * GPS_ERA_S) < _NEAR_THE_ERA_S, eras, 0.0)


def _by_uptime_s(earlier: Witnesses, later: Witnesses) -> Any:
    return np.where(later.boot == earlier.boot, later.uptime_s - earlier.uptime_s, np.nan)


def _follows(earlier: _Row, later: _Row) -> Any:
    step_s = later.told_s - earlier.told_s

    def fits(passed_s: Any) -> Any:
        return np.abs(step_s - passed_s) <= LEAP_S + DRIFT * np.abs(passed_s)

    by_uptime_s = _by_uptime_s(earlier.by, later.by)
    is_counted = (step_s >= -LEAP_S) & (step_s <= 2 * (later.by.counted_s - earlier.by.counted_s) + LEAP_S)
    return np.where(
        np.isnan(by_uptime_s), is_counted | fits(later.by.pc_s - earlier.by.pc_s), fits(by_uptime_s)
    )


def _paces(first: _Row, last: _Row) -> tuple[Any, Any]:
    """How far the PC's clock and the count have run for each second of the payload's; 1 until that is known."""
    ran_s = last.told_s - first.told_s
    is_known = ran_s > STANDS_FOR_S
    ran_s = np.where(is_known, ran_s, 1.0)
    pc_s, counted_s = last.by.pc_s - first.by.pc_s, last.by.counted_s - first.by.counted_s
    is_regular = is_known & (counted_s > 0) & (counted_s > ran_s / 2)
    return np.where(is_known, pc_s / ran_s, 1.0), np.where(is_regular, counted_s / ran_s, 1.0)


def _passed_s(earlier: Witnesses, later: Witnesses, pc_pace: Any, count_pace: Any) -> tuple[Any, Any]:
    """By the best witness: the uptime; the PC's clock, unless frames come faster than they were sent; the count."""
    by_uptime_s = _by_uptime_s(earlier, later)
    by_pc_s = np.where(pc_pace > 0.5, later.pc_s - earlier.pc_s, np.nan)
    passed_s = np.where(np.isnan(by_uptime_s), by_pc_s, by_uptime_s)
    is_counted = np.isnan(passed_s)
    passed_s = np.where(is_counted, (later.counted_s - earlier.counted_s) / count_pace, passed_s)
    return passed_s, ~is_counted | (later.breaks == earlier.breaks)
