"""All the scans of a flight, from one stored input or several."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import structlog

from groundstation.common.blocks import Progress
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.conditions.blanks import Blanks
from groundstation.flight.model import Flight
from groundstation.inspection.diagnose import wrong_length_offset
from groundstation.inspection.hints import busiest_sample, why_no_frames
from groundstation.inspection.no_lines import wrong_names
from groundstation.merge.contributions import Contribution
from groundstation.merge.copies import Heard
from groundstation.merge.offline import difference, merge, untied_note
from groundstation.scans.batch import Scans
from groundstation.scans.chain import Chain
from groundstation.scans.clock import ClockWatch
from groundstation.scans.dating.payload_time import GPS_ERA_S
from groundstation.scans.table import Table
from groundstation.sources.base import StoredInput
from groundstation.sources.opening import open_flight as open_flight
from groundstation.sources.shelf import gather

MAX_OFFSET_S = 100 * 365.25 * 86400
NOT_A_SOURCE = "It is not among the sources."
"""Ends the note on an input that gave no scans."""

_MOST_BYTES_EXPLAINED, _HEAD_BYTES = 4 << 20, 1 << 16

log = structlog.get_logger()


@dataclass(frozen=True)
class FlightData:
    flight: Flight
    scans: Scans
    """Each frame once, in flight order."""
    inputs: tuple[StoredInput, ...]
    """Those that gave scans; all of them, if none did."""
    contributions: tuple[Contribution, ...]
    """One for each of `inputs`."""
    disagreements: int
    """Frames of which two inputs hold different copies."""
    notes: tuple[str, ...] = ()
    """What was left out, mended or assumed."""
    now_s: float | None = None
    """What was taken for the present time, on which the date of a time of day may rest."""

    @property
    def origin(self) -> Origin:
        return self.inputs[0].origin

    @property
    def station(self) -> str:
        return station_names(self.inputs)

    @property
    def table(self) -> Table:
        return Table(self.flight, self.scans, self.origin, self.notes)


def station_names(inputs: Sequence[StoredInput]) -> str:
    return "+".join(dict.fromkeys(stored.station for stored in inputs))


def _no_progress(_: int) -> None:
    pass


class _Decoding:
    """One pass through one input."""

    def __init__(self, stored: StoredInput, flight: Flight, now_s: float, near_s: float = np.nan) -> None:
        """`flight` is the description to read it by. `near_s` is a time during the flight, if one is known."""
        self.stored, self.flight = stored, flight
        self.chain = Chain(flight, now_s, near_s=near_s, offset_s=stored.clock_offset_s)
        self._clocks, self._blanks = ClockWatch(), Blanks(flight)
        self._clocks_differ: str | None = None

    def batches(self, progress: Progress) -> Iterator[Scans]:
        for scans in self.chain.feed_all(self.stored.pieces(progress)):
            self._clocks.add(scans)
            self._clocks_differ = self._clocks_differ or self._clocks.warning
            self._blanks.add(Table(self.flight, scans))
            yield scans

    def _why_few_frames(self) -> str | None:
        if not self.flight.frame.length or self.chain.frames_bad <= self.chain.frames_good:
            return None
        fault = wrong_length_offset(self.flight, _sample(self.stored))
        return fault and f"Most frames are lost, as {fault}."

    def notes(self) -> list[str]:
        texts = (
            self._why_few_frames(),
            *self.chain.notes().values(),
            self._clocks_differ,
            *self._blanks.notes(),
        )
        return [f"{self.stored.path}: {text}" for text in texts if text]


def stream_scans(stored: StoredInput, progress: Progress = _no_progress) -> Iterator[Scans]:
    """One input's scans in batches, in constant memory. Any doubt about them is logged."""
    decoding, so_far, undated, first_undated = _Decoding(stored, stored.flight, time.time()), 0, 0, 0
    for scans in decoding.batches(progress):
        rows = np.flatnonzero(np.isnan(scans.time_s))
        first_undated = so_far + int(rows[0]) if len(rows) and not undated else first_undated
        so_far, undated = so_far + len(scans), undated + len(rows)
        yield scans
    if not so_far:
        explain_no_frames(stored)
        return
    for note in decoding.notes():
        log.warning(note)
    if undated and stored.flight.tells("uptime_s"):
        log.warning(untied_note(str(stored.path), undated, first_undated))


def explain_no_frames(stored: StoredInput) -> None:
    """For an input that is the only one. Raises if that is because a column's name is not in it."""
    log.warning(_why_no_frames(stored, refuse=True))


def _sample(stored: StoredInput) -> bytes:
    sample = bytearray()
    for piece in stored.pieces(_no_progress):
        sample += piece if isinstance(piece, bytes) else b""
        if len(sample) >= _MOST_BYTES_EXPLAINED:
            break
    return bytes(sample)


def _why_no_frames(stored: StoredInput, *, refuse: bool) -> str:
    sample = _sample(stored)
    head, flight = sample[:_HEAD_BYTES], stored.flight
    if stored.path.is_file() and not flight.input_name:
        with stored.path.open("rb") as file:
            own_head = file.read(_HEAD_BYTES)
        tried = [(flight, head), *((each, own_head) for each in flight.inputs.values())]
    else:
        tried = [(flight, head)]
    faults = [
        f"as [inputs.{each.input_name}], {fault}" if each.input_name else fault
        for each, data in tried
        if data and (fault := wrong_names(each, data))
    ]
    if faults and refuse:
        raise GroundstationError(f"{stored.path}: {'. Or '.join(faults)}")
    cause = ". Or ".join(faults) or stored.why_no_frames()
    if not cause and sample:
        # A header is at the start.
        cause = why_no_frames(flight, head if flight.frame.columns else busiest_sample(sample))
    return f"no frames in {stored.path}: {cause or 'it holds no bits'}"


def read_flight(
    inputs: Sequence[StoredInput],
    progress: Progress = _no_progress,
    now_s: float | None = None,
    *,
    may_shelve: bool = False,
) -> FlightData:
    """Decode the inputs and merge them, under the flight file of the first that gives scans.

    With `may_shelve`, the wide columns of one long input are kept in a temporary file, and cannot be written to.
    """
    now_s = time.time() if now_s is None else now_s
    is_alone = sum(bool(each.files[0].stat().st_size) for each in inputs) == 1  # a merge needs all in memory
    read = _decode_each(inputs, progress, now_s, may_shelve and is_alone)
    notes = []
    for decoding, scans in read:
        if len(scans):
            notes += decoding.notes()
        else:
            why = _why_no_frames(decoding.stored, refuse=not any(len(scans) for _, scans in read))
            notes.append(f"{why.rstrip('.')}. {NOT_A_SOURCE}" if len(read) > 1 else why)
    read = [(decoding, scans) for decoding, scans in read if len(scans)] or read[:1]
    flight, used = read[0][0].flight.link, tuple(decoding.stored for decoding, _ in read)
    heard = [
        Heard(
            str(each.stored.path),
            each.stored.station,
            scans,
            each.stored.by_arrival,
            each.stored.stated_offset_s,
            each.flight.input_name,
            each.chain.frames_passed_over,
        )
        for each, scans in read
    ]
    merged = merge(flight, heard)
    if merged.disagreements and len({each.read_as for each in heard}) == 1:  # else a note says so
        log.warning(f"the inputs hold different copies of {merged.disagreements} frames; the best were used")
    for note in (*notes, *merged.notes):
        log.warning(note)
    notes = [*(note for each in inputs for note in each.notes), *notes, *merged.notes]
    return FlightData(
        flight, merged.scans, used, merged.contributions, merged.disagreements, tuple(notes), now_s
    )


def _decode_each(
    inputs: Sequence[StoredInput], progress: Progress, now_s: float, may_shelve: bool
) -> list[tuple[_Decoding, Scans]]:
    def decoded(
        stored: StoredInput, flight: Flight, near_s: float, progress: Progress
    ) -> tuple[_Decoding, Scans]:
        decoding = _Decoding(stored, flight, now_s, near_s)
        return decoding, gather(decoding.batches(progress), may_shelve=may_shelve) or Scans.empty(flight)

    near_s = next((each.began_s for each in inputs if each.began_s is not None), np.nan)
    read: list[tuple[_Decoding, Scans]] = []
    first: StoredInput | None = None
    for stored in inputs:
        flight, what = stored.flight, difference(first.flight, stored.flight) if first else None
        if first and not what:
            link = first.flight.link
            flight = link.inputs.get(flight.input_name, flight) if flight.input_name else link
        read.append(decoded(stored, flight, near_s, progress))
        if len(read[-1][1]) and first and what:
            raise GroundstationError(
                f"{first.path} and {stored.path} are recordings of different flights: {what}. "
                "Give one flight at a time; if it is one flight, name its flight file with --config"
            )
        first = first or (stored if len(read[-1][1]) else None)
    # A file that lacks the date, or is a GPS era early, is read again once another has shown when the flight was.
    guessed = [decoding.chain.has_guessed_the_date for decoding, _ in read]
    began_s = np.array([np.fmin.reduce(scans.time_s, initial=np.nan) for _, scans in read])
    latest_s = np.fmax.reduce(np.where(guessed, np.nan, began_s))
    for n, (decoding, _) in enumerate(read if np.isnan(near_s) and not np.isnan(latest_s) else ()):
        if guessed[n] or latest_s - began_s[n] > 0.99 * GPS_ERA_S:
            read[n] = decoded(decoding.stored, decoding.flight, latest_s, _no_progress)
    return read
