"""Several kinds of packet on one link; lists, units and failed sensors; and the table that names them all."""

import math
import random
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundstation.checkout.checks import check_payload
from groundstation.common.errors import GroundstationError
from groundstation.conditions.judge import judge
from groundstation.flight.formula import Formula
from groundstation.pcm.items import BinaryItems
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import Chain, decode_pieces
from groundstation.scans.stream import Marks
from groundstation.scans.table import Table
from tests.scans.test_fields import number_in
from tests.support.packets import FIELDS, FRAME, MANIFEST, cells, curve, framed, status
from tests.support.payloads import NOON_S, flight_of, messages_of, written_flight

NOT_VALUES = ("station", "time", "time_ms", "counts", "flags")


@pytest.fixture
def payload(tmp_path):
    return written_flight(tmp_path, FRAME + FIELDS, MANIFEST)


def values(message):
    return {key: value for key, value in message.items() if key not in NOT_VALUES}


def heard(*timed):
    """Pieces for packets that each arrive at a time, in seconds from noon."""
    offset = 0
    for time_s, packet in timed:
        offset += len(packet)
        yield from (Marks([offset], [NOON_S + time_s]), packet)


def table_of(flight, *pieces):
    return Table(flight, concatenate(list(decode_pieces(flight, pieces))))


def test_each_packet_is_a_scan_with_its_own_values_only(payload):
    scans = messages_of(payload, status(1) + cells(300) + framed(b"\x09unknown") + curve(7))
    assert [values(scan) for scan in scans] == [
        {"packet": "status", "counter": 1, "battery_v": 8.1, "pressure_mbar": 4.5},
        {"packet": "cells", "counter": 300, "A_ma": 68.2, "B_mv": 33.05, "plate_c": 40, "battery_v": 8},
        {"packet": "curve", "counter": 7, "volts": [0, 0.5, 0.7], "amps": [68.2, 67, -0.2]},
    ]
    assert [scan["flags"] for scan in scans] == [[], [], []]


def test_the_table_holds_other_kinds_values_until_they_lapse(payload):
    table = table_of(payload, *heard((0, status(0)), (1, cells(0)), (4, curve(0)), (7, cells(1, a_ma=68.3))))
    np.testing.assert_allclose(table.role("pressure_mbar"), [4.5, 4.5, 4.5, np.nan])
    np.testing.assert_allclose(table["battery_v"], [8.1, 8, 8, 8])
    np.testing.assert_allclose(table.fresh("A_ma"), [np.nan, 68.2, np.nan, 68.3])
    np.testing.assert_allclose(table.readings[2], [68.2, 33.05])
    assert table.readings_held[:, 0].tolist() == [True, False, True, False]
    assert [None if each is None else len(each) for each in table.lists("volts")] == [None, None, 3, None]
    assert np.isnan(table.scans.mv[:, 0]).all()  # a current is never passed off as millivolts


def test_a_column_has_its_unit_role_and_period_however_it_was_declared(payload, flight):
    facts = {
        each.name: (each.unit, each.role, each.period_s, each.is_list) for each in payload.columns.published
    }
    assert facts == {
        "A_ma": ("mA", "module", 1, False),
        "B_mv": ("mV", "module", 1, False),
        "plate_c": ("°C", "temperature", 1, False),
        "battery_v": ("V", None, 1, False),
        "pressure_mbar": ("mbar", "pressure_mbar", 1, False),
        "volts": ("V", None, 5, True),
        "amps": ("mA", None, 5, True),
    }
    assert flight.columns.by_role["pressure_mbar"].unit == "mbar"


def test_a_failed_sensor_gives_no_value(payload):
    cold, hot, listed = messages_of(
        payload, cells(0, plate_c=-127) + cells(1, plate_c=85) + curve(0, [(0, 5), (1, -32768)])
    )
    assert "plate_c" not in cold | hot
    assert cold["flags"] == ["plate:out_of_range"]
    assert listed["amps"] == [0.05, None]


@pytest.mark.parametrize("told", [4, 200])
def test_a_damaged_count_gives_no_list_and_costs_no_later_one(payload, told):
    damaged, following = messages_of(payload, curve(0, told=told) + curve(1))
    assert "amps" not in damaged
    assert following["amps"] == [68.2, 67, -0.2]


def test_a_formula_works_on_each_item_of_a_list():
    more = 'gain = { byte = 7, type = "u8" }\npower = { formula = "volts * amps / gain" }\n[thermistors]'
    [scan] = messages_of(flight_of(FRAME + FIELDS.replace("[thermistors]", more)), curve(0))
    assert scan["power"] == pytest.approx([0, 33.5 / 3, -0.14 / 3])


def missed(flight, timed):
    chain = Chain(flight)
    for piece in heard(*timed):
        chain.feed(piece)
    return chain.frames_missed


def schedule(seconds=40):
    for second in range(seconds):
        yield second, status(240 + second)
        yield second + 0.3, cells(65_520 + second)
        if second % 5 == 0:
            yield second + 0.6, curve(second // 5)


@pytest.mark.parametrize("counted", [True, False])
def test_lost_packets_are_counted_by_kind(counted):
    flight, sent = (
        flight_of(FRAME + (FIELDS if counted else FIELDS.replace("counter", "_n"))),
        list(schedule()),
    )
    assert missed(flight, sent) == 0
    assert missed(flight, sent[:20] + sent[33:]) == 13
    assert missed(flight, [each for each in sent if each[1] != curve(3)]) == 1


def test_a_counter_in_every_kind_counts_all_packets():
    shared = FIELDS.replace("counter", "_n").replace(
        "[fields]", '[fields]\ncounter = { byte = 5, type = "u8" }'
    )
    sent = [(n / 3, (status, cells, curve)[n % 3](n)) for n in range(300)]
    assert missed(flight_of(FRAME + shared), sent) == 0
    assert missed(flight_of(FRAME + shared), sent[:50] + sent[57:]) == 7


def test_a_jump_is_told_between_packets_of_the_cells_own_kind(payload):
    scans = messages_of(payload, cells(0) + status(9) + cells(1, a_ma=30) + status(10) + cells(5))
    assert [scan["flags"] for scan in scans] == [[], [], ["A:jump"], [], []]


@settings(max_examples=25)
@given(st.integers(0, 1 << 30))
def test_any_chunking_gives_the_same_scans(seed):
    """A single frame is parsed by construct, and many by numpy."""
    rng, flight, stream = random.Random(seed), flight_of(FRAME + FIELDS), b""
    for number in range(20):
        points = [(rng.randrange(65536), rng.randrange(-32768, 32768)) for _ in range(rng.randrange(9))]
        kinds = (
            status(number, rng.random()),
            cells(number, rng.random()),
            curve(number, points),
            rng.randbytes(9),
        )
        stream += rng.choice(kinds)
    size = rng.choice([1, 13, 50])
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert messages_of(flight, *chunks) == messages_of(flight, stream)


@settings(max_examples=100)
@given(st.integers(0, 1 << 30))
def test_construct_and_numpy_read_a_list_as_its_bits_say(seed):
    rng = random.Random(seed)
    kind = rng.choice("uif")
    bits = rng.choice([32, 64]) if kind == "f" else rng.choice([rng.randint(1, 53), 8, 16, 24])
    little, first_bit = bits % 8 == 0 and rng.random() < 0.5, rng.randrange(8)
    step = rng.choice([None, (bits + 7) // 8 + rng.randrange(3)])
    word_bits, lengths = rng.choice([8, 10]), np.array([rng.randrange(6) for _ in range(3)])
    flight = flight_of(
        f'[frame]\nbit_rate = 100\nsync = "0xEB90"\nword_bits = {word_bits}\nwords = 70\n[fields]\n'
        f'items = {{ byte = 3, bit = {first_bit}, type = "{kind}{bits}{"le" * little}", count = 5'
        + (f", step = {step} }}" if step else "}")
    )
    counts = np.array([[rng.getrandbits(word_bits) for _ in range(70)] for _ in lengths], np.uint32)
    reader, failed, expected = (
        BinaryItems(flight.frame, flight.fields.lists[0]),
        np.zeros(counts.shape, bool),
        [],
    )
    for row, length in zip(counts, lengths, strict=True):
        text = flight.frame.sync + "".join(f"{count:0{word_bits}b}" for count in row)
        starts = [24 + first_bit + item * (8 * step if step else bits) for item in range(length)]
        expected += [number_in(text[start : start + bits], kind, little) for start in starts]
    size = np.full(3, 70)
    singly = [reader.read(counts[[n]], failed[[n]], size[[n]], lengths[[n]])[1] for n in range(3)]
    np.testing.assert_array_equal(np.concatenate(singly), expected)
    np.testing.assert_array_equal(reader.read(counts, failed, size, lengths)[1], expected)


def test_kinds_share_frames_of_one_length_too():
    flight = flight_of(
        '[frame]\nbit_rate = 9600\nsync = "0xEB90"\nword_bits = 8\nwords = 3\naligned = true\n'
        '[fields]\n_kind = { byte = 2, type = "u8" }\n'
        '[packets.a]\nwhen = "_kind == 1"\nfields.level = { byte = 3, type = "u16" }\n'
        '[packets.b]\nwhen = "_kind < 3"\nfields.pair = { words = [2], count = 2 }\n'
    )
    stream = b"".join(b"\xeb\x90" + struct.pack(">BH", kind, 258) for kind in (1, 2, 3, 1, 1))
    assert [values(scan) for scan in messages_of(flight, stream)][:3] == [
        {"packet": "a", "level": 258},
        {"packet": "b", "pair": [1, 2]},
        {"packet": "a", "level": 258},
    ]


@pytest.mark.parametrize(
    ("date", "unix_s"),
    [
        ("2024, 2, 29, 60", 1_709_164_860),
        ("2025, 12, 31, 86399.5", 1_767_225_599.5),
        *((f"{each}, 0", math.nan) for each in ("2025, 2, 29", "2025, 0, 1", "2025, 13, 1", "2025, 4, 0")),
        *((f"{each}, 0", math.nan) for each in ("2025, 4, 1.5", "1e300, 1, 1", "0, 0, 0")),
    ],
)
def test_a_date_is_unix_seconds_and_an_impossible_one_is_no_value(date, unix_s):
    np.testing.assert_array_equal(Formula(f"date_utc({date})")({}, 1), [unix_s])


SWEEPS = '[sweeps]\nvoltage = "volts"\ncurrent = "amps"\nmodule = "_points"\n'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("period_s = 1\n", "period_s = 1\nwords = 8\n", "[frame] words: length takes the place"),
        (
            'byte = 2, type = "u16le" }',
            'byte = 1, type = "u16le" }',
            "[frame] length: it lies inside the sync",
        ),
        (
            'byte = 2, type = "u16le" }',
            'byte = 2, type = "f32" }',
            "[frame.length] type: a length is a whole",
        ),
        ("period_s = 1\n", 'period_s = 1\ncallsign = "N0CALL"\n', "callsign has no meaning"),
        ('when = "_kind == 1"', "", "[packets.status]: nothing says which frames"),
        (
            'when = "_kind == 1"',
            'wen = "_kind == 1"',
            "[packets.status] wen: unknown key; did you mean when?",
        ),
        ('when = "_kind == 1"', 'when = "_points == 1"', "when: _points is a field of one kind"),
        ('when = "_kind == 1"', 'prefix = "S,"', "[packets.status]: only lines have a prefix"),
        ("_points = {", "_kind = {", "[packets.curve.fields] _kind: every kind already has"),
        ('count = "_points", step = 4, scale = 0.001', "count = 0", "volts] count: give a whole number"),
        ('count = "_points", step = 4, scale = 0.001', "count = 4000", "volts: it ends in byte 8007"),
        (
            'count = "_points", step = 4, scale = 0.001',
            "count = 9, step = 1",
            "volts: step is 1, so its items",
        ),
        ('count = "_points", step = 4, scale = 0.001', "step = 4", "add count, or remove step"),
        ('count = "_points", step = 4, scale = 0.001', 'count = "_pionts"', "did you mean _points?"),
        ('count = "_points", step = 4, scale = 0.001', 'count = "amps"', "uses the list amps"),
        (
            "scale = 0.05 }",
            'scale = 50, unit = "mV" }',
            "battery_v: its unit is mV, but V in [packets.status",
        ),
        ('plate = { field = "_plate_c" }', 'plate = { field = "volts" }', "volts is a list"),
        (
            'current = "amps"',
            'current = "volts"',
            "[sweeps] current: volts has the unit 'V'; give it the unit A",
        ),
        ('current = "amps"', 'current = "_a"', "give count to both"),
        ('current = "amps"', 'current = "amps"\npoints = 40', "[sweeps] point: it is missing"),
        ('module = "_points"', "", "[sweeps] module: it is missing"),
        ("[sweeps]", "[limits]\nbatery_v = { low = 7 }\n[sweeps]", "[limits] batery_v: no number in a scan"),
        ("[sweeps]", "[limits]\nbattery_v = { low = 7, high = 6 }\n[sweeps]", "low is above high"),
        ("A,_a,0.04,", "A,_a,,0.04", "is measured in mA; give the figure in a column temp_coeff_ma_per_c"),
        ("B,_b,,0.02", "B,_b,0.02,", "is measured in mV"),
        ("B,_b,,0.02", "A,_b,,0.02", "collides"),
    ],
)
def test_a_mistake_names_the_key_and_the_cure(tmp_path, old, new, words):
    text = FRAME + FIELDS + SWEEPS
    assert old in text + MANIFEST
    with pytest.raises(GroundstationError) as refusal:
        written_flight(tmp_path, text.replace(old, new), MANIFEST.replace(old, new))
    assert words in str(refusal.value)


def test_a_length_with_no_period_is_warned_of(tmp_path):
    [warning] = written_flight(tmp_path, FRAME.replace("period_s = 1\n", "") + FIELDS).warnings
    assert "no period_s" in warning


def test_a_unit_that_is_not_the_names_own_needs_a_scale(tmp_path):
    text = '[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\nprefix = "P,"\n[fields]\n'
    with pytest.raises(GroundstationError, match=r"pressure_mbar: .* from Pa; add scale = 0\.01"):
        written_flight(tmp_path, text + 'pressure_mbar = { column = 2, unit = "Pa" }')
    flight = written_flight(tmp_path, text + 'pressure_mbar = { column = 2, unit = "Pa", scale = 0.01 }')
    assert messages_of(flight, b"P,521Pa\n")[0]["pressure_mbar"] == 5.21
    assert flight.columns["pressure_mbar"].unit == "mbar"


def test_a_scan_before_the_first_pressure_is_judged_by_that_and_not_by_the_gps(tmp_path):
    """Otherwise a pressure in the wrong unit leaves that one scan as the result, and the note on units is lost."""
    gps = '[packets.status.fields]\naltitude_m = { byte = 6, type = "u16le", scale = 4.4 }\n'
    flight = written_flight(tmp_path, FRAME + FIELDS.replace("[packets.status.fields]\n", gps), MANIFEST)
    sent = [
        (n + late, packet) for n in range(60) for late, packet in ((0, cells(n)), (0.5, status(n, 8.1, 521)))
    ]
    conditions = judge(table_of(flight, *heard(*sent)))
    assert not conditions.at_float.any()
    assert any("does not fit the altitude" in note for note in check_payload(conditions, 0).notes)
