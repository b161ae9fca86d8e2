"""A calibrated module's record across flights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Literal

from groundstation.common.origin import Origin

Basis = Literal["value_mv", "am0_mv"]


@dataclass(frozen=True)
class PastValue:
    module: str
    flight: str
    """Its date, or failing that a name."""
    am0: float
    """JPL's figure, with the air and ozone left in. NaN if the table has only `value`."""
    unit: str
    """mV or mA."""
    value: float = field(default=math.nan, compare=False)
    """With the air and ozone removed. NaN if they were not."""
    expanded_uncertainty: float = field(default=math.nan, compare=False)
    """Of `value`, or else of `am0`."""
    origin: Origin = field(default=Origin.LIVE, compare=False)
    cautions: tuple[str, ...] = field(default=(), compare=False)
    """What its row says against using it as a standard."""


@dataclass(frozen=True)
class Record:
    """One module across earlier flights, in one unit."""

    module: str
    unit: str
    basis: Basis
    flights: tuple[str, ...]
    values: tuple[float, ...]

    @property
    def mean(self) -> float:
        return fmean(self.values)

    @property
    def largest_deviation_pct(self) -> float:
        return 100 * max(abs(value / self.mean - 1) for value in self.values)


def records(
    module: str, load_ohms: float | None, past: Sequence[PastValue], *, has_value: bool = True
) -> list[Record]:
    """One record; or two, if some values are in mV and some in mA with no load to convert them.

    The air is removed from all of a module's flights or from none, so that a standard shows no false step.
    `has_value` says whether it was removed from the flight that the record is to be compared with.
    """
    # A flight that was reduced twice counts once, by the reduction that has more to say.
    own = sorted((each for each in past if each.module == module), key=lambda each: math.isnan(each.value))
    own = list({(e.flight, str(e.am0), e.unit): e for e in reversed(own)}.values())
    corrected = has_value and all(math.isfinite(each.value) for each in own)
    in_ma = load_ohms if any(each.unit == "mA" for each in own) else None
    by_unit: dict[str, list[tuple[str, float]]] = {"mV": [], "mA": []}
    for each in own:
        if math.isfinite(figure := each.value if corrected else each.am0):
            if in_ma and each.unit == "mV":
                by_unit["mA"].append((each.flight, figure / in_ma))
            else:
                by_unit[each.unit].append((each.flight, figure))
    return [
        Record(module, unit, "value_mv" if corrected else "am0_mv", *zip(*sorted(found), strict=True))
        for unit, found in by_unit.items()
        if found
    ]
