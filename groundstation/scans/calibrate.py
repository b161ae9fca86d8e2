"""Counts to the modules' readings, temperatures, other values and flags."""

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats, Ints, Words
from groundstation.flight.columns import Block
from groundstation.flight.field import PACKET
from groundstation.flight.formula import Values, finite
from groundstation.flight.model import Flight
from groundstation.flight.tables import Calibration
from groundstation.flight.units import module_unit
from groundstation.pcm.places import Places
from groundstation.pcm.varying import VaryingFrames
from groundstation.scans.batch import UNKNOWN, CellFlag, Scans
from groundstation.scans.lists import ListValues
from groundstation.scans.references import ReferenceJudge, group_columns
from groundstation.scans.saturation import FieldSaturation
from groundstation.scans.series import CounterSteps, Series
from groundstation.scans.swept import SweptReadings
from groundstation.scans.table import Table
from groundstation.scans.values import FieldValues, as_counter

_JUMP_FRACTION, _JUMP_COUNTS = 0.05, 3
"""Without references nothing says what size a reading has, so by default a jump must exceed these too."""
_USUAL_MA = 60.0
"""Of a cell of 4 cm², for a current with no preflight value."""


def interpolate_mv(cells: Words, references: Words, references_mv: Floats) -> tuple[Floats, Bools]:
    """Piecewise-linear millivolts, and which lie beyond the references. A column is a scan."""
    scans = cells.shape[1]
    above = cells > references[1:-1, None]
    index = above.view(np.uint8).sum(axis=0, dtype=np.uint8).astype(np.intp)
    index *= scans
    index += np.arange(scans)
    known = references.astype(np.float64)
    slope = (references_mv[1:] - references_mv[:-1])[:, None] / (known[1:] - known[:-1])
    mv: Floats = slope.take(index)
    mv *= cells
    mv += (references_mv[:-1, None] - slope * known[:-1]).take(index)
    return mv, (cells < references[0]) | (cells > references[-1])


class Calibrator:
    """Remembers only the scan before, to find jumps, and the subcommutated values that are being held."""

    def __init__(self, flight: Flight) -> None:
        self._flight, self._series = flight, Series(flight)
        self._places, self._values = Places(flight.frame, flight.fields), FieldValues(flight, flight.fields)
        self._saturation, self._lists = FieldSaturation(flight), ListValues(flight)
        self._calibration = calibration = flight.config.calibration or Calibration()
        self._has_words = flight.input_name is None
        self._word_modules = [
            n for n, module in enumerate(flight.modules) if module.is_word and self._has_words
        ]
        self._field_modules = [
            (row, column.field, module_unit(flight.field_named(column.field).unit)[1])
            for row, column in enumerate(flight.columns.modules)
            if column.field and column.is_sent
        ]
        self._currents = [row for row, module in enumerate(flight.modules) if module.is_current]
        blocks: tuple[Block, ...] = ("temperature_c", "housekeeping", "fields", "lists")
        self._names = {
            block: [each.field or "" for each in flight.columns.in_block(block)] for block in blocks
        }
        swept = [column for column in flight.columns.modules if column.is_swept]
        self._swept = SweptReadings(flight) if swept else None
        self._never_sent = np.array(
            [not c.is_sent for c in (*flight.columns.in_block("fields"), *swept)], bool
        )
        self._cell_rows = np.array(
            [flight.modules[index].channel - 1 for index in self._word_modules], np.intp
        )
        self._reference_rows = np.array(list(flight.references_mv), np.intp) - 1
        self._references_mv = np.array(list(flight.references_mv.values()))
        if flight.references_mv:
            self._judge = ReferenceJudge(
                self._references_mv, calibration.tolerance_mv, flight.frame.full_scale
            )
        stated = "jump_mv" in calibration.model_fields_set
        scaled = [
            module.is_current or (not stated and scale.source != "references")
            for module, scale in zip(flight.modules, flight.module_scales, strict=True)
        ]
        self._jump_fraction = _JUMP_FRACTION * np.array(scaled, float)[:, None]
        steps = np.array([scale.per_count or 0.0 for scale in flight.module_scales])
        least = [
            _JUMP_FRACTION * (m.preflight or _USUAL_MA) if m.is_current else calibration.jump_mv
            for m in flight.modules
        ]
        self._least_jump = np.maximum(least, _JUMP_COUNTS * steps * scaled)[:, None]
        self._previous = np.full(len(flight.modules), np.nan)
        self._steps = CounterSteps(self._series)
        self._input = np.uint8(flight.input_number)

    def calibrate(
        self,
        counts: Words,
        parity_failed: Bools,
        time_s: Floats,
        follows: Bools,
        size: Ints | None = None,
        received_s: Floats | None = None,
        elapsed_s: Floats | None = None,
        raw: Values | None = None,
    ) -> Scans:
        """`follows` says which frames came straight after the one before; the counter overrules it.

        `size` and `received_s` are as in Scans. Held values age by `elapsed_s`, or else by `time_s`.
        `raw` spares reading the fields again.
        """
        flight, scans = self._flight, len(counts)
        raw = self._places.read(counts, parity_failed, size) if raw is None else raw
        values, held, _ = self._values(raw, time_s if elapsed_s is None else elapsed_s)

        def block(name: Block) -> Floats:
            columns = [
                values[each] if each in values else np.full(scans, np.nan) for each in self._names[name]
            ]
            return np.array(columns).reshape(len(columns), scans).T

        counter, on_sun, packet = np.full((3, scans), UNKNOWN)
        if flight.packets:
            packet = np.where(np.isnan(values[PACKET]), UNKNOWN, values[PACKET]).astype(np.int64)
        if flight.has_counter:
            counter = as_counter(values["counter"], held.get("counter"), self._series.modulus(packet))
        if flight.has_on_sun:
            on_sun = np.where(np.isnan(values["on_sun"]), UNKNOWN, values["on_sun"] != 0)
        words = np.asarray(counts) if flight.last_channel else np.empty((scans, 0), np.uint32)
        readings, flags, failed, uncalibrated = self._from_words(words.T, parity_failed.T)
        if len(readings) < len(flight.modules):
            readings, flags = self._with_field_modules(readings, flags, values)
            flags |= self._saturation(raw, held, readings) * np.uint8(CellFlag.SATURATED)
        if scans and flight.modules:
            self._flag_jumps(readings, flags, counter, packet, follows)
        ma = readings[:0]
        if self._currents:
            ma = readings[self._currents]
            readings[self._currents] = np.nan
        was_held = np.repeat(self._never_sent[None], scans, axis=0)
        for column, name in enumerate(self._names["fields"] if held else ()):
            if name in held:
                was_held[:, column] = held[name]
        size = np.full(scans, counts.shape[1]) if size is None else size
        made = Scans(
            time_s=time_s,
            counter=counter,
            on_sun=on_sun,
            counts=counts if flight.frame.words else VaryingFrames.of(counts, size).as_counts(),
            parity_failed=parity_failed,
            mv=readings.T,
            cell_flags=flags.T,
            temperature_c=block("temperature_c"),
            housekeeping=block("housekeeping"),
            reference_failed=failed.T,
            uncalibrated=uncalibrated,
            received_s=np.full(scans, np.nan) if received_s is None else received_s,
            fields=block("fields"),
            held=was_held,
            size=size,
            ma=ma.T,
            packet=packet,
            lists=self._lists(counts, parity_failed, size, values),
            input=np.full(scans, self._input),
        )
        if self._swept and scans:
            self._swept.fill(Table(flight, made), time_s if elapsed_s is None else elapsed_s)
        return made

    def _from_words(self, words: Words, bad: Bools) -> tuple[Floats, Bytes, Bools, Bools]:
        """The millivolts and flags of the modules that are words, the failed references, and `uncalibrated`."""
        cells, scans = words[self._cell_rows], words.shape[1]
        if len(self._reference_rows) and self._has_words:
            references = words[self._reference_rows]
            failed, uncalibrated = self._judge.judge(references.astype(np.float64), bad[self._reference_rows])
            mv, flags = self._by_references(cells, references, failed, uncalibrated)
        else:
            failed, uncalibrated = np.zeros((len(self._reference_rows), scans), bool), np.zeros(scans, bool)
            mv = (
                cells.astype(np.float64) * (self._calibration.mv_per_count or 0.0)
                + self._calibration.offset_mv
            )
            flags = np.zeros(mv.shape, np.uint8)
        if (saturated := cells == self._flight.frame.full_scale).any():
            mv[saturated], flags[saturated] = np.nan, CellFlag.SATURATED
        if self._flight.frame.parity != "none":
            mv[bad[self._cell_rows]], flags[bad[self._cell_rows]] = np.nan, CellFlag.PARITY
        return mv, flags, failed, uncalibrated

    def _with_field_modules(self, word_mv: Floats, word_flags: Bytes, values: Values) -> tuple[Floats, Bytes]:
        shape = (len(self._flight.modules), word_mv.shape[1])
        readings, flags = np.full(shape, np.nan), np.zeros(shape, np.uint8)
        readings[self._word_modules], flags[self._word_modules] = word_mv, word_flags
        for row, name, factor in self._field_modules:
            readings[row] = values[name]
            if factor != 1:
                with np.errstate(over="ignore"):
                    readings[row] = finite(values[name] * factor)
        return readings, flags

    def _by_references(
        self, cells: Words, references: Words, failed: Bools, senseless: Bools
    ) -> tuple[Floats, Bytes]:
        with np.errstate(divide="ignore", invalid="ignore"):  # only in scans that are redone below
            mv, beyond = interpolate_mv(cells, references, self._references_mv)
        if failed.any():
            scans = (failed.any(axis=0) & ~senseless).nonzero()[0]
            for pattern, group in group_columns(failed[:, scans]):
                these = scans[group]
                mv[:, these], beyond[:, these] = interpolate_mv(
                    cells[:, these], references[~pattern][:, these], self._references_mv[~pattern]
                )
        if senseless.any():
            mv[:, senseless], beyond[:, senseless] = np.nan, False
        return mv, beyond.view(np.uint8) * np.uint8(CellFlag.EXTRAPOLATED)

    def _flag_jumps(
        self, readings: Floats, flags: Bytes, counter: Ints, packet: Ints, follows: Bools
    ) -> None:
        steps = self._steps(counter, packet)
        change = np.empty_like(readings)
        np.subtract(readings[:, 0], self._previous, out=change[:, 0])
        np.subtract(readings[:, 1:], readings[:, :-1], out=change[:, 1:])
        jumped = np.abs(change, out=change) > self._least_jump
        if jumped.any():
            jumped &= ~(change <= self._jump_fraction * np.abs(readings))
            consecutive = np.where(np.isnan(steps), follows, steps == 1)
            flags[jumped & consecutive] |= np.uint8(CellFlag.JUMP)
        self._previous = readings[:, -1].copy()
