"""A flight's sweeps, from its bytes to each figure at AM0."""

import csv
import json

import numpy as np
import pytest

from groundstation.curves.figures import PMAX, VOC
from tests.support.rig import run
from tests.support.sweeps import CELLS, at_float, coefficients, fly

SILICON = CELLS["silicon"]
KEYS = ("value_ma", "voc_v", "imax_ma", "vmax_v", "pmax_mw", "fill_factor")
IN_MA = np.array([100, 1, 100, 1, 100, 1])


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def reduced(folder, sweeps, manifest, **options):
    run(
        "reduce",
        fly(folder, sweeps, manifest=manifest, **options),
        "--config",
        folder,
        "--out",
        folder / "out",
    )
    return rows_of(folder / "out" / "results.csv")[0]


def figures(row):
    return np.array([float(row[key] or "nan") for key in KEYS])


def test_the_modern_case_gives_its_truth(shared, tmp_path):
    case = shared / "cases/modern"
    run("reduce", case / "radio.bin", "--config", case, "--out", tmp_path / "out")
    rows = rows_of(tmp_path / "out" / "results.csv")
    budgets = json.loads((tmp_path / "out" / "summary.json").read_bytes())["sweep_budgets"]
    assert sum(int(row["sweeps"]) for row in rows) == 262
    for row, truth in zip(rows, rows_of(case / "truth.csv"), strict=True):
        for key, within in (("voc_v", 0.0001), ("pmax_mw", 0.001), ("fill_factor", 0.0003)):
            error = abs(float(row[key]) - float(truth[key]))
            assert error < min(
                within * float(truth[key]), budgets[row["module"]][key]["expanded_uncertainty"]
            )


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("temperature_c", [-20, 55])
def test_each_kind_of_cell_is_brought_to_am0_and_28_c(tmp_path, name, temperature_c):
    cell = CELLS[name]
    row = reduced(tmp_path, at_float(cell, temperature_c=temperature_c), coefficients(cell) | {"area_cm2": 2})
    truth = cell.figures() * IN_MA
    assert figures(row)[VOC] == pytest.approx(truth[VOC], rel=0.0005)
    assert figures(row) == pytest.approx(truth, rel=0.003)
    assert float(row["efficiency_pct"]) == pytest.approx(truth[PMAX] / 2 / 1.3661, rel=0.003)
    assert (row["sweeps"], row["sweeps_temperature_c"]) == ("30", "28.00")
    points = np.array(
        [[float(p["voltage_v"]), float(p["current_ma"])] for p in rows_of(tmp_path / "out/curves/A.csv")]
    )
    near = np.interp(points[:, 0] * truth[VOC] / points[-1, 0], *cell.curve())
    assert points[:, 1] == pytest.approx(100 * near, abs=1.5)
    assert points.prod(axis=1).max() == pytest.approx(float(row["pmax_mw"]), rel=0.001)


@pytest.mark.parametrize(
    ("volts", "amps", "signs", "order", "points", "noise"),
    [
        ("mV", "A", (1, -1), 1, 50, 0.0005),
        ("V", "uA", (-1, 1), -1, 50, 0.0005),
        ("V", "mA", (-1, -1), -1, 16, 0.0005),
        ("V", "mA", (1, 1), 1, 200, 0.005),
    ],
)
def test_any_units_signs_order_and_density(tmp_path, volts, amps, signs, order, points, noise):
    sweeps = at_float(SILICON, points=points, noise=noise)
    sweeps = [(c, signs[0] * v[::order], signs[1] * i[::order], isc) for c, v, i, isc in sweeps]
    row = reduced(tmp_path, sweeps, coefficients(SILICON), volts=volts, amps=amps)
    assert figures(row) == pytest.approx(SILICON.figures() * IN_MA, rel=max(0.001, 0.4 * noise))


@pytest.mark.parametrize(
    ("manifest", "options", "remark"),
    [
        (coefficients(SILICON), {}, ""),
        (coefficients(SILICON, 103), {"own_per_ma": 1.03}, "its sweeps were scaled"),
        ({"load_ohms": 0.5}, {"own_unit": "mV", "own_per_ma": 0.5}, ""),
        ({}, {"own_unit": "mV", "own_per_ma": 0.5}, ""),
    ],
    ids=["a current", "a current on another scale", "mV and a load", "mV alone"],
)
def test_a_module_with_a_reading_of_its_own(tmp_path, manifest, options, remark):
    if "own_unit" in options:
        manifest = manifest | {"temp_coeff_mv_per_c": 0.03, "voc_coeff_v_per_c": -0.002}
    row = reduced(tmp_path, at_float(SILICON), manifest | {"field": "_own"}, **options)
    truth = SILICON.figures() * np.where(IN_MA > 1, 103 if remark else 100, 1)
    assert figures(row)[1:] == pytest.approx(truth[1:], rel=0.001)
    assert ("sweeps" in row["remarks"], remark in row["remarks"]) == (bool(remark), True)


def test_the_noise_of_isc_is_not_taken_for_a_change_of_light(tmp_path):
    cell = CELLS["germanium"]
    sweeps = at_float(cell, temperature_c=28, points=40, count=300, noise=0.007)
    found = figures(reduced(tmp_path, sweeps, coefficients(cell) | {"field": "_own"}))
    assert found[VOC] == pytest.approx(cell.figures()[VOC], rel=0.0005)
    assert found[PMAX] == pytest.approx(100 * cell.figures()[PMAX], rel=0.002)


def test_without_coefficients_the_figures_say_at_what_temperature_they_hold(tmp_path):
    row = reduced(tmp_path, at_float(SILICON), {"temp_coeff_ma_per_c": 0.06})
    assert figures(row)[1:] == pytest.approx((SILICON.figures(1.0102, 45) * IN_MA)[1:], rel=0.001)
    assert row["sweeps_temperature_c"] == "45.00"
    assert "hold at 45.0 °C, and not at 28 °C; give voc_coeff_v_per_c" in row["remarks"]


@pytest.mark.parametrize(
    ("sweeps", "manifest", "cause"),
    [
        (at_float(SILICON, points=8), {}, "too coarse"),
        (
            [(c, v, np.minimum(i, 80), isc) for c, v, i, isc in at_float(SILICON)],
            {"field": "_own"},
            "clipped",
        ),
        (at_float(SILICON), {"voc_coeff_v_per_c": -2}, "give it in volts, with its sign"),
        (at_float(SILICON), {"voc_coeff_v_per_c": 0.002}, "give it in volts, with its sign"),
        ([(c, v, i, 2 * isc) for c, v, i, isc in at_float(SILICON)], {"field": "_own"}, "check its channel"),
    ],
)
def test_what_gives_no_pmax_says_why(tmp_path, sweeps, manifest, cause):
    row = reduced(tmp_path, sweeps, coefficients(SILICON) | manifest)
    assert (row["pmax_mw"], row["fill_factor"], bool(row["value_ma"])) == ("", "", True)
    assert cause in row["remarks"]


@pytest.mark.parametrize("in_one_sweep", [False, True])
def test_a_perovskites_two_directions_are_given_apart(tmp_path, in_one_sweep):
    slow = SILICON._replace(series_v=0.05)
    pairs = zip(
        at_float(slow), [(c, v[::-1], i[::-1], isc) for c, v, i, isc in at_float(SILICON)], strict=True
    )
    if in_one_sweep:
        sweeps = [(up[0], np.r_[up[1], down[1]], np.r_[up[2], down[2]], up[3]) for up, down in pairs]
    else:
        sweeps = [sweep for pair in pairs for sweep in pair]
    row = reduced(tmp_path, sweeps, coefficients(SILICON))
    assert (row["pmax_mw"], "hysteresis" in row["remarks"]) == ("", True)
    expected = [100 * cell.figures()[PMAX] for cell in (slow, SILICON)]
    assert [float(row["pmax_up_mw"]), float(row["pmax_down_mw"])] == pytest.approx(expected, rel=0.001)

    run("combine", tmp_path / "out", "--out", tmp_path / "season")
    combined = rows_of(tmp_path / "season" / "results.csv")[0]
    for column in ("voc_up_v", "voc_up_uncertainty_v", "pmax_down_mw", "pmax_down_uncertainty_mw"):
        assert float(combined[column]) == pytest.approx(float(row[column]), rel=0.001)
    certificate = (tmp_path / "season" / "certificates" / "A.html").read_text(encoding="utf-8")
    assert "Pmax swept down" in certificate
    assert "Scatter of the sweeps" in certificate


@pytest.mark.parametrize(("swing", "noise", "within"), [(0, 0.005, 0.0005), (0.05, 0.0005, 0.002)])
def test_with_no_sun_sensor_a_swing_is_passed_over_but_noise_is_not(tmp_path, swing, noise, within):
    sweeps = at_float(SILICON, count=300, noise=noise)
    # So fast a swing that, like noise, each sweep's light is unlike the last one's.
    sweeps = [(c, v, i * (1 - swing * np.sin(1.9 * n) ** 2), isc) for n, (c, v, i, isc) in enumerate(sweeps)]
    lines, flight_file = fly(tmp_path, sweeps, manifest=coefficients(SILICON)), tmp_path / "flight.toml"
    text = flight_file.read_text(encoding="utf-8")
    flight_file.write_text(text.replace("sun_angle_deg", "_unused"), encoding="utf-8")
    run("reduce", lines, "--config", tmp_path, "--out", tmp_path / "out")
    value_ma = figures(rows_of(tmp_path / "out" / "results.csv")[0])[0]
    assert value_ma == pytest.approx(100 * SILICON.figures()[0], rel=within)


def test_excluded_shaded_and_damaged_sweeps_are_not_used(tmp_path):
    sweeps = at_float(SILICON, count=40)
    for index, (of_v, of_i) in {2: (1.004, 1), 3: (1.004, 1), 20: (1, 0.7), 30: (0.9, 1)}.items():
        c, v, i, isc = sweeps[index]
        sweeps[index] = c, of_v * v, of_i * i, isc
    more = '[[exclude]]\nfrom = 2026-07-04T18:00:01.5Z\nto = 2026-07-04T18:00:03.5Z\nreason = "a test"\n'
    row = reduced(tmp_path, sweeps, coefficients(SILICON) | {"field": "_own"}, more=more)
    assert row["sweeps"] == "36"
    assert figures(row)[VOC] == pytest.approx(SILICON.figures()[VOC], rel=0.0001)


def test_langley_extrapolates_a_climbs_sweeps(tmp_path):
    run("init", tmp_path, "--example", "sweeps")
    text = (tmp_path / "flight.toml").read_text(encoding="utf-8")
    slower = text.replace("period_s = 2", "period_s = 40").replace("period_s = 1", "period_s = 20")
    (tmp_path / "flight.toml").write_text(slower, encoding="utf-8")
    options = (
        "--config",
        tmp_path,
        "--scenario",
        "ascent",
        "--duration",
        7500,
        "--truth",
        tmp_path / "truth",
    )
    run("generate", "--out", tmp_path / "flown", "--format", "recording", *options, program="firmware_sim")
    truth = json.loads((tmp_path / "truth").read_bytes().splitlines()[0])["modules"]
    found = json.loads(run("langley", tmp_path / "flown", "--json", "--plot", tmp_path / "p.html").stdout)[
        "modules"
    ]
    for module, true in zip(found, truth, strict=True):
        assert module["voc_v"] == pytest.approx(true["voc_v"], rel=0.0005)
        assert module["fill_factor"] == pytest.approx(true["fill_factor"], rel=0.001)
        assert abs(module["pmax_mw"] - true["pmax_mw"]) < min(
            0.01 * true["pmax_mw"], module["pmax_uncertainty_mw"]
        )
    assert "I-V curves" in run("langley", tmp_path / "flown").stdout
