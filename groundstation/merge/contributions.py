"""What each input gave to a merged flight."""

from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.merge.copies import Copies, Heard

_LEAST_SPAN_S, _LEAST_PERIODS = 10.0, 5


@dataclass(frozen=True)
class Contribution:
    source: str
    station: str
    heard: int
    used: int
    """Frames whose best copy it held; ties go to the earlier input."""
    alone: int
    """Frames that no other input holds."""
    clock_offset_s: float
    """Added to its times: what the user stated for it, and what put them on the first input's clock."""
    read_as: str = ""
    """The table of [inputs] that describes it; empty for the link."""
    passed_over: int = 0
    """Frames of other kinds than those described."""
    first_s: float | None = None
    last_s: float | None = None
    only_here: tuple[tuple[float, float], ...] = ()
    """From when to when no other input had the like of its readings. Empty if there is no other input."""


def sole_contribution(only: Heard) -> Contribution:
    return _contribution(only, only.scans.time_s, len(only.scans), len(only.scans), 0.0, ())


def contributions(copies: Copies, used: Ints, alone: Ints) -> tuple[Contribution, ...]:
    """`used` and `alone` are rows of the copies."""
    inputs, spans = len(copies.heard), _only_here(copies, alone)
    given, only = (np.bincount(copies.input[rows], minlength=inputs).tolist() for rows in (used, alone))
    offsets_s = copies.offset_s.tolist()
    return tuple(
        _contribution(each, copies.time_s[copies.rows[n]], given[n], only[n], offsets_s[n], tuple(spans[n]))
        for n, each in enumerate(copies.heard)
    )


def _contribution(
    heard: Heard,
    time_s: Floats,
    used: int,
    alone: int,
    offset_s: float,
    spans: tuple[tuple[float, float], ...],
) -> Contribution:
    ends_s = [None, None] if np.isnan(time_s).all() else [float(np.nanmin(time_s)), float(np.nanmax(time_s))]
    offset_s = round(offset_s + (heard.stated_offset_s or 0.0), 3) + 0.0
    return Contribution(
        heard.source,
        heard.station,
        len(heard.scans),
        used,
        alone,
        offset_s,
        heard.read_as or "",
        heard.passed_over,
        ends_s[0],
        ends_s[1],
        spans,
    )


def _only_here(copies: Copies, alone: Ints) -> list[list[tuple[float, float]]]:
    spans: list[list[tuple[float, float]]] = [[] for _ in copies.heard]
    holder = np.full(len(copies.input), -1)
    holder[alone] = copies.input[alone]
    described = {int(copies.rank[form.rows[0]]): form.flight for form in copies.forms}
    quantities = {
        rank: {column for form in copies.forms if form.flight is flight for column in form.quantities}
        for rank, flight in described.items()
    }
    for rank, own in quantities.items() if len(spans) > 1 else ():
        # A tracker's fixes do not make up for a card's readings.
        alike = [other for other, theirs in quantities.items() if 2 * len(own & theirs) >= len(own)]
        rows = copies.dated(np.flatnonzero(np.isin(copies.rank, alike)))
        rows = rows[np.argsort(copies.time_s[rows], kind="stable")]
        changes = np.flatnonzero(np.diff(holder[rows])) + 1
        firsts, lasts = np.append(rows[:1], rows[changes]), np.append(rows[changes - 1], rows[-1:])
        least_s = max(_LEAST_SPAN_S, _LEAST_PERIODS * max(described[each].frame.period_s for each in alike))
        is_long = (copies.time_s[lasts] - copies.time_s[firsts] >= least_s) & (copies.rank[firsts] == rank)
        is_long &= holder[firsts] >= 0
        for first, last in zip(firsts[is_long], lasts[is_long], strict=True):
            spans[copies.input[first]].append((float(copies.time_s[first]), float(copies.time_s[last])))
    return spans
