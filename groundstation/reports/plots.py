"""The figures of a flight's report, and of a module across flights."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.common.html import COLOURS, PAGE_WIDTH_PX, plot_text
from groundstation.common.utc import parse_time
from groundstation.methods.gum import Measured
from groundstation.reports.output import Figure, trace

_BINS = 180
WINDOW, EXCLUDED, ONE_INPUT = "194, 65, 12", "75, 85, 99", "21, 128, 61"
"""The colours of bands: red, grey and green."""
_NOTE_COLOUR = "#7e22ce"
_LEGEND = {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"}


@dataclass(frozen=True)
class Band:
    """A stretch of time that is shaded. An end may be infinite."""

    from_s: float
    to_s: float
    colour: str
    modules: tuple[str | None, ...] = ()
    """It is drawn on these modules' plots alone, and for None on those of no module. Without any, on every plot."""


def _title(text: str) -> dict[str, Any]:
    return {"text": plot_text(text), "font": {"size": 12}}


class FlightPlots:
    """Values against time, in bins: the mean as a line, over a shade from lowest to highest that shows spikes."""

    def __init__(
        self, time_s: Floats, period_s: float, bands: Sequence[Band], notes: Sequence[tuple[int, float, str]]
    ) -> None:
        """Each of the operator's notes has its number, time and text."""
        self._rows: slice | np.ndarray = slice(None)
        if not (np.diff(time_s) >= 0).all():
            self._rows = np.argsort(time_s, kind="stable")[: np.count_nonzero(np.isfinite(time_s))]
        time_s = time_s[self._rows]
        width_s = max(np.ptp(time_s) / (_BINS - 1), 1.5 * period_s)
        bins = ((time_s - time_s[0]) // width_s).astype(np.int16)
        self._starts = np.flatnonzero(np.diff(bins, prepend=-1))
        self._bins = bins[self._starts]
        self._x_ms = (1000 * (time_s[0] + width_s * (np.arange(self._bins[-1] + 1) + 0.5))).round()
        self._width_ms = float(1000 * width_s)
        self._first_ms, self._last_ms = self._x_ms[0] - self._width_ms, self._x_ms[-1] + self._width_ms
        self._bands = [b for b in bands if 1000 * b.from_s < self._last_ms and 1000 * b.to_s > self._first_ms]
        self._notes = [note for note in notes if self._first_ms <= 1000 * note[1] <= self._last_ms]

    def _binned(self, ordered: Floats | Bools, combine: np.ufunc) -> Floats:
        binned = np.full(len(self._x_ms), np.nan)
        binned[self._bins] = combine.reduceat(ordered, self._starts, dtype=float)
        return binned

    def _mean(self, ordered: Floats) -> Floats:
        known = np.isfinite(ordered)
        with np.errstate(invalid="ignore"):
            return self._binned(np.where(known, ordered, 0.0), np.add) / self._binned(known, np.add)

    def _traces(
        self, values: Floats, name: str, colour: str = COLOURS[0], decimals: int = 2
    ) -> list[dict[str, Any]]:
        ordered = values[self._rows]
        low, high = (self._binned(ordered, extreme).round(decimals) for extreme in (np.fmin, np.fmax))
        filled = np.isfinite(low)  # plotly would stand an empty bar on zero, and stretch the axis to it
        shade = self._bars(self._x_ms[filled], (high - low)[filled].round(decimals), colour)
        shade |= {"base": low[filled], "opacity": 0.2, "hoverinfo": "skip"}
        # The dots show a bin that has no neighbour, as after a short burst.
        style = {"marker": {"size": 2}, "line": {"width": 1, "color": colour}}
        return [
            shade,
            trace(name, self._x_ms, self._mean(ordered).round(decimals + 1), "lines+markers", **style),
        ]

    def _bars(self, x_ms: Floats, heights: Floats, colour: str) -> dict[str, Any]:
        marker = {"color": colour, "line": {"width": 0}}
        return {
            "type": "bar",
            "x": x_ms,
            "y": heights,
            "width": self._width_ms,
            "marker": marker,
            "showlegend": False,
        }

    def _layout(self, title: str, module: str | None = None, **more: Any) -> dict[str, Any]:
        upright = {"yref": "paper", "y0": 0, "y1": 1}
        shapes: list[dict[str, Any]] = [
            upright
            | {
                "type": "rect",
                "x0": max(1000 * b.from_s, self._first_ms),
                "x1": min(1000 * b.to_s, self._last_ms),
            }
            | {"fillcolor": f"rgba({b.colour}, 0.15)", "line": {"color": f"rgb({b.colour})", "width": 0.7}}
            for b in self._bands
            if not b.modules or module in b.modules
        ]
        line = {"color": _NOTE_COLOUR, "width": 1, "dash": "dot"}
        labels = []
        for number, time_s, text in self._notes:
            shapes.append(upright | {"type": "line", "x0": 1000 * time_s, "x1": 1000 * time_s, "line": line})
            labels.append(
                {"x": 1000 * time_s, "text": str(number), "hovertext": plot_text(text), "showarrow": False}
                | {
                    "yref": "paper",
                    "y": 1,
                    "xanchor": "left",
                    "yanchor": "top",
                    "font": {"color": _NOTE_COLOUR},
                }
            )
        return {
            "title": _title(title),
            "xaxis": {"type": "date", "range": [self._first_ms, self._last_ms]},
            "shapes": shapes,
            "annotations": [] if module else labels,
            "barmode": "overlay",
            "showlegend": False,
        } | more

    def on_sun(self, on_sun: Floats) -> Figure:
        bars = self._bars(self._x_ms, (100 * self._mean(on_sun[self._rows])).round(), "#e0a800")
        return [bars], self._layout("On sun, % of scans", height=150, yaxis={"range": [0, 100]})

    def pressure(self, pressure_mbar: Floats) -> Figure:
        _, mean = self._traces(pressure_mbar, "pressure")
        axis = {"type": "log", "range": [0, 3.1], "dtick": 1}
        return [mean], self._layout("Pressure, mbar", height=170, yaxis=axis)

    def sun_angle(self, angle_deg: Floats) -> Figure:
        return self._traces(angle_deg, "angle"), self._layout("Angle to the Sun, °", height=170)

    def temperatures(self, named_c: Iterable[tuple[str, Floats]]) -> Figure:
        coloured = zip(named_c, cycle(COLOURS))
        traces = [each for (name, values), colour in coloured for each in self._traces(values, name, colour)]
        layout = self._layout("Temperatures, °C", height=230, showlegend=True)
        return traces, layout | {"legend": _LEGEND} if len(traces) <= 2 * len(COLOURS) else layout

    def module(self, name: str, unit: str, readings: Floats, decimals: int) -> Figure:
        margin = {"l": 42, "r": 8, "t": 24, "b": 22}
        layout = self._layout(f"{name}, {unit}", name, width=PAGE_WIDTH_PX // 3, height=135, margin=margin)
        formats = [{"dtickrange": [None, 59_999], "value": "%H:%M:%S"}]
        formats += [{"dtickrange": [60_000, 86_399_999], "value": "%H:%M"}]
        formats += [{"dtickrange": [86_400_000, None], "value": "%m-%d"}]
        layout["xaxis"] |= {"tickformatstops": formats, "nticks": 4}
        return self._traces(readings, name, decimals=decimals), layout


def across_flights(
    title: str, flights: Sequence[str], values: Sequence[Measured], mean: float, *, last_is_new: bool = False
) -> Figure:
    """Each flight is given by its date or its name. Unless all have a date, they are spaced evenly."""
    if all(re.fullmatch(r"(19|20)\d\d-[01]\d-[0-3]\d", flight) for flight in flights):
        x: list[float] = [1000 * parse_time(flight) for flight in flights]
        margin_ms = max(0.05 * (max(x) - min(x)), 3 * 86_400_000)
        x_axis: dict[str, Any] = {"type": "date", "range": [min(x) - margin_ms, max(x) + margin_ms]}
    else:
        x = list(range(len(flights)))
        x_axis = {"tickvals": x, "ticktext": list(map(plot_text, flights)), "zeroline": False}
    y, errors = [each.value for each in values], [each.expanded_uncertainty for each in values]
    parts = (
        {"earlier": slice(-1), "this flight": slice(-1, None)} if last_is_new else {"flights": slice(None)}
    )
    traces = [
        trace(name, x[part], y[part], error_y={"array": errors[part], "width": 0})
        for name, part in parts.items()
    ]
    line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": mean, "y1": mean}
    return traces, {
        "title": _title(title),
        "height": 180,
        "margin": {"l": 60, "r": 35, "t": 35, "b": 35},
        "xaxis": x_axis,
        "yaxis": {"title": {"text": values[0].unit}},
        "shapes": [line | {"line": {"dash": "dash", "width": 1}}],
    }
