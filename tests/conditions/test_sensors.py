"""Which readings of a sensor are believed, whole and live. All data is synthetic, but for the last two tests'."""

from dataclasses import replace

import numpy as np
import pytest

from groundstation.conditions.belief import ALTITUDE_M, TEMPERATURE_C, Doubt, judge_alone
from groundstation.conditions.fixes import FixState
from groundstation.conditions.judge import Judge, judge
from groundstation.conditions.judged import Source
from groundstation.conditions.notes import notes
from groundstation.flight.load import load_flight
from groundstation.sources.flights import open_flight, read_flight
from tests.conditions.flights import SCANS, clean, faulty, flight_in, frozen, live, table_of
from tests.support.results import reduced

ALONE = ('T2 = { field = "_t2" }', "")
NO_ALTITUDE = ("altitude_m = { column = 6 }", "")
NO_PRESSURE = ("pressure_mbar = { column = 7 }", "")


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return flight_in(tmp_path_factory.mktemp("flight"))


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return flight_in(tmp_path_factory.mktemp("alone"), *ALONE)


def rows_with(doubt, doubts):
    return np.flatnonzero(doubts == doubt).tolist()


def both_ways(flight, columns):
    table = table_of(flight, columns)
    return judge(table), live(table, 25)


@pytest.mark.parametrize(
    ("without", "changes", "words"),
    [
        (
            NO_ALTITUDE,
            {"pressure_mbar": lambda mbar: np.maximum(mbar, 89)},
            "pressure stood still at 89 mbar",
        ),
        (NO_PRESSURE, {"altitude_m": lambda m: np.minimum(m, 18_000)}, "altitude stood still at 18000 m"),
        (NO_PRESSURE, {"altitude_m": lambda m: np.minimum(m, 32_767)}, "altitude stood still at 32767 m"),
        (NO_ALTITUDE, {}, None),
        (NO_PRESSURE, {}, None),
        (NO_PRESSURE, {"altitude_m": lambda _: np.linspace(120, 20_000, SCANS)}, None),
    ],
)
def test_a_lone_sensor_of_height_at_the_end_of_its_range_is_told(tmp_path, without, changes, words):
    flight = flight_in(tmp_path, *without)
    said = " ".join(reduced(flight, table_of(flight, faulty(**changes)).scans).window_notes)
    assert words in said if words else "stood still" not in said


@pytest.mark.parametrize("preflight", ["", "0.085"])
def test_a_tiny_cell_beside_a_large_one_is_told_to_give_its_preflight_value(tmp_path, preflight):
    fields = "_b = { column = 11 }", '_b = { column = 11, unit = "mA" }'
    flight = flight_in(tmp_path, *fields, manifest=f"module,field,preflight_ma\nB,_b,\nC,_c,{preflight}\n")
    tiny = reduced(flight, table_of(flight, faulty(B=2400.0, C=0.085)).scans).modules[1]
    if preflight:
        assert tiny.corrected == pytest.approx(0.085, rel=0.001)
    else:
        assert "steady 0.085 mA" in tiny.remarks[1]
        assert "give its preflight_ma" in tiny.remarks[1]


@pytest.mark.parametrize("value", [85.0, 0.0, -40.0, 70.25])
def test_a_lone_thermometer_that_leaps_and_stays_is_stuck_until_it_comes_back(alone, value):
    for conditions in both_ways(alone, faulty(600, 740, T1=value)):
        doubts = conditions.thermometer_doubts[:, 0]
        assert (np.flatnonzero(doubts[:745]).tolist()[:140], doubts[750:].any()) == (
            [*range(600, 740)],
            False,
        )
        assert np.isnan(conditions.temperatures_c[600:740]).all()
        [note] = notes(conditions.take(slice(650, 700)))
        assert note.startswith(
            f"Thermistor T1 was stuck at {value:g} °C in 50 of 50 scans; there is no other"
        )


def test_a_thermometer_that_is_85_from_the_start_is_stuck_but_one_that_passes_85_is_not(alone):
    assert (judge(table_of(alone, faulty(T1=85.0))).thermometer_doubts == Doubt.STUCK).all()
    warming = faulty(T1=np.round(2 * np.linspace(60, 90, SCANS)) / 2)
    assert not judge(table_of(alone, warming)).thermometer_doubts.any()


def test_a_thermometer_whose_noise_stops_dead_is_stuck(alone):
    whole, as_it_came = both_ways(alone, faulty(400, T1=frozen))
    assert rows_with(Doubt.STUCK, whole.thermometer_doubts[:, 0]) == [*range(400, SCANS)]
    assert (as_it_came.thermometer_doubts[475:, 0] == Doubt.STUCK).all()


@pytest.mark.parametrize("step_c", [0.0625, 0.5, 1.0])
def test_a_coarse_thermometer_may_stand_still(flight, step_c):
    def rounded(values_c):
        return np.round(values_c / step_c) * step_c

    for conditions in both_ways(flight, faulty(T1=rounded, T2=rounded)):
        assert not conditions.thermometer_doubts.any()


def test_a_thermometer_that_never_moves_is_found_out_by_another(flight):
    conditions = judge(table_of(flight, faulty(T2=25.0)))
    assert conditions.thermometer_doubts.tolist() == [[Doubt.NONE, Doubt.STUCK]] * SCANS
    assert conditions.temperatures_c[:, 0] == pytest.approx(clean()["T1"], abs=0.01)


def test_a_leap_that_keeps_its_noise_is_contradicted_by_another_or_else_told(flight, alone):
    columns = faulty(400, T1=lambda values_c: values_c + 16)
    for conditions in both_ways(flight, columns):
        assert conditions.thermometer_doubts[404:].tolist() == [[Doubt.CONTRADICTED, Doubt.NONE]] * (
            SCANS - 404
        )
    for conditions in both_ways(alone, columns):
        assert np.isfinite(conditions.thermometers_c[404:]).all()
        assert "T1 leapt by over 5 °C at once" in notes(conditions.take(slice(700, None)))[0]


@pytest.mark.parametrize("period_s", [0.5, 10, 60])
@pytest.mark.parametrize("rows", [[0], [50], [50, 52], [99]])
def test_a_lone_wild_reading_is_a_leap_at_any_rate(period_s, rows):
    time_s, values_c = period_s * np.arange(100), np.full(100, 45.0)
    values_c[rows] = -20
    assert rows_with(Doubt.LEAP, judge_alone(TEMPERATURE_C, time_s, values_c)) == rows


@pytest.mark.parametrize("period_s", [1, 10.7, 60, 120])
def test_one_fix_on_the_ground_during_a_climb_is_a_leap(period_s):
    time_s = period_s * np.arange(40)
    height_m = 3800 + 5 * (time_s - time_s[4])
    height_m[4] = -34
    assert np.flatnonzero(judge_alone(ALTITUDE_M, time_s, height_m)).tolist() == [4]
    if period_s < 60:  # as the latest, too; after a minute it could have fallen so far
        assert judge_alone(ALTITUDE_M, time_s[:5], height_m[:5])[-1] == Doubt.LEAP


def test_a_steady_movement_is_believed_however_fast():
    assert not judge_alone(ALTITUDE_M, np.arange(50.0), 600.0 * np.arange(50)).any()


@pytest.mark.parametrize("floor_mbar", [10.0, 89.0, 300.0])
def test_a_pressure_that_bottoms_out_gives_way_to_the_altitude(flight, floor_mbar):
    noise = np.random.default_rng(1).normal(1, 0.004, SCANS)
    for conditions in both_ways(
        flight, faulty(pressure_mbar=lambda mbar: np.maximum(mbar, floor_mbar) * noise)
    ):
        afloat = conditions.take(slice(650, None))
        assert (set(afloat.pressure_source), set(afloat.at_float)) == ({Source.ALTITUDE}, {1})
        assert notes(afloat)[0].startswith("The pressure was stuck at ")


def test_an_altitude_that_stops_at_its_ceiling_or_wraps_to_zero_gives_way_to_the_pressure(flight):
    for change in (lambda m: np.minimum(m, 18_000), lambda m: m % 19_975):
        for conditions in both_ways(flight, faulty(altitude_m=change)):
            afloat = conditions.take(slice(700, None))
            assert afloat.height_m == pytest.approx(35_000, rel=0.02)
            assert (set(afloat.gps), set(afloat.phase_words()), afloat.began_s) == ({0}, {"float"}, ())
            assert [note[:12] for note in notes(afloat)] == ["The altitude"]


def test_with_no_pressure_a_gps_that_freezes_in_the_climb_leaves_the_height_unknown(tmp_path):
    columns = faulty(230, latitude=frozen, longitude=frozen, altitude_m=frozen)
    for conditions in both_ways(flight_in(tmp_path, *NO_PRESSURE), columns):
        end = conditions.take(slice(700, None))
        assert (set(end.gps), set(end.at_float), np.isnan(end.height_m).all()) == (
            {FixState.FROZEN},
            {-1},
            True,
        )


def test_a_wrapped_altitude_makes_no_second_flight(tmp_path):
    wrapped = faulty(altitude_m=lambda m: (m + 32_768) % 65_536 - 32_768)
    for conditions in both_ways(flight_in(tmp_path, *NO_PRESSURE), wrapped):
        assert (conditions.began_s, np.nanmin(conditions.height_m) > 100) == ((), True)


def test_a_jump_that_lasts_is_believed_and_told(flight):
    for conditions in both_ways(flight, faulty(500, latitude=lambda degrees: degrees + 1.232)):
        assert conditions.latitude[-1] > 33
        [note] = notes(conditions.take(slice(700, None)))
        assert note.startswith("The GPS jumped by 137.0 km at 2026-06-01T17:4")
        assert notes(conditions.take(slice(400, 450))) == []


def test_the_live_judge_remembers_a_fault_for_days_in_bounded_memory(alone):
    table, live_judge = table_of(alone, faulty(700, T1=0.0)), Judge(alone)
    live_judge.add(table)
    end = table.take(np.tile(np.arange(750, 800), 40))
    for number in range(20):
        time_s = table.time_s[-1] + 10 * (1 + len(end) * number + np.arange(len(end)))
        conditions = live_judge.add(replace(end, scans=replace(end.scans, time_s=time_s)))
    assert ((conditions.thermometer_doubts == Doubt.STUCK).all(), len(live_judge._kept) < 1000) == (
        True,
        True,
    )


def test_a_long_flight_is_judged_in_batches_to_the_same_end(flight, monkeypatch):
    table = table_of(flight, faulty(300, T2=85.0, altitude_m=frozen))
    at_once = judge(table)
    monkeypatch.setattr("groundstation.conditions.judge._MOST_AT_ONCE", 250)
    in_batches = judge(table)
    assert (in_batches.table is table, notes(in_batches)) == (True, notes(at_once))
    assert in_batches.reason_words() == at_once.reason_words()


def real(folder, name):
    return judge(read_flight(open_flight([folder / name], load_flight(folder), None, 0.0, None)).table)


def test_a_real_pressure_sensor_that_bottoms_out_is_not_believed_over_the_gps(shared):
    conditions = real(shared / "data" / "payloads" / "ascend", "card.bin")
    top = conditions.take(conditions.height_m > 22_000)
    assert (set(top.pressure_source), np.nanmin(top.pressure_mbar) < 16) == ({Source.ALTITUDE}, True)
    assert (conditions.take(conditions.height_m < 15_000).pressure_source == Source.MEASURED).mean() > 0.99
    assert [*dict.fromkeys(filter(None, conditions.phase_words()))] == ["pad", "ascent", "descent", "landed"]


def test_nothing_is_doubted_on_a_real_flight_with_sound_sensors(shared):
    assert notes(real(shared / "data" / "tracks", "eoss356.txt")) == []
