"""`value_mv`, its budget, and the temperature coefficients measured in flight. All data is synthetic."""

import math
from dataclasses import replace

import numpy as np
import pytest

from groundstation.common.utc import parse_time
from groundstation.conditions.judge import judge
from groundstation.methods.at_float.row import as_row
from groundstation.scans.table import Table
from tests.support.faulty_flights import FAULTS, PERFECT_CONVERTER, FaultyFlights
from tests.support.frames import edited_flight, healthy_words, scans_of, simulate
from tests.support.known_flights import KINDS, PERFECT_INSTRUMENT, KnownFlights, coverage
from tests.support.results import reduced

NOON_S = parse_time("1974-04-05T18:25:37Z")
TECHNOLOGIES = "channel,module,technology\n3,S,si\n4,G,gaas\n5,I,ingap\n6,M,multijunction\n8,U,\n"


def steady_at(flight, pressure_mbar, **channels):
    high, low = divmod(round(1000 * pressure_mbar), 1024)
    return scans_of(
        flight, [healthy_words(flight, n, c51=high, c52=low, **channels) for n in range(20)], NOON_S
    )


def terms_of(result):
    return {term.name: term.standard_uncertainty for term in result.budget.terms}


@pytest.mark.parametrize(("pressure_mbar", "silicon_pct"), [(4.6, 0.2), (19.5, 0.7)])
def test_the_air_is_removed_by_each_technologys_response(tmp_path, pressure_mbar, silicon_pct):
    flight = edited_flight(tmp_path, manifest=TECHNOLOGIES)
    *known, unknown = modules = reduced(flight, steady_at(flight, pressure_mbar)).modules
    silicon, gaas, ingap, _ = known
    assert silicon.atmosphere_pct == pytest.approx(silicon_pct, abs=0.07)
    assert silicon.value < gaas.value < ingap.value
    assert len({each.am0 for each in modules}) == 1
    span_mv = math.sqrt(3) * terms_of(unknown)["Spectral response"]
    assert all(abs(each.value - unknown.value) <= span_mv for each in known)
    assert all(each.uncertainty > each.value - each.am0 for each in modules)


def test_the_budget_by_hand(tmp_path):
    manifest = (
        "channel,module,temp_coeff_mv_per_c,temp_coeff_uncertainty_pct\n3,A,0.05,20\n4,B,0.05,\n5,C,,\n"
    )
    flight = edited_flight(tmp_path, manifest=manifest, add="\n[uncertainty]\nearth_light_pct = 0.2\n")
    own, default, uncorrected = reduced(flight, steady_at(flight, 4.6)).modules  # at 40 °C
    output_mv, terms = own.value + 12 * 0.05, terms_of(own)
    limits_mv = {
        "Load resistor": 0.001 * output_mv,
        "Amplifier": 0.005 * output_mv,
        "Resolution": 0.1,
        "Temperature": 0.05,
        "Light from the Earth": 0.002 * output_mv,
    }
    assert {name: math.sqrt(3) * terms[name] for name in limits_mv} == pytest.approx(limits_mv)
    assert terms["Temperature coefficient"] == pytest.approx(0.05 * 12 * 0.2)
    assert terms_of(default)["Temperature coefficient"] == pytest.approx(0.05 * 12 * 0.15)
    assert "Temperature coefficient" not in terms_of(uncorrected)
    assert own.expanded_uncertainty == pytest.approx(2 * math.hypot(*terms.values()))


@pytest.mark.parametrize("limits", [None, PERFECT_INSTRUMENT], ids=["default", "perfect instrument"])
def test_the_interval_holds_the_truth_about_95_times_in_100(tmp_path, limits):
    """A small sample: `python -m benchmarks.coverage` flies enough to tell each kind's figure."""
    errors = KnownFlights(tmp_path, seed=2, limits=limits).errors(50)
    every_error = np.concatenate(list(errors.values()))
    assert coverage(every_error) >= 0.91
    assert min(coverage(errors[kind]) for kind in KINDS) >= 0.85
    assert np.sqrt(np.mean(every_error**2)) > 0.33  # 0.5 is exact, and less means a padded interval


def test_a_coefficient_is_measured_in_flight_but_never_used(tmp_path):
    manifest = "channel,module,temp_coeff_mv_per_c,technology\n3,right,0.05,si\n4,wrong,0.03,si\n5,none,,si\n"
    flight = edited_flight(tmp_path, manifest=manifest)
    at_float = simulate(flight, 1200)
    assert "flight_temp_coeff_mv_per_c" not in as_row(reduced(flight, at_float).modules[0])

    warming_c = np.linspace(-15, 15, len(at_float))[:, None]
    from_standard_c = judge(Table(flight, at_float)).temperatures_c + warming_c - 28
    warmed = replace(
        at_float,
        temperature_c=at_float.temperature_c + warming_c,
        mv=at_float.mv - [0.05, 0.03, 0] * (from_standard_c - warming_c) + 0.05 * from_standard_c,
    )
    right, wrong, none = modules = reduced(flight, warmed).modules
    for each in modules:
        assert abs(each.flight_temp_coeff_per_c - 0.05) < each.flight_temp_coeff_uncertainty < 0.005
    assert (right.remarks, none.remarks, none.temperature_corrected) == ((), (), False)
    assert "disagrees with the manifest's 0.03, which was used" in wrong.remarks[0]
    assert wrong.am0 == pytest.approx(wrong.at_1au + 0.03 * (28 - wrong.temperature_c))


def test_a_temperature_that_only_follows_the_air_gives_no_coefficient(tmp_path):
    flight = edited_flight(tmp_path, manifest="channel,module,temp_coeff_mv_per_c\n3,A,0.05\n")
    rows = [
        healthy_words(flight, n, c51=10 + n // 3, **dict.fromkeys(("c2", "c18", "c34"), 380 + n))
        for n in range(230)
    ]
    [result] = reduced(flight, scans_of(flight, rows, NOON_S), None).modules
    assert (result.n > 0, math.isnan(result.flight_temp_coeff_per_c)) == (True, True)


def test_a_fault_leaves_no_more_values_outside_with_no_note_than_chance_does(tmp_path):
    """One flight of each kind: `python -m benchmarks.coverage` flies enough to tell the figures."""
    flights = FaultyFlights(tmp_path, seed=3, limits=PERFECT_CONVERTER)
    tallies = {fault: flights.tally(fault, 1) for fault in FAULTS}
    assert [fault for fault, tally in tallies.items() if tally["silent"] > tally["clean"] + 1] == []
    assert {fault for fault, tally in tallies.items() if tally["lost"]} <= {"a module is shorted"}
