"""Arithmetic on a column that arrives in batches. The result never depends on where the batches were cut."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from groundstation.common.arrays import Bools, Floats

STANDS_FOR_S = 2.5
"""A clock in whole seconds may rightly show one value for a while."""


def before(values: Floats, last: float) -> Floats:
    """Each row's predecessor; `last` is the first row's."""
    return np.concatenate(([last], values[:-1]))


def carried(values: Floats, last: float) -> Floats:
    """Each NaN replaced by the latest value before it."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    source = np.maximum.accumulate(np.where(missing, 0, np.arange(1, len(values) + 1)))
    return np.concatenate(([last], values))[source]


def running_sum(steps: Floats, so_far: float) -> Floats:
    return np.concatenate(([so_far], steps)).cumsum()[1:]


def runs(follows: Bools) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of rows in which every one but the first follows the one before."""
    return pairwise([0, *(np.flatnonzero(~follows[1:]) + 1).tolist(), len(follows)] if len(follows) else [])


class Standstill:
    """Finds the frames in which a clock still shows what it showed some time before."""

    def __init__(self) -> None:
        self._last = self._since_s = np.nan

    def __call__(self, shown: Floats, elapsed_s: Floats) -> Floats:
        """For how long each frame's value had been shown already; 0 where there is none."""
        latest = carried(shown, self._last)
        is_same = latest == before(latest, self._last)
        since_s = carried(np.where(is_same, np.nan, elapsed_s), self._since_s)
        self._last, self._since_s = latest[-1], since_s[-1]
        return np.where(is_same & ~np.isnan(shown), elapsed_s - since_s, 0.0)
