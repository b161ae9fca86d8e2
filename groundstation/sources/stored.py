"""Open an INPUT: a recording folder, or a file of bits, samples, Chapter 10 packets or tape records."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from groundstation.common.blocks import BLOCK_BYTES, Progress, read_blocks
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.flight.changes import launched_from
from groundstation.flight.load import FLIGHT_FILE, load_flight
from groundstation.flight.model import Flight
from groundstation.recording.logbook import entries_of
from groundstation.recording.reader import EVENTS, LATE_EVENT, STREAM, TIMES, read_about, read_recording
from groundstation.scans.stream import Framed, Marks, Piece
from groundstation.sources.base import FileReader, FileRequest, StoredInput
from groundstation.sources.chapter10.channel import chapter10_pieces, is_chapter10, no_channel_chosen
from groundstation.sources.dumps import dump_reader
from groundstation.sources.samples.kinds import holds_samples
from groundstation.sources.tape import is_tape, tape_pieces

DEFAULT_STATION = "station"

Reader = Callable[[Progress], Iterable[Piece]]


def open_input(
    path: str | Path,
    flight: Flight | None = None,
    *,
    start_s: float | None = None,
    clock_offset_s: float = 0.0,
    channel: int | None = None,
    one_clock: bool = False,
) -> StoredInput:
    """Without `flight`, a recording's own flight file is used, else the default.

    With `one_clock`, times from before a step of the PC's clock are restated on the clock after it.
    """
    path = Path(path)
    if not path.exists():
        raise GroundstationError(f"{path} does not exist; name a recording's folder or a file")
    if not path.is_dir():
        if not path.is_file():
            raise GroundstationError(
                f"{path} is a port or pipe, not a file; read it with `groundstation run`"
            )
        # A recording's stream, named by itself, still belongs to that recording's flight.
        own = path.name == STREAM and (path.parent / FLIGHT_FILE).exists()
        flight = flight or load_flight(path.parent if own else None)
        opened = _file_reader(FileRequest(path, flight, start_s, channel))
        pieces = partial(_shifted, opened.pieces, clock_offset_s)
        origin = read_about(path.parent).origin if path.name == STREAM else Origin.LIVE
        return StoredInput(
            path,
            flight,
            DEFAULT_STATION,
            (path,),
            pieces,
            began_s=start_s,
            clock_offset_s=clock_offset_s,
            origin=origin,
            why_no_frames=opened.why_no_frames,
        )

    recording = read_recording(path)
    flight = flight or load_flight(path if (path / FLIGHT_FILE).exists() else None)
    flight = launched_from(flight, recording.about.site_deg)
    steps = recording.clock_steps(flight.frame.bit_rate)
    restated = steps if one_clock else []
    times_s = recording.times_s[:1] + sum(step_s for _, step_s in restated)
    if len(times_s) and start_s is not None:
        raise GroundstationError(f"{path} has its own times; to mend them use --clock-offset, not --start")
    reader = partial(_from_start, partial(recording.pieces, restated), start_s)
    notes = list(recording.notes)
    if count := len(recording.withdrawn()):
        notes.append(
            f"{path}: {count} frames are left out, which the follower found to be another payload's."
        )
    return StoredInput(
        path,
        flight,
        recording.about.station or DEFAULT_STATION,
        tuple(file for name in (STREAM, TIMES, EVENTS) if (file := path / name).exists()),
        partial(_shifted, reader, clock_offset_s),
        tuple((float(recording.times_s[rows]), step_s) for rows, step_s in steps),
        by_arrival=any(event.kind == LATE_EVENT for event in recording.events),
        began_s=float(times_s[0]) + clock_offset_s if len(times_s) else start_s,
        clock_offset_s=clock_offset_s,
        origin=recording.about.origin,
        notes=tuple(notes),
        logbook=entries_of(recording.events)  # scans that the payload dates keep their times
        if flight.has_clock
        else entries_of(recording.events, clock_offset_s, one_clock=one_clock),
    )


def _chapter10(file: FileRequest) -> FileReader | None:
    if not is_chapter10(file.path):
        if file.channel is not None:
            raise GroundstationError(
                f"--channel is for Chapter 10 files, and {file.path} is not one; leave it out"
            )
        return None
    if file.flight.frame.framing != "sync":
        raise GroundstationError(
            f"{file.path} is a Chapter 10 file, whose frames have a sync, but the flight file has "
            f'framing = "{file.flight.frame.framing}"; check --config'
        )
    if file.channel is None:
        raise no_channel_chosen(file.path)
    return FileReader(partial(chapter10_pieces, file.path, file.flight, file.channel, file.start_s))


def _samples(file: FileRequest) -> FileReader | None:
    # A recording's stream holds bits, even if they came from a radio; and so does a log.
    if file.flight.config.receiver and file.path.name != STREAM and not file.flight.input_name:
        from groundstation.sources.samples.file import sample_pieces, why_no_frames  # scipy is slow to import

        return FileReader(
            partial(sample_pieces, file.path, file.flight, file.start_s),
            partial(why_no_frames, file.path, file.flight),
        )
    if holds_samples(file.path):
        raise GroundstationError(
            f"{file.path} holds samples, not bits; give --config a flight file with [receiver] and "
            'signal = "audio" or "iq"'
        )
    return None


def _tape(file: FileRequest) -> FileReader | None:
    if file.flight.frame.framing != "sync" or not is_tape(file.path, file.flight):
        return None
    return FileReader(partial(tape_pieces, file.path, file.flight, file.start_s))


def _dump(file: FileRequest) -> FileReader | None:
    reader = dump_reader(file.path, file.flight)
    return FileReader(partial(_from_start, reader, file.start_s)) if reader else None


FILE_KINDS: tuple[Callable[[FileRequest], FileReader | None], ...] = (
    _chapter10,
    _samples,
    _dump,
    _tape,
)
"""Each gives a reader if the file is of its kind. They are asked in order; a file that none takes is bits."""


def _file_reader(file: FileRequest) -> FileReader:
    for kind in FILE_KINDS:
        if reader := kind(file):
            return reader
    # A block of text holds few lines for its size, and each block has its cost.
    size = 3 * BLOCK_BYTES if file.flight.frame.framing == "lines" else BLOCK_BYTES
    return FileReader(partial(_from_start, partial(read_blocks, file.path, size=size), file.start_s))


def _from_start(reader: Reader, start_s: float | None, progress: Progress) -> Iterator[Piece]:
    if start_s is not None:
        yield Marks([0], [start_s], is_start=True)
    yield from reader(progress)


def _shifted(reader: Reader, offset_s: float, progress: Progress) -> Iterator[Piece]:
    for piece in reader(progress):
        if offset_s and isinstance(piece, Marks):
            yield piece.moved(offset_s)
        elif offset_s and isinstance(piece, Framed):
            yield Framed(piece.data, piece.time_s + offset_s)
        else:
            yield piece
