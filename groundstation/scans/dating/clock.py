"""Dating scans. Each takes the first of these that it has:

1. The payload's own time, if it is from 1990 on, comes with a fix, and is believed (payload_time.py).
2. The last such time, and what has passed since by the uptime (uptime.py) or the next best clock. A link with one
   kind of frame and no uptime goes straight to the PC's clock, unless its time was refused.
3. The PC's clock: when the frame's first bit arrived (backlog.py). An uptime spaces those times.
4. In a bare file, the payload's times after it too (hindsight.py); or else --start, and what has passed since
   (pace.py). Nothing in a file says how long a reboot took, so each boot needs a time of its own.

Only the last looks ahead. So a recording decodes to the times that were published.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats
from groundstation.common.utc import iso
from groundstation.flight.model import Flight
from groundstation.scans.batch import DatedBy
from groundstation.scans.dating import uptime
from groundstation.scans.dating.backlog import Backlog
from groundstation.scans.dating.batches import before, running_sum
from groundstation.scans.dating.hindsight import silences_s, tie, wild_times, wild_uptimes, without_overruns
from groundstation.scans.dating.pace import Pace
from groundstation.scans.dating.payload_time import (
    DAY_S,
    GPS_ERA_S,
    LEAP_S,
    Calendar,
    PayloadTime,
    Witnesses,
    duration,
    on_nearest_day,
    wild_time,
)
from groundstation.scans.stamps import Stamps
from groundstation.scans.stream import Arrivals

GUESSED_DATE = "date"
MAX_WAITING_FRAMES = 50_000
"""Of a bare file, about this many wait for the times after them, which bounds the memory."""
_CONTEXT_FRAMES = 200
_EARLIEST_S, _LATEST_S = 631_152_000, 253_370_764_800  # the years 1990 and 9999
_START_DIFFERS_S = 60.0
_FEWEST_STEPS, _FAR_TOO_LONG = 5, 90
_Batch = TypeVar("_Batch")


class Told(NamedTuple):
    """All that is known of when some frames were sent; NaN where it is not."""

    pc_s: Floats
    waited: Floats
    """1 where `pc_s` was worked out, not seen."""
    counted_s: Floats
    """From the start of the stream, by its pace."""
    breaks: Floats
    """How often so far frames may have been lost uncounted."""
    uptime_s: Floats
    time_s: Floats


class Dates(NamedTuple):
    time_s: Floats
    received_s: Floats
    dated_by: Bytes
    """These three are as in Scans."""
    elapsed_s: Floats
    """A clock that is known for every frame. Only its differences mean anything."""


class Clock:
    def __init__(self, flight: Flight, today_s: float = np.nan, near_s: float = np.nan) -> None:
        """`near_s` is a time during the flight, if another input tells one. Without it, `today_s` is a guess."""
        self._flight, self._today_s, self._near_s = flight, today_s, near_s
        self.start_s = np.nan
        """When a bare file began, if the user has said."""
        self.notes: dict[str, str] = {}
        """A sentence for each kind of fault that the clocks have had."""
        self._pace, self._backlog = Pace(flight), Backlog(flight.frame.period_s)
        self._payload, self._calendar, self._pc_tie = PayloadTime(self.notes), Calendar(), uptime.PcTie()
        self._uptime = uptime.Uptime(flight) if flight.tells("uptime_s") else None
        self._counted_s = self._breaks = self._silent_s = 0.0
        self._arrived_s, self._has_been_believed = np.nan, False
        self._known = np.empty((3, 0))
        """Of a bare file's last believed scans: the boot, the elapsed time and the payload's."""

    def tell(self, stamps: Stamps, steps: Floats, arrivals: Arrivals, on_air_s: Floats) -> Told:
        """`steps` are the counter's. `on_air_s` is the length of the stream from the frame before, or its start."""
        arrived_s = np.where(np.isinf(arrivals.time_s), arrivals.not_before_s, arrivals.time_s)
        steps_s, ran_on = self._pace(
            on_air_s, steps, stamps.packet, arrived_s - before(arrived_s, self._arrived_s)
        )
        counted_s, breaks = running_sum(steps_s, self._counted_s), np.zeros(len(steps))
        uptime_s, time_s = stamps.uptime_s, stamps.time_s
        own_s = uptime_s if self._uptime else time_s if self._flight.tells("time_s") else stamps.time_of_day_s
        pc_s = self._backlog.date(arrivals, steps_s, own_s)
        if self._flight.has_clock:
            time_s = self._own_time_s(stamps, pc_s, counted_s)
            breaks = running_sum(np.where(ran_on, 0.0, 1.0), self._breaks)
        self._arrived_s, self._counted_s, self._breaks = arrived_s[-1], counted_s[-1], breaks[-1]
        return Told(pc_s, np.isfinite(arrivals.not_before_s) + 0.0, counted_s, breaks, uptime_s, time_s)

    def _own_time_s(self, stamps: Stamps, pc_s: Floats, counted_s: Floats) -> Floats:
        expected_s = np.where(np.isnan(pc_s), self.start_s + counted_s, pc_s)
        time_s = self._payload.mend_era(_if_believable(stamps.time_s), expected_s, self._near_s)
        if not self._flight.tells("time_of_day_s"):
            return time_s
        is_a_time = (stamps.time_of_day_s >= 0) & (stamps.time_of_day_s < DAY_S + 1)  # with a leap second
        of_day_s = np.where(is_a_time, stamps.time_of_day_s, np.nan)
        dated_s = on_nearest_day(of_day_s, pc_s)
        if (bare := np.isnan(pc_s)).any():
            day_s = next((each for each in (self.start_s, self._near_s) if not np.isnan(each)), self._today_s)
            dated_s = np.where(bare, self._calendar.date(np.where(bare, of_day_s, np.nan), day_s), dated_s)
            if np.isnan([self.start_s, self._near_s]).all() and not self._flight.tells("time_s"):
                self.notes[GUESSED_DATE] = (
                    "The payload tells only the time of day, so today's date was taken. "
                    "Give the true one with --start."
                )
        return np.where(np.isnan(time_s), _if_believable(dated_s), time_s)

    def date(self, told: Told) -> Dates:
        """By these frames and those before them."""
        if not (
            self._uptime or self._flight.has_clock or np.isnan(told.pc_s).any()
        ):  # the usual live case, in short
            rows = len(told.pc_s)
            return Dates(told.pc_s, np.full(rows, np.nan), np.full(rows, DatedBy.PC, np.uint8), told.pc_s)
        return self._date(told)[0]

    def _date(self, told: Told, silent_s: Floats | float = 0.0) -> tuple[Dates, uptime.Elapsed]:
        """`silent_s` is the time so far that a bare file has left out, as far as that is known."""
        bare = np.isnan(told.pc_s)
        # A recorder's frames may lose their times for a while, and that is no leap of the clock.
        outside_s = told.counted_s + silent_s if bare.all() else told.pc_s
        if self._uptime:
            ran = self._uptime(told.uptime_s, outside_s, told.counted_s)
            if self._uptime.screened and bare.all():
                ran = without_overruns(ran)
            by_pc_s = self._pc_tie.date(ran.time_s, told.pc_s, ran.measured & ~bare & (told.waited == 0))
            time_s = np.where(bare, np.where(ran.boot == 0, self.start_s + ran.time_s, np.nan), by_pc_s)
        else:
            ran = uptime.Elapsed(outside_s, np.zeros(len(bare)), np.zeros(len(bare), bool))
            time_s = np.where(bare, self.start_s + told.counted_s, told.pc_s)
        dated_by = np.where(bare, np.uint8(DatedBy.START), np.uint8(DatedBy.PC))
        dates = Dates(time_s, np.full(len(bare), np.nan), dated_by, ran.time_s)
        return self._by_payload(told, dates, ran) if self._flight.has_clock else dates, ran

    def _by_payload(self, told: Told, outside: Dates, ran: uptime.Elapsed) -> Dates:
        bare, uptime_s = np.isnan(told.pc_s), np.where(ran.measured, ran.time_s, np.nan)
        by = Witnesses(uptime_s, ran.boot, told.pc_s, told.counted_s, told.breaks, outside.time_s)
        judged = self._payload(told.time_s, ran.time_s if self._uptime else told.counted_s, by)
        stays_on_it = bare | bool(self._uptime or self._flight.packets)
        by_payload = (judged.believed | judged.refused | stays_on_it) & ~np.isnan(judged.time_s)
        time_s = np.where(by_payload, judged.time_s, outside.time_s)
        dated_by = np.where(by_payload, np.uint8(DatedBy.CARRIED), outside.dated_by)
        dated_by[judged.believed] = DatedBy.PAYLOAD
        if not self._has_been_believed and judged.believed.any():
            self._has_been_believed, first = True, judged.believed.argmax()
            if bare[first] and self._flight.tells("time_s"):
                self._compare_with_start(time_s[first], outside.time_s[first])
        elapsed_s = ran.time_s if self._uptime else np.where(stays_on_it & by_payload, time_s, ran.time_s)
        return Dates(time_s, np.where(by_payload, told.pc_s, np.nan), dated_by, elapsed_s)

    def _compare_with_start(self, time_s: float, by_start_s: float) -> None:
        if abs(lead_s := time_s - by_start_s) > _START_DIFFERS_S:
            self.notes["start"] = (
                f"The payload's clock is {duration(lead_s)} {'ahead of' if lead_s > 0 else 'behind'} --start. "
                "Scans are dated by the payload's; if that is wrong, correct it with offset on its field."
            )
        elif np.isnan([self.start_s, self._near_s]).all() and time_s + GPS_ERA_S < self._today_s + DAY_S:
            self.notes["start"] = (
                f"The payload's date is {iso(time_s)[:10]}. A GPS with a week rollover is 1,024 weeks early; "
                f"if the flight was on {iso(time_s + GPS_ERA_S)[:10]}, give that date with --start."
            )

    def date_stored(self, batches: Iterable[tuple[_Batch, Told]]) -> Iterator[tuple[_Batch, Dates]]:
        """As `date`; but a bare file's frames wait, to be judged by those after them too."""
        waiting: list[tuple[_Batch, Told]] = []
        behind, frames = np.empty((len(Told._fields), 0)), 0
        for batch, told in batches:
            if not (waiting or ((self._uptime or self._flight.has_clock) and np.isnan(told.pc_s).all())):
                yield batch, self.date(told)
                continue
            waiting.append((batch, told))
            frames += len(told.pc_s)
            if frames > MAX_WAITING_FRAMES:
                sizes = np.cumsum([len(each.pc_s) for _, each in waiting])
                if ready := int(sizes.searchsorted(frames - _CONTEXT_FRAMES, "right")):
                    yield from self._release(behind, waiting, ready)
                    behind = np.hstack([each for _, each in waiting[:ready]])[:, -_CONTEXT_FRAMES:]
                    waiting, frames = waiting[ready:], frames - sizes[ready - 1]
        yield from self._release(behind, waiting, len(waiting)) if waiting else ()

    def _release(
        self, behind: Floats, waiting: Sequence[tuple[_Batch, Told]], ready: int
    ) -> Iterator[tuple[_Batch, Dates]]:
        ends = np.cumsum([len(told.pc_s) for _, told in waiting[:ready]])
        window = Told(*np.hstack([behind, *(told for _, told in waiting)]))
        dates = self._in_hindsight(window, slice(behind.shape[1], behind.shape[1] + ends[-1]))
        for (batch, told), end in zip(waiting, ends, strict=False):
            yield batch, Dates(*(column[end - len(told.pc_s) : end] for column in dates))  # type: ignore[arg-type]

    def _in_hindsight(self, window: Told, rows: slice) -> Dates:
        told = Told(*(column[rows] for column in window))
        time_s = np.where(is_wild := wild_times(window.time_s), np.nan, window.time_s)
        self._payload.screened, wild = True, is_wild[rows]
        if self._uptime:
            uptime_s, silent_s = self._screen_uptime(self._uptime, window._replace(time_s=time_s), rows)
            dates, ran = self._date(told._replace(time_s=time_s[rows], uptime_s=uptime_s), silent_s)
        else:
            dates, ran = self._date(told._replace(time_s=time_s[rows]))
        dates = self._between_believed(dates, ran, np.isnan(told.pc_s))
        for row in np.flatnonzero(wild & (np.abs(told.time_s - dates.time_s) > LEAP_S))[:1]:
            self.notes.setdefault("wild", wild_time(told.time_s[row], dates.time_s[row]))
        return dates

    def _screen_uptime(self, judge: uptime.Uptime, window: Told, rows: slice) -> tuple[Floats, Floats]:
        """The uptimes without the wild ones, and the silence so far."""
        judge.screened, is_checked = True, self._flight.frame.self_proving
        silent_s = silences_s(window.time_s, window.uptime_s, window.counted_s).cumsum()
        wild = wild_uptimes(
            window.uptime_s,
            window.counted_s + silent_s,
            window.time_s,
            uptime.wrap_s(self._flight),
            is_checked=is_checked,
        )
        for wild_s in window.uptime_s[rows][wild[rows]][:1]:
            self.notes.setdefault(
                "uptime",
                f"An uptime of {wild_s:,.0f} s is out of step with those around it, as in a damaged frame. "
                "Such values were not believed, and moved no clock.",
            )
        uptime_s = np.where(wild, np.nan, window.uptime_s)
        self._note_a_wrong_scale(uptime_s)
        silent_s = running_sum(silences_s(window.time_s, uptime_s, window.counted_s)[rows], self._silent_s)
        self._silent_s = silent_s[-1]
        return uptime_s[rows], silent_s

    def _note_a_wrong_scale(self, uptime_s: Floats) -> None:
        """In a bare file no other clock shows that millis() was taken for seconds."""
        steps_s = np.diff(uptime_s[~np.isnan(uptime_s)])
        period_s = (
            max(each.period_s for each in self._flight.packets)
            if self._flight.packets
            else self._flight.frame.period_s
        )
        if (
            len(steps_s := steps_s[steps_s > 0]) >= _FEWEST_STEPS
            and (step_s := np.median(steps_s)) > _FAR_TOO_LONG * period_s
        ):
            self.notes["uptime scale"] = (
                f"uptime_s usually steps by {step_s:,.0f} s, though period_s is {period_s:g}. If it counts "
                "milliseconds, give its field scale = 0.001."
            )

    def _between_believed(self, dates: Dates, ran: uptime.Elapsed, bare: Bools) -> Dates:
        """Dates the other scans of each boot from the believed ones before and after them."""
        time_s, dated_by, believed = dates.time_s.copy(), dates.dated_by, dates.dated_by == DatedBy.PAYLOAD
        serves = believed & ran.measured if (believed & ran.measured).any() else believed
        known = np.hstack((self._known, np.array([ran.boot, ran.time_s, time_s])[:, serves]))
        self._known, rows = known[:, -_CONTEXT_FRAMES:], np.flatnonzero(bare & ~believed)
        for own in np.split(rows, np.flatnonzero(np.diff(ran.boot[rows])) + 1) if len(rows) else ():
            boot = ran.boot[own[0]]
            _, at_s, known_s = known[:, known[0].searchsorted(boot) : known[0].searchsorted(boot, "right")]
            if len(at_s):
                # Past the last one, the pace that the believed times have shown is better than the stated one.
                own = own if self._uptime else own[ran.time_s[own] <= at_s[-1]]
                time_s[own] = tie(ran.time_s[own], at_s, known_s, drifts=bool(self._uptime))
                dated_by[own] = DatedBy.CARRIED
            elif boot > 0:
                time_s[own], dated_by[own] = np.nan, DatedBy.START
        elapsed_s = dates.elapsed_s if self._uptime else np.where(np.isnan(time_s), ran.time_s, time_s)
        return Dates(time_s, dates.received_s, dated_by, elapsed_s)


def _if_believable(time_s: Floats) -> Floats:
    return np.where((time_s >= _EARLIEST_S) & (time_s < _LATEST_S), time_s, np.nan)
