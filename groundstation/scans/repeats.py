"""A frame that is heard twice, as directly and through a digipeater, is one scan.

Only a frame that must differ from its neighbours can be known for a repeat: one with a counter, or with a clock
that ticks between any two frames. Steady readings alone may rightly be the same twice. So may the time of a GPS
that has not been read again; lines with nothing better are repeats only if that is common.
"""

from collections import deque
from itertools import groupby

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints, Words
from groundstation.flight.field import CLOCK_ROLES, Field, InColumn
from groundstation.flight.model import Flight
from groundstation.pcm.varying import VaryingFrames
from groundstation.scans.stamps import Stamps

_REMEMBERED_FRAMES = 32
_FRAMES_TO_SHOW_PAIRS = 100
_COMMON = 0.05
_WITHIN_S = 30.0
"""As for APRS, whose digipeaters pass on no copy of what they have sent in that time."""


def _ticking_clocks(flight: Flight) -> list[str]:
    """The roles of those that show another value in every frame."""

    def step_s(field: Field) -> float:
        in_text_s = abs(field.scale) if isinstance(field.place, InColumn) and field.is_linear else None
        return field.per_count or in_text_s or 1.0

    clocks = filter(flight.tells, ("uptime_s", *CLOCK_ROLES))
    return [role for role in clocks if step_s(flight.fields.by_role[role]) <= flight.frame.period_s]


def watch_for_repeats(flight: Flight) -> "Repeats | Pairs | None":
    if flight.frame.back_to_back and flight.frame.words:
        return None  # between fixed frames that follow each other, there is no room on the air for a copy
    return Repeats(flight) if flight.has_counter or _ticking_clocks(flight) else Pairs()


class Pairs:
    """Frames with nothing to tell them apart all count, but the user is told if they come in identical pairs."""

    def __init__(self) -> None:
        self._first: list[bytes] = []

    def notes(self) -> dict[str, str]:
        runs = [len([*run]) for _, run in groupby(self._first)]
        # Of the runs that steady readings make by chance, at most a quarter are pairs.
        if len(self._first) < _FRAMES_TO_SHOW_PAIRS or 2 * runs.count(2) <= len(runs):
            return {}
        return {
            "repeats": "Most frames came twice in a row, as through a digipeater. With no counter or clock, a copy "
            "cannot be told from a steady reading, so both count, and a bare file's clock may run too fast. "
            "Remove the copies, or give the flight file the payload's counter."
        }

    def find(self, stamps: Stamps, arrived_s: Floats, counts: Words, size: Ints | None) -> Bools:
        if wanted := _FRAMES_TO_SHOW_PAIRS - len(self._first):
            frames = VaryingFrames.of(counts[:wanted], None if size is None else size[:wanted]).frames
            self._first += map(bytes, frames)
        return np.zeros(len(arrived_s), bool)


class Repeats:
    def __init__(self, flight: Flight) -> None:
        self._clocks = _ticking_clocks(flight)
        self._reach = _REMEMBERED_FRAMES
        if flight.has_counter:  # a short one soon comes round again
            shortest = min([flight.frame.counter_modulus, *flight.counter_moduli.values()])
            self._reach = min(self._reach, shortest // 2)
        self._recent: deque[tuple[int, bytes, float]] = deque(maxlen=self._reach)
        """The number, bytes and arrival of the last frames that were no repeats."""
        is_certain = flight.has_counter or "uptime_s" in self._clocks or flight.frame.framing != "lines"
        self._least_share = 0.0 if is_certain else _COMMON
        self._frames = self._identical = self.count = 0

    def notes(self) -> dict[str, str]:
        words = "Frames were heard twice, as through a digipeater. Each was used once."
        return {"repeats": words} if self.count else {}

    def find(self, stamps: Stamps, arrived_s: Floats, counts: Words, size: Ints | None) -> Bools:
        rows, repeated = len(arrived_s), np.zeros(len(arrived_s), bool)
        stamp = np.where(stamps.counter < 0, np.nan, stamps.counter)
        for role in self._clocks:
            stamp = np.where(np.isnan(stamp), getattr(stamps, role), stamp)
        # Only frames that share a stamp with one nearby, or are near another batch, need their bytes compared.
        compared = np.ones(rows, bool)
        if rows > 2 * self._reach:
            compared[self._reach : -self._reach] = False
            order = np.lexsort((stamp, stamps.packet))
            pairs = np.flatnonzero((np.diff(stamp[order]) == 0) & (np.diff(order) <= self._reach))
            compared[order[pairs]] = compared[order[pairs + 1]] = True
        chosen = np.flatnonzero(compared & ~np.isnan(stamp))
        frames = VaryingFrames.of(counts[chosen], None if size is None else size[chosen]).frames
        for row, frame, now_s in zip(chosen.tolist(), frames, arrived_s[chosen].tolist(), strict=True):
            number, data = self._frames + row, bytes(frame)
            for at, earlier, heard_s in self._recent:
                if data == earlier and number - at <= self._reach and not abs(now_s - heard_s) > _WITHIN_S:
                    self._identical += 1
                    repeated[row] = self._identical > self._least_share * number
                    break
            else:
                self._recent.append((number, data, now_s))
        self._frames, self.count = self._frames + rows, self.count + int(repeated.sum())
        return repeated
