"""Results of earlier flights: our results.csv, or any table of module and value_mv, am0_mv or am0_ma."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.errors import GroundstationError
from groundstation.common.names import readable
from groundstation.common.origin import Origin
from groundstation.common.text import read_limited
from groundstation.common.utc import iso
from groundstation.methods.gum import COVERAGE_FACTOR
from groundstation.methods.standards import PastValue
from groundstation.tables.reader import MAX_TABLE_BYTES, Table, read_table

RESULTS, SUMMARY = "results.csv", "summary.json"


def read_results(path: Path) -> list[PastValue]:
    path = path / RESULTS if path.is_dir() else path
    table = read_table(path, ("module",))
    if not any(map(table.has, ("value_mv", "am0_mv", "am0_ma"))):
        raise GroundstationError(
            f"{path} has neither am0_mv nor am0_ma; give one of those columns, or value_mv"
        )
    name = readable(path.resolve().parent.name if path.name == RESULTS else path.stem)
    dates_s = table.times("date") if table.has("date") else [math.nan] * len(table.rows)
    value_mv, am0_mv, am0_ma = (_above_zero(table, column) for column in ("value_mv", "am0_mv", "am0_ma"))
    # uncertainty_mv is a root sum of limits, each of which is taken as rectangular.
    uncertainty_mv = np.where(
        np.isfinite(value_mv),
        _above_zero(table, "expanded_uncertainty_mv"),
        _above_zero(table, "uncertainty_mv") * COVERAGE_FACTOR / math.sqrt(3),
    )
    if table.has("atmosphere_pct"):
        value_mv[np.isnan(table.numbers("atmosphere_pct")) & np.isfinite(am0_mv)] = (
            math.nan
        )  # none was removed
    past, cautions, origins = [], _cautions(table), _origins(table, path)
    for row, (module, date_s) in enumerate(zip(table.texts("module"), dates_s, strict=True)):
        in_mv = am0_mv[row] > 0 or value_mv[row] > 0
        if in_mv or am0_ma[row] > 0:
            past.append(
                PastValue(
                    module,
                    flight=name if math.isnan(date_s) else iso(date_s)[:10],
                    am0=float(am0_mv[row] if in_mv else am0_ma[row]),
                    unit="mV" if in_mv else "mA",
                    value=float(value_mv[row]),
                    expanded_uncertainty=float(uncertainty_mv[row]) if in_mv else math.nan,
                    origin=origins[row],
                    cautions=cautions[row],
                )
            )
    return past


def _above_zero(table: Table, column: str) -> Floats:
    numbers = table.numbers(column) if table.has(column) else np.zeros(len(table.rows))
    return np.where(numbers > 0, numbers, math.nan)


def _texts(table: Table, column: str) -> list[str]:
    return table.texts(column) if table.has(column) else [""] * len(table.rows)


def _cautions(table: Table) -> list[tuple[str, ...]]:
    uncorrected = "not temperature-corrected, so its value holds only at the flight's temperature"
    heights = {"no": "not measured at float", "unknown": "measured at an unknown altitude"}
    columns = (_texts(table, column) for column in ("remarks", "temperature_corrected", "at_float"))
    return [
        tuple(filter(None, (remark, uncorrected * (corrected.casefold() == "no"), heights.get(at_float))))
        for remark, corrected, at_float in zip(*columns, strict=True)
    ]


def _origins(table: Table, path: Path) -> list[Origin]:
    """By the row, or else by the summary. A table of the user's own may mean something else by `origin`."""
    known = {origin.value: origin for origin in Origin}
    of_the_flight = known.get(str(_summary(path).get("origin")), Origin.LIVE)
    return [known.get(text.casefold(), of_the_flight) for text in _texts(table, "origin")]


def _summary(path: Path) -> dict[str, Any]:
    """Empty unless these results still have their summary beside them."""
    if not path.is_dir() and path.name != RESULTS:
        return {}
    try:
        summary = json.loads(
            read_limited((path if path.is_dir() else path.parent) / SUMMARY, MAX_TABLE_BYTES)
        )
    except (GroundstationError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}


def read_notes(path: Path) -> list[str]:
    """The flight's notes, from the summary."""
    notes = _summary(path).get("notes")
    return [str(note) for note in notes] if isinstance(notes, list) else []
