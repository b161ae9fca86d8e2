"""How much of the Sun's light the modules had in each scan, judged by the modules themselves."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.conditions.judged import Conditions
from groundstation.conditions.levels import LEAST_DEPARTURE
from groundstation.conditions.modules import floors
from groundstation.flight.model import Flight
from groundstation.scans.readings import mean_of_valid, median_of_valid

_PLAIN_SHADOW = 0.05
"""A loss that is a shadow however unsteady the light is."""
_DIP_BEYOND_SD, _DIPS_MATTER_FROM, _SCANS_AROUND_A_DIP = 10.0, 0.0005, 21
_AS_BRIGHT_WITHIN = 0.002
"""Scans this close to the brightest are as good as it. A cell loses that much 3.6° from the Sun."""
BRIGHTEST_PART = 0.05
"""At least this part of the scans count as the brightest, however much the payload swings."""
_SLOW_DRIFT = 0.015
"""An even change of light up to this size is put down to warming or to the air, not to swinging."""
_FEWEST_TO_JUDGE = 10
_TAIL_OF_NOISE_SD = 1.6
"""The brightest hundredth is 2.3 SD above the mean in noise, and at most 1.4 in a swing."""


def lit_modules(flight: Flight, usual: Floats) -> Bools:
    """Those whose usual reading is well clear of darkness."""
    return np.asarray(usual > 2 * floors(flight)[0])


def _parts(flight: Flight, readings: Floats) -> tuple[Floats, Floats]:
    """The lit modules' readings as parts of their means, and every module's mean: NaN for one that is not lit."""
    means = mean_of_valid(readings, 0)
    lit = lit_modules(flight, means)
    return readings[:, lit] / means[lit], np.where(lit, means, np.nan)


def shared_light(conditions: Conditions) -> Floats:
    """Each scan's light as a part of the mean, by the median module.

    Fewer than three lit modules cannot tell a deep shadow from a dropout of their own, and give one.
    """
    return _shared(_parts(conditions.flight, conditions.facing_the_sun)[0])


def noise_in_shared_light(conditions: Conditions) -> float:
    """The standard deviation that the modules' own, separate noises give `shared_light`."""
    steps = np.diff(_parts(conditions.flight, conditions.facing_the_sun)[0], axis=0)
    if (count := steps.shape[1]) < 3:
        return 0.0
    own = steps - mean_of_valid(steps, 1)[:, None]
    variances = mean_of_valid(own**2, 0) / 2 * count / (count - 1)
    # A median of normal noise has π/2 times the variance of a mean.
    return float(np.sqrt(np.pi / 2 * np.median(np.nan_to_num(variances)) / count))


def _shared(parts: Floats) -> Floats:
    if parts.shape[1] < 3:
        return np.ones(len(parts))
    return np.where(np.isfinite(parts).sum(axis=1) < 3, 1.0, median_of_valid(parts))


def full_light(light: Floats) -> float:
    return float(np.percentile(light, 90))


def _around(light: Floats, scans: int) -> Floats:
    """The median of so many scans around each."""
    return np.asarray(np.median(sliding_window_view(np.pad(light, scans // 2, "reflect"), scans), axis=1))


def _step(conditions: Conditions, means: Floats) -> float:
    """The usual module's resolution, as a part of its reading."""
    return float(np.median(np.nan_to_num(conditions.resolution / means)[np.isfinite(means)]))


def unshadowed(conditions: Conditions, wanted: Ints) -> Bools:
    """False for a scan in a shadow that is too brief to be a level of the float. The scans are in flight order.

    A faint dip is judged by the light's own scatter, and only counts if such dips would move the `wanted` scans' mean.
    """
    parts, means = _parts(conditions.flight, conditions.facing_the_sun)
    shared = _shared(parts)
    is_full = shared >= (1 - _PLAIN_SHADOW) * full_light(shared[wanted])
    if len(rows := np.flatnonzero(is_full & np.isfinite(parts).any(axis=1))) < _SCANS_AROUND_A_DIP:
        return is_full
    light, lacking = median_of_valid(parts[rows]), np.zeros(len(shared))
    lacking[rows] = 1 - light / _around(light, _SCANS_AROUND_A_DIP)
    # Shadows only take light away, so the scatter is that of the brighter side.
    scatter = -np.percentile(lacking[rows], 10) / 1.28
    least = max(_DIP_BEYOND_SD * scatter, LEAST_DEPARTURE, 1.5 * _step(conditions, means))
    is_dip = (lacking > least) & (lacking < _PLAIN_SHADOW)
    return is_full & ~is_dip if (lacking * is_dip)[wanted].mean() > _DIPS_MATTER_FROM else is_full


def steady_and_brightest(conditions: Conditions) -> tuple[Bools, Floats]:
    """The scans in which a swinging payload came nearest to facing the Sun, and the light that each lacks.

    The scans are in flight order. If the light varies no more than noise would make it, all are taken: to
    choose the brightest would then only choose the noise.
    """
    taken, lacking = np.ones(len(conditions), bool), np.zeros(len(conditions))
    parts, means = _parts(conditions.flight, _at_one_temperature(conditions))
    modules_read = np.isfinite(parts).sum(axis=1)
    # A scan of one module, such as a sweep, has all of that module's noise, so such scans are judged among themselves.
    groups = [np.flatnonzero(modules_read == 1), np.flatnonzero(modules_read > 1)]
    if min(map(len, groups)) < _FEWEST_TO_JUDGE:
        groups = [np.flatnonzero(modules_read)]
    for rows in (rows for rows in groups if len(rows) >= _FEWEST_TO_JUDGE):
        light = median_of_valid(parts[rows])
        # A converter's step sets a floor to the noise.
        noise = max(_noise(parts[rows], light), _step(conditions, means) / 2)
        tolerance = max(_AS_BRIGHT_WITHIN, 4 * noise / np.sqrt(modules_read[rows].mean()))
        if _only_drifts(conditions.time_s[rows], light, 2 * tolerance):
            continue
        steady = ~_glints(light, tolerance)
        brightest, lowest_taken = np.quantile(light[steady], [0.995, 1 - BRIGHTEST_PART])
        taken[modules_read == 0] = False
        taken[rows] = steady & (light >= min(brightest - tolerance, lowest_taken))
        lacking[rows] = 1 - light / brightest
    return taken, lacking


def _noise(parts: Floats, light: Floats) -> float:
    """Of one reading: what the modules do not share, or for lone readings, what the next scan does not.

    A fast swing also changes from scan to scan, but it has a ceiling, where noise has a tail on the bright side.
    """
    if np.median(np.isfinite(parts).sum(axis=1)) > 1:
        return float(1.5 * np.nanmedian(np.abs(parts - mean_of_valid(parts, 1)[:, None])))
    light = light[~_glints(light, _AS_BRIGHT_WITHIN)]
    has_a_tail = np.quantile(light, 0.99) - light.mean() > _TAIL_OF_NOISE_SD * light.std()
    return float(1.5 * np.median(np.abs(np.diff(light))) / np.sqrt(2)) if has_a_tail else 0.0


def _at_one_temperature(conditions: Conditions) -> Floats:
    """So that a warm stretch of the flight is not taken for a well-pointed one."""
    temperatures_c = conditions.temperatures_c
    coefficients = np.array([module.temp_coeff_per_c or 0.0 for module in conditions.flight.modules])
    warming_c = np.nan_to_num(temperatures_c - mean_of_valid(temperatures_c, 0))
    return np.asarray(conditions.readings - coefficients * warming_c)


def _only_drifts(time_s: Floats, light: Floats, spread: float) -> bool:
    elapsed_s = time_s - time_s.mean()
    trend = elapsed_s * (elapsed_s @ light) / (elapsed_s @ elapsed_s or 1.0)
    lowest, highest = np.quantile(light - trend, [0.01, 0.99])
    return bool(np.ptp(trend) < _SLOW_DRIFT and highest - lowest < spread)


def _glints(light: Floats, tolerance: float) -> Bools:
    """Scans that stand out above those around them by far more than the light usually changes."""
    usual_step = float(np.median(np.abs(np.diff(light))))
    return np.asarray(light - _around(light, 5) > max(2 * tolerance, 5 * usual_step))
