"""Finds the signal in a running spectrum: its centre, its width and its strength.

Frequencies are in cycles a sample, from the expected carrier.
"""

from statistics import median

import numpy as np
from scipy.fft import fft, fftfreq, fftshift
from scipy.ndimage import uniform_filter1d

from groundstation.common.arrays import Floats
from groundstation.radio.formats import Signal

_MEMORY_BLOCKS = 12
_LINE_DECAY = 0.5  # the share of the recent spectrum kept each block: small, to keep up with drift
_EDGE_SHARE = 0.04  # of the signal's power lies beyond each edge
_AMPLE_CNR = 30.0  # so far above the FM threshold that a narrower filter gains nothing
_STEADY_BLOCKS, _STEADY_LOOK_EVERY = 2 * _MEMORY_BLOCKS, 6
_LOUDEST_PAST = 30  # times the power of the latest block


class CarrierFinder:
    def __init__(
        self, size: int, symbol_rate: float, bandwidth: float, usable: float, spur: float | None
    ) -> None:
        """`usable` is the width of the band that is flat; `spur` is where the receiver's own DC lies."""
        self._symbol_rate, self._bandwidth = symbol_rate, bandwidth
        window = np.hanning(size) / np.sqrt(np.sum(np.hanning(size) ** 2))
        # Turning every other sample over puts zero frequency in the middle of the spectrum.
        self._window = (window * (-1) ** np.arange(size)).astype(np.complex64)
        self._frequencies: Floats = fftshift(fftfreq(size))
        self._usable = np.abs(self._frequencies) <= usable / 2
        self._spur = np.abs(self._frequencies - (np.inf if spur is None else spur)) < 2.5 / size
        self._spur_bins, self._beside_spur = (
            np.flatnonzero(self._spur),
            np.flatnonzero(np.roll(self._spur, 5)),
        )
        self._channel = slice(0)
        self._steady_blocks = 0
        self._smoothing_bins = round(symbol_rate * size / 4) | 1
        self._band_bins = round(bandwidth * size) | 1
        # Of two signals within reach, the nearer is preferred.
        distance = np.abs(self._frequencies) / bandwidth
        self._preference = (1 - distance) * (distance <= 0.5)
        self._average = self._recent = np.zeros(size)
        self._blocks = 0
        self._centroid = 0.0
        self.centre, self.width = 0.0, bandwidth
        self.carrier_to_noise: float | None = None
        """C/N0, in cycles a sample. While no signal shows it is None, and the centre and width are kept."""

    def spectra(self, blocks: Signal) -> Floats:
        """For `update`, a row for each block. They are several times cheaper together than one by one."""
        return np.asarray(np.square(np.abs(fft(blocks * self._window, overwrite_x=True)), dtype=np.float64))

    def update(self, spectrum: Floats) -> None:
        """A signal that stays where it is needs a close look only now and then, as the spectrum is a slow average."""
        self._add_to_spectra(spectrum)
        is_there = spectrum[self._channel].sum() > self._average[self._channel].sum() / 2
        self._steady_blocks = self._steady_blocks + 1 if is_there and self.carrier_to_noise else 0
        if self._steady_blocks < _STEADY_BLOCKS or not self._steady_blocks % _STEADY_LOOK_EVERY:
            self._find()

    def _find(self) -> None:
        density, noise, signal = self._signal_and_noise()

        # Start at the band that holds the most power, and twice move to the middle of what lies in it.
        in_band = uniform_filter1d(signal, self._band_bins, mode="constant")
        middle = self._frequencies[np.argmax(in_band * self._preference)]
        for _ in range(2):
            inside = np.abs(self._frequencies - middle) <= self._bandwidth / 2
            power = np.cumsum(signal * inside)
            if power[-1] <= 0:
                self.carrier_to_noise = None
                return
            low, high = self._frequencies[
                power.searchsorted(power[-1] * np.array([_EDGE_SHARE, 1 - _EDGE_SHARE]))
            ]
            middle = float(low + high) / 2
        self.centre = middle
        self._centroid = float(np.dot(signal * inside, self._frequencies) / power[-1])
        total = max(float(np.sum(density[inside & self._usable] - noise)), power[-1])
        self.carrier_to_noise = strength = float(total / noise / len(density))
        needed = max(high - low + 0.35 * self._symbol_rate, 1.2 * self._symbol_rate, strength / _AMPLE_CNR)
        self.width = min(needed, self._bandwidth)
        self._channel = slice(
            *self._frequencies.searchsorted([middle - self.width / 2, middle + self.width / 2])
        )

    def _add_to_spectra(self, spectrum: Floats) -> None:
        self._blocks = min(self._blocks + 1, _MEMORY_BLOCKS)
        # A crash of static, or a strong carrier that has gone, would hide a weak signal for a long time.
        # So a past that is far louder than the present is scaled down.
        if (excess := self._average.sum() / (_LOUDEST_PAST * spectrum.sum() + 1e-30)) > 1:
            self._average, self._recent = self._average / excess, self._recent / excess
        self._average = self._average + (spectrum - self._average) / self._blocks
        self._recent = self._recent * _LINE_DECAY + spectrum

    def _signal_and_noise(self) -> tuple[Floats, float, Floats]:
        """The smoothed spectrum, its noise floor, and the part of it that stands clearly above that floor."""
        density = self._average
        if len(self._spur_bins):
            density = density.copy()
            density[self._spur_bins] = median(density[self._beside_spur].tolist())
        density = uniform_filter1d(density, self._smoothing_bins, mode="wrap")
        # The floor is the lower quartile, raised by about as much as the bins' scatter lowers that.
        scatter = np.sqrt(2 / (self._smoothing_bins * self._blocks))
        usable = density[self._usable]
        noise = np.partition(usable, len(usable) // 4)[len(usable) // 4] * (1 + 0.5 * scatter) + 1e-30
        signal = np.where(self._usable & (density > noise * (1.3 + 5 * scatter)), density - noise, 0)
        return density, noise, signal

    def line(self, reach: float) -> float:
        """The frequency of a residual carrier: the strongest spectral line within `reach` of the centroid.

        Sidebands may be stronger than the carrier, but they lie evenly on both sides of it.
        """
        near = np.abs(self._frequencies - self._centroid) <= reach
        # A line at the receiver's DC is the carrier only if there is no other.
        elsewhere = near & ~self._spur
        if (self._average * elsewhere).max() > (10 + 40 / self._blocks) * np.median(self._average[near]):
            near = elsewhere
        power = self._recent * near
        peak = int(np.argmax(power))
        # A parabola through three bins places the peak between them.
        below, at, above = np.log(self._recent.take([peak - 1, peak, peak + 1], mode="wrap") + 1e-30)
        shift = np.clip((above - below) / max(2 * (2 * at - below - above), 1e-9), -0.5, 0.5)
        return float(self._frequencies[peak] + shift / len(power))
