"""Frames that tell their own length, and AX.25's header."""

import random
import struct
from binascii import crc_hqx

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundstation.inspection.hints import why_no_frames
from groundstation.pcm.builder import FrameBuilder
from groundstation.pcm.framings import FRAMINGS
from tests.support.packets import FIELDS, FRAME, cells, curve, framed, status
from tests.support.payloads import flight_of, kiss, messages_of, written_flight
from tests.support.rig import run

CHECKS = {
    "crc-16/ibm-3740": lambda head: crc_hqx(head, 0xFFFF).to_bytes(2),
    "negsum8": lambda head: bytes([-sum(head) % 256]),
    "none": lambda _: b"",
}


def link(check, more=""):
    checks = "" if check == "none" else f'checks = [{{ kind = "{check}" }}]\n'
    head = '[frame]\nbit_rate = 9600\nperiod_s = 1\nsync = "0xA55A"\nlength = { byte = 2, type = "u8" }\n'
    return flight_of(head + checks + more)


def packet(check, body, told=None):
    head = b"\xa5\x5a" + bytes([told or 3 + len(body) + len(CHECKS[check](b""))]) + body
    return head + CHECKS[check](head)


def found(flight, *chunks, end=True):
    reader = FRAMINGS["sync"](flight)
    batches = [*map(reader.feed, chunks), *([reader.gap()] if end else [])]
    frames = [
        (int(start_bit), batch.data[row, : batch.size[row]].tobytes())
        for batch in batches
        for row, start_bit in enumerate(batch.start_bit)
    ]
    return frames, reader.frames_bad


def frames_in(flight, *chunks, **options):
    return [frame for _, frame in found(flight, *chunks, **options)[0]]


@settings(max_examples=150)
@given(st.sampled_from(list(CHECKS)), st.sampled_from(["", "confirm_syncs = 1"]), st.integers(0, 1 << 30))
def test_any_chunking_of_any_bytes_gives_the_same_frames(check, more, seed):
    rng, stream = random.Random(seed), b""
    for _ in range(12):
        inner = rng.choice(
            [b"", b"", b"\xa5\x5a", b"\xa5\x5a\x09", packet(check, b"in"), 2 * packet(check, b"i")]
        )
        frame = packet(check, rng.randbytes(rng.randrange(9)) + inner + rng.randbytes(rng.randrange(3)))
        damaged = [
            frame[: rng.randrange(len(frame))],
            frame[:2] + rng.randbytes(1) + frame[3:],
            rng.randbytes(5),
        ]
        stream += rng.choice([frame, frame, frame, *damaged])
    flight, size = link(check, more), rng.choice([1, 2, 7, 30])
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert found(flight, *chunks) == found(flight, stream)


@pytest.mark.parametrize("check", CHECKS)
def test_no_damaged_length_costs_a_later_frame(check):
    flight, good = link(check), [packet(check, bytes([number] * (8 + number % 3))) for number in range(1, 30)]
    for told in range(1, 256):
        # The worst case: it was damaged before a weak check was worked out, or passes that by chance.
        damaged = packet(check, bytes(9), told)
        assert frames_in(flight, damaged + b"".join(good))[-len(good) :] == good, told


@pytest.mark.parametrize("check", ["negsum8", "none"])
def test_a_weak_check_that_holds_by_chance_does_not_swallow_frames(check):
    good = [packet(check, bytes([number] * 8)) for number in range(1, 5)]
    for swallowed in (5, len(good[0]), len(good[0]) + 5):
        start = b"\xa5\x5a" + bytes([4 + swallowed])
        start += bytes([-sum(start + b"".join(good)[:swallowed]) % 256])
        assert frames_in(link(check), start + b"".join(good)) == good


def test_a_damaged_length_holds_up_only_the_next_frame():
    flight, good = flight_of(FRAME + FIELDS), [cells(number) for number in range(3)]
    damaged = b"\xa5\x5a" + struct.pack("<H", 4000) + good[0][4:]
    assert frames_in(flight, damaged, good[0], good[1], end=False) == good[:2]
    assert frames_in(flight, damaged, *good, end=False) == good


def test_a_frame_is_given_out_with_its_last_byte_and_one_inside_it_is_data():
    for check in CHECKS:
        assert frames_in(link(check), *(bytes([byte]) for byte in packet(check, b"abc")), end=False)
    outer = packet("crc-16/ibm-3740", packet("crc-16/ibm-3740", b"an echo"))
    assert frames_in(link("crc-16/ibm-3740"), outer) == [outer]


def test_a_whitened_frame_is_read_and_built_again():
    flight = flight_of(FRAME + 'whitening = "pn9"\n' + FIELDS)
    [plain] = messages_of(flight_of(FRAME + FIELDS), curve(7))
    on_air = FrameBuilder(flight).from_counts(plain["counts"])
    assert on_air[:2] == curve(7)[:2]
    assert on_air[2:4] != curve(7)[2:4]
    assert messages_of(flight, on_air) == [plain]


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ('type = "u16le" }\nchecks', 'type = "u16le", offset = 4 }\nchecks', "try offset = 0"),
        ('type = "u16le" }\nchecks', 'type = "u24le" }\nchecks', "impossible sizes"),
        ("crc-16/ibm-3740", "crc-16/x-25", "fails its check"),
        ("_kind = { byte = 4", "_kind = { byte = 3", "no kind in [packets]"),
        ('counter = { byte = 5, type = "u', 'counter = { byte = 500, type = "u', "too short"),
    ],
)
def test_a_wrong_description_is_told_from_the_bytes(old, new, advice):
    stream = b"".join(status(n) + cells(n) + curve(n) for n in range(20)) + framed(b"\x09")
    assert advice in why_no_frames(flight_of((FRAME + FIELDS).replace(old, new)), stream)


def test_a_length_that_is_one_short_is_named_though_a_few_frames_pass(tmp_path):
    (tmp_path / "bits").write_bytes(b"".join(packet("crc-16/ibm-3740", n.to_bytes(2)) for n in range(1000)))
    text = (
        '[frame]\nbit_rate = 9600\nperiod_s = 1\nsync = "0xA55A"\nchecks = [{ kind = "crc-16/ibm-3740" }]\n'
    )
    written_flight(tmp_path, text + 'length = { byte = 2, type = "u8", offset = -1 }\n')
    done = run("decode", tmp_path / "bits", "--config", tmp_path)
    assert 0 < len(done.stdout.splitlines()) < 10
    assert "Most frames are lost" in done.stderr
    assert "try offset = 0" in done.stderr


AX25 = '[frame]\nframing = "kiss"\nbit_rate = 1200\nperiod_s = 1\nax25 = true\n{}\n[fields]\n'
AX25 += 'counter = {{ byte = 0, type = "u16" }}\n'


def ax25(number, *addresses, control=b"\x03\xf0"):
    header = b""
    for place, address in enumerate(addresses, 1):
        letters, _, ssid = address.partition("-")
        last = 0x60 | int(ssid or 0) << 1 | (place == len(addresses)) | (place != 2) << 7
        header += bytes([*(ord(letter) << 1 for letter in letters.ljust(6)), last])
    return kiss(header + control + number.to_bytes(2))


@pytest.mark.parametrize(
    ("callsign", "counters"),
    [("", [1, 2, 3, 4, 5]), ('callsign = "n0call-11"', [1, 2, 5]), ('callsign = "N0CALL"', [4])],
)
def test_ax25_bytes_count_from_the_information_whatever_the_path(callsign, counters):
    stream = (
        ax25(1, "APRS", "N0CALL-11"),
        ax25(2, "APRS", "N0CALL-11", "WIDE2-1"),
        ax25(3, "N0CALL-11", "N0CALL-7"),
        ax25(4, "APRS", "N0CALL", "N0CALL-11"),
        ax25(5, "APRS", "N0CALL-11", *["RELAY-1"] * 8),
        ax25(6, "APRS", "N0CALL-11", control=b"\x3f\x00"),  # a request to connect
        kiss(b"noise"),
    )
    assert [scan["counter"] for scan in messages_of(flight_of(AX25.format(callsign)), *stream)] == counters


def test_other_senders_are_named_when_ours_is_not_heard():
    advice = why_no_frames(flight_of(AX25.format('callsign = "N0CALL-11"')), ax25(1, "APRS", "N0CALL-7") * 5)
    assert "from 'N0CALL-7', but none from N0CALL-11" in advice
