"""The `groundstation` command. Each command imports its heavy modules itself, so that --help is quick."""

from collections.abc import Callable, Sequence

from groundstation.cli import checkout, files, inspect, laboratory, predict, results, station, track
from groundstation.cli.cells import commands as atmosphere
from groundstation.common.command_line import new_app, run_app

app = new_app("Ground station for solar cell calibration flights.")

_PANELS: dict[str, Sequence[Callable[..., None]]] = {
    "The flight": (
        station.demo,
        files.init,
        station.ports,
        checkout.checkout,
        station.run,
        station.command,
        station.note,
    ),
    "An unknown signal": (inspect.inspect,),
    "Afterwards": (files.frames, files.decode, track.track, results.reduce),
    "The laboratory": (results.verify, laboratory.combine, laboratory.setpoint, laboratory.ratio),
    "Atmosphere and cells": atmosphere.COMMANDS,
    "Design": (predict.predict,),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def main() -> None:
    run_app(app)
