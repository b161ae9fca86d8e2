"""Fly a simulation: to a port in real time, or to a file at once."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import structlog

from firmware_sim.link import Link
from firmware_sim.pacing import Pacer, slices
from firmware_sim.payload import Payload
from firmware_sim.ports import Port
from firmware_sim.scenarios import SCENARIOS, Scenario
from firmware_sim.simulation import Sent, Simulation
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.flight.frame import FrameSpec
from groundstation.flight.model import Flight
from groundstation.flight.receiver import Receiver
from groundstation.pcm.uplink import CommandReceiver
from groundstation.recording.writer import Recorder
from groundstation.scans.stream import Marks
from groundstation.sources.live.replay import JournalWriter, ReplayPart
from groundstation.sources.live.rtl_tcp import DEFAULT_RATE_HZ

Signal = Callable[[bytes, bool], bytes]
"""Turns the link's bits, and whether the transmitter is on, into what the port carries."""
_MARK_EVERY_S = 10.0
_SAMPLE_DEFAULTS: dict[str, dict[str, Any]] = {
    "audio": {"sample_rate": 48_000, "sample_format": "s16"},
    "iq": {"sample_rate": 240_000, "sample_format": "u8"},
}
_PREAMBLE = b"\x55" * 16
"""Before each burst, for a demodulator to lock on."""

log = structlog.get_logger()


class Stretch(NamedTuple):
    duration_s: float
    data: bytes
    on_air: bool


def as_bits(data: bytes, _on_air: bool) -> bytes:
    return data


def simulated_receiver(flight: Flight, signal: str | None, *, as_dongle: bool = False) -> Receiver | None:
    """The flight's receiver, with whatever it leaves open filled in; None to send bits."""
    given = flight.config.receiver.model_dump(exclude_none=True) if flight.config.receiver else {}
    if as_dongle:  # the rate that the station asks a real one for
        given = {"sample_rate": DEFAULT_RATE_HZ} | given | {"signal": "iq"}
    elif signal:
        given["signal"] = str(signal)
    return Receiver(**_SAMPLE_DEFAULTS[given["signal"]] | given) if given else None


def carrier(
    flight: Flight,
    receiver: Receiver | None,
    seed: int,
    ebn0_db: float | None,
    offset_hz: float,
    drift_hz_per_s: float,
    clock_error_ppm: float,
) -> Signal:
    faults = {"offset_hz": offset_hz, "drift_hz_per_s": drift_hz_per_s, "clock_error_ppm": clock_error_ppm}
    if receiver is None:
        if ebn0_db is not None or any(faults.values()):
            raise GroundstationError("the radio options need samples; add --signal audio or --signal iq")
        return as_bits
    from firmware_sim.radio import Modulator

    return Modulator(receiver, flight.frame.bit_rate, seed=seed, ebn0_db=ebn0_db, **faults).feed  # type: ignore[arg-type]


def choose_scenario(
    name: str,
    bit_error_rate: float | None = None,
    slips: float | None = None,
    fades: float | None = None,
    invert: bool = False,
) -> Scenario:
    """The link faults that are given replace the scenario's own."""
    if name not in SCENARIOS:
        raise GroundstationError(f"there is no scenario {name!r}; choose from {', '.join(SCENARIOS)}")
    scenario = SCENARIOS[name]
    faults = {"bit_error_rate": bit_error_rate, "slips_per_frame": slips, "fade_fraction": fades}
    given = {key: value for key, value in faults.items() if value is not None}
    return replace(scenario, link=replace(scenario.link, inverted=invert or scenario.link.inverted, **given))  # type: ignore[arg-type]


def new_simulation(
    flight: Flight,
    scenario: Scenario,
    start_s: float,
    site_deg: tuple[float, float],
    seed: int = 0,
    first_counter: int = 0,
    link_seed: int | None = None,
    flown_s: float = 0.0,
) -> Simulation:
    payload = Payload(
        flight,
        scenario,
        start_s=start_s,
        site_deg=site_deg,
        seed=seed,
        first_counter=first_counter,
        flown_s=flown_s,
    )
    return Simulation(payload, Link(flight.frame, scenario.link, seed if link_seed is None else link_seed))


def block_at(speed: float) -> int:
    """How many frames to make at once. Singly they cannot keep up with a high speed; in blocks, commands wait."""
    return max(1, min(round(speed / 4), 1000))


def say_what_is_held(simulation: Simulation) -> None:
    if names := simulation.payload.encoder.held_constant:
        log.info(
            f"the simulator has no physics for these fields, and holds them constant: {', '.join(names)}"
        )


def stretches(spec: FrameSpec, sent: Sent, signal: Signal) -> list[Stretch]:
    """From one frame to the next. Between frames a receiver of bits is silent, and a radio hears noise."""
    if spec.back_to_back:
        return [Stretch(spec.period_s, sent.data, sent.on_air)]
    data = sent.data if signal is as_bits or not sent.data else _PREAMBLE + sent.data + _PREAMBLE[:2]
    busy_s = 8 * len(data) / spec.bit_rate
    idle_s = max(0.0, sent.duration_s - busy_s)
    idle = b"" if signal is as_bits else bytes(round(idle_s * spec.bit_rate / 8))
    return [Stretch(busy_s, data, sent.on_air), Stretch(idle_s, idle, False)]


def carried(spec: FrameSpec, frames: Iterable[Sent], signal: Signal) -> Iterator[bytes]:
    """What a file of these frames holds."""
    return (signal(part.data, part.on_air) for sent in frames for part in stretches(spec, sent, signal))


def _arrived_s(spec: FrameSpec, sent: Sent) -> float:
    """When the last of a frame's bytes is in."""
    return sent.time_s + stretches(spec, sent, as_bits)[0].duration_s


def noting_truth(simulation: Simulation, frames: Iterable[Sent], path: Path | None) -> Iterator[Sent]:
    with path.open("w", encoding="utf-8", buffering=1) if path else nullcontext() as file:
        if file:
            print(json.dumps(simulation.true_modules()), file=file)
        for sent in frames:
            if file:
                print(json.dumps(simulation.true_scan(sent)), file=file)
            yield sent


def fly(
    simulation: Simulation,
    frames: Iterable[Sent],
    port: Port,
    speed: float,
    signal: Signal = as_bits,
    uplink: Port | None = None,
    journal: JournalWriter | None = None,
) -> None:
    """Without an uplink of its own, commands come back along the port."""
    spec = simulation.payload.flight.frame
    pacer, commands = Pacer(speed), CommandReceiver(in_kiss=spec.framing == "kiss")
    for sent in frames:
        if journal and sent.data:
            journal.add(ReplayPart(sent.data, Marks([len(sent.data)], [_arrived_s(spec, sent)])))
        for stretch in stretches(spec, sent, signal):
            for flight_s, data in slices(stretch.data, stretch.duration_s, speed):
                pacer.wait(flight_s)
                port.write(signal(data, stretch.on_air))
                for word in commands.feed((uplink or port).read()):
                    simulation.payload.obey(word)


def write_recording(simulation: Simulation, frames: Iterable[Sent], folder: Path, station: str) -> None:
    flight, start_s = simulation.payload.flight, simulation.payload.start_s
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise GroundstationError(
            f"{folder} already holds something and was left as it is; choose another --out"
        )
    recorder = Recorder(folder, flight, station, Origin.SIMULATED)
    end_s = marked_s = start_s
    recorder.mark(start_s)
    for sent in frames:
        recorder.append(sent.data, end_s)
        end_s = _arrived_s(flight.frame, sent)
        if end_s - marked_s >= _MARK_EVERY_S or not flight.frame.back_to_back:
            recorder.mark(marked_s := end_s)
    recorder.mark(end_s)
    recorder.close(end_s)
    if recorder.fault or recorder.lost_bytes:
        raise GroundstationError(f"{folder} could not be written whole; free some space")
