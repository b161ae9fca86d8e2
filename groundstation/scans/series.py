"""Which frames are counted and timed together, and the steps of their counter.

One counter for all packets makes the link one series. Where the kinds have counters or periods of their own, each
kind is a series, and a frame follows the last of its own kind.
"""

from typing import TypeVar

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.flight.model import Flight

_ALWAYS_BELIEVABLE_FRAMES = 1000
_Frames = TypeVar("_Frames", float, Floats)


def counter_step(modulus: int, earlier: int | Ints, later: int | Ints, expected: float | Floats) -> Ints:
    """The frames from one value of a counter to another, with as many wraps as come nearest to `expected`."""
    step = later - earlier
    return step + modulus * np.rint((expected - step) / modulus).astype(np.int64)


def believable_step(elapsed_frames: _Frames) -> _Frames:
    """A counter that steps further than this in that time was reset; it did not lose frames."""
    return 2 * elapsed_frames + _ALWAYS_BELIEVABLE_FRAMES


class Series:
    def __init__(self, flight: Flight) -> None:
        frame, moduli = flight.frame, flight.counter_moduli
        has_periods = not flight.has_counter and any(packet.states_period for packet in flight.packets)
        self.by_kind = bool(moduli) or has_periods
        # The last entry serves UNKNOWN, which is -1.
        self._moduli = np.full(len(flight.packet_names) + 1, frame.counter_modulus)
        self._periods_s = np.full(len(flight.packet_names) + 1, frame.period_s)
        for packet in flight.packets if self.by_kind else ():
            self._moduli[packet.number] = moduli.get(packet.number, 1)
            self._periods_s[packet.number] = packet.period_s

    def number(self, packet: Ints) -> Ints:
        """Which series each frame is in: its kind's number, or -1 for that of all packets."""
        return packet if self.by_kind else np.full(len(packet), -1)

    def modulus(self, packet: Ints) -> Ints:
        """Of each frame's counter."""
        return self._moduli[packet]

    def period_s(self, packet: Ints) -> Floats:
        """The usual time from the frame before in its series."""
        return self._periods_s[packet]


class Before:
    """Gives each frame the value that the one before it in its series had, from batch to batch; NaN for the first."""

    def __init__(self, series: Series) -> None:
        self._by_kind = series.by_kind
        self._last: dict[int, float] = {}

    def __call__(self, values: Floats | Ints, packet: Ints) -> Floats:
        if not self._by_kind or len(values) == 1:
            return self._shifted(values, int(packet[0]) if self._by_kind else 0)
        before = np.empty(len(values))
        for kind in np.unique(packet).tolist():
            before[packet == kind] = self._shifted(values[packet == kind], kind)
        return before

    def _shifted(self, values: Floats | Ints, kind: int) -> Floats:
        before = np.empty(len(values))
        before[0], before[1:] = self._last.get(kind, np.nan), values[:-1]
        self._last[kind] = float(values[-1])
        return before


class CounterSteps:
    """How far each frame's counter is past that of the one before it in its series; NaN if either is unknown."""

    def __init__(self, series: Series) -> None:
        self._series, self._before = series, Before(series)

    def __call__(self, counter: Ints, packet: Ints) -> Floats:
        known = np.where(counter < 0, np.nan, counter)
        return (known - self._before(known, packet)) % self._series.modulus(packet)
