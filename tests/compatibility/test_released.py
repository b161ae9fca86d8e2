"""The two promises: programs written against a release keep working, and what users stored with it opens whole."""

import csv
import json
import shutil
from decimal import Decimal

import pytest

from tests.compatibility.survey import DEFAULT_PAYLOAD, EXAMPLES, survey
from tests.support.rig import decode, run

PAYLOADS = [DEFAULT_PAYLOAD, *(EXAMPLES / name for name in ("csv", "ukhas", "binary", "kiss"))]
each_payload = pytest.mark.parametrize("samples", PAYLOADS, ids=lambda folder: folder.name)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def to_the_last_digit_but_one(text):
    return pytest.approx(float(text), abs=float(10 ** (1 + Decimal(text).as_tuple().exponent)) / 2)


def released_scans(samples):
    return [json.loads(line) for line in (samples / "scans.jsonl").read_bytes().splitlines()]


def assert_same_scans(released, scans):
    assert [{key: new[key] for key in old} for old, new in zip(released, scans, strict=True)] == released


@pytest.mark.timeout(600)
def test_every_released_flag_topic_key_and_name_still_exists(tmp_path):
    offered = survey(tmp_path)
    for release in (DEFAULT_PAYLOAD, EXAMPLES):
        released = set((release / "interface.txt").read_text(encoding="utf-8").splitlines())
        assert len(released) > 500
        assert sorted(released - offered) == []


@each_payload
def test_a_released_recording_gives_the_same_scans(samples):
    assert_same_scans(released_scans(samples), decode(samples / "recording"))


def test_its_bytes_and_the_flight_file_give_the_same_scans(tmp_path):
    released = released_scans(DEFAULT_PAYLOAD)
    stream = shutil.copy(DEFAULT_PAYLOAD / "recording" / "stream.bin", tmp_path / "capture.bin")
    scans = decode(stream, "--config", DEFAULT_PAYLOAD / "flight", "--start", released[0]["time"])
    of_the_recording = ("station", "time", "time_ms")
    assert_same_scans(
        [{key: old[key] for key in old if key not in of_the_recording} for old in released], scans
    )


@each_payload
def test_a_released_recording_gives_the_same_results(tmp_path, samples):
    run("reduce", samples / "recording", "--scans", 20, "--out", tmp_path / "results")
    released, rows = (
        rows_of(samples / "results" / "results.csv"),
        rows_of(tmp_path / "results" / "results.csv"),
    )
    assert list(rows[0])[: len(released[0])] == list(released[0])
    for old, new in zip(released, rows, strict=True):
        if samples == DEFAULT_PAYLOAD:
            # This alone may grow: it holds the bias of the air, which am0_mv leaves in.
            assert float(new["uncertainty_mv"]) >= float(old.pop("uncertainty_mv"))
        for column, text in old.items():
            if "." in text:
                assert float(new[column]) == to_the_last_digit_but_one(text), column
            elif column != "remarks":
                assert new[column] == text, column


def test_released_results_serve_as_a_standard_and_as_history(tmp_path):
    released = DEFAULT_PAYLOAD / "results" / "results.csv"
    readings = ("--standard-reading", 70, "--test-reading", 35)
    ratio = run("ratio", "--results", released, "--module", "A", *readings, "--json")
    assert json.loads(ratio.stdout)["am0"] == pytest.approx(75.326 / 2, abs=0.001)
    (earlier := tmp_path / "earlier.csv").write_bytes(
        released.read_bytes().replace(b"1974-04-05", b"1973-08-01")
    )
    run(
        "reduce",
        DEFAULT_PAYLOAD / "recording",
        "--scans",
        20,
        "--history",
        earlier,
        "--out",
        tmp_path / "results",
    )
    history = json.loads((tmp_path / "results" / "summary.json").read_bytes())["history"]
    assert "75.326" in json.dumps(history)
