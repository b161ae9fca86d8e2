"""Scans from other stations, over MQTT, instead of from a receiver."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterable

import aiomqtt
import numpy as np
import structlog

from groundstation.common.errors import GroundstationError
from groundstation.common.origin import BY_PRECEDENCE, Origin
from groundstation.common.system import steady_s
from groundstation.flight.model import Flight
from groundstation.merge.live import LiveMerger, Merged, TakenBack
from groundstation.merge.messages import CopyReader
from groundstation.mqtt.client import BrokerAway, RemoteBroker, paho_client
from groundstation.mqtt.topics import Topics
from groundstation.recording.reader import LATE_EVENT, WITHDRAWN_EVENT
from groundstation.recording.writer import Recorder
from groundstation.scans.batch import Scans
from groundstation.scans.message import Message, ScanMessages, received_stamp
from groundstation.scans.readings import pc_time_s
from groundstation.station.feed import Deliver, Delivery, Feed, Take

log = structlog.get_logger()


class Follower(Feed):
    def __init__(
        self,
        broker: RemoteBroker,
        stations: list[str],
        flight: Flight,
        station: str,
        recorder: Recorder,
        deliver: Deliver,
        earlier: Callable[[Origin], Iterable[Scans]] = lambda _: (),
        stated_origin: Origin | None = None,
    ) -> None:
        """`earlier` gives what this station recorded before it was restarted, which must not go out again."""
        super().__init__(flight)
        self._broker, self._recorder, self._deliver, self._earlier = broker, recorder, deliver, earlier
        self._flight, self._station, self._stated_origin = flight, station, stated_origin
        self._stations = {Topics(flight, name).named("scan"): name for name in stations}
        self._reader = CopyReader(flight)
        self._last_origins: dict[str, Origin] = {}
        self._merging: Origin | None = None
        """The origin of the scans that are being taken."""
        self._dropped = 0
        self._refusals: dict[str, str] = {}
        """For each station whose last message was dropped, why."""
        self._skew_s = time.time() - steady_s()
        self._waiting = f"no scans from {' or '.join(stations)}; check those stations and the bridge"
        self.take = Take(recorder.origin)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._merger = LiveMerger(self._flight, [*self._stations.values()])
        self._messages = ScanMessages(self._flight, self._station, self.origin)
        self._used = Counter(dict.fromkeys(self._stations.values(), 0))
        self._offsets = [0]
        """Where in the recording each scan that was given out ends, by its number."""
        self.latest, self.notes, self._has_late = None, [], False
        self.has_taken_back = False
        """If so, the result so far must be made anew from this run's recording."""

    @property
    def refusing(self) -> str:
        return "; ".join(self._refusals.values())

    def counters(self) -> Message:
        merger = self._merger
        return {
            "frames_good": merger.frames_good,
            "frames_bad": self._dropped,
            "frames_missed": merger.frames_missed,
            "frames_late": merger.late,
            "disagreements": merger.disagreements,
        } | {f"from_{name}": count for name, count in self._used.items()}

    async def run(self) -> None:
        while True:
            try:
                # A lasting session: the broker keeps the scans while this station restarts.
                async with self._broker.client(
                    f"groundstation-{self._station}-follower", lasting=True
                ) as client:
                    await self._listen(client)
            except BrokerAway as away:
                self.hint = str(away)
            await asyncio.sleep(0.5)

    async def _listen(self, client: aiomqtt.Client) -> None:
        # Acknowledge a scan only once it is recorded, or a stop amid a backlog would lose all that waits here.
        # aiomqtt has no way to ask for that, and has already acknowledged what came with the connection.
        paho, acknowledged = paho_client(client), len(client.messages)
        paho.manual_ack_set(True)
        await client.subscribe([(topic, 1) for topic in self._stations])
        self.hint = self._waiting
        async for message in client.messages:
            try:
                if name := self._stations.get(message.topic.value):
                    self._take(name, message.payload)
            finally:  # else a message that trips a fault would come back for ever
                if (acknowledged := acknowledged - 1) < 0:
                    paho.ack(message.mid, message.qos)

    def _take(self, station: str, payload: bytes) -> None:
        self._data_at_s, merged = time.monotonic(), None
        now_s = steady_s() + self._skew_s
        try:
            copy = self._reader.read(payload)
            self._watch_origin(station, copy.origin)
            merged = self._merger.accept(station, copy, now_s)
            self._refusals.pop(station, None)
        except GroundstationError as error:
            self._dropped += 1
            log.warning("dropped a scan", sender=station, cause=str(error))
            self.hint = self._refusals[station] = f"dropped a scan from {station}: {error}"
        while self._merger.taken_back:
            self._take_back(self._merger.taken_back.popleft())
        if merged:
            self._give_out(merged)

    def _watch_origin(self, station: str, origin: Origin) -> None:
        """Origins are never mixed. Of those that the stations last sent, live goes before replay and simulated."""
        self._last_origins[station] = origin
        best = min(self._last_origins.values(), key=BY_PRECEDENCE.index)
        if origin is not best:
            others = " and ".join(name for name, each in self._last_origins.items() if each is best)
            raise GroundstationError(
                f"its data is {origin} and that of {others} {best}, and origins are never mixed; "
                "stop the rehearsal, or restart this station if that is what it should show"
            )
        if origin is self._merging:
            return
        marked = self._stated_origin or origin
        if self._merging or marked is not self.origin:
            self._recorder.become(marked, time.time())
            self.take = Take(marked, self.take.number + 1)
            self._start_afresh()
            log.warning(f"the data is now {origin}", recording=str(self._recorder.folder))
        self._merging = origin
        for scans in self._earlier(marked):
            self._merger.remember(scans)

    def _take_back(self, taken: TakenBack) -> None:
        why = f"{taken.station} heard another payload"
        for number in taken.numbers:
            start, stop = self._offsets[number - 1 : number + 1]
            self._recorder.event(WITHDRAWN_EVENT, f"from {start} to {stop}: {why}", time.time())
        self._used[taken.station] -= len(taken.numbers)
        self.take, self.latest, self.has_taken_back = Take(self.origin, self.take.number + 1), None, True
        note = f"{why}, so its last {len(taken.numbers)} scans were taken out of the result, the plots and the track."
        self.notes = [*self.notes[-4:], note]
        log.warning(note)
        for merged in taken.instead:
            self._give_out(merged)

    def _give_out(self, merged: Merged) -> None:
        self._used[merged.station] += 1
        self._record(merged)
        [message] = self._messages(merged.scan)
        message |= {"heard_by": merged.station, "late": int(not merged.live)}
        if self._merging is Origin.REPLAY:
            message |= received_stamp(time.time())
        if merged.live:
            self._saw(message)
        late = (
            f"scans from {merged.station} are arriving late; if its clock was set back, restart this station"
        )
        self.hint = self.refusing or (self._waiting if merged.live else late)
        self._deliver(Delivery(merged.scan, [message], merged.live, take=self.take))

    def _record(self, merged: Merged) -> None:
        """As a stream rebuilt from the counts, so that every command reads it like any recording."""
        spec, data, time_s = self._flight.frame, merged.on_air, float(pc_time_s(merged.scan)[0])
        if not merged.live and not self._has_late:
            self._has_late = True
            self._recorder.event(LATE_EVENT, "scans are in order of arrival", time_s)
        needs_sync_after = spec.framing == "sync" and not spec.self_proving
        if needs_sync_after and not spec.words:
            data += data[: len(spec.sync) // 8]
        elif needs_sync_after:
            bits = np.unpackbits(np.frombuffer(data, np.uint8))
            data = np.packbits(np.append(bits[: spec.spacing_bits], bits[: len(spec.sync)])).tobytes()
        self._recorder.append(data, time_s)
        dated_bytes = len(data) - (spec.framing == "kiss")  # a KISS frame begins after its first delimiter
        self._recorder.mark(time_s + 8 * dated_bytes / spec.bit_rate)
        self._offsets.append(self._recorder.offset)
        if needs_sync_after:  # and that sync must start nothing
            self._recorder.event("gap", "between merged frames", time_s)
