"""A sweep as the message `cell/MODULE/sweep`, and what `decode --sweeps` writes."""

import math
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from groundstation.common.arrays import Floats
from groundstation.common.files import write_csv
from groundstation.common.origin import Origin
from groundstation.common.utc import stamp
from groundstation.conditions.judge import Judge
from groundstation.curves.directions import direction_name, whole_sweeps
from groundstation.curves.figures import Problem
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.message import Message, to_json
from groundstation.scans.sweeps import SweepAssembler
from groundstation.scans.swept import sweep_passes
from groundstation.scans.table import Table

FIGURE_KEYS = ("isc_ma", "voc_v", "imax_ma", "vmax_v", "pmax_mw", "fill_factor")
"""In the order of Figures."""
_CSV_KEYS = ("sweep", "module", "voltage_v", "current_ma", "time", "temperature_c")


class SweepMessages:
    """Give it every batch of scans in order, whether or not it has points. The flight must have [sweeps]."""

    def __init__(self, flight: Flight, station: str, origin: Origin = Origin.LIVE) -> None:
        self._flight, self.assembler = flight, SweepAssembler(flight)
        self._judge = Judge(flight) if flight.columns.temperatures else None
        self._head: Message = {"station": station}
        if origin is not Origin.LIVE:
            self._head["origin"] = origin.value

    def __call__(self, scans: Scans) -> list[Message]:
        """A message for each sweep that these scans complete. A key with no valid value is left out."""
        table = Table(self._flight, scans)
        conditions = self._judge.add(table) if self._judge and len(table) else None
        if not (sweeps := self.assembler.add(table)):
            return []
        passes = sweep_passes(self._flight, sweeps)
        figures, problems = whole_sweeps(passes)
        second_pass = dict(
            zip(passes.sweep[len(sweeps) :].tolist(), range(len(sweeps), len(passes.sweep)), strict=True)
        )
        messages = []
        for index, sweep in enumerate(sweeps):
            message = self._head | {"module": self._flight.modules[sweep.module].name}
            if math.isfinite(time_s := scans.time_s[sweep.row]):
                message |= stamp(float(time_s))
            if conditions and math.isfinite(
                temperature_c := conditions.temperatures_c[sweep.row, sweep.module]
            ):
                message["temperature_c"] = round(float(temperature_c), 2)
            message |= _figures(figures[index])
            message["direction"] = direction_name(passes.is_up[index])
            if index in second_pass:
                message["direction"] = "both"
                for row in (index, second_pass[index]):
                    message[direction_name(passes.is_up[row])] = _figures(passes.measured.figures[row])
            if problem := Problem(problems[index]):
                message["problem"] = problem.text
            messages.append(
                message | {"voltage_v": _tidy(sweep.voltage_v), "current_ma": _tidy(sweep.current_ma)}
            )
        return messages


def _figures(figures: Floats) -> Message:
    named = zip(FIGURE_KEYS, figures.tolist(), strict=True)
    return {key: float(f"{value:.6g}") for key, value in named if math.isfinite(value)}


def _tidy(values: Floats) -> list[float]:
    """More digits than any converter has, but not those that a change of unit leaves behind."""
    return [float(f"{value:.10g}") + 0.0 for value in values.tolist()]


def write_sweeps_jsonl(file: BinaryIO, messages: Iterable[Message]) -> None:
    for message in messages:
        file.write(f"{to_json(message)}\n".encode())


def write_sweeps_csv(file: BinaryIO, messages: Iterable[Message], origin: Origin) -> None:
    """A row for each point. Sweeps are numbered from 0."""
    marks = {} if origin is Origin.LIVE else {"origin": origin.value}

    def rows() -> Iterator[list[object]]:
        for number, message in enumerate(messages):
            rest = [message.get("time"), message.get("temperature_c"), *marks.values()]
            for point in zip(message["voltage_v"], message["current_ma"], strict=True):
                yield [number, message["module"], *point, *rest]

    write_csv(file, [*_CSV_KEYS, *marks], rows())
