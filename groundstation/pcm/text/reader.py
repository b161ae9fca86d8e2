"""The raw numbers of one kind's fields, from lines in the order they came."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.pcm.text.digits import Block
from groundstation.pcm.text.style import Row, Style, as_text
from groundstation.pcm.text.templates import NoTemplate, Template

FEWEST_IN_BULK = 8
"""Fewer lines of one shape are quicker one by one."""
_MOST_TEMPLATES, _MOST_OF_A_SHAPE = 512, 8


class Batch:
    """Lines, which every kind's reader is given in turn."""

    def __init__(self, lines: Sequence[bytes], *, join_blanks: bool) -> None:
        self.lines, self._join_blanks = lines, join_blanks

    @cached_property
    def block(self) -> Block:
        return Block(self.lines, join_blanks=self._join_blanks)

    @cached_property
    def _shape_numbers(self) -> Ints:
        """For each line, the first that has its shape."""
        first: dict[bytes, int] = {}
        return np.fromiter(map(first.setdefault, self.block.shapes, range(len(self.lines))), np.intp)

    def common_shapes(self, rows: Ints) -> Iterator[tuple[bytes, Ints]]:
        if len(rows) >= FEWEST_IN_BULK:
            numbers = self._shape_numbers[rows]
            for number in (np.bincount(numbers) >= FEWEST_IN_BULK).nonzero()[0].tolist():
                yield self.block.shapes[number], rows[numbers == number]


class Numbers:
    """What a style read in a batch. Each array has a row a line."""

    def __init__(self, style: Style, lines: int) -> None:
        self._style = style
        self.is_row: Bools = np.zeros(lines, bool)
        self.width: Ints = np.zeros(lines, np.int64)
        self.singles: Floats = np.full((lines, len(style.singles)), np.nan)
        self.lists = [np.full(lines, None) for _ in style.lists]
        """An array of items for each line."""

    def put(self, rows: Ints | list[int], row: Row, values: Floats) -> None:
        """`values` has a row for each of `rows`: the singles and then each list's items, as `row` has their cells."""
        self.is_row[rows], self.width[rows] = True, row.width
        start = len(row.cells)
        self.singles[rows] = values[:, :start]
        for lists, count in zip(self.lists, map(len, row.lists), strict=True):
            lists[rows] = np.fromiter(values[:, start : start + count].copy(), object, len(values))
            start += count

    def by_name(self) -> dict[str, NDArray[Any]]:
        names = (each.name for each in self._style.wanted)
        return dict(zip(names, (*self.singles.T, *self.lists), strict=True))


class Reader:
    def __init__(self, style: Style) -> None:
        self.style = style
        self.unread: dict[str, str] = {}
        """For each field that has gone without a value, what first stood in its place."""
        self._templates: dict[tuple[int, bytes], list[Template]] = {}
        self._stride, self._has_had_value = FEWEST_IN_BULK, np.zeros(len(style.singles), bool)

    def read(self, batch: Batch, rows: Ints) -> Numbers:
        """These rows of the batch."""
        numbers = Numbers(self.style, len(batch.lines))
        while len(rows):
            # What is read in bulk beyond a new header is wasted, so the strides start short after one.
            version, stride = self.style.version, rows[: self._stride]
            done = self._read_stride(batch, stride, numbers)
            self._stride = min(4 * self._stride, 1 << 30) if version == self.style.version else FEWEST_IN_BULK
            rows = rows[done:]
        return numbers

    def _read_stride(self, batch: Batch, rows: Ints, numbers: Numbers) -> int:
        """Returns how many were read: all, or up to the one that changed the meaning of the rest."""
        style, version, in_bulk = self.style, self.style.version, [*self._in_bulk(batch, rows)]
        left = np.ones(len(batch.lines), bool)
        for _, these, _ in in_bulk:
            left[these] = False
        for row in rows[left[rows]].tolist():
            text = as_text(batch.lines[row])
            if not (style.may_follow(text) and style.follow(text)) and (cut := style.cut(text)):
                numbers.put([row], cut, np.array([style.parse(cut)]))
            if style.version != version:
                rows = rows[rows <= row]
                break
        for template, these, values in in_bulk:
            if template.row:
                count = these.searchsorted(rows[-1], "right")
                numbers.put(these[:count], template.row, values[:count])
        if style.version == version:
            self._note_unread(batch, rows, numbers)
        return len(rows)

    def _in_bulk(self, batch: Batch, rows: Ints) -> Iterator[tuple[Template, Ints, Floats]]:
        for shape, alike in batch.common_shapes(rows):
            if len(self._templates) > _MOST_TEMPLATES:
                self._templates.clear()
            block, templates = batch.block, self._templates.setdefault((self.style.version, shape), [])
            for index in range(_MOST_OF_A_SHAPE):
                if len(alike) < FEWEST_IN_BULK:
                    break
                if index == len(templates):
                    middle = alike[len(alike) // 2]
                    try:
                        templates.append(
                            Template(self.style, batch.lines[middle], block, block.first_run[middle])
                        )
                    except NoTemplate:
                        break
                if (fits := templates[index].fits(block, block.first_run[alike])).any():
                    these, alike = alike[fits], alike[~fits]
                    values, sure = templates[index].read(block, block.first_run[these])
                    yield (
                        (templates[index], these, values)
                        if sure.all()
                        else (templates[index], these[sure], values[sure])
                    )

    def _note_unread(self, batch: Batch, rows: Ints, numbers: Numbers) -> None:
        blank = np.isnan(numbers.singles[rows])
        has_values = ~blank.all(axis=1)  # or else it is a title, a row of units, or of another kind
        self._has_had_value |= ~blank.all(axis=0)
        for index in np.flatnonzero(blank[has_values].any(axis=0)).tolist():
            name = self.style.singles[index].name
            # Most lines may just lack a label whose value, where they have it, is no number.
            if name not in self.unread or not (self.unread[name] or self._has_had_value[index]):
                lines = (
                    batch.lines[row] for row in rows[blank[:, index] & has_values][:FEWEST_IN_BULK].tolist()
                )
                cuts = (self.style.cut(as_text(line)) for line in lines)
                self.unread[name] = next((cell for cut in cuts if cut and (cell := cut.cells[index])), "")
