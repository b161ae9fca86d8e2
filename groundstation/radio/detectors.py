"""IQ in, baseband out: tune, find the carrier, and detect its frequency or phase.

Frequencies whose names do not end in `_hz` are in cycles a sample, after the tuner.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fft, ifft, next_fast_len

from groundstation.common.arrays import Bools, Floats
from groundstation.common.errors import GroundstationError
from groundstation.flight.receiver import Receiver
from groundstation.pcm.linecodes import symbols_per_bit
from groundstation.radio.carrier import CarrierFinder
from groundstation.radio.filters import Blocks, Context, convolve, hann, low_pass, slices
from groundstation.radio.formats import Signal
from groundstation.radio.tuner import FLAT_SHARE, Tuner

_DEFAULT_BANDWIDTH_BIT_RATES = 10
_LEAST_BLOCK_BITS = 32
_CHANNEL_REACH_SYMBOLS = 2
_CARRIER_REACH_SYMBOLS = 48
_CLICK_LEVEL = 0.7  # of the mean power
_WAITING_BLOCKS = 3
_NEW_SIGNAL_BIT_RATES = 0.6  # a run of equal bits moves the spectrum's centre by less than this
_NARROW_BIT_RATES = 2  # only a channel this narrow holds signals that are heard before their edges are clear


class Detector:
    def __init__(self, receiver: Receiver, bit_rate: float, input_rate_hz: float) -> None:
        symbol_rate = bit_rate * symbols_per_bit(receiver.line_code)
        bandwidth_hz = min(receiver.bandwidth_hz or _DEFAULT_BANDWIDTH_BIT_RATES * bit_rate, input_rate_hz)
        if abs(receiver.offset_hz) > input_rate_hz / 2:
            raise GroundstationError(
                f"offset_hz = {receiver.offset_hz:g} lies outside the ±{input_rate_hz / 2:g} Hz that the "
                "samples cover; in [receiver] give the carrier's distance from the centre of the band"
            )
        if bandwidth_hz < bit_rate / 2:
            raise GroundstationError(
                f"bandwidth_hz = {bandwidth_hz:g} is too narrow for {bit_rate:g} bit/s; in [receiver] give "
                "the signal's whole width in hertz, or leave it out"
            )
        bandwidth_hz = max(bandwidth_hz, 1.2 * symbol_rate)
        # The carrier may be half a bandwidth away, and the signal reaches half a bandwidth further.
        factor = max(1, int(input_rate_hz / max(2 * bandwidth_hz / FLAT_SHARE, 8 * symbol_rate)))
        self.rate_hz = input_rate_hz / factor
        self._offset_hz, self._bit_rate = receiver.offset_hz, bit_rate / self.rate_hz
        self._sees_noise = self.rate_hz >= 7 * symbol_rate  # at lower rates the signal fills the band
        self._is_fm = receiver.modulation == "fm"
        size = max(256, 1 << math.ceil(math.log2(_LEAST_BLOCK_BITS / self._bit_rate)))
        self._tuner = Tuner(input_rate_hz, receiver.offset_hz, factor, size // 2)
        self._blocks = Blocks(size)
        self._finder = CarrierFinder(
            size,
            symbol_rate / self.rate_hz,
            bandwidth_hz / self.rate_hz,
            FLAT_SHARE if factor > 1 else 0.9,
            -receiver.offset_hz / self.rate_hz if abs(receiver.offset_hz) > bit_rate / 8 else None,
        )
        reach_s = (_CHANNEL_REACH_SYMBOLS if self._is_fm else _CARRIER_REACH_SYMBOLS) / symbol_rate
        self._reach = max(12, round(reach_s * self.rate_hz))
        self._context = Context(self._reach)
        self._carrier_window = hann(self._reach)
        self._carrier = self._turns = 0.0
        self._previous = np.zeros(1, np.complex64)
        self._fft_size = next_fast_len(size + 2 * self._reach)
        self._channel, self._channel_spectrum = (0.0, 0.0), np.empty(0, np.complex64)
        self._overlap = np.zeros(2 * self._reach, np.complex64)
        self._early_outputs = self._reach
        """The channel filter's first outputs are centred before the first sample."""
        self._waiting: list[Signal] = []
        self._blocks_heard = self._blocks_released = 0
        self._width = self._finder.width
        self._new_signals_s: list[tuple[float, float]] = []
        self.look_ahead_s = ((1.5 + _WAITING_BLOCKS) * size + self._reach + 16) / self.rate_hz
        self.power = 0.0
        """The mean power in the channel during the latest block."""
        self.tuned: Signal = np.empty(0, np.complex64)
        """The IQ, at `rate_hz`, from which the baseband last given out was made."""

    @property
    def carrier_offset_hz(self) -> float | None:
        found = self._finder.carrier_to_noise is not None
        return self._offset_hz + self._carrier * self.rate_hz if found else None

    @property
    def ebn0(self) -> float | None:
        strength = self._finder.carrier_to_noise
        return None if strength is None or not self._sees_noise else strength / self._bit_rate

    def feed(self, samples: Signal) -> Floats:
        """The baseband signal, at `rate_hz`."""
        if self._is_fm:
            return self._frequency(self._blocks.feed(self._tuner.feed(samples)))
        baseband = [np.empty(0)]
        for part in slices(samples, self._tuner.block_samples):  # each decides whether the next keeps its DC
            blocks = self._blocks.feed(self._tuner.feed(part))
            for block, spectrum in zip(blocks, self._finder.spectra(blocks), strict=True):
                self._finder.update(spectrum)
                baseband.append(self._phase(block))
        return np.concatenate(baseband)

    def retuned(self, times_s: Floats) -> Bools:
        """For each time, whether FM's channel filter had just moved to a new signal. Times must not go back."""
        answer = np.zeros(len(times_s), bool)
        for first_s, last_s in self._new_signals_s:
            answer |= (first_s <= times_s) & (times_s <= last_s)
        if len(times_s):
            self._new_signals_s = [span for span in self._new_signals_s if span[1] > times_s[-1]]
        return answer

    def _release(self, newest: Signal) -> list[Signal]:
        """The blocks to detect now.

        A weak signal takes a block or two to show in the spectrum. So while none shows, the latest blocks
        wait, and the start of a signal is then filtered as well as the rest of it.
        """
        finder = self._finder
        self._waiting.append(newest)
        self._blocks_heard = 0 if finder.carrier_to_noise is None else self._blocks_heard + 1
        count = len(self._waiting) if self._blocks_heard > 1 else max(0, len(self._waiting) - _WAITING_BLOCKS)
        released, self._waiting = self._waiting[:count], self._waiting[count:]
        if released:
            block_s = len(newest) / self.rate_hz
            moved = abs(finder.centre - self._carrier) > _NEW_SIGNAL_BIT_RATES * self._bit_rate
            narrowed = finder.width < self._width / 2
            if (moved or narrowed) and finder.width < _NARROW_BIT_RATES * self._bit_rate:
                start_s = self._blocks_released * block_s
                self._new_signals_s.append((start_s, start_s + (_WAITING_BLOCKS + 2) * block_s))
            self._width = finder.width
            self._blocks_released += count
        return released

    def _frequency(self, newest: Signal) -> Floats:
        """The discriminator: the signal's frequency, in bit rates.

        The channel filter is shifted to the carrier. Shifting the signal would leave a step at each retuning.
        """
        finder, blocks, channels = self._finder, [], []
        for block, spectrum in zip(newest, finder.spectra(newest), strict=True):
            finder.update(spectrum)
            for released in self._release(block):
                self._carrier = finder.centre
                blocks.append(released)
                channels.append((finder.centre, finder.width))
        self.tuned = np.concatenate([self.tuned[:0], *blocks])
        if not blocks:
            return np.empty(0)
        channel = self._filtered(channels)
        centres, widths = np.array(channels, np.float32).T[:, :, None]
        powers = np.square(channel.view(np.float32)).sum(axis=1, keepdims=True) / channel.shape[1]
        before = np.concatenate((self._previous, channel.ravel()[:-1])).conj().reshape(channel.shape)
        turn = channel * before * np.exp(-2j * np.pi * centres)
        self._previous, self.power = channel[-1, -1:], float(powers[-1, 0])
        # Clicks come when noise all but cancels the carrier, so those moments get less weight. This is
        # not done in a channel barely wider than the bit rate, where the signal's own edges make it dip.
        spare_widths = np.clip(widths / self._bit_rate - 1.35, 0, 1)
        click_levels = spare_widths * _CLICK_LEVEL * powers + 1e-30
        weight = np.minimum(np.abs(turn), click_levels) / click_levels
        frequency = (np.angle(turn) * weight / (2 * np.pi) + centres) / self._bit_rate
        early, self._early_outputs = self._early_outputs, 0
        return np.asarray(frequency.ravel()[early:], np.float64)

    def _filtered(self, channels: list[tuple[float, float]]) -> Signal:
        """A row for each block of `tuned`, through the filter of its own centre and width."""
        size, overlap = self._blocks.size, 2 * self._reach
        padded = np.concatenate((self._overlap, self.tuned))
        self._overlap = padded[-overlap:]
        spectra = fft(sliding_window_view(padded, size + overlap)[::size], self._fft_size)
        for spectrum, channel in zip(spectra, channels, strict=True):
            if channel != self._channel:
                self._channel = centre, width = channel
                shift = np.exp(2j * np.pi * centre * np.arange(-self._reach, self._reach + 1))
                taps = (low_pass(width / 2, self._reach) * shift).astype(np.complex64)
                self._channel_spectrum = fft(taps, self._fft_size)
            spectrum *= self._channel_spectrum
        return np.ascontiguousarray(ifft(spectra, overwrite_x=True)[:, overlap : overlap + size])

    def _phase(self, block: Signal) -> Floats:
        """The part of the signal in quadrature with its residual carrier."""
        self._carrier = self._finder.line(0.45 * self._bit_rate)
        self._tuner.keep_dc = abs(self._carrier + self._offset_hz / self.rate_hz) < self._bit_rate / 8
        turns = self._turns + self._carrier * np.arange(len(block))
        self._turns = (self._turns + self._carrier * len(block)) % 1
        padded = self._context.feed(block * np.exp(-2j * np.pi * turns))
        carrier = convolve(padded, self._carrier_window)
        self.power = float(np.vdot(block, block).real) / len(block)
        quadrature: Floats = (padded[self._reach : -self._reach] * carrier.conj()).imag
        return quadrature / (np.abs(carrier) + 1e-30)
