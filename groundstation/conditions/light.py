"""How much of the Sun's light the modules had in each scan, judged by the modules themselves."""

from dataclasses import replace

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.conditions.sensors import resolution_mv
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.readings import (
    mean_of_valid,
    module_temperatures_c,
    sun_angle_deg,
)
from groundstation.scans.readings import median_of_valid as median_of_valid

SHADOW_PCT = 5.0
DEAD_BELOW_COUNTS = 10
_DARK_BELOW = 0.05
_AS_BRIGHT_WITHIN = 0.002
"""Scans this close to the brightest are as good as it. A cell loses that much 3.6° from the Sun."""
BRIGHTEST_PART = 0.05
"""At least this part of the scans count as the brightest, however much the payload swings."""
_SLOW_DRIFT = 0.015
"""An even change of light up to this size is put down to warming or to the air, not to swinging."""
_FEWEST_TO_JUDGE = 10


def senses_pointing(flight: Flight) -> bool:
    return flight.has_on_sun or flight.tells("sun_angle_deg")


def facing_the_sun(flight: Flight, scans: Scans) -> Scans:
    """The same scans, with each module's output divided by the cosine of the sun sensor's angle."""
    if not flight.tells("sun_angle_deg"):
        return scans
    return replace(scans, mv=scans.mv / np.cos(np.radians(sun_angle_deg(flight, scans)))[:, None])


def _dark_below_mv(flight: Flight) -> Floats:
    limits_mv = []
    for module, scale in zip(flight.modules, flight.module_scales, strict=True):
        if scale.source == "references" and scale.range_mv:
            limits_mv.append(min(_DARK_BELOW * scale.range_mv[1], (module.preflight_mv or np.inf) / 2))
        elif module.preflight_mv:
            limits_mv.append(_DARK_BELOW * module.preflight_mv)
        else:
            # The range of a word or field may be far more than any cell gives, so it is no guide.
            limits_mv.append(DEAD_BELOW_COUNTS * abs(scale.mv_per_count or 0) or np.finfo(float).tiny)
    return np.array(limits_mv)


def dark(flight: Flight, scans: Scans) -> Bools:
    """No module sees the Sun, whatever the On-Sun word says."""
    limits_mv = _dark_below_mv(flight)
    most_are_dark = 2 * (scans.mv < limits_mv).sum(axis=1) > len(limits_mv)
    return np.asarray(most_are_dark & ~(scans.mv >= limits_mv).any(axis=1))


def _lit(flight: Flight, means_mv: Floats) -> Bools:
    return np.asarray(means_mv > 2 * _dark_below_mv(flight))


def shared_light(flight: Flight, scans: Scans) -> Floats:
    """Each scan's light as a part of the mean, by the median module.

    Fewer than three lit modules cannot tell a shadow from a fault of their own, and give one.
    """
    means_mv = mean_of_valid(scans.mv, 0)
    if (lit := _lit(flight, means_mv)).sum() < 3:
        return np.ones(len(scans))
    parts = scans.mv[:, lit] / means_mv[lit]
    return np.where(np.isfinite(parts).sum(axis=1) < 3, 1.0, median_of_valid(parts))


def full_light(light: Floats) -> float:
    return float(np.percentile(light, 90))


def steady_and_brightest(flight: Flight, scans: Scans) -> tuple[Bools, Floats]:
    """The scans in which a swinging payload came nearest to facing the Sun, and the light that each lacks.

    The scans are in flight order. If the light varies no more than noise would make it, all are taken: to
    choose the brightest would then only choose the noise.
    """
    all_of_them = np.ones(len(scans), bool), np.zeros(len(scans))
    mv = _at_one_temperature_mv(flight, scans)
    means_mv = mean_of_valid(mv, 0)
    lit = _lit(flight, means_mv)
    if len(rows := np.flatnonzero(np.isfinite(mv[:, lit]).any(axis=1))) < _FEWEST_TO_JUDGE:
        return all_of_them
    parts = mv[rows][:, lit] / means_mv[lit]
    light, modules_a_scan = median_of_valid(parts), np.isfinite(parts).sum() / len(rows)
    # What the modules do not share is noise. A converter's step sets a floor to it, and serves for one module.
    own_noise = 1.5 * np.nanmedian(np.abs(parts - mean_of_valid(parts, 1)[:, None]))
    step_noise = np.median(np.nan_to_num(resolution_mv(flight, scans)[lit] / means_mv[lit])) / 2
    tolerance = max(_AS_BRIGHT_WITHIN, 4 * max(own_noise, step_noise) / np.sqrt(modules_a_scan))
    if _only_drifts(scans.time_s[rows], light, 2 * tolerance):
        return all_of_them
    steady = ~_glints(light, tolerance)
    brightest, lowest_taken = np.quantile(light[steady], [0.995, 1 - BRIGHTEST_PART])
    taken, lacking = np.zeros(len(scans), bool), np.zeros(len(scans))
    taken[rows] = steady & (light >= min(brightest - tolerance, lowest_taken))
    lacking[rows] = 1 - light / brightest
    return taken, lacking


def _at_one_temperature_mv(flight: Flight, scans: Scans) -> Floats:
    """So that a warm stretch of the flight is not taken for a well-pointed one."""
    temperatures_c = module_temperatures_c(flight, scans)
    coefficients = np.array([module.temp_coeff_mv_per_c or 0.0 for module in flight.modules])
    warming_c = np.nan_to_num(temperatures_c - mean_of_valid(temperatures_c, 0))
    return np.asarray(scans.mv - coefficients * warming_c)


def _only_drifts(time_s: Floats, light: Floats, spread: float) -> bool:
    elapsed_s = time_s - time_s.mean()
    trend = elapsed_s * (elapsed_s @ light) / (elapsed_s @ elapsed_s or 1.0)
    lowest, highest = np.quantile(light - trend, [0.01, 0.99])
    return bool(np.ptp(trend) < _SLOW_DRIFT and highest - lowest < spread)


def _glints(light: Floats, tolerance: float) -> Bools:
    """Scans that stand out above those around them by far more than the light usually changes."""
    around = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(light, 2, "reflect"), 5), axis=1)
    usual_step = float(np.median(np.abs(np.diff(light))))
    return np.asarray(light - around > max(2 * tolerance, 5 * usual_step))
