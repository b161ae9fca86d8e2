"""A flight's sweeps become each module's I-V figures in space: at float, or along a climb or descent."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.common.errors import GroundstationError
from groundstation.conditions.judged import Conditions
from groundstation.conditions.verdicts import Verdict
from groundstation.curves.directions import Passes, direction_name
from groundstation.curves.figures import ISC, PMAX, VOC, Problem, figure_table
from groundstation.flight.model import Flight, Module
from groundstation.methods import gum
from groundstation.methods.iv.am0 import directions_differ
from groundstation.methods.iv.budget import Swept, corrected_curve
from groundstation.methods.iv.coefficients import Coefficient, Coefficients, Curves
from groundstation.methods.iv.result import IvResult
from groundstation.scans.sweeps import Sweep, SweepAssembler, volts_and_milliamps
from groundstation.scans.swept import sweep_passes

_CLIMB_BAND_PCT = 25.0
"""Along a climb the light changes, so only a sweep that is plainly in shade is left out for its Isc."""
_SAME_SCALE, _SAME_CELL = 0.01, 0.1
"""How far a module's reading may be from its sweeps' Isc: without a remark, and at all."""
_NEAR_S = 30.0
_WILD_BEYOND_SD, _WILD_BEYOND = 6.0, 0.01

Values = Sequence[gum.Measured | None]
"""Each module's result at AM0, in its own unit."""
Unshaded = Callable[[int, Ints], Bools]
"""For a module's place in the manifest, which of these rows it did not spend in a shadow."""


class _NoFigures(Exception):
    """With the reason, as a remark."""


def iv_at_float(
    conditions: Conditions, values: Values, unshaded: Unshaded
) -> tuple[list[IvResult | None], list[str]]:
    """A result for each module that was swept, and notes that concern them all."""
    usable = conditions.verdict_if_read == Verdict.ACCEPTABLE
    return _results(conditions, values, usable, conditions.flight.config.reduction.band_pct, unshaded)


def iv_aloft(conditions: Conditions, values: Values) -> tuple[list[IvResult | None], list[str]]:
    """The same, from the sweeps anywhere above the tropopause."""
    usable = np.isin(conditions.verdict_if_read, (Verdict.ACCEPTABLE, Verdict.BELOW_FLOAT))
    usable &= conditions.pressure_mbar <= conditions.flight.config.atmosphere.tropopause_mbar
    return _results(conditions, values, usable, _CLIMB_BAND_PCT)


def _results(
    conditions: Conditions, values: Values, usable: Bools, band_pct: float, unshaded: Unshaded | None = None
) -> tuple[list[IvResult | None], list[str]]:
    flight = conditions.flight
    results: list[IvResult | None] = [None] * len(flight.modules)
    if not flight.config.sweeps:
        return results, []
    assembler = SweepAssembler(flight)
    sweeps = assembler.add(conditions.table)
    assembler.finish()
    for index in sorted({sweep.module for sweep in sweeps}):
        own = [sweep for sweep in sweeps if sweep.module == index]
        ends = np.array([(sweep.first_row, sweep.row) for sweep in own]).ravel()
        is_good = usable[ends] & (conditions.take(ends).reasons[:, index] != Verdict.EXCLUDED)
        if unshaded:
            is_good &= unshaded(index, ends)
        try:
            if not (own := [*compress(own, is_good[::2] & is_good[1::2])]):
                raise _NoFigures(
                    "none was made high enough, in full sunlight and at a time that is not excluded"
                )
            results[index] = _module_result(conditions, own, values[index], band_pct)
        except (_NoFigures, GroundstationError) as reason:
            results[index] = IvResult(remarks=(f"its sweeps give no figures: {reason}",))
    return results, assembler.notes()


def _module_result(
    conditions: Conditions, sweeps: list[Sweep], value: gum.Measured | None, band_pct: float
) -> IvResult:
    flight, index = conditions.flight, sweeps[0].module
    module, settings, remarks = flight.modules[index], flight.config.reduction, list[str]()
    passes, given = _with_figures(sweep_passes(flight, sweeps), remarks)
    if not value or not value.value > 0:
        raise _NoFigures("it has no value at AM0 to which they could be corrected")
    rows = np.array([sweep.row for sweep in sweeps])[passes.sweep]
    temperatures_c = conditions.take(rows).temperatures_c[:, index]
    gain, ma_per_reading = _scales(conditions, index, rows, passes.measured.figures[:, ISC], remarks)
    curves = _curves(passes, gain)

    isc, has_temperature = value.scaled(ma_per_reading, "mA"), np.isfinite(temperatures_c)
    coefficients = _coefficients(flight, module, ma_per_reading) if has_temperature.any() else None
    mean_c = float(temperatures_c[has_temperature].mean()) if has_temperature.any() else None
    if coefficients:
        _check_voc_coefficient(coefficients.voc.per_c, float(np.median(curves.figures[:, VOC])))
    else:
        remarks.append(_not_corrected(module, mean_c, settings.standard_temperature_c))
        if mean_c is not None and module.temp_coeff_per_c:  # the value is at the standard temperature
            warmer_ma = module.temp_coeff_per_c * ma_per_reading * (mean_c - settings.standard_temperature_c)
            isc = replace(isc, value=isc.value + warmer_ma)
    swept = Swept(passes, curves, temperatures_c, isc, coefficients, settings.standard_temperature_c)
    swept = _without_strays(swept.take(has_temperature | (mean_c is None)), band_pct, remarks)

    ways = {"": np.ones(len(swept.temperatures_c), bool)}
    if directions_differ(swept.at_standard(), is_up := swept.passes.is_up, isc.value):
        ways = {"up": is_up, "down": ~is_up}
        remarks.append("its sweeps up and down differ (hysteresis), so their figures are given apart")
    elif module.technology == "perovskite" and len(set(is_up.tolist())) == 1:
        remarks.append(
            f"only sweeps {direction_name(is_up[0])} give its figures, so any hysteresis is not seen"
        )
    limits, resolution_v = flight.config.uncertainty, _resolution_v(flight)
    return IvResult(
        tuple(
            corrected_curve(swept.take(own), way, given, limits, resolution_v, module.area_cm2)
            for way, own in ways.items()
        ),
        sweeps=len(np.unique(swept.passes.sweep)),
        temperature_c=settings.standard_temperature_c if coefficients else _mean_c(swept),
        temperature_corrected=coefficients is not None,
        remarks=tuple(remarks),
    )


def _mean_c(swept: Swept) -> float | None:
    return mean_c if math.isfinite(mean_c := float(swept.temperatures_c.mean())) else None


def _with_figures(passes: Passes, remarks: list[str]) -> tuple[Passes, Bools]:
    """The figures that at least half of the passes give, and the passes that give them all."""
    measured = passes.measured
    has = np.isfinite(measured.figures)
    given = has.mean(axis=0) >= 0.5
    kept = np.asarray(has[:, given].all(axis=1))
    problems = Counter(measured.problems[measured.problems != Problem.NONE].tolist())
    commonest = Problem(problems.most_common(1)[0][0]).text if problems else ""
    if not (kept.any() and given[ISC] and (given[VOC] or given[PMAX])):
        raise _NoFigures(commonest)
    if not given.all():
        remarks.append(f"its sweeps do not give every figure: {commonest}")
    if not kept.all():
        remarks.append(f"{(~kept).sum()} of its {len(kept)} sweeps were left out, most because {commonest}")
    return passes.take(kept), given


def _curves(passes: Passes, gain: float) -> Curves:
    """A figure that the sweeps do not give is their diodes', as correcting the others needs it."""
    figures, diode = passes.measured.figures, passes.measured.diode
    if np.isnan(figures).any():
        by_diode = figure_table(figures[:, [ISC]], diode.voc(), *diode.maximum())
        figures = np.where(np.isnan(figures), by_diode, figures)
    isc, voc, imax, vmax = figures.T[:4]
    return Curves(
        figure_table(gain * isc, voc, gain * imax, vmax), diode.scaled(np.array(1.0), np.array(gain))
    )


def _scales(
    conditions: Conditions, index: int, rows: Ints, isc_ma: Floats, remarks: list[str]
) -> tuple[float, float]:
    """What the sweeps' currents, and the module's own readings, are multiplied by to make them agree in mA.

    A reading that is a current is the one on the certificate, so the sweeps are brought to it.
    """
    module = conditions.flight.modules[index]
    if module.is_read_by_sweeps:
        return 1.0, 1.0
    stated = 1.0 if module.is_current else 1 / module.load_ohms if module.load_ohms else None
    time_s, readings = conditions.time_s, conditions.readings[:, index]
    known = np.flatnonzero((readings > 0) & np.isfinite(time_s))
    known = known[np.argsort(time_s[known], kind="stable")]
    after = (
        known[np.minimum(time_s[known].searchsorted(time_s[rows]), len(known) - 1)] if len(known) else rows
    )
    if not (near := (np.abs(time_s[after] - time_s[rows]) <= _NEAR_S) & bool(len(known))).any():
        if stated is None:
            raise _NoFigures(
                "none was made near a reading, which tells how much light it had; give load_ohms"
            )
        return 1.0, stated
    seen = float(np.median(isc_ma[near] / np.interp(time_s[rows][near], time_s[known], readings[known])))
    if stated is None:
        return 1.0, seen
    if abs(off := seen / stated - 1) > _SAME_SCALE:
        said = f"their Isc is {100 * off:+.1f} % from its own reading"
        if not module.is_current:  # its load may be far from a short circuit
            remarks.append(f"its sweeps keep their own scale of current, as {said} through load_ohms")
            return 1.0, seen
        if abs(off) > _SAME_CELL:
            raise _NoFigures(f"{said}; check its channel, and [sweeps] module and current")
        remarks.append(f"its sweeps were scaled, as {said}; check its channel, and the two scales")
    return stated / seen, stated


def _coefficients(flight: Flight, module: Module, ma_per_reading: float) -> Coefficients | None:
    if module.temp_coeff_per_c is None or module.voc_coeff_v_per_c is None:
        return None
    pct = module.temp_coeff_uncertainty_pct
    return Coefficients(
        Coefficient(module.temp_coeff_per_c * ma_per_reading),
        Coefficient(module.voc_coeff_v_per_c),
        uncertainty_pct=flight.config.uncertainty.temp_coeff_uncertainty_pct if pct is None else pct,
    )


def _check_voc_coefficient(per_c: float, voc_v: float) -> None:
    if not -1.5 <= (pct := 100 * per_c / voc_v) <= -0.02:
        raise _NoFigures(
            f"voc_coeff_v_per_c is {pct:.2g} % of Voc for each °C, and a cell's is about -0.2 to -0.4 %; give it "
            "in volts, with its sign"
        )


def _not_corrected(module: Module, mean_c: float | None, standard_c: float) -> str:
    if mean_c is None:
        return f"its I-V figures hold at its unknown temperature in flight, and not at {standard_c:g} °C"
    needs = {
        "voc_coeff_v_per_c": module.voc_coeff_v_per_c,
        module.key("temp_coeff_mv_per_c"): module.temp_coeff_per_c,
    }
    lacking = " and ".join(key for key, value in needs.items() if value is None)
    return f"its I-V figures hold at {mean_c:z.1f} °C, and not at {standard_c:g} °C; give {lacking}"


def _without_strays(swept: Swept, band_pct: float, remarks: list[str]) -> Swept:
    """Those that were in shade, or whose corrected figures are far from the others' of their direction."""
    curves = swept.at_standard()
    isc = curves.figures[:, ISC]
    swept = swept.take(in_band := np.abs(isc / np.quantile(isc, 0.5, method="higher") - 1) <= band_pct / 100)
    moved = curves.take(in_band).in_light(swept.isc.value).figures[:, [VOC, PMAX]]
    kept = np.ones(len(moved), bool)
    for own in filter(np.any, (swept.passes.is_up, ~swept.passes.is_up)):
        off = np.abs(moved[own] / np.median(moved[own], axis=0) - 1)
        kept[own] = (off <= np.maximum(_WILD_BEYOND, _WILD_BEYOND_SD * 1.4826 * np.median(off, axis=0))).all(
            axis=1
        )
    if not kept.any():
        raise _NoFigures("they are not curves of one cell")
    if 10 * (left_out := len(in_band) - int(kept.sum())) > len(in_band):
        remarks.append(
            f"{left_out} of its {len(in_band)} sweeps were left out, as their Isc, Voc or Pmax was unlike the rest"
        )
    return swept.take(kept)


def _resolution_v(flight: Flight) -> float:
    assert flight.config.sweeps
    return (flight.field_named(flight.config.sweeps.voltage).per_count or math.nan) * volts_and_milliamps(
        flight
    )[0]
