"""What a reduction can trust of the fields of a scan, and how finely they were read."""

from dataclasses import replace

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.flight.field import Field, InColumn
from groundstation.flight.model import Flight
from groundstation.pcm.places import Places
from groundstation.scans.batch import CellFlag, Scans
from groundstation.scans.readings import fresh_mv, is_held, module_mv_per_count

COLDEST_C, HOTTEST_C = -120.0, 150.0
"""A field has no table to bound it. Beyond these it is an open or shorted sensor, an error code, or in kelvins."""
_MOST_DECIMALS = 6


def trusted(flight: Flight, scans: Scans) -> Scans:
    """Without the fields that are no measurement: a module that is held or clipped, or an absurd temperature."""
    if from_field := [each.field is not None for each in flight.config.thermistors.values()]:
        absurd = ((scans.temperature_c < COLDEST_C) | (scans.temperature_c > HOTTEST_C)) & from_field
        scans = replace(scans, temperature_c=np.where(absurd, np.nan, scans.temperature_c))
    if not any(module.field for module in flight.modules):
        return scans
    mv = fresh_mv(flight, scans)
    for column, module in enumerate(flight.modules):
        if sources := module.field and flight.fields.sources_of(module.field):
            # A formula of nothing but held values is no new reading either.
            mv[np.all([is_held(flight, scans, each.name) for each in sources], axis=0), column] = np.nan
    clipped = (scans.cell_flags & CellFlag.SATURATED.value).astype(bool)
    is_held_too = clipped & np.isnan(mv) & np.isfinite(scans.mv)  # its own frame has counted it
    flags = np.where(is_held_too, np.uint8(0), scans.cell_flags)
    return replace(scans, mv=np.where(clipped, np.nan, mv), cell_flags=flags)


def raw_numbers(flight: Flight, scans: Scans, fields: list[Field]) -> dict[str, Floats]:
    """As the payload sent them; NaN in the frames that lack a field."""
    if not fields or not len(scans):
        return {field.name: np.empty(0) for field in fields}
    raw = Places(flight.frame, fields).read(scans.counts, scans.parity_failed, scans.size)
    return {name: np.where(is_held(flight, scans, name), np.nan, each) for name, each in raw.items()}


def resolution_mv(flight: Flight, scans: Scans) -> Floats:
    """For each module: a count, or the last digit of a column of text. NaN where it has neither."""
    steps_mv = module_mv_per_count(flight, scans)
    for column, module in enumerate(flight.modules):
        field = flight.fields.by_name.get(module.field or "")
        if field and isinstance(field.place, InColumn) and field.is_linear and field.scale:
            written = (scans.mv[:, column] - field.offset) / field.scale
            steps_mv[column] = abs(field.scale) * _last_digit(written[np.isfinite(written)])
    return steps_mv


def _last_digit(numbers: Floats) -> float:
    for decimals in range(_MOST_DECIMALS + 1 if len(numbers) else 0):
        if np.allclose(numbers, numbers.round(decimals), rtol=1e-12, atol=1e-9):
            return 10.0**-decimals
    return np.nan
