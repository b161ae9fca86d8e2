"""[commands.NAME]: a team's own commands, framed for its link."""

import re
import subprocess
import wave

import pytest

from groundstation.common.errors import GroundstationError
from groundstation.flight.load import load_flight
from groundstation.pcm.uplink import encode_command
from groundstation.scans.chain import Chain
from groundstation.station.feed import Delivery
from groundstation.station.uplink import Uplink
from tests.conftest import needs_pty, program
from tests.support.rig import Process, until

LINES = """
[frame]
framing = "lines"
bit_rate = 9600
period_s = 1
[fields]
_heater = { column = 1 }
"""
KISS = LINES.replace("lines", "kiss").replace("column = 1", 'byte = 0, type = "u8"')
AX25 = KISS.replace("[fields]", 'ax25 = true\ncallsign = "N0CALL-11"\n[fields]')
FROM = '[commands]\nfrom_callsign = "n0call-7"\n'
HEAT = '[commands.Heat_On]\ntext = "HEAT 1\\n"\nconfirm = "_heater == 1"\n'
# N0CALL-11 as the destination of a command, N0CALL-7 as the last address, then UI and "no layer 3".
HEADER = bytes.fromhex("9c6086829898f6 9c60868298986f 03f0")


def flight_of(folder, text):
    (folder / "flight.toml").write_text(text, encoding="utf-8")
    return load_flight(folder)


class Payload:
    """Stands in for the port. It answers a command with the lines in `reply`."""

    def __init__(self, flight, reply=b""):
        self.sent, self.notes, self._reply, self._chain = [], [], reply, Chain(flight)
        self.uplink = Uplink(self, flight, shared=True, on_note=self.notes.append)

    def say(self, lines):
        if scans := self._chain.feed(lines):
            self.uplink.offer(Delivery(scans, []))

    def write(self, data):
        self.sent.append(data)
        self.say(self._reply)


@pytest.mark.parametrize(
    ("text", "sent"),
    [
        (LINES + '[commands.go]\ntext = "µ\\r\\n"', "µ\r\n".encode()),
        (LINES + '[commands.go]\nhex = "0xC0, 0x01 db"', b"\xc0\x01\xdb"),
        (KISS + '[commands.go]\nhex = "C0 01 DB"', b"\xc0\x00\xdb\xdc\x01\xdb\xdd\xc0"),
        (AX25 + FROM + '[commands.go]\ntext = "GO"', b"\xc0\x00" + HEADER + b"GO\xc0"),
    ],
)
async def test_a_command_is_framed_for_its_link_and_without_confirm_is_only_sent(tmp_path, text, sent):
    payload = Payload(flight_of(tmp_path, text))
    assert await payload.uplink.command("GO", 30) == (True, "go sent")
    assert (payload.sent, payload.notes) == ([sent], ["go sent"])


async def test_a_command_word_is_framed_too(tmp_path):
    payload = Payload(flight_of(tmp_path, AX25 + FROM + "tracker_on = 0x33"))
    await payload.uplink.command("tracker-on", 0)
    assert payload.sent == [b"\xc0\x00" + HEADER + encode_command(0x33) + b"\xc0"]


@pytest.mark.parametrize(
    ("before", "after", "worked", "words"),
    [
        (b"0\n", b"0\n1\n", True, "Heat_On confirmed: _heater == 1 has turned true"),
        (b"0\n", b"1\n0\n", True, "confirmed"),
        (b"0\n1\n", b"1\n", False, "was true already"),
        (b"0\n", b"0\n", False, "did not turn true within 0.1 s. It was not repeated"),
        (b"", b"", False, "no frames are arriving"),
    ],
)
async def test_only_a_formula_that_turns_true_confirms(tmp_path, before, after, worked, words):
    payload = Payload(flight_of(tmp_path, LINES + HEAT), after)
    payload.say(b"\n" + before)
    answer = await payload.uplink.command("heat-on", 0.1)
    assert (answer.worked, words in answer.words) == (worked, True), answer
    assert (payload.sent, payload.notes) == ([b"HEAT 1\n"], ["Heat_On sent", answer.words])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LINES + "[commands.go]\n", r"\[commands\] go: give the bytes to send"),
        (LINES + '[commands.go]\ntext = "a"\nhex = "00"', "either text"),
        (LINES + '[commands.go]\ntext = ""', "a command has 1 to 1,024"),
        (LINES + "[commands.go]\nhex = 0x10", r"\[commands.go\] hex: give two hex digits"),
        (LINES + '[commands.go]\nhex = "1 2"', "two hex digits for each byte"),
        (LINES + '[commands.go]\ntxt = "a"', r"\[commands.go\] txt: unknown key; did you mean text"),
        (LINES + '[commands]\nping = "a"', r"or write a table \[commands.ping\]"),
        (LINES + HEAT.replace("_heater", "heater"), r"Heat_On\] confirm: .* did you mean _heater"),
        (LINES + HEAT + '[commands.heat-on]\ntext = "a"', "typed alike"),
        (AX25 + HEAT, "from_callsign: it is missing"),
        (AX25.replace('callsign = "N0CALL-11"', "") + FROM + HEAT, r"\[frame\] callsign: it is missing"),
        (KISS + FROM + HEAT, "only an AX.25 header has one"),
    ],
)
def test_a_mistake_names_the_key_and_the_cure(tmp_path, text, words):
    with pytest.raises(GroundstationError, match=words):
        flight_of(tmp_path, text)


# Dire Wolf listens on every address unless its two ports are turned off. What it transmits goes to a file.
DIRE_WOLF = """\
ADEVICE stdin file:'sent.raw',raw
ARATE 22050
CHANNEL 0
MYCALL N0CALL-7
MODEM 1200
AGWPORT 0
KISSPORT 0
PERSIST 255
"""
CURRENTS = '_isc = { byte = 1, type = "u16", scale = 0.01, unit = "mA" }\n[flight]\nmodules = "modules.csv"\n'


def audio_of(folder, packet):
    (folder / "packet.txt").write_text(packet, encoding="utf-8")
    line = [program("gen_packets"), "-r", "22050", "-o", "packet.wav", "packet.txt"]
    subprocess.run(line, cwd=folder, check=True, capture_output=True)
    with wave.open(str(folder / "packet.wav")) as file:
        return file.readframes(file.getnframes())


@needs_pty
async def test_through_dire_wolf_from_audio_to_a_current_and_a_command_back_to_audio(rig):
    folder = rig.folder
    (folder / "modules.csv").write_text("module,field\nA,_isc\n", encoding="utf-8")
    flight_of(folder, AX25 + CURRENTS + FROM + '[commands.heat]\nhex = "48 C0 49"\nconfirm = "_heater == 1"')
    (folder / "direwolf.conf").write_text(DIRE_WOLF, encoding="utf-8")
    line = [program("direwolf"), "-c", "direwolf.conf", "-t", "0", "-p"]
    modem = rig.keep(Process(line, folder / "direwolf", cwd=folder, stdin=subprocess.PIPE, bufsize=0))
    rig.keep(modem.process.stdin)

    def play(audio=b""):
        modem.process.stdin.write(audio + bytes(4410))

    port = await until(lambda: play() or re.search(r"KISS TNC is available on (\S+)", modem.out))
    assert "Ready to accept" not in modem.out
    daemon = await rig.daemon("--config", folder, "--source", port[1], "--command-port", port[1])
    subscriber = await rig.subscriber(daemon.broker_port)
    play(audio_of(folder, "N0CALL-1>CQ:<0x00><0x01><0x01>"))
    play(audio_of(folder, "N0CALL-11>CQ,WIDE2-1:<0x00><0x1a><0xc0>"))
    assert await until(lambda: play() or subscriber.texts("cell/A/ma")) == ["68.48"]

    asker = rig.program("command", "heat", "--wait", 30)
    await until(lambda: play() or "[0L] N0CALL-7>N0CALL-11:" in modem.out, "the command to go on the air")
    play(audio_of(folder, "N0CALL-11>CQ:<0x01><0x1a><0xc0>"))
    await until(lambda: play() or asker.process.poll() is not None)
    assert (asker.process.returncode, "heat confirmed" in asker.out) == (0, True)

    def heard_by_another_modem():
        with wave.open(str(folder / "sent.wav"), "wb") as file:
            file.setparams((1, 2, 22050, 0, "NONE", ""))
            file.writeframes((folder / "sent.raw").read_bytes() + bytes(4410))
        return subprocess.run([program("atest"), "sent.wav"], cwd=folder, capture_output=True).stdout

    heard = await until(lambda: re.findall(rb"N0CALL-7>N0CALL-11:(.*)", heard_by_another_modem()))
    assert [re.sub(rb"\x1b\[[\d;]*m", b"", each).replace(b"<0xc0>", b"\xc0") for each in heard] == [b"H\xc0I"]
