"""The page, in a real Chromium."""

import asyncio
import re
import time
import urllib.error
import urllib.request
from dataclasses import replace

import numpy as np
import pytest
from playwright.async_api import expect

from groundstation.common.rounding import plus_minus
from groundstation.conditions.judge import judge
from groundstation.scans.table import Table
from groundstation.web.history import History
from tests.support.frames import edited_flight, simulate
from tests.support.rig import free_port, run, station, until
from tests.web.payload import Payload

HOSTILE = "<img src=x onerror=alert(1)>"
CUT_TEXTS = """(nodes) => nodes
  .filter((node) => node.scrollWidth > node.clientWidth || node.scrollHeight > node.clientHeight + 2)
  .map((node) => node.textContent)"""
COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { tones++; start.call(this, when); };
"""


async def test_live_values_sun_alarm_staleness_and_recovery(rig, page, tmp_path):
    manifest = f"channel,module,temp_coeff_mv_per_c,preflight_mv\n3,{HOSTILE},0,60\n4,B,,60\n"
    flight = edited_flight(
        tmp_path / "f", manifest=manifest, add="[alarms]\nraise_after_s = 0.5\nclear_after_s = 0.5"
    )
    arguments = ("--config", tmp_path / "f", "--http", f":{free_port()}")
    port, daemon, subscriber = await station(rig, "embedded", *arguments)
    payload = rig.keep(Payload(flight, port))
    await page.goto(daemon.url)
    tile, body, alarms = page.locator(".tile").first, page.locator("body"), page.locator("#alarms")
    await expect(tile).to_contain_text(re.compile(rf"{re.escape(HOSTILE)}.*60\.00"))
    await expect(page.locator("#sun")).to_contain_text("On sun")
    await expect(page.locator("#altitude")).to_contain_text("36.6 km")

    payload.channels = {"c3": 584, "c4": 1023, "c48": 80}
    await expect(tile).to_contain_text("58.40")
    await expect(page.locator("#sun")).to_contain_text("Off sun")
    await expect(page.locator(".tile").last).to_contain_text("saturated")
    await expect(alarms).to_contain_text(re.compile("Sun lost.*B is saturated"))
    await until(lambda: subscriber.last("alarms")["sun_lost"] and "ALARM Sun lost" in daemon.log)
    await tile.click()
    await expect(page.locator("#tile-title")).to_contain_text(HOSTILE)
    await expect(page.locator("#tile-facts")).to_contain_text(
        re.compile("58.40 mV.*Counts584Temperature40.0 °C")
    )
    await expect(page.locator("#plot .legend")).to_contain_text("preflight")
    await page.get_by_role("link", name="Plots").click()
    for choice in ("References", "Frame loss", "Temperatures"):
        await page.get_by_role("link", name=choice).click()
        await expect(page.locator("#plot .scatterlayer .trace").first).to_be_attached()
    await page.get_by_role("link", name="Fields").click()
    await expect(page.locator("#values")).to_contain_text("pressure_mbar4.6")
    await expect(page.locator("#words > div").nth(3)).to_have_text("4 B10230x3FF")
    await page.get_by_role("link", name="Cells").click()

    payload.channels, payload.sending = {}, False
    await expect(body).to_have_class("stale")
    await expect(tile.locator(".value")).to_have_css("text-decoration-line", "line-through")
    await expect(alarms).to_contain_text("Signal lost")
    payload.sending = True
    await expect(page.locator("#link")).to_contain_text("Locked")
    await expect(alarms).to_contain_text("No alarms")
    await page.get_by_role("link", name="Events").click()
    await expect(page.locator("#events")).to_contain_text(
        re.compile("ClearedSignal lost.*AlarmB is saturated")
    )
    await expect(page.locator("#origin")).to_be_hidden()
    assert page.problems == []

    await daemon.kill()
    await expect(page.locator("#link")).to_contain_text("No station")
    await expect(body).to_have_class(re.compile("stale"))
    payload.close()
    new_port, _, _ = await station(rig, "embedded", *arguments)
    rig.keep(Payload(flight, new_port))
    await expect(page.locator("#link")).to_contain_text("Locked")
    assert all("Failed to load resource: net::" in problem for problem in page.problems)  # the browser's own
    assert all(url.startswith((daemon.url, "data:")) for url in page.requested)


async def test_all_37_modules_fit_a_laptop_and_nothing_overflows_a_phone(rig, page):
    daemon = await rig.daemon("--scenario", "shorted-module", "--radio", command="demo")
    await page.goto(daemon.url)
    await expect(page.locator("#alarms")).to_contain_text(
        re.compile(r"73-070 reads -?0\.\d+ mV, expected 76\.9")
    )
    await expect(page.locator("#radio")).to_contain_text("Eb/N0")
    await expect(page.locator(".tile")).to_have_count(37)
    assert await page.evaluate("document.documentElement.scrollHeight <= innerHeight")
    await page.set_viewport_size({"width": 360, "height": 740})
    for view in ("tile/5", "track", "plots", "fields", "events", "cells"):
        await page.goto(f"{daemon.url}#{view}")
        await expect(page.locator(f"#{view.partition('/')[0]}-view")).to_be_visible()
        assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), view
    assert (await page.locator("#status").bounding_box())["height"] < 740 / 8
    await page.locator(".tile").last.scroll_into_view_if_needed()
    await expect(page.locator("#alarms .bad").first).to_be_in_viewport()
    await expect(page.get_by_text("SIMULATED")).to_be_in_viewport()
    assert page.problems == []


async def test_the_smallest_phone_cuts_no_card_or_name_and_back_keeps_the_place(rig, page, tmp_path):
    rows = "".join(
        f"{channel},Triple-junction-coupon-lot-2026-A-number-{channel}\n"
        for channel in (3, 4, 5, 6, *range(8, 14))
    )
    flight = edited_flight(tmp_path / "f", manifest=f"channel,module\n{rows}")
    port, daemon, _ = await station(rig, "embedded", "--config", tmp_path / "f")
    payload = rig.keep(Payload(flight, port))
    await page.set_viewport_size({"width": 320, "height": 568})
    await page.goto(daemon.url)
    await expect(page.locator("#noon")).to_contain_text(re.compile("to go|since"), use_inner_text=True)
    await expect(page.locator(".tile .result").first).to_contain_text("AM0")
    await page.locator(".tile").last.scroll_into_view_if_needed()
    place = await page.evaluate("scrollY")
    await page.locator(".tile").last.click()
    await expect(page.locator("#tile-title")).to_be_in_viewport()
    await page.go_back()
    await page.wait_for_function(f"() => scrollY > 0 && Math.abs(scrollY - {place}) < 2")
    payload.close()
    await daemon.kill()
    await expect(page.locator("#link")).to_contain_text("No station")
    assert await page.locator(".card b, .card h2, .tile > div, .tile .name").evaluate_all(CUT_TEXTS) == []
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def test_an_alarm_sounds_once_asked_to_and_silence_holds_only_for_that_alarm(rig, page, tmp_path):
    flight = edited_flight(tmp_path / "f", add="[alarms]\nraise_after_s = 0\nmodule_pct = 500")
    port, daemon, _ = await station(rig, "embedded", "--config", tmp_path / "f")
    payload = rig.keep(Payload(flight, port, c48=80))
    await page.add_init_script(COUNT_TONES)
    await page.goto(daemon.url)
    await expect(page.locator("#alarms")).to_contain_text("Sun lost")
    assert await page.evaluate("tones") == 0
    await page.get_by_text("Sound is off").click()
    while await page.evaluate("tones") <= 3:  # the first three answer the click
        await asyncio.sleep(0.1)
    button = await page.get_by_text("Silence").bounding_box()
    for _ in range(2):  # a slow double click
        await page.mouse.click(button["x"] + button["width"] / 2, button["y"] + button["height"] / 2)
        await expect(page.get_by_text("Silence")).to_be_hidden()
    await expect(page.get_by_text("Sound is on")).to_be_visible()
    silenced_at = await page.evaluate("tones")
    await asyncio.sleep(2.5)
    assert await page.evaluate("tones") == silenced_at
    payload.channels = {"c48": 80, "c4": 1023}
    await expect(page.get_by_text("Silence")).to_be_visible()
    assert await page.evaluate("tones") > silenced_at


@pytest.mark.parametrize(
    ("pressure_key", "high_word", "last_line", "green"),
    [
        ("pressure_mbar", 4, "% from preflight", 1),
        ("pressure_mbar", 900, "not yet at float", 0),
        ("spare", 4, "altitude unknown", 0),
    ],
)
async def test_a_result_is_green_only_at_float(
    rig, page, tmp_path, pressure_key, high_word, last_line, green
):
    rows = "".join(f"{channel},M{channel},0,60\n" for channel in (3, 4, 5, 6, 8, 9, 10, 11))
    manifest = f"channel,module,temp_coeff_mv_per_c,preflight_mv\n{rows}"
    flight = edited_flight(
        tmp_path / "f", "pressure_mbar", pressure_key, manifest=manifest, add="[reduction]\nscans = 5"
    )
    port, daemon, subscriber = await station(rig, "embedded", "--config", tmp_path / "f")
    rig.keep(Payload(flight, port, c51=high_word))
    await page.goto(daemon.url)
    await expect(page.locator(".tile .remark").first).to_contain_text(last_line)
    await until(lambda: subscriber.last("am0")["modules"][0].get("n", 0) >= 5)
    row = subscriber.last("am0")["modules"][0]
    value = plus_minus(row["value_mv"], row["expanded_uncertainty_mv"]).partition(" ")[0]
    await expect(page.locator(".tile .result").first).to_contain_text(f"AM0 {value} ±")
    await expect(page.locator("#scans.good")).to_have_count(green)
    last = await page.locator(".tile").last.bounding_box()
    assert (last["x"] + last["width"] > 1300, last["y"] + last["height"] > 740) == (True, True)


async def test_a_command_and_its_fate_are_listed(rig, page):
    daemon = await rig.daemon(command="demo")
    await until(lambda: daemon.link()["state"] == "locked")
    await asyncio.to_thread(run, "command", "tracker-off", "--record", daemon.record)
    await page.goto(f"{daemon.url}#events")
    await expect(page.locator("#events")).to_contain_text(re.compile("Commandtracker-off.*confirmed"))


async def test_a_flight_file_without_modules_shows_counts(rig, page, tmp_path, flight):
    (tmp_path / "bare.toml").write_text(
        '[frame]\nbit_rate=1280\nsync="0xEDE20"\nword_bits=10\nwords=62\n', encoding="utf-8"
    )
    port, daemon, _ = await station(rig, "embedded", "--config", tmp_path / "bare.toml")
    rig.keep(Payload(flight, port))
    await page.goto(daemon.url)
    await expect(page.locator(".tile .value").nth(6)).to_have_text("950")
    await expect(page.locator(".tile")).to_have_count(62)
    assert page.problems == []


async def test_the_report_draws_its_plots_offline(page, tmp_path):
    run(
        "generate",
        "--format",
        "recording",
        "--out",
        tmp_path / "rec",
        "--duration",
        100,
        program="firmware_sim",
    )
    run("reduce", tmp_path / "rec", "--out", tmp_path / "out")
    await page.goto((tmp_path / "out" / "report.html").as_uri())
    await expect(page.locator(".plot .plot-container")).to_have_count(37 + 3)
    assert (page.problems, len(page.requested)) == ([], 1)


async def test_it_is_read_only_and_refuses_foreign_hosts_and_origins(rig):
    _, daemon, _ = await station(rig, "embedded")
    assert daemon.get("state", Host="localhost:1", Origin="http://localhost:1")["station"] == "pad"
    refused = [
        ("state", {"Host": "evil.example"}, 403),
        ("", {"Origin": "http://evil.example"}, 403),
        ("state", {"Origin": "null"}, 403),
    ]
    for path, headers, status in [
        *refused,
        ("history?columns=999", {}, 400),
        ("history?from_ms=nan&to_ms=1", {}, 400),
    ]:
        with pytest.raises(urllib.error.HTTPError, match=str(status)):
            daemon.get(path, **headers)
    with pytest.raises(urllib.error.HTTPError, match="405"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(daemon.url + "state", b"x")


def test_history_keeps_the_whole_flight_in_bounded_memory_with_its_gaps(flight):
    history, hour, start_s = History(flight), simulate(flight, 7200), time.time()
    size = sum(column.nbytes for column in history._values)
    for number in (*range(10), *range(11, 20)):
        history.add(judge(Table(flight, replace(hour, time_s=start_s + 3600 * number + np.arange(7200) / 2))))
    series = history.series([0], start_s + 72_000)
    [low], lost = series["low"], series["lost_pct"]
    assert (sum(column.nbytes for column in history._values), len(low) < 1000, series["start_ms"]) == (
        size,
        True,
        1000 * start_s,
    )
    assert (None in low[:449], set(low[452:493]), None in low[497:-1]) == (False, {None}, False)
    assert max(lost[500:]) == 0
    assert (max(lost[3:440]), lost[470], 1 in series["off_sun"]) == (0, 100, True)
