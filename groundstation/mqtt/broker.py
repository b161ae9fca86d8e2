"""The Python broker, for a PC without Mosquitto: amqtt for the protocol, with our own rules and bounded delivery.

The daemon hands its messages over directly, so no network client needs the right to publish under our topics.
It speaks MQTT 3.1.1, keeps no message for a subscriber that is away, and keeps nothing across a restart.
"""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

import structlog
from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter, WebSocketsReader, WebSocketsWriter
from amqtt.broker import Broker
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.utils import gen_client_id
from websockets import Subprotocol
from websockets.asyncio.server import ServerConnection, serve

from groundstation.common.connections import ACCEPTED_AT_ONCE, Connections
from groundstation.common.network import Address
from groundstation.mqtt.client import GET_MOSQUITTO
from groundstation.mqtt.subscriber import Outgoing, Subscriber
from groundstation.mqtt.topics import ROOT

MAX_PACKET_BYTES = 1 << 18
MAX_CLIENTS = 64
_MAX_RETAINED = 1000
_SESSION_KEPT_S = 60
_SUBSCRIBE_WITHIN_S = 3.0
_SEND_BUFFER_BYTES = 1 << 16  # small, or the system would hide for minutes that a client has stopped reading
_CONNECT, _BRIDGE_BIT = 0x10, 0x80
_MQTT_3_1_1, _MQTT_5 = 4, 5  # protocol levels
_CONNACK_WRONG_LEVEL, _CONNACK_WRONG_LEVEL_5 = b"\x20\x02\x00\x01", b"\x20\x03\x00\x84\x00"
_CONNACK_UNAVAILABLE = b"\x20\x02\x00\x03"

log = structlog.get_logger()


def _is_station_topic(topic: str) -> bool:
    return topic.partition("/")[0] == ROOT


class _GuardedReader:
    """Refuses oversized packets, and lets the CONNECT packet be looked at before amqtt reads it."""

    def __init__(self, reader: Any, hang_up: Callable[[], None]) -> None:
        self._reader, self._hang_up = reader, hang_up
        self._ahead = b""
        self.feed_eof = reader.feed_eof

    async def protocol_level(self) -> int | None:
        """None if this is no CONNECT, and 0 for another protocol's name, such as MQTT 3.1's.

        A Mosquitto bridge sets the level's top bit. amqtt would refuse that, so it is not shown the bit.
        """
        start = bytearray(await self._reader.read(12))  # no CONNECT is shorter
        if start[0] != _CONNECT:
            return None
        if (name_at := start.find(b"\x00\x04MQTT", 0, -1)) < 0:
            return 0
        level = start[name_at + 6]
        start[name_at + 6] &= ~_BRIDGE_BIT
        self._ahead = bytes(start)
        return level

    async def read(self, n: int = -1) -> bytes:
        if not 0 <= n <= MAX_PACKET_BYTES:
            log.warning(
                f"dropped an MQTT client that sent a packet over the limit of {MAX_PACKET_BYTES} bytes"
            )
            self._hang_up()
            raise asyncio.IncompleteReadError(b"", n)
        data, self._ahead = self._ahead[:n], self._ahead[n:]
        return data + await self._reader.read(n - len(data)) if len(data) < n else data


class EmbeddedBroker(Broker):  # type: ignore[misc]
    description = "Python broker"
    renewed_qos = 1

    def __init__(self, address: Address, tcp: socket.socket, websocket: socket.socket | None) -> None:
        # These would log a traceback for each client that drops its connection.
        for library in ("amqtt", "transitions", "websockets"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
        listeners = {"default": {"type": "external"}}
        super().__init__({"listeners": listeners, "plugins": {}, "session_expiry_interval": _SESSION_KEPT_S})
        self.address, self._tcp, self._websocket = address, tcp, websocket
        self._subscribers: dict[object, Subscriber] = {}
        """Keyed by each connection's writer."""
        self._missed_messages: set[str] = set()
        """The clients whose persistent sessions have lost a message. On reconnecting, they are told of no session."""
        self._strangers = Connections()
        """Connections that have not yet sent a whole CONNECT."""
        self._transports: dict[object, asyncio.Transport] = {}
        self._started = asyncio.Event()
        self.dropped = 0

    async def run(self) -> None:
        if not self._started.is_set():
            await self.start()
            self._started.set()
        strangers = self._strangers

        class CountedConnection(ServerConnection):
            def connection_made(self, transport: Any) -> None:
                strangers.admit(transport)
                super().connection_made(transport)

        servers: list[Any] = [await strangers.serve_streams(self._tcp, self._on_tcp)]
        try:
            if self._websocket:
                options: dict[str, Any] = {
                    "subprotocols": [Subprotocol("mqtt")],
                    "max_size": MAX_PACKET_BYTES,
                    "create_connection": CountedConnection,
                    "backlog": ACCEPTED_AT_ONCE,
                }
                servers.append(
                    await serve(self._on_websocket, sock=self._websocket.dup(), compression=None, **options)
                )
            await asyncio.Event().wait()
        finally:
            for server in servers:
                server.close()

    async def close(self) -> None:
        """There is nothing to stop: this broker ends with the process."""

    @contextlib.asynccontextmanager
    async def connect(self, station: str, status_topic: str) -> AsyncIterator["EmbeddedBroker"]:
        await self._started.wait()
        yield self

    async def publish(self, topic: str, payload: str, qos: int, retain: bool) -> None:
        self._fan_out(message := Outgoing(topic, payload.encode(), qos, retain))
        if retain:
            await self.retain_message(None, topic, message.data, qos)
        if qos:
            await asyncio.sleep(0)  # lets the subscribers keep up with a backlog

    async def publish_numbers(self, numbers: Sequence[tuple[str, str]]) -> None:
        for topic, payload in numbers:
            self._fan_out(Outgoing(topic, payload.encode(), 0))

    @property
    def busy(self) -> bool:
        return any(each.unsent or each.unacknowledged for each in self._subscribers.values())

    async def _on_tcp(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        await self._serve(StreamReaderAdapter(reader), StreamWriterAdapter(writer), writer.transport)

    async def _on_websocket(self, connection: ServerConnection) -> None:
        await self._serve(WebSocketsReader(connection), WebSocketsWriter(connection), connection.transport)

    async def _serve(self, raw_reader: Any, writer: Any, transport: Any) -> None:
        subscriber, reader = Subscriber(transport.abort), _GuardedReader(raw_reader, transport.abort)
        try:
            level = await reader.protocol_level()
            if level is None:
                return
            if refusal := self._refusal(level & ~_BRIDGE_BIT):
                writer.write(refusal)
                await writer.drain()
                await asyncio.sleep(0.2)  # hanging up at once could discard the answer
                return
            subscriber.is_bridge = bool(level & _BRIDGE_BIT)
            self._subscribers[writer], self._transports[writer] = subscriber, transport
            await self.external_connected(reader, writer, "default")
        except (Exception, asyncio.CancelledError) as error:  # a broken client is no fault of the broker's
            log.debug("MQTT client failed", error=repr(error))
        finally:
            self._subscribers.pop(writer, None)
            self._transports.pop(writer, None)
            self.dropped += subscriber.unsent
            subscriber.close()

    def _refusal(self, level: int) -> bytes | None:
        if level != _MQTT_3_1_1:
            client = "an MQTT 5 client" if level == _MQTT_5 else "a client of another MQTT version"
            log.warning(f"refused {client}. Set the client to MQTT 3.1.1, or: {GET_MOSQUITTO}")
            return _CONNACK_WRONG_LEVEL_5 if level == _MQTT_5 else _CONNACK_WRONG_LEVEL
        if len(self._subscribers) >= MAX_CLIENTS:
            log.warning(f"refused an MQTT client: the Python broker takes {MAX_CLIENTS}. {GET_MOSQUITTO}")
            return _CONNACK_UNAVAILABLE
        return None

    def _subscriber_of(self, session: Any) -> Subscriber | None:
        return self._subscribers.get(getattr(self._get_handler(session), "writer", None))

    def _fan_out(self, message: Outgoing, sender: Any = None) -> None:
        """Queue a message for each matching subscriber, once, at the highest QoS that it asked for and may have."""
        wanted: dict[str, tuple[Any, int]] = {}
        for pattern, subscriptions in self._subscriptions.items():
            if subscriptions and self._matches(message.topic, pattern):
                for session, asked in subscriptions:
                    _, best = wanted.get(session.client_id, (None, 0))
                    wanted[session.client_id] = (session, max(best, min(asked, message.qos)))
        for session, qos in wanted.values():
            subscriber = self._subscriber_of(session)
            if subscriber is None:
                if qos and not session.clean_session:
                    self.dropped += 1
                    self._missed_messages.add(session.client_id)
            elif sender is None and not (message.qos or message.retain):
                subscriber.put_number(message)
            elif not (subscriber.is_bridge and session is sender):  # an echo would go round for ever
                # A bridge must pass the retain flag on, or the far broker would keep an old status.
                copy = message._replace(qos=qos, retain=message.retain and subscriber.is_bridge)
                self.dropped += not subscriber.put(copy, is_status=message.retain)

    def _subscriptions_of(self, session: Any) -> list[tuple[str, int]]:
        return [
            (pattern, qos)
            for pattern, subscriptions in self._subscriptions.items()
            for owner, qos in subscriptions
            if owner is session
        ]

    def _warn_if_unsubscribed(self, session: Any) -> None:
        """Grafana's data source trusts the broker to keep its session, and never subscribes again."""
        subscriber = self._subscriber_of(session)
        if subscriber and not subscriber.is_bridge and not self._subscriptions_of(session):
            log.warning(
                "an MQTT client with a lasting session has not subscribed, and gets nothing: the Python broker "
                f"keeps no session across a restart. Restart the client, or: {GET_MOSQUITTO}",
                client=session.client_id[:100],
            )

    # The rest overrides amqtt.

    async def _initialize_client_session(self, reader: Any, writer: Any, *_: object) -> tuple[Any, Any]:
        """Each connection gets a new session object, and a persistent one inherits the subscriptions.

        amqtt shares the object, so the end of a connection that was taken over would end the new one's session.
        """
        handler, session = await BrokerProtocolHandler.init_from_connect(reader, writer, self.plugins_manager)
        name = session.client_id = session.client_id or gen_client_id()
        earlier = self._sessions.get(name, (None, None))[0]
        resumes = bool(earlier and not earlier.clean_session and not session.clean_session)
        subscriptions = self._subscriptions_of(earlier) if resumes else []
        if earlier and (taken_over := self._subscriber_of(earlier)):
            taken_over.hang_up()
            if taken_over.unsent:
                self._missed_messages.add(name)
        session.parent = int(resumes and name not in self._missed_messages)  # CONNACK's "session present"
        await self._delete_session(name)
        self._missed_messages &= self._sessions.keys()
        for subscription in subscriptions:
            await self.add_subscription(subscription, session)
        return handler, session

    async def _client_message_loop(self, session: Any, handler: Any) -> None:
        subscriber = self._subscribers[handler.writer]
        self._strangers.release(self._transports.pop(handler.writer))
        subscriber.start(handler)
        if not session.clean_session:
            asyncio.get_running_loop().call_later(_SUBSCRIBE_WITHIN_S, self._warn_if_unsubscribed, session)
        await super()._client_message_loop(session, handler)
        if not session.transitions.is_disconnected():  # amqtt never frees a session that it closed itself
            await self._stop_handler(handler)
            session.transitions.disconnect()
        if (subscriber.unsent or subscriber.unacknowledged) and self._get_handler(session) is handler:
            self._missed_messages.add(session.client_id)

    async def _handle_message_delivery(self, session: Any, handler: Any, received: Any) -> bool:
        """amqtt hangs up on a `$` topic, such as the notice that a bridge sends. Pass over it instead."""
        if (message := received.result()) and message.topic.startswith("$"):
            return True
        return bool(await super()._handle_message_delivery(session, handler, received))

    async def _broadcast_message(
        self, session: Any, topic: str, data: Any, force_qos: int | None = None
    ) -> None:
        """Publishes and wills both pass through this and `retain_message`."""
        if _is_station_topic(topic):
            log.warning(f"refused a client's message under {ROOT}/: only this station publishes there")
        else:
            self._fan_out(Outgoing(topic, bytes(data or b""), 1), session)

    async def retain_message(
        self, source_session: Any, topic_name: str, data: Any, qos: int | None = None
    ) -> None:
        room = len(self._retained_messages) < _MAX_RETAINED or topic_name in self._retained_messages
        if source_session is None or (room and not _is_station_topic(topic_name)):
            await super().retain_message(source_session, topic_name, data, qos)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        pattern, qos = subscription
        # amqtt also calls this on connecting, with everyone else's subscriptions.
        if pattern in dict(self._subscriptions_of(session)) and (subscriber := self._subscriber_of(session)):
            for topic, kept in self._retained_messages.items():
                if self._matches(topic, pattern):
                    message = Outgoing(topic, bytes(kept.data), min(qos, kept.qos or 0, 1), retain=True)
                    self.dropped += not subscriber.put(message, is_status=True)

    async def _authenticate(self, session: Any, _: Any) -> bool:
        return True
