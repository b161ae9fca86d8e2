"""The one decoding chain, for live and recorded data alike: pieces in, scans out."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import TypeVar

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints, Words
from groundstation.flight.model import Flight
from groundstation.pcm.frames import Frames
from groundstation.pcm.framings import FRAMINGS
from groundstation.pcm.layout import Layout
from groundstation.pcm.packets import packet_counts
from groundstation.pcm.sync import Acceptor
from groundstation.scans.batch import UNKNOWN, Scans
from groundstation.scans.calibrate import Calibrator
from groundstation.scans.clock import Clock, Dates, date_by_neighbours
from groundstation.scans.series import Before, Series
from groundstation.scans.stream import Framed, Gap, Marks, Piece, Timeline

_ALWAYS_BELIEVABLE_FRAMES = 1000
_Frames = TypeVar("_Frames", float, Floats)


def believable_step(elapsed_frames: _Frames) -> _Frames:
    """A counter that steps further than this in that time was reset; it did not lose frames."""
    return 2 * elapsed_frames + _ALWAYS_BELIEVABLE_FRAMES


class Chain:
    def __init__(self, flight: Flight, today_s: float = np.nan) -> None:
        """`today_s` gives a date to a payload's time of day, if the stream has no times of its own."""
        self._spec, self._fields, self._series = flight.frame, flight.fields, Series(flight)
        self._layout = Layout(flight.frame) if flight.frame.words else None
        self._sync = FRAMINGS[flight.frame.framing](flight)
        self._timeline = Timeline(flight.frame.bit_rate)
        self._clock = Clock(flight, today_s)
        self._calibrator = Calibrator(flight)
        self._last_bit = self._last_framed_s = self._last_elapsed_s = np.nan
        self._counter_before, self._elapsed_before = Before(self._series), Before(self._series)
        self._undated_from = self._others = 0
        self.dates: Dates | None = None
        """How the latest scans were dated."""
        self.frames_good = 0
        self.frames_missed = 0
        """Frames that the payload sent between two good ones and that gave no scan."""

    @property
    def frames_bad(self) -> int:
        return self._sync.frames_bad

    def notes(self) -> dict[str, str]:
        """By subject: what has been left out or assumed so far, that a user should know."""
        return self._sync.notes()

    def feed(self, piece: Piece) -> Scans | None:
        """The scans that this piece completes, if any."""
        if isinstance(piece, Framed):
            return self._decode_framed(piece)
        frames = self.find(piece)
        return self.decode(frames) if frames else None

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
        return self._calibrate(data, frames.size, self._timeline.date(bits), on_air_s, others)

    def _decode_framed(self, framed: Framed) -> Scans | None:
        ours = self.accepts(framed.data)
        if not ours.any():
            self._others += len(ours)
            return None
        rows, time_s = ours.nonzero()[0], framed.time_s[ours]
        others = np.diff(rows, prepend=-1 - self._others) - 1
        steps_s = np.diff(time_s, prepend=self._last_framed_s)
        steps_s = np.where(np.isnan(steps_s), (others + 1) * self._spec.period_s, steps_s)
        self._last_framed_s, self._others = time_s[-1], len(ours) - 1 - int(rows[-1])
        return self._calibrate(framed.data[ours], None, time_s, steps_s, others)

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

    def _calibrate(
        self, data: Bytes, size: Ints | None, arrived_s: Floats, on_air_s: Floats, others: Ints | int
    ) -> Scans:
        """`on_air_s` and `others` are the stream's length, and its frames of other kinds, since the frame before."""
        counts, parity_failed = self._counts(data, size)
        size = None if size is None else size - len(self._spec.sync) // 8
        self.dates = dates = self._clock.date(counts, parity_failed, size, arrived_s, on_air_s)
        by_clock = (
            dates.elapsed_s - np.concatenate(([self._last_elapsed_s], dates.elapsed_s[:-1]))
        ) / self._spec.period_s
        self._last_elapsed_s = dates.elapsed_s[-1]
        if self._spec.back_to_back:
            spacing = on_air_s / self._spec.period_s - others
            follows, periods = np.abs(spacing - 1) < 0.5, np.fmax(spacing, by_clock - others)
        else:
            follows, periods = np.abs(by_clock) < 1.5, by_clock
        scans = self._calibrator.calibrate(
            counts, parity_failed, dates.time_s, follows, size, dates.received_s, dates.elapsed_s
        )
        if self._series.by_kind:
            since_s = dates.elapsed_s - self._elapsed_before(dates.elapsed_s, scans.packet)
            periods, others = since_s / self._series.period_s(scans.packet), 0
        self._count(scans, periods, others)
        return scans

    def _count(self, scans: Scans, periods: Floats, others: Ints | int) -> None:
        """`periods` is each frame's distance from the one before it in its series."""
        counter, before = scans.counter, self._counter_before(scans.counter, scans.packet)
        steps = (counter - before) % self._series.modulus(scans.packet)
        if not (steps == 1).all():
            elapsed = np.nan_to_num(periods, nan=1.0).round()
            counted = (before >= 0) & (counter != UNKNOWN) & (steps <= believable_step(elapsed))
            # Frames of other kinds may have used the counter too, and then only the time can tell.
            steps = np.maximum(steps - others, np.minimum(steps, elapsed))
            missed = np.maximum(np.where(counted, steps, elapsed) - 1, 0)
            self.frames_missed += int(missed[~np.isnan(before)].sum())
        self.frames_good += len(counter)


def decode_pieces(
    flight: Flight,
    pieces: Iterable[Piece],
    today_s: float = np.nan,
    note: Callable[[str], object] = lambda _: None,
) -> Iterator[Scans]:
    """Every scan of a stored stream, in batches. At its end, `note` is given each of the chain's notes."""
    chain = Chain(flight, today_s)
    batches = (scans for piece in _then_gap(pieces) if (scans := chain.feed(piece)) is not None)
    if flight.has_clock:
        yield from date_by_neighbours((scans, chain.dates) for scans in batches if chain.dates)
    else:
        yield from batches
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
