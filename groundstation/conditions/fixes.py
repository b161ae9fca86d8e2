"""Which GPS fixes to believe.

1. A fix that repeats for half a minute while the pressure changes is frozen. Only its first copy counts.
2. With no pressure to go by, a fix is frozen if it was on the move aloft and then repeats for two minutes.
3. The rest are judged as any sensor's readings are, by whether a balloon could have flown from one to the next.

What counts as no fix at all is settled when a scan is decoded.
"""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Bools, Codes, Floats, Ints
from groundstation.conditions.belief import HIGHEST_GROUND_M
from groundstation.conditions.stretches import LASTING_S, Rows, lasting
from groundstation.sky.earth import distance_m

FASTEST_WIND_M_S = 200.0
_SLACK_M = 500.0
"""For a GPS's own errors, and for fixes that are dated a moment early or late."""
_PRESSURE_NOISE_M, _PRESSURE_CHANGE_M = 15.0, 40.0
_CHANGING_S = 25.0
"""Half a minute, less the time that a climb takes to show above the noise."""
_WEATHER_M_S = 0.05
"""The weather changes the pressure at the ground more slowly than a climb at this rate would."""
_STILL_ALOFT_S, _MOVING_FIXES = 120.0, 5
_NOT_GIVEN: Any = None


class FixState(IntEnum):
    GOOD = 0
    NO_FIX = 1
    LEAP = 2
    REPEATED = 3
    """The same as the last although the pressure has changed, but not for long enough to be frozen."""
    FROZEN = 4


class Jump(NamedTuple):
    """A leap of the position that lasted, and so was believed."""

    time_s: float
    distance_m: float


@dataclass(frozen=True)
class Fixes:
    """What each scan says of the payload's place; NaN for what it does not say, or only holds."""

    time_s: Floats
    latitude: Floats
    longitude: Floats
    gps_altitude_m: Floats
    pressure_altitude_m: Floats
    """In the standard atmosphere; infinite for a pressure that no air has."""
    from_gps: Bools = _NOT_GIVEN
    """The scans that speak for the GPS, with a fix or without. Other kinds of packet do not. By default, all."""

    def __post_init__(self) -> None:
        if self.from_gps is _NOT_GIVEN:
            object.__setattr__(self, "from_gps", np.ones(len(self), bool))

    @property
    def columns(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Fixes":
        return Fixes(*(column[rows] for column in self.columns))


def judge_positions(fixes: Fixes, by_pressure_m: Floats) -> tuple[Codes, tuple[Jump, ...]]:
    """A FixState for each row. The rows are in order of time, and `by_pressure_m` is what is believed of it."""
    states = np.full(len(fixes), FixState.NO_FIX, np.int8)
    rows = np.flatnonzero(np.isfinite(fixes.latitude + fixes.longitude))
    if not len(rows):
        return states, ()
    states[rows] = _judge_repeats(
        fixes if len(rows) == len(fixes) else fixes[rows], by_pressure_m, fixes.time_s
    )
    rows = rows[states[rows] == FixState.GOOD]
    time_s, latitude, longitude = fixes.time_s[rows], fixes.latitude[rows], fixes.longitude[rows]

    def apart_m(one: Rows, other: Rows) -> Floats:
        return distance_m(latitude[one], longitude[one], latitude[other], longitude[other])

    def can_reach(one: Rows, other: Rows) -> Bools:
        return np.asarray(
            apart_m(one, other) <= _SLACK_M + FASTEST_WIND_M_S * np.abs(time_s[other] - time_s[one])
        )

    # A degree is at most 112 km, so nearly all steps need no trigonometry.
    follows = 112_000 * (np.abs(np.diff(latitude)) + np.abs(np.diff(longitude))) <= _SLACK_M
    if len(large := np.flatnonzero(~follows)):
        follows[large] = can_reach(large, large + 1)
    if follows.all():
        return states, ()
    real = lasting(time_s, can_reach, follows)
    states[rows[~real]] = FixState.LEAP
    before, after = np.flatnonzero(real)[:-1], np.flatnonzero(real)[1:]
    jumped = ~can_reach(before, after)
    return states, tuple(
        map(Jump, time_s[after[jumped]].tolist(), apart_m(before[jumped], after[jumped]).tolist())
    )


def _judge_repeats(fixes: Fixes, by_pressure_m: Floats, pressure_time_s: Floats) -> Codes:
    """Rules 1 and 2, for rows that all have a position."""
    states = np.full(len(fixes), FixState.GOOD, np.int8)
    time_s, rows, is_new = fixes.time_s, np.arange(len(fixes)), np.ones(len(fixes), bool)
    is_new[1:] = (np.diff(fixes.latitude) != 0) | (np.diff(fixes.longitude) != 0)
    is_new[1:] |= np.abs(np.diff(fixes.gps_altitude_m)) > 0
    if is_new.all():
        return states
    first_copy = np.maximum.accumulate(np.where(is_new, rows, 0))
    repeated_s = time_s - time_s[first_copy]
    if (known := np.isfinite(by_pressure_m)).any():
        height_m = np.interp(time_s, pressure_time_s[known], by_pressure_m[known])
        change_m = np.abs(height_m - height_m[first_copy])
        # The half minute runs from when the pressure began to change: a fix may well repeat for an hour on the pad.
        last_still = np.maximum.accumulate(np.where(change_m <= _PRESSURE_NOISE_M, rows, 0))
        changed = change_m > np.maximum(_PRESSURE_NOISE_M, _WEATHER_M_S * repeated_s)
        lasted = (
            (repeated_s >= LASTING_S) & (time_s - time_s[last_still] >= _CHANGING_S) & (rows - last_still > 1)
        )
        proves_frozen = changed & lasted & (change_m > _PRESSURE_CHANGE_M)
        states[changed] = FixState.REPEATED
    else:
        new_so_far = np.cumsum(is_new)
        was_moving = (
            new_so_far[first_copy] - new_so_far[(first_copy - _MOVING_FIXES).clip(0)] == _MOVING_FIXES
        )
        lasted = (repeated_s >= _STILL_ALOFT_S) & (rows - first_copy >= _MOVING_FIXES)
        proves_frozen = was_moving & lasted & (fixes.gps_altitude_m > HIGHEST_GROUND_M)
    if proves_frozen.any():
        states[np.isin(first_copy, first_copy[proves_frozen]) & ~is_new] = FixState.FROZEN
    return states
