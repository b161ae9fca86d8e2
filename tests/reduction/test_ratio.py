import json
import math

import numpy as np
import pytest

from groundstation.cli.laboratory import ratio
from groundstation.common.errors import GroundstationError
from groundstation.methods.ratio import spectral_mismatch
from groundstation.sky.load import am0_spectrum
from groundstation.sky.ozone import Spectral
from tests.support.rig import run

NM = np.arange(300.0, 1201.0)
RESULTS = "module,am0_mv,uncertainty_mv,value_mv,expanded_uncertainty_mv,atmosphere_pct,origin\n"


def flat(first_nm, last_nm):
    return Spectral("flat", np.array([first_nm, last_nm], float), np.ones(2))


@pytest.fixture
def answer(tmp_path, capsys):
    def ask(table, **options):
        (tmp_path / "past.csv").write_text(table, encoding="utf-8")
        ratio(25.0, 50.0, results=tmp_path / "past.csv", module="A", as_json=True, **options)
        return json.loads(capsys.readouterr().out.splitlines()[-1])

    return ask


def test_the_value_and_its_uncertainty_come_from_the_standards(answer):
    found = answer(RESULTS + "A,60,0.4,60.2,0.5,0.33,live\n")
    assert (found["value"], found["am0"], found["basis"], found["warnings"]) == (30.1, 30, "value_mv", [])
    assert found["expanded_uncertainty"] == pytest.approx(math.hypot(0.25, 2 * 0.0301 * math.sqrt(2 / 3)))


def test_released_results_serve_and_say_what_they_lack(answer):
    found = answer("module,am0_mv,uncertainty_mv\nA,60,0.4\n", reading_limit_pct=0)
    assert (found["value"], found["basis"]) == (30, "am0_mv")
    assert found["expanded_uncertainty"] == pytest.approx(0.4 / math.sqrt(3))
    assert "air and ozone were not removed" in found["warnings"][0]


def test_a_simulated_standard_is_never_used_silently(answer):
    found = answer(RESULTS + "A,60,0.4,60.2,0.5,0.33,simulated\n")
    assert (found["origin"], "SIMULATED" in found["warnings"][0]) == ("simulated", True)


def test_the_mismatch_by_hand():
    # With a flat EQE, the current is the integral of wavelength times the spectrum.
    space, lamp = Spectral("space", NM, np.ones(len(NM))), Spectral("lamp", NM, NM)
    test, standard = [flat(400, 700)], [flat(400, 1100)]
    by_hand = (700**3 - 400**3) / (700**2 - 400**2) / ((1100**3 - 400**3) / (1100**2 - 400**2))
    assert spectral_mismatch(test=test, standard=standard, lamp=lamp, space=space) == pytest.approx(
        by_hand, 1e-3
    )
    assert spectral_mismatch(test=test, standard=test, lamp=lamp, space=space) == 1
    with pytest.raises(GroundstationError, match="covers 500 to 1200 nm"):
        spectral_mismatch(test=test, standard=standard, lamp=flat(500, 1200), space=space)


def test_a_lamp_too_red_for_the_test_cell_still_gives_its_value_in_space(tmp_path):
    space = np.interp(NM, am0_spectrum().wavelength_nm, am0_spectrum().values)
    curves = {"lamp": space * NM / 700, "test": 0.8 * (NM < 680), "standard": 0.8 * (NM < 1100)}
    for name, values in curves.items():
        header = "wavelength_nm,irradiance" if name == "lamp" else "wavelength_nm,eqe"
        np.savetxt(tmp_path / f"{name}.csv", np.c_[NM, values], "%g", ",", header=header, comments="")
    test_space, standard_space, test_lamp, standard_lamp = (
        np.trapezoid(light * curves[cell] * NM)
        for light in (space, curves["lamp"])
        for cell in ("test", "standard")
    )
    found = json.loads(
        run(
            *("ratio", "--json", "--standard-am0", standard_space, "--standard-uncertainty", 0),
            *(
                "--standard-reading",
                standard_lamp,
                "--test-reading",
                test_lamp,
                "--lamp-spectrum",
                "lamp.csv",
            ),
            *("--test-eqe", "test.csv", "--standard-eqe", "standard.csv"),
            cwd=tmp_path,
        ).stdout
    )
    assert found["am0"] < 0.8 * test_space
    assert found["value"] == pytest.approx(test_space, rel=0.002)


def test_a_standard_read_in_another_unit_is_warned_of(answer):
    (warning,) = answer(RESULTS + "A,0.06,0.0004,0.0602,0.0005,0.33,live\n")["warnings"]
    assert warning.endswith("at 830.6 suns. Check that its reading is in mV.")


@pytest.mark.parametrize(("temperature_c", "is_warned"), [(25, False), (80, False), (298, True)])
def test_a_set_point_in_kelvins_is_warned_of(tmp_path, temperature_c, is_warned):
    (tmp_path / "past.csv").write_text("module,value_mv,temp_coeff_mv_per_c\nA,60,0.04\n", encoding="utf-8")
    done = run(
        "setpoint", "--results", tmp_path / "past.csv", "--module", "A", "--temperature-c", temperature_c
    )
    assert ("far from the certified 28" in done.stderr) is is_warned
