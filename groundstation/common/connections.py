"""A cap and a time limit on a server's connections, so that idle ones cannot use up the receiver's descriptors."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from typing import cast

MOST_CONNECTIONS = 64
FIRST_WORD_WITHIN_S = 10.0
ACCEPTED_AT_ONCE = 8
"""asyncio accepts this many in each turn of its loop, and it is a few turns before any can be counted."""
_QUEUED_BY_THE_SYSTEM = 128


class Connections:
    """Each is cut when its time is up. To make room for a new one, so is the one with the least time left.

    Refusing the new one instead would let idle connections lock the operator out.
    """

    def __init__(self, most: int = MOST_CONNECTIONS) -> None:
        self._most = most
        self._ends: dict[asyncio.Transport, asyncio.TimerHandle] = {}

    def admit(self, transport: asyncio.Transport) -> None:
        for closed in [each for each in self._ends if each.get_extra_info("socket").fileno() < 0]:
            self.release(closed)
        if len(self._ends) >= self._most:
            self._cut(min(self._ends, key=lambda each: self._ends[each].when()))
        self.allow(transport, FIRST_WORD_WITHIN_S)

    def allow(self, transport: asyncio.Transport, seconds: float) -> None:
        """It may stay for this long from now."""
        self.release(transport)
        self._ends[transport] = asyncio.get_running_loop().call_later(seconds, self._cut, transport)

    def release(self, transport: asyncio.Transport) -> None:
        """From here on its server answers for it."""
        if end := self._ends.pop(transport, None):
            end.cancel()

    def _cut(self, transport: asyncio.Transport) -> None:
        self.release(transport)
        transport.abort()

    async def serve(
        self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]
    ) -> asyncio.Server:
        """On a copy of the listener, because a server closes its socket, and after a failure it is needed again."""
        server = await asyncio.get_running_loop().create_server(
            lambda: _Door(self, protocol()), sock=listener.dup(), backlog=ACCEPTED_AT_ONCE
        )
        listener.listen(_QUEUED_BY_THE_SYSTEM)  # asyncio has shortened this queue too
        return server

    async def serve_streams(
        self,
        listener: socket.socket,
        answer: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]],
    ) -> asyncio.Server:
        return await self.serve(
            listener, lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), answer)
        )


class _Door(asyncio.Protocol):
    """Counts a connection in, and hands it to the real protocol."""

    def __init__(self, connections: Connections, protocol: asyncio.Protocol) -> None:
        self._connections, self._protocol = connections, protocol

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._connections.admit(cast(asyncio.Transport, transport))
        transport.set_protocol(self._protocol)
        self._protocol.connection_made(transport)
