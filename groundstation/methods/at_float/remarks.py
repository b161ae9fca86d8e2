"""What a reader should know about one module's result."""

import math
from collections.abc import Iterator
from math import nan

import numpy as np

from groundstation.common.rounding import plus_minus
from groundstation.flight.model import Flight
from groundstation.methods.at_float.module import ModuleResult, Points
from groundstation.methods.statistics import plausible_coefficient
from groundstation.scans.batch import CellFlag

NO_OUTPUT = "no output: the module is shorted or dead, and this is no calibration"
_QUIET_BELOW_COUNTS = 2
_MAX_CORRECTION = 0.1
_FAR_FROM_PREFLIGHT = 0.08  # the largest in JPL's three flights of 1974 was 0.052
_COEFFICIENTS_AGREE_WITHIN = 0.1


def _correction_remarks(result: ModuleResult) -> Iterator[str]:
    if not result.temperature_corrected or not result.at_1au:
        return
    coefficient, correction = result.module.temp_coeff_per_c or 0.0, result.am0 - result.at_1au
    key = result.module.key("temp_coeff_mv_per_c")
    if not plausible_coefficient(part_per_c := coefficient / result.at_1au):
        yield (
            f"implausible temperature correction ({correction:+.3g} {result.unit}): the coefficient is "
            f"{100 * part_per_c:.2g} % of the output a degree, where a cell's is about 0.05 %; "
            f"check that {key} is in {result.unit}/°C"
        )
    elif abs(correction / result.at_1au) > _MAX_CORRECTION:
        yield (
            f"implausible temperature correction ({correction:+.3g} {result.unit} from {result.temperature_c:.0f} °C): "
            "check the coefficient, the thermistor's table and standard_temperature_c"
        )
    elif part_per_c < 0:
        yield (
            "the temperature coefficient is negative, though nearly every cell's current rises as it warms: check "
            f"the sign of {key}. The other sign would move the value by "
            f"{-2 * correction:+.2f} {result.unit}"
        )


def _sd_at_one_temperature(result: ModuleResult, points: Points, band_pct: float) -> float:
    """A slow payload's window is long enough for the module to warm, and that is no noise. NaN if it is unknown."""
    steady = points.readings - (result.module.temp_coeff_per_c or nan) * points.temperatures_c
    is_kept = np.abs(points.readings - result.corrected) <= abs(result.corrected) * band_pct / 100
    steady = steady[is_kept & np.isfinite(steady)]
    return float(steady.std(ddof=1)) if len(steady) > 1 else nan


def module_remarks(flight: Flight, result: ModuleResult, points: Points) -> Iterator[str]:
    """For a module that is not dead."""
    settings, flags, readings = flight.config.reduction, points.flags, points.readings
    readings = readings[np.isfinite(readings)]
    valid = len(readings)
    if len(flags) and not valid and not flags.any():
        yield "no value: none of the scans used holds a reading of it"
    elif valid and np.median(readings) < 0:
        yield "it reads below zero: check its wiring, and the sign of its scale"
    elif valid == 1 < len(flags):
        yield "only one of the scans used holds a reading of it, so it has no uncertainty: use more --scans"
    elif 2 * result.n < valid:
        yield (
            f"{'doubtful' if result.n else 'no'} value: dropouts or spikes ({readings.min():z.1f} to "
            f"{readings.max():z.1f} {result.unit}) left {result.n} of {valid} points within "
            f"±{settings.band_pct:g} % of the mean; find them in readings.csv and reduce a time without them "
            "(--at) or widen [reduction] band_pct, and check the module's joints"
        )
    elif result.n < valid:
        yield f"{valid - result.n} of {valid} points lay outside ±{settings.band_pct:g} % and were left out"
    yield from _correction_remarks(result)
    if abs(change := result.am0 / (result.module.preflight or nan) - 1) > _FAR_FROM_PREFLIGHT:
        scale = "the references' voltages" if points.references else "its scale in the flight file"
        wiring = "its field" if result.module.is_current else "its channel, its load resistor"
        yield f"{100 * change:+.0f} % from its preflight value: check {wiring} and {scale}"
    quiet = _QUIET_BELOW_COUNTS * abs(float(np.nan_to_num(points.resolution)))
    noisy_from = max(abs(result.corrected) * settings.unsteady_pct / 100, quiet)
    if result.sd > noisy_from and not _sd_at_one_temperature(result, points, settings.band_pct) <= noisy_from:
        yield f"noisy (SD {result.sd:.2f} {result.unit}): suspect hum from a ground loop, or the tracker"
    if flags.any():
        too_large = "the range of its current sensor" if result.module.is_current else "the load resistor"
        outcomes = {
            CellFlag.SATURATED: f"were saturated and lost: check {too_large}",
            CellFlag.PARITY: "failed parity and were lost",
            CellFlag.EXTRAPOLATED: "were extrapolated beyond the references, which widens the uncertainty",
            CellFlag.JUMP: "jumped (marked * in the readings)",
        }
        for flag, outcome in outcomes.items():
            if count := np.count_nonzero(flags & flag.value):
                yield f"{count} of {len(flags)} points {outcome}"
    if result.n and result.module.temp_coeff_per_c is not None and not result.temperature_corrected:
        yield "no thermistor gave a temperature, so it is not corrected"
    if abs(result.pre_vs_post_pct) > settings.moved_pct:
        yield f"postflight value moved by {-result.pre_vs_post_pct:+.1f} %: it may have broken on landing"


def coefficient_remarks(result: ModuleResult, standard_temperature_c: float) -> Iterator[str]:
    """If the coefficient that the flight measured is not the manifest's."""
    stated, measured = result.module.temp_coeff_per_c, result.flight_temp_coeff_per_c
    if stated is None or math.isnan(measured):
        return
    uncertainty = result.flight_temp_coeff_uncertainty
    if abs(measured - stated) > max(uncertainty, _COEFFICIENTS_AGREE_WITHIN * abs(stated)):
        change = (measured - stated) * (standard_temperature_c - result.temperature_c)
        yield (
            f"the temperature coefficient measured in flight, {plus_minus(measured, uncertainty)} "
            f"{result.unit}/°C, disagrees with the manifest's {stated:g}, which was used: the flight's would "
            f"move the value by {change:+.2f} {result.unit}"
        )
