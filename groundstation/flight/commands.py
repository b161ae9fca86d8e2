"""The [commands] table: what the payload can be told, and how it answers."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from groundstation.flight.frame import Callsign, FormulaText
from groundstation.flight.section import Channel, Section

MAX_COMMANDS, MAX_COMMAND_BYTES = 200, 1024
OWN_NAMES = "[names]"
"""Under this key a model holds the tables that the user has named. It never appears in a message."""
_WORDS = ("tracker_on", "tracker_off", "transmitter_on", "transmitter_off")

Word = Annotated[int, Field(ge=1, le=0xFFFF)]


def command_key(name: str) -> str:
    """A name may be typed in any case, and with - or _."""
    return name.strip().lower().replace("_", "-")


class Command(Section):
    """A table [commands.NAME]."""

    text: str | None = None
    hex: str | None = None
    confirm: FormulaText | None = None

    @field_validator("hex", mode="before")
    @classmethod
    def _whole_bytes(cls, given: object) -> str:
        groups = re.split(r"[\s,:_-]+", given.lower()) if isinstance(given, str) else ["?"]
        groups = [group.removeprefix("0x") for group in groups]
        if not all(re.fullmatch(r"(?:[0-9a-f]{2})*", group) for group in groups):
            raise ValueError('give two hex digits for each byte, in quotes, like "EB 90 01"')
        return "".join(groups)

    @model_validator(mode="after")
    def _has_bytes(self) -> Self:
        if (self.text is None) == (self.hex is None):
            raise ValueError('give the bytes to send as either text = "PING\\n" or hex = "EB 90 01"')
        if not 0 < len(self.data) <= MAX_COMMAND_BYTES:
            raise ValueError(f"it has {len(self.data):,} bytes; a command has 1 to {MAX_COMMAND_BYTES:,}")
        return self

    @property
    def data(self) -> bytes:
        return bytes.fromhex(self.hex or "") if self.text is None else self.text.encode()


class Commands(Section):
    """The four words are sent in this project's own format, and answered in two words of the frame."""

    status_word: Channel = 57
    last_word: Channel = 58
    tracker_on: Word | None = None
    tracker_off: Word | None = None
    transmitter_on: Word | None = None
    transmitter_off: Word | None = None
    from_callsign: Callsign | None = None
    named: dict[str, Command] = Field(default_factory=dict, alias="[names]", max_length=MAX_COMMANDS)

    @model_validator(mode="before")
    @classmethod
    def _set_tables_apart(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        tables = {name: entry for name, entry in given.items() if isinstance(entry, dict)}
        return {OWN_NAMES: tables} | {key: entry for key, entry in given.items() if key not in tables}

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.words.values())) < len(self.words):
            raise ValueError("two commands have the same word; give each its own")
        first = {name: name for name in self.words}
        for name in self.named:
            if not name.isprintable() or command_key(name)[:1] in ("", "-"):
                raise ValueError(f"{name[:60]!r} cannot be typed as a command; start its name with a letter")
            if command_key(name) in first:
                raise ValueError(f"{first[command_key(name)]} and {name} are typed alike; rename one of them")
            first[command_key(name)] = name
        return self

    @property
    def words(self) -> dict[str, int]:
        """Command name, as typed, to its word."""
        return {command_key(name): word for name in _WORDS if (word := getattr(self, name))}

    @property
    def names(self) -> list[str]:
        return [*self.words, *self.named]

    @property
    def answer_words(self) -> dict[str, int]:
        """The channels in which the four words are answered, by their keys. Other commands need none."""
        if not (self.words or {"status_word", "last_word"} & self.model_fields_set):
            return {}
        return {"status_word": self.status_word, "last_word": self.last_word}
