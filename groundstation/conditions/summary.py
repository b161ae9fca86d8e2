"""What is said of a group of scans as a whole: which flight they are of, and the air above them."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.utc import iso
from groundstation.conditions.judged import Conditions, Source

PressureSource = Literal["measured", "from the altitude", "stated"]
_SOURCE_WORDS: dict[int, PressureSource] = {
    Source.MEASURED: "measured",
    Source.ALTITUDE: "from the altitude",
    Source.STATED: "stated",
}


@dataclass(frozen=True)
class Overhead:
    pressure_mbar: Floats
    """For each scan; NaN where it is not known."""
    source: PressureSource | None
    """Of most of the known pressures."""
    at_float: bool | None
    """None when nothing tells the altitude."""


def overhead(conditions: Conditions) -> Overhead:
    counts = np.bincount(conditions.pressure_source, minlength=len(Source))[1:]
    source = _SOURCE_WORDS[1 + int(counts.argmax())] if counts.any() else None
    at_float = None
    if (conditions.at_float >= 0).any():
        at_float = not (conditions.at_float == 0).any()
    return Overhead(conditions.pressure_mbar, source, at_float)


def choose_flight(conditions: Conditions, at_s: float | None = None) -> tuple[Conditions, list[str]]:
    """The last flight that reached float, or the one under way at `at_s`; and a note if there were others."""
    if not conditions.began_s or np.isnan(conditions.time_s).all():
        return conditions, []
    starts_s = [-math.inf, *conditions.began_s]
    # Every flight but the last has floated, or the next could not have begun.
    number, why = len(starts_s) - (not conditions.last_floated), "the last that reached float"
    if at_s is not None:
        number, why = int(np.searchsorted(starts_s, at_s, "right")), "the one at the time asked for"
    rows = np.flatnonzero((conditions.flight_number == number) & np.isfinite(conditions.time_s))
    # A slice copies nothing.
    own = conditions.take(slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows)
    span = " to ".join(iso(time_s, "seconds") for time_s in own.time_s[[0, -1]])
    return own, [
        f"The inputs hold {len(starts_s)} flights, as the payload climbed from the ground again after a float. "
        f"This is flight {number}, {why}, from {span}. For another, name only its recordings."
    ]
