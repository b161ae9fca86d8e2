"""Slips in a flight file or manifest that give steady, believable numbers. All data is synthetic."""

import json
from dataclasses import replace

import pytest

from groundstation.checkout.pad import pad_notes
from groundstation.conditions.judge import judge
from groundstation.flight.load import load_flight
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Marks
from groundstation.scans.table import Table
from groundstation.sky.earth import Place
from groundstation.track.tracker import Tracker
from tests.support.payloads import NOON_S, PACKERS, binary_packet, csv_line, example
from tests.support.results import reduced, running_result
from tests.support.rig import run

PAD = (31.78, -95.72, 120)


def slipped(folder, name, old="", new=""):
    flight = example(name)
    files = {"flight.toml": flight.source, **flight.files}
    assert any(old.encode() in data for data in files.values())
    for file, data in files.items():
        (folder / file).write_bytes(data.replace(old.encode(), new.encode()))
    return load_flight(folder)


def decoded(flight, frames):
    return concatenate(list(decode_pieces(flight, [Marks([0], [NOON_S], is_start=True), b"".join(frames)])))


def on_the_pad(name):
    if name == "csv":
        return [csv_line(n, plate_c=21).replace(b"4.71", b"998.2") for n in range(120)]
    return [binary_packet(n, position=PAD) for n in range(120)]


def said(flight, name):
    return " ".join(pad_notes(judge(Table(flight, decoded(flight, on_the_pad(name))))))


def test_checkout_shows_what_can_be_compared_with_the_pad():
    notes = said(example("csv"), "csv")
    assert "reads 21.0 °C, 998.2 mbar." in notes
    assert "31.78° N, 95.72° W (from the flight file) the Sun is 80° above" in notes
    assert "solar noon is 2026-06-01T18:20" in notes
    assert "no pressure for" not in notes
    assert "means nothing" not in notes
    assert "km from" not in said(example("binary"), "binary")


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("csv", "= -95.72", "= 95.72", "95.72° E (from the flight file) the Sun is 35° below"),
        ("binary", "= -95.72", "= 95.72", "km from the flight file's site, 31.78° N, 95.72° E"),
        ("binary", '32, type = "i32le", scale = 1e-7', '32, type = "i32le", scale = -1e-7', "E (by the GPS)"),
        ("csv", "column = 7 }", "column = 7, scale = 0.1 }", "no pressure for a payload on the ground"),
        ("csv", "column = 7 }", "column = 7, scale = 100 }", "no pressure for a payload on the ground"),
        ("csv", "pressure_mbar =", "pressure_hpa =", "pressure_hpa means nothing"),
        ("binary", "altitude_m =", "Alt =", "If it is altitude_m"),
        ("binary", "on_sun =", "_on_sun =", "If it is on_sun"),
    ],
)
def test_a_wrong_sign_unit_or_name_shows_on_the_pad(tmp_path, name, old, new, words):
    assert words in said(slipped(tmp_path, name, old, new), name)


def test_the_commands_say_that_the_site_is_far_from_the_pad(tmp_path):
    slipped(tmp_path, "binary", "= -95.72", "= 95.72")
    (tmp_path / "capture").write_bytes(b"".join(on_the_pad("binary")))
    arguments = (tmp_path / "capture", "--config", tmp_path, "--json")
    assert "km from the flight file's site" in " ".join(
        json.loads(run("checkout", *arguments).stdout)["notes"]
    )
    assert "km from the flight file's site" in run("track", *arguments).stderr


def test_a_wrong_site_shows_to_a_station_that_never_heard_the_pad(tmp_path):
    def notes(flight, antenna=None):
        (tracker := Tracker(flight, antenna)).add(
            judge(Table(flight, decoded(flight, map(binary_packet, range(60)))))
        )
        return " ".join(tracker.notes())

    assert notes(example("binary")) == ""
    assert "correct --site" in notes(example("binary"), Place(31.78, 95.72, 120))
    assert "in [flight]" in notes(slipped(tmp_path, "binary", "= -95.72", "= 95.72"))


def test_a_pressure_in_bar_does_not_let_the_pad_pass_for_float_in_silence(tmp_path):
    flight = slipped(tmp_path, "csv", "column = 7 }", "column = 7, scale = 0.001 }")
    scans = decoded(flight, on_the_pad("csv"))
    (running := running_result(flight)).add(scans)
    for notes in (reduced(flight, scans).notes, running.message(NOON_S)["notes"]):
        assert "0.998 mbar, is that of over 45 km" in " ".join(notes)
    at_float = decoded(example("csv"), map(csv_line, range(120)))
    assert "45 km" not in " ".join(reduced(example("csv"), at_float).notes)


def test_a_clock_on_local_time_gets_a_note_once_it_inflates_the_correction():
    flight = example("csv")
    scans = decoded(flight, map(csv_line, range(120)))
    assert "check the clock" not in " ".join(reduced(flight, scans).notes)
    (running := running_result(flight)).add(replace(scans, time_s=scans.time_s - 5.75 * 3600))
    assert "elevation was 14°: check the clock" in " ".join(running.message(NOON_S)["notes"])


def test_a_temperature_coefficient_of_the_wrong_sign_gets_a_remark(tmp_path):
    right, wrong = (
        reduced(flight, decoded(flight, map(csv_line, range(120)))).modules[0]
        for flight in (example("csv"), slipped(tmp_path, "csv", ",0.04,", ",-0.04,"))
    )
    assert right.remarks == ()
    [remark] = wrong.remarks
    assert f"other sign would move the value by {right.value - wrong.value:+.2f} mV" in remark


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("csv", "B,_cell_2", "B,_cell_1", "both name the field _cell_1"),
        ("csv", "column = 4", "column = 3", "_cell_1 and _cell_2 are written alike"),
        ("binary", "byte = 6,", "byte = 4,", "_cell_1 and _cell_2 are written alike"),
    ],
)
def test_two_modules_that_read_one_cell_get_a_warning(tmp_path, name, old, new, cause):
    [warning] = slipped(tmp_path, name, old, new).warnings
    assert "modules A and B" in warning
    assert cause in warning


@pytest.mark.parametrize("name", PACKERS)
def test_the_examples_have_no_slip(name):
    flight = example(name)
    assert not flight.warnings
    assert "means nothing" not in " ".join(
        pad_notes(judge(Table(flight, decoded(flight, map(PACKERS[name], range(20))))))
    )
