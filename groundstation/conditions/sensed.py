"""What the sensors say in each scan, before anything is believed."""

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.conditions.fixes import Fixes
from groundstation.conditions.memory import Sensed
from groundstation.flight.columns import Column
from groundstation.flight.model import Flight
from groundstation.scans.table import Table
from groundstation.scans.values import is_no_fix
from groundstation.sky import altitude


def is_old(table: Table, column: Column) -> Bools:
    """The scans that bring no new value of it. A formula of nothing but held values is none either."""
    old, fields = table.is_held(column), table.flight.fields
    field = fields.by_name.get(column.field or "")
    if field and not field.place and (sources := fields.sources_of(field.name)):
        held = [table.is_held(source.name) for source in sources if source.name in table.columns]
        if len(held) == len(sources):
            return np.asarray(old | np.all(held, axis=0))
    return old


def _fresh(table: Table, column: Column | None, values: Floats) -> Floats:
    if column is None or not (old := is_old(table, column)).any():
        return values
    return np.where(old, np.nan, values)


def position_deg(table: Table) -> tuple[Floats, Floats]:
    """NaN where the GPS has no fix."""
    latitude, longitude = table.role("latitude"), table.role("longitude")
    if not (no_fix := is_no_fix(table.flight.fields, latitude, longitude)).any():
        return latitude, longitude
    return np.where(no_fix, np.nan, latitude), np.where(no_fix, np.nan, longitude)


def sun_angle_deg(table: Table) -> Floats:
    """Between the Sun and the modules' normal."""
    return np.abs(table.role("sun_angle_deg"))


def zero_mbar(flight: Flight) -> float:
    """What the pressure reads when its raw number is zero, if that is its lowest."""
    sensor = flight.fields.by_role.get("pressure_mbar")
    return (
        max(sensor.offset, 0.0)
        if sensor and sensor.limits and sensor.limits[0] == 0 and sensor.scale > 0
        else 0.0
    )


def _pressure_altitude_m(table: Table) -> Floats:
    height_m = altitude.altitude_m(mbar := table.role("pressure_mbar"))
    height_m[(np.isnan(height_m) & ~np.isnan(mbar)) | (mbar <= zero_mbar(table.flight))] = np.inf
    return height_m


def sensed(table: Table, time_s: Floats, is_late: Bools) -> Sensed:
    roles = table.columns.by_role
    position = [roles[role] for role in ("latitude", "longitude") if role in roles]
    latitude, longitude = position_deg(table)
    from_gps = (
        ~np.all([is_old(table, column) for column in position], axis=0)
        if position
        else np.ones(len(table), bool)
    )
    if not from_gps.all():
        latitude, longitude = np.where(from_gps, latitude, np.nan), np.where(from_gps, longitude, np.nan)
    fixes = Fixes(
        time_s,
        latitude,
        longitude,
        _fresh(table, roles.get("altitude_m"), table.role("altitude_m")),
        _fresh(table, roles.get("pressure_mbar"), _pressure_altitude_m(table)),
        from_gps,
    )
    thermometers_c = table.temperatures_c
    if table.scans.held.any() and (columns := table.columns.temperatures):
        thermometers_c = np.column_stack([_fresh(table, column, table[column]) for column in columns])
    return Sensed(fixes, thermometers_c, is_late)
