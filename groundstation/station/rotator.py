"""Steers an antenna through Hamlib's rotctld. It speaks only `P` and `p`, which rotctld's imitators know too."""

import asyncio
import contextlib
import math
from collections.abc import Callable

import structlog

from groundstation.common.errors import reason
from groundstation.common.network import Address
from groundstation.flight.settings import Rotator as Limits
from groundstation.scans.message import Message
from groundstation.track.steering import Direction, next_direction, within_limits

_EVERY_S = 1.0
_ANSWER_WITHIN_S = 5.0
_OUT_OF_RANGE = ("RPRT -1", "RPRT -21")
"""An invalid parameter; from Hamlib 4.6 on, a limit exceeded."""
_NOT_OFFERED = ("RPRT -4", "RPRT -11")
"""Some rotators cannot tell their position, which is no fault."""

log = structlog.get_logger()


class RotatorDriver:
    def __init__(self, address: Address, limits: Limits, wanted: Callable[[], Direction | None]) -> None:
        """`wanted` gives None while there is no fix to trust; the rotator then stays where it is."""
        self._address, self._limits, self._wanted = address, limits, wanted
        self._position: Direction | None = None
        self.trouble: str | None = None
        """The alarm's message."""

    def state(self) -> Message:
        """For the page."""
        if self.trouble:
            return {"state": "away"}
        state = "holding"
        if wanted := self._wanted():
            allowed = within_limits(wanted, self._limits, None)
            off_deg = (allowed.azimuth_deg - wanted.azimuth_deg + 180) % 360 - 180
            beyond_deg = max(abs(off_deg), abs(allowed.elevation_deg - wanted.elevation_deg))
            state = "at_limit" if beyond_deg > self._limits.dead_band_deg else "following"
        return {"state": state} | (self._position._asdict() if self._position else {})

    async def run(self) -> None:
        while True:
            try:
                async with asyncio.timeout(_ANSWER_WITHIN_S):
                    reader, writer = await asyncio.open_connection(*self._address, limit=1024)
                with contextlib.closing(writer):
                    await self._steer(reader, writer)
            except TimeoutError:
                self._away("does not answer")
            except EOFError:
                self._away("closed the connection")
            except OSError as error:
                refused = isinstance(error, ConnectionRefusedError)
                self._away("is not running" if refused else f"cannot be reached ({reason(error)})")
            except (ValueError, asyncio.LimitOverrunError):
                self._away("gives answers that are not rotctld's")
            await asyncio.sleep(_EVERY_S)

    def _away(self, why: str) -> None:
        self._position = None
        self.trouble = f"Rotator away: rotctld at {self._address} {why}; point the antenna by hand"

    async def _steer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def answer() -> str:
            async with asyncio.timeout(_ANSWER_WITHIN_S):
                return (await reader.readuntil(b"\n")).decode("ascii").strip()

        last: Direction | None = None
        while True:
            trouble = None
            if (wanted := self._wanted()) and (direction := next_direction(wanted, self._limits, last)):
                writer.write(f"P {direction.azimuth_deg:.2f} {direction.elevation_deg:.2f}\n".encode())
                if (reply := await answer()) == "RPRT 0":
                    last = direction
                else:
                    trouble = _refusal(reply, direction)
            writer.write(b"p\n")
            if (reply := await answer()).startswith("RPRT"):
                self._position = None
                trouble = trouble or (None if reply in _NOT_OFFERED else _refusal(reply, None))
            else:
                position = Direction(float(reply), float(await answer()))
                self._position = position if math.isfinite(sum(position)) else None
            if self.trouble and not trouble:
                log.info("the rotator is back")
            if trouble:
                last = None  # it may have lost its power, and the last command with it
            self.trouble = trouble
            await asyncio.sleep(_EVERY_S)


def _refusal(reply: str, direction: Direction | None) -> str:
    if not reply.startswith("RPRT"):
        raise ValueError(reply)
    if direction and reply in _OUT_OF_RANGE:
        return (
            f"The rotator refuses azimuth {direction.azimuth_deg:.0f}°, elevation {direction.elevation_deg:.0f}°; "
            "put its limits in [rotator] in the flight file"
        )
    return f"Rotator away: rotctld cannot drive it ({reply[:20]}); check its power and cable"
