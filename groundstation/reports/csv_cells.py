"""Whole columns as the cells of a CSV file, spelled just as Python spells each value.

Cells are an array of bytes with a row for each row of the file. Each cell ends with its comma, and is padded with
zeros, which `joined` takes out.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Bools, Bytes, Floats, Ints, Words
from groundstation.common.names import spreadsheet_text

_MOST_DECIMALS, _EXACT_DIGITS = 9, 14
_SMALLEST_PLAIN = 1e-4
"""Python writes a smaller number with an exponent."""
_END_OF_ROW = b"\x01"


def text_cell(text: str) -> bytes:
    """Quoted as it needs to be, and safe in a spreadsheet."""
    text = spreadsheet_text(text)
    if "," in text or '"' in text or "\n" in text or "\r" in text:
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()


def text_cells(texts: Sequence[bytes] | np.ndarray) -> Bytes:
    padded = np.array(texts, "S")
    return _with_commas(padded.view(np.uint8).reshape(len(padded), 1, -1))


def time_cells(time_s: Floats) -> Bytes:
    """Two columns: as `iso` writes it, and in milliseconds."""
    time_ms, dated = np.rint(time_s * 1000), ~np.isnan(time_s)
    texts = np.where(dated, time_ms, 0).astype(np.int64).astype("datetime64[ms]").astype("S23")
    in_words = text_cells(np.where(dated, np.strings.add(texts, b"Z"), b""))
    return np.hstack((in_words, number_cells(time_ms[:, None], int)))


def count_cells(counts: Words, known: Bools) -> Bytes:
    """Empty in the rows that are not `known`."""
    return _with_commas(np.moveaxis(np.array(_whole_digits(counts)) * known[:, None], 0, -1))


def number_cells(values: Floats, tidy: Callable[[float], float]) -> Bytes:
    """A cell for each of `values`, as `tidy` gives it; empty for NaN.

    `tidy` is called only for a value that is no short decimal, and for 1.0, to see whether it gives whole numbers.
    """
    sizes = np.abs(values)
    usable = sizes < 10.0**_EXACT_DIGITS
    sizes = np.where(usable, sizes, 0.0)
    largest = int(sizes.max(initial=0))
    is_whole = isinstance(tidy(1.0), int)
    decimals = 0 if is_whole else min(_MOST_DECIMALS, _EXACT_DIGITS - len(str(largest)))
    scaled = np.rint(sizes * 10.0**decimals)
    plain = usable & (scaled / 10.0**decimals == sizes) & ((sizes >= _SMALLEST_PLAIN) | (sizes == 0))
    wholes, fractions = _divided(np.where(plain, scaled, 0).astype(np.int64), 10**decimals)
    planes = [(values < 0) * np.uint8(ord("-")), *_whole_digits(wholes)]
    if not is_whole:
        planes += [np.full(values.shape, ord("."), np.uint8), *_decimal_digits(fractions, decimals)]
    cells = np.moveaxis(np.array(planes) * plain, 0, -1)
    if (odd := ~plain & ~np.isnan(values)).any():
        distinct, which = np.unique(values[odd], return_inverse=True)
        texts = np.array([str(tidy(value)) for value in distinct.tolist()], "S")
        cells = np.pad(cells, ((0, 0), (0, 0), (0, max(texts.itemsize - len(planes), 0))))
        cells[odd, : texts.itemsize] = texts.view(np.uint8).reshape(len(texts), -1)[which]
    return _with_commas(cells)


def joined(cells: Sequence[Bytes]) -> list[bytes]:
    """Each row of the file, up to its last comma."""
    rows = np.hstack((*cells, np.full((len(cells[0]), 1), ord(_END_OF_ROW), np.uint8)))
    return rows.tobytes().translate(None, b"\0").split(_END_OF_ROW)[:-1]


def _divided(numbers: Ints, divisor: int) -> tuple[Ints, Ints]:
    """Several times as fast as divmod, since numpy divides by a constant without dividing."""
    quotients = numbers // divisor
    return quotients, numbers - quotients * divisor


def _whole_digits(numbers: Ints | Words) -> list[Bytes]:
    """An array for each place, from the highest."""
    largest, places = int(numbers.max(initial=0)), []
    left = numbers.astype(np.min_scalar_type(largest))
    for place in range(len(str(largest))):
        is_written = left > 0 if place else True
        left, digits = _divided(left, 10)
        places.append((digits.astype(np.uint8) + np.uint8(ord("0"))) * is_written)
    return places[::-1]


def _decimal_digits(fractions: Ints, decimals: int) -> list[Bytes]:
    """An array for each place, from the highest. Zeros at the end are left out, but for the first place's."""
    left: NDArray[Any] = fractions.astype(np.uint32)
    places, is_written = [], np.zeros(fractions.shape, bool)
    for place in range(max(decimals, 1), 0, -1):
        left, digits = _divided(left, 10)
        is_written |= digits > 0 if place > 1 else True
        if is_written.any():
            places.append((digits.astype(np.uint8) + np.uint8(ord("0"))) * is_written)
    return places[::-1]


def _with_commas(cells: Bytes) -> Bytes:
    """From an array of rows by columns by bytes."""
    rows, columns, width = cells.shape
    ended = np.full((rows, columns, width + 1), ord(","), np.uint8)
    ended[:, :, :width] = cells
    return ended.reshape(rows, columns * (width + 1))
