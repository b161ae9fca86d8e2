"""Where one flight ends and another begins, by the payload's height alone.

Recordings do not always say whether they hold a rehearsal or the flight, so the evidence decides:

1. Only after a float can another flight begin.
2. The payload must be on the ground: it stands still there for two minutes, or it is found there, by a new run or
   after a leap from aloft that no payload could make.
3. It must then be seen to climb, faster than a car on a mountain road and through the heights between; or it is
   next heard aloft, after time enough to have got there.

A landing has no climb, and a bad pressure word neither lasts nor passes through the heights between.
"""

import itertools
import math
from collections import deque

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.conditions.belief import FASTEST_CLIMB_M_S, HIGHEST_GROUND_M
from groundstation.conditions.phases import FASTEST_ROAD_M_S
from groundstation.flight.model import Flight
from groundstation.sky import altitude

_STANDS_FOR_S, _STANDS_WITHIN_M = 120.0, 50.0
_CLIMB_M, _CLIMB_STEPS, _STEP_M = 500.0, 5, 20.0
_LEAP_M = 2000.0
_MEDIAN_OF = 5
_NEW_RUN_AFTER_S = 10.0
"""Merged scans no longer show where a run began; a silence this long stands in for it."""


class Launches:
    """Give it heights in flight order."""

    def __init__(self, flight: Flight) -> None:
        self._float_m = float(altitude.altitude_m(flight.config.reduction.max_pressure_mbar))
        self._silence_s = max(_NEW_RUN_AFTER_S, 5 * flight.frame.period_s)
        self._recent = np.empty((2, 0))
        self._new_run = True
        self._heard_s = self._last_s = self._last_m = self._still_since_s = self._still_m = math.nan
        self._steps: deque[tuple[float, float]] = deque()
        """The time and height of each step up from the ground."""
        self.began_s: list[float] = []
        """When each flight but the first began, as far as that is proved."""
        self.floated = False
        """Whether the latest flight has reached float."""
        self.on_ground_since_s: float | None = None
        """When the next flight will have begun, if the payload now climbs."""

    def new_run(self) -> None:
        self._new_run, self._recent = True, np.empty((2, 0))

    def add(self, time_s: Floats, height_m: Floats) -> None:
        """An entry for each scan, with NaN for the height of one that tells none."""
        # A step back is no silence: scans that come in a rush are dated over one another.
        after_silence = np.flatnonzero(np.diff(time_s, prepend=self._heard_s) > self._silence_s)
        for run, (start, stop) in enumerate(itertools.pairwise([0, *after_silence.tolist(), len(time_s)])):
            if run:
                self.new_run()
            self._add_run(np.stack((time_s[start:stop], height_m[start:stop])))
        if len(time_s):
            self._heard_s = float(time_s[-1])

    def _add_run(self, rows: Floats) -> None:
        rows = np.hstack((self._recent, rows[:, np.isfinite(rows).all(axis=0)]))
        self._recent = rows[:, 1 - _MEDIAN_OF :].copy()
        if rows.shape[1] < _MEDIAN_OF:
            return
        windows = np.lib.stride_tricks.sliding_window_view(rows[1], _MEDIAN_OF)
        heights_m = np.sort(windows)[:, _MEDIAN_OF // 2]
        # Days at float change nothing, so only their ends are looked at.
        afloat = np.pad(heights_m >= max(self._float_m, HIGHEST_GROUND_M + _CLIMB_M + 1), 1)
        matters = np.flatnonzero(~(afloat[:-2] & afloat[1:-1] & afloat[2:]))
        for time_s, height_m in zip(rows[0, matters].tolist(), heights_m[matters].tolist(), strict=True):
            self._see(time_s, height_m)

    def _see(self, time_s: float, height_m: float) -> None:
        rise_m, elapsed_s = height_m - self._last_m, time_s - self._last_s
        found = self._new_run or rise_m < -_LEAP_M
        self._last_s, self._last_m, self._new_run = time_s, height_m, False
        if self.on_ground_since_s is not None:
            if rise_m > _LEAP_M and rise_m > FASTEST_CLIMB_M_S * elapsed_s:
                self.on_ground_since_s = None  # the sensor has recovered
            elif self._has_climbed(time_s, height_m):
                self.began_s.append(self.on_ground_since_s)
                self.on_ground_since_s, self.floated = None, False
        if self.floated and height_m < HIGHEST_GROUND_M:
            if not abs(height_m - self._still_m) <= _STANDS_WITHIN_M:
                self._still_since_s, self._still_m = time_s, height_m
            if found or (self.on_ground_since_s is None and time_s - self._still_since_s >= _STANDS_FOR_S):
                self.on_ground_since_s = time_s if found else self._still_since_s
                self._steps = deque([(time_s, height_m)])
        self.floated |= height_m >= self._float_m

    def _has_climbed(self, time_s: float, height_m: float) -> bool:
        steps = self._steps
        if height_m > HIGHEST_GROUND_M + _CLIMB_M:
            return True  # however slowly, or out of hearing
        if height_m < steps[-1][1] - _STANDS_WITHIN_M:
            steps.clear()
        if not steps or height_m >= steps[-1][1] + _STEP_M:
            steps.append((time_s, height_m))
        while len(steps) > _CLIMB_STEPS and height_m - steps[1][1] >= _CLIMB_M:
            steps.popleft()
        rise_m = height_m - steps[0][1]
        fast = rise_m >= FASTEST_ROAD_M_S * (time_s - steps[0][0])
        return len(steps) >= _CLIMB_STEPS and rise_m >= _CLIMB_M and fast
