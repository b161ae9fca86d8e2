"""The usable points of one cell, and their corrections. The fit and its budget both work from these."""

import math
from dataclasses import dataclass, field, fields

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.flight.settings import Uncertainty
from groundstation.methods.langley.air import CellAir
from groundstation.methods.langley.readings import Readings
from groundstation.sky.air import air_mass
from groundstation.sky.sun import earth_sun_au


@dataclass(frozen=True)
class Setup:
    """All that is known of a cell and its instrument, besides the readings."""

    air: CellAir
    limits: Uncertainty = field(default_factory=Uncertainty)
    temp_coeff_per_c: float | None = None
    """As measured at 1 AU."""
    temp_coeff_uncertainty_pct: float | None = None
    tropopause_mbar: float = 200.0
    standard_temperature_c: float = 28.0
    max_sun_angle_deg: float = 10.0
    mv_per_count: float = math.nan
    has_references: bool = True
    beyond_references_mv: float = 0.0
    light_lacking: float | None = None
    """If nothing sensed the pointing: the part by which the chosen scans fall short of the brightest."""


@dataclass(frozen=True, eq=False)
class Points:
    pressure_mbar: Floats
    elevation_deg: Floats
    distance_au: Floats
    sun_angle_deg: Floats
    """NaN without a sun sensor."""
    cooling_c: Floats
    """From the cell's temperature to the standard one."""
    output: Floats
    """Facing the Sun, at 1 AU."""

    @classmethod
    def of(cls, readings: Readings, keep: Bools, standard_temperature_c: float) -> "Points":
        # The distance is taken point by point, so that flights months apart can share a fit.
        distance_au = earth_sun_au(readings.time_s[keep])
        output, angle_deg = readings.output[keep] * distance_au**2, np.full(len(distance_au), np.nan)
        if readings.sun_angle_deg is not None:
            angle_deg = np.abs(readings.sun_angle_deg[keep])
            output /= np.cos(np.radians(angle_deg))
        cooling_c = standard_temperature_c - readings.temperature_c[keep]
        place = readings.pressure_mbar[keep], readings.elevation_deg[keep]
        return cls(*place, distance_au, angle_deg, cooling_c, output)

    def __getitem__(self, rows: Bools) -> "Points":
        return Points(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def air_mass(self) -> Floats:
        return air_mass(self.pressure_mbar, self.elevation_deg)

    def log_output(self, air: CellAir, temp_coeff_per_c: float | None) -> Floats:
        """Corrected for ozone and temperature. The coefficient holds at 1 AU, so its term is added last."""
        output = self.output * air.ozone_factor(air.slant_du(self.pressure_mbar, self.elevation_deg))
        if temp_coeff_per_c is not None:
            output += temp_coeff_per_c * self.cooling_c
        return np.asarray(np.log(np.maximum(output, 1e-300)))
