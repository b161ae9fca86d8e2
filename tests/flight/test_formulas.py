"""Formulas against Python itself, and what is said of a mistake in a field."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundstation.common.errors import GroundstationError
from groundstation.common.utc import parse_time
from groundstation.flight.formula import Formula
from groundstation.flight.load import example_paths, load_flight
from tests.support.frames import damaged
from tests.support.payloads import binary_packet, flight_of, messages_of, written_flight


def value(text, **names):
    return Formula(text)({name: np.array([number], float) for name, number in names.items()}, 1)[0]


OPERATORS = "+ - * // % & | ^ < <= == != > >= and or".split()  # noqa: SIM905
EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "0", "1", "3", "0x1F", "(a << 3)", "(b >> 1)", "-2**2"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(OPERATORS), inner).map(" ".join)
        | st.builds("({} if {}\n else {})".format, inner, inner, inner)
        | st.builds("(not {})".format, inner)
        | st.builds("max({}, -abs({}))".format, inner, inner)
    ),
    max_leaves=7,
)


@settings(max_examples=300)
@given(EXPRESSIONS, st.integers(-20, 20), st.integers(-20, 20))
def test_a_formula_means_what_it_does_in_python(text, a, b):
    try:
        expected = eval(text, {"a": a, "b": b})
    except ZeroDivisionError:
        expected = math.nan
    np.testing.assert_equal(value(text, a=a, b=b) + 0.0, float(expected))


@pytest.mark.parametrize("name", "sqrt exp log log10 sin cos tan asin acos radians degrees".split())  # noqa: SIM905
def test_functions_are_pythons(name):
    assert value(f"{name}(x)", x=0.3) == pytest.approx(getattr(math, name)(0.3), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("atan2(1, -1) + log(8, 2) + min(4, 2, 3) + 7 / 2", 0.75 * math.pi + 8.5),
        ("beta(10_000, 10_000, 3950)", 25),
        ("beta(3588, 10_000, 3950)", 50.0007),
        ("steinhart_hart(10_000, 1.129148e-3, 2.34125e-4, 8.76741e-8)", 24.9997),
        ("utc(2024, 60, 3600)", parse_time("2024-02-29T01:00Z")),
        ("utc(2023, 366, 86_401)", parse_time("2024-01-02T00:00:01Z")),
        ("gps_utc(0, 0)", parse_time("1980-01-06T00:00Z")),
        ("gps_utc(1930, 16)", parse_time("2016-12-31T23:59:59Z")),
        ("gps_utc(1930, 18)", parse_time("2017-01-01T00:00Z")),
        ("ecef_altitude(0, -6_379_137, 0)", 1000),
        ("ecef_longitude(0, -6_379_137, 0)", -90),
        ("ecef_latitude(4_517_590.879, 0, 4_487_348.409)", 45),
        ("1 if 1 else missing", 1),
        ("0 and missing", 0),
    ],
)
def test_known_values(text, expected):
    assert value(text, missing=math.nan) == pytest.approx(expected, abs=1e-3, rel=0)


@pytest.mark.parametrize(
    "text",
    [
        *("1 / 0", "sqrt(-1)", "log(0)", "asin(2)", "(-8) ** 0.5", "1 / exp(1000)", "1.5 & 1", "1 << -1"),
        *("9 ** 9 ** 9 ** 9", "1 << 10 ** 15", "beta(0, 1, 1)", "ecef_latitude(0, 0, 0)"),
        *(
            "missing * 0",
            "missing ** 0",
            "missing > 1",
            "not missing",
            "min(1, missing)",
            "1 if missing else 1",
        ),
        *("gps_utc(missing, 0)", "utc(2024, missing, 0)", "ecef_altitude(missing, 7e6, 0)"),
    ],
)
def test_what_is_not_finite_or_needs_a_missing_field_is_no_value(text):
    assert math.isnan(value(text, missing=math.nan))


@pytest.mark.parametrize(
    "text",
    [
        *(
            "x.real",
            "x[0]",
            "open('f')",
            "'a' * 9",
            "lambda: 1",
            "[x for x in x]",
            "(y := 1)",
            "x in x",
            "1j",
        ),
        *("max(*x)", "abs(x=1)", "f'{x}'", "None", "1) + (2", "x; x", "", "1,5", "sqrt(1, 2)", "x\0"),
        *("1+" * 1000 + "1", "-" * 1500 + "1", "(" * 900 + "1" + ")" * 900, "9" * 400),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"; |argument"):
        Formula(text)


FRAME = '[frame]\nbit_rate = 9600\nsync = "0xEB90"\nword_bits = 8\nwords = 8\n'
LINES = '[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\n'


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ('{ formula = "2 * voltz" }', "no field 'voltz'; did you mean volts?"),
        ('{ byte = 2, type = "u8", when = "frame == 1" }', "no field 'frame'"),
        ('{ formula = "bad + 1" }', "circle (bad needs bad)"),
        ('{ formula = "2 * x" }', "own raw number"),
        ('{ byte = 9, type = "u16" }', "bytes are 0 to 9"),
        ("{ words = [9] }", "use 1 to 8"),
        ('{ formula = "volts.real" }', "not allowed"),
        ('{ formula = "sqr(volts)" }', "did you mean sqrt?"),
        ("{ byte = 2 }", "type is missing"),
        ('{ byte = 2, type = "uint16" }', "use uN or iN"),
        ('{ byte = 2, type = "u54" }', "1 to 53 bits"),
        ('{ byte = 2, type = "u12le" }', "not whole bytes"),
        ('{ byte = 2, type = "u8", scale = 2, formula = "x" }', "put them into the formula"),
        ('{ byte = 2, type = "u8", scael = 2 }', "did you mean scale?"),
        ('{ byte = 2, type = "u8", scale = nan }', "finite"),
        ('{ byte = 2, type = "u8", modulus = 9 }', "only for the fields named counter and uptime_s"),
        ("{ column = 2 }", "only lines have columns"),
        ("7", "should be a table"),
    ],
)
def test_a_mistake_in_a_field_names_it_and_the_cure(tmp_path, field, words):
    with pytest.raises(GroundstationError, match=r"flight\.toml: \[fields.{1,2}bad") as raised:
        written_flight(tmp_path, f'{FRAME}[fields]\nvolts = {{ byte = 2, type = "u8" }}\nbad = {field}')
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FRAME + 'checks = [{ kind = "crc-16/modbuss" }]', "did you mean crc-16/modbus?"),
        (FRAME + 'checks = [{ kind = "sum8", form = 2 }]', "did you mean from?"),
        (FRAME + 'checks = [{ kind = "sum16", at = 9 }]', "beyond the frame's last byte, 9"),
        (FRAME + 'checks = [{ kind = "sum8", to = 9 }]', "among the bytes that it covers"),
        (FRAME + 'checks = ["sum8"]', "should be a table"),
        (FRAME + 'whitening = "0xABC"', "whole bytes"),
        (FRAME + 'accept = "kind == 1"', "[frame] accept: there is no field 'kind'"),
        (FRAME + 'prefix = "$"', "no meaning"),
        (FRAME + '[fields]\na = { formula = "b" }\nb = { formula = "a" }', "circle"),
        (FRAME + '[fields]\ntime = { formula = "1" }', "collides"),
        (FRAME + '[thermistors]\nT = { field = "t" }', "no field 't'"),
        (LINES.replace("period_s = 1", ""), "period_s is missing"),
        (LINES + "words = 8", "no meaning"),
        (LINES + '[fields]\na = { byte = 1, type = "u8" }', "give column"),
        (LINES + '[fields]\na = { column = 1, type = "u8" }', "not a type for a column"),
    ],
)
def test_a_mistake_in_the_frame_says_what_to_change(tmp_path, text, words):
    with pytest.raises(GroundstationError) as raised:
        written_flight(tmp_path, text)
    assert words in str(raised.value)


def test_a_module_with_an_unknown_field_is_refused_with_its_row(tmp_path):
    with pytest.raises(GroundstationError, match=r"row 2, column field.*did you mean _cell"):
        written_flight(tmp_path, f"{LINES}[fields]\n_cell = {{ column = 1 }}", "module,field\nA,cell\n")


def test_a_long_chain_of_formulas_in_any_order_is_worked_out():
    fields = "".join(f'f{n} = {{ formula = "f{n + 1} + 1" }}\n' for n in range(1500))
    assert (
        messages_of(flight_of(f"{LINES}[fields]\n{fields}f1500 = {{ column = 1 }}"), b"1\n")[0]["f0"] == 1501
    )


@settings(max_examples=150)
@given(damaged(re.sub(rb"#.*", b"", example_paths()["binary"].read_bytes())))
def test_a_damaged_flight_file_decodes_or_gives_a_clear_error(tmp_path_factory, text):
    folder = tmp_path_factory.mktemp("flight")
    (folder / "flight.toml").write_bytes(text)
    (folder / "modules.csv").write_bytes(example_paths()["binary"].with_name("modules.csv").read_bytes())
    try:
        flight = load_flight(folder)
    except GroundstationError as error:
        assert str(folder) in str(error)
    else:
        assert len(messages_of(flight, binary_packet(0), binary_packet(1) * 2)) <= 3
