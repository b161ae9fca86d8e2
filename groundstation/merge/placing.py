"""Which copies are one frame, when each was sent, and in what order."""

from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.merge.clocks import settle_clocks
from groundstation.merge.copies import SAME_MOMENT_S, Copies, occurrence
from groundstation.merge.moments import Moments
from groundstation.merge.numberings import numberings
from groundstation.merge.stretches import Stretches
from groundstation.merge.timing import date_by_neighbours, date_by_numbers

_JUST_AFTER_S = 1e-5
_MOST_PASSES = 10
_APART_S = 1e3


class Placed(NamedTuple):
    place: Ints
    """For each copy: equal for one frame, and rising through the flight."""
    uptime_s: Floats
    """For each copy: its uptime, with a different zero for each boot; NaN if it has none that is believed."""


def place(copies: Copies) -> Placed:
    """Also brings the copies' times onto one clock."""
    every = [Stretches(copies, numbering) for numbering in numberings(copies)]
    numbered = np.zeros(len(copies.input), bool)
    for stretches in every:
        numbered |= stretches.stretch_of >= 0
        stretches.join_by_shared_frames()
    moments = Moments(copies, ~numbered)
    moments.join_by_shared_frames()
    measured_clock = copies.clock.copy()
    for stretches in every:
        stretches.join_by_time()
    settle_clocks(copies, every, moments)
    # The one clock is the payload's, or else that of the first input that has times.
    best_dated = copies.by_payload if copies.by_payload.any() else np.isfinite(copies.time_s)
    for first in copies.input[best_dated][:1]:
        copies.set_clock(copies.clock[first], -copies.offset_s[first], copies.clock[first])

    frame, uptime_s, before_s = np.arange(len(numbered)), np.full(len(numbered), np.nan), copies.time_s.copy()
    for stretches in every:
        stretches.join_by_number()
        date_by_numbers(copies, stretches)
        rows, position = _positions(stretches)
        frame[rows] = _first_alike(copies, stretches, rows, position)
        if stretches.numbering.is_uptime:
            uptime_s[rows] = position * stretches.numbering.step_s
    date_by_neighbours(copies, numbered, before_s)
    frame[~numbered] = moments.frames(measured_clock)
    _join_identical(copies, frame, numbered, min((each.numbering.period_s for each in every), default=0.0))
    return Placed(_in_flight_order(copies, frame, copies.time_s + moments.drift_s, every, numbered), uptime_s)


def _positions(stretches: Stretches) -> tuple[Ints, Ints]:
    """The numbered rows, and numbers for them that no two stretches share."""
    positions, first = [], 0
    for rows in stretches.rows.values():
        positions.append(first + stretches.number[rows] - stretches.number[rows[0]])
        first = positions[-1][-1] + 1 + round(_APART_S / stretches.numbering.step_s)
    return np.concatenate([*stretches.rows.values()]), np.concatenate(positions)


def _first_alike(copies: Copies, stretches: Stretches, rows: Ints, position: Ints) -> Ints:
    """For each of these copies, the first that has its position and its form."""
    form = copies.form[rows]
    # Frames that share an uptime are told apart by their words, and then by their order.
    words = np.where(np.isin(form, list(stretches.shares_numbers)), copies.key[rows], 0)
    labels = [position, form, words]
    if stretches.shares_numbers:
        labels.append(occurrence(*labels, copies.input[rows]))
    order = np.lexsort(labels[::-1])
    is_first = np.append(True, np.any([np.diff(label[order]) != 0 for label in labels], axis=0))
    first = np.empty_like(rows)
    first[order] = rows[order][is_first][is_first.cumsum() - 1]
    return first


def _join_identical(copies: Copies, frame: Ints, numbered: Bools, period_s: float) -> None:
    """Identical words at one moment are one frame, even where a number is wild, or one input could not use it."""
    for a, b in copies.shared if numbered.any() else ():
        apart_s = np.abs(copies.time_s[a] - copies.time_s[b])
        is_unique = (copies.repeats[a] == 1) & (copies.repeats[b] == 1) & ~(numbered[a] & numbered[b])
        together = is_unique | (apart_s < min(SAME_MOMENT_S, period_s / 2))
        kept, moved = np.where(numbered[b] & ~numbered[a], (b, a), (a, b))[:, together]
        frame[moved] = frame[kept]
        lacks_number = ~numbered[moved] & numbered[kept]
        copies.time_s[moved[lacks_number]] = copies.time_s[kept[lacks_number]]


def _in_flight_order(
    copies: Copies, frame: Ints, time_s: Floats, every: list[Stretches], numbered: Bools
) -> Ints:
    """Frames go by their time, but never against their counter or the order in which a receiver heard them."""
    _, first, frame = np.unique(frame, return_index=True, return_inverse=True)
    rank_s = (time_s - np.fmin.reduce(time_s, initial=np.inf))[first]
    runs = [
        rows
        for each, rows in zip(copies.heard, copies.rows, strict=True)
        if not each.by_arrival and (numbered[rows].any() or np.isnan(time_s[rows]).any())
    ]
    # An undated stretch starts before the flight if its receiver heard a dated frame later, else after it.
    leads, end_s = np.zeros(len(frame), bool), np.fmax.reduce(rank_s, initial=0.0)
    for rows in runs:
        leads[rows] = np.logical_or.accumulate(np.isfinite(time_s[rows])[::-1])[::-1]
    stretches = [(rows, each.numbering) for each in every for rows in each.rows.values()]
    for index, (rows, numbering) in enumerate(stretches, 1):
        if is_undated := np.isnan(time_s[rows[0]]):
            before_s = _APART_S * (index - len(stretches) - 1)
            rank_s[frame[rows]] = before_s if leads[rows].any() else end_s + _APART_S * index
        if is_undated or not numbering.is_uptime:
            runs.append(rows)
    rank_s[np.isnan(rank_s)] = -_APART_S * (len(stretches) + 1)
    runs = [frame[rows] for rows in runs if len(rows) > 1]
    runs = [run[np.append(True, np.diff(run) != 0)] for run in runs]
    # To put one run in order may push a frame that another has too, so go over them until none moves.
    for _ in range(_MOST_PASSES):
        unsettled = [run for run in runs if (np.diff(rank_s[run]) < _JUST_AFTER_S / 2).any()]
        for run in unsettled:
            spacing_s = _JUST_AFTER_S * np.arange(len(run))
            rank_s[run] = np.maximum.accumulate(rank_s[run] - spacing_s) + spacing_s
        if not unsettled:
            break
    return np.argsort(np.argsort(rank_s.round(6), kind="stable"))[frame]
