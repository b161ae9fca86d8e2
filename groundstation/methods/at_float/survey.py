"""The whole float in outline, after the corrections that a value gets, so that a window can be compared with it.

It rests on the scans nearest to the window and an even sample of the rest. That bounds the work on any flight, and the
running result can keep the very same scans.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.conditions.judged import Conditions
from groundstation.conditions.levels import Course, Levels, find_levels
from groundstation.conditions.light import lit_modules
from groundstation.methods.at_float.atmosphere import air_factors
from groundstation.methods.positions import Positions
from groundstation.scans.readings import mean_of_valid, median_of_valid
from groundstation.sky.air import Air
from groundstation.sky.sun import earth_sun_au

_REACH_S = 4 * 3600.0
"""Farther from the window the Sun is low, or it is another day."""
BLOCK_SCANS = 8
_FEWEST_A_BLOCK = 3
"""The median of so many is still proof against a wild reading."""
_NEAREST_SCANS, _MOST_SAMPLED, _BLOCKS_WANTED = 600, 2000, 48
_MEDIAN_OVER_MEAN = 1.25
"""Of their standard deviations, for normal noise."""
_CELL_S = 0.809
"""Times a power of two. It is no simple multiple of any period, so the sample meets every subcommutated module."""
_SLACK_PER_C = {True: 0.0003, False: 0.001}
"""The part of a reading that each degree may move it by, with a coefficient and without."""
_AIR_SLACK = 0.5
_MOST_DRIFT = {True: 0.01, False: 0.03}
"""With the pointing, the temperature and the air all known, and without."""


@dataclass(frozen=True, eq=False)
class Survey:
    starts_s: Floats
    """Of each block of scans; and last, the end of the final one."""
    shared: Levels
    """What most of the modules show."""
    levels: tuple[Levels, ...]
    """For each module, apart from any shadow that they shared."""
    has_output: Bools
    """For each module: it gave a fair number of sound readings at some time."""

    def _of(self, module: int | None) -> Levels:
        return self.shared if module is None else self.levels[module]

    def is_off(self, time_s: Floats, module: int | None = None) -> Bools:
        """At each time, whether this module, or else most of them, was off its level. Beyond the survey, none is."""
        return np.asarray(np.pad(self._of(module).is_off, 1)[np.searchsorted(self.starts_s, time_s, "right")])

    def departure(self, time_s: float, module: int | None = None) -> tuple[float, float, float]:
        """The start and end of the departure that is under way at this time, and its size as a part of the reading."""
        clean = np.flatnonzero(~self.is_off(self.starts_s, module))
        after = int(np.searchsorted(self.starts_s[clean], time_s, "right"))
        first, end = clean[after - 1] + 1 if after else 0, clean[after]
        offsets = self._of(module).offset[first:end]
        # Not the very deepest, which noise has added to, nor the median, which may lie in its fringes.
        size = offsets[np.argsort(np.abs(offsets))[len(offsets) * 4 // 5]]
        return float(self.starts_s[first]), float(self.starts_s[end]), math.expm1(size)


def within_reach(time_s: Floats, nearest: Ints) -> Ints:
    return np.asarray(nearest[np.abs(time_s[nearest] - time_s[nearest[0]]) <= _REACH_S])


def sampled(time_s: Floats, nearest: Ints) -> Ints:
    """Of the rows `nearest` to the window, which come in that order: the first in each cell of a grid of time."""
    rows = within_reach(time_s, nearest)
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    least_s = max(float(np.ptp(time_s[rows])), 1.0) / _MOST_SAMPLED
    cells = time_s[rows] // (_CELL_S * 2 ** math.ceil(math.log2(least_s / _CELL_S)))
    return np.asarray(rows[np.unique(cells, return_index=True)[1]])


def survey_float(
    conditions: Conditions, nearest: Ints, air: Air, positions: Positions, *, stay: bool
) -> Survey:
    """`nearest` is every usable row, by its distance from the time wanted. `stay` is as for `find_levels`."""
    sample, wanted_s = sampled(conditions.time_s, nearest), float(conditions.time_s[nearest[0]])
    rows = np.union1d(sample, nearest[:_NEAREST_SCANS])
    rows = rows[np.argsort(conditions.time_s[rows], kind="stable")]
    taken, size = conditions.take(rows), min(max(len(rows) // _BLOCKS_WANTED, _FEWEST_A_BLOCK), BLOCK_SCANS)

    def in_blocks(values: Floats) -> Floats:
        """With the blocks along the first axis, and each one's scans along the last."""
        spare = np.full((-len(rows) % size, *values.shape[1:]), np.nan)
        return np.moveaxis(np.concatenate([values, spare]).reshape(-1, size, *values.shape[1:]), 1, -1)

    time_s = mean_of_valid(in_blocks(taken.time_s), -1)
    weight = np.nansum(in_blocks(np.where(np.isin(rows, sample), 1.0, 0.001)), -1)
    temperatures_c = mean_of_valid(in_blocks(taken.temperatures_c), -1)
    factors = air_factors(air, mean_of_valid(in_blocks(taken.pressure_mbar), -1), time_s, positions)
    readings = taken.facing_the_sun
    medians, noises = _medians(in_blocks(readings))
    at_1au, usual = medians * earth_sun_au(time_s)[:, None] ** 2, median_of_valid(readings.T)
    has_output = lit_modules(taken.flight, usual) & (np.isfinite(readings).sum(axis=0) >= BLOCK_SCANS)

    courses, senses_pointing = {}, taken.senses_pointing
    for index, (module, resolution) in enumerate(zip(taken.flight.modules, taken.resolution, strict=True)):
        if not has_output[index]:
            continue
        warming_c, factor = _filled(temperatures_c[:, index], 0.0), _filled(factors[:, index], 1.0)
        warming_c -= warming_c.mean()
        corrected = at_1au[:, index] * factor - (module.temp_coeff_per_c or 0.0) * warming_c
        slack = _SLACK_PER_C[module.temp_coeff_per_c is not None] * warming_c, _AIR_SLACK * factor
        is_known = senses_pointing and bool(np.isfinite(temperatures_c[:, index] + factors[:, index]).any())
        courses[index] = Course(
            time_s,
            np.log(np.where(corrected > 0, corrected, np.nan)),
            np.column_stack(slack),
            weight,
            float(noises[index] / usual[index]),
            float(np.nan_to_num(abs(resolution) / usual[index])),
            _MOST_DRIFT[is_known],
        )

    def levels_without(blocks: Bools) -> dict[int, Levels]:
        return {
            index: find_levels(
                replace(course, level=np.where(blocks, np.nan, course.level)),
                wanted_s,
                trust_brightest=not senses_pointing,
                stay=stay,
            )
            for index, course in courses.items()
        }

    steady = Levels.steady(len(time_s))
    levels = levels_without(steady.is_off)
    shared = _of_most(list(levels.values())) if levels else steady
    if shared.is_off.any() and not shared.rival:
        # A noisy module may have seen only one edge of that shadow, and taken it for a lasting change.
        levels = levels_without(shared.is_off)
    # The sample stops short of the last scans, which belong to the last block.
    end_s = min(float(conditions.time_s[nearest].max()), max(wanted_s + _REACH_S, taken.time_s[-1]))
    starts_s = np.append(taken.time_s[::size], np.nextafter(end_s, np.inf))
    return Survey(starts_s, shared, tuple(levels.get(each, steady) for each in range(len(usual))), has_output)


def _of_most(levels: list[Levels]) -> Levels:
    is_off, offsets = np.array([each.is_off for each in levels]), np.array([each.offset for each in levels])
    offset = np.nan_to_num(median_of_valid(np.where(is_off, offsets, np.nan).T))
    rivals = sorted((each.rival, each.rival_s) for each in levels if each.rival)
    rival = rivals[len(rivals) // 2] if 2 * len(rivals) > len(levels) else (0.0, math.nan)
    return Levels(2 * is_off.sum(axis=0) > len(levels), offset, *rival)


def _medians(blocks: Floats) -> tuple[Floats, Floats]:
    """Each block's median for each module, and the standard deviation that each module's noise gives those."""
    medians = median_of_valid(blocks.reshape(-1, blocks.shape[-1])).reshape(blocks.shape[:-1])
    counts = np.isfinite(blocks).sum(axis=-1)
    usual_count = median_of_valid(np.where(counts > 0, counts, np.nan).T)
    squares = mean_of_valid((blocks - mean_of_valid(blocks, -1)[..., None]) ** 2, -1)
    variances = median_of_valid((squares / np.where(counts > 1, counts - 1, np.nan)).T)
    # A block of few readings, as the last may be, is far noisier than the rest.
    return np.where(2 * counts > usual_count, medians, np.nan), _MEDIAN_OVER_MEAN * np.sqrt(
        np.nan_to_num(variances)
    )


def _filled(values: Floats, otherwise: float) -> Floats:
    """Across the blocks that lack a correction, it is carried on from those around them."""
    if not len(known := np.flatnonzero(np.isfinite(values))):
        return np.full(len(values), otherwise)
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))
