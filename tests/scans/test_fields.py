"""Fields: their places and types, subcommutation, modules and thermistors from them, and the payload's clock."""

import math
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_sim.writer import frame_writer
from groundstation.common.utc import iso, parse_time
from groundstation.conditions.judge import judge
from groundstation.mqtt.topics import Topics
from groundstation.pcm.builder import FrameBuilder
from groundstation.pcm.layout import Layout
from groundstation.pcm.places import Places
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import Chain, decode_pieces
from groundstation.scans.clock import ClockWatch
from groundstation.scans.message import to_json
from groundstation.scans.stream import Marks
from groundstation.scans.table import Table
from groundstation.sources.flights import read_flight
from groundstation.sources.stored import open_input
from tests.support.frames import frame_bits, pack
from tests.support.payloads import (
    NOON_S,
    binary_packet,
    csv_line,
    example,
    flight_of,
    kiss,
    messages_of,
    ukhas_line,
    written_flight,
)

KISS = '[frame]\nframing = "kiss"\nbit_rate = 9600\nperiod_s = 1\n[fields]\n'
LINES = KISS.replace("kiss", "lines")


def number_in(bits, kind, little_endian):
    """The specification's reading of a string of bits."""
    if little_endian:
        bits = "".join(bits[at : at + 8] for at in range(len(bits) - 8, -1, -8))
    if kind == "f":
        [value] = struct.unpack(">f" if len(bits) == 32 else ">d", int(bits, 2).to_bytes(len(bits) // 8))
        return value if math.isfinite(value) else math.nan
    return int(bits, 2) - (kind == "i" and bits[0] == "1") * 2 ** len(bits)


@settings(max_examples=120)
@given(st.data())
def test_construct_and_numpy_agree_with_the_specification_for_random_layouts(data):
    draw = data.draw
    word_bits, parity = draw(st.integers(4, 32)), draw(st.sampled_from(["none", "none", "odd", "even"]))
    order, sync = draw(st.sampled_from(["msb", "lsb"])), "1110101110010000110"[: draw(st.integers(8, 19))]
    text = f'[frame]\nbit_rate = 100\nsync = "{sync}"\nword_bits = {word_bits}\nwords = 20\n'
    text += f'parity = "{parity}"\nbit_order = "{order}"\n'
    spec = flight_of(text).frame
    rng = draw(st.randoms(use_true_random=True))
    rows = [[rng.getrandbits(word_bits) for _ in range(20)] for _ in range(3)]
    plain = [frame_bits(spec.model_copy(update={"bit_order": "msb"}), words) for words in rows]
    text, expected = text + "[fields]\n", {}
    for name in "abcd":
        kind = draw(st.sampled_from("uif"))
        size = draw(
            st.sampled_from([32, 64]) if kind == "f" else st.integers(1, 53) | st.sampled_from([16, 24, 48])
        )
        little = size % 8 == 0 and draw(st.booleans())
        if (count := math.ceil(size / word_bits)) * word_bits <= 64 and draw(st.booleans()):
            words = rng.sample(range(1, 21), count)
            place = f"words = {words}"
            found = ["".join(f"{row[w - 1]:0{word_bits}b}" for w in words)[-size:] for row in rows]
        else:
            start = draw(st.integers(len(sync) * (order == "lsb"), spec.frame_bits - size))
            place, found = f"byte = {start // 8}, bit = {start % 8}", [bits[start:][:size] for bits in plain]
        text += f'{name} = {{ {place}, type = "{kind}{size}{"le" * little}" }}\n'
        expected[name] = [number_in(bits, kind, little) for bits in found]
    flight = flight_of(text)
    places = Places(flight.frame, flight.fields)
    frames = np.array([list(pack(frame_bits(spec, words))) for words in rows], np.uint8)
    counts, failed = Layout(flight.frame).gather(frames)
    for name, numbers in expected.items():
        np.testing.assert_array_equal(places.gather(counts, failed)[name], numbers)
        np.testing.assert_array_equal(
            [places.parse(*row)[name] for row in zip(counts, failed, strict=True)], numbers
        )


@pytest.mark.parametrize(
    ("field", "data", "text"),
    [
        ('type = "i16le", scale = 0.01', struct.pack("<h", -975), "-9.75"),
        ('type = "u8", scale = 0.1', bytes([27]), "2.7"),
        ('type = "u8", scale = 0.1, offset = -0.3', bytes([3]), "0.0"),
        ('type = "u16", scale = 0.01, offset = -273.15', struct.pack(">H", 27_316), "0.01"),
        ('type = "u16", scale = 1e-20', struct.pack(">H", 1234), "1.234e-17"),
        ('type = "i32", scale = 1e-7', struct.pack(">i", -1_040_423_456), "-104.0423456"),
        ('type = "u53", bit = 3', b"\xff" * 7, "9007199254740991"),
        ('type = "i1"', b"\x80", "-1"),
        ('type = "f32le"', struct.pack("<f", 0.1), "0.1"),
        ('type = "f64"', struct.pack(">d", 0.1 + 0.2), "0.30000000000000004"),
        ('type = "f32"', struct.pack(">f", math.inf), None),
        ('type = "f64"', struct.pack(">d", math.nan), None),
        ('type = "u8", formula = "1 / x"', b"\0", None),
    ],
)
def test_a_value_keeps_its_digits_and_has_no_noise(field, data, text):
    for count in (1, 2):
        scan = messages_of(flight_of(f"{KISS}v = {{ byte = 0, {field} }}"), count * kiss(data))[0]
        assert (to_json(scan["v"]) if "v" in scan else None) == text


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("number", "+007.50", 7.5),
        ("number", '"1.5e3"', 1500),
        ("number", "0x1F", 31),
        ("number", "inf", None),
        ("number", "1e999", None),
        ("number", "1_000", None),
        ("hms", "12:30:05", 45_005),
        ("hms", "123005.25", 45_005.25),
        ("hms", "9:00:00", 32_400),
        ("hms", "25:00:00", None),
        ("ddmm", "3146.800,N", 31.78),
        ("ddmm", "09543.200,W", -95.72),
        ("ddmm", "-0030.0", -0.5),
        ("ddmm", "3175.0,N", None),
        ("iso", "2026-06-01T18:20:00Z", NOON_S),
        ("iso", "2026-06-01 13:20:00.5-05:00", NOON_S + 0.5),
        ("iso", "2026-06-01T18:20:00", NOON_S),
        ("iso", "2026-13-01T18:20:00Z", None),
    ],
)
def test_a_columns_types(kind, text, value):
    flight = flight_of(f'{LINES}n = {{ column = 1 }}\nv = {{ column = 2, type = "{kind}" }}')
    assert messages_of(flight, f"1,{text}\n".encode())[0].get("v") == value


def test_a_word_that_fails_parity_takes_its_fields_with_it():
    flight = flight_of(
        '[frame]\nbit_rate = 100\nperiod_s = 1\nsync = "0xEB90"\nword_bits = 10\nwords = 3\nparity = "odd"\n[fields]\n'
        'a = { words = [2, 1] }\nb = { words = [3], type = "i10" }\nc = { formula = "a + b" }'
    )
    layout = Layout(flight.frame)
    good, bad = messages_of(flight, layout.build([1, 2, 1023]) + layout.build([1, 2, 1023], [1]))
    assert [good[key] for key in "abc"] == [2049, -1, 2048]
    assert ([key for key in "abc" if key in bad], bad["flags"]) == (["b"], ["a:parity"])


def test_a_subcommutated_value_is_published_when_fresh_and_serves_while_held(tmp_path):
    flight = written_flight(
        tmp_path,
        f'{LINES}counter = {{ column = 1 }}\ntwice = {{ formula = "2 * pressure_mbar" }}\n'
        'pressure_mbar = { column = 2, when = "counter == 1", hold_s = 2 }\n'
        '_t = { column = 2, when = "counter == 2" }\n_cell = { column = 2, when = "counter == 0" }\n'
        '[thermistors]\nT = { field = "_t" }',
        "module,field\nA,_cell\n",
    )
    lines = [f"{n},{10 + n}\n".encode() for n in range(6)]
    scans = messages_of(flight, *lines)
    assert [scan.get("pressure_mbar") for scan in scans] == [None, 11, None, None, None, None]
    assert [scan.get("twice") for scan in scans] == [None, 22, 22, 22, None, None]
    assert [(scan.get("A_mv"), scan.get("T_c")) for scan in scans[:4]] == [
        (10, None),
        (None, None),
        (None, 12),
        (None, None),
    ]
    assert not [scan["flags"] for scan in scans if scan["flags"]]
    columns = concatenate(list(decode_pieces(flight, lines)))
    np.testing.assert_array_equal(
        judge(Table(flight, columns)).pressure_mbar, [np.nan, 11, 11, 11, np.nan, np.nan]
    )
    np.testing.assert_array_equal(columns.temperature_c[:, 0], [np.nan, np.nan, 12, 12, 12, 12])
    assert np.isfinite(judge(Table(flight, columns)).readings).sum() == 1


def test_a_held_value_ages_through_a_loss_of_signal():
    flight = flight_of(
        f'{LINES}n = {{ column = 1 }}\n_v = {{ column = 1, when = "n == 1" }}\nv = {{ formula = "_v" }}'
    )
    marks = Marks([2, 4, 6], [NOON_S, NOON_S + 59, NOON_S + 61])
    assert [scan.get("v") for scan in messages_of(flight, marks, b"1\n2\n3\n")] == [1, 1, None]


@pytest.mark.parametrize(("modulus", "missed"), [(", modulus = 320", 1), ("", 193)])
def test_a_counter_wraps_at_its_modulus(modulus, missed):
    chain = Chain(flight_of(f'{KISS}counter = {{ byte = 0, bit = 7, type = "u9"{modulus} }}'))
    chain.feed(b"".join(kiss(n.to_bytes(2)) for n in (318, 319, 1)))
    assert chain.frames_missed == missed


def test_without_a_counter_missed_frames_go_by_the_period_and_faster_ones_are_no_fault():
    chain = Chain(flight_of(f"{LINES}v = {{ column = 1 }}"))
    chain.feed(Marks([2, 4, 6, 8, 10], NOON_S + np.array([0, 0.1, 1.2, 5.2, 6.2])))
    chain.feed(b"1\n" * 5)
    assert chain.frames_missed == 3


def test_housekeeping_gives_the_new_names_no_meaning():
    flight = flight_of(
        '[frame]\nbit_rate = 100\nperiod_s = 1\nsync = "0xEB90"\nword_bits = 32\nwords = 3\n[housekeeping]\n'
        "time_s = { words = [1] }\n_spare = { words = [2], scale = 0.1 }\naltitude_m = { words = [3] }"
    )
    [scan] = messages_of(flight, Layout(flight.frame).build([NOON_S, 3, 5]))
    assert (scan["time_s"], scan["_spare"], "time" in scan, flight.tells("altitude_m")) == (
        NOON_S,
        0.3,
        False,
        False,
    )


WORDS = '[frame]\nbit_rate = 100\nperiod_s = 1\nsync = "0xEB90"\nword_bits = 24\nwords = 3\n'


def test_modules_at_a_fixed_scale_and_from_fields_fly_together(tmp_path):
    text = f'{WORDS}[calibration]\nmv_per_count = 0.025\noffset_mv = -1\n[fields]\n_c = {{ words = [3], type = "i24" }}'
    flight = written_flight(tmp_path, text, "module,channel,field\nA,1,\nB,2,\nC,,_c\n")
    [scan] = messages_of(flight, Layout(flight.frame).build([2760, 2**24 - 1, 2**24 - 5]))
    assert (scan["A_mv"], scan["C_mv"], scan["flags"], flight.modules[2].channel) == (
        68,
        -5,
        ["B:saturated"],
        3,
    )


def test_a_field_at_the_end_of_its_range_is_saturated_for_as_long_as_it_is_held(tmp_path):
    text = f'{KISS}_n = {{ byte = 0, type = "u1" }}\n_raw = {{ byte = 1, type = "i8", when = "_n" }}\n'
    text += '_mv = { formula = "_raw / 2" }'
    flight = written_flight(tmp_path, text, "module,field\nA,_mv\n")
    frames = [kiss(bytes(pair)) for pair in ((0, 127), (128, 127), (0, 5), (128, 126), (0, 127), (128, 128))]
    scans = messages_of(flight, *frames)
    assert scans == messages_of(flight, b"".join(frames))
    assert ["A:saturated" in scan["flags"] for scan in scans] == [False, True, True, False, False, True]
    assert [len(Topics(flight, "pad").numbers(scan)) for scan in scans] == [0, 0, 0, 1, 1, 0]


def test_a_spreadsheets_decimal_commas_are_read_rightly_or_not_at_all():
    text, line = f"{LINES}a = {{ column = 3 }}", b"0;68,41;7,5\n"
    assert messages_of(flight_of(text.replace("[fields]", 'separator = ";"\n[fields]')), line)[0]["a"] == 7.5
    assert [scan["a"] for scan in messages_of(flight_of(text), line, b"0,ok;armed,7\n")] == [7]


def test_without_fields_a_column_named_field_is_the_users_own(tmp_path):
    flight = written_flight(
        tmp_path, f"{WORDS}[calibration]\nmv_per_count = 1", "module,channel,field\nA,1,Texas\n"
    )
    assert messages_of(flight, Layout(flight.frame).build([68, 0, 0]))[0]["A_mv"] == 68


def test_references_may_span_a_small_part_of_full_scale_and_say_why_they_fail(tmp_path):
    flight = written_flight(
        tmp_path, f"{WORDS}[calibration]\nmillivolts = {{ 1 = 750, 2 = 1100 }}", "module,channel\nA,3\n"
    )
    rows = [130_000, 190_000, 160_000], [130_000, 130_020, 130_010]
    good, bad = messages_of(flight, *map(Layout(flight.frame).build, rows))
    assert (good["A_mv"], good["flags"], bad["flags"]) == (925, [], ["uncalibrated"])
    assert "span only 20 counts" in bad["uncalibrated_reason"]


@pytest.mark.parametrize(
    ("counts", "fix"), [((0, 0), False), ((1, -1), False), ((2, 0), True), ((0, 9000), True)]
)
def test_a_position_within_a_count_of_zero_is_no_fix(counts, fix):
    fields = "".join(
        f'{name} = {{ byte = {4 * n}, type = "i32", scale = {180 / (2**20 - 1)} }}\n'
        for n, name in enumerate(("latitude", "longitude", "altitude_m"))
    )
    [scan] = messages_of(flight_of(KISS + fields), kiss(struct.pack(">3i", *counts, 5)))
    assert [key in scan for key in ("latitude", "longitude", "altitude_m")] == [fix] * 3


UNBELIEVED = [
    binary_packet(0, 0),
    binary_packet(1),
    binary_packet(2, 600_000_000),
    binary_packet(3, NOON_S + 9000, position=(0, 0, 0)),
    binary_packet(4),
    binary_packet(5, 0),
]


def test_the_pcs_clock_serves_when_the_payloads_cannot_be_believed():
    pc_s = NOON_S + 500 + np.arange(6)
    scans = messages_of(example("binary"), Marks(46 * np.arange(1, 7), pc_s + 46 * 8 / 9600), *UNBELIEVED)
    assert [scan["time_ms"] / 1000 - NOON_S for scan in scans] == [500, 1, 502, 503, 4, 505]
    assert [scan.get("received") for scan in scans] == [None, iso(pc_s[1]), None, None, iso(pc_s[4]), None]
    assert not [scan for scan in scans if "time_s" in scan]


def test_in_a_bare_file_the_scans_around_serve():
    scans = messages_of(example("binary"), *UNBELIEVED)
    assert [(scan["time_ms"] / 1000 - NOON_S, "received" in scan) for scan in scans] == [
        (n, False) for n in range(6)
    ]


def test_a_bare_file_without_a_clock_is_dated_by_its_period_and_counter():
    scans = messages_of(example("csv"), Marks([0], [NOON_S], is_start=True), *map(csv_line, (7, 8, 12)))
    assert [scan["time_ms"] / 1000 - NOON_S for scan in scans] == [0, 1, 5]


@pytest.mark.parametrize("is_start", [True, False])
@pytest.mark.parametrize("near", ["2026-06-01T23:50Z", "2026-06-02T00:10Z"])
def test_a_time_of_day_takes_the_nearest_date(near, is_start):
    lines = ukhas_line(1, "23:59:58"), ukhas_line(2, "00:00:03")
    scans = messages_of(example("ukhas"), Marks([0], [parse_time(near)], is_start), *lines)
    assert [scan["time"][:19] for scan in scans] == ["2026-06-01T23:59:58", "2026-06-02T00:00:03"]


def test_a_date_that_is_only_assumed_is_noted(tmp_path):
    (tmp_path / "lines").write_bytes(ukhas_line(1))
    assert "--start" in read_flight([open_input(tmp_path / "lines", example("ukhas"))]).notes[0]
    assert read_flight([open_input(tmp_path / "lines", example("ukhas"), start_s=NOON_S)]).notes == ()


def test_clocks_that_differ_are_a_warning_but_one_wild_time_is_not():
    chain, watch, warnings = Chain(example("binary")), ClockWatch(), []
    for number, lead_s in enumerate([1] * 9 + [4000] + [1] * 9 + [18] * 9 + [0] * 9):
        chain.feed(Marks([46 * (number + 1)], [NOON_S + number]))
        watch.add(chain.feed(binary_packet(number, NOON_S + number + lead_s)))
        warnings.append(watch.warning)
    assert (set(warnings[:19]), warnings[-1]) == ({None}, None)
    assert "18 s ahead" in warnings[27]


@pytest.mark.parametrize("name", ["csv", "ukhas", "binary"])
def test_a_built_frame_gives_its_numbers_back(name):
    flight = example(name)
    frame = frame_writer(flight).write({"counter": 77, "_cell_2": 64}, [], None)
    [scan] = messages_of(flight, FrameBuilder(flight).on_air(frame))
    assert (scan["counter"], scan["B_mv"]) == (77, 0.5 if name == "binary" else 64)
