"""From the columns of a log to [fields]: a name, type and unit for each, and guesses at what some of them mean."""

import keyword
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.flight.checks import FIXED_SCAN_KEYS
from groundstation.flight.field import CLOCK_ROLES, MAX_COLUMN_NAME_CHARS, PACKET, RAW, ROLES
from groundstation.inspection.finding import PERIOD_GUESS, Finding, WordUse, plain_number
from groundstation.pcm.text.style import UNIT, Wanted

_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?([^\W\d_][\w/]{0,5}|%|[°*][CF]?)?")
_DATE = "date"
"""Read as "iso" is, but it dates nothing without a time of day."""
_FORMS = {
    "hms": re.compile(r"\d\d?:\d\d?(:\d\d?(\.\d+)?)?Z?"),
    "iso": re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]\d\d?:\d.*"),
    _DATE: re.compile(r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4}"),
    "ddmm": re.compile(r"\d{4,5}\.\d+ ?[NSEW]"),
}
_EARLIEST_UNIX_S, _LATEST_UNIX_S = 1e9, 4e9
_TIME_NAME = re.compile(
    r"(^|_)(millis|micros|uptime|runtime|time|stamp|elapsed|epoch|unix|ms|sec|seconds)|^t_m?s$"
)
_MEANINGS = {
    "latitude": re.compile(r"(gps_)?lat(itude)?(_deg)?"),
    "longitude": re.compile(r"(gps_)?(lon|lng|long|longitude)(_deg)?"),
    "altitude_m": re.compile(r"(gps_)?alt(itude)?(_m|_ft)?"),
    "pressure_mbar": re.compile(r"p_(h|k)?pa|p_mbar|(\w+_)?(press?|pressure|baro)(_\w+)?"),
}
_MBAR_PER = {"Pa": 0.01, "hPa": 1, "mbar": 1, "kPa": 10}
_HIGHEST_MBAR = 1100
_CLOCKS = ("uptime_s", *CLOCK_ROLES)


@dataclass(frozen=True)
class Sample:
    """One column of the lines that were examined."""

    column: int | str
    title: str
    cells: Sequence[str]
    unit: str = ""
    """One that stands outside its cells."""
    items: int | None = None
    """The most that it had, if it is a list. `cells` then has all of them."""


def type_of(cell: str) -> str | None:
    if kind := next((name for name, form in _FORMS.items() if form.fullmatch(cell)), None):
        return kind
    number = _NUMBER.fullmatch(cell)
    return "number" if number and (not number[2] or UNIT.fullmatch(number[2])) else None


def add_fields(finding: Finding, samples: Sequence[Sample], packet: str | None = None) -> None:
    fields = finding.packets[packet]["fields"] if packet else finding.fields
    date = None
    for number, sample in enumerate(samples, 1):
        [(kind, _)] = Counter(type_of(cell) for cell in sample.cells if cell).most_common(1) or [(None, 0)]
        if kind is None or len(str(sample.column)) > MAX_COLUMN_NAME_CHARS or not sample.title.isprintable():
            finding.words.append(WordUse(number, "text", name=sample.title))
            continue
        is_date, kind = kind == _DATE, "iso" if kind == _DATE else kind
        unit = _unit(sample) if kind == "number" else ""
        cells = (cell.replace(",", ".") for cell in sample.cells)
        values = np.array([*map(Wanted("", 1, kind, unit).parse, cells)])
        values = values[~np.isnan(values)]
        entry: dict[str, Any] = {"column": sample.column} | ({} if kind == "number" else {"type": kind})
        entry |= ({"unit": unit} if unit else {}) | ({"count": sample.items} if sample.items else {})
        use = _use(number, sample.title, values if kind == "number" else values[:0])
        finding.words.append(use)
        name = _plain_name(sample.title) or f"column_{number}"
        if use.kind == "counts" and not sample.items and not finding.has_field("counter") and not packet:
            finding.evidence.append(f"a counter in column {sample.title or number} steps by one")
            fields["counter"] = entry
            if not sample.title or name == "counter":
                continue
        is_named = bool(sample.title) and not sample.items and len(values) > 0
        role, factor = _meaning(name, kind, unit, values) if is_named and not is_date else (None, 1.0)
        role = None if role and finding.has_field(role) else role
        if role and (kind != "number" or (name == role and factor == 1)):
            fields[role] = entry
        else:
            name = next(each for each in _names_like(name) if not finding.has_field(each))
            fields[name] = entry
            date = name if is_date and is_named else date
            if role:
                fields[role] = {"formula": name if factor == 1 else f"{name} * {factor}"}
        if role:
            finding.guesses[role] = (
                "from the column's name and values; check its meaning and scale, or remove it"
            )
        if (
            role in _CLOCKS
            and finding.guesses["period_s"] == PERIOD_GUESS
            and (steps := np.diff(values)).any()
        ):
            finding.frame["period_s"] = plain_number(
                float(f"{factor * np.median(np.abs(steps[steps != 0])):.2g}")
            )
            finding.guesses["period_s"] = f"the usual step of {role}"
    if date and "time_of_day_s" in fields and not finding.has_field("time_s"):
        fields["time_s"] = {"formula": f"{date} + time_of_day_s"}
        finding.guesses["time_s"] = "that the date and the time of day are UTC"


def _unit(sample: Sample) -> str:
    units = Counter(match[2] or "" for cell in sample.cells if (match := _NUMBER.fullmatch(cell)))
    in_title = re.search(r"[(\[]([^()\[\]]{1,20})[)\]]\s*$", sample.title)
    unit = units.most_common(1)[0][0] or sample.unit or (in_title[1].strip() if in_title else "")
    return re.sub("[*º]", "°", unit) if unit.isprintable() else ""


def _use(number: int, title: str, values: Floats) -> WordUse:
    if not len(values):
        return WordUse(number, "varies", name=title)
    lowest, highest = float(values.min()), float(values.max())
    if len(values) >= 3 and (np.diff(values) == 1).mean() >= 0.7 and not (values % 1).any():
        is_a_time = _TIME_NAME.search(_plain_name(title))
        return WordUse(number, "varies" if is_a_time else "counts", lowest, highest, title)
    return WordUse(number, "constant" if lowest == highest else "varies", lowest, highest, title)


def _plain_name(title: str) -> str:
    """One that a formula can use."""
    name = re.sub(r"[^a-z0-9]+", "_", title.lower().replace("µ", "u")).strip("_")[:40]
    return f"column_{name}" if name[:1].isdigit() else name


def _names_like(name: str) -> Iterator[str]:
    """A name that the program understands would give a column a meaning that nobody has checked."""
    if name in (*FIXED_SCAN_KEYS, *ROLES, PACKET, RAW) or keyword.iskeyword(name):
        name = f"{name}_value"
    yield name
    yield from (f"{name}_{number}" for number in range(2, 10_000))


def _meaning(name: str, kind: str, unit: str, values: Floats) -> tuple[str | None, float]:
    """The role that its name and values suggest, and what turns it into that role's unit."""
    if kind in ("hms", "iso"):
        return "time_s" if kind == "iso" else "time_of_day_s", 1
    steps = np.diff(values)
    if _TIME_NAME.search(name) and len(steps) and (steps >= 0).mean() > 0.9 and steps.any():
        for factor in (1, 0.001):
            if _EARLIEST_UNIX_S < factor * np.median(values) < _LATEST_UNIX_S and "micros" not in name:
                return "time_s", factor
        if unit in ("us", "µs") or re.search(r"micros|_us$", name):
            return "uptime_s", 1e-6
        is_in_seconds = unit == "s" or re.search(r"(^|_)(s|sec|secs|seconds)$", name)
        is_in_ms = unit == "ms" or re.search(r"millis|(^|_)ms$", name)
        looks_like_ms = np.median(steps) >= 50 and not (values % 1).any()
        return "uptime_s", 0.001 if is_in_ms or (looks_like_ms and not is_in_seconds) else 1
    role = next((role for role, form in _MEANINGS.items() if form.fullmatch(name)), None)
    if role == "pressure_mbar":
        return role, _MBAR_PER.get(
            unit, 0.01 if np.median(values) > _HIGHEST_MBAR or name.endswith("_pa") else 1
        )
    if role == "altitude_m":
        return role, 0.3048 if unit == "ft" or name.endswith("_ft") else 1
    return role if role and np.median(np.abs(values)) <= 180 else None, 1
