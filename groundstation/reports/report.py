"""report.html."""

import math
from collections.abc import Iterator
from itertools import groupby, islice

import numpy as np

from groundstation import __version__
from groundstation.common.files import fixed
from groundstation.common.html import (
    Html,
    banner,
    heading,
    notes,
    origin_marks,
    page,
    paragraph,
    strong,
    table,
)
from groundstation.common.names import readable
from groundstation.common.utc import iso
from groundstation.conditions.overhead import told_pressure_mbar
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.at_float.window import Verdict
from groundstation.reports import figures
from groundstation.reports.plots import FlightPlots, history_plot
from groundstation.reports.rounding import plus_minus, signed
from groundstation.reports.subject import Subject
from groundstation.scans.readings import sun_angle_deg

_MAX_REJECTED_STRETCHES = 20


def report_page(subject: Subject) -> str:
    origin, title = subject.data.origin, f"Calibration flight {subject.data.flight.name}".strip()
    if subject.organization:
        title = f"{title}: {subject.organization}"
    if origin.warning:
        title = f"{origin.upper()}: {title}"
    sections = (_overview, _values, _averages, _comparison, _coefficients, _budget, _plots, _history, _scans)
    return page(title, origin_marks(origin), *(part for section in sections for part in section(subject)))


def _overview(subject: Subject) -> Iterator[Html]:
    result = subject.result
    facts = [
        f"{len(result.window.rows)} scans nearest to {iso(result.window.center_s, 'seconds')}",
        f"Earth–Sun distance {result.earth_sun_au:.6f} AU",
        f"mean temperature {result.mean_temperature_c:.2f} °C",
        f"pressure {figures.pressure_words(result)}",
        f"Sun {result.solar_elevation_deg:.1f}° high",
        f"{result.sun_angle_deg:.1f}° from the modules' normal",
    ]
    yield banner(figures.warning(result) if len(result.window.rows) else "")
    yield paragraph(" · ".join(fact for fact in facts if "nan" not in fact))
    remarks = [
        f"{r.module.name} (channel {r.module.channel}): {'; '.join(r.remarks)}."
        for _, r in subject.modules
        if r.remarks
    ]
    yield notes([*subject.notes, *remarks])


def _marked_name(result: ModuleResult) -> str:
    return result.module.name + " †" * (not result.temperature_corrected) + " ‡" * bool(result.remarks)


def _values(subject: Subject) -> Iterator[Html]:
    standard = f"{subject.data.flight.config.reduction.standard_temperature_c:g} °C"
    yield heading(f"Results: output in space sunlight at 1 AU and {standard}")
    yield paragraph(
        "Quote the value with its uncertainty, which is expanded (k = 2, about 95 %). "
        f"† Not corrected to {standard}: the value holds at the flight temperature. ‡ See the notes above."
    )
    has_loads = any(r.module.load_ohms for _, r in subject.modules)

    def row(result: ModuleResult) -> list[object]:
        value_mv, uncertainty_mv = result.value_mv, result.expanded_uncertainty_mv
        if NO_OUTPUT in result.remarks:
            value_mv = uncertainty_mv = math.nan
        ohms = result.module.load_ohms or math.nan
        return [
            _marked_name(result),
            strong(plus_minus(value_mv, uncertainty_mv) or "no value"),
            fixed(100 * uncertainty_mv / abs(value_mv or math.nan), 2),
            *[plus_minus(value_mv / ohms, uncertainty_mv / ohms)] * has_loads,
            signed(result.atmosphere_pct) or "not removed" * bool(result.n),
            result.air.response * result.air.removed,
            result.module.organization,
            result.module.channel,
        ]

    header = ["Module", "Value ± uncertainty, mV", "±, %", *["In mA"] * has_loads, "Air and ozone, %"]
    texts = (0, len(header), len(header) + 1)
    yield table([*header, "Spectral response", "Owner", "Ch."], (row(r) for _, r in subject.modules), texts)


def _averages(subject: Subject) -> Iterator[Html]:
    band_pct = subject.data.flight.config.reduction.band_pct
    by_cosine = ", each divided by the cosine of its angle to the Sun" * subject.data.flight.tells(
        "sun_angle_deg"
    )
    yield heading("The steps, by JPL's method")
    yield paragraph(
        f"In mV. Mean: all points{by_cosine}. In band: the n points within ±{band_pct:g} % of it. "
        "JPL’s figure is corrected for temperature too, and leaves the air and ozone in; its limit allows for them. "
        "The last three columns describe only the scatter: the 95 % limit of the mean is 2 SD / √n, and "
        "“with drift” allows for drift and correlation between scans."
    )
    columns = {
        "Mean": "initial_mv",
        "In band": "corrected_mv",
        "At 1 AU": "at_1au_mv",
        "JPL’s figure": "am0_mv",
        "Its limit": "uncertainty_mv",
    }
    if any(math.isfinite(r.am0_ozone_mv) for _, r in subject.modules):
        columns["Only ozone removed"] = "am0_ozone_mv"
    rows = (
        [
            _marked_name(r),
            r.n,
            *(fixed(getattr(r, name), figures.decimals_of_mv(r)) for name in columns.values()),
            *(
                fixed(mv, figures.decimals_of_mv(r) + 1)
                for mv in (r.sd_mv, r.confidence95_mv, r.drift_limit95_mv)
            ),
        ]
        for _, r in subject.modules
    )
    yield table(["Module", "n", *columns, "SD", "Scatter, 95 %", "With drift"], rows)


def _comparison(subject: Subject) -> Iterator[Html]:
    moved_pct = subject.data.flight.config.reduction.moved_pct
    rows = [
        [
            _marked_name(r),
            *(
                fixed(mv, figures.decimals_of_mv(r))
                for mv in (r.module.preflight_mv, r.value_mv, r.module.postflight_mv)
            ),
            *map(signed, figures.changes_from_preflight_pct(r)),
            strong("moved") if abs(r.pre_vs_post_pct) > moved_pct else "",
        ]
        for _, r in subject.modules
        if r.module.preflight_mv
    ]
    if rows:
        yield heading("Against the solar simulator")
        yield paragraph("A change is in per cent of the preflight value, and is positive for a rise.")
        header = [
            "Preflight, mV",
            "Flight, mV",
            "Postflight, mV",
            "Flight's change, %",
            "Postflight change, %",
        ]
        yield table(["Module", *header, ""], rows)


def _coefficients(subject: Subject) -> Iterator[Html]:
    rows = [
        [r.module.name, fixed(r.module.temp_coeff_mv_per_c, 4), measured]
        for _, r in subject.modules
        if (measured := figures.flight_coefficient(r))
    ]
    if rows:
        yield heading("Temperature coefficients")
        yield paragraph(
            "In mV/°C. The values above use only the manifest's. The flight's uncertainty is at k = 2."
        )
        yield table(["Module", "In the manifest", "Measured in flight"], rows)


def _budget(subject: Subject) -> Iterator[Html]:
    budgets = [
        (r, r.budget) for _, r in subject.modules if r.budget and r.value_mv and NO_OUTPUT not in r.remarks
    ]
    if not budgets:
        return
    # The longest budget comes first, so that the terms keep their usual order.
    longest_first = sorted((budget.terms for _, budget in budgets), key=len, reverse=True)
    terms = {term.name: term for each in longest_first for term in each}
    distributions = {
        name: {term.distribution for each in longest_first for term in each if term.name == name}
        for name in terms
    }
    yield heading("Uncertainty budget")
    yield paragraph(
        "By the GUM: standard uncertainties in per cent of the value, combined as the root of the sum of squares. "
        "Each module's certificate gives the basis of every term."
    )
    key = (
        [number, name, term.type, " or ".join(sorted(distributions[name]))]
        for number, (name, term) in enumerate(terms.items(), 1)
    )
    yield table(["Column", "Term", "Type", "Distribution"], key, (0, 1, 2, 3))
    yield paragraph("Each module's terms, and its expanded uncertainty, in per cent:")
    rows = []
    for result, budget in budgets:
        pct_per_mv = 100 / abs(result.value_mv)
        own_pct = {term.name: term.standard_uncertainty * pct_per_mv for term in budget.terms}
        total_pct = fixed(budget.expanded_uncertainty * pct_per_mv, 2)
        rows.append([result.module.name, *(fixed(own_pct.get(name), 3) for name in terms), strong(total_pct)])
    yield table(["Module", *map(str, range(1, len(terms) + 1)), "k = 2"], rows)


def _plots(subject: Subject) -> Iterator[Html]:
    flight, scans = subject.data.flight, subject.result.scans
    plots = FlightPlots(scans, subject.result.window, flight.frame.period_s)
    yield heading("The flight")
    yield paragraph(
        "Times are UTC, and the red band is the chosen window. Lines are means, over a shade from the lowest "
        "reading to the highest. Modules are in mV, as read"
        + (", and drawn only while on sun." if flight.has_on_sun else ".")
    )
    if np.isfinite(pressure_mbar := told_pressure_mbar(flight, scans)).any():
        yield plots.pressure(pressure_mbar)
    if flight.has_on_sun:
        yield plots.on_sun()
    if flight.tells("sun_angle_deg"):
        yield plots.sun_angle(sun_angle_deg(flight, scans))
    if flight.config.thermistors:
        yield plots.temperatures(list(flight.config.thermistors), scans.temperature_c)
    for column, each in subject.modules:
        yield plots.cell(each.module.name, scans.mv[:, column], figures.decimals_of_mv(each))


def _history(subject: Subject) -> Iterator[Html]:
    if found := subject.records:
        yield heading("Across flights")
        yield paragraph(
            "The mean (dashed) and the largest deviation are of the earlier flights. A module is drawn by "
            "value_mv only if every flight has it, and otherwise by am0_mv, which leaves the air and ozone in. "
            "Against values in mA, this flight is drawn only if the manifest gives load_ohms."
        )
        for record, value in found:
            yield history_plot(record, subject.date, value)


def _scans(subject: Subject) -> Iterator[Html]:
    data, verdicts = subject.data, subject.result.window.verdicts.tolist()
    yield heading("Stations")
    rows = (
        [readable(c.station), readable(c.source), c.heard, c.used, c.alone, f"{c.clock_offset_s:+.1f}"]
        for c in data.contributions
    )
    yield table(["Station", "Input", "Frames heard", "Used", "Only here", "Clock moved, s"], rows, (0, 1))
    yield paragraph(f"{len(data.scans)} frames in all. Frames whose copies disagreed: {data.disagreements}.")
    if rejected := sum(map(bool, verdicts)):
        yield heading("Rejected scans")
        yield paragraph(f"{rejected} scans were rejected; rejected.csv lists each. The first stretches:")
        runs = (
            (verdict, list(rows))
            for verdict, rows in groupby(range(len(verdicts)), verdicts.__getitem__)
            if verdict
        )
        stretches = (
            [
                Verdict(verdict).words,
                "" if verdict == Verdict.NO_TIME else iso(subject.result.scans.time_s[rows[0]], "seconds"),
                len(rows),
            ]
            for verdict, rows in islice(runs, _MAX_REJECTED_STRETCHES)
        )
        yield table(["Reason", "From", "Scans"], stretches, (0, 1))
    yield paragraph(
        f"Reduced by groundstation {__version__}. summary.json has the settings and the inputs' hashes."
    )
