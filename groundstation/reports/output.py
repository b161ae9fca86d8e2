"""One kind of result for every command, and the one way from it to text, JSON and a page."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from groundstation.common import html
from groundstation.common.origin import Origin
from groundstation.common.rounding import decimals_for, rounded
from groundstation.methods.gum import COVERAGE_FACTOR, Measured, Term
from groundstation.reports.drawing import drawn
from groundstation.sky.ozone import OzoneLayer

Figure = tuple[list[dict[str, Any]], dict[str, Any]]
"""plotly's traces and layout."""


@dataclass(frozen=True)
class Detail:
    """A section, such as a budget. Of its text, facts, table and plots it shows those that it has."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    text_columns: Sequence[int] = (0,)
    text: str = ""
    facts: Sequence[tuple[str, str]] = ()
    """Names and their values. One with no value is left out."""
    figures: Sequence[Figure] = ()

    def as_html(self, draw: Callable[..., html.Html] = drawn) -> Iterator[html.Html]:
        if self.title:
            yield html.heading(self.title)
        if self.text:
            yield html.paragraph(self.text)
        if self.facts:
            yield html.facts(self.facts)
        if self.rows:
            yield html.table(self.header, self.rows, self.text_columns)
        yield from (draw(*figure) for figure in self.figures)

    def as_lines(self) -> list[str]:
        """Its table, in aligned columns."""
        columns = []
        for index, cells in enumerate(zip(self.header, *self.rows, strict=True)):
            texts = [html.plain(cell) for cell in cells]
            pad, width = str.ljust if index in self.text_columns else str.rjust, max(map(len, texts))
            columns.append([pad(text, width) for text in texts])
        return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Result:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    remarks: list[str]
    """What was done and assumed."""
    warnings: list[str]
    """Why a number may be wrong."""
    data: dict[str, Any]
    figures: list[Figure]
    details: Sequence[Detail] = ()
    """The page has them all, and the text only the first `details_in_text`."""
    origin: Origin = Origin.LIVE
    banner: str = ""
    """What puts every number in doubt, if anything does."""
    details_in_text: int = 1

    @property
    def _table(self) -> Detail:
        return Detail("", self.header, self.rows)

    def as_text(self) -> str:
        lines = [line for mark in (self.origin.warning, self.banner) if mark for line in (mark, "")]
        for table in (replace(self._table, title=self.title), *self.details[: self.details_in_text]):
            lines += [table.title, "", *table.as_lines(), ""] if table.rows else [table.title, ""]
        warnings = [f"Warning: {text}" for text in self.warnings]
        return "\n".join([*lines, *self.remarks, *warnings, ""])

    def as_json(self, indent: int | None = 2) -> str:
        return json_text(self.data | {"remarks": self.remarks, "warnings": self.warnings}, indent)

    def as_page(self, *, with_script: bool = True) -> str:
        """The script lets the reader zoom into the plots, and takes 5 MB."""
        draw = html.plot if with_script else drawn
        return html.page(
            self.title,
            html.origin_marks(self.origin),
            html.banner(self.banner),
            html.notes(self.warnings),
            *self._table.as_html(),
            *map(html.paragraph, self.remarks),
            *(draw(*figure) for figure in self.figures),
            *(part for detail in self.details for part in detail.as_html(draw)),
        )


def json_text(data: dict[str, Any], indent: int | None = 2) -> str:
    return json.dumps(data, indent=indent, allow_nan=False) + "\n"


def budget_detail(measured: Measured, *, of_flights: bool = True) -> Iterator[Detail]:
    """Nothing, if the result has no budget."""
    if not (budget := measured.budget):
        return
    lines = [
        *(
            (t.name, _kind(t), t.basis, sharing(t) if of_flights else "", t.standard_uncertainty)
            for t in budget.terms
        ),
        ("Combined", "", "", "", budget.standard_uncertainty),
        (f"Expanded, k = {COVERAGE_FACTOR:g}", "", "", "", budget.expanded_uncertainty),
    ]
    decimals = decimals_for(measured.value, measured.expanded_uncertainty) + 1
    pct = 100 / abs(measured.value or math.nan)
    yield Detail(
        "Uncertainty budget: standard uncertainties",
        [
            "Term",
            "Type",
            "Basis",
            "Across flights" if of_flights else "",
            measured.unit,
            "%",
        ],
        [[*words, rounded(size, decimals), rounded(size * pct, 3)] for *words, size in lines],
        (0, 1, 2, 3),
    )


def _kind(term: Term) -> str:
    return f"{term.type}, {term.distribution.replace('rectangular, one', 'one')}"


def budgets_detail(title: str, results: Mapping[str, Measured]) -> Iterator[Detail]:
    """Several budgets side by side, in per cent. Nothing, if none of the results has one."""
    in_pct = {
        name: each.budget.scaled(100 / each.value)
        for name, each in results.items()
        if each.budget and each.value
    }
    rows = []
    for term_name, term in {term.name: term for budget in in_pct.values() for term in budget.terms}.items():
        sizes = (
            [t.standard_uncertainty for t in budget.terms if t.name == term_name]
            for budget in in_pct.values()
        )
        cells = (rounded(math.hypot(*own), 3) if own else "" for own in sizes)
        rows.append([term_name, _kind(term), sharing(term), *cells])
    totals = (html.strong(rounded(budget.expanded_uncertainty, 3)) for budget in in_pct.values())
    rows.append([f"Expanded, k = {COVERAGE_FACTOR:g}", "", "", *totals])
    if in_pct:
        header = ["Term", "Type", "Across flights", *in_pct]
        yield Detail(title, header, rows, (0, 1, 2), "Standard uncertainties, in per cent of each figure.")


def sharing(term: Term) -> str:
    return "shared" if term.shared else "independent"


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
