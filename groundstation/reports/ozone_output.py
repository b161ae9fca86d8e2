"""The result of `ozone`."""

import numpy as np

from groundstation.common.rounding import plus_minus
from groundstation.methods.line_fit import Estimate
from groundstation.reports.output import Result, axes, trace
from groundstation.sky.air import Response
from groundstation.sky.spectra import overlap_too_much


def ozone_result(
    cell: Response, slant_du: float, factor: Estimate, remarks: list[str], warnings: list[str]
) -> Result:
    names = [junction.name for junction in cell.junctions]
    limiting = names[int(cell.limiting(slant_du))]
    junctions = list(
        zip(names, cell.junction_factors(slant_du).tolist(), cell.relative_currents.tolist(), strict=True)
    )
    rows = [("The cell", plus_minus(factor.value, factor.uncertainty), "")]
    remarks = [
        f"Multiply a current measured under a slant column of {slant_du:.1f} DU by the cell's factor; "
        f"± is one standard uncertainty. Weighting: {cell.weighting}.",
        *remarks,
    ]
    if len(names) > 1:
        rows += [(f"{name} alone", f"{own:.5f}", f"{current:.3f}") for name, own, current in junctions]
        remarks.append(f"The columns are taken as junctions in series; {limiting} limits the current.")
        if overlap_too_much(cell.junctions):
            warnings = [
                *warnings,
                "These EQEs add up to more than 100 %, so they cannot be the junctions of one cell; choose "
                "with --eqe-column.",
            ]
    else:
        remarks.append(f"The EQE is from the column {limiting}.")
    data = {
        "factor": factor.value,
        "uncertainty": factor.uncertainty,
        "slant_du": slant_du,
        "weighting": cell.weighting,
        "limiting_junction": limiting,
        "junctions": [{"name": n, "factor": own, "relative_current": c} for n, own, c in junctions],
    }
    slants_du = np.linspace(0, max(1.5 * slant_du, 100), 60)
    factors = [
        trace(name, slants_du, row, "lines")
        for name, row in zip(names, cell.junction_factors(slants_du), strict=True)
    ]
    style = {"marker": {"size": 9, "color": "#16191d"}, "error_y": {"array": [factor.uncertainty]}}
    factors.append(trace("the cell", [slant_du], [factor.value]) | style)
    eqes = [trace(each.name, each.wavelength_nm, each.values, "lines") for each in cell.junctions]
    figures = [
        (factors, axes("Ozone factor", "Slant column (DU)", "Factor")),
        (eqes, axes("EQE as it was read", "Wavelength (nm)", "EQE")),
    ]
    header = ("", "Factor", "Relative current in space" if len(names) > 1 else "")
    return Result(
        "Ozone correction", header, rows, remarks, warnings + cell.warnings(slant_du), data, figures
    )
