"""Where the Sun is, and how far, from ERFA. UT1 is taken as UTC, which is within 0.9 s of it."""

import math
import warnings
from functools import lru_cache

import erfa
import numpy as np
from numpy.typing import ArrayLike

from groundstation.common.arrays import Floats

DAY_S = 86400.0
_UNIX_EPOCH_JD = 2440587.5
_SECONDS_PER_DEGREE = DAY_S / 360
_PARALLAX_DEG_AT_1_AU = 8.794 / 3600
_GRID_S = 1800.0


@lru_cache(maxsize=4096)
def _almanac_row(time_s: float) -> tuple[float, float, float]:
    """The equation of time as an angle and the declination, both in degrees, and the distance in AU."""
    days = time_s / DAY_S
    with warnings.catch_warnings(action="ignore"):  # ERFA warns of years whose leap seconds it cannot know
        terrestrial = erfa.taitt(*erfa.utctai(_UNIX_EPOCH_JD, days))
        heliocentric, barycentric = erfa.epv00(*terrestrial)
    distance_au, direction = erfa.pn(-heliocentric["p"])
    velocity = barycentric["v"] / erfa.DC
    apparent = erfa.ab(direction, velocity, distance_au, np.sqrt(1 - velocity @ velocity))
    right_ascension, declination = erfa.c2s(erfa.pnm06a(*terrestrial) @ apparent)
    hour_angle = erfa.gst06a(_UNIX_EPOCH_JD, days, *terrestrial) - right_ascension
    ahead_of_mean_sun = erfa.anpm(hour_angle - 2 * np.pi * (days % 1 - 0.5))
    return float(np.degrees(ahead_of_mean_sun)), float(np.degrees(declination)), float(distance_au)


def _almanac(time_s: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Greenwich hour angle and declination in degrees, and distance in AU.

    The quantities behind them change slowly, so they are worked out each half hour and interpolated.
    """
    times = np.asarray(time_s, float)
    before = np.unique(times[np.isfinite(times)] // _GRID_S)
    grid = np.union1d(before, before + 1) * _GRID_S if len(before) else np.zeros(1)
    rows = np.array([_almanac_row(moment) for moment in grid.tolist()])
    ahead, declination, distance = (np.interp(times, grid, column) for column in rows.T)
    return times % DAY_S / _SECONDS_PER_DEGREE - 180 + ahead, declination, distance + 0 * times


def earth_sun_au(time_s: ArrayLike) -> Floats:
    return _almanac(time_s)[2]


def solar_elevation_deg(time_s: ArrayLike, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """Geometric, without refraction: there is little air to bend the light where these cells fly."""
    hour_angle_deg, declination_deg, distance_au = _almanac(time_s)
    hour_angle = np.radians(hour_angle_deg + np.asarray(longitude_deg, float))
    latitude, declination = np.radians(np.asarray(latitude_deg, float)), np.radians(declination_deg)
    sine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(
        hour_angle
    )
    elevation = np.arcsin(np.clip(sine, -1, 1))
    return np.asarray(np.degrees(elevation) - _PARALLAX_DEG_AT_1_AU / distance_au * np.cos(elevation))


def noon_longitude_deg(time_s: float) -> float:
    """The longitude at which it is solar noon."""
    if not math.isfinite(time_s):
        return math.nan
    # As in _almanac, without its arrays: a running station asks this dozens of times a second.
    step, part = divmod(time_s / _GRID_S, 1)
    before_deg, after_deg = (_almanac_row(each * _GRID_S)[0] for each in (step, step + 1))
    ahead_deg = before_deg + part * (after_deg - before_deg)
    return float((-time_s % DAY_S / _SECONDS_PER_DEGREE - ahead_deg) % 360 - 180)


def solar_noon(near_s: float, longitude_deg: float) -> float:
    """The solar noon nearest to a time."""
    noon_s = near_s
    for _ in range(3):
        noon_s += ((noon_longitude_deg(noon_s) - longitude_deg + 180) % 360 - 180) * _SECONDS_PER_DEGREE
    return noon_s
