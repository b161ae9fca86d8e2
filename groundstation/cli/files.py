"""Commands that make or read files: init, frames, decode."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from groundstation.common.command_line import (
    Channel,
    ClockOffset,
    ClockOffsetOf,
    Config,
    Input,
    Inputs,
    Out,
    Start,
)
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.common.origin import Origin
    from groundstation.flight.model import Flight
    from groundstation.scans.batch import Scans


class Format(StrEnum):
    jsonl = "jsonl"
    csv = "csv"
    npz = "npz"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    config: Config = None,
    example: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A worked flight: default, csv, ukhas, binary, kiss, card or sweeps."
        ),
    ] = None,
) -> None:
    """Write a flight file and manifest, to edit."""
    from groundstation.flight.load import FLIGHT_FILE, example_or_config, flight_copy, load_flight

    config = example_or_config(example, config)
    files = {folder / name: data for name, data in flight_copy(load_flight(config)).items()}
    if taken := [path for path in files if path.exists()]:
        raise GroundstationError(f"{taken[0]} already exists and was left as it is; choose another folder")
    for path, data in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        print(path)
    typer.echo(f"Edit these, then add --config {folder / FLIGHT_FILE} to each command.", err=True)


def frames(
    path: Input,
    config: Config = None,
    channel: Channel = None,
    out: Out = None,
    start: Start = None,
    clock_offset: ClockOffset = 0.0,
    clock_offset_of: ClockOffsetOf = None,
) -> None:
    """Print each accepted frame in hex."""
    from groundstation.common.files import output_file
    from groundstation.scans.chain import find_frames
    from groundstation.sources.arguments import open_inputs, protect_inputs, reading
    from groundstation.sources.flights import explain_no_frames

    [stored] = inputs = open_inputs([path], config, start, clock_offset, channel, offsets_of=clock_offset_of)
    protect_inputs(out, inputs)
    found = False
    with output_file(out) as file, reading(inputs) as progress:
        for batch in find_frames(stored.flight, stored.pieces(progress)):
            found = True
            file.write(f"{batch.tobytes().hex(chr(10), batch.shape[1])}\n".encode())
    if not found:
        explain_no_frames(stored)


def decode(
    paths: Inputs,
    config: Config = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="Without it: by the ending of --out, else jsonl.")
    ] = None,
    out: Out = None,
    start: Start = None,
    clock_offset: ClockOffset = 0.0,
    clock_offset_of: ClockOffsetOf = None,
    channel: Channel = None,
    sweeps: Annotated[
        bool, typer.Option("--sweeps", help="Write the I-V sweeps instead: as jsonl, or as csv for `iv`.")
    ] = False,
) -> None:
    """Write calibrated scans."""
    import sys

    from groundstation.common.files import output_file
    from groundstation.reports.export import WRITERS
    from groundstation.sources.arguments import open_inputs, protect_inputs, reading
    from groundstation.sources.flights import read_flight, station_names, stream_scans

    form = form or Format.__members__.get(out.suffix[1:].lower() if out else "", Format.jsonl)
    if form is Format.npz and out is None and sys.stdout and sys.stdout.isatty():
        raise GroundstationError("npz is not for a terminal; add --out FILE.npz")
    # One input keeps the times that were published; several need one clock each to be matched.
    inputs = open_inputs(
        paths, config, start, clock_offset, channel, offsets_of=clock_offset_of, one_clock=len(paths) > 1
    )
    protect_inputs(out, inputs)
    with output_file(out) as file, reading(inputs) as progress:
        if len(inputs) == 1 and not inputs[0].by_arrival:
            flight, batches = inputs[0].flight, stream_scans(inputs[0], progress)
        else:
            data = read_flight(inputs, progress)
            flight, scans, inputs = data.flight, data.scans, list(data.inputs)
            batches = (scans[row : row + 1000] for row in range(0, len(scans), 1000))
        station = station_names(inputs)
        if sweeps:
            _write_sweeps(file, form, flight, station, inputs[0].origin, batches)
        else:
            WRITERS[form](file, flight, station, inputs[0].origin, batches)


def _write_sweeps(
    file: BinaryIO, form: Format, flight: "Flight", station: str, origin: "Origin", batches: Iterable["Scans"]
) -> None:
    from groundstation.reports.sweep_messages import SweepMessages, write_sweeps_csv, write_sweeps_jsonl

    if form is Format.npz:
        raise GroundstationError(
            "--sweeps: sweeps differ in length, so there is no npz; use --format jsonl or csv"
        )
    if not flight.config.sweeps:
        raise GroundstationError(
            "--sweeps: the flight file has no [sweeps]; add it, with voltage and current"
        )
    to_messages = SweepMessages(flight, station, origin)
    messages = (message for scans in batches for message in to_messages(scans))
    if form is Format.csv:
        write_sweeps_csv(file, messages, origin)
    else:
        write_sweeps_jsonl(file, messages)
    to_messages.assembler.finish()
    for note in to_messages.assembler.notes():
        typer.echo(f"warning: {note}", err=True)
