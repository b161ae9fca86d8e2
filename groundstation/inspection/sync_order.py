"""A sync that is in the bytes, but in another bit order than the flight file's.

Bytes that arrive with their bits reversed look just like a sync that was written byte by byte the other way
round. Mending the wrong one gives frames of wrong counts, so each reading is decoded, and its check or its counter
must decide.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from groundstation.flight.model import Flight
from groundstation.inspection.finding import sync_text
from groundstation.pcm.layout import reverse_bytes
from groundstation.scans.batch import UNKNOWN, Scans, concatenate
from groundstation.scans.chain import decode_pieces

_REVERSED_BYTES = (
    "the bytes arrive bit-reversed (wrong bit order): "
    "set the receiver to send the first bit highest (MSB first)"
)


@dataclass(frozen=True)
class _Reading:
    advice: str
    proven: bool


def _other_syncs(sync: str) -> Iterator[tuple[str, str]]:
    yield "in the other bit order", sync[::-1]
    if len(sync) % 8 == 0:
        each_byte = [sync[start : start + 8] for start in range(0, len(sync), 8)]
        yield "with each byte in the other bit order", "".join(byte[::-1] for byte in each_byte)
        yield "with its bytes in the other order", "".join(reversed(each_byte))


def _with_frame(flight: Flight, **changes: str) -> Flight:
    frame = flight.config.frame.model_copy(update=changes)
    return replace(flight, config=flight.config.model_copy(update={"frame": frame}))


def _try(flight: Flight, data: bytes) -> tuple[bool, bool]:
    """Whether this gives more frames than noise would, and whether their counter steps."""
    spec = flight.frame
    scans = concatenate([*decode_pieces(flight, [data])] or [Scans.empty(flight)])
    proof_bits = len(spec.sync) * (1 + spec.confirm_syncs) + spec.check_bits
    if len(scans) < 2 + 3 * 16 * len(data) / 2**proof_bits:
        return False, False
    steps = np.diff(scans.counter[scans.counter != UNKNOWN]) % spec.counter_modulus
    return True, bool(len(steps) and (steps == 1).mean() > 0.7)


def _readings(flight: Flight, data: bytes) -> Iterator[_Reading]:
    spec = flight.frame
    # A frame that tells its own length is plain bytes.
    other_order = "lsb" if spec.bit_order == "msb" and not spec.length else "msb"
    tried = {spec.sync}
    for how, sync in _other_syncs(spec.sync):
        if sync in tried:
            continue
        tried.add(sync)
        advice = f'the sync in [frame] is written {how}: set sync = "{sync_text(sync)}"'
        found, counts = _try(_with_frame(flight, sync=sync), data)
        # The words may have been meant in that other order too.
        found_so, counts_so = _try(_with_frame(flight, sync=sync, bit_order=other_order), data)
        if found_so and (not found or counts_so > counts):
            yield _Reading(f'{advice} and bit_order = "{other_order}"', counts_so or spec.self_proving)
        elif found:
            yield _Reading(advice, counts or spec.self_proving)
    if not flight.config.receiver:  # our own demodulator cannot reverse bytes
        found, counts = _try(flight, reverse_bytes(np.frombuffer(data, np.uint8)).tobytes())
        if found:
            yield _Reading(_REVERSED_BYTES, counts or spec.self_proving)


def sync_in_another_order(flight: Flight, data: bytes) -> str | None:
    """The advice, if that is why these bytes give no frames."""
    if flight.frame.framing != "sync":
        return None
    readings = list(_readings(flight, data))
    readings = [each for each in readings if each.proven] or readings
    if len(readings) < 2:
        return readings[0].advice if readings else None
    return (
        f"either {readings[0].advice}; or {readings[-1].advice}. "
        "The bytes cannot show which, so check a value that you know afterwards"
    )
