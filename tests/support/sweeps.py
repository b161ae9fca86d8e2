"""Synthetic cells and their sweeps, worked out apart from both the simulator and the code that measures them."""

import json
from functools import cache
from typing import NamedTuple

import numpy as np

from groundstation.common.utc import parse_time
from groundstation.sky.sun import earth_sun_au

NOON_S = parse_time("2026-07-04T18:00:00Z")
ISC_PER_C = 0.0006


class Junction(NamedTuple):
    voc_v: float
    thermal_v: float
    voc_per_c: float = -0.002
    light: float = 1.0
    shunt: float = 0.001
    """The part of Isc that leaks for each volt."""
    second_diode: float = 0.0


class Cell(NamedTuple):
    """At AM0 and 28 °C its Isc is about 1."""

    junctions: tuple[Junction, ...]
    series_v: float

    @cache  # noqa: B019
    def curve(self, light=1.0, temperature_c=28.0):
        """Very many points, by rising voltage. `light` may include the temperature's effect on the current."""
        current = (
            light
            * np.r_[
                np.linspace(1.1, 0.9, 8000), np.linspace(0.9, -1, 3000)[1:], -np.geomspace(1.01, 500, 300)
            ]
        )
        voltage, full_sun = -self.series_v * current, 1 + ISC_PER_C * (temperature_c - 28)
        for each in self.junctions:
            voc_v = each.voc_v + each.voc_per_c * (temperature_c - 28)
            thermal_v = each.thermal_v * (273.15 + temperature_c) / 301.15
            inside_v = np.r_[
                -1000, np.linspace(-3, 0, 100)[:-1], np.linspace(0, voc_v + 14 * thermal_v, 20_000)
            ]
            one, two = (np.expm1(inside_v / n / thermal_v) / np.expm1(voc_v / n / thermal_v) for n in (1, 2))
            lost = (each.light * full_sun - each.shunt * voc_v) * (one + each.second_diode * (two - one))
            voltage += np.interp(-current, lost + each.shunt * inside_v - each.light * light, inside_v)
        return voltage, current

    def figures(self, light=1.0, temperature_c=28.0):
        voltage, current = self.curve(light, temperature_c)
        isc, voc, top = (
            np.interp(0, voltage, current),
            np.interp(0, -current, voltage),
            (voltage * current).argmax(),
        )
        pmax = voltage[top] * current[top]
        return np.array([isc, voc, current[top], voltage[top], pmax, pmax / isc / voc])

    def sweeps(self, points, count=1, noise=0.0, seed=0, light=1.0, temperature_c=28.0):
        """A row each, in even steps from about 0 V to just past Voc."""
        random, curve = np.random.default_rng(seed), self.curve(light, temperature_c)
        ends = random.uniform(-0.03, 0, count), random.uniform(1, 1.05, count)
        voltage = np.interp(0, -curve[1], curve[0]) * np.linspace(*ends, points).T
        return voltage, np.interp(voltage, *curve) + random.normal(0, noise, voltage.shape)


CELLS = {
    "silicon": Cell((Junction(0.62, 0.03),), 0.02),
    "germanium": Cell((Junction(0.26, 0.026, -0.0017, shunt=0.02),), 0.01),
    "resistive": Cell((Junction(0.6, 0.03),), 0.15),
    "shunted": Cell((Junction(1.1, 0.045, shunt=0.2),), 0.05),
    "two diodes": Cell((Junction(1.02, 0.026, second_diode=0.4),), 0.01),
    "three junctions": Cell(
        (
            Junction(1.42, 0.03, -0.0023, shunt=0.003, second_diode=0.1),
            Junction(1.02, 0.028, light=1.03, shunt=0.003),
            Junction(0.26, 0.026, -0.0017, light=1.7, shunt=0.05),
        ),
        0.05,
    ),
}

FLIGHT = """
[flight]
latitude = 32
longitude = -90
modules = "modules.csv"
[frame]
framing = "lines"
columns = "json"
bit_rate = 115200
period_s = 1
[fields]
time_s = {{ column = "t" }}
pressure_mbar = {{ column = "p" }}
_c = {{ column = "c" }}
sun_angle_deg = {{ column = "sun" }}
_own = {{ column = "own", unit = "{own_unit}" }}
_v = {{ column = "v", count = "_n", unit = "{volts}" }}
_i = {{ column = "i", count = "_n", unit = "{amps}" }}
_n = {{ column = "n" }}
[thermistors]
plate = {{ field = "_c" }}
[sweeps]
voltage = "_v"
current = "_i"
"""
_PER_V, _PER_MA = {"V": 1, "mV": 1000}, {"A": 0.001, "mA": 1, "uA": 1000}


def fly(folder, sweeps, *, manifest, volts="V", amps="mA", own_unit="mA", own_per_ma=1.0, more=""):
    """Write a flight of one module. `sweeps` has, for each second, its °C, volts, milliamps and Isc.

    Its pressure is too low to be believed, so no air is taken out of the results.
    """
    text = FLIGHT.format(volts=volts, amps=amps, own_unit=own_unit) + more
    (folder / "flight.toml").write_text(text, encoding="utf-8")
    columns = {"channel": 1, "module": "A"} | manifest
    rows = (",".join(columns), ",".join(map(str, columns.values())))
    (folder / "modules.csv").write_text("\n".join(rows), encoding="utf-8")
    lines = [
        {
            "t": NOON_S + second,
            "p": 0.01,
            "sun": 0,
            "c": round(temperature_c, 2),
            "own": round(isc_ma * own_per_ma, 5),
            "n": len(v),
        }
        | {"v": (v.round(5) * _PER_V[volts]).tolist(), "i": (i.round(4) * _PER_MA[amps]).tolist()}
        for second, (temperature_c, v, i, isc_ma) in enumerate(sweeps)
    ]
    (path := folder / "lines.txt").write_text(
        "".join(f"{json.dumps(line)}\n" for line in lines), encoding="utf-8"
    )
    return path


def at_float(cell, ma=100.0, temperature_c=45.0, points=50, count=30, noise=0.0005):
    """What `fly` takes, in the light of July."""
    light = (1 + ISC_PER_C * (temperature_c - 28)) / float(earth_sun_au(NOON_S)) ** 2
    isc_ma = ma * cell.figures(light, temperature_c)[0]
    voltage, current = cell.sweeps(points, count, noise, light=light, temperature_c=temperature_c)
    return [
        (temperature_c, v, ma * i, isc_ma * (1 + 1e-5 * (-1) ** n))
        for n, (v, i) in enumerate(zip(voltage, current, strict=True))
    ]


def coefficients(cell, ma=100.0):
    return {
        "temp_coeff_ma_per_c": ISC_PER_C * ma,
        "voc_coeff_v_per_c": sum(each.voc_per_c for each in cell.junctions),
    }
