"""Users' names, made safe for the places they end up in."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_MOST_NAMES_LISTED = 40
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def topic_name(name: str) -> str:
    return "".join(c if c.isalpha() or c.isdecimal() or c in "-_." else "_" for c in name)


def topic_names(names: Iterable[str]) -> dict[str, str]:
    """The topic's name for each of a flight's names.

    In many scripts a vowel is a mark on a letter, for which `topic_name` has _. Names that would become the same
    keep their marks. The others keep the topics that their subscribers know.
    """
    plain = {name: topic_name(name) for name in names}
    users = Counter(plain.values())
    return {
        name: topic
        if users[topic] == 1
        else "".join(c if unicodedata.category(c) in ("Mn", "Mc") else topic_name(c) for c in name)
        for name, topic in plain.items()
    }


def file_name(name: str) -> str:
    """One path component that every file system accepts."""
    safe = topic_name(name)[:60].strip(".") or "_"
    return f"_{safe}" if _WINDOWS_DEVICES.fullmatch(safe) else safe


def readable(text: str) -> str:
    """Text that can be written as UTF-8, though it holds a path that the locale could not decode."""

    def decoded(escaped: re.Match[str]) -> str:
        data = escaped[0].encode("utf-8", "surrogateescape")
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            return data.decode("cp1252", "replace")

    return re.sub("[\udc80-\udcff]+", decoded, text).encode("utf-8", "replace").decode("utf-8")


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text


def spelt_alike(names: Iterable[str]) -> list[list[str]]:
    """Groups of names that differ only in case, spacing or punctuation."""
    groups: dict[str, list[str]] = {}
    for name in sorted(set(names)):
        plain = re.sub(r"[\s.,_-]", "", unicodedata.normalize("NFKC", name).casefold())
        groups.setdefault(plain, []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def what_was_meant(name: str, known: Sequence[str], likeness: float = 0.6) -> str:
    """The cure for a name that is not among the known."""
    if near := difflib.get_close_matches(name, known, n=1, cutoff=likeness):
        return f"did you mean {near[0]}?"
    more = " …" if len(known) > _MOST_NAMES_LISTED else ""
    return f"use one of {', '.join(known[:_MOST_NAMES_LISTED]) or '(none)'}{more}"
