"""Whether the modules gave more at another time of the flight than in the window.

A long shadow, frost, or a cell that cracked leaves the window steady and low, which nothing within it can show.
"""

from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.utc import iso
from groundstation.conditions.light import facing_the_sun, median_of_valid
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.readings import mean_of_valid, module_mv_per_count, module_temperatures_c

_MOST_BLOCKS, _FEWEST_SCANS = 24, 50
_BRIGHTER_BY = 0.03
_MORE_FOR_EACH_C = 0.001
"""Warming can explain this much, whatever the manifest's coefficient says."""
_NOISE_COUNTS = 2


@dataclass(frozen=True)
class Brighter:
    part: float
    time_s: float

    def __str__(self) -> str:
        return f"{100 * self.part:.0f} % more around {iso(self.time_s, 'seconds')} than in the scans used"


def brighter_elsewhere(flight: Flight, usable: Scans, used: Scans) -> list[Brighter | None]:
    """For each module: a stretch of the usable scans that is far brighter than the window, if there is one."""
    count = min(_MOST_BLOCKS, len(usable) // _FEWEST_SCANS)
    if not count or not len(used):
        return [None] * len(flight.modules)
    blocks = [usable[rows] for rows in np.array_split(np.arange(len(usable)), count)]
    own_mv, own_c = _level(flight, used)
    block_mv, block_c = np.array([_level(flight, block) for block in blocks]).transpose(1, 0, 2)
    allowed_mv = np.abs(own_mv) * (_BRIGHTER_BY + _MORE_FOR_EACH_C * np.nan_to_num(np.abs(block_c - own_c)))
    allowed_mv = np.fmax(allowed_mv, _NOISE_COUNTS * module_mv_per_count(flight, used))
    found: list[Brighter | None] = []
    for column, is_brighter in enumerate(((block_mv > own_mv + allowed_mv) & (own_mv > 0)).T):
        if not len(bright := np.flatnonzero(is_brighter)):
            found.append(None)
            continue
        middle = int(bright[len(bright) // 2])  # the first and last may lie partly in the shadow
        part = float(block_mv[middle, column] / own_mv[column] - 1)
        found.append(Brighter(part, float(np.median(blocks[middle].time_s))))
    return found


def _level(flight: Flight, scans: Scans) -> tuple[Floats, Floats]:
    """Each module's output and temperature."""
    mv = facing_the_sun(flight, scans).mv
    return median_of_valid(mv.T), mean_of_valid(module_temperatures_c(flight, scans), 0)
