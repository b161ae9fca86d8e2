"""Whole synthetic flights whose errors are drawn at random, to see how often an interval holds the truth.

The truth shares only the published tables with the product. The Sun, the path through the air, the Rayleigh
formula, the cells' responses and the frames are all worked out here in another way.
"""

import binascii
from collections import defaultdict
from functools import cache

import numpy as np

from groundstation.flight.atmosphere import PROFILES
from groundstation.methods.at_float.flight import reduce_flight
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Marks
from groundstation.scans.table import Table
from groundstation.sky.load import am0_spectrum, flight_air, ozone_absorption, read_profile
from tests.support.frames import edited_flight

TECHNOLOGIES = ("si", "gaas", "ingap", "multijunction")
KINDS = (*TECHNOLOGIES, "not stated", "measured EQE")
PERFECT_INSTRUMENT = dict.fromkeys(
    ("load_pct", "amplifier_pct", "temperature_c", "earth_light_pct", "temp_coeff_uncertainty_pct"), 0
) | {"counts": 0.1}
"""With these limits the air's terms are the largest, so that a fault in them shows."""

_CHANNELS = (3, 4, 5, 6, 8, 9, 10, 11, 12, 13, 15, 16)
_PERIOD_S, _FRAMES, _CLIMB_FRAMES = 10.0, 1100, 700
_COEFFICIENT_MV_PER_C = 0.045
_LATITUDE, _LONGITUDE = 31.78, -95.72
_NM = np.arange(282.5, 1200, 5.0)


@cache
def _sunlight():
    """Photons, and the ozone's optical depth for one Dobson unit."""
    spectrum, absorption = am0_spectrum(), ozone_absorption()
    power = np.mean(
        [np.interp(_NM + d, spectrum.wavelength_nm, spectrum.values) for d in range(-2, 3)], axis=0
    )
    return power * _NM, np.interp(_NM, absorption.wavelength_nm, absorption.values) / 1000


_profile = cache(read_profile)


def _sun(time_s):
    """Its distance in AU and the sine of its elevation, by the almanacs' short formulas."""
    days = time_s / 86400 - 10957.5
    anomaly, mean_longitude = np.radians(357.528 + 0.9856003 * days), np.radians(280.460 + 0.9856474 * days)
    longitude = mean_longitude + np.radians(1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt, latitude = np.radians(23.439), np.radians(_LATITUDE)
    declination = np.arcsin(np.sin(tilt) * np.sin(longitude))
    right_ascension = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude))
    hour_angle = mean_longitude + 2 * np.pi * (days % 1) + np.radians(_LONGITUDE) - right_ascension
    sine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(
        hour_angle
    )
    return 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly), sine


def _junction(cut_on_nm, rise_nm, edge_nm, fall_nm):
    return 0.88 / (1 + np.exp((cut_on_nm - _NM) / rise_nm)) / (1 + np.exp((_NM - edge_nm) / fall_nm))


def _random_cell(rng, technology):
    """Its junctions' EQEs: bare or under a cover, with band edges as they vary between makers."""
    blue = rng.uniform(310, 400), rng.uniform(15, 35)
    if technology == "si":
        return np.array([_junction(*blue, rng.uniform(1000, 1080), 30)])
    if technology == "gaas":
        return np.array([_junction(*blue, rng.uniform(865, 885), 6)])
    edge_nm = rng.uniform(650, 680)
    top, middle = _junction(*blue, edge_nm, 6), _junction(edge_nm, 10, 885, 6)
    if technology == "ingap":
        return np.array([top])
    photons, _ = _sunlight()
    return np.array([top, middle * (top @ photons) / (middle @ photons) * rng.uniform(0.95, 1.05)])


def _transmission(rng, pressure_mbar, sine):
    """A row a scan, under a day's ozone of which the reduction is told nothing."""
    profile, (_, ozone_per_du) = _profile(str(rng.choice(PROFILES))), _sunlight()
    total_du, lifted = 344 * (1 + 0.15 * rng.normal()), np.exp(0.15 * rng.normal())
    above = np.interp(np.log(pressure_mbar), np.log(lifted * profile.pressure_mbar), profile.fraction_above)
    # Bird and Riordan's Rayleigh depth, along a path through a curved shell.
    rayleigh = 1 / ((_NM / 1000) ** 4 * (115.6406 - 1.335 / (_NM / 1000) ** 2))
    path = 1 / np.sqrt(1 - (1 - sine**2) * (6400 / 6407) ** 2)
    depth = np.outer(total_du * above, ozone_per_du) + np.outer(pressure_mbar / 1013.25, rayleigh)
    return np.exp(-depth * path[:, None])


def _frames(words):
    bits = (words[:, :, None] >> np.arange(9, -1, -1) & 1).reshape(len(words), -1)
    sync = np.tile([int(bit) for bit in f"{0xEDE20:020b}"], (len(words), 1))
    bodies = (row[:-2].tobytes() for row in np.packbits(np.hstack([sync, bits]).astype(np.uint8), axis=1))
    return b"".join(body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2) for body in bodies)


class KnownFlights:
    """Two modules of each kind, flown again and again from the pad to an hour at float."""

    def __init__(self, folder, seed, limits=None):
        self._rng = np.random.default_rng(seed)
        self.kinds = KINDS * 2
        self._measured = {}
        rows_of_manifest = []
        for column, kind in enumerate(self.kinds):
            file = ""
            if kind == "measured EQE":
                file = f"eqe{column}.csv"
                self._measured[column] = cell = _random_cell(self._rng, ("si", "ingap")[len(self._measured)])
                rows = "".join(f"{nm},{eqe:.5f}\n" for nm, eqe in zip(_NM, cell[0], strict=True))
                (folder / file).write_text(f"nm,eqe\n{rows}", encoding="utf-8")
            technology = kind if kind in TECHNOLOGIES else ""
            rows_of_manifest.append(f"M{column},{_COEFFICIENT_MV_PER_C},{technology},{file}")
        table = "\n[uncertainty]\n" + "".join(f"{key} = {value}\n" for key, value in (limits or {}).items())
        self.flight = self._payload(
            folder, "module,temp_coeff_mv_per_c,technology,eqe_file", rows_of_manifest, table
        )
        self._air = flight_air(self.flight)

    def _payload(self, folder, header, rows, table):
        manifest = f"channel,{header}\n" + "".join(map("{},{}\n".format, _CHANNELS, rows))
        return edited_flight(folder, "bit_rate = 1280", "bit_rate = 64", manifest=manifest, add=table)

    def _cell(self, column):
        if column in self._measured:
            return self._measured[column]
        kind = self.kinds[column]
        return _random_cell(self._rng, kind if kind in TECHNOLOGIES else self._rng.choice(TECHNOLOGIES))

    def _within(self, limit, size=None):
        return self._rng.uniform(-limit, limit, size)

    def _flown(self, float_mbar):
        """Each scan's time, pressure, temperature, On-Sun state and amplified millivolts; and the true values."""
        rng, limits, modules, within = (
            self._rng,
            self.flight.config.uncertainty,
            len(self.kinds),
            self._within,
        )
        step = np.arange(_FRAMES)
        day_s = 86400 * (20454 + rng.integers(365))
        time_s = day_s + 18.4 * 3600 + _PERIOD_S * (step - (_CLIMB_FRAMES + _FRAMES) / 2)
        distance_au, sine = _sun(time_s)
        climbed = np.minimum(step / _CLIMB_FRAMES, 1)
        pressure_mbar = 1000 * (float_mbar / 1000) ** climbed * (1 + 0.01 * np.sin(step / 5))
        temperature_c = np.interp(climbed, [0, 0.35, 1], [25, -10, rng.uniform(5, 60)]) + np.sin(step / 150)
        pointing_deg = limits.pointing_deg * np.sin(step * 1.3 + rng.uniform(0, 7))
        on_sun = rng.random(_FRAMES) > 0.05

        photons, through = _sunlight()[0], _transmission(rng, pressure_mbar, sine)
        currents = [self._cell(column) * photons for column in range(modules)]
        kept = np.array([(each @ through.T).min(axis=0) / each.sum(axis=1).min() for each in currents]).T
        light = np.cos(np.radians(np.where(on_sun, pointing_deg, 25))) / distance_au**2
        light *= 1 + rng.uniform(0, limits.earth_light_pct) / 100
        true_mv = rng.uniform(55, 85, modules)
        coefficient = _COEFFICIENT_MV_PER_C * (
            1 + rng.normal(0, limits.temp_coeff_uncertainty_pct, modules) / 100
        )
        mv = (true_mv + coefficient * (temperature_c[:, None] - 28)) * kept * light[:, None]
        mv *= (1 + within(limits.load_pct, modules) / 100) * (1 + within(limits.amplifier_pct, modules) / 100)
        return time_s, pressure_mbar, temperature_c, on_sun, mv, true_mv

    def fly(self, float_mbar):
        """Each module's result, and its true value in mV."""
        rng, limits, modules, within = (
            self._rng,
            self.flight.config.uncertainty,
            len(self.kinds),
            self._within,
        )
        time_s, pressure_mbar, temperature_c, on_sun, mv, true_mv = self._flown(float_mbar)
        step = np.arange(_FRAMES)
        words = np.zeros((_FRAMES, 62), np.int64)
        gain, zero = 10.1 + 0.03 * np.sin(step / 40)[:, None], 2 + np.sin(step / 27)[:, None]

        def convert(channels, volts_mv, error_counts=0.0):
            counts = gain * volts_mv + zero + error_counts + rng.normal(0, 0.4, (_FRAMES, len(channels)))
            words[:, np.array(channels) - 1] = counts.round().clip(0, 1023)

        convert(_CHANNELS, mv, within(limits.counts, modules))
        convert(list(self.flight.references_mv), np.array(list(self.flight.references_mv.values())))
        read_c = temperature_c + within(limits.temperature_c)
        for thermistor in self.flight.config.thermistors.values():
            counts, degrees = np.array(thermistor.table)[::-1].T
            words[:, thermistor.channel - 1] = np.interp(read_c, degrees, counts).round()
        words[:, 47] = np.where(on_sun, 900, 80)
        read_mbar = np.minimum(pressure_mbar * (1 + within(limits.pressure_pct) / 100), 1040)
        for first, value in ((48, step), (50, (1000 * read_mbar).round().astype(np.int64))):
            words[:, first], words[:, first + 1] = value >> 10, value & 1023

        scans = concatenate(list(decode_pieces(self.flight, [Marks([0], [time_s[0]]), _frames(words)])))
        return reduce_flight(Table(self.flight, scans), 100, air=self._air).modules, true_mv

    def errors(self, flights, lowest_mbar=3.0, highest_mbar=20.0):
        """By kind of module: each error of `value_mv`, over its expanded uncertainty."""
        found = defaultdict(list)
        for float_mbar in self._rng.uniform(lowest_mbar, highest_mbar, flights):
            for kind, result, true_mv in zip(self.kinds, *self.fly(float_mbar), strict=True):
                found[kind].append((result.value - true_mv) / result.expanded_uncertainty)
        return {kind: np.array(each) for kind, each in found.items()}


def coverage(errors):
    return float(np.mean(np.abs(errors) <= 1))
