"""Commands that turn scans into answers: reduce, ratio."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.common.command_line import (
    AsJson,
    Channel,
    ClockOffset,
    ClockOffsetOf,
    Config,
    Inputs,
    Start,
    finite,
    parse_time_option,
)
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.methods.standards import PastValue
    from groundstation.reports.subject import Subject


def reduce(
    paths: Inputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Centre on this UTC instead of solar noon.")
    ] = None,
    scans: Annotated[
        str | None, typer.Option(metavar="N|all", help="How many scans; 100 unless configured.")
    ] = None,
    history: Annotated[
        list[Path] | None, typer.Option(metavar="CSV", help="Earlier flights' results; may be repeated.")
    ] = None,
    config: Config = None,
    start: Start = None,
    clock_offset: ClockOffset = 0.0,
    clock_offset_of: ClockOffsetOf = None,
    channel: Channel = None,
) -> None:
    """Reduce a flight to each module's value in space, with a report and certificates."""
    import structlog

    from groundstation.reports.earlier_results import read_results
    from groundstation.reports.results import write_reduction
    from groundstation.reports.subject import Options, reduce_data
    from groundstation.sources.arguments import open_inputs, reading
    from groundstation.sources.flights import read_flight

    if scans is not None and scans != "all" and not (scans.isdecimal() and len(scans) < 10 and int(scans)):
        raise GroundstationError(f"--scans: {scans!r} is neither a number from 1 nor 'all'")
    at_s = parse_time_option(at, "--at")
    past = tuple(value for path in history or () for value in read_results(path))
    inputs = open_inputs(paths, config, start, clock_offset, channel, offsets_of=clock_offset_of)
    flight = inputs[0].flight
    with reading(inputs) as progress:
        data = read_flight(inputs, progress)
    count = None if scans == "all" else int(scans or flight.config.reduction.scans)
    options = Options(count, at_s, parse_time_option(start, "--start"), clock_offset, channel)
    subject = reduce_data(data, options, past)
    write_reduction(out, subject)

    for note in (*subject.reduction_notes, *subject.history_notes):  # the merge has logged its own
        structlog.get_logger().warning(note)
    if past and not subject.records and not subject.history_notes:
        structlog.get_logger().warning("--history names none of this flight's modules")
    if config is None:
        _warn_of_edits(subject)
    _print_values(subject)
    print(f"Report: {out / 'report.html'}")


def _warn_of_edits(subject: "Subject") -> None:
    """A recording keeps the flight file as it was flown, so what was entered after the flight is easily missed."""
    import contextlib

    import structlog

    from groundstation.flight.load import FLIGHT_FILE, flight_copy, load_flight
    from groundstation.merge.offline import difference

    used = subject.data.flight
    for path in (Path(FLIGHT_FILE), Path("flight", FLIGHT_FILE)):
        with contextlib.suppress(GroundstationError):
            edited = load_flight(path)
            if not difference(used, edited) and flight_copy(edited) != flight_copy(used):
                structlog.get_logger().warning(
                    f"{path} or its manifest differs from the one that was used; to use it, add --config {path}"
                )


def _print_values(subject: "Subject") -> None:
    from groundstation.common.files import fixed
    from groundstation.reports.figures import decimals_of_mv

    width = max(len(each.module.name) for each in subject.result.modules) + 2
    print(f"{'ch':>3}  {'module':{width}}{'n':>6}{'value_mv':>10}{'± (k=2)':>9}{'am0_mv':>9}")
    for each in subject.result.modules:
        remarks = ["not temperature-corrected"] * (not each.temperature_corrected) + list(each.remarks)
        value, uncertainty, am0 = (
            fixed(mv, decimals_of_mv(each))
            for mv in (each.value_mv, each.expanded_uncertainty_mv, each.am0_mv)
        )
        numbers = f"{each.n:6}{value:>10}{uncertainty:>9}{am0:>9}"
        print(f"{each.module.channel:3}  {each.module.name:{width}}{numbers}  {'; '.join(remarks)}".rstrip())
    print("Quote value_mv. am0_mv is without the correction for the air and ozone overhead.")
    if subject.data.origin.warning:
        print(subject.data.origin.warning)


def ratio(
    test_reading: Annotated[float, typer.Option(help="The test cell under the lamp, in any unit.")],
    standard_reading: Annotated[float, typer.Option(help="The standard under the same light.")],
    standard_am0: Annotated[
        float | None, typer.Option(help="Its value in space, in the unit of its reading.")
    ] = None,
    standard_uncertainty: Annotated[
        float | None, typer.Option(min=0, callback=finite, help="That value's expanded uncertainty (k = 2).")
    ] = None,
    results: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Or take both from a results.csv…")
    ] = None,
    module: Annotated[str | None, typer.Option(metavar="NAME", help="…for this module, in mV.")] = None,
    reading_limit_pct: Annotated[
        float, typer.Option(min=0, max=100, callback=finite, help="The limit of each reading's error.")
    ] = 0.1,
    test_eqe: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="To correct for spectral mismatch: the test cell's EQE,"),
    ] = None,
    standard_eqe: Annotated[Path | None, typer.Option(metavar="FILE", help="the standard's EQE,")] = None,
    lamp_spectrum: Annotated[
        Path | None, typer.Option(metavar="FILE", help="and the lamp's spectrum.")
    ] = None,
    config: Annotated[Path | None, typer.Option(hidden=True)] = None,
    as_json: AsJson = False,
) -> None:
    """A test cell's value in space, by direct ratio to a calibrated module."""
    import json
    import math

    import structlog

    from groundstation.methods.ratio import am0_by_ratio, ratio_budget
    from groundstation.methods.standards import PastValue
    from groundstation.reports.rounding import plus_minus

    if (standard_am0 is None) == (results is None) or (results is None) != (module is None):
        raise GroundstationError("give either --standard-am0, or --results with --module")
    standard, warnings = PastValue("", "", standard_am0 or 0.0, "", value=standard_am0 or 0.0), list[str]()
    if results and module is not None:
        standard, warnings = _flown_standard(results, module)
    mismatch = _mismatch(test_eqe, standard_eqe, lamp_spectrum)

    basis = "value_mv" if math.isfinite(standard.value) else "am0_mv"
    standard_value = standard.value if basis == "value_mv" else standard.am0
    am0, value = (
        am0_by_ratio(standard_am0=each, standard_reading=standard_reading, test_reading=test_reading)
        for each in (standard_value if math.isnan(standard.am0) else standard.am0, standard_value)
    )
    value /= mismatch or 1.0
    known = standard.expanded_uncertainty if standard_uncertainty is None else standard_uncertainty
    budget = (
        None
        if math.isnan(known)
        else ratio_budget(value, known / standard_value, reading_limit_pct, mismatch)
    )

    for warning in warnings:
        structlog.get_logger().warning(warning)
    if as_json:
        answer: dict[str, object] = {
            "value": value,
            "expanded_uncertainty": budget and budget.expanded_uncertainty,
        }
        answer |= {"am0": am0, "mismatch": mismatch, "budget": budget and budget.as_json()}
        answer |= {"basis": basis, "origin": standard.origin} if results else {}
        print(json.dumps(answer | {"warnings": warnings}))
        return
    figure = f"{plus_minus(value, budget.expanded_uncertainty)} (k = 2)" if budget else f"{value:.5g}"
    print(f"{figure} at AM0, in the unit of the test reading")
    if not budget:
        print("The standard's uncertainty is unknown; give --standard-uncertainty to get this value's.")
    if mismatch is None:
        print("Spectral mismatch is neither corrected nor in the uncertainty: the cells must respond alike.")
    else:
        print(f"Corrected for a spectral mismatch of {mismatch:.4f}.")
    if standard.origin.warning:
        print(f"The standard's value is {standard.origin.warning}.")


def _flown_standard(results: Path, module: str) -> tuple["PastValue", list[str]]:
    """The standard, and what speaks against it."""
    import math

    from groundstation.reports.earlier_results import read_notes, read_results

    values = [past for past in read_results(results) if past.module == module]
    if len(values) != 1:
        raise GroundstationError(f"{results} has {len(values)} values for {module}; give --standard-am0")
    [standard], warnings = values, []
    if standard.origin.warning:
        warnings.append(f"The value of {module} is {standard.origin.warning}.")
    warnings += [f"The standard {module} may be unfit: {caution}." for caution in standard.cautions]
    warnings += [f"From the standard's flight: {note}" for note in read_notes(results)]
    if standard.unit != "mV":
        warnings.append(f"The value of {module} is in {standard.unit}; its reading must be too.")
    if math.isnan(standard.value) and math.isfinite(standard.expanded_uncertainty):
        warnings.append(
            f"The air and ozone were not removed from the value of {module}, so am0_mv was used, which is low by "
            "0.2 % or more. Reduce its flight again to get value_mv."
        )
    return standard, warnings


def _mismatch(test_eqe: Path | None, standard_eqe: Path | None, lamp_spectrum: Path | None) -> float | None:
    if not (test_eqe or standard_eqe or lamp_spectrum):
        return None
    if not (test_eqe and standard_eqe and lamp_spectrum):
        raise GroundstationError(
            "spectral mismatch needs all of --test-eqe, --standard-eqe and --lamp-spectrum"
        )

    from groundstation.methods.ratio import spectral_mismatch
    from groundstation.sky.load import am0_spectrum, read_eqe, read_spectrum

    return spectral_mismatch(
        test=read_eqe(test_eqe).junctions,
        standard=read_eqe(standard_eqe).junctions,
        lamp=read_spectrum(lamp_spectrum),
        space=am0_spectrum(),
    )
