"""The cell's temperature during a sweep, where an instrument's file states it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.methods.iv.coefficients import ZERO_C_IN_K
from groundstation.tables.columns import as_written, numeric_columns, words
from groundstation.tables.reader import Table

MIN_C, MAX_C = -200.0, 300.0
_UNIT = r"( (deg ?)?[ck]| celsius| kelvin)?"
_OF_THE_CELL = r"((approx|measured|cell|sample|dut|device|module|chuck|stage|light|dark) )*"
_LABEL = re.compile(rf"{_OF_THE_CELL}temp(erature?)?( (cell|start|end|mean|avg))?( set \d+)?{_UNIT}")
# A bare T may be the time, so it needs a unit or a word beside it.
_SHORT_LABEL = re.compile(rf"t ?(cell|dut){_UNIT}|t (deg ?)?[ck]|(light|dark|cell) t{_UNIT}")
_SETTING = re.compile(r"[#%\s]*(?P<label>[^\d=]+?(\(set: \d+\)[^\d=]*)?)[:=\s]+(?P<values>[-−+]?\d.*)")
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class Temperature:
    value_c: float
    source: str
    """Where it was found, for the user to check."""
    by_row_c: Floats | None = None

    def during(self, rows: Ints) -> "Temperature | None":
        if self.by_row_c is None:
            return self
        known_c = self.by_row_c[rows][np.isfinite(self.by_row_c[rows])]
        return replace(self, value_c=float(np.median(known_c)), by_row_c=None) if len(known_c) else None


def stated_temperatures(block: Table, currents: Sequence[str]) -> list[Temperature | None]:
    """For each column of current, the temperature that the file states in a column or among its settings."""
    columns = [column for column in numeric_columns(block) if _names_temperature(as_written(column))]
    if not columns:
        return _from_details(block, len(currents))
    found: list[Temperature | None] = []
    for current in currents:
        # With a column for each sweep, it follows the sweep's own.
        later = [c for c in columns if block.headers.index(c) > block.headers.index(current)]
        column = later[0] if later else columns[-1]
        by_row_c = _in_celsius(block.numbers(column), words(as_written(column)))
        found.append(Temperature(np.nan, f"the column {column}", by_row_c))
    return found


def _names_temperature(label: str) -> bool:
    return bool(_LABEL.fullmatch(words(label)) or _SHORT_LABEL.fullmatch(words(label)))


def _in_celsius(values: Floats, unit_words: str) -> Floats:
    """NaN where no cell could be that hot or cold, as when a sensor is not connected."""
    if re.search(r"\b(k|kelvin)\b", unit_words):
        values = values - ZERO_C_IN_K
    elif not re.search(r"\b(deg)?c(elsius)?\b", unit_words):
        values = np.where(values > 200, values - ZERO_C_IN_K, values)
    return np.where((values >= MIN_C) & (values <= MAX_C), values, np.nan)


def _numbers_in(text: str) -> Floats:
    """Those that stand alone, or before a unit as in 25°C."""
    tokens = [token.strip(",;") for token in re.split(r"[\s°]+|(?<=\d)(?=[CK])", text.replace("−", "-"))]
    return np.array([float(token.replace(",", ".")) for token in tokens if _NUMBER.fullmatch(token)])


def _from_details(block: Table, count: int) -> list[Temperature | None]:
    source = "the file's settings"
    values_c: list[float] = []
    for cells in block.details:
        setting = _SETTING.fullmatch(" ".join(cells)[:2000])
        if setting and _names_temperature(setting["label"]) and not re.search(r"°F|\bF\b", setting["values"]):
            unit_words = words(f"{setting['label']} {setting['values']}")
            in_line_c = _in_celsius(_numbers_in(setting["values"]), unit_words).tolist()
            if len(in_line_c) == count > 1 and np.isfinite(in_line_c).all():  # a summary of each sweep
                return [Temperature(value_c, source) for value_c in in_line_c]
            values_c += in_line_c
    if not values_c or np.isnan(values_c).any():
        return [None] * count
    return [Temperature(float(np.mean(values_c)), source) if np.ptp(values_c) < 2 else None] * count
