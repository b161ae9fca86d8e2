"""The tables that have a row for each scan: those that were used, and those that were rejected."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from groundstation.common.arrays import Bools, Codes, Floats, Ints
from groundstation.common.files import Number, fixed, output_file, write_csv_file
from groundstation.conditions.exclusions import excluded_scans
from groundstation.conditions.judged import Conditions
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.exclusion import Exclusion
from groundstation.flight.field import PACKET
from groundstation.pcm.places import Places
from groundstation.reports.csv_cells import text_cell
from groundstation.reports.module_figures import reading_decimals
from groundstation.reports.subject import Subject
from groundstation.scans.batch import UNKNOWN, CellFlag
from groundstation.sources.descriptions import LINK

_ROWS_AT_ONCE = 10_000
"""A table of a long flight is made in parts, as its text would take several times the memory of its numbers."""

_Column = tuple[str, list[Any]]


def is_rejected(verdicts: Codes | Ints) -> Bools:
    return np.asarray((verdicts != Verdict.ACCEPTABLE) & (verdicts != Verdict.NO_READING))


def _in_parts(rows: Ints) -> Iterator[Ints]:
    return (rows[start : start + _ROWS_AT_ONCE] for start in range(0, max(len(rows), 1), _ROWS_AT_ONCE))


def _stamps(conditions: Conditions, rows: Ints) -> list[list[Any]]:
    """Two columns: the times and the counters."""
    time_s = conditions.time_s[rows]
    time_ms = np.round(1000 * np.nan_to_num(time_s)).astype(np.int64).astype("datetime64[ms]")
    times = np.where(np.isnan(time_s), "", np.datetime_as_string(time_ms, timezone="UTC"))
    counters = conditions.table.scans.counter[rows].tolist()
    return [times.tolist(), ["" if counter == UNKNOWN else counter for counter in counters]]


def write_rejected(path: Path, subject: Subject) -> None:
    """A scan that is excluded only for some modules is listed with their names."""
    conditions, verdicts = subject.conditions, subject.result.window.verdicts
    partial = [each for each in subject.exclusions if each.modules]
    with output_file(path) as file:
        file.write(b"time,counter,reason,modules\n")
        for rows in _in_parts(
            np.flatnonzero(is_rejected(verdicts) | _excluded(partial, conditions.time_s, verdicts))
        ):
            # Few rows differ in their last two cells, so each such ending is worded once.
            own = [_excluded([each], conditions.time_s[rows], verdicts[rows]) for each in partial]
            kinds, which = np.unique(np.column_stack((verdicts[rows], *own)), axis=0, return_inverse=True)
            endings = [
                _ending(Verdict(kind[0]), list(compress(partial, kind[1:]))) for kind in kinds.tolist()
            ]
            lines = zip(*_stamps(conditions, rows), which.ravel().tolist(), strict=True)
            file.write(
                "".join([f"{time},{counter},{endings[kind]}" for time, counter, kind in lines]).encode()
            )


def _excluded(exclusions: Sequence[Exclusion], time_s: Floats, verdicts: Codes | Ints) -> Bools:
    """The scans that other modules could use."""
    within = np.zeros(len(time_s), bool)
    for each in exclusions:
        within |= excluded_scans(each, time_s)
    return np.asarray(within & (verdicts == Verdict.ACCEPTABLE))


def _ending(verdict: Verdict, exclusions: Sequence[Exclusion]) -> str:
    modules = "; ".join(dict.fromkeys(name for each in exclusions for name in each.modules))
    return f"{(verdict or Verdict.EXCLUDED).words},{text_cell(modules).decode()}\n"


def write_used(folder: Path, subject: Subject) -> None:
    """readings.csv and counts.csv. A module with a window of its own has readings only in that."""
    conditions = subject.conditions
    windows = [subject.result.of(each.module).window.rows for _, each in subject.modules]
    every = np.unique(np.concatenate(list({id(rows): rows for rows in windows}.values())))
    for name, columns_of in (("counts.csv", _counts), ("readings.csv", _readings)):
        header = [title for title, _ in columns_of(subject, every[:0], windows)]
        lines = (
            line
            for rows in _in_parts(every)
            for line in zip(
                *_stamps(conditions, rows), *(c for _, c in columns_of(subject, rows, windows)), strict=True
            )
        )
        write_csv_file(folder / name, ["time", "counter", *header], lines)


def _fixed(values: Floats, decimals: int) -> list[Any]:
    return [fixed(value, decimals) for value in values.tolist()]


def _starred(cells: list[Any], used: Conditions, module_index: int) -> list[Any]:
    jumps = used.table.scans.cell_flags[:, module_index] & CellFlag.JUMP.value
    return [
        Number(f"*{cell}") if jump and cell != "" else cell
        for cell, jump in zip(cells, jumps.tolist(), strict=True)
    ]


def _readings(subject: Subject, rows: Ints, windows: Sequence[Ints]) -> Iterator[_Column]:
    used = subject.conditions.take(rows)
    for (index, result), window in zip(subject.modules, windows, strict=True):
        readings = np.where(np.isin(rows, window), used.readings[:, index], np.nan)
        yield (
            result.module.reading_key,
            _starred(_fixed(readings, max(3, reading_decimals(result))), used, index),
        )
    for index, column in subject.thermometers:
        yield column.name, _fixed(used.thermometers_c[:, index], 2)
    if subject.conditions.table.tells("sun_angle_deg"):
        yield "sun_angle_deg", _fixed(used.sun_angle_deg, 2)


def _counts(subject: Subject, rows: Ints, _windows: Sequence[Ints]) -> Iterator[_Column]:
    flight, used = subject.flight, subject.conditions.take(rows)
    columns: dict[str, list[Any]] = {}  # several modules may be worked out from one field
    for index, result in subject.modules:
        module = result.module
        if not module.is_read_by_sweeps:
            for name, cells in _raw(used, module.field or module.channel, module.name):
                columns.setdefault(name, _starred(cells, used, index))
    for channel in flight.references_mv:
        columns |= _raw(used, channel, flight.word_names[channel])
    for _, column in subject.thermometers:
        thermistor = flight.config.thermistors[column.label]
        for name, cells in _raw(used, thermistor.channel or str(thermistor.field), column.label):
            columns.setdefault(column.name if name == column.label and name in columns else name, cells)
    yield from columns.items()
    if flight.inputs:  # it explains a row with no counts
        names = [LINK, *flight.inputs]
        yield "input", [names[number] for number in used.table.scans.input.tolist()]


def _raw(used: Conditions, channel_or_field: int | str, name: str) -> Iterator[_Column]:
    """The raw numbers of one module or sensor: its word, or the fields that its own is worked out from.

    They are the link's. A scan from another input has none, as its numbers are on another scale.
    """
    flight, of_the_link = used.flight, used.table.scans.input == 0
    table, numbers = used.table.take(of_the_link), dict[str, Floats]()
    scans = table.scans
    if isinstance(channel_or_field, int):
        numbers[name] = (
            np.asarray(scans.counts)[:, channel_or_field - 1].astype(float) if len(scans) else np.empty(0)
        )
    else:
        fields = flight.fields.sources_of(channel_or_field)
        places = Places(flight.frame, flight.fields.needed_for([channel_or_field, PACKET]))
        sent = places.read(scans.counts, scans.parity_failed, scans.size) if fields and len(scans) else {}
        for field in fields:  # a name may be in several kinds of packet
            title = name if field.name == channel_or_field else field.name
            held = table.is_held(field.name) if field.name in flight.columns else np.zeros(len(table), bool)
            fresh = np.where(held, np.nan, sent.get(field.key, np.nan))
            numbers[title] = np.fmax(numbers.get(title, np.nan), fresh)
    for title, values in numbers.items():
        column = np.full(len(used), np.nan)
        column[of_the_link] = values
        yield title, [Number("" if math.isnan(number) else f"{number:.16g}") for number in column.tolist()]
