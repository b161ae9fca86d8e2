"""Synthetic seasons of flights whose truth is 100, with errors drawn as their budgets say."""

import math

import numpy as np

from groundstation.methods import gum
from groundstation.methods.pooling import pool

TRUTH = 100.0
AMPLIFIER, COEFFICIENT, EARTH_LIGHT = 0.5, 0.15, 0.5
SEASONS = {
    "Mostly shared, as the default payload's": {"own": 0.04},
    "Mostly independent": {"own": 0.3, "shared": 0.1},
    "Only independent": {"own": 0.3, "shared": 0.0},
    "No uncertainty stated": {"own": 0.3, "shared": 0.0, "stated": False},
    "An unknown scatter of 0.3 %": {"own": 0.04, "unknown": 0.3},
    "An unknown scatter of 1 %": {"own": 0.04, "unknown": 1.0},
    "Only independent, and as much again unknown": {"own": 0.3, "shared": 0.0, "unknown": 0.3},
}


def season(rng, count, own, shared=1.0, unknown=0.0, stated=True):
    """`own` is the usual independent term, `shared` scales the shared ones, and `unknown` is in no budget."""
    amplifier, coefficient = rng.uniform(-AMPLIFIER, AMPLIFIER), rng.normal(0, COEFFICIENT)
    flights = []
    for _ in range(count):
        noise, warmth = own * rng.uniform(0.5, 1.5), rng.uniform(0.7, 1.3)
        terms = (
            gum.rectangular("Amplifier", shared * AMPLIFIER),
            gum.normal("Temperature coefficient", shared * warmth * COEFFICIENT),
            gum.one_sided("Light from the Earth", shared * EARTH_LIGHT, side="high"),
            gum.normal("Ozone", noise, shared=False),
        )
        error = shared * (amplifier + warmth * coefficient + rng.uniform(0, EARTH_LIGHT))
        error += rng.normal(0, math.hypot(noise, unknown))
        flights.append(gum.Measured(TRUTH + error, "mV", gum.Budget(terms) if stated else None))
    return flights


def coverage(seasons, count, **kind):
    """The parts of the seasons in which the truth is within the expanded uncertainty, and that are marked."""
    rng = np.random.default_rng(count)
    pooled = [pool(season(rng, count, **kind), [math.nan] * count) for _ in range(seasons)]
    held = [abs(each.mean.value - TRUTH) <= each.mean.expanded_uncertainty for each in pooled]
    return np.mean(held), np.mean([not each.consistent for each in pooled])
