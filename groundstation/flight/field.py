"""One value in a frame: where it lies, and how its raw number becomes the value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Self

import numpy as np
import pydantic

from groundstation.common.arrays import Floats
from groundstation.flight.field_types import COLUMN_TYPES, BinaryType, Floating, binary_type
from groundstation.flight.formula import Formula, Values, add, finite
from groundstation.flight.frame import MAX_PACKET_BYTES, AnyCase, ByteNumber, FormulaText, OneOrSeveral
from groundstation.flight.section import Channel, NotNegative, Section

POSITION_ROLES = ("latitude", "longitude", "altitude_m")
CLOCK_ROLES = ("time_s", "time_of_day_s")
ROLES = ("counter", "on_sun", "pressure_mbar", "sun_angle_deg", *POSITION_ROLES, *CLOCK_ROLES, "uptime_s")
RAW = "x"
PACKET = "packet"
"""With [packets], the field whose value is the number of each frame's kind."""
MAX_LIST_ITEMS = 4096
MAX_UNIT_CHARS = 20
MAX_COLUMN_NAME_CHARS = 200
_REMEMBERED_COUNTS = 32


class FieldSpec(Section):
    """An entry of [fields], as it is written."""

    byte: ByteNumber | None = None
    bit: int | None = pydantic.Field(default=None, ge=0, le=1 << 20)
    words: tuple[Channel, ...] | None = pydantic.Field(default=None, min_length=1, max_length=16)
    column: int | str | None = None
    type: Annotated[str, AnyCase] | None = None
    scale: float | None = None
    offset: float | None = None
    formula: FormulaText | None = None
    when: FormulaText | None = None
    hold_s: NotNegative = 60.0
    modulus: int | None = pydantic.Field(default=None, ge=2, le=1 << 53)
    unit: str = ""
    missing: Annotated[tuple[float, ...], OneOrSeveral] = pydantic.Field(default=(), max_length=32)
    count: int | str | None = None
    step: int | None = pydantic.Field(default=None, ge=1, le=MAX_PACKET_BYTES)

    @pydantic.field_validator("column", mode="plain")
    @classmethod
    def _number_or_name(cls, given: object) -> int | str:
        if isinstance(given, str) and 0 < len(given.strip()) <= MAX_COLUMN_NAME_CHARS:
            return given
        if isinstance(given, int | float) and 1 <= given <= MAX_PACKET_BYTES and given % 1 == 0:
            return int(given)
        raise ValueError(
            f"give a number from 1 to {MAX_PACKET_BYTES}, or a name of up to {MAX_COLUMN_NAME_CHARS} characters"
        )

    @pydantic.field_validator("count", mode="plain")
    @classmethod
    def _number_or_formula(cls, given: object) -> int | str:
        if isinstance(given, str):
            Formula(given)
            return given
        if type(given) is not int or not 1 <= given <= MAX_LIST_ITEMS:
            raise ValueError(
                f'give a whole number of items from 1 to {MAX_LIST_ITEMS}, or a formula like "_points"'
            )
        return given

    @pydantic.field_validator("unit")
    @classmethod
    def _short_text(cls, given: str) -> str:
        if len(given.strip()) > MAX_UNIT_CHARS or not given.isprintable():
            raise ValueError(f'give plain text of up to {MAX_UNIT_CHARS} characters, like "mA"')
        return given.strip()

    @pydantic.model_validator(mode="after")
    def _keys_agree(self) -> Self:
        places = [key for key in ("byte", "words", "column") if getattr(self, key) is not None]
        if len(places) > 1:
            raise ValueError(f"it has both {places[0]} and {places[1]}; keep one")
        if self.bit is not None and self.byte is None:
            raise ValueError("bit counts from the top of a byte; add byte, or remove bit")
        if not places and (self.formula is None or self.type is not None):
            raise ValueError("nothing says where it is; add byte, words or column, or give a formula alone")
        if self.step is not None and self.count is None:
            raise ValueError("step is the distance between a list's items; add count, or remove step")
        if not places and (self.count is not None or self.missing):
            key = "missing" if self.missing else "count"
            raise ValueError(
                f"{key}: a formula alone has no raw numbers; put {key} on the field that it uses"
            )
        if self.formula is not None and (self.scale, self.offset) != (None, None):
            raise ValueError("it has a formula, and scale or offset too; put them into the formula")
        if self.byte is not None and self.type is None:
            raise ValueError('type is missing; add one, like "u8", "i16le" or "f32"')
        if self.column is None and self.type is not None:
            binary_type(self.type)
        elif self.type not in (None, *COLUMN_TYPES):
            raise ValueError(
                f"{self.type!r} is not a type for a column; use one of {', '.join(COLUMN_TYPES)}"
            )
        return self


@dataclass(frozen=True)
class InBits:
    start: int
    """From the frame's first bit, with whitening off and `bit_order` applied."""
    type: BinaryType


@dataclass(frozen=True)
class InWords:
    words: tuple[int, ...]
    """High word first. A type with fewer bits than they have lies at their low end."""
    type: BinaryType


@dataclass(frozen=True)
class InColumn:
    column: int
    """0 if it has a name instead."""
    type: str
    """A key of COLUMN_TYPES."""
    name: str = ""


def patience_s(interval_s: float) -> float:
    """How long to wait for something that comes at this interval, before saying that it has stopped."""
    return max(1.5, 2.5 * interval_s)


@dataclass(frozen=True, eq=False)
class Packet:
    """One kind of frame."""

    number: int
    """What `Scans.packet` holds for it. The link's kinds count from 0."""
    name: str
    period_s: float
    states_period: bool = False
    prefixes: tuple[str, ...] = ()
    pattern: str | None = None


@dataclass(frozen=True)
class LineFits:
    """1 in the lines that have this kind's prefix and pattern, and 0 in the others."""

    packet: Packet


@dataclass(frozen=True, eq=False)
class Field:
    """A value as the decoder sees it, whichever table of the flight file described it."""

    name: str
    place: InBits | InWords | InColumn | LineFits | None
    """None for a formula alone."""
    role: str | None = None
    """One of ROLES, if the program understands this value."""
    scale: float = 1.0
    offset: float = 0.0
    formula: Formula | None = None
    table: tuple[tuple[float, float], ...] = ()
    """Pairs of raw number and value. Beyond them there is no value."""
    when: Formula | None = None
    hold_s: float = 60.0
    is_rounded_later: bool = False
    """As [housekeeping] is, to the decimals of its scale and offset. Its arithmetic then needs no tidying."""
    unit: str = ""
    missing: tuple[float, ...] = ()
    modulus: int | None = None
    packet: Packet | None = None
    """The kind of frame that has it in this place and form; None for every kind."""
    count: int | Formula | None = None
    """For a list in the frame: how many items it has."""
    step: int | None = None

    @cached_property
    def key(self) -> str:
        """What its raw numbers are found by, as several kinds of packet may each have a field of this name."""
        return f"{self.packet.name}\0{self.name}" if self.packet else self.name

    @property
    def is_in_every_frame(self) -> bool:
        return not (self.when or self.packet)

    @cached_property
    def inputs(self) -> frozenset[str]:
        """The other fields that tell its value, whether a frame has it, and how long a list it is."""
        names = self.operands | self.conditions
        return names | {PACKET} if self.packet else names

    @cached_property
    def operands(self) -> frozenset[str]:
        """The other fields in its formula."""
        return self._others_in(self.formula)

    @cached_property
    def conditions(self) -> frozenset[str]:
        """The other fields in its `when` and its `count`."""
        return self._others_in(self.when).union(self.count.names if isinstance(self.count, Formula) else ())

    def _others_in(self, formula: Formula | None) -> frozenset[str]:
        names = frozenset(formula.names if formula else ())
        return names - {RAW} if self.place else names

    @property
    def wraps_at(self) -> float | None:
        """In the value's own unit: the size of one turn of its `modulus`, or else of its type."""
        counts = self.modulus or (self.limits[1] - self.limits[0] + 1 if self.limits else None)
        if counts is None or self.operands:
            return None
        return counts * self._step_near_zero if self._step_near_zero > 0 else None

    @property
    def limits(self) -> tuple[int, int] | None:
        """The lowest and highest raw number, if they are whole."""
        return self.place.type.limits if isinstance(self.place, InBits | InWords) else None

    @property
    def is_linear(self) -> bool:
        return self.formula is None and not self.table

    @cached_property
    def is_single_precision(self) -> bool:
        place = self.place
        return isinstance(place, InBits | InWords) and place.type in (Floating(32), Floating(32, True))

    @cached_property
    def per_count(self) -> float | None:
        """The size of one count near zero, if the value follows from a whole raw number alone."""
        if self.limits is None or (self.formula and self.formula.names != {RAW}):
            return None
        return self._step_near_zero if self._step_near_zero > 0 else None

    @cached_property
    def _step_near_zero(self) -> float:
        return abs(
            self.scale if self.is_linear else float(np.diff(self._converted(np.array([0.0, 1.0]), {}))[0])
        )

    def convert(self, raw: Floats, others: Values) -> Floats:
        """The values of these raw numbers. `others` has a column for each of the formula's other fields."""
        if len(raw) == 1 and not self.operands:  # a live frame, in which most words repeat recent counts
            return np.array([self._convert_one(float(raw[0]))])
        return self._convert(raw, others)

    @cached_property
    def _convert_one(self) -> Callable[[float], float]:
        return lru_cache(_REMEMBERED_COUNTS)(lambda raw: float(self._convert(np.array([raw]), {})[0]))

    def _convert(self, raw: Floats, others: Values) -> Floats:
        if self.is_single_precision:
            raw = _shortest_decimal(raw)
        if self.missing:
            failed = np.isin(raw, self.missing)
            return np.where(failed, np.nan, self._converted(raw, others))
        return self._converted(raw, others)

    def _converted(self, raw: Floats, others: Values) -> Floats:
        if self.formula:
            values = {
                name: raw if self.place and name == RAW else others[name] for name in self.formula.names
            }
            return self.formula(values, len(raw))
        if self.table:
            counts, temperatures = zip(*self.table, strict=True)
            # Beyond its table a thermistor is more likely open or shorted than that hot or cold.
            return np.asarray(np.interp(raw, counts, temperatures, np.nan, np.nan))
        if (self.scale, self.offset) == (1, 0):
            return raw
        if self.is_rounded_later:
            return raw * self.scale + self.offset
        with np.errstate(all="ignore"):
            return finite(add(raw * self.scale, np.array(self.offset)) if self.offset else raw * self.scale)


def _shortest_decimal(singles: Floats) -> Floats:
    """A payload that sends 0.1 as an f32 means 0.1, not 0.10000000149."""
    with np.errstate(all="ignore"):
        exponent = np.floor(np.log10(np.abs(singles)))
        shortest = singles
        for digits in (9, 8, 7, 6):
            decimals = digits - 1 - exponent
            factor = 10.0 ** np.abs(decimals)
            rounded = np.where(
                decimals > 0, np.rint(singles * factor) / factor, np.rint(singles / factor) * factor
            )
            shortest = np.where(rounded.astype(np.float32) == singles, rounded, shortest)
    return shortest
