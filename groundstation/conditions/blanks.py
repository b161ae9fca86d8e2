"""Values that should be there and are not, and what stood in their place."""

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from groundstation.conditions.sensed import is_old, position_deg
from groundstation.flight.columns import Column
from groundstation.flight.field import CLOCK_ROLES, POSITION_ROLES, InColumn
from groundstation.flight.model import Flight
from groundstation.pcm.places import Places
from groundstation.scans.table import Table

_MOST_NAMED = 8


@lru_cache(maxsize=8)
def expected(flight: Flight) -> tuple[Column, ...]:
    """The single numbers that the payload sends for their own sake, and not only to work out others from."""
    return tuple(
        column
        for column in flight.columns
        if column.is_sent and not column.is_list and (column.is_published or column.role)
    )


@lru_cache(maxsize=8)
def _of_the_gps(flight: Flight) -> frozenset[str]:
    """The position and the time, what they are worked out from, and what is worked out from them."""
    if not (flight.tells("latitude") and flight.tells("longitude")):
        return frozenset()
    names = set(filter(flight.tells, (*POSITION_ROLES, *CLOCK_ROLES)))
    names |= {source.name for name in names for source in flight.fields.sources_of(name)}
    for field in flight.fields:
        if field.operands & names:
            names.add(field.name)
    return frozenset(names)


def _unread(table: Table) -> Mapping[str, str]:
    """For lines: by a field's key, what stood in its place."""
    return getattr(table.scans.counts, "unread", {})


def awaits_a_fix(table: Table, column: Column) -> bool:
    """Whether it lacks a value only because the GPS has no fix. Text with digits is no lack, but a misread fix."""
    if column.field not in _of_the_gps(table.flight):
        return False
    if np.isfinite(position_deg(table)[0][np.isnan(table[column]) & ~is_old(table, column)]).any():
        return False
    texts = (_unread(table).get(field.key, "") for field in table.flight.fields.sources_of(column.field))
    return not any(re.match(r"\W.*\d", text) for text in texts)


def what_was_found(table: Table, column: Column) -> str:
    """Why the last of these scans that should have a value of it has none."""
    flight, name = table.flight, column.field or column.name
    rows = np.flatnonzero(np.isnan(table[column]) & ~is_old(table, column))
    if name not in flight.fields.by_name:
        return (
            "no sweep of it came whole and gave an Isc" if column.is_swept else "its word failed its parity"
        )
    if not len(rows):
        kinds = [packet.name for packet in column.packets if not (table.scans.packet == packet.number).any()]
        return (
            f"no packet of the kind {' or '.join(kinds)} came, or none could be read as its fields are described"
            if kinds
            else "its turn never came; check its `when`"
        )
    scans, fields = table.scans[rows[-1:]], flight.fields.needed_for([name])
    raw = Places(flight.frame, fields).read(scans.counts, scans.parity_failed, scans.size)
    for field in flight.fields.sources_of(name):
        if field.packet and field.packet.number != scans.packet[0]:
            continue
        whose = "its" if field.name == name else f"{field.name}'s"
        if np.isnan(number := float(raw[field.key][0])):
            if isinstance(field.place, InColumn):
                return f"in {whose} place the lines have {_unread(table).get(field.key, 'no number')}"
            return f"{whose} bytes hold no number, fail their parity, or lie beyond the frame's end"
        if number in field.missing:
            return f"{whose} raw number is {number:g}, which is listed as missing"
        if field.table and field.name == name:
            return f"its {number:g} counts are outside its table"
    numbers = [f"{field.name} = {raw[field.key][0]:.10g}" for field in flight.fields.sources_of(name)]
    return f"none follows from the raw {', '.join(numbers[:_MOST_NAMED])}"


class Blanks:
    """Finds the fields that never have a value, in a flight of any length."""

    def __init__(self, flight: Flight) -> None:
        self._blank = {column.field: column for column in expected(flight) if column.field}
        self._found: dict[str, str] = {}
        """For each field with no value so far, what was found instead."""
        self._at_fault: set[str] = set()
        """The rest only await a fix."""

    def add(self, table: Table) -> None:
        for name, column in list(self._blank.items()) if len(table) else ():
            if np.isfinite(table[column]).any():
                del self._blank[name]
                self._found.pop(name, None)
            elif name not in self._found or not is_old(table, column).all():
                self._found[name] = what_was_found(table, column)
                if not awaits_a_fix(table, column):
                    self._at_fault.add(name)

    def notes(self) -> list[str]:
        notes = [
            f"The field {name} has no value in any scan: {found}."
            for name, found in self._found.items()
            if name in self._at_fault
        ]
        if len(notes) > _MOST_NAMED + 1:
            notes[_MOST_NAMED:] = [f"{len(notes) - _MOST_NAMED} more fields have no value in any scan."]
        if unfixed := [name for name in self._found if name not in self._at_fault]:
            names = ", ".join(unfixed)
            notes.append(
                f"The GPS had no fix in any scan, so there is no {names}. For {unfixed[0]}, {self._found[unfixed[0]]}."
            )
        return notes
