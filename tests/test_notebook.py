"""`api.open_flight`: it gives what the commands give."""

import csv
import json
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from groundstation import api
from groundstation.api import GroundstationError, open_flight
from tests.support.payloads import NOON_S, csv_line
from tests.support.rig import decode, run

pandas = pytest.importorskip("pandas", reason="needs the extra notebook")


def simulated(folder, example, *options):
    run("init", folder / "flight", "--example", example)
    line = ("generate", "--config", folder / "flight", "--format", "recording", "--out", folder / "recording")
    run(*line, *options, program="firmware_sim")
    return folder / "recording"


@pytest.fixture(scope="module")
def sweeping(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("sweeps"), "sweeps", "--duration", 200)


@pytest.fixture(scope="module")
def climbing(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("ascent"), "ukhas", "--scenario", "ascent")


def printed(*line, **options):
    return json.loads(run(*line, "--json", **options).stdout)


def test_the_table_has_each_scans_values_with_their_units_and_origin(sweeping):
    table, scans = open_flight(sweeping).table(), decode(sweeping)
    assert table.index.equals(pandas.to_datetime([scan["time"] for scan in scans]))
    assert str(table.index.tz) == "UTC"
    numbers = {key for scan in scans for key, value in scan.items() if isinstance(value, int | float)}
    for key in numbers - {"time_ms", "received_ms"}:
        np.testing.assert_allclose(
            table[key], [scan.get(key, np.nan) for scan in scans], atol=0.006, err_msg=key
        )
    assert table["packet"].tolist() == [scan["packet"] for scan in scans]
    current = next(key for key in numbers if key.endswith("_ma"))
    assert (table.attrs["units"][current], table.attrs["origin"]) == ("mA", "simulated")
    assert (table["usable"] == (table["reason"] == "")).all()
    assert table["usable"].any()
    assert open_flight(sweeping).table(held=True)[current].count() > table[current].count()


def test_the_result_is_that_of_reduce_and_verifies(sweeping, tmp_path):
    result = open_flight(sweeping).reduce(scans=50)
    run("reduce", sweeping, "--scans", 50, "--out", tmp_path / "command")
    result.write(tmp_path / "api")
    written = (tmp_path / "api" / "results.csv").read_text(encoding="utf-8-sig")
    assert written == (tmp_path / "command" / "results.csv").read_text(encoding="utf-8-sig")
    run("verify", tmp_path / "api", sweeping)
    rows = list(csv.DictReader(written.splitlines()))
    assert ["module", *result.table.columns] == ["module", *(key for key in rows[0] if key != "module")]
    for row in rows:
        name, value_ma = row["module"], result.table.loc[row["module"], "value_ma"]
        assert value_ma == pytest.approx(float(row["value_ma"]), abs=0.001)
        assert value_ma != float(row["value_ma"])
        combined = np.hypot.reduce(result.budget(name)["standard_uncertainty"])
        assert 2 * combined == pytest.approx(result.table.loc[name, "expanded_uncertainty_ma"], rel=0.1)
        assert result.budget(name, "voc_v").attrs["value"] == pytest.approx(float(row["voc_v"]), abs=1e-4)
    assert {result.origin, *result.table["origin"]} == {"simulated"}
    assert result.notes == json.loads((tmp_path / "command" / "summary.json").read_bytes())["notes"]
    with pytest.raises(GroundstationError, match="module must be one of"):
        result.budget("nobody")


def test_sweeps_track_langley_and_checkout_are_those_of_the_commands(sweeping, climbing):
    assert open_flight(sweeping).sweeps() == decode(sweeping, "--sweeps") != []
    flight = open_flight(climbing)
    assert flight.track() == printed("track", climbing)
    assert flight.langley() == printed("langley", climbing)
    checked = printed("checkout", climbing, code=int(not flight.checkout()["go"]))
    assert flight.checkout() == {key: checked[key] for key in checked.keys() - {"utc", "disk_hours"}}
    assert {"ascent", "float"} <= set(flight.table()["phase"])
    with pytest.raises(GroundstationError, match=r"no \[sweeps\]"):
        flight.sweeps()


def test_every_object_has_a_short_repr(sweeping):
    flight = open_flight(sweeping)
    things = (flight, flight.reduce(), flight.sweeps(), flight.sweeps()[0], flight.track(), flight.checkout())
    for thing in (*things, *api.read_scans(sweeping), api.load_flight()):
        assert 10 < len(repr(thing)) < 300


@pytest.fixture
def capture(tmp_path):
    run("init", tmp_path, "--example", "csv")
    with (tmp_path / "flight.toml").open("a", encoding="utf-8") as file:
        file.write("[reduction]\nscans = 7\n")
    (tmp_path / "capture.txt").write_bytes(b"".join(map(csv_line, range(30))))
    return tmp_path / "capture.txt"


NOON = datetime.fromtimestamp(NOON_S, UTC)


@pytest.mark.parametrize(
    "start",
    [
        *(NOON, NOON.replace(tzinfo=None), NOON.astimezone(timezone(timedelta(hours=-5)))),
        *(NOON_S, "2026-06-01 18:20", np.datetime64("2026-06-01T18:20"), pandas.Timestamp(NOON)),
    ],
    ids=repr,
)
def test_a_time_may_be_given_in_any_form_and_is_utc_unless_it_says(capture, start):
    flight = open_flight(capture, config=capture.parent, start=start)
    assert flight.table().index[0] == NOON
    assert flight.reduce(at=start).table["n"].tolist() == [7, 7, 7]
    assert flight.reduce("all").table["n"].tolist() == [30, 30, 30]


def test_scans_with_no_time_still_make_a_table(capture):
    table = open_flight(capture, config=capture.parent).table()
    assert table.index.isna().all()
    assert set(table["reason"]) == {"no time"}


def test_the_released_functions_honour_the_flight_file_and_the_origin(capture, sweeping):
    flight, scans = api.read_scans(capture, flight=api.load_flight(capture.parent), start_s=NOON_S)
    assert type(scans.counts) is np.ndarray
    assert [row["n"] for row in api.reduce_flight(flight, scans)[0]] == [7, 7, 7]
    assert [row["n"] for row in api.reduce_flight(flight, scans, count=None)[0]] == [30, 30, 30]
    assert "origin" not in next(api.scan_messages(flight, scans))
    with pytest.raises(GroundstationError, match=r"use scans\[3:4\]"):
        scans[3]

    flight, scans = api.read_scans(sweeping)
    scans = replace(scans[5:], time_s=scans.time_s[5:] + 1)
    assert next(api.scan_messages(flight, scans))["origin"] == "simulated"
    assert api.reduce_flight(flight, scans)[0][0]["origin"] == "simulated"


def test_only_the_tables_need_pandas(capture, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pandas", None)
    flight = open_flight(capture, config=capture.parent, start=NOON_S)
    flight.reduce().write(tmp_path / "results")
    assert (tmp_path / "results" / "results.csv").exists()
    with pytest.raises(GroundstationError, match="notebook"):
        flight.table()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": "soon"}, "start: "),
        ({"start": [1]}, "start must be"),
        ({"config": 3}, "config must be a path"),
    ],
)
def test_a_wrong_argument_is_named(capture, keys, words):
    with pytest.raises(GroundstationError, match=words):
        open_flight(capture, **keys)
