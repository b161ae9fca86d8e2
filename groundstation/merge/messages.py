"""Another station's `scan` message, read and checked for the live merge. Only its counts and times are kept."""

import json
from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Bools, Words
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.flight.columns import MODULE, Column
from groundstation.flight.frame import MAX_PACKET_BYTES
from groundstation.flight.model import Flight
from groundstation.pcm.builder import FrameBuilder
from groundstation.pcm.framings import FRAMINGS
from groundstation.pcm.layout import Layout
from groundstation.pcm.packets import packet_counts
from groundstation.pcm.sync import Acceptor
from groundstation.pcm.text.lines import Lines
from groundstation.scans.batch import Scans
from groundstation.scans.calibrate import Calibrator
from groundstation.scans.message import Message, ScanMessages

MAX_MESSAGE_BYTES = 1 << 18
_TIME_MS_RANGE = range(-2 * 10**12, 253 * 10**12)  # the years 1906 to 9987
_ONE_FLIGHT_FILE = "do the stations use one flight file?"


@dataclass(frozen=True)
class Copy:
    """One station's copy of a frame."""

    origin: Origin
    station_s: float
    """When it was heard, by that station's clock."""
    payload_s: float | None
    """The payload's own time, if the station believed it."""
    scan: Scans
    on_air: bytes


def _rests_on_held_values(flight: Flight, column: Column) -> bool:
    """Such a value may differ between stations, as it is worked out from frames that only one of them heard."""
    if column.field is None:
        return False
    sources = [*flight.fields.named[column.field], *flight.fields.sources_of(column.field)]
    kinds = {frozenset(flight.fields.packets_with(each.name)) for each in sources}
    return any(each.when for each in sources) or len(kinds - {frozenset(flight.packets)}) > 1


def _is_alike(ours: object, theirs: object, last_digit: float) -> bool:
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return all(_is_alike(one, other, last_digit) for one, other in zip(ours, theirs, strict=True))
    if isinstance(ours, int | float) and isinstance(theirs, int | float) and not isinstance(theirs, bool):
        within = 1.1 * last_digit + 1e-12 * abs(ours)  # it may be rounded the other way
        return ours - within <= theirs <= ours + within
    return ours is None and theirs is None


class CopyReader:
    def __init__(self, flight: Flight) -> None:
        self._flight, self._spec, self._builder = flight, flight.frame, FrameBuilder(flight)
        self._layout = Layout(flight.frame) if flight.frame.words else None
        self._accepts = self._layout and Acceptor(self._layout, flight.fields)
        self._calibrator, self._messages = Calibrator(flight), ScanMessages(flight, "")
        self._compared = [
            column
            for column in (*flight.columns.published, *flight.columns.with_role("on_sun"))
            if column.is_sent and not column.is_swept and not _rests_on_held_values(flight, column)
        ]
        self._packets = (
            Lines(flight, are_whole=True)
            if flight.frame.framing == "lines"
            else FRAMINGS[flight.frame.framing](flight)
        )
        if flight.frame.columns == "header" and flight.frame.header is None:
            raise GroundstationError(
                "a follower never sees the payload's header, so it cannot tell the columns; "
                'copy that line into [frame], as header = "..."'
            )

    def read(self, payload: bytes) -> Copy:
        """Raises for a message that must be dropped."""
        if len(payload) > MAX_MESSAGE_BYTES:
            raise GroundstationError(f"it is larger than the limit of {MAX_MESSAGE_BYTES} bytes")
        try:
            message = json.loads(payload)
            time_ms, counts, flags = message["time_ms"], message["counts"], message["flags"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise GroundstationError("it is not a JSON object with time_ms, counts and flags") from None
        if (origin := message.get("origin", Origin.LIVE)) not in tuple(Origin):
            raise GroundstationError(f"its origin is not one of {', '.join(Origin)}")
        # A replay has `received` too, but there the capture's time stands for the station's.
        by_payload = self._flight.has_clock and "received_ms" in message and origin != Origin.REPLAY
        station_ms = message["received_ms"] if by_payload else time_ms
        if not all(type(each) is int and each in _TIME_MS_RANGE for each in (time_ms, station_ms)):
            raise GroundstationError("its time_ms or received_ms is not a time")
        if type(flags) is not list or not all(type(flag) is str for flag in flags):
            raise GroundstationError("its flags are not a list of words")
        on_air, words, parity_failed = self._rebuild(self._checked(counts), set(flags))
        scan = self._calibrator.calibrate(words, parity_failed, np.array([time_ms / 1000]), np.array([False]))
        if what := self._other_values(message, next(self._messages(scan))):
            raise GroundstationError(f"{what}; give both stations the same flight file with --config")
        return Copy(Origin(origin), station_ms / 1000, time_ms / 1000 if by_payload else None, scan, on_air)

    def _checked(self, counts: object) -> list[int]:
        spec = self._spec
        fewest, most = (spec.words, spec.words) if self._layout else (1, MAX_PACKET_BYTES)
        if type(counts) is not list or not fewest <= len(counts) <= most:
            wanted = most if fewest == most else f"{fewest} to {most}"
            raise GroundstationError(f"it does not have {wanted} counts; {_ONE_FLIGHT_FILE}")
        if not all(type(count) is int and 0 <= count <= spec.full_scale for count in counts):
            raise GroundstationError(f"its counts are not whole numbers from 0 to {spec.full_scale}")
        return counts

    def _rebuild(self, counts: list[int], flags: set[str]) -> tuple[bytes, Words, Bools]:
        """Building the frame again, and decoding it, shows whether a receiver could have heard it so."""
        failed = [word for word, name in self._flight.word_names.items() if f"{name}:parity" in flags]
        on_air = self._builder.on_air(self._builder.from_counts(counts, failed))
        if self._layout and self._accepts:
            frame = np.frombuffer(on_air, np.uint8)[None]
            words, parity_failed = self._layout.gather(frame)
            words = words[self._accepts(frame)]
        else:
            found = self._packets.feed(on_air) or self._packets.gap()
            assert found.size is not None
            words = packet_counts(self._spec, found.data, found.size)
            parity_failed = np.zeros(words.shape, bool)
        if words.tolist() != [counts]:
            raise GroundstationError(f"its counts fail the frame's CRC, checks or accept; {_ONE_FLIGHT_FILE}")
        if (parity_failed[0].nonzero()[0] + 1).tolist() != failed:
            raise GroundstationError(f"it flags parity where there is none; {_ONE_FLIGHT_FILE}")
        return on_air, words, parity_failed

    def _other_values(self, theirs: Message, ours: Message) -> str | None:
        """How two scans of the same counts show different flight files. A scan need not give any values."""
        if theirs.get("packet", ours.get("packet")) != ours.get("packet"):
            return (
                f"its packet is {theirs['packet']!r:.20}, where its counts are of {ours.get('packet')!r} here"
            )
        known = self._flight.columns
        our_modules = [each.name for each in self._compared if each.role == MODULE and each.name in ours]
        their_modules = [key for key in theirs if key.endswith(("_mv", "_ma"))]
        if their_modules or "uncalibrated" in theirs["flags"]:
            compared = {each.name for each in self._compared if each.role == MODULE}
            for key in our_modules + [key for key in their_modules if key in compared or key not in known]:
                if key not in ours or key not in theirs:
                    return (
                        f"only {'this station' if key in ours else 'the sender'} has a value for {key[:60]!r}"
                    )
        for column in self._compared:
            key, last_digit = column.name, 0.01 if column.name.endswith("_c") else 0.001
            if key in ours and key in theirs and not _is_alike(ours[key], theirs[key], last_digit):
                return f"its {key} is {theirs[key]!r:.20}, where its counts give {ours[key]!r:.20} here"
        return None
