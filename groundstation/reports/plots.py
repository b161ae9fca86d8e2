"""The report's plots."""

from itertools import cycle
from typing import Any

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.common.html import COLOURS, PAGE_WIDTH_PX, Html, plot, plot_text
from groundstation.methods.at_float.window import Window
from groundstation.methods.standards import Record
from groundstation.scans.batch import Scans

_BINS = 180
_WINDOW_COLOUR = "#c2410c"


class FlightPlots:
    """Values against time, in bins: the mean as a line, over a band from lowest to highest that shows spikes."""

    def __init__(self, scans: Scans, window: Window, period_s: float) -> None:
        self._rows = np.flatnonzero(np.isfinite(scans.time_s))
        self._rows = self._rows[np.argsort(scans.time_s[self._rows], kind="stable")]
        time_s = scans.time_s[self._rows]
        width_s = max(np.ptp(time_s) / (_BINS - 1), 1.5 * period_s)
        self._bins, self._starts = np.unique(((time_s - time_s[0]) // width_s).astype(int), return_index=True)
        self._x_ms = (1000 * (time_s[0] + width_s * (np.arange(self._bins[-1] + 1) + 0.5))).round()
        self._width_ms = 1000 * width_s
        self._axis = {"type": "date", "range": self._x_ms[[0, -1]] + [-self._width_ms, self._width_ms]}
        self._off_sun = scans.on_sun == 0
        chosen_ms = 1000 * scans.time_s[window.rows]
        self._shapes = [
            {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "x0": chosen_ms.min(), "x1": chosen_ms.max()}
            | {"fillcolor": "rgba(194, 65, 12, 0.12)", "line": {"color": _WINDOW_COLOUR, "width": 0.7}}
            for _ in chosen_ms[:1]
        ]

    def _binned(self, values: Floats, combine: np.ufunc) -> Floats:
        binned = np.full(len(self._x_ms), np.nan)
        binned[self._bins] = combine.reduceat(values[self._rows], self._starts)
        return binned

    def _mean(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._binned(np.nan_to_num(values), np.add) / self._binned(
                1.0 * np.isfinite(values), np.add
            )

    def _traces(
        self, values: Floats, name: str, colour: str = COLOURS[0], decimals: int = 2
    ) -> list[dict[str, Any]]:
        low, high = (self._binned(values, extreme).round(decimals) for extreme in (np.fmin, np.fmax))
        filled = np.isfinite(low)  # plotly would stand an empty bar on zero, and stretch the axis to it
        band = {
            "type": "bar",
            "x": self._x_ms[filled],
            "base": low[filled],
            "y": (high - low)[filled].round(decimals),
        }
        band |= {"width": self._width_ms, "marker": {"color": colour, "line": {"width": 0}}, "opacity": 0.2}
        band |= {"showlegend": False, "hoverinfo": "skip"}
        mean = {"x": self._x_ms, "y": self._mean(values).round(decimals + 1), "name": plot_text(name)}
        # The dots show a bin that has no neighbour, as after a short burst.
        style = {"mode": "lines+markers", "marker": {"size": 2}, "line": {"width": 1, "color": colour}}
        return [band, mean | style]

    def _layout(self, title: str, **more: Any) -> dict[str, Any]:
        heading = {"text": plot_text(title), "font": {"size": 12}}
        bars = {"bargap": 0, "barmode": "overlay"}
        return {"title": heading, "xaxis": self._axis, "shapes": self._shapes} | bars | more

    def on_sun(self) -> Html:
        share = self._mean(1.0 - self._off_sun)
        trace = {"x": self._x_ms, "y": (100 * share).round(), "type": "bar", "marker": {"color": "#e0a800"}}
        return plot([trace], self._layout("On sun, % of scans", height=150, yaxis={"range": [0, 100]}))

    def pressure(self, pressure_mbar: Floats) -> Html:
        _, mean = self._traces(pressure_mbar, "pressure")
        axis = {"type": "log", "range": [0, 3.1], "dtick": 1}
        return plot([mean], self._layout("Pressure, mbar", height=170, yaxis=axis))

    def sun_angle(self, angle_deg: Floats) -> Html:
        layout = self._layout("Angle to the Sun, °", height=170, showlegend=False)
        return plot(self._traces(angle_deg, "angle"), layout)

    def temperatures(self, names: list[str], temperatures_c: Floats) -> Html:
        traces = [
            trace for each in zip(temperatures_c.T, names, cycle(COLOURS)) for trace in self._traces(*each)
        ]
        legend = {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"}
        return plot(traces, self._layout("Temperatures, °C", height=230, legend=legend))

    def cell(self, name: str, mv: Floats, decimals: int) -> Html:
        layout = self._layout(
            name,
            width=PAGE_WIDTH_PX // 3,
            height=135,
            showlegend=False,
            margin={"l": 38, "r": 8, "t": 24, "b": 22},
            xaxis=self._axis | {"tickformat": "%H:%M", "nticks": 4},
        )
        return plot(self._traces(np.where(self._off_sun, np.nan, mv), name, decimals=decimals), layout)


def history_plot(record: Record, this_flight: str, value: float) -> Html:
    dated = all(flight[:4].isdigit() and flight[4:5] == "-" for flight in record.flights)
    flights = [plot_text(flight) for flight in record.flights]
    traces: list[dict[str, Any]] = [{"x": flights, "y": record.values, "mode": "markers", "name": "earlier"}]
    if np.isfinite(value):
        marker = {"symbol": "diamond-open", "size": 11}
        traces.append(
            {"x": [this_flight], "y": [value], "mode": "markers", "marker": marker, "name": "this flight"}
        )
    mean = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": record.mean, "y1": record.mean}
    title = (
        f"{record.module}: mean {record.mean:.2f} {record.unit}, largest deviation "
        f"{record.largest_deviation_pct:.1f} % ({len(flights)} earlier, by {record.basis})"
    )
    layout = {"title": {"text": plot_text(title), "font": {"size": 12}}, "height": 210}
    layout |= {"xaxis": {"type": "date" if dated else "category"}, "yaxis": {"title": {"text": record.unit}}}
    return plot(traces, layout | {"shapes": [mean | {"line": {"dash": "dash", "width": 1}}]})
