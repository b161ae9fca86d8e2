"""The scans and readings that the flight file leaves out, with `[[exclude]]`."""

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.flight.exclusion import Exclusion
from groundstation.flight.model import Flight


def excluded_scans(exclusion: Exclusion, time_s: Floats) -> Bools:
    """Both bounds belong to it."""
    within = np.ones(len(time_s), bool)
    if exclusion.from_s is not None:
        within &= time_s >= exclusion.from_s
    if exclusion.to_s is not None:
        within &= time_s <= exclusion.to_s
    return within


def excluded_readings(flight: Flight, time_s: Floats) -> Bools:
    """A row a scan, and a column a module."""
    excluded = np.zeros((len(time_s), len(flight.modules)), bool)
    for exclusion in flight.config.exclude:
        touched = np.array([exclusion.touches(module.name) for module in flight.modules], bool)
        excluded[np.ix_(excluded_scans(exclusion, time_s), touched)] = True
    return excluded
