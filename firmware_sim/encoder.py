"""The payload's converter and firmware: true values in, frames out."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import erfa
import numpy as np

from firmware_sim.fields import NOISE_COUNTS, Curve, FieldEncoder
from firmware_sim.quantities import date_fields, earth_centred_fields
from firmware_sim.schedule import Slot
from firmware_sim.writer import frame_writer
from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.field import InWords
from groundstation.flight.formula import Values
from groundstation.flight.model import Flight, Module
from groundstation.flight.units import MV_PER, module_unit
from groundstation.pcm.places import Places

FULL_SCALE_MV = 100.0
_IDLE_PATTERN = 0x55555555
_DAY_S = 86_400
_ON_BEFORE_START_S = 30.0


@dataclass(frozen=True)
class Truth:
    """A row a scan."""

    time_s: Floats
    duration_s: Floats
    """Until the next frame."""
    counter: Ints
    altitude_m: Floats
    pressure_mbar: Floats
    latitude: Floats
    longitude: Floats
    pointing_deg: Floats
    on_sun: Bools
    temperature_c: Floats
    readings: Floats
    """A column a module, each in its module's unit."""


class CommandStatus(NamedTuple):
    accepted: int
    last_word: int
    tracker_on: bool


class Encoder:
    def __init__(self, flight: Flight, seed: int, phases: Floats) -> None:
        """`phases` start the converter's drifts."""
        self._flight, self._phases = flight, phases
        self._noise = np.random.default_rng([seed, 0])
        self._writer, self._fields = frame_writer(flight), FieldEncoder(flight, seed)
        self._has_fields = bool(flight.config.fields or flight.packets)
        short_forms = [f for f in flight.fields if isinstance(f.place, InWords) and not f.packet]
        self._short_forms = Places(
            flight.frame, [f for f in short_forms if f.name not in flight.config.fields]
        )
        self.held_constant = self._fields.held_constant

    def range_of(self, module: Module) -> tuple[float, float] | None:
        """What the module's field or fixed scale can show. With references the converter is made to fit."""
        flight = self._flight
        name = (
            flight.config.sweeps.current
            if flight.config.sweeps and module.is_read_by_sweeps
            else module.field
        )
        if not name:
            scale = flight.module_scales[flight.modules.index(module)]
            return scale.range if scale.source == "fixed" else None
        _, factor = module_unit(flight.field_named(name).unit)
        ends = self._fields.range_of(name)
        return (ends[0] * factor, ends[1] * factor) if ends else None

    @property
    def highest_v(self) -> float:
        """That a sweep can show."""
        sweeps = self._flight.config.sweeps
        if not sweeps or not (ends := self._fields.range_of(sweeps.voltage)) or ends[1] <= 0:
            return np.inf
        return ends[1] * MV_PER[self._flight.columns[sweeps.voltage].unit] / 1000

    def frames(
        self,
        slots: Sequence[Slot],
        words: Ints,
        truth: Truth,
        readings: Floats,
        curve: Curve,
        measured: Values,
    ) -> list[bytes]:
        """`readings` are what reaches the converter."""
        flight = self._flight
        if not self._has_fields:
            return [self._writer.write({}, counts, None) for counts in words.tolist()]
        number, packet = np.array([(slot.number_in_kind, slot.packet) for slot in slots]).T
        known = self._short_forms.gather(words.astype(np.uint32), np.zeros(words.shape, bool))
        raw, sent_as = self._fields.raw_numbers(
            number, packet, self._wanted(slots, truth, readings), known, curve, measured
        )
        kinds = {float(each.number): each for each in flight.packets}
        return [*map(self._writer.write, raw, words.tolist(), map(kinds.get, sent_as.tolist()))]

    def _wanted(self, slots: Sequence[Slot], truth: Truth, readings: Floats) -> dict[str, Floats]:
        """What the fields should read, by name."""
        flight = self._flight
        wanted = {column.field or "": truth.temperature_c for column in flight.columns.temperatures}
        for module, column in zip(flight.modules, readings.T, strict=True):
            if module.field:
                wanted[module.field] = column / module_unit(flight.field_named(module.field).unit)[1]
        wanted |= {name: column * 1.0 for name, column in vars(truth).items() if flight.tells(name)}
        wanted |= {"time_of_day_s": truth.time_s % _DAY_S, "sun_angle_deg": np.abs(truth.pointing_deg)}
        wanted["uptime_s"] = _ON_BEFORE_START_S + np.array([slot.elapsed_s for slot in slots])
        if names := earth_centred_fields(flight):
            place_m = erfa.gd2gc(erfa.WGS84, *np.radians((truth.longitude, truth.latitude)), truth.altitude_m)
            wanted |= dict(zip(names, place_m.T, strict=True))
        if names := date_fields(flight):
            dates = np.array([time.gmtime(each)[:3] for each in truth.time_s.tolist()], float)
            wanted |= dict(zip(names, dates.T, strict=True))
        if (sweeps := flight.config.sweeps) and sweeps.module:
            wanted[sweeps.module] = np.array([flight.modules[slot.swept].channel for slot in slots], float)
        if sweeps and sweeps.point:
            wanted[sweeps.point] = np.array([slot.point for slot in slots], float)
        return wanted

    def _convert(self, mv: Floats, elapsed_s: Floats) -> Floats:
        """Counts before noise. A converter with references drifts in gain and zero, and bends a little."""
        calibration = self._flight.config.calibration
        if calibration and calibration.mv_per_count:
            return (mv - calibration.offset_mv) / calibration.mv_per_count

        def drift(index: int, period_s: float) -> Floats:
            return np.asarray(np.sin(2 * np.pi * elapsed_s / period_s + self._phases[index])[:, None])

        part = mv / max(FULL_SCALE_MV, 1.05 * max(self._flight.references_mv.values(), default=0))
        gain, zero = 1 + 0.003 * drift(0, 2700.0), 0.0015 + 0.001 * drift(1, 1900.0)
        return (gain * part + zero + 0.002 * part * (1 - part)) * self._flight.frame.full_scale

    def words(self, truth: Truth, mv: Floats, elapsed_s: Floats, status: CommandStatus) -> Ints:
        """All that the flight file gives by channel or word, outside [fields]."""
        flight, config, spec = self._flight, self._flight.config, self._flight.frame
        noise = self._noise.normal(0, NOISE_COUNTS, (len(elapsed_s), self._writer.words))
        # In a field that is held constant, the idle pattern could pass for a position or a date.
        words = np.full(noise.shape, 0 if self._has_fields else _IDLE_PATTERN & spec.full_scale)

        def analogue(channels: list[int], counts: Floats) -> None:
            columns = np.array(channels, np.intp) - 1
            words[:, columns] = np.clip((counts + noise[:, columns]).round(), 0, spec.full_scale)

        def digital(channels: tuple[int, ...], values: Floats | Ints) -> None:
            whole = np.clip(np.round(values), 0, (1 << spec.word_bits * len(channels)) - 1).astype(np.int64)
            for place, channel in enumerate(reversed(channels)):
                words[:, channel - 1] = whole >> place * spec.word_bits & spec.full_scale

        wired = [index for index, module in enumerate(flight.modules) if module.is_word]
        analogue([flight.modules[index].channel for index in wired], self._convert(mv[:, wired], elapsed_s))
        references_mv = np.array([list(flight.references_mv.values())])
        analogue(list(flight.references_mv), self._convert(references_mv, elapsed_s))
        for thermistor in config.thermistors.values():
            if thermistor.table:
                counts, degrees = np.array(sorted(thermistor.table, key=lambda pair: pair[1])).T
                analogue([thermistor.channel], np.interp(truth.temperature_c, degrees, counts)[:, None])
        if config.on_sun:
            threshold = config.on_sun.threshold_counts
            lit = threshold + 0.7 * (spec.full_scale - threshold)
            analogue([config.on_sun.channel], np.where(truth.on_sun, lit, 0.16 * threshold)[:, None])
        for name, item in config.housekeeping.items():
            if name in ("pressure_mbar", "latitude", "longitude") and item.scale:
                digital(item.words, (getattr(truth, name) - item.offset) / item.scale)
        digital(spec.counter, truth.counter)
        if config.commands and config.commands.answer_words:
            word = status.accepted % 16 << spec.word_bits - 4 | status.tracker_on
            words[:, config.commands.status_word - 1] = word
            words[:, config.commands.last_word - 1] = status.last_word
        return words
