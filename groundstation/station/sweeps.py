"""Sweeps in flight: each goes to its topic, and each module's latest is kept for the page."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from itertools import groupby
from statistics import median
from typing import NamedTuple

from groundstation.flight.field import patience_s
from groundstation.flight.model import Flight
from groundstation.reports.sweep_messages import SweepMessages
from groundstation.scans.batch import concatenate
from groundstation.scans.message import Message
from groundstation.station.feed import Delivery, Feed
from groundstation.station.mailbox import Mailbox

_WAITING_DELIVERIES = 10_000
_GATHER_S = 0.1
"""The scans go to the broker first; and to fit several sweeps costs little more than one."""
_SCANS_AT_ONCE = 500
_REMEMBERED = 9


class _Latest(NamedTuple):
    number: int
    at_s: float
    message: Message


class LiveSweeps:
    def __init__(self, flight: Flight, station: str, feed: Feed, publish: Callable[[Message], None]) -> None:
        assert flight.config.sweeps
        self._flight, self._station, self._feed, self._publish = flight, station, feed, publish
        self._mailbox: Mailbox[Delivery] = Mailbox(_WAITING_DELIVERIES)
        self._points_came: Mailbox[None] = Mailbox(1)
        self._number = 0
        current = flight.columns[flight.config.sweeps.current]
        self._kinds_with_points: set[str | None] = {kind.name for kind in current.packets} or {None}
        period_s = max((kind.period_s for kind in current.packets), default=flight.frame.period_s)
        frames = 1 if current.is_list else flight.config.sweeps.points or 1
        self._stated_round_s = period_s * frames * len(flight.modules)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._take = self._feed.take
        # A follower's late scans are a sequence of their own, and their sweeps are never shown as current.
        self._live, self._late = (
            SweepMessages(self._flight, self._station, self._take.origin) for _ in range(2)
        )
        self._latest: dict[str, _Latest] = {}
        self._rounds_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._old_after_s = patience_s(self._stated_round_s)

    def offer(self, delivery: Delivery) -> None:
        self._mailbox.put(Delivery(delivery.scans, [], delivery.live, take=delivery.take))
        if any(message.get("packet") in self._kinds_with_points for message in delivery.messages):
            self._points_came.put(None)

    async def run(self) -> None:
        while True:
            await self._points_came.get()
            await asyncio.sleep(_GATHER_S)
            await self.catch_up()

    async def catch_up(self) -> None:
        waiting = self._mailbox.take_all()
        if self._take != self._feed.take:
            self._start_afresh()
        for live, deliveries in groupby(
            (each for each in waiting if each.take == self._take), lambda each: each.live
        ):
            scans = concatenate([each.scans for each in deliveries])
            for start in range(0, len(scans), _SCANS_AT_ONCE):
                for message in (self._live if live else self._late)(scans[start : start + _SCANS_AT_ONCE]):
                    self._publish(message if live else message | {"late": 1})
                    if live:
                        self._keep(message)
                await asyncio.sleep(0)

    def _keep(self, message: Message) -> None:
        now_s, self._number = time.monotonic(), self._number + 1
        if before := self._latest.get(message["module"]):
            self._rounds_s.append(now_s - before.at_s)
            self._old_after_s = patience_s(max(self._stated_round_s, median(self._rounds_s)))
        self._latest[message["module"]] = _Latest(self._number, now_s, message)

    def counters(self) -> Message:
        assemblers = self._live.assembler, self._late.assembler
        return {
            "sweeps_good": sum(each.whole for each in assemblers),
            "sweeps_dropped": sum(each.dropped for each in assemblers),
        }

    def _of(self, module: str) -> _Latest | None:
        return self._latest.get(module) if self._take == self._feed.take else None

    def latest(self, module: str) -> Message:
        """Empty until there is one."""
        return latest.message | {"number": latest.number} if (latest := self._of(module)) else {}

    def state(self) -> list[Message | None]:
        """For each module's tile. A sweep is old once its module has missed two turns."""
        briefs: list[Message | None] = []
        for latest in map(self._of, (module.name for module in self._flight.modules)):
            if latest:
                age_s = time.monotonic() - latest.at_s
                brief = {"number": latest.number, "age_s": round(age_s, 1), "old": age_s > self._old_after_s}
                if "pmax_mw" in latest.message:
                    brief["pmax_mw"] = latest.message["pmax_mw"]
                briefs.append(brief)
            else:
                briefs.append(None)
        return briefs
