"""A reduction as a result: its report, and the table that the terminal shows."""

import math
from collections.abc import Iterator

from groundstation.common.html import strong
from groundstation.common.rounding import decimals_for, plus_minus, rounded, signed
from groundstation.common.utc import iso
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.gum import Measured
from groundstation.reports import course, curves
from groundstation.reports.certificate import marked, with_unit
from groundstation.reports.module_figures import (
    calibrated,
    changes_from_preflight_pct,
    flight_coefficient,
    reading_decimals,
)
from groundstation.reports.output import Detail, Result, sharing
from groundstation.reports.plots import across_flights
from groundstation.reports.subject import Subject, doubt, pressure_words
from groundstation.reports.summary import summary


def flight_report(subject: Subject) -> Result:
    title = f"Calibration flight {subject.flight.name}".strip()
    if subject.organization:
        title = f"{title}: {subject.organization}"
    remarks = [
        subject.shown(f"{r.module.name} (channel {r.module.channel}): {'; '.join(r.remarks)}.")
        for _, r in subject.modules
        if r.remarks
    ]
    sections = (
        _values,
        _curves,
        _averages,
        _comparison,
        _coefficients,
        _budget,
        course.plots,
        _history,
        course.tables,
    )
    return Result(
        marked(title, subject.data.origin),
        header=(),
        rows=(),
        remarks=[_overview(subject)],
        warnings=[*subject.notes, *remarks],
        data=summary(subject),
        figures=[],
        details=[detail for section in sections for detail in section(subject)],
        origin=subject.data.origin,
        banner=doubt(subject.result),
    )


def _units(subject: Subject) -> list[str]:
    return list(dict.fromkeys(each.unit for _, each in subject.modules))


def _in_units(subject: Subject) -> str:
    """For a sentence above a table."""
    return "In each module's own unit" if len(units := _units(subject)) > 1 else f"In {units[0]}"


def terminal_lines(subject: Subject) -> list[str]:
    units = _units(subject)
    value, am0 = (f"{name}_{units[0].lower()}" if len(units) == 1 else name for name in ("value", "am0"))
    rows = []
    for _, each in subject.modules:
        decimals, numbers = decimals_for(each.value, each.expanded_uncertainty), ["", "", ""]
        if calibrated(each):
            numbers = [rounded(each.value, decimals), rounded(each.expanded_uncertainty, decimals)]
            numbers.append(rounded(each.am0, reading_decimals(each)))
        remarks = list(each.remarks)
        if calibrated(each) and not each.temperature_corrected:
            remarks.insert(0, "not temperature-corrected")
        unit = each.unit if len(units) > 1 else ""
        rows.append([each.module.channel, each.module.name, each.n, *numbers, unit, "; ".join(remarks)])
    lines = Detail("", ["ch", "module", "n", value, "± (k=2)", am0, "", ""], rows, (1, 6, 7)).as_lines()
    lines.append(f"Quote {value}. {am0} is without the correction for the air and ozone overhead.")
    for detail in _curves(subject):
        lines += ["", *detail.as_lines()]
    return lines + list(filter(None, [subject.data.origin.warning]))


def _overview(subject: Subject) -> str:
    result = subject.result
    facts = [
        f"{len(result.window.rows)} scans around {iso(result.time_s, 'seconds')}",
        f"Earth–Sun distance {result.earth_sun_au:.6f} AU",
        f"mean temperature {subject.mean_temperature_c:.2f} °C",
        f"pressure {pressure_words(result)}",
        f"Sun {result.solar_elevation_deg:.1f}° high",
        f"{result.sun_angle_deg:.1f}° from the modules' normal",
    ]
    return " · ".join(fact for fact in facts if "nan" not in fact)


def _marked_name(result: ModuleResult) -> str:
    marks = ["" if result.temperature_corrected else "†", "‡" if result.remarks else ""]
    return " ".join(filter(None, [result.module.name, *marks]))


def _values(subject: Subject) -> Iterator[Detail]:
    standard = f"{subject.flight.config.reduction.standard_temperature_c:g} °C"
    rows = []
    for _, each in subject.modules:
        measured = calibrated(each)
        current = each.current if measured and each.unit == "mV" else None
        rows.append(
            {
                "Module": _marked_name(each),
                "Value ± uncertainty": strong(with_unit(measured) if measured else "no value"),
                "±, %": measured
                and rounded(100 * each.expanded_uncertainty / abs(each.value or math.nan), 2),
                "In mA": current and plus_minus(current.value, current.expanded_uncertainty),
                "Air and ozone, %": measured and (signed(each.atmosphere_pct) or "not removed"),
                "Spectral response": each.air.response if each.air.removed else "",
                "Owner": each.module.organization,
                "Ch.": each.module.channel,
            }
        )
    header = [column for column in rows[0] if any(row[column] for row in rows)]
    yield Detail(
        f"Results: output in space sunlight at 1 AU and {standard}",
        header,
        [[row[column] or "" for column in header] for row in rows],
        [index for index, column in enumerate(header) if column in ("Module", "Spectral response", "Owner")],
        "Quote the value with its uncertainty, which is expanded (k = 2, about 95 %). "
        f"† Not corrected to {standard}: the value holds at the flight temperature. ‡ See the notes above.",
    )


def _curves(subject: Subject) -> Iterator[Detail]:
    return curves.report_details([each for _, each in subject.modules])


def _averages(subject: Subject) -> Iterator[Detail]:
    by_cosine = ""
    if math.isfinite(subject.result.sun_angle_deg):
        by_cosine = ", each divided by the cosine of its angle to the Sun"
    text = (
        f"{_in_units(subject)}. Mean: all points{by_cosine}. In band: the n points within "
        f"±{subject.flight.config.reduction.band_pct:g} % of it. "
        "JPL’s figure is corrected for temperature too, and leaves the air and ozone in; its limit allows for them. "
        "The last three columns describe only the scatter: the 95 % limit of the mean is 2 SD / √n, and "
        "“with drift” allows for drift and correlation between scans."
    )
    columns = {
        "Mean": "initial",
        "In band": "corrected",
        "At 1 AU": "at_1au",
        "JPL’s figure": "am0",
        "Its limit": "uncertainty",
    }
    if any(math.isfinite(r.am0_ozone) for _, r in subject.modules):
        columns["Only ozone removed"] = "am0_ozone"
    rows = [
        [
            _marked_name(r),
            r.n,
            *(rounded(getattr(r, name), reading_decimals(r)) for name in columns.values()),
            *(rounded(each, reading_decimals(r) + 1) for each in (r.sd, r.confidence95, r.drift_limit95)),
        ]
        for _, r in subject.modules
    ]
    header = ["Module", "n", *columns, "SD", "Scatter, 95 %", "With drift"]
    yield Detail("The steps, by JPL's method", header, rows, text=text)


def _comparison(subject: Subject) -> Iterator[Detail]:
    moved_pct = subject.flight.config.reduction.moved_pct
    rows = [
        [
            _marked_name(r),
            rounded(r.module.preflight, reading_decimals(r)),
            rounded(r.value, decimals_for(r.value, r.expanded_uncertainty)) if calibrated(r) else "",
            rounded(r.module.postflight, reading_decimals(r)),
            *map(signed, changes_from_preflight_pct(r)),
            strong("moved") if abs(r.pre_vs_post_pct) > moved_pct else "",
        ]
        for _, r in subject.modules
        if r.module.preflight
    ]
    header = ["Module", "Preflight", "Flight", "Postflight", "Flight's change, %", "Postflight change, %", ""]
    text = (
        f"{_in_units(subject)}. A change is in per cent of the preflight value, and is positive for a rise."
    )
    if rows:
        yield Detail("Against the solar simulator", header, rows, text=text)


def _coefficients(subject: Subject) -> Iterator[Detail]:
    rows = [
        [r.module.name, rounded(r.module.temp_coeff_per_c, 4), measured, f"{r.unit}/°C"]
        for _, r in subject.modules
        if (measured := flight_coefficient(r))
    ]
    text = "The values above use only the manifest's. The flight's uncertainty is at k = 2."
    if rows:
        header = ["Module", "In the manifest", "Measured in flight", ""]
        yield Detail("Temperature coefficients", header, rows, (0, 3), text)


def _budget(subject: Subject) -> Iterator[Detail]:
    budgets = [(r, r.budget) for _, r in subject.modules if r.budget and r.value and calibrated(r)]
    if not budgets:
        return
    # The longest budget comes first, so that the terms keep their usual order.
    longest_first = sorted((budget.terms for _, budget in budgets), key=len, reverse=True)
    terms = {term.name: term for each in longest_first for term in each}
    key = []
    for number, (name, term) in enumerate(terms.items(), 1):
        distributions = {other.distribution for each in longest_first for other in each if other.name == name}
        key.append([number, name, term.type, " or ".join(sorted(distributions)), sharing(term)])
    text = (
        "By the GUM: standard uncertainties in per cent of the value. Each module's certificate gives the basis of "
        "every term. Only the independent terms average down when flights are combined."
    )
    header = ["Column", "Term", "Type", "Distribution", "Across flights"]
    yield Detail("Uncertainty budget", header, key, range(len(header)), text)
    rows = []
    for result, budget in budgets:
        in_pct = budget.scaled(100 / result.value)
        own = {term.name: term.standard_uncertainty for term in in_pct.terms}
        total = strong(rounded(in_pct.expanded_uncertainty, 2))
        rows.append([result.module.name, *(rounded(own.get(name), 3) for name in terms), total])
    header = ["Module", *map(str, range(1, len(terms) + 1)), "k = 2"]
    yield Detail("", header, rows, text="Each module's terms, and its expanded uncertainty, in per cent:")


def _history(subject: Subject) -> Iterator[Detail]:
    figures = []
    for record, own in subject.records:
        title = (
            f"{record.module}: mean {plus_minus(record.mean)} {record.unit}, largest deviation "
            f"{record.largest_deviation_pct:.1f} % ({len(record.flights)} earlier, by {record.basis})"
        )
        flights, values = list(record.flights), [Measured(value, record.unit) for value in record.values]
        if own:
            flights, values = [*flights, subject.date], [*values, own]
        figures.append(across_flights(title, flights, values, record.mean, last_is_new=bool(own)))
    text = (
        "The mean (dashed) and the largest deviation are of the earlier flights; groundstation combine gives one "
        "value from them all. A module is drawn by its value only if every flight has one, and otherwise by am0, "
        "which leaves the air and ozone in. Against values in mA, a module in mV needs its load_ohms."
    )
    if figures:
        yield Detail("Across flights", text=text, figures=figures)
