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


def module_unit(field_unit: str) -> tuple[str, float]:
    """The unit in which a module is given, and how many of that make one of its field's."""
    if field_unit in MA_PER:
        return MILLIAMPS, MA_PER[field_unit]
    return MILLIVOLTS, MV_PER.get(field_unit, 1.0)
