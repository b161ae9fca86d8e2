import json

import numpy as np
import pytest
from typer.testing import CliRunner

from firmware_sim.cli import app as simulator
from groundstation.cli import app
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import iso
from groundstation.flight.load import flight_copy
from groundstation.sky import altitude
from groundstation.sky.path import air_mass
from groundstation.sky.sun import solar_elevation_deg
from tests.support.atmosphere_models import (
    JULY_AU,
    JULY_S,
    TOP,
    TOP_CSV,
    descent,
    diode,
    photocurrent,
    write_columns,
)


def run(line, program=app):
    result = CliRunner().invoke(program, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in line else result.stdout


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "groundstation.common.logs.configure_logs", lambda: None
    )  # the runner's stderr is closed after
    (tmp_path / "top.csv").write_text(TOP_CSV, encoding="utf-8")
    readings = descent(ozone_du=320, coefficient=0.09)
    write_columns(
        tmp_path / "cell.csv",
        utc=map(iso, readings.time_s),
        pressure_mbar=readings.pressure_mbar,
        temperature_c=readings.temperature_c,
        isc_ma=readings.output,
        solar_elevation_deg=readings.elevation_deg,
    )
    for index in range(4):
        v, i, _ = diode(100, isc=150 + 2 * index, series_ohms=0.00015)
        write_columns(tmp_path / f"iv{index}.csv", voltage_mV=1000 * v, current_mA=-i)
    return tmp_path


def test_langley_of_a_table(folder):
    result = run("langley cell.csv --eqe top.csv --ozone-du 320 --temp-coeff 0.09 --json --plot p.html")
    assert result["am0"] == pytest.approx(150, rel=1e-4)
    assert not result["warnings"]
    assert "Air mass" in (folder / "p.html").read_text(encoding="utf-8")


def test_langley_says_what_it_did_not_correct():
    text = run("langley cell.csv --ozone-du 320")
    assert all(words in text for words in ("--ozone-du was not used", "give --eqe", "give --temp-coeff"))


def test_langley_finds_the_sun_from_a_position_and_heeds_on_sun(folder):
    plain, on_sun = descent(), np.arange(60) % 6 > 0
    mass = air_mass(plain.pressure_mbar, solar_elevation_deg(plain.time_s, 45, -80))
    isc_ma = -150 * np.exp(-0.2 * mass) / JULY_AU**2 * np.where(on_sun, 1, 0.998)
    columns = {"pressure_mbar": plain.pressure_mbar, "latitude": [45] * 60, "longitude": [-80] * 60}
    write_columns(folder / "cell.dat", utc=map(iso, plain.time_s), isc_ma=isc_ma, on_sun=on_sun, **columns)
    result = run("langley cell.dat --json")
    assert (result["am0"], result["optical_depth"]) == pytest.approx((150, 0.2), rel=1e-4)
    assert result["left_out"] == {"off sun": 10}


def test_langley_of_a_recording_that_carries_its_own_atmosphere(folder, flight):
    for name, data in flight_copy(flight).items():
        manifest = data.replace(b"57.86,57.66,", b"57.86,57.66,top.csv")
        own = b'\n[atmosphere]\nozone_du = 400\nprofile = "sonde.csv"\n' * (name == "flight.toml")
        (folder / name).write_bytes(manifest + own)
    write_columns(folder / "sonde.csv", pressure_mbar=[1, 30, 1000], fraction_above=[0, 0.5, 1])
    flying = "--scenario aircraft-descent --duration 900"
    run(f"generate --config . {flying} --format recording --out rec --truth t", simulator)
    (folder / "sonde.csv").unlink()
    truth = json.loads((folder / "t").read_text(encoding="utf-8").splitlines()[0])["modules"]
    result = run("langley rec --json --plot p.html")
    modules = result["modules"]
    assert [m["am0"] for m in modules] == pytest.approx([m["am0_mv"] for m in truth], rel=0.001)
    # The simulator's air scatters by wavelength for a module with an EQE, and is grey for the others.
    rayleigh_depth = np.log(photocurrent(TOP, 0, 0.05) / photocurrent(TOP, 0, 0.065)) / 0.015
    depths = [m["optical_depth"] for m in modules[2:4]]
    assert depths == pytest.approx([rayleigh_depth, 0.06], abs=0.02)
    assert result["origin"] == "simulated"
    assert "SIMULATED: synthetic" in (folder / "p.html").read_text(encoding="utf-8")
    assert [m["module"] for m in modules if m["ozone_corrected"]] == ["73-044"]
    assert run("langley rec --ozone-du 0 --json")["modules"][2]["am0"] < 0.995 * truth[2]["am0_mv"]
    assert run("langley rec").startswith("SIMULATED")


SMALL_PAYLOAD = """
[flight]
latitude = 31.78
longitude = -95.72
modules = "modules.csv"
[frame]
framing = "lines"
bit_rate = 9600
period_s = 10
[fields]
time_s = { column = 1 }
altitude_m = { column = 2 }
sun_angle_deg = { column = 3 }
plate_c = { column = 4 }
_turn = { column = 5 }
a = { column = 6, when = "_turn == 0" }
b = { column = 6, when = "_turn == 1" }
reversed = { column = 6, when = "_turn == 2" }
shorted = { column = 7 }
[thermistors.plate]
field = "plate_c"
"""


def test_langley_of_a_small_payload_with_gps_a_sun_sensor_and_modules_sent_in_turn(folder):
    step = np.arange(300)
    time_s, altitude_m = JULY_S + 10 * step, 12_500 + 50 * step
    angle_deg, plate_c = 4 + 4 * np.sin(step), np.linspace(-20, 10, 300)
    sine = np.sin(np.radians(solar_elevation_deg(time_s, 31.78, -95.72)))
    light = np.exp(-0.1 * altitude.pressure_mbar(altitude_m) / 1013.25 / sine) * np.cos(np.radians(angle_deg))
    mv = (
        np.tile([70, 40, -50], 100) * light + 0.03 * (plate_c - 28) * np.cos(np.radians(angle_deg))
    ) / JULY_AU**2
    lines = np.column_stack([time_s, altitude_m, angle_deg, plate_c, step % 3, mv, 0 * mv])
    np.savetxt(folder / "lines.txt", lines, "%.4f", ",")
    (folder / "flight.toml").write_text(SMALL_PAYLOAD, encoding="utf-8")
    names = "".join(f"{name},{name},0.03\n" for name in ("a", "b", "reversed", "shorted"))
    (folder / "modules.csv").write_text(f"module,field,temp_coeff_mv_per_c\n{names}", encoding="utf-8")
    result = run("langley lines.txt --config flight.toml --json")
    a, b, backwards, shorted = result["modules"]
    assert (a["am0"], b["am0"]) == pytest.approx((70, 40), rel=1e-4)
    assert (a["n"], a["sun_angle_corrected"]) == (100, True)
    assert "Converter's scale" in [term["name"] for term in a["budget"]["terms"]]
    assert ("below zero" in backwards["problem"], "next to nothing" in shorted["problem"]) == (True, True)
    assert "standard atmosphere" in " ".join(result["warnings"])


def swinging_table(folder, cosine, **angles):
    plain = descent()
    columns = {"pressure_mbar": plain.pressure_mbar, "solar_elevation_deg": plain.elevation_deg}
    write_columns(
        folder / "t.csv", utc=map(iso, plain.time_s), isc_ma=plain.output * cosine, **columns, **angles
    )


YAW_DEG, PITCH_DEG = 6 * np.sin(np.arange(60.0)), 5 * np.cos(np.arange(60.0) / 2)
COSINE = np.cos(np.radians(YAW_DEG)) * np.cos(np.radians(PITCH_DEG))


@pytest.mark.parametrize(
    "angles",
    [
        {"sun_angle_deg": np.degrees(np.arccos(COSINE))},
        {"yaw_deg": YAW_DEG, "pitch_deg": PITCH_DEG},
        {"Yaw (°)": YAW_DEG % 360, "Pitch [degrees]": PITCH_DEG},
    ],
)
def test_langley_corrects_a_table_by_its_angles(folder, angles):
    swinging_table(folder, COSINE, **angles)
    result = run("langley t.csv --json")
    assert (result["am0"], result["n"], result["sun_angle_corrected"]) == (
        pytest.approx(150, rel=1e-5),
        60,
        True,
    )
    near = run("langley t.csv --max-sun-angle-deg 5 --json")
    assert near["n"] == np.count_nonzero(np.cos(np.radians(5)) <= COSINE + 1e-12)


@pytest.mark.parametrize(
    "angles",
    [
        {"yaw_deg": YAW_DEG},
        {"yaw": YAW_DEG, "pitch": PITCH_DEG},
        {"yaw_deg": 200 + YAW_DEG, "pitch_deg": PITCH_DEG},
        {"sun_angle_deg": ["fine"] * 60},
    ],
)
def test_langley_warns_of_angles_that_it_cannot_use(folder, angles):
    swinging_table(folder, 1, **angles)
    result = run("langley t.csv --json")
    assert (result["am0"], result["sun_angle_corrected"]) == (pytest.approx(150, rel=1e-5), False)
    assert f"not corrected for the Sun's angle by {next(iter(angles))}" in result["warnings"][-1]


def test_iv_extrapolates_in_the_files_units(folder):
    result = run(
        "iv iv0.csv iv1.csv iv2.csv iv3.csv --isc-am0 160 --isc-uncertainty 0.2 --json --plot p.html"
    )
    assert [curve["isc"] for curve in result["curves"]] == pytest.approx([150, 152, 154, 156])
    truth = diode(100, isc=160, series_ohms=0.00015)[2] * [1, 1000, 1, 1000, 1000]
    assert [result["am0"][key] for key in ("isc", "voc", "imax", "vmax", "pmax")] == pytest.approx(
        truth, rel=0.002
    )
    assert "Imax against Isc" in (folder / "p.html").read_text(encoding="utf-8")


def at_temperature(folder, temperature_c):
    """Sweeps of a silicon-like cell whose Isc rises 0.05 % and whose Voc falls 2.2 mV for each °C."""

    def cell(isc, at_c):
        warmer_c = at_c - 28
        thermal_v = 0.03 * (273.15 + at_c) / 301.15
        return diode(100, isc * (1 + 0.0005 * warmer_c), 0.6 - 0.0022 * warmer_c, thermal_v)

    for index in range(4):
        v, i, _ = cell(0.150 + 0.002 * index, temperature_c)
        write_columns(folder / f"iv{index}.csv", V=v, I=i, temperature_c=[temperature_c] * 100)
    return cell(0.150, 28)[2], cell(0.160, 28)[2]


def test_iv_says_at_what_temperature_its_figures_hold(folder):
    text = run("iv iv0.csv iv1.csv iv2.csv --isc-am0 160")
    assert "unknown °C" in text
    assert "temperature of the sweeps, which is not known" in text
    at_temperature(folder, 0)
    result = run("iv iv0.csv iv1.csv iv2.csv --isc-am0 0.158 --json")
    assert (result["am0"]["temperature_c"], result["curves"][0]["temperature_corrected"]) == (0, False)
    assert "hold at 0.0 °C, not at 28 °C" in result["warnings"][0]
    assert run("iv iv0.csv --temperature-c -5 --json")["curves"][0]["temperature_c"] == -5


@pytest.mark.parametrize("temperature_c", [0, 60])
@pytest.mark.parametrize(
    "given", ["--isc-coeff 0.05% --voc-coeff -0.0022", "--isc-coeff 7.6e-5 --voc-coeff -0.367%"]
)
def test_iv_corrects_to_28_c(folder, temperature_c, given):
    first, at_am0 = at_temperature(folder, temperature_c)
    result = run(f"iv iv0.csv iv1.csv iv2.csv iv3.csv --isc-am0 0.16 {given} --json")
    for figures, truth in ((result["curves"][0], first), (result["am0"], at_am0)):
        assert (figures["temperature_c"], figures["voc"]) == pytest.approx((28, truth[1]), rel=0.001)
        assert figures["pmax"] == pytest.approx(truth[4], rel=0.002)
        assert abs(figures["pmax"] - truth[4]) < figures["uncertainty"]["pmax"] < 0.025 * truth[4]
    assert abs(result["curves"][0]["measured"]["pmax"] / first[4] - 1) > 0.1


def test_iv_with_all_four_coefficients_is_closer_still(folder):
    truth, _ = at_temperature(folder, 0)
    cold = run("iv iv0.csv --json")["curves"][0]
    imax, vmax = (truth[2] - cold["imax"]) / 28, (truth[3] - cold["vmax"]) / 28
    given = f"--isc-coeff 0.05% --voc-coeff -0.0022 --imax-coeff {imax} --vmax-coeff {vmax}"
    assert run(f"iv iv0.csv {given} --json")["curves"][0]["pmax"] == pytest.approx(truth[4], rel=1e-6)


def test_iv_lists_every_sweep_and_names_those_left_out(folder):
    v, i, _ = diode(60)
    write_columns(folder / "many.csv", V=v, I_dark=i - i[0], I_a=i, I_b=diode(60, isc=0.1)[1])
    result = run("iv many.csv --json --plot p.html")
    assert [curve["sweep"] for curve in result["curves"]] == ["I_a", "I_b"]
    assert [each["sweep"] for each in result["left_out"]] == ["I_dark"]
    assert run("iv many.csv --sweep b --json")["curves"][0]["isc"] == pytest.approx(0.1)
    write_columns(folder / "both.csv", V=[*v, *v[::-1]], I=[*i, *(0.97 * i[::-1])])
    passes = run("iv both.csv --each-pass --json")["curves"]
    assert [curve["isc"] for curve in passes] == pytest.approx([0.16, 0.97 * 0.16], rel=1e-4)


def test_ozone_by_place_or_by_column(folder):
    expected = pytest.approx(photocurrent(TOP, 0) / photocurrent(TOP, 370.98), abs=1e-6)
    assert (
        run("ozone top.csv --pressure-mbar 55.29 --elevation-deg 90 --ozone-du 600 --json")["factor"]
        == expected
    )
    assert run("ozone top.csv --slant-du 370.98 --json --plot p.html")["factor"] == expected
    assert run("ozone top.csv --slant-du 370.98 --weighting energy --json")["factor"] != expected
    assert run("ozone top.csv --slant-du 0 --out result.txt") == ""
    assert "1.000 ±" in (folder / "result.txt").read_text(encoding="utf-8")


def test_ground_sunlight_from_a_power_or_a_curve_in_millivolts():
    assert run("ground-sunlight --power 10 --pyranometer 100 --json")["space_power"] == pytest.approx(11.7)
    panel = "--operating-v 0.4 --cells 1 --temperature-c 45 --space-temperature-c 20"
    result = run(f"ground-sunlight iv0.csv {panel} --pyranometer 100 --json --plot p.html")
    assert result["shifted_voltage"] == pytest.approx(340)
    assert result["space_power"] == pytest.approx(1.17 * 400 * 150, rel=1e-4)
    assert "rough" in result["warnings"][0]


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("langley cell.csv --eqe top.csv --ozone-du 0.3", "--ozone-du: .*Dobson"),
        ("langley cell.csv --tropopause-mbar 40", "raise --tropopause-mbar"),
        ("langley cell.csv --eqe top.csv --profile tropical", "one of us-standard"),
        ("langley cell.csv --out cell.csv", "would be lost"),
        ("langley cell.csv cell.csv", "one table at a time"),
        ("langley top.csv", "no column utc"),
        ("iv iv0.csv --plot p.png", r"\.html"),
        ("iv iv0.csv --current amps", "its columns are voltage_mV, current_mA"),
        ("iv iv0.csv --sweep 2", "does not name one sweep"),
        ("iv iv0.csv --voc-coeff -2.2", "needs both"),
        ("iv iv0.csv --isc-coeff 0.05% --voc-coeff -2.2", "give --temperature-c"),
        ("iv iv0.csv --isc-coeff 0.05% --voc-coeff 2.2 --temperature-c 0", "with its sign"),
        ("iv iv0.csv --isc-coeff 0.05% --voc-coeff -0.0022 --temperature-c 0", "in the file's unit"),
        ("iv iv0.csv --isc-coeff fast --voc-coeff -2.2", "give a number"),
        ("iv iv0.csv --temperature-c 1 --temperature-c 2", "once for each"),
        ("ozone top.csv --pressure-mbar 50", "--elevation-deg"),
        ("ozone top.csv --pressure-mbar 50 --elevation-deg 0.1", "elevation"),
        ("ground-sunlight iv0.csv --pyranometer 100", "--operating-v"),
    ],
)
def test_mistakes_name_their_cure(line, cure):
    with pytest.raises(GroundstationError, match=cure):
        run(line)
