"""What a stored file allows and a live stream does not: to judge a time by those after it too."""

from itertools import pairwise

import numpy as np

from groundstation.common.arrays import Bools, Floats, merge_repeats
from groundstation.scans.dating.batches import carried
from groundstation.scans.dating.payload_time import LEAP_S
from groundstation.scans.dating.uptime import DRIFT, SLACK_S, Elapsed, goes_back, unwrapped_s

_MOST_IN_A_ROW = 4
_WAYS = [(back, count - back) for count in range(1, _MOST_IN_A_ROW + 1) for back in range(count + 1)]
"""How many values to take out before a step back, and how many after it; the fewest first."""
_FAR_MORE = 10
_LEAST_LEAPS_S = (60.0, 3600.0)
"""After a boot's first value, and before its last. Far more recordings end in a lone frame than begin with one."""
_SURE_OF_A_DRIFT = 4


def wild_uptimes(
    uptime_s: Floats, outside_s: Floats, time_s: Floats, wrap_s: float, *, is_checked: bool
) -> Bools:
    """`outside_s` is any other clock, however rough, and `time_s` a good one or NaN.

    A frame that `is_checked` well may stand alone.
    """
    # Two that keep step with a good clock are sound, even if they are all that was heard of their boot.
    both, sound = np.flatnonzero(~np.isnan(uptime_s + time_s)), np.zeros(len(time_s), bool)
    passed_s = np.diff(time_s[both])
    in_step = (
        np.abs(unwrapped_s(np.diff(uptime_s[both]), passed_s, wrap_s) - passed_s) <= 2 + DRIFT * passed_s
    )
    sound[both[1:][in_step]] = sound[both[:-1][in_step]] = True
    wild = _out_of_order(uptime_s, outside_s, wrap_s, sound)
    if is_checked:
        return wild
    return wild | (_lone_ends(np.where(wild, np.nan, uptime_s), outside_s, wrap_s) & ~sound)


def wild_times(time_s: Floats) -> Bools:
    wild = _out_of_order(time_s, time_s, np.inf, np.zeros(len(time_s), bool))
    return wild | _excursions(np.where(wild, np.nan, time_s))


def silences_s(time_s: Floats, uptime_s: Floats, counted_s: Floats) -> Floats:
    """The time before each frame that the payload's clock shows to have passed, beyond the count of periods.

    Where only some frames have the time, it is put at the largest step of the uptime between two of them.
    """
    silences, told = np.zeros(len(time_s)), np.flatnonzero(~np.isnan(time_s))
    excess_s = np.diff(time_s[told] - counted_s[told])
    steps_s = np.nan_to_num(np.abs(np.diff(carried(uptime_s, np.nan))))
    for at in np.flatnonzero(excess_s > SLACK_S).tolist():
        silences[told[at] + 1 + steps_s[told[at] : told[at + 1]].argmax()] = excess_s[at]
    return silences


def without_overruns(ran: Elapsed) -> Elapsed:
    """Frames with no uptime are spaced by their period. If that would take them past the next uptime, evenly."""
    rows = np.flatnonzero(ran.measured)
    if len(rows) < 2 or ran.measured.all():
        return ran
    earlier, later, every = rows[:-1], rows[1:], np.arange(len(ran.time_s))
    overruns = (ran.time_s[later - 1] > ran.time_s[later]) & (ran.boot[earlier] == ran.boot[later])
    squeezed = np.pad(overruns, 1)[rows.searchsorted(every)]
    return ran._replace(time_s=np.where(squeezed, np.interp(every, rows, ran.time_s[rows]), ran.time_s))


def _out_of_order(values: Floats, outside_s: Floats, wrap_s: float, sound: Bools) -> Bools:
    """The few values without which a clock would not step back. `outside_s` tells how often it wrapped."""
    wild, rows = np.zeros(len(values), bool), np.flatnonzero(~np.isnan(values))
    values, outside_s = values[rows], outside_s[rows]
    backs = (
        np.flatnonzero(goes_back(values[:-1], unwrapped_s(np.diff(values), np.diff(outside_s), wrap_s))) + 1
    )
    if 2 * len(backs) > len(values):  # a list with its newest row first
        return wild

    def left_s(earlier: int, later: int) -> float:
        """The step between two rows if all between them go; infinite if that mends nothing."""
        if sound[rows[max(earlier + 1, 0) : later]].any():
            return np.inf
        if earlier < 0 or later >= len(rows):
            is_a_lone_end = earlier >= -1 and later <= len(rows) and later - earlier == 2
            return np.finfo(float).max if is_a_lone_end else np.inf
        step_s = unwrapped_s(values[later] - values[earlier], outside_s[later] - outside_s[earlier], wrap_s)
        is_mended = not (wild[rows[earlier]] or goes_back(values[earlier], step_s))
        return float(step_s) if is_mended else np.inf

    for at in backs.tolist():
        if wild[rows[at]] or wild[rows[at - 1]]:
            continue
        ways = [(back + on, left_s(at - 1 - back, at + on), at - back) for back, on in _WAYS[:2]]
        if min(way[1] for way in ways) == np.inf:
            ways = [(back + on, left_s(at - 1 - back, at + on), at - back) for back, on in _WAYS]
        if ways := [way for way in ways if way[1] < np.inf]:
            count, _, first = min(ways)
            wild[rows[first : first + count]] = True
    return wild


def _excursions(time_s: Floats) -> Bools:
    """The times, however many, between a leap and another that undoes it."""
    wild, rows = np.zeros(len(time_s), bool), np.flatnonzero(~np.isnan(time_s))
    steps_s = np.diff(time_s[rows])
    leaps = np.flatnonzero(np.abs(steps_s) > LEAP_S)
    backs = leaps[steps_s[leaps] < 0]
    for back in backs if 2 * len(backs) < len(rows) and len(backs) < 1000 else ():
        undone = leaps[np.abs(steps_s[leaps] + steps_s[back]) <= -steps_s[back] / _FAR_MORE]
        undone = undone[~wild[rows[undone]] & ~wild[rows[undone + 1]]]
        if len(undone):
            first, last = sorted((back, undone[np.abs(undone - back).argmin()]))
            wild[rows[first + 1 : last + 1]] = True
    return wild


def _lone_ends(uptime_s: Floats, counted_s: Floats, wrap_s: float) -> Bools:
    """A boot's first or last value, if it lies far from all the rest. Only one neighbour can speak for it."""
    wild, rows = np.zeros(len(uptime_s), bool), np.flatnonzero(~np.isnan(uptime_s))
    counted_s = np.diff(counted_s[rows])
    steps_s = unwrapped_s(np.diff(uptime_s[rows]), counted_s, wrap_s)
    reboots = np.flatnonzero(goes_back(uptime_s[rows[:-1]], steps_s)) + 1
    for start, stop in pairwise([0, *reboots.tolist(), len(rows)]):
        if stop - start > _MOST_IN_A_ROW:
            usual_s = steps_s[start + 1 : stop - 2].max()
            for row, step, least_s in zip((start, stop - 1), (start, stop - 2), _LEAST_LEAPS_S, strict=True):
                wild[rows[row]] = steps_s[step] > max(least_s, _FAR_MORE * usual_s, 2 * counted_s[step])
    return wild


def tie(elapsed_s: Floats, known_at_s: Floats, known_s: Floats, *, drifts: bool) -> Floats:
    """UTC at each elapsed time, from the times `known_s` at the elapsed times `known_at_s`.

    If the elapsed time `drifts`, as an uptime does, the rate that the known times show goes on beyond them.
    """
    at_s, lead_s = merge_repeats(known_at_s, known_s - known_s[0] - known_at_s)
    time_s = elapsed_s + np.interp(elapsed_s, at_s, lead_s)
    if drifts:
        time_s += _drift(at_s, lead_s) * (elapsed_s - elapsed_s.clip(at_s[0], at_s[-1]))
    return np.asarray(known_s[0] + time_s)


def _drift(at_s: Floats, lead_s: Floats) -> float:
    """The slope of a line through the leads; 0 unless it stands well clear of their scatter."""
    if len(at_s) <= _SURE_OF_A_DRIFT:
        return 0.0
    slope, intercept = np.polyfit(at_s - at_s[0], lead_s, 1)
    scatter_s = np.std(lead_s - intercept - slope * (at_s - at_s[0]))
    # The scatter of a clock in whole seconds is a sawtooth, and does not average out as noise would.
    is_sure = abs(slope) * (at_s[-1] - at_s[0]) > _SURE_OF_A_DRIFT * scatter_s
    return float(slope) if is_sure and abs(slope) <= DRIFT else 0.0
