"""Synthetic cells and flights with known answers, worked out apart from the product's own arithmetic."""

from dataclasses import replace

import numpy as np

from groundstation.common.utc import parse_time
from groundstation.methods.langley.readings import Readings
from groundstation.sky.air import Response
from groundstation.sky.load import am0_spectrum, ozone_absorption, read_profile
from groundstation.sky.ozone import Spectral

JULY_S, JULY_AU = parse_time("2026-07-04T18:27:22Z"), 1.016636
WAVELENGTHS_NM = np.arange(300.0, 1001.0, 10)


def band(name, low_nm, high_nm, height):
    return Spectral(name, WAVELENGTHS_NM, height * ((low_nm <= WAVELENGTHS_NM) & (high_nm >= WAVELENGTHS_NM)))


TOP = band("top", 350, 660, 0.8)
TOP_CSV = "nm,eqe\n" + "".join(
    f"{nm:g},{eqe:g}\n" for nm, eqe in zip(WAVELENGTHS_NM, TOP.values, strict=True)
)


def cell_of(*junctions, weighting="photon"):
    return Response([junctions], am0_spectrum(), ozone_absorption(), weighting)


def photocurrent(junction, slant_du, air_mass=0.0):
    nm, power, absorption = am0_spectrum().wavelength_nm, am0_spectrum().values, ozone_absorption()
    through = np.exp(-np.interp(nm, absorption.wavelength_nm, absorption.values) * slant_du / 1000)
    # Rayleigh scattering by Bird and Riordan's formula, which is not the product's.
    through *= np.exp(-air_mass / (115.6406 * (nm / 1000) ** 4 - 1.335 * (nm / 1000) ** 2))
    return np.trapezoid(
        power * through * nm * np.interp(nm, junction.wavelength_nm, junction.values, 0, 0), nm
    )


def descent(points=60, mbar=(45, 95), ozone_du=0.0, coefficient=0.0, lift=1.0):
    """A cell of 150 mA at AM0. `lift` scales the pressures at which the ozone lies."""
    pressure_mbar, elevation_deg = np.linspace(*mbar, points), np.linspace(52, 48, points)
    temperature_c, sine = np.linspace(20, 5, points), np.sin(np.radians(elevation_deg))
    at_1_au = 150 * np.exp(-0.1 * pressure_mbar / 1013.25 / sine) + coefficient * (temperature_c - 28)
    output = at_1_au / JULY_AU**2
    if ozone_du:
        profile = read_profile()
        above = np.interp(np.log(pressure_mbar), np.log(lift * profile.pressure_mbar), profile.fraction_above)
        output *= np.array([photocurrent(TOP, du) for du in ozone_du * above / sine]) / photocurrent(TOP, 0)
    return Readings(JULY_S + np.arange(points), pressure_mbar, elevation_deg, temperature_c, output)


def real_descent(junction, mbar=(45, 95), ozone_du=300.0):
    """The same cell under air that scatters blue light most, and under ozone."""
    plain, profile = descent(20, mbar), read_profile()
    above = np.interp(np.log(plain.pressure_mbar), np.log(profile.pressure_mbar), profile.fraction_above)
    path = 1 / np.sin(np.radians(plain.elevation_deg))
    places = zip(ozone_du * above * path, plain.pressure_mbar / 1013.25 * path, strict=True)
    through = np.array([photocurrent(junction, *place) for place in places]) / photocurrent(junction, 0)
    return replace(plain, output=150 * through / JULY_AU**2)


def diode(points, isc=0.16, voc=0.7, thermal_v=0.03, series_ohms=0.15, span=(0.0, 1.02)):
    """A sweep at even steps of voltage, and the true Isc, Voc, Imax, Vmax and Pmax."""
    inside_v = np.linspace(-0.3 * voc, 1.1 * voc, 40001)
    current = isc * (1 - np.expm1(inside_v / thermal_v) / np.expm1(voc / thermal_v))
    voltage = inside_v - series_ohms * current
    top, sweep_v = (voltage * current).argmax(), voc * np.linspace(*span, points)
    truth = np.interp(0, voltage, current), voc, current[top], voltage[top], current[top] * voltage[top]
    return sweep_v, np.interp(sweep_v, voltage, current), np.array(truth)


def write_columns(path, **columns):
    rows = zip(*columns.values(), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n", encoding="utf-8")
    return path
