import os
import re
import subprocess
import sys
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from groundstation import api
from groundstation.common.errors import GroundstationError
from groundstation.merge.copies import Heard
from groundstation.merge.offline import merge
from groundstation.pcm.layout import Layout
from groundstation.scans.batch import concatenate
from tests.support.frames import edited_flight, scans_of, simulate
from tests.support.rig import decode, run


def later(scans, seconds):
    return replace(scans, time_s=scans.time_s + seconds)


def merged(flight, *inputs):
    return merge(flight, [Heard(f"input{n}", f"s{n}", scans) for n, scans in enumerate(inputs)])


def heard(count, seed):
    """Which frames a station hears that misses 40 %, singly and in long fades."""
    rng = np.random.default_rng(seed)
    return (rng.random(count) > 0.25) & np.repeat(rng.random(count // 50 + 1) > 0.2, 50)[:count]


@pytest.fixture(scope="module")
def whole(flight):
    """A flight whose counter wraps and whose encoder is later reset, twice."""
    parts = [
        simulate(flight, 400, seed=n, first_counter=first) for n, first in enumerate([2**20 - 200, 0, 0])
    ]
    return concatenate([later(part, 203 * n) for n, part in enumerate(parts)])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("clocks_apart_s", [0, 2.3, -400, np.nan])
def test_stations_give_exactly_the_union_in_flight_order(flight, whole, seed, clocks_apart_s):
    a, b = heard(len(whole), seed), heard(len(whole), seed + 100)
    result = merged(flight, whole[a], later(whole[b], clocks_apart_s))
    assert np.array_equal(result.scans.counts, whole[a | b].counts)
    assert np.isnan(clocks_apart_s) or np.allclose(
        result.scans.time_s, whole[a | b].time_s, rtol=0, atol=0.01
    )
    assert result.disagreements == 0
    assert [(c.heard, c.alone) for c in result.contributions] == [
        (a.sum(), (a & ~b).sum()),
        (b.sum(), (b & ~a).sum()),
    ]


def test_a_followers_scans_go_by_their_counter_even_if_they_came_far_faster_than_they_were_flown(flight):
    rng, scans = np.random.default_rng(0), simulate(flight, 200)
    scans = replace(scans, time_s=scans.time_s[0] + 0.04 * np.arange(200) + rng.uniform(-1.5, 1.5, 200))
    arrivals = rng.permutation(np.arange(0, 200, 2))
    result = merge(flight, [Heard("merged", "merged", scans[arrivals], by_arrival=True)])
    assert result.scans.counter.tolist() == sorted(arrivals)


def test_stations_that_share_no_frame_are_matched_by_the_counter(flight, whole):
    result = merged(flight, whole[0:400:2], later(whole[1:400:2], 190))
    assert np.array_equal(result.scans.counts, whole[:400].counts)
    assert result.contributions[1].clock_offset_s == -190


@pytest.mark.parametrize("cuts", [(100, 300), (400, 800), (390, 1000)])
def test_restarts_may_be_given_in_any_order(flight, whole, cuts):
    first, second, third = whole[: cuts[0]], whole[cuts[0] : cuts[1]], whole[cuts[1] :]
    result = merge(flight, [Heard("", "pad", scans) for scans in (third, first, second)]).scans
    assert np.array_equal(result.counts, whole.counts)
    assert np.array_equal(result.time_s, whole.time_s)


def test_stations_that_heard_different_parts_are_ordered_by_the_counter_not_their_clocks(flight, whole):
    result = merged(flight, later(whole[300:400], -240), whole[200:280])
    assert result.scans.counter.tolist() == [*range(80), *range(100, 200)]


def test_a_short_counter_is_matched_across_many_wraps(tmp_path):
    flight = edited_flight(tmp_path, "counter = [49, 50]", "counter = [50]")
    scans = simulate(flight, 4000)
    a, b = heard(4000, 1), heard(4000, 2)
    a[500:2900] = False
    assert np.array_equal(merged(flight, scans[a], later(scans[b], 300)).scans.counts, scans[a | b].counts)


def test_without_a_counter_frames_are_matched_on_content_and_time(tmp_path):
    flight = edited_flight(tmp_path, "counter = [49, 50]", "")
    scans, a, b = simulate(flight, 600), heard(600, 1), heard(600, 2)
    jitter_s = np.random.default_rng(0).uniform(0, 0.08, b.sum())
    assert np.array_equal(
        merged(flight, scans[a], later(scans[b], 95.2 + jitter_s)).scans.counts, scans[a | b].counts
    )


def test_copies_that_disagree_are_counted_and_the_best_is_used(tmp_path):
    flight = edited_flight(tmp_path, 'crc = "ccitt-false"', 'parity = "odd"')
    good = simulate(flight, 60)
    counts = good.counts.copy()
    counts[10, 2] ^= 1
    counts[20, 49] ^= 64  # the counter itself
    bad = scans_of(flight, counts.tolist(), good.time_s[0])[: len(good)]
    outvoted = merged(flight, bad, good, later(good, 5))
    bad.parity_failed[[10, 20], [2, 49]] = True
    for result in (outvoted, merged(flight, bad, good)):
        assert np.array_equal(result.scans.counts, good.counts)
        assert (result.disagreements, result.contributions[1].used) == (2, 2)


@pytest.mark.parametrize("apart_s", [0, 18 * 86400])
def test_another_flight_with_the_same_flight_file_is_refused(flight, apart_s):
    with pytest.raises(GroundstationError, match="different flights"):
        merged(flight, simulate(flight, 100), later(simulate(flight, 100, seed=1), apart_s))


def flown(flight, *counts):
    """A flight of (first counter, frames) stretches, with an encoder reset between each two."""
    parts = [simulate(flight, count, seed=n, first_counter=first) for n, (first, count) in enumerate(counts)]
    scans = concatenate(parts)
    return replace(scans, time_s=scans.time_s[0] + np.arange(len(scans)) * flight.frame.period_s)


def in_every_order(flight, truth, *inputs):
    """For inputs of (station, rows, clock error): the notes, and each scan's error on the first one's clock."""
    union, results = truth[np.unique(np.concatenate([rows for _, rows, _ in inputs]))], []
    for order in permutations(inputs):
        given = [Heard(name, name, later(truth[rows], clock_s)) for name, rows, clock_s in order]
        result = merge(flight, given)
        assert np.array_equal(result.scans.counts, union.counts)
        assert (np.diff(result.scans.time_s) > 0).all() and not result.disagreements
        moved_s = result.contributions[[each is inputs[0] for each in order].index(True)].clock_offset_s
        results.append((result.notes, result.scans.time_s - union.time_s - moved_s))
        assert result.contributions[0].clock_offset_s == 0
        assert np.allclose(results[0][1], results[-1][1], atol=0.01)
    return results[0][0], set(results[0][1].round(1).tolist())


@pytest.fixture(scope="module")
def unbroken(flight):
    return flown(flight, (0, 1800))


@pytest.fixture(scope="module")
def reset(flight):
    return flown(flight, (0, 600), (0, 600))


@pytest.fixture(scope="module")
def uncounted(tmp_path_factory):
    return edited_flight(tmp_path_factory.mktemp("uncounted"), "counter = [49, 50]", "")


def test_clocks_are_compared_through_a_third_station(flight, unbroken):
    inputs = ("a", np.r_[:600], 0), ("b", np.r_[500:1200], 120), ("c", np.r_[1100:1800], -200)
    assert in_every_order(flight, unbroken, *inputs) == ((), {0})


@pytest.mark.parametrize("start", [600, 610])
@pytest.mark.parametrize("station, clock_s", [("a", -100), ("b", -800), ("b", -300)])
def test_a_counter_that_runs_on_measures_a_slow_clock(flight, unbroken, start, station, clock_s):
    inputs = ("a", np.r_[:600], 0), (station, np.r_[start:1200], clock_s)
    [note], errors_s = in_every_order(flight, unbroken, *inputs)
    assert errors_s == {0} and f"{-clock_s}.0 s apart" in note


@pytest.mark.parametrize("station, errors_s", [("a", {0, 300}), ("b", {0})])
def test_lost_time_is_a_pause_at_one_station_and_a_fast_clock_at_two(flight, unbroken, station, errors_s):
    [note], found_s = in_every_order(flight, unbroken, ("a", np.r_[:600], 0), (station, np.r_[600:900], 300))
    assert found_s == errors_s and "300.0 s" in note


@pytest.mark.parametrize("rows", [np.r_[50:300], np.r_[100:300], np.r_[250:400]])
def test_frames_replayed_fast_keep_their_times(flight, unbroken, rows):
    fast = replace(unbroken, time_s=unbroken.time_s[0] + np.arange(len(unbroken)) / 100)
    assert in_every_order(flight, fast, ("a", np.r_[:100], 0), ("b", rows, 0)) == ((), {0})


def test_a_stuck_counter_loses_nothing(flight, unbroken):
    rows = unbroken.counts[:200].copy()
    rows[100:, 48:50] = rows[100, 48:50]
    stuck = scans_of(flight, rows.tolist(), unbroken.time_s[0])
    assert in_every_order(flight, stuck, ("a", np.r_[:150], 0), ("b", np.r_[120:200], 40)) == ((), {0})


@pytest.mark.parametrize(
    "a, b",
    [
        (np.r_[301:590], np.r_[611:800]),
        (np.r_[:100, 401:590], np.r_[751:900]),
        (np.r_[:300], np.r_[950:1200]),
        (np.r_[:500], np.r_[651:1200]),
    ],
)
def test_clocks_that_tell_of_a_reset_between_two_stations_are_believed(flight, reset, a, b):
    [_], errors_s = in_every_order(flight, reset, ("a", a, 0), ("b", b, 0))
    assert errors_s == {0}


def test_a_count_is_not_continued_past_a_reset_that_was_heard(flight):
    truth = flown(flight, (0, 318), (0, 582))
    assert in_every_order(flight, truth, ("a", np.r_[771:900], 0), ("b", np.r_[98:368], 120))[1] == {0}


def heard_as(truth, *inputs, stated=None):
    """Inputs of (name, rows, clock error), with `stated` offsets applied. A name's first letter is its station."""
    stated = stated or {}
    return [
        Heard(name, name[0], later(truth[rows], clock_s + stated.get(name, 0)), False, stated.get(name))
        for name, rows, clock_s in inputs
    ]


def options_in(notes):
    return {name: float(s) for name, s in re.findall(r"--clock-offset-of (\w+)=(-?[\d.]+)", " ".join(notes))}


def assert_as_the_clocks_have_it(result, given):
    scans = concatenate([each.scans for each in given])
    scans = scans[np.argsort(scans.time_s)]
    assert np.array_equal(result.scans.time_s, scans.time_s)
    assert np.array_equal(result.scans.counts, scans.counts)


@pytest.mark.parametrize(
    "name, start, clock_s",
    [("b", 600, -1200), ("b", 610, 3600), ("a2", 600, -3600), ("a2", 600, 300), ("b", 700, 400)],
)
def test_where_the_evidence_is_open_the_times_stand_and_the_printed_option_gives_the_other_reading(
    flight, unbroken, name, start, clock_s
):
    inputs = ("a", np.r_[:600], 0), (name, np.r_[start:1200], clock_s)
    for order in permutations(inputs):
        result = merge(flight, given := heard_as(unbroken, *order))
        assert_as_the_clocks_have_it(result, given)
        assert options_in(result.notes) == {order[1][0]: order[0][2] - order[1][2]}
        mended = merge(flight, heard_as(unbroken, *order, stated=options_in(result.notes)))
        truth = unbroken[np.r_[:600, start:1200]]
        assert np.array_equal(mended.scans.counts, truth.counts) and not mended.notes
        assert np.allclose(mended.scans.time_s, truth.time_s + order[0][2], rtol=0, atol=0.01)


def test_the_printed_option_undoes_a_mended_clock(flight, unbroken):
    inputs = ("a", np.r_[:600], 0), ("b", np.r_[600:900], 300)
    stated = options_in(merge(flight, heard_as(unbroken, *inputs)).notes)
    assert stated == {"b": 0}
    given = heard_as(unbroken, *inputs, stated=stated)
    assert_as_the_clocks_have_it(merge(flight, given), given)


def test_shared_frames_overrule_a_stated_offset_and_say_so(flight, unbroken):
    given = heard_as(unbroken, ("a", np.r_[:200], 0), ("b", np.r_[100:300], 40), stated={"b": -10})
    result = merge(flight, given)
    assert np.allclose(result.scans.time_s, unbroken.time_s[:300], rtol=0, atol=0.01)
    assert "b was moved -30.0 s beyond" in result.notes[0] and result.contributions[1].clock_offset_s == -40


@pytest.mark.parametrize("b, clock_s", [(np.r_[651:1200], -200.1), (np.r_[630:680], -130.1)])
def test_a_slow_clock_across_a_reset_is_not_guessed_at(flight, reset, b, clock_s):
    inputs = ("a", np.r_[:500], 0), ("b", b, clock_s)
    result = merge(flight, given := heard_as(reset, *inputs))
    assert_as_the_clocks_have_it(result, given)
    least = options_in(result.notes)
    assert "at least" in result.notes[0] and 0 < least["b"] <= -clock_s
    truth = reset[np.r_[:500, b]]
    assert np.array_equal(merge(flight, heard_as(reset, *inputs, stated=least)).scans.counts, truth.counts)
    mended = merge(flight, heard_as(reset, *inputs, stated={"b": -clock_s}))
    assert np.allclose(mended.scans.time_s, truth.time_s, rtol=0, atol=0.01)


def errors_after_a_reset_s(flight):
    inputs = ("a", np.r_[:300], 0), ("b", np.r_[100:400], 40), ("c", np.r_[600:700], 0)
    return in_every_order(flight, flown(flight, (0, 600), (0, 100)), *inputs)[1]


@pytest.mark.parametrize("hash_seed", ["1", "2", "3"])
def test_an_input_after_a_reset_keeps_its_times_under_any_hash_seed(hash_seed):
    script = (
        "from groundstation.flight.load import load_flight; from tests.merge.test_offline import *;"
        "assert errors_after_a_reset_s(load_flight(None)) == {0}"
    )
    environment = os.environ | {"PYTHONHASHSEED": hash_seed}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[2], check=True)


@pytest.mark.parametrize("first_counter", [0, 40, 50_000, 2**20 - 5000])
def test_two_payloads_at_one_time_are_refused(flight, uncounted, first_counter):
    for each in (flight, uncounted):
        one, other = simulate(each, 120, seed=1), simulate(each, 120, seed=2, first_counter=first_counter)
        for order in permutations((one, other)):
            with pytest.raises(GroundstationError, match="different flights"):
                merged(each, *order)


@pytest.mark.parametrize("clock_s", [-60.1, 0, 60])
def test_a_handover_without_a_counter_keeps_every_frame_and_its_time(uncounted, clock_s):
    given = heard_as(flown(uncounted, (0, 600)), ("a", np.r_[:300], 0), ("b", np.r_[300:600], clock_s))
    result = merge(uncounted, given)
    assert_as_the_clocks_have_it(result, given)
    assert ("--clock-offset-of b=60.1" if clock_s < 0 else "--clock-offset-of b=SECONDS") in result.notes[0]


def test_without_a_counter_clocks_are_compared_through_a_third_station(uncounted):
    inputs = ("a", np.r_[:200], 0), ("b", np.r_[150:400], 120), ("c", np.r_[350:600], -200)
    assert in_every_order(uncounted, flown(uncounted, (0, 600)), *inputs) == ((), {0})


def test_random_flights_merge_rightly_wherever_the_clocks_are_measured_or_stated(flight, unbroken, reset):
    truths = [unbroken[:1200], reset, flown(flight, (2**20 - 300, 700), (0, 500))]
    for seed in range(120):
        rng, truth, inputs = np.random.default_rng(seed), truths[seed % 3], []
        for station in "abc"[: rng.integers(2, 4)]:
            clock_s, start = rng.choice([0, 0, 3, -45.1, 120.2, -200.3]), rng.integers(0, 1000)
            rows = np.arange(start, min(start + rng.integers(100, 700), 1200))
            rows = rows[heard(len(rows), rng.integers(99)) | (rng.random() < 0.5)]
            restarts = enumerate(np.array_split(rows, rng.integers(1, 3)))
            inputs += [(f"{station}{n}", part, clock_s) for n, part in restarts if len(part)]
        union = truth[np.unique(np.concatenate([rows for _, rows, _ in inputs]))]
        linked = {inputs[0][0][0]}
        for (one, ours, _), (other, theirs, _) in [*permutations(inputs, 2)] * 2:
            if one[0] in linked and np.intersect1d(ours, theirs).size:
                linked.add(other[0])
        measured = linked == {name[0] for name, _, _ in inputs}
        stated = None if measured else {name: -clock_s for name, _, clock_s in inputs}
        order = [inputs[n] for n in rng.permutation(len(inputs))]
        scans = merge(flight, heard_as(truth, *order, stated=stated)).scans
        assert np.array_equal(scans.counts, union.counts), seed
        assert np.allclose(scans.time_s, union.time_s + measured * order[0][2], rtol=0, atol=0.01), seed

        # With nothing stated, no frame is lost or doubled, and the order of the inputs decides nothing.
        outcomes = set()
        for each in (inputs, order):
            try:
                scans = merge(flight, heard_as(truth, *each)).scans
            except GroundstationError:
                assert truth is not truths[0] and not measured, seed
                outcomes.add("refused")
                continue
            assert sorted(scans.counts.tolist()) == sorted(union.counts.tolist()), seed
            assert (np.diff(scans.time_s) > -1e-3).all(), seed
            outcomes.add((scans.counts.tobytes(), abs(np.diff(scans.time_s).round(2)).tobytes()))
        assert len(outcomes) == 1, seed


def test_start_dates_the_first_bare_file_and_the_counter_the_rest(tmp_path, flight, reset, uncounted):
    layout, start_s = Layout(flight.frame), reset.time_s[0]
    for name, rows in {
        "a": np.r_[100:200],
        "b": np.r_[200:300],
        "c": np.r_[:50],
        "d": np.r_[700:750],
    }.items():
        (tmp_path / name).write_bytes(b"".join(map(layout.build, reset.counts[rows].tolist())))
    _, scans = api.read_scans(*(tmp_path / name for name in "abcd"), start_s=start_s + 50)
    assert np.array_equal(scans.counts, reset.counts[np.r_[:50, 100:300, 700:750]])
    assert np.allclose(scans.time_s[:250], reset.time_s[np.r_[:50, 100:300]], rtol=0, atol=0.01)
    assert np.isnan(scans.time_s[250:]).all()
    with pytest.raises(GroundstationError, match="dates only the first"):
        api.read_scans(tmp_path / "a", tmp_path / "b", flight=uncounted, start_s=start_s)

    done = run("reduce", *"abd", "--start", "1974-04-05T18:25:00Z", "--out", "result", cwd=tmp_path)
    for text in (done.stderr, (tmp_path / "result" / "report.html").read_text(encoding="utf-8")):
        assert "50 frames of d have no time" in text


def test_the_commands_take_several_recordings(tmp_path):
    edited_flight(tmp_path / "other", '"73-2"', '"73-3"')
    generate = ("generate", "--format", "recording", "--duration", 60, "--start", "1974-04-05T18:25:00Z")
    for name, more in {
        "a": ("--bit-error-rate", 8e-4),
        "b": ("--slips", 0.4),
        "c": ("--config", "other"),
    }.items():
        run(*generate, "--out", name, "--station", name, *more, program="firmware_sim", cwd=tmp_path)
    a, b, both = (
        [s["counter"] for s in decode(*(tmp_path / n for n in names))] for names in ("a", "b", "ab")
    )
    assert both == sorted({*a, *b})
    assert len(both) > max(len(a), len(b))
    run("reduce", "a", "b", "--out", "result", cwd=tmp_path)
    assert f"{len(both)} frames in all" in (tmp_path / "result" / "report.html").read_text(encoding="utf-8")
    assert "different flights" in run("decode", "a", "c", code=2, cwd=tmp_path).stderr
