"""A synthetic flight's radio, card and tracker, as users give them to a command."""

import json
from itertools import permutations

import numpy as np
import pytest
from typer.testing import CliRunner

from groundstation.cli import app
from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.common.utc import iso, parse_time
from groundstation.flight.load import load_flight
from groundstation.pcm.layout import Layout
from groundstation.recording.writer import Recorder
from groundstation.scans.dating.payload_time import GPS_ERA_S
from groundstation.sources.flights import open_flight, read_flight
from tests.support.frames import edited_flight, simulate
from tests.support.payloads import NOON_S, written_flight

FLIGHT = """
[frame]\nframing = "lines"\nbit_rate = 1e7\nperiod_s = 2\nprefix = "R,"
[fields]
uptime_s = { column = 2, scale = 0.001, modulus = 4294967296 }
time_s = { column = 3 }
_a = { column = 4 }
battery_v = { column = 5 }
[inputs.card.frame]\nframing = "lines"\ncolumns = "header"\nbit_rate = 1e7\nperiod_s = 2
[inputs.card.fields]
uptime_s = { column = "millis", scale = 0.001, modulus = 4294967296 }
_a = { column = "a" }
pressure_mbar = { column = "p" }
[inputs.tracker.frame]\nframing = "lines"\ncolumns = "header"\nbit_rate = 1200\nperiod_s = 60
[inputs.tracker.fields]
time_of_day_s = { column = "utc", type = "hms" }
latitude = { column = "lat" }
longitude = { column = "lon" }
"""
COUNT = 900
N = np.arange(COUNT)
TRUE_S = NOON_S + 2 * N
HEARD = np.r_[100:300, 500:600]


class Flown:
    """Module A has a different reading in each scan, unless it is `steady`."""

    def __init__(self, folder, boots=(), first_s=30.0, drift=0.0, steady=False, text=FLIGHT):
        self.folder, self.flight = folder, written_flight(folder, text, "module,field\nA,_a\n")
        self.uptime_s = first_s + 2 * N * (1 + drift)
        for first in boots:
            self.uptime_s[first:] = 3 + 2 * N[: COUNT - first] * (1 + drift)
        self.a = np.full(COUNT, 60.0) if steady else 60 + np.random.default_rng(0).permutation(COUNT) / 100

    def _millis(self, n):
        return round(1000 * self.uptime_s[n]) % 2**32

    def _lines(self, rows, told_s):
        told_s = np.broadcast_to(told_s, COUNT)
        return [f"R,{self._millis(n)},{told_s[n]:.0f},{self.a[n]:.3f},7.4\n".encode() for n in rows]

    def radio(self, rows=HEARD, told_s=TRUE_S, name="radio.txt"):
        (self.folder / name).write_bytes(b"".join(self._lines(rows, told_s)))
        return name

    def recording(self, rows=HEARD, told_s=0, clock_s=0.0, name="pad", **options):
        recorder = Recorder(self.folder / name, self.flight, name[:3], **options)
        delays_s = np.random.default_rng(1).uniform(0, 0.3, COUNT)
        for n, line in zip(rows, self._lines(rows, told_s), strict=True):
            recorder.append(line, TRUE_S[n])
            recorder.mark(TRUE_S[n] + clock_s + delays_s[n])
        recorder.close(0)
        return name

    def card(self, rows=N, name="card.csv", later_ms=0, wild=()):
        millis = [999_999_999 if n in wild else self._millis(n) + later_ms for n in rows]
        body = "".join(f"{ms},{self.a[n]:.2f},5.1\n" for n, ms in zip(rows, millis, strict=True))
        (self.folder / name).write_text("millis,a,p\n" + body, encoding="utf-8")
        return name

    def tracker(self):
        body = "".join(f"{iso(TRUE_S[n] + 1)[11:19]},{34 + n / 1e5},-104\n" for n in N[::45])
        (self.folder / "tracker.csv").write_text("utc,lat,lon\n" + body, encoding="utf-8")
        return "tracker.csv"

    def read(self, *names, start_s=None, flight=True):
        paths = [
            f"{kind}{mark}{self.folder / name}" for kind, mark, name in (n.rpartition("=") for n in names)
        ]
        return read_flight(open_flight(paths, self.flight if flight else None, start_s, 0.0, None))

    def check(self, *names, dated=N, within_s=0.35, **options):
        """In every order, each reading comes once, and those `dated` have their time."""
        for order in permutations(names):
            data = self.read(*order, **options)
            reading = data.table.fresh("A_mv")
            time_s, reading = data.scans.time_s[~np.isnan(reading)], reading[~np.isnan(reading)]
            assert reading == pytest.approx(self.a)
            expected_s = np.where(np.isin(N, dated), TRUE_S, np.nan)
            assert time_s == pytest.approx(expected_s, abs=within_s, rel=0, nan_ok=True)
        return data


def test_radio_card_and_tracker_are_one_flight(tmp_path):
    flown = Flown(tmp_path)
    data = flown.check(flown.radio(), flown.card(), flown.tracker())
    table, given = data.table, {each.read_as: each for each in data.contributions}
    assert (len(table), data.notes, data.disagreements) == (COUNT + 20, (), 0)
    assert table.role("pressure_mbar") == pytest.approx(5.1)
    assert table.role("latitude")[:870] == pytest.approx(34 + (table.time_s[:870] - NOON_S) / 2e5, abs=3e-4)
    assert np.isfinite(table.fresh("latitude")).sum() == 20
    assert np.isfinite(table.fresh("battery_v")).sum() == len(HEARD)
    assert [(each.heard, each.used, each.alone) for each in map(given.get, ("", "card", "tracker"))] == [
        (300, 300, 0),
        (900, 600, 600),
        (20, 20, 20),
    ]
    assert np.array(given["card"].only_here) == pytest.approx(
        TRUE_S[[[0, 99], [300, 499], [600, 899]]], rel=0
    )


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("first_s", [30.0, 2**32 / 1000 - 100, 2**32 / 1000 - 700])
@pytest.mark.parametrize("radio", ["radio", "recording"])
def test_the_card_is_dated_across_a_wrap(tmp_path, radio, first_s, steady):
    flown = Flown(tmp_path, first_s=first_s, steady=steady)
    assert flown.check(getattr(flown, radio)(), flown.card()).notes == ()


@pytest.mark.parametrize("radio", ["radio", "recording"])
@pytest.mark.parametrize("drift", [-0.004, 0.004])
def test_a_drifting_uptime_is_followed_beyond_the_radio(tmp_path, radio, drift):
    flown = Flown(tmp_path, drift=drift)
    flown.check(getattr(flown, radio)(), flown.card(), within_s=1.2)


@pytest.mark.parametrize("radio", ["radio", "recording"])
@pytest.mark.parametrize("first_s", [3.0, 30.5], ids=["the same uptimes", "others"])
@pytest.mark.parametrize(
    ("boots", "dated"),
    [((200,), N), ((400,), N), ((50, 700), N[50:700]), ((350, 450), np.r_[:350, 450:COUNT])],
)
def test_each_boot_is_dated_by_its_own_frames(tmp_path, radio, first_s, boots, dated):
    flown = Flown(tmp_path, boots, first_s)
    data = flown.check(getattr(flown, radio)(), flown.card(), dated=dated)
    assert ("nothing ties their uptime to UTC" in " ".join(data.notes)) == (len(dated) < COUNT)


def test_a_file_for_each_boot(tmp_path):
    flown = Flown(tmp_path, (50, 400))
    cards = [flown.card(rows, f"LOG{n}.CSV") for n, rows in enumerate(np.split(N, (50, 400)))]
    data = flown.read(*cards, flown.radio())
    dated = np.isfinite(data.scans.time_s)
    assert data.scans.time_s[dated] == pytest.approx(TRUE_S[50:], rel=0, abs=0.01) and (~dated).sum() == 50


def test_steady_boots_that_cannot_be_told_apart_are_not_guessed_at(tmp_path):
    flown = Flown(tmp_path, (450,), first_s=3.0, steady=True)
    data = flown.read(flown.radio(N[500:600]), flown.card())
    assert np.isfinite(data.scans.time_s).sum() == 100 and "nothing ties" in data.notes[0]


def test_a_card_that_read_the_clock_again_and_has_wild_values(tmp_path):
    flown = Flown(tmp_path, (400,))
    flown.check(flown.radio(), flown.card(later_ms=7, wild=(0, 350, 351, 700)), within_s=2.1)


def test_a_card_is_dated_by_start_wherever_it_is_named(tmp_path):
    flown = Flown(tmp_path)
    data = flown.check(flown.card(), flown.tracker(), start_s=NOON_S)
    assert np.isfinite(data.table.role("latitude")[:870]).all()


def test_the_payloads_time_dates_what_the_pc_dated_before_the_fix(tmp_path):
    flown = Flown(tmp_path)
    flown.check(flown.recording(N, np.where(N > 200, TRUE_S, 0), clock_s=300))
    flown.check(flown.recording(HEARD, np.where(N > 200, TRUE_S, 0), -300, "padB"), flown.card())


def test_two_stations_and_a_card(tmp_path):
    flown = Flown(tmp_path)
    names = flown.recording(N[:300]), flown.recording(N[250:500], clock_s=40, name="far"), flown.card()
    assert flown.read(*names).scans.time_s == pytest.approx(TRUE_S, abs=0.35, rel=0)


def test_a_gps_era_is_mended_by_the_recording_that_goes_with_a_file(tmp_path):
    flown = Flown(tmp_path)
    flown.check(flown.recording(HEARD, TRUE_S - GPS_ERA_S), flown.radio(N, TRUE_S - GPS_ERA_S))


def test_copies_that_disagree_are_counted_and_the_links_is_used(tmp_path):
    flown = Flown(tmp_path)
    radio, true = flown.radio(), flown.a.copy()
    flown.a[[110, 120, 130]] += 0.5
    data = flown.read(flown.card(), radio)
    assert data.table["A_mv"] == pytest.approx(true)
    assert data.disagreements == 3 and "In 3 scans" in data.notes[0]


def test_a_card_needs_no_config_beside_a_recording_and_takes_its_origin(tmp_path):
    flown = Flown(tmp_path)
    data = flown.check(flown.recording(origin=Origin.SIMULATED), flown.card(), flight=False)
    assert data.origin is Origin.SIMULATED


def test_a_file_that_two_descriptions_read_must_be_named(tmp_path):
    twin = FLIGHT[FLIGHT.index("[inputs.card.frame]") : FLIGHT.index("[inputs.tracker.frame]")]
    flown = Flown(tmp_path, text=FLIGHT + twin.replace("inputs.card", "inputs.spare"))
    with pytest.raises(GroundstationError, match=r"as card=.*card.csv or spare=.*card.csv"):
        flown.read(flown.card())
    assert flown.check("spare=card.csv", f"link={flown.radio()}").contributions[1].read_as == "spare"
    with pytest.raises(
        GroundstationError, match=r"no \[inputs.crad\]; use one of link, card, tracker, spare"
    ):
        flown.read("crad=card.csv")


def test_an_input_without_scans_is_noted_and_is_no_source(tmp_path):
    flown = Flown(tmp_path)
    Recorder(tmp_path / "empty", load_flight(), "pad").close(0)
    (tmp_path / "pad.uplink").write_text("{}")
    (tmp_path / "other.csv").write_text("ms,a,p\n1,2,3\n")
    data = flown.read("empty", "pad.uplink", flown.recording(), "other.csv", flown.card(), flight=False)
    assert [each.path.name for each in data.inputs] == ["pad", "card.csv"] and len(data.contributions) == 2
    assert "it holds no bits" in data.notes[0] and "'ms'" in data.notes[1] and len(data.notes) == 2
    with pytest.raises(GroundstationError, match="'ms'"):
        flown.read("other.csv")


@pytest.mark.parametrize("steady", ["", "a little noise"])
@pytest.mark.parametrize("counted", ["counter = { column = 2 }", "uptime_s = { column = 2, scale = 0.001 }"])
def test_steady_readings_do_not_make_two_boots_one(tmp_path, counted, steady):
    text = f'[frame]\nframing = "lines"\nbit_rate = 1e7\nperiod_s = 2\n[fields]\n{counted}\n_a = {{ column = 4 }}\n'
    flown = Flown(tmp_path, steady=True, text=text)
    flown.uptime_s = N % 150 * (0.001 if counted.startswith("counter") else 2.0)
    flown.a += np.random.default_rng(0).integers(0, 20, COUNT) / 1000 if steady else 0
    data = flown.read(flown.recording(N[150:300], name="pad2"), flown.recording(N[:140], name="pad1"))
    assert data.scans.time_s == pytest.approx(TRUE_S[np.r_[:140, 150:300]], abs=0.35, rel=0)
    assert "seems to have" in data.notes[0]


@pytest.mark.parametrize("form", ["jsonl", "csv", "npz"])
def test_decode_writes_the_same_in_any_order(tmp_path, monkeypatch, form):
    flown, written = Flown(tmp_path), set()
    monkeypatch.chdir(tmp_path)
    for order in permutations((flown.radio(), flown.card(), flown.tracker())):
        arguments = ["decode", *order, "--config", "flight.toml", "--out", f"out.{form}"]
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
        written.add(
            np.load("out.npz")["mv"].tobytes() if form == "npz" else (tmp_path / f"out.{form}").read_bytes()
        )
    assert len(written) == 1


def test_the_real_balloons_radio_card_and_tracker(shared):
    folder = shared / "data" / "payloads" / "ascend"
    paths = [folder / name for name in ("tracker.csv", "radio.bin", "card.bin")]
    table = read_flight(open_flight(paths, load_flight(folder), None, 0.0, None)).table
    uptime_s = table.fresh("uptime_s")
    sound = np.isfinite(uptime_s) & ~np.isin(uptime_s, (115.262, 1431519.601))
    # One of the card's 6,399 is of no kind that the flight file describes.
    assert len(np.unique(uptime_s[sound])) == sound.sum() == 6398
    assert np.abs(table.time_s[sound] - uptime_s[sound] - parse_time("2025-03-29T16:25:10Z")).max() < 2


def test_the_card_fills_the_fade_over_noon(shared, tmp_path):
    folder = shared / "cases" / "modern"
    inputs = [str(folder / "card.csv"), str(folder / "radio.bin"), "--config", str(folder / "flight.toml")]
    result = CliRunner().invoke(app, ["reduce", *inputs, "--out", str(tmp_path)], catch_exceptions=False)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    [(start, end)] = summary["inputs"][0]["only_here"]
    assert result.exit_code == 0 and summary["acceptable"] == 1800
    assert start < summary["first"] < summary["last"] < end


@pytest.mark.parametrize("cut", [np.floor, np.round])
def test_a_card_with_its_uptime_in_whole_seconds(tmp_path, cut):
    text = FLIGHT.replace('"millis", scale = 0.001, modulus = 4294967296', '"millis"').replace(
        "= 2\n", "= 1\n"
    )
    flown = Flown(tmp_path, text=text)
    flown.uptime_s = 30.7 + N
    rows = "".join(
        f"{cut(uptime_s):.0f},{a:.2f},5\n" for uptime_s, a in zip(flown.uptime_s, flown.a, strict=True)
    )
    (tmp_path / "card.csv").write_text("millis,a,p\n" + rows, encoding="utf-8")
    data = flown.read(flown.radio(told_s=NOON_S + N), "card.csv")
    assert data.table["A_mv"] == pytest.approx(flown.a) and not data.disagreements


def test_a_card_with_only_the_counter(tmp_path):
    flown = Flown(tmp_path, text=FLIGHT.replace("uptime_s", "counter").replace(", scale = 0.001", ""))
    flown.uptime_s = N / 1000
    assert flown.check(flown.recording(), flown.card()).notes == ()


def test_a_tracker_gives_the_default_payload_its_place_and_changes_no_reading(tmp_path, monkeypatch):
    tracker = FLIGHT[FLIGHT.index("[inputs.tracker.frame]") :] + 'altitude_m = { column = "alt" }\n'
    flight = edited_flight(tmp_path, "[frame]", f"{tracker}\n[frame]")
    scans = simulate(flight, 400)
    (tmp_path / "bits").write_bytes(b"".join(map(Layout(flight.frame).build, scans.counts.tolist())))
    fixes = "".join(f"{iso(at_s)[11:19]},31.9,-95.1,36000\n" for at_s in NOON_S + 0.2 + 30 * N[:7])
    (tmp_path / "fixes.csv").write_text("utc,lat,lon,alt\n" + fixes, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    options, results = ["--config", "flight.toml", "--start", iso(NOON_S)], []
    for inputs in (["bits"], ["fixes.csv", "bits"]):
        CliRunner().invoke(app, ["reduce", *inputs, *options, "--out", "out"], catch_exceptions=False)
        summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
        results.append(
            (summary["acceptable"], summary["rejected"], (tmp_path / "out" / "counts.csv").read_bytes())
        )
    assert results[0] == results[1]
    assert results[0][-1].splitlines()[1].endswith(b",link")
    lines = CliRunner().invoke(app, ["decode", "fixes.csv", "bits", *options], catch_exceptions=False).stdout
    fix = next(each for each in map(json.loads, lines.splitlines()) if "altitude_m" in each)
    assert fix.keys() == {
        "station",
        "time",
        "time_ms",
        "latitude",
        "longitude",
        "altitude_m",
        "counts",
        "flags",
    }
    assert (fix["latitude"], fix["flags"]) == (31.9, [])


@pytest.mark.parametrize("seed", range(8))
def test_random_boots_fades_and_wild_values(tmp_path, seed):
    rng = np.random.default_rng(seed)
    boots = np.sort(rng.choice(np.arange(60, 880, 60), rng.integers(1, 5), replace=False))
    flown, boot = Flown(tmp_path, boots, rng.choice([3.0, 30.5]), 0.001), boots.searchsorted(N, "right")
    heard = np.flatnonzero((N % 20 == 7) & np.isin(boot, rng.choice(len(boots) + 1, 3)))
    radio = (flown.radio, flown.recording)[seed % 2](heard)
    flown.check(radio, flown.card(wild=heard[1:2]), dated=N[np.isin(boot, boot[heard])], within_s=1)


@pytest.mark.parametrize("cuts", [(250,), (200, 550), (400, 700)])
def test_a_card_that_begins_a_new_file_now_and_then_is_one_boot(tmp_path, cuts):
    flown = Flown(tmp_path)
    cards = [flown.card(rows, f"log{number}.csv") for number, rows in enumerate(np.split(N, cuts))]
    flown.check(flown.radio(), *cards)


def test_a_card_in_another_unit_is_told_which_field_keeps_it_apart(tmp_path):
    flown = Flown(tmp_path, steady=True, text=FLIGHT.replace('column = "a"', 'column = "a", scale = 1000'))
    assert "At the same uptime, _a is 60000 in " in flown.read(flown.radio(), flown.card()).notes[-1]
