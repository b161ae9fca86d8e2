"""Captures of text: a microcontroller's table or log, and sentences such as UKHAS and NMEA."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from groundstation.flight.frame import MAX_PACKET_BYTES, CheckSpec
from groundstation.inspection.checks import all_kinds
from groundstation.inspection.finding import Finding, lines_finding
from groundstation.inspection.text_fields import Sample, add_fields, type_of
from groundstation.inspection.text_named import json_lines, labelled_lines, patterned_lines
from groundstation.pcm.text.columns import BLANKS, SEPARATORS, header_splits, split_cells
from groundstation.pcm.text.lines import as_it_was_sent
from groundstation.pcm.text.sentences import checks_hold, split_check
from groundstation.pcm.text.style import ANY_STAMP, MARKED_STAMP, UNIT, as_text, without_stamp

_MOST_LINES, _MOST_LINES_CHECKED = 2000, 50
_HAS_A_VALUE = re.compile(r"\A\W*\d|[:=] ?[-+]?\d|[,;|\t] *[-+]?[\d.]+ *([,;|\t]|\Z)")
_PRINTABLE = re.compile(rb"[\t\x1b -~\x80-\xff]+")
_SENTENCE = re.compile(rb"(?<!\$)\$\$++[^$*]++\*[0-9a-fA-F]+\s*\Z|\$[A-Z]{5},[^$*]+\*[0-9a-fA-F]{2}\s*\Z")
_NMEA = re.compile(
    rb"\$(?:G[A-Z]|BD|QZ)(?:(GGA),[^,]*,[^,]*,[NS]?,|(RMC),[^,]*,[AV],|(?!GGA|RMC)[A-Z]{3},)|\$P(?:UBX|MTK|GRM|GTOP|SRF)"
)
_NMEA_COLUMNS = {b"GGA": (3, 5), b"RMC": (4, 6)}
"""Of the latitude and the longitude, in the sentences that have them. The better one is first."""


def text_lines(data: bytes) -> Finding | None:
    lines = [line for each in data.splitlines() if (line := as_it_was_sent(each)).strip()][:_MOST_LINES]
    # A receiver prints noise between sentences, and a tracker may send a preamble.
    found = ((line, _SENTENCE.search(line)) for line in lines if len(line) <= MAX_PACKET_BYTES)
    readable = [sentence[0] if sentence else line for line, sentence in found]
    readable = [line for line in readable if _PRINTABLE.fullmatch(line) and _is_mostly_ascii(line)]
    if sum(map(len, readable)) < 0.3 * sum(map(len, lines)):
        return None
    own = [line for line in readable if not _NMEA.match(line)]
    gps = _nmea(readable)
    if gps and len(own) < gps.frames / 4:
        return gps
    texts = [without_stamp(as_text(split_check(line)[0]), MARKED_STAMP) for line in own]
    for finder in (json_lines, labelled_lines, _table_or_pattern):
        if (finding := finder(texts)) and (finding.fields or finding.packets):
            prefix = finding.frame.get("prefix", "").encode()
            if check := _check_of(
                [line for line in own if line.lstrip(b"$").startswith(prefix.lstrip(b"$"))]
            ):
                finding.checked, finding.frame["checks"] = True, [check]
            if gps:
                finding.notes.append(
                    "A GPS's sentences come between these lines. Add a [packets.NAME] for them."
                )
            return finding
    return gps


def _is_mostly_ascii(line: bytes) -> bool:
    return sum(not letter.isascii() for letter in as_text(line)) <= len(line) / 8


def _nmea(lines: Sequence[bytes]) -> Finding | None:
    """The position, which is what a GPS is for. Its list of satellites has more numbers."""
    for kind, (latitude, longitude) in _NMEA_COLUMNS.items():
        ours = [line for line in lines if (match := _NMEA.match(line)) and kind in match.groups()]
        if len(ours) < 2:
            continue
        # A receiver changes its talker with the satellites that it uses.
        talkers = dict.fromkeys(("GP", "GN", *(line[1:3].decode() for line in ours)))
        keys: dict[str, Any] = {"prefix": [f"${talker}{kind.decode()}," for talker in talkers]}
        finding = lines_finding(keys, len(ours), f"{len(ours)} lines are NMEA's {kind.decode()} sentence")
        if check := _check_of(ours):
            finding.checked, finding.frame["checks"] = True, [check]
        finding.frame["period_s"], finding.guesses["period_s"] = 1, "most receivers give a fix each second"
        finding.fields = {
            "time_of_day_s": {"column": 2, "type": "hms"},
            "latitude": {"column": latitude, "type": "ddmm"},
            "longitude": {"column": longitude, "type": "ddmm"},
        }
        if kind == b"GGA":
            finding.fields |= {
                "fix_quality": {"column": 7},
                "satellites": {"column": 8},
                "altitude_m": {"column": 10},
            }
            if any(line.split(b",")[6:7] in ([b"1"], [b"2"], [b"3"], [b"4"], [b"5"]) for line in ours):
                finding.frame["accept"] = "1 <= fix_quality <= 5"
            else:
                finding.notes.append('The GPS has no fix. Once it has, add accept = "1 <= fix_quality <= 5".')
        return finding
    return None


def _kinds(lines: Sequence[str], separator: str) -> dict[tuple[str, int], list[int]]:
    """The numbers of the lines that hold numbers, by their prefix and their number of columns."""
    kinds, rows = defaultdict(list), [split_cells(line, separator) or [""] for line in lines]
    firsts = Counter(cells[0] for cells in rows)
    for number, cells in enumerate(rows):
        if sum(type_of(cell) is not None for cell in cells) >= max(1, len(cells) / 4):
            is_tag = not type_of(cells[0]) and firsts[cells[0]] > 1 and not cells[0][:1].isdigit()
            kinds[re.sub(r"^\$\$+", "$$", cells[0]) if is_tag else "", len(cells)].append(number)
    return kinds


def _table_or_pattern(lines: Sequence[str]) -> Finding | None:
    by_separator = {separator: _kinds(lines, separator) for separator in SEPARATORS}
    options = [
        (separator, kind, rows)
        for separator, kinds in by_separator.items()
        for kind, rows in kinds.items()
        if len(rows) >= max(2, len(lines) / 20)
    ]

    def merit(option: tuple[str, tuple[str, int], list[int]]) -> tuple[bool, int]:
        """Decimal commas give more numbers when they are cut at, but leave cells that are none."""
        cells = split_cells(lines[option[2][len(option[2]) // 2]], option[0])
        is_clean = not any(mark in cell for cell in cells for mark in ";\t|")
        return is_clean, len(option[2]) * sum(type_of(cell) is not None for cell in cells)

    if not options:
        return patterned_lines(lines)
    separator, (prefix, columns), ours = max(options, key=merit)
    rows = [split_cells(lines[number], separator) for number in ours]
    names = _header(lines[: ours[0]], separator, columns, prefix) or _header(
        lines[ours[0] :], separator, columns, prefix
    )
    is_prose = sum(map(len, by_separator[separator].values())) < 0.4 * len(lines)  # with a table in it
    if is_prose:
        return patterned_lines(lines)
    is_wordy = not names and _has_words_around_numbers(rows[len(rows) // 2], separator)
    if is_wordy and (finding := patterned_lines(lines)):
        return finding
    keys = ({"prefix": prefix} if prefix else {}) | ({"separator": separator} if separator != "," else {})
    evidence = f"{len(ours)} of {len(lines)} lines have the same {columns} column{'s' if columns > 1 else ''}"
    finding = lines_finding(keys | ({"columns": "header"} if names else {}), len(ours), evidence)
    samples = [
        Sample(name if name and names.count(name) == 1 else number, name, cells)
        for number, (name, cells) in enumerate(
            zip(names or [""] * columns, zip(*rows, strict=True), strict=True), 1
        )
    ]
    add_fields(finding, samples)
    if others := {kind[0] for each, kind, _ in options if each == separator and kind[0] not in ("", prefix)}:
        finding.guesses["prefix"] = "which kind of line you want: this one holds the most numbers"
        finding.notes.append(f"Other lines begin {', '.join(sorted(others))}. Each can be a [packets.NAME].")
    return finding


def _has_words_around_numbers(cells: Sequence[str], separator: str) -> bool:
    others = [cell for cell in cells[1:] if cell and not type_of(cell)]
    numbers = sum(type_of(cell) is not None for cell in cells)
    if separator == BLANKS:
        return 2 * len(others) >= numbers
    return any(re.search(r"[^\W\d]( ?[:=] ?| )[\"'(\[]?[-+]?\d", cell) for cell in cells)


def _header(lines: Sequence[str], separator: str, columns: int, prefix: str) -> list[str]:
    """A name for each column, or an empty one, from the line that names the most. Of equals, the last."""
    best, most_words = list[str](), 1
    for line in (line for line in lines if not _HAS_A_VALUE.search(without_stamp(line, ANY_STAMP))):
        for split in (each for mark in dict.fromkeys((separator, ",")) for each in header_splits(line, mark)):
            names = [*split[:-1]] if len(split) > columns and not split[-1] else [*split]
            if len(names) == columns - 1:
                names = ["", *names] if prefix else [*names, ""]
            words = sum(
                bool(re.search(r"[^\W\d]", name)) and not UNIT.fullmatch(name.strip("()[]"))
                for name in {*names}
            )
            is_full = len(names) == columns and 2 * len({*names} - {""}) > columns
            if is_full and words >= most_words and not any(map(type_of, names)):
                best, most_words = names, words
    return best


def _check_of(lines: Sequence[bytes]) -> dict[str, str] | None:
    checked = [line for line in lines[:_MOST_LINES_CHECKED] if split_check(line)[1]]
    if len(checked) < max(2, len(lines[:_MOST_LINES_CHECKED]) / 2):
        return None
    bits = 4 * max(len(split_check(line)[1]) for line in checked[:10])
    for order in ({}, {"order": "le"}):
        for kind in all_kinds():
            entry = {"kind": kind.name} | order
            if kind.stored_bits == bits + -bits % 8:
                holding = checks_hold(CheckSpec.model_validate(entry), checked).sum()
                if holding >= max(2, len(checked) / 2):
                    return entry
    return None
