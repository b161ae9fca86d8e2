"""The payloads of the soak, and the ways in which each one's frames are damaged on the way."""

import random
import struct
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import FLIGHT
from firmware_sim.payload import Payload
from firmware_sim.scenarios import SCENARIOS
from firmware_sim.simulation import DEFAULT_DAY_S
from groundstation.flight.load import example_paths, flight_copy, load_flight
from groundstation.pcm.layout import Layout

Bits = np.ndarray
_REBOOT_S = 20


def bits_of(data: bytes) -> Bits:
    return np.unpackbits(np.frombuffer(data, np.uint8))


class Frame(NamedTuple):
    data: bytes
    """As `frames` prints it."""
    fingerprint: int
    """What the payload's `fingerprint` must give for its scan's counts."""
    time_s: float
    """When it was sent, by the payload's clock."""


class DefaultFrames:
    """Sent at any bit offset and in either polarity."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.flight, self.options = FLIGHT, ()
        self._start(DEFAULT_DAY_S, seed)
        self._layout = Layout(FLIGHT.frame)

    def _start(self, start_s: float, seed: int) -> None:
        self._start_s = self._now_s = start_s
        self._seed = seed
        self.reboot()
        self._random = random.Random(seed)
        self.chances = 0
        """How many damaged frames only their 16-bit CRC stood against. Each passes once in 65,536."""

    def reboot(self) -> None:
        """The counters and the uptime begin again, and the flight goes on."""
        self._seed += 1
        self._payload = Payload(
            self.flight,
            SCENARIOS["nominal"],
            start_s=self._now_s + _REBOOT_S,
            site_deg=(32, -96),
            seed=self._seed,
            flown_s=self.flown_s + _REBOOT_S,
        )

    @property
    def flown_s(self) -> float:
        return self._now_s - self._start_s

    def next(self, count: int) -> list[Frame]:
        frames, counts, times_s = self._next(count)
        self._now_s = times_s[-1]
        return [Frame(*each) for each in zip(frames, map(self.fingerprint, counts), times_s, strict=True)]

    def _next(self, count: int) -> tuple[list[bytes], list[list[int]], list[float]]:
        words, truth = self._payload.scan(count)
        rows = words.tolist()
        return [self._layout.build(row) for row in rows], rows, truth.time_s.tolist()

    def sweeps_in(self, frames: list[bytes]) -> set[tuple[float, ...]]:
        """The currents of each sweep that these frames hold whole."""
        return set()

    def fingerprint(self, counts: list[int]) -> int:
        return hash(tuple(counts[:-2]))

    def on_air(self, frame: bytes) -> Bits:
        return bits_of(frame)

    def as_received(self, bits: Bits) -> bytes:
        lead = np.array([self._random.getrandbits(1) for _ in range(self._random.randrange(8))], np.uint8)
        return np.packbits(np.concatenate((lead, bits)) ^ self._random.getrandbits(1)).tobytes()

    def cut(self, bits: Bits) -> Bits:
        """A break follows, so nothing can complete it."""
        return bits[: self._random.randrange(len(bits) - 40)]

    def wrong_length(self, frames: list[Bits]) -> list[Bits]:
        """A word more or less in each. After three such frames, a CRC alone is no longer trusted."""
        self.chances += 3
        step = self._random.choice((-10, 10))
        return [np.concatenate((bits[:100], bits[100 + step :])) for bits in frames]

    def damaged(self, bits: Bits) -> Bits:
        """A CRC always finds one wrong bit, but a slip only by its odds."""
        at = self._random.randrange(30, len(bits) - 140)
        bits[at] ^= 1
        if self._random.getrandbits(1):
            return bits
        self.chances += 1
        return np.delete(bits, at)


class TextLines(DefaultFrames):
    """The UKHAS example, twice a second, from a UART."""

    def __init__(self, folder: Path, seed: int) -> None:
        (folder / "flight").mkdir()
        for name, data in flight_copy(load_flight(example_paths()["ukhas"])).items():
            data = data.replace(b"bit_rate = 300", b"bit_rate = 9600").replace(
                b"period_s = 5", b"period_s = 0.5"
            )
            (folder / "flight" / name).write_bytes(data)
        self.flight, self.options = load_flight(folder / "flight"), ("--config", folder / "flight")
        self._start(1_780_338_000, seed)

    def _next(self, count: int) -> tuple[list[bytes], list[list[int]], list[float]]:
        frames, truth = self._payload.frames(count)
        sync_bytes = len(self.flight.frame.sync) // 8
        return frames, [[*frame[sync_bytes:]] for frame in frames], truth.time_s.tolist()

    def fingerprint(self, counts: list[int]) -> int:
        return hash(tuple(counts))

    def on_air(self, frame: bytes) -> Bits:
        return bits_of(frame + b"\r\n")

    def as_received(self, bits: Bits) -> bytes:
        """Whatever came before has ended its line, or it would take the first sentence with it."""
        return b"\n" + np.packbits(bits).tobytes()

    def cut(self, bits: Bits) -> Bits:
        return bits[: 8 * self._random.randrange(len(bits) // 8 - 8)]

    def wrong_length(self, frames: list[Bits]) -> list[Bits]:
        """Firmware that prints too few columns."""
        return [np.concatenate((bits[:240], bits[-56:])) for bits in frames]

    def damaged(self, bits: Bits) -> Bits:
        """A wrong bit, or a byte that the UART lost."""
        at = 8 * self._random.randrange(10, len(bits) // 8 - 8)
        if self._random.getrandbits(1):
            bits[at + 7] ^= 1
            return bits
        self.chances += 1
        return np.delete(bits, slice(at, at + 8))


class Packets(TextLines):
    """The sweeps example: three kinds and lengths of packet, each with its own counter, and an uptime."""

    def __init__(self, folder: Path, seed: int) -> None:
        path = example_paths()["sweeps"]
        self.flight, self.options = load_flight(path), ("--config", path)
        self._start(1_780_338_000, seed)

    def sweeps_in(self, frames: list[bytes]) -> set[tuple[float, ...]]:
        halves = [struct.unpack("<H4xBB" + "2xh" * 30, frame[4:-2]) for frame in frames if frame[2] == 3]
        return {
            tuple(count / 100 for count in (*first[3:], *second[3:]))
            for first, second in pairwise(halves)
            if (second[0] - first[0], first[2]) == (1, 0)
        }

    def on_air(self, frame: bytes) -> Bits:
        return bits_of(frame)

    def as_received(self, bits: Bits) -> bytes:
        return np.packbits(bits).tobytes()

    def wrong_length(self, frames: list[Bits]) -> list[Bits]:
        """The length that each tells is damaged."""
        self.chances += len(frames)
        for bits in frames:
            bits[24 + self._random.randrange(8)] ^= 1
        return frames


PAYLOADS = {"default": DefaultFrames, "lines": TextLines, "packets": Packets}
