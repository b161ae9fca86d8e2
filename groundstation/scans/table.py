"""A flight's measurements by name: the one way to read scans once they are decoded.

The table says what the payload sent. Whether to believe it is for `conditions/` to say.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.common.origin import Origin
from groundstation.flight.columns import Column, Columns
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A row a scan, and NaN where there is no value. What it gives may be its own storage: do not write to it."""

    flight: Flight
    scans: Scans
    origin: Origin = Origin.LIVE
    notes: tuple[str, ...] = ()
    """What a result from these scans should mention."""

    def __repr__(self) -> str:
        return f"<Table of {self.flight.name!r}: {len(self)} scans, {self.origin}>"

    def __len__(self) -> int:
        return len(self.scans)

    def __getitem__(self, column: str | Column) -> Floats:
        """The value that serves in each scan: its own, or one that is being held."""
        column = self._column(column)
        values: Floats = getattr(self.scans, column.block)[:, column.index]
        return values

    @property
    def columns(self) -> Columns:
        return self.flight.columns

    @property
    def time_s(self) -> Floats:
        return self.scans.time_s

    def take(self, rows: slice | Ints | Bools) -> "Table":
        return replace(self, scans=self.scans[rows])

    def is_held(self, column: str | Column) -> Bools:
        """The scans whose own frame lacked it. They have an earlier frame's value, or none."""
        column = self._column(column)
        if (index := self.columns.held_index.get(column.held_key)) is not None:
            return self.scans.held[:, index]
        if not self.flight.config.inputs:
            return np.zeros(len(self), bool)
        # A word is in every frame of a description that has it at all.
        return np.array([not each.columns[column.name].is_sent for each in self.flight.described])[
            self.scans.input
        ]

    def fresh(self, column: str | Column) -> Floats:
        """Without the held values, so that each reading counts once."""
        held = self.is_held(column)
        return np.where(held, np.nan, self[column]) if held.any() else self[column]

    def lists(self, column: str | Column) -> Sequence[Floats | None]:
        """For a column that is a list: each scan's items, or None."""
        items: list[Floats | None] = self.scans.lists[:, self._column(column).index].tolist()
        return items

    def tells(self, role: str) -> bool:
        """Whether the link sends this, such as altitude_m, or another input gave it to these scans."""
        return self.flight.tells(role) or bool(np.isfinite(self.role(role)).any())

    def role(self, role: str) -> Floats:
        column = self.columns.by_role.get(role)
        return np.full(len(self), np.nan) if column is None else self[column]

    @cached_property
    def readings(self) -> Floats:
        """A column a module, each in its module's unit."""
        if not self.scans.ma.shape[1]:
            return self.scans.mv
        readings = self.scans.mv.copy()
        readings[:, [module.is_current for module in self.flight.modules]] = self.scans.ma
        return readings

    @cached_property
    def readings_held(self) -> Bools:
        """Shaped as `readings`: `is_held` for each module."""
        held = np.zeros(self.scans.mv.shape, bool)
        for index, column in enumerate(self.columns.modules):
            if column.held_key or self.flight.config.inputs:
                held[:, index] = self.is_held(column)
        return held

    @property
    def temperatures_c(self) -> Floats:
        """A column for each of `columns.temperatures`."""
        return self.scans.temperature_c

    def _column(self, column: str | Column) -> Column:
        return self.columns[column] if isinstance(column, str) else column
