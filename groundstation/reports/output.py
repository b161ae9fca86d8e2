"""What each atmosphere command hands back: one result, as text, JSON or a page with plots."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from groundstation.common import html
from groundstation.common.origin import Origin
from groundstation.reports.rounding import plus_minus as plus_minus
from groundstation.sky.ozone import OzoneLayer

Figure = tuple[list[dict[str, Any]], dict[str, Any]]
"""plotly's traces and layout."""


@dataclass(frozen=True)
class Detail:
    """A further table, such as a budget."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)


@dataclass(frozen=True)
class Result:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remarks: list[str]
    """What was done and assumed."""
    warnings: list[str]
    """Why a number may be wrong."""
    data: dict[str, Any]
    figures: list[Figure]
    details: Sequence[Detail] = ()
    """The page has them all, and the text only the first."""
    origin: Origin = Origin.LIVE

    def as_text(self) -> str:
        lines = [self.origin.warning, ""] if self.origin.warning else []
        for table in (Detail(self.title, self.header, self.rows), *self.details[:1]):
            lines += [table.title, "", *_aligned(table), ""]
        warnings = [f"Warning: {text}" for text in self.warnings]
        return "\n".join([*lines, *self.remarks, *warnings, ""])

    def as_json(self) -> str:
        whole = self.data | {"remarks": self.remarks, "warnings": self.warnings}
        return json.dumps(whole, indent=2, allow_nan=False) + "\n"

    def as_page(self) -> str:
        details = [
            part
            for each in self.details
            for part in (html.heading(each.title), html.table(each.header, each.rows, each.text_columns))
        ]
        return html.page(
            self.title,
            html.origin_marks(self.origin),
            html.notes(self.warnings),
            html.table(self.header, self.rows),
            *map(html.paragraph, self.remarks),
            *(html.plot(*figure) for figure in self.figures),
            *details,
        )


def _aligned(table: Detail) -> list[str]:
    columns = []
    for index, cells in enumerate(zip(table.header, *table.rows, strict=True)):
        pad, width = str.ljust if index in table.text_columns else str.rjust, max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def axes(title: str, x: str, y: str, **x_axis: object) -> dict[str, Any]:
    return {
        "title": {"text": html.plot_text(title), "font": {"size": 13}},
        "xaxis": {"title": {"text": html.plot_text(x)}} | x_axis,
        "yaxis": {"title": {"text": html.plot_text(y)}, "automargin": True},
    }


def trace(name: str, x: object, y: object, mode: str = "markers", **style: object) -> dict[str, Any]:
    return {"name": html.plot_text(name), "x": x, "y": y, "mode": mode} | style


def describe_layer(layer: OzoneLayer) -> str:
    return (
        f"Ozone: {layer.total_du:.0f} DU ± {layer.total_uncertainty_pct:g} %, in the {layer.profile.name} "
        f"profile, whose pressures are taken as ± {layer.profile_uncertainty_pct:g} %."
    )
