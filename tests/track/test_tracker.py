"""From scans to the `track` message, the command and its files."""

import csv
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from groundstation.cli import app
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.conditions.judge import judge
from groundstation.scans.table import Table
from groundstation.sky.earth import Place, distance_m
from groundstation.track.maps import FORMATS, draw
from groundstation.track.tracker import Tracker
from tests.support.frames import edited_flight, healthy_words, scans_of, simulate


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """A frame every five seconds."""
    return edited_flight(tmp_path_factory.mktemp("flight"), "bit_rate = 1280", "bit_rate = 128")


@pytest.fixture(scope="module")
def day(flight):
    return simulate(flight, 2700, "whole-flight")


def judged(flight, scans):
    return judge(Table(flight, scans))


def tracked(flight, scans, *arguments, batch=200):
    tracker = Tracker(flight, *arguments)
    for start in range(0, len(scans), batch):
        tracker.add(judged(flight, scans[start : start + batch]))
    return tracker


def track(*arguments):
    return CliRunner().invoke(app, ["track", *map(str, arguments)], catch_exceptions=False).stdout


def test_the_message_follows_a_whole_day(flight, day):
    pad, up, aloft, down, end = (
        tracked(flight, day[: time_s // 5]).message() for time_s in (200, 3000, 9500, 11_000, 13_500)
    )
    phases = [message["phase"] for message in (pad, up, aloft, down, end)]
    assert phases == ["pad", "ascent", "float", "descent", "landed"]
    assert ("landing_latitude" in pad, pad["range_km"]) == (False, pytest.approx(0, abs=0.05))
    assert (up["climb_m_s"], down["descent_m_s"]) == pytest.approx((4.6, 5.5), abs=0.2)
    assert (45 < up["azimuth_deg"] < 135, up["time_ms"]) == (True, round(1000 * day.time_s[599]))
    miss_m = distance_m(
        down["landing_latitude"], down["landing_longitude"], end["latitude"], end["longitude"]
    )
    assert miss_m < 500
    assert down["landing_time_ms"] == pytest.approx(end["landing_time_ms"], abs=30_000)


def test_the_last_good_fix_stays_while_the_gps_has_none(flight, day):
    tracker = tracked(flight, day[:600])
    before = tracker.message()
    tracker.add(
        judged(
            flight,
            scans_of(flight, [healthy_words(flight, n, c51=0, c52=0) for n in range(90)], day.time_s[600]),
        )
    )
    after, same = tracker.message(), ("time", "latitude", "longitude", "altitude_m", "azimuth_deg")
    assert (before["gps"], after["gps"]) == ("ok", "no_fix")
    assert [after[key] for key in same] == [before[key] for key in same]


def test_a_garbled_time_does_not_become_the_last_fix_for_ever(flight, day):
    scans = replace(day[:400], time_s=day.time_s[:400] + 1e6 * (np.arange(400) == 300))
    assert tracked(flight, scans).message()["time_ms"] == round(1000 * day.time_s[399])


def test_days_of_scans_are_kept_in_bounded_memory(flight, day):
    tracker = Tracker(flight)
    for number in range(12):
        tracker.add(judged(flight, replace(day, time_s=day.time_s + 13_500 * number)))
    assert 2000 < len(tracker.path) <= 8000


def test_scans_whose_times_go_to_and_fro_are_kept_in_bounded_memory(flight, day):
    """Bursts that arrive much faster than they were sent are dated over one another."""
    tracker, scans = Tracker(flight), day[np.full(9000, 1700)]
    tracker.add(judged(flight, replace(scans, time_s=scans.time_s + np.arange(9000) % 50)))
    assert len(tracker.path) == 50


def test_directions_are_from_the_antenna_where_it_is_given(flight, day):
    message = tracked(flight, day[:20], Place(31.88, -95.72, np.nan)).message()
    assert (message["azimuth_deg"], message["range_km"]) == pytest.approx((180, 11.09), abs=0.1)


def test_every_file_holds_the_path_the_landing_and_the_origin(flight, day):
    tracker = tracked(flight, day[:2200])
    message, drawing = tracker.message(), draw(tracker, "<b>\x01&", Origin.SIMULATED)
    last = pytest.approx([message["longitude"], message["latitude"], message["altitude_m"]])
    text = {ending: form.write(drawing) for ending, form in FORMATS.items()}

    kml = ElementTree.fromstring(text["kml"])
    assert kml.findtext(".//{*}name") == "SIMULATED: Flight <b> &"
    assert [*map(float, kml.findtext(".//{*}LineString/{*}coordinates").split()[-1].split(","))] == last
    gpx = ElementTree.fromstring(text["gpx"])
    point, landing = gpx.findall(".//{*}trkpt")[-1], gpx.findall("{*}wpt")[-1]
    assert [float(point.get("lon")), float(point.get("lat")), float(point.findtext("{*}ele"))] == last
    assert landing.findtext("{*}name") == "SIMULATED: Predicted landing"
    assert float(landing.get("lat")) == message["landing_latitude"]
    line, *_, circle = (
        feature["geometry"]["coordinates"] for feature in json.loads(text["geojson"])["features"]
    )
    assert line[-1] == last
    radii_m = distance_m(
        message["landing_latitude"], message["landing_longitude"], *np.array(circle[0]).T[::-1]
    )
    assert radii_m == pytest.approx(1000 * message["landing_radius_km"], abs=6)
    row = [*csv.DictReader(text["csv"].splitlines())][-1]
    assert (row["time"], row["phase"], row["origin"]) == (message["time"], "descent", "simulated")


def test_the_command_reads_a_recording(shared, tmp_path):
    said = track(shared / "cases" / "flight-73-2", "--out", tmp_path / "path.GPX")
    assert ("float" in said, "If cut down" in said, (tmp_path / "path.GPX").exists()) == (True, True, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--out", "path.txt"), "end the name with"),
        (("--site", "95,10"), "not a place"),
        (("--site", "nan,10"), "not a place"),
        (("--until", "1970-01-01T00:00Z"), "before the first scan"),
    ],
)
def test_the_command_names_a_mistake(shared, arguments, words):
    with pytest.raises(GroundstationError, match=words):
        track(shared / "cases" / "flight-73-2", *arguments)


@pytest.mark.parametrize("until", ["15:00:59", "15:10:09", "15:22:25"], ids=["15 km", "10 km", "5 km"])
def test_a_real_descent_is_predicted_within_three_kilometres_and_within_its_radius(shared, until):
    tracks = shared / "data" / "tracks"
    message = json.loads(track(tracks / "eoss356.txt", "--config", tracks, "--until", until, "--json"))
    miss_m = distance_m(message["landing_latitude"], message["landing_longitude"], 38.938349, -102.953434)
    assert miss_m < 1000 * min(3, message["landing_radius_km"])
