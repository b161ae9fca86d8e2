"""Finding the columns that a flight file names among those that a line has."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

ABSENT, TWICE = -1, -2
_MOST_NAMES_LISTED, _MOST_CHARS_SHOWN = 60, 40
# A sign at either end is part of the name: X+ and X- are two panels.
_PUNCTUATION = re.compile(r"[^\w+-]+|_|(?<=\w)-(?=\w)")


def _without_case(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """The same for 'I1 (mA)' and 'i1_ma'."""
    return _PUNCTUATION.sub("", _without_case(name)) or name


@lru_cache(maxsize=64)
def find_names(wanted: tuple[str, ...], found: tuple[str, ...]) -> tuple[int, ...]:
    """The index in `found` of each wanted name, or ABSENT or TWICE.

    The closest spelling wins, since a log may well have both t and T.
    """
    places, free = dict.fromkeys(wanted, ABSENT), dict(enumerate(found))
    for key_of in (str.strip, _without_case, name_key):
        by_key = defaultdict(list)
        for index, name in free.items():
            by_key[key_of(name)].append(index)
        for name in places:
            if places[name] == ABSENT and (indices := by_key.get(key_of(name))):
                places[name] = indices[0] if len(indices) == 1 else TWICE
                free.pop(indices[0], None)
    return tuple(places[name] for name in wanted)


def quoted(text: str) -> str:
    return repr(text if len(text) <= _MOST_CHARS_SHOWN else f"{text[:_MOST_CHARS_SHOWN]}...")


def listed(names: Iterable[str]) -> str:
    """For a message."""
    every = [quoted(name) for name in dict.fromkeys(names) if name]
    more = f" and {len(every) - _MOST_NAMES_LISTED} more" if len(every) > _MOST_NAMES_LISTED else ""
    return ", ".join(every[:_MOST_NAMES_LISTED]) + more
