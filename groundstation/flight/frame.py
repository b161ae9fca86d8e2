"""The [frame] table: the shape of one frame on the air."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from groundstation.flight.checksums import CheckKind, check_kind
from groundstation.flight.field_types import binary_type
from groundstation.flight.formula import Formula
from groundstation.flight.patterns import Pattern
from groundstation.flight.section import Channel, Section

MAX_WORDS = 4096
MAX_PACKET_BYTES = 4096
"""Of a KISS frame, a line, or a frame that tells its own length."""
ASSUMED_PERIOD_S = 1.0
"""For frames with `length` and no period_s, whose rate the bit rate cannot tell."""
CRC_BITS = 16
PROVING_BITS = 16
"""Checks of this many bits in all prove a frame without the help of its neighbours."""
WHITENING_SEQUENCES = ("ccsds", "pn9")

_SYNC_KEYS = ("sync", "word_bits", "words", "bit_order", "parity", "crc", "confirm_syncs", "length")
_LINE_KEYS = ("prefix", "separator", "columns", "pattern", "header")
_KISS_KEYS = ("ax25", "callsign")
_KEYS_OF_OTHER_FRAMINGS = {
    "sync": (*_LINE_KEYS, *_KISS_KEYS),
    "kiss": (*_SYNC_KEYS, *_LINE_KEYS),
    "lines": (*_SYNC_KEYS, *_KISS_KEYS, "counter", "whitening"),
}


def _checked_formula(text: str) -> str:
    Formula(text)
    return text


def _checked_pattern(text: str) -> str:
    Pattern(text)
    return text


def _lower_case(given: object) -> object:
    return given.strip().lower() if isinstance(given, str) else given


def _one_or_several(given: object) -> object:
    return given if isinstance(given, list | tuple) else (given,)


def _checked_prefix(text: str) -> str:
    if re.search(r"[\r\n]", text):
        raise ValueError("a prefix or separator cannot hold a line's end; remove it")
    return text


def _checked_callsign(text: str) -> str:
    match = re.fullmatch(r"([A-Z0-9]{1,6})(?:-([0-9]|1[0-5]))?", text.strip().upper())
    if not match:
        raise ValueError(
            f"{text[:60]!r} is not an AX.25 callsign; give up to six letters and digits, and any SSID of 0 to 15 "
            'after a dash, like "N0CALL-11"'
        )
    return f"{match[1]}-{match[2] or 0}"


OneOrSeveral = BeforeValidator(_one_or_several)
Prefixes = Annotated[
    tuple[Annotated[str, Field(max_length=100), AfterValidator(_checked_prefix)], ...], OneOrSeveral
]
Callsign = Annotated[str, AfterValidator(_checked_callsign)]
"""Held in capitals and with its SSID, as N0CALL-0."""
PeriodS = Annotated[float, Field(ge=1e-6, le=1e7)]
PatternText = Annotated[str, AfterValidator(_checked_pattern)]
FormulaText = Annotated[str, AfterValidator(_checked_formula)]
AnyCase = BeforeValidator(_lower_case)
ByteNumber = Annotated[int, Field(ge=0, le=1 << 20)]


@dataclass(frozen=True)
class Check:
    """A check as the decoder sees it, whether it was written as `crc` or in `checks`. Positions are bits."""

    kind: CheckKind
    start: int
    stop: int
    at: int
    little_endian: bool = False
    before_bit_order: bool = False

    def fits(self, frame_bits: int) -> bool:
        return _misplaced(self, frame_bits) is None


class CheckSpec(Section):
    kind: str
    first: ByteNumber | None = Field(default=None, alias="from")
    last: ByteNumber | None = Field(default=None, alias="to")
    at: ByteNumber | None = None
    order: Annotated[Literal["be", "le"], AnyCase] = "be"

    @field_validator("kind")
    @classmethod
    def _known(cls, given: str) -> str:
        return check_kind(given).name

    def placed(self, frame_bits: int) -> Check:
        kind = check_kind(self.kind)
        at = frame_bits - kind.stored_bits if self.at is None else 8 * self.at
        start = 8 * (self.first or 0)
        if self.last is not None:
            stop = 8 * (self.last + 1)
        else:  # a value in a header covers the rest of the frame
            stop = frame_bits if 0 <= at < start and self.at is not None else at
        return Check(kind, start, stop, at, self.order == "le")


class LengthSpec(Section):
    """The field whose value is the whole frame's bytes."""

    byte: int = Field(ge=0, le=MAX_PACKET_BYTES - 9)
    bit: int = Field(default=0, ge=0, le=63)
    type: Annotated[str, AnyCase]
    scale: float = Field(default=1.0, gt=0, le=MAX_PACKET_BYTES)
    offset: float = 0.0
    formula: FormulaText | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if binary_type(self.type).limits is None:
            raise ValueError('type: a length is a whole number; give a type like "u8" or "u16le"')
        if self.formula and {"scale", "offset"} & self.model_fields_set:
            raise ValueError("it has a formula, and scale or offset too; put them into the formula")
        if self.formula and Formula(self.formula).names != {"x"}:
            raise ValueError('formula: it must use its own raw number and no field, like "(x & 0x3FF) + 7"')
        return self

    @property
    def header_bytes(self) -> int:
        """How much of a frame must have come before its length is known."""
        return (8 * self.byte + self.bit + binary_type(self.type).bits + 7) // 8


class FrameSpec(Section):
    """KISS frames, lines and frames with `length` have no set number of words; their counts are their bytes."""

    framing: Annotated[Literal["sync", "kiss", "lines"], AnyCase] = "sync"
    bit_rate: float = Field(ge=1, le=1e10)
    stated_period_s: PeriodS | None = Field(default=None, alias="period_s")
    sync: str = ""
    """Held as a string of bits."""
    word_bits: int = Field(default=8, ge=4, le=32)
    words: int = Field(default=0, ge=1, le=MAX_WORDS)
    bit_order: Literal["msb", "lsb"] = "msb"
    parity: Literal["none", "odd", "even"] = "none"
    crc: Literal["none", "ccitt-false"] = "none"
    counter: tuple[Channel, ...] = ()
    confirm_syncs: Literal[0, 1] = 1
    aligned: bool = False
    whitening: str = ""
    """One of WHITENING_SEQUENCES, or hex digits without their 0x."""
    checks: tuple[CheckSpec, ...] = Field(default=(), max_length=32)
    accept: FormulaText | None = None
    length: LengthSpec | None = None
    ax25: bool = False
    callsign: Callsign | None = None
    prefixes: Prefixes = Field(default=(), alias="prefix", max_length=32)
    columns: Annotated[Literal["header", "labels", "json"], AnyCase] | None = None
    pattern: PatternText | None = None
    header: str | None = Field(default=None, max_length=MAX_PACKET_BYTES)
    """The header that serves until one comes."""
    separator: str = Field(default=",", min_length=1, max_length=10)
    _counter_modulus: int | None = PrivateAttr(default=None)

    @model_validator(mode="before")
    @classmethod
    def _lone_syncs_with_a_period(cls, given: Any) -> Any:
        if isinstance(given, dict) and "length" in given and "sync" in given:
            return {"confirm_syncs": 0, "aligned": True} | given
        if isinstance(given, dict) and "period_s" in given and "sync" in given:
            return {"confirm_syncs": 0} | given
        return given

    @field_validator("sync", mode="before")
    @classmethod
    def _as_bits(cls, given: object) -> str:
        if not isinstance(given, str):
            raise ValueError('put it in quotes, like "0xEDE20", so that its length is known')
        text = re.sub(r"[ _]", "", given).lower()
        if re.fullmatch(r"0x[0-9a-f]+", text):
            text = "".join(f"{int(digit, 16):04b}" for digit in text[2:])
        text = text.removeprefix("0b")
        if not re.fullmatch(r"[01]+", text):
            raise ValueError(f'{given!r} is neither hex like "0xEDE20" nor bits like "11101011"')
        if not 8 <= len(text) <= 64:
            raise ValueError(f"it has {len(text)} bits; a sync has 8 to 64")
        if len(set(text)) == 1:
            raise ValueError("a sync of equal bits cannot be told from a stuck line; check the pattern")
        return text

    @field_validator("whitening", mode="before")
    @classmethod
    def _sequence_or_hex(cls, given: object) -> str:
        text = re.sub(r"[\s_]", "", given).lower() if isinstance(given, str) else ""
        if text not in WHITENING_SEQUENCES and not re.fullmatch(r"0x([0-9a-f]{2})+", text):
            raise ValueError('give "ccsds", "pn9", or whole bytes in hex and in quotes, like "0x96833E"')
        return text.removeprefix("0x")

    @model_validator(mode="after")
    def _keys_fit_the_framing(self) -> Self:
        given = {type(self).model_fields[name].alias or name for name in self.model_fields_set}
        if other := [key for key in _KEYS_OF_OTHER_FRAMINGS[self.framing] if key in given]:
            raise ValueError(
                f'{other[0]} has no meaning with framing = "{self.framing}"; remove it, or change the framing'
            )
        if self.framing != "sync":
            if self.stated_period_s is None:
                raise ValueError("period_s is missing; add the longest usual time from one frame to the next")
        elif self.length:
            self._check_length(self.length, given)
        elif missing := [key for key in ("sync", "word_bits", "words") if key not in given]:
            raise ValueError(f"{missing[0]}: it is missing; add it")
        if self.callsign and not self.ax25:
            raise ValueError("callsign: only an AX.25 header has one; add ax25 = true, or remove it")
        if self.has_crc and self.words and self.words * self.slot_bits <= CRC_BITS:
            raise ValueError("the words leave no room for data beside a 16-bit crc; check words")
        _checked_prefix(self.separator)
        if self.columns and self.pattern:
            raise ValueError("it has both columns and pattern, which are two ways to name columns; keep one")
        if self.header is not None and self.columns != "header":
            raise ValueError('header is the line that is assumed until one comes; add columns = "header"')
        return self

    def _check_length(self, length: LengthSpec, given: set[str]) -> None:
        if "sync" not in given:
            raise ValueError("sync: it is missing; add the bytes with which every frame begins")
        if other := [key for key in ("words", "word_bits") if key in given]:
            raise ValueError(f"{other[0]}: length takes the place of word_bits and words; remove one of them")
        if (self.bit_order, self.parity, self.aligned) != ("msb", "none", True):
            raise ValueError("length: such frames are plain bytes; remove bit_order, parity and aligned")
        if len(self.sync) % 8:
            raise ValueError("sync: with length it must be whole bytes; leave out the odd bits")
        if 8 * length.byte + length.bit < len(self.sync):
            raise ValueError(
                f"length: it lies inside the sync; the sync is counted too, so give byte {len(self.sync) // 8} or more"
            )

    @model_validator(mode="after")
    def _checks_fit_the_frame(self) -> Self:
        if self.framing == "lines":
            placed = any((check.first, check.last, check.at) != (None, None, None) for check in self.checks)
            if placed or len(self.checks) > 1:
                raise ValueError("checks: a line has one, the hex after its last *; give only its kind")
            return self
        frame_bits = self.frame_bits or 8 * MAX_PACKET_BYTES
        for number, stated in enumerate(self.checks, 1):
            if fault := _misplaced(stated.placed(frame_bits), frame_bits):
                raise ValueError(f"checks, number {number} ({stated.kind}): {fault}")
        return self

    def placed_checks(self, frame_bits: int) -> tuple[Check, ...]:
        """Every check of a binary frame of this length."""
        checks = tuple(check.placed(frame_bits) for check in self.checks)
        if not self.has_crc:
            return checks
        at = frame_bits - CRC_BITS
        return (*checks, Check(check_kind("crc-16/ibm-3740"), 0, at, at, before_bit_order=True))

    def with_counter_modulus(self, modulus: int) -> Self:
        """For a counter among the fields, which this table cannot see."""
        copy = self.model_copy()
        copy._counter_modulus = modulus
        return copy

    @property
    def prefix(self) -> str:
        """The first, which a line that we write has."""
        return self.prefixes[0] if self.prefixes else ""

    @property
    def end_check_bytes(self) -> int:
        """How many of a binary frame's last bytes are a check's value."""
        at_end = [check_kind(check.kind).stored_bits for check in self.checks if check.at is None]
        return max([CRC_BITS * self.has_crc, *at_end]) // 8

    @property
    def has_crc(self) -> bool:
        """Whether the key `crc` takes the last 16 bits. To know if frames are checked, see `self_proving`."""
        return self.crc != "none"

    @property
    def check_bits(self) -> int:
        return CRC_BITS * self.has_crc + sum(check_kind(check.kind).bits for check in self.checks)

    @property
    def self_proving(self) -> bool:
        return self.check_bits >= PROVING_BITS

    @property
    def back_to_back(self) -> bool:
        return self.stated_period_s is None and not self.length

    @property
    def slot_bits(self) -> int:
        """A word with its parity bit."""
        return self.word_bits + (self.parity != "none")

    @property
    def frame_bits(self) -> int:
        """0 where the length varies."""
        return len(self.sync) + self.words * self.slot_bits if self.words else 0

    @property
    def frame_bytes(self) -> int:
        return (self.frame_bits + 7) // 8

    @property
    def spacing_bits(self) -> int:
        """From one frame's first bit to the next one's, when they are back to back."""
        return 8 * self.frame_bytes if self.aligned else self.frame_bits

    @property
    def period_s(self) -> float:
        return self.stated_period_s or (
            ASSUMED_PERIOD_S if self.length else self.spacing_bits / self.bit_rate
        )

    @property
    def whitening_skips_sync(self) -> bool:
        return self.whitening in WHITENING_SEQUENCES

    @property
    def full_scale(self) -> int:
        return (1 << self.word_bits) - 1

    @property
    def counter_modulus(self) -> int:
        return self._counter_modulus or 1 << (self.word_bits * len(self.counter))

    @property
    def crc_words(self) -> range:
        """The words that hold some of the CRC."""
        taken = math.ceil(CRC_BITS / self.slot_bits) if self.has_crc and self.words else 0
        return range(self.words + 1 - taken, self.words + 1)


def _misplaced(check: Check, frame_bits: int) -> str | None:
    end = check.at + check.kind.stored_bits
    if check.at < 0 or max(check.stop, end) > frame_bits:
        return f"it reaches beyond the frame's last byte, {frame_bits // 8 - 1}; check words, to and at"
    if check.start >= check.stop:
        return "it covers no bytes; give from and to, the first and last byte covered"
    if check.at < check.stop and end > check.start:
        return "its value lies among the bytes that it covers; check from, to and at"
    if check.stop % 8 and not check.kind.add_bits:
        return "this kind covers whole bytes, and the frame is not whole bytes; give to and at"
    return None
