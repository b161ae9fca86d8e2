"""Play a capture to a port, and tell a station on this PC what times its bytes had."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext
from dataclasses import replace

import numpy as np

from firmware_sim.pacing import SLICE_S, Pacer
from firmware_sim.ports import Port
from groundstation.common.blocks import Progress
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import iso, parse_time
from groundstation.conditions.judge import judge
from groundstation.flight.frame import FrameSpec
from groundstation.methods.at_float.window import choose_window
from groundstation.methods.positions import Positions
from groundstation.recording.reader import read_about
from groundstation.scans.chain import Chain
from groundstation.scans.dating.hindsight import tie
from groundstation.scans.stream import Framed, Gap, Marks, Piece
from groundstation.scans.table import Table
from groundstation.sky.load import flight_air
from groundstation.sources.base import StoredInput
from groundstation.sources.flights import read_flight
from groundstation.sources.live.notices import Notice
from groundstation.sources.live.replay import JournalWriter, ReplayPart

_MAX_SLICE_BYTES = 4096
_BEFORE_THE_WINDOW_S = 30.0
_DAY_S = 86_400


def _as_bytes(spec: FrameSpec, pieces: Iterable[Piece]) -> Iterator[bytes | Marks | Gap]:
    """Frames that a recorder had already found are joined into a stream again, with a mark after each."""
    spare_bits, sent_bytes = np.empty(0, np.uint8), 0
    for piece in pieces:
        if not isinstance(piece, Framed):
            yield piece
            continue
        starts = 8 * sent_bytes + len(spare_bits) + spec.frame_bits * np.arange(len(piece.data))
        offsets, dated = (starts + spec.frame_bits) // 8, np.isfinite(piece.time_s)
        yield Marks(offsets[dated], (piece.time_s + (8 * offsets - starts) / spec.bit_rate)[dated])
        bits = np.append(spare_bits, np.unpackbits(piece.data, axis=1)[:, : spec.frame_bits])
        spare_bits, sent_bytes = bits[len(bits) // 8 * 8 :], sent_bytes + len(bits) // 8
        yield np.packbits(bits)[: len(bits) // 8].tobytes()
    yield np.packbits(spare_bits).tobytes()


def _frame_marks(stored: StoredInput, *, from_zero: bool = False) -> Marks:
    """Marks that give each frame of a bare file the time that `decode` gives it, or one counted from zero."""
    flight, size_bytes = stored.flight, 0
    start = [Marks([0], [0.0], is_start=True)] if from_zero else []
    dating = Chain(flight, time.time(), offset_s=stored.clock_offset_s)
    dating.repeats = None
    batches = dating.feed_all(itertools.chain(start, stored.pieces(lambda _: None)))
    times_s = np.concatenate([np.empty(0), *(scans.time_s for scans in batches)])
    if 0 < len(dated := np.flatnonzero(~np.isnan(times_s))) < len(times_s):  # a boot that nothing dates
        counted_s = np.asarray(flight.frame.period_s * np.arange(len(times_s)), float)
        times_s = tie(counted_s, counted_s[dated], times_s[dated], drifts=False)
    chain, start_bits = Chain(flight), [np.empty(0, np.int64)]
    for piece in itertools.chain(stored.pieces(lambda _: None), [Gap()]):
        size_bytes += len(piece) if isinstance(piece, bytes) else 0
        if not isinstance(piece, Framed) and (frames := chain.find(piece)):
            start_bits.append(frames.start_bit[frames.proven])
    bits = np.concatenate(start_bits)
    # Each frame is sent together with whatever lies between it and the next.
    offsets = np.append(bits[1:] // 8, size_bytes)[: len(bits)]
    return Marks(offsets, times_s + (8 * offsets - bits) / flight.frame.bit_rate)


def timed_pieces(stored: StoredInput, progress: Progress) -> tuple[Iterable[Piece], bool]:
    """The pieces, and whether their marks are real times.

    A bare file does not hold the silence between frames, so their own times set the pace. So they do in a recording
    of a station that stalled, some of whose marks are too late.
    """
    spec = stored.flight.frame
    head = itertools.takewhile(lambda piece: not isinstance(piece, bytes), stored.pieces(lambda _: None))
    first = next(iter(stored.pieces(lambda _: None)), None)
    stalled = isinstance(first, Marks) and first.not_before_s is not None
    bare = all(isinstance(piece, Marks) and (piece.is_start or not len(piece.offsets)) for piece in head)
    if not stalled and (not bare or (spec.back_to_back and not stored.flight.has_clock)):
        return stored.pieces(progress), True
    marks = _frame_marks(stored)
    dated = bool(np.isfinite(marks.times_s).all())
    rest = (piece for piece in stored.pieces(progress) if not isinstance(piece, Marks))
    return itertools.chain([marks if dated else _frame_marks(stored, from_zero=True)], rest), dated


def replay_parts(
    spec: FrameSpec, pieces: Iterable[Piece], speed: float, from_s: float = -math.inf
) -> Iterator[tuple[float, ReplayPart]]:
    """A stored stream in parts, each with the flight time since the one before, pauses included."""
    byte_s = 8 / spec.bit_rate
    size = max(1, round(min(SLICE_S / byte_s * (speed or math.inf), _MAX_SLICE_BYTES)))
    offsets, times_s = np.empty(0, np.int64), np.empty(0)
    offset, latest_s, after_gap = 0, math.nan, False
    for piece in _as_bytes(spec, pieces):
        if isinstance(piece, Marks):
            keep = max(0, int(offsets.searchsorted(offset)) - 1)
            offsets = np.concatenate((offsets[keep:], np.asarray(piece.offsets, np.int64)))
            times_s = np.concatenate((times_s[keep:], piece.times_s))
        elif isinstance(piece, Gap):
            after_gap = True
        elif piece:
            ends = offset + np.arange(1, len(piece) + 1)
            due_s = np.full(len(piece), np.nan)
            if len(offsets):
                if offsets[-1] < ends[-1]:  # past the last mark, time runs on at the bit rate
                    times_s = np.append(times_s, times_s[-1] + (ends[-1] - offsets[-1]) * byte_s)
                    offsets = np.append(offsets, ends[-1])
                mark = offsets.searchsorted(ends)
                due_s = times_s[mark] - (offsets[mark] - ends) * byte_s
            first = 0
            if from_s > -math.inf:
                first = int(np.argmax(due_s > from_s)) if (due_s > from_s).any() else len(piece)
                from_s = from_s if first == len(piece) else -math.inf
            steps_s = np.zeros(len(piece))
            steps_s[first:] = np.diff(due_s[first:], prepend=latest_s)
            latest_s = due_s[-1] if first < len(piece) else math.nan
            # Time that is unknown, or runs backwards, passes at the bit rate.
            steps_s = np.where(steps_s >= 0, steps_s, byte_s)
            pauses = np.flatnonzero(steps_s > byte_s + SLICE_S * max(speed, 1)) if speed else np.empty(0, int)
            cuts = [*np.union1d(np.arange(first, len(piece), size), pauses).tolist(), len(piece)]
            for start, stop in itertools.pairwise(cuts):
                rows = slice(
                    offsets.searchsorted(offset + start, "right"), offsets.searchsorted(offset + stop) + 1
                )
                marks = Marks((offsets[rows] - offset - start).tolist(), times_s[rows].tolist())
                yield float(steps_s[start:stop].sum()), ReplayPart(piece[start:stop], marks, after_gap)
                after_gap = False
            offset += len(piece)


def time_to_play_from(stored: StoredInput, text: str | None) -> float:
    """--from: a UTC, a time of day, or `noon`. The answer is on the clock of the capture's time marks."""
    if text is None:
        return -math.inf
    scans = read_flight([stored]).scans
    if not np.isfinite(scans.time_s).any():
        raise GroundstationError(f"--from needs dated frames, and {stored.path} has none; give --start TIME")
    first_s, last_s = float(np.nanmin(scans.time_s)), float(np.nanmax(scans.time_s))
    if text.strip().lower() == "noon":
        flight, conditions = stored.flight, judge(Table(stored.flight, scans))
        count = flight.config.reduction.scans
        window = choose_window(conditions, count, None, flight_air(flight), Positions(conditions))
        # Early enough to take in every scan that the result needs.
        from_s = (
            float(scans.time_s[window.rows].min(initial=min(window.center_s, last_s))) - _BEFORE_THE_WINDOW_S
        )
    else:
        from_s = _parse_from(text, first_s, last_s)
    if from_s > last_s:
        raise GroundstationError(
            f"--from {text} is after the end of {stored.path}, which runs from {iso(first_s, 'seconds')} to "
            f"{iso(last_s, 'seconds')}; give a time between those, or noon"
        )
    payload_leads_s = (scans.time_s - scans.received_s)[np.isfinite(scans.received_s)]
    return from_s - (float(np.median(payload_leads_s)) if len(payload_leads_s) else 0.0)


def _parse_from(text: str, first_s: float, last_s: float) -> float:
    try:
        if ":" not in text[:3]:
            return parse_time(text)
        of_day_s = parse_time(f"1970-01-01 {text}")
    except GroundstationError:
        raise GroundstationError(
            f"--from: {text!r} is not a time; give noon, a UTC like {iso(first_s, 'seconds')}, or its time of day"
        ) from None
    return of_day_s + _DAY_S * round(((first_s + last_s) / 2 - of_day_s) / _DAY_S)


def simulated_site_deg(stored: StoredInput) -> tuple[float, float] | None:
    """A rehearsal did not fly from the flight file's site, and its replay does not either."""
    return read_about(stored.path).site_deg if stored.path.is_dir() else None


def play(
    stored: StoredInput, port: Port, notice: Notice | None, speed: float, from_s: float, progress: Progress
) -> None:
    pieces, dated = timed_pieces(stored, progress)
    pacer = Pacer(speed)
    with closing(JournalWriter(notice.path)) if notice else nullcontext() as journal:
        for flight_s, part in replay_parts(stored.flight.frame, pieces, speed, from_s):
            pacer.wait(flight_s)
            if journal:
                journal.add(part if dated else replace(part, marks=Marks([], [])))
            port.write(part.data)
