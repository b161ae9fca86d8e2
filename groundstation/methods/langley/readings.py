"""One cell's readings during a climb or descent, and which of them a fit may use."""

from dataclasses import dataclass, replace

import numpy as np

from groundstation.common import arguments
from groundstation.common.arrays import Bools, Floats
from groundstation.common.errors import GroundstationError
from groundstation.sky.ozone import LOW_SUN_DEG, MAX_PRESSURE_MBAR, MAX_SLANT_DU, OzoneLayer

MIN_POINTS = 4
MAX_REACH = 20.0
"""How far zero may lie from the mean air mass, in standard deviations of the air mass."""
COLDEST_C, HOTTEST_C = -150, 200

_CURES = {
    "no reading": "check the cell's readings",
    "no time": "give each point its time (for a bare file, --start)",
    "no pressure": "each point needs a pressure_mbar above zero",
    "excluded": "check the times of each [[exclude]] in the flight file",
    "off sun": "check the tracker and the On-Sun threshold",
    "no sun angle": "check the sun sensor",
    "beyond the sun angle": (
        "the angle must be from the cell's normal to the Sun; if it is, raise --max-sun-angle-deg, and if it "
        "means something else, rename it"
    ),
    "below the tropopause": "if it was lower that day, raise --tropopause-mbar",
    "no position": "give the Sun's elevation, or a latitude and longitude",
    "Sun too low": f"it must be {LOW_SUN_DEG:.0f}° up: check that times are UTC and east is positive",
    "no temperature": "give temperatures, or no temperature coefficient",
    "outside the ozone profile": "give a profile that covers these pressures",
}


@dataclass(frozen=True, eq=False)
class Readings:
    """One cell on the way up or down: an entry a point, NaN where there is no value."""

    time_s: Floats
    pressure_mbar: Floats
    elevation_deg: Floats
    temperature_c: Floats
    output: Floats
    """Short-circuit current, or the voltage across a small load, in any unit."""
    on_sun: Bools | None = None
    sun_angle_deg: Floats | None = None
    """Between the Sun and the cell's normal."""
    warnings: tuple[str, ...] = ()
    """What was odd in the file that they came from."""


def checked(readings: Readings) -> Readings:
    """What a program has built, with every column an array of the right length, in its unit's range."""
    arguments.instance("readings", readings, Readings, "Readings, as read_readings gives")
    columns = {
        "time_s": arguments.unix_times("time_s", readings.time_s),
        "pressure_mbar": arguments.numbers("pressure_mbar", readings.pressure_mbar),
        "elevation_deg": arguments.numbers("elevation_deg", readings.elevation_deg, -90, 90),
        "temperature_c": arguments.numbers("temperature_c", readings.temperature_c, COLDEST_C, HOTTEST_C),
        "output": arguments.numbers("output", readings.output),
    }
    if (too_high := columns["pressure_mbar"] > MAX_PRESSURE_MBAR).any():
        found = float(columns["pressure_mbar"][too_high][0])
        raise arguments.wrong("pressure_mbar", found, f"in mbar, so at most {MAX_PRESSURE_MBAR:g}")
    if readings.on_sun is not None:
        columns["on_sun"] = arguments.numbers("on_sun", readings.on_sun, -1, 1)
    if readings.sun_angle_deg is not None:
        columns["sun_angle_deg"] = arguments.numbers("sun_angle_deg", readings.sun_angle_deg, -180, 180)
    arguments.same_length(**columns)
    on_sun = columns.pop("on_sun") == 1 if "on_sun" in columns else None
    return replace(readings, on_sun=on_sun, **columns)  # type: ignore[arg-type]


def select(
    readings: Readings,
    excluded: Bools | None,
    *,
    tropopause_mbar: float,
    max_sun_angle_deg: float,
    needs_temperature: bool,
    layer: OzoneLayer | None,
) -> tuple[Bools, dict[str, int]]:
    """The usable points, and how many are left out for each reason. A point counts under its first reason."""
    pressure_mbar, elevation_deg = readings.pressure_mbar, readings.elevation_deg
    passes = {
        "no time": np.isfinite(readings.time_s),
        "no pressure": pressure_mbar > 0,
        "below the tropopause": pressure_mbar <= tropopause_mbar,
    }
    if excluded is not None:
        passes["excluded"] = ~excluded
    if readings.on_sun is not None:
        passes["off sun"] = readings.on_sun
    if readings.sun_angle_deg is not None:
        passes["no sun angle"] = np.isfinite(readings.sun_angle_deg)
        passes["beyond the sun angle"] = np.abs(readings.sun_angle_deg) <= max_sun_angle_deg
    passes["no position"] = np.isfinite(elevation_deg)
    passes["Sun too low"] = elevation_deg >= LOW_SUN_DEG
    passes["no reading"] = np.isfinite(readings.output) & (readings.output > 0)
    if needs_temperature:
        passes["no temperature"] = np.isfinite(readings.temperature_c)
    if layer:
        passes["outside the ozone profile"] = layer.slant_du(pressure_mbar, elevation_deg) < MAX_SLANT_DU
    keep, left_out = np.ones(len(readings.output), bool), {}
    for reason, good in passes.items():
        if lost := int((keep & ~good).sum()):
            left_out[reason] = lost
        keep &= good
    return keep, left_out


def describe_left_out(left_out: dict[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in left_out.items()) or "none"


def check_range(mass: Floats, left_out: dict[str, int]) -> None:
    """Refuse points that are too few, or too alike in air mass, and name the likeliest cause."""
    if len(mass) < MIN_POINTS:
        problem = f"{len(mass)} usable points give no range of air mass: a fit needs {MIN_POINTS} or more"
    elif mass.mean() > MAX_REACH * mass.std():
        problem = (
            f"the range of air mass, {mass.min():.4f} to {mass.max():.4f}, is too narrow to extrapolate to "
            "zero: use a climb or descent over which it changes by a fifth or more, or `reduce` for a float"
        )
    else:
        return
    if left_out:
        problem += f". Left out: {describe_left_out(left_out)}"
        main = max(left_out, key=left_out.__getitem__)
        problem += f"; {_CURES[main]}" if main in _CURES and left_out[main] > len(mass) else ""
    raise GroundstationError(problem)
