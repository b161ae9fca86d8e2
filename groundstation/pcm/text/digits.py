"""Many lines at once: where their runs of digits are, which lines differ only in those, and what numbers they spell."""

from collections.abc import Sequence

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints

_WORD_BYTES = 8
_LONGEST_NUMBER = 24
_EXACT_BELOW = 2.0**53
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
"""Those that a float holds exactly. One product or quotient with them is then rounded as float() rounds."""


class Block:
    """The lines joined, with the place of each run of digits (style.DIGITS)."""

    def __init__(self, lines: Sequence[bytes], *, join_blanks: bool) -> None:
        """With `join_blanks`, the length of a run of blanks is no part of a line's shape."""
        self.text = b"\n".join([b"\t" * _LONGEST_NUMBER, *lines, b""])
        self._bytes = raw = np.frombuffer(self.text, np.uint8)
        self._words = np.ndarray(len(raw) - _WORD_BYTES + 1, "<u8", self.text, strides=(1,))
        in_run = raw - np.uint8(ord("0")) < 10
        in_run[:-1] |= ((raw == ord(".")) | (raw == ord("-")) | (raw == ord("+")))[:-1] & in_run[1:]
        edges = (in_run[1:] != in_run[:-1]).nonzero()[0] + 1
        self.starts, self.ends = edges[::2].copy(), edges[1::2].copy()
        self.first_run = self.starts.searchsorted((raw == ord("\n")).nonzero()[0][:-1])
        """For each line."""
        kept = ~in_run
        if join_blanks and b"  " in self.text:
            kept[1:] &= (raw[1:] != ord(" ")) | (raw[:-1] != ord(" "))
        kept[self.starts] = True
        marked = raw.copy()
        marked[self.starts] = ord("0")
        self.shapes = marked.take(kept.nonzero()[0]).tobytes().split(b"\n")[1:-1]
        """Each line with a 0 for each run."""

    def spellings(self, runs: Ints) -> np.ndarray:
        """A number for each run, equal only for equal runs; 0 for one that is too long."""
        ends = self.ends[runs]
        spare = _WORD_BYTES - (ends - self.starts[runs])
        return np.where(
            spare >= 0, self._words[ends - _WORD_BYTES] >> (8 * spare.clip(0)).astype(np.uint64), 0
        )

    def numbers(self, starts: Ints, ends: Ints, mark: str, powers: Floats | None = None) -> Floats:
        """What these stretches spell, each times ten to its power.

        NaN unless it is plain: a sign, digits and one decimal `mark`, with few enough digits to be exact.
        """
        lengths = np.minimum(ends - starts, _LONGEST_NUMBER + 1).astype(np.uint8)
        whole, decimals, plain = _spelled(
            self._last_bytes(ends, int(lengths.max(initial=1))), lengths, ord(mark)
        )
        first = self._bytes.take(starts)
        plain = plain + ((first == ord("-")) | (first == ord("+"))) == lengths
        plain &= whole < _EXACT_BELOW
        if powers is None:
            values = whole / _POWERS_OF_TEN.take(decimals, mode="clip")
            plain &= decimals < len(_POWERS_OF_TEN)
        else:
            powers = powers - decimals
            plain &= np.abs(powers) < len(_POWERS_OF_TEN)
            factors = _POWERS_OF_TEN.take(np.where(plain, np.abs(powers), 0).astype(np.intp))
            values = np.where(powers < 0, whole / factors, whole * factors)
        values *= 1 - 2 * (first == ord("-")).view(np.int8)
        values[~plain] = np.nan
        return np.asarray(values)

    def _last_bytes(self, ends: Ints, longest: int) -> Bytes:
        """A column for each end, with the bytes before it."""
        words = -(-min(longest, _LONGEST_NUMBER) // _WORD_BYTES)
        planes = np.empty((words, _WORD_BYTES, len(ends)), np.uint8)
        for word, plane in enumerate(planes):
            plane[:] = (
                self._words[ends - _WORD_BYTES * (words - word)].view(np.uint8).reshape(-1, _WORD_BYTES).T
            )
        return planes.reshape(words * _WORD_BYTES, -1)


def _spelled(planes: Bytes, lengths: Bytes, mark: int) -> tuple[Floats, Bytes, Bytes]:
    """Of each column's last bytes: the digits as one whole number, how many follow the mark, and how many bytes
    are digits or the one mark."""
    from_end = np.arange(len(planes), dtype=np.uint8)[::-1, None]
    planes *= (from_end < lengths).view(np.uint8)
    digits = planes - np.uint8(ord("0"))
    is_digit: Bools = digits < 10
    is_mark = (planes == mark).view(np.uint8)
    digits *= is_digit.view(np.uint8)
    understood = is_digit.view(np.uint8).sum(axis=0, dtype=np.uint8) + is_mark.max(axis=0)
    decimals = (is_mark * from_end).max(axis=0)
    # Neighbours are joined in pairs, in the narrowest type that holds them. The mark takes up no decimal place.
    values: np.ndarray = digits
    scales: np.ndarray = np.uint8(10) - np.uint8(9) * is_mark
    for kind in (np.uint8, np.uint16, np.uint32):
        values, scales = values.astype(kind, copy=False), scales.astype(kind, copy=False)
        values, scales = values[::2] * scales[1::2] + values[1::2], scales[::2] * scales[1::2]
    whole = values[0].astype(np.float64)
    for value, scale in zip(values[1:], scales[1:], strict=True):
        whole = whole * scale + value
    return whole, decimals, understood
