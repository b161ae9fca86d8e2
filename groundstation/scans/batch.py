"""Scans as numpy columns. A live scan is a batch of one."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Bools, Bytes, Floats, Ints, Words
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import iso
from groundstation.flight.model import Flight
from groundstation.pcm.varying import VaryingFrames

UNKNOWN = -1
_NOT_GIVEN: Any = None
_WHEN_NOT_GIVEN: dict[str, tuple[tuple[int, ...], object]] = {
    "received_s": ((), np.nan),
    "fields": ((0,), 0.0),
    "held": ((0,), False),
    "ma": ((0,), 0.0),
    "packet": ((), UNKNOWN),
    "lists": ((0,), None),
    "dated_by": ((), np.uint8(0)),
    "input": ((), np.uint8(0)),
}


class CellFlag(IntFlag):
    SATURATED = 1
    PARITY = 2
    EXTRAPOLATED = 4
    JUMP = 8


class DatedBy(IntEnum):
    """Where a scan's time came from. The higher is the better."""

    START = 0
    """--start and the frames since, if it has a time at all."""
    PC = 1
    CARRIED = 2
    """The payload's time in other frames."""
    PAYLOAD = 3


@dataclass(frozen=True, repr=False)
class Scans:
    """A row a scan. A number with no valid value is NaN, or UNKNOWN in a column of whole numbers.

    This is only the storage, whose names users' programs know. Our own code reads it through a Table.
    """

    time_s: Floats
    """Unix time: the payload's own if it is believed, else that of the frame's first bit."""
    counter: Ints
    on_sun: Ints
    counts: Words
    """A column a word. For frames that vary in length it is a VaryingFrames, which pads them only on demand."""
    parity_failed: Bools
    """A column a word."""
    mv: Floats
    """A column a module, in the manifest's order; NaN for one that measures current."""
    cell_flags: Bytes
    """A CellFlag set for each entry of `mv`."""
    temperature_c: Floats
    """A column a thermistor."""
    housekeeping: Floats
    """A column a name in [housekeeping]."""
    reference_failed: Bools
    """A column a reference, lowest voltage first."""
    uncalibrated: Bools
    received_s: Floats = _NOT_GIVEN
    """The PC's clock, where `time_s` is the payload's; NaN elsewhere, and in a bare file."""
    fields: Floats = _NOT_GIVEN
    """A column for each field that is one number. Here and in every other column, a subcommutated value is held."""
    held: Bools = _NOT_GIVEN
    """Which entries of `fields` were not in their scan's own frame; then the same for readings by sweeps."""
    size: Ints = _NOT_GIVEN
    """How many of `counts` are the frame's. KISS frames and lines vary, and zeros pad the shorter ones."""
    ma: Floats = _NOT_GIVEN
    """A column for each module that measures current."""
    packet: Ints = _NOT_GIVEN
    """The number of its kind."""
    lists: NDArray[np.object_] = _NOT_GIVEN
    """A column for each field that is a list: an array of its items, or None. Lists are never held."""
    dated_by: Bytes = _NOT_GIVEN
    """A DatedBy."""
    input: Bytes = _NOT_GIVEN
    """Whose frame `counts` is: 0 for the link's, else that of the table of [inputs] with this number, from 1."""

    def __post_init__(self) -> None:
        for name, (width, value) in _WHEN_NOT_GIVEN.items():
            if getattr(self, name) is _NOT_GIVEN:
                object.__setattr__(self, name, np.full((len(self.time_s), *width), value))
        if isinstance(self.counts, VaryingFrames):  # these have no parity, which then takes no memory
            object.__setattr__(self, "parity_failed", np.broadcast_to(False, self.counts.shape))
        if self.size is _NOT_GIVEN:
            object.__setattr__(self, "size", np.full(len(self.time_s), self.counts.shape[1]))

    @classmethod
    def empty(cls, flight: Flight) -> "Scans":
        words, modules = (0, flight.frame.words), (0, len(flight.modules))
        in_block = flight.columns.in_block
        return cls(
            time_s=np.empty(0),
            counter=np.empty(0, np.int64),
            on_sun=np.empty(0, np.int64),
            counts=np.empty(words, np.uint32) if flight.frame.words else VaryingFrames([]).as_counts(),
            parity_failed=np.empty(words, bool),
            mv=np.empty(modules),
            cell_flags=np.empty(modules, np.uint8),
            temperature_c=np.empty((0, len(flight.config.thermistors))),
            housekeeping=np.empty((0, len(flight.config.housekeeping))),
            reference_failed=np.empty((0, len(flight.references_mv)), bool),
            uncalibrated=np.empty(0, bool),
            fields=np.empty((0, len(in_block("fields")))),
            held=np.empty((0, len(flight.columns.held_index)), bool),
            ma=np.empty((0, len(in_block("ma")))),
            lists=np.empty((0, len(in_block("lists"))), object),
        )

    def __len__(self) -> int:
        return len(self.time_s)

    def __repr__(self) -> str:
        dated_s = self.time_s[np.isfinite(self.time_s)]
        span = f", {iso(dated_s.min(), 'seconds')} to {iso(dated_s.max(), 'seconds')}" if len(dated_s) else ""
        return f"<Scans: {len(self)}{span}>"

    def __getitem__(self, rows: slice | Ints | Bools) -> "Scans":
        if isinstance(rows, int | np.integer):
            end = "" if rows == -1 else rows + 1
            raise GroundstationError(
                f"scans must have a row for each scan; for one scan, use scans[{rows}:{end}], not scans[{rows}]"
            )
        unused = "parity_failed" if isinstance(self.counts, VaryingFrames) else None
        return Scans(*(_NOT_GIVEN if name == unused else getattr(self, name)[rows] for name in _COLUMNS))


_COLUMNS = tuple(field.name for field in dataclasses.fields(Scans))


def concatenate(batches: Sequence[Scans]) -> Scans:
    if len(batches) == 1:
        return batches[0]
    return Scans(*(stack([getattr(batch, name) for batch in batches]) for name in _COLUMNS))


def stack(parts: Sequence[NDArray[Any]], dtype: type | None = None) -> NDArray[Any]:
    """The rows of all the parts. Zeros pad those that are narrower, as another input's may be."""
    if dtype is None and any(isinstance(part, VaryingFrames) for part in parts):
        return VaryingFrames.joined([VaryingFrames.of(part) for part in parts]).as_counts()
    if all(part.ndim == 2 and part.dtype == bool and not any(part.strides) for part in parts):
        return np.broadcast_to(False, (sum(map(len, parts)), max(part.shape[1] for part in parts)))
    if len({part.shape[1:] for part in parts}) > 1:
        width = max(part.shape[1] for part in parts)
        parts = [np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts]
    return np.concatenate(parts, dtype=dtype)
