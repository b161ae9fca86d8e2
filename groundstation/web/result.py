"""The running result, as the page shows it."""

from collections.abc import Sequence

from groundstation.common.rounding import plus_minus
from groundstation.methods.at_float.module import ModuleResult
from groundstation.scans.message import Message

_SHOWN_COLUMNS = (
    *("value_mv", "expanded_uncertainty_mv", "atmosphere_pct", "n", "remarks"),
    *("am0_mv", "temperature_corrected", "flight_vs_pre_pct"),
)


def shown_result(am0: Message, results: Sequence[ModuleResult]) -> Message:
    """Each module's `value` is in its own unit, and its `text` is rounded as on its certificate."""
    rows = []
    for result, row in zip(results, am0["modules"], strict=True):
        shown = {key: row[key] for key in map(result.module.key, _SHOWN_COLUMNS) if key in row}
        if (value := row.get(result.module.key("value_mv"))) is not None:
            shown |= {"value": value, "text": plus_minus(result.value, result.expanded_uncertainty)}
        rows.append(shown)
    return am0 | {"modules": rows}
