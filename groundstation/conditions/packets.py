"""Which kinds of packet have stopped coming, each by its own period.

A kind's silence is counted only while others are heard, so that a fade of the whole link blames none of them.
"""

import numpy as np

from groundstation.flight.columns import Column
from groundstation.flight.field import Packet
from groundstation.flight.model import Flight
from groundstation.scans.table import Table

_MISSED_PERIODS, _SHORTEST_SILENCE_S = 3.5, 3.0


class Silences:
    """Give it scans in order."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._periods_s = {packet.number: packet.period_s for packet in flight.packets}
        self._last_s = np.nan
        self._heard_at_s: dict[int, float] = {}
        """For each kind that has come: `heard_for_s` when it last did."""
        self.heard_for_s = 0.0

    def shift(self, step_s: float) -> None:
        self._last_s += step_s

    def add(self, table: Table) -> None:
        if not len(table):
            return
        kinds = table.scans.packet
        periods_s = np.full(len(table), self._flight.frame.period_s)
        for number, period_s in self._periods_s.items():
            periods_s[kinds == number] = period_s
        steps_s = np.diff(table.time_s, prepend=self._last_s).clip(0, 1.5 * periods_s)
        # Scans with no time at all are as far apart as the packets of all kinds together.
        usual_s = 1 / sum(1 / each for each in self._periods_s.values() or [self._flight.frame.period_s])
        heard_s = self.heard_for_s + np.cumsum(np.nan_to_num(steps_s, nan=usual_s))
        for number in self._periods_s:
            if len(rows := np.flatnonzero(kinds == number)):
                self._heard_at_s[number] = float(heard_s[rows[-1]])
        self._last_s, self.heard_for_s = table.time_s[-1], float(heard_s[-1])

    def _is_overdue(self, packet: Packet) -> bool:
        silent_s = self.heard_for_s - self._heard_at_s.get(packet.number, 0.0)
        return silent_s > max(_SHORTEST_SILENCE_S, _MISSED_PERIODS * packet.period_s)

    def has_stopped(self, column: Column) -> bool:
        """Whether every kind that brings this value is overdue."""
        return bool(column.packets) and all(map(self._is_overdue, column.packets))

    def stopped(self) -> dict[str, str | None]:
        """For each kind: what to say if it is missed, or None."""
        return {packet.name: self._words(packet) for packet in self._flight.packets}

    def _words(self, packet: Packet) -> str | None:
        if not self._is_overdue(packet):
            return None
        own = [column for column in self._flight.columns if packet in column.packets]
        lost = [column for column in own if self.has_stopped(column)]
        # One kind may stand in for another, as a shorter one does while a sensor is absent.
        if own and not lost and any(len(column.packets) < len(self._flight.packets) for column in own):
            return None
        has_come = packet.number in self._heard_at_s
        # One with no period of its own may be sent only now and then, as at a reboot.
        if not (has_come or packet.states_period or any(column.role for column in lost)):
            return None
        what = "have stopped" if has_come else "are not coming"
        return f"The {packet.name} packets {what}, though others come; one is due every {packet.period_s:g} s"
