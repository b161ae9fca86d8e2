"""Each module's temperature coefficient, measured from the flight itself.

The usable scans are cut into blocks of time. Each block's mean output, at 1 AU and with the air and ozone removed,
is fitted against its mean temperature. Where the air changes enough to matter, the size of its correction is
fitted too, so that only the change of temperature which is independent of it counts.
"""

import math

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.conditions.light import facing_the_sun, median_of_valid
from groundstation.conditions.overhead import overhead
from groundstation.flight.model import Flight
from groundstation.methods.at_float.atmosphere import LOWEST_SUN_DEG
from groundstation.methods.at_float.window import Places
from groundstation.methods.statistics import persistence, student_t95
from groundstation.scans.batch import Scans
from groundstation.scans.readings import mean_of_valid, module_temperatures_c
from groundstation.sky import sun
from groundstation.sky.air import Air
from groundstation.sky.path import air_mass

_BLOCKS, _FEWEST_BLOCKS = 24, 10
_OUTLIER_BEYOND = 0.02
"""Of its block's median: a shadow or a dropout."""
_LEAST_RANGE_C = 5.0
_AIR_MATTERS_FROM = 0.001
_MOST_CORRELATION = 0.9
_THERMISTOR_UNCERTAINTY = 0.025
"""A standard uncertainty, as a part of the coefficient: a thermistor does not follow its cell exactly."""
_AIR_UNCERTAINTY = 0.25
"""A standard uncertainty, as a part of the air's correction, where that is not fitted."""
_USELESS_ABOVE_PER_C = 0.0002
"""An expanded uncertainty, as a part of the output. It is a third of a silicon cell's coefficient."""
_NONE = math.nan, math.nan


def flight_coefficients(flight: Flight, usable: Scans, air: Air, places: Places) -> list[tuple[float, float]]:
    """Each module's coefficient in mV/°C and its expanded uncertainty; NaN where the flight cannot tell."""
    nothing = [_NONE] * len(flight.modules)
    pressure_mbar = overhead(flight, usable).pressure_mbar
    rows = np.flatnonzero(pressure_mbar < flight.config.atmosphere.tropopause_mbar)
    if len(rows) < _BLOCKS or not usable.temperature_c.size:
        return nothing
    blocks = np.array_split(rows, _BLOCKS)
    time_s = np.array([usable.time_s[block].mean() for block in blocks])
    block_mbar = np.array([pressure_mbar[block].mean() for block in blocks])
    latitude, longitude = np.array([places.at(moment_s) or _NONE for moment_s in time_s.tolist()]).T
    elevation_deg = sun.solar_elevation_deg(time_s, latitude, longitude)
    elevation_deg = np.where(elevation_deg >= LOWEST_SUN_DEG, elevation_deg, np.nan)
    path = air.layer.slant_du(block_mbar, elevation_deg), air_mass(block_mbar, elevation_deg)

    mv, temperatures_c = facing_the_sun(flight, usable).mv, module_temperatures_c(flight, usable)
    means = np.array([_block_means(mv[block], temperatures_c[block]) for block in blocks])
    at_1au_mv, block_c = means[:, 0] * sun.earth_sun_au(time_s)[:, None] ** 2, means[:, 1]
    return [
        _fit(at_1au_mv[:, column], block_c[:, column], response.air_factor(*path))
        for column, response in enumerate(air.responses)
    ]


def _block_means(mv: Floats, temperatures_c: Floats) -> tuple[Floats, Floats]:
    median_mv = median_of_valid(mv.T)
    kept = (np.abs(mv - median_mv) <= _OUTLIER_BEYOND * np.abs(median_mv)) & np.isfinite(temperatures_c)
    return mean_of_valid(np.where(kept, mv, np.nan), 0), mean_of_valid(
        np.where(kept, temperatures_c, np.nan), 0
    )


def _fit(at_1au_mv: Floats, temperature_c: Floats, air_factors: Floats) -> tuple[float, float]:
    valid = np.isfinite(at_1au_mv + temperature_c + air_factors)
    if valid.sum() < _FEWEST_BLOCKS:
        return _NONE
    output_mv = (at_1au_mv * air_factors)[valid]
    level_mv = abs(float(output_mv.mean()))
    output_mv, warming_c, air = (
        each - each.mean() for each in (output_mv, temperature_c[valid], air_factors[valid])
    )
    fitted, whole_spread_c = 2, warming_c.std()
    if np.ptp(air) > _AIR_MATTERS_FROM:
        # Taking the air's share out of both leaves the slope that a fit to the two together would give.
        output_mv, warming_c = (each - air * (air @ each) / (air @ air) for each in (output_mv, warming_c))
        fitted += 1
    independent = warming_c.std() > whole_spread_c * math.sqrt(1 - _MOST_CORRELATION**2)
    if np.ptp(warming_c) < _LEAST_RANGE_C or not independent:
        return _NONE

    sum_of_squares = float(warming_c @ warming_c)
    slope = float(warming_c @ output_mv) / sum_of_squares
    air_slope = level_mv * float(warming_c @ air) / sum_of_squares
    uncertainty = math.hypot(
        _scatter_limit(output_mv - slope * warming_c, fitted) / math.sqrt(sum_of_squares),
        2 * _THERMISTOR_UNCERTAINTY * slope,
        2 * _AIR_UNCERTAINTY * air_slope,
    )
    return (slope, uncertainty) if uncertainty < _USELESS_ABOVE_PER_C * level_mv else _NONE


def _scatter_limit(residuals: Floats, fitted: int) -> float:
    """A 95 % limit for one block's error, widened where neighbouring blocks err alike."""
    freedom = len(residuals) - fitted
    return student_t95(freedom) * math.sqrt(residuals @ residuals / freedom) * persistence(residuals)
