import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.common.errors import GroundstationError
from groundstation.common.names import file_name, topic_name
from groundstation.common.utc import iso, parse_time
from groundstation.flight.load import default_flight_path, flight_copy, load_flight, parse_flight_file
from groundstation.flight.manifest import parse_manifest
from tests.support.frames import damaged, edited_flight

MANIFEST = "channel,module,organization,preflight_mv\n3,Zelle ä,Lewis,78.28\n4,B,Lewis,1.5\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("bit_rate", "bitrate", "[frame] bitrate: unknown key; did you mean bit_rate?"),
        ("[on_sun]", "[onsun]", "did you mean on_sun?"),
        ("channel = 18", "chanel = 18", "[thermistors.T2] chanel"),
        ("scale = 0.001", "scael = 0.001", "did you mean scale?"),
        ("words = 62", "", "[frame] words: it is missing"),
        ('"0xEDE20"', "0xEDE20", "put it in quotes"),
        ('"0xEDE20"', '"0xE"', "8 to 64"),
        ("word_bits = 10", "word_bits = 33", "[frame] word_bits"),
        ("words = 62", "words = 99999999", "4096"),
        ("bit_rate = 1280", "bit_rate = nan", "[frame] bit_rate"),
        ("channel = 48", "channel = 2", "channel 2 is used twice"),
        ("channel = 48", "channel = 3", "modules.csv, row 4"),
        ("channel = 48", "channel = 62", "[frame] crc"),
        ("channel = 48", "channel = 63", "use 1 to 62"),
        ("35 = 25.0", "35 = 5.0", "same voltage"),
        ("[215, 60.0]", "[215, 90.0]", "only rise or only fall"),
        ("latitude = 31.78", "latitude = 31,78", "line 7"),
        ("pressure_mbar =", "counter =", "collides"),
        ("pressure_mbar =", "T1_c =", "collides"),
        ('"modules.csv"', '"absent.csv"', "[flight] modules"),
        ("0x13C", "0x0F3", "same word"),
        ("[flight]", "#" * (1 << 20) + "\n[flight]", "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_flight_file_is_refused_with_file_key_and_cure(tmp_path, old, new, words):
    with pytest.raises(GroundstationError) as refusal:
        edited_flight(tmp_path, old, new)
    assert words in str(refusal.value)
    assert "flight.toml" in str(refusal.value)


@pytest.mark.parametrize(
    ("manifest", "words"),
    [
        ("channel,name\n3,A\n", "no column module"),
        ("channel,module\n3,A\n3,B\n", "row 3 (module B): channel 3 is used twice"),
        ("channel,module\n3,A/1\n4,A+1\n", "collides"),
        ("channel,module\n3.5,A\n", "row 2, column channel"),
        ("channel,module,preflight_mv\n3,A,high\n", "row 2, column preflight_mv: 'high' is not a number"),
        ("channel,module,preflight_mv\n3,A,78,28\n", "row 2 has 4 cells"),
        ("channel,module,prefligt_mv\n3,A,78\n", "misspelling of preflight_mv"),
        ("channel,module,Temperature coefficient (mV/°C)\n3,A,0.04\n", "of temp_coeff_mv_per_c"),
        ("channel,module,Tempco\n3,A,0.04\n", "of temp_coeff_mv_per_c"),
        ("channel,module,Load (Ω)\n3,A,1\n", "of load_ohms"),
        ("channel,module,Pre-flight reading\n3,A,60\n", "of preflight_mv"),
        ("channel,module,EQE\n3,A,a.csv\n", "of eqe_file"),
        ("channel,module,thermistor\n3,A,T9\n", "use one of: T1, T2, T3"),
        ("channel,module,load_ohms\n3,A,0\n", "above 0"),
        ("channel,module,eqe_file\n3,A,gone.csv\n", "gone.csv"),
        ("channel,module\n3,Ячейка\n".encode("cp1251"), "save it as UTF-8"),
        (b"PK\x03\x04rest", "workbook"),
    ],
)
def test_a_wrong_manifest_is_refused_with_its_row(tmp_path, manifest, words):
    with pytest.raises(GroundstationError) as refusal:
        edited_flight(tmp_path, manifest=manifest)
    assert words in str(refusal.value)
    assert "modules.csv" in str(refusal.value)


@pytest.mark.parametrize(
    "saved",
    [
        MANIFEST.encode("utf-8-sig"),
        MANIFEST.replace(",", "\t").encode("utf-16"),
        MANIFEST.encode("utf-16-le"),
        MANIFEST.replace("\n", "\r\n").encode("cp1252"),
        MANIFEST.replace("\n", "\r").replace("ä", "a\u0308").encode(),
        ("sep=;\n" + MANIFEST.replace(",", ";").replace(".", ",")).encode(),
        ("Flight 73-2, modules,,\n,,,\n" + MANIFEST.replace("\n", ",\n\n") + "5,,,\n").encode(),
        MANIFEST.replace("preflight_mv", '"Preflight (mV)" , Notes').replace("channel", " CHANNEL").encode(),
    ],
)
def test_a_manifest_reads_the_same_however_it_was_saved(saved):
    modules = [module for _, module in parse_manifest(saved, "m.csv")]
    assert [(m.channel, m.name, m.preflight_mv) for m in modules] == [(3, "Zelle ä", 78.28), (4, "B", 1.5)]


def test_a_name_may_look_like_a_comment_and_people_may_add_columns():
    def names(text):
        return [module.name for _, module in parse_manifest(text.encode(), "m.csv")]

    assert names("module,channel\n# spares, none\n# 1,3\n#2,4\n") == ["# 1", "#2"]
    assert names("channel,module\n# 3,A\n4,B\n") == ["B"]
    assert names("channel,module,Payload bay,Preflight date,Temperature (C),Cover\n4,B\n") == ["B"]


def test_a_manifest_in_two_encodings_is_refused_rather_than_garbled():
    with pytest.raises(GroundstationError, match=r"line 2.*save it as UTF-8"):
        parse_manifest("channel,module\n3,Jö\n".encode() + "4,Jü\n".encode("cp1252"), "m.csv")


def test_a_copy_of_a_flight_holds_files_from_outside_its_folder(tmp_path):
    (tmp_path / "list.csv").write_text(MANIFEST, encoding="utf-8")
    flight = edited_flight(tmp_path / "own", '"modules.csv"', '"../list.csv"')
    copy = tmp_path / "deep" / "copy"
    for name, data in flight_copy(flight).items():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(data)
    assert [path.name for path in copy.parent.iterdir()] == ["copy"]
    assert load_flight(copy).modules == flight.modules


def test_names_are_safe_in_topics_and_file_names():
    assert topic_name("a/b+c#d e$é-1.2_") == "a_b_c_d_e_é-1.2_"
    assert [file_name(name) for name in ("..", "../x", "CON", "a:b")] == ["_", "_x", "_CON", "a_b"]


@pytest.mark.parametrize(
    "text",
    [
        "1974-04-25T18:05:00Z",
        "1974-04-25 18:05",
        "25-Apr-1974 18:05",
        "1974-04-25T13:05-05:00",
        "4/25/1974 6:05 PM",
        "25.04.1974 18:05:00 UTC",
    ],
)
def test_times_as_people_type_them(text):
    assert iso(parse_time(text)) == "1974-04-25T18:05:00.000Z"


def test_an_ambiguous_date_is_not_guessed():
    with pytest.raises(GroundstationError, match="day first or month first"):
        parse_time("04/05/1974 18:05")


@given(damaged(default_flight_path().read_bytes()))
def test_any_bytes_are_a_flight_file_or_a_clear_error(data):
    with contextlib.suppress(GroundstationError):
        assert parse_flight_file(data, "f.toml").frame.frame_bits > 8


@given(damaged(MANIFEST.encode()) | damaged(MANIFEST.replace(",", ";").encode("utf-16")))
def test_any_bytes_are_a_manifest_or_a_clear_error(data):
    with contextlib.suppress(GroundstationError):
        assert all(module.channel >= 1 and module.name for _, module in parse_manifest(data, "m.csv"))


@given(st.text("0123456789-/.:TZ+ APM", max_size=25) | st.text())
def test_any_text_is_a_time_or_a_clear_error(text):
    with contextlib.suppress(GroundstationError):
        assert iso(parse_time(text)).endswith("Z")


def test_a_fault_in_an_optional_column_is_only_a_warning():
    warnings = []
    manifest = (
        "channel,module,Technology,area_cm2,temp_coeff_uncertanty_pct\n"
        "3,A,GaAs,4.0,5\n4,B,organic,large,5\n5,C,Multi-junction,-1,5\n"
    )
    modules = [module for _, module in parse_manifest(manifest.encode(), "m.csv", warnings.append)]
    assert [(m.technology, m.area_cm2) for m in modules] == [
        ("gaas", 4),
        (None, None),
        ("multijunction", None),
    ]
    expected = ("if it is temp_coeff_uncertainty_pct", "'organic'", "'large'", "row 4, column area_cm2")
    assert all(words in warning for words, warning in zip(expected, warnings, strict=True))
