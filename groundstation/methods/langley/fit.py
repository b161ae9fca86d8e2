"""A cell's output in space, from how it grows as the air above it thins."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from groundstation.common import arguments
from groundstation.common.arrays import Bools, Floats
from groundstation.common.errors import GroundstationError
from groundstation.flight.settings import Uncertainty
from groundstation.methods.gum import Budget, Measured
from groundstation.methods.langley.budget import uncertainties
from groundstation.methods.langley.points import FitPoints, LangleySetup
from groundstation.methods.langley.readings import (
    COLDEST_C,
    HOTTEST_C,
    Readings,
    check_range,
    checked,
    select,
)
from groundstation.methods.line_fit import FittedLine, bend, fit_line
from groundstation.methods.statistics import persistence, plausible_coefficient
from groundstation.sky.air import Response
from groundstation.sky.load import ozone_layer, typical_response
from groundstation.sky.ozone import MAX_PRESSURE_MBAR, OzoneLayer
from groundstation.sky.typical import TYPICAL_EQES

_STRAY_SIGMAS, _STRAY_AT_LEAST = 5.0, 0.003
_MAX_SCATTER = 0.05
_FAR_ABOVE = 0.01
_MATTERS = 0.001
_assumed_layer = cache(ozone_layer)


@dataclass(frozen=True, eq=False)
class LangleyFit:
    """Outputs and standard uncertainties are in the readings' unit."""

    am0: float
    """At 1 AU and the standard temperature."""
    fit_uncertainty: float
    ozone_uncertainty: float
    pointing_uncertainty: float
    optical_depth: float
    earth_sun_au: float
    scatter_pct: float
    air_mass: Floats
    corrected: Floats
    """Each point, corrected for the Sun's angle and distance, ozone and temperature."""
    used: Bools
    """False for a stray."""
    left_out: dict[str, int]
    """The number of points for each reason."""
    ozone_corrected: bool
    temperature_corrected: bool
    warnings: list[str]
    temp_coeff_uncertainty: float
    """What the coefficient's own error does to the value."""
    sun_angle_corrected: bool
    budget: Budget
    unit: str

    @property
    def measured(self) -> Measured:
        return Measured(self.am0, self.unit, self.budget)

    @property
    def uncertainty(self) -> float:
        """The standard uncertainty of the method alone, without the instrument's."""
        return math.hypot(
            self.fit_uncertainty,
            self.ozone_uncertainty,
            self.pointing_uncertainty,
            self.temp_coeff_uncertainty,
        )

    @property
    def expanded_uncertainty(self) -> float:
        """The one to quote: the whole budget, at k = 2."""
        return self.budget.expanded_uncertainty


def langley_fit(
    readings: Readings,
    *,
    ozone: tuple[Response | str, OzoneLayer] | None = None,
    temp_coeff_per_c: float | None = None,
    temp_coeff_uncertainty_pct: float | None = None,
    tropopause_mbar: float = 200.0,
    standard_temperature_c: float = 28.0,
    pointing_deg: float = 1.0,
    max_sun_angle_deg: float = 10.0,
    sun_sensor_deg: float = 1.0,
) -> LangleyFit:
    """Fit ln(output) against air mass. Raises GroundstationError if the points cannot support that.

    `ozone` is the cell's EQE or technology, and the day's layer. `pointing_deg` is the limit of the pointing
    error, whose mean no number of points averages away; `sun_sensor_deg` takes its place if there are angles.
    """
    if temp_coeff_per_c is not None:
        temp_coeff_per_c = arguments.number("temp_coeff_per_c", temp_coeff_per_c)
    if temp_coeff_uncertainty_pct is not None:
        arguments.number("temp_coeff_uncertainty_pct", temp_coeff_uncertainty_pct, 0)
    limits = Uncertainty(
        pointing_deg=arguments.number("pointing_deg", pointing_deg, 0, 90),
        sun_sensor_deg=arguments.number("sun_sensor_deg", sun_sensor_deg, 0, 90),
    )
    setup = LangleySetup(
        *_layer_and_response(ozone),
        limits,
        temp_coeff_per_c,
        temp_coeff_uncertainty_pct,
        arguments.positive("tropopause_mbar", tropopause_mbar, MAX_PRESSURE_MBAR),
        arguments.number("standard_temperature_c", standard_temperature_c, COLDEST_C, HOTTEST_C),
        arguments.positive("max_sun_angle_deg", max_sun_angle_deg, 89),
    )
    return extrapolate(checked(readings), setup)


def _layer_and_response(ozone: object) -> tuple[OzoneLayer, Response]:
    match ozone:
        case None:
            return _assumed_layer(), typical_response(None)
        case (Response() as response, OzoneLayer() as layer):
            return layer, response
        case (str(technology), OzoneLayer() as layer) if technology in TYPICAL_EQES:
            return layer, typical_response(technology)
    cell = f"what read_eqe gives or one of {', '.join(TYPICAL_EQES)}"
    raise arguments.wrong("ozone", ozone, f"a pair: {cell}; and what ozone_layer gives")


def extrapolate(readings: Readings, setup: LangleySetup, excluded: Bools | None = None) -> LangleyFit:
    coefficient = setup.temp_coeff_per_c
    keep, left_out = select(
        readings,
        excluded,
        tropopause_mbar=setup.tropopause_mbar,
        max_sun_angle_deg=setup.max_sun_angle_deg,
        needs_temperature=coefficient is not None,
        layer=setup.layer if setup.removes_ozone else None,
    )
    points = FitPoints.of(readings, keep, setup.standard_temperature_c)
    mass = points.air_mass
    check_range(mass, left_out)
    logs = points.log_output(setup)
    used = _near_the_line(mass, logs)
    if not used.all():
        left_out["stray"] = int((~used).sum())
        check_range(mass[used], left_out)
    line = fit_line(mass[used], logs[used])
    if line.scatter > _MAX_SCATTER or logs[used].min() < -600:
        raise GroundstationError(
            "the corrected readings are not steady enough for a fit; check for a shorted or shaded cell, "
            "and the unit of the temperature coefficient"
        )
    intercept, fitted = line.at(0.0), points[used]
    am0 = math.exp(intercept.value)

    has_tracker = setup.pointing.sensed and readings.sun_angle_deg is None
    warnings = list(readings.warnings)
    warnings += _fit_warnings(line, mass[used], logs[used], left_out, has_tracker=has_tracker)
    warnings += _high_stray_warnings(line, mass, logs, used)
    warnings += setup.response.warnings(fitted.slant_du(setup.layer))
    if coefficient and not plausible_coefficient(coefficient / am0):
        warnings.append(
            f"The temperature coefficient is {100 * coefficient / am0:.2g} % of the output a degree, "
            "where a cell's is about 0.05 %; check its unit and sign."
        )
    fit_uncertainty = am0 * intercept.uncertainty * persistence(line.residuals)
    parts = uncertainties(fitted, setup, am0, fit_uncertainty)
    return LangleyFit(
        am0=am0,
        fit_uncertainty=fit_uncertainty,
        ozone_uncertainty=parts.ozone,
        pointing_uncertainty=parts.pointing,
        optical_depth=-line.slope.value,
        earth_sun_au=float(fitted.distance_au.mean()),
        scatter_pct=100 * line.scatter,
        air_mass=mass,
        corrected=np.exp(logs),
        used=used,
        left_out=left_out,
        ozone_corrected=setup.removes_ozone and setup.layer.total_du > 0,
        temperature_corrected=coefficient is not None,
        warnings=warnings,
        temp_coeff_uncertainty=parts.temp_coeff,
        sun_angle_corrected=readings.sun_angle_deg is not None,
        budget=parts.budget,
        unit=setup.unit,
    )


def _high_stray_warnings(line: FittedLine, mass: Floats, logs: Floats, used: Bools) -> list[str]:
    """A shadow only takes light away. If many points lie above the line, the line runs through the shadow."""
    high = ~used & (logs - line.height.value - line.slope.value * (mass - line.mean_x) > _FAR_ABOVE)
    if high.sum() > max(1, len(mass) // 100):
        raise GroundstationError(
            f"{high.sum()} of {len(mass)} points lie far above the line through the rest, so the rest were "
            "probably shaded or off sun; mark those (on_sun in a table, the On-Sun threshold in a flight "
            "file), or remove the high points if they are the wrong ones"
        )
    if not high.any():
        return []
    return [
        "A reading or more far above the line was left out as damaged; if it is right, the rest were "
        "shaded and this value is low. Look at --plot."
    ]


def _near_the_line(mass: Floats, logs: Floats) -> Bools:
    """False where a shadow or lost pointing went unflagged. Such points cannot pull a line of medians."""
    some = np.argsort(mass)[np.linspace(0, len(mass) - 1, min(len(mass), 200)).astype(int)]
    run, rise = (np.subtract.outer(values[some], values[some]) for values in (mass, logs))
    apart = run > 0
    slope = np.quantile(rise[apart] / run[apart], 0.5, weights=run[apart], method="inverted_cdf")
    residuals = logs - slope * mass
    distance = np.abs(residuals - np.median(residuals))
    sigma = 1.4826 * np.median(distance) * (1 + 8 / len(mass))  # the median of a few is often too small
    return np.asarray(distance <= max(_STRAY_SIGMAS * sigma, _STRAY_AT_LEAST))


def _fit_warnings(
    line: FittedLine, mass: Floats, logs: Floats, left_out: dict[str, int], *, has_tracker: bool
) -> list[str]:
    warnings = []
    if (uncertain := line.at(0.0).uncertainty) > 5 * _MATTERS:
        warnings.append(
            f"With this scatter and range of air mass the intercept is uncertain by {100 * uncertain:.1f} %; "
            "use more points or a longer climb or descent."
        )
    if line.slopes and line.slope.value * line.mean_x > _MATTERS:
        warnings.append(
            "The output rises with the air mass, which air cannot cause; check the temperature "
            "coefficient, the ozone and the pressures before using this value."
        )
    # With dozens of modules on a flight, a plain 99 % test would often warn of a curve that is not there.
    if abs(moved := bend(mass, logs, 0.0, margin=1.5 * persistence(line.residuals))) > 2 * _MATTERS:
        warnings.append(
            f"The points lie on a curve, which would move the result by {100 * moved:+.2f} %; check the "
            "ozone and temperature corrections, or lower --tropopause-mbar."
        )
    if left_out.get("stray", 0) > 0.1 * len(mass):
        warnings.append("Over a tenth of the points lie far from the line and were left out; look at --plot.")
    if has_tracker and left_out.get("off sun", 0) > 0.5 * len(mass):
        warnings.append(
            "The cell was off sun for over a third of the time, so the points that were kept may be "
            "badly pointed too, and the result low; check the tracker."
        )
    return warnings
