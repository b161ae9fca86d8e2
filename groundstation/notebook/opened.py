"""A flight that has been read, and its reduction. Each method is a thin caller of what its command calls."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from groundstation.common import arguments
from groundstation.common.errors import GroundstationError
from groundstation.conditions.judge import judge
from groundstation.conditions.judged import Conditions
from groundstation.flight.model import TECHNOLOGIES, Flight
from groundstation.notebook import frames
from groundstation.notebook.answers import Answer, SweepList
from groundstation.notebook.given import Time, unix_time
from groundstation.reports.checkout_output import checkout_of
from groundstation.reports.earlier_results import read_each
from groundstation.reports.langley_output import langley_of
from groundstation.reports.results import write_reduction
from groundstation.reports.subject import Options, Subject, reduce_data
from groundstation.reports.sweep_messages import SweepMessages
from groundstation.reports.track_output import track_message, tracker_of
from groundstation.scans.message import to_json
from groundstation.sources.flights import FlightData

if TYPE_CHECKING:
    from pandas import DataFrame


class OpenFlight:
    def __init__(self, data: FlightData, options: Options) -> None:
        """`options` are those that the inputs were opened with."""
        self._data, self._options = data, options

    def __repr__(self) -> str:
        return f"<OpenFlight {self.flight.name!r}: {len(self._data.scans)} scans, {self.origin}>"

    @property
    def flight(self) -> Flight:
        return self._data.flight

    @property
    def origin(self) -> str:
        """live, simulated or replay."""
        return self._data.origin.value

    @property
    def notes(self) -> list[str]:
        """What was odd in the inputs."""
        return list(self._data.notes)

    @cached_property
    def _conditions(self) -> Conditions:
        return judge(self._data.table)

    def table(self, *, held: bool = False) -> "DataFrame":
        """A row for each scan, with the values of its `scan` message. `held` adds those of earlier frames."""
        return frames.scans_frame(self._conditions, held=held)

    def reduce(
        self,
        scans: int | Literal["all"] | None = None,
        at: Time | None = None,
        *,
        history: Sequence[str | Path] = (),
    ) -> "Reduced":
        """The `scans` nearest to `at`: by default as many as the flight file says, nearest to solar noon."""
        count: int | None = self.flight.config.reduction.scans
        if scans is not None:
            count = None if isinstance(scans, str) and scans == "all" else arguments.whole("scans", scans, 1)
        paths = [history] if isinstance(history, str | Path) else history
        read = read_each([arguments.path("history", path) for path in paths])
        past = tuple(value for values in read for value in values)
        options = replace(self._options, scans=count, at_s=unix_time("at", at))
        return Reduced(reduce_data(self._data, options, past))

    def sweeps(self) -> SweepList:
        """Each whole sweep, as `decode --sweeps` gives it."""
        if not self.flight.config.sweeps:
            raise GroundstationError("the flight file has no [sweeps]; add it, with voltage and current")
        messages = SweepMessages(self.flight, self._data.station, self._data.origin)
        sweeps = SweepList(map(Answer, messages(self._data.scans)))
        messages.assembler.finish()
        sweeps.notes = list(messages.assembler.notes())
        return sweeps

    def track(self, *, until: Time | None = None) -> Answer:
        """As `track --json`."""
        tracker = tracker_of(self._data.table, until_s=unix_time("until", until))
        return _as_printed(to_json(track_message(tracker, self._data.origin)))

    def langley(self, *, technology: str | None = None) -> Answer:
        """As `langley --json`. `technology` serves the modules that have none."""
        if technology is not None:
            arguments.choice("technology", technology, TECHNOLOGIES)
        return _as_printed(langley_of(self._data, technology=technology).as_json())

    def checkout(self, *, seconds: float | None = None, covered: bool = False) -> Answer:
        """As `checkout --json`, of the last `seconds` of the one input."""
        if len(self._data.inputs) > 1:
            raise GroundstationError("a checkout is of one link; open only that recording")
        if seconds is not None:
            seconds = arguments.positive("seconds", seconds)
        return _as_printed(to_json(checkout_of(self._data.inputs[0], seconds, covered=covered)))


def _as_printed(text: str) -> Answer:
    """By way of JSON, so that nothing but plain numbers, text, lists and dictionaries is given out."""
    return Answer(json.loads(text))


class Reduced:
    def __init__(self, subject: Subject) -> None:
        self._subject = subject

    def __repr__(self) -> str:
        valued = sum(result.measured is not None for result in self._subject.result.modules)
        return (
            f"<Reduced {self._subject.data.flight.name!r}: values for {valued} of {len(self._subject.modules)} "
            f"modules, {len(self.notes)} notes, {self.origin}>"
        )

    @property
    def origin(self) -> str:
        return self._subject.data.origin.value

    @cached_property
    def table(self) -> "DataFrame":
        """results.csv, unrounded and indexed by module."""
        return frames.results_frame(self._subject)

    @property
    def notes(self) -> list[str]:
        return list(self._subject.notes)

    def budget(self, module: str, figure: str | None = None) -> "DataFrame":
        """The terms of a module's uncertainty; or of one of its I-V figures, such as voc_v."""
        results = {result.module.name: result for result in self._subject.result.modules}
        arguments.choice("module", module, results)
        result = results[module]
        measured = result.measured
        if figure is not None:
            figures = {
                f"{key} {curve.direction}".strip(): each
                for curve in (result.iv.curves if result.iv else ())
                for key, each in curve.figures.items()
            }
            if not figures:
                raise GroundstationError(
                    f"{module} has no I-V figures; leave figure out for its value's budget"
                )
            arguments.choice("figure", figure, figures)
            measured = figures[figure]
        if not (measured and measured.budget):
            raise GroundstationError(
                f"{module} has no budget: {'; '.join(result.remarks) or 'see the notes'}"
            )
        return frames.budget_frame(measured)

    def write(self, folder: str | Path) -> None:
        """The results, report and certificates, as `reduce --out` writes them."""
        write_reduction(arguments.path("folder", folder), self._subject)
