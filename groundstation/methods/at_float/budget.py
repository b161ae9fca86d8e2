"""A module's uncertainty, term by term: by the GUM for `value_mv`, and as JPL's sum of limits for `am0_mv`."""

import math
from dataclasses import astuple, dataclass, field

from groundstation.flight.settings import Uncertainty
from groundstation.methods import gum
from groundstation.methods.at_float.atmosphere import AirCorrection


@dataclass(frozen=True)
class Pointing:
    """What is known of how squarely the modules faced the Sun."""

    sensed: bool = True
    """There is an On-Sun word or a sun sensor."""
    mean_tangent: float = math.nan
    """Of the sun sensor's angles, if the readings were corrected by them."""
    light_lacking: float = 0.0
    """The part by which the scans' mean was seen to fall short of the brightest."""

    def unseen_loss(self, limits: Uncertainty) -> float:
        """The most that even the brightest scans can have lost, as a part of the reading."""
        if math.isfinite(self.mean_tangent):
            return gum.sun_sensor_limit(limits, self.mean_tangent)
        return gum.cosine_loss(limits.pointing_deg if self.sensed else limits.unsensed_pointing_deg)


@dataclass(frozen=True)
class Measurement:
    """All that one module's uncertainty depends on."""

    reading_mv: float
    """The mean, at 1 AU."""
    mv_per_count: float = math.nan
    has_references: bool = True
    scatter95_mv: float = 0.0
    extrapolated_fraction: float = 0.0
    beyond_references_mv: float = 0.0
    temp_coeff_mv_per_c: float | None = None
    """None if the value was not corrected for temperature."""
    temp_coeff_uncertainty_pct: float | None = None
    corrected_by_c: float = 0.0
    pointing: Pointing = field(default_factory=Pointing)
    air: AirCorrection = field(default_factory=AirCorrection)

    def extrapolation_limit_mv(self, limits: Uncertainty) -> float:
        # Outside the references the converter's slope is unchecked, and their own noise is magnified.
        noise_mv = self.mv_per_count * self.extrapolated_fraction if self.extrapolated_fraction else 0.0
        return noise_mv + self.beyond_references_mv * limits.extrapolation_pct / 100


@dataclass(frozen=True)
class Limits:
    """The limit of each error in `am0_mv`, in per cent of it."""

    load_pct: float
    amplifier_pct: float
    count_pct: float
    pointing_pct: float
    temperature_pct: float
    scatter_pct: float
    extrapolation_pct: float
    converter_pct: float
    atmosphere_pct: float

    @property
    def total_pct(self) -> float:
        return math.hypot(*astuple(self))


def sum_of_limits(limits: Uncertainty, measured: Measurement) -> Limits:
    pct_per_mv, pointing = 100 / abs(measured.reading_mv), measured.pointing
    count_mv = abs(measured.mv_per_count) if math.isfinite(measured.mv_per_count) else 0.0
    return Limits(
        load_pct=limits.load_pct,
        amplifier_pct=limits.amplifier_pct,
        count_pct=limits.counts * count_mv * pct_per_mv,
        pointing_pct=100 * (pointing.unseen_loss(limits) + pointing.light_lacking),
        temperature_pct=abs(measured.temp_coeff_mv_per_c or 0.0) * limits.temperature_c * pct_per_mv,
        scatter_pct=measured.scatter95_mv * pct_per_mv,
        extrapolation_pct=measured.extrapolation_limit_mv(limits) * pct_per_mv,
        converter_pct=0.0 if measured.has_references else limits.converter_pct,
        atmosphere_pct=100 * measured.air.whole_limit,
    )


def gum_budget(limits: Uncertainty, measured: Measurement) -> gum.Budget:
    """In mV."""
    output_mv = measured.reading_mv * measured.air.factor
    terms = [
        gum.scatter("Scatter and drift", measured.scatter95_mv, "half the 95 % limit of the mean"),
        *gum.instrument_terms(
            limits, output_mv, resolution=measured.mv_per_count, has_references=measured.has_references
        ),
    ]
    if limit_mv := measured.extrapolation_limit_mv(limits):
        basis = f"{measured.beyond_references_mv:.1f} mV beyond the references"
        terms.append(gum.rectangular("Extrapolation", limit_mv, basis))
    terms += _pointing_terms(limits, output_mv, measured.pointing)
    if measured.temp_coeff_mv_per_c is not None:
        terms += gum.temperature_terms(
            limits, measured.temp_coeff_mv_per_c, measured.corrected_by_c, measured.temp_coeff_uncertainty_pct
        )
    terms.append(gum.earth_light_term(limits, output_mv))
    return gum.Budget((*terms, *(term.scaled(measured.reading_mv) for term in measured.air.terms)))


def _pointing_terms(limits: Uncertainty, output_mv: float, pointing: Pointing) -> list[gum.Term]:
    if pointing.sensed:
        terms = [gum.pointing_term(limits, output_mv, pointing.mean_tangent)]
    else:
        basis = f"not sensed; taken as within {limits.unsensed_pointing_deg:g}°"
        terms = [gum.one_sided("Pointing", output_mv * pointing.unseen_loss(limits), basis)]
    if lacking := pointing.light_lacking:
        # An error that is spread from zero to a limit has half that limit as its mean.
        basis = f"the mean is {100 * lacking:.2f} % below the brightest"
        terms.append(gum.one_sided("Unsteady light", output_mv * 2 * lacking, basis))
    return terms
