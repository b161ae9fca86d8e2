"""The path of sunlight through a round atmosphere that bends it, for a cell anywhere from the ground to float."""

import numpy as np
from numpy.typing import ArrayLike

from groundstation.common.arrays import Floats
from groundstation.sky import altitude
from groundstation.sky.altitude import SEA_LEVEL_MBAR

_EARTH_RADIUS_M = 6_371_000.0
_REFRACTIVITY_PER_MBAR = 2.77e-4 / SEA_LEVEL_MBAR
"""n − 1 for visible light at 15 °C. Colder air bends more, but there is then little of it overhead."""
_HIGHEST_MBAR, _LOWEST_MBAR = 0.06, 1100.0
"""The standard atmosphere's table ends here."""
_LOWEST_SUN_DEG = 1.0
"""A lower Sun counts as down: nearly all its path is in the lowest air, which a few levels cannot describe."""

_nodes, _weights = np.polynomial.legendre.leggauss(8)
PARTS_ABOVE: Floats = (_nodes + 1) / 2
"""A gas is sampled at the levels that have these parts of its overhead column above them."""


def _radius_m(pressure_mbar: Floats) -> Floats:
    return _EARTH_RADIUS_M + altitude.altitude_m(pressure_mbar.clip(_HIGHEST_MBAR, _LOWEST_MBAR))


def refracted_deg(pressure_mbar: Floats, elevation_deg: Floats) -> Floats:
    """Where the Sun appears to be, by Sæmundsson's formula, in proportion to the pressure."""
    lift_arcmin = 1.02 / np.tan(np.radians(elevation_deg + 10.3 / (elevation_deg + 5.11)))
    return np.asarray(elevation_deg + lift_arcmin.clip(0) / 60 * pressure_mbar / 1010)


def slant_over_vertical(pressure_mbar: Floats, elevation_deg: ArrayLike, levels_mbar: Floats) -> Floats:
    """How much more of a gas lies towards the Sun than straight up. NaN with the Sun down.

    `levels_mbar` has one more axis than the pressures, with an entry for each of PARTS_ABOVE. The elevation is
    geometric. By Snell's law for spheres, n r cos(elevation) is the same all along a ray.
    """
    elevation_deg = np.asarray(elevation_deg, float)
    seen_deg = refracted_deg(pressure_mbar, np.where(elevation_deg >= _LOWEST_SUN_DEG, elevation_deg, np.nan))
    own_m, levels_m = (
        (1 + _REFRACTIVITY_PER_MBAR * mbar) * _radius_m(mbar) for mbar in (pressure_mbar, levels_mbar)
    )
    cosines = np.cos(np.radians(seen_deg))[..., None] * np.minimum(own_m[..., None] / levels_m, 1)
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.sqrt(1 - cosines**2) @ (_weights / 2))


def air_mass(pressure_mbar: ArrayLike, elevation_deg: ArrayLike) -> Floats:
    """The air along the path to the Sun, in whole atmospheres. NaN with the Sun down."""
    mbar = np.asarray(pressure_mbar, float)
    longer = slant_over_vertical(mbar, elevation_deg, mbar[..., None] * PARTS_ABOVE)
    return np.asarray(mbar / SEA_LEVEL_MBAR * longer)
