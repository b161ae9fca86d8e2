"""KISS frames, which lie between two delimiters.

1. One counts if it is long enough for its fields, `accept` is true of it, and its checks hold. It is given out as
   soon as the delimiter after it is in.
2. One that is longer than MAX_PACKET_BYTES is dropped as it comes, so it costs no memory.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Ints, Words
from groundstation.flight.frame import MAX_PACKET_BYTES, FrameSpec
from groundstation.flight.model import Flight
from groundstation.pcm import ax25
from groundstation.pcm.coding import Coding
from groundstation.pcm.fit import Fit
from groundstation.pcm.frames import Frames, Synchroniser
from groundstation.pcm.places import Places, as_rows

FEND, FESC = b"\xc0", b"\xdb"
_ESCAPED_FEND, _ESCAPED_FESC = b"\xdb\xdc", b"\xdb\xdd"
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")
_TIME_STAMP = re.compile(rb"\x09(\0\0.{6})", re.DOTALL)
"""gr-satellites sends this before each frame: command 9, then Unix milliseconds in 64 bits, high byte first."""
_STAMPS_S = (0.0, 7e9)
_MOST_BYTES = 2 * (1 + MAX_PACKET_BYTES)  # if every byte is escaped
_BATCH_FRAMES = 512
_MOST_SENDERS = 20


def delimited(spec: FrameSpec, frame: bytes) -> bytes:
    """The frame as a modem or a microcontroller sends it. One with a sync needs nothing more."""
    if spec.framing == "kiss":
        return kiss_frame(ax25.header(spec.callsign or ax25.NO_CALLSIGN) + frame if spec.ax25 else frame)
    return frame + b"\r\n" if spec.framing == "lines" else frame


def kiss_frame(data: bytes) -> bytes:
    """A data frame for the modem's first port."""
    return FEND + b"\0" + data.replace(FESC, _ESCAPED_FESC).replace(FEND, _ESCAPED_FEND) + FEND


def unescaped(between: bytes) -> bytes | None:
    """The bytes between two FENDs without their escapes, command byte first. None if an escape is wrong."""
    if _BAD_ESCAPE.search(between):
        return None
    return between.replace(_ESCAPED_FEND, FEND).replace(_ESCAPED_FESC, FESC)


@lru_cache(maxsize=64)
def kiss_coding(spec: FrameSpec, size: int) -> Coding:
    return Coding(spec, 8 * size)


def packet_counts(spec: FrameSpec, data: Bytes, size: Ints) -> Words:
    """The bytes after any sync, with their whitening off. They stay 8 bits wide, to save memory."""
    if spec.whitening:
        width = data.shape[1]
        data = kiss_coding(spec, width).whiten(data) * (np.arange(width) < size[:, None])
    return data[:, len(spec.sync) // 8 :] if spec.sync else data  # type: ignore[return-value]


class Kiss(Synchroniser):
    def __init__(self, flight: Flight) -> None:
        self._spec, self._fit = flight.frame, Fit(flight)
        self._places = Places(flight.frame, self._fit.deciding)
        self.other_senders: Counter[str] = Counter()
        """With `callsign`: how many frames came from each of the first few others."""
        self._pending: bytes | None = None
        """The frame so far; None while skipping to the next delimiter."""
        self._end, self._stamp_s = 0, np.nan
        self.frames_too_short = self.frames_too_long = 0

    @property
    def oldest_bit(self) -> int:
        return 8 * (self._end - len(self._pending or b""))

    def feed(self, data: bytes) -> Frames:
        start, self._end = self._end, self._end + len(data)
        pieces = data.split(FEND)
        found = []
        for number, piece in enumerate(pieces, 1):
            first = start - len(self._pending or b"")
            start += len(piece) + 1
            if self._pending is not None:
                self._pending += piece
                if len(self._pending) > _MOST_BYTES:
                    self._pending = None
                    self._too_long()
            if number < len(pieces):
                if self._pending:
                    stamp_s, self._stamp_s = self._stamp_s, np.nan
                    if frame := self._unwrap(self._pending):
                        found.append((first, frame, stamp_s))
                self._pending = b""
        return self._sift(found)

    def gap(self) -> Frames:
        self._pending, self._stamp_s = None, np.nan
        return self._sift([])

    def _too_long(self) -> None:
        self.frames_too_long += 1
        self.frames_bad += 1

    def _sift(self, found: Sequence[tuple[int, bytes, float]]) -> Frames:
        # In batches, since every row of one is as wide as its longest frame.
        kept, others_before = [], []
        for first in range(0, len(found), _BATCH_FRAMES):
            batch = found[first : first + _BATCH_FRAMES]
            ours, holds = self._judge([frame for _, frame, _ in batch])
            self.frames_bad += int((ours & ~holds).sum())
            others_before += self._count_others(~ours)[ours & holds].tolist()
            kept += [batch[row] for row in (ours & holds).nonzero()[0].tolist()]
        data, size = as_rows([frame for _, frame, _ in kept])
        start_bit = np.array([8 * start for start, *_ in kept], np.int64)
        others, stamp_s = np.array(others_before, np.int64), np.array([stamp_s for *_, stamp_s in kept])
        return Frames(data, start_bit, np.ones(len(kept), bool), size, others, stamp_s)

    def _unwrap(self, between: bytes) -> bytes | None:
        frame = unescaped(between)
        if (frame or between)[0] & 0x0F:  # a command, or a modem's own note; the high bits are only the port
            if stamp := _TIME_STAMP.fullmatch(frame or b""):
                stamp_s = int.from_bytes(stamp[1]) / 1000
                self._stamp_s = stamp_s if _STAMPS_S[0] < stamp_s < _STAMPS_S[1] else np.nan
            return None
        if frame is None:
            self.frames_bad += 1
        elif len(frame) > 1 + MAX_PACKET_BYTES:
            self._too_long()
        else:
            return self._information(frame[1:]) if self._spec.ax25 else frame[1:]
        return None

    def _information(self, frame: bytes) -> bytes | None:
        if (heard := ax25.parse(frame)) is None:
            self.frames_bad += 1
        elif self._spec.callsign in (None, heard.sender):
            return heard.information
        elif heard.sender in self.other_senders or len(self.other_senders) < _MOST_SENDERS:
            self.other_senders[heard.sender] += 1
        return None

    def _judge(self, frames: Sequence[bytes]) -> tuple[Bools, Bools]:
        """Which frames are of our kind, and which pass their checks."""
        data, size = as_rows(frames)
        raw = {}
        if self._fit.deciding:
            raw = self._places.read(packet_counts(self._spec, data, size), np.zeros(data.shape, bool), size)
        (ours, short), holds = self._fit(raw, size), np.ones(len(frames), bool)
        self.frames_too_short += int(short.sum())
        for length in np.unique(size[ours]).tolist() if self._spec.checks else ():
            holds[size == length] = kiss_coding(self._spec, length).holds(data[size == length, :length])
        return ours, holds
