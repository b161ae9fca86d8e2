"""Frames that different descriptions read are joined by quantity.

1. Readings of one quantity at one moment are one reading, and the better-checked copy is kept.
2. A scan takes what it lacks from the nearest reading in another description, within hold_s.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.columns import MODULE, Column
from groundstation.flight.field import CLOCK_ROLES
from groundstation.merge.copies import Copies, nearest, occurrence
from groundstation.merge.quantities import STAMPS, Form, agree, has_items, read_twice_s
from groundstation.scans.batch import UNKNOWN, DatedBy
from groundstation.scans.table import Table
from groundstation.scans.values import AGE_SLACK_S

_NEXT_S = 1e-5
"""Copies that share a stamp are paired in their order."""


class Joined(NamedTuple):
    """For each frame."""

    kept: Bools
    """False if it has nothing that another does not now hold."""
    shared: Bools
    """Another description has some of its readings too."""
    disagrees: Bools


def join_readings(copies: Copies, best: Ints, uptime_s: Floats, table: Table) -> Joined:
    """`table` holds the copies `best`, and is changed: the better copy of each reading stays the only fresh one.

    A frame that repeats another also hands it whatever more it has, so that the two make one scan.
    """
    kept, (shared, disagrees) = np.ones(len(best), bool), np.zeros((2, len(best)), bool)
    form, forms = copies.form[best], copies.forms
    pairs = [(w, n) for w, n in combinations(range(len(forms)), 2) if forms[w].flight is not forms[n].flight]
    likeness = {(w, n): _likeness(forms[w], forms[n]) for w, n in pairs}
    for w, n in sorted((pair for pair in pairs if any(likeness[pair])), key=likeness.__getitem__):
        ours, theirs = np.flatnonzero((form == w) & kept), np.flatnonzero((form == n) & kept)
        a, b = _of_one_moment(copies, uptime_s, forms[w], best[ours], forms[n], best[theirs])
        ours, theirs = ours[a], theirs[b]
        shared[ours] = shared[theirs] = True
        disagrees[ours] |= agree(forms[w], best[ours], forms[n], best[theirs])[1]
        if likeness[w, n] == max(each for (_, other), each in likeness.items() if other == n):
            _hand_over(table, ours, theirs, forms[n])
            kept[theirs] = False
        else:
            kept[theirs] = _give_up(table, ours, theirs, forms[n])
    return Joined(kept, shared, disagrees)


def _likeness(one: Form, other: Form) -> tuple[int, int]:
    """How many modules, and how many quantities in all, both have."""
    names = {column.held_key or column.name for column in one.shares(other)}
    modules = one.table.columns.modules
    lists = one.lists & other.lists
    return sum((each.held_key or each.name) in names for each in modules), len(names) + len(lists)


def _of_one_moment(
    copies: Copies, uptime_s: Floats, one: Form, ours: Ints, other: Form, theirs: Ints
) -> tuple[Ints, Ints]:
    """Indices into `ours` and `theirs`: by the uptime where both have it, and else by the time."""
    a, b = _paired(copies, one, ours, other, theirs, uptime_s)
    our_rest, their_rest = np.delete(np.arange(len(ours)), a), np.delete(np.arange(len(theirs)), b)
    more_a, more_b = _paired(copies, one, ours[our_rest], other, theirs[their_rest], None)
    more_a, more_b = our_rest[more_a], their_rest[more_b]
    lacks_uptime = np.isnan(uptime_s[ours[more_a]] + uptime_s[theirs[more_b]])
    return np.append(a, more_a[lacks_uptime]), np.append(b, more_b[lacks_uptime])


def _paired(
    copies: Copies, one: Form, ours: Ints, other: Form, theirs: Ints, uptime_s: Floats | None
) -> tuple[Ints, Ints]:
    """By `uptime_s`; without it, by the time."""
    stamp_s, roles = (copies.time_s, CLOCK_ROLES) if uptime_s is None else (uptime_s, ("uptime_s",))
    sides = []
    for rows in (ours, theirs):
        order = np.argsort(stamp_s[rows], kind="stable")[: np.isfinite(stamp_s[rows]).sum()]
        sides.append((order, stamp_s[rows[order]] + _NEXT_S * occurrence(stamp_s[rows[order]])))
    (a, our_s), (b, their_s) = sides
    if not (len(a) and len(b)):
        return a[:0], b[:0]
    clocks = [column for column in copies.flight.columns if column.role in roles]
    our_step_s, their_step_s = (max([0.001, *map(form.rounding, clocks)]) for form in (one, other))
    rounding_s = max(our_step_s, their_step_s)
    # The coarser stamp may be rounded or cut short. The readings tell which.
    cut_s = (their_step_s - our_step_s) / 2
    ways = [_mutually_nearest(our_s, their_s + by_s) for by_s in dict.fromkeys((cut_s, 0.0))]
    near, far = max(ways, key=lambda way: agree(one, ours[a[way[0]]], other, theirs[b[way[1]]])[0].sum())
    a, b = a[near], b[far]
    apart_s = np.abs(stamp_s[ours[a]] - stamp_s[theirs[b]])
    same = apart_s < 0.99 * rounding_s
    if uptime_s is None:
        same &= (copies.dated_by[ours[a]] == DatedBy.PAYLOAD) & (
            copies.dated_by[theirs[b]] == DatedBy.PAYLOAD
        )
    same |= (apart_s < read_twice_s(one, other)) & agree(one, ours[a], other, theirs[b])[0]
    return a[same], b[same]


def _mutually_nearest(ours: Floats, theirs: Floats) -> tuple[Ints, Ints]:
    near = nearest(ours, theirs)
    mutual = np.flatnonzero(nearest(theirs, ours)[near] == np.arange(len(theirs)))
    return near[mutual], mutual


def _stored(table: Table, form: Form) -> list[Column]:
    """Every column of which this form has readings, those that are made from its fields included."""
    names = {column.held_key or column.name for column in form.quantities}
    return [
        each for each in table.columns.stored if not each.is_list and (each.held_key or each.name) in names
    ]


def _mark_held(table: Table, column: Column, rows: Ints, *, held: bool) -> None:
    if (index := table.columns.held_index.get(column.held_key)) is not None:
        table.scans.held[rows, index] = held


def _hand_over(table: Table, ours: Ints, theirs: Ints, form: Form) -> None:
    columns = _stored(table, form)
    lacking = [np.isnan(table.fresh(each)[ours]) & ~np.isnan(table.fresh(each)[theirs]) for each in columns]
    for column, lacks in zip(columns, lacking, strict=True):
        table[column][ours[lacks]] = table[column][theirs[lacks]]
        _mark_held(table, column, ours[lacks], held=False)
        if column in table.columns.modules:
            flags, module = table.scans.cell_flags, table.columns.modules.index(column)
            flags[ours[lacks], module] = flags[theirs[lacks], module]
    on_sun, lists = table.scans.on_sun, table.scans.lists
    on_sun[ours] = np.where(on_sun[ours] == UNKNOWN, on_sun[theirs], on_sun[ours])
    lists[ours] = np.where(has_items(lists[ours]), lists[ours], lists[theirs])


def _give_up(table: Table, ours: Ints, theirs: Ints, form: Form) -> Bools:
    """Their readings that we have too become held ones. Returns which of their frames have any of their own left."""
    columns, lists = _stored(table, form), table.scans.lists
    row, index = has_items(lists[ours]).nonzero()
    lists[theirs[row], index] = None
    has_more = has_items(lists[theirs]).any(axis=1)
    fresh = [~np.isnan(table.fresh(each)[np.array([ours, theirs])]) for each in columns]
    for column, (we_have, they_have) in zip(columns, fresh, strict=True):
        has_more |= they_have & ~we_have
        table[column][theirs[we_have]] = table[column][ours[we_have]]
        _mark_held(table, column, theirs[we_have], held=True)
    return np.asarray(has_more)


def borrow(table: Table, time_s: Floats) -> None:
    """Rule 2. A module's reading is never lent: each is of its own moment."""
    own = {column.field for column in table.columns.modules}
    for column in table.columns.stored:
        if not (column.is_list or column.role in (MODULE, *STAMPS) or column.name in own):
            rows, source = _lenders(table, table[column], table.fresh(column), time_s, column.hold_s)
            table[column][rows] = table[column][source]
            _mark_held(table, column, rows, held=True)
    on_sun = np.where(table.scans.on_sun == UNKNOWN, np.nan, table.scans.on_sun)
    stated = table.columns.by_role.get("on_sun")
    rows, source = _lenders(table, on_sun, on_sun, time_s, stated.hold_s if stated else Column.hold_s)
    table.scans.on_sun[rows] = table.scans.on_sun[source]


def _lenders(table: Table, values: Floats, fresh: Floats, time_s: Floats, hold_s: float) -> tuple[Ints, Ints]:
    """The scans that have no value and can be lent one, and those that lend it."""
    described, pairs = table.scans.input, [np.empty((2, 0), np.int64)]
    is_read, lacks = ~np.isnan(fresh + time_s), np.isnan(values)
    for own in np.unique(described[lacks]).tolist():
        rows, others = (
            np.flatnonzero(lacks & (described == own)),
            np.flatnonzero(is_read & (described != own)),
        )
        if len(others):
            others = others[np.argsort(time_s[others], kind="stable")]
            pair = np.array([rows, others[nearest(time_s[others], time_s[rows])]])
            pairs.append(pair[:, np.abs(time_s[pair[0]] - time_s[pair[1]]) <= hold_s + AGE_SLACK_S])
    rows, source = np.concatenate(pairs, axis=1)
    return rows, source
