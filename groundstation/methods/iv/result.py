"""What a module's sweeps give: its I-V figures at AM0 and 1 AU, each with its budget, and its corrected curve."""

from dataclasses import dataclass
from typing import NamedTuple

from groundstation.common.arrays import Floats
from groundstation.methods.gum import Measured

AM0_W_PER_M2 = 1366.1
"""The solar constant of ASTM E490, by which an efficiency is worked out."""

FIGURE_NAMES = {
    "voc_v": "Voc",
    "pmax_mw": "Pmax",
    "vmax_v": "Vmax",
    "imax_ma": "Imax",
    "fill_factor": "Fill factor",
    "efficiency_pct": "Efficiency",
}
_WAYS = ("up", "down")
_APART = {"voc_v": "voc_{}_v", "pmax_mw": "pmax_{}_mw", "fill_factor": "fill_factor_{}"}


class StatedFigure(NamedTuple):
    """One that results.csv gives with its uncertainty."""

    name: str
    unit: str
    uncertainty_column: str
    budget_key: str
    """In summary.json."""


STATED_FIGURES = {
    "_".join(filter(None, (stem, way, unit.lower()))): StatedFigure(
        f"{name} swept {way}" if way else name,
        unit,
        "_".join(filter(None, (stem, way, "uncertainty", unit.lower()))),
        "_".join(filter(None, (way, stem, unit.lower()))),
    )
    for way in ("", *_WAYS)
    for stem, name, unit in (("voc", "Voc", "V"), ("pmax", "Pmax", "mW"))
}
"""By column, as in voc_v and pmax_up_mw."""
COLUMNS = {
    "sweeps": 0,
    "voc_v": 5,
    "pmax_mw": 4,
    "vmax_v": 4,
    "imax_ma": 4,
    "fill_factor": 4,
    "voc_uncertainty_v": 5,
    "pmax_uncertainty_mw": 4,
    "efficiency_pct": 2,
    "sweeps_temperature_c": 2,
    **{name.format(way): 5 if key == "voc_v" else 4 for way in _WAYS for key, name in _APART.items()},
    **{each.uncertainty_column: 5 if each.unit == "V" else 4 for each in STATED_FIGURES.values()},
}
"""Of results.csv, in order, with their decimals."""


@dataclass(frozen=True, eq=False)
class CorrectedCurve:
    direction: str
    """Empty, unless the sweeps "up" and "down" differ and this is one of those."""
    sweeps: int
    figures: dict[str, Measured]
    """By the keys of FIGURE_NAMES, without those that the sweeps cannot give."""
    voltage_v: Floats
    current_ma: Floats
    """The sweeps' mean, from 0 V to Voc. Empty if they give no Pmax."""


@dataclass(frozen=True)
class IvResult:
    curves: tuple[CorrectedCurve, ...] = ()
    """One; or up and down, for a cell with hysteresis; or none, and then the remarks say why."""
    sweeps: int = 0
    """How many were used."""
    temperature_c: float | None = None
    """At which the figures hold, if that is known."""
    temperature_corrected: bool = False
    """Whether that is the standard temperature, or only the cell's own during the sweeps."""
    remarks: tuple[str, ...] = ()

    def row(self) -> dict[str, float]:
        """The COLUMNS that have a value, unrounded."""
        row: dict[str, float] = {"sweeps": self.sweeps}
        for curve in self.curves:
            for key, figure in curve.figures.items():
                if curve.direction and key not in _APART:
                    continue
                column = _APART[key].format(curve.direction) if curve.direction else key
                row[column] = figure.value
                if column in STATED_FIGURES and figure.budget:
                    row[STATED_FIGURES[column].uncertainty_column] = figure.expanded_uncertainty
        if self.curves and self.temperature_c is not None:
            row["sweeps_temperature_c"] = self.temperature_c
        return {column: row[column] for column in COLUMNS if column in row}
