"""The daemon: its parts, how they are wired, and their lifetime."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

import structlog

from groundstation.common.network import listen
from groundstation.common.origin import Origin
from groundstation.common.system import notify_systemd
from groundstation.flight.changes import launched_from
from groundstation.flight.model import Flight
from groundstation.flight.receiver import Receiver
from groundstation.methods.at_float.running import RunningResult
from groundstation.mqtt.client import Broker, RemoteBroker
from groundstation.mqtt.own import OwnBroker, start_own_broker
from groundstation.radio.formats import SampleFormat
from groundstation.recording.writer import Recorder, new_folder
from groundstation.scans.message import Message
from groundstation.sky.load import flight_air
from groundstation.sources.live.opening import as_bits, claim_source
from groundstation.sources.live.serial_port import SerialSource
from groundstation.sources.samples.sigmf_writer import SigmfRecorder
from groundstation.station.earlier import EarlierRuns, Run
from groundstation.station.faults import PayloadWatch
from groundstation.station.feed import Deliver, Delivery, Feed
from groundstation.station.follower import Follower
from groundstation.station.health import Health
from groundstation.station.monitor import Monitor
from groundstation.station.options import StationOptions
from groundstation.station.publisher import Publisher
from groundstation.station.receiver import SourceFeed
from groundstation.station.requests import Handler, Reply, Requests, access_file
from groundstation.station.sender import Sender
from groundstation.station.so_far import FlightSoFar
from groundstation.station.sweeps import LiveSweeps
from groundstation.station.tracking import Tracking
from groundstation.station.uplink import Uplink
from groundstation.web.history import History
from groundstation.web.result import shown_result
from groundstation.web.server import Dashboard, Shown

_RESULT_EVERY_S, _HISTORY_EVERY_S, _FAULTS_EVERY_S = 2.0, 2.0, 1.0

log = structlog.get_logger()


class Station:
    """Making one claims its ports and starts its recording, or fails before anything has begun."""

    def __init__(self, flight: Flight, options: StationOptions) -> None:
        self._options, self._run_id = options, secrets.token_hex(4)
        self._health = Health()
        self._parts: dict[str, Callable[[], Awaitable[None]]] = {}
        air = flight_air(flight)
        self._am0: Message = {}
        self._earlier_scans = 0
        self._earlier = EarlierRuns(options.record, options.station, fresh=options.fresh)

        source = (
            claim_source(
                options.source, flight, options.baud, options.parity, dtr=options.dtr, rts=options.rts
            )
            if options.source
            else None
        )
        self._own_broker: OwnBroker | None = None
        broker = self._open_broker()
        listener, http = listen(options.http, "--http", or_next=options.http_may_move)
        self.dashboard_url = f"http://{http.reachable}/"
        sender = Sender(source, options.origin) if source else None
        origin = sender.origin if sender else options.origin or Origin.LIVE
        site_deg = sender.site_deg if sender else None
        as_filed, flight = flight, launched_from(flight, site_deg)
        folder = new_folder(options.record, options.station, time.time())
        self.recorder = Recorder(folder, flight, options.station, origin, site_deg)

        self._feed: Feed
        if source and sender:
            bits = as_bits(source, flight, self._keep_samples if options.record_samples else None)
            self._feed = SourceFeed(
                bits, sender, flight, options.station, self.recorder, self._deliver, self._health
            )
        elif isinstance(broker, RemoteBroker):
            self._feed = Follower(
                broker,
                [*options.follow],
                flight,
                options.station,
                self.recorder,
                self._deliver,
                lambda origin: (scans for run in self._earlier_runs(origin) for scans in run.batches),
                options.origin,
            )
        self._publisher = Publisher(broker, flight, options.station, home_assistant=options.home_assistant)
        self._so_far = FlightSoFar(
            lambda: launched_from(as_filed, self.recorder.site_deg),
            lambda: self._feed.take,
            self._started_afresh,
        )
        self._result = self._so_far.keep(
            lambda: RunningResult(self._so_far.flight, air), _RESULT_EVERY_S, self._publish_result
        )
        history = self._so_far.keep(partial(History, flight), _HISTORY_EVERY_S)
        tracking = self._tracking = Tracking(
            flight, self._feed, self._so_far, self._publisher.retain, options.site, options.rotator
        )
        send_sweep = self._publisher.send_sweep
        sweeps = self._sweeps = (
            LiveSweeps(flight, options.station, self._feed, send_sweep) if flight.config.sweeps else None
        )
        faults = self._so_far.keep(partial(PayloadWatch, flight), _FAULTS_EVERY_S, live_only=True)
        self._parts["watch on the payload"] = faults.run
        self._monitor = Monitor(
            flight,
            self._feed,
            self.recorder,
            self._publisher,
            self._health,
            tracking,
            lambda: faults.keeper,
            sweeps,
        )
        self._parts |= {"running result": self._result.run, "history": history.run} | tracking.parts
        self._started_afresh()
        outputs: dict[str, Publisher | LiveSweeps | Uplink] = {"publisher": self._publisher}
        if sweeps:
            outputs["sweeps"] = sweeps
        handlers: dict[str, Handler] = {"note": self._note}
        if name := options.command_port:
            shared = source if isinstance(source, SerialSource) and source.is_port(name) else None
            port = shared or SerialSource(
                name, options.command_baud, option="--command-port", dtr=options.dtr, rts=options.rts
            )
            outputs["uplink"] = uplink = Uplink(
                port,
                flight,
                shared=bool(shared),
                on_note=self._monitor.logbook.command,
            )
            handlers["command"] = uplink.command
        self._parts["requests"] = Requests(
            options.station,
            lambda: access_file(self.recorder.folder, options.station, has_uplink="command" in handlers),
            handlers,
        ).run
        self._outputs: dict[str, Deliver] = {name: output.offer for name, output in outputs.items()}
        self._outputs |= {"running result": self._so_far.offer, "monitor": self._monitor.offer}
        self._parts |= {name: output.run for name, output in outputs.items()}
        self._parts |= {"monitor": self._monitor.run, "disk": self._monitor.keep_on_disk}
        shown = Shown(
            state=self.state,
            # While scans come, those that the history has not yet taken in are not lost.
            now_s=lambda: (self._feed.fresh and history.keeper.latest_s) or self._feed.now_s(),
            history=lambda: history.keeper,
            tracker=lambda: tracking.tracker,
            track_origin=lambda: tracking.origin,
            logbook=self._monitor.logbook,
            sweep=lambda module: sweeps.latest(module) if sweeps else {},
        )
        self._parts["dashboard"] = Dashboard(listener, http, flight, shown).run

    async def _note(self, text: str) -> Reply:
        self._monitor.logbook.note(text)
        return Reply(True, f"noted in {self.recorder.folder}")

    def _keep_samples(self, form: SampleFormat, receiver: Receiver) -> SigmfRecorder:
        return SigmfRecorder(self.recorder.folder, form, receiver)

    def _open_broker(self) -> Broker:
        options = self._options
        if isinstance(options.broker, RemoteBroker):
            self.broker_url = f"{'mqtts' if options.broker.tls else 'mqtt'}://{options.broker.address}"
            self.broker_description = "joined"
            if options.broker.user not in (None, options.station):
                log.warning(
                    "--mqtt-user is not the same as --station. If subscribers get nothing, make them so: "
                    "a broker silently drops what its access rules forbid"
                )
            return options.broker
        broker = self._own_broker = start_own_broker(options.own_broker, options.broker, options.websocket)
        self.broker_url, self.broker_description = f"mqtt://{broker.address.reachable}", broker.description
        self._parts["broker"] = broker.run
        return broker

    def _deliver(self, delivery: Delivery) -> None:
        for name, offer in self._outputs.items():
            try:
                offer(delivery)
            except Exception as error:
                self._health.failed(name, error)

    def _started_afresh(self) -> None:
        self._am0, self._earlier_scans = {}, 0
        self._publisher.describe(self._so_far.take.origin)
        self._tracking.start_afresh()

    def _publish_result(self) -> None:
        self._am0 = {}  # if this fails, the page must not go on showing the last one
        message = self._result.keeper.message(self._feed.now_s())
        message["origin"] = self._so_far.take.origin
        left_out = self._earlier.notes(has_scans=bool(self._feed.latest))
        message["notes"] = [*self._feed.notes, *left_out, *self._so_far.notes, *message["notes"]]
        self._publisher.retain_result(message)
        self._am0 = shown_result(message, self._result.keeper.modules)

    def state(self) -> Message:
        """All that a display shows."""
        feed = self._feed
        am0 = self._am0 if self._am0.get("origin") == feed.origin else {}
        no_track = self._earlier.why_no_track if self._tracking.lacks_a_fix else []
        return {
            "run": self._run_id,
            "station": self._options.station,
            "origin": feed.origin,
            "origin_warning": feed.origin.warning,
            "recording": self.recorder.folder.name,
            "now_ms": round(1000 * feed.now_s()),
            "stale_after_s": feed.stale_after_s,
            "link": self._monitor.link(),
            "alarms": self._monitor.alarms.raised,
            "alarm_subjects": {name: [*each] for name, each in self._monitor.alarms.standing.items()},
            "am0": am0,
            "sweeps": self._sweeps.state() if self._sweeps else [],
            "earlier_scans": self._earlier_scans,
            "no_track": no_track,
            "notes": [*no_track, *self._tracking.notes, *am0.get("notes", ()), *self._so_far.flight.warnings],
            **self._monitor.latest.state(),
            **self._tracking.state(),
        }

    def _earlier_runs(self, origin: Origin) -> Iterator[Run]:
        return self._earlier.runs(self._so_far.flight, origin, self.recorder.site_deg, self.recorder.folder)

    async def _pick_up(self) -> None:
        """The reading is done on another thread, so that live scans are published meanwhile."""
        so_far, feed = self._so_far, self._feed
        runs = self._earlier_runs(so_far.take.origin)
        while run := await asyncio.to_thread(next, runs, None):
            so_far.new_run()
            self._monitor.logbook.take_up(run.folder)
            while scans := await asyncio.to_thread(next, run.batches, None):
                so_far.add_earlier(scans)
                feed.resume_clock(scans)
                self._earlier_scans = self._result.keeper.acceptable
        if isinstance(feed, Follower) and feed.has_taken_back and feed.take == so_far.take:
            so_far.new_run()
            so_far.add_own_recording(self.recorder.folder)

    async def _pick_up_for_each_take(self) -> None:
        while True:
            self._so_far.take_changed.clear()
            try:
                await self._pick_up()
            except Exception as error:
                self._health.failed("reading of earlier recordings", error)
            self._so_far.new_run()
            self._so_far.picking_up = False
            await self._so_far.take_changed.wait()

    async def run(self, stop: asyncio.Event) -> None:
        supervise = self._health.supervise
        # Tasks start in this order, and recording comes before all else.
        feed = asyncio.create_task(supervise("receiver", self._feed.run, vital=True), name="receiver")
        feed.add_done_callback(lambda _: stop.set())
        tasks = [asyncio.create_task(supervise(name, run), name=name) for name, run in self._parts.items()]
        tasks.append(asyncio.create_task(self._pick_up_for_each_take(), name="earlier recordings"))
        try:
            log.info(
                "running",
                dashboard=self.dashboard_url,
                broker=self.broker_url,
                broker_kind=self.broker_description,
                recording=str(self.recorder.folder),
                origin=self._feed.origin.value,
            )
            notify_systemd("READY=1")
            await stop.wait()
            if feed.done():
                feed.result()
        finally:
            notify_systemd("STOPPING=1")
            feed.cancel()
            await asyncio.wait([feed])
            self.recorder.sync(time.time())
            await self._say_farewell()
            if self._publisher.waiting:
                log.warning(
                    f"{self._publisher.waiting} scans never reached the broker; they are in the recording"
                )
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=0.15)
            self.recorder.close(time.time())
            if self._own_broker:
                await self._own_broker.close()
            log.info("stopped", recording=str(self.recorder.folder), **self._feed.counters())

    async def _say_farewell(self) -> None:
        self._feed.ended()
        with contextlib.suppress(Exception):
            self._result.catch_up()
            self._publish_result()  # with no scan since the last, it is exact
        with contextlib.suppress(Exception):
            self._tracking.catch_up()
        with contextlib.suppress(Exception):
            if self._sweeps:
                await self._sweeps.catch_up()
        self._publisher.retain("link", self._monitor.link())
        await self._publisher.finish()
