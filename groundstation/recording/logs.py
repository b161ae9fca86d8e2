"""Read times.csv and events.csv, as whole or as damaged as a power cut or a failing disk left them.

A disk loses whole sectors, which then read as zeros, and a sector ends anywhere in a row. So the row after a hole is
never trusted: it may have lost only the first digits of its offset.
"""

import csv
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.common.blocks import read_blocks
from groundstation.common.errors import GroundstationError, reason
from groundstation.common.text import decode_text, read_limited
from groundstation.common.utc import parse_time
from groundstation.tables.reader import parse_table

MAX_LOG_BYTES = 256 << 20
_MAX_OFFSET = 1 << 56
_LONGEST_ROW = 200
_PLAIN_TIME = rb"(?:19|2[01])\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,6})?"
_PLAIN_ROW = re.compile(rb"^(\d{1,15}),(" + _PLAIN_TIME + rb")Z$", re.MULTILINE)
_ABOVE_THE_ROWS = re.compile(rb"\A(?:(?![ \"]*\d)[^\0\n]*\n)*+")
"""A header, and any title."""
_EVENT_ROW = re.compile(rb"\n\d+," + _PLAIN_TIME + rb"Z,")
_HOLE = re.compile(rb"[\0\xff]+[^\n]*")
"""Erased flash memory reads as 0xFF."""
_EVENTS_HEADER = "offset,utc,kind,detail"
_WHOLE_TIME = r".*(Z|[-+]\d\d:\d\d)\W*$"
_ENOUGH_OF_AN_EVENT = r"[^\"]*\b(gap|clock_step)\b"


@dataclass(frozen=True)
class Event:
    offset: int
    kind: str
    detail: str
    time_s: float = math.nan

    @property
    def clock_step_s(self) -> float | None:
        """By how much it says that the PC's clock stepped."""
        stated = self.kind == "clock_step" and re.match(r"[-+]?\d{1,12}(\.\d+)?", self.detail)
        return float(stated[0]) if stated else None


@dataclass(frozen=True)
class Times:
    offsets: Ints
    times_s: Floats
    after_damage: Bools
    """Rows were lost just before this one."""
    earlier_s: Floats
    """The time of the whole row before this one."""

    def __getitem__(self, rows: Bools) -> "Times":
        return Times(*(column[rows] for column in vars(self).values()))


def read_times(path: Path) -> Iterator[Times]:
    """The whole rows, a block at a time, since a long flight has millions."""
    last_offset, last_s, was_damaged = 0.0, math.nan, False
    for rows in _blocks_of_rows(path):
        usable = np.isfinite(rows).all(axis=1)
        damaged = np.append(was_damaged, ~usable)
        offsets, times_s = rows[usable].T
        if (
            (np.diff(offsets, prepend=last_offset) < 0).any()
            or (offsets > _MAX_OFFSET).any()
            or (offsets % 1).any()
        ):
            raise GroundstationError(
                f"{path}: offsets must be whole numbers that rise; sort the rows by offset"
            )
        if len(offsets):
            yield Times(
                offsets.astype(np.int64), times_s, damaged[:-1][usable], np.append(last_s, times_s[:-1])
            )
            last_offset, last_s = offsets[-1], times_s[-1]
        was_damaged = damaged[-1]


def _blocks_of_rows(path: Path) -> Iterator[Floats]:
    """Offsets and times, with a row of NaN for each damaged line."""
    if not path.exists():
        return
    try:
        if _is_as_a_station_wrote_it(path):
            blocks = _blocks_of_lines(path)
            yield _plain_rows(_ABOVE_THE_ROWS.sub(b"", next(blocks)))
            yield from map(_plain_rows, blocks)
        else:
            yield _as_a_spreadsheet_saved_them(path)
    except OSError as error:
        raise GroundstationError(f"cannot read {path}: {reason(error)}; check the path") from None


def _is_as_a_station_wrote_it(path: Path) -> bool:
    """Whether most of its first rows are in the plain form."""
    plain_rows = other_rows = 0
    for text in _blocks_of_lines(path):
        found = len(_PLAIN_ROW.findall(text))
        plain_rows += found
        other_rows += sum(b"\0" not in line for line in _lines_of_rows(text)) - found
        if plain_rows + other_rows > _LONGEST_ROW:
            break
    return plain_rows > max(0, other_rows - 2)


def _plain_rows(text: bytes) -> Floats:
    found = _PLAIN_ROW.findall(text)
    if len(found) == text.count(b"\n") and (rows := _in_bulk(found)) is not None:
        return rows
    return np.array([*map(_one_row, _lines_of_rows(text))]).reshape(-1, 2)


def _lines_of_rows(text: bytes) -> list[bytes]:
    return [line for line in text.split(b"\n") if line.strip(b" \t,") and line != b"offset,utc"]


def _blocks_of_lines(path: Path) -> Iterator[bytes]:
    """Whole lines. A hole, with the rest of the line in which it ends, is a line of one zero."""
    rest = b""
    for block in read_blocks(path, lambda _: None):
        text = rest + block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        rest = _HOLE.sub(b"\0", text[end:])[:_LONGEST_ROW]
        yield _HOLE.sub(b"\n\0", text[:end])
    yield _HOLE.sub(b"\n\0", rest) + b"\n" if b"\0" in rest or _is_whole(rest) else b""


def _is_whole(line: bytes) -> bool:
    return bool(re.match(_WHOLE_TIME, line.decode(errors="replace")))


def _in_bulk(found: list[tuple[bytes, bytes]]) -> Floats | None:
    try:
        microseconds = np.array([time for _, time in found], "datetime64[us]").astype(np.int64)
    except ValueError:
        return None
    return np.column_stack(([float(offset) for offset, _ in found], microseconds / 1e6))


def _one_row(line: bytes) -> tuple[float, float]:
    offset, _, time = line.decode(errors="replace").replace('"', "").partition(",")
    if offset.strip().isdecimal() and _is_whole(line) and len(line) < _LONGEST_ROW:
        return float(offset), _time_or_nan(time.strip(" ,"))
    return math.nan, math.nan


def _time_or_nan(text: str) -> float:
    try:
        return parse_time(text)
    except GroundstationError:
        return math.nan


def _as_a_spreadsheet_saved_them(path: Path) -> Floats:
    lines = _whole_lines(decode_text(read_limited(path, MAX_LOG_BYTES), str(path)), _WHOLE_TIME)
    if len(lines) < 2:
        return np.empty((0, 2))
    table = parse_table("\n".join(lines).encode(), str(path), ("offset", "utc"))
    return np.column_stack((table.numbers("offset"), table.times("utc")))


def _whole_lines(text: str, enough_of_a_row: str) -> list[str]:
    """Without a last row that was cut off."""
    *lines, last = text.split("\n")
    return [*lines, enough[0]] if (enough := re.match(enough_of_a_row, last)) else lines


def read_event_log(path: Path) -> tuple[tuple[Event, ...], bool]:
    """The events, and whether some were lost in a hole."""
    data = read_limited(path, MAX_LOG_BYTES) if path.exists() else b""
    if data.startswith(b"offset,") or _EVENT_ROW.search(data):
        parts = _HOLE.split(data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
        texts = [part.decode(errors="replace") for part in parts]
        if len(texts) > 1 and "\n" not in texts[0]:
            texts[0] = f"{_EVENTS_HEADER}\n"
    else:
        texts = [decode_text(data, str(path))]
    lines = [line for text in texts for line in _whole_lines(text, _ENOUGH_OF_AN_EVENT) if line]
    if len(lines) < 2:
        return (), False
    events = tuple(
        Event(int(offset), kind.strip().lower(), detail, _time_or_nan(time))
        for offset, time, kind, detail in _event_rows(lines, str(path))
        if 0 <= offset <= _MAX_OFFSET
    )
    return events, any(texts[1:])


def _event_rows(lines: list[str], name: str) -> list[tuple[float, str, str, str]]:
    """A station's own rows are taken as they are, since no note may look like a fault to the reader of tables."""
    with suppress(ValueError, csv.Error):
        if lines[0] == _EVENTS_HEADER:
            return [(int(offset), time, kind, detail) for offset, time, kind, detail in csv.reader(lines[1:])]
    table = parse_table("\n".join(lines).encode(), name, ("offset", "kind"))
    if ((offsets := table.numbers("offset")) % 1 > 0).any():
        raise GroundstationError(f"{name}: offsets must be whole numbers; save them without a thousands mark")
    details, times = (
        table.texts(key) if table.has(key) else [""] * len(offsets) for key in ("detail", "utc")
    )
    return list(zip(offsets.tolist(), times, table.texts("kind"), details, strict=True))
