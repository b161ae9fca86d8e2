"""Lines that name their own values: by labels, as JSON, or by their place in a pattern."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

from groundstation.flight.column_names import TWICE, find_names, name_key
from groundstation.flight.field import MAX_COLUMN_NAME_CHARS
from groundstation.flight.patterns import Pattern
from groundstation.pcm.text.style import (
    ANY_STAMP,
    DIGITS,
    GARBLED,
    MARKED_STAMP,
    UNIT,
    Row,
    Style,
    Wanted,
    from_prefix,
    with_hemisphere,
    without_stamp,
)

MAX_JSON_DEPTH = 16
_MOST_LABEL_WORDS = 12

_WORD = r"[^\s,;|:=]"
_ENDS_WORD = r"(?![^\s,;|:=]*+[:=])"
_NUMBERS = (
    rf"{DIGITS}(?:[eE]{DIGITS})?+(?:/{DIGITS})*+(?:[T ]{DIGITS}(?=:{DIGITS}))?+(?::{DIGITS})*+"
    rf"(?:, *+{DIGITS}(?:[eE]{DIGITS})?+{_ENDS_WORD})*+"
)
_VALUE = rf"""{_NUMBERS}(?:{_WORD}*+(?![:=]))?|"[^"]*+"|[(\[][^:=()\[\]]*+[)\]]|{_WORD}++(?! *+(?:\(\w*+\))?[:=])"""
# Text with no mark after it matches too, so that no search starts again inside it.
_LABELLED = re.compile(rf"({_WORD}[^:=,;|\t]*+)(?:([:=])\s*+({_VALUE})?)?")
_FROM_FIRST_NAME = re.compile(r"(?<!\S)(?=[^\s]*?[^\W\d])")
_OPENING_QUOTE = re.compile(r"""(?<!\S)b?['"](?=[^'"]++\Z)""")
_TAG = re.compile(r"(?i:[NSEW])|[A-Z]{2,}|[\W\d]+|.*[\]>)]|[-+]?[0-9]+\.[0-9]+\w{0,3}")
_JSON_PARTS = re.compile(r""""(?:[^"\\]|\\.)*+"?|'[^']*+'?|[^\s{}\[\](),:"']++|,\s*+(?=[})\]])|[()]""")
_JSON_MARKS = {",": "", "(": "[", ")": "]"}
_JSON_WORDS = {"true": "1", "false": "0", "null": "", "none": ""}


class _ByName(Style):
    def __init__(self, wanted: Sequence[Wanted], prefixes: Sequence[str]) -> None:
        super().__init__(wanted)
        self._prefixes = self.literals = prefixes
        self._names = tuple(str(each.column) for each in self.wanted)

    def _find(self, names: tuple[str, ...]) -> tuple[int, ...]:
        if len(names) > len(self.names_seen):
            self.names_seen = names
        return find_names(self._names, names)


class Labelled(_ByName):
    """A label is the text before a colon or an equals sign. Its value is the word after it."""

    has_decimal_commas = True

    def __init__(self, wanted: Sequence[Wanted], prefixes: Sequence[str], separator: str) -> None:
        super().__init__(wanted, prefixes)
        self._separator, self.literals = separator, (*prefixes, separator)
        self._keys = {*map(name_key, self._names)}
        self._words = {*(each.unit for each in wanted), *map(str.strip, prefixes)}

    def _parts(self, text: str) -> list[re.Match[str]]:
        if self._separator.strip(",;|\t "):
            text = text.replace(self._separator, ";" * len(self._separator))
        return [*_LABELLED.finditer(text, len(text) - len(without_stamp(text, ANY_STAMP)))]

    def cut(self, text: str) -> Row | None:
        if from_prefix(text, self._prefixes) is None:
            return None
        labels = self.labels_in(text)
        places = self._find(tuple(name for name, _, _ in labels))
        cells = [
            _with_word(*labels[at][1:], wanted) if at >= 0 else ""
            for wanted, at in zip(self.wanted, places, strict=True)
        ]
        return self._named_row(cells, GARBLED if TWICE in places else 0) if labels else None

    def labels_in(self, text: str) -> list[tuple[str, str, str]]:
        """Each label, with its value and the word after that."""
        parts = self._parts(text)
        return [
            (
                self._label(part, is_first=part is parts[0]),
                (part[3] or "").strip('"').rstrip("])}>'").removesuffix(r"\n").removesuffix(r"\r"),
                _word_between(part, following),
            )
            for part, following in zip(parts, [*parts[1:], None], strict=False)
            if part[2]
        ]

    def _label(self, part: re.Match[str], *, is_first: bool) -> str:
        """With only blanks between them, the unit of the value before, or the line's tag, runs into a label."""
        name = part[1][_first_name(part[1]) :]
        if (quote := _OPENING_QUOTE.search(name)) and name_key(name) not in self._keys:
            name = name[quote.end() :]  # a receiver quotes the packet among words of its own
        words = name.split()
        del words[:-_MOST_LABEL_WORDS]
        is_apart = not is_first and part.string[: part.start()].rstrip(" ").endswith((*",;|\t",))
        while len(words) > 1 and name_key(" ".join(words)) not in self._keys:
            word = words[0]
            if (is_apart and not word[0].isdigit()) or not (
                word in self._words or UNIT.fullmatch(word) or _TAG.fullmatch(word)
            ):
                break
            del words[0]
        return " ".join(words)

    def names_in(self, text: str) -> Iterator[tuple[int, int]]:
        return ((part.start() + _first_name(part[1]), part.end(1)) for part in self._parts(text) if part[2])


def _first_name(label: str) -> int:
    """Where the first word with a letter begins. A bare number before it is a count or a time."""
    return 0 if " " not in label or not (match := _FROM_FIRST_NAME.search(label)) else match.start()


def _word_between(part: re.Match[str], following: re.Match[str] | None) -> str:
    """The word after this value, unless it is the next one's whole label."""
    if not following or part.string[part.end() : following.start()].strip(" ,"):
        return ""
    words = following[1].split(None, 1)
    return words[0] if words and (len(words) > 1 or not following[2]) else ""


def _with_word(value: str, word: str, wanted: Wanted) -> str:
    if wanted.type == "ddmm":
        return with_hemisphere(value, word)
    own, other = UNIT.fullmatch(wanted.unit), UNIT.fullmatch(word)
    # 5 uA must not pass for 5 mA. Any other word may be a remark, or the start of a label.
    if own and other and own["base"] == other["base"] and own["prefix"] != other["prefix"]:
        return f"{value} {word}"
    return value


class Json(_ByName):
    """Also as firmware and Python's print write it: with nan, single quotes, tuples, or a comma too many."""

    LIST = "[...]"

    def cut(self, text: str) -> Row | None:
        if from_prefix(text, self._prefixes) is None or (found := json_values(text)) is None:
            return None
        places = self._find(tuple(name for name, _ in found))
        values = [found[at][1] if at >= 0 else "" for at in places]
        cells = [json_cell(value) for value in values[: len(self.singles)]]
        lists = [
            [*map(json_cell, value[:: wanted.step][: wanted.items])] if isinstance(value, list) else []
            for wanted, value in zip(self.lists, values[len(self.singles) :], strict=True)
        ]
        return Row([*cells], lists, GARBLED if TWICE in places else 0)

    def names_in(self, text: str) -> Iterator[tuple[int, int]]:
        for part in _JSON_PARTS.finditer(text, max(text.find("{"), 0)):
            if "\\" in part[0] or text[part.end() :].lstrip().startswith(":"):
                yield part.span()


def json_values(text: str) -> list[tuple[str, Any]] | None:
    """Each list and plain value of the line's object, by its path. A plain value is text."""
    start, end = text.find("{"), text.rfind("}") + 1
    # A quote before the brace shows an inner object, in a line that has lost its start.
    if not 0 <= start < end or '"' in text[:start]:
        return None
    if sum(map(text.count, "{[(")) > MAX_JSON_DEPTH and _depth(text[start:end]) > MAX_JSON_DEPTH:
        return None
    try:
        pairs = json.loads(
            _JSON_PARTS.sub(_as_string, text[start:end]), object_pairs_hook=tuple, strict=False
        )
    except ValueError:
        return None
    return [*_flattened(pairs, "")]


def _as_string(part: re.Match[str]) -> str:
    """Numbers stay text, to be read as any column is."""
    text = part[0]
    if text[0] == "'":
        return json.dumps(text.strip("'"))
    return text if text[0] == '"' else _JSON_MARKS.get(text[0], f'"{text}"')


def _depth(text: str) -> int:
    steps = (
        (mark in "{[") - (mark in "}]")
        for mark in _JSON_PARTS.sub(lambda part: _JSON_MARKS.get(part[0], ""), text)
    )
    return max(accumulate(steps))


def _flattened(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Each list and plain value by its path. An object is a tuple of pairs, and a list's items count from 0."""
    if len(path) > 1 + MAX_COLUMN_NAME_CHARS:
        return
    if not isinstance(value, tuple):
        yield path[1:], value
    if not isinstance(value, str):
        for key, item in enumerate(value) if isinstance(value, list) else value:
            yield from _flattened(item, f"{path}.{key}")


def json_cell(value: object) -> str:
    return _JSON_WORDS.get(value.lower(), value.strip()) if isinstance(value, str) else Json.LIST


class Patterned(Style):
    def __init__(
        self,
        wanted: Sequence[Wanted],
        prefixes: Sequence[str],
        pattern: Pattern,
        rivals: Sequence[Pattern] = (),
    ) -> None:
        """`rivals` are the patterns of the other kinds of line."""
        super().__init__(wanted)
        self._prefixes, self._pattern, self._rivals = prefixes, pattern, rivals
        self.literals = (*prefixes, *(literal for each in (pattern, *rivals) for literal in each.literals))
        self.has_decimal_commas = "," not in pattern.literals
        self._places = find_names(tuple(str(each.column) for each in self.wanted), tuple(pattern.names))
        self._dividers = {literal for literal in pattern.literals if literal.strip(" -+.0123456789")}

    def cut(self, text: str) -> Row | None:
        if from_prefix(text, self._prefixes) is None or (found := self._match(text)) is None:
            return None
        cells = [found[at] for at in self._places]
        for index, (wanted, at) in enumerate(zip(self.singles, self._places, strict=False)):
            if wanted.type == "ddmm" and at + 1 < len(found):
                cells[index] = with_hemisphere(cells[index], found[at + 1])
        # Where two lines have run together, one cell takes in a stretch of the pattern's own text.
        numbers = "\n".join(cells[: len(self.singles)])
        return self._named_row(cells, sum(map(numbers.count, self._dividers)))

    def _match(self, text: str) -> list[str] | None:
        forms = dict.fromkeys((without_stamp(text, MARKED_STAMP), text, without_stamp(text, ANY_STAMP)))
        for any_case in (False, True):
            for form in forms:
                if (found := self._pattern.match(form, any_case=any_case)) is not None:
                    is_a_rivals = any_case and any(each.match(form) is not None for each in self._rivals)
                    return None if is_a_rivals else found
        return None
