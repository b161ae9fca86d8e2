"""The path flown: believed fixes with their altitudes and phases, worked out afresh from what the scans said."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.conditions.fixes import LASTING_S, Fixes, FixState, believable_altitudes_m, judge_fixes
from groundstation.conditions.phases import Phase, phases
from groundstation.sky.earth import RADIUS_M, wrapped_deg


@dataclass(frozen=True)
class Profile:
    """Altitude against time. It goes on by the pressure while there is no good fix."""

    time_s: Floats
    altitude_m: Floats
    phase: Ints
    from_pressure: bool
    """No altitude came from a GPS, so all are those of the standard atmosphere."""

    def __len__(self) -> int:
        return len(self.time_s)

    @cached_property
    def pad_altitude_m(self) -> float | None:
        """As the payload measured it before the launch; None if it was not seen to stand there."""
        rows = np.flatnonzero(self.phase == Phase.PAD)
        if not len(rows) or self.time_s[rows[-1]] - self.time_s[0] < LASTING_S:
            return None
        return float(np.median(self.altitude_m[rows[self.time_s[rows] > self.time_s[rows[-1]] - 600]]))

    def began_s(self, phase: Phase) -> float:
        """When the latest spell of that phase began."""
        during = self.phase == phase
        return float(self.time_s[during & np.diff(during, prepend=False)][-1])


@dataclass(frozen=True)
class Path:
    """The believed fixes, in order of time."""

    time_s: Floats
    latitude: Floats
    longitude: Floats
    altitude_m: Floats
    """NaN where it is unknown."""
    profile: Profile
    latest: FixState
    """What became of the last scan's fix."""

    def __len__(self) -> int:
        return len(self.time_s)

    @cached_property
    def travelled_m(self) -> Floats:
        """Two rows: how far east and how far north it had gone at each fix."""
        return _travelled_m(self.latitude, self.longitude)

    @cached_property
    def phase(self) -> Ints:
        """At each fix; -1 before the first altitude."""
        rows = np.searchsorted(self.profile.time_s, self.time_s, "right")
        return np.append(-1, self.profile.phase)[rows]


def work_out_path(fixes: Fixes, *, has_gps: bool) -> Path:
    """The rows are in order of time."""
    states = judge_fixes(fixes)
    good = states == FixState.GOOD
    # A payload with no position may still tell its altitude, from an altimeter.
    told_m = np.where(good | (not has_gps), fixes.gps_altitude_m, np.nan)
    height_m = _altitudes_m(fixes.time_s, told_m, fixes.pressure_altitude_m)
    known = np.isfinite(height_m)
    time_s, fix_s = fixes.time_s[known], fixes.time_s[good]
    latitude, longitude = fixes.latitude[good], wrapped_deg(fixes.longitude[good])
    phase = np.empty(0, np.int64)
    if len(time_s):
        speed_m_s = _ground_speed_m_s(time_s, fix_s, _travelled_m(latitude, longitude))
        phase = phases(time_s, height_m[known], speed_m_s)
        # A fix whose own scan has no good altitude takes that of its neighbours.
        near = fixes.time_s - np.append(-np.inf, time_s)[np.cumsum(known)] <= LASTING_S
        height_m = np.where(near & ~known, np.interp(fixes.time_s, time_s, height_m[known]), height_m)
    profile = Profile(time_s, height_m[known], phase, from_pressure=bool(np.isnan(told_m).all()))
    latest = FixState(states[-1]) if len(states) else FixState.NO_FIX
    return Path(fix_s, latitude, longitude, height_m[good], profile, latest)


def _altitudes_m(time_s: Floats, told_m: Floats, by_pressure_m: Floats) -> Floats:
    """The payload's own altitude where it has one; elsewhere the pressure's, moved to agree with it."""
    told_m, by_pressure_m = (believable_altitudes_m(time_s, each) for each in (told_m, by_pressure_m))
    both = np.isfinite(offset_m := told_m - by_pressure_m)
    if both.any():
        by_pressure_m = by_pressure_m + np.interp(time_s, time_s[both], offset_m[both])
    return np.where(np.isfinite(told_m), told_m, by_pressure_m)


def _travelled_m(latitude: Floats, longitude: Floats) -> Floats:
    east_deg = wrapped_deg(np.diff(longitude, prepend=longitude[:1])) * np.cos(np.radians(latitude))
    north_deg = np.diff(latitude, prepend=latitude[:1])
    return np.asarray(RADIUS_M * np.radians(np.cumsum([east_deg, north_deg], axis=1)))


def _ground_speed_m_s(time_s: Floats, fix_s: Floats, travelled_m: Floats) -> Floats:
    """Over the half minute before each time; NaN outside the span of the fixes."""
    if not len(fix_s):
        return np.full(len(time_s), np.nan)
    east_m, north_m = (
        np.interp(time_s, fix_s, way, np.nan, np.nan) - np.interp(time_s - LASTING_S, fix_s, way)
        for way in travelled_m
    )
    return np.asarray(np.hypot(east_m, north_m) / LASTING_S)
