"""An uncertainty budget by the GUM (JCGM 100:2008), and the terms that all our methods share.

Every uncertainty here is in the unit of the value. The terms are taken as independent.
"""

import math
from dataclasses import dataclass
from typing import Literal

from groundstation.flight.settings import Uncertainty

COVERAGE_FACTOR = 2.0


@dataclass(frozen=True)
class Term:
    name: str
    type: Literal["A", "B"]
    """A is evaluated from the scatter of the readings, and B in any other way."""
    distribution: str
    standard_uncertainty: float
    basis: str = ""
    """For the reader: where the figure comes from."""


@dataclass(frozen=True)
class Budget:
    terms: tuple[Term, ...]

    @property
    def standard_uncertainty(self) -> float:
        return math.hypot(*(term.standard_uncertainty for term in self.terms))

    @property
    def expanded_uncertainty(self) -> float:
        return COVERAGE_FACTOR * self.standard_uncertainty

    def as_json(self) -> dict[str, object]:
        terms = [
            vars(term) | {"standard_uncertainty": _rounded(term.standard_uncertainty)} for term in self.terms
        ]
        return {
            "terms": terms,
            "standard_uncertainty": _rounded(self.standard_uncertainty),
            "coverage_factor": COVERAGE_FACTOR,
            "expanded_uncertainty": _rounded(self.expanded_uncertainty),
        }


def _rounded(uncertainty: float) -> float:
    return float(f"{uncertainty:.4g}")


def normal(name: str, standard_uncertainty: float, basis: str = "") -> Term:
    return Term(name, "B", "normal", abs(standard_uncertainty), basis)


def rectangular(name: str, limit: float, basis: str = "") -> Term:
    """An error that may be anywhere within ± the limit."""
    return Term(name, "B", "rectangular", abs(limit) / math.sqrt(3), basis)


def u_shaped(name: str, limit: float, basis: str = "") -> Term:
    """An error within ± the limit that is likelier to be near one of its ends than near zero."""
    return Term(name, "B", "U-shaped", abs(limit) / math.sqrt(2), basis)


def one_sided(name: str, limit: float, basis: str = "") -> Term:
    """An error from zero to the limit that is not corrected, so its root mean square counts."""
    return Term(name, "B", "rectangular, one-sided", abs(limit) / math.sqrt(3), basis)


def instrument_terms(
    limits: Uncertainty, value: float, *, mv_per_count: float = math.nan, has_references: bool = True
) -> list[Term]:
    """From the load resistor to the converter. There is no resolution where the size of a count is NaN."""
    one_pct = abs(value) / 100
    terms = [
        rectangular("Load resistor", limits.load_pct * one_pct, f"±{limits.load_pct:g} %"),
        rectangular("Amplifier", limits.amplifier_pct * one_pct, f"±{limits.amplifier_pct:g} %"),
    ]
    if not has_references:
        basis = f"±{limits.converter_pct:g} %; no references in flight"
        terms.append(rectangular("Converter's scale", limits.converter_pct * one_pct, basis))
    if math.isfinite(mv_per_count):
        basis = f"±{limits.counts:g} × {abs(mv_per_count):.3g} mV a count"
        terms.append(rectangular("Resolution", limits.counts * mv_per_count, basis))
    return terms


def earth_light_term(limits: Uncertainty, value: float) -> Term:
    limit_pct = limits.earth_light_pct
    return one_sided("Light from the Earth", value * limit_pct / 100, f"up to {limit_pct:g} %")


def cosine_loss(angle_deg: float) -> float:
    """The part of the light that is lost at this angle from the Sun."""
    return 1 - math.cos(math.radians(angle_deg))


def sun_sensor_limit(limits: Uncertainty, mean_tangent: float) -> float:
    """The part of the value by which a sensor's error can move a correction for the cosine."""
    return mean_tangent * math.sin(math.radians(limits.sun_sensor_deg)) + cosine_loss(limits.sun_sensor_deg)


def pointing_term(limits: Uncertainty, value: float, mean_tangent: float = math.nan) -> Term:
    """`mean_tangent` is that of the sun sensor's angles, if the readings were corrected by them."""
    if math.isnan(mean_tangent):
        basis = f"within {limits.pointing_deg:g}°"
        return one_sided("Pointing", value * cosine_loss(limits.pointing_deg), basis)
    basis = f"±{limits.sun_sensor_deg:g}° at {math.degrees(math.atan(mean_tangent)):.1f}° from the Sun"
    return rectangular("Sun sensor", value * sun_sensor_limit(limits, mean_tangent), basis)


def temperature_terms(
    limits: Uncertainty,
    coefficient_per_c: float,
    corrected_by_c: float,
    coefficient_uncertainty_pct: float | None = None,
) -> list[Term]:
    """`corrected_by_c` is the distance from the cell's temperature to the standard one."""
    if coefficient_uncertainty_pct is None:
        coefficient_uncertainty_pct = limits.temp_coeff_uncertainty_pct
    return [
        rectangular("Temperature", coefficient_per_c * limits.temperature_c, f"±{limits.temperature_c:g} °C"),
        normal(
            "Temperature coefficient",
            coefficient_per_c * corrected_by_c * coefficient_uncertainty_pct / 100,
            f"{coefficient_uncertainty_pct:g} % of it, over {abs(corrected_by_c):.1f} °C",
        ),
    ]
