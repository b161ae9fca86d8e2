"""Small sums over scans that several packages need."""

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.scans.batch import Scans


def mean_of_valid(values: Floats, axis: int) -> Floats:
    """NaN, without a warning, where nothing is valid."""
    valid = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(valid, values, 0).sum(axis) / valid.sum(axis))


def median_of_valid(values: Floats) -> Floats:
    """Of each row; NaN, without a warning, where nothing is valid."""
    valid, in_order = np.isfinite(values).sum(axis=1), np.sort(values, axis=1)  # NaN sorts last
    rows = np.arange(len(values))
    return np.asarray((in_order[rows, (valid - 1) // 2] + in_order[rows, valid // 2]) / 2)


def pc_time_s(scans: Scans) -> Floats:
    """When each scan arrived by the PC's clock; in a bare file, its own time."""
    return np.where(np.isnan(scans.received_s), scans.time_s, scans.received_s)
