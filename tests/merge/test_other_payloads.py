"""The offline merge of KISS frames, lines and packets with pauses."""

from dataclasses import replace

import numpy as np
import pytest

from groundstation import api
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import parse_time
from groundstation.merge.copies import Heard
from groundstation.merge.offline import merge
from tests.merge.payloads import KINDS, Payload

A, B = (np.flatnonzero(np.random.default_rng(seed).random(400) > 0.4) for seed in (1, 2))


def merged(payload, *inputs):
    return merge(payload.flight, [Heard(f"input{n}", f"s{n}", scans) for n, scans in enumerate(inputs)])


@pytest.mark.parametrize("clock_s", [0, 1.3, -400])
@pytest.mark.parametrize("kind", KINDS)
def test_two_stations_give_what_one_would_that_heard_it_all(tmp_path, kind, clock_s):
    payload = Payload(tmp_path, kind)
    second = payload.heard(B, clock_s + np.random.default_rng(0).uniform(-0.1, 0.1, len(B)))
    result, truth = merged(payload, payload.heard(A), second), payload.heard(np.union1d(A, B))
    np.testing.assert_array_equal(result.scans.mv, truth.mv)
    np.testing.assert_array_equal(result.scans.size, truth.size)
    np.testing.assert_allclose(result.scans.time_s, truth.time_s, rtol=0, atol=0.15)
    assert (result.notes, result.disagreements) == ((), 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_handover_keeps_every_frame_and_its_time(tmp_path, kind):
    payload = Payload(tmp_path, kind)
    result = merged(payload, payload.heard(range(230, 400)), payload.heard(range(200)))
    truth = payload.heard([*range(200), *range(230, 400)])
    np.testing.assert_array_equal(result.scans.mv, truth.mv)
    np.testing.assert_allclose(result.scans.time_s, truth.time_s, rtol=0, atol=0.001)


@pytest.mark.parametrize("kind", ["lines with a clock", "lines with a clock, no counter"])
@pytest.mark.parametrize("first", [range(3), range(60), range(20, 150)], ids=str)
def test_the_payloads_own_times_are_never_moved(tmp_path, kind, first):
    payload = Payload(tmp_path, kind)
    second = [0, 1, *range(100, 200)] if len(first) == 3 else range(100, 200)
    result = merged(payload, payload.heard(first, 300), payload.heard(second, -70))
    places = np.union1d(first, second)
    dated = places % 50 >= 3
    assert (result.scans.mv[:, 0].tolist(), result.notes) == (places.tolist(), ())
    np.testing.assert_allclose(result.scans.time_s[dated], payload.time_s[places[dated]], rtol=0, atol=0.001)
    assert not np.isnan(result.scans.received_s[dated]).any()


@pytest.mark.parametrize("kind", KINDS)
def test_two_payloads_are_refused(tmp_path, kind):
    one, other = Payload(tmp_path, kind), Payload(tmp_path, kind, serial=1)
    with pytest.raises(GroundstationError, match="different flights"):
        merged(one, one.heard(A), other.heard(B))


def test_a_line_that_repeats_is_still_given_each_time_that_it_was_sent(tmp_path):
    payload = Payload(tmp_path, "lines, no counter")
    steady = replace(payload.heard([4] * 100), time_s=payload.time_s[0] + 2.0 * np.arange(100))
    assert len(merged(payload, steady[:70], steady[30:]).scans) == 100


@pytest.mark.parametrize(
    ("folder", "name"),
    [("tracks", "eoss356.txt"), ("payloads/cygnss", "stream.tlm")],
    ids=["lines", "packets"],
)
def test_overlapping_parts_of_a_real_capture_give_the_whole(shared, tmp_path, folder, name):
    path, flight = shared / "data" / folder / name, api.load_flight(shared / "data" / folder)
    data, start_s = path.read_bytes(), parse_time("2024-04-21T13:00Z")
    cuts = [data.index(b"\n", len(data) * tenths // 10) + 1 for tenths in (3, 7)]
    (tmp_path / "early").write_bytes(data[: cuts[1]])
    (tmp_path / "late").write_bytes(data[cuts[0] :])
    _, whole = api.read_scans(path, flight=flight, start_s=start_s)
    _, scans = api.read_scans(tmp_path / "late", tmp_path / "early", flight=flight, start_s=start_s)
    np.testing.assert_array_equal(scans.time_s, whole.time_s)
    np.testing.assert_array_equal(scans.fields, whole.fields)
