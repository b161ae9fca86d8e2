"""Outages and 180° in the files for maps, and clocks that go wrong. All data is synthetic."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from groundstation.common.origin import Origin
from groundstation.conditions.judge import judge
from groundstation.track.date_line import cut_ring
from groundstation.track.maps import FORMATS, draw
from groundstation.track.tracker import Tracker
from groundstation.web.path import drawn_path
from tests.conditions.flights import SCANS, faulty, flight_in, judged_live, pressure_mbar, table_of


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return flight_in(tmp_path_factory.mktemp("flight"))


def written(tracker, ending):
    text = FORMATS[ending].write(draw(tracker, "", Origin.LIVE))
    return json.loads(text)["features"] if ending == "geojson" else ElementTree.fromstring(text)


def test_no_line_joins_the_two_sides_of_an_outage(flight):
    columns = faulty(300, 360, latitude=0.0, longitude=0.0)
    columns["latitude"][330], columns["longitude"][330] = 31.811, -95.714
    tracker = Tracker.of_whole(table_of(flight, columns))
    segments = written(tracker, "gpx").findall(".//{*}trkseg")
    assert [len(segment) for segment in segments] == [300, 1, 440]
    lines = written(tracker, "kml").findall(".//{*}LineString/{*}coordinates")
    assert [len(line.text.split()) for line in lines] == [300, 2, 440]
    line = written(tracker, "geojson")[0]
    assert line["geometry"]["type"] == "MultiLineString"
    assert (
        [*map(len, line["geometry"]["coordinates"])]
        == [*map(len, line["properties"]["times"])]
        == [300, 2, 440]
    )
    assert sum(drawn_path(tracker)["plan"]["gap"]) in (1, 2)


def test_a_jump_is_told_and_not_joined(flight):
    tracker = Tracker.of_whole(table_of(flight, faulty(500, latitude=lambda degrees: degrees + 1.232)))
    assert "jumped by 137.0 km" in tracker.notes()[0]
    assert len(written(tracker, "gpx").findall(".//{*}trkseg")) == 2


@pytest.mark.parametrize("way", [1, -1])
def test_geojson_is_cut_at_180(flight, way):
    east = (way * (179.99 + 2e-5 * np.arange(SCANS)) + 180) % 360 - 180
    line, *_, circle = written(Tracker.of_whole(table_of(flight, faulty(longitude=east))), "geojson")
    before, after = line["geometry"]["coordinates"]
    assert (before[-1][0], after[0][0], before[-1][1:]) == (180 * way, -180 * way, after[0][1:])
    assert circle["geometry"]["type"] == "MultiPolygon"
    for part in (before, after, *(ring for [ring] in circle["geometry"]["coordinates"])):
        longitudes = np.array(part)[:, 0]
        assert (np.ptp(longitudes) < 1, np.abs(longitudes).max()) == (True, 180)


def test_a_circle_around_a_pole_is_closed_through_it():
    parts = cut_ring([[east, -89.9] for east in (10, 100, -170, -80, 10)])
    east, north = np.concatenate(parts).T
    assert (east.min(), east.max(), north.min()) == (-180, 180, -90)
    assert all(part[0] == part[-1] for part in parts)


@pytest.mark.parametrize(
    ("first", "last", "step_s"), [(400, 402, 86_400), (400, SCANS, -3600), (0, 2, 86_400)]
)
def test_a_clock_that_leaps_or_steps_back_does_not_freeze_the_track(flight, first, last, step_s):
    table, tracker = table_of(flight, faulty()).take(slice(450)), Tracker(flight)
    time_s = table.time_s.copy()
    time_s[first:last] += step_s
    batches = judged_live(replace(table, scans=replace(table.scans, time_s=time_s)), 7)
    for conditions in batches:
        tracker.add(conditions)
    message = tracker.message()
    assert (message["time_ms"], message["latitude"]) == (1000 * time_s[-1], table["latitude"][-1])
    assert (tracker.fix_is_sound, message["climb_m_s"]) == (True, pytest.approx(5.8, abs=0.3))
    assert batches[-1].height_m == pytest.approx(judge(table).height_m[-len(batches[-1]) :])


def test_a_drive_up_a_mountain_road_keeps_the_landing_and_the_flight(flight):
    height_m = np.interp(
        np.arange(SCANS), [20, 420, 440, 600, 650, 730], [120, 30_000, 30_000, 600, 600, 3200]
    )
    east = -95.72 + np.interp(np.arange(SCANS), [20, 600, 650, 730], [0, 0.5, 0.5, 0.7])
    columns = faulty(
        altitude_m=height_m, pressure_mbar=pressure_mbar(height_m), latitude=31.78, longitude=east
    )
    batches, tracker = judged_live(table_of(flight, columns), 50), Tracker(flight)
    for conditions in batches:
        tracker.add(conditions)
    message = tracker.message()
    assert (batches[-1].began_s, message["phase"], message["landing_longitude"]) == ((), "landed", -95.22)
