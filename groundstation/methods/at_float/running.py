"""The reduction of a flight in progress, at a cost that does not grow with it.

It keeps a pool of the usable scans nearest to noon and a sample of the rest, and gives those to the same code as
`reduce`.
"""

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.common.utc import iso, stamp
from groundstation.conditions.judged import Conditions, concatenate
from groundstation.conditions.summary import overhead
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.model import Flight
from groundstation.methods.at_float.flight import FlightResult, reduce_scans
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.notes import ALTITUDE_UNKNOWN
from groundstation.methods.at_float.row import as_row
from groundstation.methods.at_float.survey import BLOCK_SCANS, sampled
from groundstation.methods.at_float.window import candidates_for
from groundstation.methods.positions import Positions
from groundstation.methods.statistics import student_t95
from groundstation.scans.batch import UNKNOWN
from groundstation.scans.message import Message
from groundstation.sky.air import Air
from groundstation.sky.sun import solar_noon

_SPARE_SCANS = 1200
"""Kept beyond those needed, because noon moves as the balloon drifts: four minutes for each degree."""
_RECENT_SCANS = 200
"""Enough to tell a lasting position from a leap."""
_REDO_AFTER_PART, _REDO_AFTER_SCANS = 0.2, 20
"""While the scans nearest to noon keep changing, they are reduced again only when this much of a window is new."""
_RESURVEY_AFTER_PART = 0.02
"""The same for the sample of the float, which shows a shadow's end."""


class RunningResult:
    """Scans may be added in any order, each once."""

    def __init__(self, flight: Flight, air: Air) -> None:
        self._flight, self._air = flight, air
        self._wanted = flight.config.reduction.scans
        self._pool: Conditions | None = None
        self._recent: Conditions | None = None
        self._has_height = False
        self._is_moving = self._is_growing = False
        """Since the last message: the scans nearest to noon have changed; any scans have come."""
        self._center_s: float | None = None
        self._candidates_s = self._reduced_candidates_s = np.empty(0)
        """The times of the scans among which the window is sought: now, and at the last reduction."""
        self._sample_s = self._reduced_sample_s = np.empty(0)
        """The same for the sample of the whole float."""
        self._used_s = np.empty(0)
        """The times of the scans in any module's window, which a shadow or a failure may have put far from noon."""
        self._result: FlightResult | None = None
        self.modules = tuple(map(ModuleResult, flight.modules))
        """The results behind the last message, unrounded."""
        self._rows = [as_row(module) for module in self.modules]
        self.acceptable = 0
        student_t95(1)  # its import is slow, and must not hold up the station once scans are coming

    def add(self, conditions: Conditions) -> None:
        self._is_growing = True
        self._recent = _joined(self._recent, conditions).take(slice(-_RECENT_SCANS, None))
        if not (usable := self._count(conditions)).any():
            return
        pool = _joined(self._pool, conditions.take(usable))
        time_s = pool.time_s
        noon_s = Positions(pool).noon_s(float(np.median(time_s)))
        # Without any position there is no noon, and the latest scans are the ones to show.
        self._center_s = float(time_s.max()) if noon_s is None else noon_s
        candidates = candidates_for(pool, self._wanted)
        nearest = np.argsort(np.abs(time_s - self._center_s), kind="stable")
        sample = sampled(time_s, nearest)
        kept = np.isin(time_s, self._used_s)
        kept[sample] = kept[nearest[: candidates + _SPARE_SCANS]] = True
        rows = np.flatnonzero(kept)
        self._pool = pool.take(rows[np.argsort(time_s[rows], kind="stable")])
        candidates_s = np.sort(time_s[nearest[:candidates]])
        self._is_moving |= not np.array_equal(candidates_s, self._candidates_s)
        self._candidates_s, self._sample_s = candidates_s, time_s[sample]

    def _count(self, conditions: Conditions) -> Bools:
        """Count the acceptable scans, and give those that belong in the pool."""
        if not self._has_height and len(told := conditions.at_float[conditions.at_float != UNKNOWN]):
            self._has_height = True
            if not told[0]:  # the first height is a low one, so the scans before it were low too
                self._start_again()
        acceptable = conditions.usable
        if acceptable.any() and not self.acceptable:
            self._start_again()
        self.acceptable += int(acceptable.sum())
        # Until float, lower scans give a first idea; they never count towards enough.
        return acceptable if self.acceptable else np.asarray(conditions.verdict == Verdict.BELOW_FLOAT)

    def _start_again(self) -> None:
        """The result of the scans so far is replaced at once, without waiting for many new ones."""
        self.acceptable, self._pool, self._reduced_candidates_s = 0, None, np.empty(0)

    def shift(self, step_s: float) -> None:
        """The PC's clock has stepped: restate on the new one the earlier scans that it dated."""
        if self._pool is not None:
            was_used = np.isin(self._pool.time_s, self._used_s)
            self._pool = self._pool.shifted(step_s)
            self._used_s = self._pool.time_s[was_used]
        if self._recent is not None:
            self._recent = self._recent.shifted(step_s)

    def message(self, now_s: float) -> Message:
        """The `am0` message."""
        self._reduce_if_due()
        passed_over, at_float, notes = 0, None, []
        is_enough = self.acceptable >= self._wanted
        if result := self._result:
            passed_over = len(result.window.off_level) + result.window.dimmed
            at_float, notes = result.at_float, list(result.notes)
            is_enough &= len(result.window.rows) >= self._wanted and any(each.n for each in self.modules)
        elif self._recent is not None and len(self._recent):
            at_float = overhead(self._recent).at_float
            notes = [ALTITUDE_UNKNOWN] if at_float is None and self._flight.modules else []
        message: Message = {
            **stamp(now_s),
            "scans": max(0, self.acceptable - passed_over),
            "scans_wanted": self._wanted,
            "enough": int(is_enough),
        }
        if at_float is not None:
            message["at_float"] = int(at_float)
        if (noon_s := self._noon_s(now_s)) is not None:
            message |= {"noon": iso(noon_s, "seconds"), "seconds_to_noon": round(noon_s - now_s)}
        return message | {"notes": notes, "modules": self._rows}

    def _noon_s(self, now_s: float) -> float | None:
        past_noon = self._center_s is not None and self._center_s < now_s and self._pool is not None
        if (conditions := self._pool if past_noon else self._recent) is not None:
            return Positions(conditions).noon_s(now_s)
        site_deg = self._flight.config.flight.position_deg
        return solar_noon(now_s, site_deg[1]) if site_deg else None

    def _reduce_if_due(self) -> None:
        new = _count_new(self._candidates_s, self._reduced_candidates_s)
        newly_sampled = _count_new(self._sample_s, self._reduced_sample_s)
        window, reduced = (
            min(len(each), self._wanted) for each in (self._candidates_s, self._reduced_candidates_s)
        )
        has_just_filled = reduced < window == self._wanted
        # A small change waits for more, but not once it has stopped.
        may_wait = 0.0
        if self._is_moving and not has_just_filled:
            may_wait = max(_REDO_AFTER_PART * min(window, reduced), min(_REDO_AFTER_SCANS, 2 * reduced))
        sample_may_wait = (
            max(BLOCK_SCANS, _RESURVEY_AFTER_PART * len(self._sample_s)) if self._is_growing else 0
        )
        is_due = new > may_wait or newly_sampled > sample_may_wait
        self._is_moving = self._is_growing = False
        if not is_due or self._pool is None or not self._flight.modules:
            return
        pool = self._pool
        self._result = result = reduce_scans(pool, self._wanted, self._center_s, self._air, Positions(pool))
        self.modules, self._rows = result.modules, [as_row(module) for module in result.modules]
        self._reduced_candidates_s, self._reduced_sample_s = self._candidates_s, self._sample_s
        used = np.concatenate([each.window.rows for each in (result, *result.apart.values())])
        self._used_s = pool.time_s[used]


def _joined(earlier: Conditions | None, later: Conditions) -> Conditions:
    return later if earlier is None else concatenate([earlier, later])


def _count_new(now_s: Floats, before_s: Floats) -> int:
    # A payload's clock may give many scans the same time.
    return max(int(np.isin(now_s, before_s, invert=True).sum()), len(now_s) - len(before_s))
