"""All the scans of a flight, from one stored input or several."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import structlog

from groundstation.common.blocks import Progress
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import BY_PRECEDENCE, Origin
from groundstation.conditions.blanks import Blanks
from groundstation.flight.model import Flight
from groundstation.inspection.hints import busiest_sample, why_no_frames
from groundstation.merge.offline import Contribution, Heard, difference, merge
from groundstation.scans.batch import Scans, concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.clock import ClockWatch
from groundstation.scans.stream import Piece, has_times
from groundstation.scans.table import Table
from groundstation.sources.base import StoredInput
from groundstation.sources.stored import open_input

MAX_OFFSET_S = 100 * 365.25 * 86400

_MOST_BYTES_EXPLAINED = 4 << 20

log = structlog.get_logger()


@dataclass(frozen=True)
class FlightData:
    flight: Flight
    scans: Scans
    """Each frame once, in flight order."""
    inputs: tuple[StoredInput, ...]
    contributions: tuple[Contribution, ...]
    """One for each input."""
    disagreements: int
    """Frames of which two inputs hold different copies."""
    notes: tuple[str, ...] = ()
    """What the merge had to assume."""

    @property
    def origin(self) -> Origin:
        return self.inputs[0].origin

    @property
    def table(self) -> Table:
        return Table(self.flight, self.scans, self.origin, self.notes)


def _no_progress(_: int) -> None:
    pass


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
    """`start_s` dates the first input alone: files cannot all have begun at one instant.

    `offsets_s` are for single inputs, and add to `clock_offset_s`.
    """
    inputs, stated_s = [], _offsets_by_input(paths, offsets_s)
    for index, path in enumerate(paths):
        own_s = stated_s.get(Path(path).resolve())
        opened = open_input(
            path,
            flight,
            start_s=None if index else start_s,
            clock_offset_s=clock_offset_s + (own_s or 0.0),
            channel=channel,
            one_clock=one_clock,
        )
        for note in opened.notes:
            log.warning(note)
        inputs.append(replace(opened, stated_offset_s=own_s))
    if inputs[0].flight.has_clock and (clock_offset_s or any(stated_s.values())):
        log.warning("a clock offset moves only the PC's times; scans dated by the payload keep theirs")
    return _of_one_origin(inputs)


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
    present = {each.origin for each in inputs if each.files[0].stat().st_size} or {inputs[0].origin}
    taken = min(present, key=BY_PRECEDENCE.index)
    first, *others = (each for each in inputs if each.origin is taken)
    if left_out := ", ".join(f"{each.path} ({each.origin})" for each in inputs if each.origin is not taken):
        note = f"Only the {taken} inputs were used, as origins are never mixed. Left out: {left_out}."
        log.warning(note)
        first = replace(first, notes=(*first.notes, note))
    return [first, *others]


def stream_scans(
    stored: StoredInput, progress: Progress = _no_progress, note: Callable[[str], object] = lambda _: None
) -> Iterator[Scans]:
    """One input's scans in batches, in constant memory. Any doubt about them is logged, and given to `note`."""
    found, dated, clocks, warning = False, False, ClockWatch(), None
    blanks = Blanks(stored.flight)

    def pieces() -> Iterator[Piece]:
        nonlocal dated
        for piece in stored.pieces(progress):
            dated |= has_times(piece)
            yield piece

    def warn(text: str) -> None:
        log.warning(f"{stored.path}: {text}")
        note(f"{stored.path}: {text}")

    for scans in decode_pieces(stored.flight, pieces(), time.time(), warn):
        found = True
        clocks.add(scans)
        blanks.add(Table(stored.flight, scans))
        warning = warning or clocks.warning
        yield scans
    if not found:
        explain_no_frames(stored)
    elif not dated and stored.flight.tells("time_of_day_s") and not stored.flight.tells("time_s"):
        warning = "The payload tells only the time of day, so today's date was taken. Give the true one with --start."
    for text in filter(None, (warning, *blanks.notes())):
        warn(text)


def explain_no_frames(stored: StoredInput) -> None:
    sample = bytearray()
    for piece in stored.pieces(_no_progress):
        sample += piece if isinstance(piece, bytes) else b""
        if len(sample) >= _MOST_BYTES_EXPLAINED:
            break
    cause = stored.why_no_frames() or (
        why_no_frames(stored.flight, busiest_sample(bytes(sample))) if sample else "it holds no bits"
    )
    log.warning(f"no frames in {stored.path}: {cause}")


def read_flight(inputs: Sequence[StoredInput], progress: Progress = _no_progress) -> FlightData:
    """Decode the inputs and merge them, under the first one's flight file."""
    flight = inputs[0].flight
    for other in inputs[1:]:
        if what := difference(flight, other.flight):
            raise GroundstationError(
                f"{inputs[0].path} and {other.path} are recordings of different flights: {what}. "
                "Give one flight at a time; if it is one flight, name its flight file with --config"
            )
    about_times: list[str] = []
    heard = [
        Heard(
            str(each.path),
            each.station,
            concatenate([*stream_scans(each, progress, about_times.append)] or [Scans.empty(flight)]),
            each.by_arrival,
            each.stated_offset_s,
        )
        for each in inputs
    ]
    merged = merge(flight, heard)
    if merged.disagreements:
        log.warning(f"the inputs hold different copies of {merged.disagreements} frames; the best were used")
    for note in merged.notes:
        log.warning(note)
    notes = (*(note for each in inputs for note in each.notes), *about_times, *merged.notes)
    return FlightData(flight, merged.scans, tuple(inputs), merged.contributions, merged.disagreements, notes)
