"""Framings, checks and whitening, against streams that are written here without the product's encoder."""

import random
import tracemalloc
import zlib
from binascii import crc_hqx
from functools import reduce
from itertools import accumulate, pairwise
from operator import xor

import anycrc
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundstation.flight.checksums import check_kind
from groundstation.inspection.hints import why_no_frames
from groundstation.pcm.builder import FrameBuilder
from groundstation.scans.chain import Chain, find_frames
from groundstation.scans.stream import Gap, Marks
from tests.support.frames import invert, pack
from tests.support.payloads import (
    NOON_S,
    PACKERS,
    binary_packet,
    csv_line,
    example,
    flight_of,
    kiss,
    kiss_packet,
    messages_of,
    ukhas_line,
)

SYNC = '[frame]\nbit_rate = 9600\nsync = "0xEB90"\nword_bits = 8\n'
KISS = '[frame]\nframing = "kiss"\nbit_rate = 9600\nperiod_s = 1\n'
LINES = '[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\n'


def values(flight, key, *pieces):
    return [scan.get(key) for scan in messages_of(flight, *pieces)]


def bits_of(data):
    return f"{int.from_bytes(data):0{8 * len(data)}b}"


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("CRC-16/IBM-3740", 0x29B1),
        ("crc-16/ccitt-false", 0x29B1),
        ("crc-16/x-25", 0x906E),
        ("crc-16/modbus", 0x4B37),
        ("crc-16/cms", 0xAEE7),
        ("crc-8/maxim-dow", 0xA1),
        ("crc-8/i-432-1", 0xA1),
        ("crc-5/usb", 0x19),
        ("crc-12/umts", 0xDAF),
        ("crc-24/lte-a", 0xCDE703),
        ("crc-32", 0xCBF43926),
        ("crc-32/iscsi", 0xE3069283),
        ("crc-64/xz", 0x995DC9BBDF1939FA),
        ("sum8", 0xDD),
        ("Sum16", 0x1DD),
        ("xor8", 0x31),
        ("fletcher16", 0x1EDE),
        ("ubx", 0xDD15),
    ],
)
@pytest.mark.parametrize("order", ["be", "le"])
def test_each_check_has_its_catalogues_value(kind, value, order):
    flight = flight_of(f'{KISS}checks = [{{ kind = "{kind}", order = "{order}" }}]')
    stored = value.to_bytes((value.bit_length() + 7) // 8, {"be": "big", "le": "little"}[order])
    stream = kiss(b"123456789" + stored) + kiss(b"123456788" + stored) + kiss(stored)
    assert values(flight, "counts", stream) == [list(b"123456789" + stored)]


def test_every_crc_of_the_catalogue_is_known_by_its_name():
    for name, model in anycrc.models.items():
        kind = check_kind(name.replace("CRC", "CRC-").replace(f"{model.width}-", f"{model.width}/", 1))
        assert kind.compute(np.frombuffer(b"123456789", np.uint8)[None]).tolist() == [model.check]


def test_all_checks_must_hold_each_over_its_own_bytes():
    flight = flight_of(
        f"{SYNC}words = 10\nperiod_s = 1\n"
        'checks = [{ kind = "xor8", from = 3, to = 4, at = 2 }, { kind = "crc-32", from = 6, order = "le" }]'
    )
    good = b"\xeb\x90" + bytes([5 ^ 9, 5, 9, 0]) + b"ab" + zlib.crc32(b"ab").to_bytes(4, "little")
    for at in range(2, 12):
        damaged = good[:at] + bytes([good[at] ^ 4]) + good[at + 1 :]
        assert len(messages_of(flight, damaged)) == (at == 5)


def test_a_value_before_its_bytes_covers_the_rest_of_the_frame():
    flight = flight_of(f'{KISS}checks = [{{ kind = "sum8", from = 1, at = 0 }}]')
    assert values(flight, "counts", kiss(b"\3\1\2") + kiss(b"\6\1\2\3") + kiss(b"\3\1\2\3")) == [
        [3, 1, 2],
        [6, 1, 2, 3],
    ]


@pytest.mark.parametrize(
    ("keys", "lone", "of_three"),
    [
        ('checks = [{ kind = "sum8" }]', 0, 2),
        ('checks = [{ kind = "sum8" }]\nconfirm_syncs = 0', 1, 3),
        ('checks = [{ kind = "sum8" }]\nperiod_s = 1', 1, 3),
        ('checks = [{ kind = "sum8" }]\nperiod_s = 1\nconfirm_syncs = 1', 0, 2),
        ('checks = [{ kind = "sum8" }, { kind = "xor8", from = 2, to = 3, at = 4 }]', 1, 3),
        ("period_s = 1", 1, 3),
    ],
)
def test_weak_checks_need_a_neighbouring_sync_unless_frames_have_pauses(keys, lone, of_three):
    flight, body = flight_of(f"{SYNC}words = 4\n{keys}"), b"\xeb\x90\x01\x02\x03"
    frame = body + bytes([sum(body) % 256])
    assert (len(messages_of(flight, frame + bytes(9))), len(messages_of(flight, 3 * frame))) == (
        lone,
        of_three,
    )


@pytest.mark.parametrize("aligned", [True, False])
def test_aligned_frames_start_on_a_byte_and_are_never_inverted(aligned):
    flight = flight_of(f"{SYNC}words = 1\nperiod_s = 1\naligned = {str(aligned).lower()}")
    first, second, third = (bits_of(b"\xeb\x90" + bytes([n])) for n in (1, 2, 3))
    stream = pack(first + invert(second) + "000" + third)
    assert values(flight, "counts", stream) == ([[1]] if aligned else [[1], [2], [3]])


@pytest.mark.parametrize(
    ("whitening", "mask"),
    [
        ("0xA55A01", "a55a01a55a01a55a01a5"),
        ("ccsds", "0000ff480ec09a0d70bc"),
        ("PN9", "0000ffe11d9aed853324"),
    ],
)
def test_whitening_comes_off_before_checks_and_fields(whitening, mask):
    mask = bytes.fromhex(mask)
    clear = bytes(map(xor, b"\xeb\x90", mask)) + b"solar!"
    clear += crc_hqx(clear, 0xFFFF).to_bytes(2)
    air = bytes(map(xor, clear, mask))
    flight = flight_of(
        f'{SYNC}words = 8\nwhitening = "{whitening}"\nchecks = [{{ kind = "crc-16/ibm-3740" }}]\n'
        '[fields]\nhead = { byte = 0, type = "u24" }'
    )
    for count in (1, 3):  # construct, then numpy
        scans = messages_of(flight, count * air)
        assert [(scan["head"], bytes(scan["counts"])) for scan in scans] == count * [
            (int.from_bytes(clear[:3]), clear[2:])
        ]
    assert [batch.tobytes() for batch in find_frames(flight, [air])] == [air]


def test_a_kiss_frame_is_whitened_from_its_first_byte():
    flight = flight_of(f'{KISS}whitening = "pn9"\n[fields]\nvalue = {{ byte = 0, type = "u16" }}')
    assert values(flight, "value", kiss(b"\xfe\xe3")) == [0x0102]
    assert [batch.tobytes() for batch in find_frames(flight, [kiss(b"\xfe\xe3")])] == [b"\xfe\xe3"]


@pytest.mark.parametrize("period", ["", "period_s = 1"])
def test_packets_of_other_kinds_and_lengths_are_passed_over(period):
    def ubx(kind, payload):
        body = bytes([1, kind, len(payload), 0]) + payload
        return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])

    flight = flight_of(
        f'[frame]\nbit_rate = 9600\nsync = "0xB562"\nword_bits = 8\nwords = 10\naligned = true\n{period}\n'
        'checks = [{ kind = "ubx", from = 2 }]\naccept = "_kind == 7"\n'
        '[fields]\n_kind = { byte = 3, type = "u8" }\nvalue = { byte = 6, type = "i32le" }'
    )
    others = ubx(2, bytes(4)) + 3 * ubx(3, bytes(6))
    stream = b"".join(others + ubx(7, (-n).to_bytes(4, "little", signed=True)) for n in range(5))
    assert values(flight, "value", stream) == [0, -1, -2, -3, -4]
    chain = Chain(flight)
    chain.feed(stream)
    assert (chain.frames_good, chain.frames_bad) == (5, 0)


def test_only_whole_kiss_data_frames_count():
    flight = flight_of(f'{KISS}[fields]\nvalue = {{ byte = 0, type = "u16" }}')
    stream = b"\0cut" + kiss(b"\xc0\xdb") + b"\xc0\xc0" + kiss(b"xx", command=6) + kiss(b"\1")
    stream += (
        kiss(b"\0\5more", command=0x10) + b"\xc0\0a\xdbb\xc0" + kiss(b"\xdb\xdc", command=0xC0) + b"\0cut"
    )
    assert values(flight, "counts", stream) == [[0xC0, 0xDB], list(b"\0\5more"), [0xDB, 0xDC]]


def test_lines_end_in_any_way_and_need_their_columns_and_a_number():
    flight = flight_of(f"{LINES}[fields]\na = {{ column = 1 }}\nb = {{ column = 3 }}")
    scans = messages_of(
        flight, b"a,x,b\n1,,2\r3,,4\r\n\n5,6\n 7 ,x,nan\n,x,-1e2\nbooting, please, wait\n8,,1"
    )
    assert [(scan.get("a"), scan.get("b")) for scan in scans] == [(1, 2), (3, 4), (7, None), (None, -100)]
    assert bytes(scans[1]["counts"]) == b"3,,4"


def test_a_line_that_lost_its_start_in_a_break_is_not_read_with_shifted_columns():
    flight = flight_of(f"{LINES}[fields]\na = {{ column = 1 }}")
    assert values(flight, "a", b"1,50,60\n", Gap(), b"0,60\n3,50,60\n", Gap(), b"4,50,60\n") == [1, 3, 4]


@pytest.mark.parametrize(
    ("separator", "line"), [(" ", b" PV \t 1   2.5\n"), (";", b"PV;1;2.5\n"), ("\\t", b"PV\t1\t2.5\n")]
)
def test_other_separators(separator, line):
    assert values(
        flight_of(f'{LINES}separator = "{separator}"\n[fields]\na = {{ column = 3 }}'), "a", line
    ) == [2.5]


def test_nmea_sentences():
    def sentence(body):
        return b"$%s*%02x\r\n" % (body, reduce(xor, body))

    flight = flight_of(
        f'{LINES}prefix = "$GPGGA"\nchecks = [{{ kind = "xor8" }}]\n[fields]\n'
        'time_of_day_s = { column = 2, type = "hms" }\nlatitude = { column = 3, type = "ddmm" }\n'
        'longitude = { column = 5, type = "ddmm" }\naltitude_m = { column = 10 }\nstation_id = { column = 15 }'
    )
    good = sentence(b"GPGGA,123519.50,4807.038,S,01131.500,W,1,08,0.9,545.4,M,46.9,M,,12")
    stream = (
        good
        + good.replace(b"545", b"546")
        + good.partition(b"*")[0]
        + b"\n"
        + sentence(b"GPRMC" + b",1" * 14)
    )
    fix, none = messages_of(
        flight, Marks([0], [NOON_S]), stream, sentence(b"GPGGA,000003,,,,,0,00,,0.0,M,,M,,")
    )
    assert (fix["latitude"], fix["longitude"], fix["altitude_m"], fix["station_id"]) == (
        -48.1173,
        -11.525,
        545.4,
        12,
    )
    assert fix["time"] == "2026-06-01T12:35:19.500Z"
    assert none["time"].startswith("2026-06-01T18:20:00")
    assert not {"latitude", "longitude", "altitude_m", "received"} & none.keys()


@pytest.mark.parametrize("name", ["csv", "kiss"])
def test_an_endless_line_or_frame_costs_no_memory(name):
    chain, block = Chain(example(name)), b"7" * 65_536
    chain.feed(PACKERS[name](1))
    tracemalloc.start()
    for _ in range(300):
        chain.feed(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000
    assert chain.feed(b"\n" + PACKERS[name](2)).counter.tolist() == [2]
    assert chain.frames_bad == 1


def test_a_frame_or_line_of_the_stated_limit_counts_and_one_byte_more_does_not():
    assert [len(c) for c in values(flight_of(KISS), "counts", kiss(b"\xc0" * 4096), kiss(b"a" * 4097))] == [
        4096
    ]
    assert [
        len(c) for c in values(flight_of(LINES), "counts", b"a" * 4096 + b"\n" + b"a" * 4097 + b"\n")
    ] == [4096]


@pytest.mark.parametrize("name", PACKERS)
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), cuts=st.lists(st.integers(0, 1500), max_size=40), dated=st.booleans())
def test_any_chunking_gives_the_same_scans(name, seed, cuts, dated):
    rng, flight, parts = random.Random(seed), example(name), []
    for number in range(20):
        frame = PACKERS[name](number)
        if name == "binary" and rng.random() < 0.3:
            frame = binary_packet(number, position=(0, 0, 0))
        parts.append(
            rng.choice([frame, frame, frame, frame[: rng.randrange(len(frame))], rng.randbytes(9) + frame])
        )
    data = b"".join(parts)
    start = Marks([0], [NOON_S], is_start=not dated)
    chunks = [data[a:b] for a, b in pairwise([0, *sorted(cuts), None])]
    assert messages_of(flight, start, *chunks) == messages_of(flight, start, data) != []


@pytest.mark.parametrize("kind", ["crc-16/kermit", "fletcher16"])
@pytest.mark.parametrize("period", ["", "period_s = 1"])
def test_noise_gives_no_scan_beyond_a_16_bit_checks_odds(kind, period):
    """Each frame has a true sync, so the check alone stands in the way: 2 of these are expected to pass."""
    noise = np.random.default_rng(1).integers(0, 256, (1 << 17, 12), np.uint8)
    flight = flight_of(f'{SYNC}words = 10\n{period}\nchecks = [{{ kind = "{kind}" }}]')
    assert messages_of(flight, noise.tobytes()) == []
    noise[:, :2] = 0xEB, 0x90
    assert len(messages_of(flight, noise.tobytes())) <= 8


@pytest.mark.parametrize("name", ["ukhas", "binary", "kiss"])
def test_noise_gives_an_example_no_scan(name):
    assert messages_of(example(name), np.random.default_rng(2).bytes(500_000)) == []


@pytest.mark.parametrize("name", PACKERS)
def test_a_scans_counts_give_its_frame_again(name):
    flight, sent = example(name), PACKERS[name](0xC0)
    builder, [counts] = FrameBuilder(flight), values(flight, "counts", sent)
    assert builder.on_air(builder.from_counts(counts)).rstrip() == sent.rstrip()


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("csv", b"PV,1,2\n", "too few columns"),
        ("csv", b"PV,a,b,c,d,e,f\n", "no number"),
        ("csv", b"hello\n", "'hello', do not start with 'PV,'"),
        ("csv", b"PV,1,2 ", "no line ends"),
        ("csv", binary_packet(1), "frames of 368 bits"),
        ("ukhas", ukhas_line(1).replace(b"44.6", b"44.7"), "fails its check"),
        ("kiss", csv_line(1), 'framing = "lines"'),
        ("kiss", kiss(b"short"), "no AX.25 header"),
        ("kiss", kiss_packet(1)[:-5] + b"\xc0", "too short"),
        ("kiss", kiss_packet(1, kind=2), "accept"),
        ("binary", binary_packet(1)[:-1] + b"?", "fails its check"),
        ("binary", csv_line(1), 'framing = "lines"'),
        ("binary", b"", "no bytes"),
    ],
)
def test_a_stream_that_gives_no_scan_is_explained(name, data, cause):
    assert messages_of(example(name), 8 * data) == []
    assert cause in why_no_frames(example(name), 8 * data, port=True)
