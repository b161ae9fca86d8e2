"""What `iv` works out from its sweeps: their figures at a stated temperature, and those at AM0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Bools
from groundstation.common.errors import GroundstationError
from groundstation.curves.figures import Figures
from groundstation.instruments.iv_files import IvFile
from groundstation.methods.iv.am0 import Doubts, IvAtAm0, curves_at_am0, directions_differ
from groundstation.methods.iv.coefficients import Coefficients, Curves

_SAME_TEMPERATURE_C = 1.0
_PMAX_PCT_PER_C = "0.2 to 0.5"


@dataclass(frozen=True)
class CurveFigures:
    file: IvFile
    figures: Figures
    uncertainty: Figures
    temperature_c: float | None
    """At which the figures hold."""


@dataclass(frozen=True)
class IvAnalysis:
    curves: list[CurveFigures]
    coefficients: Coefficients | None
    standard_temperature_c: float
    am0: dict[str, IvAtAm0]
    """Under "", or under "up" and "down" if those differ. Empty if no Isc at AM0 was given."""
    am0_temperature_c: float | None


def analyse(
    files: Sequence[IvFile],
    coefficients: Coefficients | None,
    standard_temperature_c: float,
    isc_am0: float | None = None,
    isc_uncertainty: float = 0.0,
) -> IvAnalysis:
    """With `coefficients`, every figure is at the standard temperature, and so must `isc_am0` be."""
    if (isc_am0 is not None or coefficients) and len({file.units for file in files if all(file.units)}) > 1:
        raise GroundstationError("the files' headers give different units; convert them to the same")
    if coefficients:
        curves = [_corrected(file, coefficients, standard_temperature_c) for file in files]
    else:
        curves = [CurveFigures(f, f.curve.figures, f.curve.uncertainty, f.temperature_c) for f in files]
    if isc_am0 is None:
        return IvAnalysis(curves, coefficients, standard_temperature_c, {}, None)

    if len(cells := dict.fromkeys(file.module for file in files if file.module)) > 1:
        raise GroundstationError(f"--isc-am0 is one cell's; choose one of {', '.join(cells)} with --module")
    known_c = [curve.temperature_c for curve in curves if curve.temperature_c is not None]
    temperature_c = float(np.mean(known_c)) if len(known_c) == len(curves) else None
    measured, measured_c = (
        Curves.of([file.curve for file in files]),
        np.array([f.temperature_c for f in files], float),
    )

    noise = np.mean([file.curve.uncertainty for file in files] / measured.figures, axis=0)

    def at_standard(each: Coefficients | None) -> Curves:
        if not each:
            return measured
        return replace(each, at_isc=isc_am0).at_standard(measured, measured_c, standard_temperature_c)

    def at_am0(rows: Bools) -> IvAtAm0:
        unsure = coefficients.uncertainty_pct / 100 if coefficients else 1
        doubts = Doubts(
            noise, unsure * measured_c[rows] if temperature_c is not None else np.zeros(rows.sum())
        )

        def by(each: Coefficients | None) -> IvAtAm0:
            return curves_at_am0(at_standard(each).take(rows), isc_am0, isc_uncertainty, doubts)

        am0 = by(coefficients)
        if not coefficients:
            return am0
        # A coefficient's error is the same in every curve, so it does not show in their scatter.
        errors = _with_coefficient_errors(
            am0.uncertainty, lambda each: by(each).figures, coefficients, am0.figures
        )
        return replace(am0, uncertainty=errors)

    is_up, ways = np.array([file.direction == "up" for file in files]), {"": np.ones(len(files), bool)}
    if all(file.direction for file in files) and directions_differ(at_standard(coefficients), is_up, isc_am0):
        ways = {"up": is_up, "down": ~is_up}
    am0 = {way: at_am0(rows) for way, rows in ways.items()}
    warnings = next(iter(am0.values())).warnings
    if len(am0) > 1:
        warnings.append("The sweeps up and down differ (hysteresis), so they are extrapolated apart.")
    if not coefficients:
        warnings += _uncorrected_warnings(known_c, temperature_c, standard_temperature_c)
    return IvAnalysis(curves, coefficients, standard_temperature_c, am0, temperature_c)


def _at_standard(file: IvFile, coefficients: Coefficients, standard_temperature_c: float) -> Figures:
    if file.temperature_c is None:
        raise GroundstationError(
            f"{file.label} does not state the cell's temperature, which the correction needs; give "
            "--temperature-c"
        )
    return coefficients.correct(file.curve, file.temperature_c, standard_temperature_c)


def _corrected(file: IvFile, coefficients: Coefficients, standard_temperature_c: float) -> CurveFigures:
    def at_standard(each: Coefficients) -> Figures:
        return _at_standard(file, each, standard_temperature_c)

    coefficients.check(file.curve.figures)
    figures = at_standard(coefficients)
    uncertainty = _with_coefficient_errors(file.curve.uncertainty, at_standard, coefficients, figures)
    return CurveFigures(file, figures, uncertainty, standard_temperature_c)


def _with_coefficient_errors(
    uncertainty: Figures,
    result: Callable[[Coefficients], Figures],
    coefficients: Coefficients,
    figures: Figures,
) -> Figures:
    shifts = [np.subtract(result(each), figures) for each in coefficients.deviations()]
    return Figures(*np.linalg.norm(np.array([uncertainty, *shifts]), axis=0).tolist())


def _uncorrected_warnings(known_c: list[float], mean_c: float | None, standard_c: float) -> list[str]:
    cure = f"--isc-coeff and --voc-coeff correct them to {standard_c:g} °C"
    warnings = []
    if mean_c is None:
        warnings.append(
            f"The figures at AM0 hold at the temperature of the sweeps, which is not known, and Pmax changes "
            f"by {_PMAX_PCT_PER_C} % for each °C. Give --temperature-c; {cure}."
        )
    elif abs(mean_c - standard_c) > _SAME_TEMPERATURE_C:
        warnings.append(
            f"The figures at AM0 hold at {mean_c:z.1f} °C, not at {standard_c:g} °C, and --isc-am0 must be for "
            f"that temperature too. Pmax changes by {_PMAX_PCT_PER_C} % for each °C; {cure}."
        )
    if known_c and np.ptp(known_c) > 2 * _SAME_TEMPERATURE_C:
        warnings.append(
            f"The sweeps were made at {min(known_c):z.1f} to {max(known_c):z.1f} °C, but the extrapolation "
            f"needs one temperature; {cure}."
        )
    return warnings
