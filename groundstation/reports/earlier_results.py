"""Results read back: a folder that any release wrote, or any table of modules and their values."""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from groundstation.common.arrays import Floats
from groundstation.common.errors import GroundstationError
from groundstation.common.names import readable
from groundstation.common.origin import Origin
from groundstation.common.text import decode_text, read_limited
from groundstation.common.utc import iso, parse_time
from groundstation.flight.settings import Certificate, Reduction
from groundstation.methods import gum
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.iv.result import STATED_FIGURES
from groundstation.methods.pooling import UNSPLIT
from groundstation.methods.standards import Particulars, PastValue, Provenance
from groundstation.reports.folder import RESULTS, SUMMARY
from groundstation.tables.reader import MAX_TABLE_BYTES, Table, read_table

_VALUES = ("value_mv", "am0_mv", "value_ma", "am0_ma")
_POSITIVE = (
    *_VALUES,
    *(
        f"{name}_{unit}"
        for name in ("expanded_uncertainty", "uncertainty", "at_1au")
        for unit in ("mv", "ma")
    ),
    *(column for figure, each in STATED_FIGURES.items() for column in (figure, each.uncertainty_column)),
    *("load_ohms", "area_cm2"),
)
_SIGNED = (
    "atmosphere_pct",
    "temperature_c",
    "sweeps_temperature_c",
    "temp_coeff_mv_per_c",
    "temp_coeff_ma_per_c",
)
_TEXTS = ("module", "organization", "origin", "remarks", "temperature_corrected", "at_float", "air_removed")
_UNCORRECTED = "not temperature-corrected, so its value holds only at the flight's temperature"
_NOT_AT_FLOAT = "not measured at float"
# Releases up to 0.2.0 marked no term as shared, and the first kept only each term's limit, under these keys.
_INDEPENDENT_TERMS = ("Scatter and drift", "Ozone")
_LIMITS = {
    "load_pct": gum.LOAD_RESISTOR,
    "amplifier_pct": "Amplifier",
    "count_pct": "Resolution",
    "pointing_pct": "Pointing",
    "temperature_pct": "Temperature",
    "scatter_pct": "Scatter and drift",
    "extrapolation_pct": "Extrapolation",
}

_DAY_S = 86400
_YEAR_OR_MONTH = re.compile(r"(\d{4})(?:[-/](\d\d?))?")
_YEAR_LAST = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4})(.*)")

_Row = dict[str, Any]


class KeptInput(BaseModel):
    source: str = ""
    sha256: dict[str, str] = {}


class _KeptBudget(BaseModel):
    terms: tuple[gum.Term, ...]


class _Settings(BaseModel):
    reduction: dict[str, Any] = {}


class _Summary(BaseModel):
    """The part of summary.json that is read back. Every key is optional, as each release has added some."""

    is_damaged: bool = False
    origin: Origin = Origin.LIVE
    combination: bool = False
    first: str = ""
    last: str = ""
    span: tuple[str, str] | None = None
    notes: tuple[str, ...] = ()
    inputs: tuple[KeptInput, ...] = ()
    settings: _Settings = _Settings()
    certificate: Certificate = Certificate()
    spectrum: str = ""
    modules: dict[str, Particulars] = {}
    limits_pct: dict[str, dict[str, float]] = Field(default={}, alias="budget")
    gum_budget_mv: dict[str, _KeptBudget] = {}
    gum_budget_ma: dict[str, _KeptBudget] = {}
    sweep_budgets: dict[str, dict[str, _KeptBudget]] = {}


def read_each(paths: Sequence[Path]) -> list[list[PastValue]]:
    """Inputs of one name, such as 2025/results and 2026/results, are named with as many folders as tell them apart."""
    places = [_place(path) for path in paths]
    read = []
    for path, place in zip(paths, places, strict=True):
        depth = 1
        while any(other != place and other[-depth:] == place[-depth:] for other in places):
            depth += 1
        read.append(read_results(path, "/".join(place[-depth:])))
    return read


def _place(path: Path) -> tuple[str, ...]:
    path = path.resolve()
    return (path if path.is_dir() else path.parent if path.name == RESULTS else path.with_suffix("")).parts


def read_results(path: Path, name: str = "") -> list[PastValue]:
    """`path` is a folder of results or a table. A row with no value above zero gives nothing."""
    name = readable(name or "".join(_place(path)[-1:]))
    path = path / RESULTS if path.is_dir() else path
    table = read_table(path, ("module",))
    if not any(map(table.has, _VALUES)):
        raise GroundstationError(
            f"{path} has neither am0_mv nor am0_ma; give one of those columns, or value_mv or value_ma"
        )
    every = list(_rows(table))
    rows = [row for row in every if row["module"] and row.keys() & _VALUES]
    summary = _summary(path)
    provenance = replace(_provenance(path, name, summary, rows), unused=tuple(_unused(table, every)))
    # Users add other flights' rows to a results.csv, and the summary does not say which flights those are.
    of_other_days = replace(provenance, fingerprints=frozenset(), span_s=None)
    first_s, last_s = provenance.span_s or (-math.inf, math.inf)
    return [
        _past_value(
            row,
            summary,
            provenance if first_s - _DAY_S < row.get("date_s", last_s) <= last_s else of_other_days,
        )
        for row in rows
    ]


def _unused(table: Table, rows: list[_Row]) -> Iterator[str]:
    if modules := [row["module"] for row in rows if row["module"] and not row.keys() & _VALUES]:
        yield f"has no value above zero in a row of {', '.join(dict.fromkeys(modules))}, which was not used"
    lines = zip(table.lines, rows, strict=True)
    if nameless := [str(line) for line, row in lines if not row["module"] and row.keys() & _VALUES]:
        yield f"names no module in row {', '.join(nameless)}, which was not used; name it in every flight's row"


def _dates(table: Table, column: str) -> tuple[Floats, list[str]]:
    """Each row's time and its label. A bare year or month stands for its middle."""
    texts = table.texts(column)
    # One date such as 7/28/1965 shows the order of them all.
    late = {
        part for text in texts if (m := _YEAR_LAST.fullmatch(text)) for part in (1, 2) if int(m[part]) > 12
    }
    lengths = [len("1974-04-05")] * len(texts)
    for row, text in enumerate(texts):
        if match := _YEAR_OR_MONTH.fullmatch(text):
            texts[row] = f"{match[1]}-{match[2]}-15" if match[2] else f"{match[1]}-07-02"
            lengths[row] = len("1974-04" if match[2] else "1974")
        elif len(late) == 1:
            texts[row] = _YEAR_LAST.sub(r"\3-\2-\1\4" if 1 in late else r"\3-\1-\2\4", text)
    times_s = replace(table, headers=(column,), rows=tuple((text,) for text in texts)).times(column)
    return times_s, ["" if math.isnan(s) else iso(s)[:n] for s, n in zip(times_s, lengths, strict=True)]


def _rows(table: Table) -> Iterator[_Row]:
    """Each has every text, and the numbers that it gives."""
    texts = {column: table.texts(column) for column in _TEXTS if table.has(column)}
    numbers = {column: table.numbers(column) for column in (*_POSITIVE, *_SIGNED) if table.has(column)}
    if table.has("date"):
        numbers["date_s"], texts["date"] = _dates(table, "date")
    elif table.has("year"):
        with suppress(GroundstationError):  # a table of the user's own may mean something else by it
            numbers["date_s"], texts["date"] = _dates(table, "year")
    for index in range(len(table.rows)):
        row: _Row = dict.fromkeys(_TEXTS, "") | {column: cells[index] for column, cells in texts.items()}
        for column, cells in numbers.items():
            if math.isfinite(cells[index]) and (cells[index] > 0 or column not in _POSITIVE):
                row[column] = float(cells[index])
        if row["air_removed"] == "no" or ("atmosphere_pct" in numbers and "atmosphere_pct" not in row):
            for unit in ("mv", "ma"):
                if f"value_{unit}" in row:
                    row[f"am0_{unit}"] = row.pop(f"value_{unit}")
        yield row


def _summary(path: Path) -> _Summary:
    """Empty unless these results still have their summary beside them."""
    beside = path.with_name(SUMMARY)
    if path.name != RESULTS or not beside.is_file():
        return _Summary()
    try:
        text = decode_text(read_limited(beside, MAX_TABLE_BYTES), str(beside))
        return _Summary.model_validate(json.loads(text))
    except (GroundstationError, ValidationError, ValueError, RecursionError):
        return _Summary(is_damaged=True)


def _provenance(path: Path, name: str, summary: _Summary, rows: list[_Row]) -> Provenance:
    # An input's first file holds its data. Its others, such as an empty list of events, may be like any flight's.
    fingerprints = {next(iter(each.sha256.values())) for each in summary.inputs if each.sha256}
    fingerprints.discard(hashlib.sha256(b"").hexdigest())
    # A flight with no date is known by all of its values together. A single value could be another flight's too.
    content = sorted((row["module"], [row.get(key, 0.0) for key in ("date_s", *_VALUES)]) for row in rows)
    fingerprints.add(repr(content) if len(rows) > 1 else str(path.resolve()))
    ends = summary.span or (summary.first, summary.last)
    return Provenance(
        name,
        frozenset(fingerprints),
        (parse_time(ends[0]), parse_time(ends[1])) if all(ends) else None,
        summary.combination,
        () if summary.combination else summary.notes,
        summary.certificate,
        summary.spectrum,
    )


def _past_value(row: _Row, summary: _Summary, provenance: Provenance) -> PastValue:
    unit = "mV" if "value_mv" in row or "am0_mv" in row else "mA"
    name, suffix, date_s = row["module"], unit.lower(), row.get("date_s", math.nan)
    flaws = [
        flaw
        for flaw, applies in (
            (NO_OUTPUT, NO_OUTPUT.partition(":")[0] in row["remarks"]),
            (_UNCORRECTED, row["temperature_corrected"].casefold() == "no"),
            (_NOT_AT_FLOAT, row["at_float"].casefold() == "no"),
        )
        if applies
    ]
    cautions = [row["remarks"], *(flaw for flaw in flaws if flaw != NO_OUTPUT)]
    if row["at_float"].casefold() == "unknown":
        cautions.append("measured at an unknown altitude")
    if summary.is_damaged:
        cautions.append(f"its {SUMMARY} is damaged, so its budget is unknown")
    kept = summary.sweep_budgets.get(name, {})
    sweep_figures = {
        column: gum.Measured(
            row[column],
            each.unit,
            _agreeing(_as_marked(kept.get(each.budget_key)), row.get(each.uncertainty_column)),
        )
        for column, each in STATED_FIGURES.items()
        if column in row
    }
    return PastValue(
        name,
        flight=row.get("date") or provenance.name,
        am0=row.get(f"am0_{suffix}", math.nan),
        unit=unit,
        value=row.get(f"value_{suffix}", math.nan),
        budget=_budget(row, suffix, summary),
        date_s=date_s,
        # A table of the user's own may mean something else by `origin`.
        origin={each.value: each for each in Origin}.get(row["origin"].casefold(), summary.origin),
        cautions=tuple(filter(None, cautions)),
        flaw=next(iter(flaws), ""),
        sweep_figures=sweep_figures,
        sweeps_temperature_c=row.get("sweeps_temperature_c"),
        particulars=summary.modules.get(name) or _particulars(row, suffix, summary),
        provenance=provenance,
    )


def _budget(row: _Row, suffix: str, summary: _Summary) -> gum.Budget | None:
    name = row["module"]
    if stated := row.get(f"expanded_uncertainty_{suffix}"):
        kept = summary.gum_budget_mv if suffix == "mv" else summary.gum_budget_ma
        return _agreeing(_as_marked(kept.get(name)), stated)
    if f"value_{suffix}" in row or not (limit := row.get(f"uncertainty_{suffix}")):
        return None
    # This is a root sum of limits, each of which is taken as rectangular.
    terms = tuple(
        gum.rectangular(_LIMITS[key], row[f"am0_{suffix}"] * pct / 100, f"±{pct:.2g} %")
        for key, pct in summary.limits_pct.get(name, {}).items()
        if key in _LIMITS and pct
    )
    return _agreeing(_as_marked(_KeptBudget(terms=terms)), limit * gum.COVERAGE_FACTOR / math.sqrt(3))


def _as_marked(kept: _KeptBudget | None) -> gum.Budget | None:
    if not (kept and kept.terms):
        return None
    if any(not term.shared for term in kept.terms):
        return gum.Budget(kept.terms)
    return gum.Budget(tuple(replace(term, shared=term.name not in _INDEPENDENT_TERMS) for term in kept.terms))


def _agreeing(budget: gum.Budget | None, expanded_uncertainty: float | None) -> gum.Budget | None:
    """The table's figure rules, since users correct it. The budget splits it if the two agree to their rounding."""
    if not expanded_uncertainty:
        return None
    if budget and math.isclose(budget.expanded_uncertainty, expanded_uncertainty, rel_tol=0.05):
        return budget.scaled(expanded_uncertainty / budget.expanded_uncertainty)
    return gum.Budget((gum.normal(UNSPLIT, expanded_uncertainty / gum.COVERAGE_FACTOR, "no budget given"),))


def _particulars(row: _Row, suffix: str, summary: _Summary) -> Particulars:
    """As far as a table states them, or an earlier release's columns imply them."""
    load_ohms = row.get("load_ohms") if suffix == "mv" else None
    for kind in ("value", "am0"):
        if not load_ohms and f"{kind}_mv" in row and f"{kind}_ma" in row:
            load_ohms = float(f"{row[f'{kind}_mv'] / row[f'{kind}_ma']:.4g}")
    flown_c, coefficient = row.get("temperature_c"), row.get(f"temp_coeff_{suffix}_per_c")
    holds_at_c = flown_c
    if row["temperature_corrected"].casefold() == "yes" or (flown_c is None and coefficient is not None):
        holds_at_c = summary.settings.reduction.get(
            "standard_temperature_c", Reduction().standard_temperature_c
        )
        # Over less than a few degrees, the rounding of the columns would hide the coefficient.
        corrected_by = row.get(f"at_1au_{suffix}", math.nan) - row.get(f"am0_{suffix}", math.nan)
        warmer_c = math.nan if flown_c is None else flown_c - holds_at_c
        if coefficient is None and abs(warmer_c) > 3 and math.isfinite(corrected_by):
            coefficient = float(f"{corrected_by / warmer_c:.3g}")
    return Particulars(row["organization"], load_ohms, row.get("area_cm2"), holds_at_c, coefficient)
