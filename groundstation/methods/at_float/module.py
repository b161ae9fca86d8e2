"""One module's points become `am0_mv`, by the method of JPL Technical Report 32-1600, and then `value_mv`."""

import math
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from groundstation.common.arrays import Bytes, Floats
from groundstation.flight.model import Flight, Module
from groundstation.methods import gum, statistics
from groundstation.methods.at_float.atmosphere import AirCorrection
from groundstation.methods.at_float.budget import Limits, Measurement, Pointing, gum_budget, sum_of_limits
from groundstation.scans.batch import CellFlag


@dataclass(frozen=True)
class Points:
    """One module's part of the window: an entry a scan."""

    mv: Floats
    flags: Bytes
    temperatures_c: Floats
    mv_per_count: float
    """NaN for a module that has no counts."""
    resolution_mv: float
    references_mv: tuple[float, float] | None
    """The lowest and highest, if references calibrate it."""


@dataclass(frozen=True)
class ModuleResult:
    """A number that cannot be given is NaN."""

    module: Module
    n: int = 0
    """The points within the band, which all but `initial_mv` rest on."""
    initial_mv: float = nan
    corrected_mv: float = nan
    at_1au_mv: float = nan
    am0_mv: float = nan
    temperature_corrected: bool = False
    temperature_c: float = nan
    sd_mv: float = nan
    confidence95_mv: float = nan
    drift_limit95_mv: float = nan
    limits: Limits | None = None
    """Of `am0_mv`."""
    air: AirCorrection = field(default_factory=AirCorrection)
    budget: gum.Budget | None = None
    """Of `value_mv`."""
    flight_temp_coeff_mv_per_c: float = nan
    flight_temp_coeff_uncertainty: float = nan
    am0_ozone_mv: float = nan
    ozone_uncertainty_mv: float = nan
    remarks: tuple[str, ...] = ()

    @property
    def value_mv(self) -> float:
        # The atmosphere takes light away, so it scales the reading and not the temperature term.
        return self.am0_mv + self.at_1au_mv * (self.air.factor - 1)

    @property
    def expanded_uncertainty_mv(self) -> float:
        return self.budget.expanded_uncertainty if self.budget else nan

    @property
    def atmosphere_pct(self) -> float:
        return statistics.change_pct(self.am0_mv, self.value_mv) if self.air.removed and self.am0_mv else nan

    @property
    def am0_ma(self) -> float:
        return self.am0_mv / (self.module.load_ohms or nan)

    @property
    def uncertainty_mv(self) -> float:
        return abs(self.am0_mv) * self.limits.total_pct / 100 if self.limits else nan

    @property
    def pre_vs_post_pct(self) -> float:
        before, after = self.module.preflight_mv, self.module.postflight_mv
        return statistics.pre_vs_post_pct(before, after) if before and after is not None else nan

    @property
    def flight_vs_pre_pct(self) -> float:
        before = self.module.preflight_mv
        comparable = self.temperature_corrected and self.am0_mv
        return statistics.flight_vs_pre_pct(self.am0_mv, before) if before and comparable else nan


# The numbers in results.csv, with their decimals.
DECIMALS = {
    "n": 0,
    "initial_mv": 3,
    "corrected_mv": 3,
    "at_1au_mv": 3,
    "am0_mv": 3,
    "temperature_corrected": 0,
    "sd_mv": 5,
    "confidence95_mv": 5,
    "pre_vs_post_pct": 2,
    "flight_vs_pre_pct": 2,
    "drift_limit95_mv": 5,
    "uncertainty_mv": 3,
    "temperature_c": 2,
    "am0_ma": 3,
    "am0_ozone_mv": 3,
    "ozone_uncertainty_mv": 3,
    "value_mv": 3,
    "expanded_uncertainty_mv": 3,
    "atmosphere_pct": 3,
    "flight_temp_coeff_mv_per_c": 5,
    "flight_temp_coeff_uncertainty": 5,
}

# A small module, or a large load, needs more decimals than those to keep this many digits.
_FEWEST_DIGITS = {
    **dict.fromkeys(("initial_mv", "corrected_mv", "at_1au_mv", "am0_mv", "am0_ma", "value_mv"), 4),
    **dict.fromkeys(("uncertainty_mv", "expanded_uncertainty_mv", "flight_temp_coeff_mv_per_c"), 2),
}
_MOST_DECIMALS = 9


def decimals_of(column: str, value: float) -> int:
    if column not in _FEWEST_DIGITS or not value:
        return DECIMALS[column]
    needed = _FEWEST_DIGITS[column] - 1 - math.floor(math.log10(abs(value)))
    return min(max(DECIMALS[column], needed), _MOST_DECIMALS)


def as_row(result: ModuleResult) -> dict[str, str | float]:
    """The columns that have a value."""
    module = result.module
    row: dict[str, str | float] = {"channel": module.channel, "module": module.name}
    row["organization"] = module.organization
    for column in DECIMALS:
        if isinstance(value := getattr(result, column), bool):
            row[column] = "yes" if value else "no"
        elif math.isfinite(value):
            row[column] = round(value, decimals_of(column, value))
    return row | {"remarks": "; ".join(result.remarks)}


def reduce_module(
    flight: Flight,
    module: Module,
    points: Points,
    *,
    earth_sun_au: float,
    pointing: Pointing,
    air: AirCorrection,
) -> ModuleResult:
    settings, valid = flight.config.reduction, np.isfinite(points.mv)
    initial_mv = float(points.mv[valid].mean()) if valid.any() else nan
    kept = np.abs(points.mv - initial_mv) <= abs(initial_mv) * settings.band_pct / 100
    if not (n := int(kept.sum())):
        return ModuleResult(module, initial_mv=initial_mv)

    kept_mv, known_c = points.mv[kept], points.temperatures_c[kept & np.isfinite(points.temperatures_c)]
    corrected_mv = float(kept_mv.mean())
    at_1au_mv = corrected_mv * earth_sun_au**2
    temperature_c = float(known_c.mean()) if len(known_c) else nan
    coefficient = module.temp_coeff_mv_per_c if len(known_c) else None
    corrected_by_c = settings.standard_temperature_c - temperature_c
    result = ModuleResult(
        module,
        n=n,
        initial_mv=initial_mv,
        corrected_mv=corrected_mv,
        at_1au_mv=at_1au_mv,
        am0_mv=at_1au_mv + (coefficient * corrected_by_c if coefficient else 0),
        temperature_corrected=coefficient is not None,
        temperature_c=temperature_c,
        air=air,
    )
    if n == 1:
        return result

    sd_mv, drift_limit_mv = float(kept_mv.std(ddof=1)), statistics.drift_limit95(kept_mv)
    result = replace(
        result,
        sd_mv=sd_mv,
        confidence95_mv=statistics.confidence95(sd_mv, n),
        drift_limit95_mv=drift_limit_mv,
    )
    if not corrected_mv:
        return result
    lowest_mv, highest_mv = points.references_mv or (-math.inf, math.inf)
    measured = Measurement(
        reading_mv=at_1au_mv,
        mv_per_count=points.resolution_mv,
        has_references=points.references_mv is not None,
        scatter95_mv=drift_limit_mv,
        extrapolated_fraction=np.count_nonzero(points.flags[kept] & CellFlag.EXTRAPOLATED.value) / n,
        beyond_references_mv=max(0, lowest_mv - corrected_mv, corrected_mv - highest_mv),
        temp_coeff_mv_per_c=coefficient,
        temp_coeff_uncertainty_pct=module.temp_coeff_uncertainty_pct,
        corrected_by_c=corrected_by_c,
        pointing=pointing,
        air=air,
    )
    limits = flight.config.uncertainty
    return replace(result, limits=sum_of_limits(limits, measured), budget=gum_budget(limits, measured))


def plausible_coefficient(part_per_c: float) -> bool:
    """For a temperature coefficient over the output. A wrong unit is out by a factor of 100 or more."""
    return -0.001 < part_per_c < 0.003 and not 0 < abs(part_per_c) < 1e-5
