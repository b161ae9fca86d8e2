"""How `groundstation command` and `groundstation note` reach the running station.

The station listens on a loopback port, and obeys only requests that give its secret. The port and the secret are in
the access file, which only this user can read. Neither MQTT nor a web page can read that file. The station holds a
lock on it, so one that a killed station left behind counts for nothing.
"""

import asyncio
import contextlib
import json
import os
import secrets
import socket
from collections.abc import Awaitable, Callable, Mapping
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple, cast

from groundstation.common.connections import Connections
from groundstation.common.errors import GroundstationError
from groundstation.common.names import file_name
from groundstation.common.network import LOOPBACK
from groundstation.common.system import is_locked, lock_while_open
from groundstation.recording.reader import ACCESS_FILE_ENDING

_WITH_UPLINK, _WITHOUT_UPLINK = ACCESS_FILE_ENDING, ".access"
_LONGEST_REQUEST_BYTES = 1 << 16
_CHECK_EVERY_S = 1.0
_LONGEST_ANSWER_S = 700.0


class Reply(NamedTuple):
    worked: bool
    words: str


Handler = Callable[..., Awaitable[Reply]]
"""Takes the request's arguments by name. It refuses by raising GroundstationError."""


def access_file(recording: Path, station: str, *, has_uplink: bool) -> Path:
    """A station that can send commands shows it beside the recordings; any other leaves nothing there."""
    return (
        recording.parent / f"{file_name(station)}{_WITH_UPLINK}"
        if has_uplink
        else recording / _WITHOUT_UPLINK
    )


class Requests:
    def __init__(self, station: str, path: Callable[[], Path], handlers: Mapping[str, Handler]) -> None:
        self._station, self._path, self._handlers = station, path, handlers
        self._secret = secrets.token_hex(16)
        self._connections = Connections(most=16)
        self._posted: tuple[Path, FileIO] | None = None

    async def run(self) -> None:
        with socket.create_server((LOOPBACK, 0)) as listener:
            server = await self._connections.serve_streams(listener, self._serve)
            access = {"port": listener.getsockname()[1], "secret": self._secret, "station": self._station}
            try:
                while True:
                    with contextlib.suppress(
                        OSError
                    ):  # the recording meets the same fault, and has the alarm
                        self._keep_posted(json.dumps(access).encode())
                    await asyncio.sleep(_CHECK_EVERY_S)
            finally:
                server.close()
                self._withdraw()

    def _keep_posted(self, access: bytes) -> None:
        """The recording may move on to a new folder, or be replaced by a copy."""
        path = self._path()
        if self._posted and self._posted[0] == path and path.exists() and is_locked(path):
            return
        self._withdraw()
        path.unlink(missing_ok=True)
        file = FileIO(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w")
        self._posted = path, file
        file.write(access)
        lock_while_open(file.fileno())

    def _withdraw(self) -> None:
        if self._posted:
            (path, file), self._posted = self._posted, None
            file.close()
            with contextlib.suppress(OSError):
                path.unlink()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        nonsense = (ValueError, TypeError, RecursionError)
        with contextlib.closing(writer), contextlib.suppress(*nonsense, OSError, asyncio.CancelledError):
            secret, kind, arguments = json.loads(await reader.readline())
            if secrets.compare_digest(secret, self._secret) and kind in self._handlers:
                self._connections.allow(cast(asyncio.Transport, writer.transport), _LONGEST_ANSWER_S)
                try:
                    reply: dict[str, Any] = (await self._handlers[kind](**arguments))._asdict()
                except GroundstationError as error:
                    reply = {"refused": str(error)}
                writer.write(json.dumps(reply).encode() + b"\n")
                await writer.drain()


def _running(record: Path, *, with_uplink: bool) -> dict[str, tuple[int, str]]:
    """The port and secret of each station that records there, by its name."""
    paths = [*record.glob(f"*{_WITH_UPLINK}"), *(() if with_uplink else record.glob(f"*/{_WITHOUT_UPLINK}"))]
    found = {}
    for path in sorted(paths):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if is_locked(path):
                access = json.loads(path.read_text(encoding="utf-8"))
                found[file_name(access["station"])] = (access["port"], access["secret"])
    return found


def request(
    record: Path, station: str | None, kind: str, arguments: dict[str, Any], wait_s: float = 0.0
) -> Reply | None:
    """Ask the running station. None if there is none that takes this kind of request."""
    running = _running(record, with_uplink=kind == "command")
    if len(running) > 1 and not station:
        raise GroundstationError(f"choose a station with --station: {', '.join(running)}")
    try:
        port, secret = running[file_name(station) if station else next(iter(running), "")]
        connection = socket.create_connection((LOOPBACK, port), timeout=wait_s + 15)
    except (KeyError, OSError):
        return None
    with connection, contextlib.suppress(OSError, ValueError):
        line = json.dumps([secret, kind, arguments]).encode() + b"\n"
        if len(line) > _LONGEST_REQUEST_BYTES:
            raise GroundstationError(f"the {kind} is far too long; shorten it")
        connection.sendall(line)
        reply = json.loads(connection.makefile(encoding="utf-8").readline())
        if "refused" in reply:
            raise GroundstationError(reply["refused"])
        return Reply(**reply)
    return Reply(False, f"the {kind} is not confirmed: the station stopped before it answered")
