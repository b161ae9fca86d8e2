"""The last fix across a restart. All data is synthetic."""

import os
import time

import pytest

from tests.support.rig import station, until

FLIGHT = """
[flight]
latitude = 31.78
longitude = -95.72
[frame]
framing = "lines"
bit_rate = 9600
period_s = 1
[fields]
time_s = { column = 1 }
latitude = { column = 2 }
longitude = { column = 3 }
altitude_m = { column = 4 }
"""


def lines(times_s, latitude=32.0):
    return "".join(
        f"{time_s:.2f},{latitude},{-95.72 if latitude else 0},20000\n" for time_s in times_s
    ).encode()


def age_s(state):
    """As the page works it out."""
    return (state["now_ms"] + state["fix_clock_ahead_ms"] - state["track"]["time_ms"]) / 1000


async def test_a_restart_keeps_the_age_of_the_last_fix_or_says_why_it_has_none(rig):
    (rig.folder / "flight.toml").write_text(FLIGHT, encoding="utf-8")
    port, first, _ = await station(rig, "embedded", "--config", rig.folder)
    await port.send(b"\n" + lines([time.time() + 3600 + n / 100 for n in range(4)]))
    fixed_s = time.time()
    await until(lambda: "latitude" in first.state()["track"])
    await first.stop()

    again = ("--source", port.path, "--station", "pad", "--config", rig.folder)
    second = await rig.daemon(*again)
    await until(lambda: "latitude" in second.state()["track"])
    assert age_s(second.state()) == pytest.approx(time.time() - fixed_s, abs=1.5)
    await port.send(b"\n" + lines(range(4), latitude=0))
    await until(lambda: second.state()["track"]["gps"] == "no_fix")
    assert age_s(second.state()) == pytest.approx(time.time() - fixed_s, abs=1.5)
    await second.stop()

    for recording in (first.recording, second.recording):
        os.utime(recording / "stream.bin", (0, time.time() - 14 * 3600))
    third = await rig.daemon(*again)
    [reason] = await until(lambda: third.state()["no_track"])
    assert "over 12 hours before this run" in reason
    assert reason in third.state()["notes"]
