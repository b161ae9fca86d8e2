"""The sweeps in an instrument's file, whether they stand side by side or one below another."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path

from groundstation.common import arguments
from groundstation.common.arrays import Floats, Ints
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.common.text import read_limited
from groundstation.curves.curve import IvCurve, LacksFigures, SweepsDisagree, iv_curve_of_rows
from groundstation.curves.directions import direction_of
from groundstation.curves.stretches import passes_in_order
from groundstation.instruments.iv_columns import Pair, pairs_by_block, unit_of, which_columns
from groundstation.instruments.iv_labels import LabelledRows, stated_origin
from groundstation.instruments.iv_temperature import Temperature, stated_temperatures
from groundstation.tables.reader import MAX_TABLE_BYTES, Table, parse_table
from groundstation.tables.rows import column_key

MAX_SWEEPS = 2000
_JSON_START = re.compile(rb'\W*?(\{\s*["}]|\[\s*[\[{]\s*["\-\d\[{])')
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
    module: str = ""
    """Its cell, if a column names it."""
    direction: str = ""
    """Either "up", toward Voc, or "down"; empty for the mean of several passes."""
    origin: Origin = Origin.LIVE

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
    """A sweep that does not give every figure, such as one made in the dark."""

    sweep: str
    voltage_column: str
    current_column: str
    problem: str
    figures: dict[str, float] = field(default_factory=dict)
    """Those that it does give, by their names in Figures."""


class Apart(Enum):
    """When passes over the voltage in one pair of columns are sweeps of their own, rather than averaged."""

    IF_UNLIKE = auto()
    """As a dark and a light one are."""
    IF_THEY_DIFFER = auto()
    """Beyond their noise, as with hysteresis."""
    ALWAYS = auto()


def read_sweeps(
    path: Path,
    voltage: str | None = None,
    current: str | None = None,
    sweep: str | None = None,
    *,
    module: str | None = None,
    apart: Apart = Apart.IF_UNLIKE,
) -> tuple[list[IvFile], list[Unusable]]:
    """At least one sweep with figures, and those without. `sweep` and `module` choose by name or number."""
    table = _read_table(path)
    sources = _of_module(table.name, [*_sources(table, voltage, current)], module)
    if numbered := [each for each in sources if each.labelled.sweep == sweep]:
        sources, sweep = numbered, None  # the table's own numbers come before places in the list
    found: list[IvFile | Unusable] = []
    for source in sources:
        found += source.sweeps(apart)
        if max(len(found), len(sources)) > MAX_SWEEPS:
            raise GroundstationError(
                f"{table.name} has more than the limit of {MAX_SWEEPS:,} sweeps; choose one cell with --module, or "
                "divide the file"
            )
    if len(found) == 1 and not sources[0].labelled.name:
        found = [replace(found[0], sweep="")]
    if sweep:
        found = [_chosen(table.name, found, sweep)]
    usable = [each for each in found if isinstance(each, IvFile)]
    unusable = [each for each in found if isinstance(each, Unusable)]
    if not usable:
        first = unusable[0]
        problem = f"{first.problem}{what_it_gives(first)}"
        if len(unusable) > 1:
            problem += f" (nor do the other {len(unusable) - 1} sweeps give every figure)"
        raise GroundstationError(
            f"{table.name}, columns {first.voltage_column} and {first.current_column}: {problem}"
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
        columns = f", or {which_columns(volts, amps)}" if len(set(amps)) == len(amps) else ""
        raise GroundstationError(
            f"{path} holds {len(found)} sweeps; choose one with --sweep (one of "
            f"{', '.join(each.sweep for each in usable)}){columns}"
        )
    return usable[0]


def what_it_gives(sweep: Unusable) -> str:
    """To follow its problem."""
    given = [
        f"{name.capitalize()} {sweep.figures[name]:.5g}"
        for name in ("isc", "voc", "pmax")
        if name in sweep.figures
    ]
    return f". It gives only {' and '.join(given)}" if given else ""


def _read_table(path: Path) -> Table:
    data = read_limited(path, MAX_TABLE_BYTES)
    if _JSON_START.match(data[:4096].replace(b"\0", b"")):
        raise GroundstationError(
            f"{path} is JSON, and sweeps are read from tables; export it as CSV or text, with a row for each point. "
            "With `decode --sweeps`, add --format csv"
        )
    return parse_table(data, str(path))


@dataclass(frozen=True, eq=False)
class _Source:
    """Some rows of one pair of columns."""

    block: Table
    pair: Pair
    labelled: LabelledRows
    name: str
    v: Floats
    i: Floats
    temperature: Temperature | None
    origin: Origin

    def sweeps(self, apart: Apart) -> list[IvFile | Unusable]:
        if apart is Apart.ALWAYS and (passes := self._passes()):
            return passes
        try:
            whole = self._sweep(self.name, self.labelled.rows)
        except GroundstationError as error:
            passes = self._passes() if isinstance(error, SweepsDisagree) else []
            return passes or [self._unusable(self.name, error)]
        if whole.curve.passes_differ and apart is Apart.IF_THEY_DIFFER:
            passes = self._passes()
            if first := next((each for each in passes if isinstance(each, IvFile)), None):
                first.curve.warnings.append(
                    f"The passes differ by {whole.curve.passes_differ:.1%}, so each is given apart: hysteresis, or a "
                    "change of light or temperature."
                )
                return passes
        return [whole]

    def _passes(self) -> list[IvFile | Unusable]:
        rows, found = self.labelled.rows, list[IvFile | Unusable]()
        passes = passes_in_order(self.v[rows], self.i[rows])[: MAX_SWEEPS + 1]
        for number, own in enumerate(passes if len(passes) > 1 else (), 1):
            name = f"{self.name}, pass {number}"
            try:
                found.append(self._sweep(name, rows[own]))
            except GroundstationError as error:
                found.append(self._unusable(name, error))
        return found

    def _sweep(self, name: str, rows: Ints) -> IvFile:
        v, i, pair = self.v[rows], self.i[rows], self.pair
        curve = iv_curve_of_rows(v, i, [self.block.lines[row] for row in rows.tolist()])
        if pair.assumption:
            curve.warnings.insert(0, pair.assumption)
        passes = passes_in_order(v, i)
        direction = direction_of(v[passes[0]]) if len(passes) == 1 else ""
        temperature = self.temperature.during(rows) if self.temperature else None
        described = name, temperature, self.labelled.cell, direction, self.origin
        return IvFile(self.block.name, curve, pair.voltage, pair.current, *described)

    def _unusable(self, name: str, error: GroundstationError) -> Unusable:
        problem, figures = str(error), {}
        if self.pair.assumption:
            problem += ". If the columns are other than these, name them with --voltage and --current"
        elif isinstance(error, LacksFigures) and error.is_a_curve:
            figures = {key: value for key, value in error.figures._asdict().items() if math.isfinite(value)}
        return Unusable(name, self.pair.voltage, self.pair.current, problem, figures)


def _sources(table: Table, voltage: str | None, current: str | None) -> Iterator[_Source]:
    for block, groups, pairs in pairs_by_block(table, voltage, current):
        temperatures = stated_temperatures(block, [pair.current for pair in pairs])
        for pair, temperature in zip(pairs, temperatures, strict=True):
            v, i, origin = block.numbers(pair.voltage), block.numbers(pair.current), stated_origin(block)
            for group in groups:
                name = group.name if len(pairs) == 1 else ", ".join(filter(None, (group.name, pair.current)))
                yield _Source(block, pair, group, name or pair.current, v, i, temperature, origin)


def _of_module(name: str, sources: list[_Source], module: str | None) -> list[_Source]:
    if module is None:
        return sources
    for same in (str, column_key):
        if own := [
            each for each in sources if each.labelled.cell and same(each.labelled.cell) == same(module)
        ]:
            return own
    cells = ", ".join(dict.fromkeys(each.labelled.cell for each in sources if each.labelled.cell))
    has = f"its cells are {cells}" if cells else "it has no column cell or module"
    raise GroundstationError(f"{name}: --module {module} is not there; {has}")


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
