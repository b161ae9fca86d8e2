"""The Python broker's outgoing messages for one connection. A client that stops reading loses only its own."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import structlog

from groundstation.mqtt.packet import publish_packet

STALLED_S = 30.0
_MAX_WAITING_BYTES = 16 << 20
_MAX_WAITING_NUMBERS = 4096
_NUMBER_STALE_S = 2.0
_MESSAGES_PER_WRITE = 50
_OVERHEAD_BYTES = 100

log = structlog.get_logger()


class Outgoing(NamedTuple):
    topic: str
    data: bytes
    qos: int
    retain: bool = False

    @property
    def cost_bytes(self) -> int:
        return len(self.topic) + len(self.data) + _OVERHEAD_BYTES


class Subscriber:
    """Sends as fast as the client reads, and never waits for an acknowledgement.

    Nothing is sent twice, so there is nothing to wait for; and amqtt's own sending gives up on an
    acknowledgement after 5 s, where Telegraf takes 10.
    """

    def __init__(self, hang_up: Callable[[], None]) -> None:
        self.hang_up = hang_up
        self.is_bridge = False
        self.unacknowledged = 0
        self._status: deque[Outgoing] = deque()
        """Retained topics, which overtake a backlog of scans."""
        self._backlog: deque[Outgoing] = deque()
        self._numbers: deque[tuple[Outgoing, float]] = deque(maxlen=_MAX_WAITING_NUMBERS)
        self._waiting_bytes = 0
        self._wake = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    @property
    def unsent(self) -> int:
        """Bare numbers are not counted, as they are worth nothing once late."""
        return len(self._status) + len(self._backlog)

    def start(self, handler: Any) -> None:
        """`handler` is amqtt's for this connection, and has answered the CONNECT."""

        async def count_acknowledgement(_packet: object) -> None:
            self.unacknowledged = max(0, self.unacknowledged - 1)

        handler.handle_puback = count_acknowledgement
        self._task = asyncio.create_task(self._send(handler), name="subscriber")

    def close(self) -> None:
        if self._task:
            self._task.cancel()
        self.hang_up()

    def put(self, message: Outgoing, *, is_status: bool = False) -> bool:
        """Returns False if there is no room."""
        if self._waiting_bytes > _MAX_WAITING_BYTES:
            return False
        (self._status if is_status else self._backlog).append(message)
        self._waiting_bytes += message.cost_bytes
        self._wake.set()
        return True

    def put_number(self, message: Outgoing) -> None:
        self._numbers.append((message, time.monotonic()))
        self._wake.set()

    def _take(self) -> list[Outgoing]:
        """The messages for one write: a write for each would be most of the broker's work."""
        if queue := self._status or self._backlog:
            batch = [queue.popleft() for _ in range(min(len(queue), _MESSAGES_PER_WRITE))]
            self._waiting_bytes -= sum(message.cost_bytes for message in batch)
            return batch
        since_s = time.monotonic() - _NUMBER_STALE_S
        fresh = [message for message, at_s in self._numbers if at_s > since_s]
        self._numbers.clear()
        return fresh

    async def _send(self, handler: Any) -> None:
        def packet(message: Outgoing) -> bytes:
            packet_id = handler.session.next_packet_id if message.qos else None
            self.unacknowledged += message.qos > 0
            return publish_packet(message.topic, message.data, packet_id, retain=message.retain)

        try:
            while await self._wake.wait():
                while batch := self._take():
                    async with asyncio.timeout(STALLED_S), handler._write_lock:
                        handler.writer.write(b"".join(map(packet, batch)))
                        await handler.writer.drain()
                self._wake.clear()
        except TimeoutError:
            log.warning("dropped an MQTT subscriber that stopped reading", unsent=self.unsent)
        except Exception as error:  # it has gone
            log.debug("MQTT subscriber failed", error=repr(error))
        self.hang_up()
