"""UDP datagrams as a live source: gqrx's audio, or any other stream of samples or bits."""

import errno
import select
import socket

import structlog

from groundstation.common.errors import SourceBusy, SourceLost, reason
from groundstation.common.network import LOOPBACK, Address, cannot_listen, parse_address
from groundstation.flight.receiver import Receiver
from groundstation.sources.base import READ_TIMEOUT_S, LiveSource

GQRX_PORT, GQRX_RATE_HZ = 7355, 48_000
_MAX_DATAGRAM_BYTES = 1 << 16
_BUFFER_BYTES = 1 << 21
# A program that sends to "localhost" may pick either loopback address, so we listen on the other one too.
_OTHER_LOOPBACK = {"localhost": "::1", LOOPBACK: "::1", "0.0.0.0": "::1", "::1": LOOPBACK}

log = structlog.get_logger()


class UdpSource(LiveSource):
    def __init__(self, url: str) -> None:
        self.name, self._address = url, parse_address(url, "--source", default_port=GQRX_PORT)
        self._sockets: list[socket.socket] = []

    def with_defaults(self, receiver: Receiver) -> Receiver:
        if receiver.signal != "audio":
            return receiver
        rate_hz, sample_format = receiver.sample_rate or GQRX_RATE_HZ, receiver.sample_format or "s16"
        return receiver.model_copy(update={"sample_rate": rate_hz, "sample_format": sample_format})

    def claim(self) -> None:
        self.open()

    def open(self) -> None:
        if self._sockets:
            return
        try:
            self._sockets = [_bind(self._address)]
        except OSError as error:
            advice = str(cannot_listen(self._address, "--source", error))
            raise SourceBusy(advice.replace("--source ", "--source udp://")) from None
        if host := _OTHER_LOOPBACK.get(self._address.host):
            other = Address(host, self._sockets[0].getsockname()[1])
            try:
                self._sockets.append(_bind(other))
            except OSError as error:
                if error.errno == errno.EADDRINUSE:  # any other error means that the PC has no IPv6
                    log.warning(f"another program has {other}; send to {self._address.reachable} only")

    def read(self) -> bytes:
        if not self._sockets:
            raise SourceLost(f"{self.name} is not open")
        self.has_more = False
        try:
            ready = select.select(self._sockets, [], [], READ_TIMEOUT_S)[0]
            if not ready:
                return b""
            data, sender = ready[0].recvfrom(_MAX_DATAGRAM_BYTES)
            self.sender, self.has_more = sender[:2], bool(select.select(self._sockets, [], [], 0)[0])
            return data
        except BlockingIOError:
            return b""
        except OSError as error:
            raise SourceLost(f"{self.name}: {reason(error)}") from None

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()


def _bind(address: Address) -> socket.socket:
    listener = socket.socket(address.family, socket.SOCK_DGRAM)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        listener.bind(address)
    except OSError:
        listener.close()
        raise
    listener.setblocking(False)
    return listener
