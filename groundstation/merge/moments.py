"""Find which copies are one frame when nothing numbers them: by their words and their time."""

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.common.errors import GroundstationError
from groundstation.merge.copies import Copies, groups, nearest
from groundstation.merge.rules import contradict, moment_tells_frame

_SAME_STAMP_S = 0.0005


class Moments:
    def __init__(self, copies: Copies, unnumbered: Bools) -> None:
        self._copies, self._spec, self._unnumbered = copies, copies.flight.frame, unnumbered
        self._regular = moment_tells_frame(self._spec) and not copies.flight.packets
        self._on_air = unnumbered & np.array([not each.read_as for each in copies.heard])[copies.input]
        self.drift_s = np.zeros(len(copies.input))
        """Of each copy's clock, beyond its constant offset."""
        flight, heard = copies.flight, [each for each in copies.heard if not each.read_as]
        if len(heard) > 1 and not (flight.has_counter or flight.has_clock or flight.tells("uptime_s")):
            for each in (each for each in heard if np.isnan(each.scans.time_s).any()):
                raise GroundstationError(
                    f"{each.source} has no times, and frames without a counter are matched by time. --start "
                    "dates only the first input: put this one in a folder, as stream.bin with a times.csv"
                )

    def _moment_s(self, rows: Ints) -> Floats:
        return self._copies.time_s[rows] + self.drift_s[rows]

    def on_clock(self, clock: int) -> Ints:
        """The link's dated copies, in order of time."""
        rows = self._copies.dated(self._copies.rows_on(clock))
        rows = np.extract(self._on_air[rows], rows)
        return rows[np.argsort(self._copies.time_s[rows], kind="stable")]

    def clash(self, ours: Ints, theirs: Ints, by_s: float | Floats) -> bool:
        """Whether, with this added to their times, the two hold different frames at the same moments."""
        copies, their_s = self._copies, self._moment_s(theirs) + by_s
        ours = ours[nearest(self._moment_s(ours), their_s)]
        together = np.abs(self._moment_s(ours) - their_s) < self._spec.period_s / 2
        same = (copies.key[ours] == copies.key[theirs])[together & (copies.form[ours] == copies.form[theirs])]
        return contradict(
            int(same.sum()), int((~same).sum()), certain=self._regular and self._spec.self_proving
        )

    def join_by_shared_frames(self) -> None:
        copies = self._copies
        for a, b in copies.shared:
            usable = self._on_air[a] & self._on_air[b] & np.isfinite(copies.time_s[a] - copies.time_s[b])
            a, b = a[usable], b[usable]
            if (
                not len(a)
                or (our_clock := copies.clock[copies.input[a[0]]]) == copies.clock[copies.input[b[0]]]
            ):
                continue
            their_clock, lag_s = copies.clock[copies.input[b[0]]], self._moment_s(a) - self._moment_s(b)
            offset_s = float(np.median(lag_s))
            # Of a scan's matches, keep the one nearest to the usual lag.
            order = np.argsort(np.abs(lag_s - offset_s), kind="stable")
            matched_s, first = np.unique(self._moment_s(b)[order], return_index=True)
            ours, theirs = self.on_clock(our_clock), self.on_clock(their_clock)
            lags_s = np.interp(self._moment_s(theirs), matched_s, lag_s[order][first])
            if not self.clash(ours, theirs, lags_s):
                self.drift_s[theirs] += lags_s - offset_s
                copies.set_clock(their_clock, offset_s, our_clock)

    def frames(self, measured_clock: Ints) -> Ints:
        """For each unnumbered copy, the first row that holds the same frame.

        Different words are taken for a damaged copy only in an unchecked frame that comes at a fixed rate, and
        only between inputs whose clocks were measured against each other: those equal in `measured_clock`.
        In a log, rows with one time are one.
        """
        copies, frame = self._copies, np.arange(len(self._unnumbered))
        unnumbered = np.flatnonzero(self._unnumbered)
        for rows in (unnumbered[part] for part in groups(copies.form[unnumbered])):
            form, moment_s, key = copies.forms[copies.form[rows[0]]], self._moment_s(rows), copies.key[rows]
            if form.flight.input_name:
                alike, order, within_s = np.zeros_like(key), np.lexsort((key, moment_s)), _SAME_STAMP_S
            elif self._regular and not self._spec.self_proving:
                alike, order = measured_clock[copies.input[rows]], np.lexsort((key, moment_s))
                within_s = form.period_s / 2
            else:
                alike, order, within_s = key, np.lexsort((moment_s, key)), form.period_s / 2
            same = (np.diff(key[order]) == 0) | (np.diff(alike[order]) == 0)
            same &= np.diff(moment_s[order]) <= within_s
            _join_once_an_input(frame, rows[order], same, copies.input)
        return frame[unnumbered]


def _join_once_an_input(frame: Ints, rows: Ints, may_join: Bools, inputs: Ints) -> None:
    """Each of `rows` but the first `may_join` the one before it, unless its input has that frame already."""
    holders: set[int] = set()
    for at in np.flatnonzero(may_join).tolist():
        earlier, row = rows[at], rows[at + 1]
        if frame[earlier] == earlier:
            holders = {inputs[earlier]}
        if inputs[row] not in holders:
            frame[row] = frame[earlier]
            holders.add(inputs[row])
