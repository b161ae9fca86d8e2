"""The one decoding chain, for live and recorded data alike: pieces in, scans out."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints, Words
from groundstation.flight.model import Flight
from groundstation.pcm.frames import Frames
from groundstation.pcm.framings import FRAMINGS
from groundstation.pcm.layout import Layout
from groundstation.pcm.packets import packet_counts
from groundstation.pcm.places import Places
from groundstation.pcm.sync import Acceptor
from groundstation.scans.batch import Scans
from groundstation.scans.calibrate import Calibrator
from groundstation.scans.dating.clock import GUESSED_DATE, Clock, Dates, Told
from groundstation.scans.repeats import watch_for_repeats
from groundstation.scans.series import Before, CounterSteps, Series, believable_step
from groundstation.scans.stamps import StampReader
from groundstation.scans.stream import Arrivals, Framed, Gap, Marks, Piece, Timeline


class _Undated(NamedTuple):
    """Frames that wait for their times."""

    counts: Words
    parity_failed: Bools
    size: Ints | None
    raw: dict[str, Floats]
    steps: Floats
    """Of the counter."""
    on_air_s: Floats
    others: Ints | int
    """These two are the stream's length, and its frames of other kinds, since the frame before."""


class Chain:
    def __init__(
        self, flight: Flight, today_s: float = np.nan, *, near_s: float = np.nan, offset_s: float = 0.0
    ) -> None:
        """`today_s` and `near_s` are as for Clock. `offset_s` is added to a modem's own time stamps."""
        self._spec, self._fields, self._series = flight.frame, flight.fields, Series(flight)
        self._layout = Layout(flight.frame) if flight.frame.words else None
        self._sync = FRAMINGS[flight.frame.framing](flight)
        self._timeline = Timeline(flight.frame.bit_rate, has_pauses=not flight.frame.back_to_back)
        self._places, self._stamps = Places(flight.frame, flight.fields), StampReader(flight)
        self._clock, self._offset_s = Clock(flight, today_s, near_s), offset_s
        self._calibrator, self._steps = Calibrator(flight), CounterSteps(self._series)
        self._last_bit = self._last_framed_s = self._last_elapsed_s = np.nan
        self._elapsed_before = Before(self._series)
        self._undated_from = self._others = self._recorders_others = 0
        self.repeats = watch_for_repeats(flight)
        """Without it, every frame gives a scan."""
        self.frames_good = 0
        self.frames_missed = 0
        """Frames that the payload sent between two good ones and that gave no scan."""

    @property
    def frames_bad(self) -> int:
        return self._sync.frames_bad

    @property
    def frames_passed_over(self) -> int:
        return self._sync.frames_of_other_kinds + self._recorders_others

    @property
    def has_guessed_the_date(self) -> bool:
        return GUESSED_DATE in self._clock.notes

    def notes(self) -> dict[str, str]:
        """By subject: what has been left out or assumed so far, that a user should know."""
        return self._sync.notes() | self._clock.notes | (self.repeats.notes() if self.repeats else {})

    def feed(self, piece: Piece) -> Scans | None:
        """The scans that this piece completes, if any."""
        return self._dated_now(self._read_piece(piece))

    def feed_all(self, pieces: Iterable[Piece]) -> Iterator[Scans]:
        """Every scan of a stored stream, in batches."""
        batches = (batch for piece in _then_gap(pieces) if (batch := self._read_piece(piece)))
        return (self._calibrate(frames, dates) for frames, dates in self._clock.date_stored(batches))

    def find(self, piece: bytes | Marks | Gap) -> Frames | None:
        """The first half of `feed`, for a live caller that dates the bytes only once they hold a frame."""
        if isinstance(piece, Marks):
            if piece.is_start:
                self._clock.start_s = float(piece.times_s[0])
            else:
                self._timeline.add(piece, self._undated_from)
            return None
        self._undated_from = self._sync.oldest_bit
        return self._sync.gap() if isinstance(piece, Gap) else self._sync.feed(piece)

    def decode(self, frames: Frames) -> Scans | None:
        """The second half of `feed`."""
        return self._dated_now(self._read_found(frames))

    def _dated_now(self, batch: tuple[_Undated, Told] | None) -> Scans | None:
        return self._calibrate(batch[0], self._clock.date(batch[1])) if batch else None

    def _read_piece(self, piece: Piece) -> tuple[_Undated, Told] | None:
        if isinstance(piece, Framed):
            return self._read_framed(piece)
        frames = self.find(piece)
        return self._read_found(frames) if frames else None

    def _read_found(self, frames: Frames) -> tuple[_Undated, Told] | None:
        rows = slice(None) if frames.proven.all() else frames.proven
        data, bits = frames.data[rows], frames.start_bit[rows]
        if not len(bits):
            return None
        first_bit = 0 if np.isnan(self._last_bit) else self._last_bit
        on_air_s = (bits - np.concatenate(([first_bit], bits[:-1]))) / self._spec.bit_rate
        self._last_bit = float(bits[-1])
        others: Ints | int = 0
        if frames.others_before is not None:
            so_far = frames.others_before[rows]
            others, self._others = np.diff(so_far, prepend=self._others), int(so_far[-1])
        arrivals = self._timeline.date(bits)
        if frames.stamp_s is not None:
            stamped = Arrivals.seen(frames.stamp_s[rows] + self._offset_s)
            arrivals = Arrivals(*np.where(np.isnan(stamped.time_s), arrivals, stamped))
        return self._read(data, frames.size, arrivals, on_air_s, others)

    def _read_framed(self, framed: Framed) -> tuple[_Undated, Told] | None:
        ours = self.accepts(framed.data)
        self._recorders_others += int((~ours).sum())
        if not ours.any():
            self._others += len(ours)
            return None
        rows, time_s = ours.nonzero()[0], framed.time_s[ours]
        others = np.diff(rows, prepend=-1 - self._others) - 1
        steps_s = np.diff(time_s, prepend=self._last_framed_s)
        steps_s = np.where(np.isnan(steps_s), (others + 1) * self._spec.period_s, steps_s)
        self._last_framed_s, self._others = time_s[-1], len(ours) - 1 - int(rows[-1])
        return self._read(framed.data[ours], None, Arrivals.seen(time_s), steps_s, others)

    def accepts(self, frames: Bytes) -> Bools:
        """Which of a recorder's frames are of the flight file's kind."""
        return Acceptor(self._layout, self._fields)(frames) if self._layout else np.zeros(len(frames), bool)

    def _counts(self, data: Bytes, size: Ints | None) -> tuple[Words, Bools]:
        if self._layout is None:
            assert size is not None
            counts = packet_counts(self._spec, data, size)
            return counts, np.broadcast_to(False, counts.shape)
        if len(data) > 1:
            return self._layout.gather(data)
        words, failed = self._layout.parse(data.tobytes())
        return np.array([words], np.uint32), np.array([failed])

    def _read(
        self, data: Bytes, size: Ints | None, arrivals: Arrivals, on_air_s: Floats, others: Ints | int
    ) -> tuple[_Undated, Told] | None:
        counts, parity_failed = self._counts(data, size)
        size = None if size is None else size - len(self._spec.sync) // 8
        raw = self._places.read(counts, parity_failed, size)
        stamps = self._stamps(raw, arrivals.time_s)
        if self.repeats and not (new := ~self.repeats.find(stamps, arrivals.time_s, counts, size)).all():
            if not new.any():
                return None
            counts, parity_failed, on_air_s = counts[new], parity_failed[new], on_air_s[new]
            size, others = None if size is None else size[new], np.broadcast_to(others, len(new))[new]
            raw, stamps = {key: each[new] for key, each in raw.items()}, stamps.take(new)
            arrivals = Arrivals(arrivals.time_s[new], arrivals.not_before_s[new])
        steps = self._steps(stamps.counter, stamps.packet)
        frames = _Undated(counts, parity_failed, size, raw, steps, on_air_s, others)
        return frames, self._clock.tell(stamps, steps, arrivals, on_air_s)

    def _calibrate(self, frames: _Undated, dates: Dates) -> Scans:
        counts, parity_failed, size, raw, steps, on_air_s, others = frames
        since_s = dates.elapsed_s - np.concatenate(([self._last_elapsed_s], dates.elapsed_s[:-1]))
        by_clock, self._last_elapsed_s = since_s / self._spec.period_s, dates.elapsed_s[-1]
        if self._spec.back_to_back:
            spacing = on_air_s / self._spec.period_s - others
            follows, periods = np.abs(spacing - 1) < 0.5, np.fmax(spacing, by_clock - others)
        else:
            follows, periods = np.abs(by_clock) < 1.5, by_clock
        scans = self._calibrator.calibrate(
            counts, parity_failed, dates.time_s, follows, size, dates.received_s, dates.elapsed_s, raw
        )
        scans.dated_by[:] = dates.dated_by
        if self._series.by_kind:
            since_s = dates.elapsed_s - self._elapsed_before(dates.elapsed_s, scans.packet)
            periods, others = since_s / self._series.period_s(scans.packet), 0
        self._count(steps, periods, others)
        return scans

    def _count(self, steps: Floats, periods: Floats, others: Ints | int) -> None:
        """`periods` is each frame's distance from the one before it in its series."""
        if not (steps == 1).all():
            elapsed = np.nan_to_num(periods, nan=1.0).round()
            counted = steps <= believable_step(elapsed)
            # Frames of other kinds may have used the counter too, and then only the time can tell.
            steps = np.maximum(steps - others, np.minimum(steps, elapsed))
            missed = np.maximum(np.where(counted, steps, elapsed) - 1, 0)
            self.frames_missed += int(missed[0 if self.frames_good else 1 :].sum())
        self.frames_good += len(steps)


def decode_pieces(
    flight: Flight,
    pieces: Iterable[Piece],
    today_s: float = np.nan,
    note: Callable[[str], object] = lambda _: None,
) -> Iterator[Scans]:
    """Every scan of a stored stream, in batches. At its end, `note` is given each of the chain's notes."""
    chain = Chain(flight, today_s)
    yield from chain.feed_all(pieces)
    for text in chain.notes().values() if chain.frames_good else ():
        note(text)


def find_frames(flight: Flight, pieces: Iterable[Piece]) -> Iterator[Bytes]:
    """Every accepted frame of a stored stream, proven or not, in batches of one length."""
    chain = Chain(flight)
    for piece in _then_gap(pieces):
        if isinstance(piece, Framed):
            if (ours := chain.accepts(piece.data)).any():
                yield piece.data[ours]
        elif (frames := chain.find(piece)) and frames.size is None:
            yield frames.data
        elif frames and frames.size is not None:
            for size, rows in groupby(range(len(frames)), frames.size.__getitem__):
                yield frames.data[list(rows), :size]


def _then_gap(pieces: Iterable[Piece]) -> Iterator[Piece]:
    yield from pieces
    yield Gap()
