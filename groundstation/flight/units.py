"""The units that the program understands. Any other is only shown."""

MILLIVOLTS, MILLIAMPS = "mV", "mA"
# The micro sign and the Greek letter look alike, and keyboards give either.
MA_PER = {"A": 1e3, "mA": 1.0, "uA": 1e-3, "\u00b5A": 1e-3, "\u03bcA": 1e-3}
MV_PER = {"V": 1e3, "mV": 1.0}
ROLE_UNITS = {
    "pressure_mbar": "mbar",
    "sun_angle_deg": "°",
    "latitude": "°",
    "longitude": "°",
    "altitude_m": "m",
    "time_s": "s",
    "time_of_day_s": "s",
    "uptime_s": "s",
}
# For a value that the program understands: other units that payloads use, and the scale that brings each to its own.
SCALES_TO_ROLE_UNITS = {
    "mbar": {
        "Pa": 0.01,
        "kPa": 10.0,
        "bar": 1000.0,
        "atm": 1013.25,
        "psi": 68.9476,
        "torr": 1.33322,
        "inHg": 33.8639,
    },
    "m": {"km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048},
    "s": {"ms": 0.001, "us": 1e-6, "min": 60.0},
    "°": {"rad": 57.29578},
}


def scale_to_role_unit(name: str, unit: str) -> float | None:
    """None if the field has no meaning, or if this is its own unit or an unknown one."""
    return SCALES_TO_ROLE_UNITS.get(ROLE_UNITS.get(name, ""), {}).get(unit)


def module_unit(field_unit: str) -> tuple[str, float]:
    """The unit in which a module is given, and how many of that make one of its field's."""
    if field_unit in MA_PER:
        return MILLIAMPS, MA_PER[field_unit]
    return MILLIVOLTS, MV_PER.get(field_unit, 1.0)
