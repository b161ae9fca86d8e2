"""A cell's current under a cover, against the bare cell (Garcia and Minning, N82-32850, section 3).

Light falls square on. The layers are far thicker than a wavelength, so their reflections add as powers; only
the cell's own coating is thin enough to interfere.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from groundstation.common import arguments
from groundstation.common.arrays import Floats
from groundstation.common.errors import GroundstationError
from groundstation.predict.design import Design, Number, Part, Size, Source, as_list, read_design, rounded
from groundstation.reports.output import Figure, Result, axes, trace
from groundstation.sky import spectra
from groundstation.sky.load import am0_spectrum, read_spectrum
from groundstation.sky.ozone import Spectral, check_covered
from groundstation.tables.reader import read_table

T = TypeVar("T")
_PHOTON_EV_NM = 1239.842
_MA_PER_CM2_IN_A_PER_M2 = 0.1


def _curve(most: float) -> PlainValidator:
    """Reads one number for every wavelength, or a list of [nm, value]."""

    def read(given: object) -> Spectral:
        try:
            table = arguments.numbers("", given)
        except GroundstationError:
            table = np.zeros(0)
        if table.ndim == 0 and not isinstance(given, bool):
            table = np.array([[1000, table]])
        if table.ndim != 2 or table.shape[1] != 2 or not table.size or not np.isfinite(table).all():
            raise ValueError("it should be a number, or a list of [nm, value] like [[400, 0.5], [900, 0.8]]")
        wavelength_nm, values = table[table[:, 0].argsort()].T
        if wavelength_nm[0] < 100 or not np.diff(wavelength_nm).all():
            raise ValueError("each pair starts with its own wavelength, in nm and from 100 up")
        if len(outside := values[(values < 0) | (values > most)]):
            raise ValueError(f"it should be from 0 to {most:g}, not {outside[0]:g}")
        return Spectral("", wavelength_nm, values)

    return PlainValidator(read)


Index = Annotated[Number, Field(ge=1, le=10)]
Reflectance = Annotated[Spectral, _curve(0.999)]
_FRACTION, _NO_UNIT = "a fraction", "with no unit"


class Layer(Part):
    thickness_mm: Size
    refractive_index: Index = Field(description=_NO_UNIT)
    absorption_per_mm: Annotated[Spectral, _curve(1e9)] | None = None
    reflectance: Reflectance | None = Field(None, description=_FRACTION)
    """Of its sunward face, where a coating or a texture makes Fresnel's formula wrong."""


class Cell(Part):
    eqe_file: str | None = None
    eqe: Annotated[Spectral, _curve(1)] | None = Field(None, description="a list of [nm, fraction]")
    refractive_index: Index | None = Field(None, description=_NO_UNIT)
    coating_index: Index | None = Field(None, description=_NO_UNIT)
    coating_nm: Size | None = None
    bare_reflectance: Reflectance | None = Field(None, description=_FRACTION)
    covered_reflectance: Reflectance | None = Field(None, description=_FRACTION)
    textured: bool = Field(default=False, description="true or false")
    area_cm2: Size | None = None
    reading_mv: Size = 80.0
    """What the load resistor should give."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.eqe_file) == bool(self.eqe) or (self.eqe and len(self.eqe.values) < 2):
            raise ValueError("give either eqe_file, or eqe as a list of two or more [nm, fraction]")
        measured = [self.bare_reflectance, self.covered_reflectance]
        if any(measured) if self.refractive_index else not all(measured):
            raise ValueError("give either refractive_index, or bare_reflectance and covered_reflectance")
        coating = [self.coating_index, self.coating_nm]
        if any(coating) and not all([*coating, self.refractive_index]):
            raise ValueError("a coating needs coating_index, coating_nm (in nm) and refractive_index")
        return self


class Cover(Part):
    spectrum_file: str | None = None
    irradiance_w_per_m2: Size | None = None
    layers: Annotated[tuple[Layer, ...], BeforeValidator(as_list)] = Field(min_length=1, max_length=20)
    cell: Cell


def _at(curve: Spectral | None, wavelength_nm: Floats) -> Floats:
    """Beyond its ends a curve keeps its last value."""
    if curve is None:
        return np.zeros_like(wavelength_nm)
    return np.interp(wavelength_nm, curve.wavelength_nm, curve.values)


def _amplitude(index_above: float, index_below: float) -> float:
    return (index_above - index_below) / (index_above + index_below)


def cell_reflectance(cell: Cell, wavelength_nm: Floats, pottant_index: float | None = None) -> Floats:
    """In air, or under a pottant."""
    if cell.refractive_index is None:
        flat = _at(cell.covered_reflectance if pottant_index else cell.bare_reflectance, wavelength_nm)
    else:
        # Airy's sum for one thin film. With no thickness it is Fresnel's formula.
        film = cell.coating_index or cell.refractive_index
        top, bottom = _amplitude(pottant_index or 1, film), _amplitude(film, cell.refractive_index)
        delay = np.exp(-4j * np.pi * film * (cell.coating_nm or 0) / wavelength_nm)
        flat = np.abs((top + bottom * delay) / (1 + top * bottom * delay)) ** 2
    # The report's rule: a texture reflects 5 % at once, and the rest only after two bounces.
    return 0.05 + 0.95 * flat**2 if cell.textured else flat


@dataclass(frozen=True)
class Shares:
    """Where the light of each wavelength ends up. They add up to 1."""

    reflected: Floats
    in_layers: list[Floats]
    in_cell: Floats


def share_light(layers: Sequence[Layer], cell: Cell, wavelength_nm: Floats) -> Shares:
    indices_above = [1.0, *(layer.refractive_index for layer in layers[:-1])]
    faces = [
        _at(layer.reflectance, wavelength_nm)
        if layer.reflectance
        else _amplitude(above, layer.refractive_index) ** 2
        for above, layer in zip(indices_above, layers, strict=True)
    ]
    passes = [np.exp(-_at(layer.absorption_per_mm, wavelength_nm) * layer.thickness_mm) for layer in layers]

    # From the cell upwards: how much of the light that meets each face comes back, after every bounce below.
    returned = [cell_reflectance(cell, wavelength_nm, layers[-1].refractive_index)]
    for face, passed in zip(reversed(faces), reversed(passes), strict=True):
        echo = returned[0] * passed**2
        returned.insert(0, face + (1 - face) ** 2 * echo / (1 - face * echo))

    arriving, in_layers = np.ones_like(wavelength_nm), []
    for face, passed, below in zip(faces, passes, returned[1:], strict=True):
        entering = arriving * (1 - face) / (1 - face * below * passed**2)
        in_layers.append(entering * (1 - passed) * (1 + passed * below))
        arriving = entering * passed
    return Shares(returned[0], in_layers, arriving * (1 - returned[-1]))


def band_currents_ma_per_cm2(junctions: Sequence[Spectral], spectrum: Spectral) -> tuple[Floats, Floats]:
    """Wavelengths, and a row for each junction with the current from the band around each wavelength."""
    low_nm, high_nm = spectrum.wavelength_nm[[0, -1]]
    # Steps of at most 1 nm follow a cover's cut-on, however coarse the spectrum and the EQE are.
    grids = [np.arange(100.0, 2500), spectrum.wavelength_nm, *(each.wavelength_nm for each in junctions)]
    grid_nm = np.unique(np.concatenate(grids).clip(low_nm, high_nm))
    w_per_m2 = _at(spectrum, grid_nm) * np.convolve(np.diff(grid_nm), [0.5, 0.5])
    eqe = np.array([np.interp(grid_nm, each.wavelength_nm, each.values, 0, 0) for each in junctions])
    return grid_nm, eqe * w_per_m2 * grid_nm / _PHOTON_EV_NM * _MA_PER_CM2_IN_A_PER_M2


def _named_file(design: Design[Cover], key: str, name: str, read: Callable[[Path], T]) -> T:
    try:
        return read(design.folder / name.replace("\\", "/"))
    except GroundstationError as error:
        raise design.error(f"{key} (relative to this file): {error}") from None


def _spectrum(design: Design[Cover]) -> tuple[Spectral, float]:
    """In W/m²/nm, and its total."""
    name, wanted_w_per_m2 = design.content.spectrum_file, design.content.irradiance_w_per_m2
    read = _named_file(design, "spectrum_file", name, read_spectrum) if name else am0_spectrum()
    if not (own_w_per_m2 := float(np.trapezoid(read.values, read.wavelength_nm))):
        raise design.error("spectrum_file holds no light; give it in W/m²/nm")
    total_w_per_m2 = wanted_w_per_m2 or own_w_per_m2
    scaled = read.values * total_w_per_m2 / own_w_per_m2
    return Spectral(read.name, read.wavelength_nm, scaled), total_w_per_m2


def _junctions(design: Design[Cover], spectrum: Spectral) -> tuple[Spectral, ...]:
    cell = design.content.cell
    junctions: tuple[Spectral, ...]
    if cell.eqe:
        junctions = (Spectral("eqe", cell.eqe.wavelength_nm, cell.eqe.values),)
    else:
        table = _named_file(design, "eqe_file", cell.eqe_file or "", read_table)
        junctions = spectra.eqe_junctions(table)
    for junction in junctions:
        check_covered(junction, spectrum)
    return junctions


def _figure(junctions: Sequence[Spectral], grid_nm: Floats, gain: Floats) -> Figure:
    traces = []
    for junction in junctions:
        eqe = np.interp(grid_nm, junction.wavelength_nm, junction.values, np.nan, np.nan)
        shown, which = np.isfinite(eqe), f", {junction.name}" * (len(junctions) > 1)
        traces.append(trace(f"bare{which}", grid_nm[shown], eqe[shown], "lines", line={"dash": "dot"}))
        traces.append(trace(f"covered{which}", grid_nm[shown], (eqe * gain)[shown], "lines"))
    return traces, axes("External quantum efficiency", "Wavelength, nm", "EQE")


def predict(source: Source) -> Result:
    design = read_design(source, Cover)
    layers, cell = design.content.layers, design.content.cell
    spectrum, total_w_per_m2 = _spectrum(design)
    junctions = _junctions(design, spectrum)
    grid_nm, bare = band_currents_ma_per_cm2(junctions, spectrum)
    if not bare.sum(axis=1).min() > 0:
        raise design.error(f"the EQE gives no current under {spectrum.name}; give wavelengths in nm")

    # The EQE was measured in air, so the bare cell's own reflection is already in it.
    unreflected = bare / (1 - cell_reflectance(cell, grid_nm))
    shares = share_light(layers, cell, grid_nm)
    covered = unreflected @ shares.in_cell
    weakest = int(covered.argmin())
    bare_ma_per_cm2, covered_ma_per_cm2 = bare.sum(axis=1).min(), covered[weakest]
    ratio = covered_ma_per_cm2 / bare_ma_per_cm2

    def percent(share: Floats) -> float:
        return float(100 * unreflected[weakest] @ share / unreflected[weakest].sum())

    absorbed = [
        {"layer": layer.label("layer", index), "absorbed_pct": percent(share)}
        for index, (layer, share) in enumerate(zip(layers, shares.in_layers, strict=True))
    ]
    data: dict[str, Any] = {
        "ratio": ratio,
        "bare_ma_per_cm2": bare_ma_per_cm2,
        "covered_ma_per_cm2": covered_ma_per_cm2,
        "bare_reflected_pct": percent(cell_reflectance(cell, grid_nm)),
        "reflected_pct": percent(shares.reflected),
        "layers": absorbed,
    }
    rows = [
        ("Current, mA/cm²", f"{bare_ma_per_cm2:.2f}", f"{covered_ma_per_cm2:.2f}"),
        ("Reflected, %", f"{data['bare_reflected_pct']:.2f}", f"{data['reflected_pct']:.2f}"),
        *((f"Absorbed in {each['layer']}, %", "", f"{each['absorbed_pct']:.2f}") for each in absorbed),
    ]
    remarks = [
        f"The covered cell gives {ratio:.4f} of the bare cell's current ({100 * (ratio - 1):+.2f} %).",
        f"The light is {spectrum.name}, {total_w_per_m2:.0f} W/m². Losses are of the light that the cell can use.",
    ]
    if len(junctions) > 1:
        data["limiting_junction"] = junctions[weakest].name
        remarks.append(f"Under the cover, the weakest junction is {junctions[weakest].name}.")
    if cell.area_cm2 and covered_ma_per_cm2 > 0:
        data["covered_ma"] = covered_ma_per_cm2 * cell.area_cm2
        data["load_ohms"] = cell.reading_mv / data["covered_ma"]
        remarks.append(
            f"Its {data['covered_ma']:.1f} mA gives {cell.reading_mv:g} mV across {data['load_ohms']:.3g} ohms."
        )

    warnings = list(design.warnings)
    if not (design.content.irradiance_w_per_m2 or 100 < total_w_per_m2 < 3000):
        warnings.append(
            "The spectrum does not seem to be in W/m²/nm. The ratio holds; for the currents, give "
            "irradiance_w_per_m2."
        )
    reflectance = cell_reflectance(cell, grid_nm)
    eqe = sum(np.interp(grid_nm, each.wavelength_nm, each.values, 0, 0) for each in junctions)
    if (excess := eqe + reflectance).max() > 1.05:
        warnings.append(
            f"At {grid_nm[excess.argmax()]:.0f} nm the bare cell's EQE and reflectance add up to more than 1, "
            "so the gain from the cover is overstated; check the cell's coating."
        )
    figure = _figure(junctions, grid_nm, shares.in_cell / (1 - reflectance))
    title = design.title("Current under a cover")
    return Result(title, ("", "Bare", "Covered"), rows, remarks, warnings, rounded(data), [figure])
