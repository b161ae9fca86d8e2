"""A flight's scans become each module's value in space."""

import math
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from groundstation.common.errors import GroundstationError
from groundstation.conditions import light
from groundstation.conditions.launches import choose_flight
from groundstation.conditions.overhead import PressureSource, overhead
from groundstation.conditions.sensors import resolution_mv, trusted
from groundstation.flight.model import Flight, Module
from groundstation.methods.at_float import notes
from groundstation.methods.at_float.atmosphere import AirCorrection, air_corrections
from groundstation.methods.at_float.coefficient import flight_coefficients
from groundstation.methods.at_float.elsewhere import brighter_elsewhere
from groundstation.methods.at_float.module import ModuleResult, Points, reduce_module
from groundstation.methods.at_float.remarks import NO_OUTPUT, coefficient_remarks, module_remarks
from groundstation.methods.at_float.window import Places, Verdict, Window, choose_window
from groundstation.methods.pointing import Pointing
from groundstation.scans.batch import Scans
from groundstation.scans.readings import (
    mean_of_valid,
    module_temperatures_c,
    sun_angle_deg,
)
from groundstation.sky import sun
from groundstation.sky.air import Air
from groundstation.sky.ozone import MAX_PRESSURE_MBAR, MAX_SLANT_DU, OzoneLayer, place_warnings

_STEADY_LIGHT_PCT = 0.15
_IN_SHADOW = (
    "so those may be low, as from a shadow, frost or damage: see the plots, and choose a time with --at"
)


@dataclass(frozen=True)
class FlightResult:
    scans: Scans
    """Those of the flight that was reduced. The window's rows are rows of these."""
    window: Window
    time_s: float
    """The mean of the scans used."""
    earth_sun_au: float
    mean_temperature_c: float
    pressure_mbar: float
    pressure_source: PressureSource | None
    at_float: bool | None
    """None when nothing tells the altitude."""
    position_deg: tuple[float, float] | None
    has_fix: bool
    """Whether that position is the payload's own, and not the launch site."""
    solar_elevation_deg: float
    sun_angle_deg: float
    """The sun sensor's mean."""
    ozone: OzoneLayer
    modules: tuple[ModuleResult, ...]
    window_notes: tuple[str, ...]
    """About the choice of scans, which the running result has no need to say."""
    notes: tuple[str, ...]
    """About the conditions."""

    def of(self, module: Module) -> "FlightResult":
        """The window and conditions that this module's value rests on."""
        return self


def reduce_flight(
    flight: Flight, scans: Scans, count: int | None, at_s: float | None = None, *, air: Air
) -> FlightResult:
    """`reduce_scans`, and what needs every scan: the choice among flights, the coefficients, and brighter times."""
    scans, flight_notes = choose_flight(flight, scans, at_s)
    places = Places(flight, scans)
    result = reduce_scans(flight, scans, count, at_s, air=air, places=places)
    is_usable = np.isin(result.window.verdicts, (Verdict.ACCEPTABLE, Verdict.DIM_OR_UNSTEADY))
    usable = trusted(flight, scans[is_usable])
    coefficients = flight_coefficients(flight, usable, air, places)
    brighter = brighter_elsewhere(flight, usable, trusted(flight, scans[result.window.rows]))
    # What most of the modules share is said once.
    shared = sorted(filter(None, brighter), key=lambda each: each.part)
    if 2 * len(shared) > len(brighter):
        flight_notes.append(f"The modules gave {shared[len(shared) // 2]}, {_IN_SHADOW}.")
        brighter = [None] * len(brighter)
    modules = []
    for each, (slope, uncertainty), more in zip(result.modules, coefficients, brighter, strict=True):
        fitted = replace(each, flight_temp_coeff_per_c=slope, flight_temp_coeff_uncertainty=uncertainty)
        remarks = [
            *each.remarks,
            *coefficient_remarks(fitted, flight.config.reduction.standard_temperature_c),
        ]
        if more and NO_OUTPUT not in remarks:
            remarks.append(f"it gave {more}, {_IN_SHADOW}")
        modules.append(replace(fitted, remarks=tuple(remarks)) if each.n else each)
    return replace(result, modules=tuple(modules), window_notes=(*flight_notes, *result.window_notes))


def reduce_scans(
    flight: Flight,
    scans: Scans,
    count: int | None,
    at_s: float | None = None,
    *,
    air: Air,
    places: Places | None = None,
) -> FlightResult:
    """Reduce the `count` acceptable scans (None: all) nearest to `at_s`, or else to solar noon."""
    if not flight.modules:
        raise GroundstationError("the flight file lists no modules; name a manifest with modules in [flight]")
    places = places or Places(flight, scans)
    window = choose_window(flight, scans, count, at_s, places)
    used = light.facing_the_sun(flight, trusted(flight, scans[window.rows]))
    time_s = float(used.time_s.mean()) if len(used) else window.center_s
    place, distance_au = places.at(time_s), float(sun.earth_sun_au(time_s))
    above = overhead(flight, used if len(used) else scans)

    angles_deg, wobble_pct = sun_angle_deg(flight, used), _wobble_pct(flight, used)
    pointing = Pointing(
        sensed=light.senses_pointing(flight),
        mean_tangent=float(mean_of_valid(np.tan(np.radians(angles_deg)), 0)),
        light_lacking=max(window.light_lacking, _light_lacking(flight, used) if wobble_pct else 0.0),
    )
    airs, condition_notes = [AirCorrection()] * len(flight.modules), []
    if len(used):
        elevations_deg = sun.solar_elevation_deg(used.time_s, *(place or (nan, nan)))
        airs = air_corrections(flight, air, above, elevations_deg)
        condition_notes = [
            *notes.altitude_notes(flight, used, above),
            *notes.light_notes(window, pointing, wobble_pct),
            *notes.sun_notes(float(elevations_deg.min())),
            *notes.sensor_notes(flight, used),
            *air.warnings,
        ]

    modules = []
    for module, points, own_air in zip(flight.modules, _points(flight, used), airs, strict=True):
        reduced = reduce_module(
            flight, module, points, earth_sun_au=distance_au, pointing=pointing, air=own_air
        )
        modules.append(replace(reduced, remarks=tuple(module_remarks(flight, reduced, points))))
    if above.at_float:
        condition_notes += notes.preflight_notes(modules)
    result = FlightResult(
        scans,
        window,
        time_s=time_s,
        earth_sun_au=distance_au,
        mean_temperature_c=float(mean_of_valid(used.temperature_c.ravel(), 0)),
        pressure_mbar=float(mean_of_valid(above.pressure_mbar, 0)) if len(used) else nan,
        pressure_source=above.source if len(used) else None,
        at_float=above.at_float,
        position_deg=place,
        has_fix=places.has_fix,
        solar_elevation_deg=float(sun.solar_elevation_deg(time_s, *place)) if place else nan,
        sun_angle_deg=float(mean_of_valid(angles_deg, 0)),
        ozone=air.layer,
        modules=tuple(modules),
        window_notes=tuple(notes.window_notes(flight, scans, window, count, at_s)),
        notes=tuple(condition_notes),
    )
    if any(response.known_by == "eqe" for response in air.responses):
        return _with_ozone_alone(result, air)
    if math.isfinite(result.pressure_mbar) and np.isnan(air.layer.profile.above(result.pressure_mbar)):
        beyond_profile = place_warnings(air.layer, result.pressure_mbar, result.solar_elevation_deg)
        return replace(result, notes=(*result.notes, *beyond_profile))
    return result


def _points(flight: Flight, used: Scans) -> list[Points]:
    temperatures_c = module_temperatures_c(flight, used)
    resolutions_mv = resolution_mv(flight, used)
    return [
        Points(
            used.mv[:, column],
            used.cell_flags[:, column],
            temperatures_c[:, column],
            float(resolutions_mv[column]),
            scale.range_mv if scale.source == "references" else None,
        )
        for column, scale in enumerate(flight.module_scales)
    ]


def _wobble_pct(flight: Flight, used: Scans) -> float:
    """How much all the modules vary together; zero if that is too little to matter."""
    if len(used) < 2:
        return 0.0
    # Successive differences, so that a slow warming is not taken for a wandering tracker.
    shared, lag = light.shared_light(flight, used), min(5, len(used) - 1)
    wobble_pct = float(100 * np.std(shared[lag:] - shared[:-lag]) / math.sqrt(2))
    return wobble_pct if wobble_pct > _STEADY_LIGHT_PCT else 0.0


def _light_lacking(flight: Flight, used: Scans) -> float:
    shared = light.shared_light(flight, used)
    return max(0.0, 1 - float(shared.mean()) / light.full_light(shared))


def _with_ozone_alone(result: FlightResult, air: Air) -> FlightResult:
    """Add `am0_ozone`, which leaves the air in, for the modules that have an EQE."""
    layer, place, modules = (
        air.layer,
        (result.pressure_mbar, result.solar_elevation_deg),
        list(result.modules),
    )
    slant_du = layer.slant_du(*place)
    if 0 < result.pressure_mbar <= MAX_PRESSURE_MBAR and slant_du <= MAX_SLANT_DU:
        factors = {each: each.correct(layer, *place) for each in set(air.responses) if each.known_by == "eqe"}
        for column, (each, response) in enumerate(zip(result.modules, air.responses, strict=True)):
            if response in factors:
                factor, uncertainty = factors[response]
                modules[column] = replace(
                    each,
                    am0_ozone=each.am0 + each.at_1au * (factor - 1),
                    ozone_uncertainty=2 * each.at_1au * uncertainty,
                    remarks=(*each.remarks, *response.warnings(slant_du)),
                )
    warnings = layer.warnings + place_warnings(layer, *place)
    return replace(result, modules=tuple(modules), notes=(*result.notes, *warnings))
