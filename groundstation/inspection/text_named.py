"""Logs whose lines name their own values: as JSON, by labels, or only by the words around the numbers."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from groundstation.flight.patterns import Pattern
from groundstation.inspection.finding import Finding, lines_finding
from groundstation.inspection.text_fields import Sample, add_fields, type_of
from groundstation.pcm.text.named import Labelled, json_cell, json_values
from groundstation.pcm.text.style import ANY_STAMP, UNIT, without_stamp

_LEAST_SHARE = 0.02
"""Of the lines, for a name or a kind of line to be taken up."""
_MOST_KINDS, _LONGEST_TITLE = 16, 60
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(
    rf"(?<![\w.])(\d{{4}}-\d\d-\d\d[T ]\d\d:\d\d:[\d.]+Z?|\d\d?:\d\d?:[\d.]+|{_NUMBER}|(?:nan|inf|ovf)\b)"
)
_WORD = re.compile(r"[^\W\d_]\w*")
_TITLE = re.compile(r"([^\W\d_][\w ]*?)\W*$")


def _with_numbers(lines: Sequence[str]) -> list[str]:
    return [line for each in lines if _VALUE.search(line := without_stamp(each, ANY_STAMP))]


def _common(by_name: dict[str, list[Sample]], lines: int) -> list[Sample]:
    """One sample for each name that is in enough lines, from one for each line that has it."""
    return [
        Sample(
            name,
            name,
            [cell for each in found for cell in each.cells],
            Counter(each.unit for each in found).most_common(1)[0][0],
            Counter(each.items for each in found).most_common(1)[0][0],
        )
        for name, found in by_name.items()
        if len(found) >= max(2, _LEAST_SHARE * lines)
    ]


def json_lines(lines: Sequence[str]) -> Finding | None:
    objects = [found for line in lines if (found := json_values(line))]
    if len(objects) < max(2, 0.4 * len(_with_numbers(lines))):
        return None
    by_name = defaultdict(list)
    for found in objects:
        lists = {
            name: value for name, value in found if isinstance(value, list) and {*map(type, value)} == {str}
        }
        for name, value in found:
            if name in lists:
                by_name[name].append(Sample(name, name, [*map(json_cell, value)], items=len(value)))
            elif isinstance(value, str) and name.rpartition(".")[0] not in lists:
                by_name[name].append(Sample(name, name, [json_cell(value)]))
    finding = lines_finding(
        {"columns": "json"}, len(objects), f"{len(objects)} of {len(lines)} lines are JSON"
    )
    add_fields(finding, _common(by_name, len(objects)))
    return finding


def labelled_lines(lines: Sequence[str]) -> Finding | None:
    """Only if labels account for the numbers, and tell them apart."""
    reader, by_name, count, candidates = Labelled((), (), ","), defaultdict(list), 0, _with_numbers(lines)
    for line in candidates:
        labels = [(name.strip("[( "), *rest) for name, *rest in reader.labels_in(line) if _WORD.search(name)]
        labelled = sum(len(_VALUE.findall(f"{name} {value}")) for name, value, _ in labels)
        if len({name for name, _, _ in labels}) == len(labels) and labelled >= len(_VALUE.findall(line)):
            count += 1
            for name, value, word in labels:
                items = re.split(r" *, *", value.strip("[( "))
                is_list = len(items) > 2 or (len(items) == 2 and "." in value)
                unit = word if UNIT.fullmatch(word) else ""
                by_name[name].append(
                    Sample(name, name, items, unit, len(items))
                    if is_list
                    else Sample(name, name, [value], unit)
                )
    if count < max(2, 0.6 * len(candidates)):
        return None
    finding = lines_finding(
        {"columns": "labels"}, count, f"{count} of {len(lines)} lines have labelled values"
    )
    add_fields(finding, _common(by_name, count))
    return finding


def patterned_lines(lines: Sequence[str]) -> Finding | None:
    candidates, by_shape = _with_numbers(lines), defaultdict(list)
    for line in candidates:
        parts = _VALUE.split(" ".join(line.split()))
        # Lines are of one kind if they begin alike and differ only in a word, such as a status.
        start = re.sub(r"\A\[\w+\]", "[w]", parts[0].strip())
        by_shape[start, *(_WORD.sub("w", text).strip() for text in parts[2::2])].append(parts)
    kinds = sorted(by_shape.values(), key=len, reverse=True)[:_MOST_KINDS]
    kinds = [kind for kind in kinds if len(kind) >= max(3, _LEAST_SHARE * len(candidates))]
    count = sum(map(len, kinds))
    patterns = [found for kind in kinds if (found := _pattern(kind))]
    if not patterns or count < 0.6 * len(candidates) or count < 0.2 * len(lines):
        return None
    keys = {"pattern": patterns[0][0]} if len(patterns) == 1 else {}
    finding = lines_finding(
        keys, count, f"{count} of {len(lines)} lines have the same words around their numbers"
    )
    finding.guesses["pattern"] = "the names in braces are the words before each number"
    for number, (pattern, samples) in enumerate(patterns, 1):
        if keys:
            add_fields(finding, samples)
            continue
        name = re.sub(r"[^a-z0-9]+", "_", pattern.partition("{")[0].lower()).strip("_")
        name = f"kind_{number}" if not name or name in finding.packets else name
        finding.packets[name] = {"pattern": pattern, "fields": {}}
        add_fields(finding, samples, name)
    return finding


def _pattern(lines: list[list[str]]) -> tuple[str, list[Sample]] | None:
    """Each line is its texts and numbers in turn."""
    columns = [*zip(*lines, strict=True)]
    texts, numbers = [*map(_usual_text, columns[::2])], columns[1::2]
    pattern, before, title, samples = texts[0], texts[0], "", dict[str, Sample]()
    for cells, after in zip(numbers, texts[1:], strict=True):
        value, times = Counter(cells).most_common(1)[0]
        # As the 1 of "Cell 1: 0.63" is.
        if times > 0.9 * len(cells) and re.search(r"[^\W\d] $", before) and after.startswith((":", "=")):
            pattern, before = pattern + value + after, before + value + after
            continue
        words = _TITLE.search(before[-_LONGEST_TITLE:])
        title = words[1] if words else title or "value"  # an item of a list has its list's
        names = (title if number == 1 else f"{title} {number}" for number in itertools.count(1))
        name, unit = next(each for each in names if each not in samples), _unit_at_start(after)
        samples[name] = Sample(name, name, cells, unit)
        pattern, before = f"{pattern}{{{name}}}{after}", after.lstrip().removeprefix(unit)
    try:
        Pattern(pattern)
    except ValueError:
        return None
    is_useful = any(type_of(each.cells[0]) for each in samples.values())
    return (pattern, [*samples.values()]) if is_useful else None


def _unit_at_start(text: str) -> str:
    word = re.match(r" ?([^\s,;:=)\]]++)(?![:=])", text)
    return word[1] if word and UNIT.fullmatch(word[1]) else ""


def _usual_text(texts: Sequence[str]) -> str:
    """As a pattern writes it, with {} for a word that varies."""
    usual = Counter(texts).most_common(1)[0][0]
    if any(not text.startswith(" ") for text in texts):  # a blank may only pad a number
        usual = usual.lstrip()
    if any(not text.endswith(" ") for text in texts):
        usual = usual.rstrip()
    variants = zip(*map(_WORD.findall, texts), strict=False)
    varies = iter([Counter(words).most_common(1)[0][1] < 0.98 * len(words) for words in variants])
    usual = usual.replace("{", "{{").replace("}", "}}")
    return _WORD.sub(lambda word: "{}" if next(varies, False) else word[0], usual)
