"""Finding the frame: in synthetic captures of random formats, in noise, and in what others recorded."""

import json
import tomllib

import numpy as np
import pytest

from groundstation.flight.checksums import check_kind
from groundstation.inspection.capture import PART_BYTES, find_frame
from groundstation.inspection.stated import decode_with
from groundstation.inspection.stretches import flipped
from groundstation.pcm.coding import whitening_bytes
from groundstation.sources.unknown import inspect_input
from tests.inspection.captures import Format, back_to_back, random_format, with_gaps
from tests.support.payloads import csv_line, kiss_packet, ukhas_line
from tests.support.rig import decode, run


def sync_of(form):
    return f"{form.sync:0{form.sync_bits}b}"


@pytest.mark.parametrize("seed", range(1000, 1016))
def test_a_checked_frame_is_found_at_any_bit_and_polarity(seed):
    rng = np.random.default_rng(seed)
    form = random_format(rng, checked=True)
    frames = list(form.frames(60, rng))
    data = back_to_back(frames, rng, error_rate=1e-5)
    finding = find_frame(data)
    assert (finding.spec.frame_bits, finding.confidence) == (len(frames[0]), "certain")
    assert finding.check_kind == check_kind(form.check).name
    polarities = [sync_of(form), *([flipped(sync_of(form))] if "sync" in finding.guesses else [])]
    assert finding.spec.sync[:16] in [sync[:16] for sync in polarities]
    assert decode_with(finding, [data]).frames >= 52


@pytest.mark.parametrize("filler", [None, 0x00, 0x55, 0xFF])
def test_frames_with_gaps_between_them(filler):
    rng = np.random.default_rng(7)
    frames = list(Format(0xB5E4, 16, 8, 40, check="CRC16-MODBUS", check_order="little").frames(50, rng))
    finding = find_frame(data := with_gaps(frames, rng, filler))
    assert (finding.spec.frame_bits, finding.frame["sync"][:6]) == (352, "0xB5E4")
    assert finding.frame["checks"] == [{"kind": "crc-16/modbus", "order": "le"}]
    assert "period_s" in finding.guesses
    assert decode_with(finding, [data]).frames == 50


@pytest.mark.parametrize(("lsb_first", "parity"), [(False, "none"), (True, "odd"), (False, "even")])
def test_words_parity_and_counter_without_a_check(lsb_first, parity):
    rng = np.random.default_rng(3)
    form = Format(0xFAF320, 24, 12, 40, lsb_first, parity)
    finding = find_frame(back_to_back(list(form.frames(200, rng)), rng))
    spec = finding.spec
    assert (spec.sync, spec.word_bits, spec.words, spec.parity) == (sync_of(form), 12, 40, parity)
    assert (spec.bit_order, spec.counter) == ("lsb" if lsb_first else "msb", (1,))
    assert (finding.confidence, finding.check_kind) == ("likely", None)
    assert {word.kind for word in finding.words[1:]} == {"constant", "varies"}


def test_an_unknown_sync_with_no_check_is_marked_as_a_guess():
    rng = np.random.default_rng(4)
    form = Format(0x9D2C6B, 24, 8, 30, counter=False, noise_counts=None)
    finding = find_frame(back_to_back(list(form.frames(80, rng)), rng))
    assert (finding.spec.frame_bits, finding.confidence) == (264, "possible")
    assert "polarity" in finding.guesses["sync"]
    assert {"bit_rate", "word_bits"} <= finding.guesses.keys()


def test_whitening_is_found_through_the_crc():
    rng = np.random.default_rng(5)
    form = Format(0x1ACFFC1D, 32, 8, 60, check="CRC16-IBM-3740", check_skips_sync=True)
    mask = np.append(np.zeros(32, np.uint8), np.unpackbits(np.resize(whitening_bytes("ccsds"), 62)))
    finding = find_frame(back_to_back([frame ^ mask for frame in form.frames(40, rng)], rng))
    assert (finding.frame["whitening"], finding.frame["counter"]) == ("ccsds", [1])


@pytest.mark.parametrize(
    ("make", "frame"),
    [
        (csv_line, {"framing": "lines", "prefix": "PV"}),
        (ukhas_line, {"framing": "lines", "prefix": "$$SOLAR1", "checks": [{"kind": "crc-16/ibm-3740"}]}),
        (kiss_packet, {"framing": "kiss"}),
    ],
)
def test_lines_and_kiss(make, frame):
    finding = find_frame(data := b"".join(map(make, range(30))))
    assert frame.items() <= finding.frame.items()
    assert decode_with(finding, [data]).frames == 30
    assert any("AX.25 frames come from N0CALL-0." in note for note in finding.notes) == (make is kiss_packet)


@pytest.mark.parametrize("size", [0, 10, 300, 5000, 200_000])
@pytest.mark.parametrize("ones", [0.5, 0.3])
def test_nothing_is_found_in_noise(size, ones):
    assert find_frame(np.packbits(np.random.default_rng(size).random(8 * size) < ones).tobytes()) is None


@pytest.mark.parametrize(
    ("data", "reason"),
    [(b"", "only 0 bytes"), (bytes(9000), "stuck or idle"), (b"No fix yet.\n" * 3 + b"Sleeping\n", "text")],
)
def test_with_no_frames_it_exits_with_1_and_writes_nothing(tmp_path, data, reason):
    (tmp_path / "capture").write_bytes(data)
    done = run("inspect", tmp_path / "capture", "--json", "--out", tmp_path / "flight.toml", code=1)
    assert json.loads(done.stdout)["framing"] is None
    assert reason in json.loads(done.stdout)["reason"]
    assert not (tmp_path / "flight.toml").exists()


def test_frames_late_in_a_long_capture_of_noise(tmp_path):
    rng = np.random.default_rng(6)
    frames = np.packbits(np.concatenate(list(Format(0xEB90, 16, 8, 40, check="sum16").frames(300, rng))))
    (tmp_path / "capture").write_bytes(
        rng.bytes(3 * PART_BYTES + 5) + frames.tobytes() + rng.bytes(PART_BYTES)
    )
    inspection = inspect_input(tmp_path / "capture")
    assert (inspection.finding.check_kind, inspection.first_bit) == ("sum16", 8 * (3 * PART_BYTES + 5))


@pytest.mark.parametrize("case", ["rough", "parity"])
def test_the_flight_file_that_it_writes_gives_the_true_counts(shared, tmp_path, case):
    folder, out = shared / "cases" / case, tmp_path / "flight.toml"
    assert "GUESSED" in run("inspect", folder / "stream.bin", "--out", out).stdout
    expected = decode(folder / "stream.bin")
    assert [scan["counts"] for scan in decode(folder / "stream.bin", "--config", out)] == [
        scan["counts"] for scan in expected
    ]
    assert "already exists" in run("inspect", folder / "stream.bin", "--out", out, code=2).stderr


@pytest.mark.parametrize(
    ("name", "channel", "expected"),
    [
        ("pcm/pcm_ch52.bin", None, {"sync": "0xFE6B2840", "word_bits": 16, "words": 30, "counter": [2]}),
        ("pcm/pcm.c10", 56, {"sync": "0xFE6B2840", "words": 30, "counter": [2]}),
        ("pcm/heim.c10", 10, {"sync": "0x1F74E949", "word_bits": 16, "words": 12, "bit_rate": 1_666_666}),
        ("payloads/cygnss/stream.tlm", None, {"checks": [{"kind": "sum16"}], "aligned": True}),
        ("payloads/minxss/beacons.bin", None, {"sync": "0x0819", "words": 252}),
        ("payloads/se01/pass.kss", None, {"framing": "kiss"}),
        ("tracks/eoss356.txt", None, {"framing": "lines"}),
        ("radio/dfm.hex", None, {"sync": "0x45CF", "words": 33}),
        ("radio/rs41.hex", None, {"sync": "0x086D5388", "words": 316}),
        ("pcm/pcm_ch51_pn15.bin", None, None),
        ("pcm/pcm.c10", 51, None),
    ],
)
def test_real_captures(shared, name, channel, expected):
    inspection = inspect_input(shared / "data" / name, channel)
    if expected:
        assert expected.items() <= inspection.finding.frame.items()
    else:
        assert (inspection.finding, inspection.remark) == (None, "the bits are a PN15 test pattern")


def test_the_json_and_a_recordings_measured_bit_rate(shared, tmp_path):
    done = run("inspect", shared / "cases" / "flight-73-2", "--json", "--out", tmp_path / "flight.toml")
    wanted = {
        "framing": "sync",
        "frame_bits": 640,
        "sync": "11101101111000100000",
        "check": "crc-16/ibm-3740",
    }
    assert wanted.items() <= json.loads(done.stdout).items()
    frame = tomllib.loads((tmp_path / "flight.toml").read_text(encoding="utf-8"))["frame"]
    assert (frame["bit_rate"], frame["word_bits"], frame["counter"]) == (1280, 10, [49, 50])
