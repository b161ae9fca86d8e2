"""Inputs that share no frame: whether to mend a clock, keep the times, or refuse."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.errors import GroundstationError
from groundstation.merge.copies import SAME_MOMENT_S, Copies
from groundstation.merge.moments import Moments
from groundstation.merge.numberings import Numbering
from groundstation.merge.rules import MAX_CLOCK_ERROR_S, SAME_FLIGHT_WITHIN_S
from groundstation.merge.stretches import Fit, Stretches

_MOST_OF = 2 / 3
"""An overlap of the ends may be a clock's error; one of this much of a recording means a second payload."""
_FAR_SMALLER = 0.1
_NEIGHBOURS = 3
"""A clock is compared with this many that began after it, so that hundreds of inputs take no longer each."""
_MOST_NOTES = 5


@dataclass(frozen=True)
class Pair:
    """Two clocks, and an input on each whose PCs are taken to agree unless the counter shows otherwise."""

    our_clock: int
    their_clock: int
    ours: int
    theirs: int
    by_s: float
    """To add to their times, if those PCs agree."""
    one_station: bool
    stated: bool
    """The user has given the offset of an input on one of the clocks."""


@dataclass(frozen=True)
class Ruling:
    finding: str = ""
    """What the user should be told; nothing if counter and clocks agree."""
    mend_s: float = 0.0
    other_s: float | None = None
    """What `mend_s` would be on the other reading of the evidence."""
    join: Fit | None = None
    overlap: bool = False
    """They hold other frames at the same time, though not for long enough to be refused."""
    refused: bool = False


def settle_clocks(copies: Copies, numbered: Sequence[Stretches], moments: Moments) -> None:
    """Brings all inputs onto one clock, in rounds. Each joins the pairs of clocks that have the best evidence."""
    notes: list[str] = []
    while pairs := _pairs(copies):
        cases = sorted((_judged(copies, numbered, moments, pair) for pair in pairs), key=_Case.doubt)
        joined: set[int] = set()
        for case in cases:
            clocks = {case.pair.our_clock, case.pair.their_clock}
            if case.doubt()[:-1] == cases[0].doubt()[:-1] and not clocks & joined:
                notes += _carry_out(copies, case)
                joined |= clocks
        for stretches in numbered:
            stretches.join_by_time()
    copies.notes += notes[:_MOST_NOTES]
    if more := len(notes[_MOST_NOTES:]):
        copies.notes.append(f"The same or the like holds of {more} more pairs of inputs.")


@dataclass(frozen=True)
class _Case:
    pair: Pair
    ruling: Ruling
    stretches: Stretches | None
    """Those by which it was judged."""

    def doubt(self) -> tuple[bool, bool, bool, bool, float]:
        ruling, hole_s = self.ruling, self.ruling.join.hole_s if self.ruling.join else np.inf
        return ruling.refused, bool(ruling.finding), not self.pair.one_station, not ruling.join, hole_s


def _judged(copies: Copies, numbered: Sequence[Stretches], moments: Moments, pair: Pair) -> _Case:
    """By the numbering of which the two clocks have the most frames, if they have any in common."""

    def frames(stretches: Stretches) -> int:
        sides = (stretches.on_clock(clock) for clock in (pair.our_clock, pair.their_clock))
        return min(sum(len(stretches.rows[n]) for n in side) for side in sides)

    if numbered and frames(best := max(numbered, key=frames)):
        return _Case(pair, _judge_by_numbers(best, pair), best)
    return _Case(pair, _judge_by_moments(moments, copies, pair), None)


def _carry_out(copies: Copies, case: _Case) -> list[str]:
    """Returns what the user should be told."""
    pair, ruling, notes = case.pair, case.ruling, []
    names = f"{copies.heard[pair.ours].source} and {copies.heard[pair.theirs].source}"
    if ruling.refused:
        raise GroundstationError(
            f"{names} are recordings of different flights: they cover the same time, but with other frames. "
            "Give one flight at a time; if it is one flight, a clock was off, so mend it with "
            "--clock-offset-of INPUT=SECONDS"
        )
    if copies.is_payloads(pair.our_clock) and copies.is_payloads(pair.their_clock):
        if ruling.overlap:
            notes.append(f"{names} overlap in time with other frames; check that they are of one payload")
        ruling = Ruling(join=None if ruling.finding else ruling.join)
    if ruling.finding:
        notes.append(
            f"{names} share no frame, and {ruling.finding}, give {_option(copies, pair, ruling.other_s)}"
        )
    copies.set_clock(pair.their_clock, pair.by_s + ruling.mend_s, pair.our_clock)
    if ruling.join and case.stretches:
        case.stretches.join(ruling.join)
    return notes


def _pairs(copies: Copies) -> list[Pair]:
    """A clock is represented by an input whose offset was stated, else by the one that began first.

    Two inputs of one station go before either. So the order in which the inputs were named decides nothing.
    """
    heard, clock = copies.heard, copies.clock
    dated = [n for n, rows in enumerate(copies.rows) if len(copies.dated(rows))]
    start_s = {n: round(float(np.nanmin(copies.time_s[copies.rows[n]])), 1) for n in dated}
    own_start_s = {n: float(np.nanmin(heard[n].scans.time_s)) for n in dated}
    on_clock: dict[int, list[int]] = {int(clock[n]): [] for n in sorted(dated, key=own_start_s.__getitem__)}
    for n in sorted(dated, key=lambda n: (heard[n].stated_offset_s is None, start_s[n], own_start_s[n])):
        on_clock[clock[n]].append(n)
    pairs = []
    in_order = list(on_clock.values())
    neighbours = (
        (ours, theirs) for at, ours in enumerate(in_order, 1) for theirs in in_order[at : at + _NEIGHBOURS]
    )
    for ours, theirs in neighbours:
        a, b = min(product(ours, theirs), key=lambda two: heard[two[0]].station != heard[two[1]].station)
        by_s, one_station = (
            float(copies.offset_s[a] - copies.offset_s[b]),
            heard[a].station == heard[b].station,
        )
        stated = any(heard[n].stated_offset_s is not None for n in ours + theirs)
        pairs.append(Pair(clock[a], clock[b], a, b, by_s, one_station, stated))
    return pairs


def _option(copies: Copies, pair: Pair, mend_s: float | None) -> str:
    """The options that move one side against the other. The side that holds the first input stays."""
    moves_ours = copies.clock[0] == pair.their_clock
    clock, named = (pair.our_clock, pair.ours) if moves_ours else (pair.their_clock, pair.theirs)
    options = []
    for n, each in enumerate(copies.heard):
        if copies.clock[n] == clock and each.station == copies.heard[named].station:
            total_s = (each.stated_offset_s or 0.0) + (-1 if moves_ours else 1) * (mend_s or 0.0)
            seconds = "SECONDS" if mend_s is None else f"{total_s + 0.0:.3f}".rstrip("0").rstrip(".")
            options.append(f"--clock-offset-of {_quoted(f'{each.source}={seconds}')}")
    return " ".join(options)


def _quoted(argument: str) -> str:
    """Double quotes, because Windows' shell knows no others."""
    return argument if shlex.quote(argument) == argument else f'"{argument}"'


def _judge_by_numbers(stretches: Stretches, pair: Pair) -> Ruling:
    numbering = stretches.numbering
    sides = (stretches.longest(stretches.on_clock(clock)) for clock in (pair.our_clock, pair.their_clock))
    fits = [stretches.fit(ours, theirs, pair.by_s) for ours, theirs in product(*sides)]
    times_s = {fit: (stretches.times_s(fit.ours), stretches.times_s(fit.theirs) + pair.by_s) for fit in fits}
    period_s = numbering.period_s

    def overlap_s(fit: Fit, by_s: float = 0.0) -> float:
        return _overlap_s(times_s[fit][0][1:], times_s[fit][1][1:] + by_s)

    def room_for_reset(by_s: float) -> bool:
        """Of every two stretches, one left zero only after the other had ended."""
        return all(_overlap_s(a[::2], b[::2] + by_s) < period_s / 2 for a, b in times_s.values())

    def can_run_on(fit: Fit) -> bool:
        """Joined, they would contradict no other stretch, and none would lie in the hole between them."""
        (_, *ours), (_, *theirs) = times_s[fit][0], times_s[fit][1] + fit.lag_s
        hole = min(ours[1], theirs[1]), max(ours[0], theirs[0])
        return all(
            not other.clash
            if other.agrees(fit.lag_s)
            else overlap_s(other, fit.lag_s) < 0
            and not any(hole[0] < start_s < hole[1] for start_s in (a[1], b[1] + fit.lag_s))
            for other, (a, b) in times_s.items()
        )

    silence_s = -max(map(overlap_s, fits))
    near = (fit for fit in fits if min(abs(fit.lag_s), fit.hole_s) <= MAX_CLOCK_ERROR_S)
    if running_on := [fit for fit in near if abs(fit.lag_s) <= SAME_FLIGHT_WITHIN_S and can_run_on(fit)]:
        fit = min(running_on, key=lambda fit: (not fit.agrees(), fit.hole_s > 0, abs(fit.lag_s)))
        jitter_s = SAME_MOMENT_S if numbering.is_uptime else period_s / 2
        unsure_s = jitter_s + fit.drift * fit.hole_s if numbering.is_steady else 2 * period_s + fit.hole_s
        if abs(fit.lag_s) <= unsure_s:
            return Ruling(join=fit)
        return _weigh_numbers(fit, pair, numbering, room_for_reset(0.0), silence_s)
    if silence_s > 0:
        why = numbering.reset if room_for_reset(0.0) else f"their {numbering.name}s are unrelated"
        return Ruling(f"{why}. Their times were kept. If a clock was wrong")

    # They overlap, which one payload cannot do. Find the least error of a clock that makes room for a reset.
    moves_s = [
        float(move_s)
        for a, b in times_s.values()
        for move_s in (a[2] - b[0] + period_s, a[0] - b[2] - period_s)
        if abs(move_s) <= MAX_CLOCK_ERROR_S and room_for_reset(move_s)
    ]
    # The same numbers at another time are what a reset gives, so those need more proof of a second payload.
    two_payloads = any(
        _mostly_together(a[1:], b[1:], of_longer=fit.clash) or (fit.clash and fit.agrees())
        for fit, (a, b) in times_s.items()
    )
    return Ruling(refused=True) if two_payloads or not moves_s else _overlapping(min(moves_s, key=abs))


def _weigh_numbers(
    fit: Fit, pair: Pair, numbering: Numbering, room_for_reset: bool, silence_s: float
) -> Ruling:
    """The numbers can run on from one to the other, but not with the times as they are."""
    off = f"{abs(fit.lag_s):.1f} s"
    more_time_than_frames = fit.side * fit.lag_s < 0
    kept = Ruling(other_s=fit.lag_s)
    if pair.one_station and more_time_than_frames:
        finding = f"{off} more passed than the {numbering.name} shows. Their times were kept, as for a pause"
        return Ruling() if fit.agrees() else replace(kept, finding=f"{finding}. If the clock was wrong")
    # After a reset, the new counter may by chance be a little above the old one.
    hardly_chance = fit.hole_s <= (0 if more_time_than_frames else _FAR_SMALLER * silence_s)
    # The same numbers at another time, with no telling frame in common, are just what a reset gives.
    counted_again = not fit.side and silence_s > 0 and (room_for_reset or pair.one_station)
    if (counted_again or (room_for_reset and not hardly_chance)) and not fit.agrees():
        instead = f"If instead the {numbering.name} ran on, and a clock was {off} wrong"
        return replace(kept, finding=f"{numbering.reset}. Their times were kept. {instead}")
    finding = f"by the {numbering.name} their clocks are {off} apart"
    if pair.stated or abs(fit.lag_s) > MAX_CLOCK_ERROR_S:
        return replace(kept, finding=f"{finding}. Their times were kept. If the {numbering.name} is right")
    return Ruling(f"{finding}. The times were moved to fit it. If the clocks were right", fit.lag_s, 0.0, fit)


def _judge_by_moments(moments: Moments, copies: Copies, pair: Pair) -> Ruling:
    ours, theirs = moments.on_clock(pair.our_clock), moments.on_clock(pair.their_clock)
    if not (len(ours) and len(theirs)):
        return Ruling()
    if not moments.clash(ours, theirs, pair.by_s):
        return Ruling("" if pair.one_station else "nothing compares their clocks. If one was wrong")
    our_s, their_s = copies.time_s[ours[[0, -1]]], copies.time_s[theirs[[0, -1]]] + pair.by_s
    clear_s = _overlap_s(our_s, their_s) + copies.flight.frame.period_s
    if _mostly_together(our_s, their_s, of_longer=False) or clear_s > MAX_CLOCK_ERROR_S:
        return Ruling(refused=True)
    return _overlapping(clear_s if their_s[0] > our_s[0] else -clear_s)


def _overlapping(move_s: float) -> Ruling:
    return Ruling(
        "they overlap in time with other frames, so a clock was wrong or there were two payloads. Their times "
        f"were kept. If a clock was wrong, it was by at least {abs(move_s):.1f} s; for that much",
        other_s=move_s,
        overlap=True,
    )


def _overlap_s(one: Floats, other: Floats) -> float:
    """Of two spans of time; negative if they lie apart."""
    return float(min(one[1], other[1]) - max(one[0], other[0]))


def _mostly_together(one: Floats, other: Floats, *, of_longer: bool) -> bool:
    shorter_s, longer_s = sorted((one[1] - one[0], other[1] - other[0]))
    return bool(_overlap_s(one, other) > _MOST_OF * (longer_s if of_longer else shorter_s))
