"""summary.json."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from groundstation import __version__
from groundstation.common.names import readable
from groundstation.common.utc import iso
from groundstation.conditions.verdicts import Verdict
from groundstation.reports.curves import budgets_as_json
from groundstation.reports.record import flight_hashes, options_as_json
from groundstation.reports.subject import Subject, input_name, used_times_s


def summary(subject: Subject) -> dict[str, Any]:
    whole = _about_the_flight(subject) | _about_the_modules(subject)
    if subject.organization is None:  # the names of these files can be other people's modules
        whole["flight_sha256"] = flight_hashes(subject.flight)
    return whole


def _about_the_flight(subject: Subject) -> dict[str, Any]:
    data, result, window = subject.data, subject.result, subject.result.window
    used_s, time_s = used_times_s(result), subject.conditions.time_s
    figures = {
        "earth_sun_au": round(result.earth_sun_au, 7),
        "mean_temperature_c": round(subject.mean_temperature_c, 3),
        "pressure_mbar": round(result.pressure_mbar, 3),
        "solar_elevation_deg": round(result.solar_elevation_deg, 3),
        "sun_angle_deg": round(result.sun_angle_deg, 3),
    }
    rejections = (verdict for verdict in Verdict if verdict not in (Verdict.ACCEPTABLE, Verdict.NO_READING))
    return {
        "flight": data.flight.name,
        "origin": data.origin,
        "center": iso(window.center_s),
        "scans": len(used_s),
        **({"first": iso(used_s.min()), "last": iso(used_s.max())} if len(used_s) else {}),
        "span": [iso(np.nanmin(time_s)), iso(np.nanmax(time_s))],
        **{key: figure for key, figure in figures.items() if math.isfinite(figure)},
        **({"pressure_source": result.pressure_source} if result.pressure_source else {}),
        **({} if result.at_float is None else {"at_float": int(result.at_float)}),
        "acceptable": window.count(Verdict.ACCEPTABLE),
        "rejected": {verdict.words: n for verdict in rejections if (n := window.count(verdict))},
        "notes": subject.notes,
        "inputs": _inputs(subject),
        "disagreements": data.disagreements,
        "settings": _settings(subject),
        "certificate": data.flight.config.certificate.model_dump(),
        "spectrum": subject.spectrum,
        "version": __version__,
    }


def _inputs(subject: Subject) -> list[dict[str, Any]]:
    return [
        {
            "source": readable(each.source) if subject.organization is None else input_name(stored),
            "station": readable(each.station),
            "heard": each.heard,
            "used": each.used,
            "alone": each.alone,
            "clock_offset_s": each.clock_offset_s,
            "sha256": hashes,
            "read_as": each.read_as,
            "passed_over": each.passed_over,
            "only_here": [[iso(from_s), iso(to_s)] for from_s, to_s in each.only_here],
        }
        for stored, each, hashes in zip(
            subject.data.inputs, subject.data.contributions, subject.hashes, strict=True
        )
    ]


def _settings(subject: Subject) -> dict[str, Any]:
    settings = options_as_json(subject.options)
    stated = [stored for stored in subject.data.inputs if stored.stated_offset_s is not None]
    if stated:
        settings["clock_offset_of"] = [f"{input_name(each)}={each.stated_offset_s:.15g}" for each in stated]
    tables = {"reduction", "uncertainty", "atmosphere"}
    return settings | subject.flight.config.model_dump(mode="json", include=tables)


def _about_the_modules(subject: Subject) -> dict[str, Any]:
    results = {each.module.name: each for _, each in subject.modules}
    limits = {
        name: asdict(r.limits) | {"total_pct": r.limits.total_pct} for name, r in results.items() if r.limits
    }
    return {
        "remarks": {name: list(map(subject.shown, r.remarks)) for name, r in results.items() if r.remarks},
        "modules": {name: asdict(subject.particulars(r)) for name, r in results.items()},
        "budget": {
            name: {key: round(pct, 4) for key, pct in terms.items()} for name, terms in limits.items()
        },
        **{
            f"gum_budget_{unit.lower()}": {
                name: r.budget.as_json() for name, r in results.items() if r.budget and r.unit == unit
            }
            for unit in ("mV", "mA")
        },
        "sweep_budgets": {name: budgets for name, r in results.items() if (budgets := budgets_as_json(r))},
        "history": [
            {
                "module": record.module,
                "unit": record.unit,
                "basis": record.basis,
                "flights": len(record.values),
                "mean": round(record.mean, 3),
                "largest_deviation_pct": round(record.largest_deviation_pct, 2),
            }
            for record, _ in subject.records
        ],
    }
