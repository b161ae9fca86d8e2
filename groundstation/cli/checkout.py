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
    from dataclasses import asdict, replace

    from groundstation.checkout.checks import check_payload, usual_seconds
    from groundstation.checkout.pad import pad_notes
    from groundstation.common.files import write_text
    from groundstation.common.utc import iso
    from groundstation.flight.load import load_flight
    from groundstation.recording.writer import bytes_per_hour
    from groundstation.sources.arguments import open_inputs, progress_bar, protect_inputs, reading
    from groundstation.sources.excerpt import last_of, listen_to
    from groundstation.sources.live.opening import as_bits, claim_source, is_live

    if is_live(source):
        flight = load_flight(config)
        claimed = claim_source(source, flight, baud, parity, dtr=dtr is OnOff.on, rts=rts is OnOff.on)
        seconds = seconds or usual_seconds(flight)
        with progress_bar("Listening", seconds) as progress:
            excerpt = listen_to(
                as_bits(claimed, flight), flight, seconds, progress, partial(_origin, claimed)
            )
    else:
        [stored] = inputs = open_inputs(
            [Path(source)], config, start, clock_offset, channel, offsets_of=clock_offset_of
        )
        protect_inputs(out, inputs)
        with reading(inputs) as progress:
            flight = stored.flight
            excerpt = last_of(stored, seconds or usual_seconds(flight), progress)
    result = check_payload(
        flight,
        excerpt.scans,
        excerpt.frames_lost,
        excerpt.hint,
        covered=covered,
        wrong_rate=excerpt.wrong_rate,
    )
    if len(excerpt.scans) and not excerpt.timed:
        note = (
            "The frame rate was not checked: that takes a few seconds of frames with their times of arrival."
        )
        result = replace(result, notes=(*result.notes, note))
    result = replace(result, notes=(*result.notes, *pad_notes(flight, excerpt.scans)))
    disk = next(folder for folder in (record.resolve(), *record.resolve().parents) if folder.exists())
    hours = shutil.disk_usage(disk).free / bytes_per_hour(flight)
    origin, now, go = excerpt.origin, iso(time.time(), "seconds"), not result.findings

    if as_json:
        facts = {"go": go, "scans": len(excerpt.scans), "frames_lost": excerpt.frames_lost, "origin": origin}
        lines = [json.dumps(facts | asdict(result) | {"utc": now, "disk_hours": round(hours, 1)}, indent=2)]
    else:
        lines = [
            f"{'GO' if go else 'NO-GO'}: {len(excerpt.scans)} scans checked, {len(result.findings)} faults"
            + f" ({origin.upper()} data, not the payload's)" * (origin is not Origin.LIVE)
        ]
        lines += [f"  {f'channel {f.channel}: ' if f.channel else ''}{f.message}" for f in result.findings]
        lines += [
            *result.notes,
            f"This PC's clock says {now}. Check it against a watch: solar noon depends on it.",
        ]
        lines += [
            f"The disk has room for {hours:,.0f} hours of recording." + " Free some space." * (hours < 24)
        ]
    write_text(out, "\n".join(lines) + "\n")
    raise typer.Exit(0 if go else 1)
