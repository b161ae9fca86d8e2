"""The time from each frame to the next, as far as the stream alone can tell: by its bits, or its counter and period."""

from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.model import Flight
from groundstation.scans.series import Series, believable_step

_SILENT_FOR_FRAMES = 32


@dataclass(slots=True)
class _Kind:
    period_s: float
    first_s: float
    last_s: float
    counts: float = 0.0
    """Its counter's steps so far."""


class _AmongKinds:
    """The kinds that come most often set the pace. A slower one may come in bursts, and shows only lost frames."""

    def __init__(self, flight: Flight, *, by_kind: bool) -> None:
        self._by_kind, self._periods_s = (
            by_kind,
            {packet.number: packet.period_s for packet in flight.packets},
        )
        if (sweeps := flight.config.sweeps) and sweeps.point and sweeps.current in flight.fields.by_name:
            # A sweep in parts is a burst, so it must not set the pace where another kind has its period.
            for packet in flight.fields.packets_with(sweeps.current):
                self._periods_s[packet.number] *= 1 + 1e-9
        self._kinds: dict[int, _Kind] = {}
        self._pace_s, self._now_s, self._silent, self._frames, self._lost_s = np.inf, 0.0, 0, 0, 0.0

    def __call__(self, counts: Floats, packet: Ints) -> Floats:
        return np.array([self._step_s(*each) for each in zip(counts.tolist(), packet.tolist(), strict=True)])

    def _step_s(self, count: float, number: int) -> float:
        now_s, kind = self._now_s, self._kinds.get(number)
        if (
            count > 1 and not self._by_kind
        ):  # frames of any kind were lost, and those heard show how long each takes
            lost_s = (count - 1) * (now_s - self._lost_s) / max(self._frames, 1)
            now_s, self._lost_s, count = now_s + lost_s, self._lost_s + lost_s, 1.0
            for each in self._kinds.values():
                each.last_s += lost_s
        if kind is None:
            self._kinds[number] = _Kind(self._periods_s[number], now_s, now_s)
            self._pace_s = min(self._pace_s, self._periods_s[number])
        elif kind.period_s <= self._pace_s or self._silent > _SILENT_FOR_FRAMES:
            kind.last_s = max(kind.last_s + count * kind.period_s, now_s - kind.period_s)
            now_s, self._pace_s, self._silent = max(now_s, kind.last_s), kind.period_s, 0
        else:
            now_s = max(now_s, kind.last_s + (count - 2) * (kind.last_s - kind.first_s) / max(kind.counts, 1))
            kind.last_s, kind.counts, self._silent = now_s, kind.counts + count, self._silent + 1
        step_s, self._now_s, self._frames = now_s - self._now_s, now_s, self._frames + 1
        return step_s


class Pace:
    def __init__(self, flight: Flight) -> None:
        self._spec, self._series, self._has_counter = flight.frame, Series(flight), flight.has_counter
        self._among_kinds = _AmongKinds(flight, by_kind=self._series.by_kind) if flight.packets else None
        self._begun = False

    def __call__(
        self, on_air_s: Floats, steps: Floats, packet: Ints, passed_s: Floats
    ) -> tuple[Floats, Bools]:
        """The times, and for each whether it allows for lost frames.

        `on_air_s` is the length of the stream from the frame before, `steps` are the counter's, and `passed_s` is
        the most time that can have passed, or NaN in a bare file.
        """
        if self._spec.back_to_back and not (steps > 1).any():
            return on_air_s, np.ones(len(steps), bool)
        period_s = self._series.period_s(packet)
        ran_on = (steps >= 1) & (steps <= believable_step(np.fmax(passed_s, 0) / period_s))
        periods = np.where(ran_on, steps, 1.0)
        if self._spec.back_to_back:
            # A bare file holds the noise of a fade, but a port that overflows loses its bits.
            counted_s = np.where(ran_on & (periods > 1) & (passed_s > 0), periods * period_s, 0.0)
            return np.maximum(on_air_s, counted_s), np.ones(len(steps), bool)
        if self._among_kinds:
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
