"""Scans, results and budgets as DataFrames. Only this file uses pandas, which the station runs without."""

from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.errors import GroundstationError
from groundstation.conditions.judged import Conditions
from groundstation.flight.columns import Column
from groundstation.methods.at_float.row import COLUMNS
from groundstation.methods.gum import Measured
from groundstation.reports.results import result_rows
from groundstation.reports.subject import Subject
from groundstation.scans.batch import UNKNOWN
from groundstation.scans.message import left_out_while_held, scan_flags

if TYPE_CHECKING:
    from pandas import DataFrame, DatetimeIndex


def _pandas() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise GroundstationError(
            'tables need pandas; install groundstation with its extra "notebook", or run: pip install pandas'
        ) from None
    return pandas


def _frame(data: Any, attrs: dict[str, Any], **keys: Any) -> "DataFrame":
    frame = cast("DataFrame", _pandas().DataFrame(data, **keys))
    frame.attrs.update(attrs)
    return frame


def _utc(time_s: Floats) -> "DatetimeIndex":
    """To the millisecond, as in `scan`."""
    return cast("DatetimeIndex", _pandas().to_datetime(np.rint(1000 * time_s), unit="ms", utc=True))


def scans_frame(conditions: Conditions, *, held: bool) -> "DataFrame":
    table, flight, scans = conditions.table, conditions.flight, conditions.table.scans
    left_out = set() if held else {column.name for column in left_out_while_held(flight)}

    def values(column: Column) -> Any:
        if column.is_list:
            return scans.lists[:, column.index]
        return table.fresh(column) if column.name in left_out else table[column]

    columns: dict[str, Any] = {}
    if np.isfinite(scans.received_s).any():
        columns["received"] = _utc(scans.received_s)
    if flight.packet_names:
        columns["packet"] = np.array([*flight.packet_names, None], object)[scans.packet]
    if table.tells("counter"):
        columns["counter"] = np.where(scans.counter == UNKNOWN, np.nan, scans.counter)
    if table.tells("on_sun"):
        unknown = np.isnan(values(table.columns.by_role["on_sun"])) if "on_sun" in table.columns else False
        columns["on_sun"] = np.where(unknown | (scans.on_sun == UNKNOWN), np.nan, scans.on_sun)
    judged = {
        "flags": [" ".join(flags) for flags in scan_flags(flight, scans)],
        "phase": conditions.phase_words(),
        "usable": conditions.usable,
        "reason": conditions.reason_words(),
    }
    units = {}
    for column in table.columns.published:
        # A payload may have a field with one of our names, such as its own phase of flight.
        name = f"{column.name}_sent" if column.name in judged else column.name
        columns[name], units[name] = values(column), column.unit
    attrs = {"units": units, "origin": table.origin.value, "flight": flight.name, "notes": list(table.notes)}
    return _frame(columns | judged, attrs, index=_utc(table.time_s).rename("time"))


def results_frame(subject: Subject) -> "DataFrame":
    rows = list(result_rows(subject, rounded=False))
    attrs = {"origin": subject.data.origin.value, "flight": subject.data.flight.name}
    frame = _frame(rows, attrs, columns=list(COLUMNS))
    return frame.set_index("module")


def budget_frame(measured: Measured) -> "DataFrame":
    """A row for each term."""
    terms = [vars(term) for term in measured.budget.terms] if measured.budget else []
    totals = {
        key: getattr(measured, key)
        for key in ("value", "unit", "standard_uncertainty", "expanded_uncertainty")
    }
    return _frame(terms, totals).set_index("name").rename_axis("term")
