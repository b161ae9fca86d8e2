"""The whole radio chain: sample bytes in, packed and line-decoded bits out.

IQ goes through the detector first; audio is a detector's output already. The symbol clock and a slicer
follow. NRZ on FM from IQ then gets a second decision from the multi-symbol detector.
"""

import math
from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Bytes, Floats
from groundstation.common.errors import GroundstationError
from groundstation.flight.receiver import Receiver
from groundstation.pcm.linecodes import LineDecoder, symbols_per_bit
from groundstation.radio import multisymbol, slicers, timing
from groundstation.radio.detectors import Detector
from groundstation.radio.filters import Upsampler, slices
from groundstation.radio.formats import SampleFormat, SampleReader, Signal

MIN_SAMPLES_PER_BIT, MAX_SAMPLES_PER_BIT = 4, 20_000
_STEP_SAMPLES = 1 << 17  # keeps the working arrays in the CPU's cache
_GATHER_S = 0.1  # of wideband IQ, as each call costs as much as 30,000 samples do
_WIDEBAND_HZ = 200_000
_METER_BITS = 512  # over which the eye is measured
_LEAST_CLOCK_SAMPLES = 3.9  # a symbol; fewer are upsampled


@dataclass(frozen=True)
class Bits:
    data: bytes
    ends_s: Floats
    """When each byte's last bit ended, counted from the first sample."""


class Demodulator:
    def __init__(self, receiver: Receiver, bit_rate: float, form: SampleFormat) -> None:
        _check_rate(form.rate_hz, bit_rate)
        self._rate_hz, self._bit_rate = form.rate_hz, bit_rate
        self._reader = SampleReader(form, receiver)
        self._detector = Detector(receiver, bit_rate, form.rate_hz) if receiver.signal == "iq" else None
        per_bit = symbols_per_bit(receiver.line_code)
        self._symbol_rate = bit_rate * per_bit
        samples_per_symbol = (self._detector or form).rate_hz / self._symbol_rate
        factor = math.ceil(_LEAST_CLOCK_SAMPLES / samples_per_symbol)
        self._upsampler = Upsampler(factor)
        self._clock = timing.SymbolClock(samples_per_symbol * factor)
        self._slicer = slicers.NrzSlicer() if per_bit == 1 else slicers.BiphaseSlicer()
        is_pcm_fm = self._detector is not None and receiver.modulation == "fm" and per_bit == 1
        self._multisymbol = multisymbol.MultiSymbolDetector(samples_per_symbol) if is_pcm_fm else None
        self._decoder = LineDecoder(receiver.line_code)
        self._samples_in = self._gathered_bytes = 0
        self._gathered: list[bytes] = []
        is_wideband = self._detector and form.rate_hz >= _WIDEBAND_HZ
        self._enough_bytes = _GATHER_S * form.rate_hz * form.sample_bytes if is_wideband else 0.0
        self._bits: Bytes = np.empty(0, np.uint8)
        self._ends_s = self._recent_soft = self._recent_audio = np.empty(0)
        self._given_s = 0.0

    @property
    def held_s(self) -> float:
        """How long before the newest sample the last byte given out ended."""
        return self._samples_in / self._rate_hz - self._given_s

    def feed(self, data: bytes) -> Bits:
        self._gathered.append(data)
        self._gathered_bytes += len(data)
        if self._gathered_bytes < self._enough_bytes:
            return Bits(b"", np.empty(0))
        self._take_gathered()
        return self._pack(len(self._bits) // 8 * 8)

    def _take_gathered(self) -> None:
        samples = self._reader.feed(b"".join(self._gathered))
        self._gathered, self._gathered_bytes = [], 0
        self._samples_in += len(samples)
        if not self._detector:
            keep = int(_METER_BITS / 4 * self._rate_hz / self._bit_rate)
            self._recent_audio = np.concatenate((self._recent_audio, samples[-keep:]))[-keep:]
        self._demodulate(samples)

    def finish(self) -> Bits:
        """The samples end here: give out what was waiting, padded to a byte. Feed no more afterwards."""
        self._take_gathered()
        look_ahead = timing.LOOK_AHEAD_SYMBOLS + slicers.LOOK_AHEAD_SYMBOLS + multisymbol.LOOK_AHEAD_SYMBOLS
        wait_s = (look_ahead + 16) / self._symbol_rate
        if self._detector:
            quiet = np.zeros(int((wait_s + self._detector.look_ahead_s) * self._rate_hz), np.complex64)
            self._demodulate(quiet)
        elif self._samples_in:
            self._demodulate(np.full(int(wait_s * self._rate_hz), self._recent_audio.mean()))
        return self._pack(
            int(self._ends_s.searchsorted(self._samples_in / self._rate_hz + 0.7 / self._bit_rate))
        )

    def quality(self) -> dict[str, float]:
        """The latest measurements. Only the level is given when no bits are heard."""
        detector, found = self._detector, {}
        if self._samples_in:
            found["signal_dbfs"] = _decibels(detector.power if detector else float(self._recent_audio.var()))
        if self._clock.locked:
            found["ebn0_db"] = _decibels((detector.ebn0 if detector else None) or self._eye_ebn0())
            found["carrier_offset_hz"] = detector.carrier_offset_hz if detector else None
            found["clock_error_ppm"] = self._clock.clock_error_ppm
        return {key: round(float(value), 1) for key, value in found.items() if value is not None}

    def _eye_ebn0(self) -> float | None:
        """Eb/N0 as a ratio, from the spread of the slicer's decisions."""
        eye = np.abs(self._recent_soft)
        if len(eye) < _METER_BITS or not eye.any():
            return None
        return float(eye.mean() ** 2 / (2 * eye.var() + 1e-6 * eye.max() ** 2 + 1e-300))

    def _demodulate(self, samples: Signal) -> None:
        bits, ends_s = [self._bits], [self._ends_s]
        for step in slices(samples, _STEP_SAMPLES):
            baseband = step
            if self._detector:
                baseband = self._detector.feed(step)
                if self._multisymbol:
                    self._multisymbol.keep(self._detector.tuned)
            if symbols := self._clock.feed(self._upsampler.feed(baseband)):
                levels, ends = self._decide(symbols)
                bits.append(self._decoder.feed(levels))
                ends_s.append(ends / self._symbol_rate)
        self._bits, self._ends_s = np.concatenate(bits), np.concatenate(ends_s)

    def _decide(self, symbols: timing.Symbols) -> tuple[Bytes, Floats]:
        """The level of each bit, 0 or 1, and where it ends, in symbols."""
        slicer = self._slicer
        if self._detector and isinstance(slicer, slicers.NrzSlicer):
            soft, ends = slicer.feed(symbols, self._detector.retuned(symbols.ends / self._symbol_rate))
        else:
            soft, ends = slicer.feed(symbols)
        self._recent_soft = np.concatenate((self._recent_soft, soft))[-_METER_BITS:]
        if self._multisymbol and isinstance(slicer, slicers.NrzSlicer):
            return self._multisymbol.feed(soft, ends, slicer.baselines)
        return (soft > 0).astype(np.uint8), ends

    def _pack(self, count: int) -> Bits:
        """Give out the first `count` bits that are waiting."""
        ends_s = self._ends_s[7:count:8]
        if count % 8:
            ends_s = np.append(ends_s, self._ends_s[count - 1] + -count % 8 / self._bit_rate)
        data = np.packbits(self._bits[:count]).tobytes()
        self._bits, self._ends_s = self._bits[count:], self._ends_s[count:]
        self._given_s = float(ends_s[-1]) if count else self._given_s
        return Bits(data, ends_s)


def _check_rate(rate_hz: float, bit_rate: float) -> None:
    ratio = rate_hz / bit_rate
    # A little under the limit is let through: a nominal rate is often rounded.
    if not 0.97 * MIN_SAMPLES_PER_BIT <= ratio <= MAX_SAMPLES_PER_BIT:
        raise GroundstationError(
            f"{rate_hz:,.0f} samples a second at {bit_rate:g} bit/s is {ratio:,.1f} samples a bit; check "
            f"bit_rate in [frame], or sample at {MIN_SAMPLES_PER_BIT * bit_rate:,.0f} to "
            f"{MAX_SAMPLES_PER_BIT * bit_rate:,.0f} Hz"
        )


def _decibels(power: float | None) -> float | None:
    return None if power is None else 10 * math.log10(max(power, 1e-15))
