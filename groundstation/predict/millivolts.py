"""What each module of a flight will read at float, and whether that is on the payload's scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from groundstation.common.errors import GroundstationError
from groundstation.common.html import COLOURS, plot_text
from groundstation.flight.model import Flight, Module
from groundstation.predict.cover import band_currents_ma_per_cm2
from groundstation.reports.output import Figure, axes, trace
from groundstation.sky.load import am0_spectrum, flight_air

HEADER = ("Module", "Channel", "Expected, mV", "Scale, mV", "On scale")
ONE_SUN_W_PER_M2 = 1361.0
_AIM = 0.8
"""A new load resistor is chosen to give this part of the top of the scale."""


@dataclass(frozen=True)
class Reading:
    module: Module
    expected_mv: float | None
    range_mv: tuple[float, float] | None

    @property
    def on_scale(self) -> bool | None:
        if self.expected_mv is None or self.range_mv is None:
            return None
        return self.range_mv[0] <= self.expected_mv <= self.range_mv[1]

    @property
    def load_factor(self) -> float | None:
        """What to multiply the load by, if the module is off scale. Near short circuit, its current stays."""
        if self.on_scale or not self.range_mv or not self.expected_mv or self.expected_mv < 0:
            return None
        low_mv, high_mv = max(self.range_mv[0], 0), self.range_mv[1]
        return max(_AIM * high_mv, (low_mv + high_mv) / 2) / self.expected_mv if high_mv > 0 else None

    @property
    def better_load_ohms(self) -> float | None:
        return (
            self.load_factor * self.module.load_ohms if self.load_factor and self.module.load_ohms else None
        )

    def as_data(self) -> dict[str, Any]:
        return {
            "module": self.module.name,
            "channel": self.module.channel,
            "expected_mv": self.expected_mv,
            "range_mv": self.range_mv,
            "on_scale": self.on_scale,
            "better_load_ohms": self.better_load_ohms,
        }

    def as_row(self) -> tuple[str, ...]:
        return (
            self.module.name,
            str(self.module.channel),
            "unknown" if self.expected_mv is None else f"{self.expected_mv:.1f}",
            "{:g} to {:g}".format(*self.range_mv) if self.range_mv else "unknown",
            {True: "yes", False: "NO", None: "unknown"}[self.on_scale],
        )


def expected_readings(flight: Flight, cell_c: float, irradiance_w_per_m2: float) -> list[Reading]:
    if not flight.modules:
        raise GroundstationError("the flight file lists no modules; name a manifest in [flight] modules")
    warming_c = cell_c - flight.config.reduction.standard_temperature_c
    readings = []
    for module, scale, cell in zip(
        flight.modules, flight.module_scales, flight_air(flight).responses, strict=True
    ):
        mv = module.preflight_mv
        if mv is None and cell.known_by == "eqe" and module.area_cm2 and module.load_ohms:
            ma_per_cm2 = band_currents_ma_per_cm2(cell.junctions, am0_spectrum())[1].sum(axis=1).min()
            mv = float(ma_per_cm2) * module.area_cm2 * module.load_ohms
        if mv is not None:
            mv = (mv + (module.temp_coeff_mv_per_c or 0) * warming_c) * irradiance_w_per_m2 / ONE_SUN_W_PER_M2
        readings.append(Reading(module, mv, scale.range))
    return readings


def remarks(flight: Flight, readings: Sequence[Reading]) -> list[str]:
    found = [
        f"Each preflight_mv is taken as read under {ONE_SUN_W_PER_M2:.0f} W/m² of AM0 light at "
        f"{flight.config.reduction.standard_temperature_c:g} °C. The air overhead is left out."
    ]
    known = [each.module for each in readings if each.expected_mv is not None]
    if names := [module.name for module in known if module.temp_coeff_mv_per_c is None]:
        found.append(f"With no temp_coeff_mv_per_c, warming is left out for {', '.join(names)}.")
    return found


def warnings(readings: Sequence[Reading]) -> list[str]:
    found = []
    for each in readings:
        if each.on_scale is False:
            name, _, expected_mv, scale_mv, _ = each.as_row()
            cure = "check its row of the manifest"
            if each.better_load_ohms:
                cure = f"change its load from {each.module.load_ohms:g} to about {each.better_load_ohms:.3g} ohms"
            elif each.load_factor:
                cure = f"make its load resistor about {each.load_factor:.2f} times as large"
            found.append(f"{name} will be off scale: {expected_mv} mV, on a scale of {scale_mv} mV; {cure}.")
    if names := [each.module.name for each in readings if each.expected_mv is None]:
        found.append(
            f"Nothing is predicted for {', '.join(names)}; in the manifest, give preflight_mv, or eqe_file, "
            "area_cm2 and load_ohms."
        )
    if names := [each.module.name for each in readings if each.range_mv is None]:
        found.append(f"The flight file does not tell the scale of {', '.join(names)}; check it yourself.")
    return found


def figure(readings: Sequence[Reading]) -> Figure:
    channels = [each.module.channel for each in readings]
    bars = {
        "type": "bar",
        "name": "expected",
        "x": channels,
        "y": [each.expected_mv for each in readings],
        "hovertext": [plot_text(each.module.name) for each in readings],
        "marker": {"color": [COLOURS[1 if each.on_scale is False else 0] for each in readings]},
    }
    # A wide field can hold thousands of times what a cell gives, and its top would flatten the bars.
    limit_mv = 5 * max(each.expected_mv or 0 for each in readings)
    tops_mv = [
        each.range_mv[1] if each.range_mv and each.range_mv[1] < limit_mv else None for each in readings
    ]
    dash = {"symbol": "line-ew", "size": 10, "line": {"width": 2, "color": COLOURS[4]}}
    tops = trace("top of the scale", channels, tops_mv, marker=dash)
    return [bars, tops], axes("Expected readings", "Channel", "mV")
