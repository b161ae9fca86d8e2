"""Payload, encoder and link, put together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from firmware_sim.encoder import Truth
from firmware_sim.link import Link
from firmware_sim.payload import Payload
from firmware_sim.scenarios import Scenario
from groundstation.common.utc import iso, parse_time
from groundstation.flight.model import Flight
from groundstation.pcm.packets import delimited
from groundstation.sky import sun

DEFAULT_DAY_S = parse_time("1974-04-05T18:00Z")
_DAY_WITH_A_CLOCK_S = parse_time("2026-04-05T18:00Z")
"""A payload's own clock is not believed before 1990."""
_DEFAULT_SITE_DEG = (31.78, -95.72)
_LIVE_NOON_AFTER_S = 300.0


@dataclass(frozen=True)
class Sent:
    """One frame's time on the air."""

    data: bytes
    frame: bytes
    """As the encoder made it."""
    intact: bool
    on_air: bool
    truth: Truth
    row: int
    """Which row of `truth` is this frame's."""

    @property
    def time_s(self) -> float:
        return float(self.truth.time_s[self.row])

    @property
    def duration_s(self) -> float:
        return float(self.truth.duration_s[self.row])


def launch_site_deg(flight: Flight) -> tuple[float, float]:
    return flight.config.flight.position_deg or _DEFAULT_SITE_DEG


def start_around_noon(flight: Flight, scenario: Scenario, duration_s: float) -> float:
    """A start that puts noon in the middle of the time at float, or of the flight if it never floats."""
    end_s = min(duration_s, scenario.climb_s + (scenario.float_s or duration_s))
    middle_s = (scenario.climb_s + end_s) / 2 if scenario.climb_s < end_s else end_s / 2
    day_s = _DAY_WITH_A_CLOCK_S if flight.has_clock else DEFAULT_DAY_S
    return round(sun.solar_noon(day_s, launch_site_deg(flight)[1]) - middle_s)


def site_near_noon(flight: Flight, scenario: Scenario, now_s: float) -> tuple[float, float]:
    """A live station dates scans by its own clock, so the balloon goes where noon is about to come."""
    latitude = max(-55.0, min(55.0, launch_site_deg(flight)[0]))
    return latitude, sun.noon_longitude_deg(now_s + scenario.climb_s + _LIVE_NOON_AFTER_S)


class Simulation:
    def __init__(self, payload: Payload, link: Link) -> None:
        self.payload, self.link = payload, link

    def frames(self, count: int | None, block: int = 256) -> Iterator[Sent]:
        """`count` frames, or without end. A command takes effect at the next block."""
        while count is None or count > 0:
            frames, truth = self.payload.frames(block if count is None else min(block, count))
            on_air = self.payload.transmitter_on
            for row, frame in enumerate(frames):
                data, intact = self.link.carry(
                    delimited(self.payload.flight.frame, frame),
                    float(truth.duration_s[row]),
                    transmitting=on_air,
                )
                if count is not None and not (count := count - 1):
                    data += self.link.finish()
                yield Sent(data, frame, intact, on_air and self.link.in_range, truth, row)

    def true_modules(self) -> dict[str, Any]:
        """The first line of a truth file."""
        payload = self.payload
        modules = []
        for index, module in enumerate(payload.flight.modules):
            true = {
                "channel": module.channel,
                "module": module.name,
                module.key("am0_mv"): float(payload.am0[index]),
            }
            true["shorted"] = index == payload.shorted
            modules.append(
                true | (payload.cells[index].true_figures() if payload.flight.config.sweeps else {})
            )
        return {"synthetic": True, "modules": modules, "held_constant": payload.encoder.held_constant}

    def true_scan(self, sent: Sent) -> dict[str, Any]:
        """Each later line."""
        values = {name: column[sent.row].tolist() for name, column in vars(sent.truth).items()}
        del values["duration_s"]
        cells = zip(self.payload.flight.modules, values.pop("readings"), strict=True)
        line = {"time": iso(values.pop("time_s")), "intact": sent.intact} | values
        return line | {module.reading_key: round(reading, 4) for module, reading in cells}
