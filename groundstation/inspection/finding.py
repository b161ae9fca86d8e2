"""What the inspection of a capture found."""

from dataclasses import dataclass, field
from typing import Any, Literal

from groundstation.flight.frame import FrameSpec

ASSUMED_BIT_RATE = 9600
BIT_RATE_GUESS = "bits do not show their rate: ask the payload's team, or time the frames"
PERIOD_GUESS = "the longest usual time between frames, which a capture does not show"
ASSUMED_PERIOD_S = 10


@dataclass(frozen=True)
class WordUse:
    """How one word, or one column of a line, behaves from frame to frame."""

    number: int
    kind: Literal["constant", "counts", "varies", "check", "text"]
    lowest: float | None = None
    highest: float | None = None
    name: str = ""
    """A column's own, if the lines give it one."""


@dataclass
class Finding:
    frame: dict[str, Any]
    """The flight file's [frame] table."""
    frames: int
    """How many frames the evidence comes from."""
    fields: dict[str, dict[str, Any]] = field(default_factory=dict)
    packets: dict[str, dict[str, Any]] = field(default_factory=dict)
    words: list[WordUse] = field(default_factory=list)
    inverted_share: float = 0.0
    checked: bool = False
    """A check holds in most frames, which leaves no doubt of where they start and end."""
    has_known_sync: bool = False
    is_stated: bool = False
    """A recorder gave the frame, and the data bears it out."""
    evidence: list[str] = field(default_factory=list)
    """What supports the finding, beside the repeating pattern and the check."""
    guesses: dict[str, str] = field(default_factory=dict)
    """For each key of [frame], or field, that the capture does not settle, what is in doubt."""
    notes: list[str] = field(default_factory=list)

    def has_field(self, name: str) -> bool:
        return name in self.fields or any(name in packet["fields"] for packet in self.packets.values())

    @property
    def spec(self) -> FrameSpec:
        return FrameSpec.model_validate(self.frame)

    @property
    def confidence(self) -> Literal["certain", "likely", "possible"]:
        if self.checked or self.is_stated:
            return "certain"
        return "likely" if self.evidence else "possible"

    @property
    def check_kind(self) -> str | None:
        if "crc" in self.frame:
            return "crc-16/ibm-3740"
        return str(self.frame["checks"][0]["kind"]) if "checks" in self.frame else None


def sync_text(bits: str) -> str:
    """As a flight file writes it: in hex if it is whole digits."""
    return bits if len(bits) % 4 else f"0x{int(bits, 2):0{len(bits) // 4}X}"


def plain_number(value: float) -> float:
    return int(value) if value.is_integer() else value


def lines_finding(keys: dict[str, Any], lines: int, evidence: str) -> Finding:
    frame = {"framing": "lines", "bit_rate": ASSUMED_BIT_RATE, "period_s": ASSUMED_PERIOD_S} | keys
    guesses = {"bit_rate": BIT_RATE_GUESS, "period_s": PERIOD_GUESS}
    return Finding(frame, lines, evidence=[evidence], guesses=guesses)
