"""The `langley` command."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.cli.cells import options as shared
from groundstation.cli.cells.options import number
from groundstation.common.command_line import AsJson, Channel, ClockOffset, ClockOffsetOf, Config, Out, Start
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.flight.model import Flight
    from groundstation.reports.output import Result
    from groundstation.sky.air import Response


class Technology(StrEnum):
    si = "si"
    gaas = "gaas"
    ingap = "ingap"
    multijunction = "multijunction"
    ge = "ge"
    perovskite = "perovskite"


def langley(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="Recordings or files of one flight, or a one-cell table."),
    ],
    eqe: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="The cell's EQE; in a recording, of modules without an eqe_file."),
    ] = None,
    technology: Annotated[
        Technology | None, typer.Option(help="A typical response, for cells with no EQE.")
    ] = None,
    ozone_du: shared.OzoneDu = None,
    temp_coeff: Annotated[
        float | None,
        number("X", "mA/°C for a table; in a recording, of modules without their own, in their unit."),
    ] = None,
    temp_coeff_uncertainty_pct: Annotated[
        float | None, number("X", "The coefficient's standard uncertainty; 15 unless configured.", 0)
    ] = None,
    max_sun_angle_deg: Annotated[
        float | None, number("A", "Points farther from the Sun are left out; 10 unless configured.")
    ] = None,
    tropopause_mbar: Annotated[
        float | None, number("P", "Points at a higher pressure are left out; 200 unless configured.")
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
    start: Start = None,
    clock_offset: ClockOffset = 0.0,
    clock_offset_of: ClockOffsetOf = None,
    channel: Channel = None,
) -> None:
    """Extrapolate a climb or descent to zero air mass."""
    from groundstation.flight.load import load_flight
    from groundstation.instruments.langley_table import is_cell_table
    from groundstation.reports.langley_output import langley_of
    from groundstation.sources.arguments import open_inputs, protect_inputs, read_inputs, working

    shared.protect(out, plot, [*paths, eqe, profile, spectrum, config])
    given = load_flight(config)
    # A card's log looks like a table too.
    may_be_logs = bool(given.inputs) or any(path.is_dir() for path in paths)
    is_table = any(is_cell_table(path, may_be_logs or given.frame.framing == "lines") for path in paths)
    is_table = is_table and not (may_be_logs and len(paths) > 1)
    if is_table and len(paths) > 1:
        raise GroundstationError("give one table at a time; to fit several together, put their rows in one")
    if is_table and (start or clock_offset or clock_offset_of or channel is not None):
        raise GroundstationError("--start, --clock-offset and --channel are not for a table; leave them out")
    inputs = (
        []
        if is_table
        else open_inputs(paths, config, start, clock_offset, channel, offsets_of=clock_offset_of)
    )
    protect_inputs(out, inputs)
    data = read_inputs(inputs) if inputs else None
    flight = shared.with_options(
        data.flight if data else given,
        ozone_du=ozone_du,
        tropopause_mbar=tropopause_mbar,
        profile=profile,
        spectrum=spectrum,
        weighting=weighting,
    )
    flight = _with_limits(flight, temp_coeff_uncertainty_pct, max_sun_angle_deg)
    measured = shared.cell_from(flight, eqe, eqe_columns, wavelength_unit) if eqe else None
    if data is None:
        result = _of_table(paths[0], flight, measured, technology, temp_coeff)
    else:
        with working("Fitting"):
            result = langley_of(replace(data, flight=flight), measured, technology, temp_coeff)
    if ozone_du and "ozone_du" not in result.data:
        result.warnings.insert(
            0, "--ozone-du was not used for a correction, which also needs --eqe or --technology."
        )
    shared.deliver(result, as_json, out, plot)


def _with_limits(flight: "Flight", coefficient_pct: float | None, angle_deg: float | None) -> "Flight":
    limits, reduction = flight.config.uncertainty, flight.config.reduction
    if coefficient_pct is not None:
        limits = limits.model_copy(update={"temp_coeff_uncertainty_pct": coefficient_pct})
    if angle_deg is not None:
        if not 0 < angle_deg < 90:
            raise GroundstationError("--max-sun-angle-deg: give an angle above 0 and below 90")
        reduction = reduction.model_copy(update={"max_sun_angle_deg": angle_deg})
    config = flight.config.model_copy(update={"uncertainty": limits, "reduction": reduction})
    return replace(flight, config=config)


def _of_table(
    path: Path, flight: "Flight", eqe: "Response | None", technology: str | None, temp_coeff: float | None
) -> "Result":
    from groundstation.instruments.langley_table import read_readings
    from groundstation.methods.langley.fit import extrapolate
    from groundstation.methods.langley.points import LangleySetup
    from groundstation.reports.langley_output import cell_result
    from groundstation.sky.load import flight_air, flight_layer, typical_response

    config, readings = flight.config, read_readings(path)
    # A profile that cannot be read is an error only if a correction needs it.
    layer = flight_layer(flight) if eqe or technology else flight_air(replace(flight, modules=())).layer
    setup = LangleySetup(
        layer,
        eqe or typical_response(technology),
        config.uncertainty,
        temp_coeff,
        tropopause_mbar=config.atmosphere.tropopause_mbar,
        standard_temperature_c=config.reduction.standard_temperature_c,
        max_sun_angle_deg=config.reduction.max_sun_angle_deg,
    )
    try:
        fit = extrapolate(readings, setup)
    except GroundstationError as error:
        raise GroundstationError(f"{path}: {error}") from None
    return cell_result(path.name, fit, layer if setup.removes_ozone else None, flight)
