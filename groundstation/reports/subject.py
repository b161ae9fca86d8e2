"""What a set of result files is about: the whole flight, or one organization's part of it."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.names import readable
from groundstation.common.origin import Origin
from groundstation.common.utc import iso
from groundstation.conditions.exclusions import excluded_scans
from groundstation.conditions.judged import Conditions
from groundstation.conditions.notes import exclusion_note
from groundstation.flight.columns import Column
from groundstation.flight.exclusion import Exclusion
from groundstation.flight.model import Flight
from groundstation.methods.at_float.flight import FlightResult, reduce_flight
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.gum import Measured
from groundstation.methods.standards import Particulars, PastValue, Record, records
from groundstation.reports.certificate import USUAL_SPECTRUM
from groundstation.reports.folder import owner_notes
from groundstation.reports.privacy import OthersNames
from groundstation.scans.readings import mean_of_valid
from groundstation.sky.load import flight_air
from groundstation.sources.base import StoredInput
from groundstation.sources.flights import FlightData

_HORIZON_AT_FLOAT_DEG = -7.0


def file_hashes(files: Iterable[Path]) -> dict[str, str]:
    """The SHA-256 of each of an input's files. The first holds its data."""

    def sha256(path: Path) -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    return {readable(path.name): sha256(path) for path in files}


def input_name(stored: StoredInput) -> str:
    """Without the folders that lead to it, which are only the user's own business."""
    return readable(Path(os.path.abspath(stored.path)).name)  # noqa: PTH100 (a link keeps its own name)


def same_settings(one: Flight, other: Flight) -> bool:
    """Whether they would give the same results. Stations differ in their receivers, sites and alarms."""
    own = {"receiver", "rotator", "alarms", "commands", "track", "flight"}
    one_config, other_config = (each.config.model_dump(exclude=own) for each in (one, other))
    return one_config == other_config and one.modules == other.modules


def used_times_s(result: FlightResult) -> Floats:
    return result.scans.time_s[result.window.rows]


def span_words(first_s: float, last_s: float) -> str:
    first, last = iso(first_s, "seconds"), iso(last_s, "seconds")
    return f"{first} to {last.removeprefix(first[:11])}"


def doubt(result: FlightResult) -> str:
    """What puts every value in doubt, if anything does."""
    doubts = []
    if not result.at_float:
        doubts.append(
            "The altitude is unknown" if result.at_float is None else "The payload was not at float"
        )
    if result.solar_elevation_deg < _HORIZON_AT_FLOAT_DEG:
        doubts.append("The Sun had set: the clock or the position is wrong")
    return ". ".join(doubts) if len(result.window.rows) else ""


def pressure_words(result: FlightResult) -> str:
    if result.at_float is None:
        return "unknown: the altitude is unknown"
    pressure = (
        f"{result.pressure_mbar:.1f} mbar, {result.pressure_source}" if result.pressure_source else "unknown"
    )
    return pressure if result.at_float else f"{pressure}; not at float"


@dataclass(frozen=True)
class Options:
    """What was asked of a reduction, beside its inputs and its flight file."""

    scans: int | None
    """None takes every acceptable scan."""
    at_s: float | None = None
    start_s: float | None = None
    clock_offset_s: float = 0.0
    channel: int | None = None


def reduce_data(data: FlightData, options: Options, past: tuple[PastValue, ...] = ()) -> "Subject":
    """The inputs must have been opened with the same options, which the results keep."""
    result = reduce_flight(data.table, options.scans, options.at_s, air=flight_air(data.flight))
    return Subject(data, result, tuple(file_hashes(stored.files) for stored in data.inputs), options, past)


@dataclass(frozen=True)
class Subject:
    """Modules, thermometers, exclusions and notes must come through this, so that no owner sees another's."""

    data: FlightData
    result: FlightResult
    hashes: tuple[dict[str, str], ...]
    options: Options
    past: tuple[PastValue, ...] = ()
    organization: str | None = None
    """The reader; or None for the laboratory, which sees everything."""

    @property
    def flight(self) -> Flight:
        return self.data.flight

    @property
    def conditions(self) -> Conditions:
        return self.result.conditions

    @cached_property
    def modules(self) -> list[tuple[int, ModuleResult]]:
        """Those that the reader may see, each with its place in the manifest."""
        everyone = enumerate(self.result.modules)
        return [(i, each) for i, each in everyone if self.organization in (None, each.module.organization)]

    @cached_property
    def _others(self) -> OthersNames:
        return OthersNames(self.flight, (each.module for _, each in self.modules))

    def shown(self, text: str) -> str:
        """For an owner: without other owners' names, or the folders of the laboratory's PC."""
        if self.organization is not None:
            for stored in self.data.inputs:
                if stored.path.parent.name:
                    text = text.replace(f"{stored.path.parent}{os.sep}", "")
            text = self._others.withheld_from(text)
        return readable(text)

    @property
    def thermometers(self) -> list[tuple[int, Column]]:
        """Each with its place among the flight's. One that is only named after another owner's module is hidden too."""
        return [
            (i, c) for i, c in enumerate(self.flight.columns.temperatures) if not self._others.are_in(c.label)
        ]

    @property
    def mean_temperature_c(self) -> float:
        if len(self.thermometers) == len(self.flight.columns.temperatures):
            return self.result.mean_temperature_c
        return float(mean_of_valid(np.array([each.temperature_c for _, each in self.modules]), 0))

    @cached_property
    def exclusions(self) -> list[Exclusion]:
        """Those that touch the reader's modules, and as far as they do."""
        own, found = {each.module.name for _, each in self.modules}, []
        for each in self.flight.config.exclude:
            modules = tuple(name for name in each.modules if name in own)
            if modules or not each.modules:
                found.append(each.model_copy(update={"modules": modules, "reason": self.shown(each.reason)}))
        return found

    @cached_property
    def exclusion_notes(self) -> dict[Exclusion, str]:
        return {each: exclusion_note(self.conditions, each) for each in self.exclusions}

    @cached_property
    def _exclusions_that_match(self) -> list[Exclusion]:
        return [each for each in self.exclusions if excluded_scans(each, self.conditions.time_s).any()]

    @cached_property
    def _certificate_numbers(self) -> dict[str, str]:
        """Modules that have a field may share a channel, and then count from 1 within it."""
        modules, number = self.flight.modules, self.flight.config.certificate.number
        sharing, seen, numbers = Counter(module.channel for module in modules), Counter[int](), {}
        for module in modules:
            seen[module.channel] += 1
            within = f".{seen[module.channel]}" if sharing[module.channel] > 1 else ""
            numbers[module.name] = number and f"{number}/{module.channel}{within}"
        return numbers

    def particulars(self, result: ModuleResult) -> Particulars:
        module, config = result.module, self.flight.config
        if self.organization is None:  # they go on to the owner's later certificates
            return self.by_owner[module.organization].particulars(result)
        holds_at_c = (
            config.reduction.standard_temperature_c if result.temperature_corrected else result.temperature_c
        )
        uncertainty_pct = module.temp_coeff_uncertainty_pct
        return Particulars(
            module.organization,
            None if module.is_current else module.load_ohms,
            module.area_cm2,
            round(holds_at_c, 2) if np.isfinite(holds_at_c) else None,
            module.temp_coeff_per_c,
            config.uncertainty.temp_coeff_uncertainty_pct if uncertainty_pct is None else uncertainty_pct,
            self._certificate_numbers[module.name],
            tuple(
                self.exclusion_notes[each]
                for each in self._exclusions_that_match
                if each.touches(module.name)
            ),
        )

    @cached_property
    def by_owner(self) -> dict[str, "Subject"]:
        """As the owner of each of the reader's modules sees it."""
        owners = dict.fromkeys(each.module.organization for _, each in self.modules)
        return {
            owner: self if owner == self.organization else replace(self, organization=owner)
            for owner in owners
        }

    @property
    def date(self) -> str:
        """Of the scans used, in UTC."""
        return iso(self.result.time_s)[:10]

    @property
    def spectrum(self) -> str:
        own = self.flight.config.atmosphere.spectrum
        return f"that of the file {PureWindowsPath(own).name}" if own else USUAL_SPECTRUM

    def _is_comparable(self, past: PastValue) -> bool:
        return past.origin is not Origin.SIMULATED or self.data.origin is Origin.SIMULATED

    @cached_property
    def records(self) -> list[tuple[Record, Measured | None]]:
        """Each module's past, with this flight's figure of the same kind and unit if it has one."""
        past, found = [each for each in self.past if self._is_comparable(each)], []
        for _, each in self.modules:
            ohms = None if each.module.is_current else each.module.load_ohms
            for record in records(each.module.name, ohms, past, has_value=each.air.removed or not each.n):
                figure = each.value if record.air_removed else each.am0
                if record.unit != each.unit:
                    figure = figure / ohms if ohms and record.unit == "mA" else np.nan
                found.append((record, Measured(figure, record.unit) if np.isfinite(figure) else None))
        return found

    @property
    def notes(self) -> list[str]:
        return [*map(self.shown, self.data.notes), *self.reduction_notes, *self.history_notes]

    @property
    def reduction_notes(self) -> list[str]:
        notes = [*self.result.window_notes, *self.result.notes, *self.input_notes]
        if self.organization is None:
            notes += owner_notes(module.organization for module in self.flight.modules)
        return [*map(self.shown, notes), *self.exclusion_notes.values()]

    @property
    def input_notes(self) -> Iterator[str]:
        first, *others = self.data.inputs
        for stored in self.data.inputs:
            for at_s, step_s in stored.clock_steps:
                yield (
                    f"The clock of {stored.station} stepped by {step_s:+.0f} s at {iso(at_s, 'seconds')}. Earlier "
                    "times were moved to the new clock; if that is the wrong one, use --clock-offset."
                )
        if other := next((each for each in others if not same_settings(first.flight, each.flight)), None):
            yield (
                f"{input_name(other)} was recorded with other settings than {input_name(first)}, whose flight file "
                "and manifest were used for all. If those were corrected, name the right ones with --config."
            )

    @property
    def history_notes(self) -> list[str]:
        not_live = {(each.flight, each.origin): each for each in self.past if each.origin is not Origin.LIVE}
        return [
            f"--history: the results of {each.flight} are {each.origin.warning}. They were "
            f"{'used' if self._is_comparable(each) else 'left out'}."
            for each in not_live.values()
        ]
