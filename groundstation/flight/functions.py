"""The functions of formulas. Each takes and gives whole columns. A new one is a line in FUNCTIONS."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import erfa
import numpy as np

from groundstation.common.arrays import Floats

_ZERO_C_K = 273.15
_DAY_S = 86_400
_GPS_EPOCH_S = 315_964_800
_TAI_LESS_GPS_S = 19
_WGS84 = 1
_DEEP_IN_THE_EARTH_M = 1e6
_MANY = 100


class Function(NamedTuple):
    compute: Callable[..., Floats]
    fewest_arguments: int
    most_arguments: int


def _ln(value: Floats) -> Floats:
    return np.log(np.where(value > 0, value, np.nan))


def _log(value: Floats, base: Floats | None = None) -> Floats:
    return _ln(value) if base is None else _ln(value) / _ln(base)


def _beta(ohms: Floats, r25_ohms: Floats, beta_k: Floats) -> Floats:
    return _celsius(1 / (25 + _ZERO_C_K) + _ln(ohms / r25_ohms) / beta_k)


def _steinhart_hart(ohms: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    return _celsius(a + b * _ln(ohms) + c * _ln(ohms) ** 3)


def _celsius(per_kelvin: Floats) -> Floats:
    return np.where((per_kelvin > 0) & np.isfinite(per_kelvin), 1 / per_kelvin - _ZERO_C_K, np.nan)


def _utc(year: Floats, day_of_year: Floats, seconds: Floats) -> Floats:
    def leap_days_before(year: Floats | int) -> Floats:
        return np.asarray((year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400)

    days = 365 * (year - 1970) + leap_days_before(year) - leap_days_before(1970) + day_of_year - 1
    return np.where(year % 1 == 0, days * _DAY_S + seconds, np.nan)


def _date_utc(year: Floats, month: Floats, day: Floats, seconds: Floats) -> Floats:
    whole = (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    known = whole & (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12)
    months = np.where(known, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first, following = (
        np.asarray(months + step).astype("datetime64[M]").astype("datetime64[D]").astype(float)
        for step in (0, 1)
    )
    possible = known & (day >= 1) & (day <= following - first)
    return np.where(possible, (first + day - 1) * _DAY_S + seconds, np.nan)


def _gps_utc(week: Floats, seconds: Floats) -> Floats:
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1980]
    months = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("datetime64[M]")
    leaps_s = table["tai_utc"] - _TAI_LESS_GPS_S
    from_gps_s = months.astype("datetime64[s]").astype(float) + leaps_s
    gps_s = _GPS_EPOCH_S + week * 7 * _DAY_S + seconds
    return np.asarray(gps_s - leaps_s[np.maximum(from_gps_s.searchsorted(gps_s, "right") - 1, 0)])


def _geodetic(part: int, x: Floats, y: Floats, z: Floats) -> Floats:
    """Part 0 is the longitude, 1 the latitude and 2 the altitude."""
    point = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
    # A receiver without a fix sends zeros, which would otherwise be a place under the North Pole.
    known = np.linalg.norm(point, axis=-1) > _DEEP_IN_THE_EARTH_M
    value = erfa.gc2gd(_WGS84, np.where(known[..., None], point, _DEEP_IN_THE_EARTH_M))[part]
    return np.where(known, value if part == 2 else np.degrees(value), np.nan)


FUNCTIONS = {
    "abs": Function(np.abs, 1, 1),
    "min": Function(lambda *values: reduce(np.minimum, values), 2, _MANY),
    "max": Function(lambda *values: reduce(np.maximum, values), 2, _MANY),
    "sqrt": Function(np.sqrt, 1, 1),
    "exp": Function(np.exp, 1, 1),
    "log": Function(_log, 1, 2),
    "log10": Function(np.log10, 1, 1),
    "sin": Function(np.sin, 1, 1),
    "cos": Function(np.cos, 1, 1),
    "tan": Function(np.tan, 1, 1),
    "asin": Function(np.arcsin, 1, 1),
    "acos": Function(np.arccos, 1, 1),
    "atan2": Function(np.arctan2, 2, 2),
    "radians": Function(np.radians, 1, 1),
    "degrees": Function(np.degrees, 1, 1),
    "beta": Function(_beta, 3, 3),
    "steinhart_hart": Function(_steinhart_hart, 4, 4),
    "utc": Function(_utc, 3, 3),
    "date_utc": Function(_date_utc, 4, 4),
    "gps_utc": Function(_gps_utc, 2, 2),
    "ecef_longitude": Function(partial(_geodetic, 0), 3, 3),
    "ecef_latitude": Function(partial(_geodetic, 1), 3, 3),
    "ecef_altitude": Function(partial(_geodetic, 2), 3, 3),
}
