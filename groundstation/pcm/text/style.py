"""What the ways of writing a line have in common: each cuts it into the cells that a kind's fields read.

A style must cut all lines alike that differ only in their runs of digits (DIGITS), but for those runs which lie in
its `literals` or `names_in`. The bulk path rests on that, and a property test holds the styles to it.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from groundstation.flight.column_names import ABSENT, find_names
from groundstation.flight.field_types import COLUMN_TYPES

DIGITS = r"(?:[-+.]?[0-9])++"
"""A run of digits, with the signs and points before them."""
GARBLED = -(1 << 40)
"""As a width: the line shows by itself that it is two lines run together."""
LACKING = math.inf
"""As a raw number: the row ends before this column."""

UNIT = re.compile(
    r"(?P<prefix>[pnuµμmchkM]?)(?P<base>A|V|W|Pa|bar|m|s|g|Hz|[Oo]hms?|Ω|m/s|m/h)|[°º*]?[CF]|K|°|%|%RH|ft|lux|dBm?|ppm"
    r"|(?i:deg(rees?)?|degC|secs?|seconds|volts?|amps?|meters?|metres?|feet|mph|knots?)"
)
"""A word that is probably a unit."""

_TIME = rf"(?:{DIGITS}(?:/{DIGITS})*+[ T])?{DIGITS}:{DIGITS}:{DIGITS}"
MARKED_STAMP = re.compile(rf"\s*+(?:\[(?:\w{{3}} \w{{3}} +)?{_TIME}[^\[\]]{{0,12}}\]|{_TIME} +-?>)\s*+")
"""A terminal's time in brackets or before an arrow, as Tera Term, minicom, Arduino and PlatformIO write it."""
ANY_STAMP = re.compile(rf"{MARKED_STAMP.pattern}|\s*+{_TIME}(?:Z|,{DIGITS}(?= -))?(?::|\s+-)?\s++")
"""A bare time may also be the payload's own first column."""

_COLOURS = re.compile(r"\x1b\[[-+.0-9;?]*+[A-Za-z]")
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_THOUSANDS = {
    mark: re.compile(rf"(?<![0-9.,])[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+(?![0-9])") for mark in ".,"
}
_BETWEEN_ITEMS = re.compile(r"\s*[,;|]\s*|\s+")
_HEMISPHERES = frozenset("NSEWnsew")


class Wanted(NamedTuple):
    """What one field reads."""

    name: str
    column: int | str
    type: str = "number"
    unit: str = ""
    items: int | None = None
    """The most that it can have, if it is a list."""
    step: int = 1

    def parse(self, cell: str | None) -> float:
        if cell is None:
            return LACKING
        return COLUMN_TYPES[self.type].parse(self.without_unit(cell) if self.unit else cell)

    def without_unit(self, cell: str) -> str:
        for spelling in _spellings(self.unit):
            if cell.endswith(spelling):
                return cell.removesuffix(spelling).rstrip()
        return cell


class Row(NamedTuple):
    cells: list[str | None]
    """One for each of the style's `singles`. None if the line should have it, and is too short."""
    lists: list[list[str]]
    """One for each of its `lists`."""
    width: int = 0
    """A measure that whole lines of one kind share, such as their number of columns."""


class Style(ABC):
    has_decimal_commas = False
    """A comma between digits, in a cell that is read, is a decimal mark."""
    literals: Sequence[str] = ()
    """Text that the style looks for in a line."""
    version = 0
    """Steps when a line, such as a header, changes the meaning of those after it."""

    def __init__(self, wanted: Sequence[Wanted]) -> None:
        self.singles = [each for each in wanted if each.items is None]
        self.lists = [each for each in wanted if each.items is not None]
        self.wanted = [*self.singles, *self.lists]
        self.names_seen: Sequence[str] = ()
        """Those of the fullest line so far, to show beside a name that is not there."""

    @abstractmethod
    def cut(self, text: str) -> Row | None:
        """None if the line is not of this kind."""

    def may_follow(self, text: str) -> bool:
        """Whether this line, or one like it with other digits, can say what later lines mean."""
        return False

    def follow(self, text: str) -> bool:
        """Take note of a line of which `may_follow` is true. True if it is a header, and so no row."""
        return False

    def names_in(self, text: str) -> Iterable[tuple[int, int]]:
        """Where the line has names, whose digits are no values."""
        return ()

    def absent_names(self) -> list[str]:
        """Those that are wanted, but not among `names_seen`."""
        names = tuple(each.column for each in self.wanted if isinstance(each.column, str))
        places = find_names(names, tuple(self.names_seen))
        return [name for name, at in zip(names, places, strict=True) if at == ABSENT and self.names_seen]

    def parse(self, row: Row) -> list[float]:
        """The singles, and then each list's items."""
        cells, wanted = row.cells, self.singles
        for each, items in zip(self.lists, row.lists, strict=True):
            cells, wanted = [*cells, *items], [*wanted, *[each] * len(items)]
        if "," in "".join(filter(None, cells)):
            cells = _with_decimal_points(cells, self.has_decimal_commas)
        return [*map(Wanted.parse, wanted, cells)]

    def _named_row(self, cells: Sequence[str], width: int = 0) -> Row:
        """From one cell for each of `wanted`, of which a list's has all its items."""
        lists = [
            _BETWEEN_ITEMS.split(cell.strip("[]() "))[:: wanted.step][: wanted.items] if cell else []
            for wanted, cell in zip(self.lists, cells[len(self.singles) :], strict=True)
        ]
        return Row([*cells[: len(self.singles)]], lists, width)


def as_text(line: bytes) -> str:
    try:
        text = line.decode()
    except UnicodeDecodeError:  # a degree or micro sign from Windows, or noise
        text = line.decode("cp1252", errors="replace")
    return _COLOURS.sub("", text) if "\x1b" in text else text


def without_stamp(text: str, stamp: re.Pattern[str]) -> str:
    return text[match.end() :] if (match := stamp.match(text)) else text


def has_prefix(text: str, prefixes: Sequence[str]) -> bool:
    """Trackers send any number of $ signs, to give the receiver time to settle."""
    signs = len(text) - len(text.lstrip("$"))
    for prefix in prefixes:
        own_signs = len(prefix) - len(prefix.lstrip("$"))
        if text.startswith(prefix, max(signs - own_signs, 0) if own_signs else 0):
            return True
    return not prefixes


def from_prefix(text: str, prefixes: Sequence[str]) -> str | None:
    """The line from its prefix on, which may follow a terminal's time. None if it has none of them."""
    if has_prefix(text, prefixes):
        return text
    text = without_stamp(text, ANY_STAMP)
    return text if has_prefix(text, prefixes) else None


def with_hemisphere(cell: str, following: str) -> str:
    """NMEA gives it a column of its own."""
    return cell + following if cell[-1:].isdigit() and following in _HEMISPHERES else cell


@cache
def _spellings(unit: str) -> tuple[str, ...]:
    """A microcontroller writes the degree and micro signs as it can."""
    if re.fullmatch(r"(°|deg ?)?[CF]", unit):
        return tuple(sign + unit[-1] for sign in ("°", "º", "*", "deg ", "deg", ""))
    if re.fullmatch(r"[uµμ]\w+", unit):
        return tuple(sign + unit[1:] for sign in "uµμ")
    return (unit,)


def _with_decimal_points(cells: Sequence[str | None], has_decimal_commas: bool) -> list[str | None]:
    """A number that could be read in two ways keeps a comma, and so has no value."""
    tidy = [cell and _with_decimal_point(cell, has_decimal_commas) for cell in cells]
    if not any(
        cell and "," in cell and cell.replace(",", ".") == new for cell, new in zip(cells, tidy, strict=True)
    ):
        return tidy
    # Beside decimal commas, 1.234 may be over a thousand, and 1.234.567 is.
    for index, cell in enumerate(cells):
        if cell and _THOUSANDS["."].fullmatch(cell.lstrip("-+")):
            tidy[index] = cell.replace(".", "") if cell.count(".") > 1 else f"{cell},"
    return tidy


def _with_decimal_point(cell: str, has_decimal_commas: bool) -> str:
    if "," not in cell:
        return cell
    if "." in cell or cell.count(",") > 1:
        mark = "." if cell.rfind(",") > cell.rfind(".") >= 0 else ","
        cell = _THOUSANDS[mark].sub(lambda match: match[0].replace(mark, ""), cell, count=1)
        return _DECIMAL_COMMA.sub(".", cell) if mark == "." else cell
    return _DECIMAL_COMMA.sub(".", cell) if has_decimal_commas or not _THOUSANDS[","].search(cell) else cell
