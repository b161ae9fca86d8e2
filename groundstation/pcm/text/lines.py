"""Lines of text as frames.

1. A line ends at CR, LF or both. One that is longer than MAX_PACKET_BYTES is dropped as it comes, so it costs no
   memory. The stream's last line counts without an end only if it is seen to be whole.
2. It is a frame if it is of a kind that the flight file describes, has the columns that its fields need and a
   number in one of them, `accept` is true of it, and its check holds. Without a check, see splices.py.
3. Its fields are read here, once, since a header may have given it its meaning.
"""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.frame import MAX_PACKET_BYTES
from groundstation.flight.model import Flight
from groundstation.pcm.frames import Frames, Synchroniser
from groundstation.pcm.text.columns import Headed, Numbered
from groundstation.pcm.text.kinds import Kind
from groundstation.pcm.text.named import Patterned
from groundstation.pcm.text.reader import Batch
from groundstation.pcm.text.sentences import checks_hold, sentence_starts, split_check
from groundstation.pcm.text.splices import Splices
from groundstation.pcm.text.style import DIGITS, GARBLED, Row, as_text
from groundstation.pcm.varying import VaryingFrames

_BYTE_ORDER_MARKS = re.compile(rb"\A(\xef\xbb\xbf|\xff\xfe|\xfe\xff)")
_OPEN_START = re.compile(r"\s*\{[^{}]")
"""Of a pattern that begins with a column."""
_STAR = ord("*")
_MOST_CHARS_SHOWN = 120
_NUMBERS = re.compile(rf"({DIGITS}(?:[eE]{DIGITS})?)")


@dataclass(frozen=True)
class _Read:
    """Lines that may be frames."""

    lines: VaryingFrames
    facts: Ints
    """A row each for the lines' first bytes, the frames of other kinds before them, their kinds and their widths."""

    def take(self, rows: Bools) -> "_Read":
        return self if rows.all() else _Read(self.lines[rows], self.facts[:, rows])

    def __add__(self, later: "_Read") -> "_Read":
        return _Read(VaryingFrames.joined([self.lines, later.lines]), np.hstack((self.facts, later.facts)))


class Lines(Synchroniser):
    def __init__(self, flight: Flight, *, are_whole: bool = False) -> None:
        """`are_whole` is for lines that another station has judged already."""
        self._spec, self.kinds = flight.frame, [Kind(flight, packet) for packet in flight.packets or [None]]
        self._prefixes = [prefix.encode() for kind in self.kinds for prefix in kind.prefixes]
        unpatterned = [kind.style for kind in self.kinds if not isinstance(kind.style, Patterned)]
        # In a prefix or a separator each blank counts, and in a pattern a * may be the line's own.
        self._join_blanks = not any(
            " " in each and each != " " for style in unpatterned for each in style.literals
        )
        self._may_have_check = bool(self._spec.checks) or len(unpatterned) == len(self.kinds)
        shows_start = not any(kind.is_numbered and not kind.prefixes for kind in self.kinds)
        if not (flight.packets or self._prefixes) and (
            self._spec.header or _OPEN_START.match(self._spec.pattern or "")
        ):
            shows_start = False
        named = [not kind.is_numbered for kind in self.kinds]
        self._splices = None if are_whole or self._spec.checks else Splices(named, shows_start=shows_start)
        self._always_prefixed = all(kind.prefixes for kind in self.kinds)
        self._pending: bytes | None = b""
        """The line so far; None while skipping to the end of one that is too long."""
        self._waiting: _Read | None = None
        self._end, self._last_good = 0, b""
        self.frames_too_short = self.frames_too_long = self.lines_of_a_kind = self.lines_spliced = 0
        self._first_spliced = self._unfinished = b""
        """The first line that was left out as spliced; and a last line that may have been cut off."""

    @property
    def oldest_bit(self) -> int:
        return 8 * (
            int(self._waiting.facts[0, 0]) if self._waiting else self._end - len(self._pending or b"")
        )

    def notes(self) -> dict[str, str]:
        notes = {}
        if self.lines_spliced:
            count = f"{self.lines_spliced:,} lines were" if self.lines_spliced > 1 else "One line was"
            notes["spliced"] = (
                f"{count} left out as spliced or cut, being unlike the lines around, such as "
                f"{as_text(self._first_spliced)[:_MOST_CHARS_SHOWN]!r}. Lines run together where the link loses "
                "bytes; a check on each line would guard against it."
            )
        if self._unfinished:
            notes["unfinished"] = (
                f"A last line has no line end and may be cut off, so it was left out: "
                f"{as_text(self._unfinished)[-_MOST_CHARS_SHOWN:]!r}. If it is whole, add a line end."
            )
        for number, kind in enumerate(self.kinds):
            if isinstance(kind.style, Headed):
                notes |= kind.style.notes(self._splices.usual_width(number) or 0 if self._splices else 0)
        return notes

    def feed(self, data: bytes) -> Frames:
        start, self._end = self._end - len(self._pending or b""), self._end + len(data)
        text = (self._pending or b"") + data.replace(b"\r", b"\n")
        *lines, rest = text.split(b"\n")
        sizes = np.fromiter(map(len, lines), np.int64, len(lines))
        starts, too_long = start + (sizes + 1).cumsum() - sizes - 1, sizes > MAX_PACKET_BYTES
        wanted = (sizes > 0) & ~too_long
        if self._pending is None and lines:
            wanted[0], too_long[0], self._pending = False, False, b""
        newly_too_long = int(too_long.sum()) + (self._pending is not None and len(rest) > MAX_PACKET_BYTES)
        self.frames_too_long += newly_too_long
        self.frames_bad += newly_too_long
        self._pending = None if self._pending is None or len(rest) > MAX_PACKET_BYTES else rest
        if b"\0" in text or not text.isascii():
            odd = start + (np.frombuffer(text, np.int8)[: len(text) - len(rest)] <= 0).nonzero()[0]
            for row in np.unique(starts.searchsorted(odd, "right") - 1).tolist():
                lines[row] = as_it_was_sent(lines[row])
        lines = [*compress(lines, wanted.tolist())]
        return self._frames(lines, starts[wanted], at_break=False)

    def gap(self) -> Frames:
        line = as_it_was_sent((self._pending or b"").rstrip(b"\x1a"))
        start, self._pending = self._end - len(self._pending or b""), b""
        lines = [line] if line and self._is_whole(line) else []
        return self._frames(lines, np.full(len(lines), start), at_break=True)

    def _is_whole(self, line: bytes) -> bool:
        """An editor may leave off the last line's end, but a capture may stop in the middle of a number."""
        if self._spec.checks:
            return bool(self._sentences([line])[1][0])
        text, before = as_text(line), as_text(self._last_good)
        style, row = next(((k.style, row) for k in self.kinds if (row := k.style.cut(text))), (None, None))
        if not style or not row:
            return False
        if not isinstance(style, Numbered) or row.width == (style.cut(before) or Row([], [], GARBLED)).width:
            if (style.cut(f"{text}S") or row)[:2] == row[:2]:
                return True  # its end is no part of any value, or is the end of its pattern
            own, usual = _NUMBERS.split(text)[-2:], _NUMBERS.split(before)[-2:]
            if len(own) == len(usual) == 2 and own[1] == usual[1]:
                decimals = own[0].partition(".")[2] if "." in usual[0] else own[0]
                if len(decimals) >= len(usual[0].rpartition(".")[2]):
                    return True
        self._unfinished = line
        return False

    def _sentences(self, lines: list[bytes]) -> tuple[list[bytes], Bools]:
        """Each line from where its sentence begins, and whether its check holds."""
        [check], lines = self._spec.checks, [*lines]
        # A preamble such as UUUU changes no XOR, so a check that holds does not show that there is none.
        starts = tuple(prefix.lstrip(b"$") for prefix in self._prefixes) if self._always_prefixed else b""
        holds = checks_hold(check, lines) & [line.lstrip(b"$").startswith(starts) for line in lines]
        tries = [
            (row, at)
            for row in (~holds).nonzero()[0].tolist()
            for at in sentence_starts(lines[row], self._prefixes)
        ]
        sentences = [lines[row][at:] for row, at in tries]
        for (row, _), sentence, is_good in zip(tries, sentences, checks_hold(check, sentences), strict=True):
            if not holds[row]:
                lines[row], holds[row] = sentence, is_good
        return lines, holds

    def _frames(self, lines: list[bytes], starts: Ints, *, at_break: bool) -> Frames:
        read = self._read(lines, starts) if lines else None
        if self._waiting and (read or at_break):
            read = self._waiting + read if read else self._waiting
        if self._splices and not read and at_break:
            self._splices.sift([], starts[:0], starts[:0], at_break=True)
        if not read:
            return Frames(np.empty((0, 0), np.uint8), starts[:0], np.empty(0, bool), starts[:0], starts[:0])
        if self._splices:
            read = self._without_splices(self._splices, read, at_break=at_break)
        (start, others_before, _, _), found = read.facts, read.lines
        return Frames(found.as_counts(), 8 * start, np.ones(len(found), bool), found.sizes, others_before)

    def _without_splices(self, splices: Splices, read: _Read, *, at_break: bool) -> _Read:
        kept, waiting_rows = splices.sift(read.lines.frames.tolist(), *read.facts[2:], at_break=at_break)
        waiting = np.zeros(len(kept), bool)
        waiting[waiting_rows] = True
        self._waiting = read.take(waiting) if waiting_rows else None
        if len(spliced := (~kept & ~waiting).nonzero()[0]):
            self._first_spliced = self._first_spliced or read.lines.frames[spliced[0]]
            self.lines_spliced += len(spliced)
            self.frames_bad += len(spliced)
        return read.take(kept)

    def _read(self, lines: list[bytes], starts: Ints) -> _Read:
        count = len(lines)
        lines, holds = self._sentences(lines) if self._spec.checks else (lines, np.ones(count, bool))
        bodies = lines
        if self._may_have_check and b"*" in b"".join(lines):
            bodies = [split_check(line)[0] if _STAR in line else line for line in lines]
        batch, free = Batch(bodies, join_blanks=self._join_blanks), np.ones(count, bool)
        is_row, ours = np.zeros((2, count), bool)
        kinds, widths = np.zeros((2, count), np.int64)
        raw: dict[str, Floats] = {}
        for number, kind in enumerate(self.kinds):
            claim = kind.claim(batch, free.nonzero()[0])
            is_row, ours, free = is_row | claim.is_row, ours | claim.is_ours, free & ~claim.is_of_kind
            kinds[claim.is_ours], widths[claim.is_ours] = number, claim.width[claim.is_ours]
            self.frames_too_short += int(claim.is_short.sum())
            for key, own in claim.raw.items():
                raw[key] = np.where(claim.is_of_kind, own, raw[key]) if key in raw else own
        self.lines_of_a_kind += int(is_row.sum())
        self.frames_bad += int((ours & ~holds).sum())
        others_before = self._count_others(is_row & ~ours)
        unread = {key: text for kind in self.kinds for key, text in kind.unread().items()}
        read = _Read(VaryingFrames(lines, raw, unread), np.array([starts, others_before, kinds, widths]))
        read = read.take(ours & holds)
        self._last_good = read.lines.frames[-1] if len(read.lines) else self._last_good
        return read


def as_it_was_sent(line: bytes) -> bytes:
    """Terminals and editors add a byte-order mark, and PowerShell saves ASCII as UTF-16."""
    line = _BYTE_ORDER_MARKS.sub(b"", line).strip(b"\0")
    if b"\0" in line and 0 not in line[::2] and 4 * line[1::2].count(0) >= 3 * (len(line) // 2):
        return (line + b"\0" * (len(line) % 2)).decode("utf-16-le", errors="replace").encode()
    return line
