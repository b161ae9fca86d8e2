"""Dating synthetic lines whose clocks fail, live and from a file."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundstation.pcm.packets import kiss_frame
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import Chain
from groundstation.scans.dating import clock
from groundstation.scans.dating.payload_time import GPS_ERA_S
from groundstation.scans.stream import Marks
from tests.support.payloads import NOON_S, written_flight

COUNT, PERIOD_S, DAY_S = 150, 4, 86_400
N = np.arange(COUNT)
TRUE_S = NOON_S + PERIOD_S * N
UPTIME_S = 5000.0 + PERIOD_S * N
WAYS = ["live", "poured", "file"]
"""As it is sent; a capture written to a port all at once, months later; and a bare file."""
FIELDS = {
    "counter": "counter = { column = 1 }",
    "time": "time_s = { column = 2 }",
    "uptime": "uptime_s = { column = 3, scale = 0.001, modulus = 4294967296 }",
}


@pytest.fixture(scope="module")
def flights(tmp_path_factory):
    def flight(names, period_s=PERIOD_S):
        fields = "\n".join(FIELDS[name] for name in names.split())
        text = f'[frame]\nframing = "lines"\nbit_rate = 1e9\nperiod_s = {period_s}\n[fields]\n{fields}\n'
        return written_flight(tmp_path_factory.mktemp("flight"), text + "reading = { column = 4 }\n")

    return flight


def lines(time_s=TRUE_S, uptime_s=UPTIME_S, counter=N, rows=N):
    return [f"{counter[n]},{time_s[n]:.0f},{round(1000 * uptime_s[n]) % 2**32},{n}\n".encode() for n in rows]


def decoded(flight, frames, arrived_s=None, start_s=None, not_before_s=None, at_once=False):
    """The times and the notes."""
    pieces = [b"".join(frames)] if at_once or arrived_s is None else frames
    if arrived_s is not None:
        pieces = [Marks(np.cumsum([len(each) for each in frames]), arrived_s, False, not_before_s), *pieces]
    if start_s is not None:
        pieces = [Marks([0], [start_s], is_start=True), *pieces]
    chain = Chain(flight)
    return concatenate([*chain.feed_all(pieces)]).time_s, " ".join(chain.notes().values())


def by_way(way, flight, frames, rows=N):
    arrivals = {"live": TRUE_S[rows] + 0.2, "poured": NOON_S + 200 * DAY_S + 0.001 * rows, "file": None}
    return decoded(flight, frames, arrivals[way], at_once=True)


def near(time_s, within_s=0.01):
    return pytest.approx(time_s, abs=within_s, rel=0, nan_ok=True)


FAULTS = {
    "frozen": (np.minimum(TRUE_S, TRUE_S[60]), "stood still"),
    "frozen for a while": (np.where((N > 40) & (N < 90), TRUE_S[40], TRUE_S), "stood still"),
    "two tomorrow": (TRUE_S + DAY_S * np.isin(N, (70, 71)), "86,400 s ahead"),
    "one an hour ahead": (TRUE_S + 3600 * (N == 70), "3,600 s ahead"),
    "three last year": (TRUE_S - 365 * DAY_S * np.isin(N, (70, 71, 72)), "365 days behind"),
    "the last tomorrow": (TRUE_S + DAY_S * (N == COUNT - 1), "86,400 s ahead"),
    "steps back an hour": (TRUE_S - 3600 * (N >= 50), "stepped back by 3,600 s"),
    "steps back a minute": (TRUE_S - 60 * (N >= 50), "stepped back by 60 s"),
    "rolls over in flight": (TRUE_S - GPS_ERA_S * (N >= 50), "1,024 weeks"),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("names", ["counter time", "uptime time"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_clock_moves_no_scan_and_is_named(flights, way, names, fault):
    time_s, notes = by_way(way, flights(names), lines(FAULTS[fault][0]))
    assert time_s == near(TRUE_S) and FAULTS[fault][1] in notes


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("fault", ["frozen", "two tomorrow", "three last year"])
def test_with_no_counter_either_the_period_serves(flights, way, fault):
    assert by_way(way, flights("time"), lines(FAULTS[fault][0]))[0] == near(TRUE_S)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("names", ["time", "counter time", "uptime time"])
def test_fades_are_no_fault(flights, way, names):
    rows = np.r_[:20, 45, 70:80, 140:COUNT]
    assert by_way(way, flights(names), lines(rows=rows), rows) == (near(TRUE_S[rows]), "")


@pytest.mark.parametrize("way", ["live", "file"])
def test_a_long_excursion_is_none_of_the_flight(flights, way):
    told_s = TRUE_S + DAY_S * ((N > 50) & (N < 90))
    assert by_way(way, flights("counter time"), lines(told_s))[0] == near(TRUE_S)


def test_a_clock_that_is_set_right_is_followed(flights):
    frames, flight = lines(TRUE_S - 900 * DAY_S * (N < 30)), flights("counter time")
    assert by_way("file", flight, frames)[0] == near(TRUE_S)
    time_s, notes = by_way("live", flight, frames)
    assert time_s[35:] == near(TRUE_S[35:]) and "leapt forward by 900 days" in notes


def test_a_frozen_clock_is_carried_on_at_the_pace_that_it_had(flights):
    frames = lines(FAULTS["frozen"][0])
    assert decoded(flights("counter time", period_s=6), frames)[0] == near(TRUE_S)


def test_a_clock_that_never_ran_gives_way_to_the_pcs(flights):
    time_s, _ = by_way("live", flights("counter time"), lines(np.full(COUNT, NOON_S - 9e6)))
    assert time_s[1:] == near(TRUE_S[1:] + 0.2)


def test_only_whole_gps_eras_are_mended(flights):
    flight, early = flights("counter time"), lines(TRUE_S - GPS_ERA_S)
    for time_s, notes in (decoded(flight, early, start_s=NOON_S - 9000), by_way("live", flight, early)):
        assert time_s == near(TRUE_S) and "1,024 weeks early" in notes
    time_s, notes = decoded(flight, lines(TRUE_S - 1000 * 7 * DAY_S), start_s=NOON_S)
    assert time_s == near(TRUE_S - 1000 * 7 * DAY_S) and "7,000 days behind --start" in notes


UPTIMES = {
    "plain": UPTIME_S,
    "wraps": 2**32 / 1000 - 200 + PERIOD_S * N,
    "one high": np.where(N == 70, 1_431_519, UPTIME_S),
    "one low": np.where(N == 70, 115, UPTIME_S),
    "one a little high": UPTIME_S + 32.768 * (N == 70),
    "one high and one low": np.select([N == 70, N == 71], [9e5, 3], UPTIME_S),
    "the second": np.where(N == 1, 9e5, UPTIME_S),
    "the last": np.where(N == COUNT - 1, 9e5, UPTIME_S),
    "the first high": np.where(N == 0, 9e5, UPTIME_S),
    "the first low": np.where(N == 0, 115, UPTIME_S),
}


@pytest.mark.parametrize("case", UPTIMES)
def test_an_uptime_spaces_the_scans_and_a_wild_one_moves_nothing(flights, case):
    flight, frames = flights("uptime"), lines(uptime_s=UPTIMES[case])
    assert decoded(flight, frames, start_s=NOON_S)[0] == near(TRUE_S)
    delays_s = np.append(0, np.random.default_rng(0).uniform(0, 0.4, COUNT - 1))
    time_s, _ = decoded(flight, frames, TRUE_S + delays_s, at_once=True)
    assert time_s == near(TRUE_S, 0.4) and np.mean(np.abs(np.diff(time_s) - PERIOD_S) < 0.001) > 0.97


def test_a_capture_that_is_poured_in_keeps_its_spacing(flights):
    rows = np.r_[:50, 100:COUNT]
    time_s, _ = by_way("poured", flights("counter uptime"), lines(rows=rows), rows)
    assert time_s - time_s[0] == near(TRUE_S[rows] - NOON_S)


@pytest.mark.parametrize("drift", [-0.005, 0.005])
def test_the_pcs_clock_keeps_a_drifting_uptime_right(flights, drift):
    late_s = TRUE_S + 30 * (N == 0) - PERIOD_S * N * (N < 8) + 30 * ((N > 0) & (N < 8))  # a modem's backlog
    time_s, _ = decoded(flights("uptime"), lines(uptime_s=UPTIME_S * (1 + drift)), late_s, at_once=True)
    assert time_s[20:] == near(TRUE_S[20:], 0.7)


@pytest.mark.parametrize(
    ("first_s", "rows"), [(5000, N), (2, np.r_[:10, 100:COUNT])], ids=["seen", "in a fade"]
)
def test_a_reboot_is_dated_by_the_next_time_there_is(flights, first_s, rows):
    uptime_s = np.where(N < 60, first_s + PERIOD_S * N, 1 + PERIOD_S * (N - 60.0))
    live_s, _ = decoded(flights("uptime"), lines(uptime_s=uptime_s, rows=rows), TRUE_S[rows], at_once=True)
    assert live_s == near(TRUE_S[rows])
    sometimes_s = np.where(np.isin(N, (5, 120)), TRUE_S, 0)
    assert decoded(flights("uptime time"), lines(sometimes_s, uptime_s, rows=rows)) == (
        near(TRUE_S[rows]),
        "",
    )
    if first_s == 5000:
        by_start_s, _ = decoded(flights("uptime"), lines(uptime_s=uptime_s), start_s=NOON_S)
        assert by_start_s == near(np.where(N < 60, TRUE_S, np.nan))


def test_a_file_longer_than_the_wait_is_dated_alike(flights, monkeypatch):
    monkeypatch.setattr(clock, "MAX_WAITING_FRAMES", 20)
    monkeypatch.setattr(clock, "_CONTEXT_FRAMES", 8)
    for wild in range(30, 45):
        frames = lines(np.where(N % 10 == 3, TRUE_S, 0), np.where(wild == N, 9e5, UPTIME_S))[:70]
        assert concatenate([*Chain(flights("uptime time")).feed_all(frames)]).time_s == near(TRUE_S[:70])


@pytest.mark.parametrize(("names", "period_s"), [("counter", 4), ("counter", 7), ("uptime", 4), ("", 4)])
def test_a_backlog_is_dated_forward(flights, names, period_s):
    rows = np.r_[:60, 70:COUNT] if names else N  # the port overflowed
    waited = (rows >= 40) & (rows < 100)
    arrived_s = np.where(waited, TRUE_S[99] + 0.001 * rows, TRUE_S[rows])
    not_before_s = np.where(waited, TRUE_S[39], np.nan)
    time_s, _ = decoded(flights(names, period_s), lines(rows=rows), arrived_s, not_before_s=not_before_s)
    assert time_s == near(TRUE_S[rows], 0.11)


def test_frames_past_the_last_mark_go_by_their_counter(flights):
    frames = lines(rows=(rows := np.r_[:60, 70:COUNT]))
    marks = Marks(np.cumsum([len(each) for each in frames[:30]]), TRUE_S[:30])
    assert concatenate([*Chain(flights("counter")).feed_all([marks, b"".join(frames)])]).time_s == near(
        TRUE_S[rows]
    )


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("names", ["counter time", "uptime time", "time"])
@pytest.mark.parametrize("behind", [0, 3])
def test_a_frame_that_is_heard_twice_is_one_scan(flights, way, names, behind):
    order = np.argsort(np.r_[N, N[::2] + behind + 0.5], kind="stable")
    rows = np.r_[N, N[::2]][order]
    time_s, notes = by_way(way, flights(names), lines(rows=rows), np.maximum.accumulate(rows))
    assert time_s == near(TRUE_S) and "heard twice" in notes


def test_repeats_do_not_hurry_a_bare_files_clock_and_steady_lines_are_no_repeats(flights):
    assert decoded(flights("counter"), lines(rows=N.repeat(2)), start_s=NOON_S)[0] == near(TRUE_S)
    assert decoded(flights(""), lines(rows=0 * N), start_s=NOON_S) == (near(TRUE_S), "")


def test_pairs_with_nothing_to_tell_them_apart_count_and_are_told(flights):
    time_s, notes = decoded(flights(""), lines(rows=N.repeat(2)), start_s=NOON_S)
    assert len(time_s) == 2 * len(N) and "came twice in a row" in notes
    by_chance = np.cumsum(np.random.default_rng(0).random(len(N)) < 0.5)
    assert decoded(flights(""), lines(rows=by_chance), start_s=NOON_S)[1] == ""


def test_gr_satellites_time_stamps_date_the_frames_after_them(tmp_path):
    text = (
        '[frame]\nframing = "kiss"\nbit_rate = 9600\nperiod_s = 1\n[fields]\na = { byte = 0, type = "u8" }\n'
    )
    times_ms = [round(1000 * NOON_S) // 256 * 256 + each for each in (0xC0, 0xDB, 90_000)]
    stamps = [b"\xc0\x09" + kiss_frame(struct.pack(">Q", each))[2:] for each in times_ms]
    stream = b"".join(stamp + kiss_frame(bytes([n])) for n, stamp in enumerate(stamps)) + kiss_frame(b"\x03")
    chain = Chain(written_flight(tmp_path, text), offset_s=7)
    scans = concatenate([*chain.feed_all(stream[at : at + 5] for at in range(0, len(stream), 5))])
    assert scans.time_s[:3] == near(np.array(times_ms) / 1000 + 7, 1e-6) and len(scans) == 4


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), names=st.sampled_from(["counter time", "uptime time", "uptime", "time"]))
def test_a_recording_decodes_to_what_was_published(flights, seed, names):
    rng, n = np.random.default_rng(seed), N[:60]

    def spoilt(values):
        leaps = rng.choice([0, -5000, 40, DAY_S], COUNT, p=[0.94, 0.02, 0.02, 0.02])
        values = values + leaps.cumsum() + rng.choice([0, 9e4, -300], COUNT, p=[0.9, 0.05, 0.05])
        return values[np.minimum(N, rng.integers(20, 90))]

    rows = np.sort(rng.choice(n, 60))
    frames = lines(np.where(rng.random(COUNT) < 0.2, 0, spoilt(TRUE_S)), spoilt(UPTIME_S), rows=rows)
    arrived_s = NOON_S + (TRUE_S[rows] - NOON_S) * rng.choice([1, 0.001]) + 0.01 * n
    not_before_s = np.where((n > 30) & (n < 40), arrived_s[30], np.nan)
    live, stored = (
        decoded(flights(names), frames, arrived_s, None, not_before_s, each) for each in (False, True)
    )
    assert live == (near(stored[0], 1e-6), stored[1]) and np.isfinite(live[0]).all()


def test_a_burst_of_lines_without_an_uptime_stays_between_the_uptimes_around_it(tmp_path):
    kinds = "".join(
        f'[packets.{name}]\nprefix = "{name},"\nperiod_s = {period_s}\nfields.{field} = {{ column = 2 }}\n'
        for name, period_s, field in (("a", 3, "uptime_s"), ("b", 1, "volts"))
    )
    flight = written_flight(tmp_path, f'[frame]\nframing = "lines"\nbit_rate = 1e9\nperiod_s = 1\n{kinds}')
    frames = [(f"b,{n}\n" if n % 12 else f"a,{n / 4}\n").encode() for n in range(121)]
    assert decoded(flight, frames, start_s=NOON_S)[0] == near(NOON_S + np.arange(121) / 4)


def test_an_uptime_that_is_still_in_milliseconds_gets_a_note(flights):
    assert (
        "scale = 0.001" in decoded(flights("uptime"), lines(uptime_s=1000 * PERIOD_S * N), start_s=NOON_S)[1]
    )
