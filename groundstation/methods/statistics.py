"""The report's formulas, and a 95 % limit that does not assume independent scans."""

import math
from functools import cache

import numpy as np

from groundstation.common.arrays import Floats

_SLOW_COMPONENTS = 3


@cache
def student_t95(degrees_of_freedom: int) -> float:
    """The factor that turns a standard error into a two-sided 95 % limit."""
    from scipy.special import stdtrit  # slow to import, and most commands never need it

    return float(stdtrit(degrees_of_freedom, 0.975))


def confidence95(sd: float, n: int) -> float:
    """As JPL Technical Report 32-1600 computes it."""
    return 2 * sd / math.sqrt(n)


def pre_vs_post_pct(preflight: float, postflight: float) -> float:
    return 100 * (preflight - postflight) / preflight


def flight_vs_pre_pct(flight: float, preflight: float) -> float:
    return 100 * (flight - preflight) / flight


def change_pct(earlier: float, later: float) -> float:
    """As pages show a change: above zero for a rise, and in per cent of the earlier value."""
    return 100 * (later - earlier) / earlier


def plausible_coefficient(part_per_c: float) -> bool:
    """For a temperature coefficient over the output. A wrong unit is out by a factor of 100 or more."""
    return -0.001 < part_per_c < 0.003 and not 0 < abs(part_per_c) < 1e-5


def _memory(deviations: Floats) -> float:
    """The correlation of each error with the next. Every allowance for dependent errors rests on this."""
    return float(deviations[1:] @ deviations[:-1]) / (float(deviations @ deviations) or 1.0)


def _bounded(memory: float, n: int) -> float:
    return min(max(memory, 0.0), 1 - 1 / n)


def persistence(residuals: Floats) -> float:
    """How much a fit's uncertainty grows because neighbouring points err alike, as a first-order autoregression."""
    memory = _bounded(_memory(residuals), len(residuals))
    return math.sqrt((1 + memory) / (1 - memory))


def drift_limit95(points: Floats) -> float:
    """A 95 % limit on the mean of two or more points that may drift or depend on one another.

    The error of a mean is the noise at zero frequency. That is estimated from the slowest few cosine
    components, with Student's t for so few. Each is first raised by what a first-order autoregression
    says it falls short of zero frequency. The limit is never below the classical one, nor above what
    a single point would give.
    """
    n, deviations = len(points), points - points.mean()
    if not (sum_of_squares := float(deviations @ deviations)):
        return 0.0
    sd, terms = math.sqrt(sum_of_squares / (n - 1)), min(_SLOW_COMPONENTS, n - 1)
    frequencies = np.pi * np.arange(1, terms + 1) / n
    powers = 2 / n * (np.cos(np.outer(frequencies, np.arange(n) + 0.5)) @ deviations) ** 2
    lag_one = _memory(deviations)
    memory = _bounded(lag_one + (1 + 3 * lag_one) / n, n)  # the estimate runs low in short series
    powers *= (1 - 2 * memory * np.cos(frequencies) + memory**2) / (1 - memory) ** 2
    return max(confidence95(sd, n), student_t95(terms) * min(sd, math.sqrt(powers.mean() / n)))
