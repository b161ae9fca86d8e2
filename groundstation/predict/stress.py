"""A panel under pressure, and a bonded cell whose temperature changes (Garcia and Minning, sections 5 and 6)."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from groundstation.predict.design import Amount, Design, Number, Part, Size, Source, read_design, rounded
from groundstation.predict.plate import GRID, Edges, Shape, UnstableError, bend
from groundstation.reports.output import Figure, Result, axes, trace

Poisson = Annotated[Number, Field(ge=0, le=0.5, description="a ratio from 0 to 0.5")]
_FINE, _COARSE = 9, 7
"""Polynomials in each direction. The two answers differ where neither can be trusted."""
_MOST_LOAD = 1e6
_LONGEST = 20


class Panel(Part):
    length_mm: Size
    width_mm: Size
    thickness_mm: Size
    modulus_gpa: Size
    poisson_ratio: Poisson
    pressure_pa: Amount
    edges: Edges = "supported"


class Sheet(Part):
    thickness_mm: Size
    modulus_gpa: Size
    expansion_ppm_per_c: Number


class Cell(Sheet):
    length_mm: Size
    width_mm: Size
    poisson_ratio: Poisson


class Adhesive(Part):
    thickness_mm: Size
    modulus_mpa: Size
    poisson_ratio: Poisson


class Bond(Part):
    temperature_change_c: Number
    cell: Cell
    adhesive: Adhesive
    substrate: Sheet


class Stress(Part):
    panel: Panel | None = None
    bond: Bond | None = None

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not (self.panel or self.bond):
            raise ValueError("give a [panel], a [bond] or both; --example shows their keys and units")
        return self


@dataclass(frozen=True)
class _Answer:
    values: list[tuple[str, str, float]]
    """Each with its JSON key and its label."""
    remark: str
    warnings: list[str]
    figure: Figure


def _peak(shape: Shape) -> float:
    return float(max(shape.loaded_face_stress.max(), shape.far_face_stress.max()))


def _bent_panel(design: Design[Stress], panel: Panel) -> _Answer:
    half_width_mm, half_length_mm = sorted((panel.width_mm / 2, panel.length_mm / 2))
    slenderness = half_width_mm / panel.thickness_mm
    load = panel.pressure_pa / (1e9 * panel.modulus_gpa) * slenderness**4
    if (aspect := half_length_mm / half_width_mm) > _LONGEST:
        raise design.error(
            f"panel: length_mm and width_mm (in mm) may differ by a factor of {_LONGEST} at most"
        )
    try:
        if load > _MOST_LOAD:
            raise UnstableError
        fine, coarse = (bend(load, aspect, panel.poisson_ratio, panel.edges, n) for n in (_FINE, _COARSE))
    except UnstableError:
        raise design.error(
            "panel: under this load it wrinkles or acts as a foil, which this model cannot follow; check "
            "pressure_pa (in Pa), thickness_mm (in mm) and modulus_gpa (in GPa)"
        ) from None

    unit_mpa = 1000 * panel.modulus_gpa / slenderness**2
    deflection_mm = fine.deflection * panel.thickness_mm
    linear_mm = fine.linear_deflection * panel.thickness_mm
    faces = np.array([fine.far_face_stress, fine.loaded_face_stress])
    face, along, across = np.unravel_index(faces.argmax(), faces.shape)
    from_end_mm, from_side_mm = (1 - GRID[along]) * half_length_mm, (1 - GRID[across]) * half_width_mm

    warnings = []
    if abs(_peak(coarse) - _peak(fine)) > 0.03 * _peak(fine):
        doubt_pct = 100 * abs(_peak(coarse) / _peak(fine) - 1)
        warnings.append(f"The greatest tension is unsure: a coarser solution differs by {doubt_pct:.0f} %.")
    if slenderness < 5:
        warnings.append("The panel is thicker than a tenth of its width, so it will bend more than this.")
    if deflection_mm.max() > 0.2 * half_width_mm:
        warnings.append("The panel sags by more than a tenth of its width, which is beyond this model.")
    across_mm = np.concatenate([-GRID[:0:-1], GRID]) * half_width_mm
    sag = trace(
        "deflection", across_mm, -np.concatenate([deflection_mm[0, :0:-1], deflection_mm[0]]), "lines"
    )
    return _Answer(
        [
            ("deflection_mm", "Deflection at the centre, mm", deflection_mm[0, 0]),
            ("linear_deflection_mm", "The same without membrane action, mm", linear_mm),
            ("centre_stress_mpa", "Tension at the centre of the far face, MPa", faces[0, 0, 0] * unit_mpa),
            ("max_stress_mpa", "Greatest tension in the panel, MPa", faces.max() * unit_mpa),
        ],
        f"The panel's edges are {panel.edges}. The greatest tension is on the {('far', 'loaded')[face]} face, "
        f"{from_end_mm:.0f} mm from an end and {from_side_mm:.0f} mm from a side.",
        warnings,
        ([sag], axes("The panel's shape across its middle", "From the centre, mm", "Height, mm")),
    )


def _bonded_cell(bond: Bond) -> _Answer:
    """Shear lag: the adhesive shears, and passes only a part of the mismatch to the cell.

    The cell is taken as a disc of its own area, on a substrate that stays flat and has its Poisson's ratio.
    The slip between them then grows from the centre as the Bessel function I₁.
    """
    from scipy.special import i0e, i1e

    cell, adhesive, poisson = bond.cell, bond.adhesive, bond.cell.poisson_ratio
    mismatch = (
        1e-6 * (bond.substrate.expansion_ppm_per_c - cell.expansion_ppm_per_c) * bond.temperature_change_c
    )
    cell_compliance, substrate_compliance = (
        (1 - poisson**2) / (1000 * sheet.modulus_gpa * sheet.thickness_mm) for sheet in (cell, bond.substrate)
    )
    compliance = cell_compliance + substrate_compliance
    shear_mpa_per_mm = adhesive.modulus_mpa / (2 * (1 + adhesive.poisson_ratio)) / adhesive.thickness_mm
    decay_per_mm = math.sqrt(shear_mpa_per_mm * compliance)
    radius_mm = np.linspace(1e-9, 1, 101) * math.sqrt(cell.length_mm * cell.width_mm / math.pi)
    x = decay_per_mm * radius_mm
    # The scaled Bessel functions do not overflow for a stiff bond. The rim is free, which sets the size.
    relief = np.exp(x - x[-1]) * (i0e(x) - (1 - poisson) * i1e(x) / x)
    rigid_mpa = mismatch * cell_compliance / compliance * 1000 * cell.modulus_gpa / (1 - poisson)
    radial_mpa = rigid_mpa * (1 - relief / relief[-1])
    rim_slip_mm = (1 + poisson) * abs(mismatch) * i1e(x[-1]) / (decay_per_mm * relief[-1])
    strain_ppm = 1000 * radial_mpa[0] * (1 - poisson) / cell.modulus_gpa
    return _Answer(
        [
            ("cell_stress_mpa", "Stress at the cell's centre, MPa", radial_mpa[0]),
            ("cell_strain_ppm", "Strain there, millionths", strain_ppm),
            ("rigid_bond_stress_mpa", "The stress with a rigid bond, MPa", rigid_mpa),
            ("adhesive_shear_mpa", "Shear in the adhesive at the rim, MPa", shear_mpa_per_mm * rim_slip_mm),
        ],
        f"The cell's stress is from a change of {bond.temperature_change_c:+g} °C alone; tension is positive.",
        [],
        (
            [trace("stress", radius_mm, radial_mpa, "lines")],
            axes("Radial stress in the cell", "From its centre, mm", "MPa"),
        ),
    )


def predict(source: Source) -> Result:
    design = read_design(source, Stress)
    panel, bond = design.content.panel, design.content.bond
    answers = [_bent_panel(design, panel)] if panel else []
    if bond:
        answers.append(_bonded_cell(bond))
    values = [value for answer in answers for value in answer.values]
    return Result(
        design.title("Deflection and stress"),
        ("Quantity", "Value"),
        [(label, f"{value:z.4g}") for _, label, value in values],
        [answer.remark for answer in answers],
        design.warnings + [text for answer in answers for text in answer.warnings],
        rounded({key: value for key, _, value in values}),
        [answer.figure for answer in answers],
    )
