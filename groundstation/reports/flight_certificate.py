"""A module's certificate from one flight."""

import hashlib
import math
from collections.abc import Iterator

from groundstation.common.rounding import rounded, signed
from groundstation.common.utc import iso
from groundstation.methods.at_float.flight import FlightResult
from groundstation.methods.at_float.module import ModuleResult
from groundstation.reports import curves
from groundstation.reports.certificate import CertificatePage, as_current
from groundstation.reports.module_figures import (
    calibrated,
    changes_from_preflight_pct,
    flight_coefficient,
    reading_decimals,
)
from groundstation.reports.output import Detail, budget_detail
from groundstation.reports.subject import Subject, doubt, input_name, pressure_words, span_words, used_times_s
from groundstation.sources.flights import NOT_A_SOURCE

_MAX_HASHES, _MAX_NOTES = 12, 20


def flight_certificate(subject: Subject, result: ModuleResult) -> CertificatePage:
    """`subject` is as the module's owner sees it."""
    module, measured, known = result.module, calibrated(result), subject.particulars(result)
    flown = subject.result.of(module)
    details, meaning = [_conditions(subject, flown, result)], []
    if measured:
        meaning = [_meaning(subject, result), *as_current(measured, known)]
        details.append(_corrections(flown, result))
        details += budget_detail(measured)
        details += curves.certificate_details(result)
    return CertificatePage(
        module.name,
        measured,
        meaning,
        details,
        _method(subject, flown, result) if measured else "No value could be worked out for this module.",
        subject.flight.config.certificate,
        subject.spectrum if result.air.removed else "",
        known.certificate,
        iso(flown.time_s)[:10],
        module.organization,
        subject.data.origin,
        doubt(flown),
        [*known.exclusions, *_notes(subject, flown, result)],
        [_inputs(subject, result)],
    )


def _notes(subject: Subject, flown: FlightResult, result: ModuleResult) -> list[str]:
    notes = [f"This module: {remark}." for remark in result.remarks]
    notes += [*flown.notes, *flown.window_notes, *subject.data.notes, *subject.input_notes]
    notes = [note for note in notes if not note.endswith(NOT_A_SOURCE)]
    notes = list(dict.fromkeys(map(subject.shown, notes)))
    if (left_off := len(notes) - _MAX_NOTES) > 0:
        notes[_MAX_NOTES:] = [
            f"Read the {left_off} further notes in report.html before relying on this module."
        ]
    return notes


def _meaning(subject: Subject, result: ModuleResult) -> str:
    if result.temperature_corrected:
        temperature = f"{subject.flight.config.reduction.standard_temperature_c:g} °C"
    else:
        flown_at = _with_unit(result.temperature_c, 1, " °C") or "not measured"
        temperature = f"its flight temperature ({flown_at}): it is not corrected for temperature"
    return f"The module's output in space sunlight (AM0) at 1 AU and {temperature}."


def _with_unit(value: float | None, decimals: int, unit: str) -> str:
    text = rounded(value, decimals)
    return text and f"{text}{unit}"


def _place(flown: FlightResult) -> str:
    if not flown.position_deg:
        return ""
    north, east = flown.position_deg[0], (flown.position_deg[1] + 180) % 360 - 180
    place = f"{abs(north):.2f}° {'S' if north < 0 else 'N'}, {abs(east):.2f}° {'W' if east < 0 else 'E'}"
    return place if flown.has_fix else f"{place} (the launch site)"


def _conditions(subject: Subject, flown: FlightResult, result: ModuleResult) -> Detail:
    module, used_s = result.module, used_times_s(flown)
    source = f"read from the field {module.field}" if module.field else f"channel {module.channel}"
    source = "read by its sweeps" if module.is_read_by_sweeps else source
    cell = (source, module.technology, module.area_cm2 and f"{module.area_cm2:g} cm²")
    changes = zip(("this value", "postflight"), changes_from_preflight_pct(result), strict=True)
    temperature = _with_unit(result.temperature_c, 1, " °C")
    facts = [
        ("Flight", subject.flight.name),
        ("Module", ", ".join(part for part in cell if part)),
        ("Time, UTC", span_words(used_s.min(), used_s.max()) if len(used_s) else ""),
        ("Scans", f"{result.n} used, of a window of {len(used_s)}" if calibrated(result) else ""),
        ("Position", _place(flown)),
        ("Pressure", pressure_words(flown)),
        ("Sun's elevation", _with_unit(flown.solar_elevation_deg, 1, "°")),
        ("Sun's distance", f"{flown.earth_sun_au:.6f} AU"),
        ("Temperature", temperature or ("not measured" if calibrated(result) else "")),
        ("Angle to the Sun", _with_unit(flown.sun_angle_deg, 1, "° on average")),
        ("Preflight", _with_unit(module.preflight, reading_decimals(result), f" {module.unit}")),
        (
            "Since preflight",
            ", ".join(f"{what} {signed(pct)} %" for what, pct in changes if math.isfinite(pct)),
        ),
    ]
    return Detail("Conditions", facts=facts)


def _steps(flown: FlightResult, result: ModuleResult) -> Iterator[tuple[str, float]]:
    by_cosine = ", each divided by the cosine of its angle" if math.isfinite(flown.sun_angle_deg) else ""
    yield f"Mean of the readings{by_cosine}", result.corrected
    yield "Distance: to 1 AU", result.at_1au
    temperature = "Temperature: not corrected"
    if result.temperature_corrected:
        temperature = f"Temperature, at the manifest's {result.module.temp_coeff_per_c:g} {result.unit}/°C"
    if measured := flight_coefficient(result):
        temperature += f" (measured in flight, and not used: {measured} {result.unit}/°C)"
    yield temperature, result.am0
    removed = f"Air and ozone removed (response: {result.air.response})"
    yield removed if result.air.removed else "Air and ozone: not removed", result.value


def _corrections(flown: FlightResult, result: ModuleResult) -> Detail:
    decimals, rows, before = reading_decimals(result) + 1, [], math.nan
    for words, value in _steps(flown, result):
        change_pct = 100 * (value / (before or math.nan) - 1)
        rows.append([words, signed(value - before, decimals), signed(change_pct), rounded(value, decimals)])
        before = value
    return Detail(
        "Corrections", ["Step", f"Change, {result.unit}", "Change, %", f"Gives, {result.unit}"], rows
    )


def _method(subject: Subject, flown: FlightResult, result: ModuleResult) -> str:
    chosen = "scans" if subject.conditions.senses_pointing else "steady, brightest scans"
    sentences = [
        f"The module's output was read in sunlight, in {chosen} whose mean time is {iso(flown.time_s, 'seconds')}.",
        f"The readings within ±{subject.flight.config.reduction.band_pct:g} % of their mean are averaged and "
        "corrected as above, after Yasui and Greenwood, JPL Technical Report 32-1600.",
    ]
    if result.air.removed:
        sentences.append(
            "Rayleigh scattering and ozone absorption along the path to the Sun are then removed, weighted by the "
            "module's spectral response."
        )
    return " ".join([*sentences, "The result holds for this module as it was in flight."])


def _inputs(subject: Subject, result: ModuleResult) -> Detail:
    flight = subject.flight
    settings = {
        "The flight file": flight.source,
        "The manifest": flight.files.get(flight.config.flight.modules or ""),
        "Its EQE": flight.files.get(result.module.eqe_file or ""),
    }
    own = [(name, hashlib.sha256(data).hexdigest()) for name, data in settings.items() if data is not None]
    # Each input's first file holds its data, so those come before any input's other files.
    ranked = sorted(
        (rank, index, f"{input_name(stored)}/{name}" if len(files) > 1 else name, digest)
        for index, (stored, files) in enumerate(zip(subject.data.inputs, subject.hashes, strict=True))
        for rank, (name, digest) in enumerate(files.items())
    )
    recorded = [(name[-40:], digest) for _, _, name, digest in ranked[: _MAX_HASHES - len(own)]]
    more = f"summary.json has the other {len(ranked) - len(recorded)}." if len(ranked) > len(recorded) else ""
    return Detail("Inputs", ["File", "SHA-256"], [*recorded, *own], text=more)
