"""A long flight's wide columns in a temporary file, progress on a terminal, and running out of memory."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from groundstation.cli import app
from groundstation.common.command_line import run_app
from groundstation.common.errors import GroundstationError
from groundstation.common.utc import iso
from groundstation.pcm.layout import Layout
from groundstation.sources import shelf
from tests.support.frames import simulate


@pytest.fixture(scope="module")
def scans(flight):
    return simulate(flight, 300)


@pytest.fixture
def small_memory(monkeypatch):
    monkeypatch.setattr(shelf, "MOST_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(shelf, "_MOST_ROWS_TAKEN", 120)


@pytest.fixture
def reduce(tmp_path, flight, scans):
    (tmp_path / "bits").write_bytes(b"".join(map(Layout(flight.frame).build, scans.counts.tolist())))
    return ["reduce", str(tmp_path / "bits"), "--start", iso(scans.time_s[0]), "--out", str(tmp_path / "out")]


def shelved(scans):
    return shelf.gather((scans[row : row + 70] for row in range(0, len(scans), 70)), may_shelve=True)


def test_a_shelved_column_serves_as_the_array(scans, small_memory):
    kept, rng = shelved(scans), np.random.default_rng(0)
    assert isinstance(kept.mv, shelf.Shelved)
    for rows in (
        slice(60, 90),
        slice(None, None, -1),
        rng.random(300) < 0.7,
        rng.integers(0, 300, 200),
        slice(0),
    ):
        for name, column in vars(scans).items():
            np.testing.assert_array_equal(getattr(kept[rows], name), column[rows], name)
        np.testing.assert_array_equal(kept.counts[rows, 3], scans.counts[rows, 3])
        np.testing.assert_array_equal(kept.mv[rows][:, [5, 2]], scans.mv[rows][:, [5, 2]])
    assert (kept.mv[299, -1], kept.counts.max()) == (scans.mv[299, -1], scans.counts.max())


def test_it_reduces_to_the_same_files(tmp_path, request, reduce):
    def files():
        assert CliRunner().invoke(app, reduce, catch_exceptions=False).exit_code == 0
        return {path.name: path.read_bytes() for path in (tmp_path / "out").glob("*.csv")}

    in_memory = files()
    request.getfixturevalue("small_memory")
    assert files() == in_memory and "results.csv" in in_memory


def test_a_temporary_folder_that_fails_is_named(scans, small_memory, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(GroundstationError, match=r"gone could not hold its readings.*TMPDIR"):
        shelved(scans)


def test_running_out_of_memory_is_a_plain_error(monkeypatch, capsys):
    greedy = typer.Typer(pretty_exceptions_enable=False)
    greedy.command("greedy")(lambda: np.empty(1 << 59, np.uint8))
    monkeypatch.setattr(sys, "argv", ["groundstation"])
    with pytest.raises(SystemExit, match="2"):
        run_app(greedy)
    assert capsys.readouterr().err.startswith("error: out of memory.")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_a_terminal_shows_each_step(reduce):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "groundstation", *reduce]
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment) as running:
        os.close(theirs)
        # Linux raises once the other end has closed.
        with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
            while more := terminal.read(4096):
                shown += more
    assert running.returncode == 0
    assert all(step in shown for step in (b"Decoding", b"Reducing", b"Writing the results"))
