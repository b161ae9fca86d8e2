"""What a module's sweeps gave, for its certificate, the report and its file of points."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from groundstation.common.files import fixed, write_csv_file
from groundstation.common.rounding import in_a_file, plus_minus
from groundstation.methods.at_float.module import ModuleResult
from groundstation.methods.gum import Measured
from groundstation.methods.iv.result import AM0_W_PER_M2, FIGURE_NAMES, CorrectedCurve, IvResult
from groundstation.reports.certificate import with_unit
from groundstation.reports.folder import CURVE_COLUMNS
from groundstation.reports.module_figures import calibrated
from groundstation.reports.output import Detail, Figure, axes, budgets_detail, trace


def _swept(result: ModuleResult) -> IvResult | None:
    return result.iv if result.iv and result.iv.curves and calibrated(result) else None


def _curves(result: ModuleResult) -> Sequence[CorrectedCurve]:
    return iv.curves if (iv := _swept(result)) else ()


def _holds_at(iv: IvResult) -> str:
    if iv.temperature_corrected:
        return f"{iv.temperature_c:g} °C"
    flown_at = "not measured" if iv.temperature_c is None else f"{iv.temperature_c:.1f} °C"
    return f"the flight's temperature ({flown_at})"


def _named(curve: CorrectedCurve) -> dict[str, Measured]:
    return {name: curve.figures[key] for key, name in FIGURE_NAMES.items() if key in curve.figures}


def _figure(name: str, iv: IvResult, **size: int) -> list[Figure]:
    curves = [each for each in iv.curves if len(each.voltage_v)]
    traces = [trace(each.direction or name, each.voltage_v, each.current_ma, "lines") for each in curves]
    layout = axes(f"{name} at AM0 and {_holds_at(iv)}", "Voltage, V", "Current, mA") | {"height": 230} | size
    return [(traces, layout)] if traces else []


def certificate_details(result: ModuleResult) -> Iterator[Detail]:
    if not (iv := _swept(result)):
        return
    text = (
        f"At AM0, 1 AU and {_holds_at(iv)}, from {iv.sweeps} sweeps. Each uncertainty is expanded with k = 2."
    )
    if any("efficiency_pct" in curve.figures for curve in iv.curves):
        text += (
            f" The efficiency is for an irradiance of {AM0_W_PER_M2:g} W/m² (ASTM E490) on "
            f"{result.module.area_cm2:g} cm², both taken as exact."
        )
    facts = [
        (f"{name}, swept {curve.direction}" if curve.direction else name, with_unit(figure))
        for curve in iv.curves
        for name, figure in _named(curve).items()
    ]
    yield Detail("The I-V curve", text=text, facts=facts, figures=_figure(result.module.name, iv))
    yield from budget_details("Budgets of the I-V figures", iv)


def budget_details(title: str, iv: IvResult) -> Iterator[Detail]:
    for curve in iv.curves:
        yield from budgets_detail(
            f"{title}, swept {curve.direction}" if curve.direction else title, _named(curve)
        )


def report_details(results: Sequence[ModuleResult]) -> Iterator[Detail]:
    swept = [(result.module.name, iv) for result in results if (iv := _swept(result))]
    return curves_detail(swept, "Each certificate has the budgets.")


def curves_detail(swept: Sequence[tuple[str, IvResult]], where_budgets_are: str) -> Iterator[Detail]:
    """A row and a plot for each module, by its name."""
    names = [n for n in FIGURE_NAMES.values() if any(n in _named(c) for _, iv in swept for c in iv.curves)]
    units = {n: figure.unit for _, iv in swept for curve in iv.curves for n, figure in _named(curve).items()}
    header = ["Module", "Sweeps", "°C", *(f"{name}, {units[name]}".removesuffix(", ") for name in names)]
    rows = [
        [
            f"{name}, {curve.direction}" if curve.direction else name,
            curve.sweeps,
            "" if iv.temperature_c is None else fixed(iv.temperature_c, 1),
            *(
                plus_minus(f.value, f.expanded_uncertainty) if (f := _named(curve).get(n)) else ""
                for n in names
            ),
        ]
        for name, iv in swept
        for curve in iv.curves
    ]
    text = f"At AM0 and 1 AU, with expanded uncertainties (k = 2). {where_budgets_are}"
    if "Efficiency" in names:
        text += f" An efficiency is for {AM0_W_PER_M2:g} W/m²."
    figures = [figure for name, iv in swept for figure in _figure(name, iv, width=350)]
    if rows:
        yield Detail("I-V curves", header, rows, text=text, figures=figures)


def write_points(path: Path, result: ModuleResult) -> None:
    """Nothing is written for a module that has no curve."""
    rows = [
        (result.module.name, curve.direction, fixed(volts, 5), in_a_file(milliamps, digits=5))
        for curve in _curves(result)
        for volts, milliamps in zip(curve.voltage_v.tolist(), curve.current_ma.tolist(), strict=True)
    ]
    if rows:
        write_csv_file(path, CURVE_COLUMNS, rows)


def budgets_as_json(result: ModuleResult) -> dict[str, object]:
    return curve_budgets(_curves(result))


def curve_budgets(curves: Sequence[CorrectedCurve]) -> dict[str, object]:
    """By the figures' keys. That of a sweep up or down has its direction in front."""
    return {
        f"{curve.direction}_{key}".lstrip("_"): figure.budget.as_json()
        for curve in curves
        for key, figure in curve.figures.items()
        if figure.budget
    }
