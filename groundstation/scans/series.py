"""Which frames are counted and timed together.

One counter for all packets makes the link one series. Where the kinds have counters or periods of their own, each
kind is a series, and a frame follows the last of its own kind.
"""

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.flight.model import Flight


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
