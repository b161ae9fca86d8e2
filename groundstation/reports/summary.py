"""summary.json."""

import hashlib
import json
import math
from dataclasses import asdict
from typing import Any

from groundstation import __version__
from groundstation.common.names import readable
from groundstation.common.utc import iso
from groundstation.flight.load import flight_copy
from groundstation.methods.at_float.window import Verdict
from groundstation.reports.subject import Subject

_DECIMALS = {
    "earth_sun_au": 7,
    "mean_temperature_c": 3,
    "pressure_mbar": 3,
    "solar_elevation_deg": 3,
    "sun_angle_deg": 3,
}


def summary_text(subject: Subject) -> str:
    summary = _about_the_flight(subject) | _about_the_modules(subject)
    if subject.organization is None:  # the names of these files can be other people's modules
        files = flight_copy(subject.data.flight)
        summary["flight_sha256"] = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def _about_the_flight(subject: Subject) -> dict[str, Any]:
    data, result, window = subject.data, subject.result, subject.result.window
    used_s = result.scans.time_s[window.rows]
    settings = data.flight.config.model_dump(mode="json", include={"reduction", "uncertainty", "atmosphere"})
    return {
        "flight": data.flight.name,
        "origin": data.origin,
        "center": iso(window.center_s),
        "scans": len(used_s),
        **({"first": iso(used_s.min()), "last": iso(used_s.max())} if len(used_s) else {}),
        **{
            k: round(getattr(result, k), d) for k, d in _DECIMALS.items() if math.isfinite(getattr(result, k))
        },
        **({"pressure_source": result.pressure_source} if result.pressure_source else {}),
        **({} if result.at_float is None else {"at_float": int(result.at_float)}),
        "acceptable": window.count(Verdict.ACCEPTABLE),
        "rejected": {verdict.words: n for verdict in Verdict if verdict and (n := window.count(verdict))},
        "notes": subject.notes,
        "inputs": [
            asdict(each)
            | {"source": readable(each.source), "station": readable(each.station), "sha256": hashes}
            for each, hashes in zip(data.contributions, subject.hashes, strict=True)
        ],
        "disagreements": data.disagreements,
        "settings": _options(subject) | settings,
        "version": __version__,
    }


def _options(subject: Subject) -> dict[str, Any]:
    options = subject.options
    offsets = [
        f"{readable(stored.path.name)}={stored.stated_offset_s}"
        for stored in subject.data.inputs
        if stored.stated_offset_s is not None
    ]
    given = {
        "scans": options.scans or "all",
        "at": None if options.at_s is None else iso(options.at_s),
        "start": None if options.start_s is None else iso(options.start_s),
        "clock_offset_s": options.clock_offset_s,
        "clock_offset_of": offsets or None,
        "channel": options.channel,
    }
    return {key: value for key, value in given.items() if value is not None}


def _about_the_modules(subject: Subject) -> dict[str, Any]:
    results = {each.module.name: each for _, each in subject.modules}
    limits = {
        name: asdict(r.limits) | {"total_pct": r.limits.total_pct} for name, r in results.items() if r.limits
    }
    return {
        "remarks": {name: r.remarks for name, r in results.items() if r.remarks},
        "budget": {
            name: {key: round(pct, 4) for key, pct in terms.items()} for name, terms in limits.items()
        },
        "gum_budget_mv": {name: r.budget.as_json() for name, r in results.items() if r.budget},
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
