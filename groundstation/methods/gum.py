"""The one kind of result: a value with its unit and its uncertainty budget, by the GUM (JCGM 100:2008).

Every uncertainty here is in the unit of the value.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from groundstation.flight.settings import Uncertainty

COVERAGE_FACTOR = 2.0
LOAD_RESISTOR = "Load resistor"

Side = Literal["low", "high"]


@dataclass(frozen=True)
class Term:
    name: str
    type: Literal["A", "B"]
    """A is evaluated from the scatter of the readings, and B in any other way."""
    distribution: str
    standard_uncertainty: float
    basis: str = ""
    """For the reader: where the figure comes from."""
    shared: bool = True
    """The same error comes again in another flight of this payload, so no number of flights averages it down."""
    side: Side | None = None
    """For an error from zero to a limit: whether it leaves the value low or high."""

    @property
    def mean(self) -> float:
        """The size of the error on average: half the limit of a one-sided term, and otherwise zero."""
        return self.standard_uncertainty * math.sqrt(3) / 2 if self.side else 0.0

    def scaled(self, factor: float) -> "Term":
        return replace(self, standard_uncertainty=self.standard_uncertainty * abs(factor))


@dataclass(frozen=True)
class Budget:
    terms: tuple[Term, ...]

    @property
    def standard_uncertainty(self) -> float:
        """Errors add in squares, but for the means of one-sided errors of one side, which cannot cancel."""
        variance = sum(term.standard_uncertainty**2 - term.mean**2 for term in self.terms)
        for side in ("low", "high"):
            variance += sum(term.mean for term in self.terms if term.side == side) ** 2
        return math.sqrt(variance)

    @property
    def expanded_uncertainty(self) -> float:
        return COVERAGE_FACTOR * self.standard_uncertainty

    @property
    def shared(self) -> "Budget":
        return Budget(tuple(term for term in self.terms if term.shared))

    @property
    def independent(self) -> "Budget":
        return Budget(tuple(term for term in self.terms if not term.shared))

    def scaled(self, factor: float) -> "Budget":
        return Budget(tuple(term.scaled(factor) for term in self.terms))

    def as_json(self) -> dict[str, Any]:
        terms = [
            {key: value for key, value in vars(term).items() if value is not None}
            | {"standard_uncertainty": _rounded(term.standard_uncertainty)}
            for term in self.terms
        ]
        return {
            "terms": terms,
            "standard_uncertainty": _rounded(self.standard_uncertainty),
            "coverage_factor": COVERAGE_FACTOR,
            "expanded_uncertainty": _rounded(self.expanded_uncertainty),
        }


@dataclass(frozen=True)
class Measured:
    """What every method gives."""

    value: float
    unit: str
    budget: Budget | None = None
    """None where the readings are too few to give an uncertainty."""

    @property
    def standard_uncertainty(self) -> float:
        return self.budget.standard_uncertainty if self.budget else math.nan

    @property
    def expanded_uncertainty(self) -> float:
        return COVERAGE_FACTOR * self.standard_uncertainty

    def scaled(self, factor: float, unit: str) -> "Measured":
        """The same result times an exact factor, such as one over an area."""
        return Measured(self.value * factor, unit, self.budget and self.budget.scaled(factor))


def _rounded(uncertainty: float) -> float:
    return float(f"{uncertainty:.4g}")


def scatter(name: str, limit95: float, basis: str = "") -> Term:
    """From a 95 % limit that the readings' own scatter gave."""
    return Term(name, "A", "Student's t", abs(limit95) / COVERAGE_FACTOR, basis, shared=False)


def normal(name: str, standard_uncertainty: float, basis: str = "", *, shared: bool = True) -> Term:
    return Term(name, "B", "normal", abs(standard_uncertainty), basis, shared)


def rectangular(name: str, limit: float, basis: str = "", *, shared: bool = True) -> Term:
    """An error that may be anywhere within ± the limit."""
    return Term(name, "B", "rectangular", abs(limit) / math.sqrt(3), basis, shared)


def u_shaped(name: str, limit: float, basis: str = "", *, shared: bool = True) -> Term:
    """An error within ± the limit that is likelier to be near one of its ends than near zero."""
    return Term(name, "B", "U-shaped", abs(limit) / math.sqrt(2), basis, shared)


def one_sided(name: str, limit: float, basis: str = "", *, side: Side = "low") -> Term:
    """An error from zero to the limit that is not corrected, so its root mean square counts.

    It is shared between flights even where its size is not, because every flight errs to the same side.
    """
    return Term(name, "B", "rectangular, one-sided", abs(limit) / math.sqrt(3), basis, side=side)


def instrument_terms(
    limits: Uncertainty,
    value: float,
    *,
    unit: str = "mV",
    resolution: float = math.nan,
    has_references: bool = True,
) -> list[Term]:
    """From the load resistor to the converter. `resolution` may be NaN.

    A reading in mV is taken across a load, and so may be one of no stated unit.
    """
    one_pct = abs(value) / 100
    terms = []
    if unit in ("mV", ""):
        terms.append(rectangular(LOAD_RESISTOR, limits.load_pct * one_pct, f"±{limits.load_pct:g} %"))
    terms.append(rectangular("Amplifier", limits.amplifier_pct * one_pct, f"±{limits.amplifier_pct:g} %"))
    if not has_references:
        basis = f"±{limits.converter_pct:g} %; no references in flight"
        terms.append(rectangular("Converter's scale", limits.converter_pct * one_pct, basis))
    if math.isfinite(resolution):
        basis = f"±{limits.counts:g} × {abs(resolution):.3g} {unit} a count"
        terms.append(rectangular("Resolution", limits.counts * resolution, basis))
    return terms


def earth_light_term(limits: Uncertainty, value: float) -> Term:
    limit_pct = limits.earth_light_pct
    return one_sided("Light from the Earth", value * limit_pct / 100, f"up to {limit_pct:g} %", side="high")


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
