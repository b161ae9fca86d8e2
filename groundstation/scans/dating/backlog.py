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
        self._on_time: deque[tuple[float, float]] = deque(maxlen=_MEASURED_FRAMES)
        """The arrival and the step of the last frames that came on time."""

    def date(self, arrivals: Arrivals, steps_s: Floats, own_s: Floats) -> Floats:
        """`steps_s` is from the frame before, by counter and period. `own_s` is any clock in the frame."""
        late, start = np.flatnonzero(~np.isnan(arrivals.not_before_s)).tolist(), 0
        time_s, pace = arrivals.time_s.copy() if late else arrivals.time_s, None
        for row in late:
            if pace is None or row > start:
                self._remember(time_s[start:row], steps_s[start:row])
                pace = self._pace()
            last_s, last_own_s = (
                (time_s[row - 1], own_s[row - 1]) if row else (self._last_s, self._last_own_s)
            )
            own_step_s, earliest_s = own_s[row] - last_own_s, arrivals.not_before_s[row]
            forward_s = last_s + (own_step_s if own_step_s > 0 else steps_s[row] * pace)
            if math.isnan(forward_s):
                forward_s = earliest_s
            time_s[row], start = min(max(forward_s, earliest_s - self._period_s), time_s[row]), row + 1
        self._remember(time_s[start:], steps_s[start:])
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
