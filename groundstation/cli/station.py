"""Commands for a live station: run, demo, command, note, ports."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from groundstation.cli.track import Site, parse_site
from groundstation.common.command_line import Channel, Config, ReplayFrom, Start, finite
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin

if TYPE_CHECKING:
    from groundstation.flight.model import Flight
    from groundstation.station.options import StationOptions

_BROKER, _HTTP = "127.0.0.1:1883", "127.0.0.1:8048"
_ROTCTLD_PORT = 4533


class Parity(StrEnum):
    none = "none"
    odd = "odd"
    even = "even"


class OnOff(StrEnum):
    on = "on"
    off = "off"


class BrokerChoice(StrEnum):
    auto = "auto"
    mosquitto = "mosquitto"
    python = "python"


def _mqtt(text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="MQTT", **more)


Baud = Annotated[int, typer.Option(min=1, max=10**9, help="The serial port's speed (not the PCM bit rate).")]
SerialParity = Annotated[Parity, typer.Option(case_sensitive=False, help="The serial port's parity.")]
Dtr = Annotated[
    OnOff, typer.Option(case_sensitive=False, help="The serial ports' DTR line, which resets many boards.")
]
Rts = Annotated[OnOff, typer.Option(case_sensitive=False, help="The serial ports' RTS line.")]
StationName = Annotated[str, typer.Option("--station", metavar="NAME", help="In topics and recordings.")]
Record = Annotated[Path, typer.Option(metavar="DIR", help="Each run records in a new folder under this.")]
RunningRecord = Annotated[Path, typer.Option(metavar="DIR", help="The running station's --record.")]
RunningStation = Annotated[str | None, typer.Option(metavar="NAME", help="If several record there.")]
Http = Annotated[str | None, typer.Option(metavar="HOST:PORT", help=f"The dashboard; {_HTTP} unless given.")]
Mqtt = Annotated[str | None, _mqtt("Join this broker: mqtt://HOST:PORT, or mqtts:// for TLS.", "URL")]
Broker = Annotated[str | None, _mqtt(f"Or run our own here; {_BROKER} unless given.", "HOST:PORT")]
OwnBroker = Annotated[
    BrokerChoice, _mqtt("Which one we run; auto is Mosquitto if it is installed.", case_sensitive=False)
]
WebSocket = Annotated[str | None, _mqtt("Our own broker also listens for WebSocket here.", "HOST:PORT")]
User = Annotated[str | None, _mqtt("For the joined broker.", "NAME", envvar="GROUNDSTATION_MQTT_USER")]
PasswordFile = Annotated[Path | None, _mqtt("Its password; or set GROUNDSTATION_MQTT_PASSWORD.", "FILE")]
CaFile = Annotated[Path | None, _mqtt("The certificate of its authority, for TLS.", "FILE")]
HomeAssistant = Annotated[
    bool,
    typer.Option("--home-assistant", help="Announce the sensors to Home Assistant.", rich_help_panel="MQTT"),
]


def _options(
    station: str,
    http: str | None,
    broker: str | None,
    own_broker: BrokerChoice,
    websocket: str | None,
    mqtt: tuple[str | None, str | None, Path | None, Path | None],
    **plain: Any,
) -> "StationOptions":
    from groundstation.common.network import parse_address
    from groundstation.mqtt.client import remote_broker
    from groundstation.station.options import StationOptions

    url, user, password_file, ca_file = mqtt
    if not station.strip() or len(station) > 100 or not station.isprintable():
        raise GroundstationError("--station: give a name of 1 to 100 printable characters")
    if url and (broker or websocket or own_broker != BrokerChoice.auto):
        raise GroundstationError(
            "--mqtt joins a broker, and --broker, --own-broker and --websocket are for our own; give one"
        )
    if not url and (password_file or ca_file):
        raise GroundstationError("--mqtt-password-file and --mqtt-ca are for a joined broker; add --mqtt URL")
    return StationOptions(
        station=station,
        broker=remote_broker(url, user, password_file, ca_file)
        if url
        else parse_address(broker or _BROKER, "--broker"),
        own_broker=own_broker.value,
        websocket=parse_address(websocket, "--websocket") if websocket else None,
        http=parse_address(http or _HTTP, "--http"),
        http_may_move=http is None,
        **plain,
    )


def _exit_on_signal() -> None:
    """Until the station is up there is nothing to put away."""
    import os

    from groundstation.common.system import on_stop_signal

    on_stop_signal(lambda: os._exit(0))


def _serve(flight: "Flight", options: "StationOptions", *, table: bool) -> None:
    import asyncio
    import os
    import threading

    from groundstation.common.logs import configure_logs
    from groundstation.common.system import on_stop_signal, run_loop
    from groundstation.station.daemon import Station

    flush_logs = configure_logs(daemon=True)

    async def main() -> None:
        loop, stop, done, display = asyncio.get_running_loop(), asyncio.Event(), threading.Event(), None
        on_stop_signal(lambda: loop.call_soon_threadsafe(stop.set))
        station = Station(flight, options)
        mqtt = f"{station.broker_url} ({station.broker_description})"
        footer = f"Dashboard {station.dashboard_url}  MQTT {mqtt}  Ctrl-C stops"
        print(footer, flush=True)
        if table:
            from groundstation.station.terminal import show_table

            display = threading.Thread(
                target=show_table, args=(flight, station.state, footer, done), daemon=True
            )
            display.start()
        try:
            await station.run(stop)
        finally:
            done.set()
            if display:
                display.join(0.2)
            flush_logs()
        # All is on disk. A normal exit would wait for any connection attempt that hangs in a thread.
        os._exit(0)

    run_loop(main())


def run(
    source: Annotated[
        str | None,
        typer.Option(
            help="A serial device, a pyserial URL, - for standard input, audio://[NAME], udp:// or rtl_tcp://HOST:PORT."
        ),
    ] = None,
    follow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STATION", help="Instead of a source: merge this station's scans. Repeat for each."
        ),
    ] = None,
    config: Config = None,
    station: StationName = "station",
    baud: Baud = 9600,
    parity: SerialParity = Parity.none,
    dtr: Dtr = OnOff.on,
    rts: Rts = OnOff.on,
    record: Record = Path("recordings"),
    record_samples: Annotated[
        bool, typer.Option("--record-samples", help="Keep a radio's samples too.")
    ] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Leave earlier recordings out of the live result.")
    ] = False,
    origin: Annotated[
        Origin | None,
        typer.Option(
            case_sensitive=False, help="Where the data comes from, if the simulator is not on this PC."
        ),
    ] = None,
    table: Annotated[bool, typer.Option("--table", help="Show the cells in the terminal.")] = False,
    http: Http = None,
    command_port: Annotated[
        str | None, typer.Option(metavar="PORT", help="Turns the uplink on. May be the same as --source.")
    ] = None,
    command_baud: Annotated[int, typer.Option(min=1, max=10**9, help="The command port's speed.")] = 9600,
    rotator: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Point the antenna through Hamlib's rotctld.")
    ] = None,
    site: Site = None,
    mqtt: Mqtt = None,
    broker: Broker = None,
    own_broker: OwnBroker = BrokerChoice.auto,
    websocket: WebSocket = None,
    mqtt_user: User = None,
    mqtt_password_file: PasswordFile = None,
    mqtt_ca: CaFile = None,
    home_assistant: HomeAssistant = False,
) -> None:
    """Receive, record, decode and publish, until stopped."""
    _exit_on_signal()
    from groundstation.common.names import topic_name
    from groundstation.common.network import parse_address
    from groundstation.flight.load import load_flight

    flight = load_flight(config)
    followed = tuple(dict.fromkeys(name.strip() for names in follow or () for name in names.split(",")))
    if bool(source) == bool(followed):
        raise GroundstationError(
            "give --source PORT (`groundstation ports` lists them), or else --follow STATION"
        )
    if followed and not mqtt:
        raise GroundstationError("--follow needs the broker that those stations' scans reach; add --mqtt URL")
    if topic_name(station) in map(topic_name, followed):
        raise GroundstationError("a station cannot follow itself; give the merged stream its own --station")
    if record_samples and not flight.config.receiver:
        raise GroundstationError(
            "--record-samples needs a source of samples; add [receiver] to the flight file"
        )
    if command_port and not (flight.config.commands and flight.config.commands.names):
        raise GroundstationError(
            "--command-port needs commands to send; add [commands.NAME] to the flight file"
        )
    if rotator and not (flight.tells("latitude") and flight.tells("longitude")):
        raise GroundstationError("--rotator needs the payload's position; add latitude and longitude fields")
    options = _options(
        station,
        http,
        broker,
        own_broker,
        websocket,
        (mqtt, mqtt_user, mqtt_password_file, mqtt_ca),
        source=source,
        follow=followed,
        baud=baud,
        parity=parity.value,
        dtr=dtr is OnOff.on,
        rts=rts is OnOff.on,
        record=record,
        record_samples=record_samples,
        fresh=fresh,
        origin=origin,
        home_assistant=home_assistant,
        command_port=command_port,
        command_baud=command_baud,
        rotator=parse_address(rotator, "--rotator", _ROTCTLD_PORT) if rotator else None,
        site=parse_site(site),
    )
    _serve(flight, options, table=table)


def demo(
    scenario: Annotated[str, typer.Option(help="`firmware-sim scenarios` lists them.")] = "nominal",
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Fly a worked flight of `init --example`, such as sweeps."),
    ] = None,
    radio: Annotated[
        bool, typer.Option("--radio", help="Through a simulated SDR instead of a serial port.")
    ] = False,
    replay: Annotated[
        Path | None, typer.Option(metavar="INPUT", help="Watch this recording or file, with its own times.")
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0, callback=finite, help="Times real time; 0 is flat out.")
    ] = 1.0,
    begin: ReplayFrom = None,
    start: Start = None,
    channel: Channel = None,
    config: Config = None,
    station: StationName = "demo",
    record: Record = Path("recordings"),
    http: Http = None,
    mqtt: Mqtt = None,
    broker: Broker = None,
    own_broker: OwnBroker = BrokerChoice.auto,
    websocket: WebSocket = None,
    mqtt_user: User = None,
    mqtt_password_file: PasswordFile = None,
    mqtt_ca: CaFile = None,
    home_assistant: HomeAssistant = False,
) -> None:
    """Run the station on a simulated flight, or on a capture."""
    _exit_on_signal()
    from firmware_sim.demo import start_demo, start_replay
    from groundstation.flight.load import example_or_config, load_flight

    config = example_or_config(example, config)
    if replay:
        if radio or scenario != "nominal":
            raise GroundstationError("--replay plays a capture as it is; leave out --radio and --scenario")
        (flight, source), command_port = start_replay(replay, config, start, channel, speed, begin), None
    elif begin or start or channel is not None:
        raise GroundstationError("--from, --start and --channel are for a capture; add --replay INPUT")
    else:
        flight, source, command_port = start_demo(load_flight(config), scenario, speed, radio=radio)
    options = _options(
        station,
        http,
        broker,
        own_broker,
        websocket,
        (mqtt, mqtt_user, mqtt_password_file, mqtt_ca),
        source=source,
        record=record,
        fresh=True,
        home_assistant=home_assistant,
        command_port=command_port,
    )
    _serve(flight, options, table=True)


def command(
    name: Annotated[str, typer.Argument(help="One of the flight file's commands, such as tracker-on.")],
    record: RunningRecord = Path("recordings"),
    station: RunningStation = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=600, callback=finite, help="For the answer.")
    ] = 5.0,
    config: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Send one command through the running station. Exits 1 if the payload should confirm it, and does not."""
    from groundstation.station.requests import request

    if not (answer := request(record, station, "command", {"name": name, "wait_s": wait}, wait)):
        raise GroundstationError(
            f"{name} was not sent: no station with an uplink is recording under {record}. The uplink is off unless "
            "`groundstation run` has --command-port; use its user, and its --record folder"
        )
    print(answer.words)
    raise typer.Exit(0 if answer.worked else 1)


def note(
    text: Annotated[
        list[str], typer.Argument(metavar="TEXT", help="What happened, such as 'balloon released'.")
    ],
    record: RunningRecord = Path("recordings"),
    station: RunningStation = None,
    config: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Put a note in the running station's recording, on its page and in the report."""
    from groundstation.station.requests import request

    if not (answer := request(record, station, "note", {"text": " ".join(text)})):
        raise GroundstationError(
            f"the note was not recorded: no station is recording under {record}; "
            "use the user of `groundstation run`, and its --record folder"
        )
    print(answer.words)
    raise typer.Exit(0 if answer.worked else 1)


def ports(config: Annotated[Path | None, typer.Option(hidden=True)] = None) -> None:
    """List this PC's serial ports and sound cards."""
    from serial.tools.list_ports import comports

    from groundstation.sources.live.sound_card import describe_cards

    found = sorted(comports())
    for port in found:
        print("  ".join(part for part in (port.device, port.description, port.hwid) if part != "n/a"))
    if not found:
        typer.echo("No serial ports found. Plug the receiver in; on Windows, check its driver.", err=True)
    try:
        cards = describe_cards()
    except GroundstationError as error:
        typer.echo(f"No sound cards are listed: {error}.", err=True)
        return
    for line in cards:
        print(line)
    if not cards:
        typer.echo("No sound card inputs found.", err=True)
