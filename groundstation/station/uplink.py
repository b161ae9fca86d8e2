"""Commands to the payload: sending each once, and watching the scans for the answer.

Only a change confirms a command. A count that stands, or a formula that was true all along, says nothing of whether
the payload heard it.
"""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np
import structlog

from groundstation.common.errors import GroundstationError, SourceLost
from groundstation.flight.commands import Commands, command_key
from groundstation.flight.field import patience_s
from groundstation.flight.formula import Formula
from groundstation.flight.model import Flight
from groundstation.pcm.uplink import commands_accepted, encode_command, framed_command
from groundstation.scans.table import Table
from groundstation.sources.live.serial_port import SerialSource
from groundstation.station.feed import Delivery
from groundstation.station.requests import Reply

_NOT_REPEATED = "It was not repeated; send it again if you wish"
_CANNOT_KNOW = "the station cannot know whether the payload acted"

log = structlog.get_logger()


class _Witness(Protocol):
    """Follows the scans, on the receiver's thread, for signs that one command was obeyed."""

    def watch(self, table: Table) -> None: ...

    def begin(self) -> None:
        """The command is about to be sent."""

    def proof(self) -> str | None: ...

    def doubt(self, wait_s: float) -> str:
        """Why there is no proof, though frames are arriving."""


class _Count:
    """The payload reports how many commands it has accepted, and the last of them."""

    def __init__(self, commands: Commands, word: int, word_bits: int) -> None:
        self._columns = [commands.status_word - 1, commands.last_word - 1]
        self._word, self._word_bits = word, word_bits
        self._now: tuple[int, int] | None = None
        self._before: tuple[int, int] | None = None

    def watch(self, table: Table) -> None:
        scans = table.scans
        if scans.size[-1] > max(self._columns) and not scans.parity_failed[-1, self._columns].any():
            status, last = scans.counts[-1, self._columns].tolist()
            self._now = commands_accepted(status, self._word_bits), last

    def begin(self) -> None:
        self._before = self._now

    def proof(self) -> str | None:
        before, now = self._before, self._now
        if before and now and now[0] != before[0] and now[1] == self._word:
            return f"the payload's count of commands went from {before[0]} to {now[0]}"
        return None

    def doubt(self, wait_s: float) -> str:
        if self._before is None:
            return "frames are arriving now, but none came before, so the station cannot know if the count stepped"
        return f"the count did not step within {wait_s:g} s. {_NOT_REPEATED}"


class _Condition:
    """A formula of the fields turns true."""

    def __init__(self, text: str) -> None:
        self._formula, self._text = Formula(text), " ".join(text.split())
        self._is_true: bool | None = None
        self._has_turned = False

    def watch(self, table: Table) -> None:
        values = self._formula({name: table[name] for name in self._formula.names}, len(table))
        for is_true in (values[~np.isnan(values)] != 0).tolist():
            self._has_turned |= is_true and not self._is_true
            self._is_true = is_true

    def begin(self) -> None:
        self._has_turned = False

    def proof(self) -> str | None:
        return f"{self._text} has turned true" if self._has_turned else None

    def doubt(self, wait_s: float) -> str:
        if self._is_true:
            return f"{self._text} was true already, so {_CANNOT_KNOW}"
        state = "had no value" if self._is_true is None else "did not turn true"
        return f"{self._text} {state} within {wait_s:g} s. {_NOT_REPEATED}"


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
        self._port, self._flight, self._shared = port, flight, shared
        self._on_note, self._heard_s = on_note, -math.inf
        self._commands = commands = flight.config.commands or Commands()
        self._data = {name: encode_command(word) for name, word in commands.words.items()}
        self._data |= {name: command.data for name, command in commands.named.items()}
        self._witnesses: dict[str, _Witness] = {
            name: _Count(commands, word, flight.frame.word_bits) for name, word in commands.words.items()
        }
        self._witnesses |= {
            name: _Condition(each.confirm) for name, each in commands.named.items() if each.confirm
        }
        self._busy = False

    def offer(self, delivery: Delivery) -> None:
        if delivery.live and len(table := Table(self._flight, delivery.scans)):
            self._heard_s = time.monotonic()
            for witness in self._witnesses.values():
                witness.watch(table)

    async def run(self) -> None:
        if not self._shared and "://" not in self._port.name:  # say so on the pad, not at float
            try:
                self._port.open()
            except SourceLost as lost:
                log.warning(f"--command-port: {lost}")
        await asyncio.Event().wait()

    async def command(self, name: str, wait_s: float) -> Reply:
        known = {command_key(each): each for each in self._data}
        if command_key(name) not in known:
            raise GroundstationError(
                f"there is no command {name!r}; the flight file has {', '.join(self._data)}"
            )
        name = known[command_key(name)]
        if self._busy:
            raise GroundstationError(
                f"{name} was not sent: another command is waiting for its answer; try again"
            )
        self._busy = True
        try:
            return await self._send(name, wait_s)
        except SourceLost as lost:
            self._note(message := f"{name} was not sent: {lost}")
            raise GroundstationError(message) from None
        finally:
            self._busy = False

    async def _send(self, name: str, wait_s: float) -> Reply:
        framed = framed_command(self._flight.frame, self._data[name], self._commands.from_callsign)
        await asyncio.to_thread(self._open)
        if witness := self._witnesses.get(name):
            witness.begin()
        await asyncio.to_thread(self._port.write, framed)
        self._note(f"{name} sent")
        if not witness:
            return Reply(True, f"{name} sent")
        deadline_s = time.monotonic() + wait_s
        while not (proof := witness.proof()) and time.monotonic() < deadline_s:
            await asyncio.sleep(0.05)
        if proof:
            words = f"{name} confirmed: {proof}"
        elif time.monotonic() - self._heard_s <= patience_s(self._flight.frame.period_s):
            words = f"{name} not confirmed: {witness.doubt(wait_s)}"
        else:
            why = "as expected if it obeyed" if name == "transmitter-off" else "so its transmitter may be off"
            words = f"{name} not confirmed: no frames are arriving, {why}; {_CANNOT_KNOW}"
        self._note(words)
        return Reply(bool(proof), words)

    def _open(self) -> None:
        if self._shared:
            return
        try:
            self._port.open()
            self._port.read()  # a write would not notice that the other end has gone
        except SourceLost:
            self._port.close()
            self._port.open()

    def _note(self, text: str) -> None:
        log.info(f"command {text}")
        self._on_note(text)
