"""Every flight of ../shared/cases/slips gives its right answer, from its file and live. They are synthetic."""

import json
import re
from functools import cache

import numpy as np
import pytest

from groundstation.common.utc import iso, parse_time
from groundstation.conditions.judge import Judge
from groundstation.flight.load import load_flight
from groundstation.methods.at_float.flight import reduce_flight
from groundstation.methods.at_float.running import RunningResult
from groundstation.methods.langley.flight import langley_flight
from groundstation.reports.track_output import tracker_of
from groundstation.scans.chain import Chain
from groundstation.scans.stream import Marks
from groundstation.scans.table import Table
from groundstation.sky.load import flight_air
from groundstation.sources.flights import open_flight, read_flight
from groundstation.station.faults import PayloadWatch
from groundstation.track.tracker import Tracker
from tests.conditions.flights import raised
from tests.support.rig import run

RIGHT_MV = [68.10, 72.11, 33.06]
START, END = "2026-05-20T16:07:46Z", "2026-05-20T18:49:22Z"
CAUSES = {
    "clean": None,
    "shadow": "shadow",
    "spike": "left out",
    "stuck-thermometer": "T2 was stuck at 85",
    "dead-thermometer": "T2 read an impossible -127",
    "week-rollover": "1,024 weeks",
    "frozen-gps": "GPS was frozen",
    "future-time": "clock",
    "altitude-wrap": "altitude read an impossible",
    "spliced": "lines",
    "with-units": r"pressure_mbar .*\dhPa",
    "heard-twice": "twice|repeat",
}
SCANS = {"spliced": 2385}


@cache
def stored(slips, *names):
    start_s = parse_time(START) if "week-rollover.txt" in names else None
    flight = load_flight(slips) if names[0].endswith(".txt") else None
    return read_flight(open_flight([slips / name for name in names], flight, start_s, 0.0, None)).table


@pytest.fixture
def slips(shared):
    return shared / "cases" / "slips"


def reduced(table):
    """The values, and all that is said of them."""
    result = reduce_flight(table, 100, None, air=flight_air(table.flight))
    remarks = [remark for each in result.modules for remark in each.remarks]
    return [each.value for each in result.modules], [
        *table.notes,
        *result.window_notes,
        *result.notes,
        *remarks,
    ]


def check(name, values, said, scans, last_s):
    assert values == pytest.approx(RIGHT_MV, rel=0.001)
    assert (scans, iso(last_s, "seconds")) == (SCANS.get(name, 2425), END)
    if cause := CAUSES[name]:
        assert re.search(cause, " ".join(said)), said
    else:
        assert said == []


def check_track(name, tracker, slips):
    right = tracker_of(stored(slips, "clean.txt")).message()
    message = tracker.message()
    assert tracker.path.altitude_m.min() > 100
    assert tracker.present_height()["altitude_m"] == pytest.approx(35_000, rel=0.025)
    same = ("phase",) if name == "frozen-gps" else ("phase", "time", "latitude", "longitude", "gps")
    assert [message[key] for key in same] == [right[key] for key in same]


def test_no_file_is_without_its_answer(slips):
    assert {path.stem for path in slips.glob("*.txt")} == CAUSES.keys()


@pytest.mark.parametrize("name", CAUSES)
def test_from_a_file(slips, name):
    table = stored(slips, f"{name}.txt")
    check(name, *reduced(table), len(table), table.time_s[-1])
    check_track(name, tracker_of(table), slips)


@pytest.mark.parametrize("name", CAUSES)
def test_live(slips, name):
    """Each line arrives at its true time, and the station takes what has come every few minutes."""
    flight, start_s = load_flight(slips), parse_time(START)
    chain, judge, offset, scans, last_s = Chain(flight, start_s), Judge(flight), 0, 0, np.nan
    keepers = running, watch, tracker = (
        RunningResult(flight, flight_air(flight)),
        PayloadWatch(flight),
        Tracker(flight),
    )
    lines = (slips / f"{name}.txt").read_bytes().splitlines(keepends=True)
    for part in (lines[start : start + 50] for start in range(0, len(lines), 50)):
        offsets = offset + np.cumsum([len(line) for line in part])
        offset = int(offsets[-1])
        chain.feed(Marks(offsets.tolist(), [start_s + 0.2 + 4 * int(line.split(b",")[1]) for line in part]))
        conditions = judge.add(Table(flight, chain.feed(b"".join(part))))
        scans, last_s = scans + len(conditions), conditions.time_s[-1]
        for keeper in keepers:
            keeper.add(conditions)
    am0 = running.message(last_s)
    remarks = [row["remarks"] for row in am0["modules"] if row["remarks"]]
    said = [*chain.notes().values(), *am0["notes"], *remarks, *raised(watch).values()]
    check(name, [row["value_mv"] for row in am0["modules"]], said, scans, last_s)
    check_track(name, tracker, slips)


def test_langley_is_not_moved_by_a_failed_thermometer(slips):
    def values(name):
        table = stored(slips, f"{name}.txt")
        return [each.fit.measured.value for each in langley_flight(table, flight_air(table.flight))[0]]

    assert values("dead-thermometer") == pytest.approx(values("clean"), rel=1e-4)
    assert values("stuck-thermometer") == pytest.approx(values("clean"), rel=1e-4)


@pytest.mark.parametrize("command", ["decode", "track", "langley", "checkout"])
def test_every_command_quotes_what_it_found_in_a_field_with_no_value(slips, command):
    done = run(command, slips / "with-units.txt", "--config", slips, code=int(command == "checkout"))
    assert re.search(CAUSES["with-units"], done.stdout if command == "checkout" else done.stderr)


def test_with_its_unit_the_pressure_is_read(slips, tmp_path):
    text = (
        (slips / "flight.toml").read_text(encoding="utf-8").replace("column = 7", 'column = 7, unit = "hPa"')
    )
    (tmp_path / "flight.toml").write_text(text, encoding="utf-8")
    (tmp_path / "modules.csv").write_bytes((slips / "modules.csv").read_bytes())
    done = run("decode", slips / "with-units.txt", "--config", tmp_path)
    assert (json.loads(done.stdout.splitlines()[-1])["pressure_mbar"], done.stderr) == (5.82, "")


def test_two_runs_across_a_reboot_keep_all_their_scans(slips):
    table = stored(slips, "reboot/before", "reboot/after")
    assert (len(table), bool((np.diff(table.time_s) > 0).all())) == (2400, True)


def test_a_hole_in_the_times_loses_no_later_one(slips):
    table = stored(slips, "hole-in-times")
    values, said = reduced(table)
    assert (values, iso(table.time_s[-1], "seconds")) == (pytest.approx(RIGHT_MV, rel=0.001), END)
    assert "times.csv" in " ".join(said)
