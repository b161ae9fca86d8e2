"""What a reader should know about a flight's conditions. No note names a module, as they go to every owner."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from groundstation.common.utc import iso
from groundstation.conditions.light import SHADOW_PCT
from groundstation.conditions.overhead import Overhead, told_pressure_mbar
from groundstation.conditions.sensors import COLDEST_C, HOTTEST_C
from groundstation.flight.model import Flight
from groundstation.methods.at_float.atmosphere import LOWEST_SUN_DEG, UNKNOWN_SUN_DEG
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.window import Verdict, Window
from groundstation.methods.pointing import Pointing
from groundstation.methods.statistics import change_pct
from groundstation.scans.batch import Scans
from groundstation.scans.readings import mean_of_valid, measured_altitude_m, measured_pressure_mbar
from groundstation.sky import altitude

THERMISTORS_AGREE_C = 10.0
_SHARED_CHANGE_PCT = 3.0
_PRESSURES_AGREE_WITHIN = 1.5
"""A factor. It is wide, as the real air departs from the standard one with the season and the latitude."""
_THINNEST_MBAR = 1.5
"""At 45 km. The ground's pressure in bar or in atmospheres is less than this, and would pass for float."""
_SUSPECT_SUN_DEG = 20.0
"""If a wrong clock or longitude puts a high Sun lower than this, the air's correction can exceed the uncertainty."""
_STATE_THE_FLOAT = "set float_pressure_mbar and float_from in [reduction]"
ALTITUDE_UNKNOWN = (
    "The altitude is unknown: these scans tell neither pressure nor altitude, and may have been taken on the "
    f"ground. No air or ozone is removed, and the uncertainty allows for that. If it was at float, {_STATE_THE_FLOAT}."
)


def window_notes(
    flight: Flight, scans: Scans, window: Window, count: int | None, at_s: float | None
) -> Iterator[str]:
    first_s, last_s = np.nanmin(scans.time_s), np.nanmax(scans.time_s)
    if not first_s - 1 <= window.center_s <= last_s + 1:
        yield (
            f"{'Solar noon' if at_s is None else 'The chosen time'} ({iso(window.center_s, 'seconds')}) is outside "
            f"the recording ({iso(first_s, 'seconds')} to {iso(last_s, 'seconds')}); the nearest scans were used."
        )
    if not len(window.rows):
        commonest = Verdict(int(np.bincount(window.verdicts).argmax()))
        cure = _cure(flight, commonest)
        yield f"No scan is acceptable (most are {commonest.words}), so there are no values. {cure}".rstrip()
    elif count and len(window.rows) < count:
        yield f"Too few scans are acceptable: only {len(window.rows)} of the {count} wanted. All were used."


def _cure(flight: Flight, verdict: Verdict) -> str:
    limit_deg = flight.config.reduction.max_sun_angle_deg
    cures = {
        Verdict.UNCALIBRATED: "Check the references' channels and voltages with `groundstation checkout`.",
        Verdict.OFF_SUN: "If the On-Sun word is at fault, correct or remove it in the flight file.",
        Verdict.DARK: "Check the modules' scale and sign in the flight file, and their preflight values.",
        Verdict.BEYOND_THE_SUN_ANGLE: f"Check that sun_angle_deg is in degrees from the modules' normal, or raise "
        f"[reduction] max_sun_angle_deg from {limit_deg:g}.",
        Verdict.SUN_ANGLE_UNREADABLE: "If the sun sensor failed, remove sun_angle_deg from the flight file.",
    }
    return cures.get(verdict, "")


def light_notes(window: Window, pointing: Pointing, wobble_pct: float) -> Iterator[str]:
    """`wobble_pct` is zero if the light was steady."""
    if not pointing.sensed:
        dim = window.count(Verdict.DIM_OR_UNSTEADY)
        outcome = f"{dim} others were passed over" if dim else "none had to be passed over"
        yield (
            "The payload has neither an On-Sun word nor a sun angle, so the steady, brightest scans were taken to "
            f"face the Sun; {outcome}. If it never faced the Sun squarely, every value is low."
        )
    if shadowed := window.count(Verdict.SHADOWED):
        yield (
            f"{shadowed} of the {len(window.rows) + shadowed} nearest scans were rejected as shadowed: the modules "
            f"fell together by over {SHADOW_PCT:g} %. Check the tracker and the On-Sun threshold; --at chooses "
            "another time."
        )
    if 100 * window.brighter_nearby > SHADOW_PCT:
        yield (
            f"Scans just outside the window are {100 * window.brighter_nearby:.0f} % brighter than those used: the "
            "whole window may have been in shadow. Look at the plots; --at chooses another time."
        )
    if wobble_pct:
        yield (
            f"All modules vary together by {wobble_pct:.2f} %: the tracker was oscillating or the light "
            "unsteady, and every value is probably low."
        )


def altitude_notes(flight: Flight, used: Scans, above: Overhead) -> Iterator[str]:
    settings = flight.config.reduction
    untold = int(np.isnan(told_pressure_mbar(flight, used)).sum())
    sensors = [name for name in ("pressure_mbar", "altitude_m") if flight.tells(name)]
    if sensors and 2 * untold > len(used):
        what = "pressure was zero or unreadable" if "pressure_mbar" in sensors else "altitude was missing"
        yield (
            f"The {what} in {untold} of {len(used)} scans: confirm the altitude at that time. If there is no "
            f"sensor, remove {sensors[0]} from the flight file."
        )
    yield from _disagreement_notes(flight, used)
    yield from _thin_air_notes(flight, used)
    if above.at_float is None:
        yield ALTITUDE_UNKNOWN
    elif not above.at_float and above.source:
        yield (
            f"The payload was not at float: {np.nanmean(above.pressure_mbar):.1f} mbar of air was above it. am0_mv "
            "is low by what that absorbs, and value_mv rests on a model of it; `groundstation langley` measures it."
        )
    elif not above.at_float:
        yield "The payload was not at float: these scans are from before [reduction] float_from."
    elif not above.source:
        yield (
            "The payload is at float by [reduction] float_from, but its pressure is unknown, so no air or ozone is "
            "removed; set float_pressure_mbar too."
        )
    elif above.source == "stated":
        since = "in every scan, even any from the ground; set float_from too"
        if settings.float_from is not None:
            since = f"from {iso(settings.float_from, 'seconds')}"
        yield f"The pressure was not measured. The flight file states {settings.float_pressure_mbar:g} mbar {since}."


def _disagreement_notes(flight: Flight, used: Scans) -> Iterator[str]:
    measured_mbar, altitude_m = measured_pressure_mbar(flight, used), measured_altitude_m(flight, used)
    if not (both := np.isfinite(measured_mbar + altitude_m)).any():
        return
    mbar, height_m = float(np.median(measured_mbar[both])), float(np.median(altitude_m[both]))
    expected_mbar = float(altitude.pressure_mbar(height_m))
    if not 1 / _PRESSURES_AGREE_WITHIN < mbar / expected_mbar < _PRESSURES_AGREE_WITHIN:
        yield (
            f"The pressure, {mbar:.3g} mbar, does not fit the altitude, {height_m / 1000:.1f} km, where about "
            f"{expected_mbar:.3g} mbar is usual. The pressure was used. Check the units of both; if the pressure is "
            "at fault, remove pressure_mbar from the flight file."
        )


def _thin_air_notes(flight: Flight, used: Scans) -> Iterator[str]:
    """Where the payload has an altitude, `_disagreement_notes` has the better evidence."""
    mbar = measured_pressure_mbar(flight, used)
    mbar = mbar[np.isfinite(mbar) & np.isnan(measured_altitude_m(flight, used))]
    if 2 * len(mbar) > len(used) and np.median(mbar) < _THINNEST_MBAR:
        yield (
            f"The pressure, {np.median(mbar):.3g} mbar, is that of over 45 km, where hardly any balloon flies. Check "
            "that pressure_mbar is in mbar: if it is not, these scans may be from below float, or from the ground."
        )


def sun_notes(lowest_elevation_deg: float) -> Iterator[str]:
    if math.isnan(lowest_elevation_deg):
        yield (
            "No air or ozone is removed, as the Sun's elevation is unknown: add latitude and longitude to [flight]. "
            f"The uncertainty allows for a Sun as low as {UNKNOWN_SUN_DEG:g}°."
        )
    elif lowest_elevation_deg < _SUSPECT_SUN_DEG:
        outcome = " No air or ozone is removed." * (lowest_elevation_deg < LOWEST_SUN_DEG)
        yield f"The Sun's elevation was {lowest_elevation_deg:.0f}°: check the clock and the position.{outcome}"


def preflight_notes(modules: Sequence[ModuleResult]) -> Iterator[str]:
    """Each module may differ from its preflight value, but an error of the date or the scale moves them alike."""
    changes_pct = [
        change_pct(each.module.preflight, each.value) for each in modules if each.module.preflight and each.n
    ]
    if len(changes_pct) < 3:
        return
    lower, middle, upper = np.percentile(changes_pct, [25, 50, 75])
    if abs(middle) > _SHARED_CHANGE_PCT and upper - lower < _SHARED_CHANGE_PCT:
        yield (
            f"The modules are all about {abs(middle):.0f} % {'above' if middle > 0 else 'below'} their preflight "
            "values. Check the date, which sets the Sun's distance; the scale or the references; and the pointing."
        )


def sensor_notes(flight: Flight, used: Scans) -> Iterator[str]:
    for channel, failures in zip(flight.references_mv, used.reference_failed.sum(axis=0), strict=True):
        if failures:
            yield f"Reference {channel} failed in {failures} of {len(used)} scans; the others calibrated those."
    gaps = np.isnan(used.temperature_c).sum(axis=0)
    for (name, thermistor), missing in zip(flight.config.thermistors.items(), gaps, strict=True):
        if missing:
            others = "the others stood in" if len(gaps) > 1 else "there is no other"
            believable = f" between {COLDEST_C:g} and {HOTTEST_C:g} °C" * bool(thermistor.field)
            yield f"Thermistor {name} had no value{believable} in {missing} of {len(used)} scans; {others}."
    temperatures_c = mean_of_valid(used.temperature_c, 0)
    known_c = temperatures_c[np.isfinite(temperatures_c)]
    if known_c.size and np.ptp(known_c) > THERMISTORS_AGREE_C:
        yield f"The thermistors differ by {np.ptp(known_c):.0f} °C: check them before trusting the correction."
