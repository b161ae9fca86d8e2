"""The figures of one illuminated I-V curve, in the units that it came in."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from groundstation.common import arguments
from groundstation.common.arrays import Floats, merge_repeats
from groundstation.common.errors import GroundstationError
from groundstation.curves.stretches import (
    Sweep,
    current_gap,
    dwell_points,
    mean_sweep,
    split_sweeps,
    stray_points,
)

MIN_POINTS = 6
_FEW_POINTS = 15
_TRIALS = 100
_SWEEPS_AGREE, _SWEEPS_DISAGREE = 0.005, 0.1
_NOT_A_CURVE = "check that these are the voltage and current of one sweep in the light"


class SweepsDisagree(GroundstationError):
    """The points are several sweeps that are too unlike to be averaged."""


class Figures(NamedTuple):
    isc: float
    voc: float
    imax: float
    vmax: float
    pmax: float
    fill_factor: float


@dataclass(frozen=True, eq=False)
class IvCurve:
    voltage: Floats
    """Rising, and signed, like the current, so that the cell gives power where both are positive."""
    current: Floats
    figures: Figures
    uncertainty: Figures
    """Standard uncertainties from the points' scatter and spacing, not from the meter's calibration."""
    warnings: list[str]
    remarks: list[str] = field(default_factory=list)
    """What was done to the points that gives no reason to distrust the figures."""

    def current_at(self, voltage: float) -> float:
        """NaN outside the sweep."""
        return float(np.interp(voltage, self.voltage, self.current, np.nan, np.nan))


def iv_curve(voltage: ArrayLike, current: ArrayLike) -> IvCurve:
    """Analyse a sweep in either direction and sign convention. Points with a NaN are left out."""
    v, i = arguments.numbers("voltage", voltage), arguments.numbers("current", current)
    arguments.same_length(voltage=v, current=i)
    return iv_curve_of_rows(v, i, range(1, len(v) + 1))


def iv_curve_of_rows(v: Floats, i: Floats, rows: Sequence[int]) -> IvCurve:
    """`rows` has each point's number, for the warnings."""
    warnings, remarks = [], []
    if len(dwell := dwell_points(v, i)):
        remarks.append(f"Left out {len(dwell)} points of a dwell at one voltage, before or after the sweep.")
        v = v.copy()
        v[dwell] = np.nan
    keep = np.isfinite(v) & np.isfinite(i)
    for reason, points in stray_points(v, i).items():
        keep[points] = False
        listed = ", ".join(str(rows[point]) for point in points[:5]) + ", …" * (len(points) > 5)
        warnings.append(f"Left out row{'s' * (len(points) > 1)} {listed}: {reason}.")
    v, i = v[keep], i[keep]
    spread, difference = np.zeros(len(Figures._fields)), 0.0
    whole: list[Figures] = []
    if len(sweeps := split_sweeps(v, i)) > 1:
        whole, spread, difference = _compare(sweeps)
    if difference > _SWEEPS_DISAGREE:
        raise SweepsDisagree(
            f"these are {len(sweeps)} sweeps that disagree by {difference:.0%}, as a dark and a light one or "
            "two cells would; give one sweep in each file"
        )
    v, i = _in_first_quadrant(*(mean_sweep(sweeps) if len(sweeps) > 1 else (v, i)))
    figures = _figures(v, i)
    lit = (v >= 0) & (v <= figures.voc)
    if lit.sum() < MIN_POINTS - 1 or not 0.2 < figures.fill_factor < 1:
        raise GroundstationError(f"too few points give power, or not as a cell does; {_NOT_A_CURVE}")
    noise = max(_noise(v, i, figures.voc), _rounding(i))
    if noise > 0.05 * figures.isc:
        raise GroundstationError(f"the current scatters by {noise / figures.isc:.0%} of Isc; {_NOT_A_CURVE}")
    uncertainty = np.hypot(_noise_errors(v, i, figures, noise), _spacing_errors(v, i, figures))
    errors = Figures(*uncertainty.tolist())
    errors = errors._replace(voc=max(errors.voc, _voc_sensitivity(v, i, figures)))
    warnings += _warnings(v, i, figures, errors)
    if difference:
        warnings.append(
            f"There are several sweeps, which differ by {difference:.1%}: hysteresis, or a change of light or "
            "temperature. The figures are of their mean, with a wider uncertainty; sweep more slowly, or list "
            "each with --each-pass."
        )
    if len(whole) == len(sweeps) > 1:
        # The mean curve is interpolated, which cuts the corner at the maximum.
        isc, voc, _, vmax, pmax, _ = np.mean(whole, axis=0).tolist()
        figures = Figures(isc, voc, pmax / vmax, vmax, pmax, pmax / (isc * voc))
    return IvCurve(v, i, figures, Figures(*np.hypot(errors, spread * figures).tolist()), warnings, remarks)


def _compare(sweeps: list[Sweep]) -> tuple[list[Figures], Floats, float]:
    """The figures of each complete sweep, half the range of each figure, and how much the sweeps differ.

    The last two are fractions. The difference is zero if noise and spacing can explain it.
    """
    whole, chance = [], 0.0
    for sweep in sweeps:
        with suppress(GroundstationError):  # part of a curve, or a dark one, is compared by its current alone
            v, i = _in_first_quadrant(*sweep)
            whole.append(figures := _figures(v, i))
            spacing = _spacing_errors(v, i, figures)[4] / figures.pmax
            chance = max(chance, 4 * _noise(v, i, figures.voc) / figures.isc + 2 * spacing)
    gap = current_gap(sweeps)
    ranges = np.array(Figures(isc=gap, voc=0, imax=gap, vmax=0, pmax=gap, fill_factor=0))
    if whole:
        ranges = np.maximum(ranges, np.ptp(whole, axis=0) / np.max(whole, axis=0))
    each = Figures(*ranges.tolist())
    difference = max(each.isc, each.voc, each.pmax)
    allowed = min(_SWEEPS_AGREE + chance, _SWEEPS_DISAGREE)
    return whole, ranges / 2, difference if difference > allowed else 0.0


def _in_first_quadrant(v: Floats, i: Floats) -> tuple[Floats, Floats]:
    """The points by rising voltage, signed so that the cell gives power where both are positive."""
    valid = np.isfinite(v) & np.isfinite(i)
    v, i = merge_repeats(v[valid], i[valid])
    if len(v) < MIN_POINTS:
        raise GroundstationError(
            f"a curve needs {MIN_POINTS} different voltages or more, and this has {len(v)}"
        )
    i = i * np.sign(i[np.abs(v).argmin()])
    # Forward is the way that the current falls.
    if i[-1] > i[0]:
        v, i = -v[::-1], i[::-1]
    # A meter at its limit repeats one current, which is no part of the curve. The first of several
    # zeros is kept, because it shows that Voc is no higher.
    held = np.abs(i - i[-1]) <= 2e-4 * max(abs(i[-1]), i.max())
    first = len(i) - int(np.argmin(held[::-1]))
    if first < len(i) - 1 and i[-1] <= 0:
        end = first + (i[-1] == 0)
        v, i = v[:end], i[:end]
    return v, i


def _figures(v: Floats, i: Floats) -> Figures:
    power = np.where(v > 0, v * i, 0)
    top = int(power.argmax())
    if power[top] <= 0 or top == 0 or len(v) < MIN_POINTS:
        raise GroundstationError(f"too few points give power; {_NOT_A_CURVE}")
    if top == len(v) - 1:
        raise GroundstationError(
            f"the sweep ends before the maximum power; sweep on to Voc, or {_NOT_A_CURVE}"
        )
    vmax, pmax = _peak(v[top - 1 : top + 2], (v * i)[top - 1 : top + 2])
    isc = _isc(v, i, vmax)
    voc = _voc(v[top:], i[top:], isc)
    return Figures(isc, voc, pmax / vmax, vmax, pmax, pmax / (isc * voc))


def _peak(v: Floats, power: Floats) -> tuple[float, float]:
    """The vertex of the parabola through three points."""
    a, b, c = np.polyfit(v - v[1], power, 2)
    return float(v[1] - b / (2 * a)), float(c - b * b / (4 * a))


def _isc(v: Floats, i: Floats, vmax: float) -> float:
    """A line through the points near zero volts."""
    distance = np.abs(v) / vmax
    if distance.min() > 0.4:
        raise GroundstationError(f"the sweep comes no nearer to 0 V than {v[0]:g}, so it gives no Isc")
    count = max((distance <= distance.min() + 0.12).sum(), 2 + ((distance < 0.5).sum() > 2))
    near = np.argsort(distance)[:count]
    isc = float(np.polyfit(v[near], i[near], 1)[1])
    if isc <= 0:
        raise GroundstationError(f"there is no current at 0 V; {_NOT_A_CURVE}")
    return isc


def _voc(v: Floats, i: Floats, isc: float) -> float:
    """Voc, from the points at and beyond the maximum.

    A diode's curve is fitted where possible, as a straight line between two coarse points would give too low a value.
    """
    if i.min() > 0.5 * isc:
        raise GroundstationError(
            f"the sweep ends with {i.min() / isc:.0%} of Isc still flowing, so it gives no Voc; sweep further"
        )
    crossed = np.flatnonzero(i <= 0)
    if len(crossed) and i[crossed[0]] == 0:
        # An open circuit, unless a tracer that cannot sink current reads zero well past it.
        last = crossed[0]
        beyond = _diode_voc(v[:last], i[:last] / isc) if last >= 3 else math.inf
        return float(beyond if v[last - 1] < beyond < v[last] - 0.1 * (v[last] - v[last - 1]) else v[last])
    voc = _diode_voc(v, i / isc)
    if not len(crossed):
        if not 0.98 * v[-1] < voc < 1.5 * v[-1]:
            raise GroundstationError("the sweep ends too early to give Voc; sweep further")
        return voc
    low, high = crossed[0] - 1, min(np.flatnonzero(i > 0)[-1] + 1, len(v) - 1)
    if v[max(low - 1, 0)] <= voc <= v[min(high + 1, len(v) - 1)]:
        return voc
    return float(np.interp(0, i[[low + 1, low]], v[[low + 1, low]]))


def _diode_voc(v: Floats, part: Floats) -> float:
    """Fit V = Voc + a ln(1 − I/Isc) − b I/Isc, a diode with series resistance, near I = 0. `part` is I/Isc."""
    v, part = v[part < 1], part[part < 1]
    if len(v) < 2:
        return math.nan
    drop = np.log1p(-part)
    near = np.argsort(np.abs(drop))[: max(3, (np.abs(drop) < 0.3).sum())]
    terms = np.column_stack([np.ones(len(near)), drop[near], part[near]])[:, : len(near)]
    return float(np.linalg.lstsq(terms, v[near])[0][0])


def _voc_sensitivity(v: Floats, i: Floats, figures: Figures) -> float:
    """How far Voc moves when one of the points nearest to it is left out.

    This catches noise in the voltage, which the scatter on the flat part of the curve cannot show.
    """
    steep = (v > figures.vmax) & (i < figures.isc)
    v, part = v[steep], i[steep] / figures.isc
    if len(v) < 4:
        return 0.0
    whole = _diode_voc(v, part)
    nearest = np.argsort(np.abs(part))[:3]
    return math.sqrt(
        np.mean([(_diode_voc(np.delete(v, k), np.delete(part, k)) - whole) ** 2 for k in nearest])
    )


def _noise(v: Floats, i: Floats, voc: float) -> float:
    """The scatter of the current, from how far each point of the flat part is off its neighbours' chord."""
    flat = (v > -0.2 * voc) & (v < 0.65 * voc)
    v, i = v[flat], i[flat]
    if len(v) < 3:
        return 0.0
    share = (v[1:-1] - v[:-2]) / (v[2:] - v[:-2])
    off = i[1:-1] - (1 - share) * i[:-2] - share * i[2:]
    return math.sqrt(np.mean(off**2 / (1 + share**2 + (1 - share) ** 2)))


def _rounding(i: Floats) -> float:
    """The standard error of a meter with few digits. Its readings repeat, so their scatter would hide it."""
    levels = np.unique(i)
    return float(np.diff(levels).min()) / math.sqrt(12) if len(levels) < len(i) else 0.0


def _noise_errors(v: Floats, i: Floats, figures: Figures, noise: float) -> Floats:
    """Each figure's error from noise, found by repeating the analysis with that much noise added."""
    random, trials = np.random.default_rng(0), []
    for _ in range(_TRIALS):
        try:
            trials.append(_figures(v, i + random.normal(0, noise, len(i)) * (i != 0)))
        except GroundstationError:
            continue
    if len(trials) < _TRIALS / 2:
        raise GroundstationError(f"the curve is too noisy to give its figures; {_NOT_A_CURVE}")
    errors = Figures(*np.sqrt(np.mean((np.array(trials) - figures) ** 2, axis=0)))
    # The highest of many noisy points is biased upwards. Every repeat has that bias, so it is added here.
    power = np.where(v > 0, v * i, 0)
    rivals = (power >= power.max() - 3 * noise * figures.vmax).sum()
    bias = noise / figures.imax * math.sqrt(math.log(rivals))
    return np.asarray(np.hypot(errors, bias * np.array([0, 0, figures.imax, 0, *figures[4:]])))


def _spacing_errors(v: Floats, i: Floats, figures: Figures) -> Floats:
    """How far the parabola's vertex is from that of a diode's curve through the same three points."""
    top = int(np.where(v > 0, v * i, 0).argmax())
    three = slice(top - 1, top + 2)
    loss = figures.isc - i[three]
    fine = np.linspace(v[top - 1], v[top + 1], 2001)
    if (loss > 0).all():
        log_loss = np.polyval(np.polyfit(v[three] - v[top], np.log(loss), 2), fine - v[top])
        power = fine * (figures.isc - np.exp(np.minimum(log_loss, math.log(loss.max()))))
    else:
        power = fine * np.interp(fine, v, i)
    vmax, pmax = fine[power.argmax()], power.max()
    other = figures._replace(imax=pmax / vmax, vmax=vmax, pmax=pmax)
    return np.abs(np.subtract(other._replace(fill_factor=pmax / (figures.isc * figures.voc)), figures))


def _warnings(v: Floats, i: Floats, figures: Figures, errors: Figures) -> list[str]:
    warnings = []
    if v[0] > 0.05 * figures.voc:
        warnings.append(f"The sweep comes no nearer to 0 V than {v[0]:g}, so Isc is extrapolated.")
    if i.min() > 0.02 * figures.isc:
        warnings.append(
            f"The sweep ends with {i.min() / figures.isc:.0%} of Isc still flowing, so Voc is extrapolated "
            "and less certain than stated; sweep further."
        )
    if errors.pmax > 0.005 * figures.pmax:
        warnings.append(
            f"Pmax is uncertain by {errors.pmax / figures.pmax:.1%}: the points near it are too far apart "
            "or too noisy."
        )
    lit = i[(v >= 0) & (v <= figures.voc)]
    if len(lit) < _FEW_POINTS:
        warnings.append(f"Only {len(lit)} points give power, so the maximum may be less certain than stated.")
    if (lit - np.minimum.accumulate(lit)).max() > 0.03 * figures.isc:
        warnings.append(
            "The current rises again along the sweep: the light changed, or the file holds several "
            "sweeps. Give one steady sweep in each file."
        )
    return warnings
