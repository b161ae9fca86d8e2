"""What the results say of their inputs, and verifying them from those."""

import json
import re
import shutil
import time

from tests.compatibility.survey import DEFAULT_PAYLOAD, EXAMPLES
from tests.support.results import rows_of, words_of
from tests.support.rig import run


def test_the_report_shows_where_only_the_card_had_data_and_an_empty_input_is_no_source(shared, tmp_path):
    case, out = shared / "cases" / "modern", tmp_path / "out"
    (empty := tmp_path / "nothing.bin").write_bytes(b"")
    run("reduce", case / "radio.bin", empty, case / "card.csv", "--config", case, "--out", out)
    report = words_of(out / "report.html")
    assert re.search(
        "card.csv gave the modules' readings, temperatures.*Only in.*card.csv 2026-07-04T18:57", report
    )
    assert re.search("radio.bin gave [^.]*sweeps", report)
    certificate = words_of(out / "certificates" / "TJ-1.html")
    assert "card.csv" in certificate.partition("Inputs")[2]
    assert ("nothing.bin" in report, "nothing.bin" in certificate) == (True, False)
    assert all(row["TJ-1_ma"] for row in rows_of(out / "readings.csv"))
    run("verify", out, case / "card.csv", empty, case / "radio.bin")


def test_the_report_says_how_many_frames_accept_passed_over(tmp_path):
    recording = shutil.copytree(EXAMPLES / "binary" / "recording", tmp_path / "recording")
    text = (recording / "flight.toml").read_text(encoding="utf-8")
    text = text.replace("[frame]\n", '[frame]\naccept = "counter < 18"\n')
    (recording / "flight.toml").write_text(text, encoding="utf-8")
    run("reduce", recording, "--scans", 10, "--out", tmp_path / "out")
    assert "7 frames were passed over, by accept" in words_of(tmp_path / "out" / "report.html")
    assert json.loads((tmp_path / "out" / "summary.json").read_bytes())["inputs"][0]["passed_over"] == 7


def test_a_file_with_only_the_time_of_day_is_verified_on_another_day(tmp_path, monkeypatch):
    recording = EXAMPLES / "ukhas" / "recording"
    log = shutil.copy(recording / "stream.bin", tmp_path / "log.txt")
    run("reduce", log, "--config", recording, "--scans", 20, "--out", tmp_path / "out")
    later_s = time.time() + 200 * 86400
    monkeypatch.setattr(time, "time", lambda: later_s)
    run("verify", tmp_path / "out", log)


def test_results_of_the_first_release_are_compared_value_by_value():
    said = run("verify", DEFAULT_PAYLOAD / "results", DEFAULT_PAYLOAD / "recording", code=1).stdout
    assert re.search("from version 0.1.0.*A: .*uncertainty_mv was 0.399", said, re.S)
    assert "hash" not in said
