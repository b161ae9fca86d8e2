import contextlib
import errno
import os
from unittest.mock import Mock

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from groundstation.common.errors import GroundstationError
from groundstation.common.utc import iso
from groundstation.flight.load import load_flight
from groundstation.pcm.layout import Layout
from groundstation.recording import writer as recorder_module
from groundstation.recording.reader import read_events, read_recording
from groundstation.recording.writer import Recorder, new_folder
from groundstation.scans.chain import decode_pieces
from groundstation.sources.flights import read_flight
from groundstation.sources.stored import open_input
from tests.support.frames import damaged, healthy_words
from tests.support.payloads import example

START_S = 134418337.0


def frame(flight, number):
    return Layout(flight.frame).build(healthy_words(flight, number))


def scans_in(folder, **options):
    return read_flight([open_input(folder, **options)]).scans


@pytest.fixture(scope="module")
def written(tmp_path_factory, flight):
    """Ten frames, a pause of a minute, a gap inside frame 10, and the clock an hour back before frame 15."""
    recorder = Recorder(tmp_path_factory.mktemp("recording"), flight, "pad")
    for number in range(20):
        end_s = START_S + (number + 1) / 2 + 60 * (number >= 10) - 3600 * (number >= 15)
        if number == 15:
            recorder.event("clock_step", "-3600.000 s", end_s)
        recorder.append(frame(flight, number)[:40], end_s)
        if number == 10:
            recorder.event("gap", 'unplugged, "again"', end_s)
        recorder.append(frame(flight, number)[40:], end_s)
        recorder.mark(end_s)
    recorder.close(end_s)
    return {path.name: path.read_bytes() for path in recorder.folder.iterdir()}


def lay_out(folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n", b"\r"])
def test_times_gaps_and_clock_steps_are_read_back(written, tmp_path, line_end):
    written = written | {name: written[name].replace(b"\n", line_end) for name in ("times.csv", "events.csv")}
    numbers = np.array([n for n in range(20) if n != 10])
    scans = scans_in(lay_out(tmp_path, written))
    assert scans.counter.tolist() == numbers.tolist()
    assert np.allclose(scans.time_s - START_S, numbers / 2 + 60 * (numbers >= 10) - 3600 * (numbers >= 15))
    assert np.allclose(
        scans_in(tmp_path, one_clock=True).time_s - START_S, numbers / 2 + 60 * (numbers >= 10) - 3600
    )
    assert open_input(tmp_path).station == "pad"


def test_a_recording_of_format_1_as_another_program_wrote_it_opens(tmp_path, flight):
    files = {
        "stream.bin": frame(flight, 0) + frame(flight, 1),
        "times.csv": b"offset,utc\r\n80,1974-04-05T18:25:37.500000Z\r\n160,1974-04-05T18:26:00Z\r\n",
        "recording.json": b'{"format": 1, "station": "old", "version": "0.1.0"}',
    }
    assert (scans_in(lay_out(tmp_path, files)).time_s - START_S).tolist() == [0, 22.5]
    with pytest.raises(GroundstationError, match="newer groundstation"):
        open_input(lay_out(tmp_path, {"recording.json": b'{"format": 2}'}))


@given(st.data())
def test_a_recording_cut_anywhere_opens_with_every_whole_frame_and_no_wrong_time(
    written, tmp_path_factory, data
):
    cut = dict(written)
    for name in ("stream.bin", "times.csv", "events.csv", "recording.json"):
        cut[name] = written[name][: data.draw(st.integers(0, len(written[name])))]
        cut[name] += bytes(data.draw(st.sampled_from([0, 50])) * name.endswith(".csv"))
    scans = scans_in(lay_out(tmp_path_factory.mktemp("cut"), cut))
    assert set(scans.counter.tolist()) - {10} == set(range(len(cut["stream.bin"]) // 80)) - {10}
    dated = scans[scans.counter < min(10, cut["times.csv"].count(b"Z"))]
    assert np.allclose(dated.time_s, START_S + dated.counter / 2)


@pytest.mark.parametrize("name", ["times.csv", "events.csv", "recording.json"])
@given(data=st.data())
def test_any_bytes_in_a_recordings_tables_are_read_or_refused_clearly(written, tmp_path_factory, name, data):
    folder = lay_out(tmp_path_factory.mktemp("damaged"), written | {name: data.draw(damaged(written[name]))})
    with contextlib.suppress(GroundstationError):
        assert len(scans_in(folder, one_clock=True)) >= 15


def test_a_folder_is_never_used_twice(tmp_path):
    names = [new_folder(tmp_path, "a/b", START_S).name for _ in range(2)]
    assert names == ["19740405T182537Z-a_b", "19740405T182537Z-a_b-2"]


@pytest.mark.parametrize("memory_bytes", [10**6, 300])
def test_a_full_disk_loses_nothing_until_memory_is_full_and_then_marks_a_gap(
    tmp_path, flight, monkeypatch, memory_bytes
):
    recorder, real_write, room = Recorder(tmp_path, flight, "pad"), os.write, [250]

    def write(descriptor, data):
        if room[0] <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        room[0] -= (count := real_write(descriptor, data[: room[0]]))
        return count

    monkeypatch.setattr(recorder_module, "MAX_HELD_BYTES", memory_bytes)
    monkeypatch.setattr(os, "write", write)
    for number in range(12):
        if number == 10:
            assert recorder.fault == "No space left on device"
            room[0] = 10**6
        recorder.sync(START_S)
        recorder.append(frame(flight, number), START_S)
        recorder.mark(START_S + (number + 1) / 2)
    recorder.close(START_S)
    monkeypatch.undo()

    scans = scans_in(tmp_path)
    assert recorder.fault is None
    assert np.allclose(scans.time_s, START_S + scans.counter / 2)
    assert len(scans) == 12 - recorder.lost_bytes // 80
    assert (
        (",gap," in (tmp_path / "events.csv").read_text(encoding="utf-8"))
        == (recorder.lost_bytes > 0)
        == (memory_bytes == 300)
    )
    assert scans.counter[-2:].tolist() == [10, 11]


@pytest.mark.parametrize(
    ("code", "advice"),
    [(errno.EIO, "disk may be failing"), (errno.ENOSPC, "free some space"), (errno.EINVAL, "a local disk")],
)
def test_a_failing_sync_stands_until_one_succeeds(tmp_path, flight, monkeypatch, code, advice):
    recorder = Recorder(tmp_path, flight, "pad")

    def fail(_descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(recorder_module, "sync_file", fail)
    with capture_logs() as logs:
        for number in range(3):
            recorder.append(frame(flight, number), START_S)
            recorder.mark(START_S + (number + 1) / 2)
            recorder.sync(START_S)
            assert advice in recorder.trouble
    assert [line["log_level"] for line in logs] == ["error"]
    assert "nothing lost" not in (tmp_path / "events.csv").read_text(encoding="utf-8")

    # After a failed sync, a system may drop the pages that it could not write.
    with (tmp_path / "stream.bin").open("r+b") as stream:
        stream.write(bytes(240))
    monkeypatch.undo()
    recorder.sync(START_S)
    assert recorder.trouble is None
    recorder.close(START_S)
    assert scans_in(tmp_path).counter.tolist() == [0, 1, 2]
    assert "written again, nothing lost" in (tmp_path / "events.csv").read_text(encoding="utf-8")


def test_a_sync_that_still_fails_at_the_end_is_in_the_recording(tmp_path, flight, monkeypatch):
    recorder = Recorder(tmp_path, flight, "pad")
    monkeypatch.setattr(recorder_module, "sync_file", Mock(side_effect=OSError(errno.EIO, "I/O error")))
    recorder.append(frame(flight, 0), START_S)
    recorder.close(START_S)
    assert "data may be lost" in (tmp_path / "events.csv").read_text(encoding="utf-8")


def notes_of(folder):
    return " ".join(read_recording(folder).notes)


def test_a_whole_recording_has_no_notes_and_its_events_have_their_times(written, tmp_path):
    assert notes_of(lay_out(tmp_path, written)) == ""
    assert [(e.kind, e.time_s - START_S) for e in read_events(tmp_path)] == [
        ("gap", 65.5),
        ("clock_step", -3532),
    ]


@given(start=st.integers(0, 450), size=st.integers(1, 100), fill=st.sampled_from([b"\0", b"\xff"]))
def test_a_hole_anywhere_in_the_times_costs_only_its_own_rows(written, tmp_path_factory, start, size, fill):
    times = written["times.csv"]
    holed = times[:start] + fill * size + times[start + size :]
    whole = read_recording(lay_out(tmp_path_factory.mktemp("whole"), written))
    found = read_recording(lay_out(tmp_path_factory.mktemp("hole"), written | {"times.csv": holed}))
    rows = whole.offsets.searchsorted(found.offsets)
    assert (found.offsets == whole.offsets[rows]).all()
    assert (found.times_s == whole.times_s[rows]).all()
    assert len(rows) >= 20 - size // 31 - 3
    assert rows[-1] == 19
    after_hole = np.flatnonzero(np.diff(rows) > 1)
    marks = next(found.pieces((), lambda _: None))
    assert [marks.not_before_s[row + 1] for row in after_hole] == found.times_s[after_hole].tolist()
    assert "times.csv is damaged" in found.notes[0]


def test_a_hole_in_the_events_costs_no_later_one(written, tmp_path):
    events = written["events.csv"]
    lay_out(tmp_path, written | {"events.csv": events[:30] + bytes(20) + events[50:]})
    assert [event.kind for event in read_events(tmp_path)] == ["clock_step"]
    assert "events.csv is damaged" in notes_of(tmp_path)


@pytest.mark.parametrize(
    ("name", "size", "words"),
    [
        ("times.csv", 200, "times.csv is cut short at 1974-04-05T18:25:40Z"),
        ("times.csv", 5, "times.csv has no whole row"),
        ("stream.bin", 250, "stream.bin is cut short: it has 250 of the 1,600 bytes"),
    ],
)
def test_a_cut_file_is_named(written, tmp_path, name, size, words):
    assert words in notes_of(lay_out(tmp_path, written | {name: written[name][:size]}))


def test_a_long_recordings_times_are_read_a_block_at_a_time(tmp_path):
    """With a step of the clock and a hole, both far from the first block of times.csv."""
    count, step_at, line = 30_000, 20_000, b"PV,%05d,1,2,3,4,5\n"
    times_s = 1_780_338_000 + np.arange(count) + 60 * (np.arange(count) >= step_at)
    rows = [
        f"{len(line % 0) * (n + 1)},{iso(each, 'microseconds')}\n" for n, each in enumerate(times_s.tolist())
    ]
    rows[12_000:12_010] = ["\0" * 512 + "\n"]
    (tmp_path / "stream.bin").write_bytes(b"".join(line % n for n in range(count)))
    (tmp_path / "times.csv").write_text("offset,utc\n" + "".join(rows))
    event = f"{len(line % 0) * step_at},{iso(times_s[step_at])},clock_step,+60.0 s\n"
    (tmp_path / "events.csv").write_text(f"offset,utc,kind,detail\n{event}")
    assert (
        len(read_recording(tmp_path).offsets) < count / 2 and "damaged" in read_recording(tmp_path).notes[0]
    )
    stored = open_input(tmp_path, example("csv"), one_clock=True)
    dated_s = np.concatenate(
        [scans.time_s for scans in decode_pieces(stored.flight, stored.pieces(lambda _: None))]
    )
    assert dated_s == pytest.approx(1_780_338_060 + np.arange(count), abs=0.1, rel=0)


@given(st.lists(st.text(), min_size=1, max_size=4))
@hypothesis.example(['1,5;2,5;"3', "# offset,utc,kind,detail", "a\0b"])
def test_any_text_in_an_event_is_read_back(tmp_path_factory, flight, texts):
    recorder = Recorder(tmp_path_factory.mktemp("notes"), flight, "pad")
    for text in texts:
        recorder.event("note", text, START_S)
    recorder.close(START_S)
    expected = [" ".join(text.replace("\0", " ").split()) for text in texts]
    assert [event.detail for event in read_events(recorder.folder)] == expected


@pytest.mark.parametrize("above", [b"Offset, UTC\n", b"Launch\n\noffset,utc\nbytes,time\n"])
def test_another_header_on_the_times_is_no_damage(written, tmp_path, above):
    times = above + written["times.csv"].partition(b"\n")[2]
    assert notes_of(lay_out(tmp_path, written | {"times.csv": times})) == ""
    assert len(read_recording(tmp_path).offsets) == 20


@pytest.mark.parametrize("damage", ["hole", "cut"])
def test_scans_whose_rows_are_lost_are_dated_by_their_period(shared, tmp_path, damage):
    folder = shared / "cases" / "slips" / "hole-in-times"
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    if damage == "cut":
        files["times.csv"] = files["times.csv"][:2000]
    time_s = scans_in(lay_out(tmp_path, files)).time_s
    assert (len(time_s), iso(time_s[-1], "seconds")) == (2425, "2026-05-20T18:49:22Z")
    assert np.allclose(np.diff(time_s), 4, atol=0.05)


def test_a_backlog_is_dated_by_a_clock_that_ticks_more_slowly_than_frames_come(tmp_path):
    text = '[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 0.5\n'
    text += "[fields]\ntime_s = { column = 1 }\nn = { column = 2 }"
    (tmp_path / "flight.toml").write_text(text, encoding="utf-8")
    recorder, start_s = Recorder(tmp_path / "run", load_flight(tmp_path), "pad"), 1_780_000_000
    for number in range(200):
        if number == 10:
            recorder.event("stall", "", start_s + 4.8)
        recorder.append(f"\n{start_s + number // 2},{number}\n".encode(), start_s)
        recorder.mark(start_s + (number / 2 if number < 10 else 200))
    recorder.close(start_s)
    assert np.allclose(scans_in(recorder.folder).received_s - start_s, np.arange(200) / 2, atol=0.1)
