"""Holding a frame against the data: one that a recorder states, or one that has just been found."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from groundstation.common.arrays import Bytes
from groundstation.flight.frame import FrameSpec
from groundstation.flight.model import Flight
from groundstation.flight.tables import FlightFile
from groundstation.inspection.checks import find_checks
from groundstation.inspection.finding import Finding, plain_number, sync_text
from groundstation.inspection.repeats import Repeat
from groundstation.inspection.sync_frames import add_words, check_entry
from groundstation.pcm.layout import Layout
from groundstation.scans.chain import Chain
from groundstation.scans.stream import Gap


@dataclass(frozen=True)
class Decoded:
    frames: int
    first_bit: int | None


def bare_flight(frame: FrameSpec | dict[str, Any], **tables: dict[str, Any]) -> Flight:
    return Flight(FlightFile.model_validate({"frame": frame, **tables}), (), b"", {})


def decode_with(finding: Finding, blocks: Iterable[bytes]) -> Decoded:
    """What the station's own chain makes of these bytes, with the flight file that would be written."""
    chain = Chain(bare_flight(finding.frame, fields=finding.fields, packets=finding.packets))
    frames, first_bit = 0, None
    pieces: list[bytes | Gap] = [*blocks, Gap()]
    for piece in pieces:
        if (found := chain.find(piece)) and found.proven.any():
            frames += int(found.proven.sum())
            first_bit = int(found.start_bit[found.proven][0]) if first_bit is None else first_bit
    return Decoded(frames, first_bit)


def stated_finding(spec: FrameSpec, frames: Bytes) -> Finding:
    """A recorder's setup record gives the shape. The check and the counter are found in the frames."""
    frame = {"bit_rate": plain_number(spec.bit_rate), "sync": sync_text(spec.sync)}
    frame |= spec.model_dump(include={"word_bits", "words"})
    frame |= spec.model_dump(include={"bit_order", "parity"}, exclude_defaults=True)
    finding = Finding(frame, len(frames), is_stated=True)
    finding.evidence.append("the frame and the bit rate are those of the recorder's setup record (TMATS)")

    length, check_words = spec.frame_bits, range(0)
    bits = np.append(np.unpackbits(frames, axis=1)[:, :length], np.zeros(len(spec.sync), np.uint8))
    repeat = Repeat(bits, length * np.arange(len(frames)), np.zeros(len(frames), bool), length, True)
    starts = [0, *([len(spec.sync)] if len(spec.sync) % 8 == 0 else [])]
    for check in find_checks(repeat, starts, length) if length % 8 == 0 and spec.bit_order == "msb" else ():
        if not (check.inverted or check.lsb_first or check.whitening) and check.stop <= length:
            finding.checked, finding.frame["checks"] = True, [check_entry(check, 0, length)]
            first, last = ((bit - len(spec.sync)) // spec.slot_bits + 1 for bit in (check.at, check.stop - 1))
            check_words = range(first, last + 1)
            break
    add_words(finding, Layout(spec).gather(frames)[0].astype(np.int64), spec.word_bits, check_words)
    return finding
