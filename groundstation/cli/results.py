"""Commands that turn scans into answers: reduce, and verify."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.common.command_line import (
    AsJson,
    Channel,
    ClockOffset,
    ClockOffsetOf,
    Config,
    Inputs,
    Start,
    parse_time_option,
)
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.reports.subject import Subject


def reduce(
    paths: Inputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Centre on this UTC instead of solar noon.")
    ] = None,
    scans: Annotated[
        str | None, typer.Option(metavar="N|all", help="How many scans; 100 unless configured.")
    ] = None,
    history: Annotated[
        list[Path] | None, typer.Option(metavar="CSV", help="Earlier flights' results; may be repeated.")
    ] = None,
    config: Config = None,
    start: Start = None,
    clock_offset: ClockOffset = 0.0,
    clock_offset_of: ClockOffsetOf = None,
    channel: Channel = None,
) -> None:
    """Reduce a flight to each module's value in space, with a report and certificates."""
    import structlog

    from groundstation.reports.earlier_results import read_each
    from groundstation.reports.report import terminal_lines
    from groundstation.reports.results import write_reduction
    from groundstation.reports.subject import Options, reduce_data
    from groundstation.sources.arguments import open_inputs, read_inputs, working

    if scans is not None and scans != "all" and not (scans.isdecimal() and len(scans) < 10 and int(scans)):
        raise GroundstationError(f"--scans: {scans!r} is neither a number from 1 nor 'all'")
    at_s = parse_time_option(at, "--at")
    past = tuple(value for values in read_each(history or ()) for value in values)
    inputs = open_inputs(paths, config, start, clock_offset, channel, offsets_of=clock_offset_of)
    data = read_inputs(inputs)
    count = None if scans == "all" else int(scans or data.flight.config.reduction.scans)
    options = Options(count, at_s, parse_time_option(start, "--start"), clock_offset, channel)
    with working("Reducing"):
        subject = reduce_data(data, options, past)
    with working("Writing the results"):
        write_reduction(out, subject)

    for note in (*subject.reduction_notes, *subject.history_notes):  # the merge has logged its own
        structlog.get_logger().warning(note)
    if past and not subject.records and not subject.history_notes:
        structlog.get_logger().warning("--history names none of this flight's modules")
    if config is None:
        _warn_of_edits(subject)
    print(*terminal_lines(subject), sep="\n")
    print(f"Report: {out / 'report.html'}")


def _warn_of_edits(subject: "Subject") -> None:
    """A recording keeps the flight file as it was flown, so what was entered after the flight is easily missed."""
    import contextlib

    import structlog

    from groundstation.flight.load import FLIGHT_FILE, flight_copy, load_flight
    from groundstation.merge.offline import difference

    used = subject.data.flight
    for path in (Path(FLIGHT_FILE), Path("flight", FLIGHT_FILE)):
        with contextlib.suppress(GroundstationError):
            edited = load_flight(path)
            if not difference(used, edited) and flight_copy(edited) != flight_copy(used):
                structlog.get_logger().warning(
                    f"{path} or its manifest differs from the one that was used; to use it, add --config {path}"
                )


def verify(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="A folder that reduce wrote.")],
    paths: Inputs,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The flight file, for results that have no record/.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Reduce a flight again as its results record, and compare. Exits 1 if anything differs."""
    from groundstation.reports import verify as verifying

    result = verifying.verify(results, paths, config)
    print(result.as_json() if as_json else result.as_text(), end="")
    if not result.data["verified"]:
        raise typer.Exit(1)
