"""Several flights' results become one value."""

import json
import math
import re
import shutil
import statistics

import pytest

from groundstation.methods import gum
from groundstation.methods.pooling import pool
from tests.compatibility.survey import DEFAULT_PAYLOAD, EXAMPLES
from tests.support.results import rows_of, words_of
from tests.support.rig import run
from tests.support.seasons import SEASONS, coverage

YEAR_S = 365.25 * 86400


def flight(value, own=0.1, shared=0.3):
    terms = (gum.normal("Amplifier", shared), gum.normal("Ozone", own, shared=False))
    return gum.Measured(value, "mV", gum.Budget(terms))


def pooled(*flights):
    return pool(flights, [YEAR_S * year for year in range(len(flights))])


def test_only_the_independent_terms_average_down():
    found = pooled(flight(60.0), flight(60.1), flight(60.05), flight(59.97))
    assert (found.mean.value, found.consistent) == (pytest.approx(60.03), True)
    assert found.mean.standard_uncertainty == pytest.approx(math.hypot(0.3, 0.1 / 2))
    assert not found.drift.beyond_chance


def test_a_flight_weighs_by_one_over_its_variance():
    assert pooled(flight(60, 0.1, 0), flight(60.1, 0.2, 0)).weights == pytest.approx((0.8, 0.2))


def test_flights_that_disagree_within_their_shared_terms_are_still_marked_and_widen_it():
    values = (60.0, 60.9, 60.3)
    found = pooled(*(flight(value, shared=1.0) for value in values))
    of_the_mean = 4.303 * statistics.stdev(values) / math.sqrt(3)
    assert not found.consistent
    assert found.mean.expanded_uncertainty == pytest.approx(math.hypot(2.0, of_the_mean), rel=0.005)


def test_flights_that_differ_by_a_trifle_beside_their_uncertainty_agree():
    assert pooled(*(flight(value, own=0.0001) for value in (100, 100.01, 99.99))).consistent
    assert not pooled(*(flight(value, own=0.0001) for value in (100, 100.1, 99.9))).consistent


def test_a_drift_is_found_and_measured():
    drift = pooled(*(flight(100.6 - 0.3 * year) for year in range(5))).drift
    assert (drift.pct_per_year, drift.beyond_chance) == (pytest.approx(-0.3), True)


@pytest.mark.parametrize("kind", [name for name in SEASONS if "again" not in name])
def test_the_expanded_uncertainty_holds_the_truth_about_95_times_in_100(kind):
    held, marked = coverage(400, 3, **SEASONS[kind])
    assert 0.92 <= held <= 0.99
    assert marked > 0.4 if "unknown" in SEASONS[kind] else marked < 0.08


@pytest.fixture
def combined(tmp_path):
    """Takes paths, or the text of tables. Gives the rows and all that was said."""

    def combine(*inputs, code=0):
        paths = [
            tmp_path / f"table{n}.csv" if isinstance(each, str) else each for n, each in enumerate(inputs)
        ]
        for path, each in zip(paths, inputs, strict=True):
            if isinstance(each, str):
                path.write_text(each, encoding="utf-8")
        done = run("combine", *paths, "--out", tmp_path / "out", code=code)
        return [] if code else rows_of(tmp_path / "out" / "results.csv"), done.stdout + done.stderr

    return combine


def test_jpls_three_flights(combined, shared, tmp_path):
    tables = sorted((shared / "data" / "jpl-1973").glob("flight-*.csv"))
    rows, said = combined(*tables, shutil.copy(tables[0], tmp_path / "copy.csv") and tmp_path / "copy.csv")
    again = {row["module"]: (row["flights"], row["value_mv"], row["sd_mv"]) for row in rows if row["sd_mv"]}
    # BFS-17A gave 60.37 on two of them.
    assert again == {
        "BFS-505": ("3", "65.370", "0.06000"),
        "BFS-17A": ("3", "60.367", "0.005774"),
        "BFS-17B": ("3", "60.463", "0.2212"),
    }
    assert "copy repeats a flight" in said
    assert "only the scatter" in words_of(tmp_path / "out" / "certificates" / "BFS-17A.html")
    assert "BFS" not in words_of(tmp_path / "out" / "organizations" / "HAC" / "report.html")


def test_the_history_of_bfs_17a(combined, shared, tmp_path):
    history = shared / "data" / "jpl-1973" / "bfs-17a-history.csv"
    values = [float(row["am0_ma"]) for row in rows_of(history)]
    [row], _ = combined(history, history)
    assert (row["flights"], row["consistent"], "drifts" in row["remarks"]) == ("24", "yes", False)
    assert float(row["value_ma"]) == pytest.approx(statistics.fmean(values), abs=0.001)
    assert float(row["sd_ma"]) == pytest.approx(statistics.stdev(values), abs=0.001)
    assert float(row["expanded_uncertainty_ma"]) == pytest.approx(
        2.069 * float(row["sd_ma"]) / 24**0.5, rel=1e-3
    )
    line = ("setpoint", "--results", tmp_path / "out", "--module", "BFS-17A")
    assert json.loads(run(*line, "--json").stdout)["reading"] == float(row["value_ma"])
    assert "no temperature coefficient" in run(*line, "--temperature-c", 40, code=2).stderr


def test_the_second_releases_results_combine_by_their_budgets(combined, tmp_path):
    (row, *_), _ = combined(EXAMPLES / "kiss" / "results", EXAMPLES / "binary" / "results")
    assert (row["module"], row["flights"], row["consistent"], row["load_ohms"]) == ("A", "2", "yes", "0.5")
    assert float(row["value_ma"]) == pytest.approx(2 * 68.032, abs=0.01)
    terms = json.loads((tmp_path / "out" / "summary.json").read_bytes())["gum_budget_mv"]["A"]["terms"]
    assert {term["name"] for term in terms if not term["shared"]} == {"Scatter and drift", "Ozone"}
    line = ("--results", tmp_path / "out", "--module", "A", "--temperature-c", 38, "--json")
    assert json.loads(run("setpoint", *line).stdout)["reading"] == pytest.approx(68.032 + 0.4, abs=0.005)


def test_the_first_releases_results_leave_the_air_in_for_every_flight(combined):
    later = "date,module,am0_mv,value_mv,expanded_uncertainty_mv\n1975-06-01,A,75.4,75.55,0.6\n"
    (row, *_), said = combined(DEFAULT_PAYLOAD / "results", later)
    assert (row["flights"], row["air_removed"]) == ("2", "no")
    assert 75.326 < float(row["value_mv"]) < 75.4
    assert "not removed on 1974-04-05" in said


def test_a_flight_that_was_reduced_again_counts_once_by_the_fuller_result(combined, tmp_path):
    run("reduce", DEFAULT_PAYLOAD / "recording", "--scans", 15, "--out", tmp_path / "again")
    (row, *_), said = combined(DEFAULT_PAYLOAD / "results", tmp_path / "again")
    assert (row["flights"], row["value_mv"]) == (
        "1",
        rows_of(tmp_path / "again" / "results.csv")[0]["value_mv"],
    )
    assert "results repeats a flight" in said


def test_simulated_flights_stay_out_of_real_ones(combined):
    [row], said = combined(EXAMPLES / "binary" / "results", "module,value_mv\nA,70\n")
    assert (row["flights"], row["value_mv"], row["origin"]) == ("1", "70.000", "live")
    assert "is simulated, and was left out" in said


@pytest.mark.parametrize(
    "other",
    ["date,module,value_ma\n2021-01-01,A,60\n", "date,module,value_mv,load_ohms\n2021-01-01,A,60,1\n"],
)
def test_one_name_with_another_unit_or_load_is_kept_apart(combined, tmp_path, other):
    rows, said = combined(
        "date,module,value_mv,load_ohms\n2020-01-01,A,60,0.5\n2020-02-01,A,60.1,0.5\n", other
    )
    assert [row["flights"] for row in rows] == ["2", "1"]
    assert "are not combined" in said
    assert len(list((tmp_path / "out" / "certificates").iterdir())) == 2
    refusal = run("setpoint", "--results", tmp_path / "out", "--module", "A", code=2).stderr
    assert "differ in unit, load or standard temperature" in refusal


def test_inputs_of_one_name_are_told_apart_by_their_folders(combined, tmp_path):
    folders = [tmp_path / year / "results" for year in ("2025", "2026")]
    for folder, row in zip(folders, ("A,60,live", "A,61,simulated"), strict=True):
        folder.mkdir(parents=True)
        (folder / "results.csv").write_text(f"module,value_ma,origin\n{row}\n", encoding="utf-8")
    assert "2026/results is simulated" in combined(*folders)[1]
    assert [row["input"] for row in rows_of(tmp_path / "out" / "flights.csv")] == ["2025/results"]


def test_an_unsound_flight_is_left_out_and_a_wild_one_is_marked(combined):
    header = "date,module,value_mv,at_float,remarks\n"
    table = header + "2020-01-01,A,60,yes,\n2021-01-01,A,50,no,\n2021-01-01,B,0.01,yes,no output: dead\n"
    table += "2020-01-01,C,60,yes,\n2021-01-01,C,66,yes,\n2022-01-01,C,60.1,yes,\n"
    rows, said = combined(table)
    assert [(r["module"], r["flights"], r["consistent"]) for r in rows] == [
        ("A", "1", "yes"),
        ("C", "3", "no"),
    ]
    assert re.search("B gave no output.*2021-01-01 was left out", said, re.S)


def test_a_row_with_no_value_and_a_name_in_two_spellings_are_pointed_out(combined):
    rows, said = combined("module,value_mv\nBFS-1,60\nbfs 1,60.1\nC,-60\n")
    assert len(rows) == 2
    assert re.search(
        "no value above zero in a row of C.*BFS-1 and bfs 1 were taken for different", said, re.S
    )


def test_a_stated_uncertainty_with_no_budget_weighs_but_does_not_average_down(combined):
    [row], _ = combined("module,value_ma,expanded_uncertainty_ma\nA,60,0.4\nA,60.2,0.4\n")
    assert (row["value_ma"], row["expanded_uncertainty_ma"], row["consistent"]) == ("60.100", "0.4000", "yes")


def test_what_would_lose_an_input_or_count_a_flight_twice_is_refused(combined, tmp_path):
    combined("module,value_mv\nA,60\n")
    assert "would be lost" in combined(tmp_path / "out", code=2)[1]
    assert "itself a combination" in combined((tmp_path / "out").rename(tmp_path / "first"), code=2)[1]
    assert "nothing to combine" in combined("module,value_mv\nA,\n", code=2)[1]


@pytest.mark.parametrize(
    ("column", "dates", "last"),
    [
        ("date", ("1963", "1964", "1964", "1965"), "1965"),
        ("Year", ("1963", "1964", "1964", "1965"), "1965"),
        ("date", ("1963-07", "1964-7", "1964/07", "1965-07"), "1965-07"),
        ("date", ("7/2/1963", "6/20/1964", "7/12/1964", "7/2/1965"), "1965-07-02"),
        ("date", ("2/7/1963", "20/6/1964", "12/7/1964", "2/7/1965"), "1965-07-02"),
    ],
)
def test_dates_as_published_tables_give_them(combined, column, dates, last):
    flights = (f"{date},X,{value}\n" for date, value in zip(dates, (100.2, 100, 100, 99.8), strict=True))
    (row,), _ = combined(f"{column},module,value_ma\n" + "".join(flights))
    assert (row["flights"], float(row["value_ma"]), row["date"]) == ("4", 100, last)
    assert float(row["drift_pct_per_year"]) == pytest.approx(-0.2, abs=0.005)


def test_a_flight_that_another_table_dates_by_its_year_counts_once(combined):
    header = "date,module,value_ma\n"
    (row,), said = combined(f"{header}1964-08-03,X,60.4\n", f"{header}1964,X,60.4\n1964,X,60.2\n")
    assert (row["flights"], float(row["value_ma"]), "repeats a flight" in said) == ("2", 60.3, True)


def test_a_value_with_no_module_is_not_dropped_silently(combined):
    (row,), said = combined("date,module,value_ma\n1963,X,60.1\n1964,,60.2\n")
    assert (row["flights"], "names no module in row 3" in said) == ("1", True)
