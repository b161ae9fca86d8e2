"""A flight's scans become each module's value in space."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import nan

import numpy as np

from groundstation.common.errors import GroundstationError
from groundstation.conditions import light
from groundstation.conditions import notes as sensors
from groundstation.conditions.judge import judge
from groundstation.conditions.judged import Conditions
from groundstation.conditions.summary import PressureSource, choose_flight, overhead
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.model import Module
from groundstation.methods.at_float import notes
from groundstation.methods.at_float.atmosphere import AirCorrection, air_corrections
from groundstation.methods.at_float.coefficient import flight_coefficients
from groundstation.methods.at_float.module import ModuleResult, Points, reduce_module
from groundstation.methods.at_float.remarks import NO_OUTPUT, coefficient_remarks, module_remarks
from groundstation.methods.at_float.window import Window, choose_window, own_window
from groundstation.methods.iv.flight import iv_at_float
from groundstation.methods.pointing import Aiming
from groundstation.methods.positions import Positions
from groundstation.scans.batch import Scans
from groundstation.scans.readings import mean_of_valid
from groundstation.scans.table import Table
from groundstation.sky import sun
from groundstation.sky.air import Air, Response
from groundstation.sky.ozone import MAX_PRESSURE_MBAR, MAX_SLANT_DU, OzoneLayer, place_warnings

_STEADY_LIGHT_PCT = 0.15
_NOISE_MARGIN = 1.3
"""A window's scatter is itself known only to about a tenth."""


@dataclass(frozen=True)
class FlightResult:
    conditions: Conditions
    """Of the flight that was reduced. The window's rows are rows of these."""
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
    notes: tuple[str, ...]
    """About the conditions."""
    window_notes: tuple[str, ...] = ()
    """About the choice of scans, which the running result has no need to say."""
    apart: Mapping[str, "FlightResult"] = field(default_factory=dict)
    """By name, for each module that has a window of its own."""

    @property
    def table(self) -> Table:
        return self.conditions.table

    @property
    def scans(self) -> Scans:
        return self.table.scans

    def of(self, module: Module) -> "FlightResult":
        """The window and conditions that this module's value rests on."""
        own = self.apart.get(module.name)
        return replace(own, modules=self.modules, window_notes=self.window_notes) if own else self


def reduce_flight(table: Table, count: int | None, at_s: float | None = None, *, air: Air) -> FlightResult:
    """`reduce_scans`, and what needs every scan: the choice among flights, the coefficients, and the sweeps."""
    conditions, flight_notes = choose_flight(judge(table), at_s)
    positions = Positions(conditions)
    result = reduce_scans(conditions, count, at_s, air, positions, stay=at_s is not None)
    coefficients = flight_coefficients(conditions, result.window, air, positions)
    modules = []
    for each, (slope, uncertainty) in zip(result.modules, coefficients, strict=True):
        fitted = replace(each, flight_temp_coeff_per_c=slope, flight_temp_coeff_uncertainty=uncertainty)
        remarks = coefficient_remarks(fitted, table.flight.config.reduction.standard_temperature_c)
        modules.append(replace(fitted, remarks=(*each.remarks, *remarks)) if each.n else each)
    flight_notes += notes.window_notes(conditions, result.window, count, at_s)
    if any(each.temperature_corrected for each in modules):
        flight_notes += sensors.unmoved_thermometer_notes(conditions)
    flight_notes += sensors.lone_height_notes(conditions, result.window.rows)
    values = [each.measured for each in modules]
    curves, sweep_notes = iv_at_float(conditions, values, partial(result.window.at_its_level, conditions))
    for index, iv in enumerate(curves):
        if iv:
            modules[index] = replace(modules[index], iv=iv, remarks=(*modules[index].remarks, *iv.remarks))
    flight_notes += sweep_notes
    return replace(result, modules=tuple(modules), window_notes=tuple(flight_notes))


def reduce_scans(
    conditions: Conditions,
    count: int | None,
    at_s: float | None,
    air: Air,
    positions: Positions,
    *,
    stay: bool = False,
) -> FlightResult:
    """Reduce the `count` acceptable scans (None: all) nearest to `at_s`, or else to solar noon."""
    if not (everyone := range(len(conditions.flight.modules))):
        raise GroundstationError("the flight file lists no modules; name a manifest with modules in [flight]")
    window = choose_window(conditions, count, at_s, air, positions, stay=stay)
    used = conditions.take(window.rows)
    result = _reduce_window(conditions, window, used, everyone, air, positions)
    modules, apart = list(result.modules), {}
    for index, reasons in enumerate(used.reasons.T):
        if not (own := own_window(conditions, window, index, reasons, count)):
            continue
        alone = _reduce_window(conditions, own, conditions.take(own.rows), [index], air, positions)
        if (reduced := alone.modules[0]).n:
            remark = _why_apart(conditions, own, index, set(reasons.tolist()))
            modules[index] = replace(reduced, remarks=(remark, *reduced.remarks))
            apart[reduced.module.name] = alone
    if window.survey and not window.survey.shared.rival:
        for index, levels in enumerate(window.survey.levels):
            if levels.rival and (each := modules[index]).n:
                modules[index] = replace(
                    each, remarks=(f"it gave {notes.rival_words(levels)}", *each.remarks)
                )

    shared_notes = list(notes.choice_notes(conditions, window))
    if result.at_float:
        shared_notes += notes.preflight_notes(modules)
    apart = {name: replace(own, notes=(*own.notes, *shared_notes)) for name, own in apart.items()}
    return replace(result, modules=tuple(modules), notes=(*result.notes, *shared_notes), apart=apart)


def _why_apart(conditions: Conditions, own: Window, module: int, reasons: set[int]) -> str:
    if len(own.off_level):
        cause = f"it gave {notes.departure_words(conditions, own, module)}"
    elif Verdict.EXCLUDED in reasons:
        cause = "it was excluded from the scans that the other modules use"
    elif reasons <= {Verdict.ACCEPTABLE, Verdict.NO_READING}:
        cause = "it was read too seldom in the scans that the other modules use"
    else:
        what = "output" if Verdict.DEAD in reasons else "reading"
        cause = f"it gave no {what} in the scans that the other modules use, and may have failed"
    used_s = conditions.time_s[own.rows]
    return f"{cause}, so its value is from its nearest clean scans, {notes.span_words(used_s.min(), used_s.max())}"


def _reduce_window(
    conditions: Conditions,
    window: Window,
    used: Conditions,
    columns: Sequence[int],
    air: Air,
    positions: Positions,
) -> FlightResult:
    """The modules in these columns, from the scans `used`, which are the window's."""
    flight = conditions.flight
    time_s = float(used.time_s.mean()) if len(used) else window.center_s
    place, distance_au = positions.at(time_s), float(sun.earth_sun_au(time_s))
    above, wobble_pct = overhead(used if len(used) else conditions), _wobble_pct(used)
    pointing = Aiming(
        sensed=conditions.senses_pointing,
        mean_tangent=float(mean_of_valid(np.tan(np.radians(used.sun_angle_deg)), 0)),
        light_lacking=max(window.light_lacking, _light_lacking(used) if wobble_pct else 0.0),
    )
    corrections, condition_notes = [AirCorrection()] * len(flight.modules), []
    if len(used):
        elevations_deg = sun.solar_elevation_deg(used.time_s, *(place or (nan, nan)))
        corrections = air_corrections(flight, air, above, elevations_deg)
        condition_notes = [
            *sensors.notes(used),
            *notes.altitude_notes(flight, above),
            *notes.light_notes(window, pointing, wobble_pct),
            *notes.sun_notes(float(elevations_deg.min())),
            *air.warnings,
        ]

    modules, is_dead = [], used.dead_modules
    for index, points in zip(columns, _points(used, window, columns), strict=True):
        module = flight.modules[index]
        if is_dead[index]:
            initial = float(mean_of_valid(used.table.readings[:, index], 0))
            remarks = (NO_OUTPUT, *sensors.faint_module_remarks(used, index))
            modules.append(ModuleResult(module, initial=initial, remarks=remarks))
            continue
        if not np.isfinite(points.readings).any() and Verdict.EXCLUDED in used.reasons[:, index]:
            modules.append(ModuleResult(module, remarks=("no value: its readings were excluded",)))
            continue
        reduced = reduce_module(
            flight, module, points, earth_sun_au=distance_au, pointing=pointing, air=corrections[index]
        )
        hung = sensors.hung_module_remarks(conditions, index, window.rows)
        modules.append(replace(reduced, remarks=(*hung, *module_remarks(flight, reduced, points))))
    result = FlightResult(
        conditions,
        window,
        time_s=time_s,
        earth_sun_au=distance_au,
        mean_temperature_c=float(mean_of_valid(used.thermometers_c.ravel(), 0)),
        pressure_mbar=float(mean_of_valid(above.pressure_mbar, 0)) if len(used) else nan,
        pressure_source=above.source if len(used) else None,
        at_float=above.at_float,
        position_deg=place,
        has_fix=positions.has_fix,
        solar_elevation_deg=float(sun.solar_elevation_deg(time_s, *place)) if place else nan,
        sun_angle_deg=float(mean_of_valid(used.sun_angle_deg, 0)),
        ozone=air.layer,
        modules=tuple(modules),
        notes=tuple(condition_notes),
    )
    if any(response.known_by == "eqe" for response in air.responses):
        return _with_ozone_alone(result, [air.responses[index] for index in columns])
    if math.isfinite(result.pressure_mbar) and np.isnan(air.layer.profile.above(result.pressure_mbar)):
        beyond_profile = place_warnings(air.layer, result.pressure_mbar, result.solar_elevation_deg)
        return replace(result, notes=(*result.notes, *beyond_profile))
    return result


def _points(used: Conditions, window: Window, columns: Sequence[int]) -> Iterator[Points]:
    readings, resolutions = used.facing_the_sun, used.resolution
    for index in columns:
        scale = used.flight.module_scales[index]
        # A held reading's flags were counted in its own scan.
        is_own = used.reasons[:, index] != Verdict.NO_READING
        yield Points(
            readings[:, index],
            np.where(is_own, used.table.scans.cell_flags[:, index], np.uint8(0)),
            used.temperatures_c[:, index],
            float(resolutions[index]),
            scale.range if scale.source == "references" else None,
            math.expm1(window.survey.levels[index].rival) if window.survey else 0.0,
        )


def _wobble_pct(used: Conditions) -> float:
    """How much all the modules vary together; zero if that is too little to matter."""
    if len(used) < 2:
        return 0.0
    # Successive differences, so that a slow warming is not taken for a wandering tracker.
    shared, lag = light.shared_light(used), min(5, len(used) - 1)
    wobble_pct = float(100 * np.std(shared[lag:] - shared[:-lag]) / math.sqrt(2))
    by_noise_pct = _NOISE_MARGIN * 100 * light.noise_in_shared_light(used)
    return wobble_pct if wobble_pct > math.hypot(_STEADY_LIGHT_PCT, by_noise_pct) else 0.0


def _light_lacking(used: Conditions) -> float:
    shared = light.shared_light(used)
    return max(0.0, 1 - float(shared.mean()) / light.full_light(shared))


def _with_ozone_alone(result: FlightResult, responses: Sequence[Response]) -> FlightResult:
    """Add `am0_ozone`, which leaves the air in, for the modules that have an EQE."""
    layer, place, modules = (
        result.ozone,
        (result.pressure_mbar, result.solar_elevation_deg),
        list(result.modules),
    )
    slant_du = layer.slant_du(*place)
    if 0 < result.pressure_mbar <= MAX_PRESSURE_MBAR and slant_du <= MAX_SLANT_DU:
        factors = {each: each.correct(layer, *place) for each in set(responses) if each.known_by == "eqe"}
        for column, (each, response) in enumerate(zip(result.modules, responses, strict=True)):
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
