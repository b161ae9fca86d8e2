"""The radio link: frames in, a receiver's bytes out, with the link's faults."""

import numpy as np

from firmware_sim.scenarios import LinkFaults
from groundstation.flight.frame import FrameSpec


class Link:
    def __init__(self, spec: FrameSpec, faults: LinkFaults, seed: int) -> None:
        self._spec, self._faults = spec, faults
        self._random = np.random.default_rng([seed, 3])
        self._spare_bits = np.empty(0, np.uint8)
        self._whole_bytes = spec.aligned or spec.framing != "sync"
        """As from a UART, which loses or repeats a byte rather than a bit, and never inverts."""
        self._heard, self._inverted = True, faults.inverted
        self._bits_left = self._stretch_bits()
        self.in_range = True
        """Whether any of the last frame escaped the fades."""

    def _stretch_bits(self) -> int:
        fade = self._faults.fade_fraction
        seconds = self._random.uniform(*self._faults.signal_s) * (1 if self._heard else fade / (1 - fade))
        return max(1, round(seconds * self._spec.bit_rate))

    def carry(self, frame: bytes, duration_s: float, *, transmitting: bool = True) -> tuple[bytes, bool]:
        """What the receiver puts out during this frame, and whether the frame got through unharmed."""
        faults, random = self._faults, self._random
        bits = np.unpackbits(np.frombuffer(frame, np.uint8))[
            : self._spec.spacing_bits if self._spec.words else None
        ]
        lost, inverted = self._fades(len(bits))
        if not self._spec.back_to_back:
            self._fades(max(0, round(duration_s * self._spec.bit_rate) - len(bits)))
        self.in_range = not lost.all()
        lost |= not transmitting
        inverted &= not self._whole_bytes
        wrong = random.random(len(bits)) < np.where(lost, 0.5, faults.bit_error_rate)
        bits ^= wrong ^ inverted
        if slipped := random.random() < faults.slips_per_frame:
            size = 8 if self._whole_bytes else 1
            at = int(random.integers(len(bits))) // size * size
            copies = 0 if random.random() < 0.5 else 2
            bits = np.concatenate((bits[:at], np.tile(bits[at : at + size], copies), bits[at + size :]))
        if not self._spec.back_to_back:
            # A receiver of packets gives nothing for one that it did not hear.
            return b"" if lost.any() else np.packbits(bits).tobytes(), not (
                slipped or lost.any() or wrong.any()
            )
        bits = np.concatenate((self._spare_bits, bits))
        whole = len(bits) // 8 * 8
        self._spare_bits = bits[whole:]
        return np.packbits(bits[:whole]).tobytes(), not (slipped or wrong.any() or np.ptp(inverted * 1))

    def finish(self) -> bytes:
        return np.packbits(self._spare_bits).tobytes()

    def _fades(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        lost, inverted = np.zeros(count, bool), np.full(count, self._inverted)
        at = 0
        while self._faults.fade_fraction and at < count:
            if not self._bits_left:
                self._heard = not self._heard
                self._bits_left = self._stretch_bits()
                # A receiver that can lock upside down chooses afresh after each fade.
                self._inverted = self._faults.inverted and self._random.random() < 0.5
            stop = min(count, at + self._bits_left)
            lost[at:stop], inverted[at:stop] = not self._heard, self._inverted
            self._bits_left -= stop - at
            at = stop
        return lost, inverted
