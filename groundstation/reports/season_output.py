"""What `combine` prints, and its folder: a table, a summary, a report and certificates."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from groundstation import __version__
from groundstation.common.files import fixed, write_csv_file, write_text
from groundstation.common.html import strong
from groundstation.common.rounding import decimals_for, in_a_file, plus_minus, rounded
from groundstation.flight.settings import Certificate
from groundstation.methods.gum import Measured
from groundstation.methods.iv.result import STATED_FIGURES
from groundstation.methods.pooling import UNSPLIT, Pooled
from groundstation.methods.season import CombinedModule, Season
from groundstation.reports import folder as files
from groundstation.reports.certificate import CertificatePage, as_current, marked, serial_mark, with_unit
from groundstation.reports.output import Detail, Figure, Result, budget_detail, budgets_detail, json_text
from groundstation.reports.plots import across_flights

_COLUMNS = (
    *("module", "organization", "flights"),
    *(f"{name}_{unit}" for unit in ("mv", "ma") for name in ("value", "sd", "expanded_uncertainty")),
    *("consistent", "drift_pct_per_year", "drift_limit95_pct_per_year"),
    *(column for figure, each in STATED_FIGURES.items() for column in (figure, each.uncertainty_column)),
    *("sweeps_temperature_c", "load_ohms", "air_removed", "date", "origin", "remarks"),
)
_FLIGHT_COLUMNS = (
    "module",
    "flight",
    "input",
    "unit",
    "value",
    "expanded_uncertainty",
    "weight",
    "certificate",
)
_METHOD = (
    "The value is the mean of the flights, each weighted by one over its variance; if any states no uncertainty, "
    "they weigh alike. Terms that are independent between flights average down, and shared terms do not. Flights "
    "that fail a chi-squared test at 95 % against their budgets are not consistent, and their scatter becomes a term."
)


def write_season(folder: Path, season: Season, issuer: Certificate | None) -> None:
    """Without an `issuer`, the certificates have that of the latest flight that names one."""
    flights = sorted((each for module in season.modules for each in module.flights), key=lambda e: e.flight)
    issuers = (each.provenance.issuer for each in reversed(flights))
    issued_by = issuer or next((each for each in issuers if each != Certificate()), Certificate())
    mark = serial_mark([(each.module, each.flight, each.measured.value) for each in flights])
    numbered = [
        replace(
            each, particulars=replace(each.particulars, certificate=f"{issued_by.number}/C{mark}/{place}")
        )
        if issued_by.number
        else each
        for place, each in enumerate(season.modules, 1)
    ]

    def write(target: Path, owner: str | None) -> None:
        own = tuple(each for each in numbered if owner in (None, each.particulars.organization))
        part = replace(season, modules=own, notes=season.notes if owner is None else ())
        result = season_result(part)
        rows = ([row.get(column, "") for column in _COLUMNS] for row in map(_row, own))
        write_csv_file(target / files.RESULTS, _COLUMNS, rows)
        write_csv_file(target / "flights.csv", _FLIGHT_COLUMNS, _flight_rows(own))
        write_text(target / files.SUMMARY, json_text(result.data | {"certificate": issued_by.model_dump()}))
        write_text(target / files.REPORT, result.as_page(with_script=False))
        names = files.distinct_file_names(labels := _labels(own))
        for label, each in zip(labels, own, strict=True):
            page = _certificate(each, issued_by).as_page()
            write_text(target / files.CERTIFICATES / f"{names[label]}.html", page)

    files.write_folder(folder, season.origin, (each.particulars.organization for each in numbered), write)


def _labels(modules: Sequence[CombinedModule]) -> list[str]:
    """Names, which get a number where results of one name were kept apart."""
    seen, counts, labels = Counter[str](), Counter(each.name for each in modules), []
    for each in modules:
        seen[each.name] += 1
        labels.append(each.name if counts[each.name] == 1 else f"{each.name} ({seen[each.name]})")
    return labels


def _yes_or_no(truth: bool) -> str:
    return "yes" if truth else "no"


def _row(module: CombinedModule) -> dict[str, object]:
    pooled, known, last = module.pooled, module.particulars, module.flights[-1]
    row: dict[str, object] = {
        "module": module.name,
        "organization": known.organization,
        "flights": len(module.flights),
        "consistent": _yes_or_no(module.consistent),
        "sweeps_temperature_c": fixed(module.sweeps_temperature_c, 2),
        "load_ohms": known.load_ohms or "",
        "air_removed": _yes_or_no(module.air_removed),
        "date": last.flight if math.isfinite(last.date_s) else "",
        "origin": module.origin.value,
        "remarks": "; ".join(module.remarks),
    }
    factors = {pooled.mean.unit.lower(): 1.0} | ({"ma": 1 / known.load_ohms} if known.load_ohms else {})
    for unit, factor in factors.items():
        row[f"value_{unit}"] = in_a_file(factor * pooled.mean.value)
        row[f"sd_{unit}"] = in_a_file(factor * pooled.sd)
        row[f"expanded_uncertainty_{unit}"] = in_a_file(factor * pooled.mean.expanded_uncertainty)
    if drift := pooled.drift:
        row["drift_pct_per_year"] = fixed(drift.pct_per_year, 4)
        row["drift_limit95_pct_per_year"] = fixed(drift.limit95_pct_per_year, 4)
    for column, figure in module.sweep_figures.items():
        row[column] = in_a_file(figure.mean.value, digits=5)
        row[STATED_FIGURES[column].uncertainty_column] = in_a_file(figure.mean.expanded_uncertainty)
    return row


def _flight_rows(modules: Sequence[CombinedModule]) -> Iterator[Sequence[object]]:
    for module in modules:
        for past, used, weight in zip(
            module.flights, module.pooled.flights, module.pooled.weights, strict=True
        ):
            numbers = in_a_file(used.value), in_a_file(used.expanded_uncertainty), fixed(weight, 4)
            yield (
                module.name,
                past.flight,
                past.provenance.name,
                used.unit,
                *numbers,
                past.particulars.certificate,
            )


def _drift(pooled: Pooled) -> str:
    return plus_minus(pooled.drift.pct_per_year, pooled.drift.limit95_pct_per_year) if pooled.drift else ""


def _sd(pooled: Pooled) -> str:
    return rounded(pooled.sd, decimals_for(pooled.mean.value, pooled.sd))


def _sweep_figures(module: CombinedModule) -> dict[str, Measured]:
    return {STATED_FIGURES[column].name: each.mean for column, each in module.sweep_figures.items()}


def season_result(season: Season) -> Result:
    modules, labels = season.modules, _labels(season.modules)
    swept = list(dict.fromkeys(name for each in modules for name in _sweep_figures(each)))
    rows = [
        [
            label,
            len(each.flights),
            strong(with_unit(each.pooled.mean)),
            _sd(each.pooled),
            _yes_or_no(each.consistent),
            _drift(each.pooled),
            *(with_unit(figure) if (figure := _sweep_figures(each).get(name)) else "" for name in swept),
        ]
        for label, each in zip(labels, modules, strict=True)
    ]
    warnings = [*season.notes, *files.owner_notes(each.particulars.organization for each in modules)]
    for remark in dict.fromkeys(remark for each in modules for remark in each.remarks):
        names = (label for label, each in zip(labels, modules, strict=True) if remark in each.remarks)
        warnings.append(f"{', '.join(names)}: {remark}.")
    remarks = ["Each ± is expanded (k = 2, about 95 %). SD is between the flights."]
    remarks += dict.fromkeys(text for each in modules for text in _about_its_inputs(each))
    plots = [_plot(label, each) for label, each in zip(labels, modules, strict=True) if len(each.flights) > 1]
    return Result(
        marked("Flights combined", season.origin),
        ["Module", "Flights", "Value", "SD", "Consistent", "Drift, % a year", *swept],
        rows,
        remarks,
        warnings,
        _summary(season),
        plots,
        [Detail("Method", text=f"{_METHOD} flights.csv has each flight's value and weight.")],
        season.origin,
    )


def _about_its_inputs(module: CombinedModule) -> Iterator[str]:
    flights = module.pooled.flights
    if not any(each.air_removed for each in module.flights):
        yield "A value that was given only as am0_mv or am0_ma gets no correction here for the air and ozone."
    if any(each.budget and each.budget.terms[0].name == UNSPLIT for each in flights):
        yield "An uncertainty that came without its budget is taken as shared, and does not average down."


def _plot(label: str, module: CombinedModule) -> Figure:
    pooled = module.pooled
    title = f"{label}: {with_unit(pooled.mean)}"
    return across_flights(title, [each.flight for each in module.flights], pooled.flights, pooled.mean.value)


def _spectrum(modules: Sequence[CombinedModule]) -> str:
    spectra = (
        each.provenance.spectrum for module in modules if module.air_removed for each in module.flights
    )
    return " and ".join(filter(None, dict.fromkeys(spectra)))


def _summary(season: Season) -> dict[str, Any]:
    named = dict(zip(_labels(season.modules), season.modules, strict=True))
    budgets: dict[str, dict[str, Any]] = {"gum_budget_mv": {}, "gum_budget_ma": {}}
    for name, each in named.items():
        if budget := each.pooled.mean.budget:
            budgets[f"gum_budget_{each.pooled.mean.unit.lower()}"][name] = budget.as_json()
    return {
        "combination": True,
        "origin": season.origin,
        "notes": season.notes,
        "remarks": {name: each.remarks for name, each in named.items() if each.remarks},
        "modules": {name: asdict(each.particulars) for name, each in named.items()},
        **budgets,
        "sweep_budgets": {
            name: {
                STATED_FIGURES[column].budget_key: f.mean.budget.as_json()
                for column, f in each.sweep_figures.items()
                if f.mean.budget
            }
            for name, each in named.items()
            if each.sweep_figures
        },
        "spectrum": _spectrum(season.modules),
        "version": __version__,
    }


def _certificate(module: CombinedModule, issuer: Certificate) -> CertificatePage:
    pooled, known, count = module.pooled, module.particulars, len(module.flights)
    if any(each.flaw for each in module.flights) or known.temperature_c is None:
        conditions = "at 1 AU, at the temperature to which its flights' results refer"
    else:
        conditions = f"at 1 AU and {known.temperature_c:g} °C"
    flights = "one flight" if count == 1 else f"{count} flights"
    meaning = [f"The module's output in space sunlight (AM0) {conditions}, from {flights}."]
    meaning += as_current(pooled.mean, known)
    if figures := _sweep_figures(module):
        at = "" if module.sweeps_temperature_c is None else f", at {module.sweeps_temperature_c:g} °C"
        meaning.append(" and ".join(f"{name} {with_unit(each)}" for name, each in figures.items()) + f"{at}.")
    facts = [
        ("SD between flights", _sd(pooled) and f"{_sd(pooled)} {pooled.mean.unit}"),
        ("Consistent", _yes_or_no(module.consistent) if count > 1 else ""),
        ("Drift, % a year", _drift(pooled)),
    ]
    rows = [
        [past.flight, past.particulars.certificate, with_unit(used), fixed(100 * weight, 1)]
        for past, used, weight in zip(module.flights, pooled.flights, pooled.weights, strict=True)
    ]
    plots = [_plot(module.name, module)] if count > 1 else []
    details = [
        Detail("Flights", ["Flight", "Certificate", "Value", "Weight, %"], rows, (0, 1), "", facts, plots)
    ]
    details += budget_detail(pooled.mean)
    details += budgets_detail("Budgets of the I-V figures", figures)
    dates = [each.flight for each in module.flights if math.isfinite(each.date_s)]
    return CertificatePage(
        module.name,
        pooled.mean,
        meaning,
        details,
        _METHOD,
        issuer,
        _spectrum([module]),
        known.certificate,
        date=" to ".join(dict.fromkeys(dates[:1] + dates[-1:])),
        client=known.organization,
        origin=module.origin,
        banner="" if module.consistent else "The flights disagree",
        notes=[
            *(f"This module: {remark}." for remark in module.remarks),
            *known.exclusions,
            *_about_its_inputs(module),
        ],
    )
