"""The air and ozone over a window of scans: removed where they are known, and bounded where they are not."""

import math
from dataclasses import dataclass, field

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.conditions.overhead import Overhead
from groundstation.flight.model import Flight
from groundstation.sky import altitude
from groundstation.sky.air import AirCorrection, FlightAir, Response, air_mass

LOWEST_SUN_DEG = 5.0
"""Below this the Earth's curve shortens the path by more than a tenth, and nothing is removed."""
UNKNOWN_SUN_DEG = 20.0
"""With no position, the uncertainty allows for a Sun as low as this."""
_HAZE_DEPTH = 0.2
"""An allowance for the haze and water vapour under the tropopause, for each atmosphere along the path."""


@dataclass(frozen=True)
class ModuleAir:
    """What the atmosphere does to one module. The limits are parts of its reading."""

    response: str = ""
    """For the reader: the spectral response that the correction rests on."""
    correction: AirCorrection = field(default_factory=AirCorrection)
    unremoved_limit: float = 0.0
    """The most that the air and ozone can have taken, where there is no correction."""
    haze_limit: float = 0.0
    either_junction: bool = False
    """One junction or another limits the current, so the truth is near an end of the response's range."""

    @property
    def removed(self) -> bool:
        return math.isfinite(self.correction.factor)

    @property
    def factor(self) -> float:
        return self.correction.factor if self.removed else 1.0

    @property
    def whole_limit(self) -> float:
        """The most by which a reading with no correction is low."""
        modelled = self.factor - 1 + self.correction.response_limit if self.removed else self.unremoved_limit
        return modelled + self.haze_limit


def modules_air(flight: Flight, air: FlightAir, above: Overhead, elevation_deg: Floats) -> list[ModuleAir]:
    """For each module, over scans with this air above them and the Sun this high."""
    known = np.isfinite(above.pressure_mbar)
    sun_is_known = bool((elevation_deg >= LOWEST_SUN_DEG).all())
    corrections = [AirCorrection()] * len(flight.modules)
    if known.any() and sun_is_known:
        limit_pct = flight.config.uncertainty.pressure_pct
        corrections = air.corrections(above.pressure_mbar[known], elevation_deg[known], limit_pct)

    most_mbar = _most_pressure_mbar(flight, above)
    sun_deg = float(elevation_deg.mean()) if sun_is_known else LOWEST_SUN_DEG
    if np.isnan(elevation_deg).all():
        sun_deg = UNKNOWN_SUN_DEG
    low_air_mbar = max(0.0, most_mbar - flight.config.atmosphere.tropopause_mbar)
    haze_limit = math.expm1(_HAZE_DEPTH * float(air_mass(low_air_mbar, sun_deg)))
    return [
        ModuleAir(
            response.basis,
            correction,
            0.0 if math.isfinite(correction.factor) else _most_taken(air, response, most_mbar, sun_deg),
            haze_limit,
            either_junction=module.technology == "multijunction",
        )
        for module, response, correction in zip(flight.modules, air.responses, corrections, strict=True)
    ]


def _most_pressure_mbar(flight: Flight, above: Overhead) -> float:
    if above.source:
        return float(np.nanmean(above.pressure_mbar))
    if above.at_float:
        return flight.config.reduction.max_pressure_mbar
    return float(altitude.pressure_mbar(flight.config.flight.altitude_m or 0.0))


def _most_taken(air: FlightAir, response: Response, pressure_mbar: float, elevation_deg: float) -> float:
    # Where the user's profile does not reach this pressure, all the ozone may be overhead.
    ozone_du = air.layer.total_du * np.nan_to_num(air.layer.profile.above([pressure_mbar]), nan=1.0)
    slant_du = ozone_du / math.sin(math.radians(elevation_deg))
    _, highest = response.factor_range(air.transmission(slant_du, air_mass([pressure_mbar], elevation_deg)))
    return float(highest[0]) - 1
