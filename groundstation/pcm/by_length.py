"""Frames that start with a sync and tell their own length. The result never depends on how the bytes were cut up.

A candidate is an exact sync with a possible length after it. It is good if its checks hold and it is of one of the
flight file's kinds. Candidates are judged in the order in which they start.

1. One whose checks hold is a frame, as soon as its last byte is in. Any candidate that starts inside it is data.
2. One that fails costs only itself: the search goes on from the byte after its start.
3. One is given up as soon as two good ones lie wholly inside it. So a damaged length holds up the next frame only
   until the one after that has come.
4. A damaged length passes a check of 8 bits once in 256 times, and always passes none. So with checks of under 16
   bits, a candidate gives way to a good one that starts inside it and is followed by a sync, or ends where it
   ends; and to any such good one if no sync follows the candidate itself.
5. With confirm_syncs = 1 and such weak checks, a frame also needs a sync after it.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints
from groundstation.flight.field import Field, InBits
from groundstation.flight.field_types import binary_type
from groundstation.flight.formula import Formula
from groundstation.flight.frame import MAX_PACKET_BYTES, FrameSpec
from groundstation.flight.model import Flight
from groundstation.pcm.fit import Fit
from groundstation.pcm.frames import Frames, Synchroniser
from groundstation.pcm.packets import kiss_coding, packet_counts
from groundstation.pcm.places import Places

_BATCH_BYTES = 1 << 20
"""Candidates may overlap, and are checked this many bytes at a time."""


def length_field(spec: FrameSpec) -> Field:
    assert spec.length
    length = spec.length
    place = InBits(8 * length.byte + length.bit, binary_type(length.type))
    formula = Formula(length.formula) if length.formula else None
    return Field("length", place, scale=length.scale, offset=length.offset, formula=formula)


class _Candidates(NamedTuple):
    """Positions are bytes of what is pending. One that has not all come neither holds nor is good."""

    starts: list[int]
    ends: list[int]
    holds: list[bool]
    good: list[bool]


class ByLength(Synchroniser):
    def __init__(self, flight: Flight) -> None:
        self._spec = spec = flight.frame
        assert spec.length
        self._sync = int(spec.sync, 2).to_bytes(len(spec.sync) // 8)
        self._header_bytes, self._length = spec.length.header_bytes, length_field(spec)
        self._least_bytes = self._header_bytes + spec.end_check_bytes
        self._fit, self._is_weak = Fit(flight), not spec.self_proving
        self._length_places, self._places = Places(spec, [self._length]), Places(spec, self._fit.deciding)
        self._nothing = Frames(np.empty((0, 0), np.uint8), np.empty(0, np.int64), np.empty(0, bool))
        self._pending, self._first_byte = b"", 0
        self._wait_for = 0
        """Until this many bytes are pending, nothing can be decided."""
        self.frames_too_short = self.frames_of_impossible_length = 0

    @property
    def oldest_bit(self) -> int:
        return 8 * self._first_byte

    def feed(self, data: bytes) -> Frames:
        self._pending += data
        is_due = len(self._pending) >= self._wait_for or self._pending.count(self._sync) > 1
        return self._decide(final=False) if is_due else self._nothing

    def gap(self) -> Frames:
        return self._decide(final=True)

    def _decide(self, *, final: bool) -> Frames:
        """With `final`, no more bytes will come."""
        size, data = len(self._pending), np.frombuffer(self._pending + bytes(MAX_PACKET_BYTES), np.uint8)
        searched = max(0, size - self._header_bytes + 1)
        hits, told = self.told_lengths(self._pending)
        possible = (told >= self._least_bytes) & (told <= MAX_PACKET_BYTES) & (told % 1 == 0)
        lengths = np.where(possible, told, 0).astype(np.int64)
        holds, ours, short = self._judge(data, hits, np.where(hits + lengths <= size, lengths, 0))
        found = _Candidates(hits.tolist(), (hits + lengths).tolist(), holds.tolist(), (holds & ours).tolist())

        # Nearly every candidate overlaps no other, and then its checks alone decide.
        is_taken = (
            holds & _stand_alone(hits, hits + lengths) & (not (self._is_weak and self._spec.confirm_syncs))
        )
        keep_from = self._wait_for = 0
        for index in np.flatnonzero(~is_taken).tolist():
            start, end = found.starts[index], found.ends[index]
            if start < keep_from:
                continue
            is_frame = self._is_frame(found, index, final=final)
            if is_frame is None:
                keep_from, self._wait_for, is_taken[index:] = start, end - start, False
                break
            if is_frame:
                is_taken[index], keep_from = True, end
            else:
                self.frames_bad += 1
                self.frames_of_impossible_length += start == end
        else:
            keep_from = size if final else max(keep_from, searched)
        first_byte = self._first_byte
        self._pending, self._first_byte = self._pending[keep_from:], first_byte + keep_from
        if not len(taken := np.flatnonzero(is_taken)):
            return self._nothing
        self.frames_too_short += int(short[taken].sum())
        others_before, kept = self._count_others(~ours[taken])[ours[taken]], taken[ours[taken]]
        frames, start_bit = _cut(data, hits[kept], lengths[kept]), 8 * (first_byte + hits[kept])
        return Frames(frames, start_bit, np.ones(len(kept), bool), lengths[kept], others_before)

    def told_lengths(self, stream: bytes) -> tuple[Ints, Floats]:
        """Where each sync starts whose length has come, and what that length says."""
        data = np.frombuffer(stream, np.uint8)
        hits = np.flatnonzero(data[: max(0, len(data) - self._header_bytes + 1)] == self._sync[0])
        for offset, byte in enumerate(self._sync[1:], 1):
            hits = hits[data[hits + offset] == byte]
        if not len(hits):
            return hits, np.empty(0)
        sizes = np.full(len(hits), self._header_bytes)
        counts = packet_counts(self._spec, _cut(data, hits, sizes), sizes)
        raw = self._length_places.read(counts, np.zeros(counts.shape, bool))
        return hits, self._length.convert(raw[self._length.key], {})

    def _judge(self, data: Bytes, starts: Ints, lengths: Ints) -> tuple[Bools, Bools, Bools]:
        """Which candidates pass their checks, which of those are ours, and which are too short to be."""
        holds, ours, short = np.zeros((3, len(starts)), bool)
        by_length, end = lengths.argsort(kind="stable"), 0
        in_order = lengths[by_length]
        while (first := end) < len(starts):
            length = int(in_order[first])
            end = int(in_order.searchsorted(length, "right"))
            if length:
                end = min(end, first + 1 + _BATCH_BYTES // length)
                frames = _windows(data, length)[starts[rows := by_length[first:end]]]
                holds[rows] = passed = kiss_coding(self._spec, length).holds(frames)
                if passed.any():
                    counts = packet_counts(self._spec, frames[passed], lengths[rows[passed]])
                    size = np.full(len(counts), counts.shape[1])
                    raw = self._places.read(counts, np.zeros(counts.shape, bool), size)
                    ours[rows[passed]], short[rows[passed]] = self._fit(raw, size)
        return holds, ours, short

    def _is_frame(self, found: _Candidates, index: int, *, final: bool) -> bool | None:
        """None while only more bytes can tell."""
        end, size = found.ends[index], len(self._pending)
        is_alone = index + 1 == len(found.starts) or found.starts[index + 1] >= end
        inside = () if is_alone else range(index + 1, bisect_left(found.starts, end, index + 1))
        if end <= size and not found.holds[index]:
            return False
        if inside and _two_in_a_row(found, [each for each in inside if found.good[each]], end):
            return False
        if end > size:
            return False if final else None
        if not self._is_weak:
            return True
        rivals = [each for each in inside if found.ends[each] > found.starts[each]]
        needed = [found.ends[each] for each in rivals] + ([end] if rivals or self._spec.confirm_syncs else [])
        if not final and (max(needed, default=0) + len(self._sync) > size or self._has_uncounted_sync(end)):
            return None
        is_followed = self._pending.startswith(self._sync, end)
        for each in rivals:
            rival_end = found.ends[each]
            if found.good[each] and (rival_end == end or self._pending.startswith(self._sync, rival_end)):
                return False
            if found.good[each] and not is_followed and self._spec.checks:
                return False
        return is_followed or not self._spec.confirm_syncs

    def _has_uncounted_sync(self, end: int) -> bool:
        """Whether a sync starts before `end` whose length has yet to come."""
        first = max(0, len(self._pending) - self._header_bytes + 1)
        return self._pending.find(self._sync, first, end) >= 0


def _stand_alone(starts: Ints, ends: Ints) -> Bools:
    """Never the last, as another may yet be found to start inside it."""
    is_clear_of_earlier = np.append(True, starts[1:] >= np.maximum.accumulate(ends)[:-1])
    return np.asarray(is_clear_of_earlier & np.append(starts[1:] >= ends[:-1], False))[: len(starts)]


def _two_in_a_row(found: _Candidates, good: list[int], end: int) -> bool:
    within = [each for each in good if found.ends[each] <= end]
    return bool(within) and min(found.ends[each] for each in within) <= found.starts[within[-1]]


def _windows(data: Bytes, width: int) -> Bytes:
    """A row for each start. numpy's own sliding_window_view takes longer than all else for one live frame."""
    return np.ndarray((len(data) - width + 1, width), np.uint8, data, 0, (1, 1))


def _cut(data: Bytes, starts: Ints, lengths: Ints) -> Bytes:
    """A row for each frame, padded with zeros."""
    width = int(lengths.max(initial=1))
    frames: Bytes = _windows(data, width)[starts]
    return frames * (np.arange(width) < lengths[:, None])
