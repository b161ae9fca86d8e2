"""The `track` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.common.command_line import Channel, ClockOffset, ClockOffsetOf, Config, Inputs, Start
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.common.arrays import Floats
    from groundstation.sky.earth import Place

Site = Annotated[
    str | None,
    typer.Option(metavar="LAT,LON[,METRES]", help="Where the antenna stands, if not at the launch site."),
]


def parse_site(text: str | None) -> "Place | None":
    import math

    from groundstation.sky.earth import Place

    if text is None:
        return None
    try:
        latitude, longitude, *height = map(float, text.replace("−", "-").split(","))
        is_a_height = len(height) <= 1 and all(-500 <= metres <= 9000 for metres in height)
        if abs(latitude) <= 90 and -180 <= longitude <= 360 and is_a_height:
            return Place(latitude, longitude, height[0] if height else math.nan)
    except ValueError:
        pass
    raise GroundstationError(
        f"--site: {text!r} is not a place; give degrees north and east, and metres, like 31.78,-95.72,120"
    )


def track(
    paths: Inputs,
    config: Config = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop at this UTC, or time of day like 15:10:00.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the `track` message.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the path as .kml, .gpx, .geojson or .csv.")
    ] = None,
    site: Site = None,
    start: Start = None,
    clock_offset: ClockOffset = 0.0,
    clock_offset_of: ClockOffsetOf = None,
    channel: Channel = None,
) -> None:
    """Say where the payload was last and where it lands, or write its path for a map."""
    import structlog

    from groundstation.common.files import output_file
    from groundstation.reports.track_output import in_words, track_message, tracker_of
    from groundstation.scans.message import to_json
    from groundstation.sources.arguments import open_inputs, protect_inputs, read_inputs, working
    from groundstation.track.maps import FORMATS, draw

    form = FORMATS.get(out.suffix[1:].lower()) if out else None
    if out and not form:
        raise GroundstationError(f"--out {out}: end the name with .kml, .gpx, .geojson or .csv")
    antenna = parse_site(site)
    inputs = open_inputs(paths, config, start, clock_offset, channel, offsets_of=clock_offset_of)
    protect_inputs(out, inputs)
    table = read_inputs(inputs).table
    name, origin = table.flight.name, table.origin
    with working("Tracking"):
        tracker = tracker_of(table, antenna, _until_s(until, table.time_s) if until else None)
        del table  # most of a long flight's memory
        message = track_message(tracker, origin, needs_a_path=bool(out))
    for note in tracker.notes(of_the_past=True):
        structlog.get_logger().warning(note)
    if out and form:
        with working("Drawing"), output_file(out) as file:
            file.writelines(piece.encode() for piece in form.pieces(draw(tracker, name, origin)))
    if as_json:
        print(to_json(message))
    else:
        print("\n".join(filter(None, (origin.warning, *in_words(message), f"Wrote {out}" if out else ""))))


def _until_s(text: str, time_s: "Floats") -> float:
    """A time of day is on the date that puts it nearest the middle of the scans."""
    import re

    import numpy as np

    from groundstation.common.command_line import parse_time_option
    from groundstation.common.utc import iso

    if not re.fullmatch(r"\d\d?:\d\d(:\d\d(\.\d+)?)?Z?", text.strip()):
        return parse_time_option(text, "--until") or 0.0
    dated_s = time_s[np.isfinite(time_s)]
    middle_s = float(np.median(dated_s)) if len(dated_s) else 0.0
    that_day_s = parse_time_option(f"{iso(middle_s)[:10]} {text.strip()}", "--until") or 0.0
    return that_day_s + 86_400 * round((middle_s - that_day_s) / 86_400)
