"""Other stations' copies become one stream: each frame once, and only current ones as live.

The rules are those of rules.py, applied to one copy at a time. Each station's messages arrive in the order
that it heard them, apart from repeats after a broken connection. Frames are counted, ordered and compared within
their series: that of all packets, or that of their kind (scans/series.py).
"""

import math
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

import numpy as np

from groundstation.common.errors import GroundstationError
from groundstation.flight.model import Flight
from groundstation.merge.lags import CLOCK_STEP_S, LIVE_WITHIN_S, Lag, measurements
from groundstation.merge.messages import Copy
from groundstation.merge.rules import (
    MAX_CLOCK_ERROR_S,
    content_keys,
    contradictions_needed,
    moment_tells_frame,
    usual_period_s,
)
from groundstation.scans.batch import UNKNOWN, DatedBy, Scans
from groundstation.scans.calibrate import Calibrator
from groundstation.scans.readings import pc_time_s
from groundstation.scans.series import Series, believable_step, counter_step

_REMEMBERED_KEYS = 400_000
"""Over eight hours of the default frame from two stations."""


class Merged(NamedTuple):
    """A scan of the merged stream."""

    number: int
    """From 1, in the order given out."""
    station: str
    scan: Scans
    on_air: bytes
    live: bool


class TakenBack(NamedTuple):
    """Two payloads: what follows once a station is known to hear another one."""

    station: str
    numbers: list[int]
    """Of its scans since it last shared a frame with the station that is believed."""
    instead: list[Merged]
    """The believed station's scans that had been dropped as copies of those."""


@dataclass(eq=False)
class _Series:
    """What is known of the frames that are counted together."""

    modulus: int
    period_s: float
    intervals_s: deque[float] = field(default_factory=measurements)
    last_from: "dict[str, _Frame]" = field(default_factory=dict)
    """By station."""
    last_live: "_Frame | None" = None
    ends: "tuple[_Frame, _Frame] | None" = None
    """The earliest and the latest that were given out."""


@dataclass(eq=False, slots=True)
class _Frame:
    """The first copy of a frame."""

    station: str
    own_s: float
    """By that station's clock."""
    series: _Series
    counter: int
    content: int
    arrived_s: float
    heard_by: tuple[str, ...]
    number: int = 0
    """As in Merged; 0 if this run did not give it out."""
    repeats: bool = False
    """An earlier frame had the same words, so they prove nothing."""
    rival: "tuple[_Frame, Copy] | None" = None
    """A later copy with other words."""


class LiveMerger:
    def __init__(self, flight: Flight, stations: list[str]) -> None:
        self._flight, self._spec, self._stations = flight, flight.frame, stations
        self._regular = moment_tells_frame(flight.frame) and not flight.packets
        self._series_of, self._series = Series(flight), dict[int, _Series]()
        self._lags = {station: Lag() for station in stations}
        self._offsets_s: dict[tuple[str, str], deque[float]] = defaultdict(measurements)
        self._calibrators = {True: Calibrator(flight), False: Calibrator(flight)}
        self._contradictions: Counter[frozenset[str]] = Counter()
        self._enough_contradictions = contradictions_needed(flight.frame, counted=flight.has_counter)
        self._agreed_until: Counter[frozenset[str]] = Counter()
        """For two stations, the number of the scan at which they last shared a frame."""
        self._known: OrderedDict[Hashable, _Frame] = OrderedDict()
        self._missed = self._given = 0
        self.frames_good = self.late = self.disagreements = 0
        self.taken_back: deque[TakenBack] = deque()
        """For the caller to empty after each `accept`, even one that raised."""

    @property
    def frames_missed(self) -> int:
        """Frames between the earliest and the latest that no station has given."""
        return max(self._missed, 0)

    def remember(self, scans: Scans) -> None:
        """Scans that an earlier run already gave out."""
        columns = (
            pc_time_s(scans).tolist(),
            scans.packet.tolist(),
            scans.counter.tolist(),
            content_keys(scans),
        )
        for time_s, packet, counter, content in zip(*columns, strict=True):
            self._add(
                _Frame(self._stations[0], time_s, self._series_for(packet), counter, content, math.inf, ())
            )

    def _series_for(self, packet: int) -> _Series:
        of = self._series_of
        if (number := packet if of.by_kind else UNKNOWN) not in self._series:
            kind = np.array([packet])
            self._series[number] = _Series(int(of.modulus(kind)[0]), float(of.period_s(kind)[0]))
        return self._series[number]

    def accept(self, station: str, copy: Copy, now_s: float) -> Merged | None:
        """None for a frame that has been given out already. Raises for one that must be dropped.

        `now_s` is Unix time, by a clock that never steps.
        """
        [content] = content_keys(copy.scan)
        series = self._series_for(int(copy.scan.packet[0]))
        frame = _Frame(station, copy.station_s, series, int(copy.scan.counter[0]), content, now_s, (station,))
        if (message := ("message", station, frame.own_s, content)) in self._known:
            return None
        self._keep(message, frame)
        previous = series.last_from.get(station)
        self._watch_clock(frame)
        first = self._same_words(frame) or self._same_moment(frame)
        self._watch_payload(frame, previous, first)
        if first and first.content == content:
            first.heard_by += (station,)
            return None
        if first and self._same_moment(frame):  # it may just have been taken back
            first.heard_by += (station,)
            first.rival = first.rival or (frame, copy)
            self.disagreements += 1
            return None

        before = series.last_live
        step = self._frames_between(before, frame) if before else None
        live = self._lags[station].is_current(now_s - frame.own_s) and (step is None or step > 0)
        live = live and not (before and self._overtook(before, frame))
        return self._give_out(frame, copy, live=live, follows=live and step == 1)

    def _give_out(self, frame: _Frame, copy: Copy, *, live: bool, follows: bool = False) -> Merged:
        self._add(frame)
        if live:
            frame.series.last_live = frame
        self.frames_good += 1
        self.late += not live
        frame.number = self._given = self._given + 1
        offsets_s = (self._offset_s(frame.station, other) for other in self._stations)
        heard_s = round(frame.own_s + next(offset_s for offset_s in offsets_s if offset_s is not None), 3)
        time_s, received_s = (heard_s, np.nan) if copy.payload_s is None else (copy.payload_s, heard_s)
        scan = self._calibrators[live].calibrate(
            copy.scan.counts,
            copy.scan.parity_failed,
            np.array([time_s]),
            np.array([follows]),
            received_s=np.array([received_s]),
            elapsed_s=np.array([time_s if self._flight.packets else heard_s]),
        )
        scan.dated_by[:] = DatedBy.PC if copy.payload_s is None else DatedBy.CARRIED
        return Merged(frame.number, frame.station, scan, copy.on_air, live)

    def _watch_payload(self, frame: _Frame, previous: _Frame | None, first: _Frame | None) -> None:
        """Two payloads: refuses the station that was named later, until the two share a frame."""
        for other, last in frame.series.last_from.items():
            if other == frame.station:
                continue
            pair = frozenset((frame.station, other))
            believed, doubted = sorted(pair, key=self._stations.index)
            copy = first if first and other in first.heard_by else None
            if (copy and copy.content == frame.content) or ("refused", other, frame.content) in self._known:
                del self._contradictions[pair]
                self._agreed_until[pair] = copy.number if copy and copy.station == doubted else self._given
            elif copy or (previous and last.arrived_s >= previous.arrived_s and self._clash(last, frame)):
                self._contradictions[pair] += 1
                if self._contradictions[pair] == self._enough_contradictions:
                    self._take_back(doubted, believed, self._agreed_until[pair])
        for other in self._stations[: self._stations.index(frame.station)]:
            if self._contradictions[frozenset((frame.station, other))] >= self._enough_contradictions:
                self._keep(("refused", frame.station, frame.content), frame)
                raise GroundstationError(
                    f"it hears another payload than {other} does; check what each receiver is tuned to"
                )

    def _take_back(self, doubted: str, believed: str, after_number: int) -> None:
        given = dict.fromkeys(f for f in self._known.values() if f.number or f.arrived_s == math.inf)
        foreign = {frame for frame in given if frame.station == doubted and frame.number > after_number}
        if not foreign:
            return
        self._known = OrderedDict((key, frame) for key, frame in self._known.items() if frame not in foreign)
        self._missed = 0
        for series in self._series.values():
            series.ends = series.last_live = None
        for frame in sorted(given.keys() - foreign, key=lambda frame: (frame.number, frame.own_s)):
            self._count_missed(frame)
        self._calibrators = {
            live: Calibrator(self._flight) for live in self._calibrators
        }  # without its held values
        self.frames_good -= len(foreign)
        in_order = sorted(foreign, key=lambda frame: frame.number)
        rivals = [frame.rival for frame in in_order if frame.rival and frame.rival[0].station == believed]
        instead = [self._give_out(*rival, live=False) for rival in rivals]
        self.taken_back.append(TakenBack(doubted, [frame.number for frame in in_order], instead))

    def _clash(self, one: _Frame, other: _Frame) -> bool:
        """Whether two stations' current frames differ in a way that no delay, clock or reset explains."""
        series = one.series
        apart_s, within_s = other.arrived_s - one.arrived_s, max(LIVE_WITHIN_S, series.period_s)
        if not all(self._lags[each.station].is_current(each.arrived_s - each.own_s) for each in (one, other)):
            return False
        period_s = usual_period_s(series.period_s, np.array(series.intervals_s))
        if UNKNOWN in (one.counter, other.counter):
            is_alone = not (self._regular or self._flight.packets)  # several packets may be sent at once
            return is_alone and one.content != other.content and apart_s < period_s / 2
        if apart_s > within_s:
            return False
        low, high = sorted((one, other), key=lambda each: each.counter)
        own_s = low.own_s - high.own_s
        offset_s = self._offset_s(low.station, high.station) or 0.0
        for later_s in (own_s, own_s + offset_s, low.arrived_s - high.arrived_s):
            step = int(counter_step(series.modulus, high.counter, low.counter, later_s / period_s))
            was_reset = low.counter * period_s <= later_s <= 2 * within_s
            if was_reset or abs(step * period_s - later_s) <= within_s:
                return False
        return True

    def _overtook(self, shown: _Frame, new: _Frame) -> bool:
        """Over a few seconds, the counter orders two stations' frames better than their clocks can."""
        if new.station in shown.heard_by or UNKNOWN in (shown.counter, new.counter):
            return False
        series = new.series
        behind = (shown.counter - new.counter) % series.modulus
        return behind < series.modulus // 2 and new.arrived_s - shown.arrived_s < LIVE_WITHIN_S

    def _watch_clock(self, frame: _Frame) -> None:
        station, series, lag = frame.station, frame.series, self._lags[frame.station]
        if before := series.last_from.get(station):
            counted = UNKNOWN not in (before.counter, frame.counter)
            step = (frame.counter - before.counter) % series.modulus if counted else 0
            elapsed_s = frame.own_s - before.own_s
            least_s = step * series.period_s if self._regular else 0.0
            lag.may_rise |= elapsed_s < least_s - CLOCK_STEP_S
            if not self._regular and step <= 1:
                series.intervals_s.append(elapsed_s)
        series.last_from[station] = frame
        if lag.learn(frame.arrived_s - frame.own_s, frame.arrived_s):
            lag.shared_s.clear()
            for other in self._stations:
                self._offsets_s[station, other].clear()
                self._offsets_s[other, station].clear()
            for each in self._series.values():
                if each.last_live and each.last_live.station == station:
                    each.last_live = None

    def _offset_s(self, station: str, other: str) -> float | None:
        """What puts a time of `station` on the clock of `other`."""
        if station == other:
            return 0.0
        if measured_s := self._offsets_s[station, other]:
            return median_low(measured_s)
        ours_s, theirs_s = self._lags[station].usual_s, self._lags[other].usual_s
        if ours_s is None or theirs_s is None:
            return None
        # A small difference is more likely the network's than the clocks'.
        return ours_s - theirs_s if abs(ours_s - theirs_s) > LIVE_WITHIN_S else 0.0

    def _same_words(self, frame: _Frame) -> _Frame | None:
        """Shared frames."""
        first = self._known.get(("words", frame.content))
        if not first or first.repeats or frame.station in first.heard_by:  # nobody hears a frame twice
            return None
        self._offsets_s[frame.station, first.station].append(first.own_s - frame.own_s)
        self._offsets_s[first.station, frame.station].append(frame.own_s - first.own_s)
        for copy in (first, frame):
            self._lags[copy.station].shared_s.append(first.arrived_s - copy.own_s)
        return first

    def _same_moment(self, frame: _Frame) -> _Frame | None:
        """Damaged copies: finds the frame when one copy is damaged, or when the payload repeats itself."""
        series, period_s = frame.series, frame.series.period_s
        for other in self._stations:
            offset_s = self._offset_s(frame.station, other)
            time_s = frame.own_s + (offset_s or 0.0)
            for near_s in (0, -period_s, period_s):
                first = self._known.get(self._moment(other, time_s + near_s, frame))
                if first and frame.station not in first.heard_by and not self._counted_apart(first, frame):
                    comparable = offset_s is not None or first.content == frame.content
                    if comparable and abs(first.own_s - time_s) < period_s / 2:
                        return first
        first = self._known.get(("counter", series, frame.counter))
        if first and frame.station not in first.heard_by:
            apart_s = frame.own_s + (self._offset_s(frame.station, first.station) or 0.0) - first.own_s
            if abs(apart_s) < min(max(LIVE_WITHIN_S, period_s), series.modulus * period_s / 2):
                return first
        return None

    def _moment(self, station: str, time_s: float, frame: _Frame) -> Hashable:
        return (
            "moment",
            station,
            round(time_s / frame.series.period_s),
            None if self._regular else frame.content,
        )

    def _counted_apart(self, one: _Frame, other: _Frame) -> bool:
        """Whether two frames of one moment are told apart by their counters. Unchecked, a wild one is noise."""
        if UNKNOWN in (one.counter, other.counter):
            return False
        period_s = one.series.period_s
        apart_s = abs(int(counter_step(one.series.modulus, one.counter, other.counter, 0))) * period_s
        return self._spec.self_proving or apart_s <= max(LIVE_WITHIN_S, period_s)

    def _keep(self, key: Hashable, frame: _Frame) -> None:
        self._known[key] = frame
        self._known.move_to_end(key)
        if len(self._known) > _REMEMBERED_KEYS:
            self._known.popitem(last=False)

    def _add(self, frame: _Frame) -> None:
        frame.repeats = ("words", frame.content) in self._known
        self._keep(("words", frame.content), frame)
        self._keep(self._moment(frame.station, frame.own_s, frame), frame)
        if frame.counter != UNKNOWN:
            self._keep(("counter", frame.series, frame.counter), frame)
        self._count_missed(frame)

    def _count_missed(self, frame: _Frame) -> None:
        series = frame.series
        if not series.ends:
            series.ends = (frame, frame)
            return
        earliest, latest = series.ends
        if (after := self._frames_between(latest, frame)) is None:
            return
        if after > 0:
            self._missed, series.ends = self._missed + after - 1, (earliest, frame)
        elif (before := self._frames_between(earliest, frame) or 0) < 0:
            self._missed, series.ends = self._missed - before - 1, (frame, latest)
        else:
            self._missed -= 1

    def _frames_between(self, known: _Frame, new: _Frame) -> int | None:
        """Counter, Breaks: how far `new` comes after `known`: by the counter, or after a reset by the time."""
        series, period_s = new.series, new.series.period_s
        offset_s = self._offset_s(new.station, known.station)
        elapsed = (new.own_s + (offset_s or 0.0) - known.own_s) / period_s
        in_order = new.station in known.heard_by
        if in_order or (elapsed > 0 and not self._regular):
            elapsed = max(elapsed, 1.0)
        if UNKNOWN not in (known.counter, new.counter):
            step = int(
                counter_step(series.modulus, known.counter, new.counter, 0 if offset_s is None else elapsed)
            )
            if offset_s is None:
                return step if abs(step - elapsed) * period_s <= MAX_CLOCK_ERROR_S else None
            close = not in_order and abs(step - elapsed) * period_s <= LIVE_WITHIN_S
            if close or (step * elapsed > 0 and abs(step) <= believable_step(abs(elapsed))):
                return step
        return None if offset_s is None else round(elapsed)
