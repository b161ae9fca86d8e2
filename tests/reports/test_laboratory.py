"""The commands of docs/laboratory.md, run as they stand, and what else a laboratory does with what they make."""

import json
import math
import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support.results import rows_of, words_of
from tests.support.rig import run

PAGE = Path(__file__).parents[2] / "docs" / "laboratory.md"
ISSUER = '\n[certificate]\nnumber = "L-7"\ntraceability = "to our <meter> 4471"\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laboratory")
    for line in "".join(re.findall("```sh\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S)).splitlines():
        program, *arguments = shlex.split(line)
        run(*arguments, program=program.replace("-", "_"), cwd=folder)
        if arguments[0] == "init":
            with (folder / "flight" / "flight.toml").open("a", encoding="utf-8") as file:
                file.write(ISSUER)
    return folder


def row_of(results, module="Si"):
    return next(row for row in rows_of(results / "results.csv") if row["module"] == module)


def test_three_flights_give_one_value_whose_shared_terms_stay_whole(folder):
    flights = [row_of(folder / "results" / month) for month in ("april", "may", "july")]
    row = row_of(folder / "standards")
    assert (row["flights"], row["consistent"], row["value_mv"], row["origin"]) == (
        "3",
        "yes",
        "",
        "simulated",
    )
    for column in ("value_ma", "voc_v", "pmax_mw"):
        assert float(row[column]) == pytest.approx(sum(float(each[column]) for each in flights) / 3, rel=1e-4)
    for column in ("expanded_uncertainty_ma", "pmax_uncertainty_mw"):
        stated = [float(each[column]) for each in flights]
        assert 0.95 * min(stated) < float(row[column]) < max(stated)
    words = words_of(folder / "standards" / "certificates" / "Si.html")
    assert re.search("SIMULATED.*from 3 flights.*Voc.*Pmax.*L-7/3.*ASTM G173.*to our <meter> 4471", words)


def test_a_flights_certificate_has_its_curve_and_its_package_the_points(folder):
    results = folder / "results" / "april"
    row, page = row_of(results), results / "certificates" / "Si.html"
    words = words_of(page)
    assert re.search(r"The I-V curve.*1366\.1 W/m².*Voc.*Fill factor.*Efficiency.*Budgets of the I-V", words)
    stated = float(re.search(r"([\d.]+) ± [\d.]+ mA The module", words)[1])
    assert stated == pytest.approx(float(row["value_ma"]), abs=0.051)
    assert "mV" not in words
    assert "<svg" in page.read_text(encoding="utf-8")
    points = rows_of(results / "curves" / "Si.csv")
    power_mw = max(float(point["voltage_v"]) * float(point["current_ma"]) for point in points)
    assert power_mw == pytest.approx(float(row["pmax_mw"]), rel=0.005)


def test_a_set_point_follows_the_intensity_and_the_temperature(folder):
    row = row_of(folder / "standards")
    value, uncertainty = float(row["value_ma"]), float(row["expanded_uncertainty_ma"])
    line = ("setpoint", "--results", "standards", "--module", "Si", "--json")
    plain = json.loads(run(*line, cwd=folder).stdout)
    assert (plain["reading"], plain["unit"]) == (value, "mA")
    assert plain["expanded_uncertainty"] == pytest.approx(uncertainty)
    warm = json.loads(run(*line, "--suns", 0.5, "--temperature-c", 48, cwd=folder).stdout)
    assert warm["reading"] == pytest.approx((value + 20 * 0.090) / 2)
    assert warm["expanded_uncertainty"] == pytest.approx(math.hypot(uncertainty, 2 * 0.15 * 20 * 0.090) / 2)
    assert "above zero" in run(*line, "--suns", 0, cwd=folder, code=2).stderr
    assert "it has values for Triple" in run(*line[:4], "Sx", cwd=folder, code=2).stderr


def test_a_secondary_cells_certificate_names_the_standard_and_its_certificate(folder):
    number = re.search(r"Number (\S+)", words_of(folder / "standards" / "certificates" / "Si.html"))[1]
    words = words_of(folder / "W-1.html")
    value = float(row_of(folder / "standards")["value_ma"]) * 131.2 / 151.2
    assert re.search(
        f"SIMULATED.*W-1.*{value:.1f} ± .* mA.*Standard Si Its certificate {number} .*L-7/S", words
    )
    line = ("ratio", "--results", "standards", "--module", "Si", "--standard-reading", 1, "--test-reading", 1)
    own = ("--test-name", "W-2", "--certificate", "standards/certificates/Si.html")
    assert "standard's own results" in run(*line, *own, cwd=folder, code=2).stderr


@pytest.fixture
def archive(folder, tmp_path):
    """April's results and recording, on another PC and under other names."""
    shutil.copytree(folder / "results" / "april", tmp_path / "kept")
    shutil.copytree(folder / "april", tmp_path / "tape")
    return tmp_path


def edit(path, old, new):
    assert old.encode() in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


def test_results_are_verified_elsewhere_even_if_resaved_or_the_recordings_manifest_was_edited(
    folder, archive
):
    edit(archive / "tape" / "modules.csv", "0.090", "0.9")
    edit(archive / "kept" / "results.csv", "\n", "\r\n")
    assert run("verify", "kept", "tape", cwd=archive).stdout.startswith("Verified")
    assert not any(
        folder.name.encode() in path.read_bytes() for path in (archive / "kept" / "record").iterdir()
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("kept/record/modules.csv", "0.090", "0.190", "record/modules.csv is not the file.*Si: value_ma was"),
        ("kept/record/record.json", '"scans": 100', '"scans": 50', r"Si: n was \d+ and is now"),
        ("tape/times.csv", "\n", "\r\n", "another SHA-256 hash for times.csv"),
        ("kept/certificates/Si.html", '"value">15', '"value">16', "certificates/Si.html has other values"),
        ("kept/certificates/Si.html", ">0.61", ">0.71", "certificates/Si.html has other values"),
        ("kept/summary.json", '"shared": true', '"shared": false', "summary.json has other values"),
        ("kept/results.csv", ",Si,", ",Sx,", "Sx is in results.csv.*Si is missing"),
    ],
)
def test_whatever_was_changed_is_named(archive, file, old, new, said):
    edit(archive / file, old, new)
    assert re.search(said, run("verify", "kept", "tape", cwd=archive, code=1).stdout, re.S)


def test_another_version_is_told_with_each_move_against_its_uncertainty(archive):
    edit(archive / "kept" / "record" / "record.json", '"version": "', '"version": "0.0.')
    assert re.search("Verified.*from version 0.0", run("verify", "kept", "tape", cwd=archive).stdout, re.S)
    row = row_of(archive / "kept")
    moved = float(row["value_ma"]) + float(row["expanded_uncertainty_ma"]) / 2
    edit(archive / "kept" / "results.csv", row["value_ma"], f"{moved:.3f}")
    said = run("verify", "kept", "tape", cwd=archive, code=1).stdout
    assert re.search("Si: value_ma was .* a move of 0.5 times its uncertainty", said)


def test_another_flights_input_or_a_folder_with_no_record_is_not_verified(folder):
    assert "may is not the input april" in run("verify", "results/april", "may", cwd=folder, code=1).stdout
    assert "has no record" in run("verify", "standards", "april", cwd=folder, code=2).stderr


def test_the_options_are_kept_and_the_inputs_may_come_in_another_order(tmp_path):
    run("init", tmp_path / "flight", "--example", "binary")
    for name, seed in (("near.bin", 1), ("far.bin", 2)):
        line = ("--duration", 30, "--fades", 0.2, "--link-seed", seed, "--out", tmp_path / name)
        run("generate", "--config", tmp_path / "flight", *line, program="firmware_sim")
    options = ("--start", "2026-04-05T18:25:00Z", "--at", "2026-04-05T18:25:10Z", "--scans", 10)
    options += ("--clock-offset", 2, "--config", "flight")
    run("reduce", "near.bin", "far.bin", *options, "--out", "out", cwd=tmp_path)
    (tmp_path / "near.bin").rename(tmp_path / "z.bin")
    shutil.rmtree(tmp_path / "flight")
    run("verify", "out", "far.bin", "z.bin", cwd=tmp_path)
    assert "far.bin was not given" in run("verify", "out", "z.bin", cwd=tmp_path, code=1).stdout
