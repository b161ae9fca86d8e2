"""What this station recorded of this flight before it was restarted."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.flight.model import Flight
from groundstation.merge.offline import difference
from groundstation.merge.rules import SAME_FLIGHT_WITHIN_S
from groundstation.recording.reader import STREAM, read_about
from groundstation.scans.batch import Scans
from groundstation.scans.chain import decode_pieces
from groundstation.scans.readings import pc_time_s
from groundstation.sources.base import StoredInput
from groundstation.sources.stored import DEFAULT_STATION, open_input

_UNTIL_THE_SIMULATOR = (
    "The earlier recordings of a simulated flight are left out, as this run is taken for a real one until the "
    "simulator sends. Start the simulator, and the result carries on."
)
_ANOTHER_SIMULATION = (
    "The simulator has begun another flight, so the recordings of its earlier ones are left out."
)
_UNTIL_THE_REPLAY = "The earlier recordings of a replay are left out, as this run is taken for a real flight."
_REPLAY_BEGAN_AGAIN = (
    "The result starts where this run joined the replay. What was replayed earlier is left out, with its events, as "
    "a capture that is played again would count twice. For the whole result, replay from the start, or reduce the "
    "original."
)

log = structlog.get_logger()


def _why_left_out(origin: Origin, this_run: Origin) -> str:
    return (
        "a replay would count twice" if origin is this_run else f"it is {origin}, and this run is {this_run}"
    )


class Run(NamedTuple):
    folder: Path
    batches: Iterator[Scans]
    """Calibrated by today's flight file."""


class EarlierRuns:
    def __init__(self, root: Path, station: str, *, fresh: bool) -> None:
        self._root, self._station, self._fresh = root, station, fresh
        self._origin = Origin.LIVE
        self._left_out: set[Origin] = set()
        self._faults: list[str] = []
        self._too_old: Path | None = None

    @property
    def why_no_track(self) -> list[str]:
        """For a station that has no fix, though it may have had one yesterday."""
        if not self._too_old:
            return []
        return [
            f"Scans from over {SAME_FLIGHT_WITHIN_S / 3600:g} hours before this run are taken for another flight's, so "
            f'their fixes are not shown. For the last of them, run: groundstation track "{self._too_old}"'
        ]

    def notes(self, *, has_scans: bool) -> list[str]:
        """Why the result lacks scans that the user may look for. A real flight needs no word of its rehearsals."""
        notes = [*self._faults]
        if self._origin is Origin.REPLAY and Origin.REPLAY in self._left_out:
            notes.append(_REPLAY_BEGAN_AGAIN)
        if self._origin is Origin.SIMULATED and Origin.SIMULATED in self._left_out:
            notes.append(_ANOTHER_SIMULATION)
        if self._origin is Origin.LIVE and not has_scans:
            if Origin.SIMULATED in self._left_out:
                notes.append(_UNTIL_THE_SIMULATOR)
            if Origin.REPLAY in self._left_out:
                notes.append(_UNTIL_THE_REPLAY)
        return notes

    def runs(
        self, flight: Flight, origin: Origin, site_deg: tuple[float, float] | None, own_folder: Path
    ) -> Iterator[Run]:
        self._origin, self._left_out, self._faults, self._too_old = origin, set(), [], None
        since_s = time.time() - SAME_FLIGHT_WITHIN_S
        for stream in () if self._fresh else sorted(self._root.glob(f"*/{STREAM}")):
            stored = None
            with self._or_left_out():
                about = stream.stat()
                if stream.parent != own_folder and about.st_size:
                    if about.st_mtime >= since_s:
                        stored = self._open(stream.parent, flight, site_deg)
                    else:
                        self._note_if_ours(stream.parent)
            if stored:
                yield Run(stream.parent, self._batches(stored, flight, since_s))

    def _note_if_ours(self, folder: Path) -> None:
        with suppress(GroundstationError, OSError):
            about = read_about(folder)
            if (about.station or DEFAULT_STATION) == self._station and about.origin is self._origin:
                self._too_old = folder

    def _open(self, folder: Path, flight: Flight, site_deg: tuple[float, float] | None) -> StoredInput | None:
        about = read_about(folder)
        if (about.station or DEFAULT_STATION) != self._station:
            return None
        if about.origin is not self._origin or about.origin is Origin.REPLAY:
            self._left_out.add(about.origin)
            log.info(
                f"{folder} is left out of the running result: {_why_left_out(about.origin, self._origin)}"
            )
            return None
        if site_deg and about.site_deg not in (None, site_deg):
            self._left_out.add(about.origin)
            return None
        stored = open_input(folder, one_clock=True)
        if what := difference(flight, stored.flight):
            raise GroundstationError(f"{folder} seems to be of another flight: {what}")
        return stored

    def _batches(self, stored: StoredInput, flight: Flight, since_s: float) -> Iterator[Scans]:
        count = 0
        with self._or_left_out():
            for scans in decode_pieces(flight, stored.pieces(lambda _: None)):
                if len(recent := scans[np.asarray(pc_time_s(scans) >= since_s)]):
                    count += len(recent)
                    yield recent
                if len(recent) < len(scans):
                    self._too_old = stored.path
        if count:
            cure = "if it was a rehearsal, restart with --fresh"
            log.warning(f"continuing the flight in {stored.path} ({count} scans); {cure}")

    @contextmanager
    def _or_left_out(self) -> Iterator[None]:
        try:
            yield
        except (GroundstationError, OSError) as error:
            log.warning(f"an earlier recording was left out of the running result: {error}")
            self._faults = [*self._faults[-2:], f"An earlier recording is left out: {error}"]
