"""A follower of other payloads, of a second payload, and of stations with different origins."""

import json
import time

import numpy as np
import pytest

from groundstation.common.errors import GroundstationError
from groundstation.common.network import Address
from groundstation.common.origin import Origin
from groundstation.merge.messages import CopyReader
from groundstation.mqtt.client import RemoteBroker
from groundstation.recording.writer import Recorder
from groundstation.scans.chain import decode_pieces
from groundstation.scans.message import ScanMessages, to_json
from groundstation.scans.stream import Marks
from groundstation.sources.flights import read_flight
from groundstation.sources.stored import open_input
from groundstation.station.follower import Follower
from tests.merge.payloads import KINDS, Payload
from tests.support.frames import healthy_words, scans_of
from tests.support.payloads import PACKERS, example
from tests.support.rig import decode, until

A, B = (np.flatnonzero(np.random.default_rng(seed).random(150) > 0.4) for seed in (1, 2))


class Following:
    """A follower of stations a and b, on a simulated clock and with no broker."""

    def __init__(self, folder, flight, monkeypatch, **options):
        self.deliveries, self._monkeypatch = [], monkeypatch
        self.recorder = Recorder(folder / "recordings" / "first", flight, "merged")
        broker = RemoteBroker(Address("127.0.0.1", 1))
        self.follower = Follower(
            broker, ["a", "b"], flight, "merged", self.recorder, self.deliveries.append, **options
        )
        self.follower._skew_s = 0

    def play(self, *streams):
        for now_s, name, payload in sorted(sent for stream in streams for sent in stream):
            self._monkeypatch.setattr("groundstation.station.follower.steady_s", lambda now_s=now_s: now_s)
            self.follower._take(name, payload)

    @property
    def published(self):
        return [message for delivery in self.deliveries for message in delivery.messages]

    def recorded(self):
        self.recorder.close(0)
        return read_flight([open_input(self.recorder.folder)]).scans


def sends(payload, name, places, clock_s=0.0, delay_s=0.05, origin=Origin.LIVE):
    messages = ScanMessages(payload.flight, name, origin)(payload.heard(places, clock_s))
    return [
        (payload.time_s[place] + delay_s, name, to_json(message).encode())
        for place, message in zip(places, messages, strict=True)
    ]


@pytest.mark.parametrize(("clock_s", "delay_s"), [(0, 0.02), (-400, 0.1), (0, 60)])
@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_the_union_and_its_recording_reads_the_same(tmp_path, monkeypatch, kind, clock_s, delay_s):
    payload = Payload(tmp_path / "f", kind)
    following, union = Following(tmp_path, payload.flight, monkeypatch), np.union1d(A, B)
    following.play(sends(payload, "a", A), sends(payload, "b", B, clock_s, delay_s))
    published = sorted(following.published, key=lambda message: message["A_mv"])
    assert [message["A_mv"] for message in published] == union.tolist()
    assert following.follower.counters()["frames_bad"] == 0
    assert {message["A_mv"] for message in published if message["late"]} <= {
        *(B if delay_s > 3 else range(10))
    }
    for message in published[10:]:
        assert message["time_ms"] / 1000 == pytest.approx(
            payload.time_s[int(message["A_mv"])], abs=0.002, rel=0
        )
    recorded = [*ScanMessages(payload.flight, "merged")(following.recorded())]
    recorded.sort(key=lambda message: message["A_mv"])
    for key in ("time_ms", "received_ms", "counts", "B_mv"):
        assert [message.get(key) for message in recorded] == [message.get(key) for message in published]


@pytest.mark.parametrize("name", PACKERS)
def test_each_examples_scans_are_taken_and_a_changed_count_is_not(name):
    flight, data = example(name), b"".join(map(PACKERS[name], range(4)))
    [scans] = decode_pieces(flight, [Marks([len(data)], [1.78e9]), data])
    reader = CopyReader(flight)
    for message in ScanMessages(flight, "a")(scans[1:]):
        assert reader.read(to_json(message).encode()).scan.counts.tolist() == [message["counts"]]
    message["counts"][{"csv": 6, "ukhas": 20, "binary": 3, "kiss": 3}[name]] ^= 1
    with pytest.raises(GroundstationError, match="flight file"):
        reader.read(to_json(message).encode())


@pytest.mark.parametrize("begins_alone", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_second_payloads_scans_are_taken_back(tmp_path, monkeypatch, kind, begins_alone):
    ours, other = Payload(tmp_path / "f", kind), Payload(tmp_path / "f", kind, serial=1)
    following, places = Following(tmp_path, ours.flight, monkeypatch), range(40 * begins_alone, 150)
    following.play(sends(ours, "a", places), sends(other, "b", range(140)))
    counters = following.follower.counters()
    assert following.recorded().mv[:, 0].tolist() == [*places]
    assert (counters["frames_good"], counters["from_b"], counters["frames_missed"]) == (len(places), 0, 0)
    assert "another payload than a" in following.follower.refusing


def test_what_a_station_heard_of_our_payload_before_it_was_retuned_stays(tmp_path, monkeypatch):
    ours, other = Payload(tmp_path / "f", "kiss"), Payload(tmp_path / "f", "kiss", serial=1)
    following = Following(tmp_path, ours.flight, monkeypatch)
    following.play(
        sends(ours, "a", range(30, 150)), sends(ours, "b", range(50)), sends(other, "b", range(70, 140))
    )
    assert following.recorded().mv[:, 0].tolist() == [*range(150)]


def test_origins_are_never_mixed_and_live_data_goes_first(tmp_path, monkeypatch):
    payload = Payload(tmp_path / "f", "lines")
    following = Following(tmp_path, payload.flight, monkeypatch)
    following.play(
        sends(payload, "b", range(30), origin=Origin.SIMULATED),
        sends(payload, "a", range(10, 20), delay_s=0.01),
    )
    given = [
        (d.take.origin, d.messages[0].get("origin"), d.messages[0]["counter"]) for d in following.deliveries
    ]
    assert given == [("simulated", "simulated", n) for n in range(10)] + [
        ("live", None, n) for n in range(10, 20)
    ]
    assert "origins are never mixed" in following.follower.refusing
    assert following.recorded().counter.tolist() == [*range(10, 20)]
    assert open_input(tmp_path / "recordings" / "first").origin == "simulated"


@pytest.mark.parametrize("fresh", [(), ("--fresh",)])
async def test_the_running_result_ends_with_only_our_payload_in_it(rig, flight, fresh):
    broker = await rig.any_broker()
    follower = await rig.daemon("--follow", "a,b", "--station", "merged", "--mqtt", broker.url, *fresh)
    subscriber = await rig.subscriber(broker.port, "groundstation/merged/#")
    await until(lambda: "no scans from" in follower.link().get("hint", ""), "the follower's subscription")
    start_s = time.time() - 20

    def send(name, numbers, counts):
        for number in numbers:
            scans = scans_of(flight, [healthy_words(flight, number, c3=counts)], start_s + number / 2)
            [message] = ScanMessages(flight, name)(scans)
            subscriber.client.publish(f"groundstation/{name}/scan", json.dumps(message), 1)

    send("b", range(30), 610)
    await until(lambda: subscriber.last("am0").get("scans") == 30, "the other payload's result")
    send("a", range(20, 40), 600)
    send("b", [40], 610)
    await until(lambda: subscriber.last("am0").get("scans") == 20, "the result without them")
    result = subscriber.last("am0")
    assert result["modules"][0]["initial_mv"] == pytest.approx(60.0, abs=0.001)
    assert "last 30 scans were taken out" in result["notes"][0]
    assert await follower.stop() == 0
    assert [scan["counter"] for scan in decode(follower.recording)] == [*range(20, 40)]


async def test_a_real_satellite_is_followed_through_a_broker(rig, shared):
    folder, broker = shared / "data" / "payloads" / "cygnss", await rig.any_broker()
    common, port = ("--config", folder, "--mqtt", broker.url), rig.pty()
    await rig.daemon("--source", port.path, "--station", "pad", *common)
    follower = await rig.daemon("--follow", "pad", "--station", "merged", *common)
    subscriber = await rig.subscriber(broker.port)
    await until(lambda: "no scans from" in follower.link().get("hint", ""), "the follower's subscription")
    await port.send((folder / "stream.tlm").read_bytes())
    await until(lambda: len(subscriber.json("merged/scan")) == 4)
    extra = {"station": "merged", "heard_by": "pad", "late": 0}
    assert subscriber.json("merged/scan") == [scan | extra for scan in subscriber.json("pad/scan")]
