"""What every source, live or stored, hands to the decoding chain: a sequence of pieces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bytes, Floats, Ints


@dataclass(frozen=True)
class Marks:
    """By each time, that many bytes of the stream had arrived. Give them before the bytes they date."""

    offsets: Sequence[int] | Ints
    times_s: Sequence[float] | Floats
    is_start: bool = False
    """Only the user's word for when a bare file began. No clock saw its frames arrive."""
    not_before_s: Sequence[float] | Floats | None = None
    """For each mark, NaN if it is on time. Else its bytes came at some time between this and the mark's."""

    def moved(self, by_s: float) -> "Marks":
        not_before_s = None if self.not_before_s is None else np.add(self.not_before_s, by_s)
        return replace(self, times_s=np.add(self.times_s, by_s), not_before_s=not_before_s)


@dataclass(frozen=True)
class Gap:
    """Bits were lost here: no frame spans it."""


@dataclass(frozen=True)
class Framed:
    """Frames that a recorder has already found, as `Frames.data` holds them."""

    data: Bytes
    time_s: Floats
    """Of each frame's first bit; NaN where unknown."""


Piece = bytes | Marks | Gap | Framed


class Arrivals(NamedTuple):
    """When frames arrived, by the PC's clock; NaN in a bare file."""

    time_s: Floats
    not_before_s: Floats
    """NaN if `time_s` was seen. Else the frame came between the two, and `time_s` may be infinite."""

    @classmethod
    def seen(cls, time_s: Floats) -> "Arrivals":
        return cls(time_s, np.full(len(time_s), np.nan))


class Timeline:
    """Dates a bit back from the first mark after it, at the bit rate; past the last mark, forward."""

    def __init__(self, bit_rate: float, *, has_pauses: bool) -> None:
        """If the stream `has_pauses`, the bit rate gives only the earliest time of a bit past the last mark."""
        self._bit_rate, self._has_pauses = bit_rate, has_pauses
        self._bits = np.empty(0, np.int64)
        self._times_s = self._not_before_s = np.empty(0)

    def add(self, marks: Marks, oldest_bit: int = 0) -> None:
        """Marks come in stream order. Those that can only date bits before `oldest_bit` are forgotten."""
        keep = self._bits.searchsorted(oldest_bit) if len(marks.offsets) else 0
        not_before_s = (
            np.full(len(marks.offsets), np.nan) if marks.not_before_s is None else marks.not_before_s
        )
        self._bits = np.concatenate((self._bits[keep:], np.asarray(marks.offsets, np.int64) * 8))
        self._times_s = np.concatenate((self._times_s[keep:], marks.times_s))
        self._not_before_s = np.concatenate((self._not_before_s[keep:], not_before_s))

    def date(self, bits: Ints) -> Arrivals:
        if not len(self._bits):
            return Arrivals.seen(np.full(len(bits), np.nan))
        mark = np.minimum(self._bits.searchsorted(bits, "right"), len(self._bits) - 1)
        time_s = self._times_s[mark] - (self._bits[mark] - bits) / self._bit_rate
        if self._has_pauses and bits[-1] >= self._bits[-1] > 0:
            unseen = (bits >= self._bits[-1]) & ~np.isnan(time_s)
            return Arrivals(
                np.where(unseen, np.inf, time_s), np.where(unseen, time_s, self._not_before_s[mark])
            )
        return Arrivals(time_s, self._not_before_s[mark])
