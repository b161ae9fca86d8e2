"""The raw numbers of a list, read from the frames' counts.

As for a single field, construct parses one frame, and the numpy gather for many is derived from the same positions.
"""

from typing import Protocol

import numpy as np
from construct import Array

from groundstation.common.arrays import Bools, Bytes, Floats, Ints, Words
from groundstation.flight.field import Field, InBits, InColumn, InWords
from groundstation.flight.formula import Formula, finite
from groundstation.flight.frame import FrameSpec
from groundstation.flight.resolve import item_bits
from groundstation.pcm.places import Places
from groundstation.pcm.varying import VaryingFrames

_SLACK_BYTES = 9  # lets a 64-bit read start at any bit of the last byte


class ItemReader(Protocol):
    def read(self, counts: Words, parity_failed: Bools, size: Ints, lengths: Ints) -> tuple[Bools, Floats]:
        """Which frames hold as many items as `lengths` says, and the raw numbers of those, end to end.

        Where the frames show their lists' lengths, these are put into `lengths`.
        """


def item_reader(spec: FrameSpec, field: Field) -> ItemReader:
    return ColumnItems(spec, field) if isinstance(field.place, InColumn) else BinaryItems(spec, field)


def item_numbers(lengths: Ints) -> Ints:
    """Each item's number in its own list, for lists that lie end to end."""
    return np.asarray(np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths))


class BinaryItems:
    def __init__(self, spec: FrameSpec, field: Field) -> None:
        assert isinstance(field.place, InBits | InWords)
        self._spec, self._type, self._places = spec, field.place.type, Places(spec, ())
        self._start, self._step = item_bits(field, spec)
        self._definition = self._type.definition()
        # A count that is too high must not turn the check into an item.
        self._spare_bits = 8 * spec.end_check_bytes if isinstance(field.count, Formula) else 0

    def end_bit(self, lengths: Ints) -> Ints:
        return np.where(lengths > 0, self._start + self._step * (lengths - 1) + self._type.bits, 0)

    def read(self, counts: Words, parity_failed: Bools, size: Ints, lengths: Ints) -> tuple[Bools, Floats]:
        spec = self._spec
        fits = self.end_bit(lengths) <= len(spec.sync) + size * spec.slot_bits - self._spare_bits
        counts, parity_failed, lengths = np.asarray(counts[fits]), parity_failed[fits], lengths[fits]
        read = self.parse if len(counts) == 1 else self.gather
        raw = finite(read(counts, parity_failed, lengths))
        if spec.parity != "none" and parity_failed.any():
            failed_before = np.pad(parity_failed.cumsum(axis=1), ((0, 0), (1, 0)))
            rows, starts = np.repeat(np.arange(len(counts)), lengths), self._starts(lengths) - len(spec.sync)
            first, last = (bit.clip(0) // spec.slot_bits for bit in (starts, starts + self._type.bits - 1))
            raw[failed_before[rows, last + 1] > failed_before[rows, first]] = np.nan
        return fits, raw

    def positions(self, length: int) -> Ints:
        """Every bit of a list of this many items, in the order in which construct takes them."""
        return (self._starts(np.array([length]))[:, None] + np.arange(self._type.bits)).ravel()

    def _starts(self, lengths: Ints) -> Ints:
        return self._start + self._step * item_numbers(lengths)

    def parse(self, counts: Words, parity_failed: Bools, lengths: Ints) -> Floats:
        """One frame's items."""
        bits, length = self._places.frame_bits(counts[0], parity_failed[0]), int(lengths[0])
        return np.array(Array(length, self._definition).parse(bits[self.positions(length)].tobytes()), float)

    def gather(self, counts: Words, parity_failed: Bools, lengths: Ints) -> Floats:
        """`parse` for many frames at once."""
        frames, bits = self._places.frame_bytes(counts, parity_failed), self._type.bits
        starts = self._starts(lengths) + np.repeat(8 * frames.shape[1] * np.arange(len(frames)), lengths)
        data: Bytes = np.concatenate((frames.ravel(), np.zeros(_SLACK_BYTES, np.uint8)))
        index, shift = starts >> 3, (starts & 7).astype(np.uint64)
        patterns = np.ndarray(len(data) - 7, ">u8", data, 0, (1,))[index] << shift
        if bits > 57:
            patterns |= data[index + 8] >> (8 - shift)
        if self._type.little_endian:
            return self._type.from_bits(patterns.byteswap() & np.uint64((1 << bits) - 1))
        return self._type.from_bits(patterns >> np.uint64(64 - bits))


class ColumnItems:
    """The items of a line, which were read when it was found."""

    def __init__(self, spec: FrameSpec, field: Field) -> None:
        # A JSON list shows its own length, so `count` is only the most that it may have.
        self._key, self._may_be_shorter = field.key, spec.columns == "json"

    def read(self, counts: Words, parity_failed: Bools, size: Ints, lengths: Ints) -> tuple[Bools, Floats]:
        assert isinstance(counts, VaryingFrames)
        lists = counts.raw[self._key]
        present = np.fromiter(map(len, lists), np.int64, len(lists))
        if self._may_be_shorter:
            lengths[present > 0] = np.minimum(lengths, present)[present > 0]
        fits = present >= lengths
        items = (each[:length] for each, length in zip(lists[fits], lengths[fits].tolist(), strict=True))
        return fits, np.concatenate([np.empty(0), *items])
