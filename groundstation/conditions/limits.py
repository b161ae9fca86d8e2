"""The numbers that are beyond their `[limits]`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.conditions.sensed import is_old
from groundstation.flight.tables import Limit
from groundstation.scans.batch import UNKNOWN
from groundstation.scans.table import Table


class Limited(NamedTuple):
    key: str
    unit: str
    limit: Limit
    values: Floats
    """Those that the scans brought, in order: none that is held or missing."""

    @property
    def beyond(self) -> Bools:
        low, high = self.limit.low, self.limit.high
        values = self.values  # arithmetic may just miss a bound, as 68 × 0.1 does 6.8
        too_low = values < (-np.inf if low is None else low - 1e-12 * abs(low))
        return np.asarray(too_low | (values > (np.inf if high is None else high + 1e-12 * abs(high))))

    def bound_passed(self, value: float) -> str:
        """Like "below 6.8 V"."""
        if self.limit.low is not None and value < self.limit.low:
            return f"below {self.limit.low:.10g} {self.unit}".rstrip()
        return f"above {self.limit.high:.10g} {self.unit}".rstrip()

    def in_words(self, value: float) -> str:
        side, bound = self.bound_passed(value).split(" ", 1)
        # With as many digits as show that it is not at the bound.
        digits = next(
            (n for n in range(4, 16) if float(f"{value:.{n}g}") not in (self.limit.low, self.limit.high)), 16
        )
        number = np.format_float_positional(value, digits, fractional=False, trim="-")
        return f"{self.key} is {f'{number} {self.unit}'.rstrip()}, {side} its limit of {bound}"


def limited(table: Table) -> Iterator[Limited]:
    """One for each key of `[limits]`."""
    for key, limit in table.flight.config.limits.items():
        if key in ("counter", "on_sun"):
            whole = getattr(table.scans, key)
            yield Limited(key, "", limit, whole[whole != UNKNOWN].astype(float))
        else:
            values = table[column := table.columns[key]]
            yield Limited(key, column.unit, limit, values[np.isfinite(values) & ~is_old(table, column)])
