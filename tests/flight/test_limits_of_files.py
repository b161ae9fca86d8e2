"""Files that are too large in some way get a plain refusal, and names in any script get topics of their own."""

import pytest

from groundstation.common.errors import GroundstationError
from groundstation.flight.load import parse_flight_file
from groundstation.flight.toml_file import parse_toml
from groundstation.mqtt.topics import Topics
from groundstation.predict import array
from tests.support.frames import edited_flight

FRAME = '[frame]\nframing = "kiss"\nbit_rate = 1200\nperiod_s = 1\n'


@pytest.mark.parametrize("part", ["a", '"a b"', " 'a' ", '""'])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_key_of_endless_parts_is_refused(part, line):
    with pytest.raises(GroundstationError, match="line 3: a key has more than the limit of 32 parts"):
        parse_toml('text = """\n"""\n' + line.format(".".join([part] * 20_000)), "file")


def test_dots_in_text_and_comments_are_no_key():
    dots = "a." * 100
    text = f"# {dots}\none = \"\\\"{dots}\"\ntwo = '''\n{dots}'''\nlist = [{'1.5, ' * 100}]"
    assert parse_toml(text, "file") == {"one": f'"{dots}', "two": dots, "list": [1.5] * 100}


def test_a_design_file_has_the_same_limit(tmp_path):
    (tmp_path / "design.toml").write_text("a." * 40_000 + "a = 1", encoding="utf-8")
    with pytest.raises(GroundstationError, match="limit of 32 parts"):
        array.predict(tmp_path / "design.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[fields]\n" + "".join(f'f{n} = {{ byte = 0, type = "u8" }}\n' for n in range(2001)),
            "[fields]: it should list at most 2,000, and has 2,001; remove some",
        ),
        (
            "checks = [" + '{ kind = "sum8" },' * 33 + "]",
            "[frame] checks: it should list at most 32, and has 33; remove some",
        ),
        (
            f'[flight]\nname = "{"n" * 201}"',
            "[flight] name: it should have at most 200 characters, and has 201; shorten it",
        ),
        ('ax25 = "maybe"', "[frame] ax25: it should be true or false, not 'maybe'"),
        ("[alarms]\nmodule_pct = 0", "[alarms] module_pct: it should be above 0, not 0"),
    ],
    ids=range(5),
)
def test_a_mistake_is_told_in_our_own_words(text, words):
    with pytest.raises(GroundstationError) as refusal:
        parse_flight_file((FRAME + text).encode(), "file")
    assert str(refusal.value) == f"file: {words}"


def test_an_array_is_limited_by_the_work_of_its_shadows():
    plain = {"normal": [0, 0, 1], "power_w": 1}
    assert array.predict({"aspect_deg": 0, "panels": [plain] * 2000}).data["power_w"] == [2000]
    outlined = plain | {"outline_m": [[0, 0, 0], [1, 0, 0], [0, 1, 0]]}
    with pytest.raises(GroundstationError, match=r"300 outlines at 6 aspects .* the limit is 500,000; join"):
        array.predict({"aspect_deg": [0] * 6, "panels": [outlined] * 300})


def test_names_that_differ_only_in_their_marks_keep_them_and_others_keep_their_topics(tmp_path):
    flight = edited_flight(tmp_path, manifest="channel,module\n3,कि1\n4,का1\n5,गा 2\n")
    topics = [module["topic"] for module in Topics(flight, "pad").meta()["modules"]]
    assert topics == [f"groundstation/pad/cell/{name}/mv" for name in ("कि1", "का1", "ग__2")]
