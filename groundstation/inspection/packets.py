"""Captures of packets that say where they end: KISS frames, and CCSDS space packets."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from groundstation.flight.frame import MAX_PACKET_BYTES, MAX_WORDS
from groundstation.inspection.checks import find_checks
from groundstation.inspection.finding import (
    ASSUMED_BIT_RATE,
    ASSUMED_PERIOD_S,
    BIT_RATE_GUESS,
    PERIOD_GUESS,
    Finding,
)
from groundstation.inspection.repeats import Repeat
from groundstation.inspection.sync_frames import add_words, check_entry
from groundstation.pcm import ax25
from groundstation.pcm.packets import FEND, FESC, unescaped

_CALLSIGN = re.compile(r"[A-Z0-9]{3,6}-[0-9]+")
_HEADER_BYTES = 6
_FEWEST_SPACE_PACKETS = 6
_MOST_KINDS = 64
_FIRST_BYTES_TRIED = (0, 1, 2, 4, 6, 16)
"""Where a check may start. A CCSDS header has 6 bytes, and an AX.25 header 16."""


def _finding(frame: dict[str, object], frames: int) -> Finding:
    guesses = {"bit_rate": BIT_RATE_GUESS, "period_s": PERIOD_GUESS}
    return Finding(
        {"bit_rate": ASSUMED_BIT_RATE, "period_s": ASSUMED_PERIOD_S, **frame}, frames, guesses=guesses
    )


def _add_check_and_words(finding: Finding, packets: Sequence[bytes], sync_bytes: int) -> None:
    """The packets are of one length."""
    size = len(packets[0])
    # The spare bytes let a search that starts within the last packet run on.
    data = np.frombuffer(b"".join(packets) + bytes(max(_FIRST_BYTES_TRIED)), np.uint8)
    positions = 8 * size * np.arange(len(packets))
    repeat = Repeat(np.unpackbits(data), positions, np.zeros(len(packets), bool), 8 * size, False)
    starts = [8 * byte for byte in _FIRST_BYTES_TRIED if byte < size - 2]
    readings = find_checks(repeat, starts, 8 * size) if starts else []
    plain = (each for each in readings if not (each.inverted or each.lsb_first or each.whitening))
    check, check_words = next((each for each in plain if each.stop <= 8 * size), None), range(0)
    if check:
        finding.checked, finding.frame["checks"] = True, [check_entry(check, 0, 8 * size)]
        check_words = range(check.at // 8 + 1 - sync_bytes, check.stop // 8 + 1 - sync_bytes)
    counts = data[: size * len(packets)].reshape(-1, size)[:, sync_bytes:].astype(np.int64)
    add_words(finding, counts, 8, check_words)


def kiss_frames(data: bytes) -> Finding | None:
    """Nearly all that lies between its delimiters must be data frames, and in noise one in sixteen is."""
    pieces = [piece for piece in data.split(FEND)[1:-1] if piece]
    frames = [frame for piece in pieces if (frame := unescaped(piece)) and not frame[0] & 0x0F]
    frames = [frame[1:] for frame in frames if 1 < len(frame) <= 1 + MAX_PACKET_BYTES]
    if not frames or len(frames) < 0.45 * len(pieces) or sum(map(len, frames)) < 0.5 * len(data):
        return None
    # Another framing may have C0 00 in each frame, but hardly this as well.
    escapes = sum(piece.count(FESC) for piece in pieces)
    doubled = data.count(FEND * 2) >= max(2, len(frames) / 2)
    escaped = escapes >= 2 and all(unescaped(piece) for piece in pieces)
    if not (doubled or escaped or (data.startswith(FEND) and data.endswith(FEND))):
        return None

    finding = _finding({"framing": "kiss"}, len(frames))
    finding.evidence.append("the delimiters, command bytes and escapes are those of KISS")
    sizes = Counter(map(len, frames))
    [(size, _)] = sizes.most_common(1)
    _add_check_and_words(finding, [frame for frame in frames if len(frame) == size], 0)
    listing = ", ".join(f"{count} of {size} bytes" for size, count in sizes.most_common(6))
    finding.notes.append(f"The frames: {listing}{', and others' * (len(sizes) > 6)}.")
    senders = Counter(each.sender for frame in frames if (each := ax25.parse(frame)) and each.information)
    if heard := [name for name, count in senders.most_common(5) if count > 1 and _CALLSIGN.fullmatch(name)]:
        finding.notes.append(
            f"AX.25 frames come from {', '.join(heard)}. Add ax25 = true and your callsign to [frame]: bytes then "
            "count from the end of the header, whatever its length."
        )
    if len(sizes) > 1:
        finding.notes.append(
            f"The words below are the bytes of those with {size}. Set accept to take only one kind."
        )
    return finding


def _walk(data: bytes, start: int) -> dict[tuple[bytes, int], list[bytes]]:
    """The space packets that follow one another from `start`, by their first two bytes and their length."""
    kinds: dict[tuple[bytes, int], list[bytes]] = defaultdict(list)
    while start + _HEADER_BYTES < len(data) and data[start] >> 5 == 0 and len(kinds) <= _MOST_KINDS:
        size = _HEADER_BYTES + 1 + int.from_bytes(data[start + 4 : start + 6])
        if start + size > len(data) or data[start + 2] >> 6 != 3:  # 3 marks a packet that is not in parts
            break
        kinds[data[start : start + 2], size].append(data[start : start + size])
        start += size
    return kinds


def _count_up(packets: list[bytes]) -> int:
    sequence = np.array([int.from_bytes(packet[2:4]) for packet in packets])
    return int((np.diff(sequence) % (1 << 14) == 1).sum())


def space_packets(data: bytes) -> Finding | None:
    """They have no sync, but each header gives the packet's length, and each kind has its own counter."""
    for start in range(min(len(data), 2048)):
        kinds = _walk(data, start)
        packets = [packet for each in kinds.values() for packet in each]
        if len(packets) >= _FEWEST_SPACE_PACKETS and sum(map(len, packets)) > (len(data) - start) / 2:
            break
    else:
        return None
    fitting = {kind: each for kind, each in kinds.items() if kind[1] <= MAX_WORDS + 2 and any(kind[0])}
    if not fitting or sum(map(_count_up, kinds.values())) < (len(packets) - len(kinds)) / 2:
        return None
    (first_bytes, size), ours = max(fitting.items(), key=lambda item: len(item[1]))
    frame = {"sync": f"0x{first_bytes.hex().upper()}", "word_bits": 8, "words": size - 2, "aligned": True}
    finding = _finding(frame, len(ours))
    finding.evidence.append(f"{len(packets)} CCSDS space packets follow one another")
    _add_check_and_words(finding, ours, 2)
    if len(kinds) > 1:
        finding.guesses["sync"] = "which kind of packet you want: this is the commonest"
        finding.notes.append("This flight file takes one kind of packet. The capture has these:")
        finding.notes += [
            f'  APID {int.from_bytes(head) & 0x7FF}: sync = "0x{head.hex().upper()}", words = {size - 2} '
            f"({len(each)} packet{'s' * (len(each) > 1)})"
            for (head, size), each in sorted(kinds.items(), key=lambda item: -len(item[1]))
        ]
    return finding
