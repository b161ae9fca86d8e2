"""Once stretches are joined, the best times in each date the rest of it."""

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.merge.copies import SAME_MOMENT_S, Copies, groups
from groundstation.merge.stretches import Stretches
from groundstation.scans.batch import DatedBy
from groundstation.scans.dating.hindsight import tie
from groundstation.scans.dating.payload_time import duration

_PART_S = 60.0


def date_by_numbers(copies: Copies, stretches: Stretches) -> None:
    """A counter dates only the copies that have no time. An uptime spaces all that the payload did not date."""
    is_uptime = stretches.numbering.is_uptime
    for rows in stretches.rows.values():
        counted_s = np.asarray(stretches.number[rows] * stretches.numbering.step_s, float)
        known = np.isfinite(copies.time_s[rows])
        if not known.any():
            continue
        best, kept = copies.dated_by[rows[known]].max(), known
        if is_uptime and best == DatedBy.PAYLOAD:
            kept = known = _agreeing_clocks(copies, rows, counted_s, copies.dated_by[rows] == best)
        elif is_uptime:
            known = _typical(counted_s, np.where(copies.dated_by[rows] == best, copies.time_s[rows], np.nan))
            kept = np.zeros_like(known)
        copies.time_s[rows[~kept]] = tie(
            counted_s[~kept], counted_s[known], copies.time_s[rows[known]], drifts=is_uptime
        )
        copies.dated_by[rows[~kept]] = min(best, DatedBy.CARRIED)


def _typical(counted_s: Floats, time_s: Floats) -> Bools:
    """The frame with the median delay in each minute or so, since a PC's times scatter."""
    rows, typical = np.flatnonzero(~np.isnan(time_s)), np.zeros(len(time_s), bool)
    # Equal parts, since a short one at the end might hold only a late frame.
    since_s = counted_s[rows] - counted_s[rows[0]]
    part = np.floor(since_s / (since_s[-1] + 1) * max(since_s[-1] // _PART_S, 1))
    order = np.lexsort(((time_s - counted_s)[rows], part))
    _, first, count = np.unique(part[order], return_index=True, return_counts=True)
    typical[rows[order[first + (count - 1) // 2]]] = True
    return typical


def _agreeing_clocks(copies: Copies, rows: Ints, counted_s: Floats, told: Bools) -> Bools:
    """A log may have a clock of its own. Where that differs from the best-checked one, it is set aside."""
    told, at = told.copy(), np.flatnonzero(told)
    first, *others = (at[part] for part in groups(copies.rank[rows[at]]))
    for own in others:
        best_s = tie(counted_s[own], counted_s[first], copies.time_s[rows[first]], drifts=True)
        if abs(lead_s := float(np.median(copies.time_s[rows[own]] - best_s))) > SAME_MOMENT_S:
            told[own] = False
            theirs, ours = (copies.heard[copies.input[rows[each[0]]]].source for each in (own, first))
            copies.notes.append(
                f"At the same uptime, the clock in {theirs} is {duration(lead_s)} "
                f"{'ahead of' if lead_s > 0 else 'behind'} that in {ours}, which was used for both."
            )
    return told


def date_by_neighbours(copies: Copies, numbered: Bools, before_s: Floats) -> None:
    """A copy that nothing numbers moves with those around it in its input. `before_s` are the times before."""
    for rows, described in zip(copies.rows, copies.described, strict=True):
        known, loose = (
            rows[numbered[rows]],
            rows[~numbered[rows] & (copies.dated_by[rows] != DatedBy.PAYLOAD)],
        )
        if len(known) and len(loose):
            neighbour = known[np.maximum(known.searchsorted(loose) - 1, 0)]
            moved_s = before_s[loose] + (copies.time_s - before_s)[neighbour]
            # Next to an undated boot there is nothing to interpolate to.
            between_s = np.interp(loose, known, copies.time_s[known])
            between_s += described.frame.period_s * (loose - loose.clip(known[0], known[-1]))
            between_s = np.where(np.isnan(between_s), copies.time_s[neighbour], between_s)
            copies.time_s[loose] = np.where(np.isnan(moved_s), between_s, moved_s)
            copies.dated_by[loose] = np.minimum(copies.dated_by[neighbour], DatedBy.CARRIED)
