"""Langley extrapolation of every module of a flight."""

from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.common.errors import GroundstationError
from groundstation.conditions import light
from groundstation.conditions.fixes import believable_position_deg
from groundstation.conditions.launches import choose_flight
from groundstation.conditions.overhead import told_pressure_mbar
from groundstation.flight.model import Flight, Module, ModuleScale
from groundstation.methods.langley.fit import LangleyFit, extrapolate
from groundstation.methods.langley.points import Setup
from groundstation.methods.langley.readings import Readings
from groundstation.methods.pointing import Pointing
from groundstation.scans.batch import CellFlag, Scans
from groundstation.scans.readings import (
    fresh_mv,
    measured_pressure_mbar,
    module_mv_per_count,
    module_temperatures_c,
    sun_angle_deg,
)
from groundstation.sky.air import Air
from groundstation.sky.sun import solar_elevation_deg

_SCANS_A_STRETCH, _MOST_STRETCHES = 50, 40


@dataclass(frozen=True)
class ModuleFit:
    module: Module
    fit: LangleyFit | None
    """In millivolts."""
    problem: str = ""
    """Why there is no fit."""


def langley_flight(flight: Flight, scans: Scans, air: Air) -> tuple[list[ModuleFit], list[str]]:
    """Each module's fit, and warnings that concern them all."""
    config = flight.config
    if not flight.modules or not len(scans):
        raise GroundstationError("there are no scans of any module; check the input and its flight file")
    scans, warnings = choose_flight(flight, scans)
    pressure_mbar = _pressure_mbar(flight, scans, warnings)
    elevation_deg = _elevation_deg(flight, scans, warnings)
    aloft = pressure_mbar <= config.atmosphere.tropopause_mbar
    on_sun, light_lacking = _on_sun(flight, scans, aloft, warnings)
    angle_deg = sun_angle_deg(flight, scans) if flight.tells("sun_angle_deg") else None
    lit = aloft if on_sun is None else aloft & on_sun
    if angle_deg is not None:
        lit = lit & (angle_deg <= config.reduction.max_sun_angle_deg)
    if scans.reference_failed.any(axis=1).mean() > 0.01:
        warnings.append("A calibration reference failed in some scans; they rest on the other references.")
    temperatures_c, mv_per_count = module_temperatures_c(flight, scans), module_mv_per_count(flight, scans)
    # A subcommutated module's held value belongs to an earlier air mass and sun angle.
    own_mv = fresh_mv(flight, scans)

    fits = []
    for index, (module, scale) in enumerate(zip(flight.modules, flight.module_scales, strict=True)):
        mv = own_mv[:, index]
        lit_mv = mv[lit & np.isfinite(mv)]
        usual_mv = float(np.median(lit_mv)) if len(lit_mv) else np.nan
        if usual_mv < -_dead_below_mv(module, scale):
            fits.append(
                ModuleFit(module, None, "it reads below zero; check its wiring, and its scale's sign")
            )
            continue
        if usual_mv <= _dead_below_mv(module, scale):
            fits.append(ModuleFit(module, None, "it reads next to nothing; check for a short or a cover"))
            continue
        references_mv = scale.range_mv if scale.source == "references" else None
        setup = Setup(
            air.layer,
            air.responses[index],
            config.uncertainty,
            module.temp_coeff_per_c,
            module.temp_coeff_uncertainty_pct,
            config.atmosphere.tropopause_mbar,
            config.reduction.standard_temperature_c,
            config.reduction.max_sun_angle_deg,
            unit=module.unit,
            resolution=float(mv_per_count[index]),
            has_references=references_mv is not None,
            beyond_references=abs(usual_mv - np.clip(usual_mv, *references_mv)) if references_mv else 0.0,
            pointing=Pointing(light_lacking is None, light_lacking=light_lacking or 0.0),
        )
        readings = Readings(
            scans.time_s, pressure_mbar, elevation_deg, temperatures_c[:, index], mv, on_sun, angle_deg
        )
        try:
            fit = extrapolate(readings, setup)
        except GroundstationError as error:
            fits.append(ModuleFit(module, None, str(error)))
            continue
        for flag, text in (
            (CellFlag.EXTRAPOLATED, "lie outside the calibration references, so they are less certain"),
            (CellFlag.SATURATED, "were at an end of the converter's range, so the rest may be biased"),
        ):
            if (scans.cell_flags[lit, index] & flag).astype(bool).mean() > 0.01:
                fit.warnings.append(f"Some readings {text}.")
        fits.append(ModuleFit(module, fit))
    return fits, warnings


def _pressure_mbar(flight: Flight, scans: Scans, warnings: list[str]) -> Floats:
    """Never a mixture of measured pressures and standard ones, whose difference would tilt the line."""
    if not (flight.tells("pressure_mbar") or flight.tells("altitude_m")):
        raise GroundstationError(
            "air mass needs the pressure; add pressure_mbar, or else altitude_m, to [fields]"
        )
    measured_mbar = measured_pressure_mbar(flight, scans)
    if np.isfinite(measured_mbar).any() or not flight.tells("altitude_m"):
        return measured_mbar
    warnings.append(
        "No pressure was sent, so it is that of the standard atmosphere at the payload's altitude."
    )
    return told_pressure_mbar(flight, scans)


def _elevation_deg(flight: Flight, scans: Scans, warnings: list[str]) -> Floats:
    latitude, longitude = believable_position_deg(flight, scans)
    if np.isnan(latitude + longitude).all() and (site_deg := flight.config.flight.position_deg):
        latitude[:], longitude[:] = site_deg
        warnings.append("No position was sent, so the Sun's elevation is that at the launch site.")
    return solar_elevation_deg(scans.time_s, latitude, longitude)


def _on_sun(
    flight: Flight, scans: Scans, aloft: Bools, warnings: list[str]
) -> tuple[Bools | None, float | None]:
    """The scans that faced the Sun; and if only their brightness tells, the light that they still lack."""
    if light.senses_pointing(flight):
        return (scans.on_sun == 1 if flight.has_on_sun else None), None
    warnings.append(
        "The payload sends neither an On-Sun word nor sun_angle_deg, so the steady, brightest scans of each "
        "stretch of the flight were taken as on sun. If it never faced the Sun, the values are low."
    )
    # The light grows along a climb, so a scan is compared only with those around it.
    rows = np.flatnonzero(aloft & np.isfinite(scans.time_s) & ~light.dark(flight, scans))
    taken, lacking = np.zeros(len(scans), bool), np.zeros(len(scans))
    if not len(rows):
        return taken, 0.0
    for stretch in np.array_split(rows, min(max(len(rows) // _SCANS_A_STRETCH, 1), _MOST_STRETCHES)):
        taken[stretch], lacking[stretch] = light.steady_and_brightest(flight, scans[stretch])
    return taken, max(0.0, float(np.median(lacking[taken])))


def _dead_below_mv(module: Module, scale: ModuleScale) -> float:
    """A shorted module still shows the converter's zero, steadily enough to be fitted."""
    if scale.source == "references" and scale.range_mv:
        return 0.01 * scale.range_mv[1]
    return max(0.01 * (module.preflight_mv or 0), light.DEAD_BELOW_COUNTS * abs(scale.mv_per_count or 0))
