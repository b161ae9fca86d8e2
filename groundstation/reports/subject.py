"""What a set of result files is about: the whole flight, or one organization's part of it."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

from groundstation.common.names import readable
from groundstation.common.origin import Origin
from groundstation.common.utc import iso
from groundstation.flight.model import Flight
from groundstation.methods.at_float.flight import FlightResult, reduce_flight
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.standards import PastValue, Record, records
from groundstation.sky.load import flight_air
from groundstation.sources.flights import FlightData


def input_hashes(data: FlightData) -> tuple[dict[str, str], ...]:
    """For each input, the SHA-256 of each of its files."""

    def sha256(path: Path) -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    return tuple({readable(path.name): sha256(path) for path in stored.files} for stored in data.inputs)


def same_settings(one: Flight, other: Flight) -> bool:
    """Whether they would give the same results. Stations differ in their receivers, sites and alarms."""
    own = {"receiver", "rotator", "alarms", "commands", "track", "flight"}
    one_config, other_config = (each.config.model_dump(exclude=own) for each in (one, other))
    return one_config == other_config and one.modules == other.modules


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
    result = reduce_flight(data.flight, data.scans, options.scans, options.at_s, air=flight_air(data.flight))
    return Subject(data, result, input_hashes(data), options, past)


@dataclass(frozen=True)
class Subject:
    """Everything about modules must come through `modules`, so that no owner sees another's."""

    data: FlightData
    result: FlightResult
    hashes: tuple[dict[str, str], ...]
    options: Options
    past: tuple[PastValue, ...] = ()
    organization: str | None = None

    @property
    def modules(self) -> list[tuple[int, ModuleResult]]:
        """Those that the reader may see, each with its column in the scans."""
        everyone = enumerate(self.result.modules)
        return [(i, each) for i, each in everyone if self.organization in (None, each.module.organization)]

    @property
    def date(self) -> str:
        """Of the scans used, in UTC."""
        window = self.result.window
        return iso(self.result.scans.time_s[window.rows].mean() if len(window.rows) else window.center_s)[:10]

    def _is_comparable(self, past: PastValue) -> bool:
        return past.origin is not Origin.SIMULATED or self.data.origin is Origin.SIMULATED

    @property
    def records(self) -> list[tuple[Record, float]]:
        """Each module's past, with this flight's figure of the same kind and unit."""
        past, found = [each for each in self.past if self._is_comparable(each)], []
        for _, each in self.modules:
            module = each.module
            for record in records(
                module.name, module.load_ohms, past, has_value=each.air.removed or not each.n
            ):
                mv = each.value_mv if record.basis == "value_mv" else each.am0_mv
                found.append((record, mv if record.unit == "mV" else mv / (module.load_ohms or math.nan)))
        return found

    @property
    def notes(self) -> list[str]:
        return [*map(readable, self.data.notes), *self.reduction_notes, *self.history_notes]

    @property
    def reduction_notes(self) -> list[str]:
        steps = [
            f"The clock of {readable(stored.station)} stepped by {step_s:+.0f} s at {iso(at_s, 'seconds')}. Earlier "
            "times were moved to the new clock; if that is the wrong one, use --clock-offset."
            for stored in self.data.inputs
            for at_s, step_s in stored.clock_steps
        ]
        return [*self.result.window_notes, *self.result.notes, *steps, *self._settings_notes]

    @property
    def _settings_notes(self) -> list[str]:
        first, *others = self.data.inputs
        return [
            f"{readable(other.path.name)} was recorded with other settings than {readable(first.path.name)}, whose "
            "flight file and manifest were used for all. If those were corrected, name the right ones with --config."
            for other in others
            if not same_settings(first.flight, other.flight)
        ][:1]

    @property
    def history_notes(self) -> list[str]:
        not_live = {(each.flight, each.origin): each for each in self.past if each.origin is not Origin.LIVE}
        return [
            f"--history: the results of {each.flight} are {each.origin.warning}. They were "
            f"{'used' if self._is_comparable(each) else 'left out'}."
            for each in not_live.values()
        ]
