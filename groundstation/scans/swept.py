"""What a flight's sweeps measure: their figures, and the readings of the modules that have no other."""

import math
from collections.abc import Sequence

import numpy as np

from groundstation.common.arrays import Floats, padded
from groundstation.curves.directions import Passes, measure_passes, whole_sweeps
from groundstation.curves.figures import ISC, Problem
from groundstation.flight.model import Flight
from groundstation.scans.saturation import FEWEST_STEPS
from groundstation.scans.sweeps import Sweep, SweepAssembler, volts_and_milliamps
from groundstation.scans.table import Table


def _ends_of_range(flight: Flight, name: str) -> Floats:
    """The values at which a field's converter is at its limit. Unsigned, the lowest count is only zero."""
    own = flight.field_named(name)
    if not own.limits or own.operands or own.limits[1] - own.limits[0] < FEWEST_STEPS:
        return np.empty(0)
    return own.convert(np.array([limit for limit in own.limits if limit], float), {})


def sweep_passes(flight: Flight, sweeps: Sequence[Sweep]) -> Passes:
    """Their figures, in V, mA and mW, without the points at which a converter was at its limit."""
    spec = flight.config.sweeps
    assert spec
    v, i = padded([each.voltage_v for each in sweeps]), padded([each.current_ma for each in sweeps])
    volts, milliamps = volts_and_milliamps(flight)
    at_limit = np.isin(v, _ends_of_range(flight, spec.voltage) * volts)
    at_limit |= np.isin(i, _ends_of_range(flight, spec.current) * milliamps)
    passes = measure_passes(v, np.where(at_limit, np.nan, i))
    problems = passes.measured.problems
    problems[(problems != Problem.NONE) & at_limit[passes.sweep].any(axis=1)] = Problem.AT_LIMIT
    return passes


class SweptReadings:
    """The readings of the modules that are read by their sweeps' Isc. Each is held as a subcommutated value is."""

    def __init__(self, flight: Flight) -> None:
        self._flight, self._assembler = flight, SweepAssembler(flight)
        self._columns = {n: c for n, c in enumerate(flight.columns.modules) if c.is_swept}
        self._kept = dict.fromkeys(self._columns, (math.nan, math.nan))
        """Each module's last Isc, and its time."""

    def fill(self, table: Table, time_s: Floats) -> None:
        """Write them into scans that are still being made. Held values age by `time_s`."""
        scans, fresh_ma = table.scans, np.full((len(table), len(self._flight.modules)), np.nan)
        is_fresh = np.zeros(fresh_ma.shape, bool)
        if sweeps := [sweep for sweep in self._assembler.add(table) if sweep.module in self._columns]:
            places = [sweep.row for sweep in sweeps], [sweep.module for sweep in sweeps]
            fresh_ma[places] = whole_sweeps(sweep_passes(self._flight, sweeps))[0][:, ISC]
            is_fresh[places] = True
        for module, column in self._columns.items():
            source = np.maximum.accumulate(np.where(is_fresh[:, module], np.arange(1, len(table) + 1), 0))
            isc_ma = np.append(self._kept[module][0], fresh_ma[:, module])[source]
            since_s = np.append(self._kept[module][1], time_s)[source]
            self._kept[module] = isc_ma[-1], since_s[-1]
            scans.ma[:, column.index] = np.where(np.abs(time_s - since_s) > column.hold_s, np.nan, isc_ma)
            scans.held[:, table.columns.held_index[column.held_key]] = ~is_fresh[:, module]
