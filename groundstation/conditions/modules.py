"""What each module's reading in a scan is worth. A scan is judged by itself, so live and stored ones agree."""

from functools import lru_cache

import numpy as np

from groundstation.common.arrays import Bools, Codes, Floats, last_digit
from groundstation.conditions.exclusions import excluded_readings
from groundstation.conditions.sensed import is_old
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.field import InColumn
from groundstation.flight.model import Flight
from groundstation.flight.units import module_unit
from groundstation.scans.batch import CellFlag
from groundstation.scans.readings import mean_of_valid
from groundstation.scans.table import Table

_NOTHING_COUNTS = 10
"""A shorted module still shows the converter's zero."""
_DARK_PART, _DEAD_PART_OF_PREFLIGHT, _DEAD_PART_OF_REFERENCES = 0.05, 0.02, 0.01
_DEAD_PART_OF_BRIGHTEST = {"mV": 0.01, "mA": 0.001}
"""Loads are chosen to give like voltages, but currents differ as much as the cells' areas."""
_BRIGHTEST_AT_MOST = 100.0
"""A reading that is wild, and far too high, must not make the others dead."""
_FULL_LIGHT = 0.8


@lru_cache(maxsize=8)
def floors(flight: Flight) -> tuple[Floats, Floats]:
    """For each module: the reading below which it sees no Sun, and that below which it gives nothing at all."""
    dark, dead = [], []
    for module, scale in zip(flight.modules, flight.module_scales, strict=True):
        half_preflight = (module.preflight or np.inf) / 2
        # The range of a word or field may be far more than any cell gives, so only that of references is a guide.
        if scale.source == "references" and scale.range:
            dark.append(min(_DARK_PART * scale.range[1], half_preflight))
            dead.append(min(_DEAD_PART_OF_REFERENCES * scale.range[1], half_preflight))
            continue
        nothing = _NOTHING_COUNTS * abs(scale.per_count or 0) or np.finfo(float).tiny
        dark.append(_DARK_PART * module.preflight if module.preflight else nothing)
        dead.append(min(max(_DEAD_PART_OF_PREFLIGHT * (module.preflight or 0), nothing), half_preflight))
    return np.array(dark), np.array(dead)


def dark(table: Table) -> Bools:
    """No module sees the Sun, whatever the On-Sun word says."""
    readings, limits = table.readings, floors(table.flight)[0]
    most_are_dark = 2 * (readings < limits).sum(axis=1) > len(limits)
    return np.asarray(most_are_dark & ~(readings >= limits).any(axis=1))


def _dead(table: Table) -> Bools:
    """A module gives next to nothing, while another shows that there is light."""
    flight, readings = table.flight, table.readings
    dark_below, dead_below = floors(flight)
    size = np.abs(readings)
    dead = size < dead_below
    unknown = np.array([scale.source != "references" for scale in flight.module_scales])
    unknown &= np.array([not module.preflight for module in flight.modules])
    for unit, part in _DEAD_PART_OF_BRIGHTEST.items() if unknown.any() else ():
        if (alike := np.array([module.unit == unit for module in flight.modules])).any():
            brightest = np.fmax.reduce(readings[:, alike], axis=1)
            dead |= (size < part * np.minimum(brightest, _BRIGHTEST_AT_MOST)[:, None]) & alike & unknown
    return np.asarray(dead & ((readings >= dark_below) & ~dead).any(axis=1, keepdims=True))


def reasons(table: Table, *, with_held: bool = False) -> Codes:
    """A Verdict for each scan and module, by the reading alone. The later of these rules overrule the earlier.

    `with_held` judges a held reading as if it were new, for what is shown of the payload now.
    """
    flight, flags = table.flight, table.scans.cell_flags
    found = np.zeros(flags.shape, np.int8)
    if not found.size:
        return found
    found[_dead(table)] = Verdict.DEAD
    found[np.isnan(table.readings)] = Verdict.NO_VALUE
    if flags.any():
        found[flags & CellFlag.PARITY.value > 0] = Verdict.PARITY
        found[flags & CellFlag.SATURATED.value > 0] = Verdict.SATURATED
    if flight.config.exclude:
        found[excluded_readings(flight, table.time_s)] = Verdict.EXCLUDED
    for index, column in enumerate(() if with_held else table.columns.modules):
        if not column.is_sent:
            found[np.isnan(table[column]), index] = Verdict.NO_READING
        if column.held_key or flight.config.inputs:
            found[is_old(table, column), index] = Verdict.NO_READING
    return found


def scan_reasons(own: Codes) -> Codes:
    """From `reasons`: for a scan with no usable reading, the reason of the first that was due."""
    if not own.shape[1]:
        return np.zeros(len(own), np.int8)
    is_due = own != Verdict.NO_READING
    # An exclusion of some modules does not explain a scan whose others have failed.
    first = np.argmax(is_due.astype(np.int8) + (is_due & (own != Verdict.EXCLUDED)), axis=1)
    return np.where((own == Verdict.ACCEPTABLE).any(axis=1), np.int8(0), own[np.arange(len(own)), first])


@lru_cache(maxsize=8)
def _on_sun_modules(flight: Flight) -> list[int]:
    """The modules from whose readings alone the flight file works out On-Sun."""
    if not flight.has_on_sun:
        return []
    sources = {field.name for field in flight.fields.sources_of("on_sun")}
    own = [
        {field.name for field in flight.fields.sources_of(module.field or "")} for module in flight.modules
    ]
    indexes = [index for index, names in enumerate(own) if names & sources]
    return indexes if sources <= {name for index in indexes for name in own[index]} else []


def on_sun_is_blind(table: Table) -> Bools:
    """The scans in which the modules that serve as the Sun sensor are dead, while another is in full light."""
    if not (indexes := _on_sun_modules(table.flight)) or not (off := table.scans.on_sun == 0).any():
        return np.zeros(len(table), bool)
    preflight = np.array([module.preflight or np.inf for module in table.flight.modules])
    return np.asarray(
        off & _dead(table)[:, indexes].all(axis=1) & (table.readings > _FULL_LIGHT * preflight).any(axis=1)
    )


def dead_modules(table: Table, own: Codes) -> Bools:
    """For each module: most of its readings are dead, or their mean is lost in their own noise."""
    usable = own == Verdict.ACCEPTABLE
    dead = (own == Verdict.DEAD).sum(axis=0) > usable.sum(axis=0)
    for index in np.flatnonzero(usable.sum(axis=0) > 2):
        readings = table.readings[usable[:, index], index]
        dead[index] |= abs(np.median(readings)) <= np.median(np.abs(np.diff(readings))) / 2
    return np.asarray(dead)


def resolution(table: Table) -> Floats:
    """For each module: a count, or the last digit of a column of text. NaN where it has neither."""
    flight = table.flight
    measured_mv = _mv_per_count(table)
    steps = np.array(
        [
            measured_mv if each.source == "references" else each.per_count or np.nan
            for each in flight.module_scales
        ]
    )
    for index, module in enumerate(flight.modules):
        field = flight.fields.by_name.get(module.field or "")
        if field and isinstance(field.place, InColumn) and field.is_linear and field.scale:
            written = (table[field.name] - field.offset) / field.scale
            _, to_unit = module_unit(field.unit)
            steps[index] = abs(field.scale) * to_unit * last_digit(written[np.isfinite(written)])
    return steps


def _mv_per_count(table: Table) -> float:
    """As the references measure it. Scans from another input have no such words."""
    references_mv, scans = table.flight.references_mv, table.scans
    if not references_mv or not (own := ~scans.uncalibrated & (scans.input == 0)).any():
        return np.nan
    counts = scans.counts[:, np.array(list(references_mv)) - 1][own].astype(float)
    counts[scans.reference_failed[own]] = np.nan
    counts_per_mv = np.diff(counts, axis=1) / np.diff(list(references_mv.values()))
    return 1 / float(mean_of_valid(counts_per_mv.ravel(), 0))
