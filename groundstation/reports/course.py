"""The part of the report that tells how the flight went: its plots, its logbook, its inputs, and what was rejected."""

import math
from collections.abc import Iterator

import numpy as np

from groundstation import __version__
from groundstation.common.rounding import signed
from groundstation.common.utc import iso
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.columns import MODULE, TEMPERATURE
from groundstation.recording.logbook import Entry
from groundstation.reports import plots as drawing
from groundstation.reports.module_figures import reading_decimals
from groundstation.reports.output import Detail
from groundstation.reports.plots import Band, FlightPlots
from groundstation.reports.scan_tables import is_rejected
from groundstation.reports.subject import Subject, input_name, span_words, used_times_s
from groundstation.sources.base import StoredInput

_MAX_STRETCHES, _MAX_NOTES_DRAWN, _MAX_ALARMS = 20, 50, 200


def _time(time_s: float) -> str:
    return iso(time_s, "seconds") if math.isfinite(time_s) else ""


def _logbook(subject: Subject, *kinds: str) -> list[tuple[Entry, str]]:
    """Entries in order of time, each with its station. No owner gets them, as they may speak of any module."""
    inputs = subject.data.inputs if subject.organization is None else ()
    entries = [
        (entry, stored.station) for stored in inputs for entry in stored.logbook if entry.kind in kinds
    ]
    return sorted(entries, key=lambda each: each[0].time_s)


def _only_one_input(subject: Subject) -> list[tuple[float, float, str]]:
    """The longest stretches in which only one of several inputs had the modules' readings, in order of time."""
    data = subject.data
    stretches = [
        (from_s, to_s, input_name(stored))
        for stored, contribution in zip(data.inputs, data.contributions, strict=True)
        for from_s, to_s in contribution.only_here
        if any(column.is_sent for column in stored.flight.columns.modules)
    ]
    return sorted(sorted(stretches, key=lambda each: each[0] - each[1])[:_MAX_STRETCHES])


def _bands(subject: Subject) -> list[Band]:
    bands = [Band(from_s, to_s, drawing.ONE_INPUT) for from_s, to_s, _ in _only_one_input(subject)]
    for each in subject.exclusions:
        from_s, to_s = (
            -math.inf if each.from_s is None else each.from_s,
            math.inf if each.to_s is None else each.to_s,
        )
        bands.append(Band(from_s, to_s, drawing.EXCLUDED, each.modules))
    windows = {None: subject.result} | {
        each.module.name: subject.result.of(each.module) for _, each in subject.modules
    }
    for name, flown in windows.items():
        if len(used_s := used_times_s(flown)):
            bands.append(Band(used_s.min(), used_s.max(), drawing.WINDOW, (name,)))
    return bands


def plots(subject: Subject) -> Iterator[Detail]:
    conditions, flight = subject.conditions, subject.flight
    table, bands = conditions.table, _bands(subject)
    notes = [(n, entry.time_s, entry.text) for n, (entry, _) in enumerate(_logbook(subject, "note"), 1)]
    drawn = FlightPlots(table.time_s, flight.frame.period_s, bands, notes[:_MAX_NOTES_DRAWN])
    off_sun, figures = table.scans.on_sun == 0, []
    if np.isfinite(conditions.pressure_mbar).any():
        figures.append(drawn.pressure(conditions.pressure_mbar))
    if flight.has_on_sun:
        figures.append(drawn.on_sun(np.where(table.scans.on_sun < 0, np.nan, ~off_sun)))
    if table.tells("sun_angle_deg"):
        figures.append(drawn.sun_angle(conditions.sun_angle_deg))
    if subject.thermometers:
        figures.append(
            drawn.temperatures((column.label, table[column]) for _, column in subject.thermometers)
        )
    for index, each in subject.modules:
        readings = np.where(off_sun, np.nan, table.fresh(flight.columns.modules[index]))
        figures.append(drawn.module(each.module.name, each.unit, readings, reading_decimals(each)))

    colours = {band.colour for band in bands}
    sentences = {
        "Times are UTC, and the red band is the chosen window.": True,
        "Grey bands were excluded.": drawing.EXCLUDED in colours,
        "In green bands only one input had data.": drawing.ONE_INPUT in colours,
        "Dotted lines are the operator's notes.": notes,
        "Lines are means, over a shade from the lowest reading to the highest. Modules are drawn as read.": True,
        "They are left out while off sun.": flight.has_on_sun,
    }
    yield Detail(
        "The flight", text=" ".join(text for text, holds in sentences.items() if holds), figures=figures
    )


def tables(subject: Subject) -> Iterator[Detail]:
    yield from _entries(subject)
    yield from _inputs(subject)
    yield from _rejected(subject)
    yield Detail(
        "",
        text=f"Reduced by groundstation {__version__}. summary.json has the settings and the inputs' hashes.",
    )


def _entries(subject: Subject) -> Iterator[Detail]:
    if notes := _logbook(subject, "note"):
        rows = [
            [n, _time(e.time_s), subject.shown(station), e.text] for n, (e, station) in enumerate(notes, 1)
        ]
        yield Detail("The operator's notes", ["No.", "Time, UTC", "Station", "Note"], rows, (3,))
    if alarms := _logbook(subject, "alarm", "cleared", "command"):
        events = {"alarm": "Alarm", "cleared": "Cleared", "command": "Command"}
        rows = [
            [_time(e.time_s), subject.shown(station), events[e.kind], e.text]
            for e, station in alarms[:_MAX_ALARMS]
        ]
        more = f"These are the first of {len(alarms):,}; each recording's events.csv has them all."
        header = ["Time, UTC", "Station", "Event", "What the station said"]
        yield Detail("Alarms and commands", header, rows, (3,), more if len(alarms) > len(rows) else "")


def _span(first_s: float | None, last_s: float | None) -> str:
    return "undated" if first_s is None or last_s is None else span_words(first_s, last_s)


def _inputs(subject: Subject) -> Iterator[Detail]:
    data = subject.data
    rows = [
        [
            input_name(stored),
            subject.shown(each.read_as or each.station),
            _span(each.first_s, each.last_s),
            *(each.heard, each.used, each.alone, each.passed_over),
            signed(each.clock_offset_s, 1),
        ]
        for stored, each in zip(data.inputs, data.contributions, strict=True)
    ]
    sentences = [f"{len(data.scans)} frames in all. Frames whose copies disagreed: {data.disagreements}."]
    if (passed_over := sum(each.passed_over for each in data.contributions)) or subject.flight.frame.accept:
        why = "by accept in [frame], or " if subject.flight.frame.accept else ""
        sentences.append(f"{passed_over} frames were passed over, {why}as being of another kind.")
    sentences += [
        f"{input_name(stored)} gave {', '.join(_quantities(subject, stored))}."
        for stored in data.inputs
        if subject.flight.inputs
    ]
    header = [
        "Input",
        "Station or kind",
        "Time, UTC",
        "Heard",
        "Used",
        "Only here",
        "Passed over",
        "Clock moved, s",
    ]
    yield Detail("Inputs", header, rows, (0, 1), " ".join(sentences))
    if stretches := _only_one_input(subject):
        rows = [[name, span_words(from_s, to_s), f"{to_s - from_s:,.0f}"] for from_s, to_s, name in stretches]
        text = f"Where only one input had the modules' readings (at most the {_MAX_STRETCHES} longest stretches):"
        yield Detail("", ["Only in", "Time, UTC", "Seconds"], rows, (0, 1), text)


def _quantities(subject: Subject, stored: StoredInput) -> list[str]:
    """What its description has, of all that a reduction uses."""
    names = {MODULE: "the modules' readings", TEMPERATURE: "temperatures"}
    sent = (column for column in stored.flight.columns if column.is_sent and column.role)
    found = [names.get(column.role or "", column.name) for column in sent]
    if subject.flight.config.sweeps and subject.flight.config.sweeps.current in stored.flight.fields.by_name:
        found.append("sweeps")
    return list(dict.fromkeys(found)) or ["nothing that the reduction uses"]


def _rejected(subject: Subject) -> Iterator[Detail]:
    verdicts, time_s = subject.result.window.verdicts, subject.conditions.time_s
    # Packets of other kinds lie between the readings, and must not break a stretch.
    due = np.flatnonzero(verdicts != Verdict.NO_READING)
    starts = np.flatnonzero(np.diff(verdicts[due], prepend=-1))
    lengths, firsts = np.diff(starts, append=len(due)), due[starts]
    rejected = is_rejected(verdicts[firsts])
    rows = [
        [Verdict(verdicts[first]).words, _time(time_s[first]), length]
        for first, length in zip(firsts[rejected][:_MAX_STRETCHES], lengths[rejected], strict=False)
    ]
    if rows:
        text = f"{lengths[rejected].sum()} scans were rejected; rejected.csv lists each. The first stretches:"
        yield Detail("Rejected scans", ["Reason", "From", "Scans"], rows, (0, 1), text)
