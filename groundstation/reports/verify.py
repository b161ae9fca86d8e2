"""Reducing a flight again as its record/ says, and comparing all that comes out with what was kept."""

import json
import math
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from groundstation import __version__
from groundstation.common.errors import GroundstationError
from groundstation.common.text import decode_text
from groundstation.flight.load import FLIGHT_FILE, load_flight
from groundstation.flight.model import Flight
from groundstation.methods.at_float.row import COLUMNS
from groundstation.reports.earlier_results import SWEEP_FIGURES
from groundstation.reports.folder import CERTIFICATES, RECORD, RESULTS, SUMMARY
from groundstation.reports.output import Result
from groundstation.reports.record import Recipe, RecordedInput, flight_hashes, read_recipe
from groundstation.reports.results import write_reduction
from groundstation.reports.subject import Subject, file_hashes, input_name, reduce_data
from groundstation.sources.arguments import reading
from groundstation.sources.base import StoredInput
from groundstation.sources.flights import open_flight, read_flight
from groundstation.sources.stored import open_input
from groundstation.tables.reader import Table, read_table

_TEXTS = ("module", "organization", "temperature_corrected", "origin", "at_float", "remarks")
_NOT_FROM_THE_DATA = ("version", "inputs", "notes", "settings", "history", "flight_sha256")
"""These keys of the summary hold paths, or what is compared in another way."""
_UNCERTAINTY_OF = {
    **{
        f"{name}_{unit}": f"expanded_uncertainty_{unit}" for name in ("value", "am0") for unit in ("mv", "ma")
    },
    **{figure: column for figure, (column, _) in SWEEP_FIGURES.items()},
}
_CERTIFIED_VALUE = re.compile('<p class="value">(.*?)</p>')


def verify(folder: Path, paths: Sequence[Path], config: Path | None) -> Result:
    """`config` is for results that have no record/."""
    folder = folder.parent if folder.name == RESULTS else folder
    recipe, has_record = read_recipe(folder), (folder / RECORD / FLIGHT_FILE).exists()
    kept = read_table(folder / RESULTS, ("module",))
    flight = load_flight(folder / RECORD) if has_record else load_flight(config) if config else None
    given = [open_input(path, flight, channel=recipe.settings.channel) for path in paths]
    matched, differences = _match(recipe, given)
    remarks, same_version = [], has_record and recipe.version == __version__
    if recipe.version != __version__:
        remarks.append(
            f"These results are from version {recipe.version} of groundstation, and this is {__version__}."
        )
    elif not has_record:
        remarks.append(
            f"These results have no {RECORD}/, as in an earlier version, so only {RESULTS} is compared."
        )
    try:
        subject = _reduce_again(recipe, matched, flight)
    except GroundstationError as error:
        if not differences:
            raise
        differences.append(f"These inputs cannot be reduced: {error}")
    else:
        differences += _other_sources(
            recipe, subject, [stored for recorded, stored in matched if not recorded]
        )
        differences += _other_flight_files(recipe, subject.flight, has_record)
        with tempfile.TemporaryDirectory() as scratch:
            write_reduction(again := Path(scratch), subject)
            differences += _other_values(kept, read_table(again / RESULTS, ("module",)), same_version)
            if same_version:
                differences += _other_files(folder, again)

    if differences:
        title = f"Not verified: {len(differences)} {'difference' if len(differences) == 1 else 'differences'}"
    else:
        title = f"Verified: the inputs' hashes and every value of {len(kept.rows)} modules agree"
    data = {"verified": not differences, "version": recipe.version, "differences": differences}
    return Result(title, (), (), [*remarks, *differences], [], data, [])


def _match(
    recipe: Recipe, given: Sequence[StoredInput]
) -> tuple[list[tuple[RecordedInput | None, StoredInput]], list[str]]:
    """The inputs in the order of the record, and then any others; and what differs. They may have been renamed."""
    left = [(stored, file_hashes(stored)) for stored in given]
    found: dict[int, tuple[StoredInput, dict[str, str]]] = {}
    for fits in (_same_hashes, _same_data, _same_name, lambda *_: True):
        for index, recorded in enumerate(recipe.inputs):
            if index not in found and (pair := next((each for each in left if fits(recorded, *each)), None)):
                found[index] = pair
                left.remove(pair)
    matched: list[tuple[RecordedInput | None, StoredInput]] = []
    differences = []
    for index, recorded in enumerate(recipe.inputs):
        if index not in found:
            differences.append(f"The input {recorded.source} was not given.")
            continue
        stored, hashes = found[index]
        matched.append((recorded, stored))
        if not _same_hashes(recorded, stored, hashes):
            names = [
                name for name in recorded.sha256 | hashes if recorded.sha256.get(name) != hashes.get(name)
            ]
            differences.append(
                f"{stored.path} is not the input {recorded.source} that was reduced: another SHA-256 hash for "
                f"{', '.join(names)}."
            )
    return matched + [(None, stored) for stored, _ in left], differences


def _same_hashes(recorded: RecordedInput, _: StoredInput, hashes: dict[str, str]) -> bool:
    return list(recorded.sha256.values()) == list(hashes.values())


def _same_data(recorded: RecordedInput, _: StoredInput, hashes: dict[str, str]) -> bool:
    return next(iter(recorded.sha256.values())) in hashes.values()


def _same_name(recorded: RecordedInput, stored: StoredInput, _: dict[str, str]) -> bool:
    return Path(recorded.source).name == input_name(stored)


def _reduce_again(
    recipe: Recipe, matched: Sequence[tuple[RecordedInput | None, StoredInput]], flight: Flight | None
) -> Subject:
    options = recipe.settings.options
    paths = [f"{r.read_as}={stored.path}" if r and r.read_as else stored.path for r, stored in matched]
    offsets_s = [
        (s.path, offset_s) for r, s in matched if r and (offset_s := recipe.stated_offset_s(r)) is not None
    ]
    inputs = open_flight(
        paths, flight, options.start_s, options.clock_offset_s, options.channel, offsets_s=offsets_s
    )
    with reading(inputs) as progress:
        data = read_flight(inputs, progress)
    return reduce_data(data, options)


def _other_sources(recipe: Recipe, subject: Subject, others: Sequence[StoredInput]) -> Iterator[str]:
    """One that gives no scans was no source the first time either, so `recordings/*` may be given again."""
    used = {stored.path for stored in subject.data.inputs}
    names = ", ".join(each.source for each in recipe.inputs)
    yield from (
        f"{each.path} was not among the inputs, which were {names}." for each in others if each.path in used
    )


def _other_flight_files(recipe: Recipe, flight: Flight, has_record: bool) -> Iterator[str]:
    hashes = flight_hashes(flight)
    for name in recipe.flight_sha256:
        if hashes.get(name) != recipe.flight_sha256[name]:
            where, cure = (
                (f"{RECORD}/", "") if has_record else ("", " Name the right flight file with --config.")
            )
            yield f"{where}{name} is not the file that was used: it has another SHA-256 hash.{cure}"


def _cells(table: Table, column: str) -> dict[str, Any]:
    """By module. An empty cell is None."""
    if column in _TEXTS:
        cells: list[Any] = table.texts(column)
    elif column == "date":
        cells = [text.partition("T")[0] for text in table.texts(column)]
    else:
        cells = [None if math.isnan(number) else number for number in table.numbers(column).tolist()]
    return dict(zip(table.texts("module"), cells, strict=True))


def _other_values(kept: Table, again: Table, same_version: bool) -> Iterator[str]:
    old_names, new_names = kept.texts("module"), again.texts("module")
    yield from (
        f"{name} is in {RESULTS}, but not in the flight." for name in old_names if name not in new_names
    )
    yield from (f"{name} is missing from {RESULTS}." for name in new_names if name not in old_names)
    yield from (f"{name} has several rows in {RESULTS}." for name in new_names if old_names.count(name) > 1)
    # A later version adds columns, and may word a remark better.
    columns = [column for column in COLUMNS if kept.has(column) and (same_version or column != "remarks")]
    old, new = ({column: _cells(table, column) for column in columns} for table in (kept, again))
    stated = {figure: _cells(again, column) for figure, column in _UNCERTAINTY_OF.items()}
    for name in (name for name in new_names if name in old_names):
        others = []
        for column in (column for column in columns if old[column][name] != new[column][name]):
            was, now = old[column][name], new[column][name]
            words = f"{column} was {_quoted(was)} and is now {_quoted(now)}"
            if was and now and (uncertainty := stated.get(column, {}).get(name)):
                move = (
                    f"a move of {abs(now - was) / uncertainty:.2g} times its uncertainty of {uncertainty:g}"
                )
                yield f"{name}: {words}, {move}."
            else:
                others.append(words)
        if others:
            yield f"{name}: {'; '.join(others)}."


def _quoted(cell: object) -> str:
    return f"{cell:.12g}" if isinstance(cell, float) else repr(cell) if cell else "empty"


def _other_files(folder: Path, again: Path) -> Iterator[str]:
    """The other tables, the summaries and the certificates' values, as far as they were kept."""
    for new in sorted(again.rglob("*.*")):
        name = new.relative_to(again)
        if not (old := folder / name).is_file() or name.parts[0] in (RESULTS, RECORD):
            continue
        if name.name == RESULTS:
            differs = any(_other_values(read_table(old, ("module",)), read_table(new, ("module",)), True))
        elif name.name == SUMMARY:
            differs = _summary_values(old) != _summary_values(new)
        elif name.parent.name == CERTIFICATES:
            differs = _CERTIFIED_VALUE.findall(_text(old)) != _CERTIFIED_VALUE.findall(_text(new))
        else:
            differs = name.suffix == ".csv" and _text(old).split() != _text(new).split()
        if differs:
            yield f"{name.as_posix()} has other values than come out now."


def _text(path: Path) -> str:
    return decode_text(path.read_bytes(), str(path))


def _summary_values(path: Path) -> dict[str, Any] | None:
    try:
        return {key: value for key, value in json.loads(_text(path)).items() if key not in _NOT_FROM_THE_DATA}
    except (ValueError, AttributeError):
        return None
