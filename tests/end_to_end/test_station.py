"""The daemon, as a separate program, on real ptys and brokers."""

import asyncio
import json
import signal
import socket
import subprocess
import sys

import paho.mqtt.client as paho
import pytest

from groundstation.common.system import HAS_PTY
from groundstation.flight.load import default_flight_path
from groundstation.pcm.layout import Layout
from tests.conftest import program
from tests.support.frames import edited_flight, healthy_words
from tests.support.rig import (
    ENV,
    OWN_BROKERS,
    WINDOWS,
    counters,
    decode,
    free_port,
    run,
    simulated_frames,
    station,
    stop_in_hearing,
    until,
)


@pytest.mark.parametrize("broker", [*OWN_BROKERS, "mosquitto"])
async def test_a_real_recorder_stream_reaches_a_subscriber_unbroken(rig, shared, broker):
    folder = shared / "data" / "pcm"
    config = ("--config", folder / "pcm_ch52.toml")
    address = f"127.0.0.1:{free_port()}"
    port = rig.folder / "port" if HAS_PTY else f"socket://{address}"
    daemon = await rig.daemon("--source", port, *config, *await rig.broker_options(broker))
    subscriber = await rig.subscriber(daemon.broker_port)
    sent = b""
    for name in ("pcm_ch51_pn15.bin", "pcm_ch52.bin"):
        if HAS_PTY:
            port.unlink(missing_ok=True)
            port.symlink_to(await rig.simulator_port("replay", folder / name, *config, "--to", "pty"))
        else:
            assert (
                await rig.simulator("replay", folder / name, *config, "--to", f"tcp://{address}").ended() == 0
            )
        sent += (folder / name).read_bytes()
        await until(lambda sent=sent: daemon.link()["bytes_recorded"] == len(sent))
    await until(lambda: len(subscriber.texts("scan")) >= 511)
    await stop_in_hearing(daemon, subscriber)
    assert counters(subscriber) == list(range(0x4A25, 0x4C23 + 1))
    assert (daemon.recording / "stream.bin").read_bytes() == sent
    assert decode(daemon.recording) == subscriber.json("scan")


@pytest.mark.parametrize("broker", [*OWN_BROKERS, "mosquitto"])
async def test_topics_and_what_is_retained(rig, tmp_path, broker):
    flight = edited_flight(tmp_path / "f", manifest="channel,module\n3,a/b+#\n4,open\n")
    port, daemon, subscriber = await station(rig, broker, "--config", tmp_path / "f")
    await port.send(Layout(flight.frame).build(healthy_words(flight, 7, c3=584, c4=1023)))
    await until(lambda: subscriber.texts("on_sun") and subscriber.last("link").get("frames_good") == 1)
    got = {m.topic.removeprefix("groundstation/pad/"): m for m in subscriber.messages}
    assert [got[t].payload for t in ("cell/a_b__/mv", "temperature/T1/c", "on_sun", "status")] == [
        b"58.4",
        b"40.0",
        b"1",
        b"online",
    ]
    assert "cell/open/mv" not in got
    assert (got["scan"].qos, subscriber.last("scan")["a/b+#_mv"], subscriber.last("scan")["flags"]) == (
        1,
        58.4,
        ["open:saturated"],
    )
    assert subscriber.last("meta")["modules"][0] == {
        "channel": 3,
        "module": "a/b+#",
        "topic": "groundstation/pad/cell/a_b__/mv",
        "unit": "mV",
    }

    late = await rig.subscriber(daemon.broker_port)
    await until(lambda: len(late.texts("link")) > 1 and late.texts("track"))
    retained = {"status", "meta", "link", "am0", "alarms", "track"}
    assert {m.topic.rpartition("/")[2] for m in late.messages} == retained
    assert await daemon.stop(signal.SIGINT) == 0
    await until(lambda: late.texts("status")[-1] == "offline")
    assert late.last("link")["state"] == "no_data"
    assert all(json.loads(line)["level"] for line in daemon.log.splitlines())


async def test_a_rough_live_run_decodes_again_to_the_scans_published(rig):
    port, daemon, subscriber = await station(rig, "auto")
    rough = ("--scenario", "rough-link", "--duration", 200, "--speed", 100)
    relay = rig.keep(
        socket.create_connection(
            (
                "127.0.0.1",
                int(
                    (await rig.simulator_port("run", "--to", "tcp://:0", *map(str, rough))).rpartition(":")[2]
                ),
            )
        )
    )
    sent = 0
    while data := await asyncio.to_thread(relay.recv, 37):
        port.write(data)
        sent += len(data)
    await until(lambda: daemon.link()["bytes_recorded"] == sent)
    await until(lambda: len(subscriber.texts("scan")) == daemon.link()["frames_good"])
    await stop_in_hearing(daemon, subscriber)
    assert 200 < len(subscriber.json("scan")) < 400
    assert decode(daemon.recording) == subscriber.json("scan")


async def test_an_unplugged_port_is_retried_and_no_frame_spans_the_gap(rig, flight):
    port, daemon, subscriber = await station(rig, "embedded")
    data = b"".join(simulated_frames(flight, 5))
    await port.send(data[:200])
    await until(lambda: daemon.link()["bytes_recorded"] == 200)
    port.close()
    await until(lambda: ("is not there" if HAS_PTY else "cannot reach") in daemon.log)
    port.plug()
    await port.send(data[200:])
    await until(lambda: len(counters(subscriber)) == 4)
    assert counters(subscriber) == [scan["counter"] for scan in decode(daemon.recording)] == [0, 1, 3, 4]
    assert (daemon.recording / "stream.bin").read_bytes() == data
    assert daemon.link()["frames_missed"] == 1


async def test_the_demo_shows_the_cells_and_obeys_a_command(rig):
    daemon = await rig.daemon(command="demo")
    await until(lambda: "BFS-17A" in daemon.out and "ON SUN" in daemon.out)
    assert "tracker-off confirmed" in run("command", "tracker-off", "--wait", 30, cwd=rig.folder).stdout
    assert await daemon.stop(signal.SIGINT) == 0


async def test_a_socket_url_is_a_serial_port(rig):
    source = await rig.simulator_port("run", "--to", "tcp://:0", "--duration", "10", "--speed", "0")
    daemon = await rig.daemon("--source", source, "--baud", 115200, "--parity", "even")
    await until(lambda: daemon.link()["frames_good"] == 20)
    assert source.startswith("socket://127.0.0.1:")


@pytest.mark.parametrize("broker", OWN_BROKERS)
async def test_clients_cannot_publish_under_our_topics_even_by_a_will(rig, broker):
    _, daemon, subscriber = await station(rig, broker)
    stranger = paho.Client(paho.CallbackAPIVersion.VERSION2, "groundstation-pad")
    stranger.will_set("groundstation/pad/status", "forged", 1, True)
    stranger.connect("127.0.0.1", daemon.broker_port)
    stranger.publish("groundstation/pad/on_sun", "forged", 1, True)
    stranger.publish("their/own", "fine", 1)
    await until(lambda: stranger.loop(0.02) == 0 and subscriber.texts("own"))
    stranger.socket().close()
    if broker == "embedded":
        await until(lambda: daemon.log.count("refused a client's message") == 2)
    late, narrow = (
        await rig.subscriber(daemon.broker_port),
        await rig.subscriber(daemon.broker_port, "+/+/link"),
    )
    await until(lambda: late.texts("status") and len(narrow.texts("link")) > 1)
    assert not [m for m in subscriber.messages + late.messages if m.payload == b"forged"]
    assert {m.topic for m in narrow.messages} == {"groundstation/pad/link"}


@pytest.mark.parametrize("broker", OWN_BROKERS)
async def test_our_own_broker_on_websocket_with_home_assistant(rig, flight, broker):
    websocket = free_port()
    port, *_ = await station(rig, broker, "--websocket", f":{websocket}", "--home-assistant")
    subscriber = await rig.subscriber(websocket, transport="websockets")
    await port.send(simulated_frames(flight, 1)[0])
    await until(lambda: subscriber.texts("on_sun") and len(subscriber.texts("config")) == 37 + 3 + 3 + 2)
    await until(lambda: subscriber.texts("link"))
    topics = {m.topic for m in subscriber.messages}
    for entity in subscriber.json("config"):
        assert {entity["state_topic"], entity["availability_topic"]} <= topics
        assert entity["expire_after"] == 5


async def test_a_joined_broker_with_password_and_tls(rig, tmp_path, flight):
    key, certificate, passwords, port = (
        tmp_path / "key",
        tmp_path / "certificate",
        tmp_path / "passwords",
        free_port(),
    )
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {key} -out {certificate}"
    subprocess.run(
        [program("openssl"), *request.split(), "-subj", "/CN=t", "-addext", "subjectAltName=IP:127.0.0.1"],
        check=True,
        capture_output=True,
    )
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "pad", "s3cret ä"], check=True)
    broker = await rig.mosquitto(
        port, f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\npassword_file {passwords}"
    )
    subscriber = await rig.subscriber(port, password=("pad", "s3cret ä"), ca_file=certificate)
    (tmp_path / "secret").write_text("s3cret ä\r\n", encoding="utf-8-sig")
    joined = ("--source", "-", "--mqtt", broker.url.replace("mqtt://", "mqtts://pad@"))
    trusting = (*joined, "--mqtt-ca", certificate)
    wrong = rig.start(*trusting, "--station", "wrong", env=ENV | {"GROUNDSTATION_MQTT_PASSWORD": "guess"})
    doubting = rig.start(*joined, "--station", "doubting")
    right = rig.start(*trusting, "--mqtt-password-file", tmp_path / "secret")
    await until(
        lambda: (
            "check --mqtt-user" in wrong.log and "--mqtt-ca" in doubting.log and subscriber.texts("status")
        )
    )
    await right.kill()
    await until(lambda: subscriber.texts("status") == ["online", "offline"], "the will")
    assert "guess" not in wrong.log


@pytest.mark.parametrize("option", ["--broker", "--http"])
async def test_an_address_in_use_says_how_to_choose_another(rig, option):
    taken = rig.keep(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    daemon = rig.start("--source", "-", option, f"127.0.0.1:{taken}")
    assert await daemon.ended() == 2
    assert f"already in use; stop the program that has it, or choose another: {option} " in daemon.log
    assert not daemon.record.exists()


async def test_the_running_result_matches_reduce_and_survives_a_restart(rig, flight):
    frames = simulated_frames(flight, 110)
    port, first, subscriber = await station(rig, "auto")
    await port.send(b"".join(frames[:60]))
    await until(lambda: subscriber.last("am0").get("scans") == 60)
    assert (subscriber.last("am0")["enough"], 0 < subscriber.last("am0")["seconds_to_noon"] <= 300) == (
        0,
        True,
    )
    await first.kill()

    port, second, subscriber = await station(rig, "auto")
    await port.send(b"".join(frames[60:100]))
    await until(lambda: subscriber.last("am0").get("scans") == 100)
    live = subscriber.last("am0")
    run("reduce", first.recording, second.recording, "--out", rig.folder / "result")
    rows = (rig.folder / "result" / "results.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert (live["enough"], [m["am0_mv"] for m in live["modules"]]) == (
        1,
        [float(row.split(",")[7]) for row in rows],
    )
    fresh = await rig.daemon("--source", "-", "--station", "pad", "--fresh")
    assert (await until(lambda: fresh.state()["am0"]))["scans"] == 0


async def test_checkout_listens_to_a_live_port(rig):
    port = await rig.simulator_port(
        "run", "--scenario", "pad", "--speed", "50", "--start", "1974-04-05T14:00Z"
    )
    result = json.loads(run("checkout", port, "--json").stdout)
    assert (result["go"], result["findings"], result["scans"]) == (True, [], 120)


@pytest.mark.parametrize("radio", [(), ("--radio",)], ids=["bits", "radio"])
async def test_samples_or_bits_arrive_over_tcp_as_on_windows(rig, radio):
    daemon = await rig.daemon(
        *radio, command="demo", patch="import groundstation.common.system as s; s.HAS_PTY = False"
    )
    await until(lambda: daemon.link()["frames_good"] >= 3)
    assert ("ebn0_db" in daemon.link()) == bool(radio)
    assert len(decode(daemon.recording)) >= 3


async def test_audio_from_standard_input_is_recorded_as_bits_and_as_samples(rig, tmp_path):
    config = tmp_path / "audio"
    edited_flight(config, add='[receiver]\nsignal = "audio"\nsample_rate = 9600\nsample_format = "s16"\n')
    sender = [
        sys.executable,
        "-m",
        "firmware_sim",
        "run",
        "--config",
        config,
        "--to",
        "-",
        "--duration",
        "10",
        "--speed",
        "0",
        "--ebn0-db",
        "20",
    ]
    with subprocess.Popen(sender, stdout=subprocess.PIPE, env=ENV) as simulator:
        daemon = await rig.daemon(
            "--source", "-", "--config", config, "--record-samples", stdin=simulator.stdout
        )
        # Windows does not number its pipes, so there the sender is unknown.
        ended = "standard input has ended" if WINDOWS else "the simulator has stopped"
        await until(lambda: ended in daemon.log)
    assert await daemon.stop() == 0
    from_bits = [scan["counter"] for scan in decode(daemon.recording)]
    assert from_bits[-19:] == list(range(1, 20))
    assert [
        scan["counter"] for scan in decode(next(daemon.recording.glob("*.sigmf-meta")), "--config", config)
    ] == from_bits
    assert default_flight_path().read_text(encoding="utf-8") in (daemon.recording / "flight.toml").read_text(
        encoding="utf-8"
    )


async def test_samples_that_the_flight_file_does_not_describe_stop_the_station_with_the_cure(rig, tmp_path):
    edited_flight(tmp_path / "f", add='[receiver]\nsignal = "audio"\n')
    (tmp_path / "samples").write_bytes(bytes(4000))
    with (tmp_path / "samples").open("rb") as samples:
        daemon = rig.start("--source", "-", "--config", tmp_path / "f", stdin=samples)
    assert (await daemon.ended(), "add sample_rate" in daemon.log, "Traceback" in daemon.log) == (
        2,
        True,
        False,
    )
