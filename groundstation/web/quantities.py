"""What the page shows of a flight: the quantities that it can plot, and which of them have a tile."""

import math

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.flight.columns import MODULE, TEMPERATURE, Column
from groundstation.flight.model import Flight
from groundstation.scans.message import Message
from groundstation.scans.table import Table

_POSITION_DECIMALS = 6

Plotted = Column | int
"""A named value, or the number of a word whose counts are shown."""


def counts(table: Table, word: int) -> Floats:
    return np.where(table.scans.parity_failed[:, word - 1], np.nan, table.scans.counts[:, word - 1])


def is_bare(flight: Flight) -> bool:
    """A frame with no module and no field yet, as at its first bring-up. Its words are all there is to show."""
    return not flight.modules and not any(column.block == "fields" for column in flight.columns.numbers)


class Quantities:
    def __init__(self, flight: Flight) -> None:
        self._flight, columns = flight, flight.columns
        self._numbers = [column for column in columns.numbers if column.is_sent or column.role == MODULE]
        self._others = [column for column in self._numbers if column.role not in (MODULE, TEMPERATURE)]
        first: list[Plotted] = [*(flight.word_names if is_bare(flight) else columns.modules or self._others)]
        self.plotted: list[Plotted] = [
            *dict.fromkeys([*first, *flight.references_mv, *columns.temperatures, *self._others])
        ]
        """The page asks for each by its place here, which it calls its column."""
        self._places = {each: place for place, each in enumerate(self.plotted)}
        limited = [column for column in self._numbers if column.name in flight.config.limits]
        with_unit = [column for column in self._others if flight.field_named(column.name).unit]
        self.tiles = [self._places[each] for each in dict.fromkeys([*first, *limited, *with_unit])]

    def _quantity(self, each: Plotted) -> Message:
        flight, place = self._flight, self._places[each]
        if isinstance(each, int):
            return {
                "kind": "word",
                "name": flight.word_names[each],
                "unit": "counts",
                "word": each,
                "column": place,
            }
        kind = "module" if each.role == MODULE else "field"
        quantity = {"kind": kind, "name": each.label, "unit": each.unit, "key": each.name, "column": place}
        if each.role:
            quantity["role"] = each.role
        if limit := flight.config.limits.get(each.name):
            quantity |= limit.model_dump(exclude_none=True)
        if each.role == MODULE:
            module = flight.modules[place]
            return quantity | ({"word": module.channel} if module.is_word else {})
        if each.role in ("latitude", "longitude"):
            return quantity | {"decimals": _POSITION_DECIMALS}
        field = flight.field_named(each.field or each.name)
        if field.is_linear and field.per_count and field.per_count > 1e-7:
            quantity["decimals"] = math.ceil(-math.log10(field.per_count) - 1e-9)
        return quantity

    def _first_byte(self) -> int | None:
        """The number that [fields] gives the first word, where each word is one whole byte."""
        frame = self._flight.frame
        words_are_bytes = frame.word_bits == frame.slot_bits == 8 and len(frame.sync) % 8 == 0
        return len(frame.sync) // 8 if words_are_bytes else None

    def describe(self) -> Message:
        """All that the page needs to know of the flight."""
        flight, tells = self._flight, self._flight.tells
        of_a_module = ("name", "channel", "organization", "unit", "preflight", "preflight_mv", "thermistor")
        lists = [column for column in flight.columns.published if column.is_list and column.is_sent]
        return {
            "name": flight.name,
            "modules": [{key: getattr(module, key) for key in of_a_module} for module in flight.modules],
            "words": list(flight.word_names.values()),
            "references": [
                {"channel": channel, "mv": mv, "column": self._places[channel]}
                for channel, mv in flight.references_mv.items()
            ],
            "thermistors": [column.label for column in flight.columns.temperatures],
            "tiles": [self._quantity(self.plotted[place]) for place in self.tiles],
            "quantities": [self._quantity(column) for column in self._numbers],
            "fields": [self._quantity(column) for column in self._others],
            "lists": [{"key": column.name, "unit": column.unit} for column in lists],
            "has_sweeps": flight.config.sweeps is not None,
            "framing": flight.frame.framing,
            "word_bits": flight.frame.word_bits,
            "first_byte": self._first_byte(),
            "max_sun_angle_deg": flight.config.reduction.max_sun_angle_deg,
            "tells": {
                "sun": flight.has_on_sun or tells("sun_angle_deg"),
                "altitude": tells("pressure_mbar") or tells("altitude_m"),
                "position": tells("latitude") and tells("longitude"),
            },
        }
