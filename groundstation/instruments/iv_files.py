"""The sweeps in an instrument's file, whether they stand side by side or one below another."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from groundstation.common import arguments
from groundstation.common.errors import GroundstationError
from groundstation.curves.curve import IvCurve, SweepsDisagree, iv_curve_of_rows
from groundstation.curves.stretches import passes_in_order
from groundstation.instruments.iv_columns import Pair, sweep_columns, unit_of, which_columns
from groundstation.instruments.iv_temperature import Temperature, stated_temperatures
from groundstation.tables.columns import as_written, find_column, no_such_column, numeric_columns
from groundstation.tables.reader import Table, read_table
from groundstation.tables.rows import column_key

MAX_SWEEPS = 500
Name = str | int


@dataclass(frozen=True)
class IvFile:
    """One sweep of a file."""

    name: str
    curve: IvCurve
    voltage_column: str
    current_column: str
    sweep: str = ""
    """Its name, if the file holds several."""
    temperature: Temperature | None = None

    @property
    def units(self) -> tuple[str, str]:
        """Of voltage and current; empty where the header does not say."""
        return unit_of(self.voltage_column), unit_of(self.current_column)

    @property
    def temperature_c(self) -> float | None:
        return self.temperature.value_c if self.temperature else None

    @property
    def label(self) -> str:
        return f"{self.name}: {self.sweep}" if self.sweep else self.name


@dataclass(frozen=True)
class Unusable:
    """A sweep that gives no figures, such as one made in the dark."""

    sweep: str
    voltage_column: str
    current_column: str
    problem: str


def read_sweeps(
    path: Path,
    voltage: str | None = None,
    current: str | None = None,
    sweep: str | None = None,
    *,
    each_pass: bool = False,
) -> tuple[list[IvFile], list[Unusable]]:
    """At least one sweep with figures, and those without. `sweep` chooses one by its name or number.

    Passes over the voltage in one pair of columns are averaged, unless they disagree or `each_pass` is set.
    """
    table = read_table(path)
    found: list[IvFile | Unusable] = []
    for block, pairs in _pairs_by_block(table, voltage, current):
        temperatures = stated_temperatures(block, [pair.current for pair in pairs])
        for pair, temperature in zip(pairs, temperatures, strict=True):
            found += _sweeps(block, pair, temperature, each_pass)
            if len(found) > MAX_SWEEPS:
                raise GroundstationError(f"{table.name} has more than the limit of {MAX_SWEEPS} sweeps")
    if len(found) == 1:
        found = [replace(found[0], sweep="")]
    if sweep:
        found = [_chosen(table.name, found, sweep)]
    usable = [each for each in found if isinstance(each, IvFile)]
    unusable = [each for each in found if isinstance(each, Unusable)]
    if not usable:
        first = unusable[0]
        others = f" (nor do the other {len(unusable) - 1} sweeps give figures)" * (len(unusable) > 1)
        raise GroundstationError(
            f"{table.name}, columns {first.voltage_column} and {first.current_column}: {first.problem}{others}"
        )
    return usable, unusable


def read_iv(
    path: str | Path, voltage: Name | None = None, current: Name | None = None, *, sweep: Name | None = None
) -> IvFile:
    """One sweep. It or its columns need naming, by header or number, only where there is a choice."""
    choices = {"voltage": voltage, "current": current, "sweep": sweep}
    names = [
        None if value is None else arguments.name_or_number(key, value) for key, value in choices.items()
    ]
    usable, unusable = read_sweeps(arguments.path("path", path), *names)
    found: list[IvFile | Unusable] = [*usable, *unusable]
    if len(found) > 1:
        volts, amps = sorted(e.voltage_column for e in found), sorted(e.current_column for e in found)
        columns = f", or {which_columns(volts, amps)}" * (len(set(amps)) == len(amps))
        raise GroundstationError(
            f"{path} holds {len(found)} sweeps; choose one with --sweep (one of "
            f"{', '.join(each.sweep for each in usable)}){columns}"
        )
    return usable[0]


def _pairs_by_block(table: Table, voltage: str | None, current: str | None) -> list[tuple[Table, list[Pair]]]:
    """The longest block's sweeps, and those of other blocks whose headers are the same or name a sweep."""

    def headers(block: Table) -> list[str]:
        return [as_written(column) for column in numeric_columns(block)]

    found, first_error = [], None
    for block in table.blocks:
        try:
            chosen = [find_column(block, wanted) if wanted else None for wanted in (voltage, current)]
            for wanted, column in zip((voltage, current), chosen, strict=True):
                if wanted and not column:
                    raise no_such_column(table, wanted)
            pairs = sweep_columns(block, *chosen)
        except GroundstationError as error:
            first_error = error if block.lines == table.lines else first_error or error
            continue
        if headers(block) == headers(table) or not pairs[0].assumption:
            found.append((block, pairs))
    if not found:
        raise first_error or GroundstationError(f"{table.name} has no sweep; name its columns")
    return found


def _sweeps(
    block: Table, pair: Pair, temperature: Temperature | None, each_pass: bool
) -> list[IvFile | Unusable]:
    v, i, lines = block.numbers(pair.voltage), block.numbers(pair.current), np.array(block.lines)

    def analyse(name: str, rows: slice, *, may_split: bool) -> list[IvFile | Unusable]:
        try:
            curve = iv_curve_of_rows(v[rows], i[rows], lines[rows].tolist())
        except GroundstationError as error:
            if may_split and isinstance(error, SweepsDisagree) and (parts := analyse_passes()):
                return parts
            guess = ". If the columns are other than these, name them with --voltage and --current"
            return [Unusable(name, pair.voltage, pair.current, str(error) + guess * bool(pair.assumption))]
        curve = replace(curve, warnings=[pair.assumption] * bool(pair.assumption) + curve.warnings)
        own = temperature.during(rows) if temperature else None
        return [IvFile(block.name, curve, pair.voltage, pair.current, name, own)]

    def analyse_passes() -> list[IvFile | Unusable]:
        passes = passes_in_order(v, i)[: MAX_SWEEPS + 1]
        if len(passes) < 2:
            return []
        named = ((f"{pair.current}, pass {number}", rows) for number, rows in enumerate(passes, 1))
        return [each for name, rows in named for each in analyse(name, rows, may_split=False)]

    return (analyse_passes() if each_pass else []) or analyse(pair.current, slice(None), may_split=True)


def _chosen(name: str, found: list[IvFile | Unusable], wanted: str) -> IvFile | Unusable:
    if wanted.isdecimal() and 1 <= int(wanted) <= len(found):
        return found[int(wanted) - 1]
    key = column_key(wanted)
    names = [column_key(each.sweep or each.current_column) for each in found]
    matches = [each for each, own in zip(found, names, strict=True) if own == key]
    matches = matches or [each for each, own in zip(found, names, strict=True) if f"_{key}_" in f"_{own}_"]
    if len(matches) != 1:
        listed = "; ".join(f"{n} {each.sweep or each.current_column}" for n, each in enumerate(found, 1))
        raise GroundstationError(f"{name}: --sweep {wanted} does not name one sweep; they are {listed}")
    return matches[0]
