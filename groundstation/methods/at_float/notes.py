"""What a reader should know about a flight's conditions. No note names a module, as they go to every owner."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.utc import iso
from groundstation.conditions.judged import Conditions
from groundstation.conditions.levels import Levels
from groundstation.conditions.notes import thermometer_notes
from groundstation.conditions.summary import Overhead
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.model import Flight
from groundstation.methods.at_float.atmosphere import LOWEST_SUN_DEG, UNKNOWN_SUN_DEG
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.window import Window
from groundstation.methods.pointing import Aiming
from groundstation.methods.statistics import change_pct

_SHARED_CHANGE_PCT = 3.0
_FAR_S, _FAR_SCANS = 60.0, 5
"""The scans used are far from a chosen time if the nearest is over both of these from it."""
_FAILURES = (Verdict.NO_VALUE, Verdict.DARK, Verdict.SATURATED, Verdict.PARITY)
_SUSPECT_SUN_DEG = 20.0
"""If a wrong clock or longitude puts a high Sun lower than this, the air's correction can exceed the uncertainty."""
_STATE_THE_FLOAT = "set float_pressure_mbar and float_from in [reduction]"
ALTITUDE_UNKNOWN = (
    "The altitude is unknown: these scans tell neither pressure nor altitude, and may have been taken on the "
    f"ground. No air or ozone is removed, and the uncertainty allows for that. If it was at float, {_STATE_THE_FLOAT}."
)


def window_notes(
    conditions: Conditions, window: Window, count: int | None, at_s: float | None
) -> Iterator[str]:
    first_s, last_s = np.nanmin(conditions.time_s), np.nanmax(conditions.time_s)
    used_s = conditions.time_s[window.rows]
    if not first_s - 1 <= window.center_s <= last_s + 1:
        yield (
            f"{'Solar noon' if at_s is None else 'The chosen time'} ({iso(window.center_s, 'seconds')}) is outside "
            f"the recording ({iso(first_s, 'seconds')} to {iso(last_s, 'seconds')}); the nearest scans were used."
        )
    elif at_s is not None and len(used_s) and _is_far(used_s, at_s):
        yield (
            f"The scans used, from {span_words(used_s.min(), used_s.max())}, are "
            f"{np.abs(used_s - at_s).min() / 60:.0f} min from the chosen time ({iso(at_s, 'seconds')}), as no nearer "
            "one is acceptable."
        )
    yield from _failure_notes(conditions, window)
    if not len(window.rows):
        counts = np.bincount(window.verdicts, minlength=len(Verdict))
        # Packets of other kinds are no fault, and are the reason only if there is no other.
        counts[Verdict.NO_READING] = 0
        commonest = Verdict(int(counts.argmax())) if counts.any() else Verdict.NO_READING
        cure = _cure(conditions.flight, commonest)
        yield f"No scan is acceptable (most are {commonest.words}), so there are no values. {cure}".rstrip()
    elif count and len(window.rows) < count:
        yield f"Too few scans are acceptable: only {len(window.rows)} of the {count} wanted. All were used."


def _failure_notes(conditions: Conditions, window: Window) -> Iterator[str]:
    """If every module failed where the window was wanted, none gets a window of its own, nor that one's remark."""
    used_s = conditions.time_s[window.rows]
    if not len(used_s) or not _is_far(used_s, window.center_s):
        return
    is_nearer = np.abs(conditions.time_s - window.center_s) < np.abs(used_s - window.center_s).min()
    counts = np.bincount(window.verdicts[is_nearer], minlength=len(Verdict))
    if counts[failure := max(_FAILURES, key=lambda verdict: counts[verdict])] > _FAR_SCANS:
        yield (
            f"No module gave a usable reading in {counts[failure]:,} scans nearer to the time wanted (they are "
            f'rejected as "{failure.words}"), so the values are from {span_words(used_s.min(), used_s.max())}.'
        )


def _is_far(used_s: Floats, at_s: float) -> bool:
    spacing_s = float(np.median(np.diff(np.sort(used_s)))) if len(used_s) > 1 else 0.0
    return bool(np.abs(used_s - at_s).min() > max(_FAR_S, _FAR_SCANS * spacing_s))


def span_words(first_s: float, last_s: float) -> str:
    return f"{iso(first_s, 'seconds')} to {iso(last_s, 'seconds')}"


def departure_words(conditions: Conditions, window: Window, module: int | None = None) -> str:
    """Of the scans that the survey ruled out of this window. It follows "gave"."""
    assert window.survey
    first_s, last_s, departure = window.survey.departure(
        float(conditions.time_s[window.off_level[0]]), module
    )
    span = span_words(first_s, last_s)
    way, cause = ("less", "a shadow") if departure < 0 else ("more", "a reflection")
    return (
        f"{100 * abs(departure):.1f} % {way} from {span} than in the rest of the float, after the same "
        f"corrections, as from {cause}"
    )


def rival_words(levels: Levels) -> str:
    """It follows "gave"."""
    return (
        f"{100 * abs(math.expm1(levels.rival)):.1f} % {'more' if levels.rival > 0 else 'less'} around "
        f"{iso(levels.rival_s, 'seconds')} than in the scans used, as from a lasting shadow, frost or damage. The "
        "float cannot tell which level is right, so the uncertainty covers both: see the plots, and choose a time "
        "with --at"
    )


def choice_notes(conditions: Conditions, window: Window) -> Iterator[str]:
    """Why the scans used are not the nearest, or may not be the right ones."""
    if len(window.no_temperature):
        used_s = conditions.time_s[window.rows]
        faults = " ".join(thermometer_notes(conditions.take(window.no_temperature)))
        yield (
            "The nearest scans have no temperature, so the nearest that have one were used, from "
            f"{span_words(used_s.min(), used_s.max())}. Of those passed over: {faults}"
        )
    if len(window.off_level):
        yield (
            f"The modules gave {departure_words(conditions, window)}. So {len(window.off_level):,} scans were "
            "rejected as shadowed, and the nearest clean ones were used."
        )
    if window.survey and window.survey.shared.rival:
        yield f"The modules gave {rival_words(window.survey.shared)}."


def _cure(flight: Flight, verdict: Verdict) -> str:
    limit_deg = flight.config.reduction.max_sun_angle_deg
    cures = {
        Verdict.UNCALIBRATED: "Check the references' channels and voltages with `groundstation checkout`.",
        Verdict.OFF_SUN: "If the On-Sun word is at fault, correct or remove it in the flight file.",
        Verdict.DARK: "Check the modules' scale and sign in the flight file, and their preflight values.",
        Verdict.BEYOND_THE_SUN_ANGLE: f"Check that sun_angle_deg is in degrees from the modules' normal, or raise "
        f"[reduction] max_sun_angle_deg from {limit_deg:g}.",
        Verdict.SUN_ANGLE_UNREADABLE: "If the sun sensor failed, remove sun_angle_deg from the flight file.",
        Verdict.NO_VALUE: "Check the modules' fields in the flight file with `groundstation checkout`.",
        Verdict.NO_READING: "None holds a module's reading: check the packets with `groundstation checkout`.",
        Verdict.SATURATED: "Check the load resistors, and the modules' fields in the flight file.",
        Verdict.EXCLUDED: "Check the times of each [[exclude]] in the flight file.",
    }
    return cures.get(verdict, "")


def light_notes(window: Window, pointing: Aiming, wobble_pct: float) -> Iterator[str]:
    """`wobble_pct` is zero if the light was steady."""
    if not pointing.sensed:
        dim = window.dimmed
        outcome = f"{dim} others were passed over" if dim else "none had to be passed over"
        yield (
            "The payload has neither an On-Sun word nor a sun angle, so the steady, brightest scans were taken to "
            f"face the Sun; {outcome}. If it never faced the Sun squarely, every value is low."
        )
    elif window.dimmed:
        yield (
            f"{window.dimmed} of the {len(window.rows) + window.dimmed} nearest scans were rejected as shadowed: the "
            "modules fell together for a moment. Check the tracker and the On-Sun threshold; --at chooses another time."
        )
    if wobble_pct:
        yield (
            f"All modules vary together by {wobble_pct:.2f} %: the tracker was oscillating or the light "
            "unsteady, and every value is probably low."
        )


def altitude_notes(flight: Flight, above: Overhead) -> Iterator[str]:
    settings = flight.config.reduction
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


def sun_notes(lowest_elevation_deg: float) -> Iterator[str]:
    if math.isnan(lowest_elevation_deg):
        yield (
            "No air or ozone is removed, as the Sun's elevation is unknown: add latitude and longitude to [flight]. "
            f"The uncertainty allows for a Sun as low as {UNKNOWN_SUN_DEG:g}°."
        )
    elif lowest_elevation_deg < _SUSPECT_SUN_DEG:
        outcome = " No air or ozone is removed." if lowest_elevation_deg < LOWEST_SUN_DEG else ""
        yield f"The Sun's elevation was {lowest_elevation_deg:.0f}°: check the clock and the position.{outcome}"


def preflight_notes(modules: Sequence[ModuleResult]) -> Iterator[str]:
    """Each module may differ from its preflight value, but an error of the date or the scale moves them alike."""
    changes_pct = [
        change_pct(each.module.preflight, each.value) for each in modules if each.module.preflight and each.n
    ]
    if len(changes_pct) < 2:
        return
    # Of three or more, the odd one out is let go.
    lower, middle, upper = np.percentile(changes_pct, [25, 50, 75] if len(changes_pct) > 2 else [0, 50, 100])
    if abs(middle) > _SHARED_CHANGE_PCT and upper - lower < _SHARED_CHANGE_PCT:
        yield (
            f"The modules are all about {abs(middle):.0f} % {'above' if middle > 0 else 'below'} their preflight "
            "values. Check the date, which sets the Sun's distance; the scale or the references; and the pointing."
        )
