"""A command's INPUT arguments, opened: each with its flight file, its description and its options."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import structlog

from groundstation.common.errors import GroundstationError
from groundstation.common.origin import BY_PRECEDENCE
from groundstation.flight.load import FLIGHT_FILE, load_flight
from groundstation.flight.model import Flight
from groundstation.recording.reader import ACCESS_FILE_ENDING, STREAM, TIMES
from groundstation.sources.base import StoredInput
from groundstation.sources.descriptions import (
    description_of,
    named_description,
    split_name,
    with_their_json_lists,
)
from groundstation.sources.stored import open_input

log = structlog.get_logger()


def open_flight(
    paths: Sequence[str | Path],
    flight: Flight | None,
    start_s: float | None,
    clock_offset_s: float,
    channel: int | None,
    *,
    offsets_s: Sequence[tuple[str | Path, float]] = (),
    one_clock: bool = True,
) -> list[StoredInput]:
    """`start_s` dates one input alone, as files cannot all have begun at one instant: the first that needs it.

    `offsets_s` are for single inputs, and add to `clock_offset_s`. A path may be NAME=PATH.
    """
    named = [(name, path) for name, path in map(split_name, paths) if not _is_a_stations_own(path)]
    if not named:
        raise GroundstationError(f"{paths[0]} is a running station's own file; name a recording's folder")
    files = [path for _, path in named]
    described = _descriptions(named, flight, channel)
    needs_start = [_needs_start(path, each) for path, each in zip(files, described, strict=True)]
    started, stated_s = needs_start.index(max(needs_start)), _offsets_by_input(files, offsets_s)
    inputs = []
    for index, (path, each) in enumerate(zip(files, described, strict=True)):
        own_s = stated_s.get(path.resolve())
        opened = open_input(
            path,
            each,
            start_s=start_s if index == started else None,
            clock_offset_s=clock_offset_s + (own_s or 0.0),
            channel=None if each and each.input_name else channel,
            one_clock=one_clock,
        )
        for note in opened.notes:
            log.warning(note)
        inputs.append(replace(opened, stated_offset_s=own_s))
    if any(each.flight.has_clock and each.clock_offset_s for each in inputs):
        log.warning("a clock offset moves only the PC's times; scans dated by the payload keep theirs")
    return _of_one_origin(with_their_json_lists(inputs))


def _is_a_stations_own(path: Path) -> bool:
    """A running station keeps a file beside its recordings, which `recordings/*` takes in."""
    return path.suffix == ACCESS_FILE_ENDING


def _descriptions(
    named: Sequence[tuple[str | None, Path]], flight: Flight | None, channel: int | None
) -> list[Flight | None]:
    """None for one that is to be read with its own flight file. A bare file has that of the recordings with it."""

    def has_its_own(path: Path) -> bool:
        return path.is_dir() or (path.name == STREAM and (path.parent / FLIGHT_FILE).exists())

    for_bare = flight
    if not flight and any(name or not has_its_own(path) for name, path in named):
        streams = (path / STREAM for _, path in named if (path / FLIGHT_FILE).is_file())
        heard = sorted((each for each in streams if each.is_file()), key=lambda each: not each.stat().st_size)
        for_bare = load_flight(heard[0].parent if heard else None)
    described: list[Flight | None] = []
    for name, path in named:
        if name and for_bare:
            described.append(named_description(for_bare, name, path))
        elif for_bare and path.is_file() and not has_its_own(path):
            described.append(description_of(path, for_bare, channel))
        else:
            described.append(flight)
    return described


def _needs_start(path: Path, flight: Flight | None) -> int:
    """How much: a file with no clock at all needs it most, and a recording with its times not at all."""
    if (path / TIMES).exists():
        return 0
    return 1 if flight and flight.has_clock else 2


def _offsets_by_input(
    paths: Sequence[str | Path], offsets_s: Sequence[tuple[str | Path, float]]
) -> dict[Path, float]:
    """An input is named by any path to it, or by its last part if no other input has that."""
    inputs, by_input = {Path(path).resolve() for path in paths}, {}
    for name, offset_s in offsets_s:
        named = inputs & {Path(name).expanduser().resolve()} or {p for p in inputs if p.name == str(name)}
        if len(named) != 1:
            raise GroundstationError(
                f"a clock offset is given for {name}, which is not one of the inputs; "
                f"name one of {', '.join(map(str, paths))}"
            )
        if (path := named.pop()) in by_input:
            raise GroundstationError(f"two clock offsets are given for {name}; give one")
        by_input[path] = offset_s
    return by_input


def _of_one_origin(inputs: list[StoredInput]) -> list[StoredInput]:
    """Origins are never mixed. Live data is taken before a replay, and a replay before the simulator's."""
    # A station that heard nothing leaves an empty recording, which is live only by default.
    # Nor does a log say where it came from, so it has the origin of the recordings that go with it.
    logs = [each.flight.input_name and each.path.is_file() for each in inputs]
    known = [each for each, is_log in zip(inputs, logs, strict=True) if not is_log]
    present = {each.origin for each in known if each.files[0].stat().st_size} or {inputs[0].origin}
    taken = min(present, key=BY_PRECEDENCE.index)
    inputs = [
        replace(each, origin=taken) if is_log else each for each, is_log in zip(inputs, logs, strict=True)
    ]
    first, *others = (each for each in inputs if each.origin is taken)
    if left_out := ", ".join(f"{each.path} ({each.origin})" for each in inputs if each.origin is not taken):
        note = f"Only the {taken} inputs were used, as origins are never mixed. Left out: {left_out}."
        log.warning(note)
        first = replace(first, notes=(*first.notes, note))
    return [first, *others]
