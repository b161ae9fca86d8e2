"""Plain dictionaries and lists that fill only a line or two when a notebook shows them."""

import reprlib
from typing import Any

_SHORT = reprlib.Repr()
_SHORT.maxlevel, _SHORT.maxstring = 0, 40
_MOST_CHARS = 240


class Answer(dict[str, Any]):
    """What a command prints with --json. `dict(answer)` shows all of it."""

    def __repr__(self) -> str:
        shown = ", ".join(f"{key!r}: {_SHORT.repr(value)}" for key, value in self.items())
        return (
            "{"
            + (shown if len(shown) <= _MOST_CHARS else shown[:_MOST_CHARS].rpartition(", ")[0] + ", …")
            + "}"
        )


class SweepList(list[Answer]):
    notes: list[str]
    """About sweeps that were dropped."""

    def __repr__(self) -> str:
        return f"<{len(self)} sweeps of {len({sweep['module'] for sweep in self})} modules>"
