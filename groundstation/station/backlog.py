"""Whether the bytes that the station reads had been waiting for it.

1. A read that leaves nothing behind has drained the source. Whatever comes later arrived after that moment.
2. If that moment is over a second ago, the station has stalled or is too slow, and a backlog has begun.
3. One drained read does not end it, as a sender that was held up too needs a moment to send the rest. It ends when
   the bytes come no faster than they are on the air, or when the station has kept up for a whole second.
4. If frames are counted, staying too long in a backlog misdates none. So where the buffer had filled, and the sender
   may be waiting to try again, only the whole second ends it.
"""

import math
from collections.abc import Callable

from groundstation.common.system import steady_s

_LATE_S, _ALARM_S = 1.0, 2.0
_SHORTEST_CALM_S, _CALM_AT_ANY_RATE_S = 0.1, 1.0
_RUSH = 1.5
_TELL_FOR_S = 10.0


class BacklogWatch:
    def __init__(self, clock_s: Callable[[], float] = steady_s, *, is_counted: bool = False) -> None:
        self._clock_s, self._is_counted, self._had_filled = clock_s, is_counted, False
        self._drained_s = self._read_s = math.inf
        """Infinite while the source is not open."""
        self._calm_since_s: float | None = None
        self._calm_on_air_s = self._stalled_s = 0.0
        self._behind_at_s, self._words = -math.inf, ""
        self.waited_s = 0.0
        """The longest that any byte of the last backlog may have waited."""
        self.is_open = False

    def listen(self) -> None:
        self._drained_s = self._read_s = self._clock_s()

    def stop_listening(self) -> None:
        self._drained_s = self._read_s = math.inf
        self.is_open = False

    def after_read(self, on_air_s: float, *, has_more: bool) -> None:
        now_s = self._clock_s()
        if (waited_s := now_s - self._drained_s) > _LATE_S:
            if not self.is_open:
                self.is_open, self.waited_s, self._stalled_s = True, 0.0, 0.0
                self._had_filled = False
            self.waited_s = max(self.waited_s, waited_s)
            self._stalled_s = max(self._stalled_s, now_s - self._read_s)
            self._calm_since_s = None
        if self.is_open and self.waited_s > _ALARM_S:
            self._behind_at_s, self._words = now_s, _words(self.waited_s, self._stalled_s)
        self._read_s = now_s
        if has_more:
            self._calm_since_s, self._had_filled = None, True
            return
        self._drained_s = now_s
        if self._calm_since_s is None:
            self._calm_since_s, self._calm_on_air_s = now_s, 0.0
        elif self.is_open:
            self._calm_on_air_s += on_air_s
            calm_s = now_s - self._calm_since_s
            is_paced = calm_s >= _SHORTEST_CALM_S and self._calm_on_air_s <= _RUSH * calm_s
            may_be_waiting = self._is_counted and self._had_filled
            self.is_open = not ((is_paced and not may_be_waiting) or calm_s >= _CALM_AT_ANY_RATE_S)

    @property
    def kept_up_for_s(self) -> float:
        """Any thread may ask this and `trouble`, even while the one that reads is held up."""
        now_s = self._clock_s()
        return 0.0 if now_s - self._read_s > _ALARM_S else now_s - self._behind_at_s

    @property
    def trouble(self) -> str | None:
        if (stalled_s := self._clock_s() - self._read_s) > _ALARM_S:
            return _words(stalled_s, stalled_s)
        return self._words if self.kept_up_for_s < _TELL_FOR_S else None


def _words(waited_s: float, stalled_s: float) -> str:
    if stalled_s > waited_s / 2:
        return (
            f"The station stood still for {stalled_s:,.0f} s, so scans came late. "
            "Keep the PC from sleeping, and check its disk"
        )
    return (
        "The station is too slow for the stream, so scans come late. Close other programs, or use a faster PC"
    )
