"""Payloads whose modules and thermistors are fields, or have a fixed scale. All data is synthetic."""

import math
import struct
from dataclasses import replace

import numpy as np
import pytest

from groundstation.methods.at_float.row import as_row
from groundstation.reports.results import write_reduction
from groundstation.reports.subject import Options, reduce_data
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Marks
from groundstation.sources.flights import open_flight, read_flight
from tests.support.payloads import BINARY_MV, NOON_S, binary_packet, csv_line, example, written_flight
from tests.support.results import reduced, rows_of, running_result, words_of

SITE = "latitude = 31.78\nlongitude = -95.72\n"
LINES = (
    f'{SITE}[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\n[fields]\ntime_s = {{ column = 1 }}\n'
)
AT_FLOAT = 'pressure_mbar = { formula = "4.6" }\n'
THREE = "module,field,temp_coeff_mv_per_c\nA,_a,0.04\nB,_b,0.04\nC,_c,0.04\n"


def decoded(flight, frames, start_s=NOON_S):
    return concatenate(list(decode_pieces(flight, [Marks([0], [start_s], is_start=True), b"".join(frames)])))


def lines(rows):
    """Each starts with its time."""
    return [",".join(map(str, (NOON_S + n, *row))).encode() + b"\n" for n, row in enumerate(rows)]


def files_of(folder, flight, frames):
    (folder / "capture").write_bytes(b"".join(frames))
    data = read_flight(open_flight([folder / "capture"], flight, NOON_S, 0.0, None))
    write_reduction(folder / "out", reduce_data(data, Options(100)))
    return folder / "out"


def live_rows(flight, scans):
    running = running_result(flight)
    for start in range(0, len(scans), 50):
        running.add(scans[start : start + 50])
    return running.message(NOON_S)["modules"]


def terms_of(result):
    return {term.name: math.sqrt(3) * term.standard_uncertainty for term in result.budget.terms}


def test_binary_fields_give_their_values_and_their_counts(tmp_path):
    flight = example("binary")
    frames = [binary_packet(n) for n in range(300)]
    out = files_of(tmp_path, flight, frames)
    rows, counts = rows_of(out / "results.csv"), rows_of(out / "counts.csv")[0]
    assert [float(row["corrected_mv"]) for row in rows] == list(BINARY_MV)
    # On 1 June the Sun is 1.014 AU away, and the thermistor is at the middle of its divider.
    assert float(rows[0]["am0_mv"]) == pytest.approx(68 * 1.014**2 + 0.04 * (28 - 25), abs=0.02)
    assert (counts["A"], counts["plate"], rows[0]["remarks"], rows[0]["at_float"]) == (
        "8704",
        "2048",
        "",
        "yes",
    )
    assert "Converter's scale" in words_of(out / "certificates" / "A.html")
    scans = decoded(flight, frames)
    assert live_rows(flight, scans) == [*map(as_row, reduced(flight, scans).modules)]


def test_a_fixed_scale_and_a_module_of_a_fraction_of_a_millivolt(tmp_path):
    text = (
        f'{SITE}[frame]\nbit_rate = 9600\nperiod_s = 1\nsync = "0xEB90"\nword_bits = 16\nwords = 2\n'
        f"aligned = true\n[calibration]\nmv_per_count = 0.00002\n[fields]\n{AT_FLOAT}"
    )
    flight = written_flight(tmp_path, text, "channel,module,load_ohms\n1,small,1000\n2,dead,\n")
    out = files_of(tmp_path, flight, [struct.pack(">3H", 0xEB90, 12_345, 2)] * 120)
    small, dead = rows_of(out / "results.csv")
    assert (small["corrected_mv"], small["am0_ma"], small["remarks"]) == ("0.2469", "0.0002539", "")
    assert float(small["expanded_uncertainty_mv"]) == pytest.approx(0.0148 * 0.2545, rel=0.05)
    assert "no output" in dead["remarks"]
    assert "dead † ‡ no value" in words_of(out / "report.html")


def test_a_field_at_full_scale_is_no_reading():
    flight = example("binary")
    frames = [binary_packet(n, mv=(32767 / 128, *BINARY_MV[1:])) for n in range(100)]
    clipped, sound, *_ = reduced(flight, decoded(flight, frames)).modules
    assert (clipped.n, sound.n, "100 of 100 points were saturated" in clipped.remarks[0]) == (0, 100, True)


def test_a_sensors_error_code_is_no_temperature():
    flight = example("csv")
    frames = [csv_line(n, plate_c=-127 if n % 10 == 0 else 44.6) for n in range(100)]
    result = reduced(flight, decoded(flight, frames))
    assert result.modules[0].temperature_c == pytest.approx(44.6)
    assert "plate read an impossible -127 °C in 10 of 100 scans" in result.notes[0]


def test_the_last_digit_of_a_column_is_its_resolution(tmp_path):
    fields = "_a = { column = 2 }\n_b = { column = 3 }\n_c = { column = 4, scale = 0.2 }\n"
    flight = written_flight(tmp_path, LINES + AT_FLOAT + fields, THREE)
    modules = reduced(flight, decoded(flight, lines([(8, 68.41, 333)] * 20))).modules
    assert [terms_of(each)["Resolution"] for each in modules] == pytest.approx([1, 0.01, 0.2])
    assert not any("no output" in " ".join(each.remarks) for each in modules)


def multiplexed(folder):
    """One module a line in turn, and the thermistor and pressure in one line of sixteen."""
    fields = """_a = { column = 2, when = "time_s % 3 == 0" }
_b = { column = 2, when = "time_s % 3 == 1" }
_c_counts = { column = 2, when = "time_s % 3 == 2" }
_c = { formula = "_c_counts * 1" }
_plate = { column = 3, when = "time_s % 16 == 0" }
pressure_mbar = { column = 3, when = "time_s % 16 == 1" }
[thermistors]
plate = { field = "_plate" }
"""
    return written_flight(folder, LINES + fields, THREE)


def multiplexed_lines(light):
    seconds = range(NOON_S, NOON_S + len(light))
    return lines(
        (f"{(60, 70, 80)[second % 3] * each:.3f}", {0: 40, 1: 4.6}.get(second % 16, 0))
        for second, each in zip(seconds, light, strict=True)
    )


def test_a_held_module_counts_once_and_a_held_sensor_serves(tmp_path):
    flight = multiplexed(tmp_path)
    out = files_of(tmp_path, flight, multiplexed_lines(np.ones(900)))
    rows = rows_of(out / "results.csv")
    assert sorted(row["n"] for row in rows) == ["33", "33", "34"]
    assert {(row["temperature_c"], row["at_float"], row["remarks"]) for row in rows} == {("40.00", "yes", "")}
    for name, columns in (("readings.csv", "A_mv B_mv C_mv"), ("counts.csv", "A B _c_counts")):
        assert {sum(bool(row[column]) for column in columns.split()) for row in rows_of(out / name)} == {1}


def test_a_swinging_multiplexed_payload_is_judged_by_its_fresh_readings(tmp_path):
    flight, angle_deg = multiplexed(tmp_path), 25 * np.sin(np.arange(2400) / 1.7)
    scans = decoded(flight, multiplexed_lines(np.cos(np.radians(angle_deg))))
    modules = reduced(flight, scans).modules
    assert [each.corrected for each in modules] == pytest.approx([60, 70, 80], rel=0.002)
    assert live_rows(flight, scans) == [*map(as_row, modules)]


def test_a_sun_sensor_corrects_each_scan_and_an_altitude_stands_for_the_pressure(tmp_path):
    fields = "_a = { column = 2 }\nsun_angle_deg = { column = 3 }\naltitude_m = { column = 4 }\n"
    flight = written_flight(tmp_path, LINES + fields, "module,field\nA,_a\n")
    on_the_pad = [(50.0, 0, 120)] * 300
    angles_deg = (14 * np.sin(np.arange(300) / 3)).round(1)
    afloat = [(round(68 * math.cos(math.radians(angle)), 3), angle, 36_600) for angle in angles_deg]
    # The climb, which takes two hours, was not heard.
    scans = decoded(flight, lines(on_the_pad + afloat))
    scans = replace(scans, time_s=scans.time_s - 7200 * (np.arange(600) < 300))
    result = reduced(flight, scans, at_s=NOON_S)
    assert (result.at_float, result.pressure_source, result.notes) == (True, "from the altitude", ())
    assert result.pressure_mbar == pytest.approx(4.6, abs=0.1)
    assert result.modules[0].corrected == pytest.approx(68, abs=0.001)
    assert "Sun sensor" in terms_of(result.modules[0])
    assert reduced(flight, scans[:300]).at_float is False


def test_a_pressure_in_the_wrong_unit_is_seen_against_the_altitude(tmp_path):
    fields = "_a = { column = 2 }\non_sun = { column = 3 }\naltitude_m = { column = 4 }\n"
    fields += "pressure_mbar = { column = 5 }\n"
    flight = written_flight(tmp_path, LINES + fields, "module,field\nA,_a\n")
    right, in_kpa = (
        reduced(flight, decoded(flight, lines([(68.0, 1, 27_000, pressure)] * 20))) for pressure in (17, 1.7)
    )
    assert right.notes == ()
    assert "1.7 mbar, does not fit the altitude, 27.0 km" in in_kpa.notes[0]


def test_a_step_of_the_pcs_clock_leaves_the_payloads_times_alone():
    flight = example("binary")
    frames = [binary_packet(n, NOON_S - 200 + n, mv=np.multiply(BINARY_MV, 1 + n / 1e5)) for n in range(400)]
    scans = concatenate(list(decode_pieces(flight, [Marks([0], [NOON_S]), b"".join(frames)])))
    running = running_result(flight)
    running.add(scans[:200])
    running.shift(3600.0)
    running.add(scans[200:])
    assert running.message(NOON_S)["modules"] == [*map(as_row, reduced(flight, scans).modules)]
