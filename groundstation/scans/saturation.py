"""Which modules come from a field that stands at the end of its range."""

from collections.abc import Mapping

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.flight.formula import Values
from groundstation.flight.model import Flight

FEWEST_STEPS = 255
"""A field with fewer is a switch, such as a choice of gain, and not a converter."""


class FieldSaturation:
    def __init__(self, flight: Flight) -> None:
        self._converters: dict[tuple[int, str], list[tuple[str, tuple[int, int]]]] = {}
        """For a module's row and a field's name: each kind's key for it, and its limits there."""
        for row, module in enumerate(flight.modules):
            for field in flight.fields.sources_of(module.field) if module.field else ():
                if field.limits and field.limits[1] - field.limits[0] >= FEWEST_STEPS:
                    self._converters.setdefault((row, field.name), []).append((field.key, field.limits))
        self._last: dict[tuple[int, str], bool] = {}

    def __call__(self, raw: Values, held: Mapping[str, Bools], readings: Floats) -> Bools:
        """Shaped as `readings`, a row a module. A saturated value that is held stays saturated."""
        saturated = np.zeros(readings.shape, bool)
        for (row, name), places in self._converters.items():
            at_end = np.zeros(readings.shape[1], bool)
            for key, (lowest, highest) in places:
                at_end |= raw[key] == highest
                if lowest < 0:  # unsigned, the lowest count is only darkness
                    at_end |= raw[key] == lowest
            if name in held and len(at_end):
                source = np.maximum.accumulate(np.where(held[name], 0, np.arange(1, len(at_end) + 1)))
                at_end = np.append(self._last.get((row, name), False), at_end)[source]
                self._last[row, name] = bool(at_end[-1])
            saturated[row] |= at_end
        return saturated & np.isfinite(readings)
