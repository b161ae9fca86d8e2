"""The simulator's packets, lists, currents and sweeps, read back by the station's own chain."""

import numpy as np
import pytest

from firmware_sim.schedule import frames_in
from groundstation.flight.load import load_flight
from groundstation.reports.sweep_messages import SweepMessages
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.table import Table
from tests.simulator.test_other_payloads import simulation
from tests.support.payloads import example

HEAD = '[flight]\nmodules = "modules.csv"\n[frame]\nbit_rate = 115200\n'
MANIFEST = "channel,module,technology,area_cm2\n3,Ge,ge,1\n7,Triple,multijunction,4\n"
SWEEPS = '[sweeps]\nmodule = "_cell"\nvoltage = "_v"\ncurrent = "_i"\n'
IN_PARTS = SWEEPS + 'point = "_first"\npoints = 48\n'
FIRMWARES = {
    "KISS, with a count, in mV and µA": """
framing = "kiss"
ax25 = true
period_s = 1
checks = [{ kind = "sum16" }]
[fields]
_type = { byte = 0, type = "u4" }
counter = { byte = 1, type = "u8" }
[packets.status]
when = "_type == 5"
period_s = 7
fields = { pressure_mbar = { byte = 2, type = "f32" } }
[packets.curve]
[packets.curve.fields]
pressure_mbar = { byte = 2, type = "u16", scale = 0.02 }
_cell = { byte = 4, type = "u8" }
_n = { byte = 5, type = "u8" }
_v = { byte = 6, type = "u16", count = "_n", step = 5, scale = 0.1, unit = "mV" }
_i = { byte = 8, type = "i24", count = "_n", step = 5, scale = -1, unit = "µA" }
"""
    + SWEEPS,
    "one frame, with a part of a sweep by its counter": """
sync = "0xEB90"
word_bits = 16
words = 27
checks = [{ kind = "crc-16/ibm-3740" }]
[fields]
counter = { words = [1] }
_cell = { words = [2] }
_first = { formula = "counter % 4 * 12" }
_v = { words = [3], count = 12, scale = 0.00005, unit = "V" }
_shunt = { words = [15], type = "i16", count = 12, scale = 1e-5 }
_i = { formula = "_shunt / 2", unit = "A" }
"""
    + IN_PARTS,
    "a point in each line": """
framing = "lines"
period_s = 0.1
[packets.name]
pattern = "Cell {cell}"
period_s = 5
fields = { _cell = { column = "cell" } }
[packets.point]
pattern = "#{n} V={v} I={i}mA"
[packets.point.fields]
_first = { column = "n", offset = -1 }
_v = { column = "v", unit = "V" }
_i = { column = "i", unit = "mA" }
"""
    + IN_PARTS,
    "JSON": """
framing = "lines"
columns = "json"
period_s = 1
[fields]
_cell = { column = "cell" }
_v = { column = "iv.v", count = 50, unit = "V" }
_i = { column = "iv.i", count = 50, unit = "A" }
"""
    + SWEEPS,
    "sentences": """
framing = "lines"
checks = [{ kind = "xor8" }]
period_s = 1
[packets.air]
prefix = "$AIR,"
fields = { pressure_mbar = { column = 2 } }
[packets.iv]
prefix = "$IV,"
period_s = 4
[packets.iv.fields]
_cell = { column = 2 }
_first = { column = 3 }
_v = { column = 4, count = 16, step = 2, unit = "V" }
_i = { column = 5, count = 16, step = 2, unit = "mA" }
"""
    + IN_PARTS,
    **{
        f"a point in each line, by {style}": f"""
framing = "lines"
columns = "{style}"
period_s = 0.1
[fields]
_cell = {{ column = "cell" }}
_first = {{ column = "n" }}
_v = {{ column = "volts", unit = "V" }}
_i = {{ column = "amps", unit = "A" }}
"""
        + IN_PARTS
        for style in ("header", "labels")
    },
}


def flight_of(folder, text):
    (folder / "flight.toml").write_text(HEAD + text, encoding="utf-8")
    (folder / "modules.csv").write_text(MANIFEST, encoding="utf-8")
    return load_flight(folder)


def check_sweeps(flight, count):
    """Each is whole, and has its cell's figures in the light and at the temperature that there was."""
    flown = simulation(flight)
    sent = list(flown.frames(count, block=count))
    scans = concatenate([*decode_pieces(flight, [b"".join(each.data for each in sent)])])
    assert len(scans) == count
    messages = (to_messages := SweepMessages(flight, ""))(scans)
    names = [module.name for module in flight.modules]
    assert to_messages.assembler.dropped == 0
    assert [message["module"] for message in messages[: len(names)]] == names
    for message, cell, isc_ma in zip(messages, flown.payload.cells, sent[0].truth.readings[0], strict=False):
        assert message["isc_ma"] == pytest.approx(isc_ma, rel=0.005)
        assert message["voc_v"] == pytest.approx(
            cell.voc_in_full_sun_v(sent[0].truth.temperature_c[0]), rel=0.005
        )
        assert 0.5 < message["fill_factor"] < cell.true_figures()["fill_factor"]
    return Table(flight, scans), sent[0].truth


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_any_firmwares_sweeps_are_its_cells_curves(tmp_path, firmware):
    flight = flight_of(tmp_path, FIRMWARES[firmware])
    table, truth = check_sweeps(flight, 100 if "a point" in firmware else 12)
    if flight.tells("pressure_mbar"):
        assert table["pressure_mbar"] == pytest.approx(truth.pressure_mbar, abs=0.02)


@pytest.mark.parametrize("folder", ["cases/modern", "data/payloads/tracer"])
def test_it_flies_others_flight_files(shared, folder):
    check_sweeps(load_flight(shared / folder), 110)


def test_each_kind_has_its_own_period_and_counter():
    flight = example("sweeps")
    table, truth = check_sweeps(flight, frames_in(flight, 20))
    for packet, count in zip(flight.packets, (10, 20, 20), strict=True):
        assert table.scans.counter[table.scans.packet == packet.number].tolist() == [*range(count)]
    assert table["uptime_s"] - 30 == pytest.approx(truth.time_s - truth.time_s[0], abs=0.001)
    fresh = np.where(table.readings_held, np.nan, table.readings)
    assert np.nanmax(abs(fresh / truth.readings - 1)) < 0.0005
    assert np.isfinite(fresh).sum(axis=0).tolist() == [20, 20, 20, 2]


def test_a_time_of_six_fields_follows_the_clock(shared):
    flight = load_flight(shared / "data/payloads/ascend")
    sent = list(simulation(flight).frames(30, block=30))
    table = Table(flight, concatenate([*decode_pieces(flight, [each.data for each in sent])]))
    assert table.fresh("time_s")[::3] == pytest.approx(sent[0].truth.time_s[::3], abs=0.01)
    assert table["pressure_mbar"] == pytest.approx(sent[0].truth.pressure_mbar, abs=0.01)


def test_a_seed_gives_one_flight_in_any_blocks():
    flight = example("sweeps")
    one_by_one, at_once = (list(simulation(flight, "rough-link").frames(30, block)) for block in (1, 30))
    assert [sent.data for sent in one_by_one] == [sent.data for sent in at_once]
