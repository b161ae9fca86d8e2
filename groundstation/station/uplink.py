"""Commands to the payload: sending, confirming, and taking requests from `groundstation command`.

The station listens for requests on a loopback port, and obeys only those that give its secret. The port and the
secret are in the access file, which only this user can read. Neither MQTT nor a web page can read that file.
"""

import asyncio
import contextlib
import json
import os
import secrets
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import structlog

from groundstation.common.errors import GroundstationError, SourceLost
from groundstation.common.names import file_name
from groundstation.common.network import LOOPBACK
from groundstation.flight.model import Flight
from groundstation.flight.settings import Commands
from groundstation.pcm.uplink import commands_accepted, encode_command
from groundstation.sources.live.serial_port import SerialSource
from groundstation.station.feed import Delivery, patience_s

_ACCESS_FILE_ENDING = ".uplink"
MAX_WAIT_S = 600.0

log = structlog.get_logger()


def access_file_path(record: Path, station: str) -> Path:
    return record / f"{file_name(station)}{_ACCESS_FILE_ENDING}"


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
        access_file: Path,
        *,
        shared: bool,
        on_note: Callable[[str], None],
    ) -> None:
        """A `shared` port is the receiver's, which opens it. `on_note` is told of each command and its fate."""
        self._commands, self._word_bits = flight.config.commands or Commands(), flight.frame.word_bits
        self._port, self._shared = port, shared
        self._access_file, self._on_note = access_file, on_note
        self._secret = secrets.token_hex(16)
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
        async with await asyncio.start_server(self._serve, LOOPBACK, 0, limit=1024) as server:
            self._access_file.unlink(missing_ok=True)
            descriptor = os.open(self._access_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                json.dump({"port": server.sockets[0].getsockname()[1], "secret": self._secret}, file)
            try:
                await asyncio.Event().wait()
            finally:
                self._access_file.unlink(missing_ok=True)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(ValueError, OSError, asyncio.CancelledError):
            secret, name, wait_s = (await asyncio.wait_for(reader.readline(), 2)).decode("ascii").split()
            if secrets.compare_digest(secret, self._secret):
                outcome, message = await self._command(name, min(MAX_WAIT_S, float(wait_s)))
                writer.write(f"{outcome} {message}\n".encode())
                await writer.drain()

    async def _command(self, name: str, wait_s: float) -> tuple[str, str]:
        if (word := self._commands.words.get(name)) is None:
            return (
                "refused",
                f"there is no command {name!r}; the flight file has {', '.join(self._commands.words)}",
            )
        if self._busy:
            return "refused", f"{name} was not sent: another command is waiting for its answer; try again"
        self._busy = True
        try:
            before = self._answer
            await asyncio.to_thread(self._transmit, encode_command(word))
            self._note(f"{name} sent")
            confirmed, detail = await self._confirm(name, word, before, wait_s)
            message = f"{name} {'confirmed' if confirmed else 'not confirmed'}: {detail}"
        except SourceLost as lost:
            self._note(message := f"{name} was not sent: {lost}")
            return "refused", message
        finally:
            self._busy = False
        self._note(message)
        return "confirmed" if confirmed else "unconfirmed", message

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


def request_command(record: Path, station: str | None, name: str, wait_s: float) -> tuple[bool, str]:
    """Ask the running station to send a command: whether it was confirmed, and the words for the user."""
    files = [access_file_path(record, station)] if station else sorted(record.glob(f"*{_ACCESS_FILE_ENDING}"))
    if len(files) > 1:
        raise GroundstationError(f"choose a station with --station: {', '.join(file.stem for file in files)}")
    try:
        access = json.loads(files[0].read_text(encoding="utf-8"))
        connection = socket.create_connection((LOOPBACK, access["port"]), timeout=wait_s + 15)
    except (IndexError, OSError, ValueError, KeyError, TypeError):
        raise GroundstationError(
            f"{name} was not sent: no station with an uplink is recording under {record}. The uplink is off unless "
            "`groundstation run` has --command-port; use its user, and its --record folder"
        ) from None
    reply = ""
    with connection, contextlib.suppress(OSError):
        connection.sendall(f"{access['secret']} {file_name(name)} {wait_s}\n".encode("ascii", "replace"))
        reply = connection.makefile(encoding="utf-8").readline().strip()
    outcome, _, message = reply.partition(" ")
    if outcome == "refused":
        raise GroundstationError(message)
    return outcome == "confirmed", message or f"{name} not confirmed: the station stopped before it answered"
