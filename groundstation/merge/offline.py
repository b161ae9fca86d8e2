"""Several inputs of one flight become one: each frame once, in flight order, from its best copy.

The inputs may be stations' recordings, or files in other forms, such as a card's log or a tracker's.

1. placing.py finds which copies are one frame, and puts their times on one clock.
2. The best copy of each frame is calibrated afresh, as if one receiver had heard them all.
3. readings.py joins what the different forms hold of the same quantities.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import iso
from groundstation.flight.model import Flight
from groundstation.merge.contributions import Contribution, contributions, sole_contribution
from groundstation.merge.copies import SAME_MOMENT_S, Copies, Heard, groups, nearest, times_each_occurs
from groundstation.merge.placing import place
from groundstation.merge.quantities import agree
from groundstation.merge.readings import borrow, join_readings
from groundstation.merge.rules import SAME_FLIGHT_WITHIN_S
from groundstation.scans.batch import DatedBy, Scans, concatenate
from groundstation.scans.calibrate import Calibrator
from groundstation.scans.dating import uptime
from groundstation.scans.swept import SweptReadings
from groundstation.scans.table import Table

_BACKWARDS_S = 1.0
_BLOCK = 4096


@dataclass(frozen=True)
class Merged:
    scans: Scans
    contributions: tuple[Contribution, ...]
    disagreements: int
    notes: tuple[str, ...] = ()
    """What the data left open, and what was assumed."""


def difference(one: Flight, other: Flight) -> str | None:
    """What shows two flight files to be of different flights, if anything does."""
    if one.name != other.name:
        return f"one is named {one.name!r} and the other {other.name!r}"
    if one.link.frame != other.link.frame:
        return "their frames differ"
    if {(m.channel, m.name) for m in one.modules} != {(m.channel, m.name) for m in other.modules}:
        return "they carry different modules"
    return None


def merge(flight: Flight, heard: Sequence[Heard]) -> Merged:
    """The scans may come from different flight files with one frame; the result is calibrated by `flight`."""
    if len(heard) == 1 and not _needs_placing(flight, heard[0]):
        [only], undated = heard, np.flatnonzero(np.isnan(heard[0].scans.time_s))
        is_untied = len(undated) and only.described(flight).tells("uptime_s")
        notes = [untied_note(only.source, len(undated), int(undated[0]))] if is_untied else []
        return Merged(only.scans, (sole_contribution(only),), 0, tuple(notes))
    copies = Copies(flight, heard)
    frame, uptime_s = place(copies)
    _refuse_distant(heard, [copies.time_s[rows] for rows in copies.rows])

    best, dated, holders, agreeing = _choose(copies, frame)
    table = Table(flight, _calibrated(copies, best, dated))
    joined = join_readings(copies, best, uptime_s, table)
    time_s = copies.time_s[dated][joined.kept]
    if len({each.read_as for each in heard}) > 1:
        table = table.take(joined.kept)
        borrow(table, time_s)
        if any(column.is_swept for column in flight.columns.modules):
            SweptReadings(flight).fill(table, time_s)
    given = contributions(copies, best[joined.kept], best[(holders == 1) & ~joined.shared])
    disagreements = int(((agreeing < holders) | joined.disagrees).sum())
    notes = [*copies.notes, *_notes_on_times(copies, copies.input[dated][joined.kept], time_s)]
    if len(rows := best[joined.disagrees]):
        first_s = np.fmin.reduce(copies.time_s[rows])
        notes.append(
            f"In {len(rows):,} scans, the inputs' copies of a reading disagree beyond their rounding"
            f"{'' if np.isnan(first_s) else ', first at ' + iso(first_s, 'seconds')}. The copy with the better "
            "check was used. If it is most scans, compare the fields' scales in the flight file, and the clocks."
        )
    return Merged(table.scans, given, disagreements, tuple(notes))


def _needs_placing(flight: Flight, only: Heard) -> bool:
    """Alone, an input needs it if its scans are out of order, or if its uptime can date the first ones better."""
    dated_by = only.scans.dated_by
    began_by_pc = (dated_by == DatedBy.PC).any() and (dated_by == DatedBy.PAYLOAD).any()
    return bool(len(dated_by) and (only.by_arrival or (began_by_pc and flight.tells("uptime_s"))))


def _choose(copies: Copies, frame: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """For each frame in order: its best copy, the copy that dates it, how many there are, and how many agree."""
    scans = copies.table.scans
    doubts = scans.reference_failed.sum(axis=1) + np.count_nonzero(scans.cell_flags, axis=1)
    doubts += 100 * scans.uncalibrated
    agreeing = times_each_occurs(frame * len(frame) + np.unique(copies.key, return_inverse=True)[1])
    parity_errors = scans.parity_failed.sum(axis=1) if copies.flight.frame.parity != "none" else 0 * frame
    order = np.lexsort((copies.input, doubts, -agreeing, parity_errors, frame))
    _, first, holders = np.unique(frame[order], return_index=True, return_counts=True)
    dated = np.lexsort((copies.input, np.isnan(copies.time_s), frame))[first]
    return order[first], dated, holders, agreeing[order[first]]


def _calibrated(copies: Copies, best: Ints, dated: Ints) -> Scans:
    """Afresh, which finds the jumps between frames from different stations, and holds values across them."""
    flight, scans = copies.flight, copies.table.scans
    one_clock_s, dated_by = copies.time_s[dated], copies.dated_by[dated]
    time_s, received_s = one_clock_s, scans.received_s[dated]
    if not (flight.tells("uptime_s") or flight.packets or any(each.read_as for each in copies.heard)):
        # A scan that the payload did not date goes back on the first input's PC clock, as when that is read alone.
        time_s = np.where(dated_by >= DatedBy.CARRIED, time_s, time_s - copies.lead_s[0])
    was_pcs = (scans.dated_by[dated] == DatedBy.PC) & (dated_by >= DatedBy.CARRIED)
    received_s = np.where(was_pcs, scans.time_s[dated], received_s)
    batches, parts = [], groups(copies.rank[best])
    for own in parts:
        described = copies.described[copies.input[best[own[0]]]]
        calibrator = Calibrator(described)
        follows = np.diff(one_clock_s[own], prepend=np.nan) < 1.5 * described.frame.period_s
        for start in range(0, len(own), _BLOCK):
            rows = own[start : start + _BLOCK]
            counts, parity_failed, size = copies.words(best[rows])
            batch = calibrator.calibrate(
                counts,
                parity_failed,
                time_s[rows],
                follows[start : start + _BLOCK],
                size,
                received_s[rows],
                one_clock_s[rows],
            )
            batch.dated_by[:] = dated_by[rows]
            batches.append(batch)
    whole = concatenate(batches or [Scans.empty(flight)])
    return whole[np.argsort(np.concatenate(parts))] if len(parts) > 1 else whole


def untied_note(source: str, count: int, first: int) -> str:
    cure = (
        f"put those from its scan {first + 1:,} on in a file of their own, one boot to a file, and give that"
    )
    return (
        f"{count:,} scans of {source} have no time, as nothing ties their uptime to UTC"
        f"{' after a reboot' if first else ''}. Add an input that has the time of some of them, such as the "
        f"radio's recording; or {cure if first else 'give the time of its first scan'} with --start."
    )


def _notes_on_times(copies: Copies, owner: Ints, time_s: Floats) -> Iterator[str]:
    heard, undated = copies.heard, np.isnan(time_s)
    for each, offset_s in zip(heard, copies.offset_s, strict=True):
        if each.stated_offset_s is not None and abs(offset_s) > SAME_MOMENT_S:
            yield (
                f"{each.source} was moved {offset_s:+.1f} s beyond its --clock-offset-of, to put it on the "
                "first input's clock. Name the input with the best clock first."
            )
    for n in np.unique(owner[undated]).tolist():
        count = int((owner[undated] == n).sum())
        if copies.described[n].tells("uptime_s"):
            yield untied_note(heard[n].source, count, int(np.isnan(copies.time_s[copies.rows[n]]).argmax()))
            yield from _why_not_one_boot(copies, n)
        elif not undated.all():
            yield (
                f"{count} frames of {heard[n].source} have no time, and no counter ties them to one that has, "
                "so their place is a guess. Give that file alone, with its own --start."
            )
    for each, rows, described in zip(heard, copies.rows, copies.described, strict=True):
        by_pc_s = copies.time_s[rows[copies.dated_by[rows] == DatedBy.PC]]
        is_ordered = described.has_counter or described.tells("uptime_s") or each.by_arrival
        if not is_ordered and (np.diff(by_pc_s) < -described.frame.period_s / 2).any():
            yield (
                f"The times of {each.source} run backwards in places. Without a counter its frames were put "
                "in order of time; check its times.csv."
            )
    back_s = _BACKWARDS_S + (uptime.SLACK_S if copies.flight.packets else 0.0)
    if len(back := np.flatnonzero(np.diff(time_s) < -back_s) + 1):
        yield (
            f"In flight order, time runs backwards at {len(back)} places, first to {iso(time_s[back[0]], 'seconds')} "
            f"in {heard[owner[back[0]]].source}. The times were kept; check that station's clock."
        )


def _why_not_one_boot(copies: Copies, n: int) -> list[str]:
    """One field in another unit makes a whole card look like another boot. This finds that field."""
    if len(copies.dated(copies.rows[n])):
        return []
    uptime_s = copies.table.role("uptime_s")
    for one, other in permutations(copies.forms, 2):
        ours, theirs = one.rows[copies.input[one.rows] == n], copies.dated(other.rows)
        ours, theirs = (rows[np.isfinite(uptime_s[rows])] for rows in (ours, theirs))
        if one.flight is other.flight or not len(ours):
            continue
        ours = ours[np.argsort(uptime_s[ours])]
        ours = ours[nearest(uptime_s[ours], uptime_s[theirs])]
        near = np.abs(uptime_s[ours] - uptime_s[theirs]) <= one.period_s
        ours, theirs = ours[near], theirs[near]
        for column in one.shares(other):
            differs = agree(one, ours, other, theirs, at_once=False, columns=[column])[1]
            if 2 * differs.sum() > len(differs):
                a, b = ours[differs][:1], theirs[differs][:1]
                return [
                    f"At the same uptime, {column.field or column.name} is {one.read(column, a)[0]:g} in "
                    f"{copies.heard[n].source} but {other.read(column, b)[0]:g} in "
                    f"{copies.heard[copies.input[b[0]]].source}, so they were taken for different boots. If they "
                    "are one, correct that field's column or scale."
                ]
    return []


def _refuse_distant(heard: Sequence[Heard], times_s: Sequence[Floats]) -> None:
    spans = sorted(
        (float(np.nanmin(times)), float(np.nanmax(times)), each.source)
        for each, times in zip(heard, times_s, strict=True)
        if np.isfinite(times).any()
    )
    end_s, earlier = np.inf, ""
    for start_s, own_end_s, source in spans:
        if start_s - end_s > SAME_FLIGHT_WITHIN_S:
            raise GroundstationError(
                f"{earlier} and {source} are recordings of different flights: one ends at "
                f"{iso(end_s, 'seconds')} and the other begins at {iso(start_s, 'seconds')}. "
                "Give one flight at a time"
            )
        if not earlier or own_end_s > end_s:
            end_s, earlier = own_end_s, source
