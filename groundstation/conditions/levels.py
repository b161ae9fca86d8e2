"""The levels at which a corrected reading stood during a float, and which of them is the right one.

A shadow, frost, a reflection or a crack can leave a reading steady and wrong. Only the rest of the float shows that.

1. A *change* is where the reading moves by more than it does elsewhere in the same time, and by more than slow drift
   and the errors of its corrections can explain. So the data's own scatter sets the threshold.
2. Between changes it is *steady*, though it may drift. Steady stretches that carry on from one another are one level.
3. Most faults take light away, so the brightest level is right, unless it is brief beside a lower one.
4. A departure that ends where it began is a shadow or a reflection. One that lasts leaves the float unable to tell,
   and the other level is then a *rival*. So is a much brighter level that it reached by drifting.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints

LEAST_DEPARTURE = 0.003
"""As a part of the reading. A smaller one is within a third of the usual uncertainty, and is let be."""
_BEYOND_SD = 5.5
_QUIETEST = 0.0001
"""No reading is taken to scatter by less than this part of itself."""
_DRIFT_PER_S = 0.003 / 1200
_VALLEY = 0.6
"""Of `most_drift`, which is enough where the reading was brighter both before the window and after it."""
_FEWEST_BLOCKS = 10
_END_BLOCKS = 8
"""A stretch is compared with another by this many blocks at their facing ends."""
_BRIEF, _LONG, _TOO_BRIEF_FOR_A_RIVAL = 1 / 4, 1 / 3, 0.04
"""Parts of the float."""


@dataclass(frozen=True, eq=False)
class Course:
    """An entry for each short block of scans, in the order of time."""

    time_s: Floats
    level: Floats
    """The logarithm of the corrected reading."""
    slack: Floats
    """A column for each correction: between two blocks, its error may change by as much as this does."""
    weight: Floats
    """In proportion to the time for which the block stands."""
    noise: float
    """The standard deviation that its scans' own scatter gives a block, as a part of the reading."""
    resolution: float
    """As a part of the reading; zero if it is not known."""
    most_drift: float
    """The part by which it may slowly come to differ from the window, with no note."""

    def take(self, blocks: Bools) -> "Course":
        columns = self.time_s[blocks], self.level[blocks], self.slack[blocks], self.weight[blocks]
        return Course(*columns, self.noise, self.resolution, self.most_drift)


@dataclass(frozen=True, eq=False)
class Levels:
    is_off: Bools
    """For each block: it is not at the right level, or is next to one that is not."""
    offset: Floats
    """For each block, the logarithm of its reading over the right level's."""
    rival: float = 0.0
    """The same for the farthest level that may be the right one instead."""
    rival_s: float = math.nan
    """A time at which it stood there."""

    @classmethod
    def steady(cls, blocks: int) -> "Levels":
        return cls(np.zeros(blocks, bool), np.zeros(blocks))


def find_levels(course: Course, wanted_s: float, *, trust_brightest: bool, stay: bool) -> Levels:
    """`wanted_s` is where the scans are wanted. With `stay`, the level there is kept if it is a rival.

    With `trust_brightest`, a brief brighter level is the payload facing the Sun, and no reflection.
    """
    valid = np.isfinite(course.level)
    if valid.sum() < _FEWEST_BLOCKS or np.ptp(course.level[valid]) < LEAST_DEPARTURE:
        return Levels.steady(len(valid))
    course = course.take(valid)
    wanted = int(np.argmin(np.abs(course.time_s - wanted_s)))
    flat = _without_trend(course)
    changing, noise = _changes(flat)
    stretches = [each for each in _runs(~changing) if len(each) > 1]
    offsets, right, rivals = np.zeros(len(changing)), 0.0, []
    if changing.any() and stretches:
        offsets, steady_at = _offsets(flat, stretches, noise)
        right, others = _choose(flat, offsets, steady_at, wanted, trust_brightest)
        if stay and (own := _nearest(others, offsets[wanted])) is not None:
            right, others = own, [right, *others]
        rivals = [(level - right, _middle(course.time_s[offsets == level])) for level in others]
    is_off = _departures(offsets - right, noise)
    if np.count_nonzero(~is_off) >= _FEWEST_BLOCKS:
        rivals += _drifted_to(course.take(~is_off), wanted_s, noise)
    # A block with no reading of this module goes with the one before it.
    own_block = (np.cumsum(valid) - 1).clip(0)
    farthest = max(rivals, key=lambda rival: abs(rival[0]), default=(0.0, math.nan))
    return Levels(is_off[own_block], offsets[own_block] - right, *farthest)


def _middle(time_s: Floats) -> float:
    return float(time_s[len(time_s) // 2])


def _runs(flags: Bools) -> list[Ints]:
    places = np.flatnonzero(flags)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []


def _without_trend(course: Course) -> Course:
    """The usual rate of change is drift. A step moves too few of these rates to shift their median."""
    lag = len(course.level) // _FEWEST_BLOCKS
    rises, spans_s = (column[lag:] - column[:-lag] for column in (course.level, course.time_s))
    rate_per_s = np.median(rises / np.where(spans_s > 0, spans_s, np.inf))
    level = course.level - rate_per_s * (course.time_s - course.time_s[0])
    return replace(course, level=level)


def _means(column: Floats, width: int) -> Floats:
    """Of every `width` blocks in a row."""
    sums = np.cumsum(np.concatenate([np.zeros_like(column[:1]), column - column[0]]), axis=0)
    return np.asarray((sums[width:] - sums[:-width]) / width + column[0])


def _contrast(column: Floats, width: int) -> Floats:
    """The mean of `width` blocks less that of as many before them. One is left between, as an edge may lie in it."""
    means = _means(column, width)
    return means[width + 1 :] - means[: -width - 1]


def _changes(course: Course) -> tuple[Bools, float]:
    """Rule 1, and the standard deviation of one block. Wide means show slow or faint changes; narrow ones, brief."""
    count = len(course.level)
    changing, scatters = np.zeros(count, bool), []
    for width in (1, 2, 4, 8, 16):
        if width > max(1, count // 16):
            break
        sizes, span = np.abs(_contrast(course.level, width)), np.ones(2 * width + 1)
        # The lower third of a normal scatter is within 0.43 SD, and it holds even if changes fill half the float.
        seen = float(np.sort(sizes)[len(sizes) // 3]) / 0.43
        scatters.append(max(seen, course.noise * math.sqrt(2 / width), course.resolution / 5, _QUIETEST))
        explained = np.abs(_contrast(course.slack, width)).sum(axis=1)
        explained += _DRIFT_PER_S * _contrast(course.time_s, width)
        # What narrower means have found is taken out, or a sharp edge would be smeared over the widest.
        steps = np.where(changing[1:] & changing[:-1], 0.0, np.diff(course.level))
        left = np.abs(_contrast(np.append(0.0, np.cumsum(steps)), width))
        explained += 3 * scatters[0] * (np.convolve(changing, span, "valid") > 0)
        changing |= np.convolve(left > _BEYOND_SD * scatters[-1] + explained, span) > 0
    return changing, scatters[0] / np.sqrt(2)


def _offsets(course: Course, stretches: list[Ints], noise: float) -> tuple[Floats, list[float]]:
    """Rule 2: each block's height over the first stretch, with the drift taken out; and the steady levels."""
    heights = [0.0]
    for index, stretch in enumerate(stretches[1:], 1):
        start, candidates = stretch[:_END_BLOCKS], []
        # It is compared with the latest stretch of each level, so that errors do not add up over many shadows.
        for height, earlier in dict(zip(heights, stretches[:index], strict=True)).items():
            end = earlier[-_END_BLOCKS:]
            rise = float(course.level[start].mean() - course.level[end].mean())
            explained = np.abs(course.slack[start].mean(axis=0) - course.slack[end].mean(axis=0)).sum()
            chance = 3 * noise * np.sqrt(1 / len(start) + 1 / len(end))
            candidates.append((abs(rise) - explained - chance, end[-1], height, rise))
        unexplained, _, height, _ = min(candidates)
        if unexplained > LEAST_DEPARTURE:
            _, _, height, rise = max(candidates, key=lambda each: each[1])
            known = _nearest(heights, height + rise)
            height = height + rise if known is None else known
        heights.append(height)

    knots = [
        (course.time_s[part].mean(), course.level[part].mean() - height)
        for stretch, height in zip(stretches, heights, strict=True)
        for part in np.array_split(stretch, max(1, len(stretch) // _END_BLOCKS))
    ]
    offsets = course.level - np.interp(course.time_s, *np.array(knots).T)
    for stretch, height in zip(stretches, heights, strict=True):
        offsets[stretch] = height
    return offsets, sorted(set(heights))


def _nearest(levels: list[float], offset: float) -> float | None:
    return next((level for level in levels if abs(level - offset) < LEAST_DEPARTURE / 2), None)


def _choose(
    course: Course, offsets: Floats, levels: list[float], wanted: int, trust_brightest: bool
) -> tuple[float, list[float]]:
    """Rules 3 and 4: the right level, and its rivals."""
    nearest = np.argmin(np.abs(offsets[:, None] - levels), axis=1)
    blocks = {
        level: np.flatnonzero((nearest == index) & (np.abs(offsets - level) < LEAST_DEPARTURE))
        for index, level in enumerate(levels)
    }
    share = {level: course.weight[own].sum() / course.weight.sum() for level, own in blocks.items()}

    def passes(level: float, within: float) -> bool:
        return bool(blocks[within][0] < blocks[level][0] and blocks[level][-1] < blocks[within][-1])

    usual = max(levels, key=share.__getitem__)
    right = max(
        level
        for level in levels
        if level == usual or share[level] >= _BRIEF or passes(usual, level) or trust_brightest
    )

    def is_rival(level: float) -> bool:
        if passes(level, right):
            return bool(share[level] > 1 - _LONG)
        least = _TOO_BRIEF_FOR_A_RIVAL if level > right else _LONG
        return bool(share[level] >= least or wanted in blocks[level])

    return right, [level for level in levels if level != right and is_rival(level)]


def _departures(offsets: Floats, noise: float) -> Bools:
    """The blocks of each departure that matters, out to where its fringes are lost in the noise."""
    is_off = np.zeros(len(offsets), bool)
    for run in _runs(np.abs(offsets) > max(2 * noise, LEAST_DEPARTURE / 10)):
        size = np.abs(offsets[run])
        if size.max() > LEAST_DEPARTURE and size.sum() > _BEYOND_SD * noise * np.sqrt(len(run)):
            # The blocks on either side may hold a few of its scans.
            is_off[max(run[0] - 1, 0) : run[-1] + 2] = True
    return is_off


def _drifted_to(course: Course, wanted_s: float, noise: float) -> list[tuple[float, float]]:
    """The brightest level and its time, if that is too far above the window's. Frost may come with no edge."""
    width = min(_END_BLOCKS, len(course.level) // 4)
    level, slack, time_s = (_means(each, width) for each in (course.level, course.slack, course.time_s))
    own = int(np.argmin(np.abs(time_s - wanted_s)))
    excess = level - level[own] - np.abs(slack - slack[own]).sum(axis=1)
    excess -= _BEYOND_SD * noise / np.sqrt(width)
    brightest, on_both_sides = int(np.argmax(excess)), min(excess[: own + 1].max(), excess[own:].max())
    if excess[brightest] < course.most_drift and on_both_sides < _VALLEY * course.most_drift:
        return []
    return [(float(level[brightest] - level[own]), float(time_s[brightest]))]
