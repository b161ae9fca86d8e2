"""`[[exclude]]`: readings that a laboratory leaves out, and why."""

from datetime import date
from typing import Self

from pydantic import Field, field_validator, model_validator

from groundstation.common.utc import iso
from groundstation.flight.section import Section, UnixTime


class Exclusion(Section):
    from_s: UnixTime | None = Field(default=None, alias="from")
    to_s: UnixTime | None = Field(default=None, alias="to")
    modules: tuple[str, ...] = ()
    """Empty for all."""
    reason: str = Field(default="", max_length=400)

    @field_validator("from_s", "to_s", mode="before")
    @classmethod
    def _is_no_bare_date(cls, given: object) -> object:
        """As `to`, it would mean the start of that day, and leave the whole of it in."""
        if type(given) is date:
            raise ValueError(f"give the time of day too, like {given}T18:58:00Z")
        return given

    @field_validator("modules", mode="before")
    @classmethod
    def _as_names(cls, given: object) -> object:
        if given in ([], ""):
            raise ValueError("it names no module; name some, or leave the key out for all")
        # A module may be called 17, which TOML reads as a number unless it is quoted.
        return [str(name).strip() for name in (given if isinstance(given, list | tuple) else [given])]

    @field_validator("reason")
    @classmethod
    def _on_one_line(cls, given: str) -> str:
        return " ".join(given.split())

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not self.reason:
            raise ValueError(
                'reason is missing; say why for the certificate, like reason = "the boom\'s shadow"'
            )
        if self.from_s is not None and self.to_s is not None and self.to_s < self.from_s:
            raise ValueError(
                f"it ends at {iso(self.to_s, 'seconds')}, before it starts at {iso(self.from_s, 'seconds')}; "
                "check the dates, or swap from and to"
            )
        if self.from_s is None and self.to_s is None and not self.modules:
            raise ValueError("it would leave out every reading of the flight; give from, to or modules")
        return self

    def touches(self, module_name: str) -> bool:
        return not self.modules or module_name in self.modules

    @property
    def span(self) -> str:
        """In words."""
        bounds = {"from": self.from_s, "to" if self.from_s is not None else "up to": self.to_s}
        words = [f"{word} {iso(time_s, 'seconds')}" for word, time_s in bounds.items() if time_s is not None]
        return " ".join(words) or "throughout the flight"
