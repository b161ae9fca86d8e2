import asyncio
import contextlib

import pytest

from groundstation.common.network import LOOPBACK, Address
from groundstation.mqtt.broker import EmbeddedBroker
from groundstation.mqtt.own import start_own_broker
from groundstation.station.health import Health
from groundstation.station.publisher import Publisher
from tests.conftest import program
from tests.support.rig import free_port


class Served:
    """The station's own broker and its publisher, in this process, wired as the daemon wires them."""

    def __init__(self, flight, choice, port, station):
        self.port, self.health = port, Health()
        self.broker = start_own_broker(choice, Address(LOOPBACK, port), None)
        self.publisher = Publisher(self.broker, flight, station)
        parts = {"broker": self.broker.run, "publisher": self.publisher.run}
        self._tasks = [asyncio.create_task(self.health.supervise(*part)) for part in parts.items()]

    def send_scans(self, numbers, padding=""):
        for number in numbers:
            text = f'{{"counter": {number}, "padding": "{padding}"}}'
            self.publisher._scans.mailbox.put((self.publisher._scan_topic, text))

    async def stop(self):
        if self._tasks:
            await self.publisher.finish()
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks)
            await self.broker.close()
            self._tasks = []
            if isinstance(self.broker, EmbeddedBroker):
                await self._end_as_the_process_would(self.broker)

    @staticmethod
    async def _end_as_the_process_would(broker):
        """Wine's server spins for good on a socket that is left half closed."""
        for transport in [*broker._strangers._ends]:
            transport.abort()
        for subscriber in broker._subscribers.values():
            subscriber.close()
        broker._tcp.close()
        await asyncio.sleep(0.01)


@pytest.fixture
async def serve(flight, tmp_path, monkeypatch):
    """Starts a broker. All those of one test are on the same port, like the runs of one station."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state with blanks, é and %TEMP%"))
    port = free_port()
    async with contextlib.AsyncExitStack() as stack:

        def start(choice, station="pad"):
            if choice == "mosquitto":
                program("mosquitto")
            served = Served(flight, choice, port, station)
            stack.push_async_callback(served.stop)
            return served

        yield start


@pytest.fixture
def clients():
    """Keeps anything that has `close` until the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda client: stack.enter_context(contextlib.closing(client))


@pytest.fixture
def said():
    """The log's messages so far, as one text."""
    from structlog.testing import capture_logs

    with capture_logs() as entries:
        yield lambda: "\n".join(entry["event"] for entry in entries)
