"""The one place that judges a scan, of a whole flight or of a live one as it grows.

The air above a scan:

1. The payload's own pressure is taken first, then its altitude in the standard atmosphere.
2. A scan with neither is below float if the last height before it was too low to have climbed from since, or if
   the flight's first height comes after it and is below float.
3. Otherwise the user's word serves: `float_pressure_mbar`, from `float_from` on.
4. Failing all of those, the height is unknown. Such a scan may be used, but never passes as being at float.
"""

from collections.abc import Iterable

import numpy as np

from groundstation.common.arrays import Bools, Codes, Floats, Ints
from groundstation.conditions import belief, modules
from groundstation.conditions.belief import FASTEST_CLIMB_M_S, TEMPERATURE_C, Doubt, is_believed
from groundstation.conditions.exclusions import excluded_readings
from groundstation.conditions.flights import Launches
from groundstation.conditions.judged import Conditions, Source, concatenate
from groundstation.conditions.memory import Sensed, Thinning, steadied
from groundstation.conditions.place import Whereabouts, judge_place, last_row_with
from groundstation.conditions.sensed import sensed, sun_angle_deg
from groundstation.conditions.stretches import LASTING_S
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.model import Flight
from groundstation.scans.batch import UNKNOWN
from groundstation.scans.readings import median_of_valid
from groundstation.scans.table import Table
from groundstation.sky.altitude import altitude_m

_MOST_OLDER_ROWS, _RECENT_S, _MOST_TURNS = 600, 90.0, 20
_MOST_AT_ONCE = 200_000
"""A flight of days is judged as a live one is, in batches of this many scans, to save memory."""
_BLOCK_ROWS = 20_000
"""Readings are judged this many scans at a time, so that a long flight needs no copy of them all."""


def judge(table: Table) -> Conditions:
    """The scans may be in any order."""
    judging = Judge(table.flight)
    if len(table) <= _MOST_AT_ONCE or (np.diff(table.time_s) < 0).any():
        return judging.add(table, is_last=True)
    starts = range(0, len(table), _MOST_AT_ONCE)
    return concatenate([judging.add(table.take(slice(row, row + _MOST_AT_ONCE))) for row in starts], table)


class Judge:
    """Judges each batch by the same rules as a whole flight, beside what it remembers of the sensors.

    A live verdict lacks only hindsight: a sensor that freezes is believed for the half minute that proves it.
    """

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._kept: Sensed | None = None
        self._thinning = Thinning(_MOST_OLDER_ROWS, max(_RECENT_S, 100 * flight.frame.period_s))
        self._scans = 0
        self.launches = Launches(flight)

    def new_run(self) -> None:
        """The station was restarted before the next scans."""
        self.launches.new_run()

    def shift(self, step_s: float) -> None:
        """The clock has stepped: restate the earlier scans on the new one."""
        if self._kept:
            self._kept = self._kept.at_times(self._kept.fixes.time_s + step_s)

    def add(self, table: Table, *, in_order: bool = True, is_last: bool = False) -> Conditions:
        """The conditions of these scans. Those that come late, not `in_order`, can begin no flight."""
        new = sensed(table, self._judging_time_s(table), np.full(len(table), not in_order))
        as_arrived = self._kept.followed_by(new) if self._kept else new
        as_arrived = as_arrived.at_times(steadied(as_arrived.fixes.time_s, ~as_arrived.is_late))
        every, places = _in_order_of_time(as_arrived)
        rows = places[len(every) - len(new) :]
        place = judge_place(every.fixes)
        thermometer_doubts = _judge_thermometers(every.fixes.time_s, every.thermometers_c)
        if in_order:
            self.launches.add(new.fixes.time_s, _height_for_launches_m(every, place)[rows])
        if not is_last and len(every):
            judgements = (place.gps, place.altitude_doubts, place.pressure_doubts, *thermometer_doubts.T)
            self._kept = as_arrived[self._worth_keeping(every, judgements)[places]]
        return self._conditions(table, every, rows, place, thermometer_doubts)

    def _conditions(
        self, table: Table, every: Sensed, rows: Ints, place: Whereabouts, thermometer_doubts: Codes
    ) -> Conditions:
        """The judgements are of `every`, among which the table's scans are `rows`."""

        def as_held(doubts: Codes, fresh: Floats, serving: Floats) -> Codes:
            """A held value is believed as it was when it was new."""
            if (is_missing := np.isnan(fresh)).any():
                doubts = np.append(doubts, np.int8(Doubt.NONE))[last_row_with(~is_missing)]
            return np.where(np.isnan(serving), np.int8(Doubt.NO_VALUE), doubts[rows])

        fixes, held_doubts = every.fixes, np.empty(table.temperatures_c.shape, np.int8)
        for n, serving_c in enumerate(table.temperatures_c.T):
            held_doubts[:, n] = as_held(thermometer_doubts[:, n], every.thermometers_c[:, n], serving_c)
        pressure = as_held(place.pressure_doubts, fixes.pressure_altitude_m, table.role("pressure_mbar"))
        altitude = as_held(place.altitude_doubts, fixes.gps_altitude_m, table.role("altitude_m"))
        has_pressure, has_altitude = is_believed(pressure), is_believed(altitude)
        last_height_m, age_s = (each[rows] for each in _last_height(fixes.time_s, place.height_m))
        highest_m = last_height_m
        if not (has_pressure | has_altitude).all():
            # The pressure decides float for the scans that have one, and so for those around them too.
            by_pressure = is_believed(place.pressure_doubts) & np.isfinite(
                fixes.pressure_altitude_m + place.height_m
            )
            highest_m = _last_height(
                fixes.time_s, np.where(by_pressure, fixes.pressure_altitude_m, place.height_m)
            )[0][rows]
        source, at_float = _air(table, has_pressure, has_altitude, highest_m + FASTEST_CLIMB_M_S * age_s)
        verdict_if_read, verdict = _verdicts(table, at_float)
        return Conditions(
            table,
            verdict=verdict,
            verdict_if_read=verdict_if_read,
            at_float=at_float,
            pressure_source=source,
            height_m=np.where(has_pressure | has_altitude, last_height_m, np.nan),
            phase=place.phase[rows],
            gps=place.gps[rows],
            altitude_doubts=altitude,
            pressure_doubts=pressure,
            thermometer_doubts=held_doubts,
            is_late=every.is_late[rows],
            jumps=place.jumps,
            began_s=tuple(self.launches.began_s),
            last_floated=self.launches.floated,
        )

    def _judging_time_s(self, table: Table) -> Floats:
        """Scans that have no time are taken to be a period apart."""
        time_s, first = table.time_s, self._scans
        self._scans += len(table)
        if not (undated := np.isnan(time_s)).any():
            return time_s
        rows = np.arange(len(table))
        if undated.all():
            return np.asarray((first + rows) * self._flight.frame.period_s)
        return np.asarray(np.interp(rows, rows[~undated], time_s[~undated]))

    def _worth_keeping(self, every: Sensed, judgements: Iterable[Codes]) -> Bools:
        """The scans on both sides of a change of judgement hold its evidence, such as the leap of a stuck sensor."""
        wanted = self._thinning.wanted(every)
        for column in filter(np.any, judgements):
            rows = np.flatnonzero(column != Doubt.NO_VALUE)
            turns = np.flatnonzero(np.diff(column[rows]))[-_MOST_TURNS:, None]
            # Enough of each side to show that it lasted.
            time_s = every.fixes.time_s[rows]
            lasting = np.searchsorted(time_s, time_s[turns] + LASTING_S * np.array([-1.5, -0.8, 0.8, 1.5]))
            around = np.hstack((lasting, turns + np.arange(-3, 5)))
            wanted[rows[around.clip(0, len(rows) - 1)]] = True
        return wanted


def _in_order_of_time(as_arrived: Sensed) -> tuple[Sensed, Ints]:
    """With the row that each has there."""
    if not (np.diff(as_arrived.fixes.time_s) < 0).any():
        return as_arrived, np.arange(len(as_arrived))
    order = np.argsort(as_arrived.fixes.time_s, kind="stable")
    return as_arrived[order], np.argsort(order)


def _judge_thermometers(time_s: Floats, thermometers_c: Floats) -> Codes:
    """Each by itself, and then with the others as its witness."""
    doubts = np.empty(thermometers_c.shape, np.int8)
    for index, own_c in enumerate(thermometers_c.T):
        doubts[:, index] = belief.judge_alone(TEMPERATURE_C, time_s, own_c)
    if thermometers_c.shape[1] < 2 or not len(time_s):
        return doubts
    # Nearly always they agree too well for any to speak against another.
    if not doubts.any() and np.ptp(thermometers_c, axis=1).max() <= TEMPERATURE_C.witness_moves / 2:
        return doubts
    witnesses = np.array(
        [
            belief.witness(TEMPERATURE_C, time_s, *each)
            for each in zip(thermometers_c.T, doubts.T, strict=True)
        ]
    )
    for index, own_c in enumerate(thermometers_c.T):
        # With one for each of many cells, a few neighbours are witnesses enough.
        others = witnesses[(index + np.arange(1, min(len(witnesses), 4))) % len(witnesses)]
        witness = np.array([median_of_valid(others[:, row].T) for row in (0, 1)])
        doubts[:, index] = belief.judge_by_witness(TEMPERATURE_C, time_s, own_c, doubts[:, index], witness)
    return doubts


def _height_for_launches_m(every: Sensed, place: Whereabouts) -> Floats:
    """From a rehearsal to the pad is a leap, and the new flight begins before that leap has lasted."""
    height_m = np.where(place.altitude_doubts == Doubt.LEAP, every.fixes.gps_altitude_m, np.nan)
    height_m = np.where(place.pressure_doubts == Doubt.LEAP, every.fixes.pressure_altitude_m, height_m)
    return np.where(np.isnan(place.height_m), height_m, place.height_m)


def _last_height(time_s: Floats, height_m: Floats) -> tuple[Floats, Floats]:
    """The last height up to each time, or else the first of all; and its age."""
    known = np.isfinite(height_m)
    if known.all() or not known.any():
        return height_m, np.zeros(len(time_s))
    last = np.maximum(last_row_with(known), np.argmax(known))
    return height_m[last], (time_s - time_s[last]).clip(0)


def _air(table: Table, has_pressure: Bools, has_altitude: Bools, highest_m: Floats) -> tuple[Codes, Codes]:
    """Each scan's Source of pressure, and whether it is at float."""
    settings = table.flight.config.reduction
    float_m = float(altitude_m(settings.max_pressure_mbar))
    source, at_float = np.zeros(len(table), np.int8), np.full(len(table), UNKNOWN, np.int8)
    if not (has_pressure | has_altitude).all():
        may_float = ~(highest_m < float_m) & ~(table.time_s < (settings.float_from or -np.inf))
        at_float[~may_float] = 0
        if settings.float_pressure_mbar:
            source[may_float] = Source.STATED
            at_float[may_float] = settings.float_pressure_mbar <= settings.max_pressure_mbar
        elif settings.float_from is not None:
            at_float[may_float] = 1
    source[has_altitude], source[has_pressure] = Source.ALTITUDE, Source.MEASURED
    at_float[has_altitude] = table.role("altitude_m")[has_altitude] >= float_m
    at_float[has_pressure] = table.role("pressure_mbar")[has_pressure] <= settings.max_pressure_mbar
    return source, at_float


def _verdicts(table: Table, at_float: Codes) -> tuple[Codes, Codes]:
    """`verdict_if_read` and `verdict`. Where several reasons apply, the later and more basic one stands."""
    flight, scans = table.flight, table.scans
    verdicts, own = np.zeros((2, len(table)), np.int8)
    verdicts[at_float == 0] = Verdict.BELOW_FLOAT
    is_excluded, is_blind = np.zeros((2, len(table)), bool)
    for start in range(0, len(table) if flight.modules else 0, _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        block = table if len(table) <= _BLOCK_ROWS else table.take(rows)
        verdicts[rows][modules.dark(block)] = Verdict.DARK
        own[rows] = modules.scan_reasons(modules.reasons(block))
        is_blind[rows] = modules.on_sun_is_blind(block)
        if flight.config.exclude:
            is_excluded[rows] = excluded_readings(flight, block.time_s).all(axis=1)
    if table.tells("sun_angle_deg"):
        angle_deg = sun_angle_deg(table)
        verdicts[np.isnan(angle_deg)] = Verdict.SUN_ANGLE_UNREADABLE
        verdicts[angle_deg > flight.config.reduction.max_sun_angle_deg] = Verdict.BEYOND_THE_SUN_ANGLE
    if flight.has_on_sun:
        verdicts[scans.on_sun == UNKNOWN] = Verdict.ON_SUN_UNREADABLE
        verdicts[(scans.on_sun == 0) & ~is_blind] = Verdict.OFF_SUN
    both = np.array([verdicts, np.where(own == Verdict.ACCEPTABLE, verdicts, own)])
    both[1, scans.uncalibrated] = Verdict.UNCALIBRATED
    both[:, np.isnan(table.time_s)] = Verdict.NO_TIME
    both[:, is_excluded] = Verdict.EXCLUDED
    both[1, own == Verdict.NO_READING] = Verdict.NO_READING
    return both[0], both[1]
