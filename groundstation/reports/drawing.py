"""A figure as SVG, for pages that must be small or have no script.

It takes plotly's traces and layout, so that a figure is described once, and draws the part of them that results
use: lines, markers, error bars and bars; rectangles, lines and labels; linear, logarithmic and date axes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import cycle, groupby
from typing import Any

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.html import COLOURS, PLOT_DEFAULTS, Html
from groundstation.common.utc import iso

_Spec = dict[str, Any]
_INK, _GRID = "#16191d", "#e5e7eb"
_DAY_S, _YEAR_S = 86400, 365.25 * 86400
_TIME_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 3 * 3600, 6 * 3600, 12 * 3600)


@dataclass(frozen=True)
class _Axis:
    kind: str
    low: float
    high: float
    low_px: float
    high_px: float

    def px(self, values: Any) -> Floats:
        values = np.asarray(values, float)
        if self.kind == "log":
            values = np.log10(np.where(values > 0, values, np.nan))
        part = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        return np.asarray(self.low_px + part * (self.high_px - self.low_px))

    def ticks(self, most: int) -> list[tuple[float, str]]:
        if self.kind == "log":
            return [(10.0**power, f"{10.0**power:g}") for power in self._multiples(1)]
        if self.kind == "date":
            return self._date_ticks((self.high - self.low) / 1000 / most)
        step = _round_step((self.high - self.low) / most)
        decimals = max(0, -math.floor(math.log10(step)))
        return [(value, f"{value:z.{decimals}f}") for value in self._multiples(step)]

    def _multiples(self, step: float) -> list[float]:
        return [step * n for n in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]

    def _date_ticks(self, least_step_s: float) -> list[tuple[float, str]]:
        if least_step_s > _YEAR_S / 4:
            step = max(1, round(_round_step(least_step_s / _YEAR_S)))
            first, last = (int(iso(ms / 1000)[:4]) for ms in (self.low, self.high))
            years = [year for year in range(first + 1, last + 1) if year % step == 0]
            return [(1000 * datetime(year, 1, 1, tzinfo=UTC).timestamp(), str(year)) for year in years]
        step_s = next((each for each in _TIME_STEPS_S if each >= least_step_s), 0.0)
        shown = slice(11, 16 if step_s >= 60 else 19) if step_s else slice(10)
        step_s = step_s or _DAY_S * max(1, _round_step(least_step_s / _DAY_S))
        return [(ms, iso(ms / 1000)[shown]) for ms in self._multiples(1000 * step_s)]


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def _axis(spec: _Spec, values: list[Floats], low_px: float, high_px: float) -> _Axis:
    if "range" in spec:
        low, high = spec["range"]
    else:
        known = np.concatenate([np.empty(0), *values])
        known = known[np.isfinite(known)]
        low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
        alone = 1000 * _DAY_S if spec.get("type") == "date" else 0.01 * abs(high) or 1.0
        margin = 0.05 * (high - low) if high - low > 1e-9 * abs(high) else alone
        low, high = low - margin, high + margin
    return _Axis(spec.get("type", "linear"), float(low), float(high), low_px, high_px)


def _extent(trace: _Spec) -> tuple[Floats, Floats]:
    """The bottom and the top of each point, bar or error bar."""
    y = np.asarray(trace["y"], float)
    if trace.get("type") == "bar":
        base = np.asarray(trace.get("base", np.zeros(len(y))), float)
        return base, base + y
    error = np.nan_to_num(np.asarray(trace.get("error_y", {}).get("array", 0.0), float))
    return y - error, y + error


def _text(x: float, y: float, text: str, anchor: str = "middle", more: str = "") -> str:
    """The texts of a figure are escaped already, as plotly too reads markup in them."""
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"{more}>{text}</text>'


def _stroke(path: str, colour: str, line: _Spec, more: str = "") -> str:
    dashes = ' stroke-dasharray="4 3"' if line.get("dash") else ""
    width = line.get("width", 1.5)
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.3g}"{dashes}{more}/>'


def _marks(trace: _Spec, colour: str, x_axis: _Axis, y_axis: _Axis) -> Iterator[str]:
    columns = (x_axis.px(trace["x"]), y_axis.px(trace["y"]), *map(y_axis.px, _extent(trace)))
    points = list(zip(*(column.tolist() for column in columns), strict=True))
    runs = [list(run) for known, run in groupby(points, lambda p: math.isfinite(p[0] + p[1])) if known]
    points = [point for run in runs for point in run]
    spans = "".join(f"M{x:.1f} {low:.1f}V{high:.1f}" for x, _, low, high in points if low != high)
    if trace.get("type") == "bar":
        width = trace["width"] / (x_axis.high - x_axis.low) * (x_axis.high_px - x_axis.low_px)
        yield _stroke(spans, colour, {"width": width}, f' opacity="{trace.get("opacity", 1)}"')
        return
    if spans:
        yield _stroke(spans, colour, {"width": 1})
    if "lines" in trace["mode"]:
        path = "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y, *_ in run) for run in runs)
        yield _stroke(path, colour, trace.get("line", {}))
    if "markers" in trace["mode"]:
        dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y, *_ in points)
        size = trace.get("marker", {}).get("size", 6)
        yield _stroke(dots, colour, {"width": size}, ' stroke-linecap="round"')


def _shape(shape: _Spec, x_axis: _Axis, y_axis: _Axis) -> str:
    """One that refers to the paper spans the whole of it."""
    (x0, x1), (y0, y1) = (
        (axis.low_px, axis.high_px)
        if shape.get(f"{name}ref") == "paper"
        else axis.px([shape[f"{name}0"], shape[f"{name}1"]])
        for name, axis in (("x", x_axis), ("y", y_axis))
    )
    line = shape["line"]
    if shape["type"] == "line":
        return _stroke(f"M{x0:.1f} {y0:.1f}L{x1:.1f} {y1:.1f}", line.get("color", _INK), line)
    outline = _stroke(f"M{x0:.1f} {y0:.1f}H{x1:.1f}V{y1:.1f}H{x0:.1f}Z", line["color"], line)
    return outline.replace('fill="none"', f'fill="{shape["fillcolor"]}"')


def _frame(layout: _Spec, x_axis: _Axis, y_axis: _Axis) -> Iterator[str]:
    left, right, bottom, top = x_axis.low_px, x_axis.high_px, y_axis.low_px, y_axis.high_px
    grid = f"M{left} {top}H{right}V{bottom}H{left}Z"
    x_spec = layout.get("xaxis", {})
    named = list(zip(x_spec.get("tickvals", ()), x_spec.get("ticktext", ()), strict=True))
    most = max(3, int((right - left) / 75))
    for value, label in named[:: 1 + len(named) // (most + 1)] or x_axis.ticks(most):
        grid += f"M{(x := float(x_axis.px(value))):.1f} {top}V{bottom}"
        yield _text(x, bottom + 13, label)
    for value, label in y_axis.ticks(max(4, int((bottom - top) / 28))):
        grid += f"M{left} {(y := float(y_axis.px(value))):.1f}H{right}"
        yield _text(left - 4, y + 3, label, "end")
    yield _stroke(grid, _GRID, {"width": 1})
    title, x_title, y_title = (
        holder.get("title", {}).get("text", "") for holder in (layout, x_spec, layout.get("yaxis", {}))
    )
    yield _text((left + right) / 2, 14, title, more=' font-size="12"')
    yield _text((left + right) / 2, bottom + 28, x_title)
    yield _text(-(top + bottom) / 2, 12, y_title, more=' transform="rotate(-90)"')


def drawn(traces: list[_Spec], layout: _Spec) -> Html:
    layout = PLOT_DEFAULTS | layout
    width, height, margin = layout["width"], layout["height"], layout["margin"]
    xs, ys = [np.asarray(each["x"], float) for each in traces], [y for each in traces for y in _extent(each)]
    x_axis = _axis(layout.get("xaxis", {}), xs, margin["l"], width - margin["r"])
    y_axis = _axis(layout.get("yaxis", {}), ys, height - margin["b"], margin["t"])
    parts = list(_frame(layout, x_axis, y_axis))
    legend = []
    for trace, usual in zip(traces, cycle(COLOURS)):
        colour = (trace.get("marker", {}) | trace.get("line", {})).get("color", usual)
        parts += _marks(trace, colour, x_axis, y_axis)
        if "name" in trace and trace.get("showlegend", True):
            legend.append(f'<tspan fill="{colour}">● {trace["name"]} </tspan>')
    parts += (_shape(shape, x_axis, y_axis) for shape in layout.get("shapes", ()))
    if len(legend) > 1 and layout.get("showlegend", True):
        parts.append(_text(x_axis.high_px, y_axis.high_px - 4, "".join(legend), "end"))
    for label in layout.get("annotations", ()):
        parts.append(_text(float(x_axis.px(label["x"])) + 2, y_axis.high_px + 10, label["text"], "start"))
    size = f'width="{width}" height="{height}" font-size="10" fill="{_INK}"'
    return Html(f'<svg class="drawing" role="img" {size}>{"".join(parts)}</svg>')
