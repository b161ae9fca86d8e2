"""The filters."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from groundstation.radio.filters import convolve, low_pass


@pytest.mark.parametrize(("cutoff", "reach"), [(0.004, 1000), (0.06, 60), (0.2, 20)])
def test_the_cutoff_is_in_cycles_a_sample(cutoff, reach):
    _, gains = signal.freqz(low_pass(cutoff, reach), worN=[0, cutoff, 2 * cutoff], fs=1)
    assert np.abs(gains) == pytest.approx([1, 0.5, 0], abs=0.01)


@pytest.mark.parametrize("cutoff", [0.5, 0.7])
def test_at_half_the_sample_rate_everything_passes(cutoff):
    assert low_pass(cutoff, 2) == pytest.approx([0, 0, 1, 0, 0])


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("reach", [12, 400])
def test_short_and_long_filters_give_scipys_output(reach, kind):
    samples, taps = np.random.default_rng(0).normal(size=4000).view(kind), low_pass(0.1, reach)
    assert convolve(samples, taps) == pytest.approx(signal.convolve(samples, taps, "valid"))


@pytest.mark.parametrize(("cutoff", "reach"), [(0.004, 1000), (0.125, 32), (0.45, 12)])
def test_the_low_pass_is_scipys(cutoff, reach):
    assert low_pass(cutoff, reach) == pytest.approx(signal.firwin(2 * reach + 1, cutoff, fs=1), abs=1e-12)


def test_demodulating_does_not_import_scipy_signal():
    script = """
import sys
from groundstation.flight.receiver import Receiver
from groundstation.radio.demodulator import Demodulator
from groundstation.radio.formats import headerless_format
for kind, rate in (("audio", 48_000), ("audio", 5000), ("iq", 240_000)):
    receiver = Receiver(signal=kind, sample_rate=rate, sample_format="u8")
    Demodulator(receiver, 1280, headerless_format(receiver, "test")).feed(bytes(range(250)) * 1000)
print("scipy.signal" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], encoding="utf-8").strip() == "False"
