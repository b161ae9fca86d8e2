"""What sync tools, backups and people do to a recording while the station writes it."""

import os
import shutil

import pytest

from groundstation.common.origin import Origin
from groundstation.flight.receiver import Receiver
from groundstation.radio.formats import headerless_format
from groundstation.recording import appended
from groundstation.recording.writer import Recorder
from groundstation.sources.samples.sigmf_writer import SigmfRecorder
from tests.support.rig import WINDOWS

pytestmark = pytest.mark.skipif(WINDOWS, reason="Windows lets nobody move a file that is in use")

NAMES = ["stream.bin", "times.csv", "events.csv", "recording.json", "flight.toml", "modules.csv"]


def record(recorder, numbers):
    for number in numbers:
        recorder.append(bytes([number + 1]) * 80, number)
        recorder.mark(number)
        recorder.event("note", f"number {number}", number)


def contents(folder):
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    lines = files["events.csv"].splitlines()
    return files | {"events.csv": [line for line in lines if b",disk," not in line]}


def delete(path, _copy):
    shutil.rmtree(path) if path.is_dir() else path.unlink()


def move(path, copy):
    path.rename(copy.parent.parent / "moved")


def replace(path, copy):
    delete(path, copy)
    copy.rename(path)


def overwrite(path, copy):
    shutil.copytree(copy, path, dirs_exist_ok=True) if path.is_dir() else shutil.copyfile(copy, path)


def empty(path, _copy):
    for file in path.iterdir() if path.is_dir() else [path]:
        os.truncate(file, 0)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, flight):
    recorder = Recorder(tmp_path_factory.mktemp("undisturbed"), flight, "pad")
    record(recorder, range(12))
    recorder.close(12)
    return contents(recorder.folder)


@pytest.mark.parametrize("meddle", [delete, move, replace, overwrite, empty])
@pytest.mark.parametrize("name", [*NAMES, ""])
def test_nothing_is_lost(tmp_path, flight, undisturbed, meddle, name):
    recorder = Recorder(tmp_path / "root" / "run", flight, "pad")
    record(recorder, range(3))
    copy = shutil.copytree(recorder.folder, tmp_path / "backup" / "run")
    record(recorder, range(3, 6))
    recorder.sync(6)
    meddle(recorder.folder / name, copy / name)
    record(recorder, range(6, 9))
    recorder.sync(9)
    assert (recorder.folder / "stream.bin").stat().st_size == 9 * 80
    record(recorder, range(9, 12))
    recorder.close(12)
    assert contents(recorder.folder) == undisturbed
    assert (recorder.trouble, recorder.lost_bytes) == (None, 0)


@pytest.mark.parametrize("meddle", [replace, overwrite])
def test_another_programs_content_is_kept_beside_ours(tmp_path, flight, undisturbed, meddle):
    recorder = Recorder(tmp_path / "run", flight, "pad")
    record(recorder, range(12))
    (tmp_path / "other").write_bytes(b"another flight")
    meddle(recorder.folder / "stream.bin", tmp_path / "other")
    recorder.close(12)
    assert contents(recorder.folder) == undisturbed | {"stream.bin.found-1": b"another flight"}
    assert "stream.bin.found-1" in (recorder.folder / "events.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(("size", "lost_bytes"), [(600, 0), (100, 460)])
def test_a_cut_beyond_what_is_in_memory_is_counted_and_raises_the_alarm(
    tmp_path, flight, monkeypatch, size, lost_bytes
):
    monkeypatch.setattr(appended, "RECENT_BYTES", 400)
    recorder = Recorder(tmp_path, flight, "pad")
    for number in range(12):
        record(recorder, [number])
        recorder.sync(number)
    os.truncate(tmp_path / "stream.bin", size)
    recorder.sync(12)
    assert (recorder.lost_bytes, bool(recorder.trouble)) == (lost_bytes, lost_bytes > 0)
    assert (tmp_path / "stream.bin").read_bytes()[560:] == b"".join(bytes([n]) * 80 for n in range(8, 13))
    recorder.close(100)
    assert (recorder.lost_bytes, recorder.trouble) == (lost_bytes, None)


def test_a_file_that_cannot_be_put_back_raises_the_alarm_until_it_can(tmp_path, flight, undisturbed):
    recorder = Recorder(tmp_path / "run", flight, "pad")
    shutil.rmtree(recorder.folder)
    recorder.folder.touch()
    record(recorder, range(12))
    recorder.sync(12)
    assert "cannot be put back" in recorder.trouble
    assert recorder.fault
    recorder.folder.unlink()
    recorder.close(12)
    assert (contents(recorder.folder), recorder.trouble) == (undisturbed, None)


def test_a_finished_rehearsal_may_be_deleted(tmp_path, flight):
    recorder = Recorder(tmp_path / "rehearsal", flight, "pad", Origin.SIMULATED)
    record(recorder, range(3))
    recorder.become(Origin.LIVE, 3)
    recorder.sync(3)
    shutil.rmtree(tmp_path / "rehearsal")
    recorder.close(4)
    assert list(tmp_path.iterdir()) == [recorder.folder]


@pytest.mark.parametrize("meddle", [delete, move, replace])
@pytest.mark.parametrize("name", ["samples.sigmf-data", "samples.sigmf-meta", ""])
def test_no_sample_is_lost(tmp_path, meddle, name):
    receiver = Receiver(signal="iq", sample_rate=48_000, sample_format="u8")
    folder = tmp_path / "root" / "run"
    samples = SigmfRecorder(folder, headerless_format(receiver, "test"), receiver)
    samples.write(b"ab", 0.0)
    copy = shutil.copytree(folder, tmp_path / "backup" / "run")
    samples.write(b"cd", 0.1)
    meddle(folder / name, copy / name)
    samples.write(b"ef", 0.2)
    samples.write(b"gh", 2.0)
    samples.interrupt()
    if samples.restoring:
        samples.restoring.join()
    files = sorted(folder.glob("*.sigmf-data"), key=lambda path: len(path.name))
    assert b"".join(path.read_bytes() for path in files) == b"abcdefgh"
    assert all(path.with_suffix(".sigmf-meta").exists() for path in files)
