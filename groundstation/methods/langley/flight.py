"""Langley extrapolation of every module of a flight."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.common.errors import GroundstationError
from groundstation.conditions import light
from groundstation.conditions import notes as sensors
from groundstation.conditions.judge import judge
from groundstation.conditions.judged import Conditions, Source
from groundstation.conditions.summary import choose_flight
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.model import Module
from groundstation.methods.iv.flight import iv_aloft
from groundstation.methods.iv.result import IvResult
from groundstation.methods.langley.fit import LangleyFit, extrapolate
from groundstation.methods.langley.points import LangleySetup
from groundstation.methods.langley.readings import Readings
from groundstation.methods.pointing import Aiming
from groundstation.methods.positions import Positions
from groundstation.scans.batch import CellFlag
from groundstation.scans.readings import median_of_valid
from groundstation.scans.table import Table
from groundstation.sky import altitude
from groundstation.sky.air import Air

_SCANS_A_STRETCH, _MOST_STRETCHES = 50, 40
_IN_ANY_AIR = (Verdict.ACCEPTABLE, Verdict.BELOW_FLOAT)


@dataclass(frozen=True)
class ModuleFit:
    module: Module
    fit: LangleyFit | None
    """In the module's unit."""
    problem: str = ""
    """Why there is no fit."""
    iv: IvResult | None = None


def langley_flight(table: Table, air: Air) -> tuple[list[ModuleFit], list[str]]:
    """Each module's fit, and warnings that concern them all."""
    flight, config = table.flight, table.flight.config
    if not flight.modules or not len(table):
        raise GroundstationError("there are no scans of any module; check the input and its flight file")
    conditions, warnings = choose_flight(judge(table))
    positions = Positions(conditions)
    if not positions.has_fix and config.flight.position_deg:
        warnings.append("No position was sent, so the Sun's elevation is that at the launch site.")
    warnings += sensors.exclusion_notes(conditions)
    every_scan = conditions
    if not (is_reading := conditions.verdict != Verdict.NO_READING).all():
        conditions = conditions.take(is_reading)
    pressure_mbar = _pressure_mbar(conditions, warnings)
    elevation_deg = positions.sun_elevation_deg(conditions.time_s)
    is_usable = np.isin(conditions.verdict, _IN_ANY_AIR)
    is_lit = is_usable & (pressure_mbar <= config.atmosphere.tropopause_mbar)
    on_sun, pointing = _on_sun(conditions, is_lit, warnings)
    angle_deg = conditions.sun_angle_deg if conditions.table.tells("sun_angle_deg") else None
    lit = conditions.take(is_lit)
    warnings += sensors.notes(lit)
    outputs = np.where(is_usable[:, None], conditions.readings, np.nan)
    usual = median_of_valid(lit.readings.T) if len(lit) else np.full(len(flight.modules), np.nan)

    fits, is_dead, resolutions = [], lit.dead_modules, lit.resolution
    for index, (module, scale) in enumerate(zip(flight.modules, flight.module_scales, strict=True)):
        if is_dead[index]:
            fits.append(ModuleFit(module, None, "it reads next to nothing; check for a short or a cover"))
            continue
        if usual[index] < 0:
            fits.append(
                ModuleFit(module, None, "it reads below zero; check its wiring, and its scale's sign")
            )
            continue
        references = scale.range if scale.source == "references" else None
        setup = LangleySetup(
            air.layer,
            air.responses[index],
            config.uncertainty,
            module.temp_coeff_per_c,
            module.temp_coeff_uncertainty_pct,
            config.atmosphere.tropopause_mbar,
            config.reduction.standard_temperature_c,
            config.reduction.max_sun_angle_deg,
            unit=module.unit,
            resolution=float(resolutions[index]),
            has_references=references is not None,
            beyond_references=abs(usual[index] - np.clip(usual[index], *references)) if references else 0.0,
            pointing=pointing,
        )
        place = conditions.time_s, pressure_mbar, elevation_deg
        readings = Readings(*place, conditions.temperatures_c[:, index], outputs[:, index], on_sun, angle_deg)
        try:
            fit = extrapolate(readings, setup, excluded=conditions.reasons[:, index] == Verdict.EXCLUDED)
        except GroundstationError as error:
            fits.append(ModuleFit(module, None, str(error)))
            continue
        fits.append(ModuleFit(module, replace(fit, warnings=[*fit.warnings, *_flag_warnings(lit, index)])))
    curves, sweep_notes = iv_aloft(every_scan, [each.fit.measured if each.fit else None for each in fits])
    return [replace(each, iv=iv) for each, iv in zip(fits, curves, strict=True)], warnings + sweep_notes


def _flag_warnings(lit: Conditions, module: int) -> Iterator[str]:
    for flag, text in (
        (CellFlag.EXTRAPOLATED, "lie outside the calibration references, so they are less certain"),
        (CellFlag.SATURATED, "were at an end of the converter's range, so the rest may be biased"),
    ):
        if np.count_nonzero(lit.table.scans.cell_flags[:, module] & flag.value) > 0.01 * len(lit):
            yield f"Some readings {text}."


def _pressure_mbar(conditions: Conditions, warnings: list[str]) -> Floats:
    """Never a mixture of measured pressures and standard ones, whose difference would tilt the line."""
    table, source = conditions.table, conditions.pressure_source
    if not (table.tells("pressure_mbar") or table.tells("altitude_m")):
        raise GroundstationError(
            "air mass needs the pressure; add pressure_mbar, or else altitude_m, to [fields]"
        )
    is_aloft = conditions.pressure_mbar <= table.flight.config.atmosphere.tropopause_mbar
    measured, by_altitude = (source == each for each in (Source.MEASURED, Source.ALTITUDE))
    if measured.any() and (measured & is_aloft).sum() >= (by_altitude & is_aloft).sum():
        return np.where(measured, conditions.pressure_mbar, np.nan)
    if by_altitude.any():
        cause = "Most scans had no believable pressure" if measured.any() else "No pressure was sent"
        warnings.append(f"{cause}, so it is that of the standard atmosphere at the payload's altitude.")
    return altitude.pressure_mbar(conditions.altitude_m)


def _on_sun(conditions: Conditions, is_lit: Bools, warnings: list[str]) -> tuple[Bools | None, Aiming]:
    """The scans that faced the Sun, unless a sun sensor alone tells."""
    if conditions.senses_pointing:
        is_off = np.isin(conditions.verdict, (Verdict.OFF_SUN, Verdict.ON_SUN_UNREADABLE))
        return (~is_off if conditions.flight.has_on_sun else None), Aiming()
    warnings.append(
        "The payload sends neither an On-Sun word nor sun_angle_deg, so the steady, brightest scans of each "
        "stretch of the flight were taken as on sun. If it never faced the Sun, the values are low."
    )
    # The light grows along a climb, so a scan is compared only with those around it.
    rows = np.flatnonzero(is_lit)
    taken, lacking = np.zeros(len(conditions), bool), np.zeros(len(conditions))
    if not len(rows):
        return None, Aiming(sensed=False)
    for stretch in np.array_split(rows, min(max(len(rows) // _SCANS_A_STRETCH, 1), _MOST_STRETCHES)):
        taken[stretch], lacking[stretch] = light.steady_and_brightest(conditions.take(stretch))
    return taken, Aiming(sensed=False, light_lacking=max(0.0, float(np.median(lacking[taken]))))
