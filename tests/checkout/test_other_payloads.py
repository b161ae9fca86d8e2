"""Checkout of currents, kinds of packet and limits. All data is synthetic."""

import numpy as np
import pytest

from groundstation.reports.checkout_output import checkout_of
from groundstation.sources.stored import open_input
from tests.support import packets
from tests.support.payloads import NOON_S, written_flight

CURRENTS = '[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\n[fields]\n' + "".join(
    f'_i{n} = {{ column = {n + 1}, unit = "mA" }}\n' for n in range(4)
)
SIZES_MA = np.array([480.0, 150.0, 16.0, 2.2])
SECOND = np.arange(60)


def checked(folder, text, manifest, data):
    flight = written_flight(folder, text, manifest)
    (folder / "input").write_bytes(data)
    return checkout_of(open_input(folder / "input", flight, start_s=NOON_S))


def currents(folder, shares, *, preflight):
    rows = "".join(f"M{n},_i{n},{size if preflight else ''}\n" for n, size in enumerate(SIZES_MA))
    ma = SIZES_MA * shares * np.random.default_rng(0).normal(0.7, 0.0005, (60, 4))
    data = "".join(",".join(f"{each:.4f}" for each in row) + "\n" for row in ma)
    return checked(folder, CURRENTS, f"module,field,preflight_ma\n{rows}", data.encode())["findings"]


@pytest.mark.parametrize("preflight", [True, False])
@pytest.mark.parametrize(
    ("shares", "found"),
    [
        (1, []),
        ([1, 0, 1, 1], [("shorted", "M1")]),
        ([0, 1, 1, 0], [("shorted", "M0"), ("shorted", "M3")]),
        (1 + 0.03 * np.outer(np.sin(2.0 * SECOND), [0, 0, 0, 1]), [("noise", "M3")]),
        (1e-5, [("unproven", "module")]),
    ],
)
def test_currents_of_unlike_size_are_each_judged_by_their_own(tmp_path, preflight, shares, found):
    findings = currents(tmp_path, shares, preflight=preflight)
    assert [(each["kind"], each["message"].split()[1]) for each in findings] == found
    assert all(" mA" in each["message"] and "mV" not in each["message"] for each in findings)


def test_a_weak_current_shows_against_its_preflight_value(tmp_path):
    [finding] = currents(tmp_path, [1, 1, 0.3, 1], preflight=True)
    assert finding["message"].startswith("module M2 gives 30% of what it should")


def of_packets(folder, *, cells_until=60, curves=True, limits="", **values):
    frames = []
    for n in SECOND.tolist():
        frames.append(packets.status(n, pressure_mbar=990, battery_v=values.get("battery_v", 8.0)))
        if n < cells_until:
            frames.append(packets.cells(n, a_ma=values.get("a_ma", 50.0), b_mv=25.1))
        if curves and n % 5 == 0:
            frames.append(packets.curve(n // 5))
    result = checked(folder, packets.FRAME + packets.FIELDS + limits, packets.MANIFEST, b"".join(frames))
    return [(each["kind"], each["message"]) for each in result["findings"]]


def test_a_lossless_link_with_a_counter_for_each_kind_is_go(tmp_path):
    assert of_packets(tmp_path) == []


def test_a_dead_current_shows_beside_a_module_in_millivolts(tmp_path):
    [(kind, message)] = of_packets(tmp_path, a_ma=0.0)
    assert (kind, "module A is shorted or dead: 0.0" in message) == ("shorted", True)


def test_a_kind_that_stops_or_never_comes_is_no_go(tmp_path):
    assert of_packets(tmp_path, curves=False) == [
        ("no_value", "the curve packets are not coming, though others come; one is due every 5 s")
    ]
    assert [message[:30] for _, message in of_packets(tmp_path, cells_until=40)] == [
        "the cells packets have stopped"
    ]


def test_a_flat_battery_is_no_go(tmp_path):
    limits = "[limits]\nbattery_v = { low = 6.8 }"
    assert of_packets(tmp_path, limits=limits) == []
    [(kind, message)] = of_packets(tmp_path, limits=limits, battery_v=2.1)
    assert (kind, message[:44]) == ("out_of_limits", "battery_v is 2.1 V, below its limit of 6.8 V")


SWEEPS = """
[frame]
framing = "lines"
bit_rate = 115200
period_s = 1
[fields]
_a = { column = 1, unit = "mA" }
_b = { column = 2, unit = "mA" }
_cell = { column = 3, offset = 1 }
_first = { column = 4 }
_v = { column = 5, count = 15, step = 2, unit = "V" }
_i = { column = 6, count = 15, step = 2, unit = "mA" }
[sweeps]
module = "_cell"
voltage = "_v"
current = "_i"
point = "_first"
points = 30
"""


def of_sweeps(folder, text=SWEEPS, manifest="module,field\nA,_a\nB,_b", highest_v=0.61):
    """The payload numbers its two cells from 0, and sends each sweep in two lines."""
    volts, lines = np.linspace(0, highest_v, 30), []
    for n in SECOND.tolist():
        cell, first = n // 2 % 2, n % 2 * 15
        points = np.column_stack([volts, (60, 20)[cell] * (1 - np.expm1(volts / 0.03) / np.expm1(20))])
        numbers = (60, 20, cell, first, *points[first : first + 15].ravel())
        lines.append(",".join(f"{each:.4f}" for each in numbers) + "\n")
    return checked(folder, text, manifest, "".join(lines).encode())


@pytest.mark.parametrize("manifest", ["module,field\nA,_a\nB,_b", "module\nA\nB", "module,field\nA,\nB,_b"])
def test_sound_sweeps_are_go_and_a_swept_modules_channel_is_its_row(tmp_path, manifest):
    result = of_sweeps(tmp_path, manifest=manifest)
    assert result["go"] and not any("sweep" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (", offset = 1", "", "add 1 to the field's offset"),
        (", offset = 1", ', formula = "2 - x"', "module A reads 60.0 mA, but its sweeps' Isc is 20.0 mA"),
        ('2, unit = "mA" }\n[', '2, unit = "A" }\n[', "its sweeps' Isc is 60,000."),
        ("column = 4", "column = 4, offset = 1", "_first ran from 1 to 16"),
    ],
)
def test_sweeps_that_would_give_no_figures_or_anothers_are_no_go(tmp_path, old, new, said):
    finding = of_sweeps(tmp_path, SWEEPS.replace(old, new))["findings"][0]
    assert finding["kind"] == "sweep" and said in finding["message"]


def test_sweeps_that_stop_short_get_a_note(tmp_path):
    result = of_sweeps(tmp_path, highest_v=0.54)
    assert result["go"] and sum("gives no Voc" in note for note in result["notes"]) == 2


def test_points_beyond_a_sweeps_end_get_a_note(tmp_path):
    notes = of_sweeps(tmp_path, SWEEPS.replace("points = 30", "points = 15"))["notes"]
    assert any("_first ran from 0 to 15" in note for note in notes)
