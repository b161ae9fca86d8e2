"""The files of a reduction: for the whole flight, and for each organization with only its own modules."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from groundstation.common.errors import GroundstationError
from groundstation.common.files import fixed, write_csv_file, write_text
from groundstation.common.names import readable
from groundstation.common.utc import iso
from groundstation.flight.load import FLIGHT_FILE
from groundstation.methods.at_float.row import COLUMNS, as_row, decimals_of
from groundstation.reports import folder as files
from groundstation.reports.curves import write_points
from groundstation.reports.flight_certificate import flight_certificate
from groundstation.reports.output import json_text
from groundstation.reports.record import write_record
from groundstation.reports.report import flight_report
from groundstation.reports.scan_tables import write_rejected, write_used
from groundstation.reports.subject import Subject


def write_reduction(folder: Path, subject: Subject) -> None:
    """If this fails, the earlier results in the folder stay whole."""
    if (folder / files.RECORD / FLIGHT_FILE).exists() and not (folder / files.RECORD_FILE).exists():
        raise GroundstationError(
            f"{folder / files.RECORD} holds a flight file that reduce did not put there, and it would be "
            "replaced; move that folder, or choose another --out"
        )
    parts = subject.by_owner
    file_names = files.distinct_file_names(module.name for module in subject.flight.modules)
    certificates = [
        readable(flight_certificate(parts[each.module.organization], each).as_page())
        for each in subject.result.modules
    ]
    rejected_files: dict[object, Path] = {}

    def write(target: Path, owner: str | None) -> None:
        part = subject if owner is None else parts[owner]
        report = flight_report(part)
        write_csv_file(target / files.RESULTS, COLUMNS, _result_rows(part))
        write_text(target / files.SUMMARY, json_text(report.data))
        write_text(target / files.REPORT, readable(report.as_page(with_script=owner is None)))
        write_used(target, part)
        # It is long, and the same for all who see the same exclusions.
        rejected, seen = target / "rejected.csv", tuple(each for each in part.exclusions if each.modules)
        if (first := rejected_files.setdefault(seen, rejected)) == rejected:
            write_rejected(rejected, part)
        else:
            shutil.copyfile(first, rejected)
        for index, each in part.modules:
            write_text(
                target / files.CERTIFICATES / f"{file_names[each.module.name]}.html", certificates[index]
            )
            write_points(target / files.CURVES / f"{file_names[each.module.name]}.csv", each)
        if owner is None:
            write_record(target, subject)

    files.write_folder(folder, subject.data.origin, parts, write)


def result_rows(subject: Subject, *, rounded: bool = True) -> Iterator[dict[str, str | float]]:
    """Those of results.csv, each with the columns that have a value."""
    for _, result in subject.modules:
        flown = subject.result.of(result.module)
        row = as_row(result, rounded)
        yield row | {
            "remarks": subject.shown(str(row["remarks"])),
            "date": iso(flown.time_s)[:10],
            "origin": subject.data.origin.value,
            "at_float": {True: "yes", False: "no", None: "unknown"}[flown.at_float],
        }


def _result_rows(subject: Subject) -> Iterator[Sequence[object]]:
    for row in result_rows(subject):
        cells = ((column, row.get(column, "")) for column in COLUMNS)
        yield [fixed(x, decimals_of(column, x)) if isinstance(x, float) else x for column, x in cells]
