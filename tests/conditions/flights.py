"""A synthetic climb and float in lines of text, and faults to put into it."""

import numpy as np

from groundstation.conditions.judge import Judge
from groundstation.conditions.judged import concatenate
from groundstation.flight.load import load_flight
from groundstation.scans import batch
from groundstation.scans.chain import decode_pieces
from groundstation.scans.table import Table
from groundstation.station.faults import PayloadWatch

NOON_S = 1_780_338_030  # 2026-06-01, at the site
PERIOD_S, PAD, TOP, SCANS = 10, 20, 620, 800
"""The payload leaves the pad, and reaches its float, at those scans."""
AM0 = {"A": 68.0, "B": 72.0, "C": 33.0}
FLIGHT = f"""
[flight]
name = "Synthetic"
latitude = 31.78
longitude = -95.72
altitude_m = 120
modules = "modules.csv"

[frame]
framing = "lines"
bit_rate = 9600
period_s = {PERIOD_S}
prefix = "PV,"

[fields]
counter = {{ column = 2 }}
time_s = {{ column = 3 }}
latitude = {{ column = 4 }}
longitude = {{ column = 5 }}
altitude_m = {{ column = 6 }}
pressure_mbar = {{ column = 7 }}
_t1 = {{ column = 8 }}
_t2 = {{ column = 9 }}
_a = {{ column = 10 }}
_b = {{ column = 11 }}
_c = {{ column = 12, unit = "mA" }}
sun_angle_deg = {{ column = 13 }}
battery_v = {{ column = 14, unit = "V" }}

[thermistors]
T1 = {{ field = "_t1" }}
T2 = {{ field = "_t2" }}
"""
MANIFEST = """module,field,temp_coeff_mv_per_c,preflight_mv,temp_coeff_ma_per_c,preflight_ma,technology
A,_a,0.04,68,,,si
B,_b,0.04,72,,,si
C,_c,,,0.02,33,si
"""
NO_SUN_SENSOR = ("sun_angle_deg = { column = 13 }", "")
_DECIMALS = {
    "counter": 0,
    "time_s": 0,
    "latitude": 5,
    "longitude": 5,
    "altitude_m": 0,
    "A": 3,
    "B": 3,
    "C": 3,
}


def pressure_mbar(height_m):
    """A troposphere under a stratosphere of one temperature."""
    troposphere = (1 - np.minimum(height_m, 11_000) / 44_330) ** 5.256
    return 1013.25 * troposphere * np.exp(-np.maximum(height_m - 11_000, 0) / 6500)


def clean():
    """The columns of a line, in order. Noon falls in the middle of the float."""
    rng, number = np.random.default_rng(0), np.arange(SCANS, dtype=float)
    height_m = np.interp(number, [PAD, TOP], [120, 35_000]) + rng.normal(0, 2, SCANS)
    plate_c, mbar = np.interp(number, [PAD, 220, TOP, SCANS], [22, -8, 43, 45]), pressure_mbar(height_m)
    flown = np.maximum(number - PAD, 0)
    columns = {
        "counter": number,
        "time_s": NOON_S + PERIOD_S * (number - (TOP + SCANS) / 2),
        "latitude": 31.78 + 1e-4 * flown,
        "longitude": -95.72 + 2e-5 * flown,
        "altitude_m": height_m,
        "pressure_mbar": mbar + rng.normal(0, 0.01, SCANS),
        "T1": plate_c + rng.normal(0, 0.05, SCANS),
        "T2": plate_c + rng.normal(0, 0.05, SCANS),
    }
    light = np.exp(-0.08 * mbar / 1013) / 1.014**2
    for name, coefficient in zip(AM0, (0.04, 0.04, 0.02), strict=True):
        columns[name] = (AM0[name] + coefficient * (plate_c - 28)) * light + rng.normal(0, 0.01, SCANS)
    return columns | {"sun_angle_deg": np.full(SCANS, 1.0), "battery_v": 8.2 - number / 2000}


def faulty(first=0, last=SCANS, **changes):
    """The clean columns, but for these scans: each change is a number, a text, or a function of the true values."""
    columns = {name: values.astype(object) for name, values in clean().items()}
    for name, change in changes.items():
        columns[name][first:last] = (
            change(columns[name][first:last].astype(float)) if callable(change) else change
        )
    return columns


def frozen(values):
    return values[0]


def as_lines(columns):
    cells = [
        [each if isinstance(each, str) else f"{each:.{_DECIMALS.get(name, 2)}f}" for each in values]
        for name, values in columns.items()
    ]
    return "".join(f"PV,{','.join(row)}\n" for row in zip(*cells, strict=True)).encode()


def flight_in(folder, old="", new="", *, add="", manifest=MANIFEST):
    assert old in FLIGHT
    folder.mkdir(exist_ok=True)
    (folder / "flight.toml").write_text(FLIGHT.replace(old, new, 1) + add, encoding="utf-8")
    (folder / "modules.csv").write_text(manifest, encoding="utf-8")
    return load_flight(folder)


def table_of(flight, columns):
    return Table(flight, batch.concatenate(list(decode_pieces(flight, [as_lines(columns)]))))


def judged_live(table, size=10):
    """Each batch's conditions, as a station would have had them."""
    judge = Judge(table.flight)
    return [judge.add(table.take(slice(start, start + size))) for start in range(0, len(table), size)]


def live(table, size=10):
    return concatenate(judged_live(table, size))


def watched(table, size=100):
    watch = PayloadWatch(table.flight)
    for conditions in judged_live(table, size):
        watch.add(conditions)
    return watch


def raised(watch):
    """The messages of each alarm that the last scans speak for."""
    found = {
        name: [*filter(None, each.values() if isinstance(each, dict) else [each])]
        for name, each in watch.evidence.items()
    }
    return {name: "; ".join(messages) for name, messages in found.items() if messages}
