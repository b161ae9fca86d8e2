"""Lines that have run together, or lost their start, on a link with no check to show it.

1. Whole lines of one kind have one width: for a table, its number of columns. A line of another width is odd.
2. An odd line counts if it only has more or fewer columns at its end: its other cells have the usual form, and its
   end does not look like a usual line's end, as that of two lines run together does.
3. Any other odd line waits. If the next two have its width, that is the new usual one and all three count.
   Otherwise it is left out.
4. Where no prefix, header or pattern's text shows a line's start, the first lines wait until two have one width.
   The very first is also left out if its first number is short of just those digits that would put it in step with
   the next two.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Ints
from groundstation.pcm.text.style import GARBLED

VOUCHED = GARBLED - 1
"""As a width: the flight file accounts for every column, or a check has held."""
_NEW_USUAL_LINES, _MOST_OPENING_LINES = 3, 8
_BETWEEN_CELLS = re.compile(rb" *[,;|\t] *| +")
_NUMBER = re.compile(rb"[-+]?[0-9]+(\.[0-9]*)?")
_WORD, _EMPTY = -1, -2
_LAST_BYTES = 16


class _Line(NamedTuple):
    row: int
    text: bytes
    kind: int
    width: int


@dataclass
class _Habit:
    """Of one kind of line."""

    width: int | None = None
    line: bytes = b""
    odd_width: int | None = None
    odd_lines: int = 0


class Splices:
    def __init__(self, named_kinds: Sequence[bool], *, shows_start: bool) -> None:
        """A kind whose columns are named has the width 0 when it is as its header or pattern says."""
        self._named, self._shows_start = named_kinds, shows_start
        self._habits = defaultdict(
            _Habit, {kind: _Habit(0) for kind, named in enumerate(named_kinds) if named}
        )
        self._waiting: list[_Line] = []
        self._kept: Bools = np.zeros(0, bool)
        self._is_opening = not shows_start

    def usual_width(self, kind: int) -> int | None:
        return self._habits[kind].width

    def sift(
        self, lines: Sequence[bytes], kinds: Ints, widths: Ints, *, at_break: bool
    ) -> tuple[Bools, list[int]]:
        """Which lines count, and which must wait. Those come first in the next call."""
        self._kept = np.zeros(len(lines), bool)
        self._waiting = [line._replace(row=row) for row, line in enumerate(self._waiting)]
        first = len(self._waiting)
        changes = first + 1 + ((kinds[1:] != kinds[:-1]) | (widths[1:] != widths[:-1]))[first:].nonzero()[0]
        for start, stop in pairwise([first, *changes.tolist(), len(lines)] if first < len(lines) else ()):
            kind, width = int(kinds[start]), int(widths[start])
            for row in range(start, stop):
                if not self._is_opening and self._is_usual(kind, width):
                    self._judge(_Line(stop - 1, lines[stop - 1], kind, width))
                    self._kept[row:stop] = True
                    break
                (self._open if self._is_opening else self._judge)(_Line(row, lines[row], kind, width))
        if at_break:
            if self._waiting and (self._is_opening or not self._habits[self._waiting[-1].kind].line):
                self._end_opening()
            self._waiting, self._is_opening = [], not self._shows_start
        return self._kept, [line.row for line in self._waiting]

    def _is_usual(self, kind: int, width: int) -> bool:
        return width in (VOUCHED, self._habits[kind].width) or (width == 0 and self._named[kind])

    def _judge(self, line: _Line) -> None:
        habit = self._habits[line.kind]
        if line.width == GARBLED:
            return
        habit.odd_lines = habit.odd_lines + 1 if line.width == habit.odd_width else 1
        habit.odd_width = line.width
        alike = [each for each in self._waiting if (each.kind, each.width) == (line.kind, line.width)]
        if line.width == VOUCHED:
            alike = []
        elif (
            self._is_usual(line.kind, line.width)
            or habit.width is None
            or habit.odd_lines >= _NEW_USUAL_LINES
        ):
            habit.width, habit.line = line.width, line.text
        elif _only_the_end_differs(line.text, habit.line):
            alike = []
        else:
            self._waiting = [*alike, line]
            return
        self._kept[[each.row for each in (*alike, line)]], self._waiting = True, []

    def _open(self, line: _Line) -> None:
        habit, self._waiting = self._habits[line.kind], [*self._waiting, line]
        first, widths = self._waiting[0], [(each.kind, each.width) for each in self._waiting]
        if len(widths) == 1:
            is_usual = bool(habit.line) and line.width == habit.width
            is_settled = is_usual and not _starts_shorter(line.text, habit.line)
        elif len(widths) == 2 and widths[0] == widths[1]:
            is_settled = not _starts_shorter(first.text, line.text)
        else:
            is_settled = len(set(widths)) < len(widths) or len(widths) == _MOST_OPENING_LINES
        if is_settled or line.width == VOUCHED:
            self._end_opening()

    def _end_opening(self) -> None:
        """The last line that waits sets the standard, unless lines before a break have."""
        lines, self._waiting, self._is_opening = self._waiting, [], False
        habit, last = self._habits[lines[-1].kind], lines[-1]
        is_repeated = [each.width for each in lines].count(last.width) > 1
        if last.width != VOUCHED and not self._named[last.kind] and (is_repeated or not habit.line):
            habit.width, habit.line = last.width, last.text
        is_cut = len(lines) > 2 and _lost_first_digits(*(each.text for each in lines[:3]))
        for line in lines[is_cut:]:
            self._judge(line)


def _cells(line: bytes) -> list[bytes]:
    return _BETWEEN_CELLS.split(line.strip())


def _forms(line: bytes) -> list[int]:
    """For each cell: how many decimals it has, or that it is a word or empty."""
    numbers = ((_NUMBER.fullmatch(cell), cell) for cell in _cells(line))
    return [len(number[1] or b"") if number else _WORD if cell else _EMPTY for number, cell in numbers]


def _only_the_end_differs(line: bytes, usual_line: bytes) -> bool:
    if _forms(line[-_LAST_BYTES:])[-1] == _forms(usual_line[-_LAST_BYTES:])[-1] > 0:
        return False  # as for most, so that the rest need not be looked at
    own, usual = _forms(line), _forms(usual_line)
    if len(own) > len(usual) and own[-1] < 0 <= usual[-1]:  # no line ends so, and the decimals need not tell
        own, usual = ([min(form, 0) for form in forms] for forms in (own, usual))
    extra = own[len(usual) :] + usual[len(own) :]
    is_other_end = own[-1] != usual[-1] or max(extra, default=0) < 0
    return is_other_end and all(a == b for a, b in zip(own, usual, strict=False))


def _starts_shorter(line: bytes, other: bytes) -> bool:
    return len(_cells(line)[0]) < len(_cells(other)[0])


def _lost_first_digits(*lines: bytes) -> bool:
    first, second, third = (_cells(line)[0] for line in lines)
    restored = second[: max(len(second) - len(first), 0)] + first
    as_it_is, mended, then, last = (_in_order(cell) for cell in (first, restored, second, third))
    misfit, mended_misfit = (abs(2 * then - last - value) for value in (as_it_is, mended))
    return mended_misfit <= max(abs(last - then) / 2, abs(then) / 100) and misfit > 10 * mended_misfit


def _in_order(cell: bytes) -> float:
    """A number that grows with the cell's value, be that a count, a reading or a time."""
    try:
        return float(cell.replace(b":", b""))
    except ValueError:
        return math.nan
