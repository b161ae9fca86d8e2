"""Captures that were saved as something other than packed bytes: hex text, or one bit to a byte or character."""

import codecs
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise

import numpy as np

_MOST_LINE_CHARS = 1 << 16
_MOST_REPEATED_BYTES = 1 << 20
_FEWEST_BYTES = 16
_TIME_STAMP = re.compile(
    r"\A\s*[\[(]?(\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d([.,:]\d+)?Z?[\])]?(\s+|(?=\D))(?:->|[-:>])?(?!\w\w:)"
)
_LABEL = re.compile(r"\A\s*(\[?RX\]?|Received|Data)\b\s*(:|->|>)?", re.IGNORECASE)
_ADDRESS = re.compile(r"\s*(?:0x)?([0-9a-f]{3,16})h?(?::|\s|\Z)", re.IGNORECASE)
_DECORATION = re.compile(r"0x|\\x|\Ab'|[\s,;:$<>{}\[\]()'\"-]", re.IGNORECASE)
_HEX = re.compile(r"[0-9a-fA-F]+")

Read = Callable[[Iterable[bytes]], Iterator[bytes | None]]


@dataclass(frozen=True)
class Dump:
    name: str
    read: Read
    """From blocks of the file to the bytes that they stand for, a line at a time if it has lines.

    None stands for something that could not be read, which no frame may span."""

    def bytes_in(self, head: bytes) -> bytes:
        return b"".join(filter(None, self.read([head])))


def recognise(head: bytes) -> Dump | None:
    """`head` is the start of a file. A table of whole numbers may pass for hex, so the caller must find frames too."""
    raw = np.frombuffer(head, np.uint8)
    if len(raw) < 2 * _FEWEST_BYTES:
        return None
    # GNU Radio's correlator marks the bit after a sync by adding 2.
    if raw.max() <= 3 and (raw > 1).mean() < 0.05 and 0.02 < (raw & 1).mean() < 0.98:
        return Dump("one bit to a byte", _packed)
    lines = [line for line in _lines([head]) if line.strip()]
    if lines and all(re.fullmatch(r"[01\s,]+", line) for line in lines):
        return Dump("bits written as 0 and 1", _packed_text)
    whole = lines[:-1] or lines
    layout = _find_layout(whole)
    readable = [line for line in whole if layout.parse(line) is not None]
    if sum(map(len, readable)) < 0.7 * sum(map(len, whole)):
        return None
    dump = Dump("a hex dump", partial(_hex_lines, layout))
    return dump if len(dump.bytes_in(head)) >= _FEWEST_BYTES else None


def _packed(blocks: Iterable[bytes]) -> Iterator[bytes]:
    spare = np.empty(0, np.uint8)
    for block in blocks:
        bits = np.append(spare, np.frombuffer(block, np.uint8) & 1)
        whole, spare = np.split(bits, [len(bits) // 8 * 8])
        yield np.packbits(whole).tobytes()
    yield np.packbits(spare).tobytes()


def _packed_text(blocks: Iterable[bytes]) -> Iterator[bytes]:
    return _packed(re.sub(rb"[^01]", b"", block) for block in blocks)


def _lines(blocks: Iterable[bytes]) -> Iterator[str]:
    """In UTF-8, or in UTF-16 as PowerShell saves. A very long line comes in parts, cut between two bytes."""
    blocks = iter(blocks)
    first = next(blocks, b"")
    wide = first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    pending = ""
    for text in codecs.iterdecode(chain([first], blocks), "utf-16" if wide else "utf-8-sig", "replace"):
        *lines, pending = re.split(r"[\r\n]", pending + text)
        yield from lines
        if len(pending) > _MOST_LINE_CHARS:
            cut = max(pending.rfind(mark, -16) for mark in " ,\t\\")
            cut = cut if cut > 0 else len(pending) // 2 * 2
            yield pending[:cut]
            pending = pending[cut:]
    yield pending.rstrip("\x1a\0")


@dataclass(frozen=True)
class _Layout:
    address_base: int | None = None
    """None if the lines have no addresses."""
    hex_stop: int | None = None
    """Where the hex ends and the column of characters begins, counted from the address's end."""
    swapped: bool = False
    """Plain `hexdump` and `od -x` print 16-bit words, so each pair of bytes is the wrong way round."""

    def parse(self, line: str) -> tuple[int | None, bytes] | None:
        """The line's address and bytes."""
        address, text = None, _LABEL.sub("", _TIME_STAMP.sub("", line))
        if self.address_base:
            if not (match := _ADDRESS.match(line)) or (self.address_base < 16 and not match[1].isdigit()):
                return None
            address, text = _number(match[1], self.address_base), line[match.end() :][: self.hex_stop]
        elif "|" in text:
            text = text.partition("|")[0]
        groups = _DECORATION.sub(" ", text).split()
        # A microcontroller often prints 0x0A as A.
        if not all(_HEX.fullmatch(group) and (len(group) == 1 or len(group) % 2 == 0) for group in groups):
            return None
        parts = [bytes.fromhex(group.zfill(2)) for group in groups]
        return address, b"".join(part[:: -1 if self.swapped else 1] for part in parts)


def _number(digits: str, base: int) -> int:
    return int(digits, base if base != 8 or not {"8", "9"} & {*digits} else 10)


def _find_layout(lines: list[str]) -> _Layout:
    """Lines have addresses if their first numbers rise by as many bytes as they hold."""
    matches = [match for line in lines[:200] if (match := _ADDRESS.match(line))]
    for base in (16, 8, 10):
        if len(matches) < 2 or (base < 16 and not all(match[1].isdigit() for match in matches)):
            continue
        steps = Counter(_number(b[1], base) - _number(a[1], base) for a, b in pairwise(matches))
        [(step, count)] = steps.most_common(1)
        if not 4 <= step <= 256 or count < len(matches) / 2:
            continue
        rests = [match.string[match.end() :] for match in matches]
        ends = Counter(_end_of_hex(rest, step) for rest in rests)
        if (stop := ends.most_common(1)[0][0]) is not None:
            # The first line may be only an address.
            full = next(
                match for match, rest in zip(matches, rests, strict=True) if _end_of_hex(rest, step) == stop
            )
            rest = full.string[full.end() :]
            swapped = len(rest.split()[0]) == 4 and not full[0].endswith(":") and not rest[stop:].strip()
            return _Layout(base, stop, swapped)
    return _Layout()


def _end_of_hex(text: str, size_bytes: int) -> int | None:
    match = re.match(rf"([\s-]*[0-9a-fA-F]{{2}}){{{size_bytes}}}(?![0-9a-fA-F])", text)
    # With too few bytes to a line, as when octal addresses are read as hex, the match fails. With too many:
    return (
        match.end()
        if match and not re.match(r" [0-9a-fA-F]{2}(\s|[0-9a-fA-F]{2}\b)", text[match.end() :])
        else None
    )


def _hex_lines(layout: _Layout, blocks: Iterable[bytes]) -> Iterator[bytes | None]:
    expected, last, repeats = None, b"", False
    for line in _lines(blocks):
        if line.strip() in ("", "*"):
            repeats |= line.strip() == "*"  # the line before comes again, up to the next address
            continue
        if (parsed := layout.parse(line)) is None:
            yield None
            continue
        address, data = parsed
        if address and expected is not None and address > expected:
            missing = address - expected
            yield (last * missing)[:missing] if repeats and last and missing <= _MOST_REPEATED_BYTES else None
        yield data
        expected, last, repeats = None if address is None else address + len(data), data, False
