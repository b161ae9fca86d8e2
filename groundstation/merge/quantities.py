"""Copies in different forms, such as a packet and a row on a card, have no words in common: only quantities."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Bools, Floats, Ints, last_digit
from groundstation.flight.columns import Column
from groundstation.flight.field import CLOCK_ROLES, InColumn
from groundstation.flight.model import Flight
from groundstation.scans.table import Table

STAMPS = ("counter", "uptime_s", *CLOCK_ROLES)
"""These say which reading it is, and not what was read."""
_SINGLE_PRECISION, _UNKNOWN_ROUNDING = 2e-7, 2e-3
_SAMPLED = 5000
_STEPS_APART = 3
"""How many of its larger steps a quantity may change by, between two inputs' readings of it."""


def measured(flight: Flight) -> list[Column]:
    """The columns that hold what was read, each once: a module that is a field is left to that field."""
    in_fields = flight.columns.held_index
    columns = (
        each for each in flight.columns.stored if each.block == "fields" or each.held_key not in in_fields
    )
    return [each for each in columns if not each.is_list and each.role not in STAMPS]


def has_items(lists: NDArray[np.object_]) -> Bools:
    return np.array([each is not None for each in lists.flat], bool).reshape(lists.shape)


class Form:
    """The copies that are of one kind of packet, and that one description read."""

    def __init__(self, flight: Flight, table: Table, rows: Ints) -> None:
        """`flight` is that description, and `rows` are of `table`."""
        self.flight, self.table, self.rows = flight, table, rows
        kind = next((each for each in flight.packets if each.number == table.scans.packet[rows[0]]), None)
        self.period_s = kind.period_s if kind else flight.frame.period_s
        self._rounding: dict[Column, float] = {}

    @cached_property
    def quantities(self) -> dict[Column, None]:
        """Those of which it has any reading, in the flight's order."""
        columns = measured(self.table.flight)
        return {each: None for each in columns if np.isfinite(self.read(each, self.rows)).any()}

    @cached_property
    def lists(self) -> set[int]:
        """The columns of `Scans.lists` in which it has any."""
        return set(np.flatnonzero(has_items(self.table.scans.lists[self.rows]).any(axis=0)).tolist())

    def read(self, column: Column, rows: Ints) -> Floats:
        """Without the held values."""
        return np.where(self.table.is_held(column)[rows], np.nan, self.table[column][rows])

    def shares(self, other: "Form") -> list[Column]:
        return [column for column in self.quantities if column in other.quantities]

    def rounding(self, column: Column) -> float:
        """One count, or the last digit written."""
        if column not in self._rounding:
            values = self.read(column, self.rows[:: len(self.rows) // _SAMPLED + 1])
            self._rounding[column] = self._measure_rounding(column, values[np.isfinite(values)])
        return self._rounding[column]

    def _measure_rounding(self, column: Column, values: Floats) -> float:
        field, size = (
            self.flight.fields.by_name.get(column.field or column.name),
            np.abs(values).max(initial=0),
        )
        if field and field.per_count:
            return field.per_count
        if field and field.place and field.is_linear and field.scale:
            digit = last_digit((values - field.offset) / field.scale)
            if isinstance(field.place, InColumn) and digit > 0:
                return abs(field.scale) * digit
            return float(_SINGLE_PRECISION * size)
        if column.role in STAMPS:
            return float(np.nan_to_num(last_digit(values)))
        return float(np.fmax(last_digit(values), _UNKNOWN_ROUNDING * size))

    def usual_step(self, column: Column) -> float:
        steps = np.abs(np.diff(self.read(column, self.rows)))
        return float(np.quantile(steps[np.isfinite(steps)], 0.9)) if np.isfinite(steps).any() else 0.0


def read_twice_s(one: Form, other: Form) -> float:
    """How far apart the stamps of one reading may be, as firmware may read its clock again for the card."""
    return min(one.period_s, other.period_s) / 4


def agree(
    one: Form, ours: Ints, other: Form, theirs: Ints, *, at_once: bool = True, columns: Sequence[Column] = ()
) -> tuple[Bools, Bools]:
    """For pairs of copies: which have readings in common that are all alike, and which have one that differs.

    Readings that were not taken `at_once` may differ by what the quantity changes in a few steps. Without `columns`,
    all that both have are compared.
    """
    compared, differs = np.zeros((2, len(ours)), bool)
    for column in (columns or one.shares(other)) if len(ours) else ():
        within = 1.000001 * (one.rounding(column) + other.rounding(column))
        if not at_once:
            within += _STEPS_APART * max(one.usual_step(column), other.usual_step(column))
        apart = np.abs(one.read(column, ours) - other.read(column, theirs))
        compared |= ~np.isnan(apart)
        differs |= apart > within
    return compared & ~differs, differs


def reading_keys(table: Table, columns: Sequence[Column]) -> Ints:
    """A number for each scan's readings, whatever its counter and uptime."""
    keys = np.zeros(len(table), np.uint64)
    for column in columns:
        bits = (np.nan_to_num(table.fresh(column), nan=-1e300) + 0.0).astype(np.float64).view(np.uint64)
        keys = (keys ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys.view(np.int64)
