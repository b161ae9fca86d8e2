"""The part of a bit stream still needed, with fast sync search and frame extraction at any bit offset."""

from functools import cache

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Ints
from groundstation.flight.frame import FrameSpec

_SLACK = bytes(9)  # lets a 64-bit read start at any bit of the last byte
_FEW_BITS = 1024  # up to here, as a live port gives them, text is searched quicker than numpy starts up
NO_POSITIONS: Ints = np.empty(0, np.int64)


@cache
def _possible_starts(sync: str) -> Bytes:
    """For each pair of bytes, a bit for each offset in the first at which a sync could begin."""
    pairs = np.arange(1 << 16, dtype=np.uint16).byteswap()  # indexed by a little-endian read
    table = np.zeros(1 << 16, np.uint8)
    for offset in range(8):
        seen = min(len(sync), 16 - offset)
        mask = (1 << seen) - 1
        difference = (pairs >> 16 - offset - seen) & mask ^ int(sync[:seen], 2)
        table[(difference == 0) | (difference == mask)] |= 0x80 >> offset
    return table


class BitWindow:
    """Positions are bit numbers in the whole stream."""

    def __init__(self, spec: FrameSpec) -> None:
        self._sync_bits, self._aligned = len(spec.sync), spec.aligned
        self._sync = np.uint64(int(spec.sync, 2))
        self._starts = _possible_starts(spec.sync)
        self._patterns = spec.sync, spec.sync.translate(str.maketrans("01", "10"))
        self._frame_bytes = spec.frame_bytes
        after_sync = 8 * spec.frame_bytes - self._sync_bits
        self._sync_in_place = int(spec.sync, 2) << after_sync
        self._word_mask = (1 << after_sync) - (1 << -spec.frame_bits % 8)
        self._data = _SLACK
        self._first_byte = 0
        self.end = 0

    def extend(self, data: bytes, keep_from: int) -> None:
        """Add bytes, and forget those before bit `keep_from`."""
        drop = max(0, min(keep_from, self.end) // 8 - self._first_byte)
        self._data = b"".join((self._data[drop : -len(_SLACK)], data, _SLACK))
        self._first_byte += drop
        self.end += 8 * len(data)

    def find(self, start: int, stop: int) -> tuple[Ints, Bools]:
        """Every exact sync that begins in [start, stop), and whether it is inverted."""
        positions, inverted = self._find(start, stop)
        if self._aligned:
            allowed = (positions % 8 == 0) & ~inverted
            return positions[allowed], inverted[allowed]
        return positions, inverted

    def _find(self, start: int, stop: int) -> tuple[Ints, Bools]:
        first = start // 8
        if 0 < stop - start <= _FEW_BITS:
            data = self._data[first - self._first_byte : stop // 8 + len(_SLACK) - self._first_byte]
            text = f"{int.from_bytes(data):0{8 * len(data)}b}"
            reach = stop - 8 * first + self._sync_bits - 1
            hits = []
            for is_inverted, pattern in enumerate(self._patterns):
                at = start - 8 * first - 1
                while (at := text.find(pattern, at + 1, reach)) >= 0:
                    hits.append((8 * first + at, is_inverted))
            if hits:
                positions, inverted = np.array(sorted(hits), np.int64).T
                return positions, inverted == 1
        elif stop > start:
            pairs = np.ndarray((stop + 7) // 8 - first, "<u2", self._data, first - self._first_byte, (1,))
            masks = self._starts.take(pairs)
            likely = (masks != 0).nonzero()[0]
            if len(likely):
                bits = np.unpackbits(masks[likely]).view(np.bool_).nonzero()[0]
                positions = (likely[bits >> 3] + first) * 8 + (bits & 7)
                errors, inverted = self.sync_errors(positions)
                exact = (errors == 0) & (positions >= start) & (positions < stop)
                return positions[exact], inverted[exact]
        return NO_POSITIONS, np.empty(0, np.bool_)

    def sync_errors(self, positions: Ints) -> tuple[Bytes, Bools]:
        """Wrong sync bits at each position in the nearer polarity, and whether that is the inverted one."""
        index = (positions >> 3) - self._first_byte
        shift = (positions & 7).astype(np.uint64)
        heads = np.ndarray(len(self._data) - 7, ">u8", self._data, 0, (1,))[index] << shift
        if self._sync_bits > 57:
            heads |= np.frombuffer(self._data, np.uint8)[index + 8] >> (8 - shift)
        errors = np.bitwise_count(heads >> 64 - self._sync_bits ^ self._sync)
        if self._aligned:
            return errors, np.zeros(len(errors), np.bool_)
        flipped = self._sync_bits - errors
        return np.minimum(errors, flipped), flipped < errors

    def cut(self, positions: Ints, inverted: Bools) -> Bytes:
        """The frames at these positions, a row each, upright and with an undamaged sync."""
        width = self._frame_bytes + 1
        if len(positions) == 1:  # a live frame: one integer is quicker than a dozen array operations
            at, shift = divmod(int(positions[0]) - 8 * self._first_byte, 8)
            bits = int.from_bytes(self._data[at : at + width]) >> 8 - shift
            frame = (~bits if inverted[0] else bits) & self._word_mask | self._sync_in_place
            return np.frombuffer(frame.to_bytes(width - 1), np.uint8)[None]
        rows = np.ndarray(max(0, len(self._data) - width + 1), f"V{width}", self._data, 0, (1,))
        raw = rows[(positions >> 3) - self._first_byte].view(np.uint8).reshape(-1, width)
        pairs = raw[:, :-1].astype(np.uint16)
        pairs <<= 8
        pairs |= raw[:, 1:]
        pairs >>= (8 - (positions & 7)).astype(np.uint16)[:, None]
        frames = pairs.astype(np.uint8)
        frames ^= (inverted * np.uint8(0xFF))[:, None]
        frames &= np.frombuffer(self._word_mask.to_bytes(width - 1), np.uint8)
        frames |= np.frombuffer(self._sync_in_place.to_bytes(width - 1), np.uint8)
        return frames
