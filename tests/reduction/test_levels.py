"""A window that is steady but wrong, and modules that fail or are excluded there. All data is synthetic."""

from dataclasses import replace

import numpy as np
import pytest

from groundstation import api
from groundstation.common.utc import iso
from groundstation.conditions.verdicts import Verdict
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.at_float.row import as_row
from tests.support.floats import Float, float_flight, random_float
from tests.support.payloads import NOON_S
from tests.support.results import reduced, running_result


@pytest.fixture(scope="module")
def flights(tmp_path_factory):
    return {count: float_flight(tmp_path_factory.mktemp("float"), count) for count in (1, 2, 3, 8)}


def values(result):
    return [each.value for each in result.modules]


def said(result):
    return " ".join(
        [*result.window_notes, *result.notes, *(r for each in result.modules for r in each.remarks)]
    )


def is_widened(module):
    return "Another level at float" in [term.name for term in module.budget.terms]


def live(flight, scans, batch=100):
    running = running_result(flight)
    for start in range(0, len(scans), batch):
        running.add(scans[start : start + batch])
        running.message(scans.time_s[start])
    return running.message(scans.time_s[-1])


def test_clean_floats_of_any_noise_and_drift_lose_no_scan(flights):
    rng = np.random.default_rng(1)
    for flight in [*flights.values()] * 8:
        flown, wander = random_float(rng, flight)
        result = reduced(flight, flown.scans(flight, wander))
        assert (result.window.count(Verdict.SHADOWED), result.apart) == (0, {})
        assert not any(map(is_widened, result.modules))


@pytest.mark.parametrize("modules", [1, 2, 8])
@pytest.mark.parametrize(
    ("depth", "first_min", "last_min", "edge_min"),
    [
        (0.005, -5, 5, 0.01),
        (0.005, 0.5, 2, 0.01),
        (0.02, -15, 25, 0.01),
        (0.02, -4, 4, 8),
        (-0.01, -5, 5, 0.01),
    ],
    ids=["half a per cent", "within the window", "for long", "with soft edges", "a reflection"],
)
def test_a_passing_shadow_is_left_out_and_told(flights, modules, depth, first_min, last_min, edge_min):
    flight, flown = flights[modules], Float()
    clean = reduced(flight, flown.scans(flight))
    result = reduced(flight, flown.scans(flight, flown.dip(depth, first_min, last_min, edge_min)))
    assert values(result) == pytest.approx(values(clean), rel=0.0004)
    assert ("as from a shadow" if depth > 0 else "as from a reflection") in result.notes[0]
    assert result.window.count(Verdict.SHADOWED) > 0
    assert [(each.n, each.remarks, is_widened(each)) for each in result.modules] == [
        (100, (), False)
    ] * modules


@pytest.mark.parametrize("modules", [2, 8])
def test_a_shadow_on_one_module_moves_only_that_modules_window(flights, modules):
    flight, flown = flights[modules], Float()
    clean = reduced(flight, flown.scans(flight))
    result = reduced(flight, flown.scans(flight, flown.dip(0.005, -6, 9), only=[1]))
    assert (as_row(result.modules[0]), result.notes) == (as_row(clean.modules[0]), ())
    assert result.modules[1].value == pytest.approx(clean.modules[1].value, rel=0.0002)
    assert result.modules[1].remarks[0].startswith("it gave 0.5 % less from 2026-06-01T18:13")
    shared_min, own_min = (flown.minutes[result.of(module).window.rows] for module in flight.modules[:2])
    assert np.abs(shared_min - 1.5).max() < 7.5 < np.abs(own_min - 1.5).min()


def test_a_shadow_that_comes_with_each_turn_is_left_out(flights):
    flight, flown = flights[3], Float()
    light = np.where(np.arange(len(flown.minutes)) % 15 < 3, 0.99, 1)
    clean, result = (reduced(flight, flown.scans(flight, each)) for each in (1.0, light))
    assert values(result) == pytest.approx(values(clean), rel=0.0002)
    assert "rejected as shadowed" in said(result)


@pytest.mark.parametrize(
    ("first_min", "last_min"), [(-np.inf, 8), (8, np.inf), (0, np.inf), (-np.inf, 38), (-32, 42)]
)
def test_where_the_float_cannot_tell_the_uncertainty_covers_both(flights, first_min, last_min):
    flight, flown = flights[3], Float()
    result = reduced(flight, flown.scans(flight, flown.dip(0.03, first_min, last_min)))
    assert "cannot tell which level is right" in result.notes[-1]
    for each, upper in zip(result.modules, values(reduced(flight, flown.scans(flight))), strict=True):
        distances = np.abs(each.value - upper * np.array([1, 0.97]))
        assert distances.min() < 0.03
        assert distances.max() < each.expanded_uncertainty


def test_a_chosen_time_picks_between_levels_but_not_a_passing_shadow(flights):
    flight, flown, at_s = flights[3], Float(), NOON_S + 30 * 60
    clean = reduced(flight, flown.scans(flight), at_s=at_s)
    stepped = reduced(flight, flown.scans(flight, flown.dip(0.03, 5)), at_s=at_s)
    assert values(stepped) == pytest.approx(0.97 * np.array(values(clean)), rel=0.0005)
    assert is_widened(stepped.modules[0])
    shadowed = reduced(flight, flown.scans(flight, flown.dip(0.03, 24, 36)), at_s=at_s)
    assert values(shadowed) == pytest.approx(values(clean), rel=0.0002)
    assert "are 7 min from the chosen time" in shadowed.window_notes[0]
    assert clean.window_notes == ()


def test_frost_that_has_no_edge_is_covered(flights):
    flight, flown = flights[3], Float()
    result = reduced(flight, flown.scans(flight, np.linspace(1, 0.95, len(flown.minutes))))
    clean = reduced(flight, flown.scans(flight))
    assert 0.02 * clean.modules[0].value < clean.modules[0].value - result.modules[0].value
    assert clean.modules[0].value - result.modules[0].value < result.modules[0].expanded_uncertainty


@pytest.mark.parametrize("only", [None, [0]])
def test_a_shadow_leaves_the_flights_temperature_coefficient(flights, only):
    flight, flown = flights[3], Float(warming_c=20)
    first = reduced(flight, flown.scans(flight, flown.dip(0.015, -12, 8), only)).modules[0]
    assert abs(first.flight_temp_coeff_per_c - 0.042) < first.flight_temp_coeff_uncertainty < 0.003


@pytest.mark.parametrize(
    ("only", "depth", "last_min"), [(None, 0.02, 7), ([2], 0.005, 7), (None, 0.02, np.inf)]
)
def test_the_running_result_does_the_same(flights, only, depth, last_min):
    flight, flown = flights[3], Float()
    scans = flown.scans(flight, flown.dip(depth, -5, last_min), only)
    message, result = live(flight, scans), reduced(flight, scans)
    assert (message["modules"], message["notes"]) == ([*map(as_row, result.modules)], list(result.notes))


def test_a_shadow_longer_than_the_running_result_keeps_is_seen(flights):
    flight, flown = flights[2], Float(-35, 45, period_s=0.5)
    scans = flown.scans(flight, flown.dip(0.01, -12, 14))
    message, result = live(flight, scans, 600), reduced(flight, scans)
    assert [row["value_mv"] for row in message["modules"]] == pytest.approx(values(result), rel=0.0002)
    assert "1.0 % less" in message["notes"][0]


@pytest.mark.parametrize(("light", "words"), [(np.nan, "no reading"), (0.0, "no output")])
def test_a_cell_that_fails_keeps_the_good_result_that_it_had(flights, light, words):
    flight, flown = flights[3], Float(-60, 20, period_s=1)
    clean = reduced(flight, flown.scans(flight))
    scans = flown.scans(flight, np.where(flown.minutes < -55, 1, light), only=[1])
    result = reduced(flight, scans)
    assert values(result) == pytest.approx(values(clean), rel=0.0004)
    assert (result.modules[1].n, words in result.modules[1].remarks[0]) == (100, True)
    assert live(flight, scans, 400)["modules"] == [*map(as_row, result.modules)]


def test_a_shorted_module_has_no_value_whatever_its_coefficient(flights):
    flight = flights[3]
    shorted = reduced(flight, Float().scans(flight, 0.0001, only=[0])).modules[0]
    assert (shorted.measured, shorted.remarks) == (None, (NO_OUTPUT,))
    assert not {"am0_mv", "value_mv", "am0_ma", "value_ma"} & set(as_row(shorted))


def test_blank_cells_are_never_enough(flights):
    message = live(flights[3], Float().scans(flights[3], np.nan), 500)
    assert (message["enough"], message["scans"]) == (0, 0)


def test_a_module_that_is_excluded_over_noon_takes_other_scans(tmp_path):
    span = f"from = {iso(NOON_S - 300, 'seconds')}\nto = {iso(NOON_S + 400, 'seconds')}\n"
    flight = float_flight(tmp_path, add=f'[[exclude]]\n{span}modules = ["M1"]\nreason = "the boom"\n')
    result = reduced(flight, Float().scans(flight))
    used_s = result.conditions.time_s[result.of(flight.modules[1]).window.rows]
    assert (list(result.apart), len(used_s), result.modules[1].n) == (["M1"], 100, 100)
    assert not ((used_s >= NOON_S - 300) & (used_s < NOON_S + 400)).any()


@pytest.mark.parametrize(("second_pct", "is_warned"), [(5.5, True), (0.5, False), (-5, False)])
def test_two_modules_are_enough_to_doubt_the_date_or_scale(flights, second_pct, is_warned):
    flight = flights[2]
    scans = Float(-5, 5).scans(flight)
    preflights = np.array(values(reduced(flight, scans))) / [1.05, 1 + second_pct / 100]
    modules = (replace(m, preflight_mv=mv) for m, mv in zip(flight.modules, preflights, strict=True))
    result = reduced(replace(flight, modules=tuple(modules)), scans)
    assert ("above their preflight values" in " ".join(result.notes)) is is_warned


@pytest.mark.parametrize("name", ["shadow", "spike", "stuck-thermometer", "dead-thermometer"])
def test_the_slips_give_the_clean_flights_values_live_and_afterwards(shared, name):
    folder = shared / "cases" / "slips"
    flight, scans = api.read_scans(folder / f"{name}.txt", flight=api.load_flight(folder / "flight.toml"))
    result, message = reduced(flight, scans), live(flight, scans, 250)
    assert values(result) == pytest.approx([68.10, 72.11, 33.06], rel=0.0003)
    assert [row["value_mv"] for row in message["modules"]] == pytest.approx(values(result), abs=0.001)
    assert said(result)


def test_a_module_that_is_excluded_throughout_is_said_to_be(tmp_path):
    flight = float_flight(tmp_path, add='[[exclude]]\nmodules = ["M1"]\nreason = "its cover stayed on"\n')
    first, excluded, _ = reduced(flight, Float().scans(flight)).modules
    assert (first.n, excluded.measured, excluded.remarks) == (
        100,
        None,
        ("no value: its readings were excluded",),
    )


@pytest.mark.parametrize(("fails_min", "is_corrected"), [(-25, True), (-40, False)])
def test_the_last_scans_with_a_temperature_serve_when_the_only_thermometer_fails(
    flights, fails_min, is_corrected
):
    flight, flown = flights[3], Float(period_s=1)
    scans = flown.scans(flight)
    failed = replace(
        scans, temperature_c=np.where(flown.minutes[:, None] < fails_min, scans.temperature_c, -127)
    )
    result = reduced(flight, failed)
    assert [each.temperature_corrected for each in result.modules] == [is_corrected] * 3
    assert (values(result) == pytest.approx(values(reduced(flight, scans)), rel=0.0003)) is is_corrected
    assert "Thermistor plate" in result.notes[0]
    assert live(flight, failed, 400)["modules"] == [*map(as_row, result.modules)]
