"""The reduction of a flight in progress, at a cost that does not grow with it.

It keeps a pool of the usable scans nearest to noon, and gives those to the same code as `reduce`.
"""

from dataclasses import replace

import numpy as np

from groundstation.common.arrays import Ints
from groundstation.common.utc import iso, stamp
from groundstation.conditions.judged import Conditions
from groundstation.conditions.overhead import below_float, overhead, told_pressure_mbar
from groundstation.flight.model import Flight
from groundstation.methods.at_float.flight import FlightResult, reduce_scans
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.notes import ALTITUDE_UNKNOWN
from groundstation.methods.at_float.row import as_row
from groundstation.methods.at_float.window import Places, Verdict, candidates_for, judge_scans
from groundstation.methods.statistics import student_t95
from groundstation.scans.batch import Scans, concatenate
from groundstation.scans.message import Message
from groundstation.sky.air import Air

_SPARE_SCANS = 1200
"""Kept beyond those needed, because noon moves as the balloon drifts: four minutes for each degree."""
_RECENT_SCANS = 200
"""Enough to tell a lasting position from a leap."""
_REDO_AFTER_PART = 0.1
"""While the scans nearest to noon keep changing, they are reduced again only when this part of a window is new."""


class RunningResult:
    """Scans may be added in any order, each once."""

    def __init__(self, flight: Flight, air: Air) -> None:
        self._flight, self._air = flight, air
        self._wanted = flight.config.reduction.scans
        self._pool = self._recent = self._last_with_height = Scans.empty(flight)
        self._center_s: float | None = None
        self._candidates_s = self._reduced_candidates_s = np.empty(0)
        """The times of the scans among which the window is sought: now, and at the last reduction."""
        self._result: FlightResult | None = None
        self.modules = tuple(map(ModuleResult, flight.modules))
        """The results behind the last message, unrounded."""
        self._rows = [as_row(module) for module in self.modules]
        self._changing = False
        self.acceptable = 0
        student_t95(1)  # its import is slow, and must not hold up the station once scans are coming

    def add(self, conditions: Conditions | Scans) -> None:
        scans = conditions.table.scans if isinstance(conditions, Conditions) else conditions
        self._recent = concatenate([self._recent, scans])[-_RECENT_SCANS:]
        verdicts = self._judge(scans)
        acceptable = verdicts == Verdict.ACCEPTABLE
        if acceptable.any() and not self.acceptable:
            self._pool = self._pool[:0]
        self.acceptable += int(acceptable.sum())
        # Until float, lower scans give a first idea; they never count towards enough.
        if not (usable := acceptable if self.acceptable else verdicts == Verdict.BELOW_FLOAT).any():
            return
        pool = concatenate([self._pool, scans[usable]])
        noon_s = Places(self._flight, pool).noon_s(float(np.median(pool.time_s)))
        # Without any position there is no noon, and the latest scans are the ones to show.
        self._center_s = float(pool.time_s.max()) if noon_s is None else noon_s
        candidates = candidates_for(self._flight, self._wanted)
        nearest = np.argsort(np.abs(pool.time_s - self._center_s), kind="stable")[: candidates + _SPARE_SCANS]
        self._pool = pool[nearest[np.argsort(pool.time_s[nearest], kind="stable")]]
        candidates_s = np.sort(pool.time_s[nearest[:candidates]])
        self._changing |= not np.array_equal(candidates_s, self._candidates_s)
        self._candidates_s = candidates_s

    def _judge(self, scans: Scans) -> Ints:
        """A scan that tells no height is judged by the last that did, which may be in an earlier batch."""
        earlier = self._last_with_height
        with_height = np.flatnonzero(np.isfinite(told_pressure_mbar(self._flight, scans)))
        if len(with_height):
            if not len(earlier) and below_float(self._flight, scans[with_height[:1]]).all():
                self.acceptable = 0  # the first height is a low one, so the scans before it were low too
            self._last_with_height = scans[with_height[-1:]]
        if len(with_height) == len(scans):
            return judge_scans(self._flight, scans)
        return judge_scans(self._flight, concatenate([earlier, scans]))[len(earlier) :]

    def shift(self, step_s: float) -> None:
        """The PC's clock has stepped: restate on the new one the earlier scans that it dated."""
        self._pool, self._recent, self._last_with_height = (
            replace(scans, time_s=scans.time_s + step_s * np.isnan(scans.received_s))
            for scans in (self._pool, self._recent, self._last_with_height)
        )

    def message(self, now_s: float) -> Message:
        """The `am0` message."""
        self._reduce_if_due()
        used = passed_over = 0
        if result := self._result:
            used = len(result.window.rows)
            passed_over = result.window.count(Verdict.SHADOWED) + result.window.count(Verdict.DIM_OR_UNSTEADY)
            at_float, notes = result.at_float, list(result.notes)
        else:
            at_float = overhead(self._flight, self._recent).at_float
            notes = (
                [ALTITUDE_UNKNOWN] if at_float is None and len(self._recent) and self._flight.modules else []
            )
        message: Message = {
            **stamp(now_s),
            "scans": max(0, self.acceptable - passed_over),
            "scans_wanted": self._wanted,
            "enough": int(
                min(self.acceptable, used if self._flight.modules else self._wanted) >= self._wanted
            ),
        }
        if at_float is not None:
            message["at_float"] = int(at_float)
        past_noon = self._center_s is not None and self._center_s < now_s
        noon_s = Places(self._flight, self._pool if past_noon else self._recent).noon_s(now_s)
        if noon_s is not None:
            message |= {"noon": iso(noon_s, "seconds"), "seconds_to_noon": round(noon_s - now_s)}
        return message | {"notes": notes, "modules": self._rows}

    def _reduce_if_due(self) -> None:
        new = np.isin(self._candidates_s, self._reduced_candidates_s, invert=True).sum()
        # A payload's clock may give many scans the same time.
        new = max(new, len(self._candidates_s) - len(self._reduced_candidates_s))
        full = min(len(self._candidates_s), len(self._reduced_candidates_s)) >= self._wanted
        may_wait = self._changing and full and new <= _REDO_AFTER_PART * self._wanted
        self._changing = False
        if new and not may_wait and self._flight.modules:
            self._result = reduce_scans(self._flight, self._pool, self._wanted, self._center_s, air=self._air)
            self.modules = self._result.modules
            self._rows = [as_row(module) for module in self.modules]
            self._reduced_candidates_s = self._candidates_s
