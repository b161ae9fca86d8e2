"""A rehearsal or a replay never passes for the flight, and a replay keeps its own times."""

import json
import socket
import subprocess
import sys

import pytest

from groundstation import api
from tests.conftest import needs_pty
from tests.support.frames import edited_flight
from tests.support.rig import WINDOWS, decode, free_port, run, simulated_frames, stop_in_hearing, until

PTY = pytest.param("pty", marks=needs_pty)
PIPE = pytest.param("pipe", marks=pytest.mark.skipif(WINDOWS, reason="Windows does not number its pipes"))


def origin_of(recording):
    return json.loads((recording / "recording.json").read_text(encoding="utf-8"))["origin"]


def generate(path, *arguments):
    run("generate", "--format", "recording", "--out", path, *arguments, program="firmware_sim")
    return path


def without(scans, *keys):
    return [{key: value for key, value in scan.items() if key not in keys} for scan in scans]


@pytest.mark.parametrize("way", [PTY, "tcp", "udp", "rtl_tcp", PIPE])
async def test_a_station_knows_the_simulator_with_no_flag(rig, way):
    config, options = (), {}
    if way == "rtl_tcp":
        edited_flight(rig.folder, add='[receiver]\nsignal = "iq"\nfrequency_hz = 1.4e9')
        config = ("--config", rig.folder)
    if way == "pipe":
        simulator = rig.simulator("run", "--out", "-", stdout=subprocess.PIPE)
        source, options = "-", {"stdin": simulator.process.stdout}
    else:
        to = way if way == "pty" else f"{way}://127.0.0.1:{free_port()}"
        source = await rig.simulator_port("run", "--to", to, *config)
    daemon = await rig.daemon("--source", source.replace("127.0.0.1", "localhost"), *config, **options)
    subscriber = await rig.subscriber(daemon.broker_port)
    await until(lambda: subscriber.texts("scan"))
    await until(lambda: all(subscriber.last(t).get("origin") == "simulated" for t in ("link", "am0", "meta")))
    assert {scan["origin"] for scan in subscriber.json("scan")} == {daemon.state()["origin"]} == {"simulated"}
    assert [origin_of(each) for each in daemon.record.iterdir()] == ["simulated"]


def test_the_simulator_warns_of_a_pipe_only_where_a_station_cannot_know_it():
    line = [sys.executable, "-m", "firmware_sim", "run", "--out", "-", "--duration", "1", "--speed", "0"]
    said = subprocess.run(line, capture_output=True, check=True).stderr
    assert (b"start the station with --origin simulated" in said) == WINDOWS


async def test_a_real_receiver_on_the_simulators_port_is_live_and_starts_afresh(rig, flight):
    port = free_port()
    simulator = rig.simulator("run", "--to", f"tcp://127.0.0.1:{port}", "--speed", 20)
    await until(lambda: simulator.out)
    daemon = await rig.daemon("--source", f"socket://127.0.0.1:{port}")
    await until(lambda: daemon.state()["am0"].get("scans", 0) > 10)
    simulator.close()  # a kill leaves its notice behind
    with socket.create_server(("127.0.0.1", port)) as server:
        server.settimeout(30)
        with server.accept()[0] as receiver:
            receiver.sendall(b"".join(simulated_frames(flight, 5, first_counter=7000)))
            await until(lambda: (am0 := daemon.state()["am0"]).get("origin") == "live" and am0["scans"])
            assert daemon.state()["am0"]["scans"] == 5
    assert await daemon.stop() == 0
    rehearsal, real = sorted(daemon.record.iterdir())
    assert (origin_of(rehearsal), origin_of(real)) == ("simulated", "live")

    both = run("decode", rehearsal, real)
    assert [json.loads(line)["counter"] for line in both.stdout.splitlines()] == list(range(7000, 7005))
    assert f"{rehearsal.name} (simulated)" in both.stderr
    assert {scan["origin"] for scan in decode(rehearsal)} == {"simulated"}
    run("reduce", rehearsal, real, "--out", rig.folder / "results")
    summary = (rig.folder / "results" / "summary.json").read_text(encoding="utf-8")
    assert "origins are never mixed" in summary

    restarted = await rig.daemon("--source", rig.pty().path)
    await until(lambda: restarted.state()["am0"].get("scans"))
    assert restarted.state()["am0"]["scans"] == restarted.state()["earlier_scans"] == 5


async def test_the_origin_can_be_set_by_hand_and_a_replay_without_times_says_so(rig, flight):
    port = rig.pty()
    daemon = await rig.daemon("--source", port.path, "--origin", "replay")
    await port.send(b"".join(simulated_frames(flight, 5)))
    await until(lambda: "today's Sun" in " ".join(daemon.state()["am0"].get("notes", [])))
    assert daemon.link()["origin"] == origin_of(daemon.recording) == "replay"


@pytest.mark.parametrize("to", [PTY, "tcp://127.0.0.1:0"])
async def test_a_replay_gives_the_originals_times_result_and_recording(rig, to):
    original = generate(rig.folder / "original", "--scenario", "rough-link", "--duration", 200)
    (original / "events.csv").write_text("offset,utc,kind,detail\n8040,,gap,unplugged\n", encoding="utf-8")
    scans = decode(original)
    daemon = await rig.daemon(
        "--source", await rig.simulator_port("replay", original, "--to", to, "--speed", 0)
    )
    await until(lambda: daemon.link()["frames_good"] == len(scans))
    subscriber = await rig.subscriber(daemon.broker_port)
    assert abs(daemon.state()["scan"]["received_ms"] - daemon.link()["time_ms"]) < 60_000
    await until(lambda: abs(daemon.get("history?columns=0")["start_ms"] - scans[0]["time_ms"]) < 1)
    await stop_in_hearing(daemon, subscriber)
    rows, _ = api.reduce_flight(*api.read_scans(original))
    assert [row["am0_mv"] for row in subscriber.last("am0")["modules"]] == [row["am0_mv"] for row in rows]
    assert origin_of(daemon.recording) == "replay"
    assert (daemon.recording / "stream.bin").read_bytes() == (original / "stream.bin").read_bytes()
    assert without(decode(daemon.recording), "station", "origin") == without(scans, "station", "origin")


async def test_a_station_that_joins_a_replay_late_finds_its_place(rig):
    original = generate(rig.folder / "original", "--duration", 900)
    times_ms = {scan["counter"]: scan["time_ms"] for scan in decode(original)}
    source = await rig.simulator_port(
        "replay", original, "--to", f"udp://127.0.0.1:{free_port()}", "--speed", 10
    )
    daemon = await rig.daemon("--source", source)
    await until(lambda: daemon.link()["frames_good"] > 10)
    assert await daemon.stop() == 0
    scans = decode(daemon.recording)
    assert scans[0]["counter"] > 0
    assert [scan["time_ms"] for scan in scans] == [times_ms[scan["counter"]] for scan in scans]


async def test_the_demo_replays_from_noon_to_the_published_value(rig, shared):
    case = shared / "cases" / "flight-73-2"
    daemon = await rig.daemon("--replay", case, "--from", "noon", "--speed", 100, command="demo")
    await until(lambda: (daemon.state()["scan"] or {}).get("time", "") > "1974-04-05T18:29")
    subscriber = await rig.subscriber(daemon.broker_port)
    await stop_in_hearing(daemon, subscriber)
    rows, _ = api.reduce_flight(*api.read_scans(case))
    assert [row["am0_mv"] for row in subscriber.last("am0")["modules"]] == [row["am0_mv"] for row in rows]
    assert decode(daemon.recording)[0]["time"].startswith("1974-04-05T18:2")


@pytest.mark.parametrize(
    ("begin", "first_time"), [("1974-04-05T18:00:30Z", "18:00:30.000Z"), ("18:00:50", "18:00:50.000Z")]
)
def test_from_takes_a_utc_or_a_time_of_day(tmp_path, begin, first_time):
    original = generate(tmp_path / "original", "--duration", 60, "--start", "1974-04-05T18:00:00Z")
    run("replay", original, "--from", begin, "--speed", 0, "--out", tmp_path / "bits", program="firmware_sim")
    by_counter = {scan["counter"]: scan["time"] for scan in decode(original)}
    assert by_counter[decode(tmp_path / "bits")[0]["counter"]].endswith(first_time)


@pytest.mark.parametrize(("begin", "words"), [("19:00", "after the end"), ("lunch", "is not a time")])
def test_a_wrong_from_names_the_cause(tmp_path, begin, words):
    original = generate(tmp_path / "original", "--duration", 5, "--start", "1974-04-05T18:00:00Z")
    assert (
        words in run("replay", original, "--from", begin, "--out", "-", program="firmware_sim", code=2).stderr
    )


async def test_an_unmarked_rehearsal_gives_way_once_the_payload_climbs(rig, flight):
    port = rig.pty()
    rehearsal = await rig.daemon("--source", port.path)
    await port.send(b"".join(simulated_frames(flight, 150)))
    await until(lambda: rehearsal.state()["am0"].get("enough"))
    assert await rehearsal.stop() == 0

    daemon = await rig.daemon("--source", port.path)
    ascent = simulated_frames(flight, 400, "ascent")
    await port.send(b"".join(ascent[:100]))
    await until(lambda: daemon.link()["frames_good"] == 100 and daemon.state()["am0"].get("enough"))
    await port.send(b"".join(ascent[100:]))
    await until(lambda: "Another flight began" in " ".join(daemon.state()["am0"].get("notes", [])))
    assert (daemon.state()["am0"]["scans"], daemon.state()["earlier_scans"]) == (0, 0)
