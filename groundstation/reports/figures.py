"""Figures as the report, the certificates and the terminal all print them."""

import math

from groundstation.common.files import fixed
from groundstation.methods.at_float.flight import FlightResult
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.statistics import change_pct

_HORIZON_AT_FLOAT_DEG = -7.0


def decimals_for(uncertainty: float, value: float) -> int:
    """Enough to show an uncertainty to two digits; without one, the value to four."""
    if math.isfinite(uncertainty) and uncertainty > 0:
        return min(6, max(0, 1 - math.floor(math.log10(float(f"{uncertainty:.2g}")))))
    return min(6, max(0, 3 - math.floor(math.log10(abs(value))))) if math.isfinite(value) and value else 2


def decimals_of_mv(result: ModuleResult) -> int:
    """Two, or as many more as a small module needs."""
    return 2 if NO_OUTPUT in result.remarks else max(2, decimals_for(math.nan, result.initial_mv))


def with_uncertainty(value: float, uncertainty: float) -> str:
    """Empty where there is no value."""
    decimals = decimals_for(uncertainty, value)
    return " ± ".join(filter(None, (fixed(value, decimals), fixed(uncertainty, decimals))))


def signed(change: float, decimals: int = 2) -> str:
    return f"{change:+z.{decimals}f}" if math.isfinite(change) else ""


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
    return with_uncertainty(result.flight_temp_coeff_mv_per_c, result.flight_temp_coeff_uncertainty)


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
