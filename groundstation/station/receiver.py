"""The thread that reads, records, decodes and hands on. It waits for no output, only for the source and the disk."""

import asyncio
import math
import threading
import time
from collections import Counter

import structlog

from groundstation.common.errors import GroundstationError, SourceLost
from groundstation.common.origin import Origin
from groundstation.common.system import steady_s
from groundstation.flight.model import Flight
from groundstation.recording.reader import CAUGHT_UP_EVENT, STALL_EVENT
from groundstation.recording.writer import Recorder
from groundstation.scans.batch import Scans
from groundstation.scans.chain import Chain
from groundstation.scans.message import Message, ScanMessages, received_stamp
from groundstation.scans.readings import pc_time_s
from groundstation.scans.stream import Gap, Marks
from groundstation.sources.base import LiveSource, Overrun
from groundstation.sources.live.replay import ReplayPart
from groundstation.station.backlog import BacklogWatch
from groundstation.station.causes import CauseFinder, why_silent
from groundstation.station.feed import Deliver, Delivery, Feed, Take
from groundstation.station.health import Health
from groundstation.station.sender import Sender
from groundstation.station.stream_notes import StreamNotes

_RETRY_S = 0.25
_PAUSE_S = 0.1
_MARK_EVERY_S = 0.5
_CLOCK_STEP_S = 1.0
_LOOK_EVERY_S, _HUNG_AFTER_LOOKS = 0.5, 30
"""Looks are counted, not seconds, as the time in which the whole station stood still is no fault of the thread's."""
_GOOD_BATCH, _GATHER_S = 16, 0.005
"""Once frames come faster than they are decoded singly, let a few gather: a batch costs little more than one."""

log = structlog.get_logger()


class SourceFeed(Feed):
    """The chain is given the same bytes, marks and gaps as the recording, so decoding that gives the same scans.

    A mark is a row of times.csv: the time by which the bytes so far had arrived. A gap is a place where bits were lost.
    """

    def __init__(
        self,
        source: LiveSource,
        sender: Sender,
        flight: Flight,
        station: str,
        recorder: Recorder,
        deliver: Deliver,
        health: Health,
    ) -> None:
        super().__init__(flight)
        self._source, self._flight, self._recorder = source, flight, recorder
        self._deliver, self._health = deliver, health
        self._sender, self._station = sender, station
        self.take = Take(recorder.origin)
        self._messages = ScanMessages(flight, station, self.origin)
        self._journal = sender.journal
        self._replayed = False
        """Whether the latest bytes were dated by a replay's journal."""
        self._chain, self._offset = Chain(flight), 0
        self._earlier_totals: Counter[str] = Counter()
        self._stopping = threading.Event()
        self._why_lost: str | None = None
        """Why the source was last lost."""
        self._fatal_error: GroundstationError | None = None
        self._arrived_s = self._marked_s = 0.0
        self._has_undated_bytes = self._has_bytes_since_gap = False
        self._clock_minus_steady_s, self._steps_s = time.time() - steady_s(), 0.0
        self._causes = CauseFinder(flight, source, self.stale_after_s, self._explain)
        self._stream_notes = StreamNotes()
        self._kinds = Counter(dict.fromkeys((packet.name for packet in flight.packets), 0))
        self._looks_since_active = 0
        self._backlog = BacklogWatch(is_counted=flight.has_counter or flight.tells("uptime_s"))
        self._waiting_since_s = math.nan
        """In a backlog: by the PC's clock, the earliest that its bytes can have come."""

    @property
    def behind(self) -> str | None:
        return self._backlog.trouble

    @property
    def silent_s(self) -> float:
        return min(super().silent_s, self._backlog.kept_up_for_s)

    @property
    def alive(self) -> bool:
        return self._looks_since_active < _HUNG_AFTER_LOOKS

    def _chain_totals(self) -> dict[str, int]:
        return {name: getattr(self._chain, name) for name in ("frames_good", "frames_bad", "frames_missed")}

    def counters(self) -> Message:
        counts = {name: count + self._earlier_totals[name] for name, count in self._chain_totals().items()}
        counts |= {f"packets_{name}": count for name, count in self._kinds.items()}
        lead_s = self._stream_notes.clocks.lead_s
        clock = {} if lead_s is None else {"clock_lead_s": round(lead_s, 1)}
        return counts | clock | self._source.quality()

    async def run(self) -> None:
        thread = threading.Thread(target=self._work, name="receiver", daemon=True)
        self._stopping.clear()
        thread.start()
        try:
            while thread.is_alive():
                await asyncio.sleep(_LOOK_EVERY_S)
                self._looks_since_active += 1
            raise self._fatal_error or RuntimeError("the receiver's thread ended")
        finally:
            self._stopping.set()
            thread.join(0.6)  # only a connection attempt takes longer, and that holds no data

    def _work(self) -> None:
        while not self._stopping.is_set():
            self._looks_since_active = 0
            try:
                self._source.open()
                self._sender.opened()
                self.is_lost = False
                self._backlog.listen()
                while not self._stopping.is_set():
                    self._read()
                self._break_stream(None)
            except SourceLost as lost:
                self._why_lost = self._sender.why_gone or str(lost)
                self._break_stream(self._why_lost)
                self._explain(self._why_lost)
                self.is_lost, self._data_at_s = True, -math.inf
            except GroundstationError as mistake:
                # The samples do not fit the flight file, and trying again would not help.
                self._fatal_error = mistake
                return
            except Exception as error:
                self._health.failed("receiver", error)
                self._break_stream("the receiver failed")
            self._backlog.stop_listening()
            self._follow_backlog()
            self._source.close()
            self._stopping.wait(_RETRY_S)

    def _read(self) -> None:
        try:
            data = self._source.read()
        except SourceLost as lost:
            self._time_the_read(b"")  # a PC that wakes often finds its port gone
            if not isinstance(lost, Overrun):
                raise
            self._break_stream(str(lost))
            self._explain(str(lost))
        else:
            self._time_the_read(data)
            self._receive(data)

    def _time_the_read(self, data: bytes) -> None:
        if self._journal:  # a replay waits for the station, and its bytes have times of their own
            self._backlog.listen()
        self._backlog.after_read(8 * len(data) / self._flight.frame.bit_rate, has_more=self._source.has_more)
        self._follow_backlog()

    def _follow_backlog(self) -> None:
        """Record where a backlog begins and ends, so that its frames are dated alike now and later."""
        backlog = self._backlog
        if backlog.is_open == math.isfinite(self._waiting_since_s):
            return
        now_s = self._now_s()
        self._mark()
        if backlog.is_open:
            words = f"the station fell {backlog.waited_s:.1f} s behind its source"
            self._begin_backlog(now_s - backlog.waited_s - self._source.delay_s, words)
            log.warning(words)
        else:
            self._waiting_since_s = math.nan
            self._recorder.event(
                CAUGHT_UP_EVENT, f"bytes had waited for up to {backlog.waited_s:.1f} s", now_s
            )

    def _begin_backlog(self, since_s: float, words: str) -> None:
        self._waiting_since_s = round(since_s * 1e6) / 1e6
        self._recorder.event(STALL_EVENT, words, self._waiting_since_s)

    def _now_s(self) -> float:
        """The PC's time. If its clock has been set since the last call, that is logged and recorded."""
        before_s, now_s, after_s = steady_s(), time.time(), steady_s()
        if after_s - before_s < _CLOCK_STEP_S / 10:  # else this thread stalled while reading them
            step_s, self._clock_minus_steady_s = now_s - after_s - self._clock_minus_steady_s, now_s - after_s
            if abs(step_s) > _CLOCK_STEP_S and not self._replayed:
                self._mark()
                if self._stream_notes.clocks.lead_s is None:  # else the scans have the payload's times
                    self._steps_s += step_s
                self._recorder.event("clock_step", f"{step_s:+.3f} s", now_s)
                if math.isfinite(self._waiting_since_s):  # the rest of the backlog is dated on the new clock
                    dated_s = (
                        (self.latest.get("received_ms") or self.latest["time_ms"]) / 1000
                        if self.latest
                        else 0
                    )
                    self._begin_backlog(
                        max(self._waiting_since_s, dated_s) + step_s, "the clock stepped meanwhile"
                    )
                log.warning(f"the PC's clock stepped by {step_s:+.1f} s; check it against a watch")
        return now_s

    def _receive(self, data: bytes) -> None:
        self._looks_since_active = 0
        self._sender.heard(data)
        if data and self.hint == self._why_lost:
            self.hint = f"{self._source.name} is back, but has given no frames yet"
        if data or self._sender.announced:  # during silence, the next sender is not yet known
            self._follow_sender()
        if self._journal and data:
            for part in self._journal.follow(data):
                self._receive_replayed(part)
        else:
            self._receive_now(data)

    def _follow_sender(self) -> None:
        """If another program is now sending, such as the simulator, keep its data apart from the earlier data."""
        origin, journal = self._sender.origin, self._sender.journal
        is_other_flight = (origin, self._sender.site_deg) != (self.origin, self._recorder.site_deg)
        if not is_other_flight and journal == self._journal:
            return
        self._journal = None
        self._break_stream("another program began to send")
        self._restart_chain()
        self._journal = journal
        # A replay with its own times is a flight by itself, so the next one is kept apart from it.
        if is_other_flight or self._replayed:
            self._recorder.become(origin, time.time(), self._sender.site_deg)
            self._messages = ScanMessages(self._flight, self._station, origin)
            self.latest, self.notes, self._replayed = None, [], False
            self._stream_notes = StreamNotes()
            self.take = Take(origin, self.take.number + 1)
            log.warning(f"the data is now {origin}", recording=str(self._recorder.folder))

    def _receive_replayed(self, part: ReplayPart) -> None:
        """Record and decode a part of a replay, with the times that it had in the original capture."""
        if part.skipped or part.after_gap:
            self._break_stream("the replay has a gap here", last=False)
        if part.skipped:
            self._restart_chain()
        if not len(part.marks.offsets):
            self._receive_now(part.data)
            return
        marks = list(zip(part.marks.offsets, part.marks.times_s, strict=True))
        self._replayed, start = True, 0
        for offset, time_s in marks:
            self._recorder.append(part.data[start:offset], time_s)
            if offset <= len(part.data):
                self._recorder.mark(time_s)
            start = offset
        self._arrived_s = marks[-1][1] - 8 * (start - len(part.data)) / self._flight.frame.bit_rate
        self._chain.find(Marks([self._offset + offset for offset, _ in marks], part.marks.times_s))
        self._offset += len(part.data)
        self._heard(8 * len(part.data) / self._flight.frame.bit_rate)
        self._has_bytes_since_gap = True
        self._decode(part.data)

    def _receive_now(self, data: bytes) -> None:
        """Record and decode bytes, dated by the PC's clock. Empty `data` means that the source was silent."""
        # To the microsecond that a recording holds, so that a replay gives the very same times.
        now_s = round((self._now_s() - self._source.delay_s) * 1e6) / 1e6
        on_air_s = 8 * len(data) / self._flight.frame.bit_rate
        if not data or now_s - self._arrived_s > on_air_s + _PAUSE_S:
            self._mark()
        if not data:
            is_back = self.hint == self._why_lost and self._source.name != "-"
            if is_back or (self._offset and not self.hint and self.state == "no_data" and not self.behind):
                self._explain(why_silent(self._flight, self._source.name, is_replay=self._replayed))
            return
        self._replayed = False
        self._recorder.append(data, now_s)
        self._offset += len(data)
        self._arrived_s = now_s
        self._heard(on_air_s)
        self._has_undated_bytes = self._has_bytes_since_gap = True
        self._decode(data)
        if not 0 <= now_s - self._marked_s < _MARK_EVERY_S:
            self._mark()

    def _mark(self) -> None:
        """Date the bytes that have come since the last mark."""
        if self._mark_chain():
            self._recorder.mark(self._arrived_s)

    def _mark_chain(self) -> bool:
        """The first half of `_mark`. Returns whether there was anything to date."""
        if not self._has_undated_bytes:
            return False
        self._has_undated_bytes, self._marked_s = False, self._arrived_s
        not_before_s = None if math.isnan(self._waiting_since_s) else [self._waiting_since_s]
        self._chain.find(Marks([self._offset], [self._arrived_s], not_before_s=not_before_s))
        return True

    def _break_stream(self, cause: str | None, *, last: bool = True) -> None:
        """Note that the next bytes do not continue the last ones, so that no frame spans the two.

        `cause` is None at a normal stop. With `last`, the bytes that a replay still holds back are taken first.
        """
        for part in self._journal.follow(b"", last=True) if self._journal and last else ():
            self._receive_replayed(part)
        now_s = self._now_s()
        if self._has_bytes_since_gap:
            self._has_bytes_since_gap = False
            self._mark()
            if self._replayed:
                self._recorder.mark(now_s := self._arrived_s)
            if cause:
                self._recorder.event("gap", cause, now_s)
            self._decode(Gap())

    def _decode(self, piece: bytes | Gap) -> None:
        """A fault here must cost scans only, never the recording."""
        marked = False
        try:
            frames = self._chain.find(piece)
            marked = bool(frames) and self._mark_chain()
            if frames and (scans := self._chain.decode(frames)):
                messages = list(self._messages(scans))
                if self.origin is Origin.REPLAY or self._replayed:
                    self._note_replay(messages)
                behind = self._backlog.is_open
                if self._flight.has_clock and not behind:
                    self._stream_notes.compare_clocks(scans)
                self._stream_notes.pass_on(self._chain.notes())
                self.notes = self._stream_notes.notes
                if self._kinds:
                    self._kinds.update(message["packet"] for message in messages)
                    self._saw_kinds(messages)
                self._causes.forget()
                if self.hint or not self.latest:
                    log.info("receiving frames", source=self._source.name)
                self._saw(messages[-1], self._lateness_s(scans) if behind else 0.0)
                self._deliver(Delivery(scans, messages, True, self._steps_s, self.take, behind))
                if 1 < len(scans) < _GOOD_BATCH and not self._source.has_more:
                    time.sleep(_GATHER_S)
            elif isinstance(piece, bytes) and (self._flight.frame.back_to_back or not self.fresh):
                # Where frames have pauses, other bytes between them are normal until a frame is overdue.
                self._causes.offer(piece)
        except Exception as error:
            self._health.failed("decoder", error)
            self._restart_chain()
        if marked:  # only now, so that the scan does not wait for a second write to the disk
            self._recorder.mark(self._arrived_s)

    def _lateness_s(self, scans: Scans) -> float:
        """How long ago the last of these scans would have come, had the station kept up."""
        frame = self._flight.frame
        on_air_s = frame.period_s if frame.back_to_back else 0.0
        return max(0.0, time.time() - float(pc_time_s(scans)[-1]) - on_air_s)

    def _restart_chain(self) -> None:
        self._earlier_totals.update(self._chain_totals())
        self._chain, self._offset = Chain(self._flight), 0

    def _note_replay(self, messages: list[Message]) -> None:
        if self._replayed:
            received = received_stamp(time.time())
            for message in messages:
                message |= received
        elif "received" not in messages[-1] and not self._flight.has_clock:
            self._stream_notes.replay_is_undated()

    def _explain(self, hint: str) -> None:
        if hint != self.hint:
            self.hint = hint
            log.warning(hint)
