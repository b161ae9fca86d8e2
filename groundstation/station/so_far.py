"""The flight so far: what keeps it (the running result, the page's history), and when they all start afresh."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import structlog

from groundstation.common.utc import iso
from groundstation.conditions import judged
from groundstation.conditions.judge import Judge
from groundstation.conditions.judged import Conditions
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans, concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.table import Table
from groundstation.sources.stored import open_input
from groundstation.station.feed import Delivery, Take
from groundstation.station.mailbox import Mailbox

_WAITING_DELIVERIES = 10_000
_PAST_THE_TICK_S = 0.02
"""A sleep may end a little early on Windows, and the next would then be for the same tick."""
_ONE_TICK_S = 0.2
_KEPT_FROM_THE_GROUND = 4000
"""Scans. A launch is known only some way up, and the new flight should start with the pad."""

log = structlog.get_logger()


class Keeper(Protocol):
    def add(self, conditions: Conditions) -> None: ...

    def shift(self, step_s: float) -> None: ...


_K = TypeVar("_K", bound=Keeper)


class Intake(Generic[_K]):
    """Feeds one keeper in batches, from a queue of its own, so that a keeper that fails holds up no other."""

    def __init__(
        self,
        so_far: "FlightSoFar",
        make: Callable[[], _K],
        every_s: float,
        then: Callable[[], None],
        *,
        live_only: bool,
    ) -> None:
        self._so_far, self._make, self._every_s, self._then = so_far, make, every_s, then
        self.keeper, self.live_only = make(), live_only
        self.waiting: deque[Conditions | float] = deque(maxlen=_WAITING_DELIVERIES)
        """Scans, and steps of the clock in seconds."""

    def start_afresh(self) -> None:
        self.keeper = self._make()
        self.waiting.clear()

    def feed(self) -> None:
        waiting = list(self.waiting)
        self.waiting.clear()
        for _, grouped in groupby(waiting, type):
            items = list(grouped)
            if batches := [item for item in items if isinstance(item, Conditions)]:
                self.keeper.add(judged.concatenate(batches))
            else:
                self.keeper.shift(sum(item for item in items if not isinstance(item, Conditions)))

    def catch_up(self) -> None:
        self._so_far.hand_out()
        self._take_turn()

    def _take_turn(self) -> None:
        self.feed()
        self._then()

    async def run(self) -> None:
        while True:
            self._so_far.hand_out_once_a_tick()
            self._take_turn()
            # All wake on the same ticks, so that one batch is judged for all: a batch costs little more than a scan.
            await asyncio.sleep(self._every_s - time.monotonic() % self._every_s + _PAST_THE_TICK_S)


class FlightSoFar:
    """The keepers only ever hold one flight, of one origin. Its scans are judged here, once for them all."""

    def __init__(
        self, flight_now: Callable[[], Flight], take_now: Callable[[], Take], on_afresh: Callable[[], None]
    ) -> None:
        self._flight_now, self._take_now, self._on_afresh = flight_now, take_now, on_afresh
        self.take = take_now()
        self.flight = flight_now()
        """As this take flies it: a simulation has a site of its own."""
        self._mailbox: Mailbox[Delivery] = Mailbox(_WAITING_DELIVERIES)
        self._held: list[Delivery] = []
        self._intakes: list[Intake[Any]] = []
        self._judge = Judge(self.flight)
        self._from_the_ground: list[Conditions] = []
        self._steps_s, self._handed_out_s = 0.0, -math.inf
        self.picking_up = True
        """Until the earlier recordings have been read, new scans wait."""
        self.take_changed = asyncio.Event()
        self.notes: list[str] = []
        """What the user should know of which scans are kept."""

    def keep(
        self,
        make: Callable[[], _K],
        every_s: float,
        then: Callable[[], None] = lambda: None,
        *,
        live_only: bool = False,
    ) -> Intake[_K]:
        """`then` is called after each batch. Read the intake's `keeper` anew each time: it may be replaced.

        With `live_only`, it gets neither earlier recordings nor scans that come late.
        """
        self._intakes.append(intake := Intake(self, make, every_s, then, live_only=live_only))
        return intake

    def offer(self, delivery: Delivery) -> None:
        # The messages are ten times the size of the scans, and would pile up here during a backlog.
        self._mailbox.put(Delivery(delivery.scans, [], delivery.live, delivery.clock_steps_s, delivery.take))

    def start_afresh(self) -> None:
        self._from_the_ground, self.notes = [], []
        for intake in self._intakes:
            intake.start_afresh()
        self._on_afresh()

    def _become(self, take: Take) -> None:
        """Whoever waits for `take_changed` picks up its earlier recordings."""
        if take != self.take:
            self.take, self.picking_up = take, True
            self.flight = self._flight_now()
            self._judge = Judge(self.flight)
            self.start_afresh()
            self.take_changed.set()

    def hand_out_once_a_tick(self) -> None:
        """A scan that comes while the keepers take their turns waits for the next tick, and is not judged alone."""
        if time.monotonic() - self._handed_out_s > _ONE_TICK_S or self._take_now() != self.take:
            self._handed_out_s = time.monotonic()
            self.hand_out()

    def hand_out(self) -> None:
        if self.picking_up:
            return
        # The queue is emptied before the take is read, so that no scan can be of a take not yet seen.
        self._held += self._mailbox.take_all()
        self._become(self._take_now())
        if self.picking_up:
            return
        own, self._held = [each for each in self._held if each.take == self.take], []
        for (steps_s, live), deliveries in groupby(own, lambda each: (each.clock_steps_s, each.live)):
            if steps_s != self._steps_s:
                for intake in self._intakes:
                    intake.waiting.append(steps_s - self._steps_s)
                self._judge.shift(steps_s - self._steps_s)
                self._steps_s = steps_s
            self._add(concatenate([each.scans for each in deliveries]), in_order=live, live=live)

    def add_earlier(self, scans: Scans) -> None:
        self._add(scans, in_order=True, live=False)
        for intake in self._intakes:
            intake.feed()

    def add_own_recording(self, folder: Path) -> None:
        """In place of the scans that are waiting, which a follower has already written there."""
        self._held = [each for each in (*self._held, *self._mailbox.take_all()) if each.take != self.take]
        for scans in decode_pieces(self.flight, open_input(folder, self.flight).pieces(lambda _: None)):
            self.add_earlier(scans)

    def new_run(self) -> None:
        self._judge.new_run()

    def _add(self, scans: Scans, *, in_order: bool, live: bool) -> None:
        if not len(scans):
            return
        launches = self._judge.launches
        flights = len(launches.began_s)
        conditions = self._judge.add(Table(self.flight, scans, self.take.origin), in_order=in_order)
        if len(launches.began_s) > flights:
            conditions = judged.concatenate([*self._from_the_ground, conditions])
            conditions = conditions.take(np.asarray(conditions.time_s >= launches.began_s[-1]))
            self.start_afresh()
            self.notes.append(
                f"Another flight began at {iso(launches.began_s[-1], 'seconds')}: after a float, the payload climbed "
                "from the ground again. The result started afresh then; the earlier scans are in the recordings."
            )
            log.warning(self.notes[-1])
        if launches.on_ground_since_s is None:
            self._from_the_ground = []
        else:
            since = judged.concatenate([*self._from_the_ground, conditions])
            self._from_the_ground = [since.take(slice(-_KEPT_FROM_THE_GROUND, None))]
        for intake in self._intakes if len(conditions) else ():
            if live or not intake.live_only:
                intake.waiting.append(conditions)
