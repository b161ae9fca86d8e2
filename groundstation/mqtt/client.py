"""What the station needs of a broker, and its connection to one in another process."""

import asyncio
import contextlib
import os
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote, urlsplit

import aiomqtt
import paho.mqtt.client as paho

from groundstation.common.errors import GroundstationError, reason
from groundstation.common.network import Address, parse_address
from groundstation.common.text import decode_text, read_limited
from groundstation.mqtt.packet import publish_packet

PASSWORD_VARIABLE = "GROUNDSTATION_MQTT_PASSWORD"
GET_MOSQUITTO = (
    "Install Mosquitto (apt install mosquitto, brew install mosquitto, or https://mosquitto.org/download/), "
    "and the station will run it"
)
_TIMEOUT_S = 5.0
_KEEPALIVE_S = 5
_CLOSE_WITHIN_S = 0.05
_T = TypeVar("_T")


class BrokerAway(GroundstationError):
    """The broker cannot be reached now."""


class Connection(Protocol):
    async def publish(self, topic: str, payload: str, qos: int, retain: bool) -> None: ...

    async def publish_numbers(self, numbers: Sequence[tuple[str, str]]) -> None:
        """Topics with their payloads, at QoS 0 and not retained."""


class Broker(Protocol):
    @property
    def dropped(self) -> int:
        """Messages that it is known to have withheld from a subscriber."""

    @property
    def busy(self) -> bool:
        """Whether it holds messages that would be lost if this process ended."""

    @property
    def renewed_qos(self) -> int:
        """For status that is sent again every second or two. At 0, none is queued for an absent subscriber."""

    def connect(self, station: str, status_topic: str) -> AbstractAsyncContextManager[Connection]: ...


class _Client(aiomqtt.Client):
    async def _wait_for(self, fut: Awaitable[_T], timeout: float | None) -> _T:
        """Python 3.11's wait_for drops a cancellation that comes with the answer, and the task would never end."""
        task = asyncio.current_task()
        assert task
        asked_before = task.cancelling()
        answer = await super()._wait_for(fut, timeout)
        if task.cancelling() > asked_before:
            raise asyncio.CancelledError
        return answer


def paho_client(client: aiomqtt.Client) -> paho.Client:
    """The paho client inside.

    aiomqtt has no call to write at once, to close without DISCONNECT, or to acknowledge a message later.
    """
    return client._client


def _write_at_once(client: aiomqtt.Client) -> None:
    """aiomqtt takes two turns of the loop to send each packet. Leave to it only what the socket refuses."""
    inner = paho_client(client)
    write_later: Any = inner.on_socket_register_write

    def write(*arguments: Any) -> None:
        inner.loop_write()
        if inner.want_write() and inner.socket():
            write_later(*arguments)

    inner.on_socket_register_write = write


async def _drop_connection(client: aiomqtt.Client) -> None:
    """Shut the socket down. paho then finds the connection lost, and clears up as it does after any loss."""
    inner = paho_client(client)
    if isinstance(connection := inner.socket(), socket.socket):
        with contextlib.suppress(OSError):
            socket.socket.shutdown(connection, socket.SHUT_RDWR)  # under any TLS, which paho goes on reading
    # Reading up to the loss collects aiomqtt's error, which asyncio would otherwise log as never retrieved.
    with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
        async with asyncio.timeout(_CLOSE_WITHIN_S):
            async for _ in client.messages:
                pass


class RemoteConnection:
    def __init__(self, client: aiomqtt.Client) -> None:
        self.client = client
        _write_at_once(client)

    async def publish(self, topic: str, payload: str, qos: int, retain: bool) -> None:
        await self.client.publish(topic, payload, qos, retain)

    async def publish_numbers(self, numbers: Sequence[tuple[str, str]]) -> None:
        """In one write: paho's own, one for each, would be a tenth of the station's work."""
        if packets := b"".join(publish_packet(topic, payload.encode()) for topic, payload in numbers[:-1]):
            paho_client(self.client)._packet_queue(paho.PUBLISH, packets, 0, 0, paho.MQTTMessageInfo(0))
        for topic, payload in numbers[-1:]:
            await self.client.publish(topic, payload)  # waits for them all, and raises if the broker has gone


@dataclass(frozen=True)
class RemoteBroker:
    address: Address
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    dropped = 0
    busy = False
    renewed_qos = 1

    @asynccontextmanager
    async def connect(self, station: str, status_topic: str) -> AsyncIterator[RemoteConnection]:
        will = aiomqtt.Will(status_topic, "offline", 1, True)
        # A fixed identifier makes the broker end a half-dead earlier connection, and fire its will, first.
        async with self.client(f"groundstation-{station}", will=will) as client:
            yield RemoteConnection(client)

    @asynccontextmanager
    async def client(
        self, identifier: str, *, will: aiomqtt.Will | None = None, lasting: bool = False
    ) -> AsyncIterator[aiomqtt.Client]:
        client = _Client(
            *self.address,
            username=self.user,
            password=self.password,
            identifier=identifier,
            will=will,
            clean_session=not lasting,
            tls_context=self.tls,
            timeout=_TIMEOUT_S,
            keepalive=_KEEPALIVE_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        try:
            # Not `async with`, which ends by sending DISCONNECT. That would wait on a broker that has stopped
            # reading, and would cancel the will. Dropping the socket makes the broker say `offline` for us.
            yield await client.__aenter__()
        except* aiomqtt.MqttError as errors:
            raise BrokerAway(self._explain(errors.exceptions[0])) from None
        finally:
            await _drop_connection(client)

    def _explain(self, error: BaseException) -> str:
        cause = reason(error)
        if "authori" in cause.lower() or "password" in cause.lower():
            cure = f"check --mqtt-user and the password in {PASSWORD_VARIABLE} or --mqtt-password-file"
        elif "CERTIFICATE" in cause:
            cure = (
                "give the certificate of its authority with --mqtt-ca, and the host name that it was made for"
            )
        else:
            cure = "check that it is running, and the network"
        return f"the broker at {self.address} is away ({cause}); {cure}"


def remote_broker(
    url: str, user: str | None, password_file: Path | None, ca_file: Path | None
) -> RemoteBroker:
    scheme = url.partition("://")[0] if "://" in url else "mqtt"
    if scheme not in ("mqtt", "mqtts"):
        raise GroundstationError("--mqtt: give mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
    if ":" in url.rpartition("://")[2].rpartition("@")[0]:
        raise GroundstationError(
            f"--mqtt: other users can see a password in a URL; use {PASSWORD_VARIABLE} or --mqtt-password-file"
        )
    secure = scheme == "mqtts" or ca_file is not None
    address = parse_address(url, "--mqtt", default_port=8883 if secure else 1883)
    if not address.port:
        raise GroundstationError("--mqtt: give the broker's port, usually 1883")
    user = user or unquote(urlsplit(url if "://" in url else f"//{url}").username or "") or None
    password = os.environ.get(PASSWORD_VARIABLE)
    if password_file:
        password = decode_text(read_limited(password_file, 1 << 20), str(password_file)).rstrip("\n")
    if password and not user:
        raise GroundstationError("a broker password needs a user; add --mqtt-user NAME")
    try:
        tls = ssl.create_default_context(cafile=ca_file) if secure else None
    except OSError as error:
        raise GroundstationError(f"--mqtt-ca {ca_file}: {reason(error)}; give a PEM certificate") from None
    return RemoteBroker(address, user, password, tls)
