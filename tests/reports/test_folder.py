"""A signal to stop never leaves old and new results mixed."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from groundstation.reports.folder import replacing

NAMES = ("results.csv", "summary.json", "certificates/A.html", "certificates/B.html")


def write(folder, text, when_filled=lambda: None):
    with replacing(folder, []) as new:
        for name in NAMES:
            (new / name).parent.mkdir(exist_ok=True)
            (new / name).write_text(text, encoding="utf-8")
        when_filled()


def texts(folder):
    return [path.read_text(encoding="utf-8") for path in folder.rglob("*") if path.is_file()]


def stop_after_moves(count, number, set_attribute=setattr):
    move, moves = Path.replace, []

    def move_then_stop(source, target):
        moves.append(move(source, target))
        if len(moves) >= count:
            signal.raise_signal(number)

    set_attribute(Path, "replace", move_then_stop)


@pytest.fixture
def ctrl_c_is_heard():
    """A shell ignores it for a job in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_is_heard")
@pytest.mark.parametrize("moves", range(1, len(NAMES) + 1))
def test_ctrl_c_during_the_swap_waits_for_it(tmp_path, monkeypatch, moves):
    write(tmp_path, "old")
    stop_after_moves(moves, signal.SIGINT, monkeypatch.setattr)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "new")
    assert texts(tmp_path) == ["new"] * len(NAMES)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("script", "left"),
    [
        ("write(folder, 'new', lambda: signal.raise_signal(signal.SIGTERM))", "old"),
        ("stop_after_moves(2, signal.SIGTERM); write(folder, 'new')", "new"),
    ],
)
def test_sigterm_ends_the_program_with_one_whole_set_of_results(tmp_path, script, left):
    write(tmp_path, "old")
    start = f"from {__name__} import *; folder = Path(sys.argv[1]); "
    done = subprocess.run([sys.executable, "-c", start + script, tmp_path], cwd=Path(__file__).parents[2])
    assert done.returncode == (3 if sys.platform == "win32" else -signal.SIGTERM)
    assert texts(tmp_path) == [left] * len(NAMES)
