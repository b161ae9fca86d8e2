"""The last scan's conditions, for the cards. The page itself judges nothing."""

import math

from groundstation.common.arrays import Floats
from groundstation.conditions.judged import Conditions, Source
from groundstation.conditions.verdicts import Verdict
from groundstation.scans.message import Message


def shown_conditions(scan: Conditions) -> Message:
    """Of one scan. What is unknown or not believed is left out, or None in a list."""
    source = Source(scan.pressure_source[0])
    numbers = {
        "height_m": scan.height_m[0],
        "pressure_mbar": scan.pressure_mbar[0] if source is Source.MEASURED else math.nan,
        "sun_angle_deg": scan.sun_angle_deg[0],
    }
    return {key: float(value) for key, value in numbers.items() if math.isfinite(value)} | {
        "verdict": Verdict(scan.verdict_if_read[0]).name.lower(),
        "on_sun": int(scan.table.scans.on_sun[0]),
        "is_stated_float": bool(scan.at_float[0] == 1 and source in (Source.STATED, Source.UNKNOWN)),
        "thermometers_c": _listed(scan.thermometers_c[0]),
        "temperatures_c": _listed(scan.temperatures_c[0]),
    }


def _listed(values: Floats) -> list[float | None]:
    return [round(value, 2) if math.isfinite(value) else None for value in values.tolist()]
