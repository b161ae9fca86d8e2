import json
from types import SimpleNamespace

import numpy as np
import pytest

from groundstation.checkout.checks import check_payload
from groundstation.common.utc import iso
from groundstation.conditions.judge import judge
from groundstation.pcm.layout import Layout
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.table import Table
from groundstation.sources.excerpt import last_of, listen_to
from groundstation.sources.stored import open_input
from tests.support.frames import edited_flight, scans_of, simulate
from tests.support.payloads import (
    BINARY_MV,
    NOON_S,
    PACKERS,
    binary_packet,
    csv_line,
    example,
    written_flight,
)
from tests.support.rig import run

SCAN = np.arange(120)


@pytest.fixture(scope="module")
def counts(flight):
    return simulate(flight, 120, "pad").counts.astype(int)


def check(flight, counts, **options):
    scans = scans_of(flight, np.clip(counts, 0, 1023).round().astype(int).tolist())
    result = check_payload(judge(Table(flight, scans)), 0, **options)
    return [(finding.channel, finding.kind) for finding in result.findings], result.notes


def in_light(flight, counts, share):
    lit, cells = counts.astype(float), [module.channel - 1 for module in flight.modules]
    lit[:, cells] = lit[:, cells] * share + np.random.default_rng(0).normal(1, 0.5, (len(counts), len(cells)))
    return lit


def test_the_faulty_payload_gives_exactly_its_four_faults(shared):
    result = json.loads(run("checkout", shared / "cases" / "faulty-payload", "--json", code=1).stdout)
    assert [(f["channel"], f["kind"]) for f in result["findings"]] == [
        (9, "shorted"),
        (21, "reference"),
        (22, "open"),
        (30, "noise"),
    ]
    words = run("checkout", shared / "cases" / "clean").stdout
    assert words.startswith("GO")
    assert "against a watch" in words
    assert "hours of recording" in words


def test_dark_modules_are_not_proven_unless_the_payload_is_covered(tmp_path, flight, counts):
    for share in (0.0, 0.01):
        assert check(flight, in_light(flight, counts, share))[0] == [(None, "unproven")]
        assert check(flight, in_light(flight, counts, share), covered=True)[0] == []
    dark = np.clip(in_light(flight, counts, 0.0), 0, 1023).astype(int).tolist()
    (tmp_path / "bits").write_bytes(b"".join(map(Layout(flight.frame).build, dark)))
    assert "--covered" in run("checkout", tmp_path / "bits", code=1).stdout
    assert run("checkout", tmp_path / "bits", "--covered").stdout.startswith("GO")


def test_saying_covered_hides_no_fault_of_a_payload_in_the_light(flight, counts):
    faulty = counts.copy()
    faulty[:, 8] = 0
    assert check(flight, faulty, covered=True)[0] == [(9, "shorted")]


def test_haze_and_passing_cloud_are_no_faults(flight, counts):
    cloud = 0.6 + 0.35 * np.sin(np.arange(120) / 9)[:, None]
    for share in (0.08, 0.5, cloud):
        assert check(flight, in_light(flight, counts, share))[0] == []


def test_an_open_load_shows_even_in_the_shade(flight, counts):
    dark = in_light(flight, counts, 0.0)
    dark[:, 4] = 1023
    assert check(flight, dark, covered=True)[0] == [(5, "open")]


@pytest.mark.parametrize(
    ("channel", "change", "kind"),
    [
        (36, lambda c: 0 * c + 2, "shorted"),
        (10, lambda c: 0.3 * c, "weak"),
        (10, lambda c: c + np.random.default_rng(0).normal(0, 6, len(c)), "noise"),
        (22, lambda c: 0 * c + 1015, "high"),
        (9, lambda c: np.where(SCAN == 50, 0, c), "intermittent"),
        (30, lambda c: c + 150 * (SCAN % 12 == 0), "intermittent"),
        (22, lambda c: np.where(SCAN // 3 == 20, 1023, c), "open"),
        (21, lambda c: np.where(SCAN // 11 == 5, 0, c), "reference"),
        (7, lambda c: c - 40 * (SCAN == 50), "reference"),
        (18, lambda c: c + np.random.default_rng(0).normal(0, 80, len(c)), "thermistor"),
        (18, lambda c: np.where(SCAN == 50, 0, c), "thermistor"),
        (2, lambda c: c + 100 * (SCAN == 50), "thermistor"),
        (7, lambda c: 0 * c + 1023, "reference"),
        (28, lambda c: c + 25, "reference"),
        (18, lambda c: 0 * c, "thermistor"),
        (34, lambda c: c + 250, "thermistor"),
    ],
)
def test_each_fault_names_its_channel_and_no_other(flight, counts, channel, change, kind):
    faulty = counts.astype(float)
    faulty[:, channel - 1] = change(faulty[:, channel - 1])
    assert check(flight, faulty)[0] == [(channel, kind)]


def test_hum_on_every_module_is_one_fault(flight, counts):
    assert check(flight, in_light(flight, counts, 1 + 0.02 * np.sin(2.0 * np.arange(120))[:, None]))[0] == [
        (None, "noise")
    ]


@pytest.mark.parametrize(
    "fault", [("--bit-error-rate", 5e-4), ("--bit-error-rate", 0.5), ("--scenario", "bursts")]
)
def test_a_poor_link_is_no_go(tmp_path, fault):
    run("generate", "--out", tmp_path / "bits", "--duration", 90, *fault, program="firmware_sim")
    assert [
        f["kind"] for f in json.loads(run("checkout", tmp_path / "bits", "--json", code=1).stdout)["findings"]
    ] == ["link"]


def test_broken_cloud_and_a_glimpse_of_sun_are_no_faults(flight, counts):
    walks = [np.random.default_rng(seed).normal(0, 0.02, 120).cumsum() for seed in range(5)]
    steps = [np.where(SCAN > 60, 0.02, 1), np.where(SCAN // 2 == 30, 1, 0.01), np.where(SCAN == 30, 0.1, 1)]
    for share in (*(np.clip(0.6 + walk, 0.1, 1) for walk in walks), *steps):
        assert check(flight, in_light(flight, counts, share[:, None]))[0] == []


@pytest.mark.parametrize("alive", [1, 3, 6, 12])
def test_a_few_modules_in_the_sun_show_that_it_is_not_shade(flight, counts, alive):
    channels, faulty = [module.channel for module in flight.modules], counts.copy()
    faulty[:, np.array(channels[alive:]) - 1] = 0
    dead = [(channel, "shorted") for channel in channels[alive:]]
    assert check(flight, faulty)[0] == (dead if alive > 1 else [(None, "unproven"), (channels[0], "high")])


def test_without_a_crc_two_damaged_words_are_forgiven(tmp_path, counts):
    flight = edited_flight(tmp_path, 'crc = "ccitt-false"', 'crc = "none"')
    damaged = counts.copy()
    for first, (channel, count) in enumerate([(9, 0), (22, 1023), (21, 0), (18, 0), (2, 800)]):
        damaged[[first + 10, first + 70], channel - 1] = count
    assert check(flight, damaged)[0] == []
    damaged[40, 8] = 0
    assert check(flight, damaged)[0] == [(9, "intermittent")]


@pytest.mark.parametrize(("noise", "good", "lost"), [(81, 39, 81), (0.9, 39, 0), (81, 120, 0)])
def test_noise_before_the_first_frame_is_lost_frames(tmp_path, flight, counts, noise, good, lost):
    frames = b"".join(map(Layout(flight.frame).build, counts[:good].tolist()))
    (tmp_path / "bits").write_bytes(np.random.default_rng(0).bytes(int(80 * noise)) + frames)
    result = json.loads(run("checkout", tmp_path / "bits", "--json", code=int(lost > 0)).stdout)
    assert (result["scans"], result["frames_lost"]) == (good, lost)


def test_silence_before_the_first_frame_is_lost_frames_but_for_ten_seconds(monkeypatch, flight, counts):
    reads = [b""] * 81 + [Layout(flight.frame).build(words) for words in counts[:39].tolist()]
    monkeypatch.setattr(
        "groundstation.sources.excerpt.time", SimpleNamespace(monotonic=lambda: -len(reads) / 2)
    )
    source = SimpleNamespace(
        is_serial_port=True,
        open=lambda: None,
        close=lambda: None,
        read=lambda: reads.pop(0),
        why_no_frames=lambda wait=False: None,
    )
    excerpt = listen_to(source, flight, 60, lambda _: None)
    assert (len(excerpt.scans), excerpt.frames_lost) == (39, pytest.approx(81 - 20, abs=1))


def test_a_tracker_that_loses_the_sun_is_not_hum(flight, counts):
    lost = SCAN % 10 == 0
    swinging = in_light(flight, counts, np.where(lost, 0.95, 1)[:, None])
    swinging[lost, 47] = 0
    assert check(flight, swinging) == ([], ())


def listen(monkeypatch, flight, frames, every_s, seconds=60):
    """A port that gives these frames at this pace, on a clock of its own."""
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr("groundstation.sources.excerpt.time", clock)
    frames = iter(frames)

    def read():
        clock.now_s += every_s
        return next(frames, b"")

    source = SimpleNamespace(
        is_serial_port=True,
        open=lambda: None,
        close=lambda: None,
        read=read,
        why_no_frames=lambda wait=False: None,
    )
    excerpt = listen_to(source, flight, seconds, lambda _: None)
    return check_payload(
        judge(Table(flight, excerpt.scans)), excerpt.frames_lost, wrong_rate=excerpt.wrong_rate
    ).findings


@pytest.mark.parametrize(
    ("stated", "true", "seconds"), [(9600, 1280, 60), (9600, 1280, 6), (1280, 19_200, 60), (1200, 1280, 60)]
)
def test_another_bit_rate_is_a_finding(monkeypatch, tmp_path, stated, true, seconds):
    flight = edited_flight(tmp_path, "bit_rate = 1280", f"bit_rate = {stated}")
    frames = list(map(Layout(flight.frame).build, simulate(flight, 250, "pad").counts.tolist()))
    [finding] = listen(monkeypatch, flight, frames, 640 / true, seconds)
    assert finding.kind == "frame_rate"
    assert f"about {true} bit/s" in finding.message
    assert listen(monkeypatch, flight, frames, 640 / stated, 10) == ()


@pytest.mark.parametrize(("every_s", "kinds"), [(0.2, []), (1, []), (4, ["frame_rate"])])
def test_lines_may_come_faster_than_their_period_but_not_much_slower(monkeypatch, every_s, kinds):
    findings = listen(monkeypatch, example("csv"), map(csv_line, range(400)), every_s)
    assert [finding.kind for finding in findings] == kinds


def test_other_traffic_does_not_hide_that_the_payload_has_stopped(monkeypatch):
    lines = [*map(csv_line, range(30)), *[b"watchdog reset\n"] * 40]
    assert [finding.kind for finding in listen(monkeypatch, example("csv"), lines, 1)] == ["link"]


def test_a_recordings_times_show_another_bit_rate(tmp_path, flight, counts):
    wrong = edited_flight(tmp_path, "bit_rate = 1280", "bit_rate = 9600")
    (tmp_path / "stream.bin").write_bytes(b"".join(map(Layout(flight.frame).build, counts.tolist())))
    rows = "".join(f"{80 * n},{iso(NOON_S + n / 2)}\n" for n in range(1, 121))
    (tmp_path / "times.csv").write_text(f"offset,utc\n{rows}", encoding="utf-8")
    assert "about 1280 bit/s" in last_of(open_input(tmp_path, wrong), 60, lambda _: None).wrong_rate
    right = last_of(open_input(tmp_path, flight), 60, lambda _: None)
    assert (right.timed, right.wrong_rate) == (True, None)


def check_stream(flight, frames):
    result = check_payload(
        judge(Table(flight, concatenate(list(decode_pieces(flight, [b"".join(frames)], NOON_S))))), 0
    )
    return [(finding.channel, finding.kind) for finding in result.findings], " ".join(result.notes)


@pytest.mark.parametrize("name", PACKERS)
def test_each_example_is_go_and_says_what_cannot_apply(name):
    findings, notes = check_stream(example(name), map(PACKERS[name], range(30)))
    assert findings == []
    assert "Without references" in notes
    assert ("no full scale" in notes) == (name in ("csv", "ukhas"))


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda mv: mv, []),
        (lambda mv: mv - [0, 0, 66.5, 0, 0, 0, 0, 0], [(3, "shorted")]),
        (lambda mv: np.where(np.arange(8) == 1, 32_767 / 128, mv), [(2, "open")]),
        (lambda mv: mv + np.outer(np.sin(2.0 * SCAN), np.arange(8) == 4), [(5, "noise")]),
        (lambda mv: mv - BINARY_MV + 0.5, [(None, "unproven")]),
    ],
)
def test_a_fine_converter_is_judged_by_the_modules_own_size(change, found):
    mv = change(np.random.default_rng(0).normal(BINARY_MV, 0.08, (120, 8)))  # ten of its counts
    assert check_stream(example("binary"), [binary_packet(n, mv=row) for n, row in enumerate(mv)])[0] == found


def test_a_column_with_no_number_is_a_finding():
    lines = [csv_line(n, (68.4, np.nan, 33.1), plate_c=-127) for n in range(30)]
    assert check_stream(example("csv"), lines)[0] == [(None, "thermistor"), (2, "unproven")]


def test_eight_cells_at_a_fixed_scale_are_checked(tmp_path):
    text = '[frame]\nbit_rate = 1200\nsync = "0xFAF320"\nword_bits = 12\nwords = 8\n[calibration]\nmv_per_count = 0.025'
    flight = written_flight(
        tmp_path, text, "channel,module\n" + "".join(f"{n},cell-{n}\n" for n in range(1, 9))
    )
    counts = np.random.default_rng(0).normal(2700, 4, (60, 8)).round().astype(int)
    counts[:, 6] = 3
    findings, notes = check_stream(flight, map(Layout(flight.frame).build, counts.tolist()))
    assert findings == [(7, "shorted")]
    assert "no thermistors" in notes
