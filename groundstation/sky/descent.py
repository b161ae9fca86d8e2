"""How much faster a parachute falls in thin air."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from groundstation.common.arrays import Floats
from groundstation.sky.altitude import pressure_mbar

SLOWEST_PARACHUTE_M_S = 2.0
"""At sea level. Anything slower is still hanging from the balloon."""


@cache
def _table() -> tuple[Floats, Floats]:
    height_m = np.arange(-500.0, 60_001, 500)
    # The pressure lost across a layer is the weight of its air, and so goes as the density.
    density = pressure_mbar(height_m - 250) - pressure_mbar(height_m + 250)
    return height_m, np.sqrt(density[height_m == 0] / density)


def fall_speed_factor(height_m: ArrayLike) -> Floats:
    """The speed there over the speed at sea level. Drag equals weight, so it goes as 1 / sqrt(density)."""
    return np.asarray(np.interp(np.asarray(height_m, float), *_table()))
