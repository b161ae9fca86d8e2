"""Which columns of an instrument's table are the voltage and current of a sweep."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from groundstation.common.errors import GroundstationError
from groundstation.instruments.iv_labels import LabelledRows, labelled_rows
from groundstation.tables.columns import as_written, find_column, no_such_column, numeric_columns, words
from groundstation.tables.reader import Table

_VOLTAGE = re.compile(
    r"^[uv](light|dark|meas\w*|set|app\w*|fwd|rev|\d+)?\b|\bm?v\b|volt|bias|potential|spannung|tension"
)
_CURRENT = re.compile(
    r"^[ij](light|dark|meas\w*|fwd|rev|\d+)?\b|\b[ij]\b|curr|strom|courant|\b[muμn]?(a|amps?|acm.?)\b"
)
_OTHER = re.compile(
    r"^(t|p|r|n|no|pt|point|step|light t|dark t)\b|\b(m?w|m?s|sec\w*|ohms?|index|abs|log\d*|std\w*|sd|err\w*)\b"
    r"|time|temp|power|resist|status|monitor|(?<!vs )\bref(erence)?\b|limit|compliance|range|irrad|intensity|param"
    r"|\b([ij] ?sc|[vu] ?oc|[ijvu] ?mpp?|[ijvu]max|ff)\b"
)
_SETPOINT = re.compile(r"set|source|applied|target|prog|control")
_UNIT = re.compile(
    r"(?:[\s_(\[/]([muµμn]?)([VA])([/_ .·]?\s?(c?m)[-^⁻]*[2²])?[)\]]?( #\d+)?$)"
    r"|[(\[]([muµμn]?)([VA])([/_ .·]?\s?(c?m)[-^⁻]*[2²])?[)\]]",
    re.IGNORECASE,
)


class Pair(NamedTuple):
    voltage: str
    current: str
    assumption: str = ""
    """What had to be assumed, because the headers do not say."""


def unit_of(header: str) -> str:
    """Such as mV or mA/cm²; empty where the header does not say."""
    header = re.sub(r"(?<=[(\[][mMuμn]) (?=[VA])", "", unicodedata.normalize("NFKC", header))
    if not (found := _UNIT.search(header)):
        return ""
    prefix, base, _, length = found.group(1, 2, 3, 4) if found[2] else found.group(6, 7, 8, 9)
    return re.sub("[uμ]", "µ", prefix.lower()) + base.upper() + (f"/{length.lower()}²" if length else "")


def _kind(header: str) -> str:
    """Voltage, current, other, or empty if the header does not say. A unit in brackets counts for most."""
    name = words(header)
    if _OTHER.search(name) and not (
        name.startswith(("volt", "curr")) and unit_of(header) and "limit" not in name
    ):
        return "other"
    if re.search(r"[(\[]", header) and (unit := unit_of(header)):
        return "voltage" if unit.endswith("V") else "current"
    if re.fullmatch("[A-HJ-UW-Z][IV]", header):  # a parameter analyser's AI and AV, for terminal A
        return "voltage" if header.endswith("V") else "current"
    for kind, pattern in (("current", "curr"), ("voltage", _VOLTAGE), ("current", _CURRENT)):
        if re.search(pattern, name):
            return kind
    return ""


def sweep_columns(table: Table, voltage: str | None, current: str | None) -> list[Pair]:
    """Every pair of columns that may be a sweep. `voltage` and `current` are headers that the user chose."""
    columns = numeric_columns(table)
    if len(table.rows) < 4 and len(table.headers) > 10:
        raise GroundstationError(
            f"{table.name} has its points side by side in a row; save it with a row for each point, and a "
            "column each for voltage and current"
        )
    if len(columns) < 2:
        raise GroundstationError(
            f"{table.name} needs numbers under voltage and current; it has {', '.join(table.headers)}"
        )
    free = [column for column in columns if column not in (voltage, current)]
    volts, amps, unknown = ([c for c in free if _kind(c) == kind] for kind in ("voltage", "current", ""))
    if len(columns) == 2:
        unknown = [column for column in free if column not in volts + amps]
    assumption = ""
    if not voltage and not volts:
        _refuse_unreadable_voltage(table, columns)
        # With the current named, a single other column leaves no choice.
        known = bool(current or amps) and len(unknown) == 1
        volts = unknown if known else _stepped(table, unknown) if len(columns) > 2 else unknown[:1]
        if volts and not known:
            place = table.headers.index(volts[0]) + 1
            assumption = (
                f"The headers do not say which column is which, so column {place} is taken as voltage; "
                f"--voltage {place} confirms that, and --voltage or --current with another number changes it."
            )
    # One column may be known for a current by its name, while a pixel called b is not.
    if not amps or (len(volts) <= 1 and not any(unit_of(c) or len(c) > 1 for c in amps)):
        named = [column for column in unknown if not (amps and re.fullmatch(r"column\d+", column))]
        amps += [column for column in named if column not in volts and not _is_index(table, column)]
    if voltage and current:
        pairs = [] if voltage == current else [Pair(voltage, current)]
    else:
        in_order = sorted({*volts, *filter(None, [voltage])}, key=table.headers.index)
        pairs = _pair_up(
            table, in_order, sorted({*amps, *filter(None, [current])}, key=table.headers.index), voltage
        )
        pairs = [
            pair for pair in pairs if voltage in (None, pair.voltage) and current in (None, pair.current)
        ]
    if not pairs:
        raise GroundstationError(f"{table.name}: {which_columns(volts or columns, amps or columns)}")
    return [pair._replace(assumption=assumption) for pair in _without_copies(table, pairs)]


def _refuse_unreadable_voltage(table: Table, numeric: list[str]) -> None:
    """Report the cell that spoils a column headed as voltage, rather than take another column for it."""
    for header in table.headers:
        if header not in numeric and unit_of(header).endswith("V"):
            table.numbers(header)


def which_columns(volts: list[str], amps: list[str]) -> str:
    return (
        f"say which columns to use, with --voltage (one of {', '.join(dict.fromkeys(volts))}) "
        f"and --current (one of {', '.join(dict.fromkeys(amps))})"
    )


def _is_index(table: Table, column: str) -> bool:
    return bool((np.diff(table.numbers(column)) == 1).all())


def _stepped(table: Table, columns: list[str]) -> list[str]:
    """The columns that move in even steps from near zero, as a swept voltage does; else the first."""
    columns = [column for column in columns if not _is_index(table, column)]
    found = []
    for column in columns:
        values = table.numbers(column)
        values = values[np.isfinite(values)]
        steps = np.abs(np.diff(values))
        even = (np.abs(steps - np.median(steps)) < 0.2 * np.median(steps)).mean() > 0.8
        if even and np.abs(values).min() < 0.2 * np.abs(values).max():
            found.append(column)
    # A last column has no current beside it, so it is the time.
    return [column for column in found if column != columns[-1]] or found or columns[:1]


def _pair_up(table: Table, volts: list[str], amps: list[str], chosen: str | None) -> list[Pair]:
    """Each current with the voltage on its left, or on its right if the table begins with a current."""
    if not volts or not amps:
        return []
    order = sorted(volts + amps, key=table.headers.index)
    if len(volts) == len(amps) > 1 and set(order[: len(volts)]) == set(volts):
        return list(map(Pair, volts, amps))  # all the voltages, then all the currents
    if len(volts) == 1:
        return [Pair(volts[0], column) for column in amps]
    pairs, recent = [], list[str]()
    after_current = False
    for column in order if order[0] in volts else reversed(order):
        if column in volts:
            recent = [column] if after_current else [*recent, column]
        elif recent:
            measured = [each for each in recent if not _SETPOINT.search(words(each))] or recent
            if chosen not in recent and len(measured) > 1:
                return []
            pairs.append(Pair(chosen if chosen and chosen in recent else measured[0], column))
        after_current = column in amps
    if chosen and all(pair.voltage != chosen for pair in pairs):
        return [Pair(chosen, column) for column in amps]
    return sorted(pairs, key=lambda pair: table.headers.index(pair.current))


def _without_copies(table: Table, pairs: list[Pair]) -> list[Pair]:
    """A current and the same current for each cm² are one sweep, and the first column is kept."""

    def quantity(header: str) -> tuple[str, bool]:
        return unit_of(header), bool(re.search(r"\bj|dens", words(header)))

    def is_copy(pair: Pair, earlier: Pair) -> bool:
        if pair.voltage != earlier.voltage or quantity(pair.current) == quantity(earlier.current):
            return False
        one, other = (np.nan_to_num(table.numbers(each.current)) for each in (pair, earlier))
        return bool(abs(one @ other) > (1 - 1e-6) * np.linalg.norm(one) * np.linalg.norm(other))

    kept: list[Pair] = []
    for pair in pairs:
        if not any(is_copy(pair, earlier) for earlier in kept):
            kept.append(pair)
    return kept


def pairs_by_block(
    table: Table, voltage: str | None, current: str | None
) -> list[tuple[Table, list[LabelledRows], list[Pair]]]:
    """The longest block's sweeps, and those of other blocks whose headers are the same or name a sweep."""

    def headers(block: Table) -> list[str]:
        return [as_written(column) for column in numeric_columns(block)]

    found, first_error, longest = [], None, headers(table)
    for block in table.blocks:
        try:
            chosen = [find_column(block, wanted) if wanted else None for wanted in (voltage, current)]
            for wanted, column in zip((voltage, current), chosen, strict=True):
                if wanted and not column:
                    raise no_such_column(table, wanted)
            unlabelled, groups = labelled_rows(block, [*filter(None, chosen)])
            pairs = sweep_columns(unlabelled, *chosen)
        except GroundstationError as error:
            first_error = error if block.lines == table.lines else first_error or error
            continue
        if not pairs[0].assumption or headers(block) == longest:
            found.append((unlabelled, groups, pairs))
    if not found:
        raise first_error or GroundstationError(f"{table.name} has no sweep; name its columns")
    return found
