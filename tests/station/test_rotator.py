"""The rotator, against Hamlib's own rotctld and its dummy rotator, which turns 6° a second."""

import asyncio
import contextlib
import socket

import pytest

from groundstation.common.network import Address
from groundstation.flight.settings import Rotator as Limits
from groundstation.station import rotator as rotator_module
from groundstation.station.rotator import RotatorDriver
from groundstation.track.steering import Direction
from tests.support.rig import free_port, until
from tests.support.rotctld import points_at, start_rotctld


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(rotator_module, "_EVERY_S", 0.05)


@contextlib.asynccontextmanager
async def steering(port, wanted, **limits):
    """Towards the last direction in the list `wanted`."""
    rotator = RotatorDriver(Address("127.0.0.1", port), Limits(**limits), lambda: wanted[-1])
    task = asyncio.create_task(rotator.run())
    yield rotator
    assert not task.done()
    task.cancel()
    await asyncio.wait([task])


async def test_it_follows_within_its_limits_and_rests_in_the_dead_band_and_without_a_fix(rig):
    port, wanted = (await start_rotctld(rig)).port, [Direction(4, 3)]
    async with steering(port, wanted, max_azimuth_deg=8, min_elevation_deg=1) as rotator:
        await until(lambda: points_at(port) == (4, 3))
        for direction, state in ((Direction(5.5, 4), "following"), (None, "holding")):
            wanted.append(direction)
            await asyncio.sleep(0.5)
            assert (points_at(port), rotator.state()["state"]) == ((4, 3), state)
        wanted.append(Direction(40, -2))
        await until(lambda: rotator.state() == {"state": "at_limit", "azimuth_deg": 8, "elevation_deg": 1})


async def test_it_is_away_while_rotctld_is_and_is_pointed_again_on_its_return(rig):
    port = free_port()
    async with steering(port, [Direction(3, 2)]) as rotator:
        for _ in range(2):
            await until(lambda: "is not running" in (rotator.trouble or ""))
            rotctld = await start_rotctld(rig, port=port)
            await until(lambda: points_at(port) == (3, 2) and not rotator.trouble)
            rotctld.close()


async def test_a_direction_beyond_the_rotators_own_limits_says_where_to_put_them(rig):
    port = (await start_rotctld(rig, "--set-conf=max_az=180")).port
    async with steering(port, [Direction(200, 10)]) as rotator:
        assert "refuses azimuth 200°, elevation 10°; put its limits" in await until(lambda: rotator.trouble)


async def test_a_program_that_never_answers_is_away(monkeypatch):
    monkeypatch.setattr(rotator_module, "_ANSWER_WITHIN_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        async with steering(silent.getsockname()[1], [None]) as rotator:
            assert "does not answer" in await until(lambda: rotator.trouble)


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400 Bad Request\r\n", b"\xff\n", b"x" * 5000])
async def test_another_kind_of_server_is_named_as_such(reply):
    async def answer(reader, writer):
        with contextlib.closing(writer):
            writer.write(reply)
            await reader.read()

    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    async with server, steering(server.sockets[0].getsockname()[1], [Direction(1, 1)]) as rotator:
        assert "not rotctld's" in await until(lambda: rotator.trouble)


async def test_a_newer_hamlibs_answer_to_a_direction_out_of_range_is_understood():
    async def answer(reader, writer):
        with contextlib.closing(writer):
            while line := await reader.readline():
                writer.write(b"RPRT -21\n" if line.startswith(b"P") else b"0.00\n0.00\n")

    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    async with server, steering(server.sockets[0].getsockname()[1], [Direction(200, 10)]) as rotator:
        assert "put its limits in [rotator]" in await until(lambda: rotator.trouble)
