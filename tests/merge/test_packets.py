"""Both merges of a synthetic payload with several kinds of packet, currents and a list."""

import struct

import numpy as np
import pytest

from groundstation.flight.checksums import check_kind
from groundstation.merge.copies import Heard
from groundstation.merge.offline import merge
from groundstation.pcm.packets import delimited
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.message import ScanMessages, to_json
from groundstation.scans.stream import Marks
from tests.merge.test_follower import Following
from tests.support.payloads import NOON_S, written_flight

FRAMES = {
    "length": 'sync = "0xEB90"\nlength = { byte = 3, type = "u8" }\nchecks = [{ kind = "crc-16/ibm-3740" }]',
    "weak check": 'sync = "0xEB90"\nlength = { byte = 3, type = "u8" }\nchecks = [{ kind = "negsum8" }]',
    "ax25": 'framing = "kiss"\nax25 = true\ncallsign = "N0CALL-11"',
}
COUNTER, UPTIME = (
    'counter = { byte = 4, type = "u8" }\n',
    'uptime_s = { byte = 5, type = "u32", scale = 0.001 }\n',
)
NUMBERED = ["each kind", "all packets", "one kind", "uptime", "nothing"]
STYLES = [("length", each) for each in NUMBERED] + [("weak check", "each kind"), ("ax25", "all packets")]
COUNT = 600
A, B = (np.flatnonzero(np.random.default_rng(seed).random(COUNT) > 0.4) for seed in (1, 2))


class Packets:
    """Every two seconds: health, two packets of cells, and a list in two parts with one uptime."""

    def __init__(self, folder, frame, numbered):
        self._frame, self._numbered = frame, numbered
        own = COUNTER if numbered == "each kind" else ""
        common = {"all packets": COUNTER, "uptime": UPTIME}.get(numbered, "")
        self.flight = written_flight(
            folder,
            f"""[frame]\nbit_rate = 9600\nperiod_s = 1\n{FRAMES[frame]}
            [fields]\n_kind = {{ byte = 2, type = "u8" }}\n{common}
            [packets.health]\nwhen = "_kind == 0"\nperiod_s = 2
            [packets.health.fields]\n{own}battery_v = {{ byte = 9, type = "u16" }}
            [packets.cells]\nwhen = "_kind == 1"
            [packets.cells.fields]\n{COUNTER if numbered == "one kind" else own}
            _a = {{ byte = 9, type = "u16", unit = "mA" }}
            [packets.spectrum]\nwhen = "_kind == 2"\nperiod_s = 2
            [packets.spectrum.fields]\n{own}bins = {{ byte = 9, type = "u16", count = 3 }}
            """,
            "module,field\nA,_a\n",
        )
        places = np.arange(COUNT)
        self.kind = np.array([0, 1, 2, 2, 1])[places % 5]
        self.uptime_s = 2 * (places // 5) + np.array([0, 0.2, 0.5, 0.5, 1.2])[places % 5]
        self.time_s = NOON_S + self.uptime_s + 0.1 * (places % 5 == 3)

    def on_air(self, place):
        kind = self.kind[place]
        counter = place if self._numbered == "all packets" else (self.kind[:place] == kind).sum()
        body = struct.pack(">BIH", counter % 256, round(1000 * self.uptime_s[place]), place)
        body += bytes([1, 2, 3, 4] if kind == 2 else [])
        if self._frame == "ax25":
            return delimited(self.flight.frame, bytes([0, 0, kind, 0]) + body)
        check = check_kind(self.flight.frame.checks[0].kind)
        frame = bytes([0xEB, 0x90, kind, 4 + len(body) + check.bits // 8]) + body
        return frame + int(check.compute(np.frombuffer(frame, np.uint8)[None])[0]).to_bytes(check.bits // 8)

    def heard(self, places, clock_s=0.0):
        frames = [self.on_air(place) for place in places]
        sizes = np.array([len(frame) for frame in frames])
        ends_s = self.time_s[places] + clock_s + (sizes - (self._frame == "ax25")) * 8 / 9600
        return concatenate([*decode_pieces(self.flight, [Marks(sizes.cumsum(), ends_s), b"".join(frames)])])

    def sends(self, name, places, clock_s, delay_s):
        messages = ScanMessages(self.flight, name)(self.heard(places, clock_s))
        arrivals_s = self.time_s[places] + delay_s
        return [(at_s, name, to_json(each).encode()) for at_s, each in zip(arrivals_s, messages, strict=True)]


def places_in(messages):
    return [int(each.get("battery_v", each.get("A_ma", each.get("bins", [None])[0]))) for each in messages]


@pytest.mark.parametrize("clock_s", [0, -400])
@pytest.mark.parametrize(("frame", "numbered"), STYLES)
def test_two_recordings_give_each_packet_once(tmp_path, frame, numbered, clock_s):
    payload, union = Packets(tmp_path, frame, numbered), np.union1d(A, B)
    heard = [Heard("a", "a", payload.heard(A)), Heard("b", "b", payload.heard(B, clock_s))]
    result = merge(payload.flight, heard)
    places = places_in(ScanMessages(payload.flight, "")(result.scans))
    assert sorted(places) == union.tolist()
    assert result.scans.time_s == pytest.approx(payload.time_s[places], abs=0.11, rel=0)
    assert (np.diff(result.scans.time_s) >= 0).all() and (result.notes, result.disagreements) == ((), 0)


@pytest.mark.parametrize(("frame", "numbered"), STYLES)
def test_a_follower_gives_each_packet_once(tmp_path, monkeypatch, frame, numbered):
    payload = Packets(tmp_path, frame, numbered)
    a, b = A[A < 150], B[B < 150]
    following = Following(tmp_path, payload.flight, monkeypatch)
    following.play(payload.sends("a", a, 0, 0.02), payload.sends("b", b, 1.3, 0.05))
    union, counters = np.union1d(a, b).tolist(), following.follower.counters()
    assert places_in(following.published) == union
    assert (counters["frames_bad"], counters["disagreements"]) == (0, 0)
    if numbered in ("each kind", "all packets"):
        assert counters["frames_late"] <= 1  # until the stations' clocks have been compared
        assert counters["frames_missed"] == pytest.approx(150 - len(union), abs=3)
    assert sorted(places_in(ScanMessages(payload.flight, "")(following.recorded()))) == union


@pytest.mark.parametrize(
    ("place", "key", "value"), [(1, "A_ma", 1.5), (2, "bins", [2, 258, 0]), (0, "packet", "x")]
)
def test_a_follower_drops_a_packet_that_another_flight_file_read(tmp_path, monkeypatch, place, key, value):
    payload = Packets(tmp_path, "length", "each kind")
    [message] = ScanMessages(payload.flight, "a")(payload.heard([place]))
    following = Following(tmp_path, payload.flight, monkeypatch)
    following.play([(NOON_S, "a", to_json(message | {key: value}).encode())])
    assert f"its {key} is" in following.follower.refusing and not following.published


@pytest.mark.parametrize("numbered", ["each kind", "all packets", "uptime"])
def test_a_bare_file_of_several_kinds_keeps_its_pace_through_a_fade(tmp_path, numbered):
    payload, places = Packets(tmp_path, "length", numbered), np.r_[:200, 302:COUNT]
    pieces = [Marks([0], [NOON_S], is_start=True), b"".join(map(payload.on_air, places))]
    time_s = concatenate([*decode_pieces(payload.flight, pieces)]).time_s
    assert time_s == pytest.approx(payload.time_s[places], abs=5, rel=0)
