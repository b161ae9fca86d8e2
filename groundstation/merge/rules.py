"""The rules of merging. docs/down-range.md states them for users; the offline and live merges cite them by name.

Shared frames    Identical words are one frame, and measure the difference of two clocks, unless the readings are so
                 steady that they may be alike by chance.
Payload's clock  A time that the payload sent is never moved.
Counter          A counter that runs on puts frames in order, and mends a clock by up to 15 minutes. Offline, the
                 uptime serves as the counter wherever there is one.
Breaks           A wrap, an encoder reset and a pause keep their times.
Damaged copies   Frames with other words are one frame only if their counter or their moment shows it.
Two payloads     Other frames at the same time are refused.
No guessing      In any other case the clocks' order and times stand.
"""

import zlib

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.flight.frame import FrameSpec
from groundstation.pcm.varying import VaryingFrames
from groundstation.scans.batch import Scans

SAME_FLIGHT_WITHIN_S = 12 * 3600.0
MAX_CLOCK_ERROR_S = 900.0
"""How wrong a clock may be thought, when no shared frame measures it."""
SLACK_S = 10.0
"""How far a clock and the counter may disagree before an encoder reset is suspected."""
DRIFT = 1e-3
"""How much faster than a PC's clock the encoder may run."""


def content_keys(scans: Scans) -> list[int]:
    """Shared frames: a number for each scan's words, the same in every process and however a batch is padded."""
    counts = scans.counts
    frames = counts.frames if isinstance(counts, VaryingFrames) else np.ascontiguousarray(counts, np.uint32)
    rows = map(bytes, frames)
    return [zlib.crc32(row) << 31 ^ zlib.crc32(row[::-1]) for row in rows]


def usual_period_s(stated_s: float, intervals_s: Floats) -> float:
    """Counter: the time that one step takes. It is the flight file's, unless frames usually came faster."""
    usual_s = float(np.median(intervals_s[intervals_s > 0])) if (intervals_s > 0).any() else np.inf
    return usual_s if usual_s < 0.9 * stated_s else stated_s


def moment_tells_frame(spec: FrameSpec) -> bool:
    """Damaged copies: with period_s, frames may come at any moment, so two of one moment can both be sound."""
    return spec.back_to_back


def contradict(alike: int, different: int, *, certain: bool) -> bool:
    """Two payloads: whether supposed copies differ too often to be copies.

    A difference is not `certain` if the frames have no strong check, or may not be copies at all.
    """
    return different > (alike if certain else 20 * alike + 3)


def contradictions_needed(spec: FrameSpec, *, counted: bool) -> int:
    """Two payloads, live: how many differences in a row, with no frame in common, are enough to act on."""
    return 6 if spec.self_proving and (counted or moment_tells_frame(spec)) else 20
