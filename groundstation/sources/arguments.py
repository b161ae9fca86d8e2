"""From a command's INPUT arguments to scans, with progress on a terminal."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from groundstation.common.blocks import Progress
from groundstation.common.command_line import parse_time_option
from groundstation.common.errors import GroundstationError
from groundstation.flight.load import load_flight
from groundstation.sources.base import StoredInput
from groundstation.sources.flights import MAX_OFFSET_S, FlightData, open_flight, read_flight


def open_inputs(
    paths: Sequence[Path],
    config: Path | None,
    start: str | None = None,
    clock_offset_s: float = 0.0,
    channel: int | None = None,
    *,
    offsets_of: Sequence[str] | None = None,
    one_clock: bool = True,
) -> list[StoredInput]:
    flight = load_flight(config) if config else None
    start_s = parse_time_option(start, "--start")
    offsets_s = [_parse_offset_of(text) for text in offsets_of or ()]
    return open_flight(
        paths, flight, start_s, clock_offset_s, channel, offsets_s=offsets_s, one_clock=one_clock
    )


def _parse_offset_of(text: str) -> tuple[str, float]:
    path, _, seconds = text.rpartition("=")
    with suppress(ValueError):
        if path and abs(offset_s := float(seconds.replace("\N{MINUS SIGN}", "-"))) <= MAX_OFFSET_S:
            return path, offset_s
    raise GroundstationError(
        f"--clock-offset-of: {text!r} is not INPUT=SECONDS; write it like recordings/downrange=-40.5"
    )


def protect_inputs(out: Path | None, inputs: Sequence[StoredInput]) -> None:
    for stored in inputs:
        own = [*stored.files, *(stored.path / name for name in ("flight.toml", *stored.flight.files))]
        if out and out.exists() and any(file.exists() and out.samefile(file) for file in own):
            raise GroundstationError(f"--out {out} is part of the input and would be lost; choose another")


@contextmanager
def progress_bar(title: str, total: float) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress as Bar
    from rich.progress import TimeElapsedColumn

    columns = (*Bar.get_default_columns(), TimeElapsedColumn())
    with Bar(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total or None)
        yield lambda amount: bar.advance(task, amount)


def working(title: str) -> AbstractContextManager[Progress]:
    """For a step whose length is not known. Nothing may be printed to standard output meanwhile."""
    return progress_bar(title, 0)


@contextmanager
def reading(inputs: Sequence[StoredInput]) -> Iterator[Progress]:
    with progress_bar("Decoding", sum(stored.files[0].stat().st_size for stored in inputs)) as progress:
        yield progress


def read_inputs(inputs: Sequence[StoredInput], now_s: float | None = None) -> FlightData:
    """For a command that needs the whole flight at once."""
    with reading(inputs) as progress:
        return read_flight(inputs, progress, now_s, may_shelve=True)
