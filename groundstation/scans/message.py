"""A scan as the flat `scan` message. A key with no valid value is left out."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.common.origin import Origin
from groundstation.common.utc import iso, stamp
from groundstation.flight.columns import MODULE, TEMPERATURE, Column
from groundstation.flight.field import Field, InColumn, InWords
from groundstation.flight.field_types import MAX_VALUE_BITS
from groundstation.flight.model import Flight
from groundstation.pcm.varying import VaryingFrames
from groundstation.scans.batch import UNKNOWN, CellFlag, Scans
from groundstation.scans.references import why_senseless
from groundstation.scans.table import Table

Message = dict[str, Any]
MV_DECIMALS, MA_DECIMALS, TEMPERATURE_DECIMALS = 3, 6, 2
_HOUSEKEEPING_DIGITS = 15  # as many as survive scale × counts + offset
_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def to_json(message: Mapping[str, Any]) -> str:
    return _encode(message)


def value_keys(flight: Flight) -> list[str]:
    """The keys of the measured numbers, in the order they appear."""
    return [column.name for column in flight.columns.numbers]


class ScanMessages:
    def __init__(self, flight: Flight, station: str, origin: Origin = Origin.LIVE) -> None:
        self._flight, columns = flight, flight.columns
        self._head: Message = {"station": station} | (
            {} if origin is Origin.LIVE else {"origin": origin.value}
        )
        self._keys = value_keys(flight)
        self._rest = [column for column in columns.numbers if column.role not in (MODULE, TEMPERATURE)]
        self.tidiers = [tidier(flight, column) for column in self._rest]
        """For the last columns of `numbers`, which follow the modules' and thermometers'."""
        self.lists = [(column, tidier(flight, column)) for column in columns.published if column.is_list]
        decimals = [MA_DECIMALS if module.is_current else MV_DECIMALS for module in flight.modules]
        self._per_unit = 10.0 ** np.array([*decimals, *[TEMPERATURE_DECIMALS] * len(columns.temperatures)])
        self._may_be_held = {
            each.name: columns.held_index[each.held_key] for each in left_out_while_held(flight)
        }

    def __call__(self, scans: Scans, *, with_held: bool = False) -> Iterator[Message]:
        """`scan` has only fresh values. The page and the alarms want the held ones too."""
        numbers, flags = self.numbers(scans, with_held=with_held).tolist(), scan_flags(self._flight, scans)
        frames = scans.counts.frames if isinstance(scans.counts, VaryingFrames) else scans.counts.tolist()
        measured, on_sun = len(self._per_unit), self.on_sun(scans, with_held=with_held)
        heads = (scans.time_s, scans.received_s, scans.packet, scans.counter, on_sun)
        for row, head in enumerate(zip(*(column.tolist() for column in heads), strict=True)):
            message, values = self._begin(*head), numbers[row]
            values[measured:] = [
                value if isnan(value) else tidy(value)
                for tidy, value in zip(self.tidiers, values[measured:], strict=True)
            ]
            message |= {key: value for key, value in zip(self._keys, values, strict=True) if value == value}
            for column, tidy in self.lists:
                if (items := scans.lists[row, column.index]) is not None:
                    message[column.name] = [None if isnan(item) else tidy(item) for item in items.tolist()]
            if "uncalibrated" in flags[row]:
                references = [frames[row][channel - 1] for channel in self._flight.references_mv]
                message["uncalibrated_reason"] = why_senseless(references, self._flight.frame.full_scale)
            counts = frames[row]
            message["counts"] = counts.tolist() if isinstance(counts, np.ndarray) else [*counts]
            message["flags"] = flags[row]
            yield message

    def numbers(self, scans: Scans, *, with_held: bool = False) -> Floats:
        """A column for each of `value_keys`, with NaN where a message lacks it."""
        table = Table(self._flight, scans)
        measured = _rounded(np.concatenate((table.readings, table.temperatures_c), axis=1), self._per_unit)
        rest = np.array([table[column] for column in self._rest]).reshape(len(self._rest), len(scans)).T
        numbers: Floats = np.concatenate((measured, rest), axis=1) + 0.0  # which turns -0.0 into 0.0
        for at, key in enumerate(self._keys if self._may_be_held and not with_held else ()):
            if key in self._may_be_held:
                numbers[scans.held[:, self._may_be_held[key]], at] = np.nan
        if not with_held and scans.input.any():  # a word may have been lent to another input's scan
            for at, column in enumerate(self._flight.columns.numbers):
                numbers[(scans.input != 0) & table.is_held(column), at] = np.nan
        return numbers

    def on_sun(self, scans: Scans, *, with_held: bool = False) -> Ints:
        if not with_held and scans.input.any():
            is_sent = np.array([each.has_on_sun for each in self._flight.described])[scans.input]
            scans = replace(scans, on_sun=np.where(is_sent, scans.on_sun, UNKNOWN))
        if with_held or "on_sun" not in self._may_be_held:
            return scans.on_sun
        return np.where(scans.held[:, self._may_be_held["on_sun"]], UNKNOWN, scans.on_sun)

    def _begin(self, time_s: float, received_s: float, packet: int, counter: int, on_sun: int) -> Message:
        message = self._head.copy()
        if not isnan(time_s):
            message |= stamp(time_s)
        if not isnan(received_s):
            message |= received_stamp(received_s)
        if packet != UNKNOWN:
            message["packet"] = self._flight.packet_names[packet]
        if counter != UNKNOWN:
            message["counter"] = counter
        if on_sun != UNKNOWN:
            message["on_sun"] = on_sun
        return message

    def with_held(self, scans: Scans, last: Message) -> Message:
        """The message of the last of these scans, with the values that are being held added to it."""
        return next(self(scans[-1:], with_held=True)) | last if self._may_be_held else last


def left_out_while_held(flight: Flight) -> Iterator[Column]:
    """The keys that `scan` has only when they are fresh."""
    columns = flight.columns
    for column in (*columns.numbers, *columns.with_role("on_sun")):
        if column.held_key not in columns.held_index:
            continue
        # A formula of subcommutated values is in every scan of a payload with one kind of frame.
        if (
            column.is_swept
            or flight.packets
            or flight.config.inputs
            or flight.field_named(column.held_key).when
        ):
            yield column


def received_stamp(time_s: float) -> Message:
    return {"received": iso(time_s), "received_ms": round(time_s * 1000)}


def _rounded(values: Floats, per_unit: Floats) -> Floats:
    """Rounding would overflow on the huge numbers that a damaged float can hold."""
    if not (huge := np.abs(values) >= 1e15).any():
        return np.rint(values * per_unit) / per_unit
    return np.where(huge, values, np.rint(values.clip(-1e15, 1e15) * per_unit) / per_unit)


def tidier(flight: Flight, column: Column) -> Callable[[float], float]:
    """What gives a value of this column the digits that the payload meant, and no more."""
    name = column.field or column.name
    field = flight.field_named(name)
    if field.is_rounded_later:
        decimals = min(_HOUSEKEEPING_DIGITS, max(_decimals(field.scale), _decimals(field.offset)))
        return lambda value: round(value, decimals)
    if len(flight.fields.named.get(name, ())) > 1 or flight.config.inputs:  # it may come in several forms
        return _whole_or_without_noise if _is_whole(field) else _without_noise
    if _is_whole(field):
        return lambda value: int(value) if abs(value) <= 2**MAX_VALUE_BITS else value
    is_as_sent = field.is_linear and (field.scale, field.offset) == (1, 0)
    return float if is_as_sent and not isinstance(field.place, InColumn) else _without_noise


def _is_whole(field: Field) -> bool:
    return bool(field.is_linear and field.limits and field.scale.is_integer() and field.offset.is_integer())


def _whole_or_without_noise(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) <= 2**MAX_VALUE_BITS else _without_noise(value)


def _without_noise(value: float) -> float:
    """The short decimal that arithmetic just missed, as 2.7 for 27 × 0.1; else fifteen digits."""
    if value.is_integer():
        return value
    short = float(f"{value:.12g}")
    return short if abs(short - value) <= 4e-15 * abs(value) else float(f"{value:.15g}")


def _decimals(number: float) -> int:
    return len(np.format_float_positional(number).partition(".")[2])


def scan_flags(flight: Flight, scans: Scans) -> list[list[str]]:
    """Each scan's flags, as words."""
    flags: list[list[str]] = [[] for _ in range(len(scans))]
    for row in scans.uncalibrated.nonzero()[0]:
        flags[row].append("uncalibrated")
    for row, column in zip(*scans.reference_failed.nonzero(), strict=True):
        flags[row].append(f"reference-{list(flight.references_mv)[column]}:failed")
    table = Table(flight, scans)
    cell_flags = scans.cell_flags * ~table.readings_held if flight.packets else scans.cell_flags
    if len(rows := np.flatnonzero(cell_flags.any(axis=1))):  # at night that may be every module of every scan
        bits = np.unpackbits(np.ascontiguousarray(cell_flags[rows]), axis=1, bitorder="little").view(bool)
        raised = _flag_words(flight)[bits.ravel().nonzero()[0] % bits.shape[1]].tolist()
        ends = bits.sum(axis=1).cumsum().tolist()
        for at, start, end in zip(rows.tolist(), [0, *ends], ends, strict=False):
            flags[at] += raised[start:end]
    for index in np.flatnonzero(np.isnan(table.temperatures_c).any(axis=0)):
        thermometer = flight.columns.temperatures[index]
        for row in (np.isnan(table[thermometer]) & _should_have(table, thermometer)).nonzero()[0]:
            flags[row].append(f"{thermometer.label}:out_of_range")
    has_parity = flight.frame.parity != "none"
    for row, column in zip(*scans.parity_failed.nonzero(), strict=True) if has_parity else ():
        flag = f"{flight.word_names[column + 1]}:parity"
        if flag not in flags[row]:
            flags[row].append(flag)
    return flags


@lru_cache(maxsize=4)
def _flag_words(flight: Flight) -> NDArray[np.object_]:
    """One for each bit of each module's flags."""
    names = [str(CellFlag(1 << bit).name).lower() if bit < len(CellFlag) else "" for bit in range(8)]
    return np.array([f"{module.name}:{name}" for module in flight.modules for name in names], object)


def _should_have(table: Table, column: Column) -> Bools:
    """The scans whose own frame brought this column, undamaged."""
    if not column.is_sent or isnan(column.period_s):
        return np.zeros(len(table), bool)
    field, brought = table.flight.field_named(column.field or column.name), ~table.is_held(column)
    brought &= table.scans.input == table.flight.input_number
    if field.table and isinstance(field.place, InWords) and table.scans.parity_failed.any():
        return np.asarray(brought & ~table.scans.parity_failed[:, field.place.words[0] - 1])
    return brought
