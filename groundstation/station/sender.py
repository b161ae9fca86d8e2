"""Who is sending to the station's source: a receiver, the simulator, or a replay."""

from contextlib import suppress

from groundstation.common.origin import Origin
from groundstation.sources.base import LiveSource
from groundstation.sources.live.notices import Notice, sender_keys, source_keys, standing_notices
from groundstation.sources.live.replay import JournalReader


class Sender:
    """Asked again for each connection, as a port that the simulator had may have a real receiver next."""

    def __init__(self, source: LiveSource, stated: Origin | None = None) -> None:
        """`stated` is the user's word, which stands whatever is found."""
        self._source, self._stated = source, stated
        self._notice: Notice | None = None
        self._heard = False
        self._address: tuple[str, int] | None = None
        self.journal: JournalReader | None = None
        """Of a replay on this PC."""
        self.opened()

    @property
    def origin(self) -> Origin:
        return self._stated or (self._notice.origin if self._notice else Origin.LIVE)

    @property
    def site_deg(self) -> tuple[float, float] | None:
        return self._notice.site_deg if self._notice and self.origin is not Origin.LIVE else None

    @property
    def announced(self) -> bool:
        return self._notice is not None

    @property
    def why_gone(self) -> str | None:
        """If the source is lost: the cause, where the sender was one of our own programs."""
        if not self._notice:
            return None
        if self._notice.origin is Origin.REPLAY:
            return "the replay has ended"
        return "the simulator has stopped; start it again"

    def opened(self) -> None:
        self._heard = False
        self._take(self._look())

    def heard(self, data: bytes) -> None:
        """Call it after each read."""
        address = self._source.sender
        if address != self._address:
            self._address = address
            self._take(self._look())
        elif data and not self._heard and not self._notice:
            self._take(self._look())  # a simulator on a pipe may have started after the station
        self._heard |= bool(data)

    def _look(self) -> Notice | None:
        if not (notices := list(standing_notices())):
            return None
        keys = {*source_keys(self._source.name), *(sender_keys(*self._address) if self._address else ())}
        return next((notice for notice, its_keys in notices if keys.intersection(its_keys)), None)

    def _take(self, notice: Notice | None) -> None:
        if notice != self._notice:
            if self.journal:
                self.journal.close()
            self._notice, self.journal = notice, None
            if notice:
                with suppress(OSError):  # there is none, and the times are this PC's
                    self.journal = JournalReader(notice.path)
