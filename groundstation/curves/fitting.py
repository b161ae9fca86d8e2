"""Each figure of a sweep, from a fitted diode and the points near that figure.

The diode carries the curve's shape between the points. Near each figure, a few terms fitted to the points'
departures from that diode add what a real cell does differently. So a coarse sweep does not have its corner
cut, a noisy one is not judged by its highest point, and neither needs to be an ideal diode.

Every array has a row for each sweep, and a sweep's single numbers are a column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.curves.diode import Diode, fit_diode, highest, pick
from groundstation.curves.points import row_count, row_max, row_mean

_LEAST_MISFIT = 0.0005
"""Of Isc. Points that are nearer than this to a diode's curve are not clipped."""
_SOFTEST_KNEE, _SHARPEST_KNEE = 10, 150
"""Voc over kT/q, for germanium, and for four junctions of which one limits the current."""
_USUAL_DEPARTURE = 0.005
"""Of Isc: about how far a real cell's knee bends away from the diode's."""
_WANTED_NOISE = 0.0002
"""Enough points are averaged at the maximum to bring their noise down to this, if they are near enough."""


class FittedSweeps(NamedTuple):
    """Sweeps and their diodes, in units of Isc and of the last voltage at or just past Voc."""

    v: Floats
    i: Floats
    used: Bools
    diode: Diode
    lost: Floats
    errors: Floats
    """Each current less the diode's."""
    noise: Floats
    misfit: Floats
    """How far the knee is from the diode's, beyond the noise."""


def fitted(v: Floats, i: Floats, used: Bools, top: Ints, end_i: Floats) -> FittedSweeps:
    """`top` is the point of most power, and `end_i` the current at a voltage of 1."""
    diode = fit_diode(v, i, used, _first_guess(v, i, top, end_i))
    lost = diode.lost(v)
    errors = np.where(used, i - (diode.light - diode.shunt * v - lost), 0)
    weighted, flat = errors * np.sqrt(diode.weights(lost)), used & (v < 0.65)
    # Even steps of current, or of load, leave too few points on the flat part to show the noise.
    noise = np.maximum(_scatter(weighted, np.where(row_count(flat) > 3, flat, used)), _rounding(i))
    excess = row_mean(weighted**2, used & (v > 0.65)) - 2 * noise**2
    return FittedSweeps(v, i, used, diode, lost, errors, noise, np.sqrt(np.maximum(excess, 0)))


def _least_squares(
    shapes: Sequence[Floats], y: Floats, weights: Floats, firmness: Floats | float = 0.0
) -> list[Floats]:
    """A constant, and a factor for each of the shapes, which are within about ±1.

    `firmness` holds the factors near zero where the points crowd too closely to tell them: it is the square of
    the noise over that of a factor's usual size.
    """
    counts = (weights > 0) & np.isfinite(y)
    columns = np.stack([np.where(counts, each, 0) for each in (np.ones(y.shape), *shapes)], axis=1)
    weighted = columns * np.where(counts, weights, 0)[:, None]
    normal = weighted @ columns.transpose(0, 2, 1) * (1 + 1e-13 * np.eye(1 + len(shapes)))
    normal += np.diag([1e-200] + [1.0] * len(shapes)) * np.nan_to_num(
        1e-12 + np.asarray(firmness)[..., None], nan=1
    )
    return list(np.linalg.solve(normal, weighted @ np.where(counts, y, 0)[..., None]).transpose(1, 0, 2))


def find_isc(v: Floats, i: Floats, vmax: Floats) -> tuple[Floats, Bools]:
    """A line through the points near zero volts, and whether they are near enough."""
    distance = np.abs(v) / vmax
    ordered = np.sort(distance, axis=1)
    nearest = ordered[:, :1]
    reach = np.maximum(
        nearest + np.maximum(nearest, 0.12), np.where(ordered[:, 2:3] < 0.5, ordered[:, 2:3], ordered[:, 1:2])
    )
    return _least_squares([v / vmax], i, np.where(distance <= reach, 1.0, 0.0))[0], nearest <= 0.4


def _first_guess(v: Floats, i: Floats, top: Ints, end_i: Floats) -> Diode:
    """Through the flat part, the point of most power and the last one, which is at a voltage of 1."""
    top_v = pick(v, top)
    flat = (v > 0) & (v < 0.6 * top_v)
    shunt = np.clip(np.nan_to_num(row_mean(1 - i, flat) / row_mean(v, flat)), 0, 2)
    top_lost = np.maximum(1 - shunt * top_v - pick(i, top), 0.01)
    end_lost = np.maximum(1 - shunt - end_i, 0.02)
    thermal = np.clip(np.nan_to_num(0.8 * (1 - top_v) / np.log(end_lost / top_lost)), 0.015, 0.3)
    series = thermal / 3
    return Diode(
        np.ones_like(shunt), shunt, 1 - thermal * np.log(end_lost) - series * end_lost, thermal, series
    )


def _scatter(errors: Floats, among: Bools) -> Floats:
    """From how far each point is off its neighbours' mean, which a slow misfit does not affect."""
    off = errors[:, 1:-1] - (errors[:, :-2] + errors[:, 2:]) / 2
    among = among[:, :-2] & among[:, 2:]
    among &= off**2 <= 16 * row_mean(off**2, among)  # nor may one step in the curve
    return np.asarray(np.sqrt(row_mean(off**2, among) / 1.5))


def _rounding(i: Floats) -> Floats:
    """The standard error of a meter with few digits. Its readings repeat, so their scatter would hide it."""
    steps = np.diff(np.sort(i, axis=1), axis=1)
    least, count = -row_max(-steps, steps > 0), np.zeros((len(i), 1))
    for guess in (least / 2, least):
        is_whole = row_mean(np.abs(steps / guess - (steps / guess).round()), steps > 0) < 0.05
        count = np.where(is_whole, guess, count)
    repeats = (row_count(steps == 0) > 0) & (row_count(steps > 0) > 1)
    return np.asarray(np.where(repeats, count / np.sqrt(12), 0))


def find_voc(fit: FittedSweeps, top_v: Floats) -> tuple[Floats, Floats]:
    """From a diode's curve through the points near zero current; and its error where none is near."""
    v, i = fit.v, fit.i
    # In a curve with a step or a kink, what the diode took for a shunt is none, and only the nearest points tell.
    is_diode = fit.misfit < _USUAL_DEPARTURE
    shunt = np.where(is_diode, np.clip(fit.diode.shunt, 0, 0.6), 0)
    diode = fit.diode._replace(light=np.ones_like(top_v), shunt=shunt)
    lost = diode.light - diode.shunt * v - i
    steep = fit.used & (v >= top_v) & (lost > np.maximum(2 * fit.noise, 1e-4))
    x = np.log(lost / (1 - diode.shunt))
    distance = np.where(steep, np.abs(x), np.inf)
    nearest = np.sort(distance, axis=1)[:, :3]
    # Three points or more, on both sides if there are any, and spread as widely as they are far.
    needed = np.hstack([nearest, *(-row_max(-distance, side) for side in (x > 0, x < 0))])
    spread = np.maximum(nearest[:, :1], np.where(is_diode, 0.3, 10 * fit.noise))
    reach = np.maximum(nearest[:, :1] + spread, row_max(needed, np.isfinite(needed)))
    weights = np.where(distance <= reach, 1.0, 0.0)
    # Two points cannot tell the resistance from the junction, so there the whole sweep's resistance stands.
    shapes = [x, (row_count(weights > 0) > 2) * (np.expm1(x) - x)]
    height, rise, bend = _least_squares(
        shapes, v - diode.voltage(lost), weights, (0.5 * fit.noise / diode.thermal) ** 2
    )
    voc = np.ones_like(top_v)
    for _ in range(4):  # Newton's steps, as the shunt's current depends on the voltage that is sought
        at_voc = np.maximum(1 - diode.shunt * voc, 0.01)
        x = np.log(at_voc / (1 - diode.shunt))
        excess = diode.voltage(at_voc) + height + rise * x + bend * (np.expm1(x) - x) - voc
        ohms = diode.series + (diode.thermal + rise + bend * np.expm1(x)) / at_voc
        voc = voc + excess / (1 + diode.shunt * np.maximum(ohms, 0))
    return voc, 0.05 * fit.diode.thermal * nearest[:, :1] ** 2


def find_maximum(fit: FittedSweeps) -> tuple[Floats, Floats, Floats]:
    """Imax, Vmax, and the part by which the power falls within half the points' step of there."""
    v, i, used, diode, lost, errors, noise, _ = fit
    power = np.where(used, v * i, -np.inf)
    rivals = power >= power.max(axis=1, keepdims=True) - 5 * noise
    # A curve with steps is far from the diode, so the points say between which voltages the maximum lies.
    first = rivals.argmax(axis=1, keepdims=True)
    last = v.shape[1] - 1 - rivals[:, ::-1].argmax(axis=1, keepdims=True)
    low, high = pick(v, first - 1), np.fmax(pick(v, last + 1), pick(v, last))
    _, centre = diode.maximum()
    top_v = pick(v, power.argmax(axis=1, keepdims=True))
    centre = np.where((centre >= low) & ((centre <= high) | (top_v >= 1)), centre, top_v)

    distance = np.where(used, np.abs(v - centre), np.inf)
    ordered = np.sort(distance, axis=1)
    wanted = np.nan_to_num(np.minimum(2 * (noise / _WANTED_NOISE) ** 2, v.shape[1])).astype(np.int64)
    widest = 0.5 * np.sqrt(diode.thermal * centre)
    reach = np.maximum(
        np.minimum(pick(ordered, wanted), widest), np.maximum(ordered[:, 3:4], 1.1 * ordered[:, 2:3])
    )
    weights = np.maximum(1 - (distance / reach) ** 2, 0) * diode.weights(lost)
    firmness = noise**2 / (_USUAL_DEPARTURE**2 + row_mean(errors**2, weights > 0))
    height, rise, bend = _least_squares(
        [(v - centre) / reach, (distance / reach) ** 2], errors, weights, firmness
    )

    def power_at(voltage: Floats) -> Floats:
        x = (voltage - centre) / reach
        return np.asarray(voltage * (diode.current(voltage) + height + x * (rise + x * bend)))

    vmax = centre
    for width in (0.6, 0.05):
        voltage = vmax + width * reach * np.linspace(-1, 1, 13)
        vmax, pmax = highest(voltage, power_at(voltage))
    step = np.minimum(-row_max(-v, used & (v > vmax)), diode.voc()) - row_max(v, used & (v <= vmax))
    # A wide gap on one side does no harm if the points on the other are close.
    nearest_v = pick(v, distance.argmin(axis=1, keepdims=True))
    step = np.minimum(step, -2 * row_max(-distance, np.abs(v - nearest_v) > 0.01))
    sides = centre + step * np.array([-0.5, 0, 0.5])
    before, at, after = (sides * diode.current(sides)).T[..., None]
    above_points = 1 - power.max(axis=1, keepdims=True) / pmax
    return pmax / vmax, vmax, np.maximum(np.maximum(1 - (before + after) / (2 * at), above_points), 0)


def is_clipped(fit: FittedSweeps) -> Bools:
    """Whether the current is one number up to a corner, where a cell's would round off gradually."""
    v, i, used = fit.v, fit.i, fit.used
    is_no_diode = (fit.misfit > _LEAST_MISFIT) | (fit.diode.thermal < 1 / _SHARPEST_KNEE)
    most = row_max(i, used)
    flat = used & (i >= most * (1 - 1e-9))
    corner_v = row_max(v, flat)
    is_flat = row_count(flat) >= np.maximum(3, 0.8 * row_count(used & (v <= corner_v)))
    # Traced back from the knee at a diode's rate and more, the loss should have vanished by the corner.
    beyond = used & (v > corner_v)
    start = (beyond & (i < 0.98 * most)).argmax(axis=1, keepdims=True)
    later = np.maximum((beyond & (i < 0.9 * most)).argmax(axis=1, keepdims=True), start + 1)
    loss, start_v = most - pick(i, start), pick(v, start)
    rate = np.log((most - pick(i, later)) / loss) / (pick(v, later) - start_v)
    at_corner = loss * np.exp(
        -np.fmax(np.fmin(2 * rate, _SHARPEST_KNEE), _SOFTEST_KNEE) * (start_v - corner_v)
    )
    return np.asarray(is_flat & is_no_diode & (at_corner > np.maximum(_LEAST_MISFIT, 7 * _rounding(i))))
