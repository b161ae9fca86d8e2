"""The `firmware-sim` command."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firmware_sim.scenarios import SCENARIOS
from groundstation.common.command_line import (
    Channel,
    Config,
    Input,
    ReplayFrom,
    Start,
    finite,
    new_app,
    parse_time_option,
    run_app,
)
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin

if TYPE_CHECKING:
    from firmware_sim.ports import Port
    from groundstation.sources.live.notices import Notice

app = new_app("A simulated balloon payload and its radio link. All that it makes is synthetic.")


class Format(StrEnum):
    stream = "stream"
    recording = "recording"
    tape = "tape"
    wav = "wav"


class SignalKind(StrEnum):
    audio = "audio"
    iq = "iq"


_LINK = "Link faults, beyond the scenario's"


def _link(text: str, top: float) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        min=0, max=top, callback=finite, help=text, rich_help_panel=_LINK
    )
    return option


To = Annotated[
    str | None,
    typer.Option(
        help="pty (a new one; its path is printed), a serial device, tcp:// or rtl_tcp://HOST:PORT to listen on, or udp://."
    ),
]
OutFile = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="A file, or - for standard output.")
]
Baud = Annotated[int, typer.Option(min=1, help="Of a serial device.")]
Speed = Annotated[float, typer.Option(min=0, help="Times real time; 0 is flat out.")]
Name = Annotated[str, typer.Option("--scenario", help=f"One of: {', '.join(SCENARIOS)}.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same flight.")]
Duration = Annotated[
    float | None, typer.Option(metavar="SECONDS", min=0, callback=finite, help="Of flight time.")
]
StartTime = Annotated[str | None, typer.Option("--start", metavar="TIME", help="UTC of the first frame.")]
FirstCounter = Annotated[int, typer.Option(min=0, max=1 << 53, help="The first frame's counter.")]
TruthFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the true values, as JSON lines.")]
BitErrors = Annotated[float | None, _link("Chance that a bit is wrong.", 0.5)]
Slips = Annotated[float | None, _link("Chance that a frame gains or loses a bit.", 1)]
Fades = Annotated[float | None, _link("Part of the time without signal.", 0.99)]
Invert = Annotated[
    bool,
    typer.Option("--invert", help="Inverted polarity.", rich_help_panel=_LINK),
]
LinkSeed = Annotated[
    int | None,
    typer.Option(
        min=0, help="Other faults on the same flight, as at a second station.", rich_help_panel=_LINK
    ),
]


def _radio(text: str, limit: float = 1e7) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        min=-limit, max=limit, callback=finite, help=text, rich_help_panel="Radio"
    )
    return option


Signal = Annotated[
    SignalKind | None,
    typer.Option(help="Send samples, even if the flight file has no receiver.", rich_help_panel="Radio"),
]
EbN0 = Annotated[float | None, _radio("Eb/N0 of added white noise; none unless given.", 100)]
Offset = Annotated[float, _radio("How far the carrier is from where it is expected.")]
Drift = Annotated[float, _radio("How fast the carrier drifts.")]
ClockError = Annotated[float, _radio("How fast the payload's bit clock runs.", 1e5)]


@contextmanager
def _output(
    to: str | None, out: Path | None, baud: int, origin: Origin, site_deg: tuple[float, float] | None = None
) -> Iterator[tuple["Port", "Notice | None"]]:
    from firmware_sim.ports import FilePort, announced, open_port
    from groundstation.common.system import HAS_PTY, on_stop_signal

    if to and out:
        raise GroundstationError("give --to or --out, not both")
    on_stop_signal(lambda: sys.exit(0))
    port = FilePort(out) if out else open_port(to or ("pty" if HAS_PTY else "tcp://:5000"), "--to", baud)
    with closing(port), announced(port, origin, site_deg, own_times=origin is Origin.REPLAY) as notice:
        if not out and to != "-":
            print(port.name, flush=True)
        yield port, notice


@app.command()
def run(
    to: To = None,
    out: OutFile = None,
    config: Config = None,
    scenario: Name = "nominal",
    seed: Seed = 0,
    speed: Speed = 1.0,
    duration: Duration = None,
    start: StartTime = None,
    first_counter: FirstCounter = 0,
    truth: TruthFile = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Begin another flight, though one has just flown on this address.")
    ] = False,
    baud: Baud = 9600,
    command_port: Annotated[
        str | None, typer.Option(help="Take commands here (as for --to) instead of on the port itself.")
    ] = None,
    bit_error_rate: BitErrors = None,
    slips: Slips = None,
    fades: Fades = None,
    invert: Invert = False,
    link_seed: LinkSeed = None,
    signal: Signal = None,
    ebn0_db: EbN0 = None,
    offset_hz: Offset = 0.0,
    drift_hz_per_s: Drift = 0.0,
    clock_error_ppm: ClockError = 0.0,
) -> None:
    """Fly in real time, until stopped. Without --start, the balloon is where noon is five minutes away."""
    from firmware_sim import flying
    from firmware_sim.ports import open_port
    from firmware_sim.resuming import FlightMemory, is_fixed_address
    from firmware_sim.schedule import frames_in
    from firmware_sim.simulation import launch_site_deg, site_near_noon
    from groundstation.flight.load import load_flight

    flight = load_flight(config)
    chosen = flying.choose_scenario(scenario, bit_error_rate, slips, fades, invert)
    start_s, site_deg = parse_time_option(start, "--start"), launch_site_deg(flight)
    memory = FlightMemory(str(to), flight, chosen) if start_s is None and is_fixed_address(to) else None
    flown_s = 0.0
    if memory and not fresh and (resumed := memory.recall()):
        site_deg, flown_s, start_s = resumed
        typer.echo(
            f"Carrying on the flight that began {flown_s:.0f} s ago; --fresh begins another.", err=True
        )
    elif start_s is None:
        start_s = time.time()
        site_deg = site_near_noon(flight, chosen, start_s)
    simulation = flying.new_simulation(
        flight, chosen, start_s, site_deg, seed, first_counter, link_seed, flown_s
    )
    flying.say_what_is_held(simulation)
    receiver = flying.simulated_receiver(flight, signal, as_dongle=(to or "").startswith("rtl_tcp:"))
    carrier = flying.carrier(flight, receiver, seed, ebn0_db, offset_hz, drift_hz_per_s, clock_error_ppm)
    count = None if duration is None else frames_in(flight, duration)
    frames = flying.noting_truth(simulation, simulation.frames(count, flying.block_at(speed)), truth)
    if memory:
        frames = memory.noting(simulation, frames)
    with (
        _output(to, out, baud, Origin.SIMULATED, site_deg) as (port, _),
        closing(open_port(command_port, "--command-port", baud)) if command_port else nullcontext() as uplink,
    ):
        if uplink:
            print(f"commands: {uplink.name}", file=sys.stderr, flush=True)
        flying.fly(simulation, frames, port, speed, carrier, uplink)


@app.command()
def generate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A file, or a folder for a recording.")],
    form: Annotated[
        Format,
        typer.Option(
            "--format", help="Bare bits or samples, a recording with its times, JPL's tape, or WAV."
        ),
    ] = Format.stream,
    config: Config = None,
    scenario: Name = "nominal",
    seed: Seed = 0,
    duration: Duration = None,
    start: StartTime = None,
    first_counter: FirstCounter = 0,
    truth: TruthFile = None,
    station: Annotated[str, typer.Option(help="The name in a recording.")] = "simulator",
    bit_error_rate: BitErrors = None,
    slips: Slips = None,
    fades: Fades = None,
    invert: Invert = False,
    link_seed: LinkSeed = None,
    signal: Signal = None,
    ebn0_db: EbN0 = None,
    offset_hz: Offset = 0.0,
    drift_hz_per_s: Drift = 0.0,
    clock_error_ppm: ClockError = 0.0,
) -> None:
    """Write a flight to a file. Without --start, it is centred on solar noon of 5 April.

    Each of the flight file's other inputs, such as a card, is written beside it as OUT-NAME.
    """
    from firmware_sim import flying
    from firmware_sim.cards import card_bytes, card_path
    from firmware_sim.schedule import frames_in
    from firmware_sim.simulation import Sent, launch_site_deg, start_around_noon
    from firmware_sim.tape import tape_records
    from groundstation.common.files import output_file
    from groundstation.common.utc import iso
    from groundstation.flight.load import load_flight
    from groundstation.pcm.layout import Layout
    from groundstation.sources.arguments import progress_bar

    flight = load_flight(config)
    chosen = flying.choose_scenario(scenario, bit_error_rate, slips, fades, invert)
    duration = chosen.duration_s if duration is None else duration
    if (start_s := parse_time_option(start, "--start")) is None:
        start_s = start_around_noon(flight, chosen, duration)
    simulation = flying.new_simulation(
        flight, chosen, start_s, launch_site_deg(flight), seed, first_counter, link_seed
    )
    flying.say_what_is_held(simulation)
    count = frames_in(flight, duration)

    def frames() -> Iterator[Sent]:
        with progress_bar("Flying", count) as progress:
            for sent in flying.noting_truth(simulation, simulation.frames(count), truth):
                progress(1)
                yield sent

    if form is Format.stream and out.suffix.lower() == ".wav":
        form = Format.wav
    receiver = flying.simulated_receiver(
        flight, signal or ("audio" if form is Format.wav and not flight.config.receiver else None)
    )
    carrier = flying.carrier(flight, receiver, seed, ebn0_db, offset_hz, drift_hz_per_s, clock_error_ppm)
    if form is Format.wav and receiver:
        from firmware_sim.radio import WavWriter

        with output_file(out) as file:
            writer = WavWriter(file, receiver)
            for samples in flying.carried(flight.frame, frames(), carrier):
                writer.write(samples)
            writer.finish()
    elif form is Format.recording:
        flying.write_recording(simulation, frames(), out, station)
    elif form is Format.tape:
        if flight.frame.framing != "sync":
            raise GroundstationError("a tape holds words, not KISS frames or lines; choose another --format")
        layout = Layout(flight.frame)
        scans = ((sent.time_s, layout.parse(sent.frame)[0]) for sent in frames() if sent.intact)
        with output_file(out) as file:
            file.writelines(tape_records(scans, period_s=flight.frame.period_s))
    else:
        with output_file(out) as file:
            file.writelines(flying.carried(flight.frame, frames(), carrier))
    typer.echo(f"{count} synthetic frames from {iso(start_s)} in {out}", err=True)
    for name, card in flight.inputs.items() if out.is_file() or out.is_dir() else ():
        with output_file(path := card_path(out, card)) as file:
            file.writelines(card_bytes(simulation.payload, card, duration))
        typer.echo(f"The input {name} of that flight is in {path}", err=True)


@app.command()
def replay(
    path: Input,
    to: To = None,
    out: OutFile = None,
    speed: Speed = 1.0,
    config: Config = None,
    channel: Channel = None,
    baud: Baud = 9600,
    begin: ReplayFrom = None,
    start: Start = None,
) -> None:
    """Send a capture with its original timing. A station on this PC gives the scans their original times."""
    from firmware_sim.replay import play, simulated_site_deg, time_to_play_from
    from groundstation.sources.arguments import open_inputs, protect_inputs, reading

    [stored] = inputs = open_inputs([path], config, start, channel=channel)
    protect_inputs(out, inputs)
    from_s = time_to_play_from(stored, begin)
    if stored.flight.config.receiver:
        typer.echo(
            "This sends bits, not samples. Give the station a flight file without [receiver], "
            "or use groundstation demo --replay.",
            err=True,
        )
    with (
        _output(to, out, baud, Origin.REPLAY, simulated_site_deg(stored)) as (port, notice),
        reading(inputs) as progress,
    ):
        play(stored, port, notice, speed, from_s, progress)


@app.command()
def scenarios() -> None:
    """List the scenarios."""
    for name, scenario in SCENARIOS.items():
        print(f"{name:22}{scenario.summary}")


def main() -> None:
    run_app(app)
