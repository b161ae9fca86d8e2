"""Sweeps from the frames that carry their points."""

import csv
import io
import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundstation.flight.load import load_flight
from groundstation.pcm.packets import kiss_frame
from groundstation.reports.sweep_messages import SweepMessages
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.message import ScanMessages
from groundstation.scans.table import Table
from tests.support.rig import decode, run
from tests.support.sweeps import CELLS

POINTS, ITEMS = 24, 8
(VOLTS,), (AMPS,) = CELLS["silicon"].sweeps(POINTS)
HEAD = """
[flight]
modules = "modules.csv"
[sweeps]
module = "_cell"
voltage = "_v"
current = "_i"
point = "_first"
points = 24
[frame]
framing = "lines"
bit_rate = 115200
period_s = 1
"""
IN_LISTS = """
[fields]
_cell = { column = 3 }
_first = { column = 4 }
_v = { column = 5, count = 8, step = 2, unit = "V" }
_i = { column = 6, count = 8, step = 2, unit = "mA" }
"""
TELLS = {"counter": "counter = { column = 1 }\n", "uptime": "uptime_s = { column = 2 }\n", "module": ""}
IN_BYTES = """
[fields]
_cell = { byte = 0, type = "u8" }
_v = { byte = 1, type = "u8", count = 24, scale = 0.004, unit = "V" }
_i = { byte = 25, type = "u8", count = 24, unit = "mA" }
"""
NAMED_APART = """
[packets.name]
prefix = "cell,"
fields = { _cell = { column = 2 } }
[packets.point]
prefix = "point,"
fields = { _first = { column = 2 }, _v = { column = 3, unit = "mV" }, _i = { column = 4, unit = "A" } }
"""


def flight_of(folder, text):
    (folder / "flight.toml").write_text(HEAD + text, encoding="utf-8")
    (folder / "modules.csv").write_text("channel,module\n1,A\n2,B\n", encoding="utf-8")
    return load_flight(folder)


@pytest.fixture(scope="module")
def flights(tmp_path_factory):
    return {name: flight_of(tmp_path_factory.mktemp(name), IN_LISTS + more) for name, more in TELLS.items()}


def lines(cells):
    """Three a sweep, whose Isc is 100 mA and its number."""
    made = []
    for sweep, cell in enumerate(cells):
        for first in range(0, POINTS, ITEMS):
            points = np.column_stack((VOLTS, (100 + sweep) * AMPS))[first : first + ITEMS]
            made.append(
                f"{len(made)},{len(made)},{cell},{first},"
                + ",".join(f"{x:.5f}" for x in points.ravel())
                + "\n"
            )
    return made


def scans_of(flight, pieces):
    return concatenate([*decode_pieces(flight, [each.encode() for each in pieces])])


def heard(flight, sent, cuts=()):
    scans, to_messages = scans_of(flight, ["".join(sent)]), SweepMessages(flight, "s")
    edges = [0, *sorted(cuts), len(scans)]
    messages = [message for start, stop in pairwise(edges) for message in to_messages(scans[start:stop])]
    to_messages.assembler.finish()
    return messages, to_messages.assembler


def numbers(messages):
    return [round(message["isc_ma"] - 100) for message in messages]


@pytest.mark.parametrize("tells", ["counter", "uptime"])
@settings(max_examples=25)
@given(lost=st.sets(st.integers(0, 29), max_size=14), cuts=st.sets(st.integers(0, 15)))
def test_the_whole_sweeps_and_no_others_come_in_any_batches(flights, tells, lost, cuts):
    sent = [line for number, line in enumerate(lines([1] * 10)) if number not in lost]
    messages, assembler = heard(flights[tells], sent, cuts)
    assert numbers(messages) == [n for n in range(10) if not lost & {3 * n, 3 * n + 1, 3 * n + 2}]
    at_once, other = heard(flights[tells], sent)
    assert (messages, assembler.dropped) == (at_once, other.dropped)
    assert (assembler.dropped > 0) == any(
        0 < len(lost & {3 * n, 3 * n + 1, 3 * n + 2}) < 3 for n in range(10)
    )


def test_a_fine_clock_keeps_apart_sweeps_that_follow_within_a_second(tmp_path):
    flight = flight_of(tmp_path, IN_LISTS + "uptime_s = { column = 2, scale = 0.13 }\n")
    sent = lines([1] * 10)
    assert numbers(heard(flight, sent[:20] + sent[23:])[0]) == [0, 1, 2, 3, 4, 5, 8, 9]


def test_another_modules_points_never_complete_a_sweep(flights):
    sent = lines([1, 2, 1, 2, 9])
    messages, assembler = heard(flights["module"], sent[:2] + sent[5:])
    assert (numbers(messages), assembler.dropped) == ([2, 3], 3)
    assert "2 of 5 sweeps lost a frame" in assembler.notes()[0]
    assert "_cell was 9, which is no module's channel" in assembler.notes()[-1]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("_first = { column = 4 }", "_first = { column = 4, offset = 1 }", "_first ran from 1 to 17"),
        ("points = 24", "points = 32", "in sweeps of 32; check"),
        ("points = 24", "points = 16", "_first ran from 0 to 16"),
        ("6, count = 8", "6, count = 7", "_v has 8 items and _i has 7; give both one count"),
    ],
)
def test_a_mistake_in_the_flight_file_is_named(tmp_path, old, new, said):
    flight_of(tmp_path, IN_LISTS)
    (tmp_path / "flight.toml").write_text((HEAD + IN_LISTS).replace(old, new), encoding="utf-8")
    (tmp_path / "lines.txt").write_text("".join(lines([1, 2])), encoding="utf-8")
    done = run("decode", tmp_path / "lines.txt", "--config", tmp_path, "--sweeps", code=2 * ("count" in old))
    assert said in done.stderr


def test_a_frame_that_is_sent_twice_does_no_harm(flights):
    messages, assembler = heard(flights["module"], [line for line in lines([1, 2]) for _ in range(2)])
    assert (numbers(messages), assembler.dropped) == ([0, 1], 0)


def test_a_module_that_is_named_apart_is_not_taken_for_the_one_before(tmp_path):
    flight, sent = flight_of(tmp_path, NAMED_APART), []
    for sweep, cell in enumerate([1, 2, 1, 2, 1, 2, 1, 2, 1, 1, 2]):
        points = enumerate(zip(1000 * VOLTS, (100 + sweep) * AMPS / 1000, strict=True))
        sent.append([f"cell,{cell}\n", *(f"point,{n},{v:.3f},{i:.7f}\n" for n, (v, i) in points)])
    del sent[4][0]
    sent[8][13:], sent[9][1:13] = [], []
    messages, _ = heard(flight, [line for sweep in sent for line in sweep], cuts=range(0, 200, 7))
    assert numbers(messages) == [0, 1, 2, 3, 5, 6, 7, 10]
    assert messages[0]["voltage_v"] == pytest.approx(VOLTS, abs=1e-6)


def test_a_module_with_no_field_is_read_by_its_sweeps(flights):
    flight = flights["uptime"]
    sent = lines([1, 2, 1, *[2] * 22])
    table = Table(flight, scans_of(flight, sent))
    assert table.readings[:, 0].round() == pytest.approx(
        [np.nan] * 2 + [100] * 6 + [102] * 61 + [np.nan] * 6, nan_ok=True
    )
    assert np.flatnonzero(~table.readings_held[:, 0]).tolist() == [2, 8]
    assert [n for n, scan in enumerate(ScanMessages(flight, "s")(table.scans)) if "A_ma" in scan] == [2, 8]
    np.testing.assert_allclose(scans_of(flight, ["".join(sent)]).ma, table.scans.ma, rtol=1e-12)


def test_a_current_at_the_end_of_its_fields_range_gives_no_figure(tmp_path):
    flight_of(tmp_path, IN_LISTS)
    text = HEAD.replace('"lines"', '"kiss"').replace('point = "_first"\npoints = 24\n', "") + IN_BYTES
    (tmp_path / "flight.toml").write_text(text, encoding="utf-8")
    frames = [
        bytes([1, *np.r_[VOLTS / 0.004, isc * AMPS].round().clip(0, 255).astype(int)]) for isc in (240, 290)
    ]
    (tmp_path / "kiss.bin").write_bytes(b"".join(map(kiss_frame, frames)))
    whole, clipped = decode(tmp_path / "kiss.bin", "--config", tmp_path, "--sweeps")
    assert (whole["isc_ma"], "problem" in whole) == (pytest.approx(240, abs=1), False)
    assert ("isc_ma" in clipped, "clipped" in clipped["problem"]) == (False, True)


def test_the_tracers_points_are_its_teams(shared):
    folder = shared / "data/payloads/tracer"
    written = run("decode", folder / "sweeps.txt", "--config", folder, "--sweeps", "--format", "csv").stdout
    expected = (folder / "expected.csv").read_text(encoding="utf-8")
    for row, true in zip(*(csv.DictReader(io.StringIO(text)) for text in (written, expected)), strict=True):
        assert (row["sweep"], row["module"]) == (true["sweep"], true["module"])
        for key in ("voltage_v", "current_ma"):
            assert float(row[key]) == pytest.approx(float(true[key]), abs=1e-4)


def test_iv_reads_what_decode_writes(tmp_path):
    flight_of(tmp_path, IN_LISTS)
    (tmp_path / "lines.txt").write_text("".join(lines([1, 2, 1])), encoding="utf-8")
    arguments = (tmp_path / "lines.txt", "--config", tmp_path, "--sweeps")
    run("decode", *arguments, "--out", tmp_path / "sweeps.csv")
    curves = json.loads(run("iv", tmp_path / "sweeps.csv", "--json").stdout)["curves"]
    assert [(c["module"], c["pmax"]) for c in curves] == [
        (message["module"], pytest.approx(message["pmax_mw"], rel=1e-5)) for message in decode(*arguments)
    ]
    run("decode", *arguments, "--out", tmp_path / "sweeps.jsonl")
    assert "add --format csv" in run("iv", tmp_path / "sweeps.jsonl", code=2).stderr
    assert (
        "use --format jsonl or csv" in run("decode", *arguments, "--out", tmp_path / "s.npz", code=2).stderr
    )
    assert "has no [sweeps]" in run("decode", tmp_path / "lines.txt", "--sweeps", code=2).stderr
