"""Telling a rehearsal from the flight by altitude alone, on synthetic profiles."""

from dataclasses import replace

import numpy as np
import pytest

from groundstation.conditions.judge import Judge, judge
from groundstation.conditions.summary import choose_flight
from groundstation.pcm.layout import Layout
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Marks
from groundstation.scans.table import Table
from groundstation.sky.altitude import pressure_mbar

FLOAT_M, GROUND_M, STEP_S = 36_000, 1500, 2.0
FLOAT = [(0, FLOAT_M), (600, FLOAT_M)]
LANDING = [*FLOAT, (3000, GROUND_M)]
ASCENT_S = (FLOAT_M - GROUND_M) / 5


def flown(flight, corners, bad_rows=(), bad_m=0):
    """Scans whose pressure follows these (seconds, metres)."""
    times_s = np.arange(corners[0][0], corners[-1][0], STEP_S)
    heights_m = np.interp(times_s, *zip(*corners, strict=True))
    heights_m[list(bad_rows)] = bad_m
    layout = Layout(flight.frame)
    frames = {}
    for microbar in set(words := (pressure_mbar(heights_m.round(-1)) * 1000).round().astype(int).tolist()):
        frames[microbar] = layout.build([500] * 50 + list(divmod(microbar, 1024)) + [0] * 10)
    scans = concatenate(
        [*decode_pieces(flight, [Marks([0], [0.0]), b"".join(frames[each] for each in words)])]
    )
    return replace(scans, time_s=1e9 + times_s)


def launches_s(flight, *runs, batch=37):
    judging = Judge(flight)
    for scans in runs:
        judging.new_run()
        for row in range(0, len(scans), batch):
            judging.add(Table(flight, scans[row : row + batch]))
    return [time_s - 1e9 for time_s in judging.launches.began_s]


def test_standing_on_the_ground_and_then_climbing_begins_another_flight(flight):
    scans = flown(flight, [*LANDING, (3300, GROUND_M), (3500, GROUND_M + 1000)])
    assert (
        launches_s(flight, scans) == launches_s(flight, scans, batch=10**6) == [pytest.approx(3000, abs=15)]
    )


@pytest.mark.parametrize("pad_s", [0, 600])
def test_a_new_run_that_finds_it_on_the_ground_and_sees_it_climb(flight, pad_s):
    climb = [(9000, GROUND_M), (9000 + pad_s, GROUND_M), (9200 + pad_s, GROUND_M + 1000)]
    assert launches_s(flight, flown(flight, FLOAT), flown(flight, climb)) == [9000]


def test_an_ascent_that_was_not_heard_still_counts(flight):
    pad, aloft = [(9000, GROUND_M), (9100, GROUND_M)], [(17_000, FLOAT_M), (17_100, FLOAT_M)]
    assert launches_s(flight, *(flown(flight, each) for each in (FLOAT, pad, aloft))) == [9000]


@pytest.mark.parametrize(
    ("corners", "bad_rows", "bad_m"),
    [
        pytest.param([*LANDING, (6000, GROUND_M)], (), 0, id="a landing"),
        pytest.param([*LANDING, (4000, GROUND_M), (5500, GROUND_M + 1200)], (), 0, id="driven over a pass"),
        pytest.param([*LANDING, (4000, GROUND_M), (4800, GROUND_M + 2000)], (), 0, id="up a mountain road"),
        pytest.param([*LANDING, (4000, GROUND_M)], [1800, 1801], FLOAT_M, id="bad words on the ground"),
        pytest.param(FLOAT, [100], 0, id="a bad word at float"),
        pytest.param(FLOAT, range(50, 250), 0, id="a sensor stuck for minutes"),
        pytest.param([*FLOAT, (3000, 4000), (3400, 6000)], (), 0, id="ballast dropped low down"),
        pytest.param(
            [(0, 0), (300, 0), (900, 3000), (1500, 0), (1900, 0), (2200, 1500)], (), 0, id="no float"
        ),
    ],
)
def test_what_is_not_another_flight(flight, corners, bad_rows, bad_m):
    scans = flown(flight, corners, bad_rows, bad_m)
    assert launches_s(flight, scans) == []
    assert launches_s(flight, scans[:130], scans[130:]) == []
    chosen, notes = choose_flight(judge(Table(flight, scans)))
    assert (len(chosen), notes) == (len(scans), [])


def test_the_last_flight_that_reached_float_is_chosen(flight):
    second = [(9000, GROUND_M), (9300, GROUND_M), (9300 + ASCENT_S, FLOAT_M), (17_000, FLOAT_M)]
    aborted = [(30_000, GROUND_M), (30_400, GROUND_M + 2000)]
    scans = concatenate([flown(flight, each) for each in (FLOAT, second, aborted)])
    chosen, [note] = choose_flight(judge(Table(flight, scans)))
    assert (chosen.time_s[[0, -1]] - 1e9).tolist() == [9000, 16_998]
    assert "3 flights" in note
    assert "flight 2, the last that reached float" in note
    assert choose_flight(judge(Table(flight, scans)), at_s=1e9 + 100)[0].time_s[-1] == 1e9 + 598
