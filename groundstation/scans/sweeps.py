"""Whole I-V sweeps from the frames that carry their points. The same scans give the same sweeps in any batches.

A frame's points continue the sweep that is being gathered only if all of these hold:

1. They are of the same module, and are numbered on from where it stopped.
2. The counter does not show a loss of as many frames as make a sweep. No fewer could join two sweeps' halves.
3. They came about as soon as a sweep's frames do, unless the counter shows that nothing was lost.
4. A payload that names the module in a frame of its own, once before each sweep, has not named it again since.
   For such a payload, a sweep whose naming was lost is not taken for the module named before.

Otherwise the sweep is dropped and counted. What is usual is learned from the sweeps before, because a flight file's
`period_s` may be that of a frame or of a whole sweep.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from statistics import median
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.flight.model import Flight
from groundstation.flight.units import MA_PER, MV_PER
from groundstation.scans.batch import UNKNOWN
from groundstation.scans.series import Series
from groundstation.scans.table import Table

_REMEMBERED, _ENOUGH_TO_LEARN = 9, 3
_CLOCK_SLACK_S = 1.5
"""A payload's clock may count whole seconds, and a radio may hold a frame back."""
_CLOCKS = ("uptime_s", "time_s", "time_of_day_s")


class Sweep(NamedTuple):
    module: int
    """Its place in the manifest."""
    row: int
    """The scan that completed it, in the table that was last added."""
    first_row: int
    """The scan that began it; below zero if that was in an earlier table."""
    voltage_v: Floats
    current_ma: Floats
    """Both as they were sent, but for a point that lacks either."""


class _Part(NamedTuple):
    """One frame's points."""

    row: int
    """Counted from the first scan of all."""
    channel: float
    point: float
    time_s: float
    is_finely_timed: bool
    """By the payload, to a part of a second."""
    series: int
    counter: int
    heard: int
    """How many frames of its series had come."""
    named: int
    """The last row in which a frame without points named a module, or -1."""
    voltage: Sequence[float]
    current: Sequence[float]


@dataclass
class _Gathering:
    first: _Part
    last: _Part
    is_whole: bool
    """So far. One that is not has been counted, and only waits for its remaining frames to pass."""
    was_named: bool
    """A frame of its own named the module since the sweep before."""
    voltage: list[float] = field(default_factory=list)
    current: list[float] = field(default_factory=list)


class SweepAssembler:
    def __init__(self, flight: Flight) -> None:
        assert flight.config.sweeps
        self._flight, self._spec, self._series = flight, flight.config.sweeps, Series(flight)
        self._modules = {float(module.channel): index for index, module in enumerate(flight.modules)}
        self._current = flight.columns[self._spec.current]
        self._period_s = max((each.period_s for each in self._current.packets), default=flight.frame.period_s)
        self._volts, self._milliamps = volts_and_milliamps(flight)
        self._rows, self._heard = 0, dict[int, int]()
        self._named = self._last_row = -1
        self._open: _Gathering | None = None
        self._gaps_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._began_s, self._between_sweeps_s = math.nan, deque[float](maxlen=_REMEMBERED)
        self._steps: deque[int] = deque(maxlen=_REMEMBERED)
        self._named_in_a_row = self._unnamed = 0
        self._lowest, self._highest = math.inf, -math.inf
        """Of the values of `point`."""
        self.whole = 0
        self.dropped = 0
        """Sweeps that lost a frame, or whose module is not known."""
        self.unknown_channels: set[float] = set()
        """The first few values of `module` that are no module's channel."""

    def add(self, table: Table) -> list[Sweep]:
        """The sweeps that these scans complete."""
        sweeps = []
        for part in self._parts(table) if len(table) else ():
            if gathered := self._gather(part):
                sweeps += self._completed(gathered)
        self._rows += len(table)
        return sweeps

    def finish(self) -> None:
        """The stream has ended, so a sweep that is unfinished stays so."""
        self._drop()
        self._open = None

    def _parts(self, table: Table) -> Iterator[_Part]:
        spec, scans = self._spec, table.scans
        voltage: Iterable[list[float]]
        current: Iterable[list[float]]
        if self._current.is_list:
            lists = table.lists(spec.voltage), table.lists(spec.current)
            has_points = np.array([v is not None and i is not None for v, i in zip(*lists, strict=True)])
            rows = np.flatnonzero(has_points).tolist()
            # One frame's at a time, as Python's numbers take four times the memory.
            voltage, current = (map(_as_list, compress(each, has_points)) for each in lists)
        else:
            has_points = ~table.is_held(spec.current)
            rows = np.flatnonzero(has_points).tolist()
            voltage, current = (
                table.fresh(name)[rows, None].tolist() for name in (spec.voltage, spec.current)
            )

        numbers = self._rows + np.arange(len(table))
        names = np.isfinite(table.fresh(spec.module)) & ~has_points if spec.module else False
        named = np.maximum.accumulate(np.where(names, numbers, self._named))
        self._named = int(named[-1])
        series = scans.packet if self._series.by_kind else np.full(len(table), UNKNOWN)
        heard = np.zeros(len(table), np.int64)
        is_counted = scans.counter != UNKNOWN
        for kind in set(series[is_counted].tolist()):
            own = np.flatnonzero((series == kind) & is_counted)
            heard[own] = self._heard.get(kind, 0) + 1 + np.arange(len(own))
            self._heard[kind] = int(heard[own[-1]])
        # The uptime is finer than most clocks, and is not set or corrected on the way.
        uptime = table.columns.by_role.get("uptime_s")
        has_uptime = uptime and uptime.is_sent and set(uptime.packets) >= set(self._current.packets)
        is_finely_timed = np.zeros(len(table), bool)
        for role in _CLOCKS[: 1 if has_uptime else None]:
            if clock := table.columns.by_role.get(role):
                is_finely_timed |= table.fresh(clock) % 1 > 0
        columns = (
            numbers,
            table[spec.module] if spec.module else np.full(len(table), self._flight.modules[0].channel),
            table[spec.point] if spec.point else np.zeros(len(table)),
            table.fresh(uptime) if uptime and has_uptime else table.time_s,
            *(is_finely_timed, series, scans.counter, heard, named),
        )
        return map(
            _Part._make, zip(*(each[rows].tolist() for each in columns), voltage, current, strict=True)
        )

    def _gather(self, part: _Part) -> _Gathering | None:
        """The sweep, if this part makes it whole."""
        if not part.point >= 0 or not part.current:
            return None  # a frame with no place in a sweep is as good as lost
        self._lowest, self._highest = min(self._lowest, part.point), max(self._highest, part.point)
        sweep = self._open
        if sweep and self._is_repeat(sweep.last, part):
            sweep.last = sweep.last if part.point else part
            return None
        if sweep and part.channel == sweep.last.channel and part.point > sweep.last.point:
            if part.point != sweep.last.point + len(sweep.last.current) or not self._follows(sweep, part):
                self._drop()
            sweep.last = part
        else:
            self._drop()
            sweep = self._open = _Gathering(part, part, is_whole=True, was_named=part.named > self._last_row)
            if part.point or (self._names_each_sweep and not sweep.was_named):
                self._drop()
            if not (part.point or sweep.was_named):
                self._named_in_a_row = 0
            if not part.point:
                if part.time_s > self._began_s:
                    self._between_sweeps_s.append(part.time_s - self._began_s)
                self._began_s = part.time_s
        self._last_row = part.row
        if len(part.voltage) != len(part.current):
            self._drop()
        if not sweep.is_whole:
            return None
        sweep.voltage += part.voltage
        sweep.current += part.current
        if len(sweep.current) < (self._spec.points or 0):
            return None
        sweep.is_whole = False  # it is kept only so that a repeat of its last frame is known
        named_once = sweep.was_named and sweep.first.named == part.named == sweep.first.row - 1
        self._named_in_a_row = self._named_in_a_row + 1 if named_once else 0
        if sweep.first is part:  # the next sweep may be just like it, and is no repeat
            self._open = None
        return sweep

    @property
    def _names_each_sweep(self) -> bool:
        return self._named_in_a_row >= _ENOUGH_TO_LEARN

    def _is_repeat(self, last: _Part, part: _Part) -> bool:
        """As when a frame is heard twice, or sent twice to be safe."""
        is_late = part.time_s - last.time_s > max(1.5 * self._period_s, _CLOCK_SLACK_S)
        return (part.point, part.channel, *part[-2:]) == (
            last.point,
            last.channel,
            *last[-2:],
        ) and not is_late

    def _drop(self) -> None:
        if self._open and self._open.is_whole:
            self._open.is_whole = False
            self.dropped += 1

    def _follows(self, sweep: _Gathering, part: _Part) -> bool:
        """Rules 2 to 4."""
        last, frames = sweep.last, math.ceil((self._spec.points or 1) / len(sweep.last.current))
        usual_s = median(self._gaps_s) if self._gaps_s else self._period_s
        if len(self._gaps_s) < _ENOUGH_TO_LEARN:
            usual_s = min(usual_s, self._period_s)
        slack_s = _CLOCK_SLACK_S
        if (last.is_finely_timed or part.is_finely_timed) and len(self._between_sweeps_s) >= _ENOUGH_TO_LEARN:
            slack_s = min(slack_s, min(self._between_sweeps_s) / 2)  # another sweep's frame is a sweep late
        longest_s = usual_s + max(usual_s * frames / 2, slack_s)
        if (gap_s := part.time_s - last.time_s) >= 0:
            self._gaps_s.append(gap_s)

        if UNKNOWN not in (last.counter, part.counter) and last.series == part.series:
            modulus = int(self._series.modulus(np.array(part.series)))
            step = (part.counter - last.counter) % modulus
            lost = step - (part.heard - last.heard)
            # Frames of kinds that the flight file passes over may use the counter too, and look like losses.
            usual_step = median(self._steps) if len(self._steps) >= _ENOUGH_TO_LEARN else 0
            self._steps.append(step)
            if lost >= frames and step >= usual_step + frames:
                return False
            if lost == 0:
                longest_s = max(longest_s, median(self._gaps_s or [0]) * modulus / 2, self._period_s)
        is_named_again = self._names_each_sweep and part.named != last.named
        return not (gap_s > longest_s or gap_s < -_CLOCK_SLACK_S or is_named_again)

    def _completed(self, sweep: _Gathering) -> list[Sweep]:
        if (module := self._modules.get(channel := sweep.first.channel)) is None:
            self.dropped, self._unnamed = self.dropped + 1, self._unnamed + 1
            if math.isfinite(channel) and len(self.unknown_channels) < _REMEMBERED:
                self.unknown_channels.add(channel)
            return []
        self.whole += 1
        with np.errstate(over="ignore"):
            voltage_v = np.array(sweep.voltage[: self._spec.points]) * self._volts
            current_ma = np.array(sweep.current[: self._spec.points]) * self._milliamps
        known = np.isfinite(voltage_v) & np.isfinite(current_ma)
        rows = sweep.last.row - self._rows, sweep.first.row - self._rows
        return [Sweep(module, *rows, voltage_v[known], current_ma[known])]

    def notes(self) -> list[str]:
        """What a result should say of the sweeps that are missing."""
        notes = []
        if not self.whole and not self.dropped:
            notes.append(
                f"No frame had a sweep's points; check {self._spec.voltage} and {self._spec.current}."
            )
        elif misnumbered := self.misnumbered():
            notes.append(f"{misnumbered}.")
        if lost := self.dropped - self._unnamed:
            notes.append(f"{lost} of {self.dropped + self.whole} sweeps lost a frame, and were dropped.")
        if self._unnamed:
            notes.append(
                f"{self._unnamed} of {self.dropped + self.whole} sweeps named no module, and were dropped."
            )
        return [*notes, f"{misnamed}."] if (misnamed := self.misnamed()) else notes

    def misnumbered(self) -> str | None:
        """What to do if the values of `point` make no sweep, or run beyond one."""
        if not (points := self._spec.points) or (self.whole + self._unnamed and self._highest < points):
            return None
        return (
            f"[sweeps] point: {self._spec.point} ran from {self._lowest:g} to {self._highest:g}. It should "
            f"number a frame's first point from 0, in sweeps of {points}; check its offset and scale, and points"
        )

    def misnamed(self) -> str | None:
        """What to do about the values of `module` that are no module's channel."""
        if not self.unknown_channels:
            return None
        listed = ", ".join(f"{each:g}" for each in sorted(self.unknown_channels))
        cure = "add the module to the manifest, or give the field an offset"
        if 0 in self.unknown_channels:
            cure = (
                "channels count from 1, so if the payload counts from 0, the other sweeps are taken for the wrong "
                "modules: add 1 to the field's offset"
            )
        return f"[sweeps] module: {self._spec.module} was {listed}, which is no module's channel; {cure}"


def _as_list(items: Floats | None) -> list[float]:
    return [] if items is None else items.tolist()


def volts_and_milliamps(flight: Flight) -> tuple[float, float]:
    """Volts and milliamps, for one of the fields' own units."""
    spec = flight.config.sweeps
    assert spec
    return MV_PER[flight.columns[spec.voltage].unit] / 1000, MA_PER[flight.columns[spec.current].unit]
