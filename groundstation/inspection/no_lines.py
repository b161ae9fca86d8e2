"""Why text gives no frames, in the flight file's own terms."""

from groundstation.flight.column_names import listed
from groundstation.flight.frame import MAX_PACKET_BYTES
from groundstation.flight.model import Flight
from groundstation.flight.resolve import descriptions
from groundstation.inspection.capture import is_text
from groundstation.pcm.text.columns import Headed
from groundstation.pcm.text.kinds import pattern_of
from groundstation.pcm.text.lines import Lines
from groundstation.pcm.text.named import MAX_JSON_DEPTH
from groundstation.pcm.text.style import as_text, from_prefix

_MOST_CHARS_SHOWN = 200


def _read(flight: Flight, data: bytes) -> Lines:
    reader = Lines(flight)
    reader.feed(data)
    return reader


def _is_readable(text: str) -> bool:
    """Accents and degree signs are text too."""
    return is_text(text.encode("ascii", "replace") or b"\0")


def wrong_names(flight: Flight, data: bytes) -> str | None:
    """If the text names its columns, but not as the flight file does: which names are there. `data` is its start."""
    if not flight.frame.columns or not _is_readable(as_text(data.replace(b"\0", b""))):
        return None
    for kind in _read(flight, data).kinds:
        style = kind.style
        if isinstance(style, Headed):
            if fault := style.fault():
                return fault
        elif style.names_seen and len(absent := style.absent_names()) == len(style.wanted) > 0:
            return (
                f"the lines have no {listed(absent)}; the names there are {listed(style.names_seen)}. "
                "Correct column in the flight file"
            )
    return None


def why_no_lines(flight: Flight, data: bytes, source: str) -> str | None:
    """None if they are whole and of the right form, so that `accept`, or each kind's `when`, must be the cause."""
    spec, reader = flight.frame, _read(flight, data)
    whole = [as_text(line) for line in data.replace(b"\0", b"").splitlines() if line.strip()]
    whole = whole[:-1] or whole
    prefixes = [prefix for kind in reader.kinds for prefix in kind.prefixes]
    ours = [line for line in whole if any(from_prefix(line, kind.prefixes) for kind in reader.kinds)]
    if not _is_readable("".join(ours or whole)) or data.count(0) > 0.6 * len(data):
        return f"the bytes are not text: check framing in [frame], and {source}"
    line = (ours or whole)[-1]
    seen = f"such as {line[: _MOST_CHARS_SHOWN if spec.pattern or flight.packets else 60]!r}"
    if reader.frames_too_long or not (b"\n" in data or b"\r" in data):
        return (
            f"the text, {seen}, has no line ends: each line needs a CR or LF within {MAX_PACKET_BYTES} bytes"
        )
    if not ours and not reader.lines_of_a_kind:
        return f"the lines, {seen}, do not start with {' or '.join(map(repr, prefixes))}: check prefix"
    if fault := wrong_names(flight, data):
        return fault
    if any(isinstance(kind.style, Headed) and kind.style.header for kind in reader.kinds) and len(whole) == 1:
        return "there is a header, but no rows under it"
    if not reader.lines_of_a_kind:
        return f"the lines, {seen}, {_not_of_the_form(flight, line)}"
    if reader.lines_spliced:
        return f"the lines, {seen}, seem to be several run together, or have a name twice; if they do, give a pattern"
    if reader.frames_bad:
        return f"every line fails its check: the signal is weak, or checks in [frame] is wrong. One is {line[:60]!r}"
    if reader.frames_too_short >= reader.frames_of_other_kinds > 0:
        return f"the lines, {seen}, have too few columns: check separator in [frame], and each column in [fields]"
    if spec.accept or any(
        each.when for each in descriptions(flight.config)[flight.input_name].packets.values()
    ):
        return None
    return f"the lines, {seen}, have no number in any field: check separator in [frame], and each column, type and unit"


def _not_of_the_form(flight: Flight, line: str) -> str:
    if patterns := [pattern for each in flight.packets or [None] if (pattern := pattern_of(flight, each))]:
        nearest = max(patterns, key=lambda pattern: pattern.fitting_literals(line))
        if (count := nearest.fitting_literals(line)) == len(nearest.literals):
            return "go on beyond the pattern's end: add {} to it"
        return f"do not fit the pattern, whose {nearest.literals[count]!r} is not where it should be"
    if flight.frame.columns == "header":
        return (
            "have had no header. Start the payload after the station, or give the header's line in [frame], "
            'like header = "millis,pressure"'
        )
    if flight.frame.columns == "json":
        return (
            f"are not JSON objects of up to {MAX_JSON_DEPTH} levels, one to a line: check columns in [frame]"
        )
    return "have no labels, like T:21.5 or T=21.5: check columns in [frame]"
