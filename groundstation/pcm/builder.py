"""Frames of any framing, built from raw numbers: for the simulator, and to send a scan's counts on."""

import math
from collections.abc import Container, Mapping, Sequence

import numpy as np

from groundstation.flight.field import InColumn
from groundstation.flight.field_types import COLUMN_TYPES
from groundstation.flight.frame import MAX_PACKET_BYTES
from groundstation.flight.model import Flight
from groundstation.pcm.layout import Layout
from groundstation.pcm.packets import delimited, kiss_coding
from groundstation.pcm.places import Places
from groundstation.pcm.text.sentences import check_texts


class FrameBuilder:
    """A frame here is what `groundstation frames` prints. `on_air` adds KISS's escapes or a line's end."""

    def __init__(self, flight: Flight) -> None:
        self._spec, self._fields = flight.frame, flight.fields
        self._places = Places(flight.frame, flight.fields)
        self._layout = Layout(flight.frame) if flight.frame.words else None
        columns = (field.place.column for field in flight.fields if isinstance(field.place, InColumn))
        self.words = flight.frame.words or max(
            [1, flight.last_channel, *self._places.reach.values(), *columns]
        )
        """How many counts, or columns, a frame has."""
        if flight.frame.framing == "kiss":
            self.words = self._with_room_for_checks(self.words)

    def _with_room_for_checks(self, size: int) -> int:
        spec = self._spec
        at_end = [check.placed(0).kind.stored_bits // 8 for check in spec.checks if check.at is None]
        placed = [check.placed(0) for check in spec.checks if check.at is not None]
        ends = [(check.at + check.kind.stored_bits) // 8 for check in placed]
        ends += [(check.last or check.first or 0) + 1 for check in spec.checks]
        return min(max([size, *ends]) + max(at_end, default=0), MAX_PACKET_BYTES)

    def build(self, raw: Mapping[str, float], counts: Sequence[int] | None = None) -> bytes:
        """`raw` has each field's number before its scale or formula; give a subcommutated one only in its turn.

        The fields are written over `counts`, which are zeros unless given. Checks and whitening come last.
        """
        if self._spec.framing == "lines":
            return self._line(raw)
        return self.from_counts(self._places.write([0] * self.words if counts is None else counts, raw))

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

    def _line(self, raw: Mapping[str, float]) -> bytes:
        spec = self._spec
        places = {field.name: field.place for field in self._fields if isinstance(field.place, InColumn)}
        used = {place.column for place in places.values()}
        cells = dict.fromkeys(range(1, self.words + 1), "0")
        for name, value in raw.items():
            place = places[name]
            text = COLUMN_TYPES[place.type].write(value) if math.isfinite(value) else "nan"
            if place.type == "ddmm" and place.column + 1 not in used:
                cells[place.column + 1] = ("EW" if "lon" in name else "NS")[text.startswith("-")]
                text = text.lstrip("-")
            cells[place.column] = text
        for column, text in enumerate(spec.prefix.split(spec.separator), 1):
            if text:  # a prefix may end with a separator
                cells[column] = text
        body = spec.separator.join(cells[column] for column in sorted(cells)).encode()
        return body + b"*" + check_texts(spec.checks[0], [body])[0] if spec.checks else body
