import csv
from dataclasses import replace

import numpy as np
import pytest

from groundstation.common.errors import GroundstationError
from groundstation.flight.atmosphere import PROFILES, Atmosphere
from groundstation.sky.load import flight_air, ozone_layer, read_eqe, read_profile, read_spectrum
from groundstation.sky.ozone import place_warnings
from tests.support.atmosphere_models import (
    TOP,
    TOP_CSV,
    WAVELENGTHS_NM,
    band,
    cell_of,
    photocurrent,
    write_columns,
)

NM, EQE = WAVELENGTHS_NM, TOP.values


@pytest.mark.parametrize(
    ("weighting", "column"), [("photon", "factor_photon_weighted"), ("energy", "factor_eq1_as_printed")]
)
def test_measured_cells_give_the_reference_factors(shared, weighting, column):
    with (shared / "data/cells/ozone_factors.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 21
    files = {row["file"] for row in rows}
    cells = {file: read_eqe(shared / "data/cells" / file, weighting=weighting) for file in files}
    for row in rows:
        cell = cells[row["file"]]
        names = [junction.name for junction in cell.junctions]
        index = names.index(row["column"]) if row["column"] in names else int(row["column"][-1]) - 1
        factor = cell.junction_factors(float(row["slant_DU"]))[index]
        assert factor == pytest.approx(float(row[column]), abs=2e-6)


def test_slant_column_is_a_little_less_than_total_times_fraction_over_sine():
    assert ozone_layer(300).slant_du(55.29, 90) == pytest.approx(300 * 0.6183034)
    assert 0.99 < ozone_layer(300).slant_du(55.29, 30) / (300 * 0.6183034 * 2) < 1
    assert np.isnan(ozone_layer(300).slant_du(55.29, -1))


def test_an_assumed_total_is_said_and_less_certain():
    assumed, given = ozone_layer(), ozone_layer(345.7876)
    assert "346 DU" in assumed.warnings[0]
    assert not given.warnings
    (factor, wide), (same, narrow) = (cell_of(TOP).correct(layer, 70, 50) for layer in (assumed, given))
    assert factor == pytest.approx(same)
    assert wide > 1.5 * narrow


def test_the_weakest_junction_sets_the_factor():
    bottom = band("bottom", 670, 880, 0.5)
    cell = cell_of(TOP, bottom)
    assert cell.factor(300) == pytest.approx(photocurrent(bottom, 0) / photocurrent(bottom, 300), abs=1e-6)
    assert not cell.warnings(300)


@pytest.mark.parametrize("weighting", ["photon", "energy"])
def test_a_change_of_limiting_junction_is_followed_and_warned_of(weighting):
    height = 0.99 * photocurrent(TOP, 0) / photocurrent(band("", 670, 900, 1), 0)
    bottom = band("bottom", 670, 900, height)
    cell = cell_of(TOP, bottom, weighting=weighting)
    expected = photocurrent(bottom, 0) / photocurrent(TOP, 400)
    assert cell.factor(400) == pytest.approx(expected, abs=1e-6 if weighting == "photon" else 0.004)
    assert "from bottom in space to top" in cell.warnings(400)[0]
    assert not cell.warnings(50)


@pytest.mark.parametrize("pressure_mbar", [4.6, 70])
def test_the_uncertainty_holds(pressure_mbar):
    random, cell, layer = np.random.default_rng(1), cell_of(TOP), ozone_layer(300)
    totals_du, lifts = random.normal(300, 15, 4000), np.exp(random.normal(0, 0.15, 4000))
    factors = cell.factor(totals_du * layer.profile.above(pressure_mbar / lifts) / np.sin(np.radians(50)))
    assert cell.correct(layer, pressure_mbar, 50)[1] == pytest.approx(factors.std(), rel=0.1)


@pytest.mark.parametrize(
    "columns",
    [
        {"Wavelength (nm)": NM[::-1], "EQE (%)": 100 * EQE[::-1]},
        {"Wavelength (µm)": NM / 1000, "QE": EQE},
        {"wavelength": NM / 1000, "cell 7": EQE},
        {"Energy (eV)": 1239.842 / NM, "EQE": EQE},
        {"lambda_angstrom": NM * 10, "EQE": EQE},
        {"nm": NM, "SR (A/W)": EQE * NM / 1239.842},
        {"point": range(len(NM)), "WL": NM, "EQE": EQE, "IQE": 1.1 * EQE, "EQE std": EQE / 5, "R": 1 - EQE},
        {"nm": NM, "EQE": EQE, "remark": ["ok"] * len(NM)},
    ],
)
def test_eqe_as_instruments_write_it(tmp_path, columns):
    cell = read_eqe(write_columns(tmp_path / "eqe.csv", **columns))
    assert cell.factor(300) == pytest.approx(cell_of(TOP).factor(300), abs=5e-4)
    assert cell.junctions[0].values.max() == pytest.approx(0.8)


def test_junctions_with_their_own_wavelengths(tmp_path):
    path = write_columns(tmp_path / "eqe.csv", nm_1=NM, top=EQE, nm_2=NM + 330, bottom=EQE)
    assert [junction.wavelength_nm[0] for junction in read_eqe(path).junctions] == [300, 630]


@pytest.mark.parametrize(
    ("columns", "cure"),
    [
        ({"x": 1239.842 / NM, "eqe": EQE}, "--wavelength-unit"),
        ({"nm": NM / 1000, "eqe": EQE}, "not sunlight"),
        ({"nm": NM, "a": EQE, "b": EQE / 50}, "choose from a, b with --eqe-column"),
        ({"nm": NM, "signal": 5000 * EQE}, "not an EQE"),
        ({"nm": NM, "eqe": 0 * EQE}, "not an EQE"),
        ({"nm": NM, "iqe": EQE}, "no column that looks like an EQE"),
        ({"nm": NM}, "a column of wavelengths and one of values"),
    ],
)
def test_a_doubtful_eqe_is_refused(tmp_path, columns, cure):
    with pytest.raises(GroundstationError, match=cure):
        read_eqe(write_columns(tmp_path / "eqe.csv", **columns))


def test_an_eqe_cut_short_is_warned_of():
    assert "band edge" in cell_of(band("cut", 400, 1000, 0.8)).warnings(100)[0]


def test_own_spectrum(tmp_path):
    eqe = write_columns(tmp_path / "eqe.csv", nm=NM, eqe=EQE)
    path = write_columns(tmp_path / "sun.csv", nm=NM, direct=NM * 0 + 1, extraterrestrial=1.0 * (NM == 400))
    assert read_eqe(eqe, spectrum=read_spectrum(path)).factor(300) == pytest.approx(1)
    with pytest.raises(GroundstationError, match="wider spectrum"):
        read_eqe(eqe, spectrum=read_spectrum(write_columns(path, nm=NM[20:], power=NM[20:])))
    with pytest.raises(GroundstationError, match="any of a, b"):
        read_spectrum(write_columns(path, nm=NM, a=NM, b=NM))


def test_profiles(tmp_path):
    assert [round(read_profile(name).total_du) for name in PROFILES] == [346, 336, 380]
    path = write_columns(tmp_path / "p.csv", pressure_mbar=[1000, 100, 10], ozone_above_DU=[280, 210, 70])
    assert ozone_layer(None, path).slant_du(1000**0.5, 90) == pytest.approx(140)
    assert np.isnan(read_profile(path).above(5))
    with pytest.raises(GroundstationError, match="must rise"):
        read_profile(write_columns(path, pressure_mbar=[1000, 100, 10], fraction_above=[0, 0.3, 0.9]))
    with pytest.raises(GroundstationError, match="--ozone-du"):
        ozone_layer(None, write_columns(path, pressure_mbar=[1000, 10], fraction_above=[1, 0.2]))


def test_a_flight_knows_the_response_only_of_modules_with_an_eqe(flight):
    air = flight_air(
        replace(
            flight,
            config=flight.config.model_copy(update={"atmosphere": Atmosphere(ozone_du=300)}),
            modules=(flight.modules[0], replace(flight.modules[1], eqe_file="top.csv")),
            files={"top.csv": TOP_CSV.encode()},
        )
    )
    assert [response.known_by == "eqe" for response in air.responses] == [False, True]
    factor, _ = air.responses[1].correct(air.layer, 55.29, 90)
    assert factor == pytest.approx(photocurrent(TOP, 0) / photocurrent(TOP, 300 * 0.6183034))
    assert not place_warnings(air.layer, 55.29, 90)
    for place in ((np.nan, 60), (0, 60), (4.6, np.nan), (4.6, -3)):
        [warning] = place_warnings(air.layer, *place)
        assert "no ozone correction" in warning
