"""Frames that come at another rate than the flight file says. The default frame is 640 bits at 1,280 bit/s."""

import re

import numpy as np
import pytest

from groundstation.flight.load import load_flight
from groundstation.scans.batch import UNKNOWN
from groundstation.scans.frame_rate import HeardScans, wrong_frame_rate, wrong_rate
from tests.support import packets
from tests.support.frames import DEFAULT, simulate

SENT = np.arange(80)
NO_COUNTER = np.full(80, UNKNOWN)


@pytest.mark.parametrize("bit_rate", [171, 1200, 1400, 2400])
@pytest.mark.parametrize("counter", [SENT, NO_COUNTER])
def test_another_bit_rate_is_named(bit_rate, counter):
    words = wrong_frame_rate(DEFAULT, SENT * 640 / bit_rate, counter)
    assert f"about {bit_rate} bit/s, but the flight file has bit_rate = 1280" in words


def test_slow_frames_are_found_though_they_arrive_in_bunches():
    time_s = 5 * (SENT // 5) + 0.5 * (SENT % 5)
    assert "Frames come every 1 s, as at about 640 bit/s" in wrong_frame_rate(DEFAULT, time_s, SENT)


@pytest.mark.parametrize("scenario", ["nominal", "bursts", "rough-link"])
def test_lost_frames_and_bursts_are_no_wrong_rate(flight, scenario):
    scans = simulate(flight, 400, scenario)
    assert len(scans) > 20
    for counter in (scans.counter, np.full(len(scans), UNKNOWN)):
        assert wrong_frame_rate(flight.frame, scans.time_s, counter) is None


def test_only_a_counter_tells_lost_frames_from_slow_ones():
    assert wrong_frame_rate(DEFAULT, 1.5 * SENT, 3 * SENT) is None
    assert wrong_frame_rate(DEFAULT, 1.5 * SENT, NO_COUNTER).endswith("Or else most frames are being lost")


@pytest.mark.parametrize("step_s", [-30, 600])
def test_a_pause_or_a_step_of_the_clock_is_no_wrong_rate(step_s):
    assert wrong_frame_rate(DEFAULT, 0.5 * SENT + step_s * (SENT > 30), SENT) is None


def test_a_little_filling_is_allowed_where_the_stream_has_the_right_rate():
    assert wrong_frame_rate(DEFAULT, 0.6 * SENT, SENT, 1280) is None
    assert wrong_frame_rate(DEFAULT, 0.6 * SENT, SENT, 1067)
    assert "give period_s" in wrong_frame_rate(DEFAULT, 2.0 * SENT, SENT, 1280)


def test_a_simulation_may_run_fast_and_a_few_scans_tell_nothing():
    assert wrong_frame_rate(DEFAULT, 0.2 * SENT, SENT, may_be_hurried=True) is None
    assert wrong_frame_rate(DEFAULT, 9.0 * SENT[:8], SENT[:8]) is None


def arrivals(periods_s, *, one_counter=False, heard=slice(None)):
    """Two minutes of the kinds status, cells and curve, for which the flight file has 1, 1 and 5 s."""
    sent = sorted(
        (n * each_s, n, kind) for kind, each_s in enumerate(periods_s) for n in range(int(120 / each_s))
    )
    time_s, counter, kinds = (np.array(column) for column in zip(*sent, strict=True))
    return HeardScans(time_s[heard], (np.arange(len(sent)) if one_counter else counter)[heard], kinds[heard])


@pytest.mark.parametrize("one_counter", [False, True])
def test_each_kind_of_packet_is_held_to_its_own_period(tmp_path, one_counter):
    fields = packets.FIELDS
    if one_counter:
        fields = re.sub(r"counter = .*\n", "", fields)
        fields = fields.replace("[fields]", '[fields]\ncounter = { byte = 5, type = "u16le" }')
    (tmp_path / "flight.toml").write_text(packets.FRAME + fields, encoding="utf-8")
    flight = load_flight(tmp_path)
    assert wrong_rate(flight, arrivals((1, 1, 5), one_counter=one_counter)) is None
    lossy = np.random.default_rng(0).random(264) < 0.4
    assert wrong_rate(flight, arrivals((1, 1, 5), one_counter=one_counter, heard=lossy)) is None
    assert wrong_rate(flight, arrivals((1, 4, 5), one_counter=one_counter)) == (
        "Packets of the kind cells come every 4 s, but the flight file expects them every 1 s; "
        "put the right period_s in [packets.cells]"
    )
