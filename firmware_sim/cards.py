"""What the tables [inputs.NAME] of a flight file describe: the payload's own card, or a separate tracker's log.

Each is flown as a payload of its own, on the same flight and with no link to damage it. Where it holds a reading
that the radio also sent at that moment, it is the same reading, noise and all.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from firmware_sim.payload import Payload
from firmware_sim.schedule import frames_in
from groundstation.common.arrays import Floats
from groundstation.common.names import file_name
from groundstation.flight.field import FieldSpec
from groundstation.flight.model import Flight
from groundstation.flight.tables import Thermistor
from groundstation.pcm.packets import delimited
from groundstation.scans.chain import Chain
from groundstation.scans.table import Table

_BLOCK_FRAMES = 256
_SAME_MOMENT_S = 1e-4


def card_path(out: Path, card: Flight) -> Path:
    """Beside the link's file or folder, and named after it."""
    suffix = ".csv" if card.frame.columns == "header" else ".txt" if card.frame.framing == "lines" else ".bin"
    return out.parent / f"{out.stem}-{file_name(card.input_name or '')}{suffix}"


def card_bytes(link: Payload, card: Flight, duration_s: float) -> Iterator[bytes]:
    payload, radio = link.again(_as_a_link(card)), _Radio(link.again(link.flight))
    count = frames_in(payload.flight, duration_s)
    for first in range(0, count, _BLOCK_FRAMES):
        frames, _ = payload.frames(min(count - first, _BLOCK_FRAMES), radio.readings_at)
        yield b"".join(delimited(card.frame, frame) for frame in frames)


def _as_a_link(card: Flight) -> Flight:
    """A flight whose link is this input, with only the modules and thermometers that it has."""
    config, own = card.config, card.config.inputs[card.input_name or ""]

    def with_units(fields: dict[str, FieldSpec]) -> dict[str, FieldSpec]:
        units = {name: {"unit": card.field_named(name).unit} for name in fields}
        return {name: entry.model_copy(update=units[name]) for name, entry in fields.items()}

    borrowed = {name: entry for name, entry in config.fields.items() if name in card.fields.by_name}
    borrowed = {name: entry for name, entry in borrowed.items() if not card.field_named(name).place}
    changes = {
        "frame": own.frame,
        "fields": with_units(borrowed | own.fields),
        "packets": {
            name: p.model_copy(update={"fields": with_units(p.fields)}) for name, p in own.packets.items()
        },
        "thermistors": {c.label: Thermistor(field=c.field) for c in card.columns.temperatures if c.is_sent},
        "sweeps": config.sweeps if config.sweeps and config.sweeps.current in card.fields.by_name else None,
    }
    only_the_links: dict[str, object] = dict.fromkeys(("calibration", "on_sun", "commands")) | {
        "housekeeping": {},
        "inputs": {},
    }
    pairs = zip(card.modules, card.columns.modules, strict=True)
    modules = tuple(replace(module, field=column.field) for module, column in pairs if column.is_sent)
    return replace(
        card, config=config.model_copy(update=changes | only_the_links), modules=modules, input_name=None
    )


class _Radio:
    """What the link's frames say, before the link can damage them."""

    def __init__(self, payload: Payload) -> None:
        self._payload, self._chain = payload, Chain(payload.flight)
        self._columns = [column for column in payload.flight.columns if not column.is_list]
        self._time_s, self._values = np.empty(0), np.empty((0, len(self._columns)))
        """Of the frames that are still to be asked for. The chain may not have given out the last few."""

    def readings_at(self, time_s: Floats) -> dict[str, Floats]:
        """By name; NaN where no frame of that very moment has it. The times only go forward."""
        flight = self._payload.flight
        while len(self._time_s) < _BLOCK_FRAMES or self._time_s[-_BLOCK_FRAMES] < time_s[-1]:
            frames, truth = self._payload.frames(_BLOCK_FRAMES)
            self._time_s = np.append(self._time_s, truth.time_s)
            if scans := self._chain.feed(b"".join(delimited(flight.frame, frame) for frame in frames)):
                fresh = [*map(Table(flight, scans).fresh, self._columns)]
                self._values = np.vstack((self._values, np.reshape(fresh, (-1, len(scans))).T))
        rows = self._time_s.searchsorted(time_s - _SAME_MOMENT_S)
        is_same = (self._time_s[rows] < time_s + _SAME_MOMENT_S) & (rows < len(self._values))
        values = np.full((len(time_s), len(self._columns)), np.nan)
        values[is_same] = self._values[rows[is_same]]
        self._time_s, self._values = self._time_s[rows[-1] :], self._values[rows[-1] :]
        return {column.name: each for column, each in zip(self._columns, values.T, strict=True)}
