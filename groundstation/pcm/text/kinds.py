"""Each kind of line that a flight file describes: the style that reads it, and which lines are its own."""

from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import parse_time
from groundstation.flight.column_names import listed, quoted
from groundstation.flight.field import MAX_LIST_ITEMS, PACKET, Field, InColumn, LineFits, Packet
from groundstation.flight.fields import evaluate, is_present
from groundstation.flight.formula import Formula, Values
from groundstation.flight.model import Flight
from groundstation.flight.patterns import Pattern
from groundstation.pcm.text.columns import Headed, Numbered
from groundstation.pcm.text.named import Json, Labelled, Patterned
from groundstation.pcm.text.reader import Batch, Reader
from groundstation.pcm.text.splices import VOUCHED
from groundstation.pcm.text.style import LACKING, Style, Wanted


class Claim(NamedTuple):
    """What one kind makes of a batch. Each array has a row a line."""

    raw: dict[str, Floats]
    is_row: Bools
    """It has the prefix or the form."""
    is_of_kind: Bools
    is_short: Bools
    is_ours: Bools
    """Of the kind, long enough, accepted, and with a number in some field."""
    width: Ints


def _wanted_by(flight: Flight, packet: Packet | None) -> list[Wanted]:
    """What is read from a line of this kind."""
    return [
        Wanted(
            field.key,
            field.place.name or field.place.column,
            field.place.type,
            field.unit,
            MAX_LIST_ITEMS if isinstance(field.count, Formula) else field.count,
            field.step or 1,
        )
        for field in _fields_of(flight, packet)
        if isinstance(field.place, InColumn)
    ]


def _fields_of(flight: Flight, packet: Packet | None) -> list[Field]:
    return [field for field in (*flight.fields, *flight.fields.lists) if field.packet in (None, packet)]


def _prefixes_of(flight: Flight, packet: Packet | None) -> tuple[str, ...]:
    return tuple(filter(None, packet.prefixes if packet and packet.prefixes else flight.frame.prefixes))


def pattern_of(flight: Flight, packet: Packet | None) -> Pattern | None:
    text = packet.pattern if packet and packet.pattern else flight.frame.pattern
    return Pattern(text) if text else None


def style_of(flight: Flight, packet: Packet | None) -> Style:
    spec, wanted, prefixes = flight.frame, _wanted_by(flight, packet), _prefixes_of(flight, packet)
    others = [each for each in flight.packets if each is not packet]
    if pattern := pattern_of(flight, packet):
        return Patterned(
            wanted, prefixes, pattern, [Pattern(each.pattern) for each in others if each.pattern]
        )
    if spec.columns == "labels":
        return Labelled(wanted, prefixes, spec.separator)
    if spec.columns == "json":
        return Json(wanted, prefixes)
    if spec.columns == "header":
        names = (
            tuple(w.column for w in _wanted_by(flight, each) if isinstance(w.column, str)) for each in others
        )
        style = Headed(wanted, prefixes, spec.separator, [*filter(None, names)])
        if spec.header:
            style.follow(spec.header)
        return style
    return Numbered(wanted, prefixes, spec.separator)


class Kind:
    def __init__(self, flight: Flight, packet: Packet | None) -> None:
        self.packet, self.style, self._fields = packet, style_of(flight, packet), flight.fields
        self.reader, self.prefixes = Reader(self.style), _prefixes_of(flight, packet)
        self.is_numbered = type(self.style) is Numbered
        placed = [field for field in _fields_of(flight, packet) if isinstance(field.place, InColumn)]
        self._optional = [field for field in placed if field.when or isinstance(field.count, Formula)]
        optional_keys = {field.key for field in self._optional}
        self._required = [
            index for index, each in enumerate(self.style.singles) if each.name not in optional_keys
        ]
        self._lists = [field for field in placed if isinstance(field.count, int) and not field.when]
        self._least = max(
            (_reach(field, field.count or 1) for field in placed if field not in self._optional), default=0
        )
        needs = [name for field in self._optional for name in (field.name, *field.inputs)]
        self._deciding = flight.fields.needed_for(
            [*needs, *(self._fields.accept.names if self._fields.accept else ())]
        )

    def claim(self, batch: Batch, rows: Ints) -> Claim:
        numbers, count = self.reader.read(batch, rows), len(batch.lines)
        lacking = numbers.singles == LACKING
        short = np.asarray(lacking[:, self._required].any(axis=1))
        has_number = np.asarray(np.isfinite(numbers.singles).any(axis=1))
        lacks = dict(zip((each.name for each in self.style.singles), lacking.T, strict=True))
        numbers.singles[lacking] = np.nan
        raw = numbers.by_name()
        for row in (numbers.is_row & ~has_number).nonzero()[0].tolist() if numbers.lists else ():
            has_number[row] = any(np.isfinite(lists[row]).any() for lists in numbers.lists)
        for field in self._lists if isinstance(self.style, Numbered) else ():
            short[numbers.is_row] |= np.fromiter(map(len, raw[field.key][numbers.is_row]), int) < field.count
        is_of_kind, accepted, width = numbers.is_row, numbers.is_row, numbers.width
        if self._deciding:
            raw |= self._stand_ins(raw, numbers.is_row)
            values = evaluate(self._deciding, raw, count)
            is_of_kind = is_of_kind & (values[PACKET] == self.packet.number if self.packet else True)
            accepted = is_of_kind & self._fields.accepts(values, count)
            for field in self._optional:
                if field.count is None:
                    short |= is_present(field, raw[field.key], values) & lacks[field.key]
            width = self._allowing_for_options(width, raw, values)
        has_number |= not self.style.wanted
        return Claim(
            raw, numbers.is_row, is_of_kind, short & is_of_kind, accepted & ~short & has_number, width
        )

    def unread(self) -> dict[str, str]:
        """For a message: by a field's key, what stood in its place when it first had no value."""
        cells, style = self.reader.unread, self.style
        return {
            each.name: _in_words(each, cells[each.name], style)
            for each in style.singles
            if each.name in cells
        }

    def _stand_ins(self, raw: Values, is_row: Bools) -> dict[str, Floats]:
        """The raw numbers that tell the kinds apart, and none for the other kinds' fields."""
        nothing = np.full(len(is_row), np.nan)
        return {
            field.key: (is_row & (field.place.packet is self.packet)).astype(float)
            if isinstance(field.place, LineFits)
            else nothing
            for field in self._deciding
            if field.place and field.key not in raw
        }

    def _allowing_for_options(self, width: Ints, raw: Values, values: Values) -> Ints:
        """A line may be longer by just the columns that its `when` and `count` call for."""
        if not isinstance(self.style, Numbered):
            return width
        needed, in_lists = np.full(len(width), self._least), np.zeros(len(width), np.int64)
        for field in self._optional:
            own = raw[field.key] if field.count is None else np.zeros(len(width))
            items: Ints | int = field.count if isinstance(field.count, int) else 1
            if isinstance(field.count, Formula):
                items = (
                    np.nan_to_num(field.count(values, len(width))).clip(0, MAX_LIST_ITEMS).astype(np.int64)
                )
                in_lists = np.maximum(in_lists, items * (field.step or 1))
            needed = np.maximum(needed, np.where(is_present(field, own, values), _reach(field, items), 0))
        return np.where(
            self.is_numbered & (width == needed) & (needed > self._least), VOUCHED, width - in_lists
        )


def _in_words(wanted: Wanted, cell: str, style: Style) -> str:
    if cell == Json.LIST:
        return "a JSON list, for which the field needs count"
    if wanted.type == "iso" and cell:
        try:
            parse_time(cell)
        except (GroundstationError, OverflowError, ValueError) as error:
            return f"a time that cannot be read: {error}"
    if cell:
        return quoted(cell)
    if wanted.column in style.absent_names():
        return f"no {quoted(str(wanted.column))}; the names there are {listed(style.names_seen)}"
    return "an empty cell"


def _reach(field: Field, items: Ints | int | Formula) -> Ints | int:
    """The number of its last column."""
    assert isinstance(field.place, InColumn) and not isinstance(items, Formula)
    return field.place.column + (items - 1) * (field.step or 1)
