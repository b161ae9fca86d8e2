"""Which description reads a bare file: the link's, or one of the flight file's [inputs]."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from groundstation.common.errors import GroundstationError
from groundstation.flight.changes import with_json_lists
from groundstation.flight.model import Flight
from groundstation.pcm.text.kinds import style_of
from groundstation.pcm.text.lines import as_it_was_sent
from groundstation.pcm.text.named import Json
from groundstation.pcm.text.style import as_text
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Piece
from groundstation.sources.base import StoredInput
from groundstation.sources.dumps import read_head
from groundstation.sources.stored import open_input

LINK = "link"
"""The name of the link's own description in NAME=PATH, unless an input has it."""
_TRIED_BYTES, _LINES_TRIED = 1 << 18, 500
_BY_CHANCE, _MANY = 3, 100
"""A few scans beside another description's many are a chance fit of stray bytes."""


def split_name(argument: str | Path) -> tuple[str | None, Path]:
    """NAME=PATH as its two parts. A file that really has such a name is left as it is."""
    name, equals, rest = str(argument).partition("=")
    if Path(argument).exists() or not (name and equals and rest) or Path(name).name != name:
        return None, Path(argument)
    return name, Path(rest).expanduser()


def named_description(flight: Flight, name: str, path: Path) -> Flight:
    known = {LINK: flight, **flight.inputs}
    if name not in known:
        raise GroundstationError(
            f"{name}={path}: the flight file has no [inputs.{name}]; "
            + (
                f"use one of {', '.join(known)}"
                if flight.inputs
                else "add it, and name that file with --config"
            )
        )
    return known[name]


def description_of(path: Path, flight: Flight, channel: int | None) -> Flight:
    """The one that gives scans from it. If none does, the link's, so that the reason is sought there."""
    scans = {name: _scans_from(path, each, None) for name, each in flight.inputs.items()}
    if any(scans.values()):
        scans[LINK if LINK not in scans else ""] = _scans_from(path, flight, channel)
    most = max(scans.values(), default=0)
    names = [name for name, count in scans.items() if count > (_BY_CHANCE if most >= _MANY else 0)]
    if len(names) > 1:
        choices = " or ".join(f"{name}={path}" for name in names if name)
        raise GroundstationError(
            f"{path} gives scans by more than one description in the flight file; say which, as {choices}"
        )
    return flight.inputs.get(names[0], flight) if names else flight


def _scans_from(path: Path, flight: Flight, channel: int | None) -> int:
    def head() -> Iterator[Piece]:
        size = 0
        for piece in open_input(path, flight, channel=channel).pieces(lambda _: None):
            yield piece
            size += len(piece) if isinstance(piece, bytes) else 0
            if size >= _TRIED_BYTES:
                return

    try:
        return sum(map(len, decode_pieces(flight, head())))
    except GroundstationError:  # it is not even of the kind of file that this description needs
        return 0


def with_their_json_lists(inputs: Sequence[StoredInput]) -> list[StoredInput]:
    """A field whose value in one of these inputs is a JSON list is a list in all, though it has no `count`."""
    names = {name for each in inputs if each.flight.frame.columns == "json" for name in _json_lists(each)}
    return [replace(each, flight=with_json_lists(each.flight, names)) if names else each for each in inputs]


def _json_lists(stored: StoredInput) -> set[str]:
    """But for one that a module, or a value with a meaning, needs as one number."""
    flight, texts = stored.flight, read_head(stored.files[0]).splitlines()[:_LINES_TRIED]
    keys = {
        wanted.name
        for style in (style_of(flight, packet) for packet in flight.packets or [None])
        for row in filter(None, (style.cut(as_text(as_it_was_sent(text))) for text in texts))
        for wanted, cell in zip(style.singles, row.cells, strict=True)
        if cell == Json.LIST
    }
    single = flight.fields.needed_for(
        column.field for column in flight.columns if column.role and column.field
    )
    return {field.name for field in flight.fields if field.key in keys and field not in single}
