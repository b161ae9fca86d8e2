"""Every consumer gives the same verdict on each scan and module of a faulty flight. All data is synthetic."""

from typing import NamedTuple

import numpy as np
import pytest

from groundstation import api
from groundstation.conditions.judge import judge
from groundstation.conditions.judged import concatenate
from groundstation.conditions.verdicts import Verdict
from groundstation.methods.at_float.flight import reduce_flight
from groundstation.methods.at_float.running import RunningResult
from groundstation.methods.langley.flight import langley_flight
from groundstation.reports.checkout_output import checkout_of
from groundstation.reports.track_output import tracker_of
from groundstation.sky.load import flight_air
from groundstation.sources.flights import read_flight
from groundstation.sources.stored import open_input
from groundstation.station.faults import PayloadWatch
from groundstation.track.tracker import Tracker
from tests.conditions.flights import (
    AM0,
    NO_SUN_SENSOR,
    as_lines,
    clean,
    faulty,
    flight_in,
    frozen,
    judged_live,
    raised,
)

BLANK = dict.fromkeys(AM0, "")
PAD_ALL_DAY = {"altitude_m": lambda m: 100 + m % 3, "pressure_mbar": 0.0}


class Case(NamedTuple):
    columns: dict
    reason: str = ""
    """Of the last scan."""
    without_value: str = ""
    """The modules that get none."""
    alarms: tuple = ()
    findings: tuple = ()
    blamed: str = ""
    """What the notes, the alarms and the checkout all name."""
    height_km: float | None = 35
    gps: str = "ok"
    change: tuple = ()
    """To the flight file."""


def bad_sensor(columns, name, finding="no_value"):
    return Case(columns, alarms=("no_value",), findings=(finding,), blamed=name)


CASES = {
    "clean": Case(faulty()),
    "a dead thermometer": bad_sensor(faulty(T2=-127.0), "T2", "thermistor"),
    "a thermometer that leaps and stays": bad_sensor(faulty(300, T2=85.0), "T2", "thermistor"),
    "a blank pressure": bad_sensor(faulty(pressure_mbar="5.81hPa"), "pressure"),
    "an altitude that wraps": bad_sensor(
        faulty(altitude_m=lambda m: (m + 32_768) % 65_536 - 32_768), "altitude"
    ),
    # A minute of it cannot show checkout that the GPS is frozen, or that the pressure stands still.
    "a frozen GPS": Case(faulty(230, latitude=frozen, longitude=frozen, altitude_m=frozen), gps="frozen"),
    "a pressure that bottoms out": Case(
        faulty(pressure_mbar=lambda mbar: np.maximum(mbar, 89 + mbar % 0.3)),
        alarms=("no_value",),
        blamed="pressure",
    ),
    "a dead pressure sensor on the pad": Case(faulty(**PAD_ALL_DAY), "below float", height_km=0.1),
    "a sun sensor at 120°": Case(faulty(sun_angle_deg=120.0), "beyond the sun angle", "ABC", ("sun_lost",)),
    "blank cells": Case(faulty(**BLANK), "no value", "ABC", ("no_value",), ("unproven",) * 3),
    "a shorted cell": Case(faulty(B=0.01), "", "B", ("module_out_of_limits",), ("shorted",)),
    "two dead cells of three": Case(
        faulty(B=0.01, C=0.0), "", "BC", ("module_out_of_limits",), ("shorted",) * 2, change=NO_SUN_SENSOR
    ),
    "a cell that starts to send nan": Case(faulty(680, A="nan"), "", "", ("no_value",), ("unproven",)),
    "no height at the end": Case(
        faulty(770, pressure_mbar="", altitude_m=""),
        alarms=("no_value",),
        findings=("no_value",) * 2,
        height_km=None,
    ),
}


class Flown:
    """One flight, as every consumer sees it."""

    def __init__(self, folder, case):
        self.flight = flight = flight_in(folder, *case.change)
        (folder / "lines.txt").write_bytes(as_lines(case.columns))
        self.path, stored = folder / "lines.txt", open_input(folder / "lines.txt", flight)
        self.table, air = read_flight([stored]).table, flight_air(flight)
        self.whole = judge(self.table)
        self.reduced = reduce_flight(self.table, 100, None, air=air)
        self.fits, self.langley_notes = langley_flight(self.table, air)
        self.checkout, self.track = checkout_of(stored), tracker_of(self.table)

        running, self.watch, self.live_track = (
            RunningResult(flight, air),
            PayloadWatch(flight),
            Tracker(flight),
        )
        batches = judged_live(self.table, 40)
        for conditions in batches:
            for keeper in (running, self.watch, self.live_track):
                keeper.add(conditions)
        self.live, self.am0 = concatenate(batches), running.message(self.table.time_s[-1])


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return Flown(tmp_path_factory.mktemp("sound"), CASES["clean"])


@pytest.fixture(scope="module", params=CASES)
def seen(request, tmp_path_factory):
    return CASES[request.param], Flown(tmp_path_factory.mktemp("faulty"), CASES[request.param])


def test_each_scan_has_one_verdict(seen):
    case, flown = seen
    reasons = flown.whole.reason_words()
    assert reasons[-1] == case.reason
    assert flown.live.reason_words() == reasons
    assert flown.watch.latest.reason_words() == reasons[-1:]
    assert flown.am0["scans"] == reasons.count("")
    assert flown.am0["enough"] == (case.reason == "")
    if reasons.count(""):  # otherwise a reduction makes do with the scans below float
        assert [Verdict(each).words if each else "" for each in flown.reduced.window.verdicts] == reasons


def test_the_api_has_the_same_verdicts_and_values(seen):
    pytest.importorskip("pandas")
    _, flown = seen
    opened = api.open_flight(flown.path, config=flown.path.parent)
    table = opened.table()
    assert table["usable"].tolist() == flown.whole.usable.tolist()
    assert table["reason"].fillna("").tolist() == flown.whole.reason_words()
    assert table["phase"].fillna("").tolist() == flown.whole.phase_words()
    results = opened.reduce().table
    values = [results.loc[each.module.name, each.module.key("value_mv")] for each in flown.reduced.modules]
    assert values == pytest.approx([each.value for each in flown.reduced.modules], nan_ok=True)


def test_each_module_has_its_right_value_or_none_in_every_method(seen, sound):
    case, flown = seen
    for index, name in enumerate(AM0):
        result, fit, row = flown.reduced.modules[index], flown.fits[index].fit, flown.am0["modules"][index]
        live_value = row.get(result.module.key("value_mv"))
        if name in case.without_value:
            assert (result.measured, live_value, fit) == (None, None, None)
            continue
        assert live_value == pytest.approx(result.value, rel=2e-4)
        if case.reason == "below float":
            assert (flown.reduced.at_float, flown.am0["at_float"], fit) == (False, 0, None)
        else:
            assert result.value == pytest.approx(sound.reduced.modules[index].value, rel=1e-3)
            assert fit.measured.value == pytest.approx(sound.fits[index].fit.measured.value, rel=2e-3)


def test_the_alarms_and_the_checkout_blame_what_the_methods_do(seen):
    case, flown = seen
    alarms, findings = raised(flown.watch), flown.checkout["findings"]
    assert (tuple(alarms), tuple(each["kind"] for each in findings)) == (case.alarms, case.findings)
    if "module_out_of_limits" in alarms:
        assert "".join(flown.watch.briefs) == case.without_value
        assert "".join(each["message"].split()[1] for each in findings) == case.without_value
    if case.blamed:
        notes = (flown.reduced.notes, flown.am0["notes"], flown.langley_notes, alarms.values())
        for said in (*notes, *([each["message"]] for each in findings)):
            assert case.blamed in " ".join(said)


def test_the_track_has_the_same_height_and_phase(seen):
    case, flown = seen
    for tracker in (flown.track, flown.live_track):
        message, now = tracker.message(), tracker.present_height()
        assert (message["gps"], message["phase"]) == (case.gps, flown.whole.phase_words()[-1])
        heights_m = [now.get("altitude_m", np.nan), flown.whole.height_m[-1], flown.watch.latest.height_m[0]]
        expected_m = np.nan if case.height_km is None else 1000 * case.height_km
        assert heights_m == pytest.approx([expected_m] * 3, rel=0.02, nan_ok=True)
    believed = np.isfinite(flown.whole.latitude)
    assert flown.track.path.time_s.tolist() == flown.table.time_s[believed].tolist()


def test_the_clean_flight_is_right_and_needs_no_word(sound):
    assert [each.value for each in sound.reduced.modules] == pytest.approx([*AM0.values()], rel=0.01)
    assert (sound.reduced.notes, sound.track.notes(of_the_past=True)) == ((), [])
    assert sound.whole.usable.sum() == (clean()["pressure_mbar"].round(2) <= 20).sum()
