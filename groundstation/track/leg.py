"""A stretch of the track, as a map's file takes it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Codes, Floats, Ints
from groundstation.conditions.phases import PHASE_WORDS

_BATCH = 10_000


class Point(NamedTuple):
    latitude: float
    longitude: float
    altitude_m: float | None = None
    time: str = ""
    phase: str = ""


@dataclass(frozen=True)
class Leg:
    latitude: Floats
    longitude: Floats
    altitude_m: Floats
    time_s: Floats
    phase: Codes

    @property
    def columns(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | Ints) -> "Leg":
        return Leg(*(column[rows] for column in self.columns))

    def of_two_or_more(self) -> "Leg":
        """A lone fix between two outages is written twice, as no format has a line of one point."""
        return self if len(self) > 1 else self[np.zeros(2, np.int64)]

    def batches(self) -> Iterator[list[Point]]:
        for part in (self[start : start + _BATCH] for start in range(0, len(self), _BATCH)):
            times = (1000 * part.time_s).round().astype("datetime64[ms]")
            yield list(
                map(
                    Point,
                    part.latitude.round(7).tolist(),
                    part.longitude.round(7).tolist(),
                    [None if up != up else up for up in part.altitude_m.round(1).tolist()],
                    np.datetime_as_string(times, timezone="UTC").tolist(),
                    [PHASE_WORDS[phase] for phase in part.phase.tolist()],
                )
            )
