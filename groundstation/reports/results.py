"""The files of a reduction: for the whole flight, and for each organization with only its own modules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from groundstation.common.arrays import Bools
from groundstation.common.files import Number, fixed, write_csv_file, write_text
from groundstation.common.html import GENERATOR
from groundstation.common.names import readable
from groundstation.common.origin import Origin
from groundstation.common.utc import iso
from groundstation.conditions.sensors import raw_numbers, trusted
from groundstation.flight.model import Flight
from groundstation.methods.at_float.row import COLUMNS, as_row, decimals_of
from groundstation.methods.at_float.window import Verdict
from groundstation.reports import figures
from groundstation.reports.certificate import certificate_page
from groundstation.reports.earlier_results import RESULTS, SUMMARY
from groundstation.reports.folder import distinct_file_names, replacing
from groundstation.reports.report import report_page
from groundstation.reports.subject import Subject
from groundstation.reports.summary import summary_text
from groundstation.scans.batch import UNKNOWN, CellFlag, Scans
from groundstation.scans.readings import sun_angle_deg

PACKAGES, CERTIFICATES = "organizations", "certificates"
_ORIGIN_FILES = {origin: f"{origin.upper()}.txt" for origin in Origin if origin.warning}
_FILES = (
    RESULTS,
    SUMMARY,
    "counts.csv",
    "readings.csv",
    "rejected.csv",
    "report.html",
    *_ORIGIN_FILES.values(),
)
_Column = tuple[str, list[Any]]


def write_reduction(folder: Path, subject: Subject) -> None:
    """If this fails, the earlier results in the folder stay whole."""
    modules = subject.data.flight.modules
    packages = distinct_file_names(sorted({module.organization for module in modules} - {""}))
    file_names = distinct_file_names(module.name for module in modules)
    rejected = list(_rejected_rows(subject))
    certificates = [readable(certificate_page(subject, result)) for result in subject.result.modules]
    with replacing(folder, _earlier_files(folder)) as new:
        parts = {
            new / PACKAGES / name: replace(subject, organization=owner) for owner, name in packages.items()
        }
        for target, part in ({new: subject} | parts).items():
            write_csv_file(target / RESULTS, COLUMNS, _result_rows(part))
            write_text(target / SUMMARY, summary_text(part))
            _write_scan_tables(target, part)
            write_csv_file(target / "rejected.csv", ("time", "counter", "reason"), rejected)
            write_text(target / "report.html", report_page(part))
            for column, result in part.modules:
                write_text(
                    target / CERTIFICATES / f"{file_names[result.module.name]}.html", certificates[column]
                )
            if name := _ORIGIN_FILES.get(subject.data.origin):
                write_text(target / name, f"{subject.data.origin.warning}.\n")


def _earlier_files(folder: Path) -> Iterator[Path]:
    """What an earlier run wrote here. Its modules may have had other names and owners."""
    for each in (folder, *folder.glob(f"{PACKAGES}/*")):
        yield from (each / name for name in _FILES if (each / name).is_file())
        for path in each.glob(f"{CERTIFICATES}/*.html"):
            if path.is_file() and GENERATOR.encode() in path.read_bytes():
                yield path


def _result_rows(subject: Subject) -> Iterator[Sequence[object]]:
    shared = {"date": subject.date, "origin": subject.data.origin.value}
    shared["at_float"] = {True: "yes", False: "no", None: "unknown"}[subject.result.at_float]
    for _, result in subject.modules:
        row = as_row(result) | shared
        cells = ((column, row.get(column, "")) for column in COLUMNS)
        yield [fixed(x, decimals_of(column, x)) if isinstance(x, float) else x for column, x in cells]


def _stamps(subject: Subject, rows: np.ndarray) -> list[tuple[str, int | str]]:
    scans = subject.result.scans
    return [
        ("" if math.isnan(time_s) else iso(time_s), "" if counter == UNKNOWN else counter)
        for time_s, counter in zip(scans.time_s[rows].tolist(), scans.counter[rows].tolist(), strict=True)
    ]


def _rejected_rows(subject: Subject) -> Iterator[Sequence[object]]:
    verdicts, words = subject.result.window.verdicts, [verdict.words for verdict in Verdict]
    rows = np.flatnonzero(verdicts)
    return (
        (*stamp, words[verdict])
        for stamp, verdict in zip(_stamps(subject, rows), verdicts[rows], strict=True)
    )


def _write_scan_tables(folder: Path, subject: Subject) -> None:
    flight, rows = subject.data.flight, subject.result.window.rows
    used, stamps = trusted(flight, subject.result.scans[rows]), _stamps(subject, rows)
    counts: list[_Column] = []
    readings: list[_Column] = []
    for column, result in subject.modules:
        module, jumps = result.module, (used.cell_flags[:, column] & CellFlag.JUMP.value).astype(bool)
        own = _counts(flight, used, module.field or module.channel, module.name)
        counts += [(name, _starred(cells, jumps)) for name, cells in own]
        decimals = max(3, figures.decimals_of_mv(result))
        cells = [fixed(mv, decimals) for mv in used.mv[:, column].tolist()]
        readings.append((f"{module.name}_mv", _starred(cells, jumps)))
    for channel in flight.references_mv:
        counts += _counts(flight, used, channel, flight.word_names[channel])
    for column, (name, thermistor) in enumerate(flight.config.thermistors.items()):
        counts += _counts(flight, used, thermistor.channel or str(thermistor.field), name)
        readings.append((f"{name}_c", [fixed(value, 2) for value in used.temperature_c[:, column].tolist()]))
    if flight.tells("sun_angle_deg"):
        readings.append(
            ("sun_angle_deg", [fixed(value, 2) for value in sun_angle_deg(flight, used).tolist()])
        )
    # Several modules may be worked out from one reference.
    counts = [each for index, each in enumerate(counts) if each not in counts[:index]]
    for file, table in (("counts.csv", counts), ("readings.csv", readings)):
        names, columns = zip(*table, strict=True)
        lines = ((*stamp, *line) for stamp, *line in zip(stamps, *columns, strict=True))
        write_csv_file(folder / file, ["time", "counter", *names], lines)


def _counts(flight: Flight, used: Scans, channel_or_field: int | str, name: str) -> Iterator[_Column]:
    """The raw numbers of one module or sensor: its word, or the fields that its own is worked out from."""
    if isinstance(channel_or_field, int):
        yield name, used.counts[:, channel_or_field - 1].tolist()
        return
    for source, raw in raw_numbers(flight, used, flight.fields.sources_of(channel_or_field)).items():
        cells = [Number("" if math.isnan(number) else f"{number:.16g}") for number in raw.tolist()]
        yield name if source == channel_or_field else source, cells


def _starred(cells: list[Any], jumps: Bools) -> list[Any]:
    return [Number(f"*{cell}") if jump else cell for cell, jump in zip(cells, jumps.tolist(), strict=True)]
