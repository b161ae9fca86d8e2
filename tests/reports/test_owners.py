"""What each owner gets, and what only the laboratory sees: exclusions, notes, and one another's cells."""

import re
from collections import Counter

import pytest
from playwright.sync_api import sync_playwright

from groundstation.common.rounding import plus_minus
from groundstation.common.utc import iso, parse_time
from groundstation.reports.privacy import OthersNames
from tests.conftest import program
from tests.support.frames import edited_flight
from tests.support.payloads import written_flight
from tests.support.results import rows_of, words_of
from tests.support.rig import run

FLIGHT = """name = "Shared plate"
latitude = 31.78
longitude = -95.72
[frame]
framing = "lines"
bit_rate = 9600
period_s = 1
[fields]
counter = { column = 1 }
_one = { column = 2, unit = "mA" }
_two = { column = 3 }
_three = { column = 4 }
_four = { column = 5 }
_t1 = { column = 6 }
_t2 = { column = 7 }
pressure_mbar = { column = 8 }
[thermistors]
Alpha = { field = "_t1" }
Beta = { field = "_t2" }
[certificate]
number = "7"
[[exclude]]
from = 2026-04-05T18:24:09.5Z
to = 2026-04-05T18:24:19.5Z
reason = "the boom's <shadow>"
[[exclude]]
from = 2026-04-05T18:24:59.5Z
modules = ["Beta"]
reason = "frost"
"""
MANIFEST = """channel,module,organization,field,thermistor,temp_coeff_ma_per_c,temp_coeff_mv_per_c,load_ohms
1,Alpha,HAC,_one,Alpha,0.04,,
1,Beta,Zenith,_two,Beta,,0.03,0.5
1,Dead,Zenith,_three,Beta,,0.03,
2,Other,hac,_four,Beta,,,
"""
EVENTS = """offset,utc,kind,detail
0,2026-04-05T18:24:30Z,note,<b>Beta</b> looks frosted
0,2026-04-05T18:24:40Z,alarm,sun_lost: The Sun is lost.
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    recording = tmp_path_factory.mktemp("owners") / "recording"
    written_flight(recording, FLIGHT, MANIFEST)
    lines = [
        f"{n:03},68.0{n % 7},55.0{n % 5},0.00,40.0{n % 3},41.{n % 2},47.{n % 2},4.6\n" for n in range(200)
    ]
    lines[100] = lines[100].replace("47.0", "-127")
    start_s = parse_time("2026-04-05T18:24:00Z")
    ends = ((n + end, start_s + n + end * len(lines[n]) / 1200) for n in range(200) for end in (0, 1))
    times = [f"{count * len(lines[0])},{iso(time_s)}\n" for count, time_s in ends]
    files = {
        "stream.bin": "".join(lines),
        "times.csv": "".join(["offset,utc\n", *times]),
        "events.csv": EVENTS,
    }
    for name, text in (files | {"recording.json": '{"format": 1, "station": "pad"}'}).items():
        (recording / name).write_bytes(text.encode())
    run("reduce", recording, "--scans", 40, "--out", recording.with_name("out"))
    return recording.with_name("out")


def test_the_field_behind_another_owners_thermistor_is_withheld(tmp_path):
    flight = written_flight(tmp_path / "flight", FLIGHT, MANIFEST)
    others = OthersNames(flight, flight.modules[:1])
    assert others.withheld_from("_t1 and _t2 have no value") == "_t1 and (name withheld) have no value"


def test_a_package_is_small_and_holds_nothing_of_other_owners_or_of_this_pc(out):
    files = [path for path in (out / "organizations" / "HAC").rglob("*") if path.is_file()]
    assert len(files) == 7
    assert sum(path.stat().st_size for path in files) < 200_000
    for path in files:
        text = path.read_text(encoding="utf-8")
        assert not re.search(f"Beta|Zenith|Dead|frost|{re.escape(out.parent.name)}|<script", text), path.name
    assert list(rows_of(out / "organizations" / "HAC" / "readings.csv")[0])[2:] == ["Alpha_ma", "Alpha_c"]
    assert "mean temperature 41.05" in words_of(out / "organizations" / "HAC" / "report.html")
    assert "Thermistor Beta" in words_of(out / "report.html")


def test_owners_that_differ_only_in_case_are_warned_of(out):
    assert "'HAC' and 'hac' each get a package" in words_of(out / "report.html")
    assert len(list((out / "organizations").iterdir())) == 3


def test_modules_that_share_a_channel_have_numbers_of_their_own(out):
    numbers = [re.search(r"Number (\S+)", words_of(page))[1] for page in (out / "certificates").iterdir()]
    assert sorted(numbers) == ["7/1.1", "7/1.2", "7/1.3", "7/2"]


def test_an_exclusion_is_listed_and_is_on_the_certificates_that_it_touches(out):
    listed = Counter((row["reason"], row["modules"]) for row in rows_of(out / "rejected.csv"))
    assert listed == {("excluded", ""): 10, ("excluded", "Beta"): 140}
    alpha, beta = (words_of(out / "certificates" / f"{name}.html") for name in ("Alpha", "Beta"))
    assert ("the boom's <shadow>" in alpha, "frost" in alpha) == (True, False)
    assert re.search("the boom's <shadow>.*frost", beta)


def test_a_certificate_gives_the_time_of_its_own_scans(out):
    readings = rows_of(out / "readings.csv")
    for name, column in (("Alpha", "Alpha_ma"), ("Beta", "Beta_mv")):
        used_s = [parse_time(row["time"]) for row in readings if row[column]]
        stated = re.search(r"mean time is (\S+)\.", words_of(out / "certificates" / f"{name}.html"))[1]
        assert (len(used_s), parse_time(stated)) == (40, pytest.approx(sum(used_s) / 40, abs=0.6))
    assert max(used_s) < parse_time("2026-04-05T18:25:00Z")


def test_a_dead_modules_certificate_claims_nothing(out):
    words = words_of(out / "certificates" / "Dead.html")
    assert "NOT A CALIBRATION" in words
    assert not re.search("not measured|result holds|Traceab|±", words)


def test_the_current_in_the_table_is_the_certificates(out):
    row = rows_of(out / "results.csv")[1]
    current = plus_minus(float(row["value_ma"]), float(row["expanded_uncertainty_ma"]))
    assert f"{current} mA through 0.5 Ω" in words_of(out / "certificates" / "Beta.html")


def test_the_report_lists_the_operators_notes_and_the_alarms(out):
    pattern = "18:24:30Z pad <b>Beta</b> looks frosted.*18:24:40Z pad Alarm The Sun is lost"
    assert re.search(pattern, words_of(out / "report.html"))


def test_plots_are_in_utc_in_any_zone_with_exclusions_and_notes_and_survive_zooming(out):
    chromium = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(timezone_id="Asia/Kathmandu", locale="de-DE")
        page.goto((out / "report.html").as_uri())
        plot = page.locator(".plot").nth(1)
        plot.scroll_into_view_if_needed()
        assert "18:25:00" in plot.locator(".xtick").all_text_contents()
        assert plot.locator(".annotation").text_content() == "1"
        shapes = plot.evaluate("box => box.layout.shapes.map(shape => shape.x0.slice(11, 19))")
        assert {"18:24:09", "18:24:30"} < set(shapes)

        plot.evaluate("box => box.on('plotly_relayout', () => window.zoomed = true) && 0")
        box = plot.bounding_box()
        page.mouse.move(box["x"] + 250, box["y"] + 110)
        page.mouse.down()
        page.mouse.move(box["x"] + 400, box["y"] + 110, steps=3)
        page.mouse.up()
        page.wait_for_function("window.zoomed")
        first, last = (parse_time(text) for text in plot.evaluate("box => box.layout.xaxis.range"))
        assert 30 < last - first < 70
        assert sum(first < parse_time(x) < last for x in plot.evaluate("box => box.data[1].x")) > 10


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("C's lead shaded A and B at 45 °C", "_'s lead shaded _ and B at 45 °C"),
        ("A shadow fell on V. A was at 2 A and 5 V", "A shadow fell on _. _ was at 2 A and 5 V"),
        ("the I-V curves of (A, C) at 1 AU", "the I-V curves of (_, _) at 1 AU"),
    ],
)
def test_a_name_of_one_letter_is_withheld_unless_it_is_a_unit_or_a_word(tmp_path, text, shown):
    flight = edited_flight(tmp_path, manifest="channel,module\n3,B\n4,A\n5,C\n6,V\n")
    others = OthersNames(flight, flight.modules[:1])
    assert others.withheld_from(text).replace("(name withheld)", "_") == shown
