"""What a scan says about the conditions its cells were in: a value for each scan, NaN where there is none."""

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.table import Table
from groundstation.scans.values import is_no_fix


def mean_of_valid(values: Floats, axis: int) -> Floats:
    """NaN, without a warning, where nothing is valid."""
    valid = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(valid, values, 0).sum(axis) / valid.sum(axis))


def median_of_valid(values: Floats) -> Floats:
    """Of each row; NaN, without a warning, where nothing is valid."""
    valid, in_order = np.isfinite(values).sum(axis=1), np.sort(values, axis=1)  # NaN sorts last
    rows = np.arange(len(values))
    return np.asarray((in_order[rows, (valid - 1) // 2] + in_order[rows, valid // 2]) / 2)


def field(flight: Flight, scans: Scans, name: str) -> Floats:
    """A column's values, held ones too; NaN if the flight has no such name."""
    return Table(flight, scans)[name] if name in flight.columns else np.full(len(scans), np.nan)


def is_held(flight: Flight, scans: Scans, name: str | None) -> Bools:
    """The scans in which this field is only an earlier frame's value, or has none for being subcommutated."""
    return (
        Table(flight, scans).is_held(name) if name and name in flight.columns else np.zeros(len(scans), bool)
    )


def fresh_mv(flight: Flight, scans: Scans) -> Floats:
    """The modules' readings without the held ones, so that each counts once."""
    table = Table(flight, scans)
    return np.where(table.readings_held, np.nan, table.readings)


def pc_time_s(scans: Scans) -> Floats:
    """When each scan arrived by the PC's clock; in a bare file, its own time."""
    return np.where(np.isnan(scans.received_s), scans.time_s, scans.received_s)


def _told(flight: Flight, scans: Scans, name: str) -> Floats:
    return field(flight, scans, name) if flight.tells(name) else np.full(len(scans), np.nan)


def measured_altitude_m(flight: Flight, scans: Scans) -> Floats:
    """The payload's own altitude, as from its GPS; never one worked out from the pressure."""
    return _told(flight, scans, "altitude_m")


def module_mv_per_count(flight: Flight, scans: Scans) -> Floats:
    """The size of one count for each module: as stated, or as these scans' references measure it."""
    measured = np.nan
    if flight.references_mv:
        counts = scans.counts[:, np.array(list(flight.references_mv)) - 1].astype(float)
        counts[scans.reference_failed | scans.uncalibrated[:, None]] = np.nan
        counts_per_mv = np.diff(counts, axis=1) / np.diff(list(flight.references_mv.values()))
        measured = 1 / float(mean_of_valid(counts_per_mv.ravel(), 0))
    scales = flight.module_scales
    return np.array([measured if s.source == "references" else s.mv_per_count or np.nan for s in scales])


def measured_pressure_mbar(flight: Flight, scans: Scans) -> Floats:
    """NaN where there is no reading: a missing or failed sensor sends zeros, as counts or as mbar."""
    mbar, sensor = _told(flight, scans, "pressure_mbar"), flight.fields.by_role.get("pressure_mbar")
    zero_is_lowest = sensor and sensor.limits and sensor.limits[0] == 0 and sensor.scale > 0
    floor_mbar = max(sensor.offset, 0.0) if sensor and zero_is_lowest else 0.0
    return np.where(mbar > floor_mbar, mbar, np.nan)


def position_deg(flight: Flight, scans: Scans) -> tuple[Floats, Floats]:
    """Telemetered latitude and longitude; NaN where there is no believable fix."""
    latitude, longitude = _told(flight, scans, "latitude"), _told(flight, scans, "longitude")
    no_fix = is_no_fix(flight.fields, latitude, longitude)
    return np.where(no_fix, np.nan, latitude), np.where(no_fix, np.nan, longitude)


def module_temperatures_c(flight: Flight, scans: Scans) -> Floats:
    """A column a module: its own thermistor, else (or where that has no value) the mean of all."""
    mean_c = mean_of_valid(scans.temperature_c, axis=1)
    temperatures_c = np.repeat(mean_c[:, None], len(flight.modules), axis=1)
    for column, module in enumerate(flight.modules):
        if module.thermistor:
            own_c = scans.temperature_c[:, list(flight.config.thermistors).index(module.thermistor)]
            temperatures_c[:, column] = np.where(np.isnan(own_c), mean_c, own_c)
    return temperatures_c
