"""The flight file's tables of limits and method settings. Every key has a default."""

from typing import Self

from pydantic import Field, model_validator

from groundstation.flight.section import NotNegative, Positive, Section, UnixTime


class Reduction(Section):
    scans: int = Field(default=100, ge=1, le=1_000_000)
    band_pct: Positive = 3.0
    standard_temperature_c: float = 28.0
    moved_pct: Positive = 2.0
    unsteady_pct: Positive = 0.5
    max_pressure_mbar: Positive = 20.0
    max_sun_angle_deg: float = Field(default=10.0, gt=0, lt=90)
    float_pressure_mbar: Positive | None = None
    """The user's word, for a payload that tells neither pressure nor altitude."""
    float_from: UnixTime | None = None
    """When such a payload reached float."""


class Track(Section):
    descent_m_s: Positive = 5.0
    """Under the parachute at sea level, until the flight has measured it."""


class Rotator(Section):
    """How far the antenna may be turned, in the rotator's own degrees."""

    min_azimuth_deg: float = Field(default=0.0, ge=-360, le=720)
    max_azimuth_deg: float = Field(default=360.0, ge=-360, le=720)
    min_elevation_deg: float = Field(default=0.0, ge=-90, le=90)
    max_elevation_deg: float = Field(default=90.0, ge=-90, le=90)
    dead_band_deg: float = Field(default=2.0, ge=0, le=90)
    """The rotator rests until the balloon is this far from where it was last sent."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_azimuth_deg > self.max_azimuth_deg:
            raise ValueError("min_azimuth_deg is above max_azimuth_deg; across north, write -60 and 60")
        if self.min_elevation_deg > self.max_elevation_deg:
            raise ValueError("min_elevation_deg is above max_elevation_deg; swap them")
        return self


class Certificate(Section):
    laboratory: str = Field(default="", max_length=200)
    address: str = Field(default="", max_length=400)
    number: str = Field(default="", max_length=100, coerce_numbers_to_str=True)
    signatory: str = Field(default="", max_length=200)
    traceability: str = Field(default="", max_length=2000)


class Uncertainty(Section):
    """Each is the limit of an error, but for the last."""

    load_pct: NotNegative = 0.1
    amplifier_pct: NotNegative = 0.5
    counts: NotNegative = 1.0
    pointing_deg: float = Field(default=1.0, ge=0, le=90)
    temperature_c: NotNegative = 1.0
    extrapolation_pct: NotNegative = 2.0
    converter_pct: NotNegative = 1.0
    """Of a converter whose scale no references check in flight."""
    earth_light_pct: NotNegative = 0.5
    sun_sensor_deg: float = Field(default=1.0, ge=0, le=90)
    unsensed_pointing_deg: float = Field(default=5.0, ge=0, le=90)
    """Of the brightest scans of a payload that has neither an On-Sun word nor a sun sensor."""
    pressure_pct: float = Field(default=10.0, ge=0, lt=100)
    temp_coeff_uncertainty_pct: NotNegative = 15.0
    """A standard uncertainty, for modules that have none of their own in the manifest."""


class Alarms(Section):
    signal_lost_s: Positive = 3.0
    raise_after_s: NotNegative = 3.0
    clear_after_s: NotNegative = 3.0
    module_pct: Positive = 15.0
    disk_low_mb: NotNegative = 500.0
