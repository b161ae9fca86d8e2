"""The fields that are lists, from the frames' counts to an array of values for each scan.

A list has no value in a frame whose count is not a whole number, is above MAX_LIST_ITEMS, or would reach beyond the
frame. So a damaged count costs no memory.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Bools, Floats, Ints, Words
from groundstation.flight.field import MAX_LIST_ITEMS, Field
from groundstation.flight.fields import is_present
from groundstation.flight.formula import Formula, Values
from groundstation.flight.model import Flight
from groundstation.pcm.items import item_numbers, item_reader


class _Lists(NamedTuple):
    """One name's lists in a batch of frames, end to end."""

    items: Floats
    starts: Ints
    lengths: Ints
    """For each frame; -1 where it has no such list."""


class ListValues:
    def __init__(self, flight: Flight) -> None:
        self._fields, self._columns = flight.fields.lists, flight.columns.in_block("lists")
        self._readers = {field.key: item_reader(flight.frame, field) for field in self._fields if field.place}

    def __call__(
        self, counts: Words, parity_failed: Bools, size: Ints, values: Values
    ) -> NDArray[np.object_]:
        """`Scans.lists`. `values` has the frames' single numbers."""
        frames = len(counts)
        table = np.full((frames, len(self._columns)), None)
        lists: dict[str, _Lists] = {}
        for field in self._fields:
            known = lists.get(field.name) or _Lists(
                np.empty(0), np.zeros(frames, np.int64), np.full(frames, -1)
            )
            rows, lengths = self._lengths(field, frames, values, lists)
            raw = np.zeros(0)
            if field.place and len(rows):
                fits, raw = self._readers[field.key].read(
                    counts[rows], parity_failed[rows], size[rows], lengths
                )
                rows, lengths = rows[fits], lengths[fits]
            if len(rows):
                others = {name: _for_each_item(name, rows, lengths, values, lists) for name in field.operands}
                items = field.convert(raw if field.place else np.zeros(lengths.sum()), others)
                known.starts[rows], known.lengths[rows] = (
                    len(known.items) + lengths.cumsum() - lengths,
                    lengths,
                )
                known = known._replace(items=np.concatenate((known.items, items)))
            lists[field.name] = known
        for column in self._columns:
            if column.name in lists:
                rows = np.flatnonzero(lists[column.name].lengths >= 0)
                table[rows, column.index] = _split(lists[column.name], rows)
        return table

    @staticmethod
    def _lengths(field: Field, frames: int, values: Values, lists: dict[str, _Lists]) -> tuple[Ints, Ints]:
        """The frames that should have this list, and how many items each says that it has."""
        if isinstance(field.count, Formula):
            count = field.count(values, frames)
        elif field.count is None:
            count = np.minimum.reduce([lists[name].lengths for name in field.operands & lists.keys()])
        else:
            count = np.full(frames, field.count)
        possible = (count >= 0) & (count <= MAX_LIST_ITEMS) & (count % 1 == 0)
        rows = np.flatnonzero(possible & is_present(field, np.zeros(frames), values))
        return rows, count[rows].astype(np.int64)


def _for_each_item(name: str, rows: Ints, lengths: Ints, values: Values, lists: dict[str, _Lists]) -> Floats:
    """Another field, as a formula sees it: a single number beside every item, and a list item by item."""
    if name not in lists:
        return np.repeat(values[name][rows], lengths)
    other, numbers = lists[name], item_numbers(lengths)
    within = numbers < np.repeat(other.lengths[rows], lengths)
    index = np.where(within, np.repeat(other.starts[rows], lengths) + numbers, -1)
    return np.append(other.items, np.nan)[index]


def _split(lists: _Lists, rows: Ints) -> NDArray[np.object_]:
    starts, items = lists.starts[rows], lists.items
    bounds = zip(starts.tolist(), (starts + lists.lengths[rows]).tolist(), strict=True)
    return np.fromiter((items[start:stop] for start, stop in bounds), object, len(rows))
