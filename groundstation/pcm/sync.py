"""Find frames that start with a sync. The result never depends on how the bytes were cut into pieces.

The flight file selects one of three sets of rules.

Frames back to back, with checks of 16 bits or more (_ByCrc; "CRC" stands for all those checks)
  1. A frame is accepted if its CRC holds and its sync is exact, in either polarity.
  2. Right after or right before an accepted frame, its sync may have up to two wrong bits.
     At most LOOK_BACK_FRAMES are recovered backwards, which bounds the memory.
  3. It is returned as soon as its last bit has arrived.
  4. If the encoder sends too few or too many words, one frame in 65,536 still passes a 16-bit CRC. So after
     three bad frames at such a spacing, the next at that spacing is accepted only beside an accepted frame.

Frames back to back, with weaker checks or none (_BySpacing)
  1. A frame is accepted if an exact sync of the same polarity stands one frame before or after it.
     With confirm_syncs = 0, its own exact sync is enough.
  2. It is "proven", and may become a scan, only if there is a sync after it, which shows that no bit was
     lost or added within it. With confirm_syncs = 0, every accepted frame is proven.
  3. A sync pattern inside a proven frame is data. When two runs of syncs overlap, the true one is the
     one whose counter steps and whose parity holds; failing that, the one already being followed.
  4. A frame that fails a check is dropped, but its sync still confirms its neighbours.

Frames with period_s; or with confirm_syncs = 0, and a weak check or `accept` (_OneByOne)
  1. A frame is accepted if its sync is exact, its checks hold, and it does not start inside an accepted frame.
  2. It is returned as soon as its last bit has arrived.

In every case, a frame for which `accept` is false is passed over, and is not a bad frame.
A position is a number of bits from the start of the stream. A "hit" is the position of an exact sync pattern.
"""

from collections import deque
from itertools import takewhile

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints
from groundstation.flight.field import Field
from groundstation.flight.fields import Fields, evaluate
from groundstation.pcm.frames import Frames, Synchroniser
from groundstation.pcm.layout import Layout, join_words
from groundstation.pcm.places import Places
from groundstation.pcm.window import NO_POSITIONS, BitWindow

MAX_SYNC_ERRORS = 2
LOOK_BACK_FRAMES = 64
_LONG_AGO = -(1 << 60)


class Peek:
    """Reads a few fields of frames that are still being judged, so no subcommutated value is held for them."""

    def __init__(self, layout: Layout, fields: tuple[Field, ...]) -> None:
        self._layout, self._fields, self._places = layout, fields, Places(layout.spec, fields)

    def __call__(self, frames: Bytes) -> dict[str, Floats]:
        return evaluate(self._fields, self._places.read(*self._layout.gather(frames)), len(frames))


class Acceptor:
    """Tells which frames `accept` is true of."""

    def __init__(self, layout: Layout, fields: Fields) -> None:
        self._fields = fields
        self._peek = Peek(layout, fields.needed_for(fields.accept.names)) if fields.accept else None

    def __call__(self, frames: Bytes) -> Bools:
        if self._peek and len(frames):
            return self._fields.accepts(self._peek(frames), len(frames))
        return np.ones(len(frames), bool)


class _BySync(Synchroniser):
    def __init__(self, layout: Layout, fields: Fields) -> None:
        self._layout, self._fields, self._accepts = layout, fields, Acceptor(layout, fields)
        self._length = layout.spec.spacing_bits
        self._sync_bits = len(layout.spec.sync)
        self._window = BitWindow(layout.spec)
        self._nothing = Frames(
            np.empty((0, layout.spec.frame_bytes), np.uint8), NO_POSITIONS, np.empty(0, bool)
        )
        self._searched = 0
        self._last_accepted = _LONG_AGO

    @property
    def oldest_bit(self) -> int:
        return self._searched - (LOOK_BACK_FRAMES + 1) * self._length

    def _without_other_kinds(self, frames: Bytes, positions: Ints, proven: Bools) -> Frames:
        """Leave out the frames for which `accept` is false."""
        if not self._fields.accept:
            return Frames(frames, positions, proven)
        ours = self._accepts(frames)
        return Frames(frames[ours], positions[ours], proven[ours], None, self._count_others(~ours)[ours])


def synchroniser(layout: Layout, fields: Fields | None = None) -> Synchroniser:
    spec, fields = layout.spec, fields or Fields()
    if spec.self_proving:
        return _ByCrc(layout, fields) if spec.back_to_back else _OneByOne(layout, fields)
    if spec.confirm_syncs == 0 and (spec.checks or fields.accept or not spec.back_to_back):
        return _OneByOne(layout, fields)
    return _BySpacing(layout, fields)


class _OneByOne(_BySync):
    def feed(self, data: bytes) -> Frames:
        window, length = self._window, self._length
        window.extend(data, self._searched)
        # A slip can make two proven frames share a few bits.
        reach = length - self._sync_bits * self._layout.spec.self_proving
        if window.end - length < self._last_accepted + reach:
            return self._nothing
        start, self._searched = self._searched, max(self._searched, window.end - length + 1)
        hits, inverted = window.find(start, self._searched)
        if not len(hits):
            return self._nothing
        frames = window.cut(hits, inverted)
        holds, ours = self._layout.holds(frames), self._accepts(frames)
        good, outside = holds & ours, np.ones(len(hits), bool)
        for index, (position, is_good) in enumerate(zip(hits.tolist(), good.tolist(), strict=True)):
            if position < self._last_accepted + reach:
                outside[index] = False
            elif is_good:
                self._last_accepted = position
        self.frames_bad += int((outside & ours & ~holds).sum())
        good &= outside
        return Frames(frames[good], hits[good], good[good], None, self._count_others(outside & ~ours)[good])

    def gap(self) -> Frames:
        self._searched, self._last_accepted = self._window.end, _LONG_AGO
        return self._nothing


class _ByCrc(_BySync):
    def __init__(self, layout: Layout, fields: Fields) -> None:
        super().__init__(layout, fields)
        self.gap()

    def feed(self, data: bytes) -> Frames:
        window, length = self._window, self._length
        window.extend(data, self.oldest_bit)
        start, stop = self._searched, window.end - length + 1
        # Most reads of a live port end here: a frame that began this early would overlap the last.
        if stop <= start or stop <= self._last_accepted + length - self._sync_bits:
            return self._nothing
        self._searched = stop
        hits, inverted = window.find(start, stop)
        if not len(hits) and not start <= self._last_accepted + length < stop:
            return self._nothing
        frames = window.cut(hits, inverted)
        holds = self._layout.holds(frames)
        if len(hits) == 1 and holds[0] and hits[0] == self._last_accepted + length >= stop - length:
            self._last_accepted += length  # the usual live case: just the next frame
            return self._without_other_kinds(frames, hits, holds)
        holds &= ~self._at_wrong_spacing(hits, holds, hits[~holds][self._accepts(frames[~holds])], start)
        all_hold = bool(holds.all())
        failed = NO_POSITIONS if all_hold else hits[~holds][self._accepts(frames[~holds])]
        positions, frames = (hits, frames) if all_hold else (hits[holds], frames[holds])
        edges = np.concatenate(([self._last_accepted], positions))
        if not (edges[1:] - edges[:-1] == length).all() or edges[-1] + length < stop:
            positions, frames = self._with_neighbours(positions, frames, start, stop)
            edges = np.concatenate(([self._last_accepted], positions))
        if len(failed):
            before = edges[np.searchsorted(edges, failed) - 1]
            self.frames_bad += int(np.count_nonzero(failed >= before + length - self._sync_bits))
        self._last_accepted = int(edges[-1])
        return self._without_other_kinds(frames, positions, np.ones(len(positions), bool))

    def gap(self) -> Frames:
        self._searched = self._stream_start = self._window.end
        self._last_accepted, self._failed, self._misspaced = _LONG_AGO, np.full(3, _LONG_AGO), NO_POSITIONS
        return self._nothing

    def _at_wrong_spacing(self, hits: Ints, holds: Bools, bad: Ints, start: int) -> Bools:
        """Which of these frames pass their CRC, but continue a run of bad frames of the wrong length (rule 4)."""
        failed = np.concatenate((self._failed, bad))
        self._failed, after = failed[-3:], failed.searchsorted(hits)
        step = hits - failed[after - 1]
        steady = (failed[after - 2] == hits - 2 * step) & (failed[after - 3] == hits - 3 * step)
        extra_bits = step - self._length
        wrong = (
            (extra_bits != 0) & (extra_bits < self._length) & (extra_bits % self._layout.spec.slot_bits == 0)
        )
        misspaced: Bools = holds & steady & wrong
        within_reach = self._misspaced >= start - LOOK_BACK_FRAMES * self._length
        self._misspaced = np.concatenate((self._misspaced[within_reach], hits[misspaced]))
        return misspaced

    def _with_neighbours(self, exact: Ints, frames: Bytes, start: int, stop: int) -> tuple[Ints, Bytes]:
        """Add the frames with damaged syncs on either side, and drop any that overlap."""
        length = self._length
        known = np.concatenate(([self._last_accepted], exact))
        apart = np.diff(known) != length
        found = [(exact, frames)]
        ahead = known[np.append(apart, True)] + length
        while len(ahead := ahead[(ahead >= start) & (ahead < stop)]):
            found.append(self._damaged_frames(ahead))
            ahead = found[-1][0] + length
        behind = exact[apart] - length
        for _ in range(LOOK_BACK_FRAMES):
            if not len(behind := behind[behind >= max(self._stream_start, self._last_accepted + 1)]):
                break
            found.append(self._damaged_frames(behind))
            behind = found[-1][0] - length
        positions, frames = exact, frames
        if any(len(more) for more, _ in found[1:]):
            positions, first = np.unique(np.concatenate([p for p, _ in found]), return_index=True)
            frames = np.concatenate([f for _, f in found])[first]
        # A slip can make two true frames share a few bits; more than a sync's worth is a false frame.
        spacing = length - self._sync_bits
        if (np.diff(positions, prepend=self._last_accepted) < spacing).any():
            keep, last = [], self._last_accepted
            for index, position in enumerate(positions.tolist()):
                if position - last >= spacing:
                    keep.append(index)
                    last = position
            positions, frames = positions[keep], frames[keep]
        return positions, frames

    def _damaged_frames(self, positions: Ints) -> tuple[Ints, Bytes]:
        """The frames at these positions whose CRC holds, and which only a neighbour can vouch for (rules 2 and 4)."""
        errors, inverted = self._window.sync_errors(positions)
        near = (errors > 0) & (errors <= MAX_SYNC_ERRORS)
        if len(self._misspaced):
            near |= np.isin(positions, self._misspaced)
        frames = self._window.cut(positions[near], inverted[near])
        holds = self._layout.holds(frames)
        return positions[near][holds], frames[holds]


class _BySpacing(_BySync):
    def __init__(self, layout: Layout, fields: Fields) -> None:
        super().__init__(layout, fields)
        self._peek_counter = (
            Peek(layout, fields.needed_for(["counter"])) if "counter" in fields.by_role else None
        )
        self._lone_sync_is_enough = layout.spec.confirm_syncs == 0
        self._inverted_at: dict[int, bool] = {}
        """Each recent hit, and whether its polarity is inverted."""
        self._waiting: deque[int] = deque()
        self._accepted: deque[int] = deque()
        self._false_sync_offsets: set[int] = set()
        """Where the last accepted frame held the sync pattern as data. Steady data will hold it there again."""

    def feed(self, data: bytes) -> Frames:
        window = self._window
        window.extend(data, self.oldest_bit)
        start = self._searched
        self._searched = max(start, window.end - self._sync_bits + 1)
        positions, inverted = window.find(start, self._searched)
        self._inverted_at.update(zip(positions.tolist(), inverted.tolist(), strict=True))
        self._waiting.extend(positions.tolist())
        return self._decide(final=False)

    def gap(self) -> Frames:
        frames = self._decide(final=True)
        self._searched = self._window.end
        self._inverted_at.clear()
        self._waiting.clear()
        self._accepted.clear()
        return frames

    def _decide(self, *, final: bool) -> Frames:
        """Judge each waiting hit that enough bits have arrived for. With `final`, no more bits will come."""
        taken: list[tuple[int, bool]] = []
        while self._waiting and self._waiting[0] + self._length <= self._window.end:
            position = self._waiting[0]
            if not final and self._window.end < self._bits_needed(position):
                break
            self._waiting.popleft()
            while self._accepted and self._accepted[0] < position - 2 * self._length:
                self._accepted.popleft()
            if self._is_data(position):
                continue
            proven = self._lone_sync_is_enough or self._has_sync_at(position, 1)
            self.frames_bad += not proven
            if proven or self._follows_accepted(position):
                self._accepted.append(position)
                taken.append((position, proven))
                if not (inside := self._hits_inside(position)) or self._has_sync_at(position, 1):
                    self._false_sync_offsets = {hit - position for hit in inside}
        frames = self._nothing
        if taken:
            positions = np.array([position for position, _ in taken], np.int64)
            data, confirmed = self._cut(positions.tolist()), np.array([p for _, p in taken])
            holds = self._layout.holds(data)
            self.frames_bad += int(self._accepts(data[confirmed & ~holds]).sum())
            frames = self._without_other_kinds(data[holds], positions[holds], confirmed[holds])
        for position in list(takewhile(lambda hit: hit < self.oldest_bit, self._inverted_at)):
            del self._inverted_at[position]
        return frames

    def _bits_needed(self, position: int) -> int:
        """How far the stream must reach before the sync at `position` can be judged."""
        end = position + self._length
        if self._hits_inside(position):
            return end + 2 * self._length
        if self._lone_sync_is_enough and not any(position < frame + self._length for frame in self._accepted):
            return end
        return end + self._sync_bits

    def _hits_inside(self, position: int) -> list[int]:
        """The syncs that lie wholly within the frame at `position`."""
        last = position + self._length - self._sync_bits
        return [hit for hit in takewhile(lambda hit: hit <= last, self._waiting) if hit > position]

    def _has_sync_at(self, position: int, frames: int) -> bool:
        """Whether a sync of the same polarity stands this many frames after the one at `position`."""
        return self._inverted_at.get(position + frames * self._length) == self._inverted_at[position]

    def _follows_accepted(self, position: int) -> bool:
        return position - self._length in self._accepted and self._has_sync_at(position, -1)

    def _is_data(self, position: int) -> bool:
        """Whether this sync pattern is only part of some other frame's words."""
        length = self._length
        for frame in self._accepted:
            in_a_run = self._follows_accepted(frame) and position <= frame + length - self._sync_bits
            if position < frame + length and (
                self._has_sync_at(frame, 1) or (in_a_run and not self._has_sync_at(position, 1))
            ):
                return True
        if rivals := [hit for hit in self._hits_inside(position) if self._has_sync_at(hit, 1)]:
            own, best = self._evidence(position), max(map(self._evidence, rivals))
            if own != best:
                return own < best and (self._has_sync_at(position, 1) or not self._follows_accepted(position))
        if self._follows_accepted(position):
            return False
        starts = [
            position - at for at in self._false_sync_offsets if length - at not in self._false_sync_offsets
        ]
        return any(
            start in self._inverted_at or (start + length in self._inverted_at and start + length in rivals)
            for start in starts
        )

    def _evidence(self, position: int) -> tuple[bool, int, bool]:
        """How much this frame and the next look true, to compare as a tuple: checks, then parity, then counter."""
        spec = self._layout.spec
        has_next = self._has_sync_at(position, 1) and position + 2 * self._length <= self._window.end
        frames = self._cut([position, position + self._length][: 1 + has_next])
        counts, failed = self._layout.gather(frames)
        steps = False
        if has_next and (spec.counter or self._peek_counter):
            first, second = (
                self._peek_counter(frames)["counter"]
                if self._peek_counter and not spec.counter
                else join_words(counts, spec.counter, spec.word_bits)
            ).tolist()
            steps = (second - first) % spec.counter_modulus == 1
        return bool(self._layout.holds(frames).any()), -int(failed[0].sum() > spec.words // 8), steps

    def _cut(self, positions: list[int]) -> Bytes:
        inverted = np.array([self._inverted_at[position] for position in positions])
        return self._window.cut(np.array(positions, np.int64), inverted)
