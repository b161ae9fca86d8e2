"""The frame as a construct struct, and the same layout as a numpy gather for bulk work."""

from collections.abc import Container, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from construct import BitsInteger, Construct, ExprAdapter, Padding, Struct

from groundstation.common.arrays import Bools, Bytes, Ints, Words
from groundstation.flight.frame import FrameSpec
from groundstation.pcm.coding import Coding

_REVERSED_BYTE = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little"))


def reverse_bytes(data: Bytes) -> Bytes:
    """Each byte with its bits in the opposite order."""
    return _REVERSED_BYTE[data]


def join_words(counts: Words, words: Sequence[int], word_bits: int) -> Ints:
    """The value that spans these words of each row, high word first."""
    value = counts[:, words[0] - 1].astype(np.int64)
    for word in words[1:]:
        value = value << word_bits | counts[:, word - 1]
    return value


class Layout:
    """For frames with a sync. They are rows of bytes as on the air, polarity corrected and zero-padded."""

    def __init__(self, spec: FrameSpec) -> None:
        self.spec = spec
        self._coding = Coding(spec, spec.frame_bits)
        sync = np.packbits([bit == "1" for bit in spec.sync.ljust(spec.frame_bits, "0")])
        self._clear_sync = int.from_bytes(self._coding.whiten(sync).tobytes()) >> 8 * len(sync) - len(
            spec.sync
        )
        word = BitsInteger(spec.word_bits)
        if spec.bit_order == "lsb":
            word = ExprAdapter(word, self._mirror, self._mirror)
        fields = ["sync" / BitsInteger(len(spec.sync))]
        for number in range(1, spec.words + 1):
            fields.append(f"word{number}" / word)
            if spec.parity != "none":
                fields.append(f"parity{number}" / BitsInteger(1))
        self._bits = Struct(*fields, Padding(-spec.frame_bits % 8))
        self._word_fields = [field.name for field in fields if field.name.startswith("word")]

        starts = accumulate((field.sizeof() for field in fields), initial=0)
        offsets = np.array([at for f, at in zip(fields, starts, strict=False) if f.name.startswith("word")])
        reach_bits = int((offsets % 8).max()) + spec.slot_bits
        self._window = np.dtype(next(f"u{size}" for size in (2, 4, 8) if 8 * size >= reach_bits))
        self._first_bytes = offsets // 8
        self._shifts = (8 * self._window.itemsize - offsets % 8 - spec.slot_bits).astype(self._window)

    @cached_property
    def struct(self) -> Construct:
        """Of a frame given as a byte for each bit, which numpy makes far quicker than construct's Bitwise.

        Compiled, it parses three times as fast; bulk work never needs it.
        """
        return self._bits.compile()

    def _mirror(self, value: int, _context: object) -> int:
        return int(f"{value:0{self.spec.word_bits}b}"[::-1], 2)

    def _parity_bit(self, count: int) -> int:
        return (count.bit_count() + (self.spec.parity == "odd")) % 2

    def build(self, counts: Sequence[int], bad_parity: Container[int] = ()) -> bytes:
        """One frame, with its parity bits (wrong for the words named), its checks and its whitening."""
        values = {"sync": self._clear_sync} | dict(zip(self._word_fields, counts, strict=True))
        if self.spec.parity != "none":
            values |= {
                f"parity{n}": self._parity_bit(count) ^ (n in bad_parity) for n, count in enumerate(counts, 1)
            }
        return self._coding.seal(np.packbits(np.frombuffer(self.struct.build(values), np.uint8)).tobytes())

    def holds(self, frames: Bytes) -> Bools:
        """Which frames pass every check."""
        return self._coding.holds(frames)

    def parse(self, frame: bytes) -> tuple[list[int], list[bool]]:
        """One frame's counts, and which of them failed parity."""
        parsed = self.struct.parse(
            np.unpackbits(self._coding.whiten(np.frombuffer(frame, np.uint8))).tobytes()
        )
        counts = [parsed[name] for name in self._word_fields]
        if self.spec.parity == "none":
            return counts, [False] * len(counts)
        return counts, [
            parsed[f"parity{n}"] != self._parity_bit(count) and n not in self.spec.crc_words
            for n, count in enumerate(counts, 1)
        ]

    def gather(self, frames: Bytes) -> tuple[Words, Bools]:
        """`parse` for many frames at once, a row each. Columns are contiguous, as later stages want."""
        spec, size = self.spec, self._window.itemsize
        columns = np.zeros((spec.frame_bytes + size, len(frames)), np.uint8)
        columns[: spec.frame_bytes] = self._coding.whiten(frames).T
        slots = columns[self._first_bytes].astype(self._window)
        for byte in range(1, size):
            slots <<= 8
            slots |= columns[self._first_bytes + byte]
        slots >>= self._shifts[:, None]
        slots &= (1 << spec.slot_bits) - 1
        failed = np.zeros(slots.shape, np.bool_)
        if spec.parity != "none":
            failed = np.bitwise_count(slots) % 2 != (spec.parity == "odd")
            failed[spec.crc_words.start - 1 :] = False  # the CRC lies over those parity bits
            slots >>= 1
        counts = slots.astype(np.uint32)
        if spec.bit_order == "lsb":
            counts = reverse_bytes(counts.view(np.uint8)).view(np.uint32).byteswap() >> 32 - spec.word_bits
        return counts.T, failed.T
