"""The `iv` command."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.cli.cells import options as shared
from groundstation.cli.cells.options import number
from groundstation.common.command_line import AsJson, Config, Out
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.instruments.iv_files import IvFile
    from groundstation.methods.iv.coefficients import Coefficient, Coefficients


def _coefficient_option(figure: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        metavar="X[%]", help=f"The change of {figure} for each °C, in the file's unit or in per cent."
    )
    return option


def iv(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Tables or instruments' files, of any number of sweeps."),
    ],
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    sweep: shared.Sweep = None,
    module: Annotated[
        str | None, typer.Option(metavar="NAME", help="One cell of a table that has a column cell or module.")
    ] = None,
    each_pass: Annotated[
        bool,
        typer.Option("--each-pass", help="List forward and reverse passes apart, even if they agree."),
    ] = False,
    temperature_c: Annotated[
        list[float] | None,
        typer.Option(metavar="T", help="The cell's, instead of the file's: once, or once for each curve."),
    ] = None,
    isc_coeff: Annotated[str | None, _coefficient_option("Isc")] = None,
    voc_coeff: Annotated[str | None, _coefficient_option("Voc")] = None,
    imax_coeff: Annotated[str | None, _coefficient_option("Imax")] = None,
    vmax_coeff: Annotated[str | None, _coefficient_option("Vmax")] = None,
    coeff_uncertainty_pct: Annotated[
        float, number("X", "The standard uncertainty of each coefficient.", 0)
    ] = 10.0,
    isc_am0: Annotated[
        float | None, number("I", "Isc at AM0, in the files' unit: extrapolate the curves to it.", 0)
    ] = None,
    isc_uncertainty: Annotated[float, number("I", "The standard uncertainty of --isc-am0.", 0)] = 0.0,
    as_json: AsJson = False,
    plot: shared.Plot = None,
    config: Config = None,
    out: Out = None,
) -> None:
    """Isc, Voc, maximum power and fill factor of I-V curves; with coefficients, at 28 °C."""
    from groundstation.flight.load import load_flight
    from groundstation.instruments.iv_analysis import analyse
    from groundstation.instruments.iv_files import Apart, read_sweeps
    from groundstation.reports.iv_output import iv_result
    from groundstation.sources.arguments import progress_bar, working

    shared.protect(out, plot, [*paths, config])
    standard_temperature_c = load_flight(config).config.reduction.standard_temperature_c
    if isc_uncertainty and isc_am0 is None:
        raise GroundstationError("--isc-uncertainty belongs to --isc-am0; give that too")
    texts = {"isc": isc_coeff, "voc": voc_coeff, "imax": imax_coeff, "vmax": vmax_coeff}
    coefficients = _coefficients(texts, coeff_uncertainty_pct)
    files, unusable, apart = [], [], Apart.ALWAYS if each_pass else Apart.IF_THEY_DIFFER
    with progress_bar("Reading", len(paths)) as progress:
        for path in paths:
            usable, others = read_sweeps(path, voltage, current, sweep, module=module, apart=apart)
            files += usable
            unusable += [(str(path), each) for each in others]
            progress(1)
    if temperature_c:
        files = _at_temperatures(files, temperature_c)
    with working("Measuring"):
        analysis = analyse(files, coefficients, standard_temperature_c, isc_am0, isc_uncertainty)
    shared.deliver(iv_result(analysis, unusable), as_json, out, plot)


def _at_temperatures(files: list["IvFile"], given_c: list[float]) -> list["IvFile"]:
    from groundstation.instruments.iv_temperature import MAX_C, MIN_C, Temperature

    if not all(MIN_C <= each <= MAX_C for each in given_c):
        raise GroundstationError(f"--temperature-c: give °C, from {MIN_C:g} to {MAX_C:g}")
    if len(given_c) not in (1, len(files)):
        raise GroundstationError(
            f"--temperature-c is given {len(given_c)} times for {len(files)} curves; give it once, or once for each"
        )
    return [
        replace(file, temperature=Temperature(value_c, "--temperature-c"))
        for file, value_c in zip(files, given_c * (len(files) // len(given_c)), strict=True)
    ]


def _coefficients(texts: dict[str, str | None], uncertainty_pct: float) -> "Coefficients | None":
    from groundstation.methods.iv.coefficients import Coefficients

    given = {name: _coefficient(name, text) for name, text in texts.items() if text is not None}
    if not given:
        return None
    if not {"isc", "voc"} <= set(given):
        raise GroundstationError("the temperature correction needs both --isc-coeff and --voc-coeff")
    return Coefficients(given["isc"], given["voc"], given.get("imax"), given.get("vmax"), uncertainty_pct)


def _coefficient(name: str, text: str) -> "Coefficient":
    from groundstation.methods.iv.coefficients import Coefficient

    try:
        value = float(text.strip().removesuffix("%").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise GroundstationError(
            f"--{name}-coeff {text}: give a number such as -0.0022, or one such as -0.3%"
        )
    return Coefficient(value, text.strip().endswith("%"))
