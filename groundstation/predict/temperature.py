"""The steady temperature of a flat, layered module (Garcia and Minning, N82-32850, section 7).

Heat is conducted through the layers, and leaves each face by radiation and natural convection.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from groundstation.flight.model import Flight
from groundstation.predict import millivolts
from groundstation.predict.design import (
    Amount,
    Celsius,
    Design,
    Fraction,
    Part,
    Size,
    Source,
    as_list,
    read_design,
    rounded,
)
from groundstation.reports.output import Figure, Result, axes, trace

ZERO_C_K = 273.15
STEFAN_BOLTZMANN = 5.670374e-8
_HOTTEST_K = 2000.0
_PRANDTL = 0.72
_FRACTION = "a fraction from 0 to 1"


class Layer(Part):
    thickness_mm: Size
    conductivity_w_per_m_k: Size
    absorbed: Fraction = Field(default=0.0, description=_FRACTION)
    """The part of the light on the front that becomes heat in this layer."""
    cell: bool = Field(default=False, description="true or false")


class Surrounding(Part):
    temperature_c: Celsius
    view: Fraction = Field(default=1.0, description=_FRACTION)


class Face(Part):
    emissivity: Fraction = Field(description=_FRACTION)
    surroundings: Annotated[tuple[Surrounding, ...], BeforeValidator(as_list)] = Field(min_length=1)
    absorbed_w_per_m2: Amount = 0.0
    """Other light that the face takes in, such as that from the ground."""

    @model_validator(mode="after")
    def _sees_everything(self) -> Self:
        if abs((total := sum(each.view for each in self.surroundings)) - 1) > 0.011:
            raise ValueError(
                f"each view in surroundings is a fraction, and they should add up to 1, not {total:g}"
            )
        return self


class Module(Part):
    irradiance_w_per_m2: Amount
    pressure_mbar: Annotated[Amount, Field(le=2000)]
    air_c: Annotated[Celsius, Field(ge=-200, le=1000)]
    height_m: Size
    layers: Annotated[tuple[Layer, ...], BeforeValidator(as_list)] = Field(min_length=1, max_length=100)
    front: Face
    back: Face | None = None
    """Without it, the back is insulated."""

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if sum(layer.cell for layer in self.layers) != 1:
            raise ValueError("exactly one of the layers should have cell = true")
        if (total := sum(layer.absorbed for layer in self.layers)) > 1 + 1e-9:
            raise ValueError(f"the layers' absorbed fractions add up to {total:g}; at most 1 is possible")
        return self


def convection_w_per_m2_k(surface_k: float, air_k: float, pressure_mbar: float, height_m: float) -> float:
    """For an upright plate in still air.

    The report's power law holds only for Rayleigh numbers above about 10,000, and the air at float gives less.
    Churchill and Chu's formula covers both. The air's properties are the U.S. Standard Atmosphere's.
    """
    if pressure_mbar == 0:
        return 0.0
    film_k = (surface_k + air_k) / 2
    viscosity_pa_s = 1.458e-6 * film_k**1.5 / (film_k + 110.4)
    conductivity = 2.64638e-3 * film_k**1.5 / (film_k + 245.4 * 10 ** (-12 / film_k))
    density = 100 * pressure_mbar / (287.05 * film_k)
    grashof = 9.80665 * abs(surface_k - air_k) / film_k * height_m**3 * (density / viscosity_pa_s) ** 2
    prandtl_term = (1 + (0.492 / _PRANDTL) ** (9 / 16)) ** (8 / 27)
    nusselt = (0.825 + 0.387 * (grashof * _PRANDTL) ** (1 / 6) / prandtl_term) ** 2
    # That formula never falls to zero. Near a vacuum, about two mean free paths of air insulate the surface.
    free_path_m = 2.33e-7 * film_k / pressure_mbar
    return float(conductivity / (height_m / nusselt + 2 * free_path_m))


def _losses_w_per_m2(module: Module, face: Face | None, surface_k: float) -> tuple[float, float]:
    """By radiation, and by convection."""
    if face is None:
        return 0.0, 0.0
    excess = sum(s.view * (surface_k**4 - (s.temperature_c + ZERO_C_K) ** 4) for s in face.surroundings)
    air_k = module.air_c + ZERO_C_K
    coefficient = convection_w_per_m2_k(surface_k, air_k, module.pressure_mbar, module.height_m)
    return face.emissivity * STEFAN_BOLTZMANN * excess, coefficient * (surface_k - air_k)


@dataclass(frozen=True)
class _Trial:
    profile_k: list[float]
    """At the front, and then at the middle and the back of each layer."""
    surplus_w_per_m2: float
    """Heat that has no way out. It is zero in the steady state, and falls as the front warms."""


def _try_front(module: Module, front_k: float) -> _Trial:
    backward_w_per_m2 = module.front.absorbed_w_per_m2 - sum(_losses_w_per_m2(module, module.front, front_k))
    profile_k = [front_k]
    for layer in module.layers:
        half_resistance = layer.thickness_mm / 2000 / layer.conductivity_w_per_m_k
        heat_w_per_m2 = layer.absorbed * module.irradiance_w_per_m2
        # The heat is absorbed evenly through the layer, so the flow grows evenly across each half.
        for share in (0.25, 0.75):
            profile_k.append(profile_k[-1] - (backward_w_per_m2 + share * heat_w_per_m2) * half_resistance)
        backward_w_per_m2 += heat_w_per_m2
    if module.back:
        lost_w_per_m2 = sum(_losses_w_per_m2(module, module.back, max(profile_k[-1], 0)))
        backward_w_per_m2 += module.back.absorbed_w_per_m2 - lost_w_per_m2
    return _Trial(profile_k, backward_w_per_m2)


def _steady_profile_k(design: Design[Module]) -> list[float]:
    low_k, high_k = 0.0, _HOTTEST_K
    for _ in range(60):
        trial = _try_front(design.content, middle_k := (low_k + high_k) / 2)
        low_k, high_k = (middle_k, high_k) if trial.surplus_w_per_m2 > 0 else (low_k, middle_k)
    if abs(trial.surplus_w_per_m2) > 0.01 or max(trial.profile_k) > _HOTTEST_K:
        raise design.error(
            f"the module cannot shed its heat below {_HOTTEST_K:.0f} K; check irradiance_w_per_m2 (in W/m²), "
            "each emissivity, and each layer's thickness_mm (in mm) and conductivity_w_per_m_k (in W/(m K))"
        )
    return trial.profile_k


def _figure(module: Module, names: list[str], profile_c: list[float]) -> Figure:
    halves_mm = [layer.thickness_mm / 2 for layer in module.layers for _ in range(2)]
    depth_mm = [0.0, *accumulate(halves_mm)]
    traces = [
        trace(name, depth_mm[2 * index : 2 * index + 3], profile_c[2 * index : 2 * index + 3], "lines")
        for index, name in enumerate(names)
    ]
    return traces, axes("Temperature through the module", "Depth from the front, mm", "°C")


def predict(source: Source, flight: Flight | None = None) -> Result:
    design = read_design(source, Module)
    module = design.content
    profile_k = _steady_profile_k(design)
    profile_c = [each - ZERO_C_K for each in profile_k]
    names = [layer.label("layer", index) for index, layer in enumerate(module.layers)]
    middles = list(zip(names, profile_c[1::2], strict=True))
    cell_c = next(c for layer, (_, c) in zip(module.layers, middles, strict=True) if layer.cell)
    front = _losses_w_per_m2(module, module.front, profile_k[0])
    back = _losses_w_per_m2(module, module.back, profile_k[-1])
    radiated, convected = front[0] + back[0], front[1] + back[1]

    data = {
        "cell_c": cell_c,
        "front_c": profile_c[0],
        "back_c": profile_c[-1],
        "radiated_w_per_m2": radiated,
        "convected_w_per_m2": convected,
        "layers": [{"layer": name, "temperature_c": c} for name, c in middles],
    }
    places = [("front face", profile_c[0]), *middles, ("back face", profile_c[-1])]
    header: tuple[str, ...] = ("Place", "°C")
    rows: list[tuple[str, ...]] = [(name, f"{c:z.1f}") for name, c in places]
    remarks = [
        f"The cell settles at {cell_c:z.1f} °C. The module loses {radiated:z.0f} W/m² by radiation and "
        f"{convected:z.0f} W/m² to the air."
    ]
    if module.back is None:
        remarks.append("There is no [back], so the back is taken as insulated.")
    warnings, figures = list(design.warnings), [_figure(module, names, profile_c)]
    if not any(layer.absorbed for layer in module.layers) and module.irradiance_w_per_m2:
        warnings.append("No layer takes in any light; give the cell's absorbed, a fraction from 0 to 1.")
    if flight:
        readings = millivolts.expected_readings(flight, cell_c, module.irradiance_w_per_m2)
        data["modules"] = [reading.as_data() for reading in readings]
        header, rows = millivolts.HEADER, [reading.as_row() for reading in readings]
        remarks += millivolts.remarks(flight, readings)
        warnings += millivolts.warnings(readings)
        figures.append(millivolts.figure(readings))
    return Result(design.title("Steady temperature"), header, rows, remarks, warnings, rounded(data), figures)
