"""Where the payload was: its fixes, its altitude and its pressure, judged together.

The height is the payload's own altitude where that is believed. Elsewhere it is the pressure's, moved to agree.
"""

from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Bools, Codes, Floats, Ints
from groundstation.conditions import belief
from groundstation.conditions.belief import ALTITUDE_M, PRESSURE_HEIGHT_M, Doubt, is_believed
from groundstation.conditions.fixes import Fixes, FixState, Jump, judge_positions
from groundstation.conditions.phases import NO_PHASE, phases
from groundstation.conditions.stretches import LASTING_S
from groundstation.sky.earth import travelled_m


@dataclass(frozen=True)
class Whereabouts:
    """An entry for each row of the fixes."""

    gps: Codes
    """A FixState. A scan that does not speak for the GPS has that of the last that did."""
    altitude_doubts: Codes
    pressure_doubts: Codes
    height_m: Floats
    """NaN where the scan brought no new height that is believed."""
    phase: Codes
    """A Phase, which stays while the height is unknown; NO_PHASE before the first."""
    jumps: tuple[Jump, ...]


def last_row_with(flags: Bools) -> Ints:
    """For each row, the last one up to it that has the flag; -1 before the first."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def judge_place(fixes: Fixes) -> Whereabouts:
    """The rows are in order of time."""
    time_s, by_pressure_m = fixes.time_s, fixes.pressure_altitude_m
    pressure_doubts = belief.judge_alone(PRESSURE_HEIGHT_M, time_s, by_pressure_m)
    gps, jumps = judge_positions(fixes, np.where(is_believed(pressure_doubts), by_pressure_m, np.nan))
    if not fixes.from_gps.all():
        gps = np.append(gps, np.int8(FixState.NO_FIX))[last_row_with(fixes.from_gps)]

    # An altitude is no better than its fix. One that comes with no position at all is an altimeter's.
    has_bad_fix = (gps > FixState.NO_FIX) & np.isfinite(fixes.gps_altitude_m)
    told_m = np.where(has_bad_fix, np.nan, fixes.gps_altitude_m)
    altitude_doubts = belief.judge_alone(ALTITUDE_M, time_s, told_m)
    if is_believed(altitude_doubts).any() and is_believed(pressure_doubts).any():
        by_altitude = belief.witness(ALTITUDE_M, time_s, told_m, altitude_doubts)
        by_pressure = belief.witness(PRESSURE_HEIGHT_M, time_s, by_pressure_m, pressure_doubts)
        altitude_doubts = belief.judge_by_witness(ALTITUDE_M, time_s, told_m, altitude_doubts, by_pressure)
        pressure_doubts = belief.judge_by_witness(
            PRESSURE_HEIGHT_M, time_s, by_pressure_m, pressure_doubts, by_altitude
        )
    altitude_doubts[has_bad_fix] = np.where(gps[has_bad_fix] == FixState.LEAP, Doubt.LEAP, Doubt.STUCK)
    gps[(altitude_doubts == Doubt.LEAP) & (gps == FixState.GOOD)] = FixState.LEAP

    height_m = _height_m(
        time_s,
        np.where(is_believed(altitude_doubts), told_m, np.nan),
        np.where(is_believed(pressure_doubts), by_pressure_m, np.nan),
    )
    phase = np.full(len(fixes), NO_PHASE, np.int8)
    if (known := np.isfinite(height_m)).any():
        speed_m_s = _ground_speed_m_s(time_s[known], fixes[(gps == FixState.GOOD) & fixes.from_gps])
        phase = np.append(phase[:1], phases(time_s[known], height_m[known], speed_m_s))[np.cumsum(known)]
    return Whereabouts(gps, altitude_doubts, pressure_doubts, height_m, phase, jumps)


def _height_m(time_s: Floats, told_m: Floats, by_pressure_m: Floats) -> Floats:
    untold = np.isnan(told_m)
    if not untold.any() or untold.all():
        return by_pressure_m if untold.any() else told_m
    # The two may come in different packets, and then meet in no scan.
    if (known := np.isfinite(by_pressure_m)).any():
        near = ~untold & (time_s - time_s[last_row_with(known)] <= LASTING_S) & (np.cumsum(known) > 0)
        offset_m = told_m[near] - np.interp(time_s[near], time_s[known], by_pressure_m[known])
        if len(offset_m):
            by_pressure_m = by_pressure_m + np.interp(time_s, time_s[near], offset_m)
    return np.where(untold, by_pressure_m, told_m)


def _ground_speed_m_s(time_s: Floats, good: Fixes) -> Floats:
    """Over the half minute before each time; NaN outside the span of the fixes."""
    if not len(good):
        return np.full(len(time_s), np.nan)
    east_m, north_m = (
        np.interp(time_s, good.time_s, way, np.nan, np.nan) - np.interp(time_s - LASTING_S, good.time_s, way)
        for way in travelled_m(good.latitude, good.longitude)
    )
    return np.asarray(np.hypot(east_m, north_m) / LASTING_S)
