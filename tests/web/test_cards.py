"""The cards say what the conditions say, and so agree with each other and with the alarms. All data is synthetic."""

import asyncio
import re

from playwright.async_api import expect

from tests.support.rig import station

LINES = """
[flight]
modules = "modules.csv"
latitude = 34.5
longitude = -104.2

[frame]
framing = "lines"
bit_rate = 9600
period_s = 0.2

[fields]
_a = { column = 1 }
_b = { column = 2 }
pressure_mbar = { column = 3 }
sun_angle_deg = { column = 4 }
_left = { column = 5 }
_right = { column = 6 }

[thermistors]
left = { field = "_left" }
right = { field = "_right" }

[reduction]
scans = 5

[alarms]
raise_after_s = 0
clear_after_s = 0
"""


async def test_no_card_passes_off_a_blank_or_failed_sensor_as_good(rig, page, tmp_path):
    (tmp_path / "flight.toml").write_text(LINES, encoding="utf-8")
    (tmp_path / "modules.csv").write_text("module,field,preflight_mv\nA,_a,70\nB,_b,70\n", encoding="utf-8")
    port, daemon, _ = await station(rig, "embedded", "--config", tmp_path)
    alarms, altitude, line = page.locator("#alarms"), page.locator("#altitude"), ",,4.7,1,41,-127"

    async def send():
        while True:
            port.write(f"\n{line}\n".encode())
            await asyncio.sleep(0.2)

    sending = asyncio.create_task(send())
    try:
        await page.goto(daemon.url)
        await expect(altitude).to_contain_text("36.4 km")
        await expect(page.locator("#temperature")).to_contain_text(
            re.compile(r"41.0 °C.*right\snot\sbelieved")
        )
        await expect(alarms).to_contain_text("A has no value")
        await expect(page.locator("#link")).to_contain_text(re.compile(r"\d\d good"))
        await expect(page.locator("#scans")).to_contain_text("0of 5 needed")

        line = "70.1,0.2,4.7,1,41,-127"
        await expect(page.locator("#scans.good")).to_contain_text("Enough for a result")
        await expect(alarms).to_contain_text("B reads 0.20 mV")

        line = "0.1,0.1,4.7,120,41,-127"
        await expect(page.locator("#sun.warn")).to_contain_text("120.0° off")
        await expect(alarms).to_contain_text(re.compile("Sun lost.*B reads"))

        line = "70.1,0.2,,1,41,-127"
        await expect(altitude).to_contain_text(re.compile("UnknownNo pressure reading"))
        events = [(each["kind"], each["text"]) for each in daemon.get("events")["events"]]
        assert [kind for kind, text in events if text.startswith("B reads")] == ["alarm"]
        assert page.problems == []
    finally:
        sending.cancel()
