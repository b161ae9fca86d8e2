"""Which fixes are believed. All data here is synthetic."""

import numpy as np
import pytest

from groundstation.conditions.fixes import Fixes, FixState
from groundstation.conditions.judge import judge
from groundstation.conditions.place import judge_place
from groundstation.scans.table import Table
from tests.support.frames import healthy_words, scans_of

GOOD, NO_FIX, LEAP, REPEATED, FROZEN = FixState


def climb(count=400, step_s=1.0, longitude=-104.0):
    """5 m/s up and about 20 m/s east."""
    time_s = step_s * np.arange(count)
    east = (longitude + 0.00023 * time_s + 180) % 360 - 180
    return Fixes(time_s, np.full(count, 39.6), east, 2000 + 5 * time_s, 1900 + 5 * time_s)


def rows_in(state, fixes):
    return np.flatnonzero(judge_place(fixes).gps == state).tolist()


def freeze(fixes, start, stop):
    for column in (fixes.latitude, fixes.longitude, fixes.gps_altitude_m):
        column[start:stop] = column[start]


@pytest.mark.parametrize("step_s", [0.5, 5, 120])
@pytest.mark.parametrize("rows", [[0], [200], [399], [200, 201], list(range(5, 400, 10))])
def test_a_lone_leap_is_not_believed_wherever_it_falls(rows, step_s):
    fixes = climb(step_s=step_s)
    fixes.latitude[rows] += 0.5
    assert rows_in(LEAP, fixes) == rows


def test_a_leap_in_altitude_alone_spoils_its_fix():
    fixes = climb()
    fixes.gps_altitude_m[100] = 40_000
    assert rows_in(LEAP, fixes) == [100]


def test_a_new_position_is_believed_once_it_has_lasted():
    fixes = climb()
    fixes.latitude[200:] += 0.5
    assert rows_in(LEAP, fixes[:220]) == list(range(200, 220))
    assert rows_in(GOOD, fixes[:235]) == list(range(235))


def test_a_wrong_fix_after_a_long_gap_is_found_out_by_those_that_follow():
    fixes = climb(2000)[np.r_[:100, 1900:2000]]
    fixes.latitude[100] += 1
    assert rows_in(LEAP, fixes) == [100]


def test_the_date_line_is_no_leap():
    assert rows_in(GOOD, climb(longitude=179.95)) == list(range(400))


def test_a_frozen_fix_counts_once_and_its_waking_is_believed_at_once():
    fixes = climb(3000)
    freeze(fixes, 100, 2900)
    assert (rows_in(FROZEN, fixes[:125]), rows_in(REPEATED, fixes[:125])) == ([], list(range(104, 125)))
    assert rows_in(FROZEN, fixes[:131]) == list(range(101, 131))
    assert rows_in(GOOD, fixes[:2901]) == [*range(101), 2900]


def test_a_fix_may_repeat_on_the_pad_through_weather_a_bad_pressure_word_and_the_launch():
    time_s = np.arange(0, 30_000, 2.0)
    height_m = 100 + 0.003 * time_s + 5 * np.maximum(time_s - 29_980, 0)
    height_m[[0, 5000]] = 30_000
    fixes = Fixes(time_s, *(np.full(len(time_s), value) for value in (31.78, -95.72, np.nan)), height_m)
    assert rows_in(GOOD, fixes[:-10]) == list(range(len(time_s) - 10))
    assert rows_in(FROZEN, fixes[-200:]) == []


def test_scans_in_any_order_lose_only_their_leap_and_their_missing_fix(flight):
    place = {"c53": 594, "c54": 644, "c55": 205, "c56": 780}
    rows = [healthy_words(flight, number, **place) for number in range(100)]
    rows[40], rows[60] = healthy_words(flight, 40, **place | {"c55": 400}), healthy_words(flight, 60)
    scans = scans_of(flight, rows, 1e9)[::-1]
    conditions = judge(Table(flight, scans))
    latitude, longitude = conditions.latitude, conditions.longitude
    assert scans.counter[np.isnan(longitude)].tolist() == [60, 40]
    assert (np.nanmax(latitude), np.nanmax(longitude)) == pytest.approx((31.78, -95.72))
    assert judge(Table(flight, scans[:0])).latitude.shape == (0,)


def test_a_gps_that_leaps_in_every_other_fix_keeps_its_true_ones():
    time_s = np.arange(3000.0)
    wild = (time_s > 100) & (time_s % 12 < 7) & (time_s < 2900)
    latitude = np.where(wild, 40 + time_s % 7, 31.0 + 1e-5 * time_s)
    fixes = Fixes(time_s, latitude, np.full(3000, -95.0), np.full(3000, np.nan), np.full(3000, np.nan))
    assert ((judge_place(fixes).gps == FixState.LEAP) == wild).all()
