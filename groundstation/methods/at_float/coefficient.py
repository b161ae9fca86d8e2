"""Each module's temperature coefficient, measured from the flight itself.

The usable scans are cut into blocks of time. Each block's mean output, at 1 AU and with the air and ozone removed,
is fitted against its mean temperature. Where the air changes enough to matter, the size of its correction is
fitted too, so that only the change of temperature which is independent of it counts.
"""

import math

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.conditions.judged import Conditions
from groundstation.methods.at_float.atmosphere import air_factors
from groundstation.methods.at_float.window import Window
from groundstation.methods.positions import Positions
from groundstation.methods.statistics import persistence, student_t95
from groundstation.scans.readings import mean_of_valid, median_of_valid
from groundstation.sky.air import Air
from groundstation.sky.sun import earth_sun_au

_MOST_SCANS = 100_000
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


def flight_coefficients(
    conditions: Conditions, window: Window, air: Air, positions: Positions
) -> list[tuple[float, float]]:
    """Each module's coefficient, in its unit a degree, and its expanded uncertainty; NaN if the flight cannot tell."""
    flight, survey = conditions.flight, window.survey
    nothing = [_NONE] * len(flight.modules)
    if not survey or not conditions.table.columns.temperatures:
        return nothing
    rows = np.sort(window.nearest)
    if len(rows) > _MOST_SCANS:
        # At random, as a regular sample could always miss a subcommutated module.
        rows = rows[np.unique(np.random.default_rng(0).integers(len(rows), size=_MOST_SCANS))]
    is_aloft = conditions.pressure_mbar[rows] < flight.config.atmosphere.tropopause_mbar
    rows = rows[is_aloft & ~survey.is_off(conditions.time_s[rows])]
    if len(rows) < _BLOCKS:
        return nothing
    places, means = [], []
    for block in np.array_split(rows, _BLOCKS):
        taken = conditions.take(block)
        is_off = np.column_stack([survey.is_off(taken.time_s, each) for each in range(len(nothing))])
        means.append(_block_means(np.where(is_off, np.nan, taken.facing_the_sun), taken.temperatures_c))
        places.append((taken.pressure_mbar.mean(), taken.time_s.mean()))
    (pressure_mbar, time_s), (readings, block_c) = np.array(places).T, np.array(means).transpose(1, 0, 2)
    at_1au = readings * earth_sun_au(time_s)[:, None] ** 2
    factors = air_factors(air, pressure_mbar, time_s, positions)
    return list(map(_fit, at_1au.T, block_c.T, factors.T))


def _block_means(readings: Floats, temperatures_c: Floats) -> list[Floats]:
    median = median_of_valid(readings.T)
    kept = (np.abs(readings - median) <= _OUTLIER_BEYOND * np.abs(median)) & np.isfinite(temperatures_c)
    return [mean_of_valid(np.where(kept, each, np.nan), 0) for each in (readings, temperatures_c)]


def _fit(at_1au: Floats, temperature_c: Floats, factors: Floats) -> tuple[float, float]:
    valid = np.isfinite(at_1au + temperature_c + factors)
    if valid.sum() < _FEWEST_BLOCKS:
        return _NONE
    output = (at_1au * factors)[valid]
    level = abs(float(output.mean()))
    output, warming_c, air = (each - each.mean() for each in (output, temperature_c[valid], factors[valid]))
    fitted, whole_spread_c = 2, warming_c.std()
    if np.ptp(air) > _AIR_MATTERS_FROM:
        # Taking the air's share out of both leaves the slope that a fit to the two together would give.
        output, warming_c = (each - air * (air @ each) / (air @ air) for each in (output, warming_c))
        fitted += 1
    independent = warming_c.std() > whole_spread_c * math.sqrt(1 - _MOST_CORRELATION**2)
    if np.ptp(warming_c) < _LEAST_RANGE_C or not independent:
        return _NONE

    sum_of_squares = float(warming_c @ warming_c)
    slope = float(warming_c @ output) / sum_of_squares
    air_slope = level * float(warming_c @ air) / sum_of_squares
    uncertainty = math.hypot(
        _scatter_limit(output - slope * warming_c, fitted) / math.sqrt(sum_of_squares),
        2 * _THERMISTOR_UNCERTAINTY * slope,
        2 * _AIR_UNCERTAINTY * air_slope,
    )
    return (slope, uncertainty) if uncertainty < _USELESS_ABOVE_PER_C * level else _NONE


def _scatter_limit(residuals: Floats, fitted: int) -> float:
    """A 95 % limit for one block's error, widened where neighbouring blocks err alike."""
    freedom = len(residuals) - fitted
    return student_t95(freedom) * math.sqrt(residuals @ residuals / freedom) * persistence(residuals)
