"""Keeps the times of the last half minute's scans, for the alarm about the frame rate."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from groundstation.common.origin import Origin
from groundstation.flight.model import Flight
from groundstation.scans.frame_rate import FEWEST_SCANS, HeardScans, enough_s, wrong_rate
from groundstation.scans.readings import pc_time_s
from groundstation.station.feed import Delivery, Take

_KEPT_S, _JUDGE_EVERY_S = 30.0, 2.0
_MOST_BATCHES = 10_000


class _Batch(NamedTuple):
    take: Take
    arrived_s: float
    bytes_so_far: int
    arrivals: HeardScans


class RateWatch:
    def __init__(self, flight: Flight, bytes_so_far: Callable[[], int]) -> None:
        self._flight, self._bytes_so_far = flight, bytes_so_far
        self._kept_s = max(_KEPT_S, enough_s(flight))
        self._batches: deque[_Batch] = deque(maxlen=_MOST_BATCHES)
        self._judged_s = 0.0
        self.trouble: str | None = None
        """As last judged: it stands while no scans come."""

    def offer(self, delivery: Delivery) -> None:
        """Called on the receiver's thread."""
        if not delivery.live:
            return
        batches, scans, now_s = self._batches, delivery.scans, time.monotonic()
        if delivery.behind:
            batches.clear()
            return
        if batches and batches[-1].take != delivery.take:
            batches.clear()
        # A payload's clock may tick only in whole seconds, but a replay's own times are all that it has.
        time_s = pc_time_s(scans) if delivery.take.origin is Origin.LIVE else scans.time_s
        arrivals = HeardScans(time_s, scans.counter, scans.packet)
        batches.append(_Batch(delivery.take, now_s, self._bytes_so_far(), arrivals))
        while len(batches) > FEWEST_SCANS and batches[0].arrived_s < now_s - self._kept_s:
            batches.popleft()
        if now_s >= self._judged_s + _JUDGE_EVERY_S:
            self._judged_s, self.trouble = now_s, self._judge()

    def _judge(self) -> str | None:
        first, last = self._batches[0], self._batches[-1]
        arrivals = HeardScans(
            *map(np.concatenate, zip(*(batch.arrivals for batch in self._batches), strict=True))
        )
        span_s = float(last.arrivals.time_s[-1] - first.arrivals.time_s[-1])
        bit_rate = 8 * (last.bytes_so_far - first.bytes_so_far) / span_s if span_s > 0 else None
        return wrong_rate(
            self._flight, arrivals, bit_rate, may_be_hurried=last.take.origin is not Origin.LIVE
        )
