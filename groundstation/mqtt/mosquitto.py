"""Mosquitto as the station's own broker: a child process that the station starts, watches and stops.

The station logs in with a name and a password made for this run. The password is only in its memory.
"""

import asyncio
import contextlib
import os
import re
import secrets
import threading
import time
from collections.abc import AsyncIterator

import aiomqtt
import structlog

from groundstation.common.errors import GroundstationError, reason
from groundstation.common.network import Address
from groundstation.common.system import ChildProcess
from groundstation.mqtt.client import PASSWORD_VARIABLE, BrokerAway, Connection, RemoteBroker
from groundstation.mqtt.mosquitto_files import CONFIGURATION, MosquittoFiles

_START_WITHIN_S, _RELOAD_WITHIN_S = 20.0, 2.0
_HUNG_AFTER_S = 10.0
_WATCH_EVERY_S = 0.5
_LAST_MESSAGES_S, _SAVE_WITHIN_S = 0.5, 3.0
_FULL_AGAIN_WITHIN_S = 60.0
_OWN_CLIENT = "own-"
_DROPPED_TOPIC = "$SYS/broker/publish/messages/dropped"
# With NOTIFY_SOCKET, Mosquitto would speak to systemd as if it were the station.
_HIDDEN_VARIABLES = ("NOTIFY_SOCKET", PASSWORD_VARIABLE)
_SUBSCRIPTION_LINE = re.compile(r".+ [012] \S.*")
_ADVICE = {
    "not authorised": "refused an MQTT client that gave a user name: the station's own broker has no accounts. "
    "Leave the client's user name and password empty",
    "being dropped": "an MQTT subscriber is away or has stopped reading, and its queue is full: it loses messages",
    "oversize packet": "dropped an MQTT client that sent a packet over the limit of 256 kB",
    "max_connections": "refused an MQTT client: the station's own broker takes 100. For more, join one with --mqtt",
}
"""For each of Mosquitto's log lines that a user can act on, what we say."""

log = structlog.get_logger()


class CannotStart(GroundstationError):
    """Mosquitto is installed, but does not run."""

    def __init__(self, cause: str, cure: str = "Mend that") -> None:
        super().__init__(cause)
        self.cure = cure


def _cure(cause: str) -> str:
    if "websockets support not available" in cause.lower():
        return "This build has no WebSocket. Install one that has, or leave out --websocket"
    if "unknown configuration variable" in cause.lower():
        return "Version 2 or later is needed"
    return "Mend that"


class _Process:
    """One run of Mosquitto, and what its log has said."""

    def __init__(self, program: str, files: MosquittoFiles) -> None:
        """Returns once it is listening."""
        self.version = ""
        self.out_of_memory = False
        self._first_error = ""
        self._started_or_ended, self._reloaded = threading.Event(), threading.Event()
        environment = {name: value for name, value in os.environ.items() if name not in _HIDDEN_VARIABLES}
        try:
            files.write()
            self.child = ChildProcess([program, "-c", CONFIGURATION], files.folder, environment)
        except OSError as error:
            raise CannotStart(f"cannot start {program} in {files.folder}: {reason(error)}") from None
        threading.Thread(target=self._read_log, name="mosquitto log", daemon=True).start()
        self._started_or_ended.wait(_START_WITHIN_S)
        if not self.version:
            self.child.close(0.5)
            cause = self._first_error or f"exit code {self.child.exit_code}"
            raise CannotStart(f"{program} did not start in {files.folder}: {cause}", _cure(cause))
        # Mosquitto applies the access rules to a restored session with no user name only when it reloads them.
        # Until then, it would queue nothing for that client.
        self.child.notify("SIGHUP", f"mosq{self.child.pid}_reload")
        self._reloaded.wait(_RELOAD_WITHIN_S)

    def _read_log(self) -> None:
        for line in self.child.lines():
            if running := re.fullmatch(r"mosquitto version (\S+) running", line):
                self.version = running[1]
                self._started_or_ended.set()
            elif self.version:
                self._act_on(line)
            elif "error" in line.lower():
                self._first_error = self._first_error or line.rpartition("Error: ")[2].rstrip(".")
        self._started_or_ended.set()

    def _act_on(self, line: str) -> None:
        if line.startswith("Reloading config"):
            self._reloaded.set()
        elif re.search(r"out of memory\.$", line, re.IGNORECASE):
            # Any client can cause this line by a packet that claims to be huge. If memory is really
            # full, the station's own next message fails too.
            self.out_of_memory |= not line.startswith("Client") or line.startswith(
                f"Client groundstation-{_OWN_CLIENT}"
            )
        elif advice := next((text for sign, text in _ADVICE.items() if sign in line), None):
            log.warning(advice, mosquitto=line[:200])
        elif line.startswith("Error"):
            log.warning(f"Mosquitto says: {line[:200]}")
        elif _SUBSCRIPTION_LINE.fullmatch(line):
            # Saved at once, it survives a power cut. Saving often instead would write every queue each time.
            self.child.notify("SIGUSR1", f"mosq{self.child.pid}_backup")

    def stop(self) -> None:
        """Mosquitto saves its sessions as it stops."""
        self.child.notify("SIGTERM", f"mosq{self.child.pid}_shutdown")
        self.child.close(_SAVE_WITHIN_S)


class Mosquitto:
    busy = False
    renewed_qos = 0

    def __init__(self, program: str, address: Address, websocket: Address | None, *, fresh: bool) -> None:
        """Starts it, or raises CannotStart. A `fresh` one has none of the sessions saved for its port."""
        self._program, self.address = program, address
        user, password = f"station-{secrets.token_hex(8)}", secrets.token_urlsafe(24)
        self._login = RemoteBroker(address.reachable, user, password)
        try:
            self._files = MosquittoFiles(address, websocket, user, password)
            if fresh:
                self._files.forget_sessions()
        except OSError as error:
            raise CannotStart(f"cannot make a folder for Mosquitto: {reason(error)}") from None
        self._process = self._start()
        self.description = f"Mosquitto {self._process.version}"
        self._away_since_s: float | None = None
        self._full_at_s: float | None = None
        self._dropped_before_restart = self.dropped = 0

    def _start(self) -> _Process:
        try:
            return _Process(self._program, self._files)
        except CannotStart as failure:
            # The file of sessions may be damaged, or from a later version. Any other cause must not cost them.
            if not re.search("database|persist|memory", str(failure).rpartition(f"{self._files.folder}:")[2]):
                raise
            if not self._files.forget_sessions():
                raise
            log.warning(f"{failure}. Its saved sessions are dropped; restart a dashboard that gets nothing")
            return _Process(self._program, self._files)

    async def run(self) -> None:
        """Raises when Mosquitto fails, and starts it again when it is next called."""
        if self._process.child.exit_code is not None:
            self._process.child.close()
            self._process = await asyncio.to_thread(self._start)
            self._dropped_before_restart, self._away_since_s = self.dropped, None
        while not (fault := self._fault()):
            await asyncio.sleep(_WATCH_EVERY_S)
        await asyncio.to_thread(self._process.stop)
        if self._process.out_of_memory:
            # A restart frees what waited for stalled connections. If that was not it, the saved messages are.
            if self._full_at_s and time.monotonic() - self._full_at_s < _FULL_AGAIN_WITHIN_S:
                self._files.forget_sessions()
                fault += " again, so its sessions are dropped"
            self._full_at_s = time.monotonic()
        raise GroundstationError(f"Mosquitto {fault}")

    def _fault(self) -> str | None:
        if self._process.out_of_memory:
            return "reached its memory limit"
        if (code := self._process.child.exit_code) is not None:
            return f"was ended by signal {-code}" if code < 0 else f"ended with exit code {code}"
        if self._away_since_s and time.monotonic() - self._away_since_s > _HUNG_AFTER_S:
            return "stopped answering"
        return None

    async def close(self) -> None:
        await asyncio.sleep(_LAST_MESSAGES_S)  # Mosquitto does not wait for subscribers when it stops
        self._process.stop()

    @contextlib.asynccontextmanager
    async def connect(self, station: str, status_topic: str) -> AsyncIterator[Connection]:
        try:
            # Nobody can guess this identifier, and so nobody can take the connection over.
            async with (
                self._login.connect(f"{_OWN_CLIENT}{secrets.token_hex(8)}", status_topic) as connection,
                asyncio.TaskGroup() as tasks,
            ):
                self._away_since_s = None
                # After a power cut, a session's queue can end in the `online` of a station of another name.
                if (earlier_topic := self._files.swap_status_topic(status_topic)) != status_topic:
                    await connection.publish(earlier_topic, "offline", 1, False)
                counting = tasks.create_task(self._count_drops(connection.client))
                yield connection
                counting.cancel()
        except BrokerAway:
            self._away_since_s = self._away_since_s or time.monotonic()
            raise BrokerAway("the station's own Mosquitto is away, and is being restarted") from None

    async def _count_drops(self, client: aiomqtt.Client) -> None:
        await client.subscribe(_DROPPED_TOPIC)
        async for message in client.messages:
            self.dropped = self._dropped_before_restart + int(message.payload)
