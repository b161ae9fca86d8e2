"""What goes wrong on flight day, done to the real programs."""

import asyncio
import shutil
import signal
import sys
import time

import numpy as np
import pytest

from groundstation.common.utc import parse_time
from groundstation.pcm.layout import Layout, reverse_bytes
from tests.conftest import needs_pty
from tests.support.faults import (
    BROKEN_WHILE_FILE_EXISTS,
    MOVABLE_CLOCK,
    NO_BYTECODE,
    set_clock,
    stall_a_browser,
    stall_a_subscriber,
)
from tests.support.frames import edited_flight, healthy_words
from tests.support.rig import (
    OWN_BROKERS,
    WINDOWS,
    counters,
    decode,
    free_port,
    simulated_frames,
    station,
    until,
)


def quick_frames(flight, numbers):
    layout = Layout(flight.frame)
    return b"".join(layout.build(healthy_words(flight, number)) for number in numbers)


@needs_pty
async def test_a_second_program_is_refused_the_port_and_the_first_loses_nothing(rig, flight):
    port, first, subscriber = await station(rig, "embedded")
    second, sent = rig.start("--source", port.path), 0
    while second.process.poll() is None:
        port.write(quick_frames(flight, [sent]))
        sent += 1
        await asyncio.sleep(0.02)
    assert (second.process.returncode, "in use by another program" in second.log) == (2, True)
    await until(lambda: counters(subscriber) == list(range(sent)))
    assert list(first.record.iterdir()) == [first.recording]


async def test_a_silent_source_is_reported_and_data_resumes_by_itself(rig, flight):
    port, _, subscriber = await station(rig, "embedded")
    await port.send(quick_frames(flight, [0]))
    await until(lambda: subscriber.last("link").get("state") == "locked")
    await until(lambda: "open but silent" in subscriber.last("link").get("hint", ""))
    assert subscriber.last("link")["state"] == "no_data"
    await until(lambda: subscriber.last("alarms")["signal_lost"])
    await port.send(quick_frames(flight, [1]))
    await until(lambda: counters(subscriber) == [0, 1] and subscriber.last("link")["state"] == "locked")


async def test_a_program_that_exits_is_reconnected_to(rig):
    address = f"127.0.0.1:{free_port()}"
    daemon = await rig.daemon("--source", f"socket://{address}")
    for turn in (1, 2):
        simulator = rig.simulator("run", "--to", f"tcp://{address}", "--duration", "2", "--speed", "0")
        assert await simulator.ended() == 0
        await until(
            lambda turn=turn: (daemon.link()["frames_good"], daemon.link()["state"]) == (4 * turn, "no_data")
        )
    assert (daemon.recording / "events.csv").read_text(encoding="utf-8").count(",gap,") == 2


async def test_reversed_bytes_and_wrong_word_counts_give_no_scan_and_the_cause(rig, flight):
    port, daemon, subscriber = await station(rig, "embedded")
    streams = {
        "bit-reversed": reverse_bytes(np.frombuffer(quick_frames(flight, range(8)), np.uint8)).tobytes()
    }
    for words in (61, 63):
        spec = flight.frame.model_copy(update={"words": words})
        frames = [Layout(spec).build([*healthy_words(flight, n), 0][:words]) for n in range(8)]
        bits = np.unpackbits(np.array([list(frame) for frame in frames], np.uint8), axis=1)[
            :, : spec.frame_bits
        ]
        streams[f"{words} words apart"] = np.packbits(bits).tobytes()
    for cause, data in streams.items():
        await until(lambda data=data, cause=cause: port.write(data) or cause in daemon.log, cause)
    assert (daemon.link()["state"], subscriber.texts("scan")) == ("searching", [])


async def test_clock_steps_and_midnight_keep_order_pacing_and_the_folder(rig, flight):
    before_midnight_s = parse_time("2030-01-01T23:59:00Z") - time.time()
    set_clock(rig.folder, before_midnight_s)
    port, daemon, subscriber = await station(rig, "embedded", patch=MOVABLE_CLOCK)
    for number, step_s in enumerate([0, 3600, -3600]):
        set_clock(rig.folder, before_midnight_s + step_s)
        await port.send(quick_frames(flight, [number]))
        await until(lambda number=number: len(counters(subscriber)) > number)
    assert await daemon.stop() == 0
    assert [scan["time"][:13] for scan in subscriber.json("scan")] == [
        "2030-01-01T23",
        "2030-01-02T00",
        "2030-01-01T22",
    ]
    assert decode(daemon.recording) == subscriber.json("scan")
    events = [
        row.split(",")
        for row in (daemon.recording / "events.csv").read_text(encoding="utf-8").splitlines()[1:]
        if row.split(",")[2] not in ("alarm", "cleared")
    ]
    assert [(row[2], round(float(row[3][:-2]))) for row in events] == [
        ("clock_step", 3600),
        ("clock_step", -7200),
    ]
    assert list(daemon.record.iterdir()) == [daemon.recording]
    # Were the steps taken for pauses, this would wait an hour.
    assert await rig.simulator("replay", daemon.recording, "--out", rig.folder / "again").ended() == 0
    assert (rig.folder / "again").read_bytes() == quick_frames(flight, range(3))


async def test_an_hour_of_scans_waits_for_a_broker_that_is_absent_and_then_dies(rig, flight):
    port, broker_port = rig.pty(), free_port()
    saving = f"persistence true\npersistence_location {rig.folder}/"
    broker = await rig.mosquitto(broker_port, more=saving)
    subscriber = await rig.subscriber(broker_port, name="lasting")
    await broker.stop()
    daemon = await rig.daemon("--source", port.path, "--mqtt", broker.url)
    await port.send(quick_frames(flight, range(7300)))
    await until(lambda: daemon.link()["scans_waiting"] == 7300 and "broker_away" in daemon.state()["alarms"])
    await until(lambda: daemon.link()["state"] == "no_data")
    broker = await rig.mosquitto(broker_port, more=saving)
    await until(lambda: daemon.link()["scans_waiting"] < 7000)
    await broker.stop()
    await rig.mosquitto(broker_port, more=saving)
    await until(
        lambda: (
            subscriber.messages
            and b'"counter":7299' in b"".join(m.payload for m in subscriber.messages[-50:])
        ),
        timeout_s=90,
    )
    assert list(dict.fromkeys(counters(subscriber))) == list(range(7300))
    assert subscriber.texts("mv") == []
    assert daemon.link()["scans_dropped"] == 0


@pytest.mark.skipif(WINDOWS, reason="needs SIGSTOP")
async def test_a_broker_that_stops_reading_costs_only_counted_scans_and_sigterm_works(rig, flight):
    port, broker = rig.pty(), await rig.mosquitto()
    small = "import groundstation.station.publisher as p; p._SCAN_LIMITS = (50, 50)"
    daemon = await rig.daemon("--source", port.path, "--mqtt", broker.url, patch=small)
    subscriber = await rig.subscriber(broker.port)
    await until(lambda: subscriber.texts("link"))
    broker.process.send_signal(signal.SIGSTOP)
    await port.send(quick_frames(flight, range(300)))
    await until(lambda: daemon.link()["scans_dropped"] + daemon.link()["scans_waiting"] == 300)
    assert daemon.link()["scans_waiting"] <= 51
    await until(lambda: "is away" in daemon.log)
    assert await daemon.stop() == 0
    assert len(decode(daemon.recording)) == 300
    assert len(daemon.log.splitlines()) < 15


@pytest.mark.parametrize(
    ("broker", "sooner"),
    [
        ("embedded", "import groundstation.mqtt.subscriber as s; s.STALLED_S = 5"),
        (
            "child",
            "import groundstation.mqtt.mosquitto_files as f\n"
            "f._SETTINGS += 'max_inflight_messages 200\\nmax_queued_messages 700\\n'",
        ),
    ],
    ids=OWN_BROKERS,
)
async def test_a_subscriber_or_browser_that_stops_reading_holds_up_nobody(rig, flight, broker, sooner):
    port, daemon, everything = await station(rig, broker, patch=sooner)
    everything.close()
    subscriber = await rig.subscriber(daemon.broker_port, "+/+/scan")
    rig.keep(stall_a_subscriber(daemon.broker_port))
    rig.keep(stall_a_browser(daemon))
    # In lots, or on a busy machine the subscriber that does read would overflow the shortened queue too.
    for sent in range(100, 1001, 100):
        await port.send(quick_frames(flight, range(sent - 100, sent)))
        await until(lambda sent=sent: len(subscriber.messages) == sent)
    await until(lambda: daemon.link()["subscriber_drops"] > 0 and "stopped reading" in daemon.log)
    assert counters(subscriber) == list(range(1000))
    assert await daemon.stop() == 0


@pytest.mark.parametrize(
    ("module", "method", "part"),
    [
        ("groundstation.web.history", "History.add", "history"),
        ("groundstation.mqtt.topics", "Topics.numbers", "publisher"),
        ("groundstation.scans.calibrate", "Calibrator.calibrate", "decoder"),
    ],
)
async def test_a_part_that_raises_is_reported_and_restarted_while_recording_goes_on(
    rig, flight, module, method, part
):
    (rig.folder / "broken").touch()
    port, daemon, subscriber = await station(
        rig, "embedded", patch=BROKEN_WHILE_FILE_EXISTS.format(module=module, method=method)
    )
    await port.send(quick_frames(flight, [0]))
    await until(
        lambda: f"The {part} failed: broken on purpose" in daemon.state()["alarms"].get("part_failed", "")
    )
    (rig.folder / "broken").unlink()
    await port.send(quick_frames(flight, [1]))
    await until(lambda: 1 in counters(subscriber) and subscriber.last("alarms")["part_failed"])
    await until(lambda: any(daemon.get("history?columns=0")["low"][0]))
    assert [scan["counter"] for scan in decode(daemon.recording)] == [0, 1]
    assert decode(daemon.recording)[1] == subscriber.last("scan")


async def test_a_kill_loses_nothing_that_was_published_and_all_is_synced(rig, flight):
    spy = """
import os
real = os.fsync
def fsync(descriptor):
    size = os.fstat(descriptor).st_size
    real(descriptor)
    print("synced", size, flush=True)
os.fsync = fsync
"""
    port, daemon, subscriber = await station(rig, "embedded", patch=spy)
    await port.send(b"".join(simulated_frames(flight, 10))[:-3])
    await until(lambda: "synced 797" in daemon.out and len(counters(subscriber)) == 9)
    await daemon.kill()
    assert decode(daemon.recording) == subscriber.json("scan")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux, to limit another process's files")
async def test_a_full_disk_raises_an_alarm_and_recording_resumes_with_the_gap_marked(rig, flight):
    port, daemon, subscriber = await station(
        rig,
        "embedded",
        patch=NO_BYTECODE + "import groundstation.recording.writer as r; r.MAX_HELD_BYTES = 4000",
    )
    import resource

    unlimited = resource.RLIM_INFINITY
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (8040, unlimited))
    for first in range(0, 300, 20):
        await port.send(quick_frames(flight, range(first, first + 20)))
        await until(lambda first=first: len(subscriber.texts("scan")) == first + 20)
    await until(
        lambda: subscriber.last("alarms")["recording_failed"] and subscriber.last("link")["bytes_lost"]
    )
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    await until(lambda: daemon.link()["recording"])
    await port.send(quick_frames(flight, range(300, 310)))
    await until(lambda: counters(subscriber) == list(range(310)))
    recorded = [scan["counter"] for scan in decode(daemon.recording)]
    assert (recorded[:140], recorded[-10:], len(recorded) < 300) == (
        list(range(140)),
        list(range(300, 310)),
        True,
    )
    assert "gap" in (daemon.recording / "events.csv").read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux, to limit another process's files")
async def test_a_station_starts_on_a_full_disk_and_records_all_once_there_is_room(rig, flight):
    import resource

    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))"
    port, daemon, subscriber = await station(rig, "embedded", patch=NO_BYTECODE + full)
    await port.send(quick_frames(flight, range(5)))
    await until(lambda: len(counters(subscriber)) == 5 and subscriber.last("alarms")["recording_failed"])
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    await until(lambda: daemon.link()["recording"])
    assert decode(daemon.recording) == subscriber.json("scan")


@pytest.mark.skipif(WINDOWS, reason="Windows lets nobody delete a file that is in use")
async def test_a_recording_that_is_deleted_while_in_use_is_written_again(rig, flight):
    port, daemon, subscriber = await station(rig, "embedded")
    await port.send(quick_frames(flight, range(5)))
    await until(lambda: len(counters(subscriber)) == 5)
    doomed = daemon.recording.rename(rig.folder / "doomed")  # in one step, as the station would race us
    shutil.rmtree(doomed)
    await port.send(quick_frames(flight, [5]))
    await until(lambda: len(counters(subscriber)) == 6)
    assert await daemon.stop() == 0
    assert decode(daemon.recording) == subscriber.json("scan")


async def test_two_stations_of_one_name_on_a_broker_raise_an_alarm_with_the_cure(rig):
    broker = await rig.mosquitto()
    daemons = [await rig.daemon("--source", rig.pty().path, "--mqtt", broker.url) for _ in range(2)]
    await until(lambda: "change one's --station" in daemons[1].state()["alarms"].get("broker_away", ""))
    await daemons[0].stop()
    await until(lambda: "broker_away" not in daemons[1].state()["alarms"])


async def test_silence_shows_before_a_slow_frame_is_due_and_a_missing_command_port_at_once(rig, tmp_path):
    flight = edited_flight(tmp_path / "f", "bit_rate = 1280", "bit_rate = 16")
    port, daemon, _ = await station(rig, "embedded", "--config", tmp_path / "f", "--command-port", "nowhere")
    await port.send(b"\xed")
    await until(lambda: daemon.link()["state"] == "searching")
    await until(lambda: daemon.link()["state"] == "no_data", timeout_s=flight.frame.period_s)
    assert "--command-port: nowhere is not there" in daemon.log


async def test_a_follower_raises_an_alarm_for_a_station_with_another_flight_file(rig, flight, tmp_path):
    edited_flight(tmp_path / "f", manifest="channel,module\n3,other\n", add="[alarms]\nraise_after_s = 0")
    port, daemon, _ = await station(rig, "joined")
    joined = ("--mqtt", f"mqtt://127.0.0.1:{daemon.broker_port}", "--config", tmp_path / "f")
    follower = await rig.daemon("--follow", "pad", "--station", "merged", *joined)
    await until(lambda: "no scans from" in follower.link().get("hint", ""), "the follower's subscription")
    await port.send(Layout(flight.frame).build(healthy_words(flight)))
    await until(lambda: "flight file" in follower.state()["alarms"].get("station_refused", ""))
    assert follower.link()["frames_good"] == 0
