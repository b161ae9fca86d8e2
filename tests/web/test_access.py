"""Who may write a note, and what idle connections can cost. All on loopback, against a station of the test's own."""

import asyncio
import contextlib
import json
import socket
import urllib.error
import urllib.request
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from aiohttp.test_utils import make_mocked_request

from groundstation.common import connections
from groundstation.common.connections import MOST_CONNECTIONS, Connections
from groundstation.web.access import is_from_this_pc
from tests.conftest import needs_pty
from tests.support.rig import counters, free_port, simulated_frames, station, until

FEW_DESCRIPTORS = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))"


def post_note(daemon, body, **changes):
    headers = {"Origin": daemon.url.rstrip("/"), "Content-Type": "application/json"} | changes
    request = urllib.request.Request(
        f"{daemon.url}note", body, {key: text for key, text in headers.items() if text}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=20) as reply:
            return reply.status
    except urllib.error.HTTPError as refusal:
        return refusal.code


async def test_a_note_is_taken_only_from_the_stations_own_page(rig):
    _, daemon, _ = await station(rig, "embedded")
    note = json.dumps({"text": "launch"}).encode()
    others = [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": None},
        {"Origin": "http://other.example", "Host": "other.example"},
        {"Content-Type": "text/plain"},
        {"X-Forwarded-For": "192.0.2.7"},
    ]
    assert [post_note(daemon, note, **headers) for headers in others] == [403] * len(others)
    wrong = [
        b"",
        b"[]",
        b'{"text": 5}',
        b'{"text": " "}',
        b"\xff",
        b"[" * 5000,
        b'{"text": "%s"}' % (b"x" * 1001),
    ]
    assert [post_note(daemon, body) for body in wrong] == [400] * len(wrong)
    assert (post_note(daemon, b" " * 20_000), post_note(daemon, note)) == (413, 200)
    assert [each["text"] for each in daemon.get("events")["events"] if each["kind"] == "note"] == ["launch"]
    assert "note_characters" not in daemon.get("flight", **{"X-Forwarded-For": "192.0.2.7"})
    assert "Traceback" not in daemon.log


@pytest.mark.parametrize(("peer", "is_own"), [("192.0.2.1", True), ("::1", True), ("192.0.2.7", False)])
def test_another_pc_on_the_network_is_not_the_stations_own(peer, is_own):
    ends = {"peername": (peer, 50000), "sockname": ("192.0.2.1", 8048)}
    request = make_mocked_request("POST", "/note", transport=SimpleNamespace(get_extra_info=ends.get))
    assert is_from_this_pc(request) == is_own


async def test_a_connection_that_says_nothing_is_cut_and_one_that_is_allowed_stays(monkeypatch):
    monkeypatch.setattr(connections, "FIRST_WORD_WITHIN_S", 0.5)
    counted = Connections(most=3)

    async def echo(reader, writer):
        with contextlib.closing(writer):
            while line := await reader.readline():
                counted.allow(writer.transport, 60)
                writer.write(line)

    async def is_answered(reader, writer):
        writer.write(b"hello\n")
        return await reader.readline() == b"hello\n"

    with socket.create_server(("127.0.0.1", 0)) as listener, contextlib.ExitStack() as held:
        held.callback((await counted.serve_streams(listener, echo)).close)
        talker = await asyncio.open_connection(*listener.getsockname())
        assert await is_answered(*talker)
        idle = [await asyncio.open_connection(*listener.getsockname()) for _ in range(6)]
        for reader, writer in (talker, *idle):
            held.callback(writer.close)
            if writer is not talker[1]:
                with contextlib.suppress(ConnectionError):
                    assert await reader.read() == b""
        assert await is_answered(*talker)


@needs_pty
async def test_idle_connections_at_every_port_leave_room_for_the_receiver_and_the_operator(rig, flight):
    websocket = free_port()
    port, daemon, subscriber = await station(
        rig, "embedded", "--websocket", f":{websocket}", patch=FEW_DESCRIPTORS
    )
    access = daemon.recording / ".access"
    await until(lambda: access.exists() and access.read_text(encoding="utf-8"))
    requests = json.loads(access.read_text(encoding="utf-8"))["port"]
    port.close()
    with contextlib.ExitStack() as held:
        for number in (urlsplit(daemon.url).port, daemon.broker_port, websocket, requests):
            for count in range(3 * MOST_CONNECTIONS):
                held.enter_context(socket.create_connection(("127.0.0.1", number)))
                if count % 8 == 7:
                    daemon.link()  # the page answers meanwhile
        port.plug()
        frame = simulated_frames(flight, 1)[0]
        await until(lambda: port.write(frame) or counters(subscriber), "a scan from the port that came back")
    assert "Too many open files" not in daemon.log
    assert "Traceback" not in daemon.log
