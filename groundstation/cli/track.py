"""The `track` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.common.command_line import Channel, ClockOffset, ClockOffsetOf, Config, Inputs, Start
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.common.arrays import Floats
    from groundstation.scans.message import Message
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
    import numpy as np
    import structlog

    from groundstation.common.files import write_text
    from groundstation.common.utc import iso
    from groundstation.scans.message import to_json
    from groundstation.sources.arguments import open_inputs, protect_inputs, reading
    from groundstation.sources.flights import read_flight
    from groundstation.track.maps import FORMATS, draw
    from groundstation.track.tracker import Tracker

    form = FORMATS.get(out.suffix[1:].lower()) if out else None
    if out and not form:
        raise GroundstationError(f"--out {out}: end the name with .kml, .gpx, .geojson or .csv")
    antenna = parse_site(site)
    inputs = open_inputs(paths, config, start, clock_offset, channel, offsets_of=clock_offset_of)
    protect_inputs(out, inputs)
    with reading(inputs) as progress:
        data = read_flight(inputs, progress)
    scans = data.scans
    if not len(scans):
        raise GroundstationError("there are no scans to track; check the input and the flight file")
    if not len(scans := scans[np.isfinite(scans.time_s)]):
        raise GroundstationError("the scans have no time, which speeds and winds need; give --start TIME")
    if until:
        first_s = float(scans.time_s.min())
        if not len(scans := scans[scans.time_s <= _until_s(until, scans.time_s)]):
            raise GroundstationError(
                f"--until {until} is before the first scan, at {iso(first_s, 'seconds')}"
            )

    tracker = Tracker(data.flight, antenna, whole=True)
    tracker.add(scans)
    if not (message := tracker.message()) or (out and not len(tracker.path)):
        raise GroundstationError(
            "the GPS had no fix in any of these scans, so there is no track"
            if tracker.gps
            else "the flight file has no latitude and longitude fields, so there is no track"
        )
    for note in tracker.notes():
        structlog.get_logger().warning(note)
    message["origin"] = data.origin
    if out and form:
        write_text(out, form.write(draw(tracker, data.flight.name, data.origin)))
    if as_json:
        print(to_json(message))
    else:
        print(
            "\n".join(filter(None, (data.origin.warning, *_in_words(message), f"Wrote {out}" if out else "")))
        )


def _until_s(text: str, time_s: "Floats") -> float:
    """A time of day is on the date that puts it nearest the middle of the scans."""
    import re

    import numpy as np

    from groundstation.common.command_line import parse_time_option
    from groundstation.common.utc import iso

    if not re.fullmatch(r"\d\d?:\d\d(:\d\d(\.\d+)?)?Z?", text.strip()):
        return parse_time_option(text, "--until") or 0.0
    middle_s = float(np.median(time_s))
    that_day_s = parse_time_option(f"{iso(middle_s)[:10]} {text.strip()}", "--until") or 0.0
    return that_day_s + 86_400 * round((middle_s - that_day_s) / 86_400)


def _in_words(message: "Message") -> list[str]:
    from groundstation.common.utc import iso

    def line(title: str, **wordings: str) -> str:
        parts = [wording.format(message[key]) for key, wording in wordings.items() if key in message]
        return f"{title:15}{', '.join(parts)}" if parts else ""

    gps = {"frozen": "frozen", "no_fix": "no fix", "leap": "a leap that no balloon could make"}
    lines = [
        line(
            "Last good fix" if "latitude" in message else "Last altitude",
            latitude="{:.5f}",
            longitude="{:.5f}",
            time="at {}",
        ),
        f"{'GPS since':15}{gps[message['gps']]}" if message.get("gps") in gps else "",
        line("Flight", phase="{}", altitude_m="{:,.0f} m", climb_m_s="{:+.1f} m/s"),
        line(
            "From the site",
            azimuth_deg="azimuth {:.1f}",
            elevation_deg="elevation {:.1f}",
            range_km="range {:.1f} km",
        ),
    ]
    if "landing_latitude" in message:
        title = {"landed": "Landed", "descent": "Will land"}.get(message["phase"], "If cut down")
        where = line(
            title, landing_latitude="{:.5f}", landing_longitude="{:.5f}", landing_radius_km="within {} km"
        )
        lines.append(f"{where}, at {iso(message['landing_time_ms'] / 1000, 'seconds')}")
    return lines
