"""Raw numbers to values, in the order the frames came: subcommutated ones are held, and no fix is no position."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.field import POSITION_ROLES, Field
from groundstation.flight.fields import Fields, evaluate
from groundstation.flight.formula import Values
from groundstation.flight.model import Flight
from groundstation.scans.batch import UNKNOWN

_ZERO_DEG = 1e-6
_UNKNOWN_COUNT_DEG = 1e-3
"""Taken as one count of a position that is worked out from other fields."""
AGE_SLACK_S = 1e-6
_NOTHING_KEPT = (math.nan, math.nan, math.nan)


class Evaluated(NamedTuple):
    values: dict[str, Floats]
    held: dict[str, Bools]
    """For each field that is not always sent, the frames that lack it."""
    no_fix: Bools
    """The frames whose GPS is known to have had no fix."""


class FieldValues:
    def __init__(self, flight: Flight, fields: Iterable[Field]) -> None:
        """`fields` are in order, and include the position if the flight has one."""
        self._all, self._period_s = flight.fields, flight.frame.period_s
        self._position = [
            name
            for name in POSITION_ROLES
            if flight.tells(name) and not flight.fields.by_name[name].is_rounded_later
        ]
        self._judges_fix = flight.tells("latitude") and flight.tells("longitude")
        self._judges_fix &= bool(self._position) or flight.has_clock
        # The position comes first, so that no other formula is given one from a GPS without a fix.
        self._first = flight.fields.needed_for(filter(flight.tells, POSITION_ROLES))
        self._rest = [field for field in fields if field not in self._first]
        self._formulas = [
            field
            for field in (*self._first, *self._rest)
            if field.is_in_every_frame and not field.place and not flight.fields.is_always_sent(field.name)
        ]
        self._kept: dict[str, tuple[float, float, float]] = {}
        """Each subcommutated field's last value, with its time and the number of its frame."""
        self._frames = 0

    def __call__(self, raw: Values, time_s: Floats) -> Evaluated:
        rows, held = len(time_s), {}
        first_frame, self._frames = self._frames, self._frames + rows

        def hold(field: Field, values: Floats, present: Bools) -> Floats:
            held[field.name] = ~present
            if rows == 1:  # a live frame, which need not wait for a dozen array operations
                return self._hold_one(
                    field, (float(values[0]), float(time_s[0]), first_frame), bool(present[0])
                )
            return self._hold(field, np.array([values, time_s, first_frame + np.arange(rows)]), present)

        values, no_fix = evaluate(self._first, raw, rows, hold), np.zeros(rows, bool)
        if self._judges_fix:
            latitude, longitude = values["latitude"], values["longitude"]
            no_fix = is_no_fix(self._all, latitude, longitude)
            self._mark_held_formulas(held)
            for name in ("latitude", "longitude"):
                # A position that has yet to come says nothing of the GPS.
                no_fix |= np.isnan(values[name]) & ~held.get(name, np.False_)
            values |= {name: np.where(no_fix, np.nan, values[name]) for name in self._position}
        values = evaluate(self._rest, raw, rows, hold, values)
        self._mark_held_formulas(held)
        return Evaluated(values, held, no_fix)

    def _mark_held_formulas(self, held: dict[str, Bools]) -> None:
        """A formula of nothing but held values is no new reading either."""
        for field in self._formulas:
            if field.operands <= held.keys():
                held[field.name] = np.logical_and.reduce([held[name] for name in field.operands])

    def _hold_one(self, field: Field, frame: tuple[float, float, float], is_present: bool) -> Floats:
        if is_present:
            self._kept[field.name] = frame
        value, time_s, number = self._kept.get(field.name, _NOTHING_KEPT)
        age_s = abs(frame[1] - time_s)
        if math.isnan(age_s):
            age_s = (frame[2] - number) * self._period_s
        return np.array([value if age_s <= field.hold_s + AGE_SLACK_S else np.nan])

    def _hold(self, field: Field, frames: Floats, present: Bools) -> Floats:
        """`frames` has a column a frame: the value, the time and the frame's number."""
        candidates = np.column_stack((self._kept.get(field.name, _NOTHING_KEPT), frames))
        source = np.maximum.accumulate(np.where(present, np.arange(1, len(present) + 1), 0))
        if len(source):
            self._kept[field.name] = tuple(candidates[:, source[-1]].tolist())
        value, time_s, number = candidates[:, source]
        age_s = np.abs(frames[1] - time_s)
        age_s = np.where(np.isnan(age_s), (frames[2] - number) * self._period_s, age_s)
        return np.where(age_s <= field.hold_s + AGE_SLACK_S, value, np.nan)


def is_no_fix(fields: Fields, latitude: Floats, longitude: Floats) -> Bools:
    """A receiver without a fix sends zeros: as counts, or as the count nearest to 0°."""
    at_zero = np.abs(latitude) <= _one_count_deg(fields.by_role.get("latitude"))
    at_zero &= np.abs(longitude) <= _one_count_deg(fields.by_role.get("longitude"))
    return np.asarray(at_zero | (np.abs(latitude) >= 90) | (np.abs(longitude) > 360))


def _one_count_deg(field: Field | None) -> float:
    if field and field.formula and field.operands and not field.per_count:
        return _UNKNOWN_COUNT_DEG
    return max(_ZERO_DEG, 1.000001 * (field.per_count or 0.0) if field else 0.0)


def as_counter(values: Floats, held: Bools | None, modulus: int | Ints) -> Ints:
    """A held counter would say that the frame was sent twice, so it is unknown."""
    if held is None and len(values) == 1 and 0 <= values[0] <= 2.0**53 and values[0].is_integer():
        return values.astype(np.int64)  # a live frame
    known = (np.abs(values) <= 2.0**53) & (np.floor(values) == values)
    counter = np.where(known if held is None else known & ~held, values, np.nan)
    if (negative := counter < 0).any():
        counter = np.where(negative, counter % modulus, counter)
    return np.where(np.isnan(counter), UNKNOWN, counter).astype(np.int64)
