"""The `checkout` command."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.cli.station import Baud, Dtr, OnOff, Parity, Rts, SerialParity
from groundstation.common.command_line import (
    AsJson,
    Channel,
    ClockOffset,
    ClockOffsetOf,
    Config,
    Out,
    Start,
    finite,
)
from groundstation.common.origin import Origin

if TYPE_CHECKING:
    from groundstation.sources.base import LiveSource


def _origin(source: "LiveSource") -> Origin:
    from groundstation.station.sender import Sender

    sender = Sender(source)
    sender.heard(b"")  # over UDP, only the address of the last datagram tells
    return sender.origin


def checkout(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A live source as for `run`, a recording or a file.")
    ],
    config: Config = None,
    as_json: AsJson = False,
    seconds: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=86400,
            callback=finite,
            help="How long to listen; of a recording, its last. Unless given, 60, or 20 frames if that is longer.",
        ),
    ] = None,
    record: Annotated[Path, typer.Option(metavar="DIR", help="The disk to check.")] = Path("recordings"),
    baud: Baud = 9600,
    parity: SerialParity = Parity.none,
    dtr: Dtr = OnOff.on,
    rts: Rts = OnOff.on,
    out: Out = None,
    start: Start = None,
    clock_offset: ClockOffset = 0.0,
    clock_offset_of: ClockOffsetOf = None,
    channel: Channel = None,
    covered: Annotated[bool, typer.Option("--covered", help="Dark modules are expected.")] = False,
) -> None:
    """Check the payload on the pad: go or no-go. Exits 1 on a fault."""
    import json
    import shutil
    import time

    from groundstation.checkout.checks import usual_seconds
    from groundstation.common.files import write_text
    from groundstation.common.utc import iso
    from groundstation.flight.load import load_flight
    from groundstation.recording.writer import bytes_per_hour
    from groundstation.reports.checkout_output import checkout_of, checkout_of_excerpt, in_words
    from groundstation.sources.arguments import open_inputs, progress_bar, protect_inputs, reading
    from groundstation.sources.excerpt import listen_to
    from groundstation.sources.live.opening import as_bits, claim_source, is_live

    if is_live(source):
        flight = load_flight(config)
        claimed = claim_source(source, flight, baud, parity, dtr=dtr is OnOff.on, rts=rts is OnOff.on)
        seconds = seconds or usual_seconds(flight)
        with progress_bar("Listening", seconds) as progress:
            excerpt = listen_to(
                as_bits(claimed, flight), flight, seconds, progress, partial(_origin, claimed)
            )
        result = checkout_of_excerpt(flight, excerpt, covered=covered)
    else:
        [stored] = inputs = open_inputs(
            [Path(source)], config, start, clock_offset, channel, offsets_of=clock_offset_of
        )
        protect_inputs(out, inputs)
        with reading(inputs) as progress:
            flight, result = stored.flight, checkout_of(stored, seconds, covered=covered, progress=progress)
    disk = next(folder for folder in (record.resolve(), *record.resolve().parents) if folder.exists())
    hours, now = shutil.disk_usage(disk).free / bytes_per_hour(flight), iso(time.time(), "seconds")

    if as_json:
        lines = [json.dumps(result | {"utc": now, "disk_hours": round(hours, 1)}, indent=2)]
    else:
        room = f"The disk has room for {hours:,.0f} hours of recording."
        lines = [
            *in_words(result),
            f"This PC's clock says {now}. Check it against a watch: solar noon depends on it.",
            f"{room} Free some space." if hours < 24 else room,
        ]
    write_text(out, "\n".join(lines) + "\n")
    raise typer.Exit(0 if result["go"] else 1)
