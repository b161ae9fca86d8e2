"""One module's points become `am0`, by the method of JPL Technical Report 32-1600, and then its value."""

import math
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from groundstation.common.arrays import Bools, Bytes, Floats
from groundstation.flight.model import Flight, Module
from groundstation.methods import gum, statistics
from groundstation.methods.at_float.atmosphere import AirCorrection
from groundstation.methods.at_float.budget import ErrorSources, Limits, gum_budget, sum_of_limits
from groundstation.methods.iv.result import IvResult
from groundstation.methods.pointing import Aiming
from groundstation.scans.batch import CellFlag

_WILD_BEYOND_BANDS, _WILD_BEYOND_SD = 2.0, 6.0


@dataclass(frozen=True)
class Points:
    """One module's part of its window: an entry a scan, in the module's unit."""

    readings: Floats
    flags: Bytes
    temperatures_c: Floats
    resolution: float
    """NaN where it is not known."""
    references: tuple[float, float] | None
    """The lowest and highest, if references calibrate it."""
    other_level: float = 0.0
    """The part by which a level that the float showed at another time, and that may be the right one, differs."""


@dataclass(frozen=True)
class ModuleResult:
    """In the module's unit. A number that cannot be given is NaN."""

    module: Module
    n: int = 0
    """The points within the band, which all but `initial` rest on."""
    initial: float = nan
    corrected: float = nan
    at_1au: float = nan
    am0: float = nan
    temperature_corrected: bool = False
    temperature_c: float = nan
    sd: float = nan
    confidence95: float = nan
    drift_limit95: float = nan
    limits: Limits | None = None
    """Of `am0`."""
    air: AirCorrection = field(default_factory=AirCorrection)
    budget: gum.Budget | None = None
    """Of `value`."""
    flight_temp_coeff_per_c: float = nan
    flight_temp_coeff_uncertainty: float = nan
    am0_ozone: float = nan
    ozone_uncertainty: float = nan
    iv: IvResult | None = None
    """None if it was never swept."""
    remarks: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        return self.module.unit

    @property
    def value(self) -> float:
        # The atmosphere takes light away, so it scales the reading and not the temperature term.
        return self.am0 + self.at_1au * (self.air.factor - 1)

    @property
    def expanded_uncertainty(self) -> float:
        return self.budget.expanded_uncertainty if self.budget else nan

    @property
    def measured(self) -> gum.Measured | None:
        return gum.Measured(self.value, self.unit, self.budget) if math.isfinite(self.value) else None

    @property
    def current(self) -> gum.Measured | None:
        """The value in mA, which a module in mV has only if its load is known."""
        if self.unit == "mA" or not self.measured:
            return self.measured
        return self.measured.scaled(1 / self.module.load_ohms, "mA") if self.module.load_ohms else None

    @property
    def atmosphere_pct(self) -> float:
        return statistics.change_pct(self.am0, self.value) if self.air.removed and self.am0 else nan

    @property
    def uncertainty(self) -> float:
        """Of `am0`, as JPL's sum of limits."""
        return abs(self.am0) * self.limits.total_pct / 100 if self.limits else nan

    @property
    def pre_vs_post_pct(self) -> float:
        before, after = self.module.preflight, self.module.postflight
        return statistics.pre_vs_post_pct(before, after) if before and after is not None else nan

    @property
    def flight_vs_pre_pct(self) -> float:
        before = self.module.preflight
        comparable = self.temperature_corrected and self.am0
        return statistics.flight_vs_pre_pct(self.am0, before) if before and comparable else nan


def _within_the_band(readings: Floats, band_pct: float) -> Bools:
    """The band is centred on the mean, as JPL's is. Wild points are first screened by the median, or one could
    move that mean away from all the rest."""
    if not len(valid := readings[np.isfinite(readings)]):
        return np.zeros(len(readings), bool)
    median = np.quantile(valid, 0.5, method="higher")
    distances = np.abs(valid - median)
    wild_beyond = max(
        _WILD_BEYOND_BANDS * abs(median) * band_pct / 100, _WILD_BEYOND_SD * 1.4826 * np.median(distances)
    )
    mean = valid[distances <= wild_beyond].mean()
    return np.asarray(np.abs(readings - mean) <= abs(mean) * band_pct / 100)


def reduce_module(
    flight: Flight,
    module: Module,
    points: Points,
    *,
    earth_sun_au: float,
    pointing: Aiming,
    air: AirCorrection,
) -> ModuleResult:
    settings, valid = flight.config.reduction, np.isfinite(points.readings)
    initial = float(points.readings[valid].mean()) if valid.any() else nan
    kept = _within_the_band(points.readings, settings.band_pct)
    if not (n := int(kept.sum())):
        return ModuleResult(module, initial=initial)

    readings = points.readings[kept]
    known_c = points.temperatures_c[kept & np.isfinite(points.temperatures_c)]
    corrected = float(readings.mean())
    at_1au = corrected * earth_sun_au**2
    temperature_c = float(known_c.mean()) if len(known_c) else nan
    coefficient = module.temp_coeff_per_c if len(known_c) else None
    corrected_by_c = settings.standard_temperature_c - temperature_c
    result = ModuleResult(
        module,
        n=n,
        initial=initial,
        corrected=corrected,
        at_1au=at_1au,
        am0=at_1au + (coefficient * corrected_by_c if coefficient else 0),
        temperature_corrected=coefficient is not None,
        temperature_c=temperature_c,
        air=air,
    )
    if n == 1:
        return result

    sd, drift_limit = float(readings.std(ddof=1)), statistics.drift_limit95(readings)
    result = replace(result, sd=sd, confidence95=statistics.confidence95(sd, n), drift_limit95=drift_limit)
    if not corrected:
        return result
    lowest, highest = points.references or (-math.inf, math.inf)
    has_lost_its_temperature = bool(flight.columns.temperatures) and not len(known_c)
    sources = ErrorSources(
        reading=at_1au,
        resolution=points.resolution,
        unit=module.unit,
        has_references=points.references is not None,
        scatter95=drift_limit,
        extrapolated_fraction=np.count_nonzero(points.flags[kept] & CellFlag.EXTRAPOLATED.value) / n,
        beyond_references=max(0, lowest - corrected, corrected - highest),
        temp_coeff_per_c=coefficient,
        lost_correction_per_c=(module.temp_coeff_per_c or 0.0) if has_lost_its_temperature else 0.0,
        temp_coeff_uncertainty_pct=module.temp_coeff_uncertainty_pct,
        corrected_by_c=corrected_by_c,
        pointing=pointing,
        air=air,
        other_level=points.other_level,
    )
    limits = flight.config.uncertainty
    return replace(result, limits=sum_of_limits(limits, sources), budget=gum_budget(limits, sources))
