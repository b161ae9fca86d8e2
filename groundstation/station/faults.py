"""What one scan shows to be wrong. A scan here is its message, with the held values added.

A module is judged only at float and in sunlight, since a good one reads low anywhere else. It is compared with
its preflight value, times the light that it gets. Without a preflight value it can only be found dead.
"""

import math
from statistics import median
from typing import NamedTuple

from groundstation.flight.model import Flight, ModuleScale
from groundstation.scans.message import Message
from groundstation.sky.altitude import pressure_mbar
from groundstation.station.alarms import Evidence

_DEAD_FRACTION = 0.02
_SMALLEST_STEP_MV = 0.02
"""Stands in for one count, where a module has no counts."""
_SHADED_BELOW = 0.5
_MODULES_NAMED = 3


class Fault(NamedTuple):
    brief: str
    """For the module's tile."""
    words: str
    """For the alarm, after the module's name."""


def _mv(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def _at_float(flight: Flight, scan: Message) -> bool:
    """True too where nothing tells."""
    settings = flight.config.reduction
    if scan.get("pressure_mbar", 0) > 0:
        return bool(scan["pressure_mbar"] <= settings.max_pressure_mbar)
    if flight.tells("altitude_m") and "altitude_m" in scan:
        return bool(pressure_mbar(scan["altitude_m"]) <= settings.max_pressure_mbar)
    if flight.tells("altitude_m") and not flight.tells("pressure_mbar"):
        return False  # the GPS has no fix, which is most usual on the pad
    return bool(scan.get("time_ms", math.inf) / 1000 >= (settings.float_from or -math.inf))


def _readings_mv(flight: Flight, scan: Message) -> dict[str, float]:
    return {module.name: scan[key] for module in flight.modules if (key := f"{module.name}_mv") in scan}


def _tells_of_the_sun(flight: Flight) -> bool:
    return flight.has_on_sun or flight.tells("sun_angle_deg")


def _light(flight: Flight, scan: Message) -> float:
    """The part of full sunlight that the modules get: as the payload tells it, or else as they read together."""
    if flight.has_on_sun and scan.get("on_sun") != 1:
        return 0.0
    if flight.tells("sun_angle_deg"):
        return math.cos(math.radians(scan.get("sun_angle_deg", 90)))
    if flight.has_on_sun:
        return 1.0
    readings_mv = _readings_mv(flight, scan)
    parts = [
        readings_mv[module.name] / module.preflight_mv
        for module in flight.modules
        if module.preflight_mv and module.name in readings_mv
    ]
    # Of one or two modules, the brighter is the likelier to be sound.
    return min(1.0, median(parts) if len(parts) >= 3 else max(parts, default=1.0))


def _dead_below_mv(scale: ModuleScale, typical_mv: float) -> float:
    """A small part of the highest reference; or of what the others read, if that is well above the noise."""
    if scale.source == "references" and scale.range_mv:
        return _DEAD_FRACTION * scale.range_mv[1]
    limit_mv = _DEAD_FRACTION * typical_mv
    return limit_mv if limit_mv > abs(scale.mv_per_count or _SMALLEST_STEP_MV) else -math.inf


def module_faults(flight: Flight, scan: Message) -> dict[str, Fault]:
    """By the module's name."""
    readings_mv, light, faults = _readings_mv(flight, scan), _light(flight, scan), {}
    judged = readings_mv if light >= _SHADED_BELOW and _at_float(flight, scan) else {}
    typical_mv = median(map(abs, judged.values())) if judged else 0.0
    for module, scale in zip(flight.modules, flight.module_scales, strict=True):
        if f"{module.name}:saturated" in scan["flags"] and "uncalibrated" not in scan["flags"]:
            faults[module.name] = Fault("saturated", "is saturated, as when its load is open")
        elif (mv := judged.get(module.name)) is None:
            continue
        elif module.preflight_mv:
            expected_mv = light * module.preflight_mv
            if abs(mv / expected_mv - 1) > flight.config.alarms.module_pct / 100:
                expected = f"expected {_mv(expected_mv)}"
                faults[module.name] = Fault(expected, f"reads {_mv(mv)} mV, {expected}")
        elif abs(mv) < _dead_below_mv(scale, typical_mv):
            faults[module.name] = Fault("dead", f"reads {_mv(mv)} mV, as if dead or shorted")
    return faults


def _sun_lost(flight: Flight, scan: Message) -> str | None:
    if scan.get("on_sun") == 0:
        return "Sun lost: these scans do not count; check the tracker"
    if (
        not _tells_of_the_sun(flight)
        and _at_float(flight, scan)
        and (light := _light(flight, scan)) < _SHADED_BELOW
    ):
        return f"Sun lost: the modules read {max(light, 0):.0%} of their preflight values; are they shaded?"
    return None


def _reference_failed(flight: Flight, scan: Message) -> str | None:
    if "uncalibrated" in scan["flags"]:
        reason = scan.get("uncalibrated_reason", "check their supply")
        return f"The references make no sense, so there are no millivolts: {reason}"
    failed = [
        f"Reference {channel} ({mv:g} mV) failed at {scan['counts'][channel - 1]} counts"
        for channel, mv in flight.references_mv.items()
        if f"reference-{channel}:failed" in scan["flags"]
    ]
    return "; ".join([*failed, "the others are calibrating"]) if failed else None


def scan_conditions(flight: Flight, scan: Message) -> Evidence:
    faults = [f"{name} {fault.words}" for name, fault in module_faults(flight, scan).items()]
    if len(faults) > _MODULES_NAMED + 1:
        faults[_MODULES_NAMED:] = [f"{len(faults) - _MODULES_NAMED} more modules are wrong too"]
    return {
        "sun_lost": _sun_lost(flight, scan),
        "reference_failed": _reference_failed(flight, scan),
        "module_out_of_limits": "; ".join(faults) or None,
    }
