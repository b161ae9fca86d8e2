"""Read a flight file with the files it names, and write such a set out again."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, get_args, get_origin

import structlog
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from groundstation.common.errors import GroundstationError
from groundstation.common.names import file_name, what_was_meant
from groundstation.common.text import decode_text, read_limited
from groundstation.flight.changes import config_with_json_lists
from groundstation.flight.checks import check_flight, period_warnings, shared_field_warnings
from groundstation.flight.commands import OWN_NAMES
from groundstation.flight.manifest import parse_manifest
from groundstation.flight.model import Flight
from groundstation.flight.resolve import entries
from groundstation.flight.tables import FlightFile
from groundstation.flight.toml_file import faults, parse_toml, problem, table_in
from groundstation.tables.reader import MAX_TABLE_BYTES

FLIGHT_FILE = "flight.toml"
MAX_FLIGHT_BYTES = 1 << 20
_RECORDING_FILES = re.compile(r"(flight\.toml|stream\.bin|times\.csv|events\.csv|recording\.json)", re.I)


def default_flight_path() -> Path:
    package = Path(__file__).parent.parent
    in_wheel = package / "_config" / FLIGHT_FILE
    return in_wheel if in_wheel.exists() else package.parent / "config" / FLIGHT_FILE


def example_paths() -> dict[str, Path]:
    """The worked flights by name. A new one is a folder under examples/."""
    files = sorted(Path(__file__).parent.glob(f"examples/*/{FLIGHT_FILE}"))
    return {"default": default_flight_path()} | {path.parent.name: path for path in files}


def example_or_config(example: str | None, config: Path | None) -> Path | None:
    """The flight file that one of these two options names."""
    if example is None:
        return config
    if config:
        raise GroundstationError("--example and --config each name a flight; give one")
    if not (path := example_paths().get(example.strip().lower())):
        raise GroundstationError(
            f"--example: there is none named {example!r}; use {', '.join(example_paths())}"
        )
    return path


def load_flight(path: str | Path | None = None) -> Flight:
    """Read and check a flight file; without a path, the default one."""
    path = default_flight_path() if path is None else Path(path)
    if path.is_dir():
        path /= FLIGHT_FILE
    source = read_limited(path, MAX_FLIGHT_BYTES)
    config = parse_flight_file(source, str(path))
    files: dict[str, bytes] = {}

    def fetch(name: str, where: str) -> Path:
        copy = path.parent / stored_name(name)
        found = copy if copy.exists() else path.parent / name.replace("\\", "/")
        try:
            files[name] = read_limited(found, MAX_TABLE_BYTES)
        except GroundstationError as error:
            raise GroundstationError(f"{where}: {error} (it is relative to the flight file)") from None
        return found

    placed = []
    warnings: list[str] = []
    if manifest := config.flight.modules:
        found = fetch(manifest, f"{path}: [flight] modules")
        units = {name: "" for _, name, _ in entries(config)}
        units |= {name: entry.unit for _, name, entry in entries(config) if entry.unit}
        calibration = config.calibration
        by_sweeps = bool(config.sweeps) and not (calibration and calibration.gives_millivolts)
        placed = parse_manifest(
            files[manifest], str(found), warnings.append, field_units=units, by_sweeps=by_sweeps
        )
    flight = Flight(config, tuple(module for _, module in placed), source, files)
    check_flight(flight, placed, str(path))
    warnings += [*period_warnings(config, str(path)), *shared_field_warnings(config, placed)]
    for where, module in placed:
        if module.eqe_file:
            fetch(module.eqe_file, f"{where}, column eqe_file")
    for name in config.atmosphere.named_files:
        fetch(name, f"{path}: [atmosphere]")
    for warning in warnings:
        structlog.get_logger().warning(warning)
    return replace(flight, warnings=tuple(warnings))


def stored_name(name: str) -> str:
    """Where a copy of the flight keeps a named file: as named, unless that would leave the folder."""
    path = PurePosixPath(name.replace("\\", "/"))
    outside = path.is_absolute() or ".." in path.parts or ":" in name or not path.parts
    if outside or _RECORDING_FILES.fullmatch(path.parts[0]):
        return f"named-files/{hashlib.sha256(name.encode()).hexdigest()[:8]}-{file_name(path.name)}"
    return str(path)


def flight_copy(flight: Flight) -> dict[str, bytes]:
    """Relative path to content, for a folder from which `load_flight` gives this flight again."""
    return {FLIGHT_FILE: flight.source} | {stored_name(name): data for name, data in flight.files.items()}


def parse_flight_file(source: bytes, name: str) -> FlightFile:
    try:
        config = FlightFile.model_validate(parse_toml(decode_text(source, name), name))
    except ValidationError as error:
        lines = dict.fromkeys(f"{name}: {_explain(item)}" for item in faults(error))
        raise GroundstationError("\n".join(lines)) from None
    if config.sweeps and config.sweeps.point is None:  # then a frame holds a whole sweep
        return config_with_json_lists(config, (config.sweeps.voltage, config.sweeps.current))
    return config


def _explain(item: ErrorDetails) -> str:
    path, model = _follow(item["loc"])
    *tables, key = path or [""]
    words = problem(item)
    if item["type"] == "extra_forbidden":
        known = [each for each in _keys_of(model) if each != OWN_NAMES]
        words = f"unknown key; {what_was_meant(key.lower(), known)}"
        if OWN_NAMES in _keys_of(model) and not words.endswith("?"):
            words += f", or write a table [{'.'.join(path)}]"
    if path[:1] == ["exclude"]:
        return _explain_exclusion(item, path, words)
    # A table's own check starts with the key at fault, which reads on from the table's name.
    if item["type"] == "value_error" and re.match(r"\w+: ", words):
        return f"[{'.'.join(path)}] {words}"
    return f"[{'.'.join(tables)}] {key}: {words}" if tables else f"[{key}]: {words}"


def _explain_exclusion(item: ErrorDetails, path: list[str], words: str) -> str:
    """There may be several, and they have no names."""
    if numbers := [step for step in item["loc"] if isinstance(step, int)]:
        return f"[[exclude]] number {numbers[0] + 1}{''.join(f', {key}' for key in path[1:])}: {words}"
    if item["type"] == "tuple_type":
        return "[exclude]: write [[exclude]], with two brackets, above each exclusion"
    return f"[[exclude]]: {words}"


def _follow(location: tuple[int | str, ...]) -> tuple[list[str], type[BaseModel]]:
    """The keys as the user wrote them, without pydantic's own steps; and the table that has the last of them."""
    path: list[str] = []
    model: type[BaseModel] = FlightFile
    hint: Any = FlightFile
    for step in location:
        if isinstance(step, int):
            continue
        if get_origin(hint) is dict:  # the user's own name for an entry
            hint = get_args(hint)[1]
        elif inner := table_in(hint):
            model, hint = inner, _keys_of(inner).get(step)
        else:  # one of the types that a value may have
            break
        if step != OWN_NAMES:
            path.append(step[:100])
    return path, model


def _keys_of(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or key: field.annotation for key, field in model.model_fields.items()}
