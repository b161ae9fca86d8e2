"""Frames of any framing, built from their counts: for the simulator, and to send a scan's counts on."""

from collections.abc import Container, Sequence

import numpy as np

from groundstation.flight.model import Flight
from groundstation.pcm.layout import Layout
from groundstation.pcm.packets import delimited, kiss_coding
from groundstation.pcm.places import Places


class FrameBuilder:
    """A frame here is what `groundstation frames` prints. `on_air` adds KISS's escapes or a line's end."""

    def __init__(self, flight: Flight) -> None:
        self._spec, self._places = flight.frame, Places(flight.frame, ())
        self._layout = Layout(flight.frame) if flight.frame.words else None

    def from_counts(self, counts: Sequence[int], bad_parity: Container[int] = ()) -> bytes:
        """The frame that a scan's `counts` came from. Binary checks are worked out anew."""
        if self._layout:
            return self._layout.build(counts, bad_parity)
        if self._spec.framing == "lines":
            return bytes(counts)
        frame = np.packbits(self._places.frame_bits(np.array(counts, np.uint32), np.zeros(len(counts), bool)))
        return kiss_coding(self._spec, len(frame)).seal(frame.tobytes())

    def on_air(self, frame: bytes) -> bytes:
        return delimited(self._spec, frame)
