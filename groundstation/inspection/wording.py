"""A finding as a flight file, as a page of text, and as JSON."""

import json
from dataclasses import asdict
from itertools import groupby
from typing import Any

from groundstation.inspection.finding import Finding, WordUse

_WHY_SURE = {
    "certain": "its check holds",
    "stated": "the recorder states it, and its sync is in the data",
    "likely": "no check was found, but more than the repeating pattern supports it",
    "possible": "only a repeating pattern supports it",
}
_MOST_CONSTANTS_SHOWN = 8


def _how_sure(finding: Finding) -> str:
    return f"{finding.confidence}: {_WHY_SURE['stated' if finding.is_stated else finding.confidence]}"


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def frame_keys(finding: Finding, leave_out: tuple[str, ...] = ()) -> str:
    """On one line, for a message."""
    return ", ".join(
        f"{key} = {_toml(value)}" for key, value in finding.frame.items() if key not in leave_out
    )


def _entry_lines(finding: Finding, entries: dict[str, Any]) -> list[str]:
    lines = []
    for key, value in entries.items():
        line = f"{key} = {_toml(value)}"
        lines.append(f"{line:<28}  # GUESSED, {finding.guesses[key]}" if key in finding.guesses else line)
    return lines


def flight_file(finding: Finding) -> str:
    lines = [
        f"# Written by `groundstation inspect`. The frame is {_how_sure(finding)}.",
        "# Check each line marked GUESSED. Then name the values under [fields], and add the site and the modules.",
        *(f"# {note}" for note in finding.notes if not note.startswith("The words below")),
        *("", "[frame]", *_entry_lines(finding, finding.frame)),
    ]
    if finding.fields:
        lines += ["", "[fields]", *_entry_lines(finding, finding.fields)]
    for name, packet in finding.packets.items():
        lines += ["", f"[packets.{name}]", *_entry_lines(finding, {"pattern": packet["pattern"]})]
        lines += [f"[packets.{name}.fields]", *_entry_lines(finding, packet["fields"])]
    return "\n".join(lines) + "\n"


def shape(finding: Finding) -> str:
    spec = finding.spec
    return {"kiss": "KISS frames", "lines": "lines of text"}.get(
        spec.framing, f"frames of {spec.frame_bits} bits"
    )


def _word_lines(words: list[WordUse], unit: str) -> list[str]:
    lines = []
    # Neighbouring words are mostly of one sort, but each column of a line has its own unit.
    for (kind, _), group in groupby(words, lambda word: (word.kind, unit == "column" and word)):
        run = list(group)
        numbers = f"{unit} {run[0].number}" if len(run) == 1 else f"{unit}s {run[0].number}-{run[-1].number}"
        lowest = [word.lowest for word in run if word.lowest is not None]
        highest = [word.highest for word in run if word.highest is not None]
        if kind == "constant" and len(set(lowest)) > 1:
            values = ", ".join(f"{value:.12g}" for value in lowest[:_MOST_CONSTANTS_SHOWN])
            values += ", ..." * (len(run) > _MOST_CONSTANTS_SHOWN)
        else:
            values = (
                " to ".join(dict.fromkeys(f"{end:.12g}" for end in (min(lowest), max(highest))))
                if lowest
                else ""
            )
        lines.append(f"  {run[0].name or numbers:<17} {kind:<10}{values}".rstrip())
    return lines


def summary(finding: Finding, first_bit: int | None, decoded: str) -> str:
    """`first_bit` is the finding's, counted from the start of the whole capture."""
    lines = [f"Found {shape(finding)}. This is {_how_sure(finding)}."]
    facts = [*finding.evidence, *([f"the check is {finding.check_kind}"] if finding.check_kind else [])]
    if first_bit is not None:
        facts.append(
            f"the first good frame starts at bit {first_bit} (byte {first_bit // 8}, bit {first_bit % 8})"
        )
    if finding.inverted_share:
        facts.append(f"{finding.inverted_share:.0%} of the frames arrive inverted, which the decoder undoes")
    lines += [f"  - {fact}" for fact in (*facts, decoded)]
    lines += [*finding.notes, "", "[frame]", *_entry_lines(finding, finding.frame), ""]
    lines += _word_lines(finding.words, "column" if finding.spec.framing == "lines" else "word")
    return "\n".join(lines).rstrip() + "\n"


def as_json(finding: Finding, first_bit: int | None) -> dict[str, Any]:
    spec = finding.spec
    facts: dict[str, Any] = {"framing": spec.framing, "confidence": finding.confidence}
    if spec.framing == "sync":
        facts |= {
            "frame_bits": spec.frame_bits,
            "sync": spec.sync,
            "word_bits": spec.word_bits,
            "words": spec.words,
        }
        facts |= {
            "parity": spec.parity,
            "bit_order": spec.bit_order,
            "inverted_share": round(finding.inverted_share, 3),
        }
    if first_bit is not None:
        facts |= {"first_bit": first_bit, "bit_offset": first_bit % 8}
    if finding.check_kind:
        facts["check"] = finding.check_kind
    return facts | {
        "frame": finding.frame,
        "fields": finding.fields,
        "packets": finding.packets,
        "evidence": finding.evidence,
        "guessed": finding.guesses,
        "notes": [note.strip() for note in finding.notes],
        "word_uses": [asdict(word) for word in finding.words],
    }
