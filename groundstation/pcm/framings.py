"""The framings by name. A new one is a Synchroniser, and a line in FRAMINGS."""

from collections.abc import Callable

from groundstation.flight.model import Flight
from groundstation.pcm.by_length import ByLength
from groundstation.pcm.frames import Synchroniser
from groundstation.pcm.layout import Layout
from groundstation.pcm.packets import Kiss
from groundstation.pcm.sync import synchroniser
from groundstation.pcm.text.lines import Lines


def _by_sync(flight: Flight) -> Synchroniser:
    return ByLength(flight) if flight.frame.length else synchroniser(Layout(flight.frame), flight.fields)


FRAMINGS: dict[str, Callable[[Flight], Synchroniser]] = {
    "sync": _by_sync,
    "kiss": Kiss,
    "lines": Lines,
}
