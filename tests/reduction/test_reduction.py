import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from firmware_sim.payload import true_am0_mv
from firmware_sim.scenarios import SCENARIOS
from groundstation import api
from groundstation.common.utc import parse_time
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.settings import Uncertainty
from groundstation.methods import statistics
from groundstation.methods.at_float.budget import ErrorSources, sum_of_limits
from groundstation.methods.at_float.row import as_row
from groundstation.methods.standards import PastValue, records
from groundstation.pcm.layout import Layout
from groundstation.reports.earlier_results import read_results
from groundstation.sky import altitude, sun
from tests.support.frames import edited_flight, healthy_words, scans_of, simulate
from tests.support.results import reduced, rows_of, running_result
from tests.support.rig import run

NOON_S = parse_time("1974-04-05T18:25:37Z")
MANIFEST = """channel,module,organization,temp_coeff_mv_per_c,load_ohms,thermistor,preflight_mv,postflight_mv
3,=alpha,<b>Acme</b>,0.05,0.5,T2,60,50
4,<img src=x onerror=alert(1)>,../Zenith,0.05,,,60,60
5,gamma,../Zenith,,,,60,
"""


def test_the_synthetic_flight_reduces_to_the_published_values(shared, tmp_path):
    published = shared / "data" / "jpl-1973"
    run(
        "reduce",
        shared / "cases" / "flight-73-2",
        "--out",
        tmp_path,
        "--history",
        published / "bfs-17a-history.csv",
    )
    for ours, theirs in zip(
        rows_of(tmp_path / "results.csv"), rows_of(published / "flight-73-2.csv"), strict=True
    ):
        assert float(ours["am0_mv"]) == pytest.approx(float(theirs["am0_mv"]), abs=0.03)
        for column in ("channel", "module", "organization", "temperature_corrected", "pre_vs_post_pct"):
            assert ours[column] == theirs[column]
        assert (ours["n"], bool(ours["flight_vs_pre_pct"])) == ("100", bool(theirs["flight_vs_pre_pct"]))
        assert ("broken on landing" in ours["remarks"]) == (abs(float(theirs["pre_vs_post_pct"])) > 2)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert (summary["center"][:19], summary["scans"], summary["notes"]) == ("1974-04-05T18:25:37", 100, [])
    assert summary["mean_temperature_c"] == pytest.approx(45.19, abs=0.1)
    assert (
        len(rows_of(tmp_path / "rejected.csv"))
        == summary["rejected"]["off sun"]
        == 21600 - summary["acceptable"]
    )
    [history] = summary["history"]
    assert (f"{history['mean']:.2f}", f"{history['largest_deviation_pct']:.1f}", history["unit"]) == (
        "60.17",
        "0.8",
        "mA",
    )


@pytest.mark.parametrize("name", ["73-2", "73-3", "73-4"])
def test_the_formulas_reproduce_the_printed_columns(shared, name):
    for row in rows_of(shared / "data" / "jpl-1973" / f"flight-{name}.csv"):
        number = {key: float(text) for key, text in row.items() if re.fullmatch(r"-?\d+\.\d+", text)}
        assert statistics.confidence95(number["sd_mv"], 100) == pytest.approx(
            number["confidence95_mv"], abs=1e-5
        )
        if "pre_vs_post_pct" in number:
            ours = statistics.pre_vs_post_pct(number["preflight_mv"], number["postflight_mv"])
            assert ours == pytest.approx(number["pre_vs_post_pct"], abs=0.0051)
        if "flight_vs_pre_pct" in number:
            ours = statistics.flight_vs_pre_pct(number["am0_mv"], number["preflight_mv"])
            assert ours == pytest.approx(number["flight_vs_pre_pct"], abs=0.035)


def test_the_sun_matches_the_reference(shared):
    for row in rows_of(shared / "data" / "atmosphere" / "sun_reference.csv"):
        noon_s = sun.solar_noon(parse_time(f"{row['date']}T12:00Z"), -95.72)
        assert noon_s == pytest.approx(parse_time(f"{row['date']}T{row['transit_utc_pvlib']}Z"), abs=0.05)
        assert sun.earth_sun_au(noon_s) == pytest.approx(float(row["distance_au_pvlib"]), abs=5e-7)
        assert 90 - sun.solar_elevation_deg(noon_s, 31.78, -95.72) == pytest.approx(
            float(row["zenith_deg_pvlib"]), abs=1e-4
        )


def test_the_standard_atmosphere():
    assert altitude.pressure_mbar([0, 11_000, 20_000, 40_000]) == pytest.approx(
        [1013.25, 227.0, 55.29, 2.871], rel=1e-3
    )
    assert altitude.altitude_m(55.29) == pytest.approx(20_000, abs=5)


def test_the_budget_has_the_reports_terms():
    at_100, at_70 = (sum_of_limits(Uncertainty(), ErrorSources(mv, 100 / 1023)) for mv in (100, 70))
    assert (round(at_100.count_pct, 3), round(at_70.count_pct, 3), round(at_100.pointing_pct, 3)) == (
        0.098,
        0.140,
        0.015,
    )
    assert round(at_100.total_pct, 2) == 0.52


def correlated(rng, n, memory):
    points = rng.normal(size=(2000, n))
    points[:, 0] /= math.sqrt(1 - memory**2)
    for column in range(1, n):
        points[:, column] += memory * points[:, column - 1]
    return points


@pytest.mark.parametrize(
    ("n", "memory", "white", "classical_below"),
    [
        (100, 0, 0, 0.97),
        (100, 0.5, 0, 0.8),
        (100, 0.9, 0, 0.4),
        (3000, 0.995, 0, 0.1),
        (3000, 0.995, 20, 0.25),
    ],
)
def test_the_limit_with_drift_covers_the_truth_about_95_times_in_100(n, memory, white, classical_below):
    rng = np.random.default_rng(1)
    series = correlated(rng, n, memory) + white * rng.normal(size=(2000, n))
    errors = np.abs(series.mean(axis=1))
    covered = np.mean(errors <= [statistics.drift_limit95(points) for points in series])
    classical = np.mean(errors <= 2 * series.std(axis=1, ddof=1) / math.sqrt(n))
    assert 0.92 <= covered <= 0.985
    assert classical < classical_below


def steady_scans(flight, changes, start_s=NOON_S - 5, count=20):
    return scans_of(
        flight, [healthy_words(flight, n, **{"c18": 215} | changes.get(n, {})) for n in range(count)], start_s
    )


def test_the_four_averages_by_hand(tmp_path):
    flight = edited_flight(tmp_path, manifest=MANIFEST)
    changes = {
        0: {"c3": 700},
        1: {"c3": 610},
        2: {"c4": 1023},
        3: {"c48": 0},
        4: {"c1": 0, "c7": 0, "c14": 0},
        5: {"c21": 0},
    }
    result = reduced(flight, steady_scans(flight, changes), 100)
    own, mean, plain = result.modules
    r_squared = 1.0005634**2
    assert (own.n, mean.n, plain.n) == (17, 17, 18)
    assert (own.initial, own.corrected) == pytest.approx((60 + 11 / 18, 60 + 1 / 17))
    assert own.am0 == pytest.approx(own.corrected * r_squared + 0.05 * (28 - 60), abs=1e-4)
    assert (own.sd, own.confidence95, as_row(own, rounded=False)["am0_ma"]) == pytest.approx(
        (17**-0.5, 2 / 17, 2 * own.am0)
    )
    assert mean.am0 == pytest.approx(60 * r_squared + 0.05 * (28 - 140 / 3), abs=1e-4)
    assert plain.am0 == pytest.approx(60 * r_squared, abs=1e-4)
    assert (as_row(plain)["temperature_corrected"], "flight_vs_pre_pct" in as_row(plain)) == ("no", False)
    assert "only 18 of the 100" in result.window_notes[0]
    assert "Reference 21 failed in 1 of 18" in result.notes[0]


def test_the_window_is_nearest_to_noon_at_the_balloon_or_to_the_chosen_time(flight):
    east = round((-94.72 + 180) / 0.0004)
    fix = {"c53": 594, "c54": 644, "c55": east >> 10, "c56": east & 1023}
    drifted = steady_scans(flight, dict.fromkeys(range(20), fix), NOON_S - 245)
    assert reduced(flight, drifted, 4).window.rows.tolist() == [9, 10, 11, 12]
    chosen = reduced(flight, drifted, 4, NOON_S)
    assert (chosen.window.rows.tolist(), "outside the recording" in chosen.window_notes[0]) == (
        [16, 17, 18, 19],
        True,
    )


def test_a_value_far_from_preflight_is_called_out(tmp_path):
    flight = edited_flight(tmp_path, manifest="channel,module,preflight_mv\n3,A,54\n4,B,57\n")
    far, near = reduced(flight, steady_scans(flight, {}), 20).modules
    assert (far.remarks[0][:30], near.remarks) == ("+11 % from its preflight value", ())


def test_extrapolated_points_are_kept_and_widen_the_uncertainty(flight):
    beyond, inside = reduced(
        flight, steady_scans(flight, {n: {"c3": 1000, "c4": 940} for n in range(20)}), 20
    ).modules[:2]
    assert (beyond.n, beyond.limits.total_pct > inside.limits.total_pct) == (20, True)
    assert "extrapolated" in beyond.remarks[-1]


@pytest.mark.parametrize("scenario", [name for name, each in SCENARIOS.items() if each.has_tracker])
def test_each_scenario_reduces_to_its_truth_or_is_called_out(flight, scenario):
    count = {"ascent": 18_000, "whole-flight": 27_000}.get(scenario, 1800)
    result = reduced(flight, simulate(flight, count, scenario), 100)
    called_out = {
        "oscillating-tracker": "oscillating",
        "pad": "not at float",
        "aircraft-descent": "not at float",
    }
    if scenario in called_out:
        assert called_out[scenario] in " ".join(result.notes)
        return
    assert result.notes == ()
    doubted = [each for each in result.modules if re.search("no output|noisy", " ".join(each.remarks))]
    assert len(doubted) == (7 if scenario == "shorted-module" else 0)
    for each in result.modules:
        assert each in doubted or each.am0 == pytest.approx(true_am0_mv(each.module), abs=0.06)


def test_an_eqe_file_adds_an_ozone_column_and_recovers_the_truth(tmp_path):
    (tmp_path / "eqe.csv").write_text("nm,eqe\n300,0.5\n400,0.8\n650,0.9\n700,0\n", encoding="utf-8")
    flight = edited_flight(
        tmp_path, manifest="channel,module,eqe_file,preflight_mv\n3,A,eqe.csv,80\n4,B,,80\n"
    )
    (with_eqe, without), _ = api.reduce_flight(flight, simulate(flight, 400), count=None)
    assert with_eqe["am0_mv"] + 0.1 < with_eqe["am0_ozone_mv"] < with_eqe["value_mv"] - 0.05
    assert with_eqe["value_mv"] == pytest.approx(80, abs=0.04)
    assert "am0_ozone_mv" not in without


def test_the_running_result_equals_the_reduction_and_stays_bounded(flight):
    scans, running = simulate(flight, 6000), running_result(flight)
    for start in [*range(0, 2900, 50), *range(3100, 6000, 50), 2900, 2950, 3000, 3050]:  # some come late
        running.add(scans[start : start + 50])
    message = running.message(scans.time_s[-1])
    assert message["modules"] == [as_row(each) for each in reduced(flight, scans, 100).modules]
    assert (message["scans"], message["enough"]) == (scans.on_sun.sum(), 1)
    assert message["seconds_to_noon"] < -1400
    assert len(running._pool) < 1800 + 2000 < len(scans)


def test_sunshine_on_the_pad_is_never_enough(flight):
    running, scans = running_result(flight), simulate(flight, 150, "pad")
    running.add(scans)
    message = running.message(NOON_S)
    assert (message["scans"], message["enough"], "not at float" in message["notes"][0]) == (0, 0, True)
    running.add(replace(aloft := simulate(flight, 5), time_s=aloft.time_s + 9000))
    assert running.message(NOON_S)["modules"][0]["n"] == 5


def test_each_organization_gets_only_its_own_and_names_stay_text(tmp_path):
    flight = edited_flight(tmp_path, manifest=MANIFEST)
    scans = steady_scans(flight, {7: {"c3": 700}})

    (tmp_path / "bits").write_bytes(b"".join(map(Layout(flight.frame).build, scans.counts.tolist())))
    (tmp_path / "past.csv").write_text(
        "date,module,am0_mv\n1973-01-01,gamma,59\n1973-01-01,=alpha,58\n", encoding="utf-8"
    )
    arguments = (
        "bits",
        "--config",
        "flight.toml",
        "--start",
        "1974-04-05T18:25:32Z",
        "--history",
        "past.csv",
    )
    run("reduce", *arguments, "--out", "out", cwd=tmp_path)
    packages = {path.name: path for path in (tmp_path / "out" / "organizations").iterdir()}
    assert set(packages) == {"_b_Acme__b_", "_Zenith"}
    for name, foreign in {"_b_Acme__b_": "Zenith|onerror=alert|gamma", "_Zenith": "Acme|=alpha"}.items():
        for path in packages[name].rglob("*.*"):
            assert not re.search(foreign, path.read_text(encoding="utf-8").partition("<script>")[0]), path
    assert (
        "<img" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8").partition("<script>")[0]
    )
    assert [row["module"] for row in rows_of(packages["_b_Acme__b_"] / "results.csv")] == ["'=alpha"]
    assert [row["'=alpha_mv"] for row in rows_of(tmp_path / "out" / "readings.csv")][6:10] == [
        "60.000",
        "*70.000",
        "*60.000",
        "60.000",
    ]
    assert rows_of(tmp_path / "out" / "counts.csv")[7]["'=alpha"] == "*700"

    assert read_results(tmp_path / "out")[0] == PastValue("=alpha", "1974-04-05", 58.468, "mV")
    ratio = (
        "--results",
        "out",
        "--module",
        "=alpha",
        "--standard-reading",
        50,
        "--test-reading",
        25,
        "--json",
    )
    answer = json.loads(run("ratio", *ratio, cwd=tmp_path).stdout)
    assert answer["am0"] == pytest.approx(58.468 / 2)
    assert re.search("broken on landing.*only 20 of the 100", " ".join(answer["warnings"]))


def test_a_history_in_both_units_is_one_record_only_if_the_load_is_known():
    past = [PastValue("A", "1970-01-01", 120.0, "mA"), PastValue("A", "1971-01-01", 61.0, "mV")]
    assert [record.values for record in records("A", 0.5, past)] == [(120.0, 122.0)]
    assert [record.unit for record in records("A", None, past)] == ["mV", "mA"]


def test_the_python_api_reads_and_reduces_a_recording(tmp_path):
    run("generate", "--format", "recording", "--out", tmp_path, "--duration", 50, program="firmware_sim")
    flight, scans = api.read_scans(tmp_path)
    rows, notes = api.reduce_flight(flight, scans)
    assert (rows[0]["am0_mv"], notes) == (pytest.approx(79.22, abs=0.06), [])
    assert next(api.scan_messages(flight, scans))["time"] == "1974-04-05T18:25:12.000Z"


def test_a_ratio_warns_only_of_a_doubtful_standard(tmp_path):
    (tmp_path / "past.csv").write_text(
        "module,am0_mv,temperature_corrected,remarks\nA,60,yes,\nB,60,no,\n", encoding="utf-8"
    )
    ratio = ("ratio", "--results", tmp_path / "past.csv", "--standard-reading", 50, "--test-reading", 25)
    assert run(*ratio, "--module", "A").stderr == ""
    assert "not temperature-corrected" in run(*ratio, "--module", "B").stderr


@pytest.mark.parametrize(("counts", "verdict"), [(20, Verdict.DARK), (300, Verdict.SHADOWED)])
def test_scans_in_shadow_are_rejected_live_and_afterwards(flight, counts, verdict):
    shadow = {f"c{module.channel}": counts for module in flight.modules}
    scans = steady_scans(flight, {k: shadow for k in range(300) if k % 25 < 2}, NOON_S - 70.1, 300)
    result, running = reduced(flight, scans, 100), running_result(flight)
    assert set(result.window.verdicts) == {Verdict.ACCEPTABLE, verdict}
    assert {(each.n, round(each.corrected, 6)) for each in result.modules} == {(100, 60)}
    assert (result.window_notes, "shadowed" in " ".join(result.notes)) == ((), verdict is Verdict.SHADOWED)
    for start in range(0, 300, 10):
        running.add(scans[start : start + 10])
        running.message(NOON_S)
    message = running.message(NOON_S)
    assert (message["modules"], message["notes"]) == ([*map(as_row, result.modules)], list(result.notes))


def test_small_cells_are_not_taken_for_darkness(tmp_path):
    flight = edited_flight(tmp_path, manifest="channel,module,preflight_mv\n3,A,3\n")
    assert reduced(flight, steady_scans(flight, {n: {"c3": 30} for n in range(20)}), 20).modules[0].n == 20


@pytest.mark.parametrize("counts", [30, 950])
def test_one_wild_reading_costs_only_itself(flight, counts):
    wild, other = reduced(flight, steady_scans(flight, {5: {"c3": counts}}, count=10), 10).modules[:2]
    assert (wild.n, wild.corrected, other.n) == (9, pytest.approx(60), 10)
    assert wild.initial == pytest.approx(54 + counts / 100)
    assert wild.remarks[0] == "1 of 10 points lay outside ±3 % and were left out"


def test_dropouts_that_nearly_empty_the_band_come_with_a_cure(flight):
    scans = steady_scans(flight, {n: {"c3": 100 + 30 * n} for n in range(13)})
    assert re.match("(doubtful|no) value: dropouts.*--at", reduced(flight, scans, 20).modules[0].remarks[0])


@pytest.mark.parametrize(
    ("coefficient", "standard_c", "doubted"),
    [(0.0347, 28, False), (0, 28, False), (34.7, 28, True), (0.0000347, 28, True), (0.0347, 301, True)],
)
def test_an_implausible_temperature_correction_is_remarked(tmp_path, coefficient, standard_c, doubted):
    flight = edited_flight(
        tmp_path,
        manifest=f"channel,module,temp_coeff_mv_per_c\n3,A,{coefficient}\n",
        add=f"\n[reduction]\nstandard_temperature_c = {standard_c}\n",
    )
    [result] = reduced(flight, steady_scans(flight, {}), 20).modules
    assert ["implausible" in remark for remark in result.remarks] == [True] * doubted


@pytest.mark.parametrize("zeros", [8, 20])
def test_a_pressure_of_zero_is_no_measurement(tmp_path, zeros):
    (tmp_path / "eqe.csv").write_text("nm,eqe\n300,0.5\n400,0.8\n650,0.9\n700,0\n", encoding="utf-8")
    flight = edited_flight(tmp_path, manifest="channel,module,eqe_file\n3,A,eqe.csv\n")
    scans = steady_scans(flight, {n: {"c51": 0, "c52": 0} for n in range(zeros)})
    [row], notes = api.reduce_flight(flight, scans, count=20)
    assert (row["n"], "am0_ozone_mv" in row, "pressure was zero" in notes[0]) == (20, zeros < 20, zeros == 20)
    assert reduced(flight, scans, 20).pressure_mbar == pytest.approx(
        4.6 if zeros < 20 else math.nan, nan_ok=True
    )
