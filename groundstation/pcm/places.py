"""Each field's raw number, read from the frames' counts, and written into them.

A binary field is a list of bit positions and a construct type. Construct parses a single frame and builds
every frame; the numpy gather for many frames is derived from the same positions.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints, Words
from groundstation.flight.field import PACKET, Field, InBits, InWords
from groundstation.flight.field_types import Unsigned
from groundstation.flight.fields import evaluate, needed_for
from groundstation.flight.formula import finite
from groundstation.flight.frame import FrameSpec
from groundstation.pcm.coding import Coding
from groundstation.pcm.varying import VaryingFrames

_SYNC = -1


class _Bits:
    """Where one binary field lies. Positions count from the first bit of the plain frame."""

    def __init__(self, spec: FrameSpec, place: InBits | InWords) -> None:
        sync_bits, self.type = len(spec.sync), place.type
        if isinstance(place, InBits):
            positions = list(range(place.start, place.start + place.type.bits))
        else:
            starts = [sync_bits + (word - 1) * spec.slot_bits for word in place.words]
            positions = [start + bit for start in starts for bit in range(spec.word_bits)][-place.type.bits :]
        self.positions = np.array(positions)
        self.whole_words: tuple[int, ...] = ()
        """Set if it is just these words, joined. Construct has parsed them already."""
        if isinstance(place, InWords) and place.type == Unsigned(len(place.words) * spec.word_bits):
            self.whole_words = place.words
        self.definition = place.type.definition()
        if place.type.little_endian:
            positions = self.positions.reshape(-1, 8)[::-1].ravel().tolist()

        def run_of(item: tuple[int, int]) -> tuple[int, int]:
            index, position = item
            return max((position - sync_bits) // spec.slot_bits, _SYNC), position - index

        self.runs: list[tuple[int, int, int]] = []
        """Its bits from the highest down: a column of counts or _SYNC, the bits below the run, and its length."""
        for (column, _), items in groupby(enumerate(positions), run_of):
            run = [position for _, position in items]
            self.runs.append((column, sync_bits + (column + 1) * spec.slot_bits - 1 - run[-1], len(run)))
        self.columns = sorted({column for column, _, _ in self.runs} - {_SYNC})


class Places:
    """A raw number is NaN where the frame is too short for it, a parity fails, or its text is no number."""

    def __init__(self, spec: FrameSpec, fields: Iterable[Field]) -> None:
        self._spec = spec
        fields = tuple(fields)
        places = {field.key: field.place for field in fields}
        self._placed = [key for key, place in places.items() if place]
        self._keys: dict[int | None, list[str]] = {None: []}
        """Of the binary fields: by the number of their kind, or None."""
        for field in fields:
            if isinstance(field.place, InBits | InWords):
                self._keys.setdefault(field.packet.number if field.packet else None, []).append(field.key)
        self._choice = needed_for(fields, [PACKET]) if len(self._keys) > 1 else ()
        self._bits = {name: _Bits(spec, p) for name, p in places.items() if isinstance(p, InBits | InWords)}
        self.reach = {name: max(bits.columns, default=0) + 1 for name, bits in self._bits.items()}
        """How many words a frame must have to hold each field."""
        self._words = max(self.reach.values(), default=0)
        self._sync = _plain_sync(spec)
        self._sync_value = int("0" + "".join(map(str, self._sync)), 2)

    def read(self, counts: Words, parity_failed: Bools, size: Ints | None = None) -> dict[str, Floats]:
        """By each field's key. `size` is each frame's number of words, where that varies."""
        if self._spec.framing == "lines":
            assert isinstance(counts, VaryingFrames)
            return {key: counts.raw[key] for key in self._placed}
        counts = np.asarray(counts)
        if counts.shape[1] < self._words:
            counts = np.pad(counts, ((0, 0), (0, self._words - counts.shape[1])))
        raw = self._read(self._keys[None], counts, parity_failed, size)
        if not self._choice:
            return raw
        packet = evaluate(self._choice, raw, len(counts))[PACKET]
        for number, keys in self._keys.items():
            if number is None:
                continue
            raw |= zip(keys, np.full((len(keys), len(counts)), np.nan), strict=True)
            if len(rows := np.flatnonzero(packet == number)):
                own = self._read(
                    keys, counts[rows], parity_failed[rows], None if size is None else size[rows]
                )
                for key in keys:
                    raw[key][rows] = own[key]
        return raw

    def _read(
        self, keys: list[str], counts: Words, parity_failed: Bools, size: Ints | None
    ) -> dict[str, Floats]:
        if len(counts) == 1:
            raw = {
                key: np.array([value]) for key, value in self.parse(counts[0], parity_failed[0], keys).items()
            }
        else:
            raw = self.gather(counts, parity_failed, keys)
        if self._spec.parity != "none" and parity_failed.any():
            for key in keys:
                raw[key][parity_failed[:, self._bits[key].columns].any(axis=1)] = np.nan
        shortest = self._words if size is None else int(size.min(initial=self._words))
        for key in keys if shortest < self._words else ():
            if size is not None and shortest < self.reach[key]:
                raw[key][size < self.reach[key]] = np.nan
        return raw

    def parse(
        self, counts: Words, parity_failed: Bools, keys: Iterable[str] | None = None
    ) -> dict[str, float]:
        """One frame's numbers."""
        words, frame, parsed = counts.tolist(), None, {}
        for name in self._bits if keys is None else keys:
            value, bits = 0, self._bits[name]
            for word in bits.whole_words:
                value = value << self._spec.word_bits | words[word - 1]
            if not bits.whole_words:
                frame = self.frame_bits(counts, parity_failed) if frame is None else frame
                value = bits.definition.parse(frame[bits.positions].tobytes())
            parsed[name] = float(value) if abs(value) < np.inf else np.nan
        return parsed

    def gather(
        self, counts: Words, parity_failed: Bools, keys: Iterable[str] | None = None
    ) -> dict[str, Floats]:
        """`parse` for many frames at once, a row each."""
        raw = {}
        for name in self._bits if keys is None else keys:
            patterns, bits = np.zeros(len(counts), np.uint64), self._bits[name]
            for column, below, length in bits.runs:
                patterns <<= np.uint64(length)
                if column == _SYNC:
                    patterns |= np.uint64(self._sync_value >> below & (1 << length) - 1)
                    continue
                slots = counts[:, column]
                if self._spec.parity != "none":
                    slots = self._with_parity(slots, parity_failed[:, column])
                patterns |= slots if length == self._spec.slot_bits else slots >> below & (1 << length) - 1
            values = bits.type.from_bits(patterns)
            raw[name] = values if bits.type.limits else finite(values)
        return raw

    def write(self, counts: Sequence[int], raw: Mapping[str, float]) -> list[int]:
        """These counts with the raw numbers in their places. Whole numbers are rounded and kept in range."""
        spec = self._spec
        frame = self.frame_bits(np.array(counts, np.uint32), np.zeros(len(counts), bool))
        for name, value in raw.items():
            bits = self._bits[name]
            frame[bits.positions] = list(bits.definition.build(bits.type.nearest(value)))
        words = frame[len(self._sync) :].reshape(len(counts), -1)[:, : spec.word_bits]
        written: list[int] = (words @ (1 << np.arange(spec.word_bits, dtype=np.int64))[::-1]).tolist()
        return written

    def _with_parity(self, counts: Words, failed: Bools) -> Words:
        parity = (np.bitwise_count(counts) + (self._spec.parity == "odd")) % 2 ^ failed
        return np.asarray(counts.astype(np.uint64) << np.uint64(1) | parity)

    def frame_bits(self, counts: Words, parity_failed: Bools) -> Bytes:
        """The plain frame, a byte for each bit, as construct reads bits."""
        slots = counts if self._spec.parity == "none" else self._with_parity(counts, parity_failed)
        bits = np.unpackbits(slots.astype(">u8").view(np.uint8)).reshape(-1, 64)[:, -self._spec.slot_bits :]
        return np.concatenate((self._sync, bits.ravel()))

    def frame_bytes(self, counts: Words, parity_failed: Bools) -> Bytes:
        """Many plain frames, a row of bytes each."""
        if self._spec.slot_bits == self._spec.word_bits == 8 and len(self._sync) % 8 == 0:
            return np.hstack((np.tile(np.packbits(self._sync), (len(counts), 1)), counts.astype(np.uint8)))
        frames = [np.packbits(self.frame_bits(*frame)) for frame in zip(counts, parity_failed, strict=True)]
        return np.array(frames, np.uint8).reshape(len(counts), self._spec.frame_bytes or counts.shape[1])


def _plain_sync(spec: FrameSpec) -> Bytes:
    if not spec.sync:
        return np.empty(0, np.uint8)
    frame_bits = spec.frame_bits or len(spec.sync)
    coding, bits = Coding(spec, frame_bits), [bit == "1" for bit in spec.sync.ljust(frame_bits, "0")]
    return np.unpackbits(coding.reorder(coding.whiten(np.packbits(bits)[None])))[: len(spec.sync)]


def as_rows(frames: Sequence[bytes]) -> tuple[Bytes, Ints]:
    """Frames as rows padded with zeros, and the size of each."""
    size = np.array([len(frame) for frame in frames], np.int64)
    width = int(size.max(initial=0))
    padded = b"".join(frame.ljust(width, b"\0") for frame in frames)
    return np.frombuffer(padded, np.uint8).reshape(len(frames), width), size
