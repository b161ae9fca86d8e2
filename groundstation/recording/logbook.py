"""A flight's logbook: its alarms, the operator's notes and the commands, kept among a recording's events.

Entries are dated by the clock that dates the scans, so that they can be put beside them on a plot.
"""

import itertools
import math
import unicodedata
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from groundstation.common.errors import GroundstationError
from groundstation.common.names import FORMULA_STARTS, readable
from groundstation.recording.reader import Event, read_events
from groundstation.recording.writer import Recorder

MAX_NOTE_CHARACTERS = 1000
_ALARM_KINDS = ("alarm", "cleared")
_KINDS = (*_ALARM_KINDS, "note", "command")
_KEPT_OF_A_KIND = 1000


@dataclass(frozen=True)
class Entry:
    time_s: float
    kind: str
    """alarm, cleared, note or command."""
    text: str
    alarm: str = ""
    """The name of the alarm that rose or cleared."""


def _needs_a_guard(text: str) -> bool:
    """An apostrophe keeps a spreadsheet from running a note. One that looks guarded gets another."""
    return text.lstrip("'").startswith(FORMULA_STARTS)


def entries_of(
    events: Sequence[Event], offset_s: float = 0.0, *, one_clock: bool = False
) -> tuple[Entry, ...]:
    """With `one_clock`, those from before a step of the PC's clock are restated on the clock after it."""
    entries = []
    for event in reversed(events):
        if one_clock:
            offset_s += event.clock_step_s or 0.0
        if event.kind in _KINDS and math.isfinite(event.time_s):
            alarm, _, text = event.detail.partition(": ")
            if event.kind not in _ALARM_KINDS or not text:
                alarm, text = (
                    "",
                    event.detail.removeprefix("'") if _needs_a_guard(event.detail) else event.detail,
                )
            entries.append(Entry(event.time_s + offset_s, event.kind, text, alarm))
    return tuple(reversed(entries))


def tidy_note(text: str) -> str:
    """One line, with nothing in it that a terminal would obey."""
    text = " ".join("".join(" " if unicodedata.category(c) == "Cc" else c for c in readable(text)).split())
    if not text:
        raise GroundstationError("the note is empty; write what happened")
    if len(text) > MAX_NOTE_CHARACTERS:
        raise GroundstationError(
            f"the note has {len(text)} characters, and the limit is {MAX_NOTE_CHARACTERS}; make it two notes"
        )
    return text


class Line(NamedTuple):
    """An entry and its place in the logbook. Recordings' names sort by their start."""

    recording: str
    number: int
    entry: Entry


class Logbook:
    """The running station's. Each kind is kept apart, so that a link that comes and goes pushes out no note."""

    def __init__(self, recorder: Recorder, now_s: Callable[[], float]) -> None:
        self._recorder, self._now_s = recorder, now_s
        self._lines: dict[str, deque[Line]] = defaultdict(lambda: deque(maxlen=_KEPT_OF_A_KIND))
        self._recordings: set[str] = set()
        self._numbers = itertools.count(1)
        self.clock_steps_s = 0.0
        """The sum of the steps by which the scans' times have been restated. Kept times leave it out."""

    def add(self, kind: str, text: str, alarm: str = "") -> Entry:
        entry = Entry(self._now_s(), kind, text, alarm)
        detail = f"{alarm}: {text}" if alarm else text
        self._recorder.event(kind, f"'{detail}" if _needs_a_guard(detail) else detail, entry.time_s)
        self._keep(self._recorder.folder, [entry])
        return entry

    def note(self, text: str) -> Entry:
        return self.add("note", tidy_note(text))

    def command(self, text: str) -> None:
        self.add("command", text)

    def take_up(self, folder: Path) -> None:
        """Add the entries of an earlier run."""
        if folder.name not in self._recordings:
            self._keep(folder, entries_of(read_events(folder)))
            for kind, lines in self._lines.items():
                self._lines[kind] = deque(sorted(lines), _KEPT_OF_A_KIND)

    def _keep(self, folder: Path, entries: Iterable[Entry]) -> None:
        self._recordings.add(folder.name)
        for entry in entries:
            entry = replace(entry, time_s=entry.time_s - self.clock_steps_s)
            self._lines[entry.kind].append(Line(folder.name, next(self._numbers), entry))

    def lines(self, kinds: Iterable[str] = _KINDS) -> list[Line]:
        """In the order of their writing."""
        return [
            line._replace(entry=replace(line.entry, time_s=line.entry.time_s + self.clock_steps_s))
            for line in sorted(line for kind in kinds for line in self._lines[kind])
        ]
