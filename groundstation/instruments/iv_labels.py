"""Which rows of a table belong to which cell and sweep, where columns say so."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Ints
from groundstation.common.origin import Origin
from groundstation.tables.columns import as_written, words
from groundstation.tables.numbers import is_empty
from groundstation.tables.reader import Table

_NUMBERED = r"( ?(name|id|no|nr|num|number|index|label))?"
_CELL = re.compile(rf"(cell|module|pixel|device|sample|dut){_NUMBERED}")
_SWEEP = re.compile(rf"(sweep|scan|curve){_NUMBERED}|((sweep|scan) )?direction")
_FEWEST_ROWS = 4
"""For each label, on average. A column that changes more often, such as a count of the points, is no label."""


class LabelledRows(NamedTuple):
    rows: Ints
    cell: str = ""
    sweep: str = ""

    @property
    def name(self) -> str:
        sweep = f"sweep {self.sweep}" if self.sweep else ""
        return ", ".join(filter(None, (self.cell, sweep)))


def labelled_rows(block: Table, chosen: list[str]) -> tuple[Table, list[LabelledRows]]:
    """The block with its columns of labels emptied, and the rows of each cell's each sweep, in the order they begin.

    `chosen` are the headers that the user named as voltage or current.
    """
    cells, sweeps = _labels(block, _CELL, chosen), _labels(block, _SWEEP, chosen)
    rows: dict[tuple[str, str], list[int]] = {}
    for row in range(len(block.rows)):
        cell, sweep = (" ".join(labels[row] for labels in each.values()).strip() for each in (cells, sweeps))
        rows.setdefault((cell, sweep), []).append(row)
    if labels_at := cells.keys() | sweeps.keys():
        emptied = (tuple("" if n in labels_at else cell for n, cell in enumerate(row)) for row in block.rows)
        block = replace(block, rows=tuple(emptied))
    return block, [LabelledRows(np.array(own), *labels) for labels, own in rows.items()]


def _labels(block: Table, header_pattern: re.Pattern[str], chosen: list[str]) -> dict[int, list[str]]:
    """By column, each row's label. An empty cell continues the label above, as people fill in a spreadsheet."""
    found = {}
    for index, header in enumerate(block.headers):
        if header not in chosen and header_pattern.fullmatch(words(as_written(header))):
            labels = [""]
            for row in block.rows:
                labels.append(labels[-1] if is_empty(row[index]) else row[index].strip())
            if _FEWEST_ROWS * len(set(labels[1:])) <= len(block.rows):
                found[index] = labels[1:]
    return found


def stated_origin(block: Table) -> Origin:
    """As `decode --sweeps` marks data that is not live."""
    stated = set(block.texts("origin")) if block.has("origin") else set()
    return next((origin for origin in (Origin.SIMULATED, Origin.REPLAY) if origin in stated), Origin.LIVE)
