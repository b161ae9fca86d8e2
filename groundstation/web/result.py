"""The running result, as the page shows it."""

import math

from groundstation.flight.model import Flight
from groundstation.reports.rounding import plus_minus
from groundstation.scans.message import Message

_SHOWN_COLUMNS = (
    *("value_mv", "expanded_uncertainty_mv", "atmosphere_pct", "n", "remarks"),
    *("am0_mv", "temperature_corrected", "flight_vs_pre_pct"),
)


def shown_result(flight: Flight, am0: Message) -> Message:
    """Each module's `value` is in its own unit, and its `text` is rounded as on its certificate."""
    rows = []
    for module, row in zip(flight.modules, am0["modules"], strict=True):
        shown = {key: row[key] for key in map(module.key, _SHOWN_COLUMNS) if key in row}
        if (value := row.get(module.key("value_mv"))) is not None:
            uncertainty = row.get(module.key("expanded_uncertainty_mv"), math.nan)
            shown |= {"value": value, "text": plus_minus(value, uncertainty)}
        rows.append(shown)
    return am0 | {"modules": rows}
