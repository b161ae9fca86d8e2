"""What a check finds, and how much it forgives."""

from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.conditions.judged import Conditions

MIN_SCANS = 10
OFTEN = 0.1
"""A fault seen in this part of the scans is steady, not intermittent."""
NOISY_COUNTS, LEAP_COUNTS = 3.0, 15.0
FINEST_COUNTS = 4096
"""The limits are in counts. A converter with more than this over its references is judged as if it had no more."""


@dataclass(frozen=True)
class PadFault:
    channel: int | None
    """None for a fault of the whole link or payload."""
    kind: str
    message: str


def forgiven(conditions: Conditions) -> int:
    """How many wrong words of a channel the link may have caused: under a CRC, the payload sent them."""
    return 0 if conditions.flight.frame.self_proving else max(2, len(conditions) // 60)


def scatter(values: Floats) -> float:
    """A standard deviation that a damaged word or two cannot inflate."""
    values = values[np.isfinite(values)]
    return float(np.percentile(np.abs(values - np.median(values)), 90)) / 1.645 if len(values) else 0.0
