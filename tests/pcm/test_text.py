"""Lines of text with named columns, as firmware, terminals and spreadsheets write them. All are synthetic."""

import pytest

from groundstation.common.errors import GroundstationError
from groundstation.flight.patterns import Pattern
from groundstation.inspection.hints import why_no_frames
from groundstation.scans.chain import Chain, decode_pieces
from groundstation.scans.stream import Gap
from tests.support.payloads import example, flight_of, messages_of, ukhas_line, written_flight
from tests.support.rig import decode, run

LINES = '[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\n'
A_AND_B = '[fields]\na = { column = "A" }\nb = { column = "I1 (mA)", unit = "mA" }\n'
HEADED, LABELLED = (f'{LINES}columns = "{form}"\n{A_AND_B}' for form in ("header", "labels"))
NUMBERED = f"{LINES}[fields]\na = {{ column = 1 }}\nb = {{ column = 3 }}\n"


def read(flight_text, *pieces, keys="ab"):
    """The values, which must be the same when the bytes come one at a time."""
    flight = flight_of(flight_text)
    pieces = [piece.encode() if isinstance(piece, str) else piece for piece in pieces]
    singly = [each for p in pieces for each in ([p] if p == Gap() else (p[n : n + 1] for n in range(len(p))))]
    whole, by_byte = (
        [tuple(map(message.get, keys)) for message in messages_of(flight, *each)] for each in (pieces, singly)
    )
    assert whole == by_byte
    return whole


def hint(flight_text, text):
    assert read(flight_text, text) == []
    return why_no_frames(flight_of(flight_text), text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "A,x,I1 (mA)\n1,,2.5\n3,,4.5\n",
        "\ufeffa , X , i1(MA)\r\n1,0,2.5\r\n3,0,4.5",
        "I1_mA,A\n2.5,1\n4.5,3\n",
        "Flight 7, card A\n\nsep=,\n# A,I1 (mA)\n,mA\n1,2.5\n3,4.5\nTotal,7\n",
        "A;I1 (mA)\n1;2,5\n3;4,5\n;\n",
        "A\tI1 (mA)\n1\t2,5\n3\t4.5\n",
        "#  A  I1 (mA)\n 1   2.5\n 3   4.5\n",
        '"note","A","I1 (mA)"\n"up, at last","1","2,5"\n"",3,4.5\n',
        "A,I1 (mA),\n1,2.5mA\n3,4.5 mA,\n",
        "A,I1 (mA)\n1,2.5\nBooting, wait\nI1 (mA),x,A\n4.5,0,3\n",
        "A,I1 (mA)\n1,2.5\n2,3.I1 (mA),A\n4.5,3\n",
        "A,I1 (mA)\n1,2.5\nA,I1 (m,A)\n3,4.5\n",
        "12:00:01.123 -> A,I1 (mA)\n12:00:02.123 -> 1,2.5\n12:00:03.123 -> 3,4.5\n",
        "2026-07-04 12:00:01 A,I1 (mA)\n2026-07-04 12:00:02 1,2.5\n2026-07-04 12:00:03 3,4.5\n",
        "A,I1 (mA)\nA,mA\n<1,2.5>\nA and I1(mA) are ready\n<3,4.5>\n",
        "  Time ms    A   I1 mA\n 1000  1  2.5\n 2000  3  4.5\n",
        "\x13\xfeA,I1 (mA)\n1,2.5\nCard ready.A,I1 (mA)\n3,4.5\n",
        "A,I1 (mA),s\n1,2.5,OK\n2,3.5,OK,A,I1 (mA),s\n3,4.5,OK\n",
        "('A', 'I1 (mA)')\n(1, 2.5)\n(3, 4.5)\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_header_names_the_columns_however_it_was_saved(text, encoding):
    assert read(HEADED, text.encode(encoding)) == [(1, 2.5), (3, 4.5)]


def test_a_later_header_without_a_name_leaves_that_field_empty():
    assert read(HEADED, "A,I1 (mA)\n1,2.5\nx,A\n9,3\n") == [(1, 2.5), (3, None)]


def test_rows_before_any_header_need_the_header_to_be_stated():
    assert "no header" in hint(HEADED, "1,2.5\n3,4.5\n")
    stated = HEADED.replace("[fields]", 'header = "A,I1 (mA)"\n[fields]')
    assert read(stated, "1,2.5\nI1 (mA),A\n4.5,3\n") == [(1, 2.5), (3, 4.5)]


@pytest.mark.parametrize("header", ["A,I1 (mA)", "kind,A,I1 (mA)", "PV,A,I1 (mA)"])
def test_a_header_may_or_may_not_name_the_prefixs_column(header):
    flight = HEADED.replace("[fields]", 'prefix = "PV,"\n[fields]')
    assert read(flight, f"{header}\nPV,1,2.5\nGPS,7,7\n") == [(1, 2.5)]


def test_the_closest_spelling_wins_and_signs_are_part_of_a_name():
    fields = '[fields]\na = { column = "t" }\nb = { column = "T" }\nc = { column = "x-" }'
    assert read(f'{LINES}columns = "header"\n{fields}', "T,X+,X-,t\n1,2,3,4\n", keys="abc") == [(4, 1, 3)]


@pytest.mark.parametrize(
    ("flight", "text", "words"),
    [
        (HEADED, "My log\nA,I2 (mA),p\n1,2,3\n", "no column 'I1 (mA)'; its columns are 'A', 'I2 (mA)', 'p'"),
        (HEADED, "x;y\n1;2\n", "its columns are 'x', 'y'"),
        (HEADED, "A,A,I1 (mA)\n1,2,3\n", "more than one column 'A'"),
        (LABELLED, "x:1 y:2\nx:1 y:2\n", "the names there are 'x', 'y'"),
        (LABELLED, "1,2\n3,4\n", "no labels"),
        (f'{LINES}columns = "json"\n{A_AND_B}', '{"gps":{"alt":1}}\n' * 2, "the names there are 'gps.alt'"),
        (f'{LINES}pattern = "T={{A}}C, I:{{I1 (mA)}}"\n{A_AND_B}', "T=1C; I:2\n" * 2, "'C, I:' is not where"),
    ],
)
def test_names_that_are_not_there_are_explained(flight, text, words):
    assert words in hint(flight, text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1;1.234,5", (1, 1234.5)),
        ("1.234;2,5", (None, 2.5)),
        ("1.234;2.5", (1.234, 2.5)),
        ("8.100.721;2,5", (8_100_721, 2.5)),
        ("−1;1\u00a0234,5", (-1, 1234.5)),
        ('"1,234.5";1,234', (1234.5, 1.234)),
    ],
)
def test_thousands_and_decimal_commas(text, values):
    assert read(HEADED, f"A;I1 (mA)\n{text}\n") == [values]


def test_a_quoted_comma_that_could_be_either_mark_gives_no_value():
    assert read(HEADED, 'A,I1 (mA)\n"1,234",2\n') == [(None, 2)]


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("A:68.41,I1 (mA)=71.96 T: 44.6", (68.41, 71.96)),
        ("i1_ma = 2.5 mA a = -1e-3", (-0.001, 2.5)),
        ("Bus Voltage:   3.30 V A: 1 I1 (mA): 2.5mA", (1, 2.5)),
        ("12:00:01.123 -> A: 1\tI1 (mA): 2.5", (1, 2.5)),
        ("[INFO] 1234 A:1,5;I1 (mA):2,5", (1.5, 2.5)),
        ("\x1b[0;32mRX Time: 12:30:05 A: 1\x1b[0m", (1, None)),
        ("2026-07-04 12:00:01,123 - INFO - A=1", (1, None)),
        ("At: 3920.08N, 10402.53W A: 1", (1, None)),
        ("A: 1, Box I1 (mA): 7, AA: 9", (1, None)),
        ("A: I1 (mA): 2.5", (None, 2.5)),
        ("A: ovf, I1 (mA): 2.5", (None, 2.5)),
        ("I1 (mA): 2.5A: 1", (1, 2.5)),
        ("A: 1 I1 (mA): 2500 uA", (1, None)),
        ("Cell: [A: 1, I1 (mA): 2.5mA]", (1, 2.5)),
    ],
)
def test_labels(line, values):
    assert read(LABELLED, f"Starting: now\nBox A: 5\n{line}\n") == [values]


def test_a_label_that_comes_twice_shows_two_lines_run_together():
    assert read(LABELLED, "A:1 I1 (mA):2A:3 I1 (mA):4\nA:5 I1 (mA):6\n") == [(5, 6)]


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ('{"gps": {"alt": 5}, "on": true, "v": [1, 2, 3]}', (5, 1, [2, 4, 6], 2)),
        ("12:00:01 {'GPS': {'Alt': 5.5}, 'on': False, 'v': (1, nan),} RSSI -80", (5.5, 0, [2, None], None)),
        ('{"gps.alt": "5", "on": null, "x": "{,:"}', (5, None, None, None)),
        ('"x": 1, "inner": {"on": 5}}', None),
        ('{"on": 1, "gps": {"alt": 5}', None),
        ('{"on": 1, "x": ' + "[" * 15 + "]" * 15 + "}", (None, 1, None, None)),
        ('{"on": 1, "x": ' + "[" * 16 + "]" * 16 + "}", None),
        ('{"on": 1, "x": ' + "[" * 2000 + "]" * 2000 + "}", None),
    ],
    ids=lambda each: str(each)[:40],
)
def test_json(line, values):
    fields = 'a = { column = "gps.alt" }\nb = { column = "on" }\nc = { column = "v", count = 8, scale = 2 }'
    flight = f'{LINES}columns = "json"\n[fields]\n{fields}\nd = {{ column = "v.1" }}'
    assert read(flight, f"{line}\n", keys="abcd") == ([values] if values else [])


@pytest.mark.parametrize(
    ("pattern", "line", "values"),
    [
        ("T={a}C, I:{b}mA{}", "T=21.5C,\t  I: 3mA and more", (21.5, 3)),
        ("T={a}C, I:{b}mA", "T=21.5C, I:3mA and more", None),
        ("T={a}C, I:{b}mA", "so T=21.5C, I:3mA", None),
        ("T={a}C, I:{b}mA", "t=21,5c, i:3ma ", (21.5, 3)),
        ("T={a}C, I:{b}mA", "12:00:01.123 -> T=1C, I:3mA", (1, 3)),
        ("T={a}C, I:{b}mA", "[2026-07-04 12:00:01.123] T=1C, I:3mA", (1, 3)),
        ("T={a}C, I:{b}mA", "[Sat Jul 04 12:00:01.123 2026] T=1C, I:3mA", (1, 3)),
        ("T={a}C, I:{b}mA", "12:00:01.123 T=1C, I:3mA", (1, 3)),
        ("{a},{b}", "12:00:01.123 > 1,3", (1, 3)),
        ("[{}:{a}:{}] {b}", "[12:07:01] 3", (7, 3)),
        ("{{{a}}} {}-{b}", "{1} x-y-3", (1, None)),
        ("{a}°C {b}", "1°C 3".encode("cp1252"), (1, 3)),
    ],
)
def test_patterns(pattern, line, values):
    flight = f'{LINES}pattern = "{pattern}"\n[fields]\na = {{ column = "a" }}\nb = {{ column = "B" }}'
    assert read(flight, line, "\n") == ([values] if values else [])


def test_a_pattern_never_searches_the_same_text_again():
    class Counted(str):
        searched = 0

        def find(self, literal, start):
            end = super().find(literal, start)
            Counted.searched += (len(self) if end < 0 else end) - start
            return end

    assert len([*Pattern("{}a" * 300 + "{}b")._places(Counted("a" * 4096), any_case=False)]) == 301
    assert 0 < Counted.searched <= 4096


@pytest.mark.parametrize(
    ("keys", "column", "words"),
    [
        ('pattern = "T={t}, I={i}"', '"v"', "has no column 'v'; it has 't', 'i'"),
        ('pattern = "T={t}"', "1", "has no column 1"),
        ('pattern = "T={t}{i}"', '"t"', "nothing tells where {t} ends"),
        ('pattern = "T={t} {t}"', '"t"', "twice"),
        ('pattern = "T={t"', '"t"', "write {{"),
        (f'pattern = "{"x" * 2000}{{t}}"', '"t"', "limit of 2000"),
        ('pattern = "{t}"\ncolumns = "json"', '"t"', "keep one"),
        ('columns = "labels"', "2", "give the name"),
        ('header = "a,b"', "2", 'add columns = "header"'),
    ],
    ids=lambda each: each[:30],
)
def test_mistakes_in_the_flight_file(keys, column, words):
    with pytest.raises(GroundstationError) as refusal:
        _ = flight_of(f"{LINES}{keys}\n[fields]\na = {{ column = {column} }}").fields
    assert words in str(refusal.value)


def test_kinds_by_prefix_pattern_and_when():
    flight = (
        f'{LINES}[packets.gps]\nprefix = ["$GPX,", "$GNX,"]\nfields = {{ a = {{ column = 2 }} }}\n'
        '[packets.small]\npattern = "v={v}"\nfields = { b = { column = "v" } }\n'
        '[packets.large]\npattern = "V={v}"\nfields = { b = { column = "v", scale = 10 } }\n'
        '[packets.sweep]\nprefix = "IV,"\n'
        'fields = { _n = { column = 2 }, c = { column = 4, count = "_n", step = 2 } }\n'
    )
    text = "$GNX,1\nV=2\nhello\n$GPX,3\nv=4\nIV,2,0,5,0,6\nIV,1,0,7\nIV,3,0,1,0,2,0,3\n$GPY,9\n"
    assert read(flight, text, keys=("packet", *"abc")) == [
        ("gps", 1, None, None),
        ("large", None, 20, None),
        ("gps", 3, None, None),
        ("small", None, 4, None),
        ("sweep", None, None, [5, 6]),
        ("sweep", None, None, [7]),
        ("sweep", None, None, [1, 2, 3]),
    ]
    by_when = (
        f'{LINES}[fields]\n_k = {{ column = 1 }}\n[packets.one]\nwhen = "_k == 1"\nfields.a = {{ column = 2 }}\n'
        '[packets.two]\nwhen = "_k == 2"\nfields.a = { column = 3 }'
    )
    assert read(by_when, "1,5\n2,0,6\n3,0,0\n2,0\n1,7\n", keys="a") == [(5,), (6,), (7,)]


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ('columns = "header"', "x,V,b,c,d,e\n0,1,9,2,9,3\n0,1,9,2\n"),
        ('columns = "labels"', "x:0 V:1,9,2,9,3 y:0\n"),
        ('columns = "labels"', "V = [1, 9, 2, 9, 3, 9, 4]\n"),
        ('pattern = "is [{V}] V"', "is [1, 9, 2, 9, 3] V\n"),
    ],
)
def test_lists(keys, text):
    flight = f'{LINES}{keys}\n[fields]\na = {{ column = "V", count = 3, step = 2 }}'
    assert read(flight, text, keys="a") == [([1, 2, 3],)]


@pytest.mark.parametrize(
    ("keys", "cell", "value"),
    [
        ('type = "hms"', "13:36", 48_960),
        ('type = "hms"', "13:9:4.0", 47_344),
        ('type = "hms"', "130904", 47_344),
        ('type = "hms"', "13:60", None),
        ('type = "iso"', "2026/6/1 18:2:3", 1_780_336_923),
        ('type = "ddmm"', "3930.00N", 39.5),
        ('type = "ddmm"', "10430.00w", -104.5),
        ('type = "ddmm"', "S 3930.00", -39.5),
        ('unit = "hPa"', "5.81hPa", 5.81),
        ('unit = "Pa"', "5.81hPa", None),
        ('unit = "°C"', "21.5 *C", 21.5),
        ('unit = "µA"', "7 uA", 7),
        ('unit = "W/m2"', "1361W/m2", 1361),
    ],
)
def test_a_cell(keys, cell, value):
    assert read(f"{LINES}[fields]\na = {{ column = 1 }}\nb = {{ column = 2, {keys} }}", f"1,{cell}\n") == [
        (1, value)
    ]


def rows(*numbers):
    return "".join(f"{1000 + n},0.5,{n}.25,0.125\n" for n in numbers)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        (rows(1, 2) + "1003,0.5,3.2.5,4.25,0.125\n" + rows(5), [1, 2, 5]),
        (rows(1, 2) + "1003,0.5,3.25,0.11004,0.5,4.25,0.125\n" + rows(5), [1, 2, 5]),
        (rows(1, 2) + "1003,4.25,0.125\n" + rows(5), [1, 2, 5]),
        (rows(1, 2) + 2 * "1003,0.5,0.5,4.25,0.125\n" + rows(5), [1, 2, 5]),
        ("1001,0.5,0.5,2.25,0.125\n" + rows(3, 4), [3, 4]),
        ("5,1.25,0.125\n" + rows(2, 3), [2, 3]),
        (rows(1, 2, 3)[2:], [2, 3]),
        (rows(1, 2) + rows(3).replace("\n", ",LOW BATTERY\n") + rows(4), [1, 2, 3, 4]),
        (rows(1, 2) + rows(3, 4, 5).replace("\n", ",0.125\n") + rows(6, 7, 8), [1, 2, 3, 4, 5, 6, 7, 8]),
    ],
)
def test_lines_that_ran_together_or_lost_their_start_are_left_out(text, kept):
    assert read(NUMBERED, text) == [(1000 + n, n + 0.25) for n in kept]


@pytest.mark.parametrize("starts", [(0, 1000, 2000), (9, 10, 11), (55, 5000, 5100), (9.9, 10.1, 9.8)])
def test_a_first_number_may_well_be_shorter_than_the_next(starts):
    assert read(NUMBERED, "".join(f"{n},0,1\n" for n in starts)) == [(n, 1) for n in starts]


def test_a_line_that_lost_its_first_digits_in_a_break_is_left_out():
    assert [a for a, _ in read(NUMBERED, rows(1, 2), Gap(), rows(7, 8, 9)[1:])] == [1001, 1002, 1008, 1009]


def test_a_splice_delays_no_later_line_and_counts_as_bad():
    chain = Chain(flight_of(NUMBERED))
    lines = [rows(1, 2), "1003,0.5,0.5,4.25,0.125\n", rows(5)]
    assert [len(chain.feed(line.encode()) or ()) for line in lines] == [2, 0, 1]
    assert chain.frames_bad == 1


def test_splices_under_a_header_and_in_a_pattern():
    assert read(HEADED, "A,I1 (mA)\n1,23,4\n5,6\n") == [(5, 6)]
    flight = f'{LINES}pattern = "{{A}},{{I1 (mA)}}"\n{A_AND_B}'
    assert read(flight, "1,23,4\n5,6\n") == [(5, 6)]


def test_columns_that_the_flight_file_expects_now_and_then_are_no_splice():
    flight = f'{LINES}[fields]\na = {{ column = 1 }}\nb = {{ column = 3, when = "a % 2" }}'
    assert read(flight, "0,0\n1,0,7\n2,0\n3,0,8\n5,0\n") == [(0, None), (1, 7), (2, None), (3, 8)]


@pytest.mark.parametrize(
    ("keys", "text", "count"),
    [
        ('columns = "labels"', "A:1.25\nA:2.25", 2),
        ('columns = "labels"', "A:1.25\nA:2.2", 1),
        ('columns = "labels"', "A:1.25 B:1.25\nA:2.25 B:2", 2),
        ('columns = "json"', '{"A":1.25}\n{"A":2}', 2),
        ('pattern = "{A} V"', "1.25 V\n2 V", 2),
        ('pattern = "V {A}"', "V 1.25\nV 2", 1),
    ],
)
def test_a_last_line_with_no_end_counts_if_it_is_seen_to_be_whole(keys, text, count):
    assert len(read(f'{LINES}{keys}\n[fields]\na = {{ column = "A" }}', text)) == count


@pytest.mark.parametrize("before", [b"UUUU", b"\x00\xff\x80 ", b"RSSI -80 ", ukhas_line(9)[:30]])
def test_a_checked_sentence_is_found_anywhere_in_its_line(before):
    scans = messages_of(example("ukhas"), b"".join(before + ukhas_line(number) for number in range(50)))
    assert [scan["counter"] for scan in scans] == [*range(50)]


@pytest.mark.parametrize(
    ("flight", "text", "words"),
    [
        (NUMBERED, "1,0,5.81hPa\n", "'5.81hPa'"),
        (HEADED, "A,I1 (mA)\n1,\n", "an empty cell"),
        (LABELLED, "A:1\nA:1 I1 (mA):5uA\n", "'5uA'"),
        (LABELLED, "A:1 I2:5\n", "no 'I1 (mA)'; the names there are 'A', 'I2'"),
        (f'{LINES}columns = "json"\n{A_AND_B}', '{"A":1,"I1 (mA)":[1]}\n', "needs count"),
    ],
)
def test_what_stood_in_a_column_with_no_value_goes_with_the_scans(flight, text, words):
    [scans] = decode_pieces(flight_of(flight), [text.encode()])
    assert words in scans.counts.unread["b"] and "a" not in scans.counts.unread


def test_a_json_list_in_a_file_needs_no_count(tmp_path):
    written_flight(tmp_path, f'{LINES}columns = "json"\n[fields]\na = {{ column = "v", scale = 2 }}')
    (tmp_path / "log").write_text('{"v": [1, 2, 3]}\n{"v": [4]}\n')
    assert [scan["a"] for scan in decode(tmp_path / "log", "--config", tmp_path)] == [[2, 4, 6], [8]]


def test_a_sweep_in_json_needs_no_count(tmp_path):
    fields = '[fields]\n_v = { column = "v", unit = "V" }\n_i = { column = "i", unit = "mA" }\n'
    sweeps = '[sweeps]\nvoltage = "_v"\ncurrent = "_i"'
    written_flight(tmp_path, f'{LINES}columns = "json"\n{fields}{sweeps}', "channel,module\n1,A\n")
    run("generate", "--config", tmp_path, "--duration", 3, "--out", tmp_path / "log", program="firmware_sim")
    assert [
        len(each["voltage_v"]) for each in decode(tmp_path / "log", "--config", tmp_path, "--sweeps")
    ] == [40] * 3


def test_a_header_without_a_name_is_refused(tmp_path):
    written_flight(tmp_path, HEADED)
    (tmp_path / "log").write_text("A,I2\n1,2\n")
    assert "its columns are 'A', 'I2'" in run("decode", tmp_path / "log", "--config", tmp_path, code=2).stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2\nA,I1 (mA)\n1,2\n", "before the first header"),
        ("x,A\n1,2\nA,I1 (mA)\n1,2\n", "left out, as the header has no column 'I1 (mA)'"),
        ("A,I1 (mA)\n1,2\nx,A\n1,2\n", "A later header has no single column 'I1 (mA)'"),
        ("A,I1 (mA)\n" + "1,2,3\n" * 3, "The rows have 3 columns, but the header names 2"),
        ("A,I1 (mA)\n1,2.25\n1,2.2", "may be cut off"),
    ],
)
def test_what_a_header_left_in_doubt_is_noted(text, words):
    notes = []
    assert [*decode_pieces(flight_of(HEADED), [text.encode()], note=notes.append)]
    assert len(notes) == 1 and words in notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A:68.{n},B:7{n}\n", 'columns = "labels"'),
        ("{n},A=68.{n},B=7{n}\n", "pattern = "),
        ('{{"a":{n},"b":3}}\n', 'columns = "json"'),
        ("{n}\t3.5\t4\n", 'separator = "\\t"'),
    ],
)
def test_lines_of_another_form_are_told_the_keys_that_would_read_them(text, words):
    flight = f"{LINES}[fields]\na = {{ column = 2 }}\nb = {{ column = 3 }}\n"
    assert words in hint(flight, "".join(text.format(n=n) for n in range(9)))


@pytest.mark.parametrize(
    ("header", "words"), [("Temp,I\n°C,mA\n", "'Temp', 'I'"), ("A,Température (°C)\n", "'Température (°C)'")]
)
def test_a_wrong_header_is_quoted_in_spite_of_its_accents_or_a_row_of_units(header, words):
    assert words in hint(HEADED, header + "1,2\n" * 3)


@pytest.mark.parametrize(
    "around", ["<{}>", "Received packet '{}' with RSSI -40", "b'{}\\r\\n'", 'got "{}"', "Sun's angle: 3, {}"]
)
def test_labels_inside_a_receivers_own_words(around):
    text = "".join(around.format(f"A:{n},I1 (mA):-2.5") + "\n" for n in range(20))
    assert read(LABELLED, text) == [(n, -2.5) for n in range(20)]


@pytest.mark.parametrize("keys", ['pattern = "{A},{I1 (mA)}"', 'columns = "header"\nheader = "A,I1 (mA)"'])
def test_a_name_that_is_not_in_the_line_does_not_show_its_start(keys):
    flight = f"{LINES}{keys}\n{A_AND_B}"
    assert read(flight, "8.41,5\n68.42,6\n68.43,7\n") == [(68.42, 6), (68.43, 7)]
    assert read(flight, "5,6\n1,23,4\n") == [(5, 6)]
