"""List a release's public interface, from outside it.

`python survey.py` prints the list for whichever groundstation is installed. It works on the samples beside it, whose
READMEs say how they were made. The names are plain strings, such as `flag run --source`.
"""

import csv
import inspect
import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import paho.mqtt.client as paho
import typer
from pydantic import BaseModel

import firmware_sim.cli
import groundstation.cli
from groundstation import api

DEFAULT_PAYLOAD = Path(__file__).resolve().with_name("format_1")
EXAMPLES = Path(__file__).resolve().with_name("release_2")
_MODELS = ("array", "cover", "temperature", "isolation", "stress")
_ROUTES = (
    "",
    "style.css",
    "page.js",
    "plots.js",
    "plotly.js",
    "flight",
    "state",
    "sparks",
    "history?columns=0",
    "events",
    "path",
    "track.kml",
    "track.gpx",
    "track.geojson",
    "track.csv",
)
_JSON_COMMANDS = {
    "checkout": "recording",
    "langley": "descent.csv",
    "iv": "sweep-150.csv sweep-153.csv sweep-156.csv --isc-am0 160",
    "inspect": "recording/stream.bin",
    "track": "../release_2/binary/recording",
    "ozone": "flight/eqe.csv --pressure-mbar 4.6 --elevation-deg 60",
    "ratio": "--results results/results.csv --module A --standard-reading 70 --test-reading 60",
    "ground-sunlight": "--power 10 --pyranometer 90 --pyrheliometer 85 --zenith-deg 30",
}


def keys(value, prefix):
    """Every key of a JSON value, however deep."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{prefix}.{key}"
            yield from keys(inner, f"{prefix}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, prefix)


def flags():
    for program, app in (("groundstation", groundstation.cli.app), ("firmware-sim", firmware_sim.cli.app)):
        yield from _flags_of(typer.main.get_command(app), program)


def _flags_of(command, name):
    yield f"command {name}"
    for parameter in command.params:
        spellings = parameter.opts + parameter.secondary_opts
        yield from (f"flag {name} {flag}" for flag in spellings if flag.startswith("-"))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _flags_of(inner, f"{name} {word}")


def python_names(samples):
    for name in api.__all__:
        yield f"api {name}"
        if inspect.isfunction(thing := getattr(api, name)) or name == "Readings":
            for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
                yield f"api {name}({parameter.name})"
                if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                    yield f"api {name}({parameter.name}) is argument {place}"
                if parameter.default is not parameter.empty:
                    yield f"api {name}({parameter.name}) is optional"
    flight, scans = api.read_scans(samples / "recording")
    sweeps = [api.read_iv(samples / f"sweep-{isc}.csv") for isc in (150, 153, 156)]
    at_am0 = api.iv_at_am0([sweep.curve.figures for sweep in sweeps], 160, 0.2)
    readings = api.read_readings(samples / "descent.csv")
    objects = {
        "Flight": flight,
        "Scans": scans,
        "Module": flight.modules[0],
        "read_iv": sweeps[0],
        "iv_curve": sweeps[0].curve,
        "iv_curve.figures": sweeps[0].curve.figures,
        "iv_at_am0": at_am0,
        "iv_at_am0.figures": at_am0.figures,
        "Readings": readings,
        "langley_fit": api.langley_fit(readings),
        "read_eqe": api.read_eqe(samples / "flight" / "eqe.csv"),
        "ozone_layer": api.ozone_layer(310, "midlatitude-summer"),
    }
    for name, thing in objects.items():
        of_every_such_type = {*dir(tuple), *dir(BaseModel)}
        own = (each for each in dir(thing) if not each.startswith("_") and each not in of_every_such_type)
        yield from (f"api {name}.{attribute}" for attribute in own)
    yield from keys(api.reduce_flight(flight, scans, count=20)[0], "api reduce_flight")


def _groundstation(samples, line):
    done = subprocess.run(
        [sys.executable, "-m", "groundstation", *line], cwd=samples, capture_output=True, encoding="utf-8"
    )
    assert done.stdout, done.stderr
    return done.stdout


def answers(samples, scratch):
    for command, arguments in _JSON_COMMANDS.items():
        yield from keys(json.loads(_groundstation(samples, [command, *arguments.split(), "--json"])), command)
    for model in _MODELS:
        design = scratch / f"{model}.toml"
        design.write_text(_groundstation(scratch, ["predict", model, "--example"]), encoding="utf-8")
        yield from keys(getattr(api, f"predict_{model}")(design), f"predict {model}")


def outputs(samples, scratch):
    for column in next(
        csv.reader(_groundstation(samples, ["decode", "recording", "--format", "csv"]).splitlines())
    ):
        yield f"column decode {column}"
    _groundstation(samples, ["reduce", "recording", "--scans", "20", "--out", results := scratch / "results"])
    yield from (f"file {path.relative_to(results).as_posix()}" for path in results.rglob("*"))
    yield from keys(json.loads((results / "summary.json").read_bytes()), "summary")
    for table in results.glob("*.csv"):
        for column in next(csv.reader(table.read_text(encoding="utf-8-sig").splitlines())):
            yield f"column {table.stem} {column}"


def _listen(port):
    """Every message until there is a result. A subcommutated key is in only some of the scans."""
    heard, every, client = {}, [], paho.Client(paho.CallbackAPIVersion.VERSION2)

    def keep(_client, _data, message):
        heard[message.topic] = message.payload
        every.append((message.topic, message.payload))

    client.on_connect = lambda *_: client.subscribe("#")
    client.on_message = keep
    client.connect("127.0.0.1", port)
    deadline_s = time.monotonic() + 60
    while b'"value_mv"' not in heard.get("groundstation/pad/am0", b"") or not (
        json.loads(heard["groundstation/pad/am0"])["scans"] > 5
        and b"scan_age_s" in heard["groundstation/pad/link"]
        and b"climb_m_s" in heard.get("groundstation/pad/track", b"")  # it takes some seconds of heights
        and sum(topic.endswith("/scan") for topic, _ in every) > 3
    ):
        assert time.monotonic() < deadline_s, "the station gave no result"
        client.loop(0.1)
    client.disconnect()
    return every


def station(config, scratch):
    line = ["demo", "--config", config, "--station", "pad", "--http", ":0", "--broker", ":0"]
    with subprocess.Popen(
        [sys.executable, "-u", "-m", "groundstation", *line, "--record", scratch / "recordings"],
        cwd=scratch,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        encoding="utf-8",
    ) as process:
        try:
            found = next(
                filter(None, (re.search(r"Dashboard (\S+) +MQTT \S+:(\d+)", t) for t in process.stdout))
            )
            for topic, payload in _listen(int(found[2])):
                yield f"topic {topic}"
                if payload.startswith(b"{"):
                    yield from keys(json.loads(payload), f"topic {topic}")
            for route in _ROUTES:
                with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    found[1] + route
                ) as reply:
                    yield f"route /{route}"
                    if reply.headers.get_content_type() == "application/json":
                        yield from keys(json.load(reply), f"route /{route}")
        finally:
            process.terminate()
    [recording] = (scratch / "recordings").glob("*-pad")
    yield from (f"recording {path.name}" for path in recording.iterdir())
    yield from keys(json.loads((recording / "recording.json").read_bytes()), "recording")


def survey(scratch):
    """The names that the default payload shows, and those of a payload with fields and a GPS."""
    binary = EXAMPLES / "binary"
    (again := scratch / "binary").mkdir()
    of_binary = {*outputs(binary, again), *station(binary / "recording" / "flight.toml", again)}
    return {
        *flags(),
        *python_names(DEFAULT_PAYLOAD),
        *answers(DEFAULT_PAYLOAD, scratch),
        *outputs(DEFAULT_PAYLOAD, scratch),
        *station(DEFAULT_PAYLOAD / "flight", scratch),
        *(f"binary: {name}" for name in of_binary),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print("\n".join(sorted(survey(Path(folder)))))
