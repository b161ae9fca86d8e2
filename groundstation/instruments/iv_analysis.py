"""What `iv` works out from its sweeps: their figures at a stated temperature, and those at AM0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.errors import GroundstationError
from groundstation.curves.figures import Figures
from groundstation.instruments.iv_files import IvFile
from groundstation.methods.iv.am0 import IvAtAm0, iv_at_am0
from groundstation.methods.iv.coefficients import Coefficients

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
    am0: IvAtAm0 | None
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
        return IvAnalysis(curves, coefficients, standard_temperature_c, None, None)

    am0 = iv_at_am0([curve.figures for curve in curves], isc_am0, isc_uncertainty)
    known_c = [curve.temperature_c for curve in curves if curve.temperature_c is not None]
    temperature_c = float(np.mean(known_c)) if len(known_c) == len(curves) else None
    if coefficients:
        # A coefficient's error is the same in every curve, so it does not show in their scatter.
        def at_am0(each: Coefficients) -> Figures:
            return iv_at_am0([_at_standard(f, each, standard_temperature_c) for f in files], isc_am0).figures

        am0 = replace(
            am0, uncertainty=_with_coefficient_errors(am0.uncertainty, at_am0, coefficients, am0.figures)
        )
    else:
        am0.warnings.extend(_uncorrected_warnings(known_c, temperature_c, standard_temperature_c))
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
