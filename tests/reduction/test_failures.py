"""Sensors and modules that fail with nothing beside them to show it, and noise that is no fault. All is synthetic."""

import numpy as np
import pytest

from groundstation.methods.at_float.flight import reduce_flight
from groundstation.sky.load import flight_air
from tests.conditions.flights import SCANS, TOP, clean, faulty, flight_in, frozen, table_of
from tests.support.floats import Float, float_flight
from tests.support.results import reduced


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return flight_in(tmp_path_factory.mktemp("flight"))


def flown(flight, columns):
    return reduce_flight(table_of(flight, columns), 100, air=flight_air(flight))


def said(result):
    remarks = [remark for each in result.modules for remark in each.remarks]
    return " ".join([*result.window_notes, *result.notes, *remarks])


def test_a_module_whose_noise_stops_dead_is_doubtful(flight):
    a, b, _ = flown(flight, faulty(300, A=frozen)).modules
    assert a.remarks[0].startswith("doubtful value: its reading stood at exactly")
    assert not b.remarks


def test_a_coarse_module_may_stand_still(flight):
    columns = clean() | {"A": np.round(clean()["A"] / 4) * 4}
    assert np.ptp(columns["A"][TOP:]) == 0
    assert "doubtful" not in said(flown(flight, columns))


def test_a_value_that_lost_its_temperature_is_within_its_uncertainty(flight):
    right = flown(flight, clean()).modules[0]
    lost = flown(flight, faulty(T1=-127, T2=-127)).modules[0]
    term = next(each for each in lost.budget.terms if each.name == "Temperature")
    assert abs(lost.value - right.value) > 0.5
    assert 2 * term.standard_uncertainty > abs(lost.value - right.value)


def test_thermometers_that_never_change_through_a_climb_are_told(flight):
    assert "T1 read exactly 0 °C through 35 km" in said(flown(flight, faulty(T1=0, T2=0)))
    assert said(flown(flight, clean())) == ""


@pytest.mark.parametrize(("reading", "reason"), [("nan", "no value"), (0, "dark")])
def test_modules_that_all_fail_before_noon_keep_their_values_with_a_note(flight, reading, reason):
    result = flown(flight, faulty(TOP + 30, SCANS, A=reading, B=reading, C=reading))
    assert f'(they are rejected as "{reason}")' in said(result)
    assert result.modules[0].value == pytest.approx(flown(flight, clean()).modules[0].value, rel=0.001)


@pytest.mark.parametrize("modules", [3, 5])
def test_separate_noises_are_no_wobble_of_the_tracker(tmp_path, modules):
    flight = float_flight(tmp_path, modules)
    for seed in range(5):
        noisy = Float(-10, 10, noise=0.004, seed=seed)
        assert "vary together" not in said(reduced(flight, noisy.scans(flight)))
    wobbling = 1 + 0.007 * np.sin(30 * noisy.minutes)
    assert "vary together" in said(reduced(flight, noisy.scans(flight, wobbling)))


def test_warming_in_a_slow_payloads_window_is_no_noise(tmp_path):
    flight = float_flight(tmp_path, 1)
    assert "noisy" not in said(reduced(flight, Float(period_s=50, warming_c=40).scans(flight)))
    assert "noisy" in said(reduced(flight, Float(period_s=50, warming_c=40, noise=0.008).scans(flight)))
