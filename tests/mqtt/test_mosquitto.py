"""What the station promises of the Mosquitto that it runs."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from groundstation.common.errors import GroundstationError
from groundstation.mqtt import mosquitto, mosquitto_files, own
from tests.conftest import needs_pty, program
from tests.mqtt.test_clients import subscribed
from tests.support.dashboards import Client, Grafana
from tests.support.faults import stall_a_subscriber
from tests.support.rig import free_port, listening, until

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and users")


def child_of(served):
    return psutil.Process(served.broker._process.child.pid)


def folder_of(served):
    return served.broker._files.folder


def heard(client):
    return [(m.topic.removeprefix("groundstation/"), m.payload.decode()) for m in list(client.messages)]


async def power_cut(served):
    """Neither the station nor Mosquitto has a last word. The sessions are as they were last saved."""
    child_of(served).kill()
    for task in served._tasks:
        task.cancel()
    await served.stop()


async def saved(served, text, times=1):
    file = folder_of(served) / "sessions" / "mosquitto.db"
    await until(lambda: file.exists() and file.read_bytes().count(text) >= times, "the sessions to be saved")


async def test_nothing_retained_by_an_earlier_run_is_sent_even_after_a_power_cut(serve, clients):
    first = serve("mosquitto", "old")
    first.publisher.retain("am0", "an old result")
    watcher = clients(Client(first.port, topic="+/+/am0"))
    await until(lambda: watcher.messages)
    watcher.close()
    (await subscribed(Client(first.port, "absent", "groundstation/#", lasting=True))).close()
    await saved(first, b"absent")
    await saved(first, b"an old result")
    await power_cut(first)

    second = serve("mosquitto", "new")
    late = clients(Client(second.port, topic="#"))
    await until(lambda: ("new/status", "online") in heard(late))
    second.send_scans([0])
    await until(late.counters)
    assert [m.topic for m in late.messages if "/old/" in m.topic and m.payload != b"offline"] == []
    returning = clients(Client(second.port, "absent", lasting=True))
    await until(returning.counters)
    assert dict(heard(returning))["old/status"] == "offline"
    assert "old/am0" not in dict(heard(returning))


async def test_it_is_restarted_if_it_dies_and_scans_and_sessions_wait(serve, clients, said):
    served = serve("mosquitto")
    grafana = await subscribed(clients(Grafana(served.port)))
    (await subscribed(Client(served.port, "absent", lasting=True))).close()
    await saved(served, b"absent", times=2)  # the client, and its subscription
    child_of(served).kill()
    await until(lambda: grafana.losses)
    served.send_scans(range(3))
    returning = clients(Client(served.port, "absent", lasting=True))
    await until(
        lambda: len(returning.counters()) >= 3 and len(grafana.sessions_present) > 1, "both to be back"
    )
    assert (returning.counters(), grafana.sessions_present) == ([0, 1, 2], [False, True])
    served.send_scans([3])
    await until(lambda: 3 in grafana.counters())
    assert served.health.restarts == 1
    assert "broker failed and is being restarted: Mosquitto" in said()


@posix
async def test_it_is_restarted_if_it_hangs(serve, clients, monkeypatch):
    monkeypatch.setattr(mosquitto, "_HUNG_AFTER_S", 0.1)
    monkeypatch.setattr(mosquitto, "_SAVE_WITHIN_S", 0.1)
    monkeypatch.setattr("groundstation.mqtt.client._TIMEOUT_S", 1)
    served = serve("mosquitto")
    (hung := child_of(served)).suspend()
    served.send_scans([0])
    await until(lambda: served.health.failing().get("broker") == "Mosquitto stopped answering")
    await until(lambda: not served.publisher.waiting)
    assert not hung.is_running()


@posix
async def test_its_memory_is_bounded_and_a_full_one_is_emptied(serve, clients, said, monkeypatch):
    """The queue of a subscriber that has stopped reading outgrows a limit made small."""
    monkeypatch.setattr(mosquitto_files, "MEMORY_LIMIT_BYTES", 3 << 20)
    served = serve("mosquitto")
    clients(stall_a_subscriber(served.port))
    (await subscribed(Client(served.port, "absent", lasting=True))).close()
    served.send_scans(range(100), "x" * 50_000)
    await until(lambda: not served.publisher.waiting, "all scans to be taken")
    assert "Mosquitto reached its memory limit" in said()


async def test_a_packet_that_claims_to_be_huge_costs_only_its_sender(serve, clients, said):
    served = serve("mosquitto")
    child, reader = child_of(served), await subscribed(clients(Client(served.port, "reader")))
    with socket.create_connection(("127.0.0.1", served.port)) as stranger:
        stranger.sendall(b"\x10\xff\xff\xff\x7f")
        assert await asyncio.to_thread(stranger.recv, 1) == b""
    await asyncio.sleep(1.2)  # the station looks at its broker twice a second
    served.send_scans(range(3))
    await until(lambda: reader.counters() == [0, 1, 2])
    assert (child_of(served).pid, "memory limit" in said()) == (child.pid, False)


async def test_damaged_sessions_are_dropped_and_it_starts(serve, said):
    await (first := serve("mosquitto")).stop()
    (folder_of(first) / "sessions" / "mosquitto.db").write_bytes(b"not what Mosquitto wrote" * 9)
    assert listening(serve("mosquitto").port)
    assert "Its saved sessions are dropped" in said()


async def test_its_password_is_nowhere_to_be_read_and_its_user_name_is_not_enough(serve, clients, said):
    served = serve("mosquitto")
    login, child = served.broker._login, child_of(served)
    guessing = clients(Client(served.port, login=(login.user, "guess")))
    assert (await until(lambda: guessing.answers))[0] == "Not authorized"
    await until(lambda: "Leave the client's user name and password empty" in said())
    assert login.password not in " ".join(child.cmdline())
    assert {connection.laddr.ip for connection in child.net_connections()} == {"127.0.0.1"}
    await served.stop()
    files = [path for path in folder_of(served).rglob("*") if path.is_file()]
    assert len(files) >= 4
    assert not [path for path in files if login.password.encode() in path.read_bytes()]
    assert os.name != "posix" or (folder_of(served) / "passwords").stat().st_mode & 0o077 == 0


async def test_kill_9_leaves_no_orphan_and_keeps_sessions(rig, clients):
    program("mosquitto")
    options = ("--source", "-", "--broker", port := free_port())
    daemon = await rig.daemon(*options)
    assert f":{port} (Mosquitto 2." in daemon.out
    watcher = clients(Client(port, "watcher", "+/+/status", lasting=True))
    await until(lambda: watcher.messages)
    children = psutil.Process(daemon.process.pid).children()
    assert [child.uids().real == 0 for child in children if child.name() == "mosquitto"] == [False]
    await daemon.stop(signal.SIGKILL)
    await until(lambda: not listening(port), "the port to be free")
    again = await rig.daemon(*options)
    await until(lambda: len(watcher.messages) >= 3 and watcher.messages[-1].payload == b"online")
    assert (b"offline" in [m.payload for m in watcher.messages], watcher.subscriptions) == (True, 1)
    assert await again.stop() == 0
    assert not listening(port)
    await until(lambda: not any(map(alive, children)), "the guard to end too")


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


async def test_any_child_ends_with_a_parent_that_is_killed(tmp_path):
    """This one needs no Mosquitto, and so can run on any system."""
    parent = """
import os, pathlib, sys, time
from groundstation.common.system import ChildProcess
child = ChildProcess([sys.executable, "-c", "import time; time.sleep(60)"], pathlib.Path(), dict(os.environ))
print(child.pid, flush=True)
time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", parent], stdout=subprocess.PIPE) as process:
        child = psutil.Process(int(process.stdout.readline()))
        assert alive(child)
        process.kill()
    await until(lambda: not alive(child), "the child to end")


@posix
async def test_it_runs_for_a_plain_user(clients):
    """As root, the test becomes one after its imports, as that user may not be able to read Python's files."""
    program("mosquitto")
    station = """
import asyncio, encodings.idna, concurrent.futures.thread, os, sys
from groundstation.common.network import Address
from groundstation.mqtt.own import start_own_broker
if os.geteuid() == 0:
    os.setgid(54321)
    os.setuid(54321)
async def main():
    broker = start_own_broker("mosquitto", Address("127.0.0.1", 0), None)
    async with broker.connect("pad", "groundstation/pad/status") as connection:
        await connection.publish("groundstation/pad/status", "online", 1, True)
        print(broker.address.port, flush=True)
        await asyncio.sleep(60)
asyncio.run(main())
"""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        Path(home).chmod(0o777)
        env = os.environ | {"XDG_STATE_HOME": home}
        with subprocess.Popen([sys.executable, "-c", station], stdout=subprocess.PIPE, env=env) as process:
            try:
                port = int(await asyncio.to_thread(process.stdout.readline))
                viewer = clients(Client(port, topic="#"))
                await until(lambda: heard(viewer) == [("pad/status", "online")])
            finally:
                process.kill()
        await until(lambda: not listening(port), "the port to be free")
        assert [*Path(home).rglob("mosquitto.db")]


async def test_without_mosquitto_auto_is_python_and_asking_for_it_says_how_to_get_it(serve, monkeypatch):
    monkeypatch.setattr(own, "find_installed", lambda name: None)
    with pytest.raises(GroundstationError, match=r"not installed\. Install Mosquitto"):
        own.start_own_broker("mosquitto", own.Address("127.0.0.1", 0), None)
    assert serve("auto").broker.description == "Python broker"


async def test_a_mosquitto_that_will_not_start_gives_its_reason_and_auto_goes_on(serve, said, monkeypatch):
    monkeypatch.setattr(mosquitto_files, "_SETTINGS", "unheard_of true\n")
    with pytest.raises(GroundstationError, match=r"did not start.*unheard_of.*--own-broker python"):
        serve("mosquitto")
    assert serve("auto").broker.description == "Python broker"
    assert "The Python broker is used instead" in said()


@needs_pty
def test_a_build_without_websocket_is_not_called_too_old(tmp_path, monkeypatch):
    stand_in = tmp_path / "mosquitto"
    stand_in.write_text(
        "#!/bin/sh\necho 'Error: Websockets support not available.'\nexit 3\n", encoding="utf-8"
    )
    stand_in.chmod(0o755)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr(own, "find_installed", lambda name: str(stand_in))
    with pytest.raises(GroundstationError, match=r"has no WebSocket.*leave out --websocket") as refusal:
        own.start_own_broker("mosquitto", own.Address("127.0.0.1", 0), own.Address("127.0.0.1", 0))
    assert "Version 2" not in str(refusal.value)
