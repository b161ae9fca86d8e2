"""The tables of a flight file, as they are written."""

from itertools import pairwise
from typing import Self

from pydantic import Field, field_validator, model_validator

from groundstation.flight.atmosphere import Atmosphere
from groundstation.flight.commands import Commands
from groundstation.flight.exclusion import Exclusion
from groundstation.flight.field import MAX_LIST_ITEMS, FieldSpec
from groundstation.flight.frame import FormulaText, FrameSpec, PatternText, PeriodS, Prefixes
from groundstation.flight.receiver import Receiver
from groundstation.flight.section import Channel, Positive, Section
from groundstation.flight.settings import (
    Alarms,
    Certificate,
    Reduction,
    Rotator,
    Track,
    Uncertainty,
)

MAX_FIELDS = 2000
MAX_PACKETS = 64
MAX_INPUTS = 16
MAX_EXCLUSIONS = 200


class Site(Section):
    name: str = Field(default="", max_length=200, coerce_numbers_to_str=True)
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=360)
    altitude_m: float | None = Field(default=None, ge=-500, le=9000)
    modules: str | None = None

    @property
    def position_deg(self) -> tuple[float, float] | None:
        return None if self.latitude is None or self.longitude is None else (self.latitude, self.longitude)


class Calibration(Section):
    millivolts: dict[Channel, float] = Field(default_factory=dict, max_length=32)
    mv_per_count: float | None = Field(default=None, ge=-1e30, le=1e30)
    offset_mv: float = 0.0
    jump_mv: Positive = 4.0
    tolerance_mv: Positive = 0.28

    @property
    def gives_millivolts(self) -> bool:
        return bool(self.millivolts or self.mv_per_count)

    @field_validator("millivolts")
    @classmethod
    def _by_voltage(cls, given: dict[int, float]) -> dict[int, float]:
        if len(given) < 2:
            raise ValueError("calibration needs at least two references; add another")
        if len(set(given.values())) < len(given):
            raise ValueError("two references have the same voltage; correct or remove one")
        return dict(sorted(given.items(), key=lambda item: item[1]))

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.millivolts and self.mv_per_count is not None:
            raise ValueError("it has both millivolts (references) and mv_per_count (a fixed scale); keep one")
        if self.mv_per_count == 0:
            raise ValueError("mv_per_count is 0; give the millivolts of one count")
        if self.offset_mv and self.mv_per_count is None:
            raise ValueError("offset_mv belongs to a fixed scale; add mv_per_count, or remove it")
        return self


class OnSun(Section):
    channel: Channel
    threshold_counts: int = Field(ge=0)


class Thermistor(Section):
    channel: Channel = 0
    """0 for a thermistor that is a field."""
    table: tuple[tuple[float, float], ...] = Field(default=(), min_length=2)
    field: str | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.field is not None and (self.channel or self.table):
            raise ValueError("field stands in place of channel and table; keep one or the other")
        if self.field is None and not (self.channel and self.table):
            missing = "table" if self.channel else "channel"
            raise ValueError(f"{missing}: it is missing; add it, or give a field in °C instead")
        return self

    @field_validator("table")
    @classmethod
    def _by_counts(cls, given: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        table = tuple(sorted(given))
        if any(a[0] == b[0] for a, b in pairwise(table)):
            raise ValueError("a count appears twice; each pair is [counts, °C]")
        if {(b[1] > a[1]) - (b[1] < a[1]) for a, b in pairwise(table)} not in ({1}, {-1}):
            raise ValueError("the temperatures must only rise or only fall with the counts; check each pair")
        return table


class Housekeeping(Section):
    words: tuple[Channel, ...] = Field(min_length=1)
    scale: float = Field(default=1.0, ge=-1e30, le=1e30)
    offset: float = 0.0


class PacketSpec(Section):
    """A table [packets.NAME], as it is written."""

    when: FormulaText | None = None
    prefixes: Prefixes = Field(default=(), alias="prefix", max_length=32)
    pattern: PatternText | None = None
    period_s: PeriodS | None = None
    fields: dict[str, FieldSpec] = Field(default_factory=dict, max_length=MAX_FIELDS)


class Description(Section):
    """One form in which a flight's data come: the link's, or that of a table [inputs.NAME]."""

    frame: FrameSpec
    fields: dict[str, FieldSpec] = Field(default_factory=dict, max_length=MAX_FIELDS)
    packets: dict[str, PacketSpec] = Field(default_factory=dict, max_length=MAX_PACKETS)


class Sweeps(Section):
    """The fields that hold I-V sweeps."""

    voltage: str
    current: str
    module: str | None = None
    point: str | None = None
    points: int | None = Field(default=None, ge=2, le=MAX_LIST_ITEMS)


class Limit(Section):
    low: float | None = None
    high: float | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("it has no bound; give low, high or both")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low is above high; swap them")
        return self


class FlightFile(Description):
    """The tables of flight.toml. Its own frame, fields and packets are the link's."""

    flight: Site = Site()
    calibration: Calibration | None = None
    on_sun: OnSun | None = None
    thermistors: dict[str, Thermistor] = Field(default_factory=dict)
    housekeeping: dict[str, Housekeeping] = Field(default_factory=dict)
    inputs: dict[str, Description] = Field(default_factory=dict, max_length=MAX_INPUTS)
    sweeps: Sweeps | None = None
    limits: dict[str, Limit] = Field(default_factory=dict, max_length=MAX_FIELDS)
    receiver: Receiver | None = None
    reduction: Reduction = Reduction()
    exclude: tuple[Exclusion, ...] = Field(default=(), max_length=MAX_EXCLUSIONS)
    uncertainty: Uncertainty = Uncertainty()
    atmosphere: Atmosphere = Atmosphere()
    alarms: Alarms = Alarms()
    commands: Commands | None = None
    track: Track = Track()
    rotator: Rotator = Rotator()
    certificate: Certificate = Certificate()
