"""Which of a flight file's fields report something that the simulator's physics knows."""

import re
from dataclasses import dataclass
from typing import Literal

from firmware_sim.schedule import sweep_size
from groundstation.flight.model import Flight
from groundstation.flight.units import MA_PER, MV_PER, module_unit


@dataclass(frozen=True)
class Quantity:
    """Something in the physics that a field may report."""

    kind: Literal["measured", "exact", "time"]
    typical: float | None
    """A value that the field must be able to hold; None if any range will do."""
    resolution: float
    """To which a column of text or a float is rounded."""


QUANTITIES = {
    "counter": Quantity("exact", 1, 1),
    "on_sun": Quantity("exact", 1, 1),
    "pressure_mbar": Quantity("exact", 100, 1e-3),
    "altitude_m": Quantity("exact", 5000, 0.1),
    "latitude": Quantity("exact", 30, 1e-6),
    "longitude": Quantity("exact", 30, 1e-6),
    "sun_angle_deg": Quantity("exact", 5, 0.01),
    "uptime_s": Quantity("exact", 10, 1e-3),
    "time_s": Quantity("time", 1.8e9, 1e-3),
    "time_of_day_s": Quantity("time", 86_000, 1e-3),
}
_NUMBERING = Quantity("exact", None, 1)
_THERMISTOR = Quantity("measured", 30, 0.01)
_EARTH_CENTRED = Quantity("exact", 6.4e6, 0.01)
_DATE = [Quantity("exact", typical, 1) for typical in (2027, 1, 15)]
"""That of the typical `time_s`."""


def _arguments(flight: Flight, name: str, call: str) -> tuple[str, ...]:
    """The first three, if the field's formula is such a call and they are fields."""
    tables = (flight.config.fields, *(packet.fields for packet in flight.config.packets.values()))
    formula = next((table[name].formula for table in tables if name in table), None)
    found = re.match(rf"{call}\((\w+),(\w+),(\w+)[,)]", "".join((formula or "").split()))
    return found.groups() if found and set(found.groups()) <= flight.fields.by_name.keys() else ()


def earth_centred_fields(flight: Flight) -> tuple[str, ...]:
    """The fields that hold the GPS's x, y and z in metres, if the latitude is worked out from such."""
    return _arguments(flight, "latitude", "ecef_latitude")


def date_fields(flight: Flight) -> tuple[str, ...]:
    """The fields that hold the year, month and day, if the time is worked out from such."""
    return _arguments(flight, "time_s", "date_utc")


def point_quantities(flight: Flight) -> dict[str, tuple[Quantity, float]]:
    """The sweeps' voltage and current fields, each with how many of its unit make a volt or a milliamp."""
    if not (sweeps := flight.config.sweeps) or not sweep_size(flight)[0]:
        return {}
    per_v = 1000 / MV_PER[flight.columns[sweeps.voltage].unit]
    per_ma = 1 / MA_PER[flight.columns[sweeps.current].unit]
    return {
        sweeps.voltage: (Quantity("measured", None, 1e-4 * per_v), per_v),
        sweeps.current: (Quantity("measured", None, 1e-3 * per_ma), per_ma),
    }


def wanted_quantities(flight: Flight) -> dict[str, Quantity]:
    """Each field that the physics could drive."""
    wanted = {}
    for module in flight.modules:
        if module.field:
            _, factor = module_unit(flight.field_named(module.field).unit)
            wanted[module.field] = Quantity("measured", None, (0.001 if module.is_current else 0.01) / factor)
    wanted |= {column.field or "": _THERMISTOR for column in flight.columns.temperatures}
    wanted |= dict(zip(date_fields(flight), _DATE, strict=False)) | QUANTITIES
    wanted |= dict.fromkeys(earth_centred_fields(flight), _EARTH_CENTRED)
    if sweeps := flight.config.sweeps:
        wanted |= dict.fromkeys(filter(None, (sweeps.module, sweeps.point)), _NUMBERING)
    return wanted | {name: quantity for name, (quantity, _) in point_quantities(flight).items()}
