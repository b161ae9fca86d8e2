"""From several I-V curves of one flight to the cell's figures in space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from groundstation.common import arguments
from groundstation.common.errors import GroundstationError
from groundstation.curves.figures import Figures
from groundstation.methods.line_fit import Estimate, bend, fit_line

MIN_CURVES = 3
_MATTERS = 0.001
_TOO_SCATTERED = 0.005


@dataclass(frozen=True)
class IvAtAm0:
    figures: Figures
    uncertainty: Figures
    """Standard uncertainties."""
    warnings: list[str]


def iv_at_am0(curves: Sequence[Figures], isc_am0: float, isc_uncertainty: float = 0.0) -> IvAtAm0:
    """Average Voc, and extrapolate Imax and Vmax along straight lines in Isc."""
    wanted = "a list with each curve's `figures`"
    try:
        table = arguments.numbers("curves", curves)
    except GroundstationError:
        raise arguments.wrong("curves", curves, wanted) from None
    if table.size and (table.ndim != 2 or table.shape[1] < 4 or not (np.isfinite(table) & (table > 0)).all()):
        raise arguments.wrong("curves", curves, f"{wanted}, all above 0")
    isc_am0 = arguments.positive("isc_am0", isc_am0)
    isc_uncertainty = arguments.number("isc_uncertainty", isc_uncertainty, 0, isc_am0)
    if len(curves) < MIN_CURVES:
        raise GroundstationError(f"extrapolation needs {MIN_CURVES} curves or more, not {len(curves)}")
    isc, voc, imax, vmax = np.array(curves).T[:4]
    if np.ptp(isc) < 1e-6 * isc.mean():
        raise GroundstationError("every curve has the same Isc; give curves from different altitudes")
    if not 0.5 < isc_am0 / isc.mean() < 2:
        raise GroundstationError(
            f"Isc at AM0, {isc_am0:g}, is far from the curves' {isc.min():g} to {isc.max():g}; give it in "
            "the files' unit of current"
        )
    mean_voc = Estimate(float(voc.mean()), float(voc.std(ddof=1)) / math.sqrt(len(voc)))
    current, voltage = (fit_line(isc, each).at(isc_am0, isc_uncertainty) for each in (imax, vmax))
    if not (0 < current.value < isc_am0 and 0 < voltage.value < mean_voc.value):
        raise GroundstationError(
            "the lines give an Imax or Vmax that no cell could have; give curves of one cell over a wider "
            "range of Isc"
        )
    pmax = current.value * voltage.value
    fill_factor = pmax / (isc_am0 * mean_voc.value)
    # Imax and Vmax err in opposite directions, so their relative errors are added curve by curve.
    relative = imax / current.value + vmax / voltage.value
    of_pmax = fit_line(isc, relative).at(isc_am0, isc_uncertainty).uncertainty
    of_ratio = fit_line(isc, relative - isc / isc_am0).at(isc_am0, isc_uncertainty).uncertainty
    of_fill = math.hypot(of_ratio, mean_voc.uncertainty / mean_voc.value)
    estimates = [
        Estimate(isc_am0, isc_uncertainty),
        mean_voc,
        current,
        voltage,
        Estimate(pmax, pmax * of_pmax),
        Estimate(fill_factor, fill_factor * of_fill),
    ]
    return IvAtAm0(
        Figures(*(each.value for each in estimates)),
        Figures(*(each.uncertainty for each in estimates)),
        _contradictions(curves, isc_am0),
    )


def _contradictions(curves: Sequence[Figures], isc_am0: float) -> list[str]:
    isc, voc, imax = np.array(curves).T[:3]
    found = []
    curved = abs(bend(isc, imax, isc_am0)) > _MATTERS * imax.mean()
    if curved or fit_line(isc, imax).scatter > _TOO_SCATTERED * imax.mean():
        found.append(
            "Imax is not linear in Isc, as the method assumes, so Imax and Pmax at AM0 may be wrong; look "
            "for a shaded sweep, a change of temperature or a change of the limiting junction."
        )
    line = fit_line(isc, voc)
    missed = line.at(isc_am0).value / voc.mean() - 1
    if line.slopes and max(abs(missed), voc.std() / voc.mean()) > _MATTERS:
        found.append(
            f"Voc depends on Isc, but the method averages it; following the trend would move it by "
            f"{100 * missed:+.2f} %. Check that the cell's temperature was held."
        )
    elif voc.std() > _TOO_SCATTERED * voc.mean():
        found.append(
            f"Voc varies by {np.ptp(voc) / voc.mean():.1%} between the curves, and may depend on Isc; check "
            "that they are of one cell at one temperature."
        )
    return found
