"""Pages that are one offline file and print well. Plain strings are always escaped."""

import html
import json
import math
import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from groundstation.common.origin import Origin
from groundstation.common.utc import iso

PAGE_WIDTH_PX = 700
"""Fits A4 and Letter, so that the screen and the paper show the same layout."""
COLOURS = ("#0b5cad", "#c2410c", "#15803d", "#7e22ce", "#4b5563", "#a16207")
PLOT_DEFAULTS: dict[str, Any] = {
    "width": PAGE_WIDTH_PX,
    "height": 300,
    "margin": {"l": 60, "r": 15, "t": 35, "b": 45},
    "font": {"family": "system-ui, sans-serif", "size": 11},
    "colorway": COLOURS,
}
GENERATOR = '<meta name="generator" content="groundstation">'

_STYLE = f"""
:root {{ color-scheme: light; }}
body {{ font: 14px/1.45 system-ui, sans-serif; color: #16191d; width: {PAGE_WIDTH_PX}px; margin: 24px auto; }}
h1 {{ font-size: 24px; margin: 0 0 8px; }}
h2 {{ font-size: 17px; margin: 24px 0 6px; break-after: avoid; }}
h2 + p {{ break-after: avoid; }}
p, ul {{ margin: 6px 0; overflow-wrap: anywhere; }}
table {{ border-collapse: collapse; width: 100%; font-size: 11.5px; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 2px 5px; text-align: left; border-bottom: 1px solid #d9dde2; }}
td:not(.number) {{ overflow-wrap: anywhere; min-width: 5em; }}
th {{ border-bottom: 1.5px solid #16191d; vertical-align: bottom; }}
.number {{ text-align: right; }}
td.number {{ white-space: nowrap; }}
tr, li, .plot, .drawing {{ break-inside: avoid; }}
.plot, .drawing {{ display: inline-block; vertical-align: top; }}
.facts {{ display: grid; grid-template-columns: max-content 1fr max-content 1fr; gap: 0 10px; margin: 0; }}
dt {{ color: #4b5563; }}
dd {{ margin: 0; overflow-wrap: anywhere; }}
.notes {{ border-left: 4px solid #b45309; background: #fff8eb; padding: 6px 10px 6px 26px; }}
.banner {{ border: 3px solid #b91c1c; color: #b91c1c; font-size: 18px; font-weight: 700; text-align: center;
  padding: 4px; }}
.watermark {{ position: fixed; top: 42%; left: 0; width: 100%; text-align: center; font-size: 110px;
  font-weight: 800; color: rgba(185, 28, 28, 0.13); transform: rotate(-30deg); pointer-events: none; z-index: 9; }}
@page {{ margin: 12mm; }}
@media print {{ body {{ margin: 0 auto; }} .modebar {{ display: none !important; }} }}
"""
_DRAW = """
for (const box of document.querySelectorAll(".plot")) {
  const figure = JSON.parse(box.dataset.figure);
  Plotly.newPlot(box, figure.data, figure.layout, {displayModeBar: false});
}
"""


class Html(str):
    """Markup that is already safe."""


def plotly_script_path() -> Path:
    """Found without importing plotly, which is slow: only its JavaScript is used."""
    spec = find_spec("plotly")
    return Path(spec.origin if spec and spec.origin else "plotly").parent / "package_data" / "plotly.min.js"


@cache
def _plotly_script() -> str:
    return plotly_script_path().read_text(encoding="utf-8")


def _safe(text: object) -> str:
    return text if isinstance(text, Html) else html.escape(str(text))


def plain(text: object) -> str:
    """What a reader sees of it."""
    return html.unescape(re.sub("<[^>]*>", "", text)) if isinstance(text, Html) else str(text)


def plot_text(text: str) -> str:
    """plotly reads tags and %{templates} in labels."""
    return html.escape(text, quote=False).replace("%{", "%\u200b{")


def heading(text: str) -> Html:
    return Html(f"<h2>{_safe(text)}</h2>")


def paragraph(text: str) -> Html:
    return Html(f"<p>{_safe(text)}</p>")


def strong(text: str) -> Html:
    return Html(f"<strong>{_safe(text)}</strong>")


def banner(text: str) -> Html:
    return Html(f'<p class="banner">{_safe(text)}</p>' if text else "")


def origin_marks(origin: Origin) -> Html:
    """Unless the data is live: a banner, and a word across every printed page."""
    watermark = f'<div class="watermark" aria-hidden="true">{origin.upper()}</div>'
    return Html(banner(origin.warning) + watermark if origin.warning else "")


def element(tag: str, css_class: str, *parts: str) -> Html:
    return Html(f'<{tag} class="{css_class}">{"".join(map(_safe, parts))}</{tag}>')


def notes(texts: Iterable[str]) -> Html:
    items = "".join(f"<li>{_safe(text)}</li>" for text in texts)
    return Html(f'<ul class="notes">{items}</ul>' if items else "")


def facts(named: Iterable[tuple[str, str]]) -> Html:
    items = "".join(f"<dt>{_safe(name)}</dt><dd>{_safe(text)}</dd>" for name, text in named if text)
    return Html(f'<dl class="facts">{items}</dl>')


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: Sequence[int] = (0,)
) -> Html:
    """Columns other than `text_columns` are aligned as numbers."""

    def line(tag: str, cells: Sequence[object]) -> str:
        kinds = ["" if index in text_columns else ' class="number"' for index in range(len(cells))]
        return "".join(f"<{tag}{kind}>{_safe(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))

    body = "\n".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return Html(f"<table><thead><tr>{line('th', header)}</tr></thead><tbody>{body}</tbody></table>")


def _plain(value: Any) -> Any:
    """JSON has neither arrays of numpy's nor NaN; plotly draws null as a gap."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [(v if math.isfinite(v) else None) if type(v) is float else _plain(v) for v in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _in_utc(holder: dict[str, Any]) -> dict[str, Any]:
    """plotly shows a number on a date axis in the browser's zone, and a date with no zone as it is written."""

    def date(time_ms: float) -> str:
        return iso(time_ms / 1000).removesuffix("Z")

    dates = {}
    for key in holder.keys() & {"x", "x0", "x1", "range"}:
        dates[key] = list(map(date, holder[key])) if isinstance(holder[key], list) else date(holder[key])
    return holder if holder.get("xref") == "paper" else holder | dates


def plot(traces: list[dict[str, Any]], layout: dict[str, Any]) -> Html:
    """On an x axis of the type "date", give Unix milliseconds."""
    traces, layout = _plain(traces), _plain(PLOT_DEFAULTS | layout)
    if layout.get("xaxis", {}).get("type") == "date":
        traces, layout["xaxis"] = list(map(_in_utc, traces)), _in_utc(layout["xaxis"])
        layout |= {key: list(map(_in_utc, layout.get(key, ()))) for key in ("shapes", "annotations")}
    figure = json.dumps({"data": traces, "layout": layout}, separators=(",", ":"))
    quoted = html.escape(figure, quote=False).replace("'", "&#39;")
    return Html(f"<div class=\"plot\" data-figure='{quoted}'></div>")


def page(title: str, *parts: Html, style: str = "") -> str:
    """It has plotly's script only if a part needs it."""
    parts = (Html(f"<h1>{_safe(title)}</h1>\n"), *parts)
    if any(part.startswith('<div class="plot"') for part in parts):
        parts += (Html(f"\n<script>{_plotly_script()}</script><script>{_DRAW}</script>"),)
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{GENERATOR}<title>{_safe(title)}</title>'
        f'<meta name="viewport" content="width={PAGE_WIDTH_PX + 40}"><link rel="icon" href="data:,">'
        f"<style>{_STYLE}{style}</style></head>\n<body>{''.join(parts)}</body></html>\n"
    )
