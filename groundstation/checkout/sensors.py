"""The checks of the references, the thermometers and the other values."""

from collections.abc import Iterator

import numpy as np

from groundstation.checkout.findings import (
    FINEST_COUNTS,
    LEAP_COUNTS,
    NOISY_COUNTS,
    OFTEN,
    PadFault,
    forgiven,
    scatter,
)
from groundstation.conditions import blanks
from groundstation.conditions.belief import TEMPERATURE_C, Doubt
from groundstation.conditions.judged import Conditions
from groundstation.conditions.limits import limited
from groundstation.conditions.notes import THERMOMETERS_AGREE_C, sensor_fault
from groundstation.conditions.packets import Silences
from groundstation.conditions.sensed import is_old
from groundstation.flight.columns import MODULE, TEMPERATURE
from groundstation.scans.readings import mean_of_valid
from groundstation.scans.references import why_senseless

_NOISY_C = 1.0
_ON_THE_PAD_C = (-80.0, 125.0)
"""A field has no table to leave, and no payload on the ground is beyond these."""


def check_references(conditions: Conditions) -> Iterator[PadFault]:
    flight, scans = conditions.flight, conditions.table.scans
    if not flight.references_mv:
        return
    named = False
    usual = np.median(scans.counts[:, np.array(list(flight.references_mv)) - 1], axis=0)
    rails = (usual == 0) | (usual == flight.frame.full_scale)
    step = max(1.0, float(np.ptp(usual[~rails])) / FINEST_COUNTS if not rails.all() else 0.0)
    for column, (channel, mv) in enumerate(flight.references_mv.items()):
        counts = np.where(scans.parity_failed[:, channel - 1], np.nan, scans.counts[:, channel - 1])
        known = counts[np.isfinite(counts)]
        leaps = int((np.abs(known - np.median(known)) > LEAP_COUNTS * step).sum()) if len(known) else 0
        if (counts == flight.frame.full_scale).mean() > OFTEN:
            fault = "is stuck at full scale"
        elif mv > 0 and (counts == 0).mean() > OFTEN:
            fault = "is stuck at zero"
        elif scatter(counts) > NOISY_COUNTS * step:
            fault = f"is noisy (SD {scatter(counts):.0f} counts)"
        elif (scans.reference_failed[:, column] & np.isfinite(counts)).mean() > OFTEN:
            fault = f"has failed: its {np.nanmedian(counts):.0f} counts are out of line with the others"
        elif leaps > forgiven(conditions):
            fault = f"is intermittent: it leaps in {leaps} of {len(scans)} scans"
        else:
            continue
        named = True
        yield PadFault(channel, "reference", f"the {mv:g} mV reference {fault}; check its divider and wiring")
    if scans.uncalibrated.mean() > OFTEN and not named:
        cause = why_senseless(usual.astype(int).tolist(), flight.frame.full_scale)
        yield PadFault(None, "reference", f"the references make no sense together: {cause}")


def check_thermometers(conditions: Conditions) -> Iterator[PadFault]:
    table, means_c = conditions.table, mean_of_valid(conditions.thermometers_c, 0)
    for index, column in enumerate(table.columns.temperatures):
        thermistor, due = conditions.flight.config.thermistors[column.label], ~is_old(table, column)
        if thermistor.field is None:
            due &= ~table.scans.parity_failed[:, thermistor.channel - 1]
        if not due.any():
            continue  # a note says that its turn never came
        own_c, doubts = table[column][due], conditions.thermometer_doubts[due, index]
        blank, known_c = np.isnan(own_c), own_c[np.isfinite(own_c)]
        others_c = np.delete(means_c, index)
        others_c = others_c[np.isfinite(others_c)]
        # From scan to scan, so that warming in the sun is no fault. One wrong word makes two steps.
        steps_c = np.diff(known_c)
        if blank.mean() > OFTEN and thermistor.field:
            fault = f"has no value, as when it is open or shorted: {blanks.what_was_found(table, column)}"
        elif blank.mean() > OFTEN:
            fault = "is outside its table: it is open or shorted"
        elif thermistor.field and not _ON_THE_PAD_C[0] < known_c.mean() < _ON_THE_PAD_C[1]:
            fault = f"reads {known_c.mean():.0f} °C: it is open or shorted"
        elif (stuck := doubts == Doubt.STUCK).mean() > OFTEN:
            fault = sensor_fault(Doubt.STUCK, float(own_c[stuck][-1]), "°C")
        elif (noise_c := scatter(steps_c) / 2**0.5) > _NOISY_C:
            fault = f"is noisy (SD {noise_c:.1f} °C)"
        elif blank.sum() + (np.abs(steps_c) > TEMPERATURE_C.slack).sum() / 2 > forgiven(conditions):
            lost = "loses its value" if thermistor.field else "leaves its table"
            fault = f"is intermittent: it {lost} or leaps by over {TEMPERATURE_C.slack:g} °C"
        elif len(others_c) and np.abs(known_c.mean() - others_c).min() > THERMOMETERS_AGREE_C:
            fault = f"reads {known_c.mean():.0f} °C, unlike the others' {np.median(others_c):.0f} °C"
        else:
            continue
        source = f"the field {thermistor.field}" if thermistor.field else "its table"
        message = f"thermistor {column.label} {fault}; check it and {source}"
        yield PadFault(thermistor.channel or None, "thermistor", message)


def check_values(conditions: Conditions) -> Iterator[PadFault]:
    """The packets and fields that should be coming, and `[limits]`."""
    table = conditions.table
    (silences := Silences(table.flight)).add(table)
    for words in filter(None, silences.stopped().values()):
        yield PadFault(None, "no_value", words[0].lower() + words[1:])
    for column in blanks.expected(table.flight):
        if column.role in (MODULE, TEMPERATURE) or blanks.awaits_a_fix(table, column):
            continue
        blank = np.isnan(table[column][~is_old(table, column)])
        if blank.any() and (blank.all() or blank.sum() > max(forgiven(conditions), OFTEN * len(blank))):
            when = "any scan" if blank.all() else f"{blank.sum()} of {len(blank)} scans"
            found = blanks.what_was_found(table, column)
            yield PadFault(None, "no_value", f"the field {column.field} has no value in {when}: {found}")
    for role, doubts in conditions.height_doubts.items():
        wrong = (doubts >= Doubt.IMPOSSIBLE) & (doubts != Doubt.LEAP)
        if role == "pressure_mbar":
            wrong &= ~conditions.pressure_is_zero  # a note says so, as there may be no sensor
        if wrong.mean() > OFTEN:
            fault = sensor_fault(
                Doubt(doubts[wrong][-1]), float(table[role][wrong][-1]), table.columns[role].unit
            )
            yield PadFault(
                None, "no_value", f"{role} {fault}; check the sensor, and its scale in the flight file"
            )
    for each in limited(table):
        beyond = each.beyond
        if beyond.any() and (beyond.all() or beyond.sum() > forgiven(conditions)):
            when = "" if beyond.all() else f", in {beyond.sum()} of {len(beyond)} scans"
            yield PadFault(None, "out_of_limits", each.in_words(float(each.values[beyond][-1])) + when)
