"""What the sensors have said so far, in bounded memory: every recent scan, and fewer and fewer of the older ones."""

from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.conditions.fixes import Fixes

_RECENT_STEP_S, _OLDER_STEP_S = 0.5, 4.0
_STEP_BACK_S, _LASTING_SCANS = 5.0, 3
_MOST_STEPS_BACK = 20
"""More than this, and the scans are simply out of order."""


@dataclass(frozen=True)
class Sensed:
    """A row a scan, with NaN for a value that it only holds."""

    fixes: Fixes
    thermometers_c: Floats
    """A column a thermometer."""
    is_late: Bools

    def __len__(self) -> int:
        return len(self.fixes)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Sensed":
        return Sensed(self.fixes[rows], self.thermometers_c[rows], self.is_late[rows])

    def followed_by(self, later: "Sensed") -> "Sensed":
        fixes = Fixes(*map(np.concatenate, zip(self.fixes.columns, later.fixes.columns, strict=True)))
        return Sensed(
            fixes,
            np.concatenate((self.thermometers_c, later.thermometers_c)),
            np.append(self.is_late, later.is_late),
        )

    def at_times(self, time_s: Floats) -> "Sensed":
        return replace(self, fixes=replace(self.fixes, time_s=time_s))


def steadied(time_s: Floats, in_order: Bools) -> Floats:
    """These times, of scans in the order of arrival, restated so that a clock that stepped back does not.

    Otherwise the scans before the step would stay the latest. Only those that are `in_order` can show a step, and it
    must last. If it undoes a leap forward, the scans between are dated by their neighbours; if not, all before it are
    moved back.
    """
    rows = np.flatnonzero(in_order)
    steps = np.flatnonzero(np.diff(time_s[rows]) < -_STEP_BACK_S)
    if not 0 < len(steps) <= _MOST_STEPS_BACK:
        return time_s
    time_s = time_s.copy()
    for step in steps.tolist():
        before_s, after_s = time_s[rows[: step + 1]], time_s[rows[step + 1 : step + 1 + _LASTING_SCANS]]
        if len(after_s) < _LASTING_SCANS or after_s.max() >= before_s[-1] or (np.diff(after_s) < 0).any():
            continue
        size_s, first_after = before_s[-1] - after_s[0], rows[step + 1]
        leaps = np.flatnonzero((np.abs(np.diff(before_s) / size_s - 1) < 0.1) & (before_s[:-1] <= after_s[0]))
        if len(leaps) and before_s[-1] - before_s[leaps[-1] + 1] < size_s / 2:
            between = slice(rows[leaps[-1]], first_after + 1)
            time_s[between] = np.linspace(before_s[leaps[-1]], after_s[0], len(time_s[between]))
        else:
            time_s[:first_after] -= size_s + after_s[1] - after_s[0]
    return time_s


class Thinning:
    def __init__(self, most_rows: int, recent_s: float) -> None:
        """`most_rows` is of those that are not recent."""
        self._most_rows, self._recent_s, self._older_step_s = most_rows, recent_s, _OLDER_STEP_S

    def wanted(self, sensed: Sensed) -> Bools:
        """Of each step of time, the last row of each kind, so that a sensor that speaks seldom is not lost."""
        fixes = sensed.fixes
        told = [
            fixes.from_gps,
            *map(np.isfinite, fixes.columns[1:-1]),
            np.isfinite(sensed.thermometers_c).any(axis=1),
        ]
        kinds = np.packbits(told, axis=0)[0]
        is_recent = fixes.time_s >= fixes.time_s.max() - self._recent_s
        while True:
            step_s = np.where(is_recent, _RECENT_STEP_S, self._older_step_s)
            slots = (np.floor(fixes.time_s / step_s) * (step_s / _RECENT_STEP_S)).astype(
                np.int64
            ) << 8 | kinds
            # Rows of one step need not be neighbours, as when two stations' scans come in turns.
            rows = len(fixes) - 1 - np.unique(slots[::-1], return_index=True)[1]
            if np.count_nonzero(~is_recent[rows]) <= self._most_rows:
                break
            self._older_step_s *= 2
        wanted = np.zeros(len(fixes), bool)
        wanted[rows] = True
        return wanted
