"""Stored text is read in bulk and live text a line at a time. The two must give the very same scans."""

import random
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundstation.pcm.text.digits import Block
from groundstation.pcm.text.lines import Lines
from groundstation.pcm.text.style import Style
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from tests.support.payloads import flight_of

LINES = '[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\n'
NAMED = (
    '[fields]\na = { column = "I1" }\nb = { column = "I2", unit = "mA" }\nc = { column = "t", type = "hms" }\n'
    'd = { column = "v", count = 2 }'
)
NUMBERED = (
    '[fields]\na = { column = 2 }\nb = { column = 3, unit = "mA" }\nc = { column = 4, type = "hms" }\n'
    'd = { column = 5, count = 2 }\ne = { column = 6, type = "ddmm" }'
)
KINDS = (
    '[packets.one]\npattern = "Cell 1: {v}"\nfields.a = { column = "v" }\n'
    '[packets.any]\npattern = "cell {n}-{v}"\nfields.b = { column = "v" }\n'
    '[packets.two]\nprefix = "K2,"\nfields.c = { column = 2 }\n[packets.rest]\nprefix = "K"\nfields.d = { column = 2 }'
)
# In a line, # stands for any number and @ for one digit.
FORMS = {
    "columns": (NUMBERED, ["#,#,#mA,1@:2@:3@,#,#,S", "(#, #,  #, 1@2@3@, #, #)"]),
    "prefix": (f'prefix = "P1;"\nseparator = ";"\n{NUMBERED}', ["P@;#;#;1@:0@;#;#", "1@:00:00 P1;#;#;;#;#"]),
    "blanks": (f'separator = " "\n{NUMBERED}', ["#  # # 1@:0@ #   #"]),
    "header": (
        f'columns = "header"\n{NAMED}',
        ["I1,I2,t,v,w", "v;w;t;I2;I1", "I@,I@,t,v,w", "#,#,#,#,#", "#;#;1@:00;#;#"],
    ),
    "labels": (f'columns = "labels"\n{NAMED}', ["I1:#,I2=# mA t: 1@:2@:3@ v: #,#", "# I@:#;I@:#mA"]),
    "json": (
        f'columns = "json"\n{NAMED}',
        ['{"I1":#,"I2":"#","t":"1@:00","v":[#,#]}', '{"I@": #, "x": {"I@": #}}'],
    ),
    "pattern": (
        f'pattern = "{{}}C2: {{I1}}V. {{I2}} at {{t}} [{{v}}]"\n{NAMED}',
        ["C@: # C2: #V. # at 1@:00 [#, #]"],
    ),
    "kinds": (KINDS, ["Cell @: #", "Cell #-#", "K@,#"]),
}
NUMBERS = ("{:.0f}", "{:.2f}", "{:.3f}", "{:+.9f}", "{:.3e}", "{!r}")
ODD_NUMBERS = (
    "1.2.3",
    "5-3",
    ".5",
    "+7",
    "-0",
    "007",
    "1.234",
    "9" * 30,
    "1e999",
    "-.5",
    "5.",
    "nan",
    "",
    "0x1F",
)
NOISE = [*',;: \t"{}[]=-+.*e0S', "\x1b[0m", "é", "\0"]


def random_lines(rng, shapes):
    """Stretches of lines that are alike, some of them with the same damage."""
    for _ in range(6):
        shape, form, mark = rng.choice(shapes), rng.choice(NUMBERS), rng.choice("..,")
        for _ in range(rng.choice((0, 0, 1, 2))):
            at = rng.randrange(len(shape))
            shape = shape[:at] + rng.choice(NOISE) + shape[at + rng.randrange(2) :]

        def fill(match, form=form, mark=mark):
            if match[0] == "@":
                return rng.choice("1223")
            if rng.random() < 0.03:
                return rng.choice(ODD_NUMBERS)
            return form.format(rng.gauss(0, 1) * 10 ** rng.randrange(5)).replace(".", mark)

        yield from (re.sub("[#@]", fill, shape).encode() + b"\n" for _ in range(rng.choice((1, 3, 30, 30))))


def outcome(flight, pieces):
    reader, lines, raw = Lines(flight), [], []
    for frames in (*map(reader.feed, pieces), reader.gap()):
        for row in range(len(frames)):
            lines.append((frames.data.frames[row], frames.start_bit[row], frames.others_before[row]))
            raw.append(
                repr(sorted((key, np.asarray(each[row]).tolist()) for key, each in frames.data.raw.items()))
            )
    return lines, raw, reader.frames_bad, reader.frames_too_short


@pytest.mark.parametrize("name", FORMS)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_bulk_and_live_give_the_same_numbers(name, seed):
    keys, shapes = FORMS[name]
    flight, lines = flight_of(LINES + keys), [b"I1,I2,t,v,w\n", *random_lines(random.Random(seed), shapes)]
    assert outcome(flight, [b"".join(lines)]) == outcome(flight, lines)


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        ("[fields]\na = { column = 2 }", "PV,{},x"),
        ('columns = "header"\n[fields]\na = { column = "I1", unit = "mA" }', "7,{} mA"),
        ('columns = "labels"\n[fields]\na = { column = "I1" }', "12:00:01 -> I2: 7 I1: {}"),
        ('columns = "json"\n[fields]\na = { column = "p.I1" }', '{{"p": {{"I1": {}}}}}'),
        ('pattern = "Cell 1: {I1}V{}"\n[fields]\na = { column = "I1" }', "Cell 1: {}V, 7"),
    ],
)
def test_stored_lines_are_not_parsed_one_by_one(monkeypatch, keys, line):
    parsed, parse = [], Style.parse
    monkeypatch.setattr(Style, "parse", lambda *given: parsed.append(1) or parse(*given))
    text = "x,I1\n" + "".join(f"{line.format(n / 8)}\n" for n in range(-500, 500))
    scans = concatenate([*decode_pieces(flight_of(LINES + keys), [text.encode()])])
    assert scans.fields[:, 0].tolist() == [n / 8 for n in range(-500, 500)]
    assert len(parsed) < 20


@given(st.lists(st.from_regex(r"[-+]?[0-9]{0,17}\.?[0-9]{1,12}", fullmatch=True), min_size=1, max_size=20))
def test_a_number_in_bulk_is_the_one_that_python_reads_or_none(texts):
    block = Block([text.encode() for text in texts], join_blanks=False)
    for text, value in zip(texts, block.numbers(block.starts, block.ends, "."), strict=True):
        assert value == float(text) or (np.isnan(value) and len(text) > 15)


def test_one_long_line_does_not_widen_the_others():
    flight = flight_of(f"{LINES}[fields]\na = {{ column = 1 }}")
    long_line = b"5," + b"x" * 3998
    tracemalloc.start()
    scans = concatenate([*decode_pieces(flight, [b"1,x\n" * 10_000 + long_line + b"\n", b"2,x\n" * 10_000])])[
        ::2
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000  # padded, they would take 80 MB
    assert scans.counts.shape == scans.parity_failed.shape == (10_001, 4000)
    assert scans[4999:5001].counts.tolist() == [[*b"1,x".ljust(4000, b"\0")], [*long_line]]
