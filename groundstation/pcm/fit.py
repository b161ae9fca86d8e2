"""Which frames of varying length are ours: of a kind that the flight file describes, and long enough for it."""

import numpy as np

from groundstation.common.arrays import Bools, Ints
from groundstation.flight.field import PACKET, Field, InBits, InWords
from groundstation.flight.fields import evaluate, is_present
from groundstation.flight.formula import Values
from groundstation.flight.model import Flight
from groundstation.pcm.items import BinaryItems
from groundstation.pcm.places import Places


class Fit:
    """Lengths are in counts."""

    def __init__(self, flight: Flight) -> None:
        self._flight, fields = flight, flight.fields
        reach = Places(flight.frame, fields).reach
        reach |= {field.key: self._list_reach(field) for field in fields.lists}
        placed = [field for field in (*fields, *fields.lists) if reach.get(field.key)]
        self._conditional = [(field, reach[field.key]) for field in placed if field.when]
        self._least = max(
            [flight.last_channel, *(reach[field.key] for field in placed if field.is_in_every_frame)]
        )
        self._least_of_kind = {
            packet.number: max([0, *(reach[f.key] for f in placed if f.packet is packet and not f.when)])
            for packet in flight.packets
        }
        needs = [name for field, _ in self._conditional for name in (field.name, *field.inputs)]
        self.deciding = fields.needed_for([*needs, *(fields.accept.names if fields.accept else ())])
        """The fields whose raw numbers it needs."""

    def _list_reach(self, field: Field) -> int:
        spec = self._flight.frame
        if not isinstance(field.count, int) or not isinstance(field.place, InBits | InWords):
            return 0
        end_bit = int(BinaryItems(spec, field).end_bit(np.array(field.count)))
        return -((len(spec.sync) - end_bit) // spec.slot_bits)

    def __call__(self, raw: Values, length: Ints) -> tuple[Bools, Bools]:
        """Which frames are ours, and which are too short to be."""
        rows = len(length)
        values, short = evaluate(self.deciding, raw, rows), length < self._least
        for number, least in self._least_of_kind.items():
            short |= (values[PACKET] == number) & (length < least)
        for field, least in self._conditional:
            short |= is_present(field, raw.get(field.key, np.zeros(rows)), values) & (length < least)
        return ~short & self._flight.fields.accepts(values, rows), short
