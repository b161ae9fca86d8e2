"""Reducing a flight again as its record/ says, and comparing all that comes out with what was kept."""

import json
import math
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from groundstation import __version__
from groundstation.common.errors import GroundstationError
from groundstation.common.text import decode_text
from groundstation.common.utc import parse_time
from groundstation.flight.load import FLIGHT_FILE, load_flight
from groundstation.flight.model import Flight
from groundstation.methods.at_float.row import COLUMNS
from groundstation.methods.iv.result import STATED_FIGURES
from groundstation.recording.reader import ACCESS_FILE_ENDING, STREAM
from groundstation.reports.folder import CERTIFICATES, RECORD, RESULTS, SUMMARY
from groundstation.reports.output import Result
from groundstation.reports.record import Recipe, RecordedInput, flight_hashes, read_recipe
from groundstation.reports.results import write_reduction
from groundstation.reports.subject import Subject, file_hashes, reduce_data
from groundstation.sources.arguments import read_inputs
from groundstation.sources.descriptions import split_name
from groundstation.sources.flights import open_flight
from groundstation.sources.stored import open_input
from groundstation.tables.reader import Table, read_table

_TEXTS = ("module", "organization", "temperature_corrected", "origin", "at_float", "remarks")
_NOT_FROM_THE_DATA = ("version", "inputs", "notes", "settings", "history", "flight_sha256")
"""These keys of the summary hold paths, or what is compared in another way."""
_UNCERTAINTY_OF = {
    **{
        f"{name}_{unit}": f"expanded_uncertainty_{unit}" for name in ("value", "am0") for unit in ("mv", "ma")
    },
    **{figure: each.uncertainty_column for figure, each in STATED_FIGURES.items()},
}
_CERTIFIED_VALUE = re.compile(r'<p class="value">.*?</p>|[\d.]+\s±\s[\d.]+')


class _Given(NamedTuple):
    path: Path
    hashes: dict[str, str]


def verify(folder: Path, paths: Sequence[Path], config: Path | None) -> Result:
    """`config` is for results that have no record/."""
    folder = folder.parent if folder.name == RESULTS else folder
    recipe, has_record = read_recipe(folder), (folder / RECORD / FLIGHT_FILE).exists()
    kept = read_table(folder / RESULTS, ("module",))
    flight = load_flight(folder / RECORD) if has_record else load_flight(config) if config else None
    given = [_given(path, flight) for _, path in map(split_name, paths) if path.suffix != ACCESS_FILE_ENDING]
    if not given:
        raise GroundstationError(f"{paths[0]} is a running station's own file; name the flight's recordings")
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
        differences += _other_sources(recipe, subject, [each for recorded, each in matched if not recorded])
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


def _given(path: Path, flight: Flight | None) -> _Given:
    if path.is_file() and path.name != STREAM:  # which description reads it is not known yet
        return _Given(path, file_hashes([path]))
    return _Given(path, file_hashes(open_input(path, flight).files))


def _match(
    recipe: Recipe, given: Sequence[_Given]
) -> tuple[list[tuple[RecordedInput | None, _Given]], list[str]]:
    """The inputs in the order of the record, and then any others; and what differs. They may have been renamed."""
    left, found = list(given), dict[int, _Given]()
    for fits in (_same_hashes, _same_data, _same_name, lambda *_: True):
        for index, recorded in enumerate(recipe.inputs):
            if index not in found and (fitting := [each for each in left if fits(recorded, each)]):
                found[index] = fitting[0]
                left.remove(fitting[0])
    matched: list[tuple[RecordedInput | None, _Given]] = []
    differences = []
    for index, recorded in enumerate(recipe.inputs):
        if not (each := found.get(index)):
            differences.append(f"The input {recorded.source} was not given.")
            continue
        matched.append((recorded, each))
        if not _same_hashes(recorded, each):
            names = (n for n in recorded.sha256 | each.hashes if recorded.sha256.get(n) != each.hashes.get(n))
            differences.append(
                f"{each.path} is not the input {recorded.source} that was reduced: another SHA-256 hash for "
                f"{', '.join(names)}."
            )
    return matched + [(None, each) for each in left], differences


def _same_hashes(recorded: RecordedInput, given: _Given) -> bool:
    return list(recorded.sha256.values()) == list(given.hashes.values())


def _same_data(recorded: RecordedInput, given: _Given) -> bool:
    return next(iter(recorded.sha256.values())) in given.hashes.values()


def _same_name(recorded: RecordedInput, given: _Given) -> bool:
    return Path(recorded.source).name == given.path.name


def _reduce_again(
    recipe: Recipe, matched: Sequence[tuple[RecordedInput | None, _Given]], flight: Flight | None
) -> Subject:
    options, paths, offsets_s = recipe.settings.options, list[str | Path](), []
    for recorded, given in matched:
        is_named = recorded and recorded.read_as and given.path.is_file()
        paths.append(f"{recorded.read_as}={given.path}" if recorded and is_named else given.path)
        if recorded and (offset_s := recipe.stated_offset_s(recorded)) is not None:
            offsets_s.append((given.path, offset_s))
    inputs = open_flight(
        paths, flight, options.start_s, options.clock_offset_s, options.channel, offsets_s=offsets_s
    )
    data = read_inputs(inputs, parse_time(recipe.reduced_at) if recipe.reduced_at else None)
    return reduce_data(data, options)


def _other_sources(recipe: Recipe, subject: Subject, others: Sequence[_Given]) -> Iterator[str]:
    """One that gives no scans was no source the first time either, so `recordings/*` may be given again."""
    for each in others:
        if each.hashes in subject.hashes:
            yield f"{each.path} was not among the inputs, which were {', '.join(e.source for e in recipe.inputs)}."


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
