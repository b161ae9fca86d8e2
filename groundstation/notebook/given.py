"""What a program passes to name a flight's inputs and times, checked as the command line checks its options."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from groundstation.common import arguments
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import parse_time
from groundstation.flight.model import Flight
from groundstation.sources.base import StoredInput
from groundstation.sources.flights import MAX_OFFSET_S, open_flight

Time = datetime | np.datetime64 | str | float
OffsetsS = Mapping[str, float] | Mapping[Path, float]


def unix_time(name: str, given: Time | None) -> float | None:
    """A time with no zone is UTC, never the PC's local time."""
    if given is None:
        return None
    try:
        if isinstance(given, datetime):
            given = (given if given.tzinfo else given.replace(tzinfo=UTC)).timestamp()
        elif isinstance(given, str | np.datetime64):
            given = parse_time(str(given))
    except (GroundstationError, ValueError) as error:
        raise GroundstationError(f"{name}: {error}") from None
    return arguments.unix_time(name, given)


def opened_inputs(
    paths: Sequence[str | Path],
    flight: Flight | None,
    start_s: float | None,
    clock_offset_s: float,
    clock_offset_of: OffsetsS | None,
    channel: int | None,
) -> list[StoredInput]:
    checked = [arguments.path("path", each) for each in paths]
    clock_offset_s = arguments.number("clock_offset_s", clock_offset_s, -MAX_OFFSET_S, MAX_OFFSET_S)
    if channel is not None:
        channel = arguments.whole("channel", channel, 0, 65535)
    if not isinstance(stated := {} if clock_offset_of is None else clock_offset_of, Mapping):
        raise arguments.wrong("clock_offset_of", clock_offset_of, "a dict of seconds by input")
    offsets_s = [
        (
            arguments.path("clock_offset_of", name),
            arguments.number("clock_offset_of", seconds, -MAX_OFFSET_S, MAX_OFFSET_S),
        )
        for name, seconds in stated.items()
    ]
    return open_flight(checked, flight, start_s, clock_offset_s, channel, offsets_s=offsets_s)
