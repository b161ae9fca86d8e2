"""What the sensors have said so far, in bounded memory: every recent scan, and fewer and fewer of the older ones."""

from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.conditions.fixes import Fixes

_RECENT_STEP_S, _OLDER_STEP_S = 0.5, 4.0


@dataclass(frozen=True)
class Sensed:
    """A row a scan, with NaN for a value that it only holds."""

    fixes: Fixes
    thermometers_c: Floats
    """A column a thermometer."""

    def __len__(self) -> int:
        return len(self.fixes)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Sensed":
        return Sensed(self.fixes[rows], self.thermometers_c[rows])

    def followed_by(self, later: "Sensed") -> "Sensed":
        fixes = Fixes(*map(np.concatenate, zip(self.fixes.columns, later.fixes.columns, strict=True)))
        return Sensed(fixes, np.concatenate((self.thermometers_c, later.thermometers_c)))

    def at_times(self, time_s: Floats) -> "Sensed":
        return replace(self, fixes=replace(self.fixes, time_s=time_s))


class Thinning:
    def __init__(self, most_rows: int, recent_s: float) -> None:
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
