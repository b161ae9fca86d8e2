"""What a reader should know about the sensors of some scans. No note names a module, as they go to every owner."""

from collections.abc import Iterator

import numpy as np

from groundstation.common.arrays import Bools, Codes, Floats, Ints
from groundstation.common.utc import iso
from groundstation.conditions.belief import (
    HIGHEST_GROUND_M,
    TEMPERATURE_C,
    Doubt,
    is_believed,
    stopped_dead_s,
)
from groundstation.conditions.exclusions import excluded_scans
from groundstation.conditions.fixes import Fixes, FixState, Jump
from groundstation.conditions.judged import Conditions, Source
from groundstation.conditions.modules import floors, on_sun_is_blind
from groundstation.conditions.place import Whereabouts
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.exclusion import Exclusion
from groundstation.sky import altitude

THERMOMETERS_AGREE_C = 10.0
_CLIMB_THAT_COOLS_M = 10_000.0
_LEVEL_WITHIN_M, _LEVEL_FOR_S = 300.0, 600.0
"""A balloon that climbs or falls passes through this in a few minutes."""
_PRESSURES_AGREE_WITHIN = 1.5
"""A factor. It is wide, as the real air departs from the standard one with the season and the latitude."""
_THINNEST_MBAR = 1.5
"""At 45 km. The ground's pressure in bar or in atmospheres is less than this, and would pass for float."""
_HEIGHT_LEAPT = (
    "the payload's height leapt faster than a balloon can move, and stayed there. Nothing shows which level is right, "
    "so it is believed: check the altitude's plot."
)
_FAULTS = {
    Doubt.IMPOSSIBLE: "read an impossible {}",
    Doubt.LEAP: "leapt, as to {},",
    Doubt.STUCK: "was stuck at {}",
    Doubt.CONTRADICTED: "had leapt to {}, which no other sensor bears out,",
}


def notes(conditions: Conditions) -> list[str]:
    """Of these rows alone, so give it the scans that a result rests on."""
    if not len(conditions):
        return []
    return [
        *height_notes(conditions),
        *gps_notes(conditions),
        *_payload_notes(conditions),
        *thermometer_notes(conditions),
    ]


def _count(rows: Bools) -> str:
    return f"in {np.count_nonzero(rows):,} of {len(rows):,} scans"


def sensor_fault(doubt: Doubt, value: float, unit: str) -> str:
    """What follows the sensor's name."""
    return _FAULTS[doubt].format(f"{value:z,.6g} {unit}").removesuffix(",")


def _faults(doubts: Codes, values: Floats, unit: str) -> Iterator[str]:
    for doubt, words in _FAULTS.items():
        if (rows := doubts == doubt).any():
            # The middle one is a value that was really sent.
            middle = float(np.sort(values[rows])[rows.sum() // 2])
            comma = "," if words.endswith(",") else ""
            yield f"{sensor_fault(doubt, middle, unit)}{comma} {_count(rows)}"


def thermometer_notes(conditions: Conditions) -> Iterator[str]:
    table, believed_c = conditions.table, conditions.thermometers_c
    for column, doubts in zip(table.columns.temperatures, conditions.thermometer_doubts.T, strict=True):
        faults = list(_faults(doubts, table[column], "°C"))
        if (missing := (doubts == Doubt.NO_VALUE) & (conditions.verdict != Verdict.NO_READING)).any():
            faults.append(f"had no value {_count(missing)}")
        if faults:
            others = np.isfinite(believed_c[doubts > Doubt.AFTER_A_LEAP]).any()
            outcome = "the others stood in" if others else "there is no other, so those have no temperature"
            yield f"Thermistor {column.label} {' and '.join(faults)}; {outcome}."
        if (doubts == Doubt.AFTER_A_LEAP).any():
            yield (
                f"Thermistor {column.label} leapt by over {TEMPERATURE_C.slack:g} °C at once, and stayed there. "
                "Nothing shows which level is right, so it is believed: check it before trusting the correction."
            )
    spread_c = np.fmax.reduce(believed_c, axis=1, initial=-np.inf) - np.fmin.reduce(
        believed_c, axis=1, initial=np.inf
    )
    if (apart_c := np.median(spread_c.clip(0))) > THERMOMETERS_AGREE_C:
        yield f"The thermistors differ by {apart_c:.0f} °C: check them before trusting the correction."


def unmoved_thermometer_notes(conditions: Conditions) -> Iterator[str]:
    """Give it the whole flight. Only the climb can speak against a lone thermometer that was stuck from the start."""
    read_c = conditions.table.temperatures_c
    if (np.fmax.reduce(read_c) > np.fmin.reduce(read_c)).any():
        return
    for index, column in enumerate(conditions.table.columns.temperatures):
        rows = is_believed(conditions.thermometer_doubts[:, index]) & np.isfinite(conditions.height_m)
        if rows.any() and (climb_m := np.ptp(conditions.height_m[rows])) > _CLIMB_THAT_COOLS_M:
            yield (
                f"Thermistor {column.label} read exactly {conditions.table[column][rows][0]:zg} °C through "
                f"{climb_m / 1000:.0f} km of height. Nothing else tells the temperature, so it is believed: unless "
                "the modules were held at that, it is stuck, and the correction is wrong."
            )


def lone_height_notes(conditions: Conditions, rows: Ints) -> Iterator[str]:
    """If the only sensor of these rows' height may be at the end of its range. Give it the whole flight."""
    rows = np.sort(rows[np.isfinite(conditions.height_m[rows])])
    used = conditions.take(rows)
    by_pressure = used.pressure_source == Source.MEASURED
    if not len(rows) or (by_pressure & np.isfinite(used.altitude_m)).any():
        return
    height_m = float(np.median(used.height_m))
    name, unit, values = ("altitude", "m", conditions.altitude_m)
    if by_pressure.any():
        name, unit, values = ("pressure", "mbar", conditions.pressure_mbar)
    if height_m < max(HIGHEST_GROUND_M, np.nanmax(conditions.height_m) - 2 * _LEVEL_WITHIN_M):
        return
    # A float is level too, so there only noise that stops dead speaks against the sensor.
    level_s = conditions.time_s[np.abs(conditions.height_m - height_m) < _LEVEL_WITHIN_M]
    is_level_below_float = not used.at_float.any() and len(level_s) and np.ptp(level_s) > _LEVEL_FOR_S
    if is_level_below_float or stopped_dead_s(conditions.time_s, values, int(rows[-1])) is not None:
        yield (
            f"The {name} stood still at {np.nanmedian(values[rows]):.5g} {unit}, and nothing else tells the height, "
            "so it is believed. If that is the end of its sensor's range, too much air was removed and every value "
            f"is high: remove {name}_{unit} from the flight file, and set float_pressure_mbar and float_from in "
            "[reduction]."
        )


def hung_module_remarks(conditions: Conditions, module: int, rows: Ints) -> Iterator[str]:
    """If the module's reading stood still through these rows, though it had noise before. Give it the whole flight."""
    column = conditions.table.columns.modules[module]
    own = conditions.table[column][rows]
    if not len(rows) or np.fmax.reduce(own) != (stuck_at := np.fmin.reduce(own)):
        return
    since_s = stopped_dead_s(conditions.time_s, conditions.table.fresh(column), int(rows[-1]))
    if since_s is not None:
        yield (
            f"doubtful value: its reading stood at exactly {stuck_at:g} {column.unit} from {iso(since_s, 'seconds')} "
            "on, though it had noise before; its converter may have hung, or be at the end of its range"
        )


def faint_module_remarks(used: Conditions, module: int) -> Iterator[str]:
    """For one that is taken for dead only because another is far brighter."""
    own, readings = used.flight.modules[module], used.table.readings[:, module]
    readings, step = readings[np.isfinite(readings)], np.nan_to_num(used.resolution[module])
    if own.preflight or not len(readings):
        return
    if (usual := np.median(readings)) > max(floors(used.flight)[1][module], 10 * readings.std(), 20 * step):
        yield (
            f"it read a steady {usual:.3g} {own.unit}, next to nothing beside the brightest module: if it is "
            f"that small, give its {own.key('preflight_mv')} in the manifest and reduce again"
        )


def height_notes(conditions: Conditions) -> Iterator[str]:
    table, source, doubts = conditions.table, conditions.pressure_source, conditions.pressure_doubts
    mbar, untold = table.role("pressure_mbar"), (source != Source.MEASURED) & (source != Source.ALTITUDE)
    is_mostly_untold = 2 * untold.sum() > len(conditions)
    if table.tells("pressure_mbar"):
        blank = (doubts == Doubt.NO_VALUE) | conditions.pressure_is_zero
        faults = list(_faults(np.where(blank, np.int8(Doubt.NONE), doubts), mbar, "mbar"))
        if 2 * blank.sum() > len(conditions):
            faults.append(f"was zero or unreadable {_count(blank)}")
        if faults and is_mostly_untold:
            yield (
                f"The pressure {' and '.join(faults)}: confirm the altitude at that time. If there is no sensor, "
                "remove pressure_mbar from the flight file."
            )
        elif faults and (source == Source.ALTITUDE).any():
            yield f"The pressure {' and '.join(faults)}; the standard atmosphere's at the payload's altitude stood in."
        elif faults:
            yield f"The pressure {' and '.join(faults)}, and was not believed there."
    elif table.tells("altitude_m") and is_mostly_untold:
        yield (
            f"The altitude was missing {_count(untold)}: confirm the altitude at that time. If there is no sensor, "
            "remove altitude_m from the flight file."
        )
    doubts = conditions.height_doubts["altitude_m"]
    if faults := list(_faults(doubts, table.role("altitude_m"), "m")):
        outcome = (
            "the pressure stood in" if (source == Source.MEASURED).any() else "it was not believed there"
        )
        yield f"The altitude {' and '.join(faults)}; {outcome}."
    in_use = np.where(source == Source.ALTITUDE, conditions.altitude_doubts, conditions.pressure_doubts)
    if (in_use == Doubt.AFTER_A_LEAP).any():
        yield f"Before some of these scans {_HEIGHT_LEAPT}"
    yield from doubtful_pressure(conditions)


def doubtful_pressure(conditions: Conditions) -> Iterator[str]:
    """A wrong unit gives a pressure that is believed, as it moves like a sound one."""
    measured, altitude_m = conditions.pressure_source == Source.MEASURED, conditions.altitude_m
    if (both := measured & np.isfinite(altitude_m)).any():
        mbar, height_m = float(np.median(conditions.pressure_mbar[both])), float(np.median(altitude_m[both]))
        expected_mbar = float(altitude.pressure_mbar(height_m))
        if not 1 / _PRESSURES_AGREE_WITHIN < mbar / expected_mbar < _PRESSURES_AGREE_WITHIN:
            yield (
                f"The pressure, {mbar:.3g} mbar, does not fit the altitude, {height_m / 1000:.1f} km, where about "
                f"{expected_mbar:.3g} mbar is usual. The pressure was used. Check the units of both; if the pressure "
                "is at fault, remove pressure_mbar from the flight file."
            )
    alone_mbar = conditions.pressure_mbar[measured & ~both]
    if 2 * len(alone_mbar) > len(conditions) and (mbar := float(np.median(alone_mbar))) < _THINNEST_MBAR:
        yield (
            f"The pressure, {mbar:.3g} mbar, is that of over 45 km, where hardly any balloon flies. Check that "
            "pressure_mbar is in mbar: if it is not, these scans may be from below float, or from the ground."
        )


def gps_notes(conditions: Conditions) -> Iterator[str]:
    if (frozen := conditions.gps == FixState.FROZEN).any():
        yield (
            f"The GPS was frozen {_count(frozen)}: it repeated one fix while the payload moved on. Its position and "
            "altitude were not believed there, so the Sun's elevation is that at the nearest good fix."
        )
    began_s = max((each for each in conditions.began_s if each <= conditions.time_s[0]), default=-np.inf)
    if jumps := [
        jump
        for jump in conditions.jumps
        if began_s < jump.time_s <= np.nanmax(conditions.time_s, initial=-np.inf)
    ]:
        yield jump_note(jumps)


def track_notes(fixes: Fixes, place: Whereabouts) -> Iterator[str]:
    """What a track leaves out, and when."""

    def when(rows: Bools) -> str:
        first, last = (iso(time_s, "seconds") for time_s in fixes.time_s[rows][[0, -1]])
        return f"at {first}" if first == last else f"in {rows.sum():,} scans from {first} to {last}"

    if (frozen := (place.gps == FixState.FROZEN) & fixes.from_gps).any():
        yield f"The GPS was frozen {when(frozen)}: it repeated one fix while the payload moved on."
    if (leapt := (place.gps == FixState.LEAP) & fixes.from_gps).any():
        yield f"The GPS leapt farther than a balloon can move {when(leapt)}; the track leaves that out."
    for doubt in (Doubt.IMPOSSIBLE, Doubt.STUCK, Doubt.CONTRADICTED):
        if (rows := (place.altitude_doubts == doubt) & (place.gps <= FixState.NO_FIX)).any():
            fault = sensor_fault(doubt, float(fixes.gps_altitude_m[rows][-1]), "m")
            outcome = "the pressure stood in" if np.isfinite(place.height_m[rows]).any() else "it is left out"
            yield f"The altitude {fault} {when(rows)}; {outcome}."
        if (rows := (place.pressure_doubts == doubt) & np.isfinite(fixes.pressure_altitude_m)).any():
            mbar = float(altitude.pressure_mbar(np.median(fixes.pressure_altitude_m[rows])))
            yield f"The pressure {sensor_fault(doubt, float(f'{mbar:.3g}'), 'mbar')} {when(rows)}; it is left out."
    in_use = np.where(is_believed(place.altitude_doubts), place.altitude_doubts, place.pressure_doubts)
    if (after := in_use == Doubt.AFTER_A_LEAP).any():
        yield f"At {iso(fixes.time_s[after][0], 'seconds')} {_HEIGHT_LEAPT}"


def jump_note(jumps: list[Jump]) -> str:
    largest = max(jumps, key=lambda jump: jump.distance_m)
    others = f" That is the largest of {len(jumps)} jumps." if len(jumps) > 1 else ""
    return (
        f"The GPS jumped by {largest.distance_m / 1000:,.1f} km at {iso(largest.time_s, 'seconds')}, which no balloon "
        f"could do, and stayed there.{others} The new position is believed, but it or the one before is wrong."
    )


def _payload_notes(conditions: Conditions) -> Iterator[str]:
    if (blind := on_sun_is_blind(conditions.table)).any():
        yield (
            f"On-Sun was not believed {_count(blind)}: it is worked out from a module that was dead, while the "
            "others were in full light. Nothing else shows how well they faced the Sun."
        )
    failed = conditions.table.scans.reference_failed
    for channel, rows in zip(conditions.flight.references_mv, failed.T, strict=True):
        if rows.any():
            yield f"Reference {channel} failed {_count(rows)}; the others calibrated those."


def exclusion_note(conditions: Conditions, exclusion: Exclusion) -> str:
    """Give it the whole flight. It names the modules, so it is only for their owners."""
    rows = excluded_scans(exclusion, conditions.time_s) & (conditions.verdict != Verdict.NO_READING)
    whose = f" of {', '.join(exclusion.modules)}" if exclusion.modules else ""
    if rows.any():
        return (
            f"The readings{whose} in {rows.sum():,} scans {exclusion.span} were excluded: {exclusion.reason}"
        )
    cure = "The scans have no time; give --start."
    if len(dated_s := conditions.time_s[np.isfinite(conditions.time_s)]):
        cure = f"Its times are UTC, and the scans run from {iso(dated_s.min(), 'seconds')} to "
        cure += f"{iso(dated_s.max(), 'seconds')}."
    return f'The exclusion{whose} {exclusion.span} ("{exclusion.reason}") matches no scan. {cure}'


def exclusion_notes(conditions: Conditions) -> list[str]:
    return [exclusion_note(conditions, exclusion) for exclusion in conditions.flight.config.exclude]
