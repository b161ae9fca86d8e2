"""A replay's journal, through which a station gives replayed bytes the times that they had in the capture.

Before the simulator sends any bytes, it adds them to one file and their time marks to another. The station finds
what it receives in the first file, and so knows its place in the capture: at any speed, and even if it was started
late or some bytes were lost.
"""

import itertools
import math
import mmap
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from groundstation.scans.stream import Marks

_BYTES, _TIMES = ".bytes", ".times"
_ROW = struct.Struct("<qd")
"""An offset and its time; NaN for a gap."""
_ENOUGH_TO_PLACE_BYTES = 4096
"""If this many bytes stand in several places, the capture repeats itself and waiting will not help."""


def start_journal(notice: Path) -> None:
    """It must be there before the notice is, as a station opens it at once."""
    for ending in (_BYTES, _TIMES):
        notice.with_suffix(ending).touch(exist_ok=False)


class JournalWriter:
    def __init__(self, notice: Path) -> None:
        self._bytes = notice.with_suffix(_BYTES).open("ab")
        self._times = notice.with_suffix(_TIMES).open("ab")
        self._offset = 0

    def add(self, part: "ReplayPart") -> None:
        if part.after_gap:
            self._times.write(_ROW.pack(self._offset, math.nan))
        for offset, time_s in zip(part.marks.offsets, part.marks.times_s, strict=True):
            self._times.write(_ROW.pack(self._offset + offset, time_s))
        self._times.flush()
        self._bytes.write(part.data)
        self._bytes.flush()
        self._offset += len(part.data)

    def close(self) -> None:
        self._bytes.close()
        self._times.close()


@dataclass(frozen=True)
class ReplayPart:
    """Bytes of a capture with no gap among them."""

    data: bytes
    marks: Marks
    """Offsets count from the start of `data`. The last is at or beyond its end; there are none if it is undated."""
    after_gap: bool = False
    skipped: bool = False
    """Bytes before these never arrived, so a mark that was given ahead of its bytes no longer holds."""


class JournalReader:
    """Raises OSError if the journal cannot be opened."""

    def __init__(self, notice: Path) -> None:
        self._bytes = notice.with_suffix(_BYTES).open("rb", buffering=0)
        self._times = notice.with_suffix(_TIMES).open("rb", buffering=0)
        self._unread = b""
        self._offsets: list[int] = []
        self._times_s: list[float] = []
        self._gaps: list[int] = []
        self._offset, self._placed = 0, False
        self._held = b""

    def close(self) -> None:
        self._bytes.close()
        self._times.close()

    def follow(self, data: bytes, *, last: bool = False) -> Iterator[ReplayPart]:
        """The received bytes, dated. A few are held back until their place is known, unless these are the last."""
        data, self._held = self._held + data, b""
        if not data:
            return
        self._bytes.seek(self._offset)
        skipped = not (self._placed and self._bytes.read(len(data)) == data)
        if skipped:
            places = self._places_of(data)
            self._placed = len(places) == 1 or (
                bool(places) and (last or len(data) >= _ENOUGH_TO_PLACE_BYTES)
            )
            if not places:
                yield ReplayPart(data, Marks([], []), skipped=True)
                return
            if not self._placed:
                self._held = data
                return
            self._offset = places[0]
        self._read_marks()
        start, stop = self._offset, self._offset + len(data)
        gaps = self._gaps[bisect_left(self._gaps, start) : bisect_left(self._gaps, stop)]
        cuts = sorted({start, *gaps, stop})
        for begin, end in itertools.pairwise(cuts):
            rows = slice(bisect_right(self._offsets, begin), bisect_left(self._offsets, end) + 1)
            marks = Marks([offset - begin for offset in self._offsets[rows]], self._times_s[rows])
            yield ReplayPart(
                data[begin - start : end - start], marks, begin in gaps, skipped and begin == start
            )
        self._offset = stop
        passed = bisect_left(self._offsets, stop)
        del self._offsets[:passed], self._times_s[:passed]

    def _places_of(self, data: bytes) -> list[int]:
        """The first two places, from where we last were."""
        if not self._bytes.seek(0, 2):
            return []
        with mmap.mmap(self._bytes.fileno(), 0, access=mmap.ACCESS_READ) as sent:
            first = sent.find(data, self._offset)
            return [] if first < 0 else [at for at in (first, sent.find(data, first + 1)) if at >= 0]

    def _read_marks(self) -> None:
        self._unread += self._times.read()
        whole = len(self._unread) - len(self._unread) % _ROW.size
        for offset, time_s in _ROW.iter_unpack(self._unread[:whole]):
            if math.isnan(time_s):
                self._gaps.append(offset)
            elif not self._offsets or offset > self._offsets[-1]:
                self._offsets.append(offset)
                self._times_s.append(time_s)
        self._unread = self._unread[whole:]
