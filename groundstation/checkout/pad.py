"""What the payload and the flight file say about the launch site, for the user to compare with what they see.

A wrong sign, unit or name gives steady, healthy readings, so no limit finds it. On the pad the truth is at hand.
"""

import re
from collections.abc import Iterator

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.utc import iso
from groundstation.conditions.judged import Conditions
from groundstation.sky.earth import distance_m
from groundstation.sky.sun import solar_elevation_deg, solar_noon
from groundstation.track.tracker import ON_THE_SITE_M

_GROUND_MBAR = (500.0, 1100.0)
"""From 5,500 m to below sea level."""
_OTHER_NAMES = {
    "counter": r"(frame|packet)?_?(count|counter|cnt|seq|sequence)",
    "on_sun": r"on_?sun",
    "pressure_mbar": r"(press|pressure|baro)(_?(mbar|mb|hpa|kpa|pa|bar|torr))?",
    "latitude": r"(gps_)?(lat|latitude)(_deg)?",
    "longitude": r"(gps_)?(lon|long|lng|longitude)(_deg)?",
    "altitude_m": r"(gps_)?(alt|altitude|height)(_(m|km|ft))?",
    "sun_angle_deg": r"sun_?angle(_(deg|rad))?",
}


def pad_notes(conditions: Conditions) -> Iterator[str]:
    flight = conditions.flight
    if len(conditions):
        yield from _readings(conditions)
        yield from _place_and_sun(conditions)
    for role, pattern in _OTHER_NAMES.items():
        names = [
            name for name in flight.fields.by_name if re.fullmatch(f"_?({pattern})", name, re.IGNORECASE)
        ]
        if names and not flight.tells(role):
            what = "name and unit" if role.endswith(("_mbar", "_m", "_deg")) else "name"
            yield f"The field {names[0]} means nothing to the station. If it is {role}, give it that {what}."


def _median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else None


def _readings(conditions: Conditions) -> Iterator[str]:
    mbar = _median(np.where(conditions.pressure_is_zero, np.nan, conditions.table.role("pressure_mbar")))
    readings = (
        (_median(conditions.thermometers_c), "{:z.1f} °C"),
        (mbar, "{:g} mbar"),
        (_median(conditions.table.role("altitude_m")), "an altitude of {:z,.0f} m"),
    )
    if said := [form.format(float(f"{value:.5g}")) for value, form in readings if value is not None]:
        yield f"The payload reads {', '.join(said)}."
    if mbar is not None and not _GROUND_MBAR[0] <= mbar <= _GROUND_MBAR[1]:
        yield "That is no pressure for a payload on the ground. If it is there, check the scale of pressure_mbar."


def _in_words(latitude: float, longitude: float) -> str:
    longitude = (longitude + 180) % 360 - 180
    return f"{abs(latitude):.2f}° {'S' if latitude < 0 else 'N'}, {abs(longitude):.2f}° {'W' if longitude < 0 else 'E'}"


def _place_and_sun(conditions: Conditions) -> Iterator[str]:
    site = conditions.flight.config.flight.position_deg
    latitude, longitude = _median(conditions.latitude), _median(conditions.longitude)
    fix = None if latitude is None or longitude is None else (latitude, longitude)
    if fix and site and (apart_m := float(distance_m(*fix, *site))) > ON_THE_SITE_M:
        yield (
            f"The GPS is {apart_m / 1000:,.0f} km from the flight file's site, {_in_words(*site)}. If the payload "
            "is there, check latitude and longitude in [flight] and in its frame: west and south are negative."
        )
    time_s = _median(conditions.time_s)
    if not (place := fix or site):
        yield "Solar noon is unknown: add the launch site's latitude and longitude to [flight]."
    elif time_s is not None:
        elevation_deg = float(solar_elevation_deg(time_s, *place))
        yield (
            f"At {_in_words(*place)} ({'by the GPS' if fix else 'from the flight file'}) the Sun is "
            f"{abs(elevation_deg):.0f}° {'below' if elevation_deg < 0 else 'above'} the horizon, and the nearest "
            f"solar noon is {iso(solar_noon(time_s, place[1]), 'seconds')}. "
            "If the sky disagrees, check the longitude's sign and the clock."
        )
