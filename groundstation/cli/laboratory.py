"""Commands that make standards of results, and use them: combine, setpoint, ratio."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.common.command_line import AsJson, finite
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.flight.settings import Certificate
    from groundstation.reports.output import Result

Issuer = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A flight file whose \\[certificate] is used, instead of the results' own."
    ),
]


def _issuer(config: Path | None) -> "Certificate | None":
    from groundstation.flight.load import load_flight

    return load_flight(config).config.certificate if config else None


def _print(result: "Result", as_json: bool) -> None:
    """Warnings go to standard error, where a script that takes the value still shows them."""
    from dataclasses import replace

    import structlog

    for warning in result.warnings:
        structlog.get_logger().warning(warning)
    print(result.as_json(indent=None) if as_json else replace(result, warnings=[]).as_text(), end="")


def combine(
    paths: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Folders of results, or tables of values.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the combined results.")],
    config: Issuer = None,
) -> None:
    """Combine several flights' results into one value for each module, with certificates."""
    from dataclasses import replace

    from groundstation.methods import season
    from groundstation.reports.earlier_results import read_each
    from groundstation.reports.folder import REPORT, would_replace
    from groundstation.reports.season_output import season_result, write_season

    read = list(zip(paths, read_each(paths), strict=True))
    for path in paths:
        if would_replace(out, path):
            raise GroundstationError(
                f"--out {out} holds the input {path}, which would be lost; choose another"
            )
    combined = season.combine([value for _, values in read for value in values])
    empty = (f"{path.name} has no value above zero, and was not used." for path, values in read if not values)
    combined = replace(combined, notes=(*empty, *combined.notes))
    write_season(out, combined, _issuer(config))
    _print(replace(season_result(combined), details=()), as_json=False)
    print(f"Report: {out / REPORT}")


def setpoint(
    results: Annotated[
        Path, typer.Option(metavar="DIR", help="The results of reduce or combine, or a table.")
    ],
    module: Annotated[str, typer.Option(metavar="NAME", help="The standard.")],
    suns: Annotated[
        float, typer.Option(metavar="X", callback=finite, help="The intensity; 1 is space at 1 AU.")
    ] = 1.0,
    temperature_c: Annotated[
        float | None,
        typer.Option(
            metavar="T",
            min=-200,
            max=300,
            callback=finite,
            help="The standard's, if not that of its certificate.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """What a standard should read under a solar simulator."""
    from groundstation.reports.standard_output import read_standard, setpoint_result

    if suns <= 0:
        raise GroundstationError(f"--suns is {suns:g}; give a number above zero, such as 1 for space at 1 AU")
    _print(setpoint_result(read_standard(results, module), suns, temperature_c), as_json)


def ratio(
    test_reading: Annotated[float, typer.Option(help="The test cell under the lamp, in any unit.")],
    standard_reading: Annotated[float, typer.Option(help="The standard under the same light.")],
    standard_am0: Annotated[
        float | None, typer.Option(help="Its value in space, in the unit of its reading.")
    ] = None,
    standard_uncertainty: Annotated[
        float | None, typer.Option(min=0, callback=finite, help="That value's expanded uncertainty (k = 2).")
    ] = None,
    results: Annotated[Path | None, typer.Option(metavar="DIR", help="Or take both from results…")] = None,
    module: Annotated[
        str | None, typer.Option(metavar="NAME", help="…for this module, read in its own unit.")
    ] = None,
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
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write the test cell's certificate here.")
    ] = None,
    test_name: Annotated[
        str | None, typer.Option(metavar="NAME", help="The test cell, on that certificate.")
    ] = None,
    test_unit: Annotated[str, typer.Option(metavar="UNIT", help="The unit of its reading, such as mA.")] = "",
    config: Issuer = None,
    as_json: AsJson = False,
) -> None:
    """A test cell's value in space, by direct ratio to a calibrated module."""
    import time

    from groundstation.common.files import write_text
    from groundstation.common.names import readable
    from groundstation.common.utc import iso
    from groundstation.methods.ratio import Transfer, with_stated_uncertainty
    from groundstation.methods.standards import PastValue
    from groundstation.reports.folder import would_replace
    from groundstation.reports.standard_output import Secondary, read_standard

    if (standard_am0 is None) == (results is None) or (results and module is None):
        raise GroundstationError("give either --standard-am0, or --results with --module")
    if bool(certificate) != bool(test_name := readable(test_name or "").strip()):
        raise GroundstationError("--certificate and --test-name go together; give both")
    if certificate and certificate.suffix.lower() not in (".html", ".htm"):
        raise GroundstationError(f"--certificate {certificate}: it is a web page; end its name with .html")
    if certificate and results and would_replace(results, certificate):
        raise GroundstationError(
            f"--certificate {certificate} is among the standard's own results; choose another"
        )
    if results and module is not None:
        standard = read_standard(results, module)
    else:
        standard = PastValue(readable(module or ""), "", standard_am0 or 0.0, "", value=standard_am0 or 0.0)
    transfer = Transfer(
        with_stated_uncertainty(standard.measured, standard_uncertainty),
        standard_reading,
        test_reading,
        readable(test_unit),
        reading_limit_pct,
        _mismatch(test_eqe, standard_eqe, lamp_spectrum),
    )
    secondary = Secondary(standard, transfer)
    result = secondary.as_result()
    if certificate:
        page = secondary.as_certificate(test_name, _issuer(config), iso(time.time())[:10])
        write_text(certificate, page.as_page())
    _print(result, as_json)
    if certificate and not as_json:
        print(f"Certificate: {certificate}")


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
