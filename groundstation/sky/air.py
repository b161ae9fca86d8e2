"""The one model of the air: how much current scattering and ozone cost a cell of a given spectral response.

The correction for ozone alone is that of Myers and Snyder, NASA Glenn.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from groundstation.common import arguments
from groundstation.common.arrays import Floats, Ints
from groundstation.common.errors import GroundstationError
from groundstation.flight.atmosphere import Weighting
from groundstation.sky.ozone import (
    DU_PER_ATM_CM,
    MAX_PRESSURE_MBAR,
    MAX_SLANT_DU,
    OzoneLayer,
    Spectral,
    check_covered,
)

# Sunlight is summed in these bands, which are narrow where the absorption changes quickly.
_EDGES_NM = np.concatenate([np.arange(250, 360, 0.5), np.arange(360, 1000, 5), np.arange(1000, 4001, 50)])
# A flight has thousands of slant columns; interpolating on this grid is good to 1e-6.
_SLANT_GRID_DU = np.linspace(0, math.sqrt(MAX_SLANT_DU), 1024) ** 2
_FINEST_NEEDED_NM = np.arange(252.5, 4000, 5)
"""A coarse spectrum and a coarse EQE are both curved between their points, once they are multiplied."""


def rayleigh_optical_depth(wavelength_nm: ArrayLike) -> Floats:
    """Of the whole atmosphere, straight up from 1013.25 mbar: the formula credited to Hansen and Travis."""
    per_um2 = (1000 / np.asarray(wavelength_nm, float)) ** 2
    return np.asarray(0.008569 * per_um2**2 * (1 + 0.0113 * per_um2 + 0.00013 * per_um2**2))


def photocurrents(junction: Spectral, spectrum: Spectral) -> tuple[Floats, Floats]:
    """Wavelengths in nm, and the current that the light around each gives, in an arbitrary unit."""
    low_nm, high_nm = spectrum.wavelength_nm[[0, -1]]
    grid_nm = np.union1d(spectrum.wavelength_nm, np.append(junction.wavelength_nm, _FINEST_NEEDED_NM))
    grid_nm = grid_nm[(grid_nm >= low_nm) & (grid_nm <= high_nm)]
    photons = np.interp(grid_nm, spectrum.wavelength_nm, spectrum.values) * grid_nm
    eqe = np.interp(grid_nm, junction.wavelength_nm, junction.values, 0, 0)
    return grid_nm, eqe * photons * np.convolve(np.diff(grid_nm), [0.5, 0.5])


class _Junction:
    """One junction's current in space, by bands of wavelength, and how strongly the air takes from each."""

    def __init__(self, eqe: Spectral, spectrum: Spectral, absorption: Spectral, weighting: Weighting) -> None:
        low_nm, high_nm = spectrum.wavelength_nm[[0, -1]]
        nm = np.union1d(spectrum.wavelength_nm, absorption.wavelength_nm.clip(low_nm, high_nm))
        parts = np.interp(nm, eqe.wavelength_nm, eqe.values, 0, 0) * np.convolve(np.diff(nm), [0.5, 0.5])
        parts *= np.interp(nm, spectrum.wavelength_nm, spectrum.values) * (nm if weighting == "photon" else 1)
        self.current = float(parts.sum())
        if not self.current > 0:
            raise GroundstationError(f"an EQE gives no current under {spectrum.name}; check both files")
        band = np.unique(np.searchsorted(_EDGES_NM, nm, "right"), return_inverse=True)[1]
        sizes = np.bincount(band, np.abs(parts))  # a measured EQE's noise may dip below zero
        lit = sizes > 0

        def in_bands(depths: Floats) -> Floats:
            return np.asarray(np.bincount(band, np.abs(parts) * depths)[lit] / sizes[lit])

        self._shares = np.bincount(band, parts)[lit] / self.current
        self._per_du = in_bands(np.interp(nm, absorption.wavelength_nm, absorption.values) / DU_PER_ATM_CM)
        self._per_air_mass = in_bands(rayleigh_optical_depth(nm))

    def through(self, slant_du: Floats, air_mass: Floats) -> Floats:
        """The part of its current in space that it gives at each place."""
        depths = np.outer(self._per_du, slant_du) + np.outer(self._per_air_mass, air_mass)
        return np.asarray(self._shares @ np.exp(-depths))

    def through_ozone(self, slant_du: ArrayLike) -> Floats:
        """The same with no air, and quick for any number of places."""
        return np.asarray(np.interp(np.asarray(slant_du, float), _SLANT_GRID_DU, self._table, np.nan, np.nan))

    @cached_property
    def _table(self) -> Floats:
        return self.through(_SLANT_GRID_DU, np.zeros(len(_SLANT_GRID_DU)))


class Response:
    """What is known of a cell's spectral response: its own, or those of several cells that bound it.

    Each cell is its junctions' EQEs. They are in series, so the weakest sets the current.
    """

    def __init__(
        self,
        cells: Sequence[Sequence[Spectral]],
        spectrum: Spectral,
        absorption: Spectral,
        weighting: Weighting = "photon",
        technology: str | None = None,
    ) -> None:
        self.junctions, self.weighting, self.technology = tuple(cells[0]), weighting, technology
        self.known_by: Literal["eqe", "technology"] | None = None
        if len(cells) == 1:
            self.known_by = "eqe"
            for junction in self.junctions:
                check_covered(junction, spectrum)
        elif technology:
            self.known_by = "technology"

        def weighted_by(kind: Weighting) -> list[list[_Junction]]:
            return [[_Junction(eqe, spectrum, absorption, kind) for eqe in cell] for cell in cells]

        self._cells = weighted_by("photon")
        self._weighted = self._cells if weighting == "photon" else weighted_by(weighting)

    def __repr__(self) -> str:
        return f"<Response: {self.basis}>"

    @property
    def basis(self) -> str:
        """For the reader: what a correction rests on."""
        if self.known_by == "eqe":
            return "measured EQE"
        return f"typical of {self.technology}" if self.technology else "any technology"

    def through(self, slant_du: Floats, air_mass: Floats) -> Floats:
        """The part of its current in space that each cell (a row) gives at each place (a column)."""
        return np.array(
            [
                np.min([each.current * each.through(slant_du, air_mass) for each in cell], axis=0)
                / min(each.current for each in cell)
                for cell in self._cells
            ]
        )

    def factor_range(self, slant_du: Floats, air_mass: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest factor that may remove the air and the ozone at each place."""
        with np.errstate(divide="ignore"):
            factors = 1 / self.through(slant_du, air_mass)
        return factors.min(axis=0), factors.max(axis=0)

    def air_factor(self, slant_du: Floats, air_mass: Floats) -> Floats:
        """Multiply a current measured under this much ozone and air by this."""
        lowest, highest = self.factor_range(slant_du, air_mass)
        return (lowest + highest) / 2

    def factor(self, slant_du: ArrayLike) -> Floats:
        """Multiply a current measured under this much ozone by this, which leaves the air in.

        Where ozone makes another junction the weakest, that one sets the measured current and the
        weakest in space sets the corrected one.
        """
        factors = []
        for cell in range(len(self._cells)):
            limiting = self.limiting(slant_du, cell)
            own = np.take_along_axis(self.junction_factors(slant_du, cell), limiting[None], axis=0)[0]
            currents = np.array([each.current for each in self._cells[cell]])
            factors.append(own * currents.min() / currents[limiting])
        return np.asarray(np.mean(factors, axis=0))

    @property
    def relative_currents(self) -> Floats:
        """Each junction's current in space, over that of the weakest."""
        currents = np.array([each.current for each in self._cells[0]])
        return np.asarray(currents / currents.min())

    def junction_factors(self, slant_du: ArrayLike, cell: int = 0) -> Floats:
        """A row for each junction: the factor for ozone that it would have alone."""
        return np.array([1 / each.through_ozone(slant_du) for each in self._weighted[cell]])

    def limiting(self, slant_du: ArrayLike, cell: int = 0) -> Ints:
        """The index of the weakest junction. Current follows photons, whatever the weighting."""
        currents = [each.current * each.through_ozone(slant_du) for each in self._cells[cell]]
        return np.asarray(np.argmin(currents, axis=0))

    def correct(self, layer: OzoneLayer, pressure_mbar: float, elevation_deg: float) -> tuple[float, float]:
        """The factor for ozone at one place, and its standard uncertainty. They are NaN with the Sun down."""
        arguments.instance("layer", layer, OzoneLayer, "what ozone_layer gives")
        pressure_mbar = arguments.positive("pressure_mbar", pressure_mbar, MAX_PRESSURE_MBAR)
        elevation_deg = arguments.number("elevation_deg", elevation_deg, -90, 90)

        def under(each: OzoneLayer) -> float:
            return float(self.factor(each.slant_du(pressure_mbar, elevation_deg)))

        return under(layer), math.hypot(*(under(a) - under(b) for a, b in layer.deviations()))

    def warnings(self, slant_du: ArrayLike) -> list[str]:
        if self.known_by != "eqe":
            return []
        found = [
            f"The EQE of {j.name} is still {j.values[-1]:.2f} where it ends at {j.wavelength_nm[-1]:.0f} nm "
            "and is taken as zero beyond; give it up to the band edge, or the ozone factor is too large."
            for j in self.junctions
            if j.values[-1] > 0.2 * j.values.max()
        ]
        slants_du, in_space = np.atleast_1d(np.asarray(slant_du, float)), int(self.limiting(0.0))
        for other in sorted(set(self.limiting(slants_du[slants_du <= MAX_SLANT_DU]).tolist()) - {in_space}):
            found.append(
                f"Ozone changes the junction that limits the current, from {self.junctions[in_space].name} "
                f"in space to {self.junctions[other].name}; the factor then rests on the balance of the "
                "two EQEs, whose error is not in the uncertainty. Check that balance, or fly higher."
            )
        return found


@dataclass(frozen=True)
class Air:
    """The ozone over a flight, and each module's response in the manifest's order."""

    layer: OzoneLayer
    responses: tuple[Response, ...]
    warnings: tuple[str, ...] = ()
