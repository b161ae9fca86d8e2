"""A line's check, as UKHAS and NMEA have it: the hex after its last *."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from groundstation.common.arrays import Bools
from groundstation.flight.checksums import check_kind
from groundstation.flight.frame import CheckSpec

_HEX = re.compile(rb"[0-9a-fA-F]*")


def split_check(line: bytes) -> tuple[bytes, bytes]:
    """The line before its last `*`, and the hex after it."""
    body, star, digits = line.rpartition(b"*")
    return (body, digits.rstrip()) if star and _HEX.fullmatch(digits.rstrip()) else (line, b"")


def check_texts(check: CheckSpec, bodies: Sequence[bytes]) -> list[bytes]:
    """The hex that belongs after each line's `*`."""
    kind, covered = check_kind(check.kind), [body.lstrip(b"$") for body in bodies]
    by_size, texts = defaultdict(list), [b""] * len(bodies)
    for row, body in enumerate(covered):
        by_size[len(body)].append(row)
    for size, rows in by_size.items():
        data = np.frombuffer(b"".join(covered[row] for row in rows), np.uint8).reshape(len(rows), size)
        for row, value in zip(rows, kind.compute(data).tolist(), strict=True):
            stored = value.to_bytes(kind.stored_bits // 8, "little" if check.order == "le" else "big")
            texts[row] = stored.hex().upper().encode()
    return texts


def checks_hold(check: CheckSpec, lines: Sequence[bytes]) -> Bools:
    parts = [*map(split_check, lines)]
    pairs = zip(parts, check_texts(check, [body for body, _ in parts]), strict=True)
    return np.array(
        [bool(stored) and int(stored, 16) == int(right, 16) for (_, stored), right in pairs], bool
    )


def sentence_starts(line: bytes, prefixes: Sequence[bytes]) -> list[int]:
    """Where a sentence may begin after a preamble, noise, or one that was cut off: the last prefix, and the first."""
    found = [at for prefix in prefixes or [b"$"] for at in (line.rfind(prefix), line.find(prefix)) if at > 0]
    return sorted(set(found), reverse=True)
