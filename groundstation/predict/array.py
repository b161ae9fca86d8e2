"""A spinning array's power against the Sun's aspect (Slifer, Sullivan and Mejia, TM X-55377, appendix C).

Each panel gives its power at normal incidence, times the cosine, times the part of it that is not in shadow.
"""

import math
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from groundstation.common.arrays import Floats
from groundstation.common.html import COLOURS
from groundstation.predict.design import Amount, Design, Number, Part, Source, as_list, read_design, rounded
from groundstation.predict.shadows import CLEARANCE, Obstacle, Outline, Solid, lit_fraction
from groundstation.reports.output import Figure, Result, axes, trace
from groundstation.sources.arguments import progress_bar

Point = Annotated[tuple[Number, Number, Number], BeforeValidator(as_list)]
Aspect = Annotated[Number, Field(ge=0, le=180)]
_CORNERS = "a list of [x, y, z] in metres"
_PLOTTED_DEG = np.linspace(0, 180, 61)
MAX_SHADOW_TESTS = 500_000
"""Each outline is tested against each outline and body at each aspect. This many take a minute or two."""


class Panel(Part):
    normal: Point = Field(description="[x, y, z], with no unit")
    power_w: Amount
    two_sided: bool = Field(default=False, description="true or false")
    outline_m: tuple[Point, ...] | None = Field(None, min_length=3, max_length=64, description=_CORNERS)

    @model_validator(mode="after")
    def _has_a_shape(self) -> Self:
        if not any(self.normal):
            raise ValueError("normal is [0, 0, 0]; give the direction that the cells face, like [0, 0, 1]")
        _ = self.outline
        return self

    @property
    def unit_normal(self) -> Floats:
        return np.asarray(np.divide(self.normal, math.hypot(*self.normal)))

    @cached_property
    def outline(self) -> Outline | None:
        return Outline(np.array(self.outline_m), self.unit_normal) if self.outline_m else None


class Body(Part):
    """Any convex solid by its corners, or a drum or cone on the spin axis."""

    corners_m: tuple[Point, ...] | None = Field(None, min_length=4, max_length=200, description=_CORNERS)
    z_m: tuple[Number, Number] | None = Field(None, description="[one end, the other] in metres")
    radius_m: Annotated[tuple[Amount, ...], BeforeValidator(as_list)] | None = Field(
        None, min_length=1, max_length=2
    )
    sides: int = Field(default=24, ge=3, le=100, description="a whole number")

    @model_validator(mode="after")
    def _has_a_shape(self) -> Self:
        _ = self.solid
        return self

    @cached_property
    def solid(self) -> Solid:
        if self.corners_m and not (self.z_m or self.radius_m):
            return Solid(np.array(self.corners_m))
        if self.corners_m or not (self.z_m and self.radius_m):
            raise ValueError("give either corners_m, or z_m and radius_m, in metres")
        # Half a side's turn, so that a flat side faces along x.
        angles = 2 * np.pi * (np.arange(self.sides) + 0.5) / self.sides
        ends = zip(self.z_m, (self.radius_m[0], self.radius_m[-1]), strict=True)
        return Solid(np.array([(r * np.cos(a), r * np.sin(a), z) for z, r in ends for a in angles]))


class Array(Part):
    aspect_deg: Annotated[tuple[Aspect, ...], BeforeValidator(as_list)] = Field(min_length=1)
    panels: Annotated[tuple[Panel, ...], BeforeValidator(as_list)] = Field(min_length=1)
    bodies: Annotated[tuple[Body, ...], BeforeValidator(as_list)] = ()


def unshadowed_w(panel: Panel, aspect_deg: Floats) -> Floats:
    """The exact mean over a turn, in which the cosine of incidence is steady + swing × cos(phase)."""
    x, y, z = panel.unit_normal
    aspect = np.radians(aspect_deg)
    steady, swing = z * np.cos(aspect), math.hypot(x, y) * np.sin(aspect)
    sunset = np.arccos(np.clip(-steady / np.maximum(swing, 1e-100), -1, 1))
    front = (steady * sunset + swing * np.sin(sunset)) / np.pi
    # The front's light less the back's is the mean cosine.
    mean = 2 * front - steady if panel.two_sided else front
    return np.asarray(panel.power_w * mean.round(12).clip(0))


def _power_w(array: Array, aspect_deg: Floats) -> tuple[Floats, Floats]:
    """With shadows, and without."""
    obstacles: list[Obstacle] = [panel.outline for panel in array.panels if panel.outline]
    obstacles += [body.solid for body in array.bodies]
    shadowed_w, clear_w = np.zeros((2, len(aspect_deg)))
    with progress_bar("Tracing shadows", len(array.panels)) as progress:
        for panel in array.panels:
            own_w = unshadowed_w(panel, aspect_deg)
            clear_w += own_w
            if panel.outline and panel.power_w:
                others = [each for each in obstacles if each is not panel.outline]
                own_w *= lit_fraction(panel.outline, panel.two_sided, others, aspect_deg)
            shadowed_w += own_w
            progress(1)
    return shadowed_w, clear_w


def _check_size(design: Design[Array], plot: bool) -> None:
    array = design.content
    outlines = sum(bool(panel.outline) for panel in array.panels)
    aspects = len(array.aspect_deg) + (len(_PLOTTED_DEG) if plot else 0)
    if (tests := outlines * (outlines + len(array.bodies)) * aspects) > MAX_SHADOW_TESTS:
        cure = "join the panels that lie in one plane, or give fewer aspects"
        raise design.error(
            f"panels: {outlines:,} outlines at {aspects:,} aspects need {tests:,} tests for shadows, and the limit "
            f"is {MAX_SHADOW_TESTS:,}; {cure}{', or leave out the plot' if plot else ''}"
        )


def _shape_warnings(array: Array) -> list[str]:
    warnings = []
    shapes_given = array.bodies or any(panel.outline for panel in array.panels)
    for index, panel in enumerate(array.panels):
        name = panel.label("panel", index)
        if panel.outline:
            points_m, depth_m = panel.outline.samples()[0], CLEARANCE * panel.outline.radius_m
            if any(body.solid.holds(points_m, depth_m).any() for body in array.bodies):
                warnings.append(f"Part of {name} is inside a body, and gets no light; check outline_m.")
        elif shapes_given:
            warnings.append(f"There is no outline_m for {name}, so it neither casts a shadow nor takes one.")
    return warnings


def _figure(array: Array, shadows: bool, power_w: Floats) -> Figure:
    shadowed_w, clear_w = _power_w(array, _PLOTTED_DEG)
    style = {"color": COLOURS[4], "dash": "dot"} if shadows else {"color": COLOURS[0]}
    traces = [trace("without shadows", _PLOTTED_DEG, clear_w, "lines", line=style)]
    if shadows:
        traces.append(trace("with shadows", _PLOTTED_DEG, shadowed_w, "lines", line={"color": COLOURS[0]}))
    traces.append(trace("asked for", array.aspect_deg, power_w, marker={"color": COLOURS[1]}))
    layout = axes("Mean power over a turn", "Angle from the spin axis to the Sun, degrees", "W", dtick=30)
    layout["yaxis"]["rangemode"] = "tozero"
    return traces, layout


def predict(source: Source, plot: bool = False) -> Result:
    """The whole curve takes time where there are shadows, so it is only worked out for a `plot`."""
    design = read_design(source, Array)
    _check_size(design, plot)
    array = design.content
    power_w, clear_w = _power_w(array, np.array(array.aspect_deg))
    shadows = any(panel.outline for panel in array.panels)
    columns = [[f"{each:g}" for each in array.aspect_deg], [f"{each:#.4g}" for each in power_w]]
    if shadows:
        columns.append([f"{each:#.4g}" for each in clear_w])
    remark = (
        "A shadow costs its share of a panel's area; a shaded string of cells in series loses more."
        if shadows
        else "No outlines are given, so there are no shadows, and the real power may be lower."
    )
    return Result(
        design.title("Array power"),
        ("Aspect, degrees", "Power, W", "Without shadows, W")[: len(columns)],
        list(zip(*columns, strict=True)),
        ["Each power is the mean over a turn, by the cosine law.", remark],
        design.warnings + _shape_warnings(array),
        rounded({"aspect_deg": array.aspect_deg, "power_w": power_w, "unshadowed_power_w": clear_w}),
        [_figure(array, shadows, power_w)] if plot else [],
    )
