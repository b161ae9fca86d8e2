"""The phase of the flight, and the rate of climb, from a series of altitudes.

Ascent: it has risen at 1 m/s for five minutes, or at 1.5 m/s for half a minute from the pad.
Descent: it is falling as under a parachute, or has sunk at 1.5 m/s for five minutes.
Level and high up is float. Level, low and at rest, well below its highest point, is landed.
Until one of these holds the phase stays as it was, so the swell of a float or a bad reading changes nothing.
"""

from enum import IntEnum

import numpy as np

from groundstation.common.arrays import Codes, Floats
from groundstation.conditions.belief import HIGHEST_GROUND_M
from groundstation.sky.descent import SLOWEST_PARACHUTE_M_S, fall_speed_factor

_SHORT_S, _LONG_S = 30.0, 300.0
_CLIMB_OVER_S = 20.0
_FLOWN_M = 300.0
"""A smaller change of height may be a GPS that is settling, or the drive to the pad."""
FASTEST_ROAD_M_S = 4.0
"""The climb of a car at 110 km/h on a grade of 13 %. A slower launch is known once it is above all ground."""
NO_PHASE = -1
_AT_REST_M_S = 2.0


class Phase(IntEnum):
    PAD = 0
    ASCENT = 1
    FLOAT = 2
    DESCENT = 3
    LANDED = 4

    @property
    def word(self) -> str:
        return self.name.lower()

    @property
    def in_the_air(self) -> bool:
        return self not in (Phase.PAD, Phase.LANDED)


PHASE_WORDS = (*(phase.word for phase in Phase), "")
"""The last is that of NO_PHASE."""


def phases(time_s: Floats, height_m: Floats, ground_speed_m_s: Floats) -> Codes:
    """A Phase for each altitude, from it and those before it. The speed is NaN where it is unknown."""
    height_m = _without_spikes(time_s, height_m)
    short_m, short_s = _change(time_s, height_m, _SHORT_S)
    long_m, long_s = _change(time_s, height_m, _LONG_S)
    # Until a window is full, the change must be as large as half a minute would make it.
    short_m_s, long_m_s = short_m / _SHORT_S, long_m / np.maximum(long_s, _SHORT_S)
    low = height_m < HIGHEST_GROUND_M
    parachute_m_s = SLOWEST_PARACHUTE_M_S * fall_speed_factor(height_m)
    level_aloft = (np.abs(long_m_s) < 0.5) & (np.abs(short_m_s) < 2) & (long_s > 0)
    signs = np.array(
        [
            (short_m_s < -parachute_m_s) | ((long_m < -1.5 * _LONG_S) & (short_m_s < -1)),
            (long_m_s > 1) & (short_m_s > 1),
            short_m_s > 1.5,
            (long_m_s > FASTEST_ROAD_M_S) & (short_m_s > FASTEST_ROAD_M_S),
            np.where(low, (np.abs(short_m_s) < 0.4) & (short_s >= _SHORT_S), level_aloft),
            low,
            ground_speed_m_s > _AT_REST_M_S,
            height_m < np.maximum.accumulate(height_m) - _FLOWN_M,
            height_m > np.minimum.accumulate(height_m) + _FLOWN_M,
        ]
    )
    changes = np.flatnonzero(np.append(True, np.diff(signs).any(axis=0)))
    phase, found = Phase.PAD, []
    for row in signs[:, changes].T.tolist():
        found.append(phase := _next_phase(phase, *row))
    return np.repeat(np.array(found, np.int8), np.diff(changes, append=len(time_s)))


def _next_phase(
    phase: Phase,
    falling: bool,
    rising: bool,
    lifting_off: bool,
    outclimbs_a_car: bool,
    level: bool,
    low: bool,
    drifting: bool,
    came_down: bool,
    went_up: bool,
) -> Phase:
    if phase is Phase.LANDED and low:  # it may be in a car by now, on a mountain road
        return Phase.ASCENT if outclimbs_a_car else phase
    if falling and (phase is not Phase.PAD or came_down or not low):
        return Phase.DESCENT
    if rising or (lifting_off and phase is Phase.PAD):
        return Phase.ASCENT
    if not low:
        return Phase.FLOAT if level or not phase.in_the_air else phase
    if not level or phase is Phase.PAD:
        return phase
    if came_down:
        return phase if drifting else Phase.LANDED
    return Phase.FLOAT if went_up else Phase.PAD


def _change(time_s: Floats, height_m: Floats, window_s: float) -> tuple[Floats, Floats]:
    """The gain of height in the window that ends at each time, and how much of that window there is."""
    earlier_m = np.interp(time_s - window_s, time_s, height_m)
    return height_m - earlier_m, np.minimum(time_s - time_s[0], window_s)


def _without_spikes(time_s: Floats, height_m: Floats) -> Floats:
    """The median of each altitude and the two before it, unless they are so far apart that it would lag."""
    a, b, c = height_m[:-2], height_m[1:-1], height_m[2:]
    median_m = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return np.append(height_m[:2], np.where(time_s[2:] - time_s[:-2] <= _SHORT_S, median_m, c))


def climb_m_s(time_s: Floats, height_m: Floats, patience_s: float) -> float | None:
    """At the last altitude: the median slope between those of the last 20 s, or else from the one before."""
    first = min(int(np.searchsorted(time_s, time_s[-1] - _CLIMB_OVER_S)), len(time_s) - 2)
    if first < 0 or not 2 <= time_s[-1] - time_s[first] <= max(patience_s, _CLIMB_OVER_S):
        return None
    apart_s = np.subtract.outer(time_s[first:], time_s[first:])
    gain_m = np.subtract.outer(height_m[first:], height_m[first:])
    pairs = apart_s >= apart_s.max() / 3  # altitudes close in time differ mostly by their rounding
    return float(np.median(gain_m[pairs] / apart_s[pairs]))
