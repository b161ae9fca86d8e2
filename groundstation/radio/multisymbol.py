"""Multi-symbol detection of NRZ PCM/FM: a second look at the IQ samples, after the discriminator.

FM's phase is continuous, so a symbol also shows in the phase of those that follow it. A discriminator
ignores that. This detector takes the symbol timing and first decisions from the discriminator's chain, and
then, for each block of symbols:

1. leaves the decisions alone if the signal is strong and clean, or if its deviation is far from IRIG 106's;
2. measures the step of phase from each symbol to the next (phase_steps.py). The steps hold the carrier's
   frequency, the modulation index and the timing error, so the user need state none of them;
3. finds the sequence of symbols whose phases best follow those steps (trellis.py);
4. takes that sequence if its phases are about as steady as its amplitudes. Noise disturbs both alike. A
   transmitter whose phase wanders or jumps disturbs only the phases, and is left to the discriminator.
"""

import numpy as np

from groundstation.common.arrays import Bytes, Floats
from groundstation.radio.filters import Blocks
from groundstation.radio.formats import Signal
from groundstation.radio.phase_steps import StepTracker, coherence, measure_steps, pair_numbers
from groundstation.radio.tones import ToneCorrelator, tones_sent
from groundstation.radio.trellis import Steps, Trellis

_BLOCK = 32  # symbols that share one measurement of the phase steps
_LAG = 8  # symbols that must follow one before it is decided
LOOK_AHEAD_SYMBOLS = _BLOCK + _LAG

_CLEAN_EYE = 7.0  # the discriminator's mean level over its standard deviation
# Filters and noise make the discriminator's mean level smaller than the deviation, by about this factor.
_DEVIATION_PER_LEVEL = 1.3
_LEAST_DEVIATION, _MOST_DEVIATION = 0.15, 0.65  # cycles a symbol: half the modulation index
_LEAST_COHERENCE = 0.75  # below it, the block is noise or its phase is not continuous

# The scatter ratio is the scatter of the phases over that of the amplitudes. It is a little over 1 in white
# noise, higher with phase noise, and lower in fast fading. Both of those make old phases a poor guide, so the
# trellis then keeps less of its reference from one symbol to the next.
_SCATTER_RATIOS = (0.45, 0.8, 1.2, 1.8, 3.0)
_REFERENCE_MEMORIES = (0.3, 0.74, 0.74, 0.55, 0.4)
_HIGHEST_MEAN_RATIO, _HIGHEST_BLOCK_RATIO = 3.8, 6.0
_SCATTER_SPAN = 3  # symbols between the tones that are compared
_SCATTER_MEMORY = 0.8  # the share of the scatter that is kept from one block to the next


class MultiSymbolDetector:
    def __init__(self, samples_per_symbol: float) -> None:
        self._correlator = ToneCorrelator(samples_per_symbol)
        self._blocks = Blocks(_BLOCK)
        self._steps = StepTracker()
        self._trellis: Trellis | None = None
        # Each block is looked at together with the last _LAG symbols of the one before.
        self._held_soft, self._held_ends = np.zeros(_LAG), np.zeros(_LAG)
        self._held_tones = np.zeros((_LAG, 2), complex)
        self._started = False
        self._phase_scatter = self._amplitude_scatter = 0.0

    def keep(self, samples: Signal) -> None:
        """Take the tuned IQ samples that the discriminator has been given."""
        self._correlator.keep(samples)

    def feed(self, soft: Floats, ends: Floats, baselines: Floats) -> tuple[Bytes, Floats]:
        """The slicer's decisions in; the final levels, 0 or 1, and where each ends, out."""
        blocks = self._blocks.feed(np.column_stack((soft, ends, baselines)))
        if not len(blocks):
            return np.empty(0, np.uint8), np.empty(0)
        soft, ends, baselines = blocks.reshape(-1, 3).T
        eye = np.abs(blocks[:, :, 0])
        deviation = _DEVIATION_PER_LEVEL * eye.mean(1)
        noisy = eye.mean(1) < _CLEAN_EYE * eye.std(1)
        wanted = noisy & (deviation > _LEAST_DEVIATION) & (deviation < _MOST_DEVIATION)
        tones = self._correlator.correlate(ends, baselines, deviation.repeat(_BLOCK))

        soft, ends = np.concatenate((self._held_soft, soft)), np.concatenate((self._held_ends, ends))
        tones = np.concatenate((self._held_tones, tones))
        self._held_soft, self._held_ends, self._held_tones = soft[-_LAG:], ends[-_LAG:], tones[-_LAG:]
        levels = (soft > 0).astype(np.uint8)
        for start, is_wanted in zip(range(0, len(blocks) * _BLOCK, _BLOCK), wanted, strict=True):
            if is_wanted:
                span = slice(start, start + _LAG + _BLOCK)
                levels[start : start + _BLOCK] = self._decide(tones[span], levels[span])[:_BLOCK]
            else:
                self._trellis = None
        padding = 0 if self._started else _LAG
        self._started = True
        return levels[padding:-_LAG], ends[padding:-_LAG]

    def _decide(self, tones: Signal, first_levels: Bytes) -> Bytes:
        measured = measure_steps(tones, first_levels)
        if coherence(measured) < _LEAST_COHERENCE:
            self._trellis = None
            self._add_scatter(0.0, 0.0)
            self._steps.forget()
            return first_levels
        steps = self._steps.expected(measured)
        if steps is None:
            self._trellis = None
            self._steps.learn(measured)
            return first_levels

        levels = self._search(tones, steps)
        phase_scatter, amplitude_scatter = _scatter(tones, levels, steps)
        self._add_scatter(phase_scatter, amplitude_scatter)
        if (
            phase_scatter >= _HIGHEST_BLOCK_RATIO * amplitude_scatter
            or self._phase_scatter >= _HIGHEST_MEAN_RATIO * self._amplitude_scatter
        ):
            levels = first_levels
        is_unchanged = levels.tobytes() == first_levels.tobytes()
        self._steps.learn(measured if is_unchanged else measure_steps(tones, levels))
        return levels

    def _search(self, tones: Signal, steps: Steps) -> Bytes:
        ratio = self._phase_scatter / self._amplitude_scatter if self._amplitude_scatter else 1.0
        memory = float(np.interp(ratio, _SCATTER_RATIOS, _REFERENCE_MEMORIES))
        if self._trellis is None:
            self._trellis = Trellis(_LAG)
            self._trellis.advance(tones[:_LAG], steps, memory)
        return self._trellis.advance(tones[_LAG:], steps, memory)

    def _add_scatter(self, phase: float, amplitude: float) -> None:
        self._phase_scatter = _SCATTER_MEMORY * self._phase_scatter + phase
        self._amplitude_scatter = _SCATTER_MEMORY * self._amplitude_scatter + amplitude


def _scatter(tones: Signal, levels: Bytes, steps: Steps) -> tuple[float, float]:
    """How much the tones vary in phase and in amplitude, as shares of their power, if `levels` were sent."""
    # With the expected steps taken out, a perfect signal would be one constant number.
    steady = tones_sent(tones, levels)[1:] * np.array(steps).take(pair_numbers(levels)).cumprod().conj()
    amplitudes = np.abs(steady)
    changes = steady[_SCATTER_SPAN:] - steady[:-_SCATTER_SPAN]
    amplitude_changes = amplitudes[_SCATTER_SPAN:] - amplitudes[:-_SCATTER_SPAN]
    power = float(amplitudes @ amplitudes) + 1e-300
    in_all = float(np.vdot(changes, changes).real) / power
    in_amplitude = float(amplitude_changes @ amplitude_changes) / power
    return in_all - in_amplitude, in_amplitude
