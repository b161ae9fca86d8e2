"""The usable points of one cell, and their corrections. The fit and its budget both work from these."""

import math
from dataclasses import dataclass, field, fields

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.settings import Uncertainty
from groundstation.methods.langley.readings import Readings
from groundstation.methods.pointing import Aiming
from groundstation.sky.air import Response
from groundstation.sky.ozone import OzoneLayer
from groundstation.sky.path import air_mass
from groundstation.sky.sun import earth_sun_au


@dataclass(frozen=True)
class LangleySetup:
    """All that is known of a cell and its instrument, besides the readings."""

    layer: OzoneLayer
    response: Response
    """With neither an EQE nor a technology, the ozone is not removed, but its effect is still bounded."""
    limits: Uncertainty = field(default_factory=Uncertainty)
    temp_coeff_per_c: float | None = None
    """As measured at 1 AU."""
    temp_coeff_uncertainty_pct: float | None = None
    tropopause_mbar: float = 200.0
    standard_temperature_c: float = 28.0
    max_sun_angle_deg: float = 10.0
    unit: str = ""
    """Empty for a table, whose readings may be in any unit."""
    resolution: float = math.nan
    has_references: bool = True
    beyond_references: float = 0.0
    pointing: Aiming = field(default_factory=Aiming)

    @property
    def removes_ozone(self) -> bool:
        return self.response.known_by is not None


@dataclass(frozen=True, eq=False)
class FitPoints:
    pressure_mbar: Floats
    elevation_deg: Floats
    air_mass: Floats
    distance_au: Floats
    sun_angle_deg: Floats
    """NaN without a sun sensor."""
    cooling_c: Floats
    """From the cell's temperature to the standard one."""
    output: Floats
    """Facing the Sun, at 1 AU."""

    @classmethod
    def of(cls, readings: Readings, keep: Bools, standard_temperature_c: float) -> "FitPoints":
        # The distance is taken point by point, so that flights months apart can share a fit.
        distance_au = earth_sun_au(readings.time_s[keep])
        output, angle_deg = readings.output[keep] * distance_au**2, np.full(len(distance_au), np.nan)
        if readings.sun_angle_deg is not None:
            angle_deg = np.abs(readings.sun_angle_deg[keep])
            output /= np.cos(np.radians(angle_deg))
        cooling_c = standard_temperature_c - readings.temperature_c[keep]
        place = readings.pressure_mbar[keep], readings.elevation_deg[keep]
        return cls(*place, air_mass(*place), distance_au, angle_deg, cooling_c, output)

    def __getitem__(self, rows: Bools | Ints) -> "FitPoints":
        return FitPoints(*(getattr(self, column.name)[rows] for column in fields(self)))

    def sample(self, most: int) -> "FitPoints":
        """Evenly through the air masses, which shows any smooth effect as well as all the points do."""
        count = len(self.air_mass)
        return self[np.argsort(self.air_mass)[np.linspace(0, count - 1, min(count, most)).astype(int)]]

    def slant_du(self, layer: OzoneLayer) -> Floats:
        return layer.slant_du(layer.nearest_covered_mbar(self.pressure_mbar), self.elevation_deg)

    def ozone_factor(self, setup: LangleySetup) -> Floats:
        if not setup.removes_ozone:
            return np.ones(len(self.output))
        return setup.response.factor(self.slant_du(setup.layer))

    def log_output(self, setup: LangleySetup) -> Floats:
        """Corrected for ozone and temperature. The coefficient holds at 1 AU, so its term is added last."""
        output = self.output * self.ozone_factor(setup)
        if setup.temp_coeff_per_c is not None:
            output += setup.temp_coeff_per_c * self.cooling_c
        return np.asarray(np.log(np.maximum(output, 1e-300)))
