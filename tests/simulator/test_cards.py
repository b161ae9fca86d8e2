"""The simulator writes named columns, and a card beside the radio."""

import csv
import json

import pytest

from tests.support.payloads import written_flight
from tests.support.rig import decode, run


def generate(*options):
    return run("generate", *options, program="firmware_sim")


def test_the_card_example_fills_the_radios_fades(tmp_path):
    run("init", tmp_path / "flight", "--example", "card")
    options = (
        "--config",
        tmp_path / "flight",
        "--duration",
        900,
        "--fades",
        0.5,
        "--truth",
        tmp_path / "truth",
    )
    generate(*options, "--format", "recording", "--out", tmp_path / "flown")
    inputs = (tmp_path / "flown", tmp_path / "flown-card.csv")
    heard, merged = decode(inputs[0]), decode(*inputs)
    assert 20 < len(heard) < 160
    assert [scan["uptime_s"] for scan in merged] == [*range(30, 930)]
    assert max(abs(scan["time_ms"] - merged[0]["time_ms"] - 1000 * n) for n, scan in enumerate(merged)) < 50

    done = run("reduce", *inputs, "--out", tmp_path / "results")
    assert "disagree" not in done.stderr and "differ" not in done.stderr
    truth = json.loads((tmp_path / "truth").read_text().splitlines()[0])["modules"]
    results = csv.DictReader(
        (tmp_path / "results" / "results.csv").read_text(encoding="utf-8-sig").splitlines()
    )
    for true, row in zip(truth, results, strict=True):
        assert float(row["value_ma"]) == pytest.approx(
            true["am0_ma"], abs=float(row["expanded_uncertainty_ma"])
        )


@pytest.mark.parametrize(("case", "name"), [("cases/modern", "card"), ("data/payloads/ascend", "tracker")])
def test_it_writes_the_inputs_of_other_flight_files(shared, tmp_path, case, name):
    generate("--config", shared / case, "--duration", 240, "--out", tmp_path / "radio.bin")
    scans = decode(tmp_path / f"radio-{name}.csv", "--config", shared / case)
    assert len(scans) == {"card": 240, "tracker": 4}[name]


@pytest.mark.parametrize(
    "keys", ['columns = "header"', 'columns = "labels"', 'columns = "json"', 'pattern = "[{V}] at {p}hPa"']
)
def test_it_writes_named_columns_and_lists(tmp_path, keys):
    fields = '[fields]\nv = { column = "v", count = 3, step = 2 }\npressure_mbar = { column = "p" }'
    written_flight(tmp_path, f'[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\n{keys}\n{fields}')
    generate("--config", tmp_path, "--duration", 5, "--out", tmp_path / "log")
    scans = decode(tmp_path / "log", "--config", tmp_path)
    assert [(scan["v"], round(scan["pressure_mbar"])) for scan in scans] == 5 * [([0, 0, 0], 5)]
