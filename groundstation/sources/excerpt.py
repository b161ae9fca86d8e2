"""A short stretch of scans for the preflight check, from a live source or the end of a recording."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.blocks import Progress
from groundstation.common.errors import SourceLost
from groundstation.common.origin import Origin
from groundstation.flight.model import Flight
from groundstation.inspection import hints
from groundstation.scans.batch import Scans, concatenate
from groundstation.scans.chain import Chain
from groundstation.scans.frame_rate import FEWEST_SCANS, HeardScans, wrong_rate
from groundstation.scans.readings import pc_time_s
from groundstation.scans.stream import Framed, Gap, Marks, Piece
from groundstation.sources.base import LiveSource, Overrun, StoredInput

_MAX_SCANS = 100_000
_SWITCHING_ON_S = 10.0
"""Silence this long before the first scan is no fault of the link."""
_TIMED_S = 3.0
"""The frame rate is judged only over this long, so that a buffer's backlog is not taken for it."""
_USUAL_PACKET_BYTES, _STEPS_AT_THE_END = 64, 80
_FEWEST_WITH_PAUSES = 20
"""Frames may come much faster than period_s, so a short time can hold enough of them."""


@dataclass(frozen=True)
class Excerpt:
    scans: Scans
    frames_lost: int
    hint: str
    """Why there may be no frames."""
    timed: bool = False
    """Whether the frame rate could be measured."""
    wrong_rate: str | None = None
    origin: Origin = Origin.LIVE
    notes: tuple[str, ...] = ()
    """What the decoding left out or assumed, as of a clock."""


class _Timing:
    """When the bytes and the scans of the last `seconds` arrived."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._marks: deque[Floats] = deque(maxlen=_MAX_SCANS)
        """Each a row of offsets and a row of times."""
        self._scans: deque[HeardScans] = deque(maxlen=_MAX_SCANS)

    def mark(self, offsets: Floats, times_s: Floats) -> None:
        if (known := np.isfinite(times_s)).any():
            self._marks.append(np.array([offsets, times_s])[:, known])
            while self._marks[0][1, -1] < self._marks[-1][1, -1] - self._seconds:
                self._marks.popleft()

    def add(self, scans: Scans) -> None:
        if self._marks:
            self._scans.append(HeardScans(pc_time_s(scans), scans.counter, scans.packet))
            while self._scans[0][0][-1] < self._scans[-1][0][-1] - self._seconds:
                self._scans.popleft()

    @property
    def since_scan_s(self) -> float:
        """For how long other bytes went on arriving."""
        return float(np.nan_to_num(self._marks[-1][1, -1] - self._scans[-1][0][-1])) if self._scans else 0.0

    def judge(self, flight: Flight, *, may_be_hurried: bool) -> tuple[bool, str | None]:
        """Whether the rate can be measured, and what is wrong with it."""
        if not self._scans:
            return False, None
        time_s, counter, packet = (np.concatenate(column) for column in zip(*self._scans, strict=True))
        recent = time_s >= time_s[-1] - self._seconds
        marks = np.hstack(self._marks)
        marks = marks[:, marks[1] >= marks[1, -1] - self._seconds]
        size, span_s = (marks[:, -1] - marks[:, 0]).tolist()
        if recent.sum() < FEWEST_SCANS or min(span_s, np.ptp(time_s[recent])) < _TIMED_S:
            return False, None
        return True, wrong_rate(
            flight,
            HeardScans(time_s[recent], counter[recent], packet[recent]),
            8 * size / span_s,
            may_be_hurried=may_be_hurried,
            shortest_s=0,
        )


class _Collector:
    """Keeps the scans of the last `seconds` of the stream, and counts the frames that should be there."""

    def __init__(self, flight: Flight, seconds: float, *, port: bool = False) -> None:
        self._port, self._seconds = port, seconds
        self._flight, self._chain, self._timing = flight, Chain(flight, _utc_now_s()), _Timing(seconds)
        fewest = 1 if flight.frame.back_to_back else _FEWEST_WITH_PAUSES
        per_s = sum(1 / kind.period_s for kind in flight.packets) or 1 / flight.frame.period_s
        self.wanted = min(_MAX_SCANS, max(fewest, round(seconds * per_s)))
        self._batches: list[tuple[int, Scans]] = []
        self._tail = b""
        self._bits_since_scan = 0
        self._frames_before_first = 0

    @property
    def frames_sent(self) -> int:
        return self._chain.frames_good + self._chain.frames_missed

    def feed(self, piece: Piece) -> None:
        if isinstance(piece, Framed):
            self._timing.mark(np.zeros(len(piece.time_s)), piece.time_s)
            return self._keep(self._chain.feed(piece))
        if isinstance(piece, Marks) and not piece.is_start:
            self._timing.mark(np.asarray(piece.offsets, float), np.asarray(piece.times_s, float))
        if not isinstance(piece, bytes):
            return self._decode(piece)
        self._tail = (self._tail + piece)[-hints.MAX_SAMPLE_BYTES :]
        step = (self._flight.frame.frame_bytes or _USUAL_PACKET_BYTES) * max(1, self.wanted // 20)
        # Small steps tell where the losses fell, which matters only near the end.
        if bulk := max(0, len(piece) - _STEPS_AT_THE_END * step):
            self._decode(piece[:bulk])
        for start in range(bulk, len(piece), step):
            self._bits_since_scan += 8 * len(piece[start : start + step])
            self._decode(piece[start : start + step])
        return None

    def _decode(self, piece: bytes | Marks | Gap) -> None:
        if frames := self._chain.find(piece):
            if not self.frames_sent and frames.proven.any() and self._flight.frame.back_to_back:
                first_bit = int(frames.start_bit[frames.proven][0])
                self._frames_before_first = first_bit // self._flight.frame.spacing_bits
            self._keep(self._chain.decode(frames))

    def _keep(self, scans: Scans | None) -> None:
        if scans:
            self._bits_since_scan = 0
            self._timing.add(scans)
            self._batches.append((self.frames_sent, scans))
            while len(self._batches) > 1 and self._batches[1][0] <= self.frames_sent - self.wanted:
                del self._batches[0]

    def excerpt(self, origin: Origin, silent_s: float = 0.0, waited_s: float = 0.0) -> Excerpt:
        """`silent_s` has passed since the last byte, and `waited_s` passed before the first scan."""
        self.feed(Gap())
        spec = self._flight.frame
        if spec.back_to_back:
            after = max(self._bits_since_scan // spec.spacing_bits, int(silent_s / spec.period_s) - 1)
        else:  # anything may lie between such frames, so only the time tells
            after = max(0, int((self._timing.since_scan_s + silent_s) / spec.period_s) - 1)
        last, wanted = self.frames_sent + after, self._sent_lately(after)
        recent = [scans for sent, scans in self._batches if sent > last - wanted]
        scans = concatenate(recent or [Scans.empty(self._flight)])[-wanted:]
        before = max(self._frames_before_first, int(waited_s / spec.period_s) - 1) if self._batches else 0
        lost = max(0, min(before + last, wanted) - len(scans))
        rate = self._timing.judge(self._flight, may_be_hurried=origin is not Origin.LIVE)
        hint = "" if len(scans) else hints.why_no_frames(self._flight, self._tail, port=self._port)
        return Excerpt(scans, lost, hint, *rate, origin, tuple(self._chain.notes().values()))

    def _sent_lately(self, after: int) -> int:
        """Kinds of packet may take turns, and then `wanted` of them reach much farther back than was asked."""
        if not self._flight.packets or not self._batches:
            return self.wanted
        since_s = self._batches[-1][1].time_s[-1] - self._seconds
        before = max(
            (sent for sent, scans in self._batches if scans.time_s[-1] < since_s), default=-self.wanted
        )
        return min(self.wanted, max(_FEWEST_WITH_PAUSES, self.frames_sent + after - before))


def _utc_now_s() -> float:
    return datetime.now(UTC).timestamp()


def last_of(stored: StoredInput, seconds: float, progress: Progress) -> Excerpt:
    collector = _Collector(stored.flight, seconds)
    for piece in stored.pieces(progress):
        collector.feed(piece)
    return _with_cause(collector.excerpt(stored.origin), stored.why_no_frames)


def _with_cause(excerpt: Excerpt, why_no_frames: Callable[[], str | None]) -> Excerpt:
    """A cause that the source can see is a better hint than one guessed from the bits."""
    cause = None if len(excerpt.scans) else why_no_frames()
    return replace(excerpt, hint=cause) if cause else excerpt


def listen_to(
    source: LiveSource,
    flight: Flight,
    seconds: float,
    progress: Progress,
    origin: Callable[[], Origin] = lambda: Origin.LIVE,
) -> Excerpt:
    """Ends early if the source does; or once that many seconds' worth of frames has come, and they are timed.

    `origin` is asked at the end, when the sender is known.
    """
    collector, offset, shown_s = _Collector(flight, seconds, port=source.is_serial_port), 0, 0
    waited_s, final_cause = 0.0, partial(source.why_no_frames, wait=True)
    with closing(source):
        source.open()
        started_s = heard_s = first_scan_s = time.monotonic()
        to_utc_s = _utc_now_s() - started_s
        while (now_s := time.monotonic()) - started_s < seconds:
            if not collector.frames_sent:
                first_scan_s, waited_s = now_s, now_s - started_s - _SWITCHING_ON_S
                source.why_no_frames()  # starts the search for a cause, to be ready at the end
            elif collector.frames_sent >= collector.wanted and (
                now_s - first_scan_s > 2 * _TIMED_S or now_s - heard_s > 1 or not flight.frame.back_to_back
            ):
                now_s = heard_s  # all that was wanted has come, so a silence now loses nothing
                break
            try:
                data = source.read()
            except Overrun:
                collector.feed(Gap())
                continue
            except SourceLost:
                now_s, waited_s = heard_s, 0.0
                break
            if data:
                offset, heard_s = offset + len(data), time.monotonic()
                collector.feed(Marks([offset], [heard_s + to_utc_s]))
                collector.feed(data)
            progress(int(now_s - started_s) - shown_s)
            shown_s = int(now_s - started_s)
        sender = origin()
    return _with_cause(collector.excerpt(sender, now_s - heard_s, waited_s), final_cause)
