"""Read a recording folder, as whole or as damaged as a power cut left it."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import structlog

from groundstation.common.arrays import Floats, Ints
from groundstation.common.blocks import Progress, read_blocks
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.common.text import decode_text, read_limited
from groundstation.common.utc import iso
from groundstation.recording.logs import Event as Event
from groundstation.recording.logs import Times, read_event_log, read_times
from groundstation.scans.stream import Gap, Marks, Piece

FORMAT = 1
STREAM, TIMES, EVENTS, ABOUT = "stream.bin", "times.csv", "events.csv", "recording.json"
ACCESS_FILE_ENDING = ".uplink"
"""Of the file that a running station keeps beside its recordings."""
LATE_EVENT, WITHDRAWN_EVENT = "late", "withdrawn"
STALL_EVENT, CAUGHT_UP_EVENT = "stall", "caught_up"
"""The bytes between these two had waited for the station, so their rows in times.csv are too late."""
_DATED_FORWARD = "are dated by their counter or period"
_WORTH_A_NOTE_S = 3.0
_LAST_ROWS = 100

log = structlog.get_logger()


@dataclass(frozen=True)
class About:
    station: str | None = None
    origin: Origin = Origin.LIVE
    site_deg: tuple[float, float] | None = None
    """Where the simulator flew from, if that was not the flight file's site."""


@dataclass(frozen=True)
class Recording:
    folder: Path
    about: About
    offsets: Ints
    times_s: Floats
    """Of the rows of times.csv that tell the most: see `_landmarks`. `pieces` reads them all."""
    events: tuple[Event, ...]
    is_on_time: bool
    """No bytes had waited for the station, and no rows are lost."""
    notes: tuple[str, ...]
    """What is damaged or missing."""

    def clock_steps(self, bit_rate: float) -> list[tuple[int, float]]:
        """For each step of the PC's clock: how many rows came before it, and its size in seconds."""
        steps = []
        for event in self.events:
            rows = int(self.offsets.searchsorted(event.offset, "right"))
            if event.kind == "clock_step" and 0 < rows < len(self.offsets):
                if event.clock_step_s is not None:
                    steps.append((rows, event.clock_step_s))
                else:
                    around = slice(max(rows - 2, 0), rows + 1)
                    lag_s = self.times_s[around] - self.offsets[around] * 8 / bit_rate
                    steps.append((rows, float(lag_s[-1] - lag_s[0])))
        return steps

    def withdrawn(self) -> list[tuple[int, int]]:
        """The parts of the stream that a follower found to be another payload's frames, in order."""
        details = (event.detail for event in self.events if event.kind == WITHDRAWN_EVENT)
        found = (re.match(r"from (\d{1,16}) to (\d{1,16})", detail) for detail in details)
        parts: list[tuple[int, int]] = []
        for start, stop in sorted((int(each[1]), int(each[2])) for each in found if each):
            if (parts[-1][1] if parts else 0) <= start < stop:
                parts.append((start, stop))
        return parts

    def _marks(self, steps: Sequence[tuple[int, float]]) -> Iterator[tuple[float, Marks]]:
        """Each block's marks, with the offset that they reach."""
        withdrawn = self.withdrawn()
        left_out = np.cumsum([(0, stop - start) for start, stop in withdrawn])
        for times in read_times(self.folder / TIMES):
            offsets, shifts_s = times.offsets, np.zeros(len(times.offsets))
            for rows, step_s in steps:
                shifts_s[offsets < self.offsets[rows]] += step_s
            not_before_s = None if self.is_on_time else _not_before_s(times, self.events) + shifts_s
            if withdrawn:
                offsets = offsets - np.interp(offsets, np.ravel(withdrawn), left_out).round().astype(np.int64)
            yield times.offsets[-1], Marks(offsets, times.times_s + shifts_s, False, not_before_s)
        yield np.inf, Marks([], [])

    def pieces(self, steps: Sequence[tuple[int, float]], progress: Progress) -> Iterator[Piece]:
        """Times from before each of these `clock_steps` are restated on the clock after it."""
        marks, withdrawn = self._marks(steps), self.withdrawn()
        marked, first = next(marks)
        yield first
        gaps = {(event.offset, event.offset) for event in self.events if event.kind == "gap"}
        breaks = sorted({*gaps, *withdrawn}, reverse=True)
        offset = resume_at = 0
        for block in read_blocks(self.folder / STREAM, progress):
            while marked <= offset + len(block):
                marked, more = next(marks)
                if len(more.offsets):
                    yield more
            while breaks and breaks[-1][0] < offset + len(block):
                start, stop = breaks.pop()
                yield from (block[max(resume_at - offset, 0) : start - offset], Gap())
                resume_at = max(resume_at, stop)
            yield block[max(resume_at - offset, 0) :]
            offset += len(block)


def read_recording(folder: Path) -> Recording:
    if not (folder / STREAM).is_file():
        inside = sorted(path.parent for path in folder.glob(f"*/{STREAM}"))
        cure = f"name one of the recordings in it, such as {inside[-1]}" if inside else "check the path"
        raise GroundstationError(f"{folder} is not a recording, as it has no {STREAM}; {cure}")
    # A running station may be adding to the files, and that must not look like damage.
    bytes_before = (folder / STREAM).stat().st_size
    events, has_hole = read_event_log(folder / EVENTS)
    times = _landmarks(read_times(folder / TIMES), events, bytes_before)
    notes = [*_damage(folder, times, bytes_before, (folder / STREAM).stat().st_size)]
    if has_hole:
        notes.append(f"{folder / EVENTS} is damaged. Its whole rows are used, but some events are lost.")
    not_before_s = _waiting_since_s(times.offsets, events)
    if len(rows := np.flatnonzero(times.times_s - not_before_s > _WORTH_A_NOTE_S)):
        first_s, waits_s = not_before_s[rows[0]], times.times_s[rows] - not_before_s[rows]
        notes.append(
            f"{folder}: the station stalled or fell behind, first at {iso(first_s, 'seconds')}, by up to "
            f"{waits_s.max():,.0f} s. The scans that waited {_DATED_FORWARD}."
        )
    is_on_time = bool(np.isnan(_not_before_s(times, events)).all())
    return Recording(
        folder, read_about(folder), times.offsets, times.times_s, events, is_on_time, tuple(notes)
    )


def _landmarks(blocks: Iterable[Times], events: tuple[Event, ...], stream_bytes: int) -> Times:
    """The first block and any with a step of the clock or the stream's end; of the rest, the ends, stalls and holes."""
    places = np.array([stream_bytes, *(event.offset for event in events if event.kind == "clock_step")])
    parts = [Times(np.empty(0, np.int64), np.empty(0), np.empty(0, bool), np.empty(0))]
    for times in blocks:
        has_a_place = ((times.offsets[0] <= places) & (places <= times.offsets[-1])).any()
        kept = times.after_damage | np.isfinite(_waiting_since_s(times.offsets, events))
        kept[0] = kept[-_LAST_ROWS:] = True
        parts.append(times if has_a_place or len(parts) == 1 else times[kept])
    return Times(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def _not_before_s(times: Times, events: tuple[Event, ...]) -> Floats:
    """As in Marks: for each row whose bytes had waited for the station, or that follows lost rows."""
    before_damage_s = np.where(times.after_damage, times.earlier_s, np.nan)
    return np.asarray(np.fmin(_waiting_since_s(times.offsets, events), before_damage_s))


def read_events(folder: Path) -> tuple[Event, ...]:
    return read_event_log(folder / EVENTS)[0]


def _waiting_since_s(offsets: Ints, events: tuple[Event, ...]) -> Floats:
    edges = sorted(
        (event for event in events if event.kind in (STALL_EVENT, CAUGHT_UP_EVENT)),
        key=lambda event: event.offset,
    )
    since_s = np.array([np.nan, *(event.time_s if event.kind == STALL_EVENT else np.nan for event in edges)])
    return since_s[np.searchsorted([event.offset for event in edges], offsets)]


def _damage(folder: Path, times: Times, fewest_bytes: int, most_bytes: int) -> Iterator[str]:
    offsets = times.offsets
    if len(rows := np.flatnonzero(times.after_damage)):
        more = f" and in {len(rows) - 1} more places" if len(rows) > 1 else ""
        yield (
            f"{folder / TIMES} is damaged before {iso(times.times_s[rows[0]], 'seconds')}{more}. "
            f"Every whole row is used, and the scans whose rows are lost {_DATED_FORWARD}."
        )
    if not len(offsets):
        if fewest_bytes and (folder / TIMES).exists():
            yield f"{folder / TIMES} has no whole row, so the PC's times are lost. Give --start to date the scans."
        return
    if offsets[-1] > most_bytes:
        cut_s = times.times_s[offsets.searchsorted(most_bytes, "right")]
        yield (
            f"{folder / STREAM} is cut short: it has {most_bytes:,} of the {offsets[-1]:,} bytes that were received. "
            f"What came from {iso(cut_s, 'seconds')} on is missing; look for a whole copy."
        )
        return
    # A station that is killed leaves the start of a frame undated, which costs nothing. But it writes whole rows.
    usual_bytes = np.median(np.diff(offsets[-_LAST_ROWS:], prepend=0))
    if offsets[-1] and fewest_bytes - offsets[-1] > (
        0.9 * usual_bytes if _ends_a_line(folder / TIMES) else 0
    ):
        yield (
            f"{folder / TIMES} is cut short at {iso(times.times_s[-1], 'seconds')}. "
            f"The scans in the last {fewest_bytes - offsets[-1]:,} bytes {_DATED_FORWARD}."
        )


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read(1) in b"\r\n"


def read_about(folder: Path) -> About:
    if not (path := folder / ABOUT).exists():
        return About()
    try:
        about = json.loads(decode_text(read_limited(path, 1 << 20), str(path)))
        version, station = about.get("format", FORMAT), about.get("station")
        site = about.get("simulated_site")
        site_deg = (float(site[0]), float(site[1])) if site else None
    except (GroundstationError, ValueError, AttributeError, LookupError, TypeError, RecursionError):
        log.warning(f"{path} is damaged; reading the recording without it, as live")
        return About()
    if version != FORMAT:
        raise GroundstationError(f"{path} has format {version}; read it with a newer groundstation")
    try:
        origin = Origin(str(about.get("origin", Origin.LIVE)).strip().lower())
    except ValueError:
        raise GroundstationError(
            f"{path}: the origin must be one of {', '.join(Origin)}; correct it"
        ) from None
    return About(station if isinstance(station, str) and station.isprintable() else None, origin, site_deg)
