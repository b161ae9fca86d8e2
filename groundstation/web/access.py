"""Who may read the page, and who may write a note."""

import ipaddress
import socket
from urllib.parse import urlsplit

from aiohttp import web

from groundstation.common.network import Address

_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP", "Via")


class Access:
    def __init__(self, listener: socket.socket, address: Address) -> None:
        self._names = {"localhost", address.host.lower()}
        self._local_only = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
        if not self._local_only:
            self._names |= {socket.gethostname().lower(), f"{socket.gethostname().lower()}.local"}

    def may_read(self, request: web.Request) -> bool:
        """A site that points its own name at this PC must not be able to read the flight."""
        try:
            host = urlsplit(f"//{request.host}").hostname or ""
            known = host in self._names or ipaddress.ip_address(host).is_loopback or not self._local_only
        except ValueError:
            return False
        return known and request.headers.get("Origin") in (None, f"http://{request.host}")


def is_from_this_pc(request: web.Request) -> bool:
    """A proxy on this PC speaks for other PCs, so what it passes on does not count."""
    if not (request.transport and request.remote) or any(name in request.headers for name in _PROXY_HEADERS):
        return False
    own_address = request.transport.get_extra_info("sockname")[0]
    return bool(request.remote == own_address or ipaddress.ip_address(request.remote).is_loopback)


def is_from_the_page(request: web.Request) -> bool:
    """A browser names the page behind every POST, and lets no other site send JSON without asking first."""
    is_json = request.content_type == "application/json"
    return is_json and request.headers.get("Origin") == f"http://{request.host}"
