"""Scans with their conditions: what every method, check and alarm reads in place of a raw sensor."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from groundstation.common.arrays import Bools, Codes, Floats, Ints
from groundstation.conditions import modules
from groundstation.conditions.belief import Doubt, is_believed
from groundstation.conditions.fixes import FixState, Jump
from groundstation.conditions.phases import PHASE_WORDS
from groundstation.conditions.sensed import position_deg, sun_angle_deg, zero_mbar
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.model import Flight
from groundstation.scans import batch
from groundstation.scans.readings import mean_of_valid
from groundstation.scans.table import Table
from groundstation.sky import altitude


class Source(IntEnum):
    """Of a scan's pressure."""

    UNKNOWN = 0
    MEASURED = 1
    ALTITUDE = 2
    """That of the standard atmosphere at the payload's altitude."""
    STATED = 3
    """By `float_pressure_mbar`."""


@dataclass(frozen=True, eq=False, repr=False)
class Conditions:
    """An entry a scan, with NaN for what is unknown or not believed.

    Only judgements are stored, mostly a byte each. Values are made when asked for, so on a long flight `take` the
    rows before asking for anything that has a column for each module.
    """

    table: Table
    verdict: Codes
    """A Verdict."""
    verdict_if_read: Codes
    """The same, whatever became of the readings: for a packet that carries a sweep."""
    at_float: Codes
    """1, 0 or UNKNOWN."""
    pressure_source: Codes
    height_m: Floats
    phase: Codes
    """A Phase, or NO_PHASE."""
    gps: Codes
    """A FixState."""
    altitude_doubts: Codes
    pressure_doubts: Codes
    thermometer_doubts: Codes
    """A Doubt, as are the two above; here with a column a thermometer."""
    is_late: Bools
    """It came after later scans, as from another station's backlog."""
    jumps: tuple[Jump, ...] = ()
    """This and the rest are of all the scans that were judged, and not only of these rows."""
    began_s: tuple[float, ...] = ()
    """When each flight but the first began."""
    last_floated: bool = False
    """Whether the last of the flights has reached float."""

    def __repr__(self) -> str:
        return f"<Conditions of {len(self)} scans, {int(self.usable.sum())} usable>"

    def __len__(self) -> int:
        return len(self.verdict)

    def take(self, rows: slice | Ints | Bools) -> "Conditions":
        return replace(
            self, table=self.table.take(rows), **{name: getattr(self, name)[rows] for name in _BY_SCAN}
        )

    def shifted(self, step_s: float) -> "Conditions":
        """The PC's clock has stepped: the scans that it dated, restated on the new one."""
        scans = self.table.scans
        scans = replace(scans, time_s=scans.time_s + step_s * np.isnan(scans.received_s))
        return replace(self, table=replace(self.table, scans=scans))

    @property
    def flight(self) -> Flight:
        return self.table.flight

    @property
    def time_s(self) -> Floats:
        return self.table.time_s

    @property
    def usable(self) -> Bools:
        return np.asarray(self.verdict == Verdict.ACCEPTABLE)

    @property
    def flight_number(self) -> Ints:
        """From 1."""
        return 1 + np.searchsorted(self.began_s, self.time_s, "right")

    @cached_property
    def pressure_mbar(self) -> Floats:
        source = self.pressure_source
        mbar = np.where(source == Source.MEASURED, self.table.role("pressure_mbar"), np.nan)
        if (by_altitude := source == Source.ALTITUDE).any():
            mbar[by_altitude] = altitude.pressure_mbar(self.table.role("altitude_m")[by_altitude])
        mbar[source == Source.STATED] = self.flight.config.reduction.float_pressure_mbar
        return mbar

    @property
    def altitude_m(self) -> Floats:
        """The payload's own, as from its GPS. `height_m` goes on by the pressure where this is unknown."""
        return np.where(is_believed(self.altitude_doubts), self.table.role("altitude_m"), np.nan)

    @property
    def height_doubts(self) -> dict[str, Codes]:
        """By role. That of an altitude is left out where its whole fix is bad, as `gps` says why."""
        altitude_doubts = np.where(self.gps > FixState.LEAP, np.int8(Doubt.NO_VALUE), self.altitude_doubts)
        return {"pressure_mbar": self.pressure_doubts, "altitude_m": altitude_doubts}

    @property
    def pressure_is_zero(self) -> Bools:
        """A missing or failed sensor sends zeros, as counts or as mbar."""
        return np.asarray(self.table.role("pressure_mbar") <= zero_mbar(self.flight))

    @property
    def latitude(self) -> Floats:
        return np.where(self.gps == FixState.GOOD, position_deg(self.table)[0], np.nan)

    @property
    def longitude(self) -> Floats:
        return np.where(self.gps == FixState.GOOD, position_deg(self.table)[1], np.nan)

    @property
    def senses_pointing(self) -> bool:
        return self.flight.has_on_sun or self.table.tells("sun_angle_deg")

    @property
    def sun_angle_deg(self) -> Floats:
        return sun_angle_deg(self.table)

    @property
    def thermometers_c(self) -> Floats:
        """A column for each of `columns.temperatures`."""
        return np.where(is_believed(self.thermometer_doubts), self.table.temperatures_c, np.nan)

    @cached_property
    def temperatures_c(self) -> Floats:
        """A column a module: its own thermometer; else, or where that is not believed, the mean of those that are."""
        thermometers_c, labels = self.thermometers_c, [each.label for each in self.table.columns.temperatures]
        mean_c = mean_of_valid(thermometers_c, axis=1)
        temperatures_c = np.repeat(mean_c[:, None], len(self.flight.modules), axis=1)
        for index, module in enumerate(self.flight.modules):
            if module.thermistor:
                own_c = thermometers_c[:, labels.index(module.thermistor)]
                temperatures_c[:, index] = np.where(np.isnan(own_c), mean_c, own_c)
        return temperatures_c

    @cached_property
    def reasons(self) -> Codes:
        """A column a module: a Verdict on the reading itself, whatever that of its scan."""
        return modules.reasons(self.table)

    @cached_property
    def readings(self) -> Floats:
        """A column a module, in its unit; NaN where `reasons` has one."""
        return np.where(self.reasons == Verdict.ACCEPTABLE, self.table.readings, np.nan).astype(
            float, copy=False
        )

    @property
    def facing_the_sun(self) -> Floats:
        """`readings`, divided by the cosine of the sun sensor's angle if there is one."""
        if not self.table.tells("sun_angle_deg"):
            return self.readings
        return np.asarray(self.readings / np.cos(np.radians(self.sun_angle_deg))[:, None])

    @property
    def dead_modules(self) -> Bools:
        """For each module, over these scans."""
        return modules.dead_modules(self.table, self.reasons)

    @property
    def resolution(self) -> Floats:
        """For each module, in its unit: a count, or the last digit of a column of text. NaN if it has neither."""
        return modules.resolution(self.table)

    def phase_words(self) -> list[str]:
        """Empty while it is unknown."""
        return [PHASE_WORDS[phase] for phase in self.phase.tolist()]

    def reason_words(self) -> list[str]:
        """Empty for a usable scan."""
        words = [verdict.words if verdict else "" for verdict in Verdict]
        return [words[verdict] for verdict in self.verdict.tolist()]


_BY_SCAN = tuple(
    field.name for field in dataclasses.fields(Conditions) if field.type in (Bools, Codes, Floats)
)


def concatenate(parts: Sequence[Conditions], table: Table | None = None) -> Conditions:
    """What is not of single scans comes from the last part, which was judged with the most hindsight.

    `table` is that of them all, if it exists already.
    """
    last = parts[-1]
    if len(parts) == 1:
        return last
    table = table or replace(last.table, scans=batch.concatenate([part.table.scans for part in parts]))
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_SCAN
    }
    return replace(last, table=table, **columns)
