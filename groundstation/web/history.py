"""The whole flight for the dashboard's plots, in bounded memory."""

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.conditions.judged import Conditions, Source
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.columns import MODULE, TEMPERATURE, Column
from groundstation.flight.field import POSITION_ROLES, patience_s
from groundstation.flight.model import Flight
from groundstation.scans.message import Message
from groundstation.web.quantities import Plotted, Quantities, counts

_MAX_ROWS, _MAX_BYTES = 60_000, 12_000_000
_PLOT_BINS, _PAIRS = 900, 1500
_SPARK_BINS, _SPARK_FRAMES = 60, 600
_LARGEST = 1e38
"""That a float32 holds. A float field may hold more."""


def _listed(values: np.ndarray, digits: int) -> list[float | None]:
    """To that many significant digits, since a column may be of any size."""
    return [float(f"{value:.{digits}g}") if value == value else None for value in values.tolist()]


def _digits(values: np.ndarray) -> int:
    return 7 if values.dtype == np.float32 else 12


def _storage(each: Plotted) -> type:
    """Seven digits hold any count or cell's reading, but not a position or a count of milliseconds."""
    return np.float32 if isinstance(each, int) or each.role == MODULE else np.float64


def _believed(conditions: Conditions, column: Column) -> Floats:
    """A sensor that has failed, or a GPS without a fix, leaves a gap in its plot."""
    if column.role == TEMPERATURE:
        return conditions.thermometers_c[:, column.index]
    if column.role == "pressure_mbar":
        return np.where(conditions.pressure_source == Source.MEASURED, conditions.pressure_mbar, np.nan)
    if column.role in POSITION_ROLES:
        position: Floats = getattr(conditions, column.role)
        return position
    return conditions.table[column]


class History:
    """Every scan, up to about eight hours of the default frame; then every second one, and so on.

    A row has the values of every kind of packet, each for as long as it is current. So no kind is thinned away.
    """

    def __init__(self, flight: Flight) -> None:
        self._flight, quantities = flight, Quantities(flight)
        self._plotted, self._tiles = quantities.plotted, quantities.tiles
        row_bytes = sum(np.dtype(_storage(each)).itemsize for each in self._plotted)
        rows = min(_MAX_ROWS, _MAX_BYTES // max(row_bytes, 1)) // 2 * 2
        self._time_s, self._off_sun = np.zeros(rows), np.zeros(rows, bool)
        self._values: list[np.ndarray] = [np.zeros(rows, _storage(each)) for each in self._plotted]
        self._pacing = min(flight.packets, key=lambda packet: packet.period_s, default=None)
        """The kind whose frames are counted for the loss. One that comes in bursts has no rate to go by."""
        self._period_s = self._pacing.period_s if self._pacing else flight.frame.period_s
        self._frames_so_far = np.zeros(rows)
        self._last_sent_s: dict[str, float] = {}
        self._rows = self._seen = self._frames = 0
        self._stride = 1

    @property
    def columns(self) -> int:
        return len(self._values)

    @property
    def latest_s(self) -> float | None:
        return float(self._time_s[self._rows - 1]) if self._rows else None

    def _current(self, conditions: Conditions, column: Column) -> Floats:
        """A value of another kind of packet is held for longer than it is current."""
        table, values = conditions.table, _believed(conditions, column)
        if not self._flight.packets or np.isnan(column.period_s):
            return values
        sent_s = np.where(table.is_held(column), np.nan, table.time_s)
        sent_s = np.fmax.accumulate(np.append(self._last_sent_s.get(column.name, np.nan), sent_s))
        self._last_sent_s[column.name] = sent_s[-1]
        return np.where(table.time_s - sent_s[1:] > patience_s(column.period_s), np.nan, values)

    def add(self, conditions: Conditions) -> None:
        table, scans = conditions.table, conditions.table.scans
        numbers = self._seen + np.arange(len(scans))
        paced = scans.packet == self._pacing.number if self._pacing else np.ones(len(scans), bool)
        frames_so_far = self._frames + np.cumsum(paced)
        self._seen, self._frames = self._seen + len(scans), self._frames + int(paced.sum())
        while self._rows + len(keep := np.flatnonzero(numbers % self._stride == 0)) > len(self._time_s):
            for array in (self._time_s, self._off_sun, self._frames_so_far, *self._values):
                array[: (self._rows + 1) // 2] = array[: self._rows : 2]
            self._rows, self._stride = (self._rows + 1) // 2, 2 * self._stride
        verdicts = conditions.verdict_if_read
        off_sun = (verdicts == Verdict.OFF_SUN) | (verdicts == Verdict.BEYOND_THE_SUN_ANGLE)
        rows = slice(self._rows, self._rows + len(keep))
        self._time_s[rows], self._off_sun[rows] = scans.time_s[keep], off_sun[keep]
        self._frames_so_far[rows] = frames_so_far[keep]
        for each, stored in zip(self._plotted, self._values, strict=True):
            values = counts(table, each) if isinstance(each, int) else self._current(conditions, each)
            stored[rows] = np.minimum(np.maximum(values[keep], -_LARGEST), _LARGEST)
        self._rows = rows.stop

    def shift(self, step_s: float) -> None:
        self._time_s[: self._rows] += step_s
        self._last_sent_s.clear()

    @property
    def _row_period_s(self) -> float:
        """The longest that there should be between two rows."""
        scans_a_frame = self._seen / self._frames if self._frames else 1.0
        return self._period_s * max(1.0, self._stride / scans_a_frame * (2 if self._pacing else 1))

    def _bins(self, start_s: float, width_s: float, count: int) -> tuple[Ints, Ints, Ints]:
        """The rows in these bins, sorted by bin; the bins that have any; and where each one's rows begin."""
        bins = (self._time_s[: self._rows] - start_s) // width_s
        rows = np.flatnonzero((bins >= 0) & (bins < count))
        rows = rows[np.argsort(bins[rows], kind="stable")]
        return rows, *np.unique(bins[rows].astype(int), return_index=True)

    def sparks(self, now_s: float) -> list[list[float | None]]:
        """Each tile's last few minutes, ending now."""
        period_s = self._period_s
        flown_s = now_s - self._time_s[: self._rows].min(initial=now_s)
        span_s = float(np.clip(flown_s, 2 * _SPARK_BINS * period_s, _SPARK_FRAMES * period_s))
        width_s = max(span_s // _SPARK_BINS, 1.5 * self._row_period_s, 0.5)
        # Bins keep their place from one request to the next, so that the line slides and does not shimmer.
        start_s = (now_s // width_s + 1 - _SPARK_BINS) * width_s
        rows, filled, starts = self._bins(start_s, width_s, _SPARK_BINS)
        latest = np.append(starts[1:], len(rows))[: len(starts)] - 1
        lines = np.full((len(self._tiles), _SPARK_BINS), np.nan)
        for line, column in zip(lines, self._tiles, strict=True):
            line[filled] = self._values[column][rows[latest]]
        return [_listed(line, 5) for line in lines]

    def series(self, columns: list[int], now_s: float, span_s: tuple[float, float] | None = None) -> Message:
        """Each bin's lowest and highest value, and its shares of off-sun scans and lost frames."""
        times_s, period_s = self._time_s[: self._rows], self._row_period_s
        start_s, stop_s = span_s or (times_s.min(initial=now_s), times_s.max(initial=now_s - 2))
        width_s = max((stop_s - start_s) / _PLOT_BINS, 1.6 * period_s, 1e-3)
        count = int(max(stop_s - start_s, 0) / width_s) + 1
        rows, filled, starts = self._bins(start_s, width_s, count)

        def binned(values: np.ndarray, combine: np.ufunc, empty: float = np.nan) -> Floats:
            result = np.full(count, empty)
            result[filled] = combine.reduceat(values, starts) if len(rows) else empty
            return result

        heard = binned(np.diff(self._frames_so_far[: self._rows], prepend=0)[rows], np.add, 0.0)
        # Loss is averaged over enough frames that one row early or late in a bin does not show.
        reach = np.ones(min(count, max(1, round(40 * period_s / width_s))))
        elapsed_s = (stop_s - start_s - width_s * np.arange(count)).clip(
            0, width_s
        )  # the last bin is not over
        expected = np.convolve(elapsed_s, reach, "same") / self._period_s
        slack = period_s / self._period_s
        lost = (expected - np.convolve(heard, reach, "same") - slack).clip(0) / np.maximum(
            expected - slack, 1
        )
        asked = [self._values[column][: self._rows] for column in columns]
        return {
            "start_ms": 1000 * float(start_s),
            "step_ms": 1000 * float(width_s),
            "low": [_listed(binned(values[rows], np.fmin), _digits(values)) for values in asked],
            "high": [_listed(binned(values[rows], np.fmax), _digits(values)) for values in asked],
            "median": [_median(values) for values in asked],
            "off_sun": binned(self._off_sun[rows].astype(float), np.maximum, 0.0).astype(int).tolist(),
            "lost_pct": (100 * lost).round().tolist(),
        }

    def pairs(self, x_column: int, y_column: int) -> Message:
        """Both values at some of the scans that have both, evenly through the flight."""
        x, y = (self._values[column][: self._rows] for column in (x_column, y_column))
        rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        rows = rows[:: 1 << (len(rows) // _PAIRS).bit_length()]  # a point stays until the step doubles
        return {
            "x": _listed(x[rows], _digits(x)),
            "y": _listed(y[rows], _digits(y)),
            "time_ms": (1000 * self._time_s[rows]).round().tolist(),
            "off_sun": self._off_sun[rows].astype(int).tolist(),
        }


def _median(values: np.ndarray) -> float | None:
    """Of the whole flight, so that a drift is measured from the same level however the plot is zoomed."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None
