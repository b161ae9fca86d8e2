"""The results of `iv` and `ground-sunlight`."""

from collections.abc import Sequence
from typing import Any

from groundstation.common.origin import BY_PRECEDENCE, Origin
from groundstation.common.rounding import plus_minus
from groundstation.curves.figures import Figures
from groundstation.instruments.iv_analysis import CurveFigures, IvAnalysis
from groundstation.instruments.iv_files import IvFile, Unusable, what_it_gives
from groundstation.methods.iv.am0 import IvAtAm0
from groundstation.methods.line_fit import Estimate
from groundstation.reports.output import Figure, Result, axes, trace

_NAMES = ("Isc", "Voc", "Imax", "Vmax", "Pmax", "Fill factor")
_MARK = {"size": 10, "symbol": "diamond", "color": "#c2410c"}


def iv_result(analysis: IvAnalysis, unusable: Sequence[tuple[str, Unusable]] = ()) -> Result:
    """`unusable` has each sweep that gave no figures, with its file's name."""
    curves = analysis.curves
    files = [curve.file for curve in curves]
    one_file = len({file.name for file in files}) == 1 and bool(files[0].sweep)
    title = f"I-V curves in {files[0].name}" if one_file else "I-V curves"
    labels = [file.sweep if one_file else file.label for file in files]
    if len({file.direction for file in files}) > 1:
        labels = [
            f"{label} ({f.direction})" if f.direction else label
            for label, f in zip(labels, files, strict=True)
        ]
    rows = [
        _row(label, c.temperature_c, c.figures, c.uncertainty)
        for label, c in zip(labels, curves, strict=True)
    ]
    warnings = [f"{file.label}: {text}" for file in files for text in file.curve.warnings]
    warnings += [
        f"{name}: {each.sweep} is left out: {each.problem}{what_it_gives(each)}." for name, each in unusable
    ]
    units = dict.fromkeys(
        " and ".join(f.units) if all(f.units) else f"the units of {f.voltage_column} and {f.current_column}"
        for f in files
    )
    remarks = [
        f"Voltage and current are in {'; '.join(units)}. Pmax is in their product.",
        *_temperature_remarks(analysis),
        "± is one standard uncertainty, from scatter and spacing; the meter's calibration is not in it.",
        *(f"{file.label}: {text}" for file in files for text in file.curve.remarks),
    ]
    data: dict[str, Any] = {
        "curves": [_curve_data(curve, corrected=analysis.coefficients is not None) for curve in curves],
        "left_out": [
            {"file": name, "sweep": each.sweep, "problem": each.problem} | each.figures
            for name, each in unusable
        ],
    }
    peaks = [file.curve.figures for file in files]
    figures = [_curves(files, "maximum power", [each.vmax for each in peaks], [each.imax for each in peaks])]
    for way, am0 in analysis.am0.items():
        label, key = (f"At AM0 ({way})", f"am0_{way}") if way else ("At AM0", "am0")
        rows.append(_row(label, analysis.am0_temperature_c, am0.figures, am0.uncertainty))
        warnings += am0.warnings
        data[key] = _data(am0.figures, am0.uncertainty) | {"temperature_c": analysis.am0_temperature_c}
        fitted = [curve.figures for curve in curves if way in ("", curve.file.direction)]
        figures += [_against_isc(fitted, am0, _NAMES.index(name)) for name in ("Imax", "Vmax", "Voc")]
    if analysis.am0:
        remarks.append("At AM0, ± is from the fits; an error of spacing that the curves share is not in it.")
        if not am0.uncertainty.isc:
            remarks.append("Isc at AM0 is taken as exact; give its uncertainty with --isc-uncertainty.")
    elif len({file.name for file in files}) > 2:
        remarks.append("If these are one cell during one flight, --isc-am0 extrapolates them to AM0.")
    if (origin := max((file.origin for file in files), key=BY_PRECEDENCE.index)) is not Origin.LIVE:
        data["origin"] = origin.value
    return Result(title, ("Curve", "At", *_NAMES), rows, remarks, warnings, data, figures, origin=origin)


def _row(name: str, temperature_c: float | None, figures: Figures, uncertainty: Figures) -> list[str]:
    at = "unknown °C" if temperature_c is None else f"{temperature_c:z.1f} °C"
    return [name, at, *map(plus_minus, figures, uncertainty)]


def _temperature_remarks(analysis: IvAnalysis) -> list[str]:
    stated = [curve.file.temperature for curve in analysis.curves if curve.file.temperature]
    sources = " and ".join(dict.fromkeys(each.source for each in stated))
    standard = f"{analysis.standard_temperature_c:g} °C"
    if not (coefficients := analysis.coefficients):
        origin = f"from {sources}" if stated else "which no file states (give --temperature-c)"
        return [
            f"The figures hold at the cell's temperature during each sweep, {origin}. "
            f"--isc-coeff and --voc-coeff correct them to {standard}."
        ]
    ends = dict.fromkeys(f"{end(each.value_c for each in stated):z.1f}" for end in (min, max))
    remarks = [
        f"The figures are corrected to {standard} from {' to '.join(ends)} °C, given by {sources}. Their ± "
        f"includes {coefficients.uncertainty_pct:g} % of each coefficient. Plotted curves are as measured."
    ]
    if not (coefficients.imax and coefficients.vmax):
        remarks.append(
            "Without --imax-coeff and --vmax-coeff, the maximum is moved as a diode's would be, with a wider ±."
        )
    return remarks


def _curve_data(curve: CurveFigures, *, corrected: bool) -> dict[str, Any]:
    file = curve.file
    data: dict[str, Any] = {"file": file.name, "sweep": file.sweep}
    data |= {key: value for key, value in (("module", file.module), ("direction", file.direction)) if value}
    data |= {"voltage_column": file.voltage_column, "current_column": file.current_column}
    data |= _data(curve.figures, curve.uncertainty)
    data |= {"temperature_c": curve.temperature_c, "temperature_corrected": corrected}
    if corrected:
        data["measured"] = _data(file.curve.figures, file.curve.uncertainty)
        data["measured"]["temperature_c"] = file.temperature_c
    return data | {"warnings": file.curve.warnings}


def _data(figures: Figures, uncertainty: Figures) -> dict[str, Any]:
    return figures._asdict() | {"uncertainty": uncertainty._asdict()}


def _curves(files: Sequence[IvFile], mark: str, at_voltage: list[float], at_current: list[float]) -> Figure:
    traces = []
    for file in files:
        voltage, current, figures = file.curve.voltage, file.curve.current, file.curve.figures
        shown = (voltage > -0.1 * figures.voc) & (current > -0.3 * figures.isc)
        name = file.sweep if file.sweep and len({each.name for each in files}) == 1 else file.label
        name = name if len(name) < 30 else f"…{name[-28:]}"
        traces.append(trace(name, voltage[shown], current[shown], "lines+markers", marker={"size": 4}))
    traces.append(trace(mark, at_voltage, at_current, marker=_MARK))
    first = files[0]
    current_title = f"Current ({first.units[1]})" if first.sweep and first.units[1] else first.current_column
    return traces, axes("Current against voltage", first.voltage_column, current_title)


def _against_isc(curves: Sequence[Figures], am0: IvAtAm0, index: int) -> Figure:
    isc, values = [each.isc for each in curves], [each[index] for each in curves]
    x, y = am0.figures.isc, am0.figures[index]
    # The line is drawn through the mean point, as a fit passes through it.
    mean_isc, mean = sum(isc) / len(isc), sum(values) / len(values)
    slope = (y - mean) / (x - mean_isc) if x != mean_isc else 0.0
    ends = [min(x, *isc), max(x, *isc)]
    bars = {"error_x": {"array": [am0.uncertainty.isc]}, "error_y": {"array": [am0.uncertainty[index]]}}
    traces = [
        trace("curves", isc, values),
        trace("extrapolation", ends, [y + slope * (e - x) for e in ends], "lines"),
        trace("AM0", [x], [y], marker=_MARK) | bars,
    ]
    return traces, axes(f"{_NAMES[index]} against Isc", "Isc", _NAMES[index])


def ground_result(
    power: float, space: Estimate, method: str, read: tuple[IvFile, float] | None = None
) -> Result:
    """`read` is the curve and the voltage at which its current was read, if the power came from one."""
    remarks = [method]
    data = {"power": power, "space_power": space.value, "uncertainty": space.uncertainty}
    bars = {"type": "bar", "x": ["on the ground", "in space"], "y": [power, space.value], "width": 0.4}
    figures = [([bars | {"error_y": {"array": [0, space.uncertainty]}}], axes("Power", "", "Power"))]
    warnings = [
        "This is a rough prediction, not a calibration: it ignores the difference between the spectra on "
        "the ground and in space, and ± covers only the sunlight reading."
    ]
    if read:
        file, voltage = read
        data |= {"shifted_voltage": voltage, "current": file.curve.current_at(voltage)}
        remarks.append(
            f"The current, {data['current']:.5g}, was read at {voltage:.5g}. Power is in the product of the "
            f"units of {file.voltage_column} and {file.current_column}."
        )
        figures.append(_curves([file], "current read here", [voltage], [data["current"]]))
        warnings += file.curve.warnings
    rows = [("On the ground", f"{power:.5g}"), ("In space", plus_minus(space.value, space.uncertainty))]
    return Result(
        "Power in space, from ground sunlight", ("", "Power"), rows, remarks, warnings, data, figures
    )
