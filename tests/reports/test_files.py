"""The folder of results, from a short synthetic flight."""

import errno
import json
import os
import re
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.common.utc import parse_time
from groundstation.pcm.layout import Layout
from groundstation.reports.earlier_results import read_results
from groundstation.reports.flight_certificate import flight_certificate
from groundstation.reports.results import write_reduction
from groundstation.reports.subject import Options, reduce_data
from groundstation.sources.flights import open_flight, read_flight
from tests.conftest import program
from tests.support.frames import edited_flight, healthy_words
from tests.support.results import reduced, rows_of, words_of
from tests.support.rig import ENV, run

START = "1974-04-05T18:25:32Z"
MANIFEST = """channel,module,organization,temp_coeff_mv_per_c,load_ohms,area_cm2,preflight_mv,postflight_mv
3,A,Université,0.05,0.5,4,59,57
4,<b>/a,Zenith,,,,,
"""
ISSUER = '\n[certificate]\nlaboratory = "<i>Lab</i>"\nnumber = 14\nsignatory = "The head"\n'
SIZES_OF_TEXT_PX = """[...document.querySelectorAll("body *")].map(
    each => parseFloat(getComputedStyle(each).fontSize) * each.currentCSSZoom)"""


def subject_of(folder, origin=Origin.LIVE, *, mv=60.0, manifest=MANIFEST, add=ISSUER, **channels):
    flight = edited_flight(folder, manifest=manifest, add=add)
    frames = (Layout(flight.frame).build(healthy_words(flight, n, mv, **channels)) for n in range(100))
    (folder / "bits").write_bytes(b"".join(frames))
    data = read_flight(open_flight([folder / "bits"], flight, parse_time(START), 0.0, None))
    data = replace(data, inputs=(replace(data.inputs[0], origin=origin),))
    return reduce_data(data, Options(100, start_s=parse_time(START)))


def written(folder, subject):
    write_reduction(folder / "out", subject)
    return folder / "out"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_certificate_leads_with_the_value_and_has_all_its_parts(tmp_path):
    subject = subject_of(tmp_path)
    out = written(tmp_path, subject)
    page, row = out / "certificates" / "A.html", rows_of(out / "results.csv")[0]
    figure = f"{float(row['value_mv']):.2f} ± {float(row['expanded_uncertainty_mv']):.2f}"
    words, report = words_of(page), words_of(out / "report.html")
    assert words.startswith(f"Calibration certificate: A {figure} mV")
    parts = (
        "mA/cm²",
        "Conditions",
        "Corrections",
        "budget",
        "Method",
        subject.hashes[0]["bits"],
        "<i>Lab</i>",
    )
    assert re.search(".*".join((*parts, "Université", "14/3", "1974-04-05", "The head")), words)
    assert (
        page.read_bytes() == (out / "organizations" / "Université" / "certificates" / "A.html").read_bytes()
    )
    assert not re.search(b"<script|<i>", page.read_bytes())
    assert report.index(figure) < report.index("The steps")
    # The module fell after the flight. Only the released column counts that as positive.
    assert (row["pre_vs_post_pct"], "-3.39" in words, "-3.39" in report) == ("3.39", True, True)
    assert not re.search("SIMULATED|REPLAY", words + report)


def test_an_unknown_altitude_and_a_dead_module_are_on_the_certificate(tmp_path):
    out = written(tmp_path, subject_of(tmp_path, c51=0, c52=0, c4=0))
    alive, dead = (words_of(out / "certificates" / name) for name in ("A.html", "_b__a.html"))
    assert alive.startswith("Calibration certificate: A The altitude is unknown")
    assert "NOT A CALIBRATION" in dead
    assert "at_float" not in json.loads((out / "summary.json").read_text(encoding="utf-8"))


def test_a_result_from_the_ground_or_the_night_is_marked_wherever_it_goes(tmp_path):
    subject = subject_of(tmp_path, c51=976)
    scans = subject.data.scans
    at_night = reduced(subject.data.flight, replace(scans, time_s=scans.time_s + 43_200))
    out = written(tmp_path, replace(subject, result=at_night))
    for page in ("report.html", "certificates/A.html"):
        assert "not at float. The Sun had set" in words_of(out / page)[:100]
    assert "not measured at float" in read_results(out)[0].cautions


def test_a_corrected_manifest_that_was_not_used_is_pointed_out(tmp_path):
    for name in ("first", "second"):
        run(
            "generate",
            "--format",
            "recording",
            "--duration",
            5,
            "--out",
            tmp_path / name,
            program="firmware_sim",
        )
    run("init", tmp_path / "flight")
    for manifest in (tmp_path / "flight" / "modules.csv", tmp_path / "second" / "modules.csv"):
        manifest.write_bytes(manifest.read_bytes().replace(b"78.25", b"78.52"))
    warnings = run("reduce", "first", "second", "--out", "out", cwd=tmp_path).stderr
    assert "second was recorded with other settings than first" in warnings
    assert "to use it, add --config flight" in warnings


def test_a_certificate_prints_on_one_page_and_the_fullest_on_two_at_the_same_size(tmp_path):
    chromium = program("chromium")
    issuer = f'\n[certificate]\nlaboratory = "{"Lab " * 50}"\naddress = "{"Road " * 80}"\n'
    subject = subject_of(tmp_path, Origin.SIMULATED, mv=99.0, add=issuer, c51=300, c21=0, c2=130)
    data = replace(subject.data, inputs=subject.data.inputs * 9, notes=("A long note. " * 15,) * 9)
    subject = replace(subject, data=data, hashes=subject.hashes * 9)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        for each, pages in ((subject_of(tmp_path), 1), (subject, 2)):
            page.set_content(flight_certificate(each, each.result.modules[0]).as_page())
            assert min(page.evaluate(SIZES_OF_TEXT_PX)) >= 8 * 4 / 3
            for paper in ("A4", "Letter"):
                assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == pages


@pytest.mark.parametrize("origin", [Origin.SIMULATED, Origin.REPLAY])
def test_data_that_is_not_live_says_so_everywhere(tmp_path, origin):
    out = written(tmp_path, subject_of(tmp_path, origin))
    for folder in (out, *out.glob("organizations/*")):
        assert all(origin.upper() in words_of(page)[:80] for page in folder.rglob("*.html"))
        assert json.loads((folder / "summary.json").read_text(encoding="utf-8"))["origin"] == origin
        assert {past.origin for past in read_results(folder)} == {origin}
        assert (folder / f"{origin.upper()}.txt").exists()
    assert not list(written(tmp_path, subject_of(tmp_path)).rglob("*.txt"))


def test_a_history_has_one_basis_and_no_simulated_flight(tmp_path):
    subject = subject_of(tmp_path)
    [this, _] = subject.result.modules
    header = "date,module,am0_mv,value_mv,origin\n"
    new, old, simulated = (
        "1973-01-01,A,59,59.1,live\n",
        "1972-01-01,A,58,,\n",
        "1971-01-01,A,70,70,simulated\n",
    )

    def with_history(rows):
        (tmp_path / "past.csv").write_text(header + rows, encoding="utf-8")
        return replace(subject, past=tuple(read_results(tmp_path / "past.csv")))

    [(record, figure)] = with_history(new + simulated).records
    assert (record.basis, record.values, figure.value) == ("value_mv", (59.1,), this.value)
    assert re.search("1971-01-01 are SIMULATED.*left out", with_history(new + simulated).notes[-1])
    [(record, figure)] = with_history(new + old).records
    assert (record.basis, record.values, figure.value) == ("am0_mv", (58, 59), this.am0)


@pytest.mark.parametrize("locked", ["results.csv", "organizations/Zenith/summary.json"])
def test_a_file_that_is_open_elsewhere_leaves_the_earlier_results_whole(tmp_path, monkeypatch, locked):
    out = written(tmp_path, subject_of(tmp_path))
    before, replace_file = contents(out), Path.replace

    def as_on_windows(source, target):
        if target == out / locked:
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace_file(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    other = subject_of(tmp_path, mv=61.0, manifest=MANIFEST.replace("Université", "Another"))
    with pytest.raises(GroundstationError, match=f"{re.escape(str(out / locked))}.*unchanged.*close it"):
        written(tmp_path, other)
    assert contents(out) == before


def test_a_full_disk_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    out = written(tmp_path, subject := subject_of(tmp_path))
    before = contents(out)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("groundstation.reports.results.write_text", full)
    with pytest.raises(GroundstationError, match=r"No space.*unchanged"):
        written(tmp_path, subject)
    assert contents(out) == before


def test_a_former_owners_package_goes_and_the_users_own_files_stay(tmp_path):
    out = written(tmp_path, subject_of(tmp_path))
    own = [out / "certificates" / "signed.html", out / "organizations" / "Zenith" / "letter.txt"]
    for path in own:
        path.write_text("mine", encoding="utf-8")
    written(tmp_path, subject_of(tmp_path, manifest="channel,module\n3,B\n"))
    left = {path for path in out.glob("*/**/*") if path.is_file() and path.parent.name != "record"}
    assert left == {*own, out / "certificates" / "B.html"}


def test_a_users_own_folder_named_record_is_not_written_over(tmp_path):
    (tmp_path / "out").mkdir()
    edited_flight(tmp_path / "out" / "record")
    with pytest.raises(GroundstationError, match="reduce did not put there"):
        written(tmp_path, subject_of(tmp_path))


def test_only_whole_names_of_other_owners_are_withheld_from_a_note(tmp_path):
    manifest = "channel,module,organization\n3,TJ-1,Ours\n4,C,Theirs\n5,TJ,Theirs\n6,TJ-12,Theirs\n"
    ours = subject_of(tmp_path, manifest=manifest).by_owner["Ours"]
    said = ours.shown("At 28 °C, TJ-12 and TJ shaded TJ-1, as did cell C.")
    assert said.replace("(name withheld)", "_") == "At 28 °C, _ and _ shaded TJ-1, as did cell _."


@pytest.mark.skipif(sys.platform != "linux", reason="only there can a name be any bytes")
def test_names_that_the_locale_cannot_spell(tmp_path):
    folder = tmp_path / os.fsdecode("vol d'été".encode("cp1252"))
    subject_of(folder)
    ascii_locale = ENV | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    arguments = (
        folder / "bits",
        "--config",
        folder / "flight.toml",
        "--start",
        START,
        "--out",
        folder / "out",
    )
    run("reduce", *arguments, env=ascii_locale, errors="replace")
    assert rows_of(folder / "out" / "organizations" / "Université" / "results.csv")[0]["n"] == "100"
    assert (
        "vol d'"
        in json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))["inputs"][0]["source"]
    )
