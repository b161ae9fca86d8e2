"""The simulator's half of `groundstation demo`."""

import threading
import time
from contextlib import ExitStack
from pathlib import Path

from firmware_sim import flying
from firmware_sim.ports import announced, open_port
from firmware_sim.replay import play, simulated_site_deg, time_to_play_from
from firmware_sim.simulation import site_near_noon
from groundstation.common.origin import Origin
from groundstation.common.system import HAS_PTY
from groundstation.flight.changes import heard_through
from groundstation.flight.model import Flight
from groundstation.flight.receiver import Receiver
from groundstation.sources.arguments import open_inputs
from groundstation.sources.live.replay import JournalWriter

_ANY_PORT = "tcp://127.0.0.1:0"
_UNTIL_EXIT = ExitStack()
"""Keeps the notice standing for as long as the station runs, also after a capture has ended."""
_DONGLE = Receiver(
    signal="iq", frequency_hz=1_485_450_000, offset_hz=50_000, sample_rate=240_000, sample_format="u8"
)


def start_demo(
    flight: Flight, scenario_name: str, speed: float, *, radio: bool
) -> tuple[Flight, str, str | None]:
    """Start flying in a thread. Returns the station's flight, its source and its command port."""
    scenario, now_s = flying.choose_scenario(scenario_name), time.time()
    simulation = flying.new_simulation(flight, scenario, now_s, site_near_noon(flight, scenario, now_s))
    flying.say_what_is_held(simulation)
    receiver = flying.simulated_receiver(flight, None) or (_DONGLE if radio else None)
    signal: flying.Signal = flying.as_bits
    if receiver:
        flight = heard_through(flight, receiver)
        signal = flying.carrier(
            flight, receiver, 0, ebn0_db=20, offset_hz=1500, drift_hz_per_s=0.02, clock_error_ppm=150
        )
    port = open_port(f"rtl_{_ANY_PORT}" if receiver is _DONGLE else "pty" if HAS_PTY else _ANY_PORT, "demo")
    # At another speed the PC's clock would give wrong rates of climb, so the flight keeps its own times.
    own_times = speed != 1 and not receiver
    notice = _UNTIL_EXIT.enter_context(
        announced(port, Origin.SIMULATED, simulation.payload.site_deg, own_times=own_times)
    )
    journal = JournalWriter(notice.path) if notice and own_times else None
    uplink = open_port(_ANY_PORT, "demo") if receiver else port
    arguments = (
        simulation,
        simulation.frames(None, flying.block_at(speed)),
        port,
        speed,
        signal,
        uplink,
        journal,
    )
    threading.Thread(target=flying.fly, args=arguments, name="simulator", daemon=True).start()
    return flight, port.name, uplink.name if flight.config.commands else None


def start_replay(
    path: Path, config: Path | None, start: str | None, channel: int | None, speed: float, begin: str | None
) -> tuple[Flight, str]:
    """Start playing a capture in a thread. Returns the station's flight and its source."""
    [stored] = open_inputs([path], config, start, channel=channel)
    from_s = time_to_play_from(stored, begin)
    port = open_port("pty" if HAS_PTY else _ANY_PORT, "demo")
    notice = _UNTIL_EXIT.enter_context(
        announced(port, Origin.REPLAY, simulated_site_deg(stored), own_times=True)
    )
    arguments = (stored, port, notice, speed, from_s, lambda _: None)
    threading.Thread(target=play, args=arguments, name="replay", daemon=True).start()
    # Samples have become bits before they are sent.
    return heard_through(stored.flight, None), port.name
