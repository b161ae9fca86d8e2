"""The track in flight: its topic, its alarms, and where the rotator should point."""

import time
from collections.abc import Callable

from groundstation.common.network import Address
from groundstation.common.origin import Origin
from groundstation.common.utc import iso
from groundstation.flight.model import Flight
from groundstation.scans.message import Message
from groundstation.sky.earth import Place
from groundstation.station.alarms import Evidence
from groundstation.station.feed import Feed
from groundstation.station.rotator import RotatorDriver
from groundstation.station.so_far import FlightSoFar
from groundstation.track.steering import Direction
from groundstation.track.tracker import Tracker

_EVERY_S = 1.0
_TOO_NEAR_KM = 0.1
"""Any nearer, and the GPS's own error would swing the antenna about."""


class Tracking:
    def __init__(
        self,
        flight: Flight,
        feed: Feed,
        so_far: FlightSoFar,
        retain: Callable[[str, str | Message], None],
        antenna: Place | None,
        rotator: Address | None,
    ) -> None:
        self._feed, self._so_far, self._retain = feed, so_far, retain
        self._intake = so_far.keep(lambda: Tracker(so_far.flight, antenna), _EVERY_S, self._publish)
        self.catch_up = self._intake.catch_up
        self._rotator = rotator and RotatorDriver(rotator, flight.config.rotator, self._direction)
        self.parts = {"track": self._intake.run} | ({"rotator": self._rotator.run} if self._rotator else {})
        self._message: Message = {}
        self._worked_out_at = 0
        self._height: Message = {}
        self.notes: list[str] = []
        """For the page."""

    @property
    def tracker(self) -> Tracker:
        return self._intake.keeper

    @property
    def origin(self) -> Origin:
        return self._so_far.take.origin

    def start_afresh(self) -> None:
        """An empty message takes the last flight's fix off the broker."""
        if self._message:
            self._retain("track", "")
        self._message, self._height, self.notes, self._worked_out_at = {}, {}, [], 0

    def _publish(self) -> None:
        tracker = self.tracker
        if tracker.changes == self._worked_out_at:
            return
        self._worked_out_at = tracker.changes
        self._height, self.notes = tracker.present_height(), tracker.notes()
        message = tracker.message()
        if message and message | {"origin": self.origin} != self._message:
            self._message = message | {"origin": self.origin}
            self._retain("track", self._message)

    @property
    def _is_current(self) -> bool:
        """False for the moment between another sender's first scan and the fresh start."""
        return self._so_far.take == self._feed.take

    def _now_s(self) -> float:
        """By the clock that dated the last fix, which a scan without one may not have."""
        lead_s = self.tracker.lead_s
        return self._feed.now_s() if lead_s is None else time.time() + lead_s

    def _direction(self) -> Direction | None:
        message, tracker = self._message, self.tracker
        if not (
            self._is_current and self._feed.fresh and not self._so_far.picking_up and tracker.fix_is_sound
        ):
            return None
        if "elevation_deg" not in message or message["range_km"] < _TOO_NEAR_KM:
            return None
        if self._now_s() - message["time_ms"] / 1000 > tracker.patience_s and self.origin is Origin.LIVE:
            return None  # it is from before a restart or a silence
        return Direction(message["azimuth_deg"], message["elevation_deg"])

    @property
    def lacks_a_fix(self) -> bool:
        return self.tracker.has_gps and "latitude" not in self._message

    def conditions(self) -> Evidence:
        conditions: Evidence = {"rotator_away": self._rotator.trouble if self._rotator else None}
        if self._feed.fresh:  # only scans speak for the GPS
            conditions["gps_failed"] = self._gps_trouble()
        return conditions

    def _gps_trouble(self) -> str | None:
        """A GPS that has never had a fix is no alarm: the page says so, and it may only be starting."""
        message, latest_s = self._message, self.tracker.latest_s
        if "latitude" not in message or latest_s is None:
            return None
        since = f"since {iso(message['time_ms'] / 1000)[11:19]} UTC"
        if message["gps"] == "frozen":
            return f"The GPS is frozen: it has repeated one fix {since}, while the payload moved on"
        if message["gps"] == "ok" or latest_s - message["time_ms"] / 1000 < self.tracker.patience_s:
            return None
        return f"The GPS has had no good fix {since}; the track and the antenna's direction are from then"

    def state(self) -> Message:
        """For the page."""
        state: Message = {"rotator": self._rotator.state()} if self._rotator else {}
        if not self._is_current:
            return state | {"track": {}, "height": {}, "fix_clock_ahead_ms": 0}
        state["fix_clock_ahead_ms"] = round(1000 * (self._now_s() - self._feed.now_s()))
        return state | {"track": self._message, "height": self._height}
