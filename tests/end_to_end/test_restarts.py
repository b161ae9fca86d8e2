"""The station stalls, or it or its sender stops and starts, and it says what happened."""

import asyncio
import signal
import time

import pytest

from groundstation.pcm.layout import Layout
from groundstation.recording.reader import read_about, read_events
from tests.support.frames import edited_flight, healthy_words
from tests.support.rig import WINDOWS, decode, free_port, run, station, until

SLOW_EARLIER_RECORDINGS = """
import pathlib, time, groundstation.station.earlier as earlier
real = earlier.open_input
def slow(*arguments, **options):
    while pathlib.Path("slow").exists():
        time.sleep(0.05)
    return real(*arguments, **options)
earlier.open_input = slow
"""
KISS = '[frame]\nframing = "kiss"\nbit_rate = 1200\nperiod_s = {}\n[fields]\nx = {{ byte = 0, type = "u8" }}'


def notes(daemon):
    return " ".join(daemon.state()["notes"])


@pytest.mark.skipif(WINDOWS, reason="needs SIGSTOP")
async def test_a_stall_misdates_nothing_and_blames_neither_the_antenna_nor_the_rate(rig, tmp_path):
    flight = edited_flight(tmp_path / "fast", "bit_rate = 1280", "bit_rate = 25600")
    port, daemon, subscriber = await station(rig, "embedded", "--config", tmp_path / "fast")
    layout, period_s, began_s = Layout(flight.frame), flight.frame.period_s, time.time()
    for number in range(260):
        if number in (40, 200):
            daemon.process.send_signal(signal.SIGSTOP if number == 40 else signal.SIGCONT)
        await asyncio.sleep(began_s + (number + 1) * period_s - time.time())
        port.write(layout.build(healthy_words(flight, number)))
    await until(lambda: len(subscriber.texts("scan")) == 260 and subscriber.last("alarms")["behind"])
    assert "stood still for" in daemon.state()["alarms"]["behind"]
    assert await daemon.stop() == 0

    scans = subscriber.json("scan")
    assert max(abs(scan["time_ms"] / 1000 - began_s - scan["counter"] * period_s) for scan in scans) < 1.2
    assert decode(daemon.recording) == scans
    events = [
        each for each in read_events(daemon.recording) if 1 < each.time_s - began_s < 260 * period_s + 2
    ]
    alarms = {each.detail.partition(":")[0] for each in events if each.kind == "alarm"}
    # These frames give every module 60 mV, which raises that alarm if the run lasts long enough.
    assert alarms - {"module_out_of_limits"} == {"behind"}
    assert "the station stalled or fell behind" in run("decode", daemon.recording).stderr


async def test_a_restarted_station_records_and_publishes_before_it_has_read_the_earlier_runs(rig, flight):
    frames = [Layout(flight.frame).build(healthy_words(flight, number)) for number in range(2)]
    port, first, subscriber = await station(rig, "embedded")
    await port.send(frames[0])
    await until(lambda: subscriber.texts("scan"))
    assert run("note", "lid", "off", cwd=rig.folder).stdout.startswith("noted in")
    await first.kill()
    assert "no station is recording" in run("note", "lost", cwd=rig.folder, code=2).stderr
    assert [event.detail for event in read_events(first.recording) if event.kind == "note"] == ["lid off"]

    (rig.folder / "slow").touch()
    daemon = await rig.daemon("--source", port.path, "--station", "pad", patch=SLOW_EARLIER_RECORDINGS)
    await port.send(frames[1])
    await until(lambda: daemon.link()["frames_good"])
    assert ((daemon.recording / "stream.bin").read_bytes(), daemon.state()["earlier_scans"]) == (frames[1], 0)
    (rig.folder / "slow").unlink()
    await until(lambda: "continuing the flight" in daemon.log)


async def test_an_unplugged_port_is_not_locked_and_a_modem_that_hears_nothing_is_not_its_cable(rig):
    (rig.folder / "flight.toml").write_text(KISS.format(600), encoding="utf-8")
    port, daemon, _ = await station(rig, "embedded", "--config", rig.folder)
    await port.send(b"\xc0\x00\x07\xc0")
    await until(lambda: daemon.link()["state"] == "locked")
    port.close()
    await until(lambda: daemon.link()["state"] == "no_data" and "signal_lost" in daemon.state()["alarms"])
    port.plug()
    await until(lambda: "the modem hears no packets" in daemon.link()["hint"])
    assert "cable" not in daemon.link()["hint"]


async def test_the_tutorials_restarts_keep_the_flight_and_say_why_the_result_is_empty(rig):
    address = f"127.0.0.1:{free_port()}"
    simulator = rig.simulator("run", "--to", f"tcp://{address}")
    await until(lambda: simulator.out)
    first = await rig.daemon("--source", f"socket://{address}")
    before = await until(lambda: (state := first.state())["am0"].get("scans", 0) > 3 and state)
    await simulator.kill()
    await until(lambda: first.link().get("hint") == "the simulator has stopped; start it again")
    assert await first.stop() == 0

    daemon = await rig.daemon("--source", f"socket://{address}")
    await until(lambda: "Start the simulator, and the result carries on" in notes(daemon))
    simulator = rig.simulator("run", "--to", f"tcp://{address}", "--scenario", "shorted-module")
    after = await until(
        lambda: (state := daemon.state())["am0"].get("scans", 0) > state["earlier_scans"] > 3 and state
    )
    assert abs(after["scan"]["longitude"] - before["scan"]["longitude"]) < 0.01
    assert after["scan"]["longitude"] > before["scan"]["longitude"]
    assert "site" not in notes(daemon)
    assert "left out" not in notes(daemon)

    await simulator.kill()
    rig.simulator("run", "--to", f"tcp://{address}", "--fresh")
    await until(lambda: "has begun another flight" in notes(daemon))
    assert daemon.state()["earlier_scans"] == 0


async def test_a_station_that_rejoins_a_replay_says_so_and_knows_its_end(rig):
    original = rig.folder / "original"
    run("generate", "--format", "recording", "--out", original, "--duration", 600, program="firmware_sim")
    (original / "recording.json").write_text('{"origin": "simulated", "simulated_site": [10, 20]}', "utf-8")
    source = await rig.simulator_port("replay", original, "--to", "tcp://:0", "--speed", 150)
    first = await rig.daemon("--source", source)
    await until(lambda: first.link()["frames_good"])
    await first.kill()
    daemon = await rig.daemon("--source", source)
    await until(lambda: "starts where this run joined the replay" in notes(daemon))
    await until(lambda: daemon.link().get("hint") == "the replay has ended")
    assert read_about(daemon.recording).site_deg == (10, 20)
    await asyncio.sleep(0.6)  # in which it fails to connect again
    assert daemon.link()["hint"] == "the replay has ended"
