"""Telemetry that others recorded, against the answers of their own decoders."""

import csv
from decimal import Decimal

import pytest

from groundstation.api import load_flight, read_scans, scan_messages
from groundstation.common.utc import parse_time
from tests.support.payloads import messages_of
from tests.support.rig import run

INPUTS = {
    "cygnss": "payloads/cygnss/stream.tlm",
    "minxss": "payloads/minxss/beacons.bin",
    "hasp": "payloads/hasp/log.txt",
    "se01": "payloads/se01/pass.kss",
    "rs41": "radio/rs41.wav",
    "noaa_tip": "radio/noaa_tip.wav",
}


@pytest.mark.parametrize("name", INPUTS)
def test_a_real_payload_gives_its_expected_values(shared, name):
    folder = shared / "data" / "payloads" / name
    scans = list(scan_messages(*read_scans(shared / "data" / INPUTS[name], flight=load_flight(folder))))
    with (folder / "expected.csv").open(encoding="utf-8") as file:
        expected = list(csv.DictReader(file))
    if name == "noaa_tip":  # its author's listing lacks three of the frames
        assert len(scans) in (48, 49)
        scans = [scan for scan in scans if str(scan["counter"]) in {row["counter"] for row in expected}]
    for scan, row in zip(scans, expected, strict=True):
        assert not [key for key in scan if key.startswith("_")]
        for key, text in row.items():
            if not text:
                assert key not in scan
            elif key == "time":
                assert scan["time_ms"] == pytest.approx(1000 * parse_time(text), abs=1)
            else:
                assert scan[key] == pytest.approx(float(text), abs=10.0 ** Decimal(text).as_tuple().exponent)


def test_a_real_balloons_packets_of_several_lengths_give_their_expected_values(shared):
    folder = shared / "data" / "payloads" / "ascend"
    scans = scan_messages(*read_scans(folder / "radio.bin", flight=load_flight(folder)))
    by_uptime = {round(scan["uptime_s"], 3): scan for scan in scans if "uptime_s" in scan}
    with (folder / "expected.csv").open(encoding="utf-8") as file:
        expected = list(csv.DictReader(file))
    assert len(expected) == 46 <= len(by_uptime) <= 48  # two damaged ones pass their 8-bit sum
    for row in expected:
        scan = by_uptime[float(row["uptime_s"])]
        assert {key: scan.get(key) for key in row} == {
            key: pytest.approx(float(text), abs=10.0 ** Decimal(text).as_tuple().exponent) if text else None
            for key, text in row.items()
        }


def test_a_real_balloons_lines_give_its_burst(shared):
    tracks, noon_s = shared / "data" / "tracks", parse_time("2024-04-21T12:00Z")
    scans = list(
        scan_messages(*read_scans(tracks / "eoss356.txt", flight=load_flight(tracks), start_s=noon_s))
    )
    assert len(scans) == len((tracks / "eoss356.txt").read_bytes().splitlines())
    highest = max(scans, key=lambda scan: scan["altitude_m"])
    assert parse_time(highest["time"]) == pytest.approx(parse_time("2024-04-21T14:50:23Z"), abs=1)
    assert highest["altitude_m"] == pytest.approx(90_573 * 0.3048)  # the highest line, in feet


def test_a_real_trackers_export_gives_each_fix(shared):
    folder = shared / "data" / "payloads" / "ascend"
    flight, data = load_flight(folder).inputs["tracker"], (folder / "tracker.csv").read_bytes()
    fixes = [*csv.DictReader(data.decode().splitlines())]
    assert [(scan["time_ms"], scan["latitude"], scan["longitude"]) for scan in messages_of(flight, data)] == [
        (1000 * parse_time(fix["time"]), float(fix["lat"]), float(fix["lng"])) for fix in fixes
    ]


def test_spliced_lines_are_left_out_with_a_note(shared):
    folder = shared / "cases" / "slips"
    done = run("decode", folder / "spliced.txt", "--config", folder / "flight.toml")
    assert len(done.stdout.splitlines()) == 2385
    assert "20 lines were left out as spliced" in done.stderr
