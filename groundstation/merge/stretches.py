"""Find which copies are one frame, by a numbering. A stretch is a run of frames with no reset or reboot in it.

Each input has been cut wherever there may have been one. Stretches are joined as the evidence allows, the best
first: by the frames that they share, by their times, and last by their numbers alone.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.merge.copies import Copies, groups, nearest
from groundstation.merge.numberings import Numbering
from groundstation.merge.quantities import Form, agree, read_twice_s
from groundstation.merge.rules import SLACK_S, contradict
from groundstation.scans.series import counter_step

_COMPARED = 8
"""A stuck or noisy counter makes thousands of stretches. Only the longest are compared with each other."""
_MOST_MATCHES = 64
_CLEARLY = 1.25
_NOT_NUMBERED = -1


@dataclass(frozen=True)
class Fit:
    """What would follow if two stretches were one."""

    ours: int
    theirs: int
    shift: int
    """Whole wraps, to add to their numbers."""
    lag_s: float
    """To add to their times. NaN if either has none."""
    hole_s: float
    """The frames that neither holds, where they come closest."""
    side: int
    """1 if all their numbers are above ours, -1 if below, else 0."""
    alike: int
    different: int
    """Of the copies that would be one frame."""
    clash: bool
    """They hold different frames under the same numbers."""
    drift: float

    def agrees(self, by_s: float = 0.0) -> bool:
        """Whether numbers and clocks agree, once this is added to their times."""
        return abs(self.lag_s - by_s) <= SLACK_S + self.drift * self.hole_s


class Stretches:
    def __init__(self, copies: Copies, numbering: Numbering) -> None:
        self._copies, self._time_s, self.numbering = copies, copies.time_s, numbering
        self.number = np.zeros(len(copies.input), np.int64)
        """Of each copy, without wraps."""
        self.stretch_of = np.full(len(copies.input), _NOT_NUMBERED)
        self.rows: dict[int, Ints] = {}
        """Of each stretch, by rising number."""
        self._dated: dict[int, Ints] = {}
        for stretch, (rows, number) in enumerate(numbering.stretches):
            self.number[rows], self.stretch_of[rows] = number, stretch
            self.rows[stretch], self._dated[stretch] = rows, copies.dated(rows)
        self._forms = {n: each for n, each in enumerate(copies.forms) if self._numbered(each.rows).size}
        self.shares_numbers = {n for n, each in self._forms.items() if self._shares_numbers(each)}
        """The forms of which several frames have one uptime, as the parts of a sweep may."""

    def _numbered(self, rows: Ints) -> Ints:
        return np.extract(self.stretch_of[rows] != _NOT_NUMBERED, rows)

    def _shares_numbers(self, form: Form) -> bool:
        rows = self._numbered(form.rows)
        return bool(((np.diff(self.number[rows]) == 0) & (np.diff(self.stretch_of[rows]) == 0)).any())

    def clock(self, stretch: int) -> int | None:
        dated = self._dated[stretch]
        return int(self._copies.clock[self._copies.input[dated[0]]]) if len(dated) else None

    def longest(self, stretches: Iterable[int]) -> list[int]:
        return sorted(stretches, key=lambda stretch: -len(self.rows[stretch]))[:_COMPARED]

    def on_clock(self, clock: int) -> list[int]:
        return [stretch for stretch in self.rows if self.clock(stretch) == clock]

    def times_s(self, stretch: int) -> Floats:
        """When its number left zero, and when its first and last frames were heard."""
        first, last = self._dated[stretch][[0, -1]]
        unheard_s = self.number[first] % self.numbering.modulus * self.numbering.step_s
        return np.array([self._time_s[first] - unheard_s, self._time_s[first], self._time_s[last]])

    def fit(self, ours: int, theirs: int, by_s: float = 0.0, shift: int | None = None) -> Fit:
        """With `by_s` added to their times. Without `shift`, the clocks tell how often the number wrapped."""
        number, time_s, step_s = self.number, self._time_s, self.numbering.step_s
        a, b = self._dated[ours], self._dated[theirs]
        if not (len(a) and len(b)):
            a, b = self.rows[ours][-1:], self.rows[theirs][:1]
        if shift is None:
            near = a[np.abs(time_s[a] - time_s[b[0]] - by_s).argmin()]
            elapsed = np.nan_to_num(time_s[b[0]] + by_s - time_s[near]) / step_s
            start, end = int(number[near]), int(number[b[0]])
            shift = int(start + counter_step(self.numbering.modulus, start, end, elapsed) - end)
        a = a[nearest(number[a], number[b] + shift)]
        steps = number[b] + shift - number[a]
        closest = (np.abs(steps) - np.abs(steps).min()) * step_s < self.numbering.period_s / 2
        lag_s = float(np.median((time_s[a] - time_s[b] + steps * step_s)[closest])) - by_s

        a, b = self.rows[ours], self.rows[theirs]
        side = int(number[b[0]] + shift > number[a[-1]]) - int(number[b[-1]] + shift < number[a[0]])
        apart = np.abs(number[b] + shift - number[a[nearest(number[a], number[b] + shift)]])
        hole_s = max(apart.min() * step_s - self.numbering.period_s, 0.0)
        alike, different, clash = (0, 0, False) if side else self._compare(a, b, shift)
        return Fit(ours, theirs, shift, lag_s, hole_s, side, alike, different, clash, self.numbering.drift)

    def _compare(self, ours: Ints, theirs: Ints, shift: int) -> tuple[int, int, bool]:
        """How many copies are alike and how many differ, and whether that rules out their being one stretch."""
        copies, alike, different, clash = self._copies, 0, 0, self._is_heard_twice(ours, theirs, shift)
        sides = ([rows[part] for part in groups(copies.form[rows])] for rows in (ours, theirs))
        for a, b in product(*sides):
            one, other = copies.forms[copies.form[a[0]]], copies.forms[copies.form[b[0]]]
            if one.flight is other.flight and (one is not other or copies.form[a[0]] in self.shares_numbers):
                continue
            if one is other and one.flight.input_name and self.numbering.is_uptime:
                b = b[self._lies_among(a, self.number[b] + shift, 2 * one.period_s)]
            a = a[nearest(self.number[a], self.number[b] + shift)]
            apart_s = np.abs(self.number[b] + shift - self.number[a]) * self.numbering.step_s
            near = apart_s <= self._near_s(one, other)
            a, b, at_once = a[near], b[near], apart_s[near] == 0
            if one is other:
                same = copies.key[a] == copies.key[b]
                counts = int(same.sum()), int((~same).sum())
                # Noise can spoil most copies of an unchecked frame, but it seldom moves their uptime a little.
                clash |= contradict(*counts, certain=one.flight.frame.self_proving or not at_once.any())
            else:
                same, differs = agree(one, a, other, b, at_once=bool(at_once.all()))
                counts = int(same.sum()), int(differs.sum())
            alike, different = alike + counts[0], different + counts[1]
            clash |= one is not other and contradict(*counts, certain=False)
        return alike, different, clash

    def _lies_among(self, rows: Ints, numbers: Ints, within_s: float) -> Bools:
        """Which have one of `rows` near on both sides. A log's next file begins near the last one's end only."""
        own, within = self.number[rows], within_s / self.numbering.step_s
        has_before = own.searchsorted(numbers, "right") > own.searchsorted(numbers - within)
        return has_before & (own.searchsorted(numbers + within, "right") > own.searchsorted(numbers))

    def _near_s(self, one: Form, other: Form) -> float:
        """How far apart two copies may be, and still show whether their stretches are one."""
        if not self.numbering.is_uptime:
            return 0.0
        period_s = min(one.period_s, other.period_s)
        # Two stations may each hear what the other misses, but a log misses nothing.
        return period_s if one.flight.input_name or other.flight.input_name else period_s / 8

    def _is_heard_twice(self, ours: Ints, theirs: Ints, shift: int) -> bool:
        """Whether one input would hold the same stretch of the numbers twice."""
        copies = self._copies
        for n in np.intersect1d(copies.input[ours], copies.input[theirs]).tolist():
            a, b = self.number[ours[copies.input[ours] == n]], self.number[theirs[copies.input[theirs] == n]]
            if self.numbering.is_uptime and not copies.heard[n].by_arrival:
                if b[0] + shift <= a[-1] and a[0] <= b[-1] + shift:
                    return True
            elif np.isin(b + shift, a).any():
                return True
        return False

    def join(self, fit: Fit) -> None:
        theirs = self.rows.pop(fit.theirs)
        self.number[theirs] += fit.shift
        self.stretch_of[theirs] = fit.ours
        rows = np.concatenate((self.rows[fit.ours], theirs))
        self.rows[fit.ours] = rows = rows[np.argsort(self.number[rows], kind="stable")]
        self._dated[fit.ours] = self._copies.dated(rows)

    def join_by_shared_frames(self) -> None:
        """Also puts the two on one clock. Stretches that share the most frames are joined first."""
        links: list[tuple[int, int, int]] = []
        for a, b in (*self._copies.shared, *self._shared_readings()):
            numbered = (self.stretch_of[a] != _NOT_NUMBERED) & (self.stretch_of[b] != _NOT_NUMBERED)
            a, b = a[numbered], b[numbered]
            kinds = np.stack((self.stretch_of[a], self.stretch_of[b], self._wraps_between(a, b)))
            _, first, votes = np.unique(kinds, axis=1, return_index=True, return_counts=True)
            links += zip(-votes, a[first], b[first], strict=True)
        for _, row, copy in sorted(links):
            ours, theirs = int(self.stretch_of[row]), int(self.stretch_of[copy])
            if ours == theirs:
                continue
            fit = self.fit(ours, theirs, shift=int(self._wraps_between(row, copy)))
            # A few matches among many that differ are chance, unless the clocks bear them out.
            if fit.clash or (fit.different > fit.alike and not fit.agrees()):
                continue
            our_clock, their_clock = self.clock(ours), self.clock(theirs)
            if our_clock is not None and their_clock is not None and our_clock != their_clock:
                self._copies.set_clock(their_clock, fit.lag_s, our_clock)
            self.join(fit)

    def _wraps_between(self, a: Ints | int, b: Ints | int) -> Ints:
        """The shift that gives two copies one number, or nearly."""
        apart = np.asarray(self.number[a] - self.number[b])
        return (
            apart - counter_step(self.numbering.modulus, 0, apart, 0) if self.numbering.is_uptime else apart
        )

    def _shared_readings(self) -> Iterator[tuple[Ints, Ints]]:
        """The copies in different descriptions that have one number and the same readings."""
        copies, modulus = self._copies, self.numbering.modulus
        for one, other in combinations(self._forms.values(), 2):
            if one.flight is other.flight or not one.shares(other):
                continue
            a, b = (self._numbered(each.rows[copies.is_telling(each.rows)]) for each in (one, other))
            a = a[np.argsort(self.number[a] % modulus, kind="stable")]
            within = self._same_moment_s(one, other) // self.numbering.step_s
            first = np.searchsorted(self.number[a] % modulus, self.number[b] % modulus - within)
            stop = np.searchsorted(self.number[a] % modulus, self.number[b] % modulus + within, "right")
            at = np.repeat(np.arange(len(b)), np.minimum(stop - first, _MOST_MATCHES))
            a, b = a[first[at] + np.arange(len(at)) - at.searchsorted(at)], b[at]
            alike, _ = agree(one, a, other, b)
            yield a[alike], b[alike]

    def _same_moment_s(self, one: Form, other: Form) -> float:
        if not self.numbering.is_uptime:
            return 0.0
        uptime = self._copies.flight.columns.by_role["uptime_s"]
        return max(one.rounding(uptime) * 0.99, other.rounding(uptime) * 0.99, read_twice_s(one, other))

    def join_by_time(self) -> None:
        """On one clock, stretches whose numbers and times agree are one."""
        recent: dict[int | None, list[int]] = {}
        dated = (stretch for stretch in self.rows if self.clock(stretch) is not None)
        for theirs in sorted(dated, key=lambda stretch: self.times_s(stretch)[1]):
            earlier = recent.get(self.clock(theirs), [])
            fits = [self.fit(ours, theirs) for ours in earlier if self._may_agree(ours, theirs)]
            if fits := [fit for fit in fits if fit.agrees() and not fit.clash]:
                self.join(min(fits, key=lambda fit: abs(fit.lag_s)))
            else:
                recent[self.clock(theirs)] = [*self.longest(earlier[:-2]), *earlier[-2:], theirs]

    def _may_agree(self, earlier: int, later: int) -> bool:
        """A quick look at the ends, which spares most fits among hundreds of stretches."""
        last, first = self._dated[earlier][-1], self._dated[later][0]
        silence_s, step_s = self._time_s[first] - self._time_s[last], self.numbering.step_s
        step = counter_step(self.numbering.modulus, self.number[last], self.number[first], silence_s / step_s)
        return bool(silence_s < 0 or abs(step * step_s - silence_s) <= 2 * SLACK_S + silence_s / 10)

    def join_by_number(self) -> None:
        """What time cannot place: bare files, and a follower's backlog that kept its own station's clock."""
        copies = self._copies
        late = np.array([each.by_arrival for each in copies.heard])[copies.input]

        def allowed(fit: Fit) -> bool:
            ours, theirs = self.rows[fit.ours], self.rows[fit.theirs]
            if np.isnan(fit.lag_s):  # two stretches of one file were cut for a reason
                is_chance = fit.different > fit.alike and self.numbering.is_uptime
                return not (is_chance or np.intersect1d(copies.input[ours], copies.input[theirs]).size)
            (_, *one_s), (_, *other_s) = self.times_s(fit.ours), self.times_s(fit.theirs)
            at_one_time = one_s[0] < other_s[1] + SLACK_S and other_s[0] < one_s[1] + SLACK_S
            fills_a_gap = at_one_time and (not fit.side or fit.hole_s <= SLACK_S)
            return bool(late[theirs].all() and (fills_a_gap or not fit.hole_s))

        while True:
            loose = [n for n, rows in self.rows.items() if self.clock(n) is None or late[rows].all()]
            pairs = product(self.longest(self.rows), self.longest(loose))
            fits = [self.fit(ours, theirs) for ours, theirs in pairs if ours != theirs]
            fits = [fit for fit in fits if not fit.clash and allowed(fit)]
            if not (fits := [fit for fit in fits if not self._has_a_rival(fit, fits)]):
                return
            fit = min(fits, key=lambda fit: fit.hole_s)
            if np.isnan(fit.lag_s) and fit.hole_s > (SLACK_S if self.numbering.is_uptime else 0):
                names = copies.names(self.rows[fit.ours], self.rows[fit.theirs])
                copies.notes.append(
                    f"{names} share no frame, and only the {self.numbering.name} puts them {fit.hole_s:.1f} s "
                    "apart. If the encoder was reset, give them one at a time."
                )
            self.join(fit)

    def _has_a_rival(self, fit: Fit, fits: list[Fit]) -> bool:
        """Every boot has the same uptimes. So a fit must be clearly better than any that it would rule out."""
        if not self.numbering.is_uptime:
            return False
        for other in fits:
            apart = {fit.ours, fit.theirs} ^ {other.ours, other.theirs}
            if len(apart) == 2 and self._overlap_s(fit) <= _CLEARLY * self._overlap_s(other):
                between = self.fit(*apart)
                if not between.side or np.isfinite(between.lag_s):
                    return True
        return False

    def _overlap_s(self, fit: Fit) -> float:
        """For how long the two would have run together; 0 if they would only follow each other."""
        ours, theirs = self.number[self.rows[fit.ours][[0, -1]]], self.number[self.rows[fit.theirs][[0, -1]]]
        overlap = min(ours[1], theirs[1] + fit.shift) - max(ours[0], theirs[0] + fit.shift)
        return float(max(overlap, 0) * self.numbering.step_s)
