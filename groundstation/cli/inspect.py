"""The command that works out an unknown capture's frame."""

from pathlib import Path
from typing import Annotated

import typer

from groundstation.common.command_line import AsJson, Channel, Input
from groundstation.common.errors import GroundstationError


def inspect(
    path: Input,
    channel: Channel = None,
    as_json: AsJson = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Write a flight file for it.")] = None,
) -> None:
    """Find the frame in a capture of bits, with no flight file. Exits with 1 if there is none."""
    import json

    from groundstation.common.files import write_text
    from groundstation.inspection import wording
    from groundstation.sources.arguments import working
    from groundstation.sources.unknown import inspect_input

    if out and out.is_file() and out.stat().st_size:
        raise GroundstationError(f"{out} already exists and was left as it is; choose another --out")
    with working("Looking for frames"):
        inspection = inspect_input(path, channel)
    if not (finding := inspection.finding):
        none = {"framing": None, "reason": inspection.remark}
        print(json.dumps(none) if as_json else f"Found no frames: {inspection.remark}.")
        raise typer.Exit(1)
    if as_json:
        print(json.dumps(wording.as_json(finding, inspection.first_bit)))
    elif str(out) != "-":
        print(wording.summary(finding, inspection.first_bit, inspection.remark), end="")
    if out:
        write_text(out, wording.flight_file(finding))
        typer.echo(f"Wrote {out}. Check its guesses, then add --config {out} to each command.", err=True)
