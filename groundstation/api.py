"""The public Python API. These names keep working in later releases; every other module is internal."""

import sys
from collections.abc import Iterator
from pathlib import Path
from types import EllipsisType
from typing import Any

import structlog
from numpy.typing import ArrayLike

from groundstation.common import arguments
from groundstation.common.arrays import Floats
from groundstation.common.errors import GroundstationError
from groundstation.curves.curve import iv_curve
from groundstation.flight import load
from groundstation.flight.model import Flight
from groundstation.instruments.iv_files import read_iv
from groundstation.instruments.langley_table import read_readings
from groundstation.methods.at_float import flight as reduction
from groundstation.methods.at_float.row import as_row
from groundstation.methods.ground_sunlight import space_power
from groundstation.methods.iv.am0 import iv_at_am0
from groundstation.methods.langley.fit import langley_fit
from groundstation.methods.langley.readings import Readings
from groundstation.methods.ratio import am0_by_ratio
from groundstation.notebook.given import OffsetsS, Time, opened_inputs, unix_time
from groundstation.notebook.opened import OpenFlight
from groundstation.notebook.read_scans import ReadScans, checked_table
from groundstation.predict import array, cover, isolation, stress, temperature
from groundstation.predict.design import Source, as_data
from groundstation.reports.subject import Options
from groundstation.scans.batch import Scans
from groundstation.scans.message import ScanMessages
from groundstation.sky import sun
from groundstation.sky.load import flight_air, ozone_layer, read_eqe, read_spectrum
from groundstation.sources.flights import read_flight
from groundstation.sources.stored import DEFAULT_STATION

__all__ = [
    "Flight",
    "GroundstationError",
    "Readings",
    "Scans",
    "am0_by_ratio",
    "earth_sun_au",
    "iv_at_am0",
    "iv_curve",
    "langley_fit",
    "load_flight",
    "open_flight",
    "ozone_layer",
    "predict_array",
    "predict_cover",
    "predict_isolation",
    "predict_stress",
    "predict_temperature",
    "read_eqe",
    "read_iv",
    "read_readings",
    "read_scans",
    "read_spectrum",
    "reduce_flight",
    "scan_messages",
    "solar_elevation_deg",
    "solar_noon",
    "space_power",
]

if not structlog.is_configured():
    # Left alone, structlog would print our warnings among a program's own output, in local time with no zone.
    structlog.configure(
        [
            structlog.processors.TimeStamper("iso", utc=True)
            if isinstance(each, structlog.processors.TimeStamper)
            else each
            for each in structlog.get_config()["processors"]
        ],
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )


def load_flight(path: str | Path | None = None) -> Flight:
    """Read and check a flight file; without a path, the default one."""
    return load.load_flight(None if path is None else arguments.path("path", path))


def open_flight(
    path: str | Path,
    *more_paths: str | Path,
    config: str | Path | Flight | None = None,
    start: Time | None = None,
    clock_offset_s: float = 0.0,
    clock_offset_of: OffsetsS | None = None,
    channel: int | None = None,
) -> OpenFlight:
    """A flight, from recordings or files as `groundstation reduce` takes them."""
    if not isinstance(config, Flight | None):
        config = load.load_flight(arguments.path("config", config))
    start_s = unix_time("start", start)
    inputs = opened_inputs((path, *more_paths), config, start_s, clock_offset_s, clock_offset_of, channel)
    options = Options(None, None, start_s, float(clock_offset_s), None if channel is None else int(channel))
    return OpenFlight(read_flight(inputs), options)


def read_scans(
    path: str | Path,
    *more_paths: str | Path,
    flight: Flight | None = None,
    start_s: float | None = None,
    clock_offset_s: float = 0.0,
    clock_offset_of: OffsetsS | None = None,
    channel: int | None = None,
) -> tuple[Flight, Scans]:
    """The flight and its scans as numpy arrays, from the same inputs as `open_flight`."""
    if flight is not None:
        arguments.instance("flight", flight, Flight, "a Flight, from load_flight")
    if start_s is not None:
        start_s = arguments.unix_time("start_s", start_s)
    data = read_flight(
        opened_inputs((path, *more_paths), flight, start_s, clock_offset_s, clock_offset_of, channel)
    )
    return data.flight, ReadScans.of(data.scans, data.origin, data.notes)


def scan_messages(flight: Flight, scans: Scans, station: str = DEFAULT_STATION) -> Iterator[dict[str, Any]]:
    """Each scan as its `scan` message."""
    origin = checked_table(flight, scans).origin
    return ScanMessages(flight, arguments.instance("station", station, str, "a name"), origin)(scans)


def earth_sun_au(time_s: ArrayLike) -> Floats:
    """The Sun's distance."""
    return sun.earth_sun_au(arguments.unix_times("time_s", time_s))


def solar_elevation_deg(time_s: ArrayLike, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """Geometric, without refraction. East is positive."""
    place = {
        "time_s": arguments.unix_times("time_s", time_s),
        "latitude_deg": arguments.numbers("latitude_deg", latitude_deg, -90, 90),
        "longitude_deg": arguments.numbers("longitude_deg", longitude_deg, -360, 360),
    }
    arguments.same_shape(**place)
    return sun.solar_elevation_deg(**place)


def solar_noon(near_s: float, longitude_deg: float) -> float:
    """The solar noon nearest to a time."""
    longitude_deg = arguments.number("longitude_deg", longitude_deg, -360, 360)
    return sun.solar_noon(arguments.unix_time("near_s", near_s), longitude_deg)


def reduce_flight(
    flight: Flight, scans: Scans, *, count: int | EllipsisType | None = ..., at_s: float | None = None
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows of results.csv, and the notes. `count` is the flight file's unless given; None takes every scan."""
    table = checked_table(flight, scans)
    if count is ...:
        count = flight.config.reduction.scans
    elif count is not None:
        count = arguments.whole("count", count, 1)
    if at_s is not None:
        at_s = arguments.unix_time("at_s", at_s)
    result = reduction.reduce_flight(table, count, at_s, air=flight_air(flight))
    rows = [as_row(module) | {"origin": table.origin.value} for module in result.modules]
    return rows, [*table.notes, *result.window_notes, *result.notes]


def predict_array(design: Source) -> dict[str, Any]:
    """A spinning array's power. Each design is a file or a dictionary, and each result is that of --json."""
    return as_data(array.predict(design))


def predict_cover(design: Source) -> dict[str, Any]:
    """A cell's current under a cover, against the bare cell."""
    return as_data(cover.predict(design))


def predict_temperature(design: Source, flight: Flight | None = None) -> dict[str, Any]:
    """A module's steady temperature; with a flight, also what each of its modules will read."""
    if flight is not None:
        arguments.instance("flight", flight, Flight, "a Flight, from load_flight")
    return as_data(temperature.predict(design, flight))


def predict_isolation(design: Source) -> dict[str, Any]:
    """The breakdown voltage of layers in series."""
    return as_data(isolation.predict(design))


def predict_stress(design: Source) -> dict[str, Any]:
    """A panel's deflection and stress under pressure, and a bonded cell's stress from a change of temperature."""
    return as_data(stress.predict(design))
