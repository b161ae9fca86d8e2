"""The time from each frame to the next, as far as the stream alone can tell: by its bits, or its counter and period."""

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.model import Flight
from groundstation.scans.series import Series, believable_step


class Pace:
    def __init__(self, flight: Flight) -> None:
        self._spec, self._series, self._has_counter = flight.frame, Series(flight), flight.has_counter
        self._periods_s = {packet.number: packet.period_s for packet in flight.packets}
        if (sweeps := flight.config.sweeps) and sweeps.point and sweeps.current in flight.fields.by_name:
            # The period of such a kind is that of its sweeps, each of which takes several frames.
            in_parts = {packet.number for packet in flight.fields.packets_with(sweeps.current)}
            self._periods_s = {n: each for n, each in self._periods_s.items() if n not in in_parts}
        self._any_frame_s = 1 / sum(1 / each for each in self._periods_s.values()) if self._periods_s else 0.0
        self._begun, self._now_s = False, 0.0
        self._last_s: dict[int, float] = {}

    def __call__(
        self, on_air_s: Floats, steps: Floats, packet: Ints, passed_s: Floats
    ) -> tuple[Floats, Bools]:
        """The times, and for each whether it allows for lost frames.

        `on_air_s` is the length of the stream from the frame before, `steps` are the counter's, and `passed_s` is
        the most time that can have passed, or NaN in a bare file.
        """
        period_s = self._series.period_s(packet)
        ran_on = (steps >= 1) & (steps <= believable_step(np.fmax(passed_s, 0) / period_s))
        periods = np.where(ran_on, steps, 1.0)
        if self._spec.back_to_back:
            # A bare file holds the noise of a fade, but a port that overflows loses its bits.
            counted_s = np.where(ran_on & (periods > 1) & (passed_s > 0), periods * period_s, 0.0)
            return np.maximum(on_air_s, counted_s), np.ones(len(steps), bool)
        if self._periods_s:
            steps_s = np.maximum(
                self._among_kinds(periods, packet), np.where(on_air_s > period_s, on_air_s, 0)
            )
            ran_on |= np.isnan(steps) & self._has_counter
        elif self._spec.framing == "sync":  # the bits of a radio run on between frames
            steps_s = np.where(on_air_s < period_s / 2, periods * period_s, on_air_s)
        else:
            steps_s = np.maximum(periods * period_s, on_air_s)
        if not self._begun:
            steps_s[0], self._begun = on_air_s[0], True
        return steps_s, ran_on

    def _among_kinds(self, periods: Floats, packet: Ints) -> Floats:
        """A frame comes a period after the last of its kind, and no sooner than the frame before it."""
        steps_s, now_s, last_s, by_kind = [], self._now_s, self._last_s, self._series.by_kind
        for count, kind in zip(periods.tolist(), packet.tolist(), strict=True):
            due_s = last_s.get(kind, -np.inf) + (count if by_kind else 1) * self._periods_s.get(kind, 0.0)
            lost_s = 0.0 if by_kind else (count - 1) * self._any_frame_s
            steps_s.append(step_s := max(due_s - now_s, lost_s))
            last_s[kind] = now_s = now_s + step_s
        self._now_s = now_s
        return np.array(steps_s)
