"""The live merge on a simulated clock, and the follower's recording."""

import json
import random
from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.common.errors import GroundstationError
from groundstation.common.network import Address
from groundstation.flight.load import load_flight
from groundstation.merge.copies import Heard
from groundstation.merge.live import LiveMerger
from groundstation.merge.messages import MAX_MESSAGE_BYTES, CopyReader
from groundstation.merge.offline import merge
from groundstation.mqtt.client import RemoteBroker
from groundstation.pcm.layout import Layout
from groundstation.recording.writer import Recorder
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.message import ScanMessages, to_json
from groundstation.sources.flights import read_flight
from groundstation.sources.stored import open_input
from groundstation.station.follower import Follower
from tests.support.frames import edited_flight, simulate

START_S, PERIOD_S = 1.8e9, 0.5
FRAMES = {
    "counter": 'crc = "ccitt-false"\ncounter = [3, 4]',
    "short counter": 'crc = "ccitt-false"\ncounter = [4]',
    "no counter": 'crc = "ccitt-false"',
    "no crc": "counter = [3, 4]",
    "parity": 'parity = "odd"\ncounter = [3, 4]',
    "parity and crc": 'parity = "even"\ncrc = "ccitt-false"\ncounter = [3, 4]',
    "bare": "",
}


class Air:
    """A small frame at two a second, whose first two words hold its place in the flight."""

    def __init__(self, folder, kind="counter"):
        bit_rate = 2 * (20 + 9 * (7 if "parity" in kind else 6))
        (folder / "flight.toml").write_text(
            f'[frame]\nbit_rate = {bit_rate}\nsync = "0xEDE20"\nword_bits = 6\nwords = 9\n{FRAMES[kind]}\n',
            encoding="utf-8",
        )
        self.flight = load_flight(folder / "flight.toml")
        self.layout, self.merger = Layout(self.flight.frame), LiveMerger(self.flight, ["a", "b", "c"])
        self.read, self.given = CopyReader(self.flight).read, []

    def message(self, place, clock_s=0.0, counter=None, value=0, words=None, bad=()):
        counter = (place if counter is None else counter) % 4096 if self.flight.frame.counter else 0
        words = words or [*divmod(place, 64), *divmod(counter, 64), value, 0, 0, 0, 0]
        counts, _ = self.layout.parse(self.layout.build(words, bad))
        time_ms = round(1000 * (START_S + place * PERIOD_S + clock_s))
        flags = [self.flight.word_names.get(word, f"word-{word}") + ":parity" for word in bad]
        return json.dumps({"time_ms": time_ms, "counts": counts, "flags": flags}).encode()

    def sends(self, station, places, arrives=lambda place: place, **options):
        """`arrives` gives the place that is on the air when a scan gets here; an option may be such a function."""
        return [
            (
                START_S + (arrives(place) + 1) * PERIOD_S + 0.01 * "abc".index(station) + 1e-5 * place,
                station,
                place,
                self.message(place, **{key: x(place) if callable(x) else x for key, x in options.items()}),
            )
            for place in places
        ]

    def play(self, *streams):
        for now_s, station, place, payload in sorted(sent for stream in streams for sent in stream):
            if accepted := self.merger.accept(station, self.read(payload), now_s):
                self.given.append((place, accepted.scan, accepted.live))

    @property
    def places(self):
        return sorted(place for place, _, _ in self.given)

    @property
    def live(self):
        return [place for place, _, live in self.given if live]

    def time_errors_s(self, since=0):
        return [s.time_s[0] - START_S - place * PERIOD_S for place, s, _ in self.given if place >= since]


@pytest.fixture
def air(tmp_path):
    return Air(tmp_path)


def some(seed, count=200):
    """Misses 40 %, but not the first or the last."""
    chance = random.Random(seed)
    return [place for place in range(count) if chance.random() > 0.4 or place in (0, count - 1)]


A, B = some(1), some(2)
UNION = sorted({*A, *B})


def cut(start, stop):
    return lambda place: stop if start <= place < stop else place


@pytest.mark.parametrize(
    "kind, clock_s",
    [*product(FRAMES, [-400]), *product(["counter", "no counter"], [0, 1.3, 400, 5 * 3600])],
)
def test_two_stations_give_the_union_on_the_first_ones_clock(tmp_path, kind, clock_s):
    air = Air(tmp_path, kind)
    air.play(air.sends("a", A), air.sends("b", B, clock_s=clock_s))
    assert air.places == UNION
    assert [place for place in air.live if place > 10] == [place for place in UNION if place > 10]
    assert np.abs(air.time_errors_s()).max() < 0.002
    assert (air.merger.frames_missed, air.merger.disagreements) == (200 - len(UNION), 0)


@pytest.mark.parametrize("kind", ["counter", "short counter", "no counter"])
@pytest.mark.parametrize("clock_s", [0, -30, 30])
@pytest.mark.parametrize("outage", [(40, 160), (0, 160)])
def test_a_backlog_fills_the_gap_and_is_not_live(tmp_path, kind, clock_s, outage):
    air = Air(tmp_path, kind)
    air.play(air.sends("a", A), air.sends("b", B, cut(*outage), clock_s=clock_s))
    assert air.places == UNION
    assert air.live == sorted(air.live)
    assert not {place for place in air.live if outage[0] <= place < 154} - {*A}
    assert {place for place in UNION if place > 170} <= {*air.live}
    assert np.abs(air.time_errors_s()).max() < 0.002
    assert air.merger.frames_missed == 200 - len(UNION)
    assert air.merger.late == len(UNION) - len(air.live)


@pytest.mark.parametrize("clock_s", [0, -30, 30])
@pytest.mark.parametrize("start", [0, 40])
def test_a_backlog_is_not_live_when_no_other_station_shows_it_up(air, clock_s, start):
    air.play(air.sends("b", range(200), cut(start, 160), clock_s=clock_s))
    assert air.places == [*range(200)]
    assert not [place for place in air.live if start <= place < 154]
    assert air.live[-30:] == [*range(170, 200)]
    assert air.merger.frames_missed == 0


@pytest.mark.parametrize("delay", [lambda place: 60 * (place >= 40), lambda place: max(place - 40, 0) / 10])
def test_a_link_too_slow_to_catch_up_is_not_taken_for_a_wrong_clock(air, delay):
    air.play(air.sends("b", range(200), lambda place: place + delay(place)))
    assert air.places == [*range(200)]
    assert air.live[:40] == [*range(40)]
    assert max(map(delay, air.live)) * PERIOD_S < 3.5


def test_shared_frames_show_up_a_link_that_was_slow_from_the_start(air):
    air.play(air.sends("a", range(100)), air.sends("b", range(200), lambda place: place + 60))
    assert (air.places, air.live) == ([*range(200)], [*range(100)])


def test_a_frame_overtaken_by_a_newer_one_is_late(air):
    air.play(air.sends("a", range(0, 40, 2)), air.sends("b", range(1, 38, 2), lambda place: place + 1))
    assert (air.places, air.live) == ([*range(39)], [*range(0, 40, 2)])


def test_the_counter_overrules_a_time_that_would_put_an_old_frame_last(air):
    air.play(air.sends("a", [0, 1, 2, 10]), air.sends("b", [3], lambda _: 10, clock_s=4))
    assert (air.places, air.live) == ([0, 1, 2, 3, 10], [0, 1, 2, 10])


def test_stations_that_share_no_frame_come_onto_one_clock(air):
    air.play(air.sends("a", range(50)), air.sends("b", range(60, 100), clock_s=-300))
    assert air.live == [*range(50), *range(64, 100)]
    assert np.abs(air.time_errors_s(since=65)).max() < 0.05
    assert air.merger.frames_missed == 10


def test_without_the_first_station_the_second_gives_the_time(air):
    air.play(air.sends("b", A), air.sends("c", B, clock_s=200))
    assert air.places == UNION
    assert np.abs(air.time_errors_s()).max() < 0.002


@pytest.mark.parametrize("kind", ["counter", "no counter"])
@pytest.mark.parametrize("step_s", [-120, -2, 120])
@pytest.mark.parametrize("stepped", "ab")
def test_a_clock_that_is_set_in_flight_costs_only_seconds_of_live_scans(tmp_path, kind, step_s, stepped):
    air = Air(tmp_path, kind)
    steps = {stepped: lambda place: step_s * (place >= 80)}
    air.play(air.sends("a", A, clock_s=steps.get("a", 0)), air.sends("b", B, clock_s=steps.get("b", 0)))
    # Without a counter, frames dated wrongly for those seconds can pass for damaged copies.
    assert len(air.places) == len({*air.places}) >= len(UNION) - 4 * (kind == "no counter")
    assert {place for place in UNION if place > 100} <= {*air.live}
    assert air.time_errors_s(since=100) == pytest.approx(
        [step_s * (stepped == "a")] * sum(place >= 100 for place in UNION), abs=0.05
    )


def test_the_counter_wraps(air):
    air.play(air.sends("a", A, counter=lambda n: n - 90), air.sends("b", B, counter=lambda n: n - 90))
    assert air.live == UNION
    assert air.merger.frames_missed == 200 - len(UNION)


@pytest.mark.parametrize("outage", [(0, 0), (30, 170), (0, 170)])
def test_an_encoder_reset_loses_and_repeats_nothing(air, outage):
    reset = {"counter": lambda place: place % 100}
    air.play(air.sends("a", A, **reset), air.sends("b", B, cut(*outage), clock_s=100, **reset))
    assert air.places == UNION
    assert {*A} <= {*air.live}
    assert (air.merger.frames_missed, air.merger.disagreements) == (200 - len(UNION), 0)


def test_a_message_delivered_twice_counts_once(air):
    air.play(air.sends("a", range(40)), air.sends("a", range(10, 30), lambda _: 30))
    assert air.live == air.places == [*range(40)]


@pytest.mark.parametrize("kind", ["no crc", "bare"])
def test_the_first_of_two_copies_that_disagree_stands(tmp_path, kind):
    air = Air(tmp_path, kind)
    damage = {"value": lambda place: place % 10 == 5}
    air.play(air.sends("a", range(100)), air.sends("b", range(100), clock_s=-200, **damage))
    assert (air.places, air.merger.disagreements) == ([*range(100)], 10)
    assert not any(scans.counts[0, 4] for _, scans, _ in air.given)


@pytest.mark.parametrize("kind, bad", [("parity", (3,)), ("no crc", ())])
def test_a_copy_with_a_damaged_counter_is_still_a_copy(tmp_path, kind, bad):
    air = Air(tmp_path, kind)
    damage = {"counter": lambda n: n + 2048 * (n == 20), "bad": lambda n: bad * (n == 20)}
    air.play(air.sends("a", range(40), **damage), air.sends("b", range(40)))
    assert air.live == air.places == [*range(40)]
    assert (air.merger.disagreements, air.merger.frames_missed) == (1, 0)


def test_a_steady_payload_without_a_counter_gives_each_frame_once(tmp_path):
    air = Air(tmp_path, "no counter")
    air.play(air.sends("a", A, words=[7] * 9), air.sends("b", B, words=[7] * 9, clock_s=250.1))
    assert air.places == UNION


@pytest.mark.parametrize("kind", ["counter", "no counter"])
def test_a_restart_repeats_nothing_and_still_fills_old_gaps(tmp_path, kind):
    air = Air(tmp_path, kind)
    air.play(air.sends("a", [place for place in A if place < 100]))
    air.merger = LiveMerger(air.flight, ["a", "b"])
    air.merger.remember(concatenate([scans for _, scans, _ in air.given]))
    again = [place for place in A if place >= 90]
    air.play(air.sends("a", again, cut(0, 120)), air.sends("b", B, cut(0, 130), clock_s=60))
    assert air.places == UNION
    assert np.abs(air.time_errors_s()).max() < 0.002
    assert air.merger.frames_missed == 200 - len(UNION)


def following(folder, flight, deliveries):
    folder.mkdir()
    recorder, broker = Recorder(folder, flight, "merged"), RemoteBroker(Address("127.0.0.1", 1))
    return Follower(broker, ["a", "b"], flight, "merged", recorder, deliveries.append), recorder


@pytest.mark.parametrize(
    "kind, clock_s, resets_at",
    [*((kind, 0, 200) for kind in FRAMES), ("counter", 0, 100), ("counter", 77, 200), ("counter", -77, 200)],
)
def test_the_followers_recording_is_read_in_flight_order(tmp_path, monkeypatch, kind, clock_s, resets_at):
    air, counter = Air(tmp_path, kind), {"counter": lambda place: place % resets_at}
    follower, recorder = following(tmp_path / "recording", air.flight, [])
    follower._skew_s = 0
    for now_s, station, _, payload in sorted(
        air.sends("a", [*range(40), *range(120, 200)], **counter)
        + air.sends("b", range(40, 120), cut(40, 160), clock_s=clock_s, **counter)
    ):
        monkeypatch.setattr("groundstation.station.follower.steady_s", lambda now_s=now_s: now_s)
        follower._take(station, payload)
    recorder.close(START_S)
    data = read_flight([open_input(recorder.folder)])
    assert (data.scans.counts[:, 0] * 64 + data.scans.counts[:, 1]).tolist() == [*range(200)]
    assert bool(data.notes) == bool(clock_s)

    stored = open_input(recorder.folder)
    arrived = Heard(
        "", "merged", concatenate([*decode_pieces(air.flight, stored.pieces(lambda _: None))]), True
    )
    for inputs in permutations([arrived, Heard("", "a", data.scans[130:180])]):
        assert np.array_equal(merge(air.flight, inputs).scans.counts, data.scans.counts)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"old": "7 = 95.0", "new": "7 = 95.2"}, "where its counts give"),
        ({"manifest": "channel,module\n3,OTHER\n"}, "has a value for"),
    ],
)
def test_scans_made_with_another_flight_file_are_dropped(tmp_path, flight, change, cause):
    other = edited_flight(tmp_path / "other", **change)
    follower, recorder = following(tmp_path / "recording", flight, deliveries := [])
    good, wrong = ([*ScanMessages(each, "")(simulate(each, 3))] for each in (flight, other))
    minimal = {key: good[1][key] for key in ("time_ms", "counts", "flags")}
    for station, message in [("b", wrong[2]), ("a", good[0]), ("a", minimal)]:
        follower._take(station, to_json(message).encode())
    recorder.close(START_S)
    assert (len(deliveries), follower.counters()["frames_bad"]) == (2, 1)
    assert cause in follower.hint and "--config" in follower.hint


@pytest.mark.parametrize("clock_s", [0, 100])
@pytest.mark.parametrize(
    "kind, ahead", [("counter", 0), ("counter", 2000), ("no crc", 2000), ("no counter", 0)]
)
def test_a_station_that_hears_another_payload_is_refused_until_it_is_retuned(tmp_path, kind, ahead, clock_s):
    air, refused = Air(tmp_path, kind), []
    other = {"counter": lambda place: place + ahead * (place < 60), "value": lambda place: int(place < 60)}
    for sent in sorted(air.sends("a", range(80)) + air.sends("b", range(100), clock_s=clock_s, **other)):
        try:
            air.play([sent])
        except GroundstationError as error:
            assert "another payload than a" in str(error)
            refused.append(sent[1:3])
    assert {("b", place) for place in range(20, 60)} <= {*refused} <= {("b", place) for place in range(60)}
    assert air.live[-80:] == [*range(20, 100)]


@pytest.mark.parametrize("delay", [0, 5, 60])
@pytest.mark.parametrize("clock_s", [0, 2.5, -100])
def test_a_reset_or_a_slow_link_is_not_taken_for_another_payload(air, delay, clock_s):
    reset = {"counter": lambda place: place % 100}
    air.play(
        air.sends("a", A, **reset), air.sends("b", B, lambda place: place + delay, clock_s=clock_s, **reset)
    )
    assert air.places == UNION


@pytest.mark.parametrize("kind", FRAMES)
def test_the_followers_recording_decodes_to_what_it_gave_out(tmp_path, kind):
    air, deliveries = Air(tmp_path, kind), []
    follower, recorder = following(folder := tmp_path / "recording", air.flight, deliveries)
    bad = {"bad": lambda place: (5,) * ("parity" in kind and place % 7 == 0)}
    for _, station, _, payload in sorted(
        air.sends("a", A, **bad) + air.sends("b", B, cut(40, 160), clock_s=77.7, **bad)
    ):
        follower._take(station, payload)
    recorder.close(START_S)
    decoded = concatenate([*decode_pieces(air.flight, open_input(folder).pieces(lambda _: None))])
    published = [message for delivery in deliveries for message in delivery.messages]
    assert len(published) == len(UNION)
    assert [*ScanMessages(air.flight, "merged")(decoded)] == [
        {key: value for key, value in message.items() if key not in ("late", "heard_by")}
        for message in published
    ]


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"time_ms": "soon"}, "not a time"),
        ({"time_ms": True}, "not a time"),
        ({"time_ms": 10**30}, "not a time"),
        ({"origin": ["live"]}, "origin"),
        ({"counts": [0] * 8}, "9 counts"),
        ({"counts": [64] * 9}, "from 0 to 63"),
        ({"counts": [1.0] * 9}, "whole numbers"),
        ({"counts": [1] * 9}, "CRC"),
        ({"flags": "word-1:parity"}, "list of words"),
        ({"flags": ["word-1:parity"]}, "where there is none"),
        ({"padding": " " * MAX_MESSAGE_BYTES}, "limit"),
    ],
)
def test_a_malformed_message_is_refused_and_leaves_no_trace(air, change, cause):
    with pytest.raises(GroundstationError, match=cause):
        air.read(json.dumps(json.loads(air.message(0)) | change).encode())
    air.play(air.sends("a", range(3)))
    assert air.live == [0, 1, 2]


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=5,
)


def test_the_parser_takes_a_message_whole_or_refuses_it(air):
    good = json.loads(air.message(5))
    changed = st.dictionaries(st.sampled_from([*good]), JSON).map(lambda change: good | change)
    one_count = st.builds(
        lambda at, x: good | {"counts": [x if n == at else count for n, count in enumerate(good["counts"])]},
        st.integers(0, 8),
        st.integers(0, 63) | JSON,
    )
    texts = (JSON | changed | one_count).map(lambda message: json.dumps(message).encode())

    @given(st.binary() | st.sampled_from([b"[" * 50_000, b"9" * 5000, air.message(5)[:-1]]) | texts)
    def check(payload):
        try:
            copy = air.read(payload)
        except GroundstationError:
            return
        assert copy.station_s == json.loads(payload)["time_ms"] / 1000
        assert copy.scan.counts.tolist() == [good["counts"]] and not copy.scan.parity_failed.any()

    check()


def test_no_order_of_times_and_counters_breaks_the_merge(air):
    clocks_s = st.floats(-1e9, 1e9) | st.just(0)

    @given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 9), clocks_s), max_size=20))
    def check(arrivals):
        merger, given_out = LiveMerger(air.flight, ["a", "b", "c"]), set()
        for now, (station, place, clock_s) in enumerate(arrivals):
            if accepted := merger.accept(station, air.read(air.message(place, clock_s)), START_S + now):
                assert np.isfinite(accepted.scan.time_s).all()
                given_out.add(place)
        assert given_out == {place for _, place, _ in arrivals}

    check()
