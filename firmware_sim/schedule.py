"""When the firmware sends each frame, and what it is about.

1. Each kind of packet comes at its own period. Frames that fall in one period of the link share it evenly.
2. The modules are swept in turn. A kind whose period has room for a whole sweep's frames sends them all at once;
   any other sends one frame of the sweep in each period.
3. A kind that names the swept module, and has no points, is also sent just before each sweep. If it carries
   nothing else, it is sent only then.
4. Frames that are back to back keep that order, at the link's own pace.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from itertools import count, groupby, pairwise
from typing import NamedTuple

from groundstation.flight.field import MAX_LIST_ITEMS, Packet
from groundstation.flight.model import Flight
from groundstation.scans.batch import UNKNOWN

_USUAL_POINTS, _MOST_ITEMS = 40, 32


class Slot(NamedTuple):
    elapsed_s: float
    duration_s: float
    """Until the next frame."""
    packet: int
    number: int
    """How many frames of any kind were sent before it."""
    number_in_kind: int
    swept: int
    """The module that is being swept, by its place in the manifest."""
    point: int
    """Of that sweep: the first that this frame carries, if it has any."""


class _Due(NamedTuple):
    elapsed_s: float
    packet: int
    sweep: int | None = None
    point: int = 0


def sweep_size(flight: Flight) -> tuple[int, int]:
    """How many points a sweep has, and how many of them a frame carries."""
    sweeps = flight.config.sweeps
    if not sweeps or sweeps.current not in flight.fields.by_name:
        return 0, 0
    if sweeps.current not in flight.fields.list_names:
        return sweeps.points or 1, 1
    stated = [each.count for each in flight.fields.sources_of(sweeps.current) if isinstance(each.count, int)]
    stated = [count for count in stated if count < MAX_LIST_ITEMS]  # a JSON list may have any length
    if stated or not sweeps.points:
        items = min(stated, default=_USUAL_POINTS)
        return sweeps.points or items, items
    return sweeps.points, math.ceil(sweeps.points / math.ceil(sweeps.points / _MOST_ITEMS))


def slots(flight: Flight) -> Iterator[Slot]:
    """Without end."""
    period_s, sent, swept = flight.frame.period_s, Counter[int](), 0
    every = heapq.merge(*_streams(flight), key=lambda due: due.elapsed_s)
    if flight.frame.back_to_back:
        every = (due._replace(elapsed_s=number * period_s) for number, due in enumerate(every))
    periods = (
        (tick, [*same]) for tick, same in groupby(every, lambda due: int(due.elapsed_s / period_s + 1e-6))
    )
    for (tick, same), (next_tick, _) in pairwise(periods):
        for index, due in enumerate(same):
            silent_s = (next_tick - tick - 1) * period_s if index == len(same) - 1 else 0
            swept = swept if due.sweep is None else due.sweep % len(flight.modules)
            elapsed_s, duration_s = (tick + index / len(same)) * period_s, period_s / len(same) + silent_s
            yield Slot(elapsed_s, duration_s, due.packet, sent.total(), sent[due.packet], swept, due.point)
            sent[due.packet] += 1


def frames_in(flight: Flight, duration_s: float) -> int:
    if not flight.packets:
        return round(duration_s / flight.frame.period_s)
    return next(slot.number for slot in slots(flight) if slot.elapsed_s >= duration_s)


def _streams(flight: Flight) -> Iterator[Iterator[_Due]]:
    kinds = flight.packets or (Packet(UNKNOWN, "", flight.frame.period_s),)
    sweeps, fields = flight.config.sweeps, flight.fields
    carriers = namers = tuple[Packet, ...]()
    if sweeps and sweep_size(flight)[0]:
        carriers = fields.packets_with(sweeps.current) or kinds
        naming = fields.packets_with(sweeps.module) if sweeps.module in fields.by_name else ()
        namers = () if set(naming) & set(carriers) else naming[:1]
    for kind in kinds:
        only_names = kind in namers and sum(field.packet is kind for field in fields) == 1
        if kind not in carriers and not only_names:
            yield _at_period(kind)
    if carriers:
        yield _sweeping(flight, carriers, namers)


def _at_period(kind: Packet) -> Iterator[_Due]:
    return (_Due(number * kind.period_s, kind.number) for number in count())


def _sweeping(flight: Flight, carriers: tuple[Packet, ...], namers: tuple[Packet, ...]) -> Iterator[_Due]:
    points, items = sweep_size(flight)
    frames, period_s = math.ceil(points / items), carriers[0].period_s
    at_once = period_s >= frames * flight.frame.period_s
    for sweep in count():
        for frame in range(frames):
            elapsed_s = period_s * (sweep if at_once else sweep * frames + frame)
            if not frame:
                yield from (_Due(elapsed_s, kind.number, sweep) for kind in namers)
            yield _Due(elapsed_s, carriers[frame % len(carriers)].number, sweep, frame * items)
