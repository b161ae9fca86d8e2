"""Where the payload will land, or would if it were cut down now.

It falls through thin layers of air. In each it drifts with the wind that the balloon met there on the way
up, for as long as a parachute takes to cross the layer. The radius is the root sum of squares of the errors
that the figures below allow for.
"""

import math
from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.conditions.fixes import FASTEST_WIND_M_S
from groundstation.conditions.phases import Phase
from groundstation.sky.descent import SLOWEST_PARACHUTE_M_S, fall_speed_factor
from groundstation.sky.earth import moved
from groundstation.track.path import Path, Profile

_LAYER_M = 200.0
_MEASURE_OVER_S, _MEASURE_AFTER_S = 120.0, 20.0
_GAP_M = 1500.0
"""Across a larger step between fixes, only the mean wind is known."""
_WIND_KNOWN_FOR_M = 4000.0
"""A wind says less and less about those below it, and nothing this far down."""

# What goes into the radius. Each is a judgement of the error that is exceeded one time in ten. A wind's error acts
# for the time of the fall, and grows with the hours since it was measured. A rate's error is a part of the drift.
_WIND_ERROR_M_S, _WIND_ERROR_M_S_PER_HOUR = 1.5, 0.75
_GAP_WIND_ERROR_M_S, _UNKNOWN_WIND_M_S = 6.0, 25.0
_STATED_RATE_ERROR, _MEASURED_RATE_ERROR, _RATE_ERROR_PER_KM = 0.3, 0.1, 0.006
"""Real parachutes often work better as the air thickens, so a rate measured high up says less."""
_GROUND_ERROR_M = 200.0
_FIX_ERROR_M = 50.0


@dataclass(frozen=True)
class Landing:
    latitude: float
    longitude: float
    time_s: float
    radius_m: float
    descent_m_s: float | None = None
    """At sea level. None once it has landed."""
    descent_measured: bool = False
    unknown_wind_part: float = 0.0
    """The part of the fall's time that is spent where the wind was not measured."""


@dataclass(frozen=True)
class _Winds:
    """A column for each layer."""

    velocity_m_s: Floats
    """Two rows: towards the east, and towards the north."""
    error_m_s: Floats
    unknown: Floats
    """From 0 for a wind that was measured, to 1 for one of which nothing is known."""


def predict_landing(path: Path, ground_m: float, stated_descent_m_s: float) -> Landing | None:
    """From the last good fix. None on the pad, and without a position and an altitude."""
    if not len(path) or np.isnan(height_m := float(path.altitude_m[-1])):
        return None
    profile, phase = path.profile, Phase(path.profile.phase[-1])
    if phase is Phase.PAD:
        return None
    if phase is Phase.LANDED and path.phase[-1] == Phase.LANDED:
        return _where_it_landed(path)

    measured_m_s = _measured_descent_m_s(profile) if phase >= Phase.DESCENT else None
    descent_m_s = measured_m_s or stated_descent_m_s
    ground_m = min(height_m - 1, float(profile.altitude_m[-1]) if phase is Phase.LANDED else ground_m)
    edges_m = np.linspace(ground_m, height_m, int((height_m - ground_m) // _LAYER_M) + 2)
    crossing_s = np.diff(edges_m) / (descent_m_s * fall_speed_factor((edges_m[1:] + edges_m[:-1]) / 2))
    winds = _winds(path, edges_m)
    drift_m = winds.velocity_m_s @ crossing_s

    # While the GPS is out and the pressure shows it still aloft, the balloon drifts on unseen.
    aloft_s = profile.time_s[(profile.phase == Phase.ASCENT) | (profile.phase == Phase.FLOAT)]
    unseen_s = max(0.0, float(aloft_s.max(initial=-np.inf) - path.time_s[-1]))
    rate_error = _MEASURED_RATE_ERROR + _RATE_ERROR_PER_KM * (height_m - ground_m) / 1000
    errors_m = (
        float(winds.error_m_s @ crossing_s),
        np.hypot(*drift_m) * (rate_error if measured_m_s else _STATED_RATE_ERROR),
        np.hypot(*winds.velocity_m_s[:, 0]) * _GROUND_ERROR_M / descent_m_s,
        _UNKNOWN_WIND_M_S * unseen_s,
        _FIX_ERROR_M,
    )
    latitude, longitude = moved(path.latitude[-1], path.longitude[-1], *drift_m)
    landing_s = float(path.time_s[-1] + crossing_s.sum())
    if unseen_s:
        landing_s = _landing_time_s(profile, ground_m, descent_m_s)
    return Landing(
        float(latitude),
        float(longitude),
        landing_s,
        radius_m=math.hypot(*errors_m),
        descent_m_s=descent_m_s,
        descent_measured=bool(measured_m_s),
        unknown_wind_part=float(np.average(winds.unknown, weights=crossing_s)),
    )


def _where_it_landed(path: Path) -> Landing:
    """Not the last fix, which follows the payload into the recovery car."""
    profile = path.profile
    known_s = profile.began_s(Phase.LANDED)
    row = int(np.searchsorted(path.time_s, known_s))
    # The phase is known half a minute late, so look back for when the altitude stopped falling.
    earlier = profile.time_s <= known_s
    time_s, height_m = profile.time_s[earlier], profile.altitude_m[earlier]
    landed_s = time_s[np.flatnonzero(height_m > height_m[-1] + 15).max(initial=-1) + 1]
    return Landing(float(path.latitude[row]), float(path.longitude[row]), float(landed_s), _FIX_ERROR_M)


def _sea_level_fall_m(bottom_m: float, top_m: float) -> float:
    """How far the same parachute would fall at sea level, in the time that it takes between these heights."""
    return (top_m - bottom_m) * float(np.mean(1 / fall_speed_factor(np.linspace(bottom_m, top_m, 200))))


def _landing_time_s(profile: Profile, ground_m: float, descent_m_s: float) -> float:
    if profile.phase[-1] == Phase.LANDED:
        return profile.began_s(Phase.LANDED)
    fall_m = max(0.0, _sea_level_fall_m(ground_m, profile.altitude_m[-1]))
    return float(profile.time_s[-1] + fall_m / descent_m_s)


def _measured_descent_m_s(profile: Profile) -> float | None:
    """The last two minutes of the descent, scaled to sea level."""
    if not (falling := profile.phase == Phase.DESCENT).any():
        return None
    falling &= profile.time_s >= profile.began_s(Phase.DESCENT)
    time_s, height_m = profile.time_s[falling], profile.altitude_m[falling]
    first = max(0, min(int(np.searchsorted(time_s, time_s[-1] - _MEASURE_OVER_S)), len(time_s) - 2))
    if (span_s := float(time_s[-1] - time_s[first])) < _MEASURE_AFTER_S:
        return None
    descent_m_s = _sea_level_fall_m(height_m[-1], height_m[first]) / span_s
    return descent_m_s if descent_m_s >= SLOWEST_PARACHUTE_M_S else None


def _winds(path: Path, edges_m: Floats) -> _Winds:
    middles_m = (edges_m[1:] + edges_m[:-1]) / 2
    # The way up: each fix since the payload last stood on the ground that is higher than all before it.
    grounded = np.flatnonzero((path.phase[:-1] == Phase.PAD) | (path.phase[:-1] == Phase.LANDED))
    rows = np.arange(grounded.max(initial=0), len(path))
    rows = rows[np.isfinite(path.altitude_m[rows])]
    rows = rows[np.diff(np.maximum.accumulate(path.altitude_m[rows]), prepend=-np.inf) > 0]
    heights_m = path.altitude_m[rows]

    passed_s = np.interp(edges_m, heights_m, path.time_s[rows])
    passed_m = np.array([np.interp(edges_m, heights_m, way[rows]) for way in path.travelled_m])
    with np.errstate(invalid="ignore", divide="ignore"):
        velocity_m_s = np.diff(passed_m) / np.diff(passed_s)
    measured = (np.diff(passed_s) >= 10) & (np.hypot(*velocity_m_s) < FASTEST_WIND_M_S)
    if measured.any():
        known_m, known_m_s = middles_m[measured], velocity_m_s[:, measured]
    else:
        known_m, known_m_s = edges_m[-1:], _present_wind_m_s(path)[:, None]

    unknown = np.clip((known_m[0] - middles_m) / _WIND_KNOWN_FOR_M, 0, 1)
    age_h = np.where(measured, path.time_s[-1] - passed_s[1:], 0) / 3600
    steps_m = np.diff(heights_m, prepend=heights_m[0], append=heights_m[-1])
    in_gap = steps_m[np.searchsorted(heights_m, middles_m)] > _GAP_M
    error_m_s = _WIND_ERROR_M_S + _WIND_ERROR_M_S_PER_HOUR * age_h + _GAP_WIND_ERROR_M_S * in_gap
    return _Winds(
        np.array([np.interp(middles_m, known_m, way) for way in known_m_s]) * (1 - unknown),
        np.maximum(error_m_s, _UNKNOWN_WIND_M_S * unknown),
        unknown,
    )


def _present_wind_m_s(path: Path) -> Floats:
    """Over the last minute; calm if that cannot be told."""
    first = max(0, min(int(np.searchsorted(path.time_s, path.time_s[-1] - 60)), len(path) - 2))
    span_s = max(path.time_s[-1] - path.time_s[first], 10.0)
    wind_m_s: Floats = (path.travelled_m[:, -1] - path.travelled_m[:, first]) / span_s
    return wind_m_s if np.hypot(*wind_m_s) < FASTEST_WIND_M_S else np.zeros(2)
