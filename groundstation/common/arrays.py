"""Short names for the array types used throughout, and two helpers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Codes = NDArray[np.int8]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint32]


def merge_repeats(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Each x once, rising, with the mean of its y."""
    distinct, index = np.unique(x, return_inverse=True)
    return distinct, np.bincount(index, y) / np.bincount(index)


def padded(rows: Sequence[Floats]) -> Floats:
    """A table of rows that may differ in length, with NaN after the shorter ones."""
    table = np.full((len(rows), max(map(len, rows), default=0) or 1), np.nan)
    for index, row in enumerate(rows):
        table[index, : len(row)] = row
    return table


def last_digit(numbers: Floats) -> float:
    """The value of the last decimal that any of them needs; NaN if there are none, or that is beyond the sixth."""
    for decimals in range(7 if len(numbers) else 0):
        if np.allclose(numbers, numbers.round(decimals), rtol=1e-12, atol=1e-9):
            return 10.0**-decimals
    return np.nan
