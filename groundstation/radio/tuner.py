"""Wideband IQ in; the part around one frequency out, at a lower rate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from groundstation.radio.filters import Blocks, low_pass
from groundstation.radio.formats import Signal

_REACH = 8  # output samples on either side
_DC_MEMORY_BLOCKS = 64
FLAT_SHARE = 0.8
"""The share of the output band that is flat. Beyond it the filter falls off and aliases come in."""


class Tuner:
    """Works in fixed blocks, so that even its rounding does not depend on how the samples arrive."""

    def __init__(self, rate_hz: float, offset_hz: float, factor: int, block_outputs: int) -> None:
        turns_per_output = offset_hz / rate_hz * factor
        self._turns, self._turns_per_block = 0.0, turns_per_output * block_outputs
        self._means = np.zeros(_DC_MEMORY_BLOCKS - 1, np.complex64)
        self.keep_dc = False
        """DC is removed as the receiver's own leakage. Set this when a residual carrier lies there."""
        self.block_samples = block_outputs * factor
        self._blocks = Blocks(self.block_samples)
        self._taps = _banded_taps(offset_hz / rate_hz, factor) if factor > 1 else None
        self._held = np.zeros(2 * _REACH * factor, np.complex64)
        # The filter's first outputs are centred before the first sample.
        self._early_outputs = _REACH if factor > 1 else 0
        outputs = np.arange(block_outputs) - self._early_outputs
        self._mixer = np.exp(-2j * np.pi * turns_per_output * outputs).astype(np.complex64)

    def feed(self, samples: Signal) -> Signal:
        if not len(blocks := self._blocks.feed(samples)):
            return samples[:0]
        blocks = blocks - self._dc(blocks)[:, None]
        if self._taps is not None:
            rows = np.concatenate((self._held, blocks.ravel())).reshape(-1, len(self._held))
            self._held, shape = rows[-1], (len(blocks), -1, len(self._held))
            blocks = rows[:-1].reshape(shape) @ self._taps[0] + rows[1:].reshape(shape) @ self._taps[1]
        turns = []
        for _ in blocks:
            turns.append(self._turns)
            self._turns = (self._turns + self._turns_per_block) % 1
        mixer = np.exp(-2j * np.pi * np.array(turns)).astype(np.complex64)[:, None] * self._mixer
        tuned: Signal = (blocks.reshape(mixer.shape) * mixer).ravel()[self._early_outputs :]
        self._early_outputs = 0
        return tuned

    def _dc(self, blocks: Signal) -> Signal:
        """For each block. Only the middle half of the recent means is averaged, so one wild block has no effect."""
        means = np.concatenate((self._means, blocks.mean(axis=1)))
        self._means = means[len(blocks) :]
        if self.keep_dc:
            return np.zeros(len(blocks), np.complex64)
        recent = np.sort(sliding_window_view(np.array([means.real, means.imag]), _DC_MEMORY_BLOCKS, axis=1))
        real, imaginary = recent[:, :, _DC_MEMORY_BLOCKS // 4 : -_DC_MEMORY_BLOCKS // 4].mean(axis=2)
        dc: Signal = real + 1j * imaginary
        return dc


def _banded_taps(offset: float, factor: int) -> Signal:
    """Two matrices, which take two successive rows of inputs to 2 × _REACH outputs.

    Half their entries are zeros, yet a matrix product is faster than any way that numpy has to skip them. The filter
    is shifted to the signal, which leaves the mixing to be done at the low rate.
    """
    reach = _REACH * factor
    taps = low_pass(0.5 / factor, reach) * np.exp(-2j * np.pi * offset * np.arange(-reach, reach + 1))
    banded = np.zeros((4 * reach, 2 * _REACH), np.complex64)
    for output in range(2 * _REACH):
        banded[output * factor :, output][: len(taps)] = taps
    return banded.reshape(2, 2 * reach, 2 * _REACH)
