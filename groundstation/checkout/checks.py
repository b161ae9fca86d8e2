"""The preflight check: what is wrong with the payload, from a minute of its scans."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from groundstation.checkout.cells import check_modules
from groundstation.checkout.findings import MIN_SCANS, PadFault
from groundstation.checkout.sensors import check_references, check_thermometers, check_values
from groundstation.checkout.sweeps import check_sweeps
from groundstation.conditions import blanks
from groundstation.conditions.fixes import FixState
from groundstation.conditions.judged import Conditions
from groundstation.conditions.notes import doubtful_pressure, gps_notes
from groundstation.conditions.sensed import is_old
from groundstation.flight.columns import MODULE
from groundstation.flight.model import Flight
from groundstation.scans.clock import ClockWatch

_POOR_LINK_LOSS = 0.05
_PACKETS_OF_A_KIND = 4
_MOST_NAMED = 8


@dataclass(frozen=True)
class Checkout:
    findings: tuple[PadFault, ...]
    notes: tuple[str, ...]
    """What could not be checked."""


def usual_seconds(flight: Flight) -> float:
    """How long to listen: a minute, or longer for a payload that sends seldom."""
    periods_s = [
        flight.frame.period_s,
        *(each.period_s for each in flight.columns.modules if each.period_s > 0),
    ]
    slowest_s = max((packet.period_s for packet in flight.packets), default=0.0)
    return max(60.0, 2 * MIN_SCANS * max(periods_s), min(_PACKETS_OF_A_KIND * slowest_s, 300.0))


def check_payload(
    conditions: Conditions,
    frames_lost: int,
    hint: str = "",
    *,
    covered: bool = False,
    wrong_rate: str | None = None,
) -> Checkout:
    """`covered` is the user's word that the modules are dark. `wrong_rate` is from `wrong_frame_rate`."""
    flight, scans = conditions.flight, len(conditions)
    findings = [PadFault(None, "frame_rate", wrong_rate[0].lower() + wrong_rate[1:])] if wrong_rate else []
    notes: list[str] = []
    if scans < MIN_SCANS:
        message = f"only {scans} good frames arrived, too few to judge the payload"
        cure = "; listen for longer, or check the link, and bit_rate or period_s in [frame]"
        return Checkout((*findings, PadFault(None, "link", message + (cure if scans else f": {hint}"))), ())
    if frames_lost > _POOR_LINK_LOSS * (sent := scans + frames_lost):
        message = f"poor link: {frames_lost} of {sent} frames were lost; check the antenna, cable and tuning"
        message += ", or check again if the transmitter was off for part of the time"
        findings.append(PadFault(None, "link", message))
    findings += [*check_references(conditions), *check_thermometers(conditions), *check_values(conditions)]
    if flight.modules:
        found, notes = check_modules(conditions, covered=covered)
        findings += found
    if flight.config.sweeps:
        found, of_sweeps = check_sweeps(conditions.table, covered=covered)
        findings, notes = [*findings, *found], [*notes, *of_sweeps]
    notes += [*_other_sensors(conditions), *_not_applicable(flight)]
    return Checkout(tuple(sorted(findings, key=lambda finding: finding.channel or 0)), tuple(notes))


def _other_sensors(conditions: Conditions) -> Iterator[str]:
    flight, table = conditions.flight, conditions.table
    if conditions.pressure_is_zero.mean() > 0.5:
        yield "The pressure reads zero, so float cannot be confirmed. If there is a sensor, check it."
    if flight.tells("latitude") and flight.tells("longitude") and (conditions.gps == FixState.NO_FIX).all():
        yield "The GPS has no fix. If there is one on board, give it a view of the sky, and wait."
    yield from gps_notes(conditions)
    yield from doubtful_pressure(conditions)
    if (conditions.sun_angle_deg > flight.config.reduction.max_sun_angle_deg).mean() > 0.5:
        yield (
            f"The sun sensor reads {np.nanmedian(conditions.sun_angle_deg):.0f}°, and in flight a scan counts only "
            f"within {flight.config.reduction.max_sun_angle_deg:g}°. Turn the modules to the Sun: it should fall."
        )
    (clocks := ClockWatch()).add(table.scans)
    if clocks.warning:
        yield clocks.warning
    unseen = [
        column.name
        for column in blanks.expected(flight)
        if column.role != MODULE and is_old(table, column).all() and np.isnan(table[column]).all()
    ]
    if len(unseen) > _MOST_NAMED:
        unseen[_MOST_NAMED:] = [f"and {len(unseen) - _MOST_NAMED} more"]
    if unseen:
        yield f"These fields had no value in any scan, as their turn or their packet never came: {', '.join(unseen)}."


def _not_applicable(flight: Flight) -> Iterator[str]:
    if not flight.modules:
        yield "The flight file lists no modules, so none was checked."
    elif any(scale.source != "references" for scale in flight.module_scales):
        yield "Without references the converter's scale cannot be checked. Compare a module with a voltmeter."
    sources = [flight.fields.sources_of(module.field) for module in flight.modules if module.field]
    if not all(any(source.limits for source in each) for each in sources):
        yield "A floating-point or text field has no full scale, so an open load shows only as a high reading."
    if flight.modules and not flight.config.thermistors:
        yield "The flight file has no thermistors, so no temperature was checked."
