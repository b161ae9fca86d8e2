"""Where one flight ends and another begins, by the payload's altitude alone.

Recordings do not always say whether they hold a rehearsal or the flight, so the evidence decides:

1. Only after a float can another flight begin.
2. The payload must be on the ground: it stands still there for two minutes, or it is found there, by a new run or
   after a leap from aloft that no payload could make.
3. It must then be seen to climb, faster than a car on a hill and through the heights between; or it is next heard
   aloft, after time enough to have got there.

A landing has no climb, and a bad pressure word neither lasts nor passes through the heights between.
"""

import itertools
import math
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from groundstation.common.arrays import Floats
from groundstation.common.utc import iso
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.readings import measured_altitude_m, measured_pressure_mbar
from groundstation.sky import altitude

_HIGHEST_GROUND_M = 5000.0
_STANDS_FOR_S, _STANDS_WITHIN_M = 120.0, 50.0
_CLIMB_M, _CLIMB_STEPS, _STEP_M = 500.0, 5, 20.0
_SLOWEST_CLIMB_M_S, _FASTEST_CLIMB_M_S = 1.5, 20.0
_LEAP_M = 2000.0
_MEDIAN_OF = 5
_NEW_RUN_AFTER_S = 10.0
"""Merged scans no longer show where a run began; a silence this long stands in for it."""


def _height_m(flight: Flight, scans: Scans) -> Floats:
    by_pressure_m = altitude.altitude_m(measured_pressure_mbar(flight, scans))
    return np.where(np.isnan(by_pressure_m), measured_altitude_m(flight, scans), by_pressure_m)


class Launches:
    """Give it scans in flight order."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._float_m = float(altitude.altitude_m(flight.config.reduction.max_pressure_mbar))
        self._recent = np.empty((2, 0))
        self._new_run = True
        self._last_s = self._last_m = self._still_since_s = self._still_m = math.nan
        self._steps: deque[tuple[float, float]] = deque()
        """The time and height of each step up from the ground."""
        self.floated = False
        """Whether the latest flight has reached float."""
        self.on_ground_since_s: float | None = None
        """When the next flight will have begun, if the payload now climbs."""

    def new_run(self) -> None:
        self._new_run, self._recent = True, np.empty((2, 0))

    def add(self, scans: Scans) -> list[float]:
        """The times at which other flights began, as far as these scans have proved them."""
        rows = np.stack((scans.time_s, _height_m(self._flight, scans)))
        rows = np.hstack((self._recent, rows[:, np.isfinite(rows).all(axis=0)]))
        self._recent = rows[:, 1 - _MEDIAN_OF :]
        if rows.shape[1] < _MEDIAN_OF:
            return []
        heights_m = np.sort(sliding_window_view(rows[1], _MEDIAN_OF))[:, _MEDIAN_OF // 2]
        began_s = map(self._see, rows[0].tolist(), heights_m.tolist())
        return [time_s for time_s in began_s if time_s is not None]

    def _see(self, time_s: float, height_m: float) -> float | None:
        rise_m, elapsed_s = height_m - self._last_m, time_s - self._last_s
        found = self._new_run or rise_m < -_LEAP_M
        self._last_s, self._last_m, self._new_run = time_s, height_m, False
        began_s = None
        if self.on_ground_since_s is not None:
            if rise_m > _LEAP_M and rise_m > _FASTEST_CLIMB_M_S * elapsed_s:
                self.on_ground_since_s = None  # the sensor has recovered
            elif self._has_climbed(time_s, height_m):
                began_s, self.on_ground_since_s, self.floated = self.on_ground_since_s, None, False
        if self.floated and height_m < _HIGHEST_GROUND_M:
            if not abs(height_m - self._still_m) <= _STANDS_WITHIN_M:
                self._still_since_s, self._still_m = time_s, height_m
            if found or (self.on_ground_since_s is None and time_s - self._still_since_s >= _STANDS_FOR_S):
                self.on_ground_since_s = time_s if found else self._still_since_s
                self._steps = deque([(time_s, height_m)])
        self.floated |= height_m >= self._float_m
        return began_s

    def _has_climbed(self, time_s: float, height_m: float) -> bool:
        steps = self._steps
        if height_m > _HIGHEST_GROUND_M + _CLIMB_M:
            return True  # however slowly, or out of hearing
        if height_m < steps[-1][1] - _STANDS_WITHIN_M:
            steps.clear()
        if not steps or height_m >= steps[-1][1] + _STEP_M:
            steps.append((time_s, height_m))
        while len(steps) > _CLIMB_STEPS and height_m - steps[1][1] >= _CLIMB_M:
            steps.popleft()
        rise_m = height_m - steps[0][1]
        fast = rise_m >= _SLOWEST_CLIMB_M_S * (time_s - steps[0][0])
        return len(steps) >= _CLIMB_STEPS and rise_m >= _CLIMB_M and fast


def choose_flight(flight: Flight, scans: Scans, at_s: float | None = None) -> tuple[Scans, list[str]]:
    """The last flight that reached float, or the one under way at `at_s`; and a note if there were others."""
    heights_m = _height_m(flight, scans)
    if not (heights_m < _HIGHEST_GROUND_M).any():
        return scans, []
    silence_s = max(_NEW_RUN_AFTER_S, 5 * flight.frame.period_s)
    runs = [0, *(np.flatnonzero(np.abs(np.diff(scans.time_s)) > silence_s) + 1).tolist(), len(scans)]
    launches, starts_s = Launches(flight), [-math.inf]
    for start, stop in itertools.pairwise(runs):
        launches.new_run()
        starts_s += launches.add(scans[start:stop])
    if len(starts_s) == 1:
        return scans, []
    # Every flight but the last has floated, or the next could not have begun.
    chosen = len(starts_s) - 1 - (not launches.floated)
    why = "the last that reached float"
    if at_s is not None:
        chosen, why = int(np.searchsorted(starts_s, at_s, "right")) - 1, "the one at the time asked for"
    bounds_s = [*starts_s, math.inf]
    own = scans[np.asarray((scans.time_s >= bounds_s[chosen]) & (scans.time_s < bounds_s[chosen + 1]))]
    span = " to ".join(iso(time_s, "seconds") for time_s in own.time_s[[0, -1]])
    return own, [
        f"The inputs hold {len(starts_s)} flights, as the payload climbed from the ground again after a float. "
        f"This is flight {chosen + 1}, {why}, from {span}. For another, name only its recordings."
    ]
