"""Which GPS fixes to believe.

1. A fix that repeats for half a minute while the pressure changes is frozen. Only its first copy counts.
2. The rest fall into stretches, which end at a gap or at a leap that no balloon could make.
3. A stretch that lasts half a minute is real, wherever it is. If none does, the one with most fixes is.
4. A shorter stretch is believed only if a balloon could have flown to it from the believed fixes around it.

Rules 2 to 4 also clean a series of altitudes. What counts as no fix at all is settled when a scan is decoded.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.readings import measured_altitude_m, measured_pressure_mbar, position_deg
from groundstation.sky.altitude import altitude_m
from groundstation.sky.earth import distance_m

LASTING_S, _LASTING_FIXES = 30.0, 3
_LOOK_BACK = 4
_GAP_STEPS = 5
"""A pause of this many usual steps, and of LASTING_S at least, is a gap."""
FASTEST_WIND_M_S = 200.0
_FASTEST_FALL_M_S = 350.0
"""From float, with no parachute."""
_SLACK_M = 500.0
"""For a GPS's own errors, and for fixes that are dated a moment early or late."""
_PRESSURE_NOISE_M, _PRESSURE_CHANGE_M = 15.0, 40.0
_CHANGING_S = 25.0
"""Half a minute, less the time that a climb takes to show above the noise."""
_WEATHER_M_S = 0.05
"""The weather changes the pressure at the ground more slowly than a climb at this rate would."""

_Row = int | Ints
_CanReach = Callable[[_Row, _Row], Bools]


class FixState(IntEnum):
    GOOD = 0
    NO_FIX = 1
    LEAP = 2
    REPEATED = 3
    """The same as the last although the pressure has changed, but not for long enough to be frozen."""
    FROZEN = 4


@dataclass(frozen=True)
class Fixes:
    """What each scan says of the payload's place; NaN for what it does not say."""

    time_s: Floats
    latitude: Floats
    longitude: Floats
    gps_altitude_m: Floats
    pressure_altitude_m: Floats
    """In the standard atmosphere."""

    @classmethod
    def of(cls, flight: Flight, scans: Scans) -> "Fixes":
        return cls(
            scans.time_s,
            *position_deg(flight, scans),
            measured_altitude_m(flight, scans),
            altitude_m(measured_pressure_mbar(flight, scans)),
        )

    @property
    def columns(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Fixes":
        return Fixes(*(column[rows] for column in self.columns))


def believable_position_deg(flight: Flight, scans: Scans) -> tuple[Floats, Floats]:
    """Each scan's latitude and longitude; NaN for no fix, a lone leap or a frozen GPS. Any order will do."""
    fixes = Fixes.of(flight, scans)
    dated = np.flatnonzero(np.isfinite(fixes.time_s))
    rows = dated[np.argsort(fixes.time_s[dated], kind="stable")]
    good = np.zeros(len(fixes), bool)
    good[rows] = judge_fixes(fixes[rows]) == FixState.GOOD
    return np.where(good, fixes.latitude, np.nan), np.where(good, fixes.longitude, np.nan)


def judge_fixes(fixes: Fixes) -> Ints:
    """A FixState for each row. The rows are in order of time."""
    states = np.full(len(fixes), FixState.NO_FIX, np.int64)
    rows = np.flatnonzero(np.isfinite(fixes.latitude + fixes.longitude))
    if not len(rows):
        return states
    states[rows] = _judge_repeats(fixes[rows])
    rows = rows[states[rows] == FixState.GOOD]
    time_s, latitude, longitude, height_m, _ = fixes[rows].columns

    def can_reach(one: _Row, other: _Row) -> Bools:
        across_m = distance_m(latitude[one], longitude[one], latitude[other], longitude[other])
        near = across_m <= _SLACK_M + FASTEST_WIND_M_S * np.abs(time_s[other] - time_s[one])
        return np.asarray(near & _can_climb(time_s, height_m, one, other))

    states[rows[~_believed(time_s, can_reach)]] = FixState.LEAP
    return states


def believable_altitudes_m(time_s: Floats, height_m: Floats) -> Floats:
    """The same altitudes, with NaN in place of each lone leap."""
    rows = np.flatnonzero(np.isfinite(height_m))
    known_s, known_m = time_s[rows], height_m[rows]
    cleaned_m = height_m.copy()
    if len(rows):
        believed = _believed(known_s, lambda one, other: _can_climb(known_s, known_m, one, other))
        cleaned_m[rows[~believed]] = np.nan
    return cleaned_m


def _can_climb(time_s: Floats, height_m: Floats, one: _Row, other: _Row) -> Bools:
    """True too where either altitude is unknown."""
    limit_m = _SLACK_M + _FASTEST_FALL_M_S * np.abs(time_s[other] - time_s[one])
    return np.asarray(~(np.abs(height_m[other] - height_m[one]) > limit_m))


def _judge_repeats(fixes: Fixes) -> Ints:
    """Rule 1, for rows that all have a position."""
    states = np.full(len(fixes), FixState.GOOD, np.int64)
    time_s, rows = fixes.time_s, np.arange(len(fixes))
    place = np.nan_to_num([fixes.latitude, fixes.longitude, fixes.gps_altitude_m])
    is_new = np.append(True, np.diff(place).any(axis=0))
    if is_new.all():
        return states
    height_m = believable_altitudes_m(time_s, fixes.pressure_altitude_m)
    if not (known := np.isfinite(height_m)).any():
        return states
    height_m = np.interp(time_s, time_s[known], height_m[known])
    first_copy = np.maximum.accumulate(np.where(is_new, rows, 0))
    change_m = np.abs(height_m - height_m[first_copy])
    # The half minute runs from when the pressure began to change: a fix may well repeat for an hour on the pad.
    last_still = np.maximum.accumulate(np.where(change_m <= _PRESSURE_NOISE_M, rows, 0))
    repeated_s, changing_s = time_s - time_s[first_copy], time_s - time_s[last_still]
    changed = change_m > np.maximum(_PRESSURE_NOISE_M, _WEATHER_M_S * repeated_s)
    lasted = (repeated_s >= LASTING_S) & (changing_s >= _CHANGING_S) & (rows - last_still > 1)
    proves_frozen = changed & lasted & (change_m > _PRESSURE_CHANGE_M)
    states[changed] = FixState.REPEATED
    states[np.isin(first_copy, first_copy[proves_frozen]) & ~is_new] = FixState.FROZEN
    return states


def _believed(time_s: Floats, can_reach: _CanReach) -> Bools:
    """Rules 2 to 4."""
    if len(time_s) < 2:
        return np.ones(len(time_s), bool)
    rows, steps_s = np.arange(len(time_s)), np.diff(time_s)
    is_gap = steps_s > max(LASTING_S, _GAP_STEPS * float(np.median(steps_s)))
    breaks = 1 + np.flatnonzero(is_gap | ~can_reach(rows[:-1], rows[1:]))
    firsts, lasts = np.append(0, breaks), np.append(breaks - 1, rows[-1])
    sizes = lasts - firsts + 1
    real = (time_s[lasts] - time_s[firsts] >= LASTING_S) & (sizes >= _LASTING_FIXES)
    if not real.any():
        real[np.argmax(sizes)] = True
    lasting = np.flatnonzero(real)
    if len(lasting) == len(real):
        return np.ones(len(time_s), bool)

    # Outwards from the first lasting stretch: back to the start, and then on to the end.
    earlier = np.arange(lasting[0], -1, -1)
    real[earlier] = _chained(real[earlier], lambda a, b: can_reach(lasts[earlier[b]], firsts[earlier[a]]))
    later = np.arange(lasting[0], len(real))
    # After a long gap almost anywhere can be reached, so the next lasting stretch has its say too.
    ahead = np.minimum(lasting.searchsorted(later, "right"), len(lasting) - 1)
    leads_on = can_reach(lasts[later], firsts[lasting[ahead]]) & (later < lasting[-1])

    def may_follow(a: Ints, b: Ints) -> Bools:
        return np.asarray(can_reach(lasts[later[a]], firsts[later[b]]) & (leads_on[b] | ~leads_on[a]))

    real[later] = _chained(real[later], may_follow)
    return np.repeat(real, sizes)


def _chained(real: Bools, may_follow: Callable[[Ints, Ints], Bools]) -> Bools:
    """Adds each stretch that may follow the last real one before it. The first is real.

    A noisy GPS makes thousands of stretches, so the answers are worked out many at a time.
    """
    every, believed, last = np.arange(len(real)), real.tolist(), 0
    near = [may_follow(np.maximum(every - back, 0), every).tolist() for back in range(1, _LOOK_BACK + 1)]
    far_from, far = -1, []
    for stretch in range(1, len(real)):
        if not believed[stretch] and stretch - last <= _LOOK_BACK:
            believed[stretch] = near[stretch - last - 1][stretch]
        elif not believed[stretch]:
            if far_from != last:
                far_from, far = last, may_follow(np.full(len(real), last), every).tolist()
            believed[stretch] = far[stretch]
        last = stretch if believed[stretch] else last
    return np.array(believed)
