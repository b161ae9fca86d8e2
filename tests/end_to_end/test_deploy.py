"""The files in deploy/, on the real programs where a test can have them."""

import json
import re
import shlex
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from tests.conftest import program
from tests.support.rig import ENV, WINDOWS, Daemon, free_port, run, until

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
USERS = ("launch", "downrange", "merged", "viewer")


def shipped(name, changes=None):
    text = (DEPLOY / name).read_text(encoding="utf-8")
    for old, new in (changes or {}).items():
        assert old in text, f"{name} no longer has {old}"
        text = text.replace(old, str(new))
    return text


def login(user):
    return user, f"{user}-secret"


class Site:
    """One PC's /etc/mosquitto, set up as the docs say."""

    def __init__(self, rig, name):
        self._rig, self.folder, self.port = rig, rig.folder / name, free_port()
        for part in ("conf.d", "certs"):
            (self.folder / part).mkdir(parents=True)
        (self.folder / "acl").write_text(shipped("mosquitto/acl"), encoding="utf-8")
        (self.folder / "passwords").write_text(
            "".join(":".join(login(user)) + "\n" for user in USERS), encoding="utf-8"
        )
        subprocess.run([program("mosquitto_passwd"), "-U", self.folder / "passwords"], check=True)

    def add(self, name, changes):
        text = shipped(f"mosquitto/{name}", changes | {"/etc/mosquitto": self.folder})
        (self.folder / "conf.d" / name).write_text(text, encoding="utf-8")

    async def start(self):
        changes = {"1883": self.port, "/etc/mosquitto": self.folder, "/var/lib/mosquitto": self.folder}
        self.broker = await self._rig.mosquitto(self.port, shipped("mosquitto/mosquitto.conf", changes))
        return self

    def station(self, name, *arguments):
        env = ENV | dict(
            zip(("GROUNDSTATION_MQTT_USER", "GROUNDSTATION_MQTT_PASSWORD"), login(name), strict=True)
        )
        return self._rig.start("--station", name, "--mqtt", self.broker.url, *arguments, env=env)

    async def client(self, user, topic="#"):
        return await self._rig.subscriber(self.port, topic, password=login(user))


async def publish(client, topic, payload):
    await until(client.client.publish(topic, payload, 1).is_published, "the broker's answer")


@pytest.mark.parametrize("credentials", [(None,), ("launch", "wrong"), login("stranger")])
async def test_mosquitto_refuses_a_client_without_its_password(rig, credentials):
    site, answers = await Site(rig, "launch").start(), []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(str(reason))
    client.username_pw_set(*credentials)
    client.connect("127.0.0.1", site.port)
    await until(lambda: (client.loop(0.01), answers)[1], "the broker's answer")
    assert answers == ["Not authorized"]


async def test_mosquitto_lets_each_user_do_only_its_part(rig):
    site = await Site(rig, "launch").start()
    clients = {user: await site.client(user) for user in USERS}
    scan, number = "groundstation/launch/scan", "groundstation/launch/on_sun"
    discovery, last = "homeassistant/sensor/groundstation_launch/link/config", "groundstation/downrange/scan"
    for user, client in clients.items():
        for topic in (scan, number, discovery, "elsewhere"):
            await publish(client, topic, user)
    await publish(clients["downrange"], last, "downrange")

    def heard(user):
        return [(message.topic, message.payload.decode()) for message in clients[user].messages]

    await until(lambda: all((last, "downrange") in heard(user) for user in ("viewer", "merged")))
    assert heard("viewer") == [
        (scan, "launch"),
        (number, "launch"),
        (discovery, "launch"),
        (last, "downrange"),
    ]
    assert heard("merged") == [(scan, "launch"), (last, "downrange")]
    await publish(clients["launch"], "elsewhere", "")  # its answer comes after anything sent to it before
    assert heard("launch") == heard("downrange") == []


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "groundstation.service"
    unit.write_text(
        shipped("systemd/groundstation.service", {"/opt/groundstation/bin/groundstation": sys.executable}),
        encoding="utf-8",
    )
    done = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, encoding="utf-8")
    # An unknown key is only a warning; those about this PC's other units are not ours.
    assert (done.returncode, [line for line in done.stderr.splitlines() if unit.name in line]) == (0, [])


@pytest.mark.skipif(WINDOWS, reason="needs Unix sockets")
async def test_the_units_command_tells_systemd_that_it_is_ready_and_alive(rig):
    """With no receiver plugged in, too: a restart would not bring one."""
    run("init", rig.folder / "etc")
    changes = {"/etc/groundstation": rig.folder / "etc", "/dev/groundstation-receiver": rig.folder / "absent"}
    options = re.search(r"^OPTIONS=(.*)", shipped("systemd/station.env", changes), re.M)[1]
    changes = {"$OPTIONS": f"{options} --broker :0 --http :0", "/var/lib/groundstation": rig.folder / "state"}
    unit = shipped("systemd/groundstation.service", changes)
    arguments = shlex.split(re.search(r"^ExecStart=\S+(.*)", unit, re.M)[1])
    said = []

    def hear():
        try:
            said.append(systemd.recv(100).decode())
        except BlockingIOError:
            assert daemon.process.poll() in (None, 0), daemon.log
        return said

    systemd = rig.keep(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(address := str(rig.folder / "notify"))
    systemd.setblocking(False)
    command = [sys.executable, "-m", "groundstation", *arguments]
    env = ENV | dict(re.findall(r"^Environment=(\w+)=(.*)", unit, re.M)) | {"NOTIFY_SOCKET": address}
    daemon = rig.keep(Daemon(command, rig.folder / "daemon", env=env))
    await until(lambda: hear().count("WATCHDOG=1") >= 2, "two signs of life")
    assert said[0] == "READY=1"
    assert await daemon.stop() == 0
    await until(lambda: "STOPPING=1" in hear(), "the farewell")


def test_mosquitto_keeps_a_session_for_as_long_as_its_queue_lasts(flight):
    text = shipped("mosquitto/mosquitto.conf")
    queue_s = int(re.search(r"^max_queued_messages (\d+)", text, re.M)[1]) * flight.frame.period_s
    session_s = int(re.search(r"^persistent_client_expiration (\d+)d", text, re.M)[1]) * 86400
    assert 27 * 3600 <= queue_s <= session_s


async def test_the_dashboards_ask_for_topics_and_keys_that_the_station_publishes(rig):
    demo = await rig.daemon("--scenario", "whole-flight", "--speed", 100, command="demo")
    viewer = await rig.subscriber(demo.broker_port)
    await until(lambda: viewer.last("scan") and "scan_age_s" in viewer.last("link"), "a scan")
    await until(lambda: "landing_latitude" in viewer.last("track"), "a predicted landing")
    await until(lambda: "value_mv" in viewer.last("am0").get("modules", [{}])[0], "a value in space")

    def message_on(pattern):
        matching = [m for m in list(viewer.messages) if paho.topic_matches_sub(pattern, m.topic)]
        return json.loads(matching[-1].payload)

    for panel in json.loads(shipped("grafana/dashboard.json", {"${station}": "demo"}))["panels"]:
        message = message_on(panel["targets"][0]["topic"])
        for key in panel["transformations"][0]["options"]["include"]["pattern"].strip("/^($)").split("|"):
            assert any(re.fullmatch(key, name) for name in message), key
    for consumer in tomllib.loads(shipped("telegraf/telegraf.conf"))["inputs"]["mqtt_consumer"]:
        if consumer["name_override"] != "sweep":  # tests/web/test_packets.py has packets and sweeps
            keys = {consumer["json_time_key"], *consumer["tag_keys"]} - {"packet"}
            assert keys <= {*message_on(*consumer["topics"])}
        assert consumer["startup_error_behavior"] == "retry"
    flow = {node["id"]: node for node in json.loads(shipped("node-red/flow.json"))}
    code = "".join(node.get("func", "") for node in flow.values())
    messages = {name: message_on(flow[f"gs-{name}"]["topic"]) for name in ("scan", "am0", "track")}
    am0, row = messages["am0"], messages["am0"]["modules"][0]
    for name, message in (messages | {"row": row}).items():
        assert set() < {*re.findall(rf"\b{name}\.(\w+)", code)} <= {*message}
    assert am0[f"{row['module']}_value_mv"] == row["value_mv"]
