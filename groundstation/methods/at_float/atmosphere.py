"""The air and ozone over a window of scans: removed where they are known, and bounded where they are not."""

import math
from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.conditions.summary import Overhead
from groundstation.flight.model import Flight
from groundstation.methods import gum
from groundstation.methods.positions import Positions
from groundstation.sky import altitude
from groundstation.sky.air import Air, Response
from groundstation.sky.ozone import OzoneLayer
from groundstation.sky.path import air_mass
from groundstation.sky.typical import NEAR_ONE_OR_THE_OTHER

LOWEST_SUN_DEG = 5.0
"""Below this the path depends on the day's own profile of the air, and nothing is removed."""
UNKNOWN_SUN_DEG = 20.0
"""With no position, the uncertainty allows for a Sun as low as this."""
_HAZE_DEPTH = 0.2
"""An allowance for the haze and water vapour under the tropopause, for each atmosphere along the path."""
_MOST_PLACES = 20
"""A mean over more scans than this is taken over this many stretches of them."""


@dataclass(frozen=True)
class AirCorrection:
    """What is done about the atmosphere for one module. The terms and the limit are parts of its reading."""

    response: str = ""
    """For the reader: the spectral response that it rests on."""
    removed: bool = False
    factor: float = 1.0
    terms: tuple[gum.Term, ...] = ()
    whole_limit: float = 0.0
    """The most by which a reading with no correction is low."""


def air_factors(air: Air, pressure_mbar: Floats, time_s: Floats, positions: Positions) -> Floats:
    """The factor at each of a few hundred times (a row) for each module; NaN where none can be had."""
    sun_deg = positions.sun_elevation_deg(time_s)
    sun_deg = np.where(sun_deg >= LOWEST_SUN_DEG, sun_deg, np.nan)
    path = air.layer.slant_du(pressure_mbar, sun_deg), air_mass(pressure_mbar, sun_deg)
    by_response = {response: response.air_factor(*path) for response in set(air.responses)}
    return np.column_stack([by_response[response] for response in air.responses])


def air_corrections(flight: Flight, air: Air, above: Overhead, elevation_deg: Floats) -> list[AirCorrection]:
    """For each module, over scans with this air above them and the Sun this high."""
    known = np.isfinite(above.pressure_mbar)
    sun_is_known = bool((elevation_deg >= LOWEST_SUN_DEG).all())
    most_mbar = _most_pressure_mbar(flight, above)
    sun_deg = float(elevation_deg.mean()) if sun_is_known else LOWEST_SUN_DEG
    if np.isnan(elevation_deg).all():
        sun_deg = UNKNOWN_SUN_DEG
    low_air_mbar = max(0.0, most_mbar - flight.config.atmosphere.tropopause_mbar)
    haze_limit = math.expm1(_HAZE_DEPTH * float(air_mass(low_air_mbar, sun_deg)))

    pressure_pct, paths = flight.config.uncertainty.pressure_pct, None
    if known.any() and sun_is_known:
        paths = _paths(air.layer, above.pressure_mbar[known], elevation_deg[known], pressure_pct)

    def correct(response: Response) -> AirCorrection:
        if paths is not None and np.isfinite(paths[0]).all():
            removed, (factor, terms, limit) = True, _removal(response, air.layer, paths, pressure_pct)
        else:
            removed, factor, limit = False, 1.0, _most_taken(air.layer, response, most_mbar, sun_deg)
            terms = [gum.one_sided("Air and ozone, not removed", limit, f"up to {100 * limit:.3g} %")]
        if haze_limit:
            basis = f"up to {100 * haze_limit:.3g} %, under the tropopause"
            terms.append(gum.one_sided("Haze and water vapour", factor * haze_limit, basis))
        return AirCorrection(response.basis, removed, factor, tuple(terms), limit + haze_limit)

    by_response = {response: correct(response) for response in set(air.responses)}
    return [by_response[response] for response in air.responses]


def _paths(layer: OzoneLayer, pressure_mbar: Floats, elevation_deg: Floats, pressure_pct: float) -> Floats:
    """Slant columns and air masses: as they were; higher up by the pressure's limit; then the layer's deviations."""
    places = np.array_split(np.column_stack((pressure_mbar, elevation_deg)), _MOST_PLACES)
    mbar, sun_deg = np.array([each.mean(axis=0) for each in places if len(each)]).T
    higher_mbar = np.maximum(
        mbar * (1 - pressure_pct / 100), np.minimum(mbar, layer.profile.pressure_mbar[0])
    )
    cases = [(layer, mbar), (layer, higher_mbar)]
    cases += [(each, mbar) for pair in layer.deviations() for each in pair]
    return np.array([(each.slant_du(at, sun_deg), air_mass(at, sun_deg)) for each, at in cases])


def _removal(
    response: Response, layer: OzoneLayer, paths: Floats, pressure_pct: float
) -> tuple[float, list[gum.Term], float]:
    """The factor, its terms, and the most that the air and ozone took."""
    factor, higher_up, *deviations = (float(response.air_factor(*path).mean()) for path in paths)
    ozone = math.hypot(*np.subtract(deviations[::2], deviations[1::2]))
    terms = [
        gum.normal("Ozone", ozone, layer.basis, shared=False),
        gum.rectangular("Pressure", factor - higher_up, f"±{pressure_pct:g} %"),
    ]
    most = float(response.factor_range(*paths[0])[1].mean())
    if response.known_by != "eqe":
        term = gum.u_shaped if response.technology in NEAR_ONE_OR_THE_OTHER else gum.rectangular
        terms.append(term("Spectral response", most - factor, response.basis))
    return factor, terms, most - 1


def _most_pressure_mbar(flight: Flight, above: Overhead) -> float:
    if above.source:
        return float(np.nanmean(above.pressure_mbar))
    if above.at_float:
        return flight.config.reduction.max_pressure_mbar
    return float(altitude.pressure_mbar(flight.config.flight.altitude_m or 0.0))


def _most_taken(layer: OzoneLayer, response: Response, pressure_mbar: float, elevation_deg: float) -> float:
    # Where the user's profile does not reach this pressure, all the ozone may be overhead.
    all_du = layer.total_du / math.sin(math.radians(elevation_deg))
    slant_du = np.nan_to_num(layer.slant_du([pressure_mbar], elevation_deg), nan=all_du)
    return float(response.factor_range(slant_du, air_mass([pressure_mbar], elevation_deg))[1][0]) - 1
