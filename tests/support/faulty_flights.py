"""The known flights, sent as lines of text with a GPS, and one fault put into each at a random time and size."""

from collections import Counter

import numpy as np

from groundstation.methods.at_float.flight import reduce_flight
from groundstation.sky.altitude import altitude_m
from groundstation.sources.flights import open_flight, read_flight
from tests.support.known_flights import PERFECT_INSTRUMENT, KnownFlights
from tests.support.payloads import written_flight

PERFECT_CONVERTER = PERFECT_INSTRUMENT | {"converter_pct": 0}

_FORMATS = {
    "counter": "%.0f",
    "time_s": "%.0f",
    "latitude": "%.5f",
    "longitude": "%.5f",
    "altitude_m": "%.0f",
    "pressure_mbar": "%.3f",
    "_t1": "%.2f",
    "_t2": "%.2f",
    "on_sun": "%.0f",
}
_COUNTER, _TIME, _LATITUDE, _LONGITUDE, _ALTITUDE, _PRESSURE, _T1, _T2, _ON_SUN, _MODULES = range(10)
_FLOAT, _NOON, _END = 700, 900, 1100
"""Rows, which are ten seconds apart."""


def _from(rng, first=100, last=_NOON):
    return slice(rng.integers(first, last), None)


def _around_noon(rng):
    """From 2 to 30 minutes."""
    length = round(np.exp(rng.uniform(np.log(12), np.log(180))))
    first = _NOON - round(length * rng.random())
    return slice(first, first + length)


def _depth(rng):
    return np.exp(rng.uniform(np.log(0.005), np.log(0.06)))


def _one_module(rng, rows):
    return rng.integers(_MODULES, rows.shape[1])


def _shadow(rng, rows):
    rows[_around_noon(rng), _MODULES:] *= 1 - _depth(rng)


def _soft_shadow(rng, rows):
    distance = (np.arange(len(rows)) - _NOON - rng.uniform(-20, 20)) / rng.uniform(10, 40)
    rows[:, _MODULES:] *= 1 - _depth(rng) * np.exp(-(distance[:, None] ** 2) / 2)


def _shadow_on_one(rng, rows):
    rows[_around_noon(rng), _one_module(rng, rows)] *= 1 - _depth(rng)


def _lasting_shadow(rng, rows):
    edge = rng.integers(_FLOAT + 40, _END - 40)
    rows[slice(edge) if rng.random() < 0.5 else slice(edge, None), _MODULES:] *= 1 - _depth(rng)


def _wild_reading(rng, rows):
    rows[_NOON + rng.integers(-40, 40), _one_module(rng, rows)] *= rng.choice([1000, 10, 0.1, -1])


def _thermometer(rng, rows):
    rows[_from(rng), _T2] = rng.choice([85, -127, 0, -40])


def _both_thermometers(rng, rows):
    rows[_from(rng), [_T1, _T2]] = rng.choice([85, -127])


def _pressure_bottoms_out(rng, rows):
    rows[:, _PRESSURE] = rows[:, _PRESSURE].clip(rng.uniform(25, 300))


def _frozen_gps(rng, rows):
    since = _from(rng)
    rows[since, _TIME:_PRESSURE] = rows[since.start, _TIME:_PRESSURE]


def _altitude_wraps(rng, rows):
    half_m = rng.choice([16_384, 32_768])
    rows[:, _ALTITUDE] = (rows[:, _ALTITUDE] + half_m) % (2 * half_m) - half_m


def _week_rollover(rng, rows):
    rows[:, _TIME] -= 1024 * 7 * 86_400


def _dated_tomorrow(rng, rows):
    first = _from(rng).start
    rows[first : first + rng.integers(1, 4), _TIME] += 86_400


def _shorted_module(rng, rows):
    since = _from(rng, 0)
    rows[since, _one_module(rng, rows)] = rng.normal(0, 0.01, len(rows[since]))


def _module_sends_nan(rng, rows):
    rows[_from(rng, _FLOAT), _one_module(rng, rows)] = np.nan


def _spliced(rng, lines):
    for row in rng.integers(_FLOAT, _END - 1, 20):
        lines[row] = lines[row][: rng.integers(20, 60)]


def _heard_twice(rng, lines):
    for row in np.flatnonzero(rng.random(len(lines)) < rng.uniform(0.2, 1.2)):
        lines[row] *= 2


_OF_THE_PAYLOAD = {
    "a shadow over noon": _shadow,
    "a shadow with soft edges": _soft_shadow,
    "a shadow on one module": _shadow_on_one,
    "a shadow that lasts": _lasting_shadow,
    "a wild reading": _wild_reading,
    "one thermometer fails": _thermometer,
    "both thermometers fail": _both_thermometers,
    "the pressure bottoms out": _pressure_bottoms_out,
    "the GPS freezes": _frozen_gps,
    "the altitude wraps": _altitude_wraps,
    "the date is 1,024 weeks early": _week_rollover,
    "lines dated tomorrow": _dated_tomorrow,
    "a module is shorted": _shorted_module,
    "a module sends nan": _module_sends_nan,
}
_OF_THE_LINK = {"spliced lines": _spliced, "lines heard twice": _heard_twice}
FAULTS = (*_OF_THE_PAYLOAD, *_OF_THE_LINK)


class FaultyFlights(KnownFlights):
    """Its folder must outlast it."""

    def _payload(self, folder, header, rows, table):
        self._capture = folder / "capture.txt"
        names = [*_FORMATS, *(f"_m{n}" for n in range(len(rows)))]
        text = (
            'latitude = 31.78\nlongitude = -95.72\n[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 10\n'
            'prefix = "PV,"\n[thermistors]\nT1 = { field = "_t1" }\nT2 = { field = "_t2" }\n[fields]\n'
        )
        text += "".join(f"{name} = {{ column = {column} }}\n" for column, name in enumerate(names, 2))
        manifest = f"field,{header}\n" + "".join(f"_m{n},{row}\n" for n, row in enumerate(rows))
        return written_flight(folder, text + table, manifest)

    def _sent(self):
        """The numbers of each line of a clean flight, and the true values."""
        rng, limits = self._rng, self.flight.config.uncertainty
        time_s, mbar, temperature_c, on_sun, mv, true_mv = self._flown(rng.uniform(3, 15))
        count, read_c = len(time_s), temperature_c + self._within(limits.temperature_c)
        columns = (
            np.arange(count),
            time_s,
            np.linspace(31.70, 31.80, count),
            np.linspace(-95.9, -95.7, count),
            rng.normal(altitude_m(mbar), 3),
            mbar * (1 + self._within(limits.pressure_pct) / 100) * rng.normal(1, 0.001, count),
            rng.normal(read_c, 0.05),
            rng.normal(read_c, 0.05),
            on_sun,
            rng.normal(mv * (1 + self._within(limits.converter_pct) / 100), rng.uniform(0.01, 0.06)),
        )
        return np.column_stack(columns), true_mv

    def _lines(self, rows):
        line = ",".join(["PV", *_FORMATS.values(), *["%.3f"] * len(self.kinds)]) + "\n"
        return [line % tuple(row) for row in rows.tolist()]

    def _reduced(self, lines, start_s):
        """Each module's result, and all that its owner is told."""
        self._capture.write_text("".join(lines), encoding="utf-8")
        data = read_flight(open_flight([self._capture], self.flight, start_s, 0.0, None))
        result = reduce_flight(data.table, 100, air=self._air)
        shared = (*data.notes, *result.window_notes)
        return [(each, (*shared, *result.of(each.module).notes, *each.remarks)) for each in result.modules]

    def tally(self, fault, flights):
        """Of the values: how many there were, were lost, were outside their uncertainty, and were so with no more
        notes than the same flight has without the fault; and how many were outside it on those clean flights."""
        tally = Counter()
        for _ in range(flights):
            rows, true_mv = self._sent()
            start_s = float(rows[0, _TIME])
            clean = self._reduced(self._lines(rows), start_s)
            if fault in _OF_THE_PAYLOAD:
                _OF_THE_PAYLOAD[fault](self._rng, rows)
            lines = self._lines(rows)
            if fault in _OF_THE_LINK:
                _OF_THE_LINK[fault](self._rng, lines)
            for (result, told), (twin, usual), truth in zip(
                self._reduced(lines, start_s), clean, true_mv, strict=True
            ):
                is_outside = abs(result.value - truth) > result.expanded_uncertainty
                tally.update(
                    values=1,
                    lost=int(result.measured is None),
                    outside=int(is_outside),
                    silent=int(is_outside and len(told) <= len(usual)),
                    clean=int(abs(twin.value - truth) > twin.expanded_uncertainty),
                )
        return tally
