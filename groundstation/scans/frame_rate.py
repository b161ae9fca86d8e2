"""Whether frames come at the rate that the flight file says. Times, staleness and missed frames rest on it.

The scans are cut into four parts, and all four must show the same fault. So one fade, pause or backlog is none.
Where frames have pauses, each kind of packet is held to its own period.
"""

from typing import NamedTuple

import numpy as np

from groundstation.common.arrays import Floats, Ints
from groundstation.flight.field import Packet
from groundstation.flight.frame import FrameSpec
from groundstation.flight.model import Flight
from groundstation.scans.batch import UNKNOWN

_PARTS = 4
FEWEST_SCANS = 2 * _PARTS + 1
_SHORTEST_S = 8.0
_ANOTHER_BIT_RATE = 1.05
"""1,200 and 1,280 bit/s are told apart. A real encoder's clock is far better than this."""
_MUCH_SLOWER = 1.5
_OR_LOST = ". Or else most frames are being lost"


class HeardScans(NamedTuple):
    """Of scans in the order of their arrival."""

    time_s: Floats
    counter: Ints
    packet: Ints


def enough_s(flight: Flight) -> float:
    """The time in which the slowest kind gives enough scans to tell, even at a third of its rate."""
    return 3 * FEWEST_SCANS * max((packet.period_s for packet in flight.packets), default=0.0)


def wrong_rate(
    flight: Flight,
    arrivals: HeardScans,
    stream_bit_rate: float | None = None,
    *,
    may_be_hurried: bool = False,
    shortest_s: float = _SHORTEST_S,
) -> str | None:
    """`wrong_frame_rate`, for a link that may have several kinds of packet."""
    time_s, counter, kinds = arrivals
    shared = np.full(len(counter), UNKNOWN) if flight.counter_moduli else counter
    if flight.frame.back_to_back or not flight.packets:
        return wrong_frame_rate(
            flight.frame,
            time_s,
            shared,
            stream_bit_rate,
            may_be_hurried=may_be_hurried,
            shortest_s=shortest_s,
        )
    faults = []
    for packet in flight.packets:
        rows = np.flatnonzero(kinds == packet.number)
        if len(rows) < FEWEST_SCANS or not time_s[rows[-1]] - time_s[rows[0]] >= shortest_s:
            continue
        if modulus := flight.counter_moduli.get(packet.number):
            steps = _steps(counter[rows], modulus)
        elif (every_step := _steps(shared, flight.frame.counter_modulus)) is not None:
            # A counter of all packets tells only how many were lost between two of a kind. Any may be of that kind.
            steps = 1 + np.diff(np.cumsum(every_step - 1)[rows], prepend=0)
        else:
            steps = None
        if min(sent_s := _sent_every_s(time_s[rows], steps)) > _MUCH_SLOWER * packet.period_s:
            faults.append(_too_slow(packet, float(np.median(sent_s))) + (_OR_LOST if steps is None else ""))
    return "; ".join(faults) or None


def _too_slow(packet: Packet, interval_s: float) -> str:
    return (
        f"Packets of the kind {packet.name} come every {_three_digits(interval_s)} s, but the flight file expects "
        f"them every {packet.period_s:g} s; put the right period_s in [packets.{packet.name}]"
    )


def _steps(counter: Ints, modulus: int) -> Ints | None:
    """How many frames were sent since the one before; None if the counter cannot tell."""
    return None if (counter == UNKNOWN).any() else np.maximum(np.diff(counter, prepend=0) % modulus, 1)


def _sent_every_s(time_s: Floats, steps: Ints | None) -> list[float]:
    """For each of the parts."""
    parts = np.array_split(np.arange(1, len(time_s)), _PARTS)
    apart_s = [time_s[rows] - time_s[rows - 1] for rows in parts]
    if steps is None:
        return [float(min(each.mean(), np.median(each))) for each in apart_s]
    return [float(each.sum() / steps[rows].sum()) for each, rows in zip(apart_s, parts, strict=True)]


def wrong_frame_rate(
    frame: FrameSpec,
    time_s: Floats,
    counter: Ints,
    stream_bit_rate: float | None = None,
    *,
    may_be_hurried: bool = False,
    shortest_s: float = _SHORTEST_S,
) -> str | None:
    """What is wrong, in words; None if nothing is, or if these scans are too few to tell.

    The scans are in the order of arrival. `stream_bit_rate` is that of all the bytes received meanwhile, if
    known: where it is right, a little filling between frames is no fault. A simulation `may_be_hurried`.
    """
    if len(time_s) < FEWEST_SCANS or not time_s[-1] - time_s[0] >= shortest_s:
        return None
    # Lost frames make the rest seem slower, but never faster.
    heard_s = _sent_every_s(time_s, np.ones(len(time_s), np.int64))
    if frame.back_to_back and not may_be_hurried and 0 < max(heard_s) < frame.period_s / _ANOTHER_BIT_RATE:
        return f"{_comparison(frame, float(np.mean(heard_s)))}; correct it"

    steps = _steps(counter, frame.counter_modulus)
    sent_s = _sent_every_s(time_s, steps)
    stream_is_right = abs((stream_bit_rate or 0) / frame.bit_rate - 1) < _ANOTHER_BIT_RATE - 1
    limit = _ANOTHER_BIT_RATE if frame.back_to_back and not stream_is_right else _MUCH_SLOWER
    if not min(sent_s) > limit * frame.period_s:
        return None
    cure = (
        "correct it, or give period_s if frames have pauses between" if frame.back_to_back else "correct it"
    )
    words = f"{_comparison(frame, float(np.median(sent_s)))}; {cure}"
    return words + _OR_LOST if steps is None else words


def _comparison(frame: FrameSpec, interval_s: float) -> str:
    seen = f"Frames come every {_three_digits(interval_s)} s"
    if not frame.back_to_back:
        return f"{seen}, but the flight file has period_s = {frame.period_s:g}"
    bit_rate = _three_digits(frame.frame_bits / interval_s)
    return f"{seen}, as at about {bit_rate} bit/s, but the flight file has bit_rate = {frame.bit_rate:.10g}"


def _three_digits(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-")
