"""Everything that goes to the broker. Scans and sweeps wait for it; bare numbers and status are only ever current."""

import asyncio
import time

import structlog

from groundstation.common.origin import Origin
from groundstation.flight.model import Flight
from groundstation.mqtt.client import Broker, BrokerAway, Connection
from groundstation.mqtt.topics import Topics
from groundstation.scans.message import Message, to_json
from groundstation.station.feed import Delivery
from groundstation.station.mailbox import Mailbox

_RENEWED = ("link", "am0")
"""Sent again every second or two, so that old ones are not worth a place in a queue."""
_RETRY_S = 0.5
_LAST_SCANS_S, _LAST_WORD_S = 0.8, 0.5
_WAIT_FOR_BROKER_S = 2 * 3600
_SCAN_LIMITS = (20_000, 200_000)
_WAITING_SWEEPS = 2000
_SETTLED_S, _SUSPECT_BREAKS = 5.0, 3
_NUMBERS_FRESH_S = 1.5
_NUMBERS_PER_S, _NUMBERS_BURST = 10, 64
"""In scans. Above this rate the bare numbers are thinned, so that `scan` keeps up."""
_BACKLOG, _NUMBERS_PER_S_IN_BACKLOG = 20, 2

log = structlog.get_logger()


class _Queue:
    """Messages that wait for the broker. One is sent at a time: the order holds, and a break repeats at most one."""

    def __init__(self, limit: int) -> None:
        self.mailbox: Mailbox[tuple[str, str]] = Mailbox(limit)
        self._unacknowledged: tuple[str, str] | None = None
        self.stopped = False

    def __len__(self) -> int:
        return len(self.mailbox) + (self._unacknowledged is not None)

    async def send(self, connection: Connection) -> None:
        while not self.stopped:
            self._unacknowledged = self._unacknowledged or await self.mailbox.get()
            await connection.publish(*self._unacknowledged, 1, False)
            self._unacknowledged = None


class Publisher:
    def __init__(self, broker: Broker, flight: Flight, station: str, *, home_assistant: bool = False) -> None:
        self._broker, self._station, self._topics = broker, station, Topics(flight, station)
        limit = round(_WAIT_FOR_BROKER_S / flight.frame.period_s)
        self._scans = _Queue(min(max(limit, _SCAN_LIMITS[0]), _SCAN_LIMITS[1]))
        self._scan_topic, self._sweeps = self._topics.named("scan"), _Queue(_WAITING_SWEEPS)
        self._numbers: Mailbox[tuple[float, Message]] = Mailbox(_NUMBERS_BURST)
        self._retained = dict(self._topics.home_assistant()) if home_assistant else {}
        self._unsent: dict[str, None] = {}
        self._changed = asyncio.Event()
        self._brief_connections = 0
        self.away: str | None = None
        """Why the broker cannot be reached."""
        self.retain("status", "online")
        self.describe(Origin.LIVE)

    def describe(self, origin: Origin) -> None:
        self.retain("meta", self._topics.meta() | {"origin": origin})

    def retain_result(self, result: Message) -> None:
        """Each module's value is also given a key of its own, because Grafana plots only top-level keys."""
        values = {
            f"{row['module']}_{key}": row[key]
            for row in result["modules"]
            for key in ("value_mv", "value_ma")
            if key in row
        }
        self.retain("am0", result | values)

    @property
    def waiting(self) -> int:
        return len(self._scans)

    def counters(self) -> Message:
        return {
            "scans_waiting": self.waiting,
            "scans_dropped": self._scans.mailbox.dropped,
            "subscriber_drops": self._broker.dropped,
        }

    def offer(self, delivery: Delivery) -> None:
        for message in delivery.messages:
            self._scans.mailbox.put((self._scan_topic, to_json(message)))
            if delivery.live:
                self._numbers.put((time.monotonic(), message))

    def send_sweep(self, message: Message) -> None:
        self._sweeps.mailbox.put((self._topics.sweep(message["module"]), to_json(message)))

    def retain(self, tail: str, payload: str | Message) -> None:
        topic = self._topics.named(tail)
        self._retained[topic] = payload if isinstance(payload, str) else to_json(payload)
        self._unsent[topic] = None
        self._changed.set()

    async def run(self) -> None:
        while True:
            try:
                async with self._broker.connect(self._station, self._topics.named("status")) as connection:
                    self._unsent = dict.fromkeys(self._retained)
                    async with asyncio.TaskGroup() as tasks:
                        tasks.create_task(self._note_connection())
                        for send in (
                            self._send_retained,
                            self._scans.send,
                            self._sweeps.send,
                            self._send_numbers,
                        ):
                            tasks.create_task(send(connection))
            except BrokerAway as away:
                cause = str(away)
                if self._brief_connections >= _SUSPECT_BREAKS:
                    cause += f". If another station is also named {self._station!r}, change one's --station"
                if not self.away:
                    log.warning(f"{cause}. Recording goes on, and scans wait for it")
                self.away = cause
            await asyncio.sleep(_RETRY_S)

    async def _note_connection(self) -> None:
        """Two stations of one name throw each other off the broker, and that must not pass for health."""
        self._brief_connections += 1
        if self._brief_connections > _SUSPECT_BREAKS:
            await asyncio.sleep(_SETTLED_S)
        if self.away:
            log.info("the broker is back", scans_waiting=self.waiting)
        self.away = None
        await asyncio.sleep(_SETTLED_S)
        self._brief_connections = 0

    async def finish(self) -> None:
        """Send what is left, then `offline`, as far as a prompt exit allows. The will covers a failure."""
        await self._settle(_LAST_SCANS_S)
        self._scans.stopped = self._sweeps.stopped = True
        self.retain("status", "offline")
        await self._settle(_LAST_WORD_S)

    async def _settle(self, timeout_s: float) -> None:
        deadline_s = time.monotonic() + timeout_s
        while not self.away and time.monotonic() < deadline_s:
            queued = any(len(queue) and not queue.stopped for queue in (self._scans, self._sweeps))
            if not (self._unsent or self._broker.busy or queued):
                return
            await asyncio.sleep(0.005)

    async def _send_retained(self, connection: Connection) -> None:
        renewed = [self._topics.named(tail) for tail in _RENEWED]
        while True:
            self._changed.clear()
            while self._unsent:
                payload = self._retained[topic := next(iter(self._unsent))]
                qos = self._broker.renewed_qos if topic in renewed else 1
                await connection.publish(topic, payload, qos, True)
                if self._retained[topic] is payload:
                    del self._unsent[topic]
            await self._changed.wait()

    async def _send_numbers(self, connection: Connection) -> None:
        allowance, counted_s = float(_NUMBERS_BURST), time.monotonic()
        while True:
            at_s, message = await self._numbers.get()
            await asyncio.sleep(0.005 if not self._numbers else 0)  # the scan itself goes first
            now_s = time.monotonic()
            per_s = _NUMBERS_PER_S if len(self._scans) < _BACKLOG else _NUMBERS_PER_S_IN_BACKLOG
            allowance, counted_s = min(_NUMBERS_BURST, allowance + (now_s - counted_s) * per_s), now_s
            if allowance < 1 and not self._numbers:
                await asyncio.sleep(1 / _NUMBERS_PER_S)  # if no newer scan comes, this one must be sent
            if now_s - at_s < _NUMBERS_FRESH_S and (allowance >= 1 or not self._numbers):
                allowance -= 1
                await connection.publish_numbers(self._topics.numbers(message))
