"""What frames say of their own place in the flight. These few values are needed first, to date them."""

from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.field import CLOCK_ROLES, PACKET, POSITION_ROLES
from groundstation.flight.fields import evaluate
from groundstation.flight.formula import Values
from groundstation.flight.model import Flight
from groundstation.scans.batch import UNKNOWN
from groundstation.scans.dating.batches import running_sum
from groundstation.scans.series import Series
from groundstation.scans.values import FieldValues, as_counter

_CLOCKS = ("uptime_s", *CLOCK_ROLES)


class Stamps(NamedTuple):
    """Only what each frame itself holds: else UNKNOWN or NaN. A GPS without a fix tells no time."""

    packet: Ints
    counter: Ints
    uptime_s: Floats
    time_s: Floats
    time_of_day_s: Floats

    def take(self, rows: Bools) -> "Stamps":
        return Stamps._make(column[rows] for column in self)


class StampReader:
    def __init__(self, flight: Flight) -> None:
        self._flight, self._series = flight, Series(flight)
        roles = ("counter", *_CLOCKS, *(POSITION_ROLES if flight.has_clock else ()))
        names = [*filter(flight.tells, roles), *([PACKET] if flight.packets else [])]
        self._needed = flight.fields.needed_for(names)
        self._values = FieldValues(flight, self._needed) if flight.has_clock else None
        self._counted_s = 0.0

    def __call__(self, raw: Values, arrived_s: Floats) -> Stamps:
        flight, rows = self._flight, len(arrived_s)
        held: dict[str, Bools] = {}
        if self._values:
            # A time may be made of held values, such as a date from another packet. They age by a rough clock.
            counted_s = running_sum(np.full(rows, flight.frame.period_s), self._counted_s)
            self._counted_s = counted_s[-1]
            values, held, no_fix = self._values(raw, np.where(np.isfinite(arrived_s), arrived_s, counted_s))
            held = held | {name: held.get(name, False) | no_fix for name in CLOCK_ROLES}
        else:
            values = evaluate(self._needed, raw, rows)
        packet = counter = np.full(rows, UNKNOWN)
        if flight.packets:
            packet = np.nan_to_num(values[PACKET], nan=UNKNOWN).astype(np.int64)
        if flight.has_counter:
            counter = as_counter(values["counter"], held.get("counter"), self._series.modulus(packet))
        none = np.full(rows, np.nan)
        clocks = (
            np.where(held.get(name, False), np.nan, values[name]) if flight.tells(name) else none
            for name in _CLOCKS
        )
        return Stamps(packet, counter, *clocks)
