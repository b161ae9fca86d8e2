"""The day's ozone, and how much of it lies between a cell and the Sun."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from groundstation.common.arrays import Floats
from groundstation.common.errors import GroundstationError
from groundstation.sky.path import PARTS_ABOVE, slant_over_vertical

LOW_SUN_DEG = 10.0
"""Below this the path depends on the day's own profile of the air and ozone, which is not known."""
MAX_SLANT_DU = 50_000.0
MAX_PRESSURE_MBAR = 1200.0
# Our own allowances for the total column's uncertainty. The first, for a measured total, includes the error of
# the absorption table. The second is for a total taken from the profile, which the day may not match.
MEASURED_TOTAL_PCT, ASSUMED_TOTAL_PCT = 5.0, 15.0
DU_PER_ATM_CM = 1000.0


@dataclass(frozen=True, eq=False)
class Spectral:
    """Something that varies with wavelength, in rising order: a spectrum, or one junction's EQE."""

    name: str
    wavelength_nm: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class OzoneProfile:
    """The fraction of the total column that lies above each pressure. The pressures rise."""

    name: str
    pressure_mbar: Floats
    fraction_above: Floats
    total_du: float | None = None

    def above(self, pressure_mbar: ArrayLike) -> Floats:
        """NaN beyond an end of the table, unless next to no ozone lies beyond that end."""
        top, bottom = self.fraction_above[[0, -1]]
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted = np.log(np.asarray(pressure_mbar, float))
        ends = (top if top < 0.01 else np.nan, bottom if bottom > 0.97 else np.nan)
        return np.asarray(np.interp(wanted, np.log(self.pressure_mbar), self.fraction_above, *ends))


@dataclass(frozen=True)
class OzoneLayer:
    """The day's ozone, with the standard uncertainties of its amount and of the pressure it lies at."""

    total_du: float
    profile: OzoneProfile
    total_uncertainty_pct: float
    profile_uncertainty_pct: float
    assumed: bool = False
    """The total is the profile's own, not the day's."""

    def slant_du(self, pressure_mbar: ArrayLike, elevation_deg: ArrayLike) -> Floats:
        """The ozone along the path to the Sun. NaN with the Sun down."""
        mbar, profile = np.asarray(pressure_mbar, float), self.profile
        above = profile.above(mbar)
        log_levels = np.interp(
            above[..., None] * PARTS_ABOVE, profile.fraction_above, np.log(profile.pressure_mbar)
        )
        return self.total_du * above * slant_over_vertical(mbar, elevation_deg, np.exp(log_levels))

    def nearest_covered_mbar(self, pressure_mbar: Floats) -> Floats:
        """Beyond the ends of the profile, the ozone may be taken as at the nearer end."""
        return pressure_mbar.clip(*self.profile.pressure_mbar[[0, -1]])

    def deviations(self) -> list[tuple["OzoneLayer", "OzoneLayer"]]:
        """For each source of error, two layers that are one standard uncertainty apart."""

        def more(sign: float) -> OzoneLayer:
            return replace(self, total_du=self.total_du * (1 + sign * self.total_uncertainty_pct / 200))

        def lower(sign: float) -> OzoneLayer:
            old = self.profile
            moved = old.pressure_mbar * math.exp(sign * self.profile_uncertainty_pct / 200)
            fraction = np.interp(np.log(old.pressure_mbar), np.log(moved), old.fraction_above)
            return replace(self, profile=replace(old, fraction_above=fraction))

        return [(more(-1), more(1)), (lower(-1), lower(1))]

    @property
    def basis(self) -> str:
        """For a budget's reader."""
        total = f"{self.total_du:.0f} DU assumed" if self.assumed else f"{self.total_du:.0f} DU"
        return (
            f"{total}, to {self.total_uncertainty_pct:g} %; its height to {self.profile_uncertainty_pct:g} %"
        )

    @property
    def warnings(self) -> list[str]:
        if not self.assumed:
            return []
        return [
            f"The day's ozone was not given, so the {self.profile.name} profile's {self.total_du:.0f} DU "
            "is assumed; set [atmosphere] ozone_du, or --ozone-du where the command has it."
        ]


def check_covered(eqe: Spectral, spectrum: Spectral) -> None:
    low_nm, high_nm = eqe.wavelength_nm[eqe.values >= 0.1 * eqe.values.max()][[0, -1]]
    first_nm, last_nm = spectrum.wavelength_nm[[0, -1]]
    if first_nm > max(low_nm, 300) or last_nm < high_nm:
        raise GroundstationError(
            f"{eqe.name} responds from {low_nm:.0f} to {high_nm:.0f} nm, but the spectrum {spectrum.name} "
            f"covers {first_nm:.0f} to {last_nm:.0f} nm; check the wavelengths, or give a wider spectrum"
        )


def place_warnings(layer: OzoneLayer, pressure_mbar: float, elevation_deg: float) -> list[str]:
    """Why there is no slant column at a place, or why it is doubtful."""
    if not (pressure_mbar > 0 and math.isfinite(elevation_deg)):
        return ["There is no ozone correction: it needs the pressure, the time and the position."]
    if np.isnan(layer.profile.above(pressure_mbar)):
        return [
            f"There is no ozone correction: {layer.profile.name} does not reach {pressure_mbar:g} mbar; "
            "give a profile that does."
        ]
    sun = f"the Sun's elevation is {elevation_deg:.1f}°"
    if not layer.slant_du(pressure_mbar, elevation_deg) <= MAX_SLANT_DU:
        return [f"There is no ozone correction: {sun}; check the time and the position."]
    if elevation_deg < LOW_SUN_DEG:
        return [f"The ozone correction is doubtful, as {sun}; use readings with the Sun higher."]
    return []
