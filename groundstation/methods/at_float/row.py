"""A module's result as a row of results.csv, or of the `am0` message."""

import math

from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.iv import result as iv

# Each number's column for a module in mV, with its attribute of the result and its decimals.
_NUMBERS = {
    "n": ("n", 0),
    "initial_mv": ("initial", 3),
    "corrected_mv": ("corrected", 3),
    "at_1au_mv": ("at_1au", 3),
    "am0_mv": ("am0", 3),
    "sd_mv": ("sd", 5),
    "confidence95_mv": ("confidence95", 5),
    "pre_vs_post_pct": ("pre_vs_post_pct", 2),
    "flight_vs_pre_pct": ("flight_vs_pre_pct", 2),
    "drift_limit95_mv": ("drift_limit95", 5),
    "uncertainty_mv": ("uncertainty", 3),
    "temperature_c": ("temperature_c", 2),
    "am0_ozone_mv": ("am0_ozone", 3),
    "ozone_uncertainty_mv": ("ozone_uncertainty", 3),
    "value_mv": ("value", 3),
    "expanded_uncertainty_mv": ("expanded_uncertainty", 3),
    "atmosphere_pct": ("atmosphere_pct", 3),
    "flight_temp_coeff_mv_per_c": ("flight_temp_coeff_per_c", 5),
    "flight_temp_coeff_uncertainty": ("flight_temp_coeff_uncertainty", 5),
}
_THROUGH_THE_LOAD = ("am0_mv", "value_mv", "expanded_uncertainty_mv")

# A small module, or a large load, needs more decimals than those to keep this many digits.
_FEWEST_DIGITS = {
    **dict.fromkeys(("initial", "corrected", "at_1au", "am0", "value"), 4),
    **dict.fromkeys(("uncertainty", "expanded_uncertainty", "flight_temp_coeff_per_c"), 2),
}
_MOST_DECIMALS = 9

# Users' spreadsheets may pick columns by position, so a column is only ever added at the end.
COLUMNS = (
    *("channel", "module", "organization", "n", "initial_mv", "corrected_mv", "at_1au_mv", "am0_mv"),
    *("temperature_corrected", "sd_mv", "confidence95_mv", "pre_vs_post_pct", "flight_vs_pre_pct"),
    *("drift_limit95_mv", "uncertainty_mv", "temperature_c", "am0_ma", "am0_ozone_mv"),
    *("ozone_uncertainty_mv", "remarks", "date", "value_mv", "expanded_uncertainty_mv", "atmosphere_pct"),
    *("flight_temp_coeff_mv_per_c", "flight_temp_coeff_uncertainty", "origin", "at_float"),
    *("value_ma", "expanded_uncertainty_ma", "initial_ma", "corrected_ma", "at_1au_ma", "sd_ma"),
    *("confidence95_ma", "drift_limit95_ma", "uncertainty_ma", "am0_ozone_ma", "ozone_uncertainty_ma"),
    "flight_temp_coeff_ma_per_c",
    *iv.COLUMNS,
)


def decimals_of(column: str, value: float) -> int:
    if column in iv.COLUMNS:
        return iv.COLUMNS[column]
    attribute, decimals = _NUMBERS[column.replace("_ma", "_mv")]
    if attribute not in _FEWEST_DIGITS or not value:
        return decimals
    needed = _FEWEST_DIGITS[attribute] - 1 - math.floor(math.log10(abs(value)))
    return min(max(decimals, needed), _MOST_DECIMALS)


def as_row(result: ModuleResult, rounded: bool = True) -> dict[str, str | float]:
    """The columns that have a value."""
    module = result.module
    numbers = {module.key(column): getattr(result, attribute) for column, (attribute, _) in _NUMBERS.items()}
    if module.unit == "mV" and module.load_ohms:
        for column in _THROUGH_THE_LOAD:
            numbers[column.replace("_mv", "_ma")] = numbers[column] / module.load_ohms
    if result.iv:
        numbers |= result.iv.row()
    row: dict[str, str | float] = {
        "channel": module.channel,
        "module": module.name,
        "organization": module.organization,
        "temperature_corrected": "yes" if result.temperature_corrected else "no",
    }
    for column, value in numbers.items():
        if math.isfinite(value):
            row[column] = round(value, decimals_of(column, value)) if rounded else value
    return row | {"remarks": "; ".join(result.remarks)}
