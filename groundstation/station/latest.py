"""The payload as the page shows it now: the last live scan, with the values that still hold."""

import time
from collections.abc import Callable

from groundstation.flight.field import patience_s
from groundstation.flight.model import Flight
from groundstation.scans.message import Message, ScanMessages
from groundstation.station.faults import PayloadWatch
from groundstation.station.feed import Delivery, Feed
from groundstation.web.cards import shown_conditions


class LatestScan:
    def __init__(self, flight: Flight, feed: Feed, payload: Callable[[], PayloadWatch]) -> None:
        self._flight, self._feed, self._payload = flight, feed, payload
        self._messages = ScanMessages(flight, "")
        self._delivery: Delivery | None = None
        self._last_of_kind: dict[str, tuple[float, Message]] = {}
        """When each kind of packet last came, and its scan. It is replaced whole, as other threads read it."""

    def offer(self, delivery: Delivery) -> None:
        if not (delivery.live and delivery.messages):
            return
        if self._flight.packets:
            earlier = self._last_of_kind if self._delivery and self._delivery.take == delivery.take else {}
            now_s = time.monotonic()
            self._last_of_kind = earlier | {each["packet"]: (now_s, each) for each in delivery.messages}
        self._delivery = delivery

    def _of_kinds_still_coming(self) -> dict[str, Message]:
        now_s, last = time.monotonic(), self._last_of_kind
        return {
            kind.name: last[kind.name][1]
            for kind in self._flight.packets
            if kind.name in last and now_s - last[kind.name][0] <= patience_s(kind.period_s)
        }

    def _scan(self) -> Message:
        """With the values that are held, and the lists and flags of the other kinds of packet."""
        sent, delivery = self._feed.latest, self._delivery
        if sent is None:
            return {"flags": []}
        if delivery is None or delivery.take != self._feed.take or not delivery.scans.held.any():
            return sent
        others = self._of_kinds_still_coming().values()
        lists = [column.name for column in self._flight.columns.published if column.is_list]
        scan = {name: other[name] for other in others for name in lists if name in other}
        scan |= self._messages.with_held(delivery.scans, delivery.messages[-1])
        flags = dict.fromkeys(flag for each in (scan, *others) for flag in each["flags"])
        return scan | {"flags": [*flags]}

    def _old(self, scan: Message) -> list[str]:
        """The keys that are still held, though every kind of packet that brings them is overdue."""
        coming = self._of_kinds_still_coming()
        return [
            column.name
            for column in self._flight.columns
            if column.name in scan
            and column.packets
            and not any(kind.name in coming for kind in column.packets)
        ]

    def _held(self, scan: Message) -> list[str]:
        """The subcommutated keys that were not in their last frame. Between packets, every value is held."""
        last = [each for _, each in self._last_of_kind.values()] or [self._feed.latest or scan]
        return [key for key in scan if not any(key in each for each in last)]

    def state(self) -> Message:
        scan, modules = self._scan(), self._flight.modules
        held, words = self._held(scan), scan.get("counts")
        counts = (
            [words[module.channel - 1] if module.is_word else None for module in modules] if words else []
        )
        payload = self._payload()
        faults, judged = payload.briefs, shown_conditions(payload.latest) if payload.latest else {}
        if "pressure_mbar" in judged and "height_m" in judged:
            scan = {"altitude_m": round(judged["height_m"])} | scan
        return {
            "scan": scan,
            "judged": judged,
            "held": held,
            "old": self._old(scan),
            "module_counts": counts,
            "out_of_limits": [module.name for module in modules if module.name in faults],
            "faults": faults,
        }
