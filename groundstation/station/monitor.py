"""The station's view of itself: `link`, `alarms`, and the sign of life for systemd."""

import asyncio
import time
from collections.abc import Callable

import structlog

from groundstation.common.system import notify_systemd
from groundstation.common.utc import stamp
from groundstation.flight.model import Flight
from groundstation.recording.logbook import Logbook
from groundstation.recording.writer import Recorder
from groundstation.scans.message import Message
from groundstation.station.alarms import NAMES, OF_THE_PAYLOAD, OF_THE_SUNLIGHT, AlarmPanel, Evidence
from groundstation.station.faults import PayloadWatch
from groundstation.station.feed import Delivery, Feed
from groundstation.station.health import Health
from groundstation.station.latest import LatestScan
from groundstation.station.publisher import Publisher
from groundstation.station.rate_watch import RateWatch
from groundstation.station.sweeps import LiveSweeps
from groundstation.station.tracking import Tracking

_TICK_S = 0.25
_SYNC_EVERY_S = 0.5
_REWORD_EVERY_S = 2.0
"""A message that quotes a reading changes with every scan."""

log = structlog.get_logger()


class Monitor:
    def __init__(
        self,
        flight: Flight,
        feed: Feed,
        recorder: Recorder,
        publisher: Publisher,
        health: Health,
        tracking: Tracking,
        payload: Callable[[], PayloadWatch],
        sweeps: LiveSweeps | None,
    ) -> None:
        self._flight, self._feed, self._recorder = flight, feed, recorder
        self._publisher, self._health, self._tracking = publisher, health, tracking
        self._payload, self._sweeps, self._started_s = payload, sweeps, time.monotonic()
        self._free_bytes = recorder.free_bytes()
        self.alarms = AlarmPanel(flight.config.alarms)
        self.latest, self.logbook = LatestScan(flight, feed, payload), Logbook(recorder, feed.now_s)
        self._watch, self._folder_of_watch = payload(), recorder.folder
        self._rate = RateWatch(flight, lambda: recorder.recorded_bytes)

    def offer(self, delivery: Delivery) -> None:
        self.latest.offer(delivery)
        self._rate.offer(delivery)
        self.logbook.clock_steps_s = delivery.clock_steps_s

    def link(self) -> Message:
        feed, recorder = self._feed, self._recorder
        link = {**stamp(time.time()), "state": feed.state} | feed.counters() | self._publisher.counters()
        link["origin"] = feed.origin
        link |= {"recording": int(not recorder.fault), "bytes_recorded": recorder.recorded_bytes}
        link |= {"bytes_lost": recorder.lost_bytes, "restarts": self._health.restarts}
        link["alarms"] = len(self.alarms.raised)
        if self._sweeps:
            link |= self._sweeps.counters()
        if self._free_bytes is not None:
            link["disk_free_mb"] = self._free_bytes // 10**6
        if feed.latest:
            link["scan_age_s"] = round(feed.scan_age_s, 2)
        if (hint := feed.hint or feed.behind) and link["state"] != "locked":
            link["hint"] = hint
        return link

    def _conditions(self) -> Evidence:
        feed, limits, recorder = self._feed, self._flight.config.alarms, self._recorder
        silent_s = min(feed.silent_s, time.monotonic() - self._started_s)
        lost = silent_s > max(limits.signal_lost_s, 0.0 if feed.is_lost else feed.stale_after_s)
        low = self._free_bytes is not None and self._free_bytes < limits.disk_low_mb * 1e6
        failing = self._health.failing() | (
            {} if feed.alive else {"receiver": "it has hung; restart the station"}
        )
        conditions: Evidence = {
            "signal_lost": f"Signal lost: {feed.hint or 'check the receiver and the antenna'}"
            if lost
            else None,
            "broker_away": self._publisher.away and f"Scans are waiting: {self._publisher.away}",
            "station_refused": f"The merge {feed.refusing}" if feed.refusing else None,
            "disk_low": f"Disk low: {(self._free_bytes or 0) // 10**6} MB left; free some space"
            if low
            else None,
            "recording_failed": recorder.trouble,
            "behind": feed.behind,
            "wrong_frame_rate": self._rate.trouble,
            "part_failed": "; ".join(f"The {part} failed: {cause}" for part, cause in failing.items())
            or None,
        }
        conditions |= self._tracking.conditions()
        if feed.fresh:
            return conditions | self._payload().evidence
        if not lost:
            del conditions["signal_lost"]  # only scans speak for the signal
        return conditions

    def _update_alarms(self, now_s: float) -> bool:
        """Whether any has changed."""
        changes, is_afresh = [], self._payload() is not self._watch
        if is_afresh:  # in the new flight, the last one's faults might not be judged for hours
            ended = self.alarms.stop_watching(OF_THE_PAYLOAD, "another flight has begun")
            # A rehearsal's alarms are no part of the next recording.
            if self._recorder.folder == self._folder_of_watch:
                changes += ended
            self._watch, self._folder_of_watch = self._payload(), self._recorder.folder
        if self._watch.has_landed:  # the crew needs the alarms for the link and the GPS now
            changes += self.alarms.stop_watching(OF_THE_SUNLIGHT, "the payload has landed")
        changes += self.alarms.update(self._conditions(), now_s)
        for kind, name, text in changes:
            if kind == "alarm":
                log.warning(f"ALARM {text}", alarm=name)
            else:
                log.info(f"alarm cleared: {name}", alarm=name, was=text)
            self.logbook.add(kind, text, name)
        return is_afresh or bool(changes)

    async def run(self) -> None:
        said_state = said_alarms = None
        link_due_s = alarms_due_s = time.monotonic()
        while True:
            now_s = time.monotonic()
            changed = self._update_alarms(now_s)
            state, raised = self._feed.state, self.alarms.raised
            if changed or (raised != said_alarms and now_s >= alarms_due_s):
                said_alarms, alarms_due_s = raised, now_s + _REWORD_EVERY_S
                flags = {name: int(name in raised) for name in NAMES}
                self._publisher.retain(
                    "alarms", {**stamp(time.time()), **flags, "messages": [*raised.values()]}
                )
            if now_s >= link_due_s or state != said_state:
                said_state, link_due_s = state, now_s + 1 - _TICK_S / 2
                self._publisher.retain("link", self.link())
                if self._feed.alive:
                    notify_systemd("WATCHDOG=1")
            await asyncio.sleep(_TICK_S)

    async def keep_on_disk(self) -> None:
        def sync() -> None:
            self._recorder.sync(time.time())
            self._free_bytes = self._recorder.free_bytes()

        while True:
            await asyncio.gather(asyncio.to_thread(sync), asyncio.sleep(_SYNC_EVERY_S))
