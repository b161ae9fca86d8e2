"""Frames of any framing and kind, written from their fields' raw numbers."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from groundstation.common.errors import GroundstationError
from groundstation.flight.column_names import name_key
from groundstation.flight.field import Field, InBits, InColumn, InWords, Packet
from groundstation.flight.field_types import COLUMN_TYPES
from groundstation.flight.frame import MAX_PACKET_BYTES
from groundstation.flight.model import Flight
from groundstation.flight.patterns import Pattern
from groundstation.flight.resolve import item_bits
from groundstation.pcm.builder import FrameBuilder
from groundstation.pcm.by_length import length_field
from groundstation.pcm.places import Places
from groundstation.pcm.text.sentences import check_texts

RawNumbers = Mapping[str, float | Sequence[float]]
"""By each field's key, before its scale or formula. A subcommutated field is there only in its turn."""


def frame_writer(flight: Flight) -> "BinaryWriter | LineWriter":
    return LineWriter(flight) if flight.frame.framing == "lines" else BinaryWriter(flight)


def _placed(flight: Flight, packet: Packet | None) -> list[Field]:
    return [f for f in (*flight.fields, *flight.fields.lists) if f.place and f.packet in (None, packet)]


class BinaryWriter:
    def __init__(self, flight: Flight) -> None:
        self._flight, self._spec, self._builder = flight, flight.frame, FrameBuilder(flight)
        self._layout = cache(self._lay_out)
        self._lists = {field.key: field for field in flight.fields.lists}
        self.words = self._spec.words or max(1, flight.last_channel)
        """How many counts the converter fills."""

    def write(self, raw: RawNumbers, counts: Sequence[int], packet: Packet | None) -> bytes:
        """The fields are written over `counts`. The length, checks and whitening come last."""
        if not raw and self._spec.words:
            return self._builder.from_counts(counts)
        numbers, lengths = dict[str, float](), []
        for key, value in raw.items():
            if isinstance(value, Sequence):
                lengths.append((key, len(value)))
                numbers |= {f"{key}[{index}]": item for index, item in enumerate(value)}
            else:
                numbers[key] = value
        places, words, length = self._layout(packet, tuple(lengths))
        return self._builder.from_counts(
            places.write([*counts, *[0] * (words - len(counts))], numbers | length)
        )

    def _lay_out(
        self, packet: Packet | None, lengths: tuple[tuple[str, int], ...]
    ) -> tuple[Places, int, dict[str, float]]:
        """Where everything lies in such a frame, its number of counts, and the raw number of its length."""
        spec, sync_bytes = self._spec, len(self._spec.sync) // 8
        fields = [field for field in _placed(self._flight, packet) if field.key not in self._lists]
        fields += [item for key, length in lengths for item in self._items(self._lists[key], length)]
        if spec.length:
            fields.append(length := replace(length_field(spec), name="[length]"))
        places = Places(spec, [replace(field, name=field.key, packet=None) for field in fields])
        if spec.words:
            return places, spec.words, {}
        placed = [check.placed(0) for check in spec.checks if check.at is not None]
        ends = [(check.at + check.kind.stored_bits) // 8 for check in placed]
        ends += [(check.last or check.first or 0) + 1 for check in spec.checks]
        size = max([sync_bytes + max([self.words, *places.reach.values()]), *ends]) + spec.end_check_bytes
        if not spec.length:
            return places, min(size, MAX_PACKET_BYTES), {}
        raw = np.arange(min(1 << 16, (length.limits or (0, 0))[1] + 1), dtype=float)
        told = length.convert(raw, {})
        if not (possible := (told >= size) & (told % 1 == 0)).any():
            raise GroundstationError(
                f"[frame] length: it cannot tell a frame of {size} bytes; use a wider type"
            )
        best = int(np.where(possible, told, np.inf).argmin())
        return places, int(told[best]) - sync_bytes, {length.key: float(raw[best])}

    def _items(self, field: Field, length: int) -> Iterator[Field]:
        assert isinstance(field.place, InBits | InWords)
        start, step = item_bits(field, self._spec)
        for index in range(length):
            yield Field(f"{field.key}[{index}]", InBits(start + index * step, field.place.type))


class LineWriter:
    words = 1

    def __init__(self, flight: Flight) -> None:
        self._spec = flight.frame
        self._fields = {
            packet: {f.key: (f, f.place) for f in _placed(flight, packet) if isinstance(f.place, InColumn)}
            for packet in flight.packets or [None]
        }
        self._headed: set[Packet | None] = set()

    def write(self, raw: RawNumbers, _counts: Sequence[int], packet: Packet | None) -> bytes:
        """Under `columns = "header"`, the first line of a kind comes with its header."""
        spec = self._spec
        prefix = packet.prefixes[0] if packet and packet.prefixes else spec.prefix
        cells = self._cells(raw, packet)
        pattern = (packet and packet.pattern) or spec.pattern
        if pattern or spec.columns != "json":
            cells = _without_lists(cells, in_one_cell=bool(pattern) or spec.columns == "labels")
        if pattern:
            body = _filled(Pattern(pattern), cells)
        elif spec.columns == "json":
            body = prefix + _as_json(cells)
        elif spec.columns == "labels":
            body = (
                f"{prefix} {spec.separator.join(f'{name}: {text}' for name, text in cells.items())}".lstrip()
            )
        else:
            body = self._in_columns(cells, prefix)
        line = body.encode()
        if spec.checks:
            line += b"*" + check_texts(spec.checks[0], [line])[0]
        if spec.columns == "header" and not pattern and packet not in self._headed:
            self._headed.add(packet)
            return (
                self._in_columns({column: str(column) for column in cells}, prefix).encode() + b"\r\n" + line
            )
        return line

    def _cells(self, raw: RawNumbers, packet: Packet | None) -> dict[int | str, Any]:
        """By column. A list in numbered columns has one for each item; a named one stays a list."""
        cells: dict[int | str, Any] = {}
        fields = self._fields[packet]
        used = {place.column for _, place in fields.values()}
        cells |= {place.name or place.column: "0" for field, place in fields.values() if field.count is None}
        for field, place in (fields[key] for key in raw if key in fields):
            texts = [
                COLUMN_TYPES[place.type].write(each) if math.isfinite(each) else "nan"
                for each in np.atleast_1d(raw[field.key]).tolist()
            ]
            if place.name and field.count is not None:
                cells[place.name] = [text for text in texts for _ in range(field.step or 1)]
            elif place.type == "ddmm" and not place.name and place.column + 1 not in used:
                cells[place.column + 1] = ("EW" if "lon" in field.name else "NS")[texts[0].startswith("-")]
                cells[place.column] = texts[0].lstrip("-")
            else:
                cells |= {
                    place.name or place.column + n * (field.step or 1): text for n, text in enumerate(texts)
                }
        return cells

    def _in_columns(self, cells: Mapping[int | str, Any], prefix: str) -> str:
        separator = self._spec.separator
        numbered = {column: text for column, text in cells.items() if isinstance(column, int)}
        numbered |= {column: text for column, text in enumerate(prefix.split(separator), 1) if text}
        texts = [numbered.get(column, "0") for column in range(1, max(numbered, default=0) + 1)]
        return separator.join([*texts, *(text for column, text in cells.items() if isinstance(column, str))])


def _without_lists(cells: dict[int | str, Any], *, in_one_cell: bool) -> dict[int | str, Any]:
    """Under a header, the columns of a list's later items get its name and their number."""
    plain: dict[int | str, Any] = {}
    for column, texts in cells.items():
        if not isinstance(texts, list):
            plain[column] = texts
        elif in_one_cell:
            plain[column] = ",".join(texts)
        else:
            plain |= {f"{column} #{number}" if number else column: text for number, text in enumerate(texts)}
    return plain


def _filled(pattern: Pattern, cells: dict[int | str, Any]) -> str:
    first, *others = pattern.literals
    by_key = {name_key(str(name)): text for name, text in cells.items()}
    texts = (cells.get(name, by_key.get(name_key(name), "0")) for name in pattern.names)
    return first + "".join(f"{text}{literal}" for text, literal in zip(texts, others, strict=True))


def _as_json(cells: dict[int | str, Any]) -> str:
    def value(text: str | list[str]) -> object:
        if isinstance(text, list):
            return [*map(value, text)]
        try:
            return json.loads(text)
        except ValueError:  # a time, say
            return text

    whole: dict[str, Any] = {}
    for name, text in cells.items():
        *path, last = str(name).split(".")
        inner = whole
        for key in path:
            inner = inner.setdefault(key, {})
        inner[last] = value(text)
    return json.dumps(whole, separators=(",", ":"), ensure_ascii=False)
