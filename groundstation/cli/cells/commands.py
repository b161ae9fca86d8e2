"""Commands that remove the last of the atmosphere: langley, iv, ozone, ground-sunlight."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.cli.cells import options as shared
from groundstation.cli.cells.iv import iv
from groundstation.cli.cells.langley import langley
from groundstation.cli.cells.options import number
from groundstation.common.command_line import AsJson, Config, Out
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.instruments.iv_files import IvFile


def ozone(
    eqe: Annotated[Path, typer.Argument(metavar="EQE", help="A table of EQE against wavelength.")],
    pressure_mbar: Annotated[float | None, number("P", "Where the cell was measured.")] = None,
    elevation_deg: Annotated[float | None, number("DEGREES", "Of the Sun.")] = None,
    ozone_du: shared.OzoneDu = None,
    slant_du: Annotated[
        float | None, number("N", "The ozone along the path, instead of the three above.", 0)
    ] = None,
    profile: shared.Profile = None,
    spectrum: shared.Spectrum = None,
    weighting: shared.WeightingOption = None,
    eqe_columns: shared.EqeColumns = None,
    wavelength_unit: shared.UnitOption = None,
    as_json: AsJson = False,
    plot: shared.Plot = None,
    config: Config = None,
    out: Out = None,
) -> None:
    """The factor that corrects a cell's current for the ozone above it."""
    from groundstation.flight.load import load_flight
    from groundstation.methods.line_fit import Estimate
    from groundstation.reports.output import describe_layer
    from groundstation.reports.ozone_output import ozone_result
    from groundstation.sky.load import flight_layer
    from groundstation.sky.ozone import MAX_SLANT_DU, MEASURED_TOTAL_PCT, place_warnings

    shared.protect(out, plot, [eqe, profile, spectrum, config])
    flight = shared.with_options(
        load_flight(config), ozone_du=ozone_du, profile=profile, spectrum=spectrum, weighting=weighting
    )
    cell = shared.cell_from(flight, eqe, eqe_columns, wavelength_unit)
    if slant_du is None and pressure_mbar is not None and elevation_deg is not None:
        if not (0 < pressure_mbar <= 1200 and 0 < elevation_deg <= 90):
            raise GroundstationError(
                "give a --pressure-mbar up to 1200 and an --elevation-deg up to 90, above 0"
            )
        layer = flight_layer(flight)
        slant_du = float(layer.slant_du(pressure_mbar, elevation_deg))
        warnings = place_warnings(layer, pressure_mbar, elevation_deg)
        if not slant_du <= MAX_SLANT_DU / 2:
            raise GroundstationError(warnings[0])
        factor = Estimate(*cell.correct(layer, pressure_mbar, elevation_deg))
        remark, warnings = describe_layer(layer), layer.warnings + warnings
    elif slant_du is not None and (pressure_mbar, elevation_deg, ozone_du, profile) == (None,) * 4:
        if slant_du > MAX_SLANT_DU / 2:
            raise GroundstationError(f"--slant-du: give Dobson units, up to {MAX_SLANT_DU / 2:.0f}")
        pct = flight.config.atmosphere.ozone_uncertainty_pct
        pct = MEASURED_TOTAL_PCT if pct is None else pct
        low, middle, high = cell.factor([slant_du * (1 + side * pct / 200) for side in (-1, 0, 1)]).tolist()
        factor = Estimate(middle, high - low)
        remark, warnings = f"The column is taken as ± {pct:g} %.", []
    else:
        raise GroundstationError(
            "give --pressure-mbar and --elevation-deg (and --ozone-du), or --slant-du alone"
        )
    shared.deliver(ozone_result(cell, slant_du, factor, [remark], warnings), as_json, out, plot)


def ground_sunlight(
    path: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="The I-V curve in sunlight.")] = None,
    power: Annotated[float | None, number("P", "The measured power, instead of a curve.", 0)] = None,
    pyranometer: Annotated[float | None, number("H", "Sun and sky, mW/cm².")] = None,
    pyrheliometer: Annotated[float | None, number("N", "The direct Sun, mW/cm².")] = None,
    zenith_deg: Annotated[float | None, number("Z", "Of the Sun; needed with both instruments.")] = None,
    operating_v: Annotated[float | None, number("V", "The operating voltage in space, in volts.", 0)] = None,
    cells: Annotated[int | None, typer.Option(metavar="N", min=1, max=100_000, help="In series.")] = None,
    temperature_c: Annotated[float | None, number("T", "Of the cells during the test.")] = None,
    space_temperature_c: Annotated[float | None, number("T0", "Of the cells in space.")] = None,
    alpha_mv_per_c: Annotated[float, number("X", "One cell's change of voltage.")] = -2.4,
    reference: Annotated[
        float | None, number("X", "mW/cm² in the formula; 117 unless configured.", 1)
    ] = None,
    sunlight_uncertainty_pct: Annotated[float, number("X", "Of the instruments' reading.", 0)] = 3.0,
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    sweep: shared.Sweep = None,
    as_json: AsJson = False,
    plot: shared.Plot = None,
    config: Config = None,
    out: Out = None,
) -> None:
    """A rough prediction of power in space, from a test in sunlight on the ground."""
    from groundstation.flight.load import load_flight
    from groundstation.instruments.iv_files import read_iv
    from groundstation.methods.ground_sunlight import operating_power, shifted_voltage_v, space_power
    from groundstation.methods.line_fit import Estimate
    from groundstation.reports.iv_output import ground_result

    shared.protect(out, plot, [path, config])
    configured = load_flight(config).config.atmosphere.ground_reference_mw_per_cm2
    needed = "--operating-v, --cells, --temperature-c and --space-temperature-c"
    read = None
    if path and power is None:
        if not operating_v or cells is None or temperature_c is None or space_temperature_c is None:
            raise GroundstationError(f"with a curve, give {needed}")
        file = read_iv(path, voltage, current, sweep=sweep)
        per_v = _units_per_volt(file, cells)
        shifted_v = shifted_voltage_v(operating_v, cells, temperature_c - space_temperature_c, alpha_mv_per_c)
        power, read = (
            operating_power(file.curve, operating_v * per_v, shifted_v * per_v),
            (file, shifted_v * per_v),
        )
    elif power is None or (path, operating_v, cells, temperature_c, space_temperature_c) != (None,) * 5:
        raise GroundstationError(f"give either --power alone, or an I-V file with {needed}")
    predicted = space_power(
        power,
        pyranometer_mw_per_cm2=pyranometer,
        pyrheliometer_mw_per_cm2=pyrheliometer,
        zenith_deg=zenith_deg,
        reference_mw_per_cm2=reference or configured,
    )
    method = (
        f"Goddard's method, with {reference or configured:g} mW/cm² and the sunlight reading taken as "
        f"± {sunlight_uncertainty_pct:g} %."
    )
    space = Estimate(predicted, predicted * sunlight_uncertainty_pct / 100)
    shared.deliver(ground_result(power, space, method, read), as_json, out, plot)


def _units_per_volt(file: "IvFile", cells: int) -> float:
    """Any cell gives 0.1 to 10 V, which tells volts from millivolts."""
    each = file.curve.figures.voc / cells
    for unit, per_v in (("V", 1.0), ("mV", 1000.0)):
        if 0.1 <= each / per_v <= 10 and file.units[0] in ("", unit):
            return per_v
    raise GroundstationError(
        f"{file.name}: a Voc of {file.curve.figures.voc:g} is {each:g} for each of {cells} cells; "
        "check --cells, and give the voltage in V or mV"
    )


COMMANDS: tuple[Callable[..., None], ...] = (langley, iv, ozone, ground_sunlight)
