"""The page's plots and notes, in a browser that is far from UTC. All data is synthetic."""

import asyncio
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.async_api import expect

from groundstation.conditions.judge import judge
from groundstation.flight.load import load_flight
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.table import Table
from groundstation.web.history import History
from groundstation.web.quantities import Quantities
from tests.support.frames import healthy_words, scans_of
from tests.support.rig import free_port, run, station, until
from tests.web.payload import Payload

NOTE = '=1+1 <img src=x onerror=alert(1)> %{y} "Größe"'
X_RANGE = "document.getElementById('plot').layout?.xaxis.range"


async def drag_across(page, start, stop):
    box = await page.locator("#plot .nsewdrag").first.bounding_box()
    await page.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
    await page.mouse.down()
    await page.mouse.move(box["x"] + stop * box["width"], box["y"] + box["height"] / 2, steps=4)
    async with page.expect_response(re.compile("from_ms")) as zoomed:
        await page.mouse.up()
    return await (await zoomed.value).json()


async def test_plots_are_in_utc_keep_their_data_when_zoomed_and_pair_any_two_values(rig, page, tmp_path):
    making = ("--format", "recording", "--start", "2026-07-04T18:20:00Z", "--duration", 300)
    run("generate", "--out", tmp_path / "day", *making, program="firmware_sim")
    daemon = await rig.daemon("--replay", tmp_path / "day", "--speed", 0, command="demo")
    await until(lambda: sum(each is not None for each in daemon.get("history?columns=0")["low"][0]) > 300)
    await page.goto(f"{daemon.url}#tile/0")
    await expect(page.locator("#plot .xtick").first).to_contain_text(re.compile(r"18:(19|2\d)"))
    await expect(page.locator("#clock")).to_contain_text(
        re.compile("2026-07-04 18:2.* by the replay's clock")
    )
    zoomed = await drag_across(page, 0.3, 0.6)
    assert all(zoomed["low"][0][:-1])
    assert [text[:15] for text in await page.evaluate(X_RANGE)] == ["2026-07-04 18:2"] * 2
    await page.evaluate("Plotly.Fx.hover('plot', [{curveNumber: 0, pointNumber: 40}])")
    await expect(page.locator("#plot .hovertext")).to_contain_text(re.compile(r"\d\.\d+ mV18:2\d:\d\d UTC"))

    await page.get_by_role("link", name="T1").click()
    await expect(page.locator("#plot-title")).to_have_text("73-011A against T1")
    await page.locator("#pair-x").select_option(label="pressure_mbar, mbar")
    await expect(page.locator("#plot .xtitle")).to_have_text("pressure_mbar, mbar")
    pressures = await page.evaluate("document.getElementById('plot').data.flatMap((trace) => trace.x)")
    assert (len(pressures), pressures[0]) == (600, pytest.approx(4.6, abs=0.3))
    assert page.problems == []


def test_drift_is_measured_from_the_whole_flights_median_however_it_is_zoomed(flight):
    scans = scans_of(flight, [healthy_words(flight, n, c42=50 + n // 20) for n in range(100)], start_s=1e9)
    history, lowest_reference = History(flight), len(flight.modules)
    history.add(judge(Table(flight, scans)))
    whole, end = (history.series([lowest_reference], 1e9 + 50, span) for span in (None, (1e9 + 42, 1e9 + 49)))
    assert (whole["median"], end["median"], set(end["low"][0])) == ([52], [52], {54})


def test_pairs_are_of_one_scan_and_few_enough_to_draw(flight):
    scans = scans_of(flight, [healthy_words(flight, n, c3=500 + n, c4=600 + n) for n in range(100)])
    history = History(flight)
    for batch in range(50):
        history.add(judge(Table(flight, replace(scans, time_s=1e9 + 50 * batch + np.arange(100) / 2))))
    pairs = history.pairs(0, 1)
    assert 700 < len(pairs["x"]) <= 1500
    assert np.subtract(pairs["y"], pairs["x"]) == pytest.approx(10)


PACKETS = """
[frame]
framing = "lines"
bit_rate = 9600
period_s = 1

[fields]
time_s = { column = 2 }

[packets.fast]
prefix = "F,"
fields = { _plate = { column = 3 } }

[thermistors]
plate = { field = "_plate" }

[packets.gps]
prefix = "G,"
period_s = 10
fields = { latitude = { column = 3 }, longitude = { column = 4 } }
"""


def test_a_plot_joins_a_slow_packets_values_but_not_an_outage_and_counts_loss_by_the_fastest(tmp_path):
    (tmp_path / "flight.toml").write_text(PACKETS, encoding="utf-8")
    flight, start_s, lines = load_flight(tmp_path), 1_783_191_600, [""]
    for second in range(600):
        lines.append(f"F,{start_s + second},8.2")
        if second % 10 == 0 and not 400 <= second < 500:
            lines.append(f"G,{start_s + second},{'0,0' if 100 <= second < 200 else '34.5,-104.2'}")
    scans = concatenate(list(decode_pieces(flight, ["\n".join([*lines, ""]).encode()])))
    history = History(load_flight(tmp_path))  # the station makes its flight anew when the site changes
    history.add(judge(Table(flight, scans)))
    [column] = [
        each["column"] for each in Quantities(flight).describe()["fields"] if each["name"] == "latitude"
    ]
    series = history.series([column], start_s + 600)

    def plotted(from_s, to_s):
        return set(
            series["low"][0][
                round(1000 * from_s / series["step_ms"]) : round(1000 * to_s / series["step_ms"])
            ]
        )

    assert plotted(0, 95) == plotted(210, 395) == plotted(510, 595) == {34.5}
    assert plotted(105, 195) == plotted(420, 495) == {None}
    assert max(series["lost_pct"]) == 0


async def test_notes_and_alarms_are_in_events_on_the_plots_and_outlast_a_restart(rig, page, flight):
    arguments = ("--http", f":{free_port()}")
    port, daemon, _ = await station(rig, "embedded", *arguments)
    payload = rig.keep(Payload(flight, port, c48=80))
    await page.goto(f"{daemon.url}#plots")
    await expect(page.locator("#alarms")).to_contain_text("Sun lost")
    await page.get_by_label("A note for").fill(NOTE)
    await page.keyboard.press("Enter")
    await expect(page.locator("#note-fate")).to_contain_text("Noted at")
    await expect(page.locator("#plot .annotation-text")).to_contain_text("=1+1 <img src=x")
    await asyncio.to_thread(run, "note", "cut down", "--record", daemon.record)

    payload.close()
    await daemon.kill()
    await page.get_by_label("A note for").fill("not lost")
    await page.keyboard.press("Enter")
    await expect(page.locator("#note-fate")).to_contain_text("did not answer")
    await station(rig, "embedded", *arguments)
    await page.get_by_role("button", name="Add note").click()
    await page.get_by_role("link", name="Events").click()
    history = f"Notenot lost.*From the earlier recording.*Notecut down.*Note{re.escape(NOTE)}.*AlarmSun lost"
    await expect(page.locator("#events")).to_contain_text(re.compile(history))
    assert all("Failed to load resource: net::" in problem for problem in page.problems)  # the browser's own
