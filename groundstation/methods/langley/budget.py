"""The uncertainty of a Langley extrapolation, by the GUM.

An error that changes along the flight tilts the line, and so may move the intercept by more than it moves any
point. Each such error is therefore carried through the fit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.methods import gum
from groundstation.methods.langley.points import FitPoints, LangleySetup
from groundstation.methods.line_fit import fit_line
from groundstation.methods.statistics import student_t95

_POINTS_FOR_THE_AIR = 200


@dataclass(frozen=True)
class Uncertainties:
    """The whole budget, and the standard uncertainties of the method's own parts."""

    budget: gum.Budget
    ozone: float
    pointing: float
    temp_coeff: float


def uncertainties(
    points: FitPoints, setup: LangleySetup, am0: float, fit_uncertainty: float
) -> Uncertainties:
    limits = setup.limits
    # With few points the scatter itself is uncertain, and twice the standard error covers less than 95 %.
    scatter = fit_uncertainty * student_t95(len(points.output) - 2)
    terms = [gum.scatter("Fit", scatter, "half the 95 % limit of the intercept")]
    terms += gum.instrument_terms(
        limits, am0, unit=setup.unit, resolution=setup.resolution, has_references=setup.has_references
    )
    if beyond := setup.beyond_references:
        basis = f"{beyond:.1f} {setup.unit} beyond the references"
        terms.append(gum.rectangular("Extrapolation", beyond * limits.extrapolation_pct / 100, basis))
    pointing = _pointing_terms(points, setup, am0)
    temperature = _temperature_terms(points, setup, am0)
    sample = points.sample(_POINTS_FOR_THE_AIR)
    ozone = _ozone_terms(sample, setup, am0)
    terms += [*pointing, *temperature, gum.earth_light_term(limits, am0), *ozone]
    return Uncertainties(
        gum.Budget((*terms, _air_left_term(sample, setup, am0))),
        ozone=ozone[0].standard_uncertainty if ozone else 0.0,
        pointing=gum.Budget(tuple(pointing)).standard_uncertainty,
        temp_coeff=temperature[-1].standard_uncertainty if temperature else 0.0,
    )


def _intercept(points: FitPoints, values: Floats) -> float:
    return fit_line(points.air_mass, values).at(0.0).value


def _pointing_terms(points: FitPoints, setup: LangleySetup, am0: float) -> list[gum.Term]:
    tangents, mean_tangent = np.tan(np.radians(points.sun_angle_deg)), math.nan
    if np.isfinite(tangents).all():
        mean_tangent = max(float(tangents.mean()), abs(_intercept(points, tangents)))
    return replace(setup.pointing, mean_tangent=mean_tangent).terms(setup.limits, am0)


def _temperature_terms(points: FitPoints, setup: LangleySetup, am0: float) -> list[gum.Term]:
    if setup.temp_coeff_per_c is None:
        return []
    corrected = np.exp(points.log_output(setup))
    corrected_by_c = am0 * _intercept(points, points.cooling_c / corrected)
    return gum.temperature_terms(
        setup.limits, setup.temp_coeff_per_c, corrected_by_c, setup.temp_coeff_uncertainty_pct
    )


def _ozone_terms(points: FitPoints, setup: LangleySetup, am0: float) -> list[gum.Term]:
    if not (setup.removes_ozone and setup.layer.total_du):
        return []
    shifts = []
    for layers in setup.layer.deviations():
        one, other = (points.log_output(replace(setup, layer=each)) for each in layers)
        shifts.append(_intercept(points, one - other))
    # A wrong scale of pressure stretches the air mass, which leaves the intercept; it only misplaces the ozone.
    limit_pct = setup.limits.pressure_pct
    higher_up = replace(points, pressure_mbar=points.pressure_mbar * (1 - limit_pct / 100))
    moved = _intercept(points, points.log_output(setup) - higher_up.log_output(setup))
    return [
        gum.normal("Ozone", am0 * math.hypot(*shifts), setup.layer.basis, shared=False),
        gum.rectangular("Pressure", am0 * moved, f"±{limit_pct:g} %"),
    ]


def _air_left_term(points: FitPoints, setup: LangleySetup, am0: float) -> gum.Term:
    """The largest error of a fit to exact readings of any cell that this may be.

    Air scatters blue light most, so the logarithm of a cell's output is not quite straight in air mass.
    Ozone that the correction misses adds to that.
    """
    response, removed = setup.response, points.ozone_factor(setup)
    true_factors = response.factor_range(points.slant_du(setup.layer), points.air_mass)
    part = max(abs(math.expm1(_intercept(points, np.log(each / removed)))) for each in true_factors)
    if response.known_by == "technology":
        return gum.rectangular("Spectral response", am0 * part, response.basis)
    if response.known_by == "eqe":
        return gum.one_sided(
            "Curvature from scattering", am0 * part, f"up to {100 * part:.2g} %, for its EQE"
        )
    return gum.one_sided("Ozone, not removed", am0 * part, f"up to {100 * part:.2g} %, for any cell")
