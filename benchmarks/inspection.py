"""`groundstation inspect`: its time on ten megabytes, and how often it is right on random synthetic formats."""

import json
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.common import FLIGHT, Scorecard, unaligned
from groundstation.flight.checksums import check_kind
from groundstation.inspection.capture import find_frame
from groundstation.inspection.stretches import flipped
from tests.inspection.captures import Format, back_to_back, random_format, with_gaps
from tests.support.rig import run, simulated_frames

SIZE_BYTES, LIMIT_S = 10_000_000, 10
FORMATS, FIRST_SEED = 200, 5000


def speed(card: Scorecard, folder: Path) -> None:
    rng = np.random.default_rng(0)
    unchecked = np.packbits(np.concatenate(list(Format(0xFE6B2840, 32, 16, 500).frames(300, rng)))).tobytes()
    default = unaligned(b"".join(simulated_frames(FLIGHT, 4000)))
    captures = {
        "default frames": (default, 640),
        "long frames with no check": (unchecked, 8032),
        "noise": (rng.bytes(SIZE_BYTES), None),
        "noise, with frames at its end": (rng.bytes(SIZE_BYTES - 20_000) + default[:20_000], 640),
    }
    for name, (data, frame_bits) in captures.items():
        (path := folder / "capture").write_bytes(
            np.resize(np.frombuffer(data, np.uint8), SIZE_BYTES).tobytes()
        )
        began_s = time.perf_counter()
        found = json.loads(run("inspect", path, "--json", code=0 if frame_bits else 1, process=True).stdout)
        taken_s = time.perf_counter() - began_s
        met = taken_s <= LIMIT_S and found.get("frame_bits") == frame_bits
        card.check(f"`inspect`, 10 MB of {name}", f"{taken_s:.1f} s", f"{LIMIT_S} s, and right", met)


def accuracy(card: Scorecard) -> None:
    """Half have a check, and a quarter of those have gaps between their frames."""
    right: Counter[str] = Counter()
    for number in range(FORMATS):
        rng = np.random.default_rng(FIRST_SEED + number)
        form = random_format(rng, checked=number % 2 == 0)
        frames = list(form.frames(int(rng.choice([30, 100, 300])), rng))
        filler = (None, 0x00, 0x55, 0xFF)[number // 8 % 4]
        data = (
            back_to_back(frames, rng, 1e-4 * (number % 4 > 1))
            if number % 8
            else with_gaps(frames, rng, filler)
        )
        if not (finding := find_frame(data)):
            continue
        kind, sync = "with a check" if form.check else "with none", f"{form.sync:0{form.sync_bits}b}"[:16]
        starts = finding.spec.sync[:16] in (sync, flipped(sync))
        right[f"{kind}: the frame's length"] += finding.spec.frame_bits == len(frames[0])
        right[f"{kind}: where it starts"] += starts
        if form.check:
            right[f"{kind}: its kind"] += finding.check_kind == check_kind(form.check).name
        else:
            right[f"{kind}: the start, or marked as a guess"] += starts or "sync" in finding.guesses
    for what, count in sorted(right.items()):
        card.note(f"Formats {what}", f"{count} of {FORMATS // 2} right")


def main() -> None:
    card = Scorecard()
    with tempfile.TemporaryDirectory() as name:
        speed(card, Path(name))
    accuracy(card)
    card.finish()


if __name__ == "__main__":
    main()
