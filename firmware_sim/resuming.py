"""A simulator that is restarted on the same address carries on its flight, as a payload does that reboots.

A station on that address goes on with its result. A new flight would put the balloon elsewhere, and noon with it.
"""

import contextlib
import hashlib
import json
import secrets
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from firmware_sim.scenarios import Scenario
from firmware_sim.simulation import Sent, Simulation, launch_site_deg
from groundstation.flight.model import Flight
from groundstation.sources.live.notices import notice_folder

RESUMES_WITHIN_S = 900.0
_NOTE_EVERY_S = 2.0


class Resumed(NamedTuple):
    site_deg: tuple[float, float]
    flown_s: float
    time_s: float
    """By the payload's clock."""


class FlightMemory:
    def __init__(self, address: str, flight: Flight, scenario: Scenario) -> None:
        """A scenario with other faults but the same path is the same flight."""
        path = (scenario.start_m, scenario.end_m, scenario.climb_s, scenario.float_s)
        key = hashlib.sha256(repr((address, flight.name, launch_site_deg(flight), path)).encode())
        self._path = notice_folder() / f"{key.hexdigest()[:16]}.flight"

    def recall(self) -> Resumed | None:
        """Where the flight has got to by now, if it was flying a little while ago."""
        for old in self._path.parent.glob("*.flight"):
            with contextlib.suppress(OSError):
                if time.time() - old.stat().st_mtime > RESUMES_WITHIN_S:
                    old.unlink()
        with contextlib.suppress(OSError, ValueError, TypeError):
            latitude, longitude, flown_s, time_s, noted_s = map(float, json.loads(self._path.read_bytes()))
            if 0 <= (off_s := time.time() - noted_s) < RESUMES_WITHIN_S:
                return Resumed((latitude, longitude), flown_s + off_s, max(time.time(), time_s + off_s))
        return None

    def noting(self, simulation: Simulation, frames: Iterable[Sent]) -> Iterator[Sent]:
        payload, due_s = simulation.payload, 0.0
        for sent in frames:
            if time.monotonic() >= due_s:
                due_s, flown_s = (
                    time.monotonic() + _NOTE_EVERY_S,
                    payload.flown_s + sent.time_s - payload.start_s,
                )
                draft = self._path.with_name(f"{secrets.token_hex(8)}.flight")
                with contextlib.suppress(OSError):  # the next run then begins a new flight
                    with draft.open("x", encoding="utf-8") as file:
                        json.dump([*payload.site_deg, flown_s, sent.time_s, time.time()], file)
                    draft.replace(self._path)
            yield sent


def is_fixed_address(to: str | None) -> bool:
    """A pty, and port 0, have a new name each time."""
    return bool(to) and to not in ("pty", "-") and not str(to).endswith(":0")
