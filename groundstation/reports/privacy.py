"""Keeping other owners' names out of the words that one owner reads."""

import re
from collections.abc import Iterable

from groundstation.flight.module import Module

_WITHHELD = "(name withheld)"


def _names(modules: Iterable[Module]) -> set[str]:
    return {name for m in modules for name in (m.name, m.field, m.thermistor, m.organization) if name}


def _whole(name: str) -> str:
    # "C" or "12" is a name only where the word before it says so.
    is_plain = name.isdecimal() or len(name) == 1
    before = "(?:(?<=hermistor )|(?<=odule )|(?<=cell ))" if is_plain else r"(?<![^\W_])"
    return rf"{before}{re.escape(name)}(?![^\W_]|-\w)"


class OthersNames:
    """Those of other owners, of their modules and fields, and of the thermistors that only their modules are on."""

    def __init__(self, own: Iterable[Module], every: Iterable[Module]) -> None:
        names = _names(every)
        self._hidden = names - _names(own)
        # The owner's names are matched too, and the longest first, as one of them may hold another's.
        self._pattern = re.compile("|".join(map(_whole, sorted(names, key=len, reverse=True))) or "(?!)")

    def withheld_from(self, text: str) -> str:
        return self._pattern.sub(lambda match: _WITHHELD if match[0] in self._hidden else match[0], text)

    def are_in(self, name: str) -> bool:
        return name in self._hidden or self.withheld_from(name) != name
