"""Streaming building blocks. Filters are centred: they wait for their input instead of delaying it."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from groundstation.common.arrays import Floats
from groundstation.radio.formats import Signal

_LONGEST_DIRECT_FILTER = 256  # taps; beyond this an FFT is faster


def hann(reach: int) -> Floats:
    """2 × reach + 1 weights that add up to 1."""
    weights = np.hanning(2 * reach + 3)[1:-1]
    return weights / float(weights.sum())


@lru_cache(maxsize=256)  # the channel filter is asked for at each retuning
def low_pass(cutoff: float, reach: int) -> Floats:
    """A windowed sinc of 2 × reach + 1 taps. `cutoff` is in cycles a sample, so at 0.5 everything passes."""
    if cutoff >= 0.5:
        return np.pad([1.0], reach)
    taps = np.sinc(2 * cutoff * np.arange(-reach, reach + 1)) * np.hamming(2 * reach + 1)
    return np.asarray(taps / taps.sum())


def convolve(padded: Signal, taps: Signal) -> Signal:
    """Filter, giving only the outputs for which every tap has an input."""
    if len(padded) < len(taps):
        return padded[:0]
    if len(taps) > _LONGEST_DIRECT_FILTER:
        size = next_fast_len(len(padded))
        whole: Signal = ifft(fft(padded, size) * fft(taps, size))[len(taps) - 1 : len(padded)]
        return whole if np.iscomplexobj(padded) else whole.real
    return np.convolve(padded, taps, "valid")


class Context:
    """Gives out each value once, with `reach` neighbours on either side; zeros stand before the first."""

    def __init__(self, reach: int) -> None:
        self._reach = reach
        self._held: Signal | None = None

    def feed(self, values: Signal) -> Signal:
        """The result is empty, or has `reach` extra values at each end."""
        if self._held is None:
            self._held = np.zeros((self._reach, *values.shape[1:]), values.dtype)
        padded = np.concatenate((self._held, values))
        self._held = padded[max(0, len(padded) - 2 * self._reach) :]
        return padded if len(padded) > 2 * self._reach else padded[:0]


class Blocks:
    """Regroups a stream into blocks of one size."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._held: Signal | None = None

    def feed(self, values: Signal) -> Signal:
        """One row for each complete block. The rest waits for the next call."""
        if self._held is not None and len(self._held):
            values = np.concatenate((self._held, values))
        whole = len(values) - len(values) % self.size
        self._held = values[whole:]
        return values[:whole].reshape(-1, self.size, *values.shape[1:])


class Upsampler:
    """Raises the sample rate by a whole factor."""

    def __init__(self, factor: int) -> None:
        self._factor = factor
        self._taps = factor * low_pass(0.5 / factor, 6 * factor)
        self._context = Context(6 * factor)

    def feed(self, samples: Floats) -> Floats:
        if self._factor == 1:
            return samples
        spread = np.zeros(len(samples) * self._factor)
        spread[:: self._factor] = samples
        return convolve(self._context.feed(spread), self._taps)


def slices(values: Signal, size: int) -> Iterator[Signal]:
    return (values[start : start + size] for start in range(0, len(values), size))
