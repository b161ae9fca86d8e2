"""A module's uncertainty, term by term: by the GUM for `value`, and as JPL's sum of limits for `am0`."""

import math
from dataclasses import astuple, dataclass, field

from groundstation.flight.settings import Uncertainty
from groundstation.methods import gum
from groundstation.methods.at_float.atmosphere import AirCorrection
from groundstation.methods.pointing import Aiming

_UNKNOWN_TEMPERATURE_C = 50.0
"""How far from the standard temperature a module in sunlight at float may be. JPL's were 17 to 26 °C above it."""


@dataclass(frozen=True)
class ErrorSources:
    """All that one module's uncertainty depends on."""

    reading: float
    """The mean, at 1 AU."""
    resolution: float = math.nan
    unit: str = "mV"
    has_references: bool = True
    scatter95: float = 0.0
    extrapolated_fraction: float = 0.0
    beyond_references: float = 0.0
    temp_coeff_per_c: float | None = None
    """None if the value was not corrected for temperature."""
    lost_correction_per_c: float = 0.0
    """The coefficient, if the value should have been corrected, but every thermometer had failed."""
    temp_coeff_uncertainty_pct: float | None = None
    corrected_by_c: float = 0.0
    pointing: Aiming = field(default_factory=Aiming)
    air: AirCorrection = field(default_factory=AirCorrection)
    other_level: float = 0.0
    """The part by which another level of the float, which may be the right one, differs."""

    def extrapolation_limit(self, limits: Uncertainty) -> float:
        # Outside the references the converter's slope is unchecked, and their own noise is magnified.
        noise = self.resolution * self.extrapolated_fraction if self.extrapolated_fraction else 0.0
        return noise + self.beyond_references * limits.extrapolation_pct / 100


@dataclass(frozen=True)
class Limits:
    """The limit of each error in `am0`, in per cent of it."""

    load_pct: float
    amplifier_pct: float
    count_pct: float
    pointing_pct: float
    temperature_pct: float
    scatter_pct: float
    extrapolation_pct: float
    converter_pct: float
    atmosphere_pct: float
    other_level_pct: float

    @property
    def total_pct(self) -> float:
        return math.hypot(*astuple(self))


def sum_of_limits(limits: Uncertainty, sources: ErrorSources) -> Limits:
    pct_per_unit, pointing = 100 / abs(sources.reading), sources.pointing
    count = abs(sources.resolution) if math.isfinite(sources.resolution) else 0.0
    return Limits(
        load_pct=limits.load_pct,
        amplifier_pct=limits.amplifier_pct,
        count_pct=limits.counts * count * pct_per_unit,
        pointing_pct=100 * (pointing.unseen_loss(limits) + pointing.light_lacking),
        temperature_pct=abs(sources.temp_coeff_per_c or 0.0) * limits.temperature_c * pct_per_unit,
        scatter_pct=sources.scatter95 * pct_per_unit,
        extrapolation_pct=sources.extrapolation_limit(limits) * pct_per_unit,
        converter_pct=0.0 if sources.has_references else limits.converter_pct,
        atmosphere_pct=100 * sources.air.whole_limit,
        other_level_pct=100 * abs(sources.other_level),
    )


def gum_budget(limits: Uncertainty, sources: ErrorSources) -> gum.Budget:
    output = sources.reading * sources.air.factor
    terms = [
        gum.scatter("Scatter and drift", sources.scatter95, "half the 95 % limit of the mean"),
        *gum.instrument_terms(
            limits,
            output,
            unit=sources.unit,
            resolution=sources.resolution,
            has_references=sources.has_references,
        ),
    ]
    if limit := sources.extrapolation_limit(limits):
        basis = f"{sources.beyond_references:.1f} mV beyond the references"
        terms.append(gum.rectangular("Extrapolation", limit, basis))
    terms += sources.pointing.terms(limits, output)
    if sources.temp_coeff_per_c is not None:
        terms += gum.temperature_terms(
            limits, sources.temp_coeff_per_c, sources.corrected_by_c, sources.temp_coeff_uncertainty_pct
        )
    if lost := sources.lost_correction_per_c:
        basis = f"no thermometer was believed: ±{_UNKNOWN_TEMPERATURE_C:g} °C"
        terms.append(gum.rectangular("Temperature", lost * _UNKNOWN_TEMPERATURE_C, basis, shared=False))
    if other := sources.other_level:
        basis = f"at another time it gave {100 * other:+.2f} %"
        terms.append(gum.u_shaped("Another level at float", output * other, basis, shared=False))
    terms.append(gum.earth_light_term(limits, output))
    return gum.Budget((*terms, *(term.scaled(sources.reading) for term in sources.air.terms)))
