"""The clients that people watch a flight with, on both of the station's own brokers."""

import asyncio
import contextlib
import subprocess

import paho.mqtt.client as paho
import pytest

from groundstation.mqtt import broker as python_broker
from tests.conftest import program
from tests.support.dashboards import SCANS, Client, Grafana, Telegraf
from tests.support.rig import until

both = pytest.mark.parametrize("choice", ["mosquitto", "python"])


def connect_packet(level, name=b"MQTT"):
    body = len(name).to_bytes(2) + name + bytes([level]) + b"\x02\x00\x3c" + b"\0" * (level == 5) + b"\0\x01x"
    return bytes([0x10, len(body)]) + body


async def answer_to(port, packet):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(packet)
    try:
        return await reader.read(100), reader
    finally:
        writer.close()


async def subscribed(client):
    await until(lambda: client.subscriptions, "the subscription")
    return client


async def test_mqtt_5_clients_get_scans_from_mosquitto(serve, clients):
    served = serve("mosquitto")
    client = await subscribed(clients(Client(served.port, protocol=paho.MQTTv5)))
    served.send_scans(range(3))
    await until(lambda: client.counters() == [0, 1, 2])
    options = f"-h 127.0.0.1 -p {served.port} -V 5 -t groundstation/pad/status -C 1 -W 30"
    assert subprocess.check_output([program("mosquitto_sub"), *options.split()]).strip() == b"online"


async def test_the_python_broker_tells_an_mqtt_5_client_and_the_user_why_not(serve, clients, said):
    client = clients(Client(serve("python").port, protocol=paho.MQTTv5))
    assert (await until(lambda: client.answers))[0] == "Unsupported protocol version"
    assert "Set the client to MQTT 3.1.1, or: Install Mosquitto (apt install" in said()


async def test_the_python_broker_answers_every_connect(serve, clients, monkeypatch):
    port, refused = serve("python").port, b"\x20\x02\x00\x01"
    for packet, answer in [
        (connect_packet(0x84), b"\x20\x02\x00\x00"),
        (connect_packet(3, b"MQIsdp"), refused),
        (connect_packet(0x83, b"MQIsdp"), refused),
        (connect_packet(6), refused),
        (connect_packet(4, b"MQXX"), refused),
        (connect_packet(5), b"\x20\x03\x00\x84\x00"),
        (b"GET / HTTP/1.1\r\n\r\n", b""),
    ]:
        assert (await answer_to(port, packet))[0] == answer
    monkeypatch.setattr(python_broker, "MAX_CLIENTS", 0)
    assert (await answer_to(port, connect_packet(4)))[0] == b"\x20\x02\x00\x03"


@both
async def test_a_packet_over_the_limit_ends_that_connection(serve, choice, said):
    reader, writer = await asyncio.open_connection("127.0.0.1", serve(choice).port)
    writer.write(connect_packet(4))
    assert await reader.readexactly(4) == b"\x20\x02\0\0"
    writer.write(b"\x30\xff\xff\xff\x7f\x00\x01a")
    with contextlib.suppress(ConnectionResetError):
        assert await reader.read() == b""
    await until(lambda: "over the limit" in said())
    writer.close()


async def test_grafana_gets_scans_again_after_a_restart_without_subscribing(serve, clients):
    first = serve("mosquitto")
    grafana = await subscribed(clients(Grafana(first.port)))
    await first.stop()
    second = serve("mosquitto", "another name")
    await until(lambda: grafana.sessions_present == [False, True])
    second.send_scans([7])
    await until(lambda: grafana.counters() == [7])
    assert grafana.subscriptions == 1


async def test_the_python_broker_admits_a_lost_session_and_says_that_grafana_is_deaf(rig, clients):
    first = await rig.daemon("--source", "-", "--own-broker", "python")
    grafana = await subscribed(clients(Grafana(first.broker_port)))
    await first.stop()
    second = await rig.daemon("--source", "-", "--own-broker", "python", "--broker", first.broker_port)
    await until(lambda: "Restart the client, or: Install Mosquitto" in second.log)
    assert grafana.sessions_present == [False, False]
    assert "(Python broker)" in second.out


@both
@pytest.mark.slow
async def test_telegraf_gets_every_scan_however_late_it_acknowledges(serve, clients, choice):
    served = serve(choice)
    telegraf = await subscribed(clients(Telegraf(served.port)))
    served.send_scans(range(200))
    await until(lambda: len(telegraf.messages) == 200, "all scans, with none acknowledged")
    await asyncio.sleep(10.5 if choice == "python" else 0)  # Mosquitto has no time limit to outlast
    telegraf.flush()
    served.send_scans(range(200, 210))
    await until(lambda: telegraf.counters() == list(range(210)))
    telegraf.flush()
    await until(lambda: not served.broker.busy)
    assert (telegraf.losses, served.broker.dropped) == (0, 0)


async def test_mosquitto_keeps_scans_for_telegraf_while_both_restart(serve, clients):
    first = serve("mosquitto")
    (await subscribed(Telegraf(first.port))).close()
    first.send_scans(range(1200))
    await until(lambda: not first.publisher.waiting)
    await first.stop()
    second = serve("mosquitto")
    second.send_scans(range(1200, 1300))
    await until(lambda: not second.publisher.waiting)
    telegraf = clients(Telegraf(second.port))
    await until(lambda: telegraf.flush() or len(telegraf.messages) >= 1300)
    assert (telegraf.counters(), telegraf.subscriptions) == (list(range(1300)), 0)


async def test_the_python_broker_claims_a_session_only_if_it_is_whole(serve):
    served = serve("python")

    async def visit(**options):
        client = Client(served.port, "visitor", **options)
        await until(lambda: client.subscriptions or client.sessions_present == [True])
        await asyncio.to_thread(client.close)
        await until(lambda: not served.broker._subscribers)
        return client.sessions_present[0]

    assert [await visit(), await visit(lasting=True), await visit(lasting=True)] == [False, False, True]
    served.send_scans([0])
    await until(lambda: served.broker.dropped == 1)
    assert [await visit(lasting=True), await visit(lasting=True)] == [False, True]


@both
@pytest.mark.slow
async def test_a_client_that_takes_over_its_own_session_stays(serve, clients, choice, monkeypatch):
    monkeypatch.setattr(python_broker, "_SESSION_KEPT_S", 1)
    served = serve(choice)
    old = await subscribed(clients(Client(served.port, "same", lasting=True, reconnect_on_failure=False)))
    new = clients(Client(served.port, "same", lasting=True))
    await until(lambda: old.losses and new.sessions_present == [True])
    await asyncio.sleep(3.5 if choice == "python" else 0)  # past the end of an abandoned session
    served.send_scans([1])
    await until(lambda: new.counters() == [1])
    assert (new.losses, new.subscriptions) == (0, 0)


@both
async def test_a_mosquitto_bridge_with_default_settings_carries_scans_and_status(serve, clients, rig, choice):
    served = serve(choice)
    bridge = f"connection pad\naddress 127.0.0.1:{served.port}\ntopic groundstation/# in\ntopic chat both"
    far = await rig.mosquitto(more=bridge)
    viewer = await subscribed(clients(Client(far.port, topic="#")))
    await until(lambda: b"online" in [message.payload for message in viewer.messages], "the bridge")
    near = await subscribed(clients(Client(served.port, topic="chat")))
    viewer.client.publish("chat", "hello")
    await until(lambda: near.messages)
    served.send_scans(range(5))
    await until(lambda: viewer.counters() == list(range(5)))
    assert [message.topic for message in viewer.messages].count("chat") == 1
    await served.stop()
    await until(lambda: b"offline" in [message.payload for message in viewer.messages])
    late = clients(Client(far.port, topic=SCANS.replace("scan", "status")))
    assert (await until(lambda: late.messages))[0].payload == b"offline"
