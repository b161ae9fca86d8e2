"""From one cell's I-V curves, in whatever light they had, to its figures in space. Files and flights both come here.

Each curve is first moved to the Isc at AM0 as its own diode says. Whatever trend with the light is left is then
followed to that Isc, as far as the curves can show it better than the diode does. So sweeps at float, which all have
one light, rest on the diode; and those of a climb at a steady temperature rest on themselves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from groundstation.common import arguments
from groundstation.common.arrays import Bools, Floats
from groundstation.common.errors import GroundstationError
from groundstation.curves.directions import AGREE
from groundstation.curves.figures import FILL_FACTOR, IMAX, ISC, PMAX, VMAX, VOC, Figures, figure_table
from groundstation.methods.iv.coefficients import Curves
from groundstation.methods.line_fit import bend, fit_line

MIN_CURVES = 3
DIODE_UNCERTAINTY = 0.4
"""Of the diode's correction for light. The knee of a multijunction cell shows only some of its junctions."""
_LEAST_SPREAD, _SPREAD_BEYOND_NOISE = 0.003, 4
"""Of the light, as a standard deviation. Less may be much of it the noise of Isc, which would pass for a trend."""
_CHANGE_PER_C = 0.004
"""The part by which a cell's figures may change."""
_MATTERS = 0.001
_TOO_SCATTERED = 0.005


@dataclass(frozen=True)
class IvAtAm0:
    figures: Figures
    uncertainty: Figures
    """Standard uncertainties."""
    warnings: list[str]


class Doubts(NamedTuple):
    """What could pass for a trend with the light."""

    noise: Floats
    """Of each figure of one curve, as a part of it. A few curves may lie nearer to a line than that by chance."""
    temperatures_c: Floats
    """Each curve's, times the part of its effect that a correction may have left; zeros if they are not known."""


class Extrapolated(NamedTuple):
    """Each array has a column for each of Figures."""

    figures: Floats
    residuals: Floats
    """A row for each curve."""
    light_errors: Floats
    """Standard uncertainties, from how well the dependence on light is known."""
    per_light: Floats
    """That dependence: the change for each unit of ln Isc."""
    fitted: int
    """How many terms the curves gave: 1, or 2 with a trend."""

    @property
    def scatter_errors(self) -> Floats:
        count = len(self.residuals)
        return np.asarray(np.sqrt((self.residuals**2).sum(axis=0) / max(count - self.fitted, 1) / count))


def extrapolate(curves: Curves | Floats, isc_am0: float, doubts: Doubts | None = None) -> Extrapolated:
    """`curves` may be a table of figures alone, which must then differ in Isc."""
    table = curves.figures if isinstance(curves, Curves) else curves
    light = np.log(table[:, ISC] / isc_am0)
    if isinstance(curves, Curves):
        moved, thermal = curves.in_light(isc_am0).figures, float(np.median(curves.diode.thermal))
    else:
        isc, voc, imax, vmax = table.T[:4]
        moved, thermal = figure_table(np.full(len(isc), isc_am0), voc, imax * isc_am0 / isc, vmax), 0.0
    mean = moved.mean(axis=0)
    of_voc, of_vmax = thermal / mean[VOC], thermal / mean[VMAX]
    by_diode = mean * Figures(0, of_voc, 0.1 * of_vmax, of_vmax, of_vmax, 0.3 * of_voc)
    slope, slope_errors, residuals = np.zeros(len(mean)), DIODE_UNCERTAINTY * by_diode, moved - mean

    apart = light - light.mean()
    least_spread = max(_LEAST_SPREAD, _SPREAD_BEYOND_NOISE * doubts.noise[ISC] if doubts else 0)
    shows_trend = len(light) >= MIN_CURVES and (not thermal or light.std() > least_spread)
    if shows_trend:
        seen = apart @ residuals / (apart @ apart)
        residuals = residuals - np.outer(apart, seen)
        variance = (residuals**2).sum(axis=0) / (len(light) - 2) / (apart @ apart)
        if doubts:
            variance = np.maximum(variance, (doubts.noise * mean) ** 2 / (apart @ apart))
            variance += (mean * _CHANGE_PER_C * (apart @ doubts.temperatures_c) / (apart @ apart)) ** 2
        weight = slope_errors**2 / (slope_errors**2 + variance + 1e-300) if thermal else np.ones(len(mean))
        slope, slope_errors = weight * seen, np.sqrt(weight * variance)
    _, voc, _, vmax, pmax, _ = (mean - slope * light.mean())[:, None]
    figures = figure_table(np.array([isc_am0]), voc, pmax / vmax, vmax)[0]
    per_light = by_diode + slope + figures * Figures(1, 0, 1, 0, 1, 0)
    return Extrapolated(figures, residuals, abs(light.mean()) * slope_errors, per_light, 1 + shows_trend)


def directions_differ(curves: Curves, is_up: Bools, isc_am0: float) -> bool:
    """Whether the sweeps up and those down give another Voc or Pmax, beyond their scatter: hysteresis."""
    if is_up.all() or not is_up.any():
        return False
    moved = curves.in_light(isc_am0).figures[:, [VOC, PMAX]]
    up, down = moved[is_up], moved[~is_up]
    chance = 3 * np.sqrt(up.var(axis=0) / len(up) + down.var(axis=0) / len(down))
    return bool((abs(up.mean(axis=0) - down.mean(axis=0)) > AGREE * moved.mean(axis=0) + chance).any())


def iv_at_am0(curves: Sequence[Figures], isc_am0: float, isc_uncertainty: float = 0.0) -> IvAtAm0:
    """Extrapolate the figures along straight lines in the logarithm of Isc."""
    wanted = "a list with each curve's `figures`"
    try:
        table = arguments.numbers("curves", curves)
    except GroundstationError:
        raise arguments.wrong("curves", curves, wanted) from None
    if table.size and (table.ndim != 2 or table.shape[1] < 4 or not (np.isfinite(table) & (table > 0)).all()):
        raise arguments.wrong("curves", curves, f"{wanted}, all above 0")
    if len(table) >= MIN_CURVES and np.ptp(table[:, ISC]) < 1e-6 * table[:, ISC].mean():
        raise GroundstationError("every curve has the same Isc; give curves from different altitudes")
    return curves_at_am0(table, isc_am0, isc_uncertainty)


def curves_at_am0(
    curves: Curves | Floats, isc_am0: float, isc_uncertainty: float = 0.0, doubts: Doubts | None = None
) -> IvAtAm0:
    """`extrapolate`, for curves and an Isc that the user chose."""
    table = curves.figures if isinstance(curves, Curves) else curves
    isc_am0 = arguments.positive("isc_am0", isc_am0)
    isc_uncertainty = arguments.number("isc_uncertainty", isc_uncertainty, 0, isc_am0)
    if len(table) < MIN_CURVES:
        raise GroundstationError(f"extrapolation needs {MIN_CURVES} curves or more, not {len(table)}")
    isc = table[:, ISC]
    if not 0.5 < isc_am0 / isc.mean() < 2:
        raise GroundstationError(
            f"Isc at AM0, {isc_am0:g}, is far from the curves' {isc.min():g} to {isc.max():g}; give it in "
            "the files' unit of current"
        )
    found = extrapolate(curves, isc_am0, doubts)
    figures = found.figures
    if not (0 < figures[IMAX] < isc_am0 and 0 < figures[VMAX] < figures[VOC] and figures[FILL_FACTOR] > 0):
        raise GroundstationError(
            "the lines give an Imax or Vmax that no cell could have; give curves of one cell over a wider "
            "range of Isc"
        )
    errors = [found.scatter_errors, found.light_errors, found.per_light * isc_uncertainty / isc_am0]
    uncertainty = Figures(*np.linalg.norm(errors, axis=0).tolist())._replace(isc=isc_uncertainty)
    return IvAtAm0(Figures(*figures.tolist()), uncertainty, _contradictions(table, isc_am0, found))


def _contradictions(table: Floats, isc_am0: float, found: Extrapolated) -> list[str]:
    isc, voc, imax, vmax = table.T[:4]
    warnings, has_trend = [], found.fitted > 1
    scatter = found.residuals.std(axis=0, ddof=found.fitted) / found.figures
    curved = has_trend and abs(bend(isc, imax, isc_am0)) > _MATTERS * imax.mean()
    if curved or scatter[IMAX] > _TOO_SCATTERED:
        warnings.append(
            "Imax is not linear in Isc, as the method assumes, so Imax and Pmax at AM0 may be wrong; look "
            "for a shaded sweep, a change of temperature or a change of the limiting junction."
        )
    line = fit_line(np.log(isc), voc) if has_trend else None
    # At the maximum, a diode's nkT/q is about Vmax times the part of the current that it loses.
    most = 2 * float(np.mean(vmax * (isc - imax) / imax))
    if line and line.slopes and not -0.1 * most < line.slope.value < most:
        moved = line.at(math.log(isc_am0)).value / voc.mean() - 1
        if max(abs(moved), voc.std() / voc.mean()) > _MATTERS:
            warnings.append(
                f"Voc depends on Isc as the light alone could not make it: the trend moves it by {100 * moved:+.2f} %. "
                "Check that the cell's temperature was held."
            )
    elif scatter[VOC] > _TOO_SCATTERED:
        warnings.append(
            f"Voc varies by {np.ptp(voc) / voc.mean():.1%} between the curves; check that they are of one cell at "
            "one temperature."
        )
    return warnings
