"""Which description reads a bare file: the link's, or one of the flight file's [inputs]."""

from collections.abc import Iterator
from pathlib import Path

from groundstation.common.errors import GroundstationError
from groundstation.flight.model import Flight
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Piece
from groundstation.sources.stored import open_input

LINK = "link"
"""The name of the link's own description in NAME=PATH, unless an input has it."""
_TRIED_BYTES = 1 << 18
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
