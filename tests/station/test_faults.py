"""What the scans show to be wrong with the payload, and in which words. All data is synthetic."""

import pytest

from groundstation.flight.load import load_flight
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Marks
from groundstation.scans.table import Table
from groundstation.station.alarms import AlarmPanel
from tests.conditions.flights import NO_SUN_SENSOR, faulty, flight_in, raised, table_of, watched
from tests.support import packets
from tests.support.frames import healthy_words, scans_of


def default_payload(flight, **channels):
    words = {f"c{module.channel}": round(10 * (module.preflight_mv or 60)) for module in flight.modules}
    return watched(Table(flight, scans_of(flight, [healthy_words(flight, **words | channels)], 1e9)))


def test_a_shorted_module_is_an_alarm_that_says_why_but_thick_air_is_not(flight):
    shorted = {f"c{module.channel}": 2 for module in flight.modules if module.name == "73-070"}
    assert raised(default_payload(flight, **shorted)) == {
        "module_out_of_limits": "73-070 reads 0.20 mV, expected 76.9"
    }
    assert raised(default_payload(flight, c51=880, **shorted)) == {}


def test_of_many_wrong_modules_only_the_first_are_named(flight):
    watch = default_payload(flight, **{f"c{each.channel}": 0 for each in flight.modules})
    panel = AlarmPanel(flight.config.alarms)
    for second in range(5):
        panel.update(watch.evidence, second)
    assert panel.raised["module_out_of_limits"].endswith("; 34 more modules are wrong too")


def test_a_failed_reference_is_named_with_its_counts(flight):
    assert (
        "Reference 21 (70 mV) failed at 21 counts"
        in raised(default_payload(flight, c21=21))["reference_failed"]
    )


def test_a_module_that_cannot_be_judged_is_left_out_of_the_evidence_and_keeps_its_tile(tmp_path):
    columns = faulty(700, C=0.0)
    columns["sun_angle_deg"][750:] = 120.0
    watch = watched(table_of(flight_in(tmp_path), columns), 50)
    assert watch.evidence["module_out_of_limits"] == {}
    assert watch.briefs == {"C": "expected 33.0"}
    assert "120° from the modules' normal" in raised(watch)["sun_lost"]


def test_a_current_is_judged_in_milliamps(tmp_path):
    watch = watched(table_of(flight_in(tmp_path), faulty(700, C=20.0)))
    assert raised(watch) == {"module_out_of_limits": "C reads 20.0 mA, expected 33.0"}


@pytest.mark.parametrize(
    "change", [NO_SUN_SENSOR, ("sun_angle_deg = { column = 13 }", 'on_sun = { formula = "_c > 5" }')]
)
def test_two_dead_cells_of_three_are_not_a_lost_sun(tmp_path, change):
    flight = flight_in(tmp_path, *change)
    found = raised(watched(table_of(flight, faulty(700, B=0.01, C=0.0))))
    assert ([*found], found["module_out_of_limits"].count("reads 0.0")) == (["module_out_of_limits"], 2)
    assert [*raised(watched(table_of(flight, faulty(700, A=0.5, B=0.5, C=0.2))))] == ["sun_lost"]


@pytest.mark.parametrize(
    ("battery_v", "words"),
    [
        (2.1, "battery_v is 2.1 V, below its limit of 6.8 V"),
        (8.61, "battery_v is 8.61 V, above its limit of 8.6 V"),
        ("6.79999", "battery_v is 6.79999 V, below its limit of 6.8 V"),
        (6.8, None),
    ],
)
def test_a_value_beyond_its_limits_is_quoted_with_its_unit(tmp_path, battery_v, words):
    flight = flight_in(tmp_path, add="[limits]\nbattery_v = { low = 6.8, high = 8.6 }\nT1_c = { high = 60 }")
    watch = watched(table_of(flight, faulty(700, battery_v=battery_v)))
    assert watch.evidence["out_of_limits"] == {"battery_v": words, "T1_c": None}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": "nan"}, "A has no value"),
        ({"battery_v": ""}, "battery_v has no value"),
        ({"altitude_m": ""}, "altitude_m has no value: in its place the lines have an empty cell"),
        ({"T2": -127.0}, "T2 read an impossible -127 °C"),
        ({"T2": 85.0}, "T2 was stuck at 85 °C"),
        ({"pressure_mbar": 0.0}, "pressure_mbar read an impossible 0 mbar"),
    ],
)
def test_what_should_be_coming_and_has_no_value_is_named(tmp_path, change, words):
    flight = flight_in(tmp_path)
    found = raised(watched(table_of(flight, faulty(700, **change))))
    assert ([*found], found["no_value"][: len(words)]) == (["no_value"], words)
    assert raised(watched(table_of(flight, faulty(700, 750, **change)))) == {}


def test_a_gps_without_a_fix_is_not_a_missing_value(tmp_path):
    columns = faulty(latitude="", longitude="", altitude_m="")
    assert raised(watched(table_of(flight_in(tmp_path), columns))) == {}


def heard(folder, seconds):
    """For each second, the packets that came in it."""
    text = f'[flight]\nmodules = "modules.csv"\n{packets.FRAME}{packets.FIELDS}'
    (folder / "flight.toml").write_text(text, encoding="utf-8")
    (folder / "modules.csv").write_text(packets.MANIFEST, encoding="utf-8")
    flight, pieces, offset = load_flight(folder), [], 0
    for second, frames in seconds.items():
        offset += len(data := b"".join(frames))
        pieces += [Marks([offset], [1e9 + second]), data]
    return watched(Table(flight, concatenate(list(decode_pieces(flight, pieces)))), 2)


def all_kinds(second):
    return [
        packets.status(second),
        packets.cells(second),
        *([packets.curve(second // 5)] * (second % 5 == 0)),
    ]


def test_a_kind_of_packet_that_stops_is_missed_by_its_own_period(tmp_path):
    def without_curves_for(seconds):
        return {n: all_kinds(n)[: 3 if n <= 20 else 2] for n in range(21 + seconds)}

    assert raised(heard(tmp_path, without_curves_for(12))) == {}
    assert "The curve packets have stopped" in raised(heard(tmp_path, without_curves_for(20)))["no_value"]
    no_cells = {n: [each for each in all_kinds(n) if n < 20 or each[4] != 2] for n in range(26)}
    assert raised(heard(tmp_path, no_cells)) == {
        "no_value": "The cells packets have stopped, though others come; one is due every 1 s"
    }


def test_a_fade_of_the_whole_link_blames_no_kind(tmp_path):
    assert raised(heard(tmp_path, {n: all_kinds(n) for n in (*range(20), 301)})) == {}
