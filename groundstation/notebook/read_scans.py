"""Scans as `api.read_scans` gives them, which still know their origin and notes when they are handed back."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from groundstation.common import arguments
from groundstation.common.arrays import Bools, Ints
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.table import Table


@dataclass(frozen=True, repr=False)
class ReadScans(Scans):
    origin: Origin = Origin.LIVE
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, scans: Scans, origin: Origin, notes: tuple[str, ...]) -> "ReadScans":
        """Every column becomes a plain array, as programs expect."""
        arrays = {each.name: np.asarray(getattr(scans, each.name)) for each in dataclasses.fields(Scans)}
        return cls(**arrays, origin=origin, notes=notes)

    def __getitem__(self, rows: slice | Ints | Bools) -> "ReadScans":
        return self.of(super().__getitem__(rows), self.origin, self.notes)


def checked_table(flight: Flight, scans: Scans) -> Table:
    arguments.instance("flight", flight, Flight, "a Flight, from load_flight or read_scans")
    arguments.instance("scans", scans, Scans, "Scans, from read_scans")
    expected = Scans.empty(flight)
    for name in ("mv", "ma", "temperature_c", "housekeeping", "reference_failed"):
        if getattr(scans, name).shape[1:] != getattr(expected, name).shape[1:]:
            raise GroundstationError(
                f"the scans' {name} does not fit this flight; pass the flight that read_scans gave with them"
            )
    return (
        Table(flight, scans, scans.origin, scans.notes)
        if isinstance(scans, ReadScans)
        else Table(flight, scans)
    )
