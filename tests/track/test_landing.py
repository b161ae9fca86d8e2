"""Phases, directions and the landing. All data here is synthetic."""

import numpy as np
import pytest

from groundstation.conditions.phases import Phase
from groundstation.sky.earth import Place, distance_m, moved, offset_m, pointing
from groundstation.track.landing import predict_landing
from groundstation.track.path import work_out_path
from tests.track.flights import GROUND_M, PAD_S, falling_through, fly, until


def path_of(fixes):
    return work_out_path(fixes)


def miss_and_landing(known, whole, descent_m_s=5.0):
    landing = predict_landing(path_of(known), GROUND_M, descent_m_s)
    return distance_m(landing.latitude, landing.longitude, whole.latitude[-1], whole.longitude[-1]), landing


def spells(profile):
    rows = np.flatnonzero(np.diff(profile.phase, prepend=-1))
    return [Phase(phase).word for phase in profile.phase[rows]], profile.time_s[rows]


def test_a_balloon_far_away_sinks_below_the_straight_line_as_the_earth_curves():
    # On the equator the ellipsoid is a circle of 6,378,137 m, so plane geometry gives the answer.
    radius_m, turn = 6_378_137.0, np.radians(4)
    across_m, up_m = (radius_m + 30_000) * np.sin(turn), (radius_m + 30_000) * np.cos(turn) - radius_m
    expected = (270, np.degrees(np.arctan2(up_m, across_m)), np.hypot(across_m, up_m))
    assert pointing(Place(0, -178, 0), Place(0, 178, 30_000)) == pytest.approx(expected)


def test_the_plan_view_undoes_a_move():
    assert offset_m(67.9, 179.5, *moved(67.9, 179.5, 90e3, -40e3)) == pytest.approx((90e3, -40e3))


@pytest.mark.parametrize(("step_s", "noise_m"), [(1, 8), (5, 0), (15, 8), (60, 8)])
def test_each_phase_comes_once_and_soon(step_s, noise_m):
    fixes, cut_s, landed_s = fly(step_s, float_s=1800, noise_m=noise_m)
    words, began_s = spells(path_of(fixes).profile)
    assert words == ["pad", "ascent", "float", "descent", "landed"]
    late_s = began_s - [0, PAD_S, cut_s - 1800, cut_s, landed_s]
    assert (late_s >= 0).all()
    assert (late_s <= np.array([0, 70, 300, 20, 50]) + 2 * step_s).all()


def test_a_balloon_that_bursts_never_floats_and_a_station_may_join_in_the_descent():
    fixes, _, _ = fly()
    assert spells(path_of(fixes).profile)[0] == ["pad", "ascent", "descent", "landed"]
    assert spells(path_of(fixes[-300:]).profile)[0][-2:] == ["descent", "landed"]


@pytest.mark.parametrize("site", [(39.6, -104.0), (-45.0, 179.8)])
@pytest.mark.parametrize("step_s", [1, 15, 60])
@pytest.mark.parametrize("height_m", [15_000, 10_000, 5000])
def test_the_landing_uses_the_winds_of_the_ascent_and_the_measured_descent(height_m, step_s, site):
    fixes, _, landed_s = fly(step_s, descent_m_s=7, site=site, noise_m=5)
    miss_m, landing = miss_and_landing(falling_through(fixes, height_m), fixes, descent_m_s=3)
    assert miss_m < min(landing.radius_m, 500)
    assert (landing.descent_measured, landing.time_s) == (True, pytest.approx(landed_s, abs=30))


def test_before_the_descent_it_is_where_a_cut_down_would_land_at_the_stated_rate():
    fixes, cut_s, _ = fly(float_s=1800)
    miss_m, landing = miss_and_landing(until(fixes, cut_s), fixes, descent_m_s=6)
    assert (miss_m < 500, landing.descent_m_s, landing.descent_measured) == (True, 6, False)
    assert miss_and_landing(until(fixes, cut_s), fixes, descent_m_s=3)[0] > 20_000
    assert predict_landing(path_of(until(fixes, PAD_S)), GROUND_M, 5) is None


def test_winds_that_were_not_heard_widen_the_circle_to_hold_the_truth():
    fixes, cut_s, _ = fly(float_s=1800)
    known = falling_through(fixes, 20_000)
    miss_m, landing = miss_and_landing(known[known.time_s > cut_s - 900], fixes)
    assert miss_and_landing(known, fixes)[1].radius_m * 3 < landing.radius_m
    assert (miss_m < landing.radius_m, landing.unknown_wind_part > 0.9) == (True, True)


def test_the_landing_stays_put_when_the_payload_is_driven_away():
    fixes, _, landed_s = fly()
    place = fixes.latitude[-1], fixes.longitude[-1]
    fixes.latitude[-20:] += 0.001 * np.arange(20)
    landing = predict_landing(path_of(fixes), GROUND_M, 5)
    assert (landing.latitude, landing.longitude) == pytest.approx(place)
    assert landing.time_s == pytest.approx(landed_s, abs=10)


def test_the_altitude_goes_on_by_the_pressure_while_the_gps_is_frozen():
    fixes, _, _ = fly()
    fixes, truth_m = fixes[:600], fixes.gps_altitude_m[599]
    for column in (fixes.latitude, fixes.longitude, fixes.gps_altitude_m):
        column[400:] = column[400]
    path = path_of(fixes)
    assert (len(path), path.profile.altitude_m[-1]) == (401, pytest.approx(truth_m))
    assert spells(path.profile)[0] == ["pad", "ascent"]
