"""The simulator's frames for flight files with [fields], read back by the station's own chain."""

import json

import numpy as np
import pytest

from firmware_sim import flying
from firmware_sim.replay import replay_parts, timed_pieces
from firmware_sim.simulation import launch_site_deg, start_around_noon
from groundstation.common.errors import GroundstationError
from groundstation.conditions.judge import judge
from groundstation.flight.load import example_paths, load_flight
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.table import Table
from groundstation.sources.stored import open_input
from tests.support.payloads import example
from tests.support.rig import decode, run

MANIFEST = "module,field,thermistor,preflight_mv\nA,_a_mv,T,70\nB,_b_mv,T,40\n"
HEAD = '[flight]\nmodules = "modules.csv"\n[thermistors]\nT = { field = "_c" }\n[frame]\nbit_rate = 9600\n'
BINARY = """
sync = "0x2DD4"
word_bits = 8
words = 44
period_s = 2
whitening = "pn9"
checks = [{ kind = "crc-16/kermit", from = 2, order = "le" }]
accept = "_kind >> 4 == 9 and 2 < _version and _version < 5"
[fields]
_kind = { byte = 2, type = "u8" }
_version = { byte = 3, type = "u3" }
_eclipse = { byte = 3, bit = 7, type = "u1" }
on_sun = { formula = "not _eclipse" }
counter = { byte = 4, type = "i8" }
_low = { byte = 5, type = "u24le" }
_high = { byte = 8, type = "u24le" }
_a_mv = { byte = 11, type = "u24le", formula = "100 * (x - _low) / (_high - _low)" }
_b_mv = { byte = 14, type = "f32le", scale = 1000 }
_page = { byte = 18, type = "u8" }
_volts = { byte = 19, type = "u12", scale = 0.000806, when = "_page == 1" }
_c = { formula = "beta(10e3 * _volts / (3.3 - _volts), 10e3, 3950)" }
pressure_mbar = { byte = 19, type = "u16", formula = "exp(x / 8000)", when = "_page == 7" }
_week = { byte = 21, type = "u16" }
time_s = { byte = 23, type = "u32", formula = "gps_utc(_week, x / 1000)" }
latitude = { byte = 27, type = "i32le", scale = 1e-7 }
longitude = { byte = 31, type = "u32le", scale = 1e-7 }
altitude_m = { byte = 35, type = "u16" }
sun_angle_deg = { byte = 37, type = "u12", formula = "degrees(acos(x / 4095))" }
battery_v = { byte = 39, type = "u8", scale = 0.1 }
"""
KISS = """
framing = "kiss"
period_s = 5
checks = [{ kind = "sum16" }]
[fields]
counter = { byte = 0, type = "u8", modulus = 200 }
_a_mv = { byte = 1, type = "i16le", scale = -0.01 }
_b_mv = { byte = 3, type = "u16", formula = "1e-7 * x**2", when = "counter % 2 == 0" }
_c = { byte = 5, type = "u16", scale = 0.01, offset = -273.15 }
_year = { byte = 7, type = "u8", offset = 2000 }
_day = { byte = 8, type = "u9" }
_hour = { byte = 10, type = "u8" }
_second = { byte = 11, type = "u12" }
time_s = { formula = "utc(_year, _day, 3600 * _hour + _second)" }
battery_v = { byte = 13, type = "u8" }
_x = { byte = 14, type = "i32", scale = 0.01 }
_y = { byte = 18, type = "i32", scale = 0.01 }
_z = { byte = 22, type = "f64" }
latitude = { formula = "ecef_latitude(_x, _y, _z)" }
longitude = { formula = "ecef_longitude(_x, _y, _z)" }
altitude_m = { formula = "ecef_altitude(_x, _y, _z)" }
"""
LINES = """
framing = "lines"
period_s = 1
prefix = "$$HAB"
checks = [{ kind = "crc-16/ibm-3740" }]
[fields]
counter = { column = 2 }
time_s = { column = 3, type = "iso" }
latitude = { column = 4, type = "ddmm" }
longitude = { column = 6, type = "ddmm" }
altitude_m = { column = 8, scale = 0.3048 }
_a_mv = { column = 9 }
_b_mv = { column = 10, formula = "x * 3300 / 65535" }
_c = { column = 11, formula = "steinhart_hart(x, 1.129e-3, 2.341e-4, 8.767e-8)" }
battery_v = { column = 12 }
"""


def flight_of(folder, text, manifest=MANIFEST):
    (folder / "flight.toml").write_text(HEAD + text, encoding="utf-8")
    (folder / "modules.csv").write_text(manifest, encoding="utf-8")
    return load_flight(folder)


def simulation(flight, scenario="nominal"):
    chosen = flying.choose_scenario(scenario)
    return flying.new_simulation(
        flight, chosen, start_around_noon(flight, chosen, 600), launch_site_deg(flight)
    )


def flown(flight, scenario="nominal", count=260):
    sent = list(simulation(flight, scenario).frames(count, block=count))
    return concatenate([*decode_pieces(flight, [b"".join(each.data for each in sent)])]), sent[0].truth


@pytest.mark.parametrize("scenario", ["nominal", "ascent"])
@pytest.mark.parametrize("text", [BINARY, KISS, LINES], ids=["binary", "kiss", "lines"])
def test_each_field_that_the_physics_knows_follows_it(tmp_path, text, scenario):
    flight = flight_of(tmp_path, text)
    scans, truth = flown(flight, scenario)
    assert scans.counter.tolist() == truth.counter.tolist()
    assert scans.time_s == pytest.approx(truth.time_s, abs=0.002)
    fresh = judge(Table(flight, scans)).readings
    assert np.isfinite(fresh).mean(axis=0).min() >= 0.5
    assert np.nanmax(abs(fresh - truth.readings)) < 0.1
    assert scans.temperature_c[2:, 0] == pytest.approx(truth.temperature_c[2:], abs=0.15)
    wanted = {"sun_angle_deg": (abs(truth.pointing_deg), 1), "on_sun": (truth.on_sun, 0)}
    wanted |= {"altitude_m": (truth.altitude_m, 0.5), "pressure_mbar": (truth.pressure_mbar, 1.2)}
    wanted |= {"latitude": (truth.latitude, 1e-6), "longitude": (truth.longitude, 1e-6)}
    for name, (true, tolerance) in wanted.items():
        if flight.tells(name):
            error = (Table(flight, scans)[name] - true)[2:]
            assert abs((error + 180) % 360 - 180 if name == "longitude" else error).max() <= tolerance, name


def test_it_says_which_fields_it_holds(tmp_path):
    flight_of(tmp_path, BINARY)
    options = ("--config", tmp_path, "--format", "recording", "--truth", tmp_path / "truth")
    done = run("generate", "--out", tmp_path / "flown", *options, program="firmware_sim")
    held = ["_kind", "_version", "_low", "_high", "battery_v"]
    assert f"holds them constant: {', '.join(held)}" in done.stderr
    assert (
        json.loads((tmp_path / "truth").read_text(encoding="utf-8").splitlines()[0])["held_constant"] == held
    )
    scans = decode(tmp_path / "flown")
    assert len(scans) == 300
    assert max(abs(scan["time_ms"] - scan["received_ms"]) for scan in scans) <= 1


@pytest.mark.parametrize("name", example_paths())
def test_it_flies_each_example(name):
    flight = example(name)
    scans, truth = flown(flight, count=40)
    assert len(scans) == 40
    assert np.nanmax(abs(judge(Table(flight, scans)).readings - truth.readings)) < 0.3


def test_a_formula_that_no_raw_number_can_drive_is_held(tmp_path):
    text = KISS.replace('type = "u16", scale = 0.01, offset = -273.15', 'type = "u16", formula = "sin(x)"')
    assert simulation(flight_of(tmp_path, text)).payload.encoder.held_constant == ["_c", "battery_v"]


def test_an_accept_that_it_cannot_meet_is_an_error(tmp_path):
    with pytest.raises(GroundstationError, match="accept: the simulator found no values"):
        simulation(flight_of(tmp_path, BINARY.replace("_kind >> 4 == 9", "_kind > 300")))


@pytest.mark.parametrize("mv_per_count", [0.005, 0.1, 2.0])
def test_made_up_values_are_on_a_fixed_scale(tmp_path, mv_per_count):
    text = 'sync = "0xEB90"\nword_bits = 12\nwords = 4\n[fields]\n_c = { words = [4], scale = 0.02 }\n'
    flight = flight_of(
        tmp_path, f"{text}[calibration]\nmv_per_count = {mv_per_count}", "channel,module\n1,A\n2,B"
    )
    scans, truth = flown(flight)
    assert not scans.cell_flags.any()
    assert abs(scans.mv - truth.readings[: len(scans)]).max() < 2 * mv_per_count


@pytest.mark.parametrize("text", [BINARY, KISS, LINES], ids=["binary", "kiss", "lines"])
def test_a_seed_gives_one_flight_and_every_intact_frame_is_found(tmp_path, text):
    flight = flight_of(tmp_path, text)
    one_by_one, at_once = (list(simulation(flight, "rough-link").frames(40, block)) for block in (1, 40))
    assert [sent.data for sent in one_by_one] == [sent.data for sent in at_once]
    scans = concatenate([*decode_pieces(flight, [sent.data for sent in at_once])])
    intact = {index for index, sent in enumerate(at_once) if sent.intact}
    assert 10 < len(intact) < 40
    assert len(intact - set(scans.counter.tolist())) <= (flight.frame.framing == "lines")


def test_bursts_are_heard_through_a_radio(tmp_path):
    flight_of(tmp_path, BINARY + '[receiver]\nsignal = "audio"')
    options = ("--config", tmp_path, "--duration", 20, "--ebn0-db", 18)
    run("generate", "--out", tmp_path / "audio.wav", *options, program="firmware_sim")
    assert [scan["counter"] for scan in decode(tmp_path / "audio.wav", "--config", tmp_path)] == [*range(10)]


@pytest.mark.parametrize("clock", ["time_s", "_unused"])
def test_a_bare_file_of_lines_is_replayed_at_its_own_pace(tmp_path, clock):
    flight = flight_of(tmp_path, LINES.replace("time_s", clock))
    sent = list(simulation(flight).frames(30))
    (tmp_path / "lines.txt").write_bytes(data := b"".join(each.data for each in sent[:10] + sent[20:]))
    pieces, dated = timed_pieces(open_input(tmp_path / "lines.txt", flight), lambda _: None)
    steps_s, parts = zip(*replay_parts(flight.frame, pieces, 1), strict=True)
    assert b"".join(part.data for part in parts) == data
    assert sum(steps_s) == pytest.approx(29.1, abs=0.1)
    assert dated == (clock == "time_s")
    if dated:
        assert parts[0].marks.times_s[0] == pytest.approx(sent[0].time_s, abs=0.1)
