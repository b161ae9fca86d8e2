"""Figures as the report, the certificates and the terminal all print them."""

import math

from groundstation.methods.at_float.flight import FlightResult
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.statistics import change_pct
from groundstation.reports.rounding import decimals_for, plus_minus

_HORIZON_AT_FLOAT_DEG = -7.0


def decimals_of_mv(result: ModuleResult) -> int:
    """Two, or as many more as a small module needs."""
    return 2 if NO_OUTPUT in result.remarks else max(2, decimals_for(result.initial_mv))


def changes_from_preflight_pct(result: ModuleResult) -> tuple[float, float]:
    """To the flight's value, and to the postflight one. NaN where they cannot be compared."""
    before, after = result.module.preflight_mv, result.module.postflight_mv
    if not before:
        return math.nan, math.nan
    return (
        change_pct(before, result.value_mv) if result.temperature_corrected else math.nan,
        math.nan if after is None else change_pct(before, after),
    )


def flight_coefficient(result: ModuleResult) -> str:
    return plus_minus(result.flight_temp_coeff_mv_per_c, result.flight_temp_coeff_uncertainty)


def warning(result: FlightResult) -> str:
    """What puts every value in doubt, if anything does."""
    height = {True: "", False: "The payload was not at float", None: "The altitude is unknown"}[
        result.at_float
    ]
    at_night = result.solar_elevation_deg < _HORIZON_AT_FLOAT_DEG
    return ". ".join(filter(None, (height, "The Sun had set: the clock or the position is wrong" * at_night)))


def pressure_words(result: FlightResult) -> str:
    pressure = f"{result.pressure_mbar:.1f} mbar, {result.pressure_source}"
    if result.at_float is None:
        return "unknown: the altitude is unknown"
    return (pressure if result.pressure_source else "unknown") + ("" if result.at_float else "; not at float")
