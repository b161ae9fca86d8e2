"""A module's certificate: one printed page, with no script."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from textwrap import shorten

from groundstation import __version__
from groundstation.common.files import fixed
from groundstation.common.html import (
    PAGE_WIDTH_PX,
    Html,
    banner,
    element,
    heading,
    notes,
    origin_marks,
    page_without_script,
    paragraph,
    table,
)
from groundstation.common.utc import iso
from groundstation.conditions.light import senses_pointing
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.gum import COVERAGE_FACTOR
from groundstation.reports import figures
from groundstation.reports.rounding import plus_minus, signed
from groundstation.reports.subject import Subject

# These keep the certificate to one page, whatever went wrong in the flight. The report has the rest.
_MAX_HASHES, _MAX_NOTES, _MAX_NOTE_CHARS = 7, 6, 1100

_STYLE = """
body { font-size: 10.5px; line-height: 1.3; }
.title { font-size: 20px; margin: 0; }
h2 { font-size: 12px; margin: 8px 0 2px; border-bottom: 1px solid #16191d; }
p, ul { margin: 2px 0; }
table { font-size: 10px; }
th, td { padding: 0 4px; }
th { border-bottom-width: 1px; }
.banner { font-size: 14px; border-width: 2px; padding: 1px; }
.result { border: 1.5px solid #16191d; padding: 4px 10px; margin: 6px 0; text-align: center; }
.value { font-size: 24px; font-weight: 700; margin: 0; }
.notes { font-size: 9.5px; padding: 2px 6px 2px 18px; }
.facts { display: grid; grid-template-columns: max-content 1fr max-content 1fr; gap: 0 10px; margin: 0; }
.hashes { display: grid; grid-template-columns: 1fr max-content; gap: 0 10px; margin: 0; font-size: 9px; }
.hashes dd { font-family: ui-monospace, monospace; }
dt { color: #4b5563; overflow-wrap: anywhere; }
dd { margin: 0; overflow-wrap: anywhere; }
.signing { display: grid; grid-template-columns: 2fr 1fr; gap: 30px; margin-top: 34px; break-inside: avoid; }
.line { border-top: 1px solid #16191d; overflow-wrap: anywhere; }
"""
# A page with no script cannot measure itself, so the length of its markup stands in for its height.
_CROWDED_FROM_CHARS = 6000
_CROWDED_STYLE = f"body {{ zoom: 0.82; width: {PAGE_WIDTH_PX / 0.82:.0f}px; }}"


def certificate_page(subject: Subject, result: ModuleResult) -> str:
    origin = subject.data.origin
    title = f"{f'{origin.upper()}: ' * bool(origin.warning)}Calibration certificate: {result.module.name}"
    sections = (_value, _conditions, _corrections, _budget, _method, _inputs, _issue)
    parts = [origin_marks(origin), element("h1", "title", title)]
    parts += (part for section in sections for part in section(subject, result))
    crowded = sum(map(len, parts)) > _CROWDED_FROM_CHARS
    return page_without_script(title, *parts, style=_STYLE + _CROWDED_STYLE if crowded else _STYLE)


def _facts(facts: Sequence[tuple[str, str]], css_class: str = "facts") -> Html:
    """A fact with no text is left out."""
    items = (element("dt", "", name) + element("dd", "", text) for name, text in facts if text)
    return element("dl", css_class, *map(Html, items))


def _value(subject: Subject, result: ModuleResult) -> Iterator[Html]:
    module = result.module
    if not result.n or NO_OUTPUT in result.remarks:
        yield banner("NOT A CALIBRATION: this module gave no usable output")
    else:
        yield banner(figures.warning(subject.result))
        yield element("div", "result", *_value_lines(subject, result))
    remarks = [f"This module: {remark}." for remark in result.remarks]
    every_note = [*remarks, *subject.result.notes, *subject.result.window_notes]
    every_note += [note for note in subject.notes if note not in (*every_note, *subject.history_notes)]
    shown = every_note[:_MAX_NOTES]
    while len("".join(shown)) > _MAX_NOTE_CHARS and len(shown) > 1:
        shown.pop()
    shown = [shorten(note, _MAX_NOTE_CHARS) for note in shown]
    if left_off := len(every_note) - len(shown):
        shown.append(f"Read the {left_off} further notes in report.html before relying on {module.name}.")
    yield notes(shown)


def _value_lines(subject: Subject, result: ModuleResult) -> Iterator[Html]:
    value_mv, uncertainty_mv, module = result.value_mv, result.expanded_uncertainty_mv, result.module
    yield element("p", "value", f"{plus_minus(value_mv, uncertainty_mv)} mV")
    if result.temperature_corrected:
        temperature = f"{subject.data.flight.config.reduction.standard_temperature_c:g} °C"
    else:
        flown_at = f"{result.temperature_c:.1f} °C" if math.isfinite(result.temperature_c) else "not measured"
        temperature = f"its flight temperature ({flown_at}): it is not corrected for temperature"
    yield paragraph(f"The module's output in space sunlight (AM0) at 1 AU and {temperature}.")
    if result.budget:
        yield paragraph(
            f"The uncertainty, {100 * uncertainty_mv / abs(value_mv or math.nan):.2f} %, is expanded with "
            f"k = {COVERAGE_FACTOR:g}, for a coverage of about 95 %."
        )
    else:
        yield paragraph("It has no uncertainty, which needs two scans or more.")
    if ohms := module.load_ohms:
        current = f"{plus_minus(value_mv / ohms, uncertainty_mv / ohms)} mA through {ohms:g} Ω"
        if module.area_cm2:
            per_cm2 = 1 / ohms / module.area_cm2
            current += f"; {plus_minus(value_mv * per_cm2, uncertainty_mv * per_cm2)} mA/cm²"
            current += ", with the area taken as exact"
        yield paragraph(f"That is {current}.")


def _with_unit(value: float | None, decimals: int, unit: str) -> str:
    text = fixed(value, decimals)
    return text and f"{text}{unit}"


def _conditions(subject: Subject, result: ModuleResult) -> Iterator[Html]:
    flown, module = subject.result, result.module
    used_s = flown.scans.time_s[flown.window.rows]
    span = f"{iso(used_s.min(), 'seconds')} to {iso(used_s.max(), 'seconds')[11:]}" if len(used_s) else ""
    place = ""
    if flown.position_deg:
        north, east = flown.position_deg[0], (flown.position_deg[1] + 180) % 360 - 180
        place = f"{abs(north):.2f}° {'NS'[north < 0]}, {abs(east):.2f}° {'EW'[east < 0]}"
        place += "" if flown.has_fix else " (the launch site)"
    source = f"field {module.field}" if module.field else f"channel {module.channel}"
    cell = (source, module.technology, module.area_cm2 and f"{module.area_cm2:g} cm²")
    flight_pct, post_pct = figures.changes_from_preflight_pct(result)
    changes = [
        f"{what} {signed(pct)} %"
        for what, pct in (("this value", flight_pct), ("postflight", post_pct))
        if math.isfinite(pct)
    ]
    yield heading("Conditions")
    yield _facts(
        [
            ("Flight", subject.data.flight.name),
            ("Module", ", ".join(part for part in cell if part)),
            ("Time, UTC", span),
            ("Scans", f"{result.n} used, of a window of {len(used_s)}"),
            ("Position", place),
            ("Pressure", figures.pressure_words(flown)),
            ("Sun's elevation", _with_unit(flown.solar_elevation_deg, 1, "°")),
            ("Sun's distance", f"{flown.earth_sun_au:.6f} AU"),
            ("Temperature", _with_unit(result.temperature_c, 1, " °C") or "not measured"),
            ("Angle to the Sun", _with_unit(flown.sun_angle_deg, 1, "° on average")),
            ("Preflight", _with_unit(module.preflight_mv, figures.decimals_of_mv(result), " mV")),
            ("Since preflight", ", ".join(changes)),
        ]
    )


def _corrections(subject: Subject, result: ModuleResult) -> Iterator[Html]:
    if not result.n:
        return
    by_cosine = ", each divided by the cosine of its angle" * math.isfinite(subject.result.sun_angle_deg)
    temperature = "Temperature: not corrected"
    if result.temperature_corrected:
        temperature = f"Temperature, at the manifest's {result.module.temp_coeff_mv_per_c:g} mV/°C"
    if measured := figures.flight_coefficient(result):
        temperature += f" (measured in flight, and not used: {measured} mV/°C)"
    air = f"Air and ozone removed (response: {result.air.response})"
    steps = [
        (f"Mean of the readings{by_cosine}", result.corrected_mv),
        ("Distance: to 1 AU", result.at_1au_mv),
        (temperature, result.am0_mv),
        (air if result.air.removed else "Air and ozone: not removed", result.value_mv),
    ]
    decimals = figures.decimals_of_mv(result) + 1
    rows, before_mv = [], math.nan
    for words, mv in steps:
        change_pct = 100 * (mv / (before_mv or math.nan) - 1)
        rows.append([words, signed(mv - before_mv, decimals), signed(change_pct), fixed(mv, decimals)])
        before_mv = mv
    yield heading("Corrections")
    yield table(["Step", "Change, mV", "Change, %", "Gives, mV"], rows)


def _budget(_: Subject, result: ModuleResult) -> Iterator[Html]:
    if not (budget := result.budget):
        return
    decimals = figures.decimals_of_mv(result) + 1
    lines = [
        *((t.name, t.type, t.distribution, t.basis, t.standard_uncertainty) for t in budget.terms),
        ("Combined", "", "", "root of the sum of squares", budget.standard_uncertainty),
        (f"Expanded, k = {COVERAGE_FACTOR:g}", "", "", "", budget.expanded_uncertainty),
    ]
    pct_per_mv = 100 / abs(result.value_mv or math.nan)
    yield heading("Uncertainty budget")
    yield table(
        ["Term", "Type", "Distribution", "Basis", "Standard, mV", "%"],
        ([*words, fixed(mv, decimals), fixed(mv * pct_per_mv, 3)] for *words, mv in lines),
        (0, 1, 2, 3),
    )


def _method(subject: Subject, result: ModuleResult) -> Iterator[Html]:
    band_pct = subject.data.flight.config.reduction.band_pct
    center = iso(subject.result.window.center_s, "seconds")
    air = (
        "Rayleigh scattering and ozone absorption along the path to the Sun are then removed, weighted by the "
        "module's spectral response. "
    )
    chosen = "scans" if senses_pointing(subject.data.flight) else "steady, brightest scans"
    yield heading("Method")
    yield paragraph(
        f"The module's output was read in sunlight in the {chosen} nearest to {center}. "
        f"The readings within ±{band_pct:g} % of their mean are averaged and corrected as above, after Yasui and "
        f"Greenwood, JPL Technical Report 32-1600. {air * result.air.removed}The terms of the budget are taken as "
        "independent. The result holds for this module as it was in flight. No conformity to any standard is claimed."
    )


def _inputs(subject: Subject, result: ModuleResult) -> Iterator[Html]:
    flight = subject.data.flight
    manifest, eqe = flight.config.flight.modules, result.module.eqe_file
    settings = {
        "The flight file": flight.source,
        "The manifest": flight.files.get(manifest or ""),
        "Its EQE": flight.files.get(eqe or ""),
    }
    own = [(name, hashlib.sha256(data).hexdigest()) for name, data in settings.items() if data is not None]
    # Each input's first file holds its data, so those come before any input's other files.
    ranked = sorted(
        (rank, index, f"{PurePath(stored.path).name}/{name}" if len(files) > 1 else name, digest)
        for index, (stored, files) in enumerate(zip(subject.data.inputs, subject.hashes, strict=True))
        for rank, (name, digest) in enumerate(files.items())
    )
    recorded = [(name[-48:], digest) for _, _, name, digest in ranked[: _MAX_HASHES - len(own)]]
    more = f" summary.json has the other {len(ranked) - len(recorded)}." * (len(ranked) > len(recorded))
    yield heading("Inputs")
    yield paragraph(f"Reduced by groundstation {__version__}, from files with these SHA-256 hashes.{more}")
    yield _facts([*recorded, *own], "hashes")


def _issue(subject: Subject, result: ModuleResult) -> Iterator[Html]:
    issuer, module = subject.data.flight.config.certificate, result.module
    yield heading("Issue")
    if laboratory := ", ".join(filter(None, (issuer.laboratory, *issuer.address.splitlines()))):
        yield paragraph(f"Laboratory: {laboratory}")
    yield _facts(
        [
            ("Client", module.organization),
            ("Number", issuer.number and f"{issuer.number}/{module.channel}"),
            ("Date of calibration", subject.date),
        ]
    )
    signature = f"Signature: {issuer.signatory}" if issuer.signatory else "Name and signature"
    yield element(
        "div", "signing", element("div", "line", signature), element("div", "line", "Date of issue")
    )
