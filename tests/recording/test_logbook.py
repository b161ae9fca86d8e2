"""Alarms and notes, in a recording and across a restart."""

import csv

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from groundstation.common.errors import GroundstationError
from groundstation.common.names import FORMULA_STARTS
from groundstation.recording.logbook import Entry, Logbook, entries_of
from groundstation.recording.reader import read_events
from groundstation.recording.writer import Recorder
from groundstation.sources.stored import open_input

NOW_S = 1_783_191_600.0


def logbook_in(folder, flight):
    recorder = Recorder(folder, flight, "pad")
    return recorder, Logbook(recorder, lambda: NOW_S)


@settings(max_examples=30)
@given(
    st.lists(
        st.text("12,.;\t\n\0\"'#:=-ÿ雲 a", min_size=1).map(lambda text: f"{text}5"), min_size=1, max_size=6
    )
)
@example(
    ["=HYPERLINK(1)", "-5 °C on the pad", "'=1", "12,5", "# gap", 'say "go', "a;b;c;d;e", "sun_lost: no"]
)
def test_any_note_is_read_back_as_text_and_is_no_formula(tmp_path_factory, flight, texts):
    recorder, logbook = logbook_in(tmp_path_factory.mktemp("notes"), flight)
    written = [logbook.note(text) for text in texts]
    recorder.close(NOW_S)
    assert entries_of(read_events(recorder.folder)) == tuple(written)
    rows = csv.DictReader((recorder.folder / "events.csv").read_text(encoding="utf-8").splitlines())
    assert not any(row["detail"].startswith(FORMULA_STARTS) for row in rows)


@pytest.mark.parametrize(("text", "words"), [(" \n\x1b", "empty"), ("x" * 1001, "the limit is 1000")])
def test_a_note_that_cannot_be_kept_is_refused(tmp_path, flight, text, words):
    recorder, logbook = logbook_in(tmp_path, flight)
    with pytest.raises(GroundstationError, match=words):
        logbook.note(text)
    recorder.close(NOW_S)


def test_an_earlier_run_comes_first_and_once_and_alarms_push_out_no_note(tmp_path, flight):
    recorder, earlier = logbook_in(tmp_path / "1", flight)
    earlier.note("launch")
    earlier.add("alarm", "Sun lost: check the tracker", "sun_lost")
    recorder.close(NOW_S)
    recorder, logbook = logbook_in(tmp_path / "2", flight)
    logbook.note("restarted")
    for folder in "112":
        logbook.take_up(tmp_path / folder)
    assert [line.entry for line in logbook.lines()] == [
        Entry(NOW_S, "note", "launch"),
        Entry(NOW_S, "alarm", "Sun lost: check the tracker", "sun_lost"),
        Entry(NOW_S, "note", "restarted"),
    ]
    for _ in range(1100):
        logbook.add("alarm", "Signal lost", "signal_lost")
    recorder.close(NOW_S)
    assert (len(logbook.lines()), len(logbook.lines(["note"]))) == (1002, 2)


def test_a_note_moves_with_the_scans_when_their_clock_is_stepped_or_corrected(tmp_path, flight):
    recorder, logbook = logbook_in(tmp_path, flight)
    logbook.note("before")
    recorder.event("clock_step", "+3600.000 s", NOW_S)
    logbook.clock_steps_s = 3600.0
    logbook.note("after")
    recorder.close(NOW_S)
    assert [line.entry.time_s - NOW_S for line in logbook.lines()] == [3600, 0]
    stored = open_input(tmp_path, clock_offset_s=7, one_clock=True)
    assert [entry.time_s - NOW_S for entry in stored.logbook] == [3607, 7]
