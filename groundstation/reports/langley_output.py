"""The result of `langley`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.common.rounding import plus_minus
from groundstation.flight.model import Flight
from groundstation.flight.module import Module
from groundstation.methods.langley.fit import LangleyFit
from groundstation.methods.langley.flight import ModuleFit, langley_flight
from groundstation.methods.langley.readings import describe_left_out
from groundstation.reports.curves import budget_details, curve_budgets, curves_detail
from groundstation.reports.output import Detail, Figure, Result, axes, describe_layer, trace
from groundstation.sky.air import Response
from groundstation.sky.load import flight_air, flight_layer
from groundstation.sky.ozone import OzoneLayer
from groundstation.sources.flights import FlightData

_TITLE = "AM0 by Langley extrapolation"
_COLUMNS = ("Fit ±", "Ozone ±", "Points", "Air mass", "Optical depth", "Corrected for")
_PLOTTED_POINTS = 600
_LOW = "Without an ozone correction the result is low, from an aircraft by as much as 1 to 2 %"


def cell_result(name: str, fit: LangleyFit, layer: OzoneLayer | None, flight: Flight) -> Result:
    warnings = layer.warnings if layer else [f"{_LOW}; give --eqe or --technology, and the day's --ozone-du."]
    if not fit.temperature_corrected:
        warnings.append("The result is at the cell's own temperature; give --temp-coeff in mA/°C.")
    return Result(
        _TITLE,
        ("Cell", "AM0 (mA)", *_COLUMNS),
        [(name, *_row(fit))],
        [*_method(flight, layer), f"Points left out: {describe_left_out(fit.left_out)}."],
        warnings + fit.warnings,
        {"unit": "mA"} | _data(fit) | _ozone_data(layer),
        [_figure(name, fit, "mA")],
        [_budget(name, fit, "mA")],
    )


def langley_of(
    data: FlightData,
    eqe: Response | None = None,
    technology: str | None = None,
    temp_coeff_per_c: float | None = None,
) -> Result:
    """Every module of a flight. The options serve the modules for which the manifest does not say the same."""
    remarks, modules = [], data.flight.modules
    if technology:
        count = sum(not (module.technology or module.eqe_file or eqe) for module in modules)
        remarks.append(f"--technology was used for the {count} modules without one, and with no EQE.")
        modules = tuple(replace(each, technology=each.technology or technology) for each in modules)
    if temp_coeff_per_c is not None:
        without = [module for module in modules if module.temp_coeff_per_c is None]
        if len({module.unit for module in without}) > 1:
            raise GroundstationError(
                "--temp-coeff cannot serve modules in both mV and mA; give each its coefficient in the manifest"
            )
        remarks.append(f"--temp-coeff was used for the {len(without)} modules without their own.")
        modules = tuple(_with_coefficient(m, temp_coeff_per_c) if m in without else m for m in modules)
    flight = replace(data.flight, modules=modules)
    air = flight_air(flight)
    if eqe:
        responses = tuple(own if own.known_by == "eqe" else eqe for own in air.responses)
        remarks.append(f"--eqe was used for the {responses.count(eqe)} modules without an eqe_file.")
        air = replace(air, responses=responses, layer=flight_layer(flight))
    fits, warnings = langley_flight(replace(data.table, flight=flight), air)
    if not any(each.fit for each in fits):
        raise GroundstationError(f"no module can be extrapolated. {fits[0].module.name}: {fits[0].problem}")
    layer = air.layer if any(response.known_by for response in air.responses) else None
    result = _flight_result(fits, [*data.notes, *air.warnings, *warnings], layer, flight, data.origin)
    result.remarks.extend(remarks)
    return result


def _with_coefficient(module: Module, per_c: float) -> Module:
    if module.is_current:
        return replace(module, temp_coeff_ma_per_c=per_c)
    return replace(module, temp_coeff_mv_per_c=per_c)


def _flight_result(
    fits: Sequence[ModuleFit], warnings: list[str], layer: OzoneLayer | None, flight: Flight, origin: Origin
) -> Result:
    good = [(each.module.name, each.fit) for each in fits if each.fit]
    about: dict[str, list[str]] = {}
    rows, modules = [], []
    units = {each.module.unit for each in fits}
    unit = units.pop() if len(units) == 1 else "mV or mA"
    for each in fits:
        module, fit = each.module, each.fit
        texts = list(fit.warnings) if fit else [f"No result: {each.problem}."]
        if fit and not fit.ozone_corrected:
            texts.append(f"{_LOW}; give an eqe_file or a technology in the manifest.")
        if fit and not fit.temperature_corrected:
            texts.append(
                f"The result is at the flight's temperature; give a {module.key('temp_coeff_mv_per_c')}."
            )
        if each.iv:
            texts += [f"{remark[0].upper()}{remark[1:]}." for remark in each.iv.remarks]
        for text in texts:
            about.setdefault(text, []).append(module.name)
        name = module.name if module.unit == unit else f"{module.name} ({module.unit})"
        rows.append((name, *(_row(fit) if fit else ["no result"] + [""] * len(_COLUMNS))))
        values = _data(fit) if fit else {"problem": each.problem}
        if each.iv:
            values |= each.iv.row() | {"iv_budgets": curve_budgets(each.iv.curves)}
        modules.append(
            {"channel": module.channel, "module": module.name, "unit": module.unit}
            | values
            | {"warnings": texts}
        )
    warnings = (layer.warnings if layer else []) + warnings
    for text, names in about.items():
        warnings.append(f"{_which(names, [each.module.name for each in fits])}: {text}")
    swept = [(each.module.name, each.iv) for each in fits if each.iv and each.iv.curves]
    curves = [*curves_detail(swept, "Their budgets are below.")]
    return Result(
        _TITLE,
        ("Module", f"AM0 ({unit})", *_COLUMNS),
        rows,
        [
            *_method(flight, layer),
            f"Points left out of {good[0][0]}: {describe_left_out(good[0][1].left_out)}.",
            "--json and --plot give every module's budget.",
        ],
        warnings,
        {"unit": unit, "origin": origin, "modules": modules} | _ozone_data(layer),
        [_figure(name, fit, fit.unit) for name, fit in good],
        [
            *curves,
            *(_budget(name, fit, fit.unit) for name, fit in good),
            *(detail for name, iv in swept for detail in budget_details(f"The I-V figures of {name}", iv)),
        ],
        origin,
        details_in_text=1 + len(curves),
    )


def _which(names: list[str], everyone: list[str]) -> str:
    others = [name for name in everyone if name not in names]
    if len(names) <= len(others) + 2:
        return ", ".join(names)
    return f"Every module but {', '.join(others)}" if others else "Every module"


def _method(flight: Flight, layer: OzoneLayer | None) -> list[str]:
    config = flight.config
    return [
        f"At 1 AU and, where corrected for temperature, {config.reduction.standard_temperature_c:g} °C; "
        f"from points above the tropopause, taken as {config.atmosphere.tropopause_mbar:g} mbar.",
        "AM0 has its expanded uncertainty (k = 2, about 95 %). Every other ± is one standard uncertainty.",
        *([f"{describe_layer(layer)} Weighting: {config.atmosphere.weighting}."] if layer else []),
    ]


def _ozone_data(layer: OzoneLayer | None) -> dict[str, Any]:
    return {"ozone_du": layer.total_du} if layer else {}


def _row(fit: LangleyFit) -> list[str]:
    mass = fit.air_mass[fit.used]
    corrections = {
        "ozone": fit.ozone_corrected,
        "temperature": fit.temperature_corrected,
        "sun angle": fit.sun_angle_corrected,
    }
    return [
        plus_minus(fit.am0, fit.expanded_uncertainty),
        f"{100 * fit.fit_uncertainty / fit.am0:.3f} %",
        f"{100 * fit.ozone_uncertainty / fit.am0:.3f} %" if fit.ozone_corrected else "",
        str(len(mass)),
        f"{mass.min():.3f}-{mass.max():.3f}",
        f"{fit.optical_depth:z.3f}",
        ", ".join(name for name, is_done in corrections.items() if is_done) or "nothing",
    ]


def _budget(name: str, fit: LangleyFit, unit: str) -> Detail:
    def figures(uncertainty: float) -> tuple[str, str]:
        decimals = max(0, 2 - math.floor(math.log10(fit.expanded_uncertainty)))
        return f"{uncertainty:.{decimals}f}", f"{100 * uncertainty / fit.am0:.3f}"

    rows: list[tuple[str, ...]] = [
        (term.name, term.type, term.distribution, *figures(term.standard_uncertainty), term.basis)
        for term in fit.budget.terms
    ]
    rows.append(("Combined", "", "", *figures(fit.budget.standard_uncertainty), ""))
    rows.append(("Expanded, k = 2", "", "", *figures(fit.expanded_uncertainty), ""))
    header = "Term", "Type", "Distribution", unit, "%", "Basis"
    return Detail(f"Uncertainty of {name}", header, rows, text_columns=(0, 1, 2, 5))


def _data(fit: LangleyFit) -> dict[str, Any]:
    mass = fit.air_mass[fit.used]
    return {
        "am0": fit.am0,
        "expanded_uncertainty": fit.expanded_uncertainty,
        "budget": fit.budget.as_json(),
        "uncertainty": fit.uncertainty,
        "fit_uncertainty": fit.fit_uncertainty,
        "ozone_uncertainty": fit.ozone_uncertainty,
        "pointing_uncertainty": fit.pointing_uncertainty,
        "temp_coeff_uncertainty": fit.temp_coeff_uncertainty,
        "sun_angle_corrected": fit.sun_angle_corrected,
        "ozone_corrected": fit.ozone_corrected,
        "temperature_corrected": fit.temperature_corrected,
        "n": len(mass),
        "left_out": fit.left_out,
        "air_mass_min": float(mass.min()),
        "air_mass_max": float(mass.max()),
        "optical_depth": fit.optical_depth,
        "scatter_pct": fit.scatter_pct,
        "earth_sun_au": fit.earth_sun_au,
    }


def _figure(name: str, fit: LangleyFit, unit: str) -> Figure:
    traces = []
    for label, chosen, marker in (
        ("used", fit.used, {"size": 4, "color": "#0b5cad"}),
        ("stray", ~fit.used, {"size": 6, "color": "#4b5563", "symbol": "x"}),
    ):
        if len(rows := np.flatnonzero(chosen)):
            step = -(-len(rows) // _PLOTTED_POINTS)
            shown = f"{label} (1 in {step} shown)" if step > 1 else label
            x, y = fit.air_mass[rows[::step]], fit.corrected[rows[::step]]
            traces.append(trace(shown, x.round(6), y, marker=marker))
    mass = np.linspace(0, fit.air_mass.max(), 20)
    colour = {"color": "#c2410c"}
    traces += [
        trace("fit", mass, fit.am0 * np.exp(-fit.optical_depth * mass), "lines", line=colour),
        trace(
            "AM0",
            [0],
            [fit.am0],
            marker=colour | {"size": 9},
            error_y={"array": [fit.expanded_uncertainty]} | colour,
        ),
    ]
    title = f"{name}: {plus_minus(fit.am0, fit.expanded_uncertainty)} {unit} (k = 2)"
    return traces, axes(title, "Air mass", f"Corrected output at 1 AU ({unit})")
