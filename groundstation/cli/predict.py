"""The `predict` command."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.common.command_line import AsJson
from groundstation.common.errors import GroundstationError

if TYPE_CHECKING:
    from groundstation.reports.output import Result


class Model(StrEnum):
    array = "array"
    cover = "cover"
    temperature = "temperature"
    isolation = "isolation"
    stress = "stress"


def predict(
    model: Annotated[
        Model, typer.Argument(metavar="MODEL", help="array, cover, temperature, isolation or stress.")
    ],
    file: Annotated[Path | None, typer.Argument(metavar="FILE.toml", help="The design.")] = None,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with the plots.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For temperature: a flight file, for its modules' mV at float."),
    ] = None,
    example: Annotated[
        bool, typer.Option("--example", help="Write a worked example to FILE.toml, or print it.")
    ] = False,
) -> None:
    """Predict a module or an array before it flies."""
    from groundstation.cli.cells.options import deliver

    if example:
        if as_json or plot or config:
            raise GroundstationError("--example only writes a file; run that file to use the other options")
        _write_example(model, file)
        return
    if file is None:
        raise GroundstationError(
            f"give a design file; to start one: groundstation predict {model} {model}.toml --example"
        )
    if config and model != Model.temperature:
        raise GroundstationError(f"--config is for predict temperature; {model} needs no flight file")
    if plot and plot.suffix.lower() not in (".html", ".htm"):
        raise GroundstationError(f"--plot {plot}: the plot is a web page; end its name with .html")
    deliver(_result(model, file, plot is not None, config), as_json, None, plot)


def _write_example(model: Model, file: Path | None) -> None:
    from groundstation.common.files import write_text
    from groundstation.predict.design import example

    if file and file.exists():
        raise GroundstationError(f"{file} already exists and was left as it is; choose another name")
    write_text(file, example(model))
    if file:
        typer.echo(f"Edit {file}, then run the same command without --example.", err=True)


def _result(model: Model, file: Path, plot: bool, config: Path | None) -> "Result":
    from importlib import import_module

    options: dict[str, object] = {"plot": plot} if model == Model.array else {}
    if config:
        from groundstation.flight.load import load_flight

        options["flight"] = load_flight(config)
    # Only the model that is asked for is imported, as imports take most of the time.
    result: Result = import_module(f"groundstation.predict.{model}").predict(file, **options)
    return result
