"""Captures of text: a microcontroller's CSV, and sentences such as UKHAS and NMEA."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from groundstation.flight.checksums import CheckKind
from groundstation.flight.field import ROLES
from groundstation.flight.frame import MAX_PACKET_BYTES
from groundstation.inspection.checks import all_kinds
from groundstation.inspection.finding import (
    ASSUMED_BIT_RATE,
    ASSUMED_PERIOD_S,
    BIT_RATE_GUESS,
    PERIOD_GUESS,
    Finding,
    WordUse,
)
from groundstation.pcm.text.sentences import split_check

_SEPARATORS = (",", ";", "\t", "|", " ")
_MOST_LINES = 2000
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TIMES = {
    "hms": re.compile(r"\d\d?:\d\d:\d\d(\.\d+)?"),
    "iso": re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d\S*"),
}
_PRINTABLE = re.compile(rb"[\t -~\xa0-\xff]+")


def _cells(line: bytes, separator: str) -> list[str]:
    text = split_check(line)[0].decode(errors="replace")
    return [cell.strip().strip('"') for cell in text.split(None if separator == " " else separator)]


def _type_of(cell: str) -> str | None:
    if _NUMBER.fullmatch(cell):
        return "number"
    return next((name for name, form in _TIMES.items() if form.fullmatch(cell)), None)


def _kinds(lines: list[bytes], separator: str) -> dict[tuple[str, int], list[bytes]]:
    """The lines that hold numbers, by their prefix and their number of columns."""
    kinds = defaultdict(list)
    for line in lines:
        cells = _cells(line, separator)
        if sum(_type_of(cell) is not None for cell in cells) >= max(1, len(cells) / 4):
            prefix = "" if _type_of(cells[0]) else re.sub(r"^\$\$+", "$$", cells[0])
            kinds[prefix, len(cells)].append(line)
    return kinds


def text_lines(data: bytes) -> Finding | None:
    lines = [line for line in data.removeprefix(b"\xef\xbb\xbf").splitlines() if line.strip()][:_MOST_LINES]
    # A receiver prints noise between sentences, which then runs into the next one's line.
    readable = [line for line in lines if len(line) <= MAX_PACKET_BYTES and _PRINTABLE.fullmatch(line)]
    readable = [line for line in readable if sum(byte > 127 for byte in line) <= len(line) / 8]
    if sum(map(len, readable)) < 0.3 * sum(map(len, lines)):
        return None
    options = [
        (separator, kind, ours)
        for separator in _SEPARATORS
        for kind, ours in _kinds(readable, separator).items()
    ]
    options = [
        (separator, kind, ours)
        for separator, kind, ours in options
        if len(ours) >= max(2, len(readable) / 20)
    ]
    if not options:
        return None

    def values_in(separator: str, ours: list[bytes]) -> int:
        return len(ours) * sum(_type_of(cell) is not None for cell in _cells(ours[len(ours) // 2], separator))

    separator, (prefix, columns), ours = max(options, key=lambda option: values_in(option[0], option[2]))
    if sum(map(len, _kinds(readable, separator).values())) < 0.4 * len(readable):
        return None  # prose, with a table in it
    frame: dict[str, Any] = {"framing": "lines", "bit_rate": ASSUMED_BIT_RATE, "period_s": ASSUMED_PERIOD_S}
    frame |= ({"prefix": prefix} if prefix else {}) | ({"separator": separator} if separator != "," else {})
    finding = Finding(frame, len(ours), guesses={"bit_rate": BIT_RATE_GUESS, "period_s": PERIOD_GUESS})
    finding.evidence.append(
        f"{len(ours)} of {len(lines)} lines have the same {columns} column{'s' * (columns > 1)}"
    )
    if check := _check_of(ours):
        finding.checked, frame["checks"] = True, [check]
    _add_columns(finding, [_cells(line, separator) for line in ours], _header(readable, separator, columns))
    if others := {kind[0] for each, kind, _ in options if each == separator and kind[0] not in ("", prefix)}:
        finding.guesses["prefix"] = "which kind of line you want: this one holds the most numbers"
        finding.notes.append(
            f"A flight file takes one kind of line. Others begin {', '.join(sorted(others))}."
        )
    return finding if finding.fields else None


def _check_of(lines: list[bytes]) -> dict[str, str] | None:
    checked = [(body.lstrip(b"$"), digits) for body, digits in map(split_check, lines[:50]) if digits]
    if len(checked) < len(lines[:50]) / 2:
        return None
    bits = 4 * max(len(digits) for _, digits in checked[:10])

    def holding(kind: CheckKind, order: str) -> int:
        values = (int(kind.compute(np.frombuffer(body, np.uint8)[None])[0]) for body, _ in checked)
        stored = (
            value.to_bytes(kind.stored_bits // 8, "little" if order == "le" else "big") for value in values
        )
        return sum(
            int.from_bytes(value) == int(digits, 16)
            for value, (_, digits) in zip(stored, checked, strict=True)
        )

    for order in ("be", "le"):
        for kind in all_kinds():
            if kind.stored_bits == bits + -bits % 8 and holding(kind, order) >= max(2, len(checked) / 2):
                return {"kind": kind.name} | ({"order": order} if order == "le" else {})
    return None


def _header(lines: list[bytes], separator: str, columns: int) -> list[str]:
    """Names for the columns, if one of the first lines has them."""
    for line in lines[:20]:
        cells = _cells(line.lstrip(b"# "), separator)
        if len(cells) == columns and not any(map(_type_of, cells)):
            return [re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_") for cell in cells]
    return [""] * columns


def _add_columns(finding: Finding, rows: list[list[str]], headers: list[str]) -> None:
    for number, (cells, header) in enumerate(zip(zip(*rows, strict=True), headers, strict=True), 1):
        [(kind, _)] = Counter(_type_of(cell) for cell in cells if cell).most_common(1) or [(None, 0)]
        if kind is None:
            finding.words.append(WordUse(number, "text"))
            continue
        # A name that the program understands would give a column a meaning that nobody has checked.
        name = f"column_{number}" + (f"_{header[:30]}" if header and header not in ROLES else "")
        use = WordUse(number, "varies")
        if kind == "number":
            values = np.array([float(cell) for cell in cells if _NUMBER.fullmatch(cell)])
            counts = len(values) >= 3 and (np.diff(values) == 1).mean() >= 0.7
            behaviour = "counts" if counts else "constant" if values.min() == values.max() else "varies"
            use = WordUse(number, behaviour, float(values.min()), float(values.max()))  # type: ignore[arg-type]
            if counts and "counter" not in finding.fields and not (values % 1).any():
                name = "counter"
                finding.evidence.append(f"a counter in column {number} steps by one")
        finding.words.append(use)
        finding.fields[name] = {"column": number} | ({} if kind == "number" else {"type": kind})
