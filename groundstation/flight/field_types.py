"""The types of a field: how its bits, or its column's text, become a raw number, and back.

A new type is one class or pair of functions, and a line in BINARY_TYPES or COLUMN_TYPES.
"""

import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from construct import BitsInteger, Bytewise, Construct, FormatField
from numpy.typing import NDArray

from groundstation.common.arrays import Floats
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import iso, parse_time

MAX_VALUE_BITS = 53  # the largest whole number that JSON readers hold exactly
_LARGEST_F32 = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class BinaryType(ABC):
    bits: int
    little_endian: bool = False

    @property
    @abstractmethod
    def limits(self) -> tuple[int, int] | None:
        """The lowest and highest raw number, if they are whole."""

    @abstractmethod
    def definition(self) -> Construct:
        """Parses and builds the number in a stream of bits."""

    @abstractmethod
    def from_bits(self, patterns: NDArray[np.uint64]) -> Floats:
        """The same in bulk, from each frame's bits with the highest byte first."""

    def nearest(self, value: float) -> float:
        """What a payload would send for this value: it rounds, and stops at the ends of its range."""
        if self.limits is None:
            return math.copysign(math.inf, value) if self.bits == 32 and abs(value) > _LARGEST_F32 else value
        return 0 if math.isnan(value) else round(min(max(value, self.limits[0]), self.limits[1]))


class Unsigned(BinaryType):
    @property
    def limits(self) -> tuple[int, int]:
        return 0, (1 << self.bits) - 1

    def definition(self) -> Construct:
        return BitsInteger(self.bits, swapped=self.little_endian)

    def from_bits(self, patterns: NDArray[np.uint64]) -> Floats:
        return patterns.astype(np.float64)


class Signed(BinaryType):
    @property
    def limits(self) -> tuple[int, int]:
        return -(1 << self.bits - 1), (1 << self.bits - 1) - 1

    def definition(self) -> Construct:
        return BitsInteger(self.bits, signed=True, swapped=self.little_endian)

    def from_bits(self, patterns: NDArray[np.uint64]) -> Floats:
        spare = 64 - self.bits
        return (patterns.view(np.int64) << spare >> spare).astype(np.float64)


class Floating(BinaryType):
    @property
    def limits(self) -> None:
        return None

    def definition(self) -> Construct:
        return Bytewise(FormatField("<" if self.little_endian else ">", "f" if self.bits == 32 else "d"))

    def from_bits(self, patterns: NDArray[np.uint64]) -> Floats:
        with np.errstate(invalid="ignore"):  # some patterns are signalling NaNs
            return patterns.astype(f"u{self.bits // 8}").view(f"f{self.bits // 8}").astype(np.float64)


_WHOLE_SIZES = range(1, MAX_VALUE_BITS + 1)
BINARY_TYPES: dict[str, tuple[Callable[[int, bool], BinaryType], range | tuple[int, ...]]] = {
    "u": (Unsigned, _WHOLE_SIZES),
    "i": (Signed, _WHOLE_SIZES),
    "f": (Floating, (32, 64)),
}


def binary_type(name: str) -> BinaryType:
    """Raises ValueError, with the cure, for a name that is not known."""
    match = re.fullmatch(r"([a-z]+)([0-9]{1,3})(le|be)?", name)
    make, sizes = BINARY_TYPES.get(match[1] if match else "", (Unsigned, ()))
    if not match or int(match[2]) not in sizes:
        raise ValueError(
            f"{name[:60]!r} is not a type for bytes or words; use uN or iN of 1 to {MAX_VALUE_BITS} bits "
            '(like "u12" or "i16"), f32 or f64, with le after it for little-endian'
        )
    if match[3] == "le" and int(match[2]) % 8:
        raise ValueError(
            f"{name} is not whole bytes, so it cannot be little-endian; read the whole bytes, and take "
            'the bits with a formula like "x & 0xFFF"'
        )
    return make(int(match[2]), match[3] == "le")


class ColumnType(NamedTuple):
    parse: Callable[[str], float]
    """From a column's text; NaN if it is not of this type."""
    write: Callable[[float], str]


_NUMBER = re.compile(r"[-+]?+([0-9]++(\.[0-9]*+)?|\.[0-9]++)([eE][-+]?[0-9]++)?")
_HEX = re.compile(r"0[xX][0-9a-fA-F]{1,13}")
_GROUPING_SPACE = re.compile(r"(?<=[0-9])[\xa0\u202f'’](?=[0-9]{3}(?![0-9]))")
_HMS = re.compile(r"([0-9]{1,2}):([0-5]?[0-9])(?::((?:[0-5]?[0-9]|60)(?:\.[0-9]*)?))?Z?")
_HHMMSS = re.compile(r"([0-9]{1,2})([0-5][0-9])((?:[0-5][0-9]|60)(?:\.[0-9]*)?)Z?")
_DDMM = re.compile(r"([-+NSEW]?) *+([0-9]{1,5}(?:\.[0-9]*)?) *+([NSEW]?)")


def _parse_number(text: str) -> float:
    if not text.isascii():  # as a spreadsheet or a word processor writes it
        text = unicodedata.normalize("NFKC", _GROUPING_SPACE.sub("", text)).replace("−", "-")
    if _NUMBER.fullmatch(text):
        return number if math.isfinite(number := float(text)) else math.nan
    return float(int(text, 16)) if _HEX.fullmatch(text) else math.nan


def _parse_hms(text: str) -> float:
    match = _HMS.fullmatch(text) or _HHMMSS.fullmatch(text)
    if not match or int(match[1]) > 23:
        return math.nan
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0)


def _write_hms(seconds: float) -> str:
    return iso(seconds % 86_400)[11:-1].removesuffix(".000")


def _parse_ddmm(text: str) -> float:
    if not (match := _DDMM.fullmatch(text.upper())):
        return math.nan
    degrees, minutes = divmod(float(match[2]), 100)
    negative = match[1] in ("-", "S", "W") or match[3] in ("S", "W")
    return (degrees + minutes / 60) * (-1 if negative else 1) if minutes < 60 else math.nan


def _write_ddmm(degrees: float) -> str:
    whole, minutes = divmod(round(abs(degrees) * 60, 5), 60)
    return f"{'-' if degrees < 0 else ''}{whole:02.0f}{minutes:08.5f}"


def _parse_iso(text: str) -> float:
    try:
        return parse_time(text)
    except (GroundstationError, OverflowError, ValueError):
        return math.nan


COLUMN_TYPES = {
    "number": ColumnType(_parse_number, lambda number: f"{number + 0.0:.15g}"),
    "hms": ColumnType(_parse_hms, _write_hms),
    "ddmm": ColumnType(_parse_ddmm, _write_ddmm),
    "iso": ColumnType(_parse_iso, iso),
}
