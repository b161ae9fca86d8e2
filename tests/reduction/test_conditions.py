"""Which scans count: the height, the pointing, the place and the flight. All data is synthetic."""

import math
from dataclasses import replace

import numpy as np
import pytest

from firmware_sim.payload import true_am0_mv
from groundstation import api
from groundstation.common.utc import parse_time
from groundstation.methods.at_float.row import as_row
from groundstation.scans.batch import concatenate
from tests.support.frames import edited_flight, healthy_words, scans_of, simulate
from tests.support.results import reduced, running_result

NOON_S = parse_time("1974-04-05T18:25:37Z")
PRESSURE = "pressure_mbar = { words = [51, 52], scale = 0.001 }"
ON_SUN = "[on_sun]\nchannel = 48\nthreshold_counts = 512"
THREE = "channel,module,technology\n3,A,si\n4,B,si\n5,C,si\n"


def live(flight, scans, batch=10):
    running = running_result(flight)
    for start in range(0, len(scans), batch):
        running.add(scans[start : start + batch])
        running.message(scans.time_s[start])
    return running.message(scans.time_s[-1])


def test_an_unknown_altitude_is_said_and_its_uncertainty_holds_the_truth(tmp_path):
    flight = edited_flight(tmp_path, PRESSURE, manifest=THREE)
    on_the_pad = simulate(flight, 150, "pad")
    result, message = reduced(flight, on_the_pad), live(flight, on_the_pad, 50)
    assert (result.at_float, "at_float" in message) == (None, False)
    assert "altitude is unknown" in result.notes[0] == message["notes"][0]
    for each in result.modules:
        assert 2 < true_am0_mv(each.module) - each.value < each.expanded_uncertainty
        assert "atmosphere_pct" not in as_row(each)


def test_the_user_can_state_the_float_and_from_when(tmp_path):
    stated = '\n[reduction]\nfloat_pressure_mbar = 4.6\nfloat_from = "1974-04-05T18:26:00Z"\n'
    flight = edited_flight(tmp_path, PRESSURE, manifest=THREE, add=stated)
    scans = simulate(flight, 400)
    before, after = live(flight, scans[:200], 50), live(flight, scans, 50)
    assert [(each["at_float"], each["enough"]) for each in (before, after)] == [(0, 0), (1, 1)]
    result = reduced(flight, scans)
    assert scans.time_s[result.window.rows].min() >= parse_time("1974-04-05T18:26:00Z")
    assert "states 4.6 mbar from 1974-04-05T18:26:00Z" in result.notes[0]
    assert result.modules[0].value == pytest.approx(true_am0_mv(flight.modules[0]), abs=0.05)


def test_shadowed_scans_do_not_count_towards_enough(tmp_path):
    flight = edited_flight(tmp_path, manifest=THREE)
    rows = [healthy_words(flight, n, 30 if n % 4 == 0 else 60) for n in range(140)]
    scans = scans_of(flight, rows, NOON_S)
    too_few, enough = live(flight, scans[:120]), live(flight, scans)
    assert (too_few["scans"], too_few["enough"], enough["enough"]) == (90, 0, 1)


@pytest.mark.parametrize("scans_after_noon", [45, 48, 53, 400])
def test_the_last_small_change_of_the_window_is_reduced(tmp_path, scans_after_noon):
    flight = edited_flight(tmp_path, manifest=THREE)
    rows = [healthy_words(flight, n, 60 + n % 13 / 10) for n in range(200 + scans_after_noon)]
    scans, running = scans_of(flight, rows, NOON_S - 100), running_result(flight)
    for start in range(0, len(scans), 4):
        running.add(scans[start : start + 4])
        running.message(NOON_S)
    assert running.message(NOON_S)["modules"] == [*map(as_row, reduced(flight, scans).modules)]


def test_with_nothing_to_sense_the_pointing_the_brightest_scans_are_taken(tmp_path):
    flight = edited_flight(tmp_path, ON_SUN, manifest=THREE)
    scans = simulate(flight, 2400, "no-tracker")
    result = reduced(flight, scans)
    assert "neither an On-Sun word nor a sun angle" in result.notes[0]
    for each, mean_mv in zip(result.modules, scans.mv.mean(axis=0), strict=True):
        assert mean_mv < 0.985 * true_am0_mv(each.module)
        assert each.value == pytest.approx(true_am0_mv(each.module), rel=0.002)
    running = running_result(flight)
    running.add(scans)
    assert running.message(NOON_S)["modules"] == [*map(as_row, result.modules)]


def test_steady_light_is_not_picked_over_for_its_noise(tmp_path):
    flight = edited_flight(tmp_path, ON_SUN, manifest=THREE)
    rows = [
        healthy_words(flight, n, mv) for n, mv in enumerate(np.random.default_rng(0).normal(60, 0.03, 300))
    ]
    result = reduced(flight, scans_of(flight, rows, NOON_S))
    assert result.modules[0].corrected == pytest.approx(60, abs=0.01)
    assert "none had to be passed over" in result.notes[0]


def test_a_lone_leap_of_the_gps_does_not_move_noon(flight):
    scans = simulate(flight, 300)
    housekeeping = scans.housekeeping.copy()
    housekeeping[145:153, 1:] = 10.0, 20.0
    leapt = replace(scans, housekeeping=housekeeping)
    assert reduced(flight, leapt).window.center_s == pytest.approx(
        reduced(flight, scans).window.center_s, abs=1
    )
    assert live(flight, leapt[:153], 3)["noon"][:16] == "1974-04-05T18:25"


def test_a_gps_with_no_fix_does_not_move_noon(tmp_path):
    steps = 2**20 - 1
    flight = edited_flight(
        tmp_path,
        "0.0002, offset = -90 }\nlongitude = { words = [55, 56], scale = 0.0004",
        f"{180 / steps}, offset = -90 }}\nlongitude = {{ words = [55, 56], scale = {360 / steps}",
        manifest=THREE,
    )
    near_zero = {"c53": 512, "c54": 0, "c55": 512, "c56": 0}
    scans = scans_of(flight, [healthy_words(flight, n, **near_zero) for n in range(300)], NOON_S - 60)
    assert reduced(flight, scans).window.center_s == pytest.approx(NOON_S, abs=1)
    assert live(flight, scans, 100)["noon"][:16] == "1974-04-05T18:25"


def test_a_long_shadow_over_the_window_is_seen_against_the_rest_of_the_flight(tmp_path):
    flight = edited_flight(tmp_path, manifest=THREE)

    def flown(**shaded):
        rows = [healthy_words(flight, n, **(shaded if n < 1000 else {})) for n in range(1300)]
        return reduced(flight, scans_of(flight, rows, NOON_S - 60))

    every, one = flown(mv=57), flown(c4=570)
    assert "The modules gave 5.3 % more around 1974-04-05T18:34" in every.notes[0]
    assert [each.remarks for each in every.modules] == [()] * 3
    assert (one.window_notes, one.notes) == ((), ())
    assert [" ".join(each.remarks)[:18] for each in one.modules] == ["", "it gave 5.3 % more", ""]
    assert [each.expanded_uncertainty > 3 for each in one.modules] == [False, True, False]


def test_a_wrong_date_moves_all_the_modules_from_their_preflight_values(flight):
    scans = simulate(flight, 120)
    in_january = replace(scans, time_s=scans.time_s - 92 * 86_400)
    assert reduced(flight, scans).notes == ()
    assert "below their preflight values. Check the date" in reduced(flight, in_january).notes[0]


def test_the_api_takes_the_last_flight_that_reached_float(tmp_path):
    flight = edited_flight(tmp_path, manifest=THREE)

    def flown(mv, pressures_mbar, start_s):
        words = (divmod(round(1000 * mbar), 1024) for mbar in pressures_mbar)
        rows = [healthy_words(flight, n, mv, c51=high, c52=low) for n, (high, low) in enumerate(words)]
        return replace(scans_of(flight, rows), time_s=start_s + 10.0 * np.arange(len(rows)))

    rehearsal = flown(75, [4.6] * 120, NOON_S - 600)
    real = flown(72, [*[1000] * 20, *np.geomspace(1000, 4.6, 400), *[4.6] * 100], NOON_S + 1800)
    rows, notes = api.reduce_flight(flight, concatenate([rehearsal, real]))
    assert (rows[0]["corrected_mv"], math.isfinite(rows[0]["value_mv"])) == (72, True)
    assert "flight 2, the last that reached float" in notes[0]
