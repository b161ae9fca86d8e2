"""All the values of a frame, in an order in which they can be worked out.

1. A name is one quantity. Each kind of packet that carries it has its own Field of that name.
2. A frame's kind is itself a field, PACKET, on which the fields of every kind depend.
3. A formula that uses a list is a list. No single number depends on one, so lists are worked out last.
"""

import difflib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import groupby
from operator import attrgetter

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.common.errors import GroundstationError
from groundstation.flight.field import PACKET, RAW, Field, Packet
from groundstation.flight.formula import Formula, Values, is_true

Hold = Callable[[Field, Floats, Bools], Floats]
"""From a subcommutated field's values and the frames that have it, gives the value that serves in each."""


class Fields:
    """Iterating gives the single numbers; `lists` has the rest."""

    def __init__(
        self,
        fields: Sequence[Field] = (),
        accept: str | None = None,
        packets: Sequence[Packet] = (),
        table: str = "",
    ) -> None:
        """`table` is what the flight file writes before `fields`, as in [inputs.card.fields]."""
        self.packets, self._table = tuple(packets), table
        self.named: dict[str, list[Field]] = {}
        for field in fields:
            self.named.setdefault(field.name, []).append(field)
        self.by_name = {name: same[0] for name, same in self.named.items()}
        self.by_role = {field.role: field for field in self.by_name.values() if field.role}
        for field in fields:
            self.check_names(self.where(field), field.inputs)
        self.check_names(f"[{table}frame] accept", Formula(accept).names if accept else ())
        if packets:
            accept = f"{PACKET} >= 0 and (\n{accept or 1}\n)"
        self.accept = Formula(accept) if accept else None
        """Which frames are described here: `accept` is true of them, and they are of one of the kinds."""
        in_order = self._sorted()
        self.list_names: set[str] = set()
        for field in in_order:
            if field.count is not None or field.operands & self.list_names:
                self.list_names.add(field.name)
        self.in_order = tuple(field for field in in_order if field.name not in self.list_names)
        self.lists = tuple(field for field in in_order if field.name in self.list_names)

    def __iter__(self) -> Iterator[Field]:
        return iter(self.in_order)

    def _sorted(self) -> list[Field]:
        needs = {
            name: sorted({n for field in same for n in field.inputs}) for name, same in self.named.items()
        }
        try:
            return [field for name in TopologicalSorter(needs).static_order() for field in self.named[name]]
        except CycleError as error:
            circle = error.args[1][::-1]
            raise GroundstationError(
                f"{self.where(self.by_name[circle[0]])}: the formulas go round in a circle "
                f"({' needs '.join(circle[:20])}); take one of them out of it. A field's own raw number is {RAW}"
            ) from None

    def where(self, field: Field) -> str:
        """Its place in the flight file, for a message."""
        return entry_place(self._table, field.packet, field.name)

    def check_names(self, where: str, names: Iterable[str]) -> None:
        for name in sorted(set(names) - self.by_name.keys()):
            if name == RAW:
                raise GroundstationError(
                    f"{where}: {RAW} is a field's own raw number, and here there is none; name a field instead"
                )
            raise GroundstationError(f"{where}: {self.unknown(name)}")

    def unknown(self, name: str) -> str:
        return no_such_field(name, self.by_name, f"[{self._table}fields]")

    def accepts(self, values: Values, rows: int) -> Bools:
        """Which frames are of a kind that these fields describe."""
        return is_true(self.accept(values, rows)) if self.accept else np.ones(rows, bool)

    def is_always_sent(self, name: str) -> bool:
        """False if this field, or any that it is worked out from, is in only some of the frames."""
        return name not in self._intermittent

    @cached_property
    def _intermittent(self) -> set[str]:
        names: set[str] = set()
        for field in self.in_order:
            if not field.is_in_every_frame or field.inputs & names:
                names.add(field.name)
        return names

    def needed_for(self, names: Iterable[str]) -> tuple[Field, ...]:
        return needed_for(self.in_order, names)

    def sources_of(self, name: str) -> list[Field]:
        """The fields in the frame from which this one's value is worked out, itself included."""
        needed, every = {name}, (*self.in_order, *self.lists)
        for field in reversed(every):
            if field.name in needed:
                needed |= field.operands
        return [field for field in every if field.name in needed and field.place]

    def packets_with(self, name: str) -> tuple[Packet, ...]:
        """The kinds that bring a new value of it."""
        return self._carriers[name]

    @cached_property
    def _carriers(self) -> dict[str, tuple[Packet, ...]]:
        carriers: dict[str, set[Packet]] = {name: set() for name in self.named}
        for field in (*self.in_order, *self.lists):
            if field.packet:
                carriers[field.name].add(field.packet)
            elif field.place or not field.operands:
                carriers[field.name].update(self.packets)
            else:
                carriers[field.name].update(*(carriers[name] for name in field.operands))
        return {name: tuple(each for each in self.packets if each in own) for name, own in carriers.items()}


def entry_place(table: str, packet: Packet | None, name: str) -> str:
    return f"[{table}packets.{packet.name}.fields] {name}" if packet else f"[{table}fields] {name}"


def no_such_field(name: str, known: Iterable[str], table: str = "[fields]") -> str:
    """What to say of a name that is no field's."""
    near = difflib.get_close_matches(name, list(known), n=1)
    return f"there is no field {name!r}; " + (f"did you mean {near[0]}?" if near else f"add it to {table}")


def needed_for(in_order: Sequence[Field], names: Iterable[str]) -> tuple[Field, ...]:
    """These fields and all that they are worked out from, in order."""
    needed = set(names)
    for field in reversed(in_order):
        if field.name in needed:
            needed |= field.inputs
    return tuple(field for field in in_order if field.name in needed)


def evaluate(
    fields: Iterable[Field], raw: Values, rows: int, hold: Hold | None = None, known: Values | None = None
) -> dict[str, Floats]:
    """The values by name, from the raw numbers by key. `fields` are in order, and may use the values in `known`.

    Without `hold`, a field has no value in the frames that lack it.
    """
    values, zeros = dict(known or {}), np.zeros(rows)
    for name, same in groupby(fields, attrgetter("name")):
        first, *others = same
        if first.is_in_every_frame:
            values[name] = first.convert(raw[first.key] if first.place else zeros, values)
            continue
        converted, present = np.full(rows, np.nan), np.zeros(rows, bool)
        for field in (first, *others):
            own = raw[field.key] if field.place else zeros
            if (here := is_present(field, own, values)).any():
                converted[here] = field.convert(
                    own[here], {each: values[each][here] for each in field.operands}
                )
                present |= here
        values[name] = hold(first, converted, present) if hold else converted
    return values


def is_present(field: Field, raw: Floats, others: Values) -> Bools:
    """Which frames have this field."""
    present: Bools = others[PACKET] == field.packet.number if field.packet else np.ones(len(raw), bool)
    if not field.when:
        return present
    values = {name: raw if field.place and name == RAW else others[name] for name in field.when.names}
    return present & is_true(field.when(values, len(raw)))
