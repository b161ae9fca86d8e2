"""Works out why a live stream gives no frames, on a thread of its own, so that reading never waits for it."""

import threading
import time
from collections.abc import Callable

from groundstation.flight.model import Flight
from groundstation.inspection.hints import MAX_SAMPLE_BYTES, sample_bytes, why_no_frames
from groundstation.sources.base import LiveSource

_FIRST_REST_S, _LONGEST_REST_S = 1.0, 10.0
"""The rest between attempts doubles, so later ones see more of the stream and cost little."""


def why_silent(flight: Flight, source: str, *, is_replay: bool) -> str:
    """Of a source that is open, and gives no bytes."""
    if is_replay:
        return "the replay has ended, or the capture has a pause here"
    if flight.frame.back_to_back or flight.config.receiver:
        return f"{source} is open but silent; check the receiver and its cable"
    # A packet modem passes on only what it could decode.
    hearer = "modem" if flight.frame.framing == "kiss" else "receiver"
    cure = "check the antenna, the frequency and the transmitter"
    return f"{source} is open but silent: the {hearer} hears no packets; {cure}"


class CauseFinder:
    def __init__(
        self, flight: Flight, source: LiveSource, overdue_s: float, say: Callable[[str], None]
    ) -> None:
        """Frames with pauses between them are missed after `overdue_s`, however few bytes have come."""
        self._flight, self._source, self._overdue_s, self._say = flight, source, overdue_s, say
        self._enough_bytes, self._has_pauses = sample_bytes(flight.frame), not flight.frame.back_to_back
        self._thread: threading.Thread | None = None
        self._spell = 0
        """Counts the times without frames, so that an answer about an earlier one is dropped."""
        self.forget()

    def forget(self) -> None:
        """A frame has come."""
        self._unframed, self._since_s, self._next_s, self._rest_s = b"", 0.0, 0.0, _FIRST_REST_S
        self._spell += 1

    def offer(self, data: bytes) -> None:
        """Bytes that completed no frame."""
        now_s = time.monotonic()
        if not self._unframed:
            self._since_s = now_s
        self._unframed = (self._unframed + data)[-MAX_SAMPLE_BYTES:]
        overdue = self._has_pauses and now_s - self._since_s > self._overdue_s
        busy = now_s < self._next_s or (self._thread is not None and self._thread.is_alive())
        if busy or not (overdue or len(self._unframed) >= self._enough_bytes):
            return
        if cause := self._source.why_no_frames():
            self._say(f"no frames: {cause}")
        else:
            arguments = (self._unframed, self._spell)
            self._thread = threading.Thread(target=self._examine, args=arguments, name="causes", daemon=True)
            self._thread.start()
        self._unframed, self._next_s = b"", now_s + self._rest_s
        self._rest_s = min(2 * self._rest_s, _LONGEST_REST_S)

    def _examine(self, data: bytes, spell: int) -> None:
        cause = why_no_frames(self._flight, data, port=self._source.is_serial_port)
        if spell == self._spell:
            self._say(f"no frames: {cause}")
