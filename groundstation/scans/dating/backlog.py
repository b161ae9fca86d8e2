"""The PC's time for frames whose arrival was not seen: they waited for the station, or their marks are lost."""

import math

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.scans.dating.batches import before, running_sum
from groundstation.scans.stream import Arrivals

_SHOWS_ANOTHER_PACE_S = 0.5
_NO_FRAME_LOST = 1.5


class Backlog:
    """Such a frame is dated forward from the one before, within the bounds that its mark gives."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._last_s = self._last_seen_s = self._last_own_s = np.nan
        self._seen_s = self._counted_s = 0.0
        """The steps between frames that came on time, by the PC's clock and by the flight file's period."""

    def date(self, arrivals: Arrivals, steps_s: Floats, own_s: Floats) -> Floats:
        """`steps_s` is from the frame before, by counter and period. `own_s` is any clock in the frame."""
        time_s, on_time = arrivals.time_s, np.isnan(arrivals.not_before_s)
        at_s = np.where(on_time, time_s, np.nan)
        seen_s, self._last_seen_s = at_s - before(at_s, self._last_seen_s), at_s[-1]
        # period_s is only the longest usual time between frames, so the true pace is measured.
        regular = (seen_s >= 0) & (seen_s <= _NO_FRAME_LOST * steps_s)
        seen_s = running_sum(np.where(regular, seen_s, 0.0), self._seen_s)
        counted_s = running_sum(np.where(regular, steps_s, 0.0), self._counted_s)
        if not on_time.all():
            time_s, own_steps_s = time_s.copy(), own_s - before(own_s, self._last_own_s)
            for row in np.flatnonzero(~on_time).tolist():
                step_s = own_steps_s[row]
                if not step_s > 0:
                    step_s = steps_s[row] * _pace(seen_s[row], counted_s[row])
                forward_s = (time_s[row - 1] if row else self._last_s) + step_s
                earliest_s = arrivals.not_before_s[row]
                if math.isnan(forward_s):
                    forward_s = earliest_s
                time_s[row] = min(max(forward_s, earliest_s - self._period_s), time_s[row])
        self._last_s, self._last_own_s = time_s[-1], own_s[-1]
        self._seen_s, self._counted_s = seen_s[-1], counted_s[-1]
        return time_s


def _pace(seen_s: float, counted_s: float) -> float:
    return seen_s / counted_s if abs(seen_s - counted_s) > _SHOWS_ANOTHER_PACE_S else 1.0
