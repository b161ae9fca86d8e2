"""The PC's time for frames whose arrival was not seen: they waited for the station, or their marks are lost."""

import math
from collections import deque

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.scans.stream import Arrivals

_SHOWS_ANOTHER_PACE_S = 0.5
_NO_FRAME_LOST = 1.5
_MEASURED_FRAMES = 500


class Backlog:
    """Such a frame is dated forward from the one before, within the bounds that its mark gives."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._last_s = self._last_own_s = np.nan
        self._tick_s = np.nan
        """The date of the first frame that had the own clock's last value."""
        self._on_time: deque[tuple[float, float]] = deque(maxlen=_MEASURED_FRAMES)
        """The arrival and the step of the last frames that came on time."""

    def date(self, arrivals: Arrivals, steps_s: Floats, own_s: Floats) -> Floats:
        """`steps_s` is from the frame before, by counter and period. `own_s` is any clock in the frame."""
        if len(own_s) == 1 and math.isnan(arrivals.not_before_s[0]):  # the usual live case, in short
            self._last_s, is_a_tick = float(arrivals.time_s[0]), own_s[0] != self._last_own_s
            self._on_time.append((self._last_s, float(steps_s[0])))
            self._tick_s, self._last_own_s = self._last_s if is_a_tick else self._tick_s, own_s[0]
            return arrivals.time_s
        late, start = np.flatnonzero(~np.isnan(arrivals.not_before_s)).tolist(), 0
        time_s, pace = arrivals.time_s.copy() if late else arrivals.time_s, None
        # A clock in whole seconds steps from its last tick, which may be several frames back.
        own_steps_s = np.diff(own_s, prepend=self._last_own_s)
        ticks = np.maximum.accumulate(np.where(own_steps_s == 0, -1, np.arange(len(own_s))))
        for row in late:
            if pace is None or row > start:
                self._remember(time_s[start:row], steps_s[start:row])
                pace = self._pace()
            if own_steps_s[row] > 0:
                tick = ticks[row - 1] if row else -1
                forward_s = (self._tick_s if tick < 0 else time_s[tick]) + own_steps_s[row]
            else:
                forward_s = (time_s[row - 1] if row else self._last_s) + steps_s[row] * pace
            earliest_s = arrivals.not_before_s[row]
            if math.isnan(forward_s):
                forward_s = earliest_s
            time_s[row], start = min(max(forward_s, earliest_s - self._period_s), time_s[row]), row + 1
        self._remember(time_s[start:], steps_s[start:])
        if ticks[-1] >= 0:
            self._tick_s = time_s[ticks[-1]]
        self._last_s, self._last_own_s = time_s[-1], own_s[-1]
        return time_s

    def _remember(self, time_s: Floats, steps_s: Floats) -> None:
        recent = slice(-_MEASURED_FRAMES, None)
        self._on_time.extend(zip(time_s[recent].tolist(), steps_s[recent].tolist(), strict=True))

    def _pace(self) -> float:
        """period_s is only the longest usual time between frames, so the true one is measured against it."""
        time_s, steps_s = np.reshape(self._on_time, (-1, 2)).T
        regular = (np.diff(time_s) >= 0) & (np.diff(time_s) <= _NO_FRAME_LOST * steps_s[1:])
        seen_s, counted_s = np.diff(time_s)[regular].sum(), steps_s[1:][regular].sum()
        return float(seen_s / counted_s) if abs(seen_s - counted_s) > _SHOWS_ANOTHER_PACE_S else 1.0
