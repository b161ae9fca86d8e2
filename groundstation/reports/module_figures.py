"""A module's figures, as the report, its certificate and the terminal all give them."""

import math

from groundstation.common.rounding import decimals_for, plus_minus
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.gum import Measured
from groundstation.methods.statistics import change_pct


def calibrated(result: ModuleResult) -> Measured | None:
    """A dead module has a reading, but that is no value to quote."""
    return None if NO_OUTPUT in result.remarks else result.measured


def reading_decimals(result: ModuleResult) -> int:
    """Two, or as many more as a small module needs."""
    return 2 if NO_OUTPUT in result.remarks else max(2, decimals_for(result.initial))


def changes_from_preflight_pct(result: ModuleResult) -> tuple[float, float]:
    """To the flight's value, and to the postflight one. NaN where they cannot be compared."""
    before, after = result.module.preflight, result.module.postflight
    if not before:
        return math.nan, math.nan
    return (
        change_pct(before, result.value) if result.temperature_corrected and calibrated(result) else math.nan,
        math.nan if after is None else change_pct(before, after),
    )


def flight_coefficient(result: ModuleResult) -> str:
    return plus_minus(result.flight_temp_coeff_per_c, result.flight_temp_coeff_uncertainty)
