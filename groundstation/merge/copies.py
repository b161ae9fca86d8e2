"""Every copy of every frame in an offline merge, and what is known so far of the clocks that dated them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints, Words
from groundstation.flight.field import CLOCK_ROLES
from groundstation.flight.model import Flight
from groundstation.merge.quantities import Form, has_items, measured, reading_keys
from groundstation.merge.rules import content_keys
from groundstation.scans.batch import DatedBy, Scans, concatenate
from groundstation.scans.table import Table

SAME_MOMENT_S = 2.0
"""How far two copies of a frame may lie from the usual difference of their clocks."""
_DAY_S = 86_400.0
_MAX_REPEATS = 8
"""Readings that one input holds more often than this identify no frame."""
_MOST_COPIES = 32


@dataclass(frozen=True)
class Heard:
    source: str
    station: str
    scans: Scans
    by_arrival: bool = False
    """A follower's recording, in which late scans stand out of order."""
    stated_offset_s: float | None = None
    """What the user gave with --clock-offset-of. It is already in the times, and no counter overrules it."""
    read_as: str | None = None
    """The table of [inputs] that describes it; None for the link."""
    passed_over: int = 0
    """Frames of other kinds than those described."""

    def described(self, flight: Flight) -> Flight:
        return flight.inputs[self.read_as] if self.read_as else flight


def nearest(rising: np.ndarray, values: np.ndarray) -> Ints:
    """For each value, the index of the nearest in `rising`."""
    after = np.minimum(rising.searchsorted(values), len(rising) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(values - rising[before] < rising[after] - values, before, after)


def groups(labels: Ints) -> list[Ints]:
    """The indices of each label's entries, by rising label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def times_each_occurs(values: Ints) -> Ints:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[which]


def occurrence(*labels: np.ndarray) -> Ints:
    """For each entry, how many before it have all the same labels."""
    order, number = np.lexsort(labels), np.arange(len(labels[0]))
    is_first = np.ones(len(order), bool)
    is_first[1:] = np.any([np.diff(label[order]) != 0 for label in labels], axis=0)
    counts = np.empty_like(order)
    counts[order] = number - np.maximum.accumulate(np.where(is_first, number, 0))
    return counts


def _payloads_lead_s(scans: Scans) -> float:
    """How far the payload's clock was ahead of this station's; 0 if no scan has both times."""
    leads_s = (scans.time_s - scans.received_s)[~np.isnan(scans.received_s)]
    return float(np.median(leads_s)) if len(leads_s) else 0.0


class Copies:
    """A row a copy, input after input. Inputs whose times have been brought together share a `clock`."""

    def __init__(self, flight: Flight, heard: Sequence[Heard]) -> None:
        self.flight, self.heard = flight, heard
        self.described = [each.described(flight) for each in heard]
        self.table = Table(flight, concatenate([each.scans for each in heard]))
        sizes = [len(each.scans) for each in heard]
        self.input = np.repeat(np.arange(len(heard)), sizes)
        self.rows = [np.arange(start, stop) for start, stop in pairwise(np.cumsum([0, *sizes]))]
        self.key = np.array([key for each in heard for key in content_keys(each.scans)], np.int64)
        self.rank = self._ranks()
        """Of each copy's description. The lower is preferred: the better checked, and then the first written."""
        kinds = self.rank * (len(flight.packet_names) + 1) + self.table.scans.packet
        self.form: Ints = np.unique(kinds, return_inverse=True)[1]
        self.forms = [
            Form(self.described[self.input[rows[0]]], self.table, rows) for rows in groups(self.form)
        ]
        self.dated_by = self.table.scans.dated_by.copy()
        self.by_payload: Bools = self.dated_by >= DatedBy.CARRIED
        self.on_payloads_clock = np.array([self.by_payload[rows].any() for rows in self.rows])
        """For each input. Its PC's clock then dates only the scans that the payload did not."""
        self.lead_s = np.array([_payloads_lead_s(each.scans) for each in heard])
        self.time_s: Floats = self.table.time_s + np.where(self.by_payload, 0.0, self.lead_s[self.input])
        self.clock, self.offset_s = np.arange(len(heard)), np.zeros(len(heard))
        self.notes: list[str] = []
        self.repeats = self._repeats()
        """How often each copy's own input has its readings."""
        self.shared = sorted(self._identical(), key=lambda pair: -len(pair[0]))
        """For each two inputs that have any, the rows with identical words; those with the most first."""

    def _ranks(self) -> Ints:
        ranks = [(-each.frame.check_bits, each.input_number) for each in self.described]
        return np.array([sorted(set(ranks)).index(each) for each in ranks], np.int64)[self.input]

    def _repeats(self) -> Ints:
        keys, clocks = self.key, [each for each in self.flight.columns if each.role in CLOCK_ROLES]
        if columns := measured(self.flight):
            keys = reading_keys(self.table, [*columns, *clocks])
            # A frame with a list has its readings there.
            keys = np.where(has_items(self.table.scans.lists).any(axis=1), self.key, keys)
        return np.concatenate([times_each_occurs(keys[rows]) for rows in self.rows])

    def words(self, rows: Ints) -> tuple[Words, Bools, Ints]:
        """The counts, failed parities and sizes of copies that one description read, as it stores them."""
        scans, spec = self.table.scans, self.described[self.input[rows[0]]].frame
        if not spec.words:
            return (
                scans.counts[rows],
                np.broadcast_to(False, (len(rows), scans.size[rows].max())),
                scans.size[rows],
            )
        counts = np.asarray(scans.counts[rows], np.uint32)
        return counts[:, : spec.words], scans.parity_failed[rows, : spec.words], scans.size[rows]

    def is_telling(self, rows: Ints) -> Bools:
        """Shared frames: whether readings like these are too rare to be matched by chance."""
        return self.repeats[rows] <= _MAX_REPEATS

    def dated(self, rows: Ints) -> Ints:
        return rows[np.isfinite(self.time_s[rows])]

    def rows_on(self, clock: int) -> Ints:
        return np.concatenate([self.rows[n] for n in np.flatnonzero(self.clock == clock)])

    def is_payloads(self, clock: int) -> bool:
        return bool(self.on_payloads_clock[self.clock == clock].any())

    def set_clock(self, clock: int, by_s: float, to: int) -> None:
        """Puts the inputs of `clock` on the clock `to`. If theirs is the payload's, the others move instead."""
        if self.is_payloads(clock) and self.is_payloads(to):
            by_s = _DAY_S * round(by_s / _DAY_S)  # a time of day leaves only the date open
        elif self.is_payloads(clock):
            clock, by_s, to = to, -by_s, clock
        if by_s:
            self.time_s[self.rows_on(clock)] += by_s
        inputs = self.clock == clock
        self.offset_s[inputs] += by_s
        self.clock[inputs] = to

    def names(self, ours: Ints, theirs: Ints) -> str:
        """The inputs that hold these rows."""
        sides = ([self.heard[n].source for n in np.unique(self.input[rows])] for rows in (ours, theirs))
        return " and ".join(" + ".join(side) for side in sides)

    def _identical(self) -> Iterator[tuple[Ints, Ints]]:
        rows = np.flatnonzero(self.repeats <= _MAX_REPEATS)
        rows = rows[np.argsort(self.key[rows], kind="stable")]
        pairs = [np.empty((2, 0), np.int64)]
        for apart in range(1, _MOST_COPIES):
            if not (same := self.key[rows[:-apart]] == self.key[rows[apart:]]).any():
                break
            pairs.append(np.array([rows[:-apart][same], rows[apart:][same]]))
        a, b = np.concatenate(pairs, axis=1)
        for pair in groups(self.input[a] * len(self.heard) + self.input[b]):
            if self.input[a[pair[0]]] != self.input[b[pair[0]]]:
                yield self._at_the_usual_lag(a[pair], b[pair])

    def _at_the_usual_lag(self, a: Ints, b: Ints) -> tuple[Ints, Ints]:
        """Words that repeat, or that hold no counter, can be alike by chance: those must have the usual lag."""
        lag_s, described = self.time_s[a] - self.time_s[b], self.described[self.input[a[0]]]
        if not np.isfinite(lag_s).any():
            return a, b
        lags_s, votes = np.unique(lag_s[np.isfinite(lag_s)].round(), return_counts=True)
        keep = np.abs(lag_s - lags_s[np.lexsort((np.abs(lags_s), -votes))[0]]) <= SAME_MOMENT_S
        if described.has_counter or described.tells("uptime_s"):
            keep |= (times_each_occurs(a) == 1) & (times_each_occurs(b) == 1)
        return a[keep], b[keep]
