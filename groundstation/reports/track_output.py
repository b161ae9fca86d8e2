"""What `track` says, for the command and for programs."""

import numpy as np

from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.common.utc import iso
from groundstation.scans.message import Message
from groundstation.scans.table import Table
from groundstation.sky.earth import Place
from groundstation.track.tracker import Tracker

_GPS_WORDS = {"frozen": "frozen", "no_fix": "no fix", "leap": "a leap that no balloon could make"}


def tracker_of(table: Table, site: Place | None = None, until_s: float | None = None) -> Tracker:
    """It keeps nothing of the table but the fixes, so a long flight's readings can be let go before it is asked."""
    if not len(table):
        raise GroundstationError("there are no scans to track; check the input and the flight file")
    if np.isnan(table.time_s).all():
        raise GroundstationError("the scans have no time, which speeds and winds need; give --start TIME")
    if until_s is not None and until_s < (first_s := np.nanmin(table.time_s)):
        raise GroundstationError(
            f"--until {iso(until_s, 'seconds')} is before the first scan, at {iso(first_s, 'seconds')}"
        )
    return Tracker.of_whole(table, site, until_s)


def track_message(tracker: Tracker, origin: Origin, *, needs_a_path: bool = False) -> Message:
    if not (message := tracker.message()) or (needs_a_path and not len(tracker.path)):
        raise GroundstationError(
            "the GPS had no fix in any of these scans, so there is no track"
            if tracker.gps
            else "the flight file has no latitude and longitude fields, so there is no track"
        )
    return message | {"origin": origin}


def in_words(message: Message) -> list[str]:
    def line(title: str, **wordings: str) -> str:
        parts = [wording.format(message[key]) for key, wording in wordings.items() if key in message]
        return f"{title:15}{', '.join(parts)}" if parts else ""

    then = "at that fix " if message.get("gps") in _GPS_WORDS and "latitude" in message else ""
    lines = [
        line(
            "Last good fix" if "latitude" in message else "Last altitude",
            latitude="{:.5f}",
            longitude="{:.5f}",
            time="at {}",
        ),
        f"{'GPS since':15}{_GPS_WORDS[message['gps']]}" if message.get("gps") in _GPS_WORDS else "",
        line("Flight", phase="{}", altitude_m=f"{then}{{:,.0f}} m", climb_m_s="{:+.1f} m/s"),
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
    return [line for line in lines if line]
