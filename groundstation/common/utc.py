"""Times are Unix seconds inside the program and ISO 8601 UTC outside it."""

import re
from datetime import UTC, datetime, timedelta

from groundstation.common.errors import GroundstationError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]+(\d\d?)(:.*))?")
_YEAR_LAST = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4})(.*)")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NAMED_MONTH = re.compile(rf"(\d\d?)[ -]({'|'.join(_MONTHS)})[A-Z]*[ -](\d{{4}})(.*)")
YEARS = range(1900, 2200)


def iso(time_s: float, timespec: str = "milliseconds") -> str:
    """For example 1974-04-05T18:25:37.000Z."""
    step = {"microseconds": 1, "milliseconds": 1000, "seconds": 1_000_000}[timespec]
    microseconds = round(time_s * (1_000_000 // step)) * step
    return (_NAIVE_EPOCH + timedelta(microseconds=microseconds)).isoformat(timespec=timespec) + "Z"


def stamp(time_s: float) -> dict[str, str | int]:
    """The `time` and `time_ms` keys of a message."""
    return {"time": iso(time_s), "time_ms": round(time_s * 1000)}


def parse_time(text: str) -> float:
    """Read a date and time. One without a zone is UTC, never the PC's local time."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _parse_loosely(text)
    if moment.year not in YEARS:
        raise GroundstationError(f"{text!r} is not between the years {YEARS[0]} and {YEARS[-1]}")
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH).total_seconds()


def _parse_loosely(text: str) -> datetime:
    cure = "write it like 1974-04-05T18:25:37Z"
    tidy = re.sub(r"\s*(UTC|GMT|Z)$", "", text.strip().upper())
    if match := _NAMED_MONTH.fullmatch(tidy):
        tidy = f"{match[3]}-{_MONTHS.index(match[2]) + 1}-{match[1]}{match[4]}"
    if match := _YEAR_LAST.fullmatch(tidy):
        first, mark, second, year, rest = match.groups()
        if mark != "." and int(first) != int(second) and max(int(first), int(second)) <= 12:
            raise GroundstationError(f"{text!r} could be day first or month first; {cure}")
        day, month = (second, first) if int(second) > 12 else (first, second)
        tidy = f"{year}-{month}-{day}{rest}"
    if match := _YEAR_FIRST.fullmatch(tidy):
        year, month, day, hour, rest = match.groups()
        if rest and rest.endswith(("AM", "PM")):
            hour, rest = str(int(hour) % 12 + 12 * rest.endswith("PM")), rest[:-2].strip()
        # An Arduino sketch that prints each number as it is writes 13:9:4.
        rest = re.sub(r":(\d)(?!\d)", r":0\1", rest or "")
        tidy = f"{year}-{month:0>2}-{day:0>2}" + (f"T{hour:0>2}{rest}" if hour else "")
    try:
        return datetime.fromisoformat(tidy)
    except ValueError:
        raise GroundstationError(f"{text[:60]!r} is not a date and time; {cure}") from None
