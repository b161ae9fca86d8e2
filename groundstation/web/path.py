"""The track as the page draws it: a plan in kilometres from the site, and altitude against time."""

import numpy as np

from groundstation.common.arrays import Bools, Ints
from groundstation.conditions.phases import Phase
from groundstation.conditions.stretches import gaps
from groundstation.scans.message import Message
from groundstation.sky.earth import offset_m
from groundstation.track.tracker import Tracker

_MOST_POINTS = 600


def _some_rows(count: int) -> Ints:
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(np.int64)


def _after_a_gap(after_outage: Bools, rows: Ints) -> list[bool]:
    """For each chosen row, whether an outage lies between it and the one before."""
    return list((np.diff(np.cumsum(after_outage)[rows], prepend=0) > 0).tolist())


def drawn_path(tracker: Tracker) -> Message:
    path, profile, site = tracker.path, tracker.path.profile, tracker.site
    rows = _some_rows(len(profile))
    drawn: Message = {
        "profile": {
            "time_ms": (1000 * profile.time_s[rows]).round().tolist(),
            "altitude_km": (profile.altitude_m[rows] / 1000).round(4).tolist(),
            "gap": _after_a_gap(np.append(False, gaps(profile.time_s)), rows),
        }
    }
    if not len(path):
        return drawn
    centre = site[:2] if site else (float(path.latitude[0]), float(path.longitude[0]))
    rows = _some_rows(len(path))
    east_m, north_m = offset_m(*centre, path.latitude[rows], path.longitude[rows])
    drawn["plan"] = {
        "centre": "Site" if site else "First fix",
        "east_km": (east_m / 1000).round(3).tolist(),
        "north_km": (north_m / 1000).round(3).tolist(),
        "falling": (path.phase[rows] >= Phase.DESCENT).tolist(),
        "gap": _after_a_gap(path.after_outage, rows),
    }
    if landing := tracker.landing():
        east_m, north_m = offset_m(*centre, landing.latitude, landing.longitude)
        metres = {"east_km": float(east_m), "north_km": float(north_m), "radius_km": landing.radius_m}
        drawn["landing"] = {key: round(value / 1000, 3) for key, value in metres.items()}
    return drawn
