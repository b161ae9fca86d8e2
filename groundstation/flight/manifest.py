"""modules.csv: which module is on which channel."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from groundstation.common.errors import GroundstationError
from groundstation.flight.module import TECHNOLOGIES, Module
from groundstation.flight.units import MILLIAMPS, MILLIVOLTS, module_unit
from groundstation.tables.reader import Table, column_key, parse_table

MAX_NAME_CHARS = 100
_TEXTS = ("organization", "thermistor", "eqe_file")
_NUMBERS = ("temp_coeff_mv_per_c", "load_ohms", "preflight_mv", "postflight_mv")
_COLUMNS = ("channel", "module", *_TEXTS, *_NUMBERS)
_FOR_CURRENTS = {name: name.replace("_mv", "_ma") for name in _NUMBERS if "_mv" in name}
# What people write for these columns. They are not accepted, as they leave the unit open.
_OTHER_NAMES = {
    "temp_coeff_mv_per_c": r"\bt(emp\w*)? ?co(ef\w*)?\b|^(coef\w*|tc|alpha)\b|v (per )?(deg )?[ck]$",
    "load_ohms": r"^(r ?)?load( r\w*)?$|\b(ohms?|ω)$|^(shunt|resistor)\b",
    "preflight_mv": r"\bpre ?flight$|\b(pre|pre ?flight|before)\b.*\b(m[va]|value|reading|output)\b",
    "postflight_mv": r"\bpost ?flight$|\b(post|post ?flight|after)\b.*\b(m[va]|value|reading|output)\b",
    "thermistor": r"^thermistor (name|id|no|number)$|^temp\w* sensor$",
    "eqe_file": r"^e?qe( (file\w*|path|csv|data)\b|$)",
}
# People's own columns have always been ignored, so an old manifest may use one of these names for something
# else. A fault in such a column is therefore only a warning.
_OPTIONAL_COLUMNS = ("technology", "area_cm2", "temp_coeff_uncertainty_pct", "voc_coeff_v_per_c")
_OTHER_OPTIONAL_NAMES = {
    "technology": r"^tech$",
    "area_cm2": r"^(cell |active )?area\b",
    "temp_coeff_uncertainty_pct": r"^(temp\w* co\w*|tc) (unc\w*|err\w*)",
    "voc_coeff_v_per_c": r"\bvoc\b.*\b(t(emp\w*)? ?)?co(ef\w*)?\b|\b(beta|tc|temp\w* co\w*)\b.*\bvoc\b",
}
_TECHNOLOGY_SPELLINGS = {"silicon": "si", "gainp": "ingap", "germanium": "ge"}

Warn = Callable[[str], None]


def parse_manifest(
    data: bytes,
    name: str,
    warn: Warn = lambda _: None,
    *,
    field_units: Mapping[str, str] | None = None,
    by_sweeps: bool = False,
) -> list[tuple[str, Module]]:
    """Each module, with its place in the file for error messages.

    `field_units` has every field of the flight file. Without any, a column named `field` is one of the user's own.
    `by_sweeps` says that a module with no field is read by its sweeps.
    """
    field_units, with_fields = field_units or {}, bool(field_units)
    table = _read_table(data, name, with_fields, by_sweeps)
    # Where no module can be a current, a column in mA is one of the user's own.
    has_currents = by_sweeps or any(module_unit(unit)[0] == MILLIAMPS for unit in field_units.values())
    number_columns = (*_NUMBERS, *(_FOR_CURRENTS.values() if has_currents else ()))
    _check_headers(table, warn, number_columns)
    optional = {column: _optional_column(table, column, warn) for column in _OPTIONAL_COLUMNS}
    text_columns = ("module", *_TEXTS, *(["field"] if with_fields else []))
    texts = {column: table.texts(column) for column in text_columns if table.has(column)}
    numbers = {column: table.numbers(column) for column in ("channel", *number_columns) if table.has(column)}
    modules: list[tuple[str, Module]] = []
    for row, line in enumerate(table.lines):
        text = {column: cells[row] for column, cells in texts.items() if cells[row]}
        number = {c: float(cells[row]) for c, cells in numbers.items() if not math.isnan(cells[row])}
        if not text and set(number) <= {"channel"}:
            continue  # a spare channel
        is_label = "field" in text or (by_sweeps and not table.has("channel"))
        channel = number.get("channel", len(modules) + 1.0 if is_label else 0.0)
        if channel < 1 or not channel.is_integer():
            if not table.has("channel"):
                raise GroundstationError(
                    f"{table.where(row, 'field')}: name one of [fields], or remove the row"
                )
            other_cure = ", or a field" if with_fields and "field" not in text else ""
            if by_sweeps and number.get("channel") == 0:
                other_cure = (
                    "; if the sweeps count from 0, also add 1 to the offset of the field in [sweeps] module"
                )
            raise GroundstationError(
                f"{table.where(row, 'channel')}: give a whole channel number from 1{other_cure}"
            )
        if not 0 < len(text.get("module", "")) <= MAX_NAME_CHARS:
            raise GroundstationError(
                f"{table.where(row, 'module')}: give a name of 1 to {MAX_NAME_CHARS} characters"
            )
        for column in ("load_ohms", "preflight_mv", "preflight_ma"):
            if number.get(column, 1) <= 0:
                raise GroundstationError(f"{table.where(row, column)}: give a value above 0, or none")
        unit = MILLIAMPS if by_sweeps else MILLIVOLTS
        if "field" in text:
            unit, _ = module_unit(field_units.get(text["field"], ""))
        if text.get("field") in (None, *field_units):  # a wrong name has a better message of its own
            _keep_to_unit(table, row, number, unit)
        details: dict[str, Any] = {column: number.get(column) for column in number_columns}
        details |= {column: cells[row] for column, cells in optional.items()}
        module = Module(
            channel=int(channel),
            name=text["module"],
            organization=text.get("organization", ""),
            thermistor=text.get("thermistor"),
            eqe_file=text.get("eqe_file"),
            field=text.get("field"),
            unit=unit,
            **details,
        )
        modules.append((f"{name}, row {line}", module))
    if not modules:
        raise GroundstationError(f"{name} lists no module; add a row for each, under the header")
    return modules


def _keep_to_unit(table: Table, row: int, number: dict[str, float], unit: str) -> None:
    """A figure in the other unit's column alone would silently drop a correction."""
    for in_mv, in_ma in _FOR_CURRENTS.items():
        right, wrong = (in_ma, in_mv) if unit == MILLIAMPS else (in_mv, in_ma)
        if number.pop(wrong, None) is not None and right not in number:
            other_cure = "" if unit == MILLIAMPS else ', or give its field a unit of current, like "mA"'
            raise GroundstationError(
                f"{table.where(row, wrong)}: this module is measured in {unit}; give the figure in a column "
                f"{right}{other_cure}"
            )


def _read_table(data: bytes, name: str, with_fields: bool, by_sweeps: bool) -> Table:
    try:
        return parse_table(data, name, expect=("channel", "module"), key="channel")
    except GroundstationError:
        if not with_fields:
            raise
    return parse_table(data, name, expect=("module",) if by_sweeps else ("module", "field"))


def _optional_column(table: Table, column: str, warn: Warn) -> list[Any]:
    """A value or None for each row."""
    values: list[Any] = [None] * len(table.rows)
    try:
        texts = table.texts(column) if table.has(column) else []
    except GroundstationError as error:
        warn(f"{error}; until then none of them is used")
        return values
    for row, text in enumerate(texts):
        try:
            if text:
                read = _technology if column == "technology" else _optional_number
                values[row] = read(table, column, row)
        except GroundstationError as error:
            warn(f"{error}. The cell is ignored")
    return values


def _technology(table: Table, column: str, row: int) -> str:
    text = table.texts(column)[row]
    bare = column_key(text).replace("_", "")
    technology = _TECHNOLOGY_SPELLINGS.get(bare, bare)
    if technology not in TECHNOLOGIES:
        raise GroundstationError(
            f"{table.where(row, column)}: {text[:60]!r} is not a known technology; "
            f"use one of {', '.join(TECHNOLOGIES)}"
        )
    return technology


def _optional_number(table: Table, column: str, row: int) -> float | None:
    # The row is read alone, so that one odd cell does not cost the whole column.
    cells = table.rows[row]
    if column.endswith("_pct"):
        cells = tuple(cell.removesuffix("%").rstrip() for cell in cells)
    try:
        value = float(table.numbers(column)[row])
    except GroundstationError:
        value = float(replace(table, rows=(cells,), lines=(table.lines[row],)).numbers(column)[0])
    if (value < 0 and column != "voc_coeff_v_per_c") or (value == 0 and column == "area_cm2"):
        raise GroundstationError(f"{table.where(row, column)}: give a value above 0, or none")
    return None if math.isnan(value) else value


def _check_headers(table: Table, warn: Warn, number_columns: tuple[str, ...]) -> None:
    """People's own columns are welcome, but a near miss would silently drop a correction."""
    for header in table.headers:
        if column_key(header) in (*_COLUMNS, *_OPTIONAL_COLUMNS, *number_columns):
            continue
        if meant := _near_miss(table, header, _OPTIONAL_COLUMNS, _OTHER_OPTIONAL_NAMES):
            warn(f"{table.name}: the column {header!r} is ignored; if it is {meant}, give it that name")
        elif meant := _near_miss(table, header, _COLUMNS, _OTHER_NAMES):
            if (in_ma := _FOR_CURRENTS.get(meant, "")) in number_columns:
                if table.has(in_ma):
                    continue
                meant = f"{in_ma} or {meant}"
            raise GroundstationError(
                f"{table.name}: the column {header!r} looks like a misspelling of {meant}; rename it"
                + (", and check its unit" if meant.endswith(_NUMBERS) else "")
            )


def _near_miss(
    table: Table, header: str, columns: tuple[str, ...], other_names: dict[str, str]
) -> str | None:
    """The absent column that this header probably stands for."""
    key, absent = column_key(header), [column for column in columns if not table.has(column)]
    near = difflib.get_close_matches(key, absent, n=1, cutoff=0.85)
    if columns is _COLUMNS:
        near += [column for column in absent if len(key) > 7 and column.startswith(key)]
    near += [c for c in absent if c in other_names and re.search(other_names[c], key.replace("_", " "))]
    return near[0] if near else None
