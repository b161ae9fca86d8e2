"""Which readings of a sensor to believe. The rules are the same for every kind; only the figures differ.

1. A reading outside the sensor's range is impossible.
2. The rest fall into stretches, which end at a gap or at a step faster than the quantity can change. A stretch that
   lasts half a minute is real. A shorter one is a leap, unless it can be reached from the real ones around it.
3. A sensor that may not stand still is stuck if it leaps and then does, or if its noise stops dead.
4. A second sensor of the same quantity is a witness. A sensor is stuck if it stands still while its witness moves
   on, and contradicted if it leaps away from its witness.
5. A leap that lasts, and that nothing speaks against, is believed, and the user is told.

Every series here is in order of time, with NaN where a scan brought no new reading.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np

from groundstation.common.arrays import Bools, Codes, Floats, Ints
from groundstation.conditions.stretches import LASTING_READINGS, LASTING_S, Rows, lasting
from groundstation.sky.descent import fall_speed_factor

HIGHEST_GROUND_M = 5500.0
FASTEST_CLIMB_M_S = 10.0
_LONG_STILL_S, _LONG_STILL_READINGS = 300.0, 60
_STEPS_BEFORE = 30
"""How many steps before a standstill show how lively the sensor was."""
_WITNESS_WITHIN_S = 150.0


class Doubt(IntEnum):
    NONE = 0
    AFTER_A_LEAP = 1
    """Believed all the same."""
    NO_VALUE = 2
    IMPOSSIBLE = 3
    LEAP = 4
    STUCK = 5
    CONTRADICTED = 6


def is_believed(doubts: Codes) -> Bools:
    return np.asarray(doubts <= Doubt.AFTER_A_LEAP)


@dataclass(frozen=True)
class SensorKind:
    """What a kind of sensor can do, in its own unit."""

    lowest: float
    highest: float
    slack: float
    """A step that needs no time: noise, rounding, and readings that are dated a moment early or late."""
    fastest_rise_per_s: float
    fastest_fall_per_s: Callable[[Floats], Floats | float]
    """From the level at which the fall begins."""
    witness_moves: float
    """By this much more than the sensor, before a standstill is a fault."""
    may_stand_still: bool = True
    still_within: float = 0.0
    more_slack: Callable[[Floats], Floats | float] = lambda _: 0.0
    power_up_value: float | None = None


def _free_fall_m_s(height_m: Floats) -> Floats:
    """With no parachute: 50 m/s at sea level, and never much beyond the speed of sound."""
    return np.minimum(50 * fall_speed_factor(height_m), 350.0)


def _one_mbar_m(height_m: Floats) -> Floats:
    return np.asarray(7 * np.exp(height_m / 7000))


# Beyond this range a thermometer is open or shorted, sends an error code, or counts in kelvins. A DS18B20 that has
# lost its supply for a moment gives 85 °C.
TEMPERATURE_C = SensorKind(-120, 150, 5, 0.5, lambda _: 0.5, 10, may_stand_still=False, power_up_value=85)
ALTITUDE_M = SensorKind(-1000, 60_000, 300, FASTEST_CLIMB_M_S, _free_fall_m_s, 1000)
# A pressure is judged as its height in the standard atmosphere. At the end of its range a sensor still has noise.
PRESSURE_HEIGHT_M = SensorKind(
    -1000, 71_000, 300, FASTEST_CLIMB_M_S, _free_fall_m_s, 1500, still_within=1000, more_slack=_one_mbar_m
)


def judge_alone(figures: SensorKind, time_s: Floats, values: Floats) -> Codes:
    """A Doubt for each reading, by rules 1 to 3 and 5."""
    doubts = np.full(len(values), Doubt.IMPOSSIBLE, np.int8)
    doubts[np.isnan(values)] = Doubt.NO_VALUE
    rows = np.flatnonzero((values >= figures.lowest) & (values <= figures.highest))
    doubts[rows] = Doubt.NONE
    series = _Believed(figures, time_s[rows], values[rows], rows)
    if figures.power_up_value is not None:
        series = series.without(series.at_power_up(), Doubt.STUCK, doubts)
    if series.leaps.any():
        series = series.without(series.spikes(), Doubt.LEAP, doubts)
        series = series.without(~lasting(series.time_s, series.can_reach, ~series.leaps), Doubt.LEAP, doubts)
    if not figures.may_stand_still:
        series = series.without(series.stuck(), Doubt.STUCK, doubts)
    if series.leaps.any():
        doubts[series.rows[np.abs(series.leapt_by()) > figures.slack]] = Doubt.AFTER_A_LEAP
    return doubts


def witness(figures: SensorKind, time_s: Floats, values: Floats, doubts: Codes) -> Floats:
    """Two rows: a sensor's believed value at each time, and the same without its leaps. NaN far from its readings."""
    rows = np.flatnonzero(is_believed(doubts))
    if not len(rows):
        return np.full((2, len(time_s)), np.nan)
    series = _Believed(figures, time_s[rows], values[rows], rows)
    both = np.array([series.values, series.values - series.leapt_by()])
    if len(rows) == len(time_s):
        return both
    after = np.searchsorted(series.time_s, time_s).clip(max=len(rows) - 1)
    near = series.time_s[after] - series.time_s[(after - 1).clip(0)] <= _WITNESS_WITHIN_S
    near |= series.time_s[after] == time_s
    return np.where(near, [np.interp(time_s, series.time_s, each, np.nan, np.nan) for each in both], np.nan)


def judge_by_witness(
    figures: SensorKind, time_s: Floats, values: Floats, doubts: Codes, other: Floats
) -> Codes:
    """The doubts after rule 4. `other` is from `witness`."""
    rows = np.flatnonzero(is_believed(doubts))
    if len(rows) < 2 or np.isnan(other[0]).all():
        return doubts
    series, doubts = _Believed(figures, time_s[rows], values[rows], rows), doubts.copy()
    if series.leaps.any():
        apart = np.abs(series.values - other[0, rows])
        doubts[rows[apart <= figures.witness_moves]] = Doubt.NONE
        doubts[rows[series.contradicted(apart)]] = Doubt.CONTRADICTED
    doubts[rows[series.left_behind(other[1, rows])]] = Doubt.STUCK
    return doubts


class _Believed:
    """The readings that are still believed, and the rows that they came from."""

    def __init__(self, figures: SensorKind, time_s: Floats, values: Floats, rows: Ints) -> None:
        self.figures, self.time_s, self.values, self.rows = figures, time_s, values, rows
        self.steps = np.diff(values)
        self.leaps = np.abs(self.steps) > figures.slack
        """For each step."""
        if len(large := np.flatnonzero(self.leaps)):
            self.leaps[large] = ~self.can_reach(large, large + 1)
            self.leaps &= ~self._keep_pace()

    def without(self, faulty: Bools, doubt: Doubt, doubts: Codes) -> "_Believed":
        """The rest, after `doubts` has been given the doubt of these."""
        if not faulty.any():
            return self
        doubts[self.rows[faulty]] = doubt
        return _Believed(self.figures, self.time_s[~faulty], self.values[~faulty], self.rows[~faulty])

    def can_reach(self, one: Rows, other: Rows) -> Bools:
        figures, first, last = self.figures, np.minimum(one, other), np.maximum(one, other)
        rise, elapsed_s = self.values[last] - self.values[first], self.time_s[last] - self.time_s[first]
        level = np.maximum(self.values[first], self.values[last])
        rate = np.where(rise > 0, figures.fastest_rise_per_s, figures.fastest_fall_per_s(level))
        return np.asarray(np.abs(rise) <= figures.slack + figures.more_slack(level) + rate * elapsed_s)

    def _keep_pace(self) -> Bools:
        """Three like steps in a row are a movement, however fast: an aircraft's, or a flight that is sped up."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = self.steps[1:] / self.steps[:-1]
        alike = (ratios > 1 / 3) & (ratios < 3)
        three = np.pad(alike[1:] & alike[:-1], 2)
        return np.asarray(three[2:] | three[1:-1] | three[:-2])[: len(self.steps)]

    def leapt_by(self) -> Floats:
        """The sum of the leaps up to each reading."""
        return np.append(0.0, np.cumsum(np.where(self.leaps, self.steps, 0)))

    def spikes(self) -> Bools:
        """Between slow readings, the way to a wild one may be possible while only the way back is not."""
        there, back = self.steps[:-1], self.steps[1:]
        returns = np.abs(there + back) < np.minimum(np.abs(there), np.abs(back))
        spikes = np.pad(returns & (self.leaps[:-1] != self.leaps[1:]), 1)
        return np.asarray(spikes)[: len(self.values)]

    def _standstills(self, levels: Floats) -> tuple[Ints, Ints, Floats]:
        """Each run of one level: its first reading, its number of readings, and its seconds."""
        firsts = np.flatnonzero(np.append(True, levels[1:] != levels[:-1]))
        sizes = np.diff(firsts, append=len(levels))
        return firsts, sizes, self.time_s[firsts + sizes - 1] - self.time_s[firsts]

    def at_power_up(self) -> Bools:
        """A true temperature comes to that value by small steps."""
        if not (there := self.values == self.figures.power_up_value).any():
            return np.asarray(there)
        firsts, sizes, _ = self._standstills(self.values)
        abrupt = np.append(np.inf, np.abs(self.steps))[firsts] > self.figures.slack / 2
        return np.repeat(there[firsts] & abrupt, sizes)

    def stuck(self) -> Bools:
        """Rule 3."""
        stuck = np.zeros(len(self.values), bool)
        if len(stuck) <= LASTING_READINGS:
            return stuck
        firsts, sizes, seconds = self._standstills(self.values)
        is_long = (sizes >= _LONG_STILL_READINGS) & (seconds >= _LONG_STILL_S)
        suspect = is_long | (np.append(0, np.abs(self.steps))[firsts] > self.figures.slack / 2)
        suspect &= (firsts > 0) & (sizes >= LASTING_READINGS) & (seconds >= LASTING_S)
        for first, size, long in zip(firsts[suspect], sizes[suspect], is_long[suspect], strict=True):
            since = max(0, first - 1 - _STEPS_BEFORE)
            lively = _is_lively(self.values[since:first])
            noisy = lively and _is_noisy(self.time_s[since:first], self.values[since:first])
            rates = np.abs(self.steps[since:first]) / np.diff(self.time_s[since : first + 1]).clip(1e-3)
            abrupt = lively and size > 10 and rates[-1] > 10 * rates[:-1].max()
            # A leap away from a stuck value is the sensor's recovery.
            leapt = self.leaps[first - 1] and not stuck[first - 1]
            stuck[first : first + size] = leapt or abrupt or (noisy and long)
        return stuck

    def left_behind(self, witness_moved: Floats) -> Bools:
        """Rule 4, for a standstill."""
        figures, behind = self.figures, np.zeros(len(self.values), bool)
        needed, shortest_s, levels = figures.witness_moves, LASTING_S, [self.values]
        if figures.still_within:
            # Noise may straddle a line of one grid, and then lies within a square of the other.
            levels = [np.floor(self.values / figures.still_within + shift) for shift in (0, 0.5)]
        elif not figures.may_stand_still:
            # Its witness may be on something lighter, which swings more; and a coarse sensor rests longer.
            steps, shortest_s = np.abs(self.steps[self.steps != 0]), _LONG_STILL_S
            needed = float(np.clip(30 * steps.min(), needed, 2 * needed)) if len(steps) else needed
        for level in levels:
            firsts, sizes, seconds = self._standstills(level)
            moved, own = (
                np.fmax.reduceat(each, firsts) - np.fmin.reduceat(each, firsts)
                for each in (witness_moved, self.values)
            )
            behind |= np.repeat(
                (moved - own > needed + figures.more_slack(self.values[firsts])) & (seconds >= shortest_s),
                sizes,
            )
        return behind

    def contradicted(self, apart: Floats) -> Bools:
        """Rule 4, for a leap: the side of it that is farther from the witness is the wrong one."""
        wrong, slack = np.zeros(len(apart), bool), self.figures.slack
        parts = [
            part[np.isfinite(apart[part])]
            for part in np.split(np.arange(len(apart)), 1 + np.flatnonzero(self.leaps))
        ]
        for before, after in pairwise(parts):
            if len(before) and len(after):
                was, became = np.median(apart[before[-5:]]), np.median(apart[after[:5]])
                if abs(became - was) > slack:
                    part = after if became > was else before
                    wrong[part] |= apart[part] > min(was, became) + slack
        return wrong


def stopped_dead_s(time_s: Floats, values: Floats, last: int) -> float | None:
    """When the reading in row `last` came, if it has stood still for long since then, and was noisy before."""
    rows = np.flatnonzero(np.isfinite(values[: last + 1]))
    time_s, values = time_s[rows], values[rows]
    if not len(others := np.flatnonzero(values != values[-1:])):
        return None
    first = int(others[-1]) + 1
    before = slice(max(0, first - 1 - _STEPS_BEFORE), first)
    is_long = len(values) - first >= _LONG_STILL_READINGS
    if is_long and _is_lively(values[before]) and _is_noisy(time_s[before], values[before]):
        return float(time_s[first])
    return None


def _is_lively(values: Floats) -> bool:
    return len(values) > _STEPS_BEFORE and bool((np.diff(values) == 0).mean() < 1 / 3)


def _is_noisy(time_s: Floats, values: Floats) -> bool:
    """Whether the readings stray from the line between their neighbours by more than their rounding explains."""
    finest = np.diff(np.unique(np.append(0, np.abs(np.diff(values))).round(9))).min()
    share = np.diff(time_s)[:-1] / (time_s[2:] - time_s[:-2]).clip(1e-3)
    strays = values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])
    return bool(np.median(np.abs(strays)) > finest and (strays[1:] * strays[:-1] < 0).mean() > 0.4)
