"""Lines that are cut at a separator, with columns that are numbered, or named by a header.

1. A header is a line that has every name that the flight file wants. Its separator is whichever shows them.
2. A later header replaces it, in any order. One that has only some of the names, or another separator or width, may be
   damaged or a message, so it does not count if the next row fits the old one better. The fields that it lacks have
   no value.
3. Before the first header no row can be read.
"""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from groundstation.flight.column_names import ABSENT, TWICE, find_names, listed
from groundstation.pcm.text.style import (
    ANY_STAMP,
    DIGITS,
    MARKED_STAMP,
    UNIT,
    Row,
    Style,
    Wanted,
    from_prefix,
    with_hemisphere,
    without_stamp,
)

BLANKS = " "
SEPARATORS = (",", ";", "\t", "|", BLANKS)
_SEMICOLONS_AND_DECIMAL_COMMAS = re.compile(
    rf"(?:(?:{DIGITS},{DIGITS}|[^,;]*+);)++(?:{DIGITS},{DIGITS}|[^,;]*+)"
)
_NAME_AND_UNIT = re.compile(r'"[^"]*+"|\S++(?: [(\[][^\s()\[\]]*+[)\]](?!\S))?')
_NUMBER = re.compile(DIGITS)
_CELL_OF_DIGITS = re.compile(rf'(?:\A|[,;|\t])[ "(<\[]*+{DIGITS}')
_NOT_LETTERS = re.compile(r"[\W\d_]+")
_COMMENT_MARK = re.compile(r"\A\s*(#+|//) +")
_BEFORE_A_HEADER = (
    re.compile(r"\A[-+]?[0-9][-+.,;:|\s0-9\0]*+"),  # a row in which the power failed
    re.compile(r"\A[^,;|\t]*(?:[^\t -~]|[.!:])"),  # the noise of a reset, or a message with no line end
)
_SUMMARIES = frozenset(("total", "totals", "sum", "mean", "average"))


def split_cells(text: str, separator: str, *, quotes: bool = True) -> list[str]:
    """With `quotes`, a separator between two of them divides nothing."""
    if text[:1] + text.rstrip()[-1:] in ("()", "[]", "<>") and not {*"()[]<>"} & {*text.rstrip()[1:-1]}:
        text = text.rstrip()[1:-1]  # as CircuitPython prints a tuple or a list, or a sketch marks a packet
    if '"' not in text:
        return text.split() if separator == BLANKS else [cell.strip() for cell in text.split(separator)]
    if quotes and len(separator) == 1:
        text = " ".join(text.split()) if separator == BLANKS else text
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    return [cell.strip().strip('"') for cell in text.split(None if separator == BLANKS else separator)]


def header_splits(text: str, separator: str) -> list[tuple[str, ...]]:
    """The names that a line has, if it is a header. Between blanks there are two ways to tell."""
    text = _COMMENT_MARK.sub("", text)
    if separator != BLANKS:
        return [tuple(split_cells(text, separator))]
    return [
        tuple(name.strip('"') for name in _NAME_AND_UNIT.findall(text)),
        tuple(re.split(r"\s\s+", text.strip())),
    ]


def _has_a_number(text: str) -> bool:
    return bool(_CELL_OF_DIGITS.search(without_stamp(text, ANY_STAMP)))


def _letters(text: str) -> str:
    return _NOT_LETTERS.sub("", unicodedata.normalize("NFKC", text).casefold())


class Numbered(Style):
    def __init__(self, wanted: Sequence[Wanted], prefixes: Sequence[str], separator: str) -> None:
        super().__init__(wanted)
        self._prefixes, self._separator = prefixes, separator
        self.literals, self.has_decimal_commas = (*prefixes, separator), "," not in separator
        self._places = [each.column - 1 if isinstance(each.column, int) else ABSENT for each in self.wanted]
        self._angles = [index for index, each in enumerate(self.singles) if each.type == "ddmm"]

    def cut(self, text: str) -> Row | None:
        # Where the time has columns of its own, the flight file has counted them.
        if (stamp := MARKED_STAMP.match(text)) and len(split_cells(f"{stamp[0]}0", self._separator)) == 1:
            text = text if self._prefixes else text[stamp.end() :]
        if not (line := from_prefix(text, self._prefixes)) or line.isspace():
            return None
        if "," in self._separator and ";" in line and _SEMICOLONS_AND_DECIMAL_COMMAS.fullmatch(line):
            # As a European spreadsheet saves it: cut at its commas, it would give wrong numbers.
            return self._row([line], self._places)
        return self._row(split_cells(line, self._separator, quotes=False), self._places)

    def _row(self, cells: list[str], places: Sequence[int]) -> Row:
        width, singles = len(cells), len(self.singles)
        own = ["" if at < 0 else cells[at] if at < width else None for at in places[:singles]]
        for index in self._angles:
            if (cell := own[index]) and places[index] + 1 < width:
                own[index] = with_hemisphere(cell, cells[places[index] + 1])
        lists = [
            cells[at :: wanted.step][: wanted.items] if at >= 0 else []
            for wanted, at in zip(self.lists, places[singles:], strict=True)
        ]
        return Row(own, lists, width)


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    separator: str
    stamp: re.Pattern[str]
    """What a terminal put before it, and so before each row."""
    places: tuple[int, ...]
    """Of each wanted name."""

    @property
    def found(self) -> int:
        return sum(place != ABSENT for place in self.places)

    @property
    def form(self) -> tuple[str, int]:
        return self.separator, len(self.names)

    @property
    def merit(self) -> tuple[int, int]:
        return self.found, len(self.names)

    @property
    def is_complete(self) -> bool:
        return min(self.places, default=0) >= 0


class Headed(Numbered):
    def __init__(
        self,
        wanted: Sequence[Wanted],
        prefixes: Sequence[str],
        separator: str,
        rivals: Sequence[tuple[str, ...]] = (),
    ) -> None:
        """`rivals` are the names that each other kind of line wants, which may have a header of its own."""
        super().__init__(wanted, prefixes, separator)
        self._names = tuple(each.column for each in self.wanted if isinstance(each.column, str))
        self._separators, self._rivals = [*dict.fromkeys((separator, *SEPARATORS))], rivals
        self._letters = {*map(_letters, self._names)}
        self.header: Header | None = None
        self._doubted: Header | None = None
        """The nearest thing to a header since then, which rule 2 has yet to decide on."""
        self._lacked: list[str] = []
        self._lacking_names: tuple[str, ...] = ()
        """The names that the last incomplete header to be followed lacked, and those that it had."""
        self._follows_rows = False
        self._refused = ""
        """What is wrong with the header above those rows, if they had one."""

    def may_follow(self, text: str) -> bool:
        if (self.header and self._doubted) or not _has_a_number(text):
            return True
        letters = _letters(text)
        return all(name in letters for name in self._letters)

    def follow(self, text: str) -> bool:
        header = self._as_header(text)
        if header and header.is_complete and (not self.header or header.form == self.header.form):
            self._use(header)
        elif header:
            is_a_rivals = any(min(find_names(names, header.names)) >= 0 for names in self._rivals)
            if (header.is_complete or not is_a_rivals) and (
                not self._doubted or header.merit >= self._doubted.merit
            ):
                self._doubted, self.version = header, self.version + 1
        elif self.header and self._doubted and _has_a_number(text):
            fitting = (
                each
                for each in (self._doubted, self.header)
                if len(self._cells(text, each)) == len(each.names)
            )
            if chosen := next(fitting, self._doubted if self._doubted.is_complete else None):
                self._use(chosen)
        return header is not None

    def _use(self, header: Header) -> None:
        self.version += header != self.header or self._doubted is not None
        self.header, self._doubted, self.names_seen = header, None, header.names
        self.has_decimal_commas = "," not in header.separator
        if not header.is_complete:
            self._lacked = [name for name, at in zip(self._names, header.places, strict=True) if at < 0]
            self._lacking_names = header.names
        named = iter(header.places)
        self._places = [
            next(named) if isinstance(each.column, str) else each.column - 1 for each in self.wanted
        ]

    def _as_header(self, text: str) -> Header | None:
        stamp = ANY_STAMP if ANY_STAMP.match(text) else MARKED_STAMP
        best = self._best_header(without_stamp(text, stamp), stamp)
        cut_row, noise = (start.match(text) for start in _BEFORE_A_HEADER)
        if cut_row and stamp is MARKED_STAMP and all(self._letters):
            run_on = self._best_header(text[cut_row.end() :], stamp)
            best = run_on if run_on.is_complete else best
        if noise and not best.is_complete:
            best = max(best, self._best_header(text[noise.end() :], stamp), key=lambda header: header.found)
        if best.is_complete:
            return best
        are_units = all(UNIT.fullmatch(name.strip("()[]")) for name in best.names if name)
        if are_units and self._doubted and self._doubted.form == best.form:
            return None  # the row under the names
        is_near = (best.found and not are_units) or (not self.header and len(best.names) > 1)
        return best if is_near and not _has_a_number(text) else None

    def _best_header(self, text: str, stamp: re.Pattern[str]) -> Header:
        splits = ((each, names) for each in self._separators for names in header_splits(text, each))
        headers = (Header(names, each, stamp, find_names(self._names, names)) for each, names in splits)
        return max(
            headers, key=lambda header: (header.found, header.separator != BLANKS and len(header.names) > 1)
        )

    def _cells(self, text: str, header: Header) -> list[str]:
        if not (line := from_prefix(without_stamp(text, header.stamp), self._prefixes)):
            return []
        cells = split_cells(line, header.separator)
        # A header that was typed by hand may have commas above rows that have tabs.
        is_undivided = len(cells) == 1 < len(header.names) and "," not in self._separator
        return split_cells(line, self._separator) if is_undivided else cells

    def cut(self, text: str) -> Row | None:
        if not self.header and not self._follows_rows:
            found = self._doubted.found if self._doubted else 0
            self._follows_rows = len(_CELL_OF_DIGITS.findall(text)) >= max(2, found or len(self.wanted))
            self._refused = (self.fault() or "") if found and self._follows_rows else ""
        if not self.header or not (cells := self._cells(text, self.header)):
            return None
        if cells[0].lower() in _SUMMARIES:  # a spreadsheet's last row
            return None
        is_wider = len(cells) - (not cells[-1]) > len(self.header.names)
        if self._prefixes and cells[0] in (
            prefix.removesuffix(self.header.separator) for prefix in self._prefixes
        ):
            cells = cells[1:] if is_wider or 0 in self.header.places else cells  # the header does not name it
        # Empty cells at the end, of the header or of the row, shift nothing.
        names, row = self.header.names, self._row(cells, self._places)
        is_as_wide = not any(cells[len(names) :]) and not any(names[len(cells) :])
        return Row(row.cells, row.lists, 0 if is_as_wide else len(cells) - len(names))

    def notes(self, spare_columns: int) -> dict[str, str]:
        """`spare_columns` is how many more than the header the rows usually have."""
        notes = {}
        if self._lacked:
            notes["lacked"] = (
                f"A later header has no single column {listed(self._lacked)}, so the rows under it have no such "
                f"value. Its columns are {listed(self._lacking_names)}."
            )
        if self._refused:
            notes["headless"] = f"The rows under the first header were left out, as {self._refused}."
        elif self._follows_rows:
            notes["headless"] = (
                "The lines before the first header were left out. If they are rows like the others, give the "
                "header's line as header in [frame]."
            )
        if spare_columns and self.header:
            named = len(self.header.names)
            notes["spare"] = (
                f"The rows have {named + spare_columns} columns, but the header names {named}. The names were "
                "taken from the left; check that the values are the right ones."
            )
        return notes

    def fault(self) -> str | None:
        """Why no header has been taken, if a line came near to being one."""
        if self.header or not self._doubted:
            return None
        places = dict(zip(self._names, self._doubted.places, strict=True))
        if absent := [name for name, at in places.items() if at == ABSENT]:
            return (
                f"the header has no column {listed(absent)}; its columns are {listed(self._doubted.names)}. "
                "Correct column in the flight file"
            )
        twice = [name for name, at in places.items() if at == TWICE]
        return (
            f"the header has more than one column {listed(twice)}; its columns are {listed(self._doubted.names)}. "
            "Give that column's number instead, from 1"
        )
