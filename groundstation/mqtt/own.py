"""Choosing and starting the station's own broker: Mosquitto where it is installed, or else one in Python."""

import contextlib
import socket
from typing import Protocol

import structlog

from groundstation.common.errors import GroundstationError
from groundstation.common.network import Address, listen
from groundstation.common.system import find_installed
from groundstation.mqtt.client import GET_MOSQUITTO, Broker
from groundstation.mqtt.mosquitto import CannotStart, Mosquitto

log = structlog.get_logger()


class OwnBroker(Broker, Protocol):
    address: Address
    description: str
    """Which broker it is, for the start-up line."""

    async def run(self) -> None:
        """Serve until cancelled. After a failure it may be called again."""

    async def close(self) -> None: ...


def start_own_broker(choice: str, address: Address, websocket: Address | None) -> OwnBroker:
    """`choice` is auto, mosquitto or python. The broker is listening when this returns."""
    program = None if choice == "python" else find_installed("mosquitto")
    if program:
        try:
            # Port 0 means a new port each time, so any sessions saved for it are another broker's.
            return Mosquitto(program, *_free_addresses(address, websocket), fresh=not address.port)
        except CannotStart as failure:
            if choice == "mosquitto":
                raise GroundstationError(f"{failure}. {failure.cure}; or use --own-broker python") from None
            log.warning(f"{failure}. The Python broker is used instead")
    elif choice == "mosquitto":
        raise GroundstationError(f"--own-broker mosquitto: it is not installed. {GET_MOSQUITTO}")

    from groundstation.mqtt.broker import EmbeddedBroker  # amqtt is slow to import, and large

    tcp, address = listen(address, "--broker")
    return EmbeddedBroker(address, tcp, listen(websocket, "--websocket")[0] if websocket else None)


def _free_addresses(address: Address, websocket: Address | None) -> tuple[Address, Address | None]:
    """Listen for a moment, to turn names and port 0 into numbers, and to give our own error for a taken port."""
    with contextlib.ExitStack() as held:

        def try_out(wanted: Address, option: str) -> Address:
            server: socket.socket = held.enter_context(listen(wanted, option)[0])
            return Address(*server.getsockname()[:2])

        return try_out(address, "--broker"), try_out(websocket, "--websocket") if websocket else None
