"""What the daemon's source of scans, a receiver or other stations, tells the rest of it."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from groundstation.common.origin import Origin
from groundstation.flight.field import patience_s
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.message import Message


@dataclass(frozen=True)
class Take:
    """Data that belongs together. Another take begins with another origin, replay or simulated flight."""

    origin: Origin = Origin.LIVE
    number: int = 0


@dataclass(frozen=True)
class Delivery:
    scans: Scans
    messages: list[Message]
    live: bool = True
    """False for scans that come late: they count in the result, but are never shown as current."""
    clock_steps_s: float = 0.0
    """The sum of the PC's clock steps so far."""
    take: Take = Take()
    behind: bool = False
    """They had waited for the station, so the pace at which they came says nothing of the payload."""


Deliver = Callable[[Delivery], None]


class Feed(ABC):
    def __init__(self, flight: Flight) -> None:
        self._periods_s = {packet.name: packet.period_s for packet in flight.packets}
        self._kind_at_s: dict[str, float] = {}
        self.stale_after_s = patience_s(min(self._periods_s.values(), default=flight.frame.period_s))
        """Of the link as a whole: it goes by the most frequent kind of packet that is still coming."""
        self._has_pauses = not flight.frame.back_to_back
        self._ahead_s = self.stale_after_s
        """How much air time the bytes so far had still to run when the last arrived."""
        self.latest: Message | None = None
        """The last live scan."""
        self.take = Take()
        self.notes: list[str] = []
        """What the user should know of any result from these scans."""
        self.hint = ""
        """Why there are no scans, in words that the user can act on."""
        self.is_lost = False
        """The source is known to be gone, as when its port is unplugged."""
        self._data_at_s = self._scan_at_s = -math.inf
        self._late_by_s = 0.0
        self._ahead_of_pc_s = 0.0

    @property
    def scan_age_s(self) -> float:
        return time.monotonic() - self._scan_at_s + self._late_by_s

    @property
    def silent_s(self) -> float:
        """For how long the station has been able to take a scan, and has had none."""
        return time.monotonic() - self._scan_at_s

    @property
    def behind(self) -> str | None:
        """The alarm's message, if the station is, or was just now, too slow or stalled."""
        return None

    @property
    def origin(self) -> Origin:
        return self.take.origin

    def now_s(self) -> float:
        """The time now by the clock that dates the scans, which for a replay or a payload's clock is not the PC's."""
        if (scan := self.latest) and "received" in scan:
            self._ahead_of_pc_s = (scan["time_ms"] - scan["received_ms"]) / 1000
        elif scan:
            self._ahead_of_pc_s = 0.0
        return time.time() + self._ahead_of_pc_s

    def resume_clock(self, earlier: Scans) -> None:
        """After a restart, and until the first scan, the payload's clock is taken to lead as it last did."""
        leads_s = earlier.time_s - earlier.received_s
        if not self.latest and len(known_s := leads_s[np.isfinite(leads_s)]):
            self._ahead_of_pc_s = float(np.median(known_s[-9:]))

    @property
    def fresh(self) -> Message | None:
        return self.latest if self.scan_age_s <= self.stale_after_s and not self._silent else None

    @property
    def _silent(self) -> bool:
        bytes_due_s = math.inf if self._has_pauses else patience_s(0) + self._ahead_s
        return time.monotonic() - self._data_at_s > min(self.stale_after_s, bytes_due_s)

    @property
    def state(self) -> str:
        if self.fresh:
            return "locked"
        return "no_data" if self._silent else "searching"

    def ended(self) -> None:
        """`link` is retained, and must not go on saying `locked` after the station has stopped."""
        self._data_at_s, self.latest, self.hint = -math.inf, None, "the station was stopped"

    def _heard(self, on_air_s: float) -> None:
        """If a slow frame's bytes trickle in, silence shows long before its scan is due; if in a rush, not."""
        now_s = time.monotonic()
        self._ahead_s = min(
            max(0.0, self._ahead_s - (now_s - self._data_at_s)) + on_air_s, self.stale_after_s
        )
        self._data_at_s = now_s

    def _saw(self, message: Message, late_by_s: float = 0.0) -> None:
        self.latest, self.hint, self._late_by_s = message, "", late_by_s
        self._data_at_s = self._scan_at_s = time.monotonic()
        self._saw_kinds([message])

    def _saw_kinds(self, messages: list[Message]) -> None:
        if not self._periods_s:
            return
        now_s = time.monotonic()
        self._kind_at_s |= {
            each["packet"]: now_s for each in messages if each.get("packet") in self._periods_s
        }
        patiences_s = ((patience_s(self._periods_s[name]), at_s) for name, at_s in self._kind_at_s.items())
        coming_s = (each_s for each_s, at_s in patiences_s if now_s - at_s <= each_s)
        self.stale_after_s = min(coming_s, default=self.stale_after_s)

    @property
    def alive(self) -> bool:
        return True

    @property
    def refusing(self) -> str:
        """Why some station's scans are being dropped, even while another's are live."""
        return ""

    @abstractmethod
    def counters(self) -> Message:
        """For `link`: frames_good, frames_bad, frames_missed, and whatever else this feed measures."""

    @abstractmethod
    async def run(self) -> None:
        """Until cancelled."""
