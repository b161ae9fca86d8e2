"""How `reduce` and `track` grow with a synthetic flight's length, and with the number of its recordings."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.common import FLIGHT, Scorecard
from groundstation.common.utc import parse_time
from groundstation.recording.writer import Recorder

START = "1974-04-05T17:00:00Z"
FRAMES, FRAME_BYTES, PERIOD_S = 21_600, FLIGHT.frame.frame_bytes, FLIGHT.frame.period_s
"""Three hours."""
MOST_MB, MOST_S = 600, 10


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


def cost(*arguments: object) -> Cost:
    command = psutil.Popen(
        [sys.executable, "-m", "groundstation", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    cpu_s = peak = 0
    while command.status() != psutil.STATUS_ZOMBIE:
        cpu_s, peak = sum(command.cpu_times()[:2]), max(peak, command.memory_info().rss)
        time.sleep(0.005)
    assert command.wait() == 0
    return Cost(cpu_s, peak / 1e6)


def record(folder: Path, stream: bytes, first_frame: int) -> Path:
    recorder, step = Recorder(folder, FLIGHT, "pad"), 20 * FRAME_BYTES
    for at in range(0, len(stream), step):
        part = stream[at : at + step]
        end_s = parse_time(START) + (first_frame + (at + len(part)) / FRAME_BYTES) * PERIOD_S
        recorder.append(part, end_s)
        recorder.mark(end_s)
    recorder.close(0)
    return folder


def long_flights(card: Scorecard, folder: Path, stream: bytes) -> None:
    day, ten = (record(folder / f"{days} days", stream * 8 * days, 0) for days in (1, 10))
    for command, out in (("reduce", "results"), ("track", "track.gpx")):
        short, long = (cost(command, each, "--out", folder / f"{each.name} {out}") for each in (day, ten))
        work = f"{command}, ten days of the default frame"
        card.check(
            work, f"{long.peak_mb:.0f} MB, {long.cpu_s:.1f} s", f"{MOST_MB} MB", long.peak_mb <= MOST_MB
        )
        ratio = long.cpu_s / short.cpu_s
        card.check("  against one day", f"{ratio:.1f} times the CPU", "12 times", ratio <= 12)


def many_recordings(card: Scorecard, folder: Path, stream: bytes) -> None:
    frames = FRAMES // 200
    for what, has_resets in (("the counter running on", False), ("a reset before each", True)):
        # A step of 7 frames keeps the stretches from being copies of one another.
        firsts = [7 * n % frames if has_resets else n * frames for n in range(200)]
        parts = [stream[first * FRAME_BYTES :][: frames * FRAME_BYTES] for first in firsts]
        spacing = 3 * frames if has_resets else frames
        runs = [record(folder / what / f"{n:03}", part, n * spacing) for n, part in enumerate(parts)]
        few, some, many = (
            cost("reduce", *runs[:count], "--out", folder / f"{what} {count}").cpu_s
            for count in (20, 60, 200)
        )
        card.check(
            f"reduce of 20, 60, 200 runs, {what}",
            f"{few:.1f}, {some:.1f}, {many:.1f} s",
            f"linear; {MOST_S} s",
            many <= MOST_S and many <= 200 / 60 * 1.2 * some,
        )


def main() -> None:
    card = Scorecard()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        generate = ("generate", "--duration", str(FRAMES * PERIOD_S), "--start", START, "--out", "stream")
        subprocess.run(
            [sys.executable, "-m", "firmware_sim", *generate], cwd=folder, check=True, capture_output=True
        )
        stream = (folder / "stream").read_bytes()
        many_recordings(card, folder, stream)
        if "--recordings" not in sys.argv:
            long_flights(card, folder, stream)
    card.finish()


if __name__ == "__main__":
    main()
