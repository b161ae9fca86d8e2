"""Currents, kinds of packet, limits and sweeps, from a serial port to MQTT and the page. All data is synthetic."""

import asyncio
import csv
import json
import re
import tomllib

import paho.mqtt.client as paho
import pytest
from playwright.async_api import expect

from tests.end_to_end.test_deploy import shipped
from tests.support.rig import decode, station, until

MIXED = """
[flight]
modules = "modules.csv"

[frame]
framing = "lines"
bit_rate = 9600
period_s = 0.2

[packets.cells]
prefix = "C,"
[packets.cells.fields]
_a = { column = 2, unit = "uA" }
_b = { column = 3, unit = "V" }
spectrum = { column = 4, count = 3, unit = "counts" }

[packets.house]
prefix = "H,"
period_s = 0.5
[packets.house.fields]
battery_v = { column = 2, unit = "V" }
energy = { column = 3, unit = "<b>J" }
spare = { column = 4 }
_plate_c = { column = 5 }

[thermistors]
plate = { field = "_plate_c" }

[limits]
battery_v = { low = 6.8, high = 8.6 }

[alarms]
raise_after_s = 0
clear_after_s = 0
"""
CELLS, HOUSE = b"C,68200,0.0701,5,6,7\n", b"H,8.2,123456789.25,3,41.5\n"


NODE_RED = """([code, am0, scans]) => {
  const [context, flow] = [new Map(), new Map([["result", { am0, at_ms: Date.now() }]])];
  return scans.map((payload) => new Function("msg", "context", "flow", code)({ payload }, context, flow)).at(-1);
}"""


async def check_the_shipped_dashboards(page, subscriber):
    """Node-RED's function is run in the browser. Grafana's and Telegraf's files are only compared with the messages."""
    scans, am0 = subscriber.json("scan")[-9:], subscriber.last("am0")
    [code] = [node["func"] for node in json.loads(shipped("node-red/flow.json")) if node["id"] == "gs-show"]
    await page.goto("about:blank")
    for count in (7, 8, 9):  # whichever kind came last
        rows = (await page.evaluate(NODE_RED, [code, am0, scans[:count]]))[2]["payload"]
        row = next(row for row in rows if row["name"] == "Si-1")
        assert re.fullmatch(r"15\d\.\d\d mA, 158\.\d\d ± \d\.\d\d mA", f"{row['now']}, {row['in space']}")
    panels = {panel["title"]: panel for panel in json.loads(shipped("grafana/dashboard.json"))["panels"]}
    for title, key in (("Modules", "Si-1_ma"), ("Value in space, so far", "Si-1_value_ma")):
        assert re.search(panels[title]["transformations"][0]["options"]["include"]["pattern"].strip("/"), key)
    for consumer in tomllib.loads(shipped("telegraf/telegraf.conf"))["inputs"]["mqtt_consumer"]:
        *_, last = (
            m for m in list(subscriber.messages) if paho.topic_matches_sub(*consumer["topics"], m.topic)
        )
        assert {consumer["json_time_key"], *consumer["tag_keys"]} <= {"origin", *json.loads(last.payload)}


async def test_a_capture_on_a_serial_port_gives_currents_and_curves(rig, page, shared):
    folder = shared / "cases" / "modern"
    port, daemon, subscriber = await station(rig, "auto", "--config", folder)
    await port.send((folder / "radio.bin").read_bytes())
    await until(lambda: len(subscriber.texts("scan")) == 3211 and len(subscriber.texts("sweep")) == 262)
    truth = {
        row["module"]: row for row in csv.DictReader((folder / "truth.csv").read_text("utf-8").splitlines())
    }
    for name, true in truth.items():
        # As measured: in July's weaker Sun, and warmer than the standard.
        sweep = subscriber.last(f"cell/{name}/sweep")
        assert len(sweep["voltage_v"]) == len(sweep["current_ma"]) == 40
        assert sweep["isc_ma"] == pytest.approx(float(true["value_ma"]), rel=0.05)
        assert sweep["pmax_mw"] == pytest.approx(float(true["pmax_mw"]), rel=0.15)
    assert subscriber.json("sweep") == decode(daemon.recording, "--sweeps")
    await until(lambda: "Si-1_value_ma" in subscriber.last("am0"))
    assert subscriber.last("am0")["Si-1_value_ma"] == pytest.approx(158.3, rel=0.003)

    await page.goto(daemon.url)
    pmax_mw = subscriber.last("cell/TJ-1/sweep")["pmax_mw"]
    await expect(page.locator(".tile").first).to_contain_text(
        re.compile(rf"Pmax {pmax_mw:.1f} mWAM0 68\.\d+ ±")
    )
    await expect(page.locator(".tile .value").first).to_have_attribute("data-unit", "mA")
    await page.locator(".tile").first.click()
    await expect(page.locator("#sweep .point")).to_have_count(40)
    await expect(page.locator("#sweep-facts")).to_contain_text(
        re.compile(rf"Voc2\.\d+ VPmax{pmax_mw:.1f} mW")
    )
    late = await rig.subscriber(daemon.broker_port)
    await until(lambda: len(late.texts("link")) > 1)
    assert (late.texts("sweep"), late.last("link")["sweeps_good"], page.problems) == ([], 262, [])
    await check_the_shipped_dashboards(page, subscriber)


async def test_each_value_has_its_unit_and_grows_old_by_its_own_kind_of_packet(rig, page, tmp_path):
    (tmp_path / "flight.toml").write_text(MIXED, encoding="utf-8")
    (tmp_path / "modules.csv").write_text("module,field\nA,_a\nB,_b\n", encoding="utf-8")
    port, daemon, subscriber = await station(rig, "embedded", "--config", tmp_path, "--home-assistant")
    lines = [CELLS, HOUSE]

    async def send():
        while True:
            port.write(b"\n" + b"".join(lines))
            await asyncio.sleep(0.2)

    sending = asyncio.create_task(send())
    try:
        await until(lambda: subscriber.texts("field/battery_v") and subscriber.texts("cell/B/mv"))
        assert (subscriber.texts("cell/A/ma")[0], subscriber.texts("cell/B/mv")[0]) == ("68.2", "70.1")
        assert not subscriber.texts("field/spectrum")
        meta = subscriber.last("meta")
        assert [each["unit"] for each in meta["modules"]] == ["mA", "mV"]
        assert (meta["units"]["spectrum"], meta["fields"][0]["unit"], meta["fields"][0]["low"]) == (
            "counts",
            "V",
            6.8,
        )
        entities = {each["name"]: each for each in subscriber.json("config")}
        assert (entities["A"]["device_class"], entities["battery_v"]["unit_of_measurement"]) == (
            "current",
            "V",
        )

        await page.goto(daemon.url)
        await expect(page.locator(".tile .value")).to_have_text(["68.20", "70.10", "8.2", "123456789.25"])
        battery = page.locator(".tile", has_text="battery_v")
        await expect(battery).to_contain_text("6.8 to 8.6")
        await battery.click()
        await expect(page.locator("#plot .legend")).to_contain_text("low limit 6.8 V")
        await page.get_by_role("link", name="Fields").click()
        await expect(page.locator("#values")).to_contain_text(
            re.compile("123456789.25 <b>J.*spectrum5 6 7 counts")
        )
        await page.get_by_role("link", name="Cells").click()
        assert max(filter(None, daemon.get("history?columns=4")["high"][0])) == 123456789.25

        lines[1] = HOUSE.replace(b"8.2", b"2.1")
        await expect(page.locator("#alarms")).to_contain_text(re.compile("battery_v.*2.1"))
        await expect(battery).to_have_class(re.compile("flagged"))

        del lines[1]
        await expect(battery.locator(".value")).to_have_css("text-decoration-line", "line-through")
        await expect(page.locator("#temperature b")).to_have_css("text-decoration-line", "line-through")
        await expect(page.locator(".tile .value").first).to_have_css("text-decoration-line", "none")
        await until(lambda: subscriber.last("alarms")["no_value"])
        assert page.problems == []
    finally:
        sending.cancel()
