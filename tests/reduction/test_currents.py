"""Modules that measure a current, beside those in millivolts. All data is synthetic."""

import numpy as np
import pytest

from groundstation import api
from groundstation.common.errors import GroundstationError
from groundstation.methods import gum
from groundstation.methods.at_float.row import COLUMNS, as_row
from groundstation.reports.langley_output import langley_of
from groundstation.sources.flights import open_flight, read_flight
from tests.support.floats import Float, float_flight
from tests.support.payloads import NOON_S
from tests.support.results import reduced, rows_of, running_result


def test_a_current_has_its_own_columns_and_no_load_resistor(tmp_path):
    mixed, in_mv = float_flight(tmp_path / "mixed", 2, ["mA"]), float_flight(tmp_path / "mv", 2)
    scans = Float(warming_c=12).scans(mixed)
    current, beside = reduced(mixed, scans).modules
    twin, same = reduced(in_mv, Float(warming_c=12).scans(in_mv)).modules
    row = as_row(current)
    assert (as_row(beside), current.unit, current.value) == (as_row(same), "mA", twin.value)
    assert set(row) <= set(COLUMNS)
    assert [key for key in row if "mv" in key] == []
    assert {key.replace("_mv", "_ma") for key in as_row(twin)} == set(row)
    assert {t.name for t in twin.budget.terms} - {t.name for t in current.budget.terms} == {"Load resistor"}
    assert "mV" not in " ".join(term.basis for term in current.budget.terms)

    (running := running_result(mixed)).add(scans)
    assert running.message(NOON_S)["modules"][0]["value_ma"] == row["value_ma"]


def test_millivolts_across_a_known_load_are_a_current_too(tmp_path):
    flight = float_flight(tmp_path, 1)
    [result] = reduced(flight, Float().scans(flight)).modules
    row = as_row(result, rounded=False)
    expected = pytest.approx((2 * result.value, 2 * result.expanded_uncertainty))
    assert (row["value_ma"], row["expanded_uncertainty_ma"]) == expected
    assert (result.current.value, result.current.expanded_uncertainty) == expected


def test_packets_of_currents_reduce_to_their_truth(shared):
    folder = shared / "cases" / "modern"
    flight, scans = api.read_scans(folder / "radio.bin", flight=api.load_flight(folder / "flight.toml"))
    result = reduced(flight, scans)
    for each, truth in zip(result.modules, rows_of(folder / "truth.csv"), strict=True):
        assert (each.n, each.value) == (100, pytest.approx(float(truth["value_ma"]), rel=0.0015))
    assert result.notes == ()


def descent(folder, flight):
    mbar = np.linspace(30, 150, 200)
    light = 70 * np.exp(-0.05 * mbar / 1013)
    lines = (
        f"{NOON_S + 20 * n},{p:.2f},28,{mv:.2f},{mv:.2f}\n"
        for n, (p, mv) in enumerate(zip(mbar, light, strict=True))
    )
    (folder / "capture").write_text("".join(lines), encoding="utf-8")
    return read_flight(open_flight([folder / "capture"], flight, NOON_S, 0.0, None))


def test_langley_gives_each_module_in_its_unit_with_its_last_digit(tmp_path):
    result = langley_of(descent(tmp_path, float_flight(tmp_path, 2, ["mA"])))
    current, voltage = result.data["modules"]
    assert (current["unit"], voltage["unit"], current["am0"]) == ("mA", "mV", voltage["am0"])
    terms = [{term["name"]: term for term in each["budget"]["terms"]} for each in (current, voltage)]
    assert set(terms[1]) - set(terms[0]) == {"Load resistor"}
    assert terms[0]["Resolution"]["basis"] == "±1 × 0.01 mA a count"
    assert "M0 (mA)" in result.as_text()


def test_one_coefficient_cannot_serve_two_units(tmp_path):
    float_flight(tmp_path, 2, ["mA"])
    (tmp_path / "modules.csv").write_text("module,field\nA,_m0\nB,_m1\n", encoding="utf-8")
    with pytest.raises(GroundstationError, match="both mV and mA"):
        langley_of(descent(tmp_path, api.load_flight(tmp_path)), temp_coeff_per_c=0.04)


def test_only_the_scatter_and_the_days_ozone_are_new_in_each_flight(tmp_path):
    flight = float_flight(tmp_path, 1)
    budget = reduced(flight, Float().scans(flight)).modules[0].budget
    assert [term.name for term in budget.independent.terms] == ["Scatter and drift", "Ozone"]
    parts = budget.shared.standard_uncertainty, budget.independent.standard_uncertainty
    assert np.hypot(*parts) == pytest.approx(budget.standard_uncertainty)


def test_one_sided_errors_of_one_side_do_not_cancel():
    rng, limits = np.random.default_rng(0), np.array([1.0, 2.0, 0.5])
    low = tuple(gum.one_sided("", limit) for limit in limits)
    errors = -(rng.random((100_000, 3)) @ limits) + rng.normal(0, 0.7, 100_000)
    budget = gum.Budget((*low, gum.normal("", 0.7)))
    assert budget.standard_uncertainty == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.01)
    # Either of two opposite errors may be absent, so they are not set against each other.
    opposed = gum.Budget((low[0], gum.one_sided("", 1.0, side="high")))
    assert opposed.standard_uncertainty == pytest.approx(np.sqrt(2 / 3))
