import numpy as np
import pytest

from groundstation.sky import altitude
from groundstation.sky.air import rayleigh_optical_depth
from groundstation.sky.load import (
    am0_spectrum,
    flight_air,
    ozone_absorption,
    read_eqe,
    typical_response,
)
from groundstation.sky.path import air_mass
from tests.support.atmosphere_models import band, cell_of
from tests.support.frames import edited_flight


def bird_riordan_depth(nm):
    """Their equation 2-4: a fit made apart from the product's."""
    return 1 / ((nm / 1000) ** 4 * (115.6406 - 1.335 / (nm / 1000) ** 2))


def factors(flight, response, pressure_mbar):
    """The middle of the range, and half its width."""
    path = flight_air(flight).layer.slant_du([pressure_mbar], 64.0), air_mass([pressure_mbar], 64.0)
    [lowest], [highest] = response.factor_range(*path)
    return response.air_factor(*path)[0], (highest - lowest) / 2


def test_the_optical_depth_agrees_with_other_sources():
    assert rayleigh_optical_depth(443) == pytest.approx(0.2361, abs=5e-5)
    wavelengths_nm = np.arange(300.0, 1200.0)
    assert rayleigh_optical_depth(wavelengths_nm) == pytest.approx(
        bird_riordan_depth(wavelengths_nm), rel=0.02
    )


@pytest.mark.parametrize("pressure_mbar", [3.0, 19.5, 100.0])
def test_the_bands_give_the_full_integral_for_the_weakest_junction(flight, pressure_mbar):
    junctions = band("top", 300, 660, 0.8), band("bottom", 670, 1000, 0.9)
    nm, power, absorption = am0_spectrum().wavelength_nm, am0_spectrum().values, ozone_absorption()
    slant_du = flight_air(flight).layer.slant_du(pressure_mbar, 64.0)
    depth = np.interp(nm, absorption.wavelength_nm, absorption.values) * slant_du / 1000
    depth += rayleigh_optical_depth(nm) * pressure_mbar / 1013.25 / np.sin(np.radians(64))
    photons = np.array([np.interp(nm, j.wavelength_nm, j.values, 0, 0) * power * nm for j in junctions])
    factor = np.trapezoid(photons, nm).min() / np.trapezoid(photons * np.exp(-depth), nm).min()
    ours, limit = factors(flight, cell_of(*junctions), pressure_mbar)
    assert (ours - 1, limit) == (pytest.approx(factor - 1, rel=0.01, abs=5e-5), 0)


@pytest.mark.parametrize("pressure_mbar", [4.6, 19.5])
def test_the_typical_responses_span_measured_cells(flight, shared, pressure_mbar):
    cells = shared / "data" / "cells"
    two_junctions = read_eqe(cells / "WB417n6_C_EQE.csv").junctions
    for technology, junctions in [
        ("si", read_eqe(cells / "nist_si_test_cell.csv").junctions),
        ("perovskite", read_eqe(cells / "tester_eqe.txt").junctions),
        ("ingap", two_junctions[:1]),
        ("multijunction", two_junctions),
        ("multijunction", read_eqe(cells / "MM927Bn5CEQE.csv").junctions),
    ]:
        own, _ = factors(flight, cell_of(*junctions), pressure_mbar)
        for stand_in in (technology, None):
            middle, limit = factors(flight, typical_response(stand_in), pressure_mbar)
            assert abs(own - middle) <= limit


def test_with_no_technology_the_correction_is_a_middle_one(flight):
    germanium, silicon, unknown, ingap = (
        factors(flight, typical_response(each), 19.5)[0] for each in ("ge", "si", None, "ingap")
    )
    assert 1 < germanium < 1.006 < silicon < unknown < ingap < 1.013


def test_at_the_ground_the_air_mass_is_kasten_and_young_s():
    pvlib = pytest.importorskip("pvlib")
    elevation_deg = np.array([5.0, 7, 10, 15, 30, 60, 90])
    lift_deg = pvlib.spa.atmospheric_refraction_correction(1013.25, 15, elevation_deg, 0.5667)
    expected = pvlib.atmosphere.get_relative_airmass(90 - elevation_deg - lift_deg, "kastenyoung1989")
    ours = air_mass(np.full(7, 1013.25), elevation_deg)
    assert ours[:2] == pytest.approx(expected[:2], rel=0.006)
    assert ours[2:] == pytest.approx(expected[2:], rel=0.002)


@pytest.mark.parametrize("pressure_mbar", [1000.0, 200.0, 70.0, 4.6])
@pytest.mark.parametrize("elevation_deg", [10.0, 30.0])
def test_the_paths_are_those_of_a_ray_stepped_through_the_shells(flight, pressure_mbar, elevation_deg):
    layer, start_m = flight_air(flight).layer, altitude.altitude_m(pressure_mbar)
    seen = np.radians(elevation_deg + 0.0162 / np.tan(np.radians(elevation_deg)) * pressure_mbar / 1013)
    along_m = np.arange(0, 4e5, 50.0)
    radii_m = np.hypot(6.371e6 + start_m + along_m * np.sin(seen), along_m * np.cos(seen))
    mbar = altitude.pressure_mbar(radii_m - 6.371e6)
    longer = np.diff(along_m) / np.diff(radii_m)
    assert air_mass(pressure_mbar, elevation_deg) == pytest.approx(
        np.average(longer, weights=-np.diff(mbar)) * pressure_mbar / 1013.25, rel=0.006
    )
    above_du = layer.total_du * layer.profile.above(mbar)
    assert layer.slant_du(pressure_mbar, elevation_deg) == pytest.approx(
        -np.diff(above_du) @ longer, rel=0.01
    )


def test_a_profile_that_was_never_needed_does_not_stop_a_flight(tmp_path):
    (tmp_path / "own.csv").write_text("pressure_mbar,fraction_above\n1,0\n1000,1\n", encoding="utf-8")
    air = flight_air(edited_flight(tmp_path, add='\n[atmosphere]\nprofile = "own.csv"\n'))
    assert (air.layer.profile.name, "total ozone" in air.warnings[0]) == ("us-standard", True)
