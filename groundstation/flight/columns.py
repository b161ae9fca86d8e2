"""Every named value of a flight, however the flight file declared it. `scans/table.py` holds their values."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from groundstation.flight.field import CLOCK_ROLES, Field, Packet
from groundstation.flight.fields import Fields
from groundstation.flight.module import Module
from groundstation.flight.resolve import entries
from groundstation.flight.tables import FlightFile
from groundstation.flight.units import ROLE_UNITS, scale_to_role_unit

MODULE, TEMPERATURE = "module", "temperature"
_SHOWN_ANOTHER_WAY = ("counter", "on_sun", *CLOCK_ROLES)

Block = Literal["mv", "ma", "temperature_c", "housekeeping", "fields", "lists"]


@dataclass(frozen=True)
class Column:
    name: str
    """Its key in `scan`."""
    unit: str
    role: str | None
    """MODULE, TEMPERATURE or one of ROLES, if the program understands it."""
    label: str
    """The module's or thermistor's own name; otherwise `name`."""
    block: Block
    index: int
    """With `block`, where Scans stores it. Only the table and the decoder need these."""
    field: str | None = None
    """The field that it is read from, if any."""
    is_published: bool = True
    """It is among the measured values of `scan`. The counter, On-Sun and the time have keys of their own."""
    is_sent: bool = True
    """False if only another input has it."""
    packets: tuple[Packet, ...] = ()
    """The kinds that bring a new value of it."""
    period_s: float = math.nan
    """How often a new value is due. NaN if it is subcommutated or swept, when only `hold_s` tells."""
    hold_s: float = 60.0
    is_swept: bool = False
    """A module's reading that is its sweeps' Isc."""

    @property
    def held_key(self) -> str:
        """What `Columns.held_index` knows it by, if it can be held."""
        return f"{self.name} by sweeps" if self.is_swept else self.field or ""

    @property
    def is_list(self) -> bool:
        return self.block == "lists"


class Columns:
    """In the order of `scan`: the modules, the temperatures, and the rest as they were written."""

    def __init__(self, columns: Iterable[Column]) -> None:
        self.stored = tuple(columns)
        """With any field that has the very name of its own module's or thermistor's column."""
        self._by_name: dict[str, Column] = {}
        for column in self.stored:
            self._by_name.setdefault(column.name, column)
        self.modules, self.temperatures = self.with_role(MODULE), self.with_role(TEMPERATURE)
        self.published = tuple(column for column in self if column.is_published)
        self.numbers = tuple(column for column in self.published if not column.is_list)
        """The published columns that are not lists. Each has a topic."""
        self.by_role = {c.role: c for c in self if c.role and c.role not in (MODULE, TEMPERATURE)}
        self.held_index = {column.name: column.index for column in self.in_block("fields")}
        """For each field, and then each module that is read by its sweeps, its column of `Scans.held`."""
        for column in self.modules:
            if column.is_swept:
                self.held_index[column.held_key] = len(self.held_index)

    def __iter__(self) -> Iterator[Column]:
        return iter(self._by_name.values())

    def __contains__(self, name: object) -> bool:
        return name in self._by_name

    def __getitem__(self, name: str) -> Column:
        return self._by_name[name]

    def with_role(self, role: str) -> tuple[Column, ...]:
        return tuple(column for column in self if column.role == role)

    def in_block(self, block: Block) -> tuple[Column, ...]:
        return tuple(column for column in self.stored if column.block == block)


def flight_columns(
    config: FlightFile, modules: Sequence[Module], every: Mapping[str | None, Fields], input_name: str | None
) -> Columns:
    """`every` has the fields of the link, by None, and of each input. All of them get the same columns."""
    own, is_link = every[input_name], input_name is None
    period_s = (config.inputs[input_name] if input_name else config).frame.period_s
    known: dict[str, Field] = {}
    for fields in every.values():
        known = fields.by_name | known

    def with_timing(column: Column, field: str | None) -> Column:
        if field not in own.by_name:
            return replace(
                column, is_sent=False, hold_s=known[field].hold_s if field in known else column.hold_s
            )
        packets = own.packets_with(field)
        due_s = min((packet.period_s for packet in packets), default=period_s)
        if any(each.when for each in (*own.named[field], *own.sources_of(field))):
            due_s = math.nan
        return replace(column, packets=packets, period_s=due_s, hold_s=own.by_name[field].hold_s)

    columns, currents = [], 0
    for index, module in enumerate(modules):
        column = Column(module.reading_key, module.unit, MODULE, module.name, "mv", index, module.field)
        if module.is_current:
            column, currents = replace(column, block="ma", index=currents), currents + 1
        if module.is_read_by_sweeps and config.sweeps:
            column = replace(with_timing(column, config.sweeps.current), period_s=math.nan, is_swept=True)
        elif module.field:
            column = with_timing(column, module.field)
        elif is_link:
            column = replace(column, packets=own.packets, period_s=period_s)
        else:  # a card gives a word's reading by a field with its key
            column = with_timing(
                replace(column, field=column.name if column.name in own.by_name else None), column.name
            )
        columns.append(column)
    for index, (name, thermistor) in enumerate(config.thermistors.items()):
        field = thermistor.field or f"{name}_c"
        column = Column(f"{name}_c", "°C", TEMPERATURE, name, "temperature_c", index, field)
        columns.append(with_timing(column, field))
    measured = {column.name for column in columns}

    def named(name: str, block: Block, index: int, *, is_published: bool) -> Column:
        role = known[name].role
        unit = known[name].unit
        if role and (
            not unit or scale_to_role_unit(role, unit)
        ):  # the field's is then only the one that is sent
            unit = ROLE_UNITS.get(role, "")
        return with_timing(Column(name, unit, role, name, block, index, name, is_published), name)

    columns += [
        named(name, "housekeeping", n, is_published=True) for n, name in enumerate(config.housekeeping)
    ]
    lists = {name for fields in every.values() for name in fields.list_names}
    counts: dict[Block, int] = {"fields": 0, "lists": 0}
    for name in dict.fromkeys(name for _, name, _ in entries(config) if name not in config.housekeeping):
        block: Block = "lists" if name in lists else "fields"
        is_hidden = name.startswith("_") or name in measured or name in _SHOWN_ANOTHER_WAY
        columns.append(named(name, block, counts[block], is_published=not is_hidden))
        counts[block] += 1
    return Columns(columns)
