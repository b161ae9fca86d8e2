"""Keeping other owners' names out of the words that one owner reads."""

import re
from collections.abc import Iterable

from groundstation.flight.model import Flight
from groundstation.flight.module import Module

_WITHHELD = "(name withheld)"
_SAID_TO_BE_A_NAME = "(?<=hermistor )|(?<=odule )|(?<=[Cc]ell )"


def _names(flight: Flight, modules: Iterable[Module]) -> set[str]:
    names = set()
    for module in modules:
        thermistor = flight.config.thermistors.get(module.thermistor or "")
        fields = [name for name in (module.field, thermistor and thermistor.field) if name]
        names |= {module.name, module.thermistor, module.organization, *fields}
        names |= {source.name for name in fields for source in flight.fields.sources_of(name)}
    return {name for name in names if name}


def _whole(name: str) -> str:
    before = r"(?<![^\W_])"
    if len(name) == 1 and name.isupper():
        # Not a unit, as in 28 °C, 5 V or I-V; nor the word that opens "A shadow fell" or "I saw".
        before = r"(?<![\w°/-])(?<!\d )"
        if name in "AI":
            before += rf"(?!(?:^|(?<=[.:!?] )){name} (?!(?:and|or|is|was|has|had)\b)\w)"
        before = f"(?:{_SAID_TO_BE_A_NAME}|{before})"
    elif len(name) == 1 or name.isdecimal():
        before = f"(?:{_SAID_TO_BE_A_NAME})"
    return rf"{before}{re.escape(name)}(?![^\W_]|-\w)"


class OthersNames:
    """Those of other owners, of their modules, and of the thermistors and fields that only their modules use."""

    def __init__(self, flight: Flight, own: Iterable[Module]) -> None:
        names = _names(flight, flight.modules)
        self._hidden = names - _names(flight, own)
        # The owner's names are matched too, and the longest first, as one of them may hold another's.
        self._pattern = re.compile("|".join(map(_whole, sorted(names, key=len, reverse=True))) or "(?!)")

    def withheld_from(self, text: str) -> str:
        return self._pattern.sub(lambda match: _WITHHELD if match[0] in self._hidden else match[0], text)

    def are_in(self, name: str) -> bool:
        return name in self._hidden or self.withheld_from(name) != name
