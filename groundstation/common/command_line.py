"""Options and error handling that the commands of both programs share."""

import io
import math
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup, TyperOption

from groundstation import __version__
from groundstation.common.errors import GroundstationError, reason

USER_ERROR = 2
"""The exit code for a mistake in a file or option; 1 is for a check that ran and failed."""


def finite(value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and abs(value) < 1e10):
        raise typer.BadParameter("give an ordinary number")
    return value


Config = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Flight file. Without it: a recording's own, else the default."),
]
Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A recording's folder, or a file.")]
Inputs = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT...", help="Recording folders or files of one flight, merged if several."),
]
Start = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="UTC of the first bare file's first bit: 1974-04-05T16:25:37Z."),
]
ReplayFrom = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Start the replay at this UTC or time of day, or at noon."),
]
ClockOffset = Annotated[
    float,
    typer.Option(metavar="SECONDS", callback=finite, help="Added to every time, to mend a wrong clock."),
]
ClockOffsetOf = Annotated[
    list[str] | None,
    typer.Option(metavar="INPUT=SECONDS", help="Added to the times of that input alone; may be repeated."),
]
Channel = Annotated[int | None, typer.Option(metavar="N", help="PCM channel of a Chapter 10 file.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of standard output.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


class _Commands(TyperGroup):
    """typer shows <bool> beside each flag, as if it took a value."""

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if command := super().get_command(ctx, cmd_name):
            _hide_the_flags_type(command.get_params(ctx))
        return command

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_the_flags_type(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _hide_the_flags_type(parameters: Iterable[object]) -> None:
    for parameter in parameters:
        if isinstance(parameter, TyperOption) and parameter.is_flag:
            parameter.metavar = ""


def new_app(summary: str) -> typer.Typer:
    app = typer.Typer(
        cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )

    @app.callback(help=summary)
    def _start(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        from groundstation.common.logs import configure_logs

        configure_logs()

    return app


def run_app(app: typer.Typer) -> None:
    # Our matrices are tiny: BLAS threads would only spin and take the receiver's CPU.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Pipes and files get UTF-8 whatever the locale. A terminal keeps its own, and a name must not crash it.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        app()
    except GroundstationError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(USER_ERROR)
    except OSError as error:
        print(f"error: {error.filename or 'input or output failed'}: {reason(error)}", file=sys.stderr)
        sys.exit(USER_ERROR)
    except MemoryError:
        print(
            "error: out of memory. Close other programs, or give fewer or shorter inputs; "
            "`decode` of one input to CSV or JSON needs very little",
            file=sys.stderr,
        )
        sys.exit(USER_ERROR)


def parse_time_option(text: str | None, option: str) -> float | None:
    from groundstation.common.utc import parse_time

    try:
        return None if text is None else parse_time(text)
    except GroundstationError as error:
        raise GroundstationError(f"{option}: {error}") from None
