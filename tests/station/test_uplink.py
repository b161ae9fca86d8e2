import json
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim import flying
from groundstation.pcm.layout import Layout
from groundstation.pcm.uplink import PACKET_BYTES, CommandReceiver, encode_command
from tests.support.frames import healthy_words
from tests.support.rig import WINDOWS, free_port, run, station, until


def test_the_documented_example_packet():
    assert encode_command(0x0F3).hex(" ") == "eb 90 00 f3 c2 73 00 f3 c2 73"


def test_no_single_bit_error_is_ever_obeyed_even_after_other_damaged_packets(flight):
    receiver = CommandReceiver()
    for word in flight.config.commands.words.values():
        good = int.from_bytes(encode_command(word))
        for bit in range(8 * PACKET_BYTES):
            assert receiver.feed((good ^ 1 << bit).to_bytes(PACKET_BYTES)) == []
        assert receiver.feed(encode_command(word)) == [word]


@given(st.binary(max_size=60), st.integers(1, 0xFFFF))
def test_a_packet_is_found_once_after_any_noise(noise, word):
    assert CommandReceiver().feed(noise + encode_command(word)) == [word]


def test_the_payload_ignores_an_unknown_word_and_counts_modulo_16(flight):
    payload = flying.new_simulation(flight, flying.choose_scenario("nominal"), 0.0, (0, 0)).payload
    for word in [0x13C] * 17 + [0x001]:
        payload.obey(word)
    assert payload.scan(1)[0][0, 56:58].tolist() == [1 << 6, 0x13C]


@pytest.mark.parametrize("own_port", [False, True])
async def test_commands_work_the_simulated_tracker_and_transmitter(rig, own_port):
    uplink = f"127.0.0.1:{free_port()}"
    source = await rig.simulator_port(
        "run", "--speed", "3", *(("--command-port", f"tcp://{uplink}") * own_port)
    )
    daemon = await rig.daemon(
        "--source", source, "--command-port", f"socket://{uplink}" if own_port else source
    )
    subscriber = await rig.subscriber(daemon.broker_port)
    await until(lambda: subscriber.texts("on_sun"))

    def command(name, code=0, wait_s=30):
        return run("command", name, "--wait", wait_s, code=code, cwd=rig.folder)

    for name, on_sun in [("tracker-off", "0"), ("tracker-on", "1")]:
        assert f"{name} confirmed" in command(name).stdout
        await until(lambda on_sun=on_sun: subscriber.texts("on_sun")[-1] == on_sun)
    assert "cannot know" in command("transmitter-off", code=1, wait_s=3).stdout
    assert "transmitter-on confirmed" in command("transmitter-on").stdout
    assert "there is no command" in command("cut-down", code=2).stderr
    assert (daemon.recording / "events.csv").read_text(encoding="utf-8").count(",command,") == 8
    assert await daemon.stop() == 0
    assert list(daemon.record.iterdir()) == [daemon.recording]


async def test_only_a_step_of_the_count_confirms_and_nothing_is_repeated(rig, flight):
    uplink = rig.keep(socket.create_server(("127.0.0.1", 0)))
    port, daemon, _ = await station(
        rig, "embedded", "--command-port", f"socket://127.0.0.1:{uplink.getsockname()[1]}"
    )
    already_on = Layout(flight.frame).build(healthy_words(flight, c57=3 << 6 | 1, c58=0x0F3))
    await until(lambda: port.write(already_on) or daemon.link()["frames_good"])
    access = json.loads((daemon.record / "pad.uplink").read_text(encoding="utf-8"))
    with socket.create_connection(("127.0.0.1", access["port"]), 20) as stranger:
        stranger.sendall(b'["guess", "command", {"name": "tracker-off", "wait_s": 1}]\n')
        assert stranger.recv(100) == b""
    asker = rig.program("command", "tracker-on", "--wait", 3)
    await until(lambda: port.write(already_on) or asker.process.poll() is not None)
    assert (asker.process.returncode, "not confirmed: the count did not step" in asker.out) == (1, True)
    assert rig.keep(uplink.accept()[0]).recv(100) == encode_command(0x0F3)
    if not WINDOWS:  # there, a file takes its folder's rights
        assert (daemon.record / "pad.uplink").stat().st_mode & 0o077 == 0
