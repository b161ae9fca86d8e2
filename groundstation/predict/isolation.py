"""The breakdown voltage of insulating layers in series (Garcia and Minning, N82-32850, section 4).

The layers share the voltage as capacitors do. One that fails becomes a conductor, and the rest carry it all.
"""

from typing import Annotated

from pydantic import BeforeValidator, Field

from groundstation.common.html import plot_text
from groundstation.predict.design import Number, Part, Size, Source, as_list, read_design, rounded
from groundstation.reports.output import Result, axes


class Layer(Part):
    thickness_mm: Size
    dielectric_constant: Annotated[Number, Field(ge=1)] = Field(description="relative, with no unit")
    strength_kv_per_mm: Size


class Isolation(Part):
    layers: Annotated[tuple[Layer, ...], BeforeValidator(as_list)] = Field(min_length=1, max_length=100)


def failures(layers: tuple[Layer, ...]) -> list[tuple[int, float]]:
    """Each layer's index and the kV at which it fails as the voltage rises, in the order of failure."""
    # The field times the dielectric constant is the same in every sound layer, which fixes the order.
    limits = [layer.strength_kv_per_mm * layer.dielectric_constant for layer in layers]
    order = sorted(range(len(layers)), key=limits.__getitem__)
    found, applied_kv = [], 0.0
    for failed, index in enumerate(order):
        equivalent_mm = sum(layers[i].thickness_mm / layers[i].dielectric_constant for i in order[failed:])
        applied_kv = max(applied_kv, limits[index] * equivalent_mm)
        found.append((index, applied_kv))
    return found


def predict(source: Source) -> Result:
    design = read_design(source, Isolation)
    layers = design.content.layers
    found = failures(layers)
    first_kv, breakdown_kv = found[0][1], found[-1][1]
    names = [layers[index].label("layer", index) for index, _ in found]
    fails_kv = [kv for _, kv in found]
    alone_kv = [layers[index].thickness_mm * layers[index].strength_kv_per_mm for index, _ in found]
    rows = list(zip(names, fails_kv, alone_kv, strict=True))
    remarks = [f"The stack breaks down at {breakdown_kv:.3f} kV."]
    if first_kv < breakdown_kv * (1 - 1e-9):
        remarks.append(f"It is damaged sooner: {names[0]} fails at {first_kv:.3f} kV.")
    remarks.append("This is for flawless layers in a uniform field. Real ones may fail far lower; test them.")
    labels = [plot_text(f"{place}. {name}") for place, name in enumerate(names, 1)]
    bars = [
        {"type": "bar", "name": name, "x": labels, "y": values}
        for name, values in (("in the stack", fails_kv), ("alone", alone_kv))
    ]
    return Result(
        design.title("Breakdown voltage"),
        ("Layer, in order of failure", "Fails at, kV", "Would hold alone, kV"),
        [(name, f"{kv:.3f}", f"{alone:.3f}") for name, kv, alone in rows],
        remarks,
        design.warnings,
        rounded(
            {
                "breakdown_kv": breakdown_kv,
                "first_failure_kv": first_kv,
                "failures": [{"layer": name, "fails_kv": kv, "alone_kv": alone} for name, kv, alone in rows],
            }
        ),
        [(bars, axes("The voltage at which each layer fails", "Layer", "kV", type="category"))],
    )
