"""The ozone over one cell, and what a straight line leaves of the air's effect on it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.methods.line_fit import fit_line
from groundstation.sky.air import FlightAir, Response, air_mass, band_currents
from groundstation.sky.load import am0_spectrum, ozone_absorption, typical_response
from groundstation.sky.ozone import CellOzone, FlightOzone, OzoneLayer
from groundstation.sky.typical import TYPICAL_EQES

_MAX_POINTS = 50
"""The air's effect is smooth, so an even sample of the points shows it."""


@dataclass(frozen=True)
class CellAir:
    """With neither an EQE nor a technology, the ozone is not removed, but its effect is still bounded."""

    layer: OzoneLayer
    eqe: CellOzone | None = None
    technology: str | None = None

    @property
    def removes_ozone(self) -> bool:
        return bool(self.eqe or self.technology)

    @property
    def response(self) -> Response:
        if self.eqe:
            return Response("measured EQE", (band_currents(self.eqe.junctions, am0_spectrum()),))
        return typical_response(self.technology)

    def ozone_factor(self, slant_du: Floats) -> Floats:
        """For a technology, midway between its typical cells."""
        if self.eqe:
            return self.eqe.factor(slant_du)
        if self.technology:
            return np.asarray(np.mean([cell.factor(slant_du) for cell in _typical(self.technology)], axis=0))
        return np.ones(len(slant_du))

    def slant_du(self, pressure_mbar: Floats, elevation_deg: Floats) -> Floats:
        """Beyond the ends of the profile, the ozone is taken as at the nearer end."""
        covered_mbar = pressure_mbar.clip(*self.layer.profile.pressure_mbar[[0, -1]])
        return self.layer.slant_du(covered_mbar, elevation_deg)

    def left_by_a_line(self, pressure_mbar: Floats, elevation_deg: Floats) -> float:
        """The largest error, as a part of the value, of a fit to exact readings of any cell that this may be.

        Air scatters blue light most, so the logarithm of a cell's output is not quite straight in air mass.
        Ozone that the correction misses adds to that.
        """
        mass = air_mass(pressure_mbar, elevation_deg)
        sample = np.argsort(mass)[np.linspace(0, len(mass) - 1, min(len(mass), _MAX_POINTS)).astype(int)]
        mass, slant_du = mass[sample], self.slant_du(pressure_mbar[sample], elevation_deg[sample])
        air = FlightAir((), self.layer, ozone_absorption(), FlightOzone((), None))
        true_factors = self.response.factor_range(air.transmission(slant_du, mass))
        removed = self.ozone_factor(slant_du)
        errors = [fit_line(mass, np.log(factors / removed)).at(0.0).value for factors in true_factors]
        return float(np.abs(np.expm1(errors)).max())


@cache
def _typical(technology: str) -> tuple[CellOzone, ...]:
    return tuple(CellOzone([eqe], am0_spectrum(), ozone_absorption()) for eqe in TYPICAL_EQES[technology])
