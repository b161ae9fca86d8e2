"""The payload: where it is, what its cells put out, and the commands that it obeys."""

from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from pathlib import Path

import numpy as np

from firmware_sim.atmosphere import Sky
from firmware_sim.cells import STANDARD_C, TECHNOLOGIES, DiodeCell
from firmware_sim.encoder import CommandStatus, Encoder, Truth
from firmware_sim.scenarios import Scenario
from firmware_sim.schedule import Slot, slots, sweep_size
from firmware_sim.trajectory import Trajectory
from groundstation.common.arrays import Floats, Ints
from groundstation.flight.formula import Values
from groundstation.flight.model import Flight, Module
from groundstation.scans.series import Series
from groundstation.sky import altitude, sun
from groundstation.tables.reader import read_table

ON_SUN_WITHIN_DEG = 8.0
_SUN_LOSS_EVERY_S = 180.0
_SWEPT_TO = 1.02
"""Of Voc."""


@cache
def _published_am0_mv() -> dict[str, float]:
    table = read_table(Path(__file__).with_name("flight-73-2.csv"), ("module", "am0_mv"))
    return dict(zip(table.texts("module"), table.numbers("am0_mv").tolist(), strict=True))


def true_am0_mv(module: Module) -> float:
    """The published value for a module of flight 73-2; for others, the preflight value or a made-up one."""
    return _published_am0_mv().get(module.name) or module.preflight or 55.0 + module.channel % 25


def _true_am0_ma(module: Module) -> float:
    typical_ma = TECHNOLOGIES[module.technology or "si"].ma_per_cm2 * (module.area_cm2 or 2)
    return module.preflight or round(typical_ma * (1 + module.channel % 25 / 1000), 6)


def _on_scale(module: Module, ends: tuple[float, float] | None) -> float:
    """A made-up value that the module's converter could not show is moved to where it can."""
    true = _true_am0_ma(module) if module.is_current else true_am0_mv(module)
    if ends is None or module.preflight or module.name in _published_am0_mv():
        return true
    low, high = max(ends[0], 0), ends[1]
    if 1.2 * low < true < 0.9 * high:
        return true
    return float(f"{low + min(high - low, 1000) * (55 + module.channel % 25) / 100:.4g}")


class Payload:
    """The same seed gives the same scans, however many are asked for at a time."""

    def __init__(
        self,
        flight: Flight,
        scenario: Scenario,
        *,
        start_s: float,
        site_deg: tuple[float, float],
        seed: int = 0,
        first_counter: int = 0,
        flown_s: float = 0.0,
    ) -> None:
        """`flown_s` of the scenario have passed when the firmware starts."""
        self.flown_s = flown_s
        self.flight, self._scenario = flight, scenario
        self.start_s, self.site_deg, self._first_counter = start_s, site_deg, first_counter
        self._trajectory = Trajectory(scenario, site_deg)
        self._seed = seed
        self._phases = np.random.default_rng([seed, 1]).uniform(0, 2 * np.pi, 5 + len(flight.modules))
        self._sky = Sky(flight, measured_at_float=_published_am0_mv())
        self._slots = slots(flight)
        self.encoder = Encoder(flight, seed, self._phases)
        self.am0 = np.array([_on_scale(m, self.encoder.range_of(m)) for m in flight.modules])
        """Each module's true value, in its unit."""
        self._ma_per_reading = [1.0 if m.is_current else 1 / (m.load_ohms or 1) for m in flight.modules]
        isc_ma = (self.am0 * self._ma_per_reading).tolist()
        self.cells = [
            DiodeCell(m, each, self.encoder.highest_v) for m, each in zip(flight.modules, isc_ma, strict=True)
        ]
        self._coefficients = np.array([module.temp_coeff_per_c or 0.0 for module in flight.modules])
        self.shorted = len(flight.modules) // 7 if scenario.shorted_module and flight.modules else None
        self.tracker_on = True
        self.transmitter_on = True
        self._commands_accepted = 0
        self._last_command = 0

    def again(self, flight: Flight) -> "Payload":
        """The same flight from its start, as this flight file tells it. It may have only some of the modules."""
        other = Payload(
            flight,
            self._scenario,
            start_s=self.start_s,
            site_deg=self.site_deg,
            seed=self._seed,
            first_counter=self._first_counter,
            flown_s=self.flown_s,
        )
        names = [module.name for module in self.flight.modules]
        kept = [names.index(module.name) for module in flight.modules]
        other.am0, other.cells = self.am0[kept], [self.cells[index] for index in kept]
        other.shorted = kept.index(self.shorted) if self.shorted in kept else None
        return other

    def obey(self, word: int) -> None:
        commands = self.flight.config.commands
        for name, known in commands.words.items() if commands else ():
            if word == known:
                part, _, state = name.partition("-")
                setattr(self, f"{part}_on", state == "on")
                self._commands_accepted += 1
                self._last_command = word

    def scan(self, count: int) -> tuple[Ints, Truth]:
        """The next scans' words, a row each, and what was really so. The words lack what [fields] adds."""
        _, words, truth, _ = self._next(count)
        return words, truth

    def frames(
        self, count: int, measured_at: Callable[[Floats], Values] = lambda _: {}
    ) -> tuple[list[bytes], Truth]:
        """The next frames, and what was really so. `measured_at` gives what was measured already at their times."""
        sent, words, truth, readings = self._next(count)
        curve, measured = partial(self._points, truth), measured_at(truth.time_s)
        return self.encoder.frames(sent, words, truth, readings, curve, measured), truth

    def _next(self, count: int) -> tuple[list[Slot], Ints, Truth, Floats]:
        """The last is what reaches the converter."""
        sent, series = list(islice(self._slots, count)), Series(self.flight)
        elapsed_s, packet = (
            np.array([each.elapsed_s for each in sent]),
            np.array([each.packet for each in sent]),
        )
        number = np.array([each.number_in_kind if series.by_kind else each.number for each in sent])
        counter = (number + self._first_counter) % series.modulus(packet)
        truth = self._physics(counter, elapsed_s, np.array([each.duration_s for each in sent]))
        status = CommandStatus(self._commands_accepted, self._last_command, self.tracker_on)
        readings = self._with_hum(truth.readings, elapsed_s)
        return sent, self.encoder.words(truth, readings, elapsed_s, status), truth, readings

    def _points(self, truth: Truth, rows: Ints, channels: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The volts and milliamps of sweeps that go in even steps from 0 V to just past Voc."""
        voltage_v, current_ma = np.zeros((2, len(rows)))
        part = _SWEPT_TO * np.minimum(points / max(1, sweep_size(self.flight)[0] - 1), 1)
        for index, (module, cell) in enumerate(zip(self.flight.modules, self.cells, strict=True)):
            if (own := channels == module.channel).any() and index != self.shorted:
                temperature_c, per_reading = truth.temperature_c[rows[own]], self._ma_per_reading[index]
                isc_ma = truth.readings[rows[own], index] * per_reading
                full_sun_ma = self._in_full_sun(temperature_c)[:, index] * per_reading
                voltage_v[own] = part[own] * cell.voc_in_full_sun_v(temperature_c)
                current_ma[own] = cell.current_ma(voltage_v[own], isc_ma, full_sun_ma, temperature_c)
        return voltage_v, current_ma

    def _in_full_sun(self, temperature_c: Floats) -> Floats:
        return np.asarray(self.am0 + self._coefficients * (temperature_c[:, None] - STANDARD_C))

    def _with_hum(self, readings: Floats, elapsed_s: Floats) -> Floats:
        """A short makes a ground loop, whose current beats with the scan rate and is strongest beside it."""
        if self.shorted is None:
            return readings
        distance = np.abs(np.arange(readings.shape[1]) - self.shorted)
        hum = np.sin(2 * np.pi * 0.31 * elapsed_s[:, None] + self._phases[5:])
        return np.asarray(
            readings + hum * np.where((distance > 0) & (distance <= 3), 3 / np.maximum(distance, 1), 0)
        )

    def _wave(self, index: int, elapsed_s: Floats, period_s: float) -> Floats:
        return np.asarray(np.sin(2 * np.pi * elapsed_s / period_s + self._phases[index]))

    def _pointing_deg(self, elapsed_s: Floats) -> Floats:
        scenario = self._scenario
        if not scenario.has_tracker:
            # A pendulum's swing up and down, and a slower turn from side to side.
            pitch, yaw = (
                np.radians(7 * self._wave(0, elapsed_s, 6.1)),
                np.radians(16 * self._wave(1, elapsed_s, 47.0)),
            )
            return np.asarray(np.degrees(np.arccos(np.cos(pitch) * np.cos(yaw))))
        error_deg = 0.6 * self._wave(0, elapsed_s, 23.0) + 0.4 * self._wave(1, elapsed_s, 7.3)
        error_deg += scenario.swing_deg * self._wave(2, elapsed_s, 11.3)
        # One loss in each stretch, at a random place in it but never at the very start.
        lost_for_s = scenario.off_sun_fraction * _SUN_LOSS_EVERY_S
        stretch, into_s = np.divmod(elapsed_s, _SUN_LOSS_EVERY_S)
        for each in np.unique(stretch):
            begins_s = np.random.default_rng([self._seed, 2, int(each)]).uniform(60, _SUN_LOSS_EVERY_S - 20)
            lost = (stretch == each) & (into_s >= begins_s) & (into_s < begins_s + lost_for_s)
            error_deg[lost] = 14 + 3 * self._wave(3, elapsed_s[lost], 9.0)
        tracking = self.tracker_on & (elapsed_s < self._trajectory.cut_down_s)
        return np.where(tracking, error_deg, 60 + 25 * self._wave(3, elapsed_s, 200.0))

    def _physics(self, counter: Ints, elapsed_s: Floats, duration_s: Floats) -> Truth:
        time_s, elapsed_s = self.start_s + elapsed_s, self.flown_s + elapsed_s
        altitude_m, latitude, longitude = self._trajectory.at(elapsed_s)
        pressure_mbar = altitude.pressure_mbar(altitude_m)
        elevation_deg = sun.solar_elevation_deg(time_s, latitude, longitude)
        pointing_deg = self._pointing_deg(elapsed_s)
        # Cooled by the air on the way up, then warmed by the sun once there is too little of it.
        temperature_c = np.interp(altitude_m, [0, 12_000, 36_600], [30.0, -5.0, 45.2])
        temperature_c += 0.8 * self._wave(4, elapsed_s, 5400.0)
        light = np.cos(np.radians(pointing_deg)) * (elevation_deg > 0) / sun.earth_sun_au(time_s) ** 2
        readings = self._in_full_sun(temperature_c) * light[:, None]
        readings *= self._sky.transmission(pressure_mbar, elevation_deg)
        if self.shorted is not None:
            readings[:, self.shorted] = 0.0
        return Truth(
            time_s=time_s,
            duration_s=duration_s,
            counter=counter,
            altitude_m=altitude_m,
            pressure_mbar=pressure_mbar,
            latitude=latitude,
            longitude=longitude,
            pointing_deg=pointing_deg,
            on_sun=(np.abs(pointing_deg) < ON_SUN_WITHIN_DEG) & (elevation_deg > 0),
            temperature_c=temperature_c,
            readings=readings,
        )
