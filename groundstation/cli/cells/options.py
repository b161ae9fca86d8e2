"""What the atmosphere commands share: options that override [atmosphere], and handing back a result."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.common.command_line import finite
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.flight.model import Flight
    from groundstation.reports.output import Result
    from groundstation.sky.air import Response


class Weighting(StrEnum):
    photon = "photon"
    energy = "energy"


class WavelengthUnit(StrEnum):
    nm = "nm"
    um = "um"
    angstrom = "angstrom"
    ev = "ev"


def number(metavar: str, text: str, low: float | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, min=low, callback=finite, help=text)
    return option


Plot = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with plots.")]
OzoneDu = Annotated[float | None, number("N", "The day's total ozone in Dobson units.")]
Profile = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE", help="us-standard, midlatitude-summer, midlatitude-winter, or a table."
    ),
]
Spectrum = Annotated[Path | None, typer.Option(metavar="CSV", help="An AM0 spectrum instead of ASTM G173.")]
WeightingOption = Annotated[
    Weighting | None, typer.Option(help="photon, the default, or energy as Myers and Snyder print it.")
]
EqeColumns = Annotated[
    list[str] | None,
    typer.Option("--eqe-column", metavar="COLUMN", help="Header or number; once for each junction."),
]
UnitOption = Annotated[WavelengthUnit | None, typer.Option(help="Of the EQE, if its header does not say.")]
VoltageColumn = Annotated[str | None, typer.Option(metavar="COLUMN", help="Header or number of the voltage.")]
CurrentColumn = Annotated[str | None, typer.Option(metavar="COLUMN", help="Header or number of the current.")]
Sweep = Annotated[
    str | None, typer.Option(metavar="NAME|N", help="One of the sweeps in a file, by its name or number.")
]


def with_options(flight: "Flight", **options: object) -> "Flight":
    """The flight, with the options that were given in place of the [atmosphere] keys of the same names."""
    from dataclasses import replace

    from pydantic import ValidationError

    from groundstation.common.text import read_limited
    from groundstation.flight.atmosphere import PROFILES, Atmosphere
    from groundstation.flight.toml_file import problem
    from groundstation.tables.reader import MAX_TABLE_BYTES

    given = {key: v if isinstance(v, float) else str(v) for key, v in options.items() if v is not None}
    try:
        settings = Atmosphere.model_validate(flight.config.atmosphere.model_dump() | given)
    except ValidationError as error:
        first = error.errors()[0]
        raise GroundstationError(f"--{str(first['loc'][0]).replace('_', '-')}: {problem(first)}") from None
    files = dict(flight.files)
    for key in ("profile", "spectrum"):
        if (name := str(given.get(key))) in settings.named_files:
            if key == "profile" and not Path(name).exists():
                raise GroundstationError(f"--profile {name}: give a file or one of {', '.join(PROFILES)}")
            files[name] = read_limited(Path(name), MAX_TABLE_BYTES)
    return replace(flight, config=flight.config.model_copy(update={"atmosphere": settings}), files=files)


def cell_from(flight: "Flight", eqe: Path, columns: list[str] | None, unit: str | None) -> "Response":
    from groundstation.sky.load import flight_spectrum, read_eqe

    weighting = flight.config.atmosphere.weighting
    return read_eqe(
        eqe, columns or (), wavelength_unit=unit, spectrum=flight_spectrum(flight), weighting=weighting
    )


def protect(out: Path | None, plot: Path | None, inputs: Iterable[Path | str | None]) -> None:
    if plot and plot.suffix.lower() not in (".html", ".htm"):
        raise GroundstationError(f"--plot {plot}: the plot is a web page; end its name with .html")
    if out and plot and out.resolve() == plot.resolve():
        raise GroundstationError("--out and --plot are the same file; give each its own")
    existing = [path for path in inputs if path and Path(path).exists()]
    for option, target in (("--out", out), ("--plot", plot)):
        if target and target.exists() and any(map(target.samefile, existing)):
            raise GroundstationError(f"{option} {target} is an input and would be lost; choose another")


def deliver(result: "Result", as_json: bool, out: Path | None, plot: Path | None) -> None:
    from groundstation.common.files import write_text

    if plot:
        write_text(plot, result.as_page())
    if out or as_json:
        write_text(out, result.as_json() if as_json else result.as_text())
        for text in result.warnings:
            typer.echo(f"warning: {text}", err=True)
    else:
        print(result.as_text(), end="")  # in the console's own encoding
