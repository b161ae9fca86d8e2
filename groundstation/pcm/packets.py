"""Frames that end at a delimiter: KISS, and lines of text.

1. What lies between two delimiters is a frame if it is long enough for its fields, `accept` is true of it,
   and its checks hold. It is given out as soon as the delimiter after it is in.
2. One that is longer than MAX_PACKET_BYTES is dropped as it comes, so it costs no memory.
3. A KISS frame needs a delimiter on both sides. The stream's first line does not, and its last line
   counts without one only if it is seen to be whole.
4. The first line after a break may have lost its start, which would shift its columns. With no prefix or check
   to tell, it counts only if it has as many columns as the line before the break.
"""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints, Words
from groundstation.flight.frame import MAX_PACKET_BYTES, FrameSpec
from groundstation.flight.model import Flight
from groundstation.pcm import ax25, lines
from groundstation.pcm.coding import Coding
from groundstation.pcm.fit import Fit
from groundstation.pcm.frames import Frames, Synchroniser
from groundstation.pcm.places import Places, as_rows

FEND, FESC = b"\xc0", b"\xdb"
_ESCAPED_FEND, _ESCAPED_FESC = b"\xdb\xdc", b"\xdb\xdd"
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")
_BYTE_ORDER_MARKS = re.compile(rb"\A(\xef\xbb\xbf|\xff\xfe|\xfe\xff)")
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
    return data[:, len(spec.sync) // 8 :]  # type: ignore[return-value]


class _Delimited(Synchroniser):
    _DELIMITER: bytes
    _MOST_BYTES: int
    _STARTS_WHOLE: bool

    def __init__(self, flight: Flight) -> None:
        self._spec, self._fields = flight.frame, flight.fields
        self._fit = Fit(flight)
        self._pending: bytes | None = b"" if self._STARTS_WHOLE else None
        """The frame so far; None while skipping to the next delimiter."""
        self._end = 0
        self.frames_too_short = self.frames_too_long = 0

    @property
    def oldest_bit(self) -> int:
        return 8 * (self._end - len(self._pending or b""))

    def feed(self, data: bytes) -> Frames:
        start, self._end = self._end, self._end + len(data)
        pieces = data.split(self._DELIMITER)
        found = []
        for number, piece in enumerate(pieces, 1):
            first = start - len(self._pending or b"")
            start += len(piece) + 1
            if self._pending is not None:
                self._pending += piece
                if len(self._pending) > self._MOST_BYTES:
                    self._pending = None
                    self._too_long()
            if number < len(pieces):
                if self._pending and (frame := self._unwrap(self._pending)):
                    found.append((first, frame))
                self._pending = b""
        return self._sift(found)

    def gap(self) -> Frames:
        self._pending = b"" if self._STARTS_WHOLE else None
        return self._sift([])

    def _too_long(self) -> None:
        self.frames_too_long += 1
        self.frames_bad += 1

    def _sift(self, found: Sequence[tuple[int, bytes]]) -> Frames:
        # In batches, since every row of one is as wide as its longest frame.
        kept, others_before = [], []
        for first in range(0, len(found), _BATCH_FRAMES):
            batch = found[first : first + _BATCH_FRAMES]
            ours, holds = self._judge([frame for _, frame in batch])
            self.frames_bad += int((ours & ~holds).sum())
            others_before += self._count_others(~ours)[ours & holds].tolist()
            kept += [batch[row] for row in (ours & holds).nonzero()[0].tolist()]
        data, size = as_rows([frame for _, frame in kept])
        start_bit = np.array([8 * start for start, _ in kept], np.int64)
        return Frames(data, start_bit, np.ones(len(kept), bool), size, np.array(others_before, np.int64))

    def _is_ours(self, raw: dict[str, Floats], length: Ints) -> Bools:
        ours, short = self._fit(raw, length)
        self.frames_too_short += int(short.sum())
        return ours

    @abstractmethod
    def _unwrap(self, between: bytes) -> bytes | None:
        """The frame in the bytes between two delimiters, if there is one."""

    @abstractmethod
    def _judge(self, frames: Sequence[bytes]) -> tuple[Bools, Bools]:
        """Which frames are of our kind, and which pass their checks."""


class Kiss(_Delimited):
    _DELIMITER, _STARTS_WHOLE = FEND, False
    _MOST_BYTES = 2 * (1 + MAX_PACKET_BYTES)  # if every byte is escaped

    def __init__(self, flight: Flight) -> None:
        super().__init__(flight)
        self._places = Places(flight.frame, self._fit.deciding)
        self.other_senders: Counter[str] = Counter()
        """With `callsign`: how many frames came from each of the first few others."""

    def _unwrap(self, between: bytes) -> bytes | None:
        frame = unescaped(between)
        if (frame or between)[0] & 0x0F:  # a command, or a modem's own note; the high bits are only the port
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
        data, size = as_rows(frames)
        raw = {}
        if self._fit.deciding:
            raw = self._places.read(packet_counts(self._spec, data, size), np.zeros(data.shape, bool), size)
        ours, holds = self._is_ours(raw, size), np.ones(len(frames), bool)
        for length in np.unique(size[ours]).tolist() if self._spec.checks else ():
            holds[size == length] = kiss_coding(self._spec, length).holds(data[size == length, :length])
        return ours, holds


class Lines(_Delimited):
    _DELIMITER, _STARTS_WHOLE = b"\n", True
    _MOST_BYTES = MAX_PACKET_BYTES

    def __init__(self, flight: Flight) -> None:
        super().__init__(flight)
        self._places = Places(flight.frame, flight.fields)
        self._last_good: list[str] = []
        self._after_break = False

    def feed(self, data: bytes) -> Frames:
        return super().feed(data.replace(b"\r", b"\n"))

    def gap(self) -> Frames:
        start, line = self.oldest_bit // 8, self._unwrap(self._pending or b"")
        super().gap()
        self._after_break = not self._spec.checks and not self._spec.prefix
        return self._sift([(start, line)] if line and self._is_whole(line) else [])

    def _is_whole(self, line: bytes) -> bool:
        """An editor may leave off the last line's end, but a capture may stop in the middle of a number."""
        if self._spec.checks:
            return lines.check_holds(self._spec, line)
        own, before = lines.columns(self._spec, line), self._last_good
        if len(own) != len(before):
            return False
        if len(own) > max(self._places.reach.values(), default=0) + 1:
            return True
        point = "." if "." in before[-1] else ""
        return len(own[-1].partition(".")[2] if point else own[-1]) >= len(before[-1].rpartition(".")[2])

    def _unwrap(self, between: bytes) -> bytes | None:
        # Terminals and editors add a byte-order mark, and PowerShell saves ASCII as UTF-16.
        line = _BYTE_ORDER_MARKS.sub(b"", between).strip(b"\0")
        if b"\0" in line and not any(line[1::2]):
            line = line[::2]
        if self._after_break:
            self._after_break = False
            if len(lines.columns(self._spec, line)) < len(self._last_good):
                return None
        return line if line.strip() and lines.has_prefix(self._spec, line) else None

    def _judge(self, frames: Sequence[bytes]) -> tuple[Bools, Bools]:
        cells = [lines.columns(self._spec, line) for line in frames]
        raw = self._places.read_lines(frames)
        ours = self._is_ours(raw, np.array([len(row) for row in cells]))
        if raw:
            ours &= np.isfinite(list(raw.values())).any(axis=0)
        holds = np.array([lines.check_holds(self._spec, line) for line in frames])
        if ours.any():
            self._last_good = cells[ours.nonzero()[0][-1]]
        return ours, holds
