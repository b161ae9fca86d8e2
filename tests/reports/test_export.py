"""`decode` writes CSV a column at a time, and must spell each value just as the scan message has it."""

import csv
import io
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.common.origin import Origin
from groundstation.flight.load import load_flight
from groundstation.reports.csv_cells import joined, number_cells
from groundstation.reports.export import write_npz, write_scan_csv
from groundstation.scans.chain import decode_pieces
from groundstation.scans.message import ScanMessages
from groundstation.scans.stream import Marks
from tests.support import packets
from tests.support.payloads import NOON_S, PACKERS, example, written_flight
from tests.support.rig import simulated_frames

SHORT_DECIMALS = st.builds(
    lambda n, places: n / 10**places, st.integers(-(10**15), 10**15), st.integers(0, 12)
)


@given(st.lists(st.floats(allow_infinity=False) | SHORT_DECIMALS, min_size=1, max_size=8))
def test_numbers_are_spelled_as_python_spells_them(values):
    values = np.array(values) + 0.0
    expected = [b"," if math.isnan(value) else f"{value},".encode() for value in values.tolist()]
    assert joined([number_cells(values[:, None], float)]) == expected


def three_kinds(folder):
    flight = written_flight(folder, packets.FRAME + packets.FIELDS, packets.MANIFEST)
    return flight, [packets.status(1), packets.cells(1), packets.curve(1), packets.curve(2, [(5, -32768)])]


@pytest.mark.parametrize("name", [*PACKERS, "default", "packets"])
def test_the_csv_has_what_the_messages_have(tmp_path, name):
    if name == "packets":
        flight, frames = three_kinds(tmp_path)
    elif name == "default":
        flight, frames = load_flight(), simulated_frames(load_flight(), 50, "pad")
    else:
        flight, frames = example(name), map(PACKERS[name], range(50))
    batches, file = [*decode_pieces(flight, [Marks([0], [NOON_S]), b"".join(frames)])], io.BytesIO()
    write_scan_csv(file, flight, '=a,"b"', Origin.SIMULATED, batches)
    rows = [*csv.DictReader(io.StringIO(file.getvalue().decode()))]
    messages = [each for scans in batches for each in ScanMessages(flight, "", Origin.SIMULATED)(scans)]
    assert len(rows) == len(messages) > 3
    for row, message in zip(rows, messages, strict=True):
        counts = message.pop("counts")
        message |= {f"word_{n}": count for n, count in enumerate(counts, 1)} if flight.frame.words else {}
        message |= {
            "station": '\'=a,"b"',
            "flags": "; ".join(message["flags"]),
            "counts": bytes(c % 256 for c in counts).hex(" "),
        }
        as_text = {
            k: json.dumps(v, separators=(",", ":")) if type(v) is list else str(v) for k, v in message.items()
        }
        assert row == {key: as_text.get(key, "") for key in row}
        assert message.keys() - row.keys() <= {"counts"}


def test_an_npz_with_lists_needs_no_pickle(tmp_path):
    (flight, frames), file = three_kinds(tmp_path), io.BytesIO()
    write_npz(file, flight, "test", Origin.LIVE, decode_pieces(flight, frames))
    arrays = dict(np.load(io.BytesIO(file.getvalue())))
    assert arrays["packet_names"][arrays["packet"]].tolist() == ["status", "cells", "curve", "curve"]
    assert arrays["list_names"].tolist() == ["volts", "amps"]
    assert arrays["list_0_items"].tolist() == pytest.approx([0, 0.5, 0.7, 0.005])
    assert arrays["list_0_lengths"].tolist() == [0, 0, 3, 1]
    assert arrays["fields"].shape[1] == len(arrays["field_names"])
    assert arrays["counts"].shape == (4, arrays["size"].max())


@pytest.mark.skipif(sys.platform == "win32", reason="a shell closes the descriptor")
def test_a_closed_standard_output_is_a_clear_error(tmp_path):
    (tmp_path / "bits").write_bytes(b"".join(simulated_frames(load_flight(), 3)))
    command = [
        "sh",
        "-c",
        '"$0" -m groundstation decode "$1" --format npz >&-',
        sys.executable,
        tmp_path / "bits",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "error: standard output is closed; give --out FILE\n")
