"""Synthetic floats in lines of text, whose light, noise and drift a test chooses."""

from dataclasses import dataclass, field

import numpy as np

from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Marks
from tests.support.payloads import NOON_S, written_flight

_PART_PER_C = 0.0006


def float_flight(folder, modules=3, units=(), add=""):
    """`units` are those of the first modules' fields."""
    units = [*units, *["mV"] * (modules - len(units))]
    text = (
        'latitude = 31.78\nlongitude = -95.72\n[frame]\nframing = "lines"\nbit_rate = 115200\nperiod_s = 1\n'
        "[fields]\ntime_s = { column = 1 }\npressure_mbar = { column = 2 }\n_plate = { column = 3 }\n"
        'on_sun = { formula = "1" }\n'
    )
    text += "".join(f'_m{n} = {{ column = {4 + n}, unit = "{unit}" }}\n' for n, unit in enumerate(units))
    manifest = "module,field,technology,load_ohms,temp_coeff_mv_per_c,temp_coeff_ma_per_c\n"
    for n, unit in enumerate(units):
        coefficient = f"{_PART_PER_C * level_of(n):.5f}"
        manifest += f"M{n},_m{n},si," + (f"0.5,{coefficient},\n" if unit == "mV" else f",,{coefficient}\n")
    return written_flight(folder, f'{text}[thermistors]\nplate = {{ field = "_plate" }}\n{add}', manifest)


def level_of(module):
    return 70.0 - 4 * (module % 10)


@dataclass
class Float:
    """Times are in minutes from noon, and sizes are parts of a reading."""

    first_min: float = -40.0
    last_min: float = 50.0
    period_s: float = 4.0
    noise: float = 0.0003
    warming_c: float = 4.0
    seed: int = 0
    minutes: np.ndarray = field(init=False)

    def __post_init__(self):
        self.minutes = np.arange(60 * self.first_min, 60 * self.last_min, self.period_s) / 60

    def dip(self, depth, first_min=-np.inf, last_min=np.inf, edge_min=0.01):
        """The light, with a shadow that takes `edge_min` to come and to go."""
        inside = np.minimum(self.minutes - first_min, last_min - self.minutes)
        return 1 - depth * np.clip(inside / edge_min + 0.5, 0, 1)

    def scans(self, flight, light=1.0, only=None):
        """`light` falls on the modules `only`, or on all."""
        rng, count = np.random.default_rng(self.seed), len(self.minutes)
        modules = np.arange(len(flight.modules))
        plate_c = 35 + np.linspace(0, self.warming_c, count)
        readings = np.outer(1 + _PART_PER_C * (plate_c - 28), level_of(modules))
        readings *= 1 + rng.normal(0, self.noise, readings.shape)
        light = np.broadcast_to(np.transpose(np.atleast_2d(light)), readings.shape)
        readings *= np.where(np.isin(modules, modules if only is None else only), light, 1)
        sensors = NOON_S + 60 * self.minutes, rng.normal(5, 0.01, count), rng.normal(plate_c, 0.03)
        line = ",".join(["%.3f"] * (3 + len(modules))) + "\n"
        text = "".join(line % tuple(row) for row in np.column_stack((*sensors, readings)).tolist())
        pieces = [Marks([0], [sensors[0][0]], is_start=True), text.encode()]
        return concatenate(list(decode_pieces(flight, pieces)))


def random_float(rng, flight):
    """A float with no fault, and the slow wander of each module's gain: a row a module."""
    length_min = rng.uniform(30, 240)
    before_min = length_min * rng.uniform(0.2, 0.8)
    period_s = max(rng.choice([1, 2, 4, 10]), np.ceil(length_min / 50))
    noise = np.exp(rng.uniform(np.log(0.0001), np.log(0.003)))
    flown = Float(
        -before_min, length_min - before_min, period_s, noise, rng.uniform(-15, 15), rng.integers(2**30)
    )
    along = np.linspace(0, 1, len(flown.minutes))
    shapes = (
        along,
        np.sin(2 * np.pi * (along * length_min / rng.uniform(20, 120) + rng.random())) / 2,
        np.exp(-along * length_min / rng.uniform(15, 60)),
        np.cumsum(rng.normal(0, 0.5, len(along))) / np.sqrt(len(along)),
    )
    sizes = rng.uniform(-0.005, 0.005, rng.choice([1, len(flight.modules)]))
    return flown, 1 + np.outer(sizes, shapes[rng.integers(len(shapes))])
