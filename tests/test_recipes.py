"""The guide's recipes for logs, run as they are written, on synthetic data."""

import re
from pathlib import Path

import pytest

from groundstation.api import load_flight, read_scans
from groundstation.common.utc import iso
from groundstation.scans.table import Table
from tests.inspection.test_logs import gps_second
from tests.support.payloads import NOON_S
from tests.support.rig import decode

GUIDE = (Path(__file__).parent.parent / "docs" / "flight-file.md").read_text(encoding="utf-8")


def block(heading, language="toml"):
    return re.search(rf"# {heading}\n.*?```{language}\n(.*?)```", GUIDE, re.DOTALL)[1]


def decoded(folder, flight, *options, **files):
    files |= {"flight.toml": flight, "modules.csv": block("A first payload", "csv")}
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return decode(*(folder / name for name in files if "." not in name), "--config", folder, *options)


def first_payload_with_a_clock():
    clock = "uptime_s = { column = 7, scale = 0.001 }\ntime_s = { column = 8 }\n"
    return block("A first payload").replace("\n[thermistors]", f"{clock}\n[thermistors]")


def radio(numbers):
    return "".join(
        f"PV,{n},{68 + n / 100:.2f},71.96,44.6,4.71,{9000 + 1000 * n},{NOON_S + n}\n" for n in numbers
    )


def test_a_card(tmp_path):
    rows = "".join(f"{9000 + 1000 * n},{68 + n / 100:.2f},71.96,44.6\n" for n in range(40))
    scans = decoded(
        tmp_path,
        first_payload_with_a_clock() + block("A card"),
        radio=radio([*range(10), *range(30, 40)]),
        card=f"millis,I1 (mA),I2 (mA),plate (C)\n{rows}",
    )
    assert [(scan["time_ms"] / 1000 - NOON_S, scan["A_ma"]) for scan in scans] == [
        pytest.approx((n, 68 + n / 100), abs=0.002) for n in range(40)
    ]


def test_a_separate_tracker(tmp_path):
    fixes = "".join(
        f'{iso(NOON_S + s)[:19].replace("T", " ")},31.8,-95.1,36120,""\n' for s in (-30, 100, 230)
    )
    scans = decoded(
        tmp_path,
        first_payload_with_a_clock() + block("A separate tracker"),
        radio=radio(range(200)),
        tracker=f"time,lat,lng,altitude,comment\n{fixes}",
    )
    table = Table(*read_scans(tmp_path / "radio", tmp_path / "tracker", flight=load_flight(tmp_path)))
    assert len([scan for scan in scans if "A_ma" in scan]) == 200
    assert table["altitude_m"].tolist() == 203 * [36120]


def test_a_bare_nmea_receiver(tmp_path):
    text = b"".join(gps_second(n, {3: 0, 4: 6, 5: 2}.get(n, 1)) for n in range(30)).decode()
    scans = decoded(tmp_path, block("A bare NMEA receiver"), "--start", iso(NOON_S), gps=text)
    assert [(scan["time_ms"] / 1000 - NOON_S, scan["latitude"], scan["longitude"]) for scan in scans] == [
        (n, 31.8, -95.5) for n in range(30) if n not in (3, 4)
    ]
