"""Commands to the payload: sending each once, and watching the scans for the answer."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

import structlog

from groundstation.common.errors import GroundstationError, SourceLost
from groundstation.flight.field import patience_s
from groundstation.flight.model import Flight
from groundstation.flight.settings import Commands
from groundstation.pcm.uplink import commands_accepted, encode_command
from groundstation.sources.live.serial_port import SerialSource
from groundstation.station.feed import Delivery
from groundstation.station.requests import Answer

log = structlog.get_logger()


class _Answer(NamedTuple):
    """What the payload last reported about commands."""

    accepted: int
    last_word: int
    heard_s: float


class Uplink:
    def __init__(
        self,
        port: SerialSource,
        flight: Flight,
        *,
        shared: bool,
        on_note: Callable[[str], None],
    ) -> None:
        """A `shared` port is the receiver's, which opens it. `on_note` is told of each command and its fate."""
        self._commands, self._word_bits = flight.config.commands or Commands(), flight.frame.word_bits
        self._port, self._shared = port, shared
        self._on_note = on_note
        self._answer: _Answer | None = None
        self._busy, self._patience_s = False, patience_s(flight.frame.period_s)

    def offer(self, delivery: Delivery) -> None:
        columns = [self._commands.status_word - 1, self._commands.last_word - 1]
        if delivery.live and not delivery.scans.parity_failed[-1, columns].any():
            status, last = delivery.scans.counts[-1, columns].tolist()
            self._answer = _Answer(commands_accepted(status, self._word_bits), last, time.monotonic())

    async def run(self) -> None:
        if not self._shared and "://" not in self._port.name:  # say so on the pad, not at float
            try:
                self._port.open()
            except SourceLost as lost:
                log.warning(f"--command-port: {lost}")
        await asyncio.Event().wait()

    async def command(self, name: str, wait_s: float) -> Answer:
        name = name.lower().replace("_", "-")
        if (word := self._commands.words.get(name)) is None:
            known = ", ".join(self._commands.words)
            raise GroundstationError(f"there is no command {name!r}; the flight file has {known}")
        if self._busy:
            raise GroundstationError(
                f"{name} was not sent: another command is waiting for its answer; try again"
            )
        self._busy = True
        try:
            before = self._answer
            await asyncio.to_thread(self._transmit, encode_command(word))
            self._note(f"{name} sent")
            confirmed, detail = await self._confirm(name, word, before, wait_s)
            message = f"{name} {'confirmed' if confirmed else 'not confirmed'}: {detail}"
        except SourceLost as lost:
            self._note(message := f"{name} was not sent: {lost}")
            raise GroundstationError(message) from None
        finally:
            self._busy = False
        self._note(message)
        return Answer(confirmed, message)

    def _transmit(self, packet: bytes) -> None:
        if not self._shared:
            try:
                self._port.open()
                self._port.read()  # a write would not notice that the other end has gone
            except SourceLost:
                self._port.close()
                self._port.open()
        self._port.write(packet)

    async def _confirm(self, name: str, word: int, before: _Answer | None, wait_s: float) -> tuple[bool, str]:
        sent_s = time.monotonic()
        while time.monotonic() < sent_s + wait_s:
            await asyncio.sleep(0.05)
            if before and (now := self._answer) and now.accepted != before.accepted and now.last_word == word:
                return True, f"the payload's count of commands went from {before.accepted} to {now.accepted}"
        if self._answer is None or time.monotonic() - self._answer.heard_s > self._patience_s:
            why = "as expected if it obeyed" if name == "transmitter-off" else "so its transmitter may be off"
            return False, f"no frames are arriving, {why}; the station cannot know whether the payload acted"
        if before is None:
            return (
                False,
                "frames are arriving now, but none came before, so the station cannot know if the count stepped",
            )
        return (
            False,
            f"the count did not step within {wait_s:g} s. It was not repeated; send it again if you wish",
        )

    def _note(self, text: str) -> None:
        log.info(f"command {text}")
        self._on_note(text)
