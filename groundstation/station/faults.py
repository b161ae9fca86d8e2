"""What the live scans show to be wrong with the payload, for the alarms and the tiles.

Each module and value is judged by its last reading, whichever kind of packet brought it. A module is judged only at
float and in sunlight, since a good one reads low anywhere else. It is compared with its preflight value, times the
light that it gets. Without a preflight value it can only be found dead. What cannot be judged stays as it was.
"""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from groundstation.conditions import blanks, modules
from groundstation.conditions.belief import Doubt
from groundstation.conditions.judged import Conditions
from groundstation.conditions.limits import limited
from groundstation.conditions.notes import sensor_fault
from groundstation.conditions.packets import Silences
from groundstation.conditions.phases import Phase
from groundstation.conditions.sensed import is_old
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.columns import MODULE, Column
from groundstation.flight.model import Flight
from groundstation.scans.references import why_senseless
from groundstation.station.alarms import Evidence

_SHADED_BELOW = 0.5
_UNREADABLE = (Verdict.ON_SUN_UNREADABLE, Verdict.SUN_ANGLE_UNREADABLE)


class Fault(NamedTuple):
    brief: str
    """For the tile."""
    words: str
    """For the alarm."""


Found = dict[str, Fault | None]
"""For each subject that could be judged: its fault, or None."""


class PayloadWatch:
    """Give it the live scans, in order."""

    def __init__(self, flight: Flight) -> None:
        self._flight, self._silences = flight, Silences(flight)
        self._whole: Evidence = {}
        self._modules: Found = {}
        self._limits: Found = {}
        self._values: Found = {}
        self._had_a_value: set[str] = set()
        self._were_saturated: set[str] = set()
        """Any reading within the range clears these, even in the shade."""
        self._standing: Found = {}
        """Each module's fault when it could last be judged."""
        self.evidence: Evidence = {}
        self.latest: Conditions | None = None
        """Of the last scan."""
        self.briefs: dict[str, str] = {}
        """A few words for each tile that has a fault, by the module's name or the value's key."""

    @property
    def has_landed(self) -> bool:
        return self.latest is not None and bool(self.latest.phase[0] == Phase.LANDED)

    def shift(self, step_s: float) -> None:
        self._silences.shift(step_s)

    def add(self, conditions: Conditions) -> None:
        self._silences.add(conditions.table)
        self.latest = conditions if len(conditions) == 1 else conditions.take(slice(-1, None))
        self._judge_light(self.latest)
        self._judge_values(conditions)
        for each in limited(conditions.table):
            if len(each.values):
                value = float(each.values[-1])
                fault = Fault(each.bound_passed(value), each.in_words(value)) if each.beyond[-1] else None
                self._limits[each.key] = fault
        labels = {column.name: column.label for column in self._flight.columns.modules}
        found = [*self._limits.items(), *self._values.items(), *self._standing.items()]
        self.briefs = {labels.get(key, key): fault.brief for key, fault in found if fault}
        self.evidence = self._evidence()

    def _evidence(self) -> Evidence:
        stopped, columns = self._silences.stopped(), self._flight.columns
        unheard = {column.name for column in columns if self._silences.has_stopped(column)}
        unheard |= {column.label for column in columns.modules if column.name in unheard}

        def words(found: Found) -> dict[str, str | None]:
            return {key: fault and fault.words for key, fault in found.items() if key not in unheard}

        return self._whole | {
            "module_out_of_limits": words(self._modules),
            "out_of_limits": words(self._limits),
            "no_value": words(self._values) | {f"packets.{name}": text for name, text in stopped.items()},
        }

    def _judge_light(self, scan: Conditions) -> None:
        flight, reasons = self._flight, modules.reasons(scan.table, with_held=True)[0].tolist()
        light = _light(scan, reasons)
        self._whole = {"reference_failed": _reference_failed(scan)}
        if self.has_landed:
            self._modules, self._standing = {}, {}
            return
        if scan.verdict_if_read[0] not in _UNREADABLE and not math.isnan(light):
            self._whole["sun_lost"] = _sun_lost(scan, light)
        can_compare = (
            light >= _SHADED_BELOW and _may_be_at_float(scan) and not scan.table.scans.uncalibrated[0]
        )
        readings = scan.table.readings[0].tolist()
        for index, (module, reading, reason) in enumerate(
            zip(flight.modules, readings, reasons, strict=True)
        ):
            name, fault = module.name, None
            if reason == Verdict.SATURATED and not scan.table.scans.uncalibrated[0]:
                fault = Fault("saturated", f"{name} is saturated, as when its load is open")
                self._were_saturated.add(name)
            elif (is_in_range := reason in (Verdict.ACCEPTABLE, Verdict.DEAD)) and can_compare:
                fault = _compared(flight, index, reading, light, is_dead=reason == Verdict.DEAD)
                self._were_saturated.discard(name)
            elif reason != Verdict.EXCLUDED and not (is_in_range and name in self._were_saturated):
                self._modules.pop(name, None)
                continue
            self._modules[name] = self._standing[name] = fault

    def _judge_values(self, conditions: Conditions) -> None:
        table, flight = conditions.table, self._flight
        doubts = {
            column.name: each
            for column, each in zip(flight.columns.temperatures, conditions.thermometer_doubts.T, strict=True)
        }
        doubts |= conditions.height_doubts
        any_blank = np.isnan(table.readings).any()
        for column in blanks.expected(flight):
            name = column.name
            if column.role == MODULE and not any_blank and not self._values.get(name):
                continue
            due = np.flatnonzero(~is_old(table, column))
            if not len(due):
                self._judge_overdue(conditions, column)
                continue
            row = int(due[-1])
            value, doubt = float(table[column][row]), doubts[name][row] if name in doubts else Doubt.NONE
            if math.isnan(value):
                self._judge_blank(conditions, column, row)
            elif doubt <= Doubt.AFTER_A_LEAP:
                self._values[name] = None
                self._had_a_value.add(name)
            elif doubt in (Doubt.LEAP, Doubt.NO_VALUE):
                self._values.pop(name, None)
            elif (
                name == "pressure_mbar" and name not in self._had_a_value and conditions.pressure_is_zero[row]
            ):
                # A payload without a sensor sends zeros from the start.
                self._values.pop(name, None)
            else:
                fault = sensor_fault(Doubt(doubt), value, column.unit)
                self._values[name] = Fault("not believed", f"{column.label} {fault}; it is not believed")

    def _judge_blank(self, conditions: Conditions, column: Column, row: int) -> None:
        if column.role == MODULE:
            scan, index = conditions.take(slice(row, row + 1)), self._flight.columns.modules.index(column)
            if scan.reasons[0, index] != Verdict.NO_VALUE or scan.table.scans.uncalibrated[0]:
                self._values[column.name] = None  # another alarm says why
                return
        standing = self._values.get(column.name)
        if standing and standing.brief == "no value":
            return
        if blanks.awaits_a_fix(conditions.table, column):
            self._values[column.name] = None  # that is for gps_failed
        else:
            found = blanks.what_was_found(conditions.table, column)
            self._values[column.name] = Fault(
                "no value", f"{column.label} has no value" + (f": {found}" if found else "")
            )

    def _judge_overdue(self, conditions: Conditions, column: Column) -> None:
        """A value that takes turns has no period. Only when it is no longer held is it missed."""
        has_lapsed = math.isnan(column.period_s) and np.isnan(conditions.table[column][-1])
        if (
            has_lapsed
            and self._silences.heard_for_s > column.hold_s
            and not blanks.awaits_a_fix(conditions.table, column)
        ):
            self._values[column.name] = Fault(
                "no value", f"{column.label} has not come for {column.hold_s:g} s"
            )


def _may_be_at_float(scan: Conditions) -> bool:
    """True too where nothing tells, unless that is for want of a fix, which is most usual on the pad."""
    flight = scan.flight
    by_gps_alone = flight.tells("altitude_m") and not flight.tells("pressure_mbar")
    return bool(scan.at_float[0] == 1 or (scan.at_float[0] != 0 and not by_gps_alone))


def _light(scan: Conditions, reasons: list[int]) -> float:
    """The part of full sunlight that the modules get: as the payload tells it, or else as they read together."""
    verdict = scan.verdict_if_read[0]
    if verdict == Verdict.OFF_SUN or verdict in _UNREADABLE:
        return 0.0
    if scan.table.tells("sun_angle_deg"):
        return math.cos(math.radians(scan.sun_angle_deg[0]))
    if scan.senses_pointing:
        return 1.0
    readings = scan.table.readings[0].tolist()
    if readings and all(map(math.isnan, readings)):
        return math.nan
    parts = [
        reading / module.preflight
        for module, reading, reason in zip(scan.flight.modules, readings, reasons, strict=True)
        if module.preflight and reason != Verdict.DEAD and not math.isnan(reading)
    ]
    brightest = max(parts, default=0.0 if verdict == Verdict.DARK else 1.0)
    # Of one or two modules the brighter is the likelier to be sound, and one in full light proves the Sun.
    return min(1.0, median(parts) if len(parts) >= 3 and median(parts) >= _SHADED_BELOW else brightest)


def _number(value: float) -> str:
    if abs(value) >= 10:
        return f"{value:.1f}"
    return f"{value:z.2f}"


def _compared(flight: Flight, index: int, reading: float, light: float, *, is_dead: bool) -> Fault | None:
    module = flight.modules[index]
    if module.preflight:
        expected = light * module.preflight
        if abs(reading / expected - 1) <= flight.config.alarms.module_pct / 100:
            return None
        digits = 2 - math.floor(math.log10(abs(expected)))
        said, due = (_number(each) if digits <= 2 else f"{each:z.{digits}f}" for each in (reading, expected))
        return Fault(f"expected {due}", f"{module.name} reads {said} {module.unit}, expected {due}")
    # Where all are dark, though the payload says that it faces the Sun, none can show that another is dead.
    if is_dead or abs(reading) < modules.floors(flight)[1][index]:
        return Fault("dead", f"{module.name} reads {_number(reading)} {module.unit}, as if dead or shorted")
    return None


def _sun_lost(scan: Conditions, light: float) -> str | None:
    verdict = scan.verdict_if_read[0]
    if verdict == Verdict.OFF_SUN:
        return "Sun lost: these scans do not count; check the tracker"
    if not _may_be_at_float(scan):
        return None
    if verdict == Verdict.BEYOND_THE_SUN_ANGLE:
        limit_deg = scan.flight.config.reduction.max_sun_angle_deg
        return (
            f"Sun lost: it is {scan.sun_angle_deg[0]:.0f}° from the modules' normal, and scans count only within "
            f"{limit_deg:g}°; check the tracker and the sun sensor"
        )
    if scan.senses_pointing or light >= _SHADED_BELOW:
        return None
    if not any(module.preflight for module in scan.flight.modules):
        return "Sun lost: the modules read next to nothing; are they shaded?"
    return f"Sun lost: the modules read {max(light, 0):.0%} of their preflight values; are they shaded?"


def _reference_failed(scan: Conditions) -> str | None:
    flight, scans = scan.flight, scan.table.scans
    if not (scans.uncalibrated[0] or scans.reference_failed[0].any()):
        return None
    counts = [int(scans.counts[0, channel - 1]) for channel in flight.references_mv]
    if scans.uncalibrated[0]:
        reason = why_senseless(counts, flight.frame.full_scale)
        return f"The references make no sense, so there are no millivolts: {reason}"
    references = zip(flight.references_mv.items(), counts, scans.reference_failed[0], strict=True)
    failed = [
        f"Reference {channel} ({mv:g} mV) failed at {count} counts"
        for (channel, mv), count, has_failed in references
        if has_failed
    ]
    return "; ".join([*failed, "the others are calibrating"])
