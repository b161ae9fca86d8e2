"""Compares the payload's clock with the PC's. How scans are dated is in dating/."""

from collections import deque
from statistics import median_high

import numpy as np

from groundstation.scans.batch import Scans
from groundstation.scans.dating.payload_time import duration

CLOCKS_DIFFER_S = 5.0
_COMPARED_SCANS = 9


class ClockWatch:
    """One late or garbled scan changes nothing."""

    def __init__(self) -> None:
        self._leads_s: deque[float] = deque(maxlen=_COMPARED_SCANS)
        self._warned_lead_s = 0.0
        self.lead_s: float | None = None
        """How far the payload's clock is ahead; None until a scan has both times."""
        self.warning: str | None = None
        """Worded anew only when the difference has changed much, so that a log is not flooded."""

    def add(self, scans: Scans) -> None:
        leads_s = scans.time_s - scans.received_s
        self._leads_s.extend(leads_s[~np.isnan(leads_s)][-_COMPARED_SCANS:].tolist())
        if not self._leads_s:
            return
        self.lead_s = lead_s = median_high(self._leads_s)
        moved = abs(lead_s - self._warned_lead_s) > max(CLOCKS_DIFFER_S, abs(self._warned_lead_s) / 10)
        if abs(lead_s) < CLOCKS_DIFFER_S - 1:
            self.warning, self._warned_lead_s = None, 0.0
        elif moved and abs(lead_s) > CLOCKS_DIFFER_S:
            self.warning, self._warned_lead_s = _clocks_differ(lead_s), lead_s


def _clocks_differ(lead_s: float) -> str:
    return (
        f"The payload's clock is {duration(lead_s)} {'ahead of' if lead_s > 0 else 'behind'} the PC's. "
        "Scans are dated by the payload's; check both against a watch."
    )
