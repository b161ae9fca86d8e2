"""The bulk path: what a style does to one line, done at once to all the lines of its shape.

Lines have one shape if they differ only in their runs of digits. The style is given one of them with a numbered
mark in the place of each run, and the cells that it cuts show which runs make up which value. So the rules of a
style are written once, and a line that no template fits is simply cut by itself.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.pcm.text.digits import Block
from groundstation.pcm.text.style import DIGITS, Row, Style, Wanted, as_text

_RUN = re.compile(DIGITS.encode())
# The sign keeps a mark apart from a point or sign before it.
_MARK_START = "+73519004"
_MARK = re.compile(rf"\{_MARK_START}([0-9]{{4}})")
_PLAIN = re.compile(rf"{_MARK.pattern}(?:,{_MARK.pattern})?(?:[eE]{_MARK.pattern})?")
_UNSURE = re.compile(r"[-+.0-9\s]+")


class _Stretch(NamedTuple):
    """A cell that is not a plain number, such as a time: some runs of digits, and the text around them."""

    cell: int
    wanted: Wanted
    before: str
    first: int
    last: int
    after: str


class NoTemplate(Exception):
    """These lines need the style itself."""


class Template:
    def __init__(self, style: Style, line: bytes, block: Block, first_run: int) -> None:
        """From `line`, whose runs in the block begin at `first_run`."""
        if style.may_follow(as_text(line)):
            raise NoTemplate
        self._fixed = np.array(sorted(_fixed_runs(style, _marked(line, set()))), np.intp)
        self._spellings = block.spellings(first_run + self._fixed)
        if not self._spellings.all():
            raise NoTemplate
        marked = _marked(line, set(self._fixed.tolist()))
        self.row = style.cut(marked)
        """None for lines that are not of the style's kind."""
        cells = [*_cells(style, self.row)] if self.row else []
        self._constants = np.full(len(cells), np.nan)
        self._stretches: list[_Stretch] = []
        plain = []
        for index, (wanted, cell) in enumerate(cells):
            if wanted.type == "number" and (match := _PLAIN.fullmatch(wanted.without_unit(cell or ""))):
                plain.append([index, int(match[1]), int(match[2] or match[1]), int(match[3] or -1)])
            elif cell and (marks := [*_MARK.finditer(cell)]):
                before, after = cell[: marks[0].start()], cell[marks[-1].end() :]
                if cell[len(before) : len(cell) - len(after)] not in marked:
                    raise NoTemplate
                self._stretches.append(
                    _Stretch(index, wanted, before, int(marks[0][1]), int(marks[-1][1]), after)
                )
            else:
                self._constants[index] = wanted.parse(cell)
        self._plain, self._first, self._last, self._power = np.array(plain, np.intp).reshape(-1, 4).T
        commas = {index for index, (_, cell) in enumerate(cells) if "," in (cell or "")}
        self._mark = "," if commas else "."
        # What a comma means depends on the digits around it, and on the other cells.
        others = (cell or "" for index, (_, cell) in enumerate(cells) if index not in self._plain)
        if commas and not (style.has_decimal_commas and not any(re.search(r"[.,]", cell) for cell in others)):
            raise NoTemplate
        if commas and any(stretch.wanted.type == "number" for stretch in self._stretches):
            raise NoTemplate

    def fits(self, block: Block, first_runs: Ints) -> Bools:
        """Which of these lines of its shape have the same digits in their names."""
        return np.asarray((block.spellings(first_runs[:, None] + self._fixed) == self._spellings).all(axis=1))

    def read(self, block: Block, first_runs: Ints) -> tuple[Floats, Bools]:
        """A row a line and a column a cell; and the lines for which that is sure."""
        values = np.empty((len(first_runs), len(self._constants)))
        numbers = self._numbers(block, first_runs[:, None]).reshape(len(first_runs), len(self._plain))
        if numbers.shape == values.shape:
            values = numbers
        else:
            values[:], values[:, self._plain] = self._constants, numbers
        for cell, wanted, before, first, last, after in self._stretches:
            spans = zip(
                block.starts[first_runs + first].tolist(), block.ends[first_runs + last].tolist(), strict=True
            )
            values[:, cell] = [
                wanted.parse(before + as_text(block.text[start:end]) + after) for start, end in spans
            ]
        return values, ~np.isnan(numbers.sum(axis=1))

    def _numbers(self, block: Block, first_runs: Ints) -> Floats:
        starts = block.starts.take(first_runs + self._first).ravel()
        ends = block.ends.take(first_runs + self._last).ravel()
        powers = None
        if (has_power := self._power >= 0).any():
            runs = (first_runs + self._power[has_power]).ravel()
            powers = np.zeros((len(first_runs), len(has_power)))
            # With no mark allowed, a power must be whole.
            stated = block.numbers(block.starts[runs], block.ends[runs], mark="e")
            powers[:, has_power] = stated.reshape(len(first_runs), -1)
        values = block.numbers(starts, ends, self._mark, None if powers is None else powers.ravel())
        if self._mark == ".":
            _add_long_numbers(
                block, values, starts, ends if powers is None else self._power_ends(block, first_runs)
            )
        return values

    def _power_ends(self, block: Block, first_runs: Ints) -> Ints:
        return np.ravel(block.ends.take(first_runs + np.maximum(self._last, self._power)))


def _add_long_numbers(block: Block, values: Floats, starts: Ints, ends: Ints) -> None:
    """Python prints up to seventeen digits, which only float() rounds rightly."""
    left = np.isnan(values).nonzero()[0]
    numbers = []
    for start, end in zip(starts[left].tolist(), ends[left].tolist(), strict=True):
        try:
            numbers.append(float(block.text[start:end]))
        except ValueError:
            numbers.append(np.nan)
    values[left] = np.where(np.isinf(numbers), np.nan, numbers)


def _cells(style: Style, row: Row) -> Iterator[tuple[Wanted, str | None]]:
    yield from zip(style.singles, row.cells, strict=True)
    for wanted, items in zip(style.lists, row.lists, strict=True):
        yield from ((wanted, item) for item in items)


def _marked(line: bytes, fixed: set[int]) -> str:
    numbers = iter(range(len(line)))

    def mark(run: re.Match[bytes]) -> bytes:
        number = next(numbers)
        return run[0] if number in fixed else f"{_MARK_START}{number:04}".encode()

    return as_text(_RUN.sub(mark, line))


def _fixed_runs(style: Style, marked: str) -> set[int]:
    """The runs on which it may depend how the line is cut: those in a name, or that may be in a literal."""
    fixed = {int(mark[1]) for span in style.names_in(marked) for mark in _MARK.finditer(marked, *span)}
    contexts = _contexts(style.literals)
    for mark in _MARK.finditer(marked) if contexts else ():
        before, after = _bare(marked[: mark.start()]), _bare(marked[mark.end() :])
        if any(before.endswith(left) and after.startswith(right) for left, right in contexts):
            fixed.add(int(mark[1]))
    return fixed


def _contexts(literals: Sequence[str]) -> set[tuple[str, str]]:
    """The text on either side of each digit, sign or point in the literals."""
    return {
        (_bare(literal[: run.start()]), _bare(literal[run.end() :]))
        for literal in literals
        for run in re.finditer(r"[-+.0-9]+", literal)
    }


def _bare(text: str) -> str:
    """Without what may differ between a literal and a line that holds it."""
    return _UNSURE.sub("", text.lower())
