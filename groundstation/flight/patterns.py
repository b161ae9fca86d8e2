"""A line's pattern, such as "T={t}C, I:{i}mA{}".

It is matched by plain searches that never go back, so the time is linear in the line. A flight file travels with
its recording, and therefore holds no regular expression.
"""

import re
import string
from collections.abc import Iterator
from itertools import pairwise

MAX_PATTERN_CHARS = 2000
_PARTS = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[^{}]+|.")
_LOWER_CASE = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


class Pattern:
    def __init__(self, text: str) -> None:
        """Raises ValueError, with the cure."""
        if len(text) > MAX_PATTERN_CHARS:
            raise ValueError(
                f"it is longer than the limit of {MAX_PATTERN_CHARS} characters; write {{}} for what is not needed"
            )
        if re.search(r"[\r\n]", text.strip()):
            raise ValueError("it holds a line's end; give each kind of line its own [packets.NAME]")
        self.names: list[str] = []
        """One for each pair of braces; empty for {}."""
        self.literals = [""]
        """The text before the first of them, and after each."""
        for part in _PARTS.finditer(" ".join(text.split())):
            if part[1] is not None:
                self._add_column(part[1].strip())
            elif part[0] in "{}":
                raise ValueError(f"a {part[0]} has no partner; write {part[0] * 2} for a brace in the line")
            else:
                self.literals[-1] += part[0][0] if part[0] in ("{{", "}}") else part[0]
        if not text.strip():
            raise ValueError('it is empty; write a line with {name} for each value, like "T={t}C"')
        self._in_lower_case = [literal.translate(_LOWER_CASE) for literal in self.literals]

    def _add_column(self, name: str) -> None:
        if self.names and not self.literals[-1]:
            raise ValueError(
                f"nothing tells where {{{self.names[-1]}}} ends and {{{name}}} begins; put the text between them"
            )
        if name and name in self.names:
            raise ValueError(f"{{{name}}} is there twice; rename one, or write {{}} for it")
        self.names.append(name)
        self.literals.append("")

    def match(self, line: str, *, any_case: bool = False) -> list[str] | None:
        """What stands for each of `names`, if the whole line fits."""
        line = " ".join(line.split())
        places = [*self._places(line, any_case=any_case)]
        if len(places) < len(self.literals) or places[-1][1] < len(line):
            return None
        return [line[start:end].strip() for (_, start), (end, _) in pairwise(places)]

    def fitting_literals(self, line: str) -> int:
        """How many are found before the line departs from the pattern."""
        return len([*self._places(" ".join(line.split()), any_case=True)])

    def _places(self, line: str, *, any_case: bool) -> Iterator[tuple[int, int]]:
        """Where each literal starts and ends, for as long as they are found."""
        searched = line.translate(_LOWER_CASE) if any_case else line
        first, *others = self._in_lower_case if any_case else self.literals
        if not searched.startswith(first):
            return
        yield 0, (end := len(first))
        for literal in others:
            # Blanks that pad a number on its left are not the blank that ends it.
            start = searched.find(literal, end + (literal == " ")) if literal else len(line)
            if start < 0:
                return
            yield start, (end := start + len(literal))
