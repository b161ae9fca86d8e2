"""A table of one cell's readings during a climb or descent."""

import re
from pathlib import Path

import numpy as np

from groundstation.common import arguments
from groundstation.common.arrays import Bools, Floats
from groundstation.common.errors import GroundstationError
from groundstation.methods.langley.readings import COLDEST_C, HOTTEST_C, Readings
from groundstation.sky.sun import solar_elevation_deg
from groundstation.tables.numbers import is_number
from groundstation.tables.reader import Table, read_table
from groundstation.tables.rows import column_key

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods")
_LIKE_AN_ANGLE = re.compile(r"sun_?angle|(^|_)(yaw|pitch)")
_ON, _OFF = ("1", "yes", "y", "true", "on"), ("0", "no", "n", "false", "off", "")


def is_cell_table(path: Path, payload_sends_lines: bool = False) -> bool:
    """A payload's own lines look like a table too, and then only the header tells them apart."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(4096).replace(b"\0", b"").lower()
    if payload_sends_lines:
        return b"isc" in head and b"utc" in head and b"pressure" in head
    return path.suffix.lower() in _TABLE_ENDINGS or b"pressure" in head


def read_readings(path: str | Path) -> Readings:
    """A one-cell table; the output is in mA."""
    table = read_table(arguments.path("path", path), ("utc", "pressure_mbar", "isc_ma"))
    time_s, isc_ma = table.times("utc"), table.numbers("isc_ma")
    if (isc_ma < 0).sum() > (isc_ma > 0).sum():
        isc_ma = -isc_ma
    if table.has("solar_elevation_deg"):
        elevation_deg = _within(table, "solar_elevation_deg", -90, 90)
    elif table.has("latitude") and table.has("longitude"):
        position_deg = _within(table, "latitude", -90, 90), _within(table, "longitude", -180, 360)
        elevation_deg = solar_elevation_deg(time_s, *position_deg)
    else:
        raise GroundstationError(
            f"{table.name} needs a column solar_elevation_deg, or latitude and longitude; "
            f"it has {', '.join(table.headers)}"
        )
    temperature_c = np.full(len(isc_ma), np.nan)
    if table.has("temperature_c"):
        temperature_c = _within(table, "temperature_c", COLDEST_C, HOTTEST_C)
    angle_deg, warnings = _sun_angle_deg(table)
    return Readings(
        time_s,
        _within(table, "pressure_mbar", 0, 1200),
        elevation_deg,
        temperature_c,
        isc_ma,
        _on_sun(table) if table.has("on_sun") else None,
        angle_deg,
        tuple(warnings),
    )


def _sun_angle_deg(table: Table) -> tuple[Floats | None, list[str]]:
    """From sun_angle_deg, or else from yaw_deg and pitch_deg; and why such columns were not used.

    A table may use these names for something else, such as an aircraft's heading. That is only a warning.
    """
    found = {name: _angle_column(table, name) for name in ("sun_angle", "yaw", "pitch")}
    problem = ""
    for names in (("sun_angle",), ("yaw", "pitch")):
        columns = [column for name in names if (column := found[name])]
        if len(columns) < len(names):
            continue
        if not all(any(map(is_number, table.texts(column))) for column in columns):
            problem = "there are no numbers to use"
            continue
        cosines = np.cos(np.radians([table.numbers(column) for column in columns]))
        if 2 * (cosines <= 0).any(axis=0).sum() > np.isfinite(cosines).all(axis=0).sum():
            problem = "most rows would have the Sun behind the cell"
            continue
        # Turned by 180° about both axes, the product would pass for a cell that faces the Sun.
        cosine = np.where((cosines <= 0).any(axis=0), 0.0, cosines.prod(axis=0))
        return np.degrees(np.arccos(cosine)), []
    if not (alike := [header for header in table.headers if _LIKE_AN_ANGLE.search(column_key(header))]):
        return None, []
    problem = problem or "that needs a column sun_angle_deg, or both yaw_deg and pitch_deg"
    return None, [f"The readings were not corrected for the Sun's angle by {', '.join(alike)}: {problem}."]


def _angle_column(table: Table, name: str) -> str | None:
    """Its header must say that it is in degrees: yaw_deg, Yaw (degrees) or Yaw (°)."""
    for header in table.headers:
        if re.fullmatch(f"{name}_deg(rees?)?", column_key(re.sub("[°º]", " deg", header))):
            return header
    return None


def _within(table: Table, column: str, low: float, high: float) -> Floats:
    values = table.numbers(column)
    if len(wrong := np.flatnonzero((values < low) | (values > high))):
        raise GroundstationError(
            f"{table.where(wrong[0], column)}: {values[wrong[0]]:g} is not between {low} and {high}; "
            "check the unit, or leave the cell empty"
        )
    return values


def _on_sun(table: Table) -> Bools:
    texts = [re.sub(r"[.,]0+$", "", text.casefold()) for text in table.texts("on_sun")]
    for row, text in enumerate(texts):
        if text not in _ON + _OFF:
            raise GroundstationError(f"{table.where(row, 'on_sun')}: write 1 or 0, not {text[:60]!r}")
    return np.isin(texts, _ON)
