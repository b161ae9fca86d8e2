"""What every framing has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints


@dataclass(frozen=True)
class Frames:
    data: Bytes
    """A row a frame, as on the air: sync first and undamaged, polarity corrected, zero-padded."""
    start_bit: Ints
    proven: Bools
    """Its words are known to be in place, so it may become a scan."""
    size: Ints | None = None
    """The bytes of each KISS frame or line."""
    others_before: Ints | None = None
    """With `accept`: how many frames of other kinds the stream has had before each."""
    stamp_s: Floats | None = None
    """When each was received, by a modem that says so; NaN where it did not."""

    def __len__(self) -> int:
        return len(self.start_bit)


class Synchroniser(ABC):
    """Push bytes, get frames. The result never depends on how the bytes were cut up."""

    frames_bad = 0
    """Frames that began, outside any good one, and failed a check or were never proven."""
    frames_of_other_kinds = 0

    @property
    @abstractmethod
    def oldest_bit(self) -> int:
        """No frame still to come starts before this bit."""

    def notes(self) -> dict[str, str]:
        """By subject: what has been left out or assumed so far, that a user should know."""
        return {}

    @abstractmethod
    def feed(self, data: bytes) -> Frames:
        """The frames that these bytes complete."""

    @abstractmethod
    def gap(self) -> Frames:
        """The stream ends or breaks here: give out what was waiting. No frame spans this point."""

    def _count_others(self, other: Bools) -> Ints:
        """How many frames of other kinds there have been, at each of these."""
        so_far = self.frames_of_other_kinds + np.cumsum(other, dtype=np.int64)
        self.frames_of_other_kinds += int(other.sum())
        return so_far
