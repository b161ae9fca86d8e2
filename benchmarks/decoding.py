"""Decoding stored data: speed beside other libraries, on noise and on a longer input; memory; start-up."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks import mixed_fields, other_parsers
from benchmarks.common import FLIGHT, Scorecard, unaligned
from groundstation.flight.model import Flight
from groundstation.pcm.layout import Layout
from groundstation.reports.export import write_npz
from groundstation.scans.chain import decode_pieces
from groundstation.sources.stored import open_input
from tests.support.rig import run, simulated_frames

FRAMES = 36_000  # five hours
SLOW_PARSER_FRAMES = 2000
ROUNDS = 9


def seconds(work: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    work()
    return time.perf_counter() - began_s


def to_npz(path: Path, flight: Flight = FLIGHT) -> None:
    """What `groundstation decode --format npz` does once it has started."""
    stored = open_input(path, flight)
    with path.with_suffix(".npz").open("wb") as file:
        write_npz(file, flight, "bench", stored.origin, decode_pieces(flight, stored.pieces(lambda _: None)))


def peak_mb(*arguments: object) -> float:
    command = psutil.Popen(
        [sys.executable, "-m", "groundstation", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    peak = 0
    while command.poll() is None:
        peak = max(peak, command.memory_info().rss)
        time.sleep(0.005)
    assert command.returncode == 0
    return peak / 1e6


def speed(card: Scorecard, frames: list[bytes], flight: Path, longer: Path, noise: Path) -> None:
    few = frames[:SLOW_PARSER_FRAMES]
    others = {
        "construct": (other_parsers.with_construct(few), few),
        "ccsdspy": (other_parsers.with_ccsdspy(frames), frames),
        "space_packet_parser": (other_parsers.with_space_packet_parser(few), few),
    }
    for parse, given in others.values():
        assert list(parse()) == Layout(FLIGHT.frame).parse(given[-1])[0]
    # Taken in turns, so that a busy moment on the PC falls on all alike.
    rounds = []
    for _ in range(ROUNDS):
        rates = {name: len(given) / seconds(parse) for name, (parse, given) in others.items()}
        for path, count in ((flight, FRAMES), (longer, 10 * FRAMES), (noise, FRAMES)):
            path.with_suffix(".npz").unlink(missing_ok=True)
            rates[path.stem] = count / seconds(lambda path=path: to_npz(path))
        rounds.append(rates)
    for path, count in ((flight, FRAMES), (longer, 10 * FRAMES), (noise, 0)):
        assert np.isfinite(np.load(path.with_suffix(".npz"))["mv"]).sum() == count * len(FLIGHT.modules)

    def ratio(ours: str, theirs: str) -> float:
        return median(rates[ours] / rates[theirs] for rates in rounds)

    typical = {name: median(rates[name] for rates in rounds) for name in rounds[0]}
    card.note("Unaligned bytes to calibrated scans in npz", f"{typical['flight']:,.0f} frames/s")
    for name in others:
        figure = f"{ratio('flight', name):.2f} times its {typical[name]:,.0f}/s"
        if name == "construct":
            card.check(f"  beside {name}", figure, "25 times", ratio("flight", name) >= 25)
        else:
            card.note(f"  beside {name}", figure)
    mbit_per_s = typical["noise"] * FLIGHT.frame.frame_bits / 1e6
    card.check("Pure noise", f"{mbit_per_s:,.0f} Mbit/s", "20 Mbit/s", mbit_per_s >= 20)
    growth = 10 * ratio("flight", "longer")
    card.check("Ten times the input", f"{growth:.1f} times as long", "linear (under 15)", growth < 15)


def speed_of_fields(card: Scorecard, path: Path) -> None:
    flight, packets = mixed_fields.flight(), mixed_fields.packets(FRAMES)
    path.write_bytes(b"".join(packets))
    few = packets[:SLOW_PARSER_FRAMES]
    others = {
        "ccsdspy": (mixed_fields.with_ccsdspy(packets), packets),
        "space_packet_parser": (mixed_fields.with_space_packet_parser(few), few),
    }
    rounds = []
    for _ in range(ROUNDS):
        rates = {name: len(given) / seconds(parse) for name, (parse, given) in others.items()}
        path.with_suffix(".npz").unlink(missing_ok=True)
        rounds.append(rates | {"ours": FRAMES / seconds(lambda: to_npz(path, flight))})
    ours = np.load(path.with_suffix(".npz"))["fields"]
    assert len(ours) == FRAMES
    card.note("30 mixed fields with a checksum, to npz", f"{median(r['ours'] for r in rounds):,.0f} frames/s")
    for name, (parse, given) in others.items():
        assert np.allclose(ours[len(given) - 1], np.multiply(parse(), mixed_fields.SCALES), rtol=1e-7, atol=0)
        ratio = median(rates["ours"] / rates[name] for rates in rounds)
        figure = f"{ratio:.2f} times its {median(rates[name] for rates in rounds):,.0f}/s"
        if name == "space_packet_parser":
            card.check(f"  beside {name}", figure, "20 times", ratio >= 20)
        else:
            card.note(f"  beside {name}", figure)


def main() -> None:
    card, frames = Scorecard(), simulated_frames(FLIGHT, FRAMES)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flight, longer, noise = (folder / f"{stem}.bin" for stem in ("flight", "longer", "noise"))
        flight.write_bytes(unaligned(b"".join(frames)))
        longer.write_bytes(unaligned(b"".join(frames) * 10))
        noise.write_bytes(np.random.default_rng(0).bytes(FRAMES * FLIGHT.frame.frame_bytes))
        speed(card, frames, flight, longer, noise)
        speed_of_fields(card, folder / "packets.bin")

        for command in (["frames"], ["decode", "--format", "jsonl"], ["decode", "--format", "csv"]):
            short_mb, long_mb = (peak_mb(*command, path) for path in (flight, longer))
            figure = f"{short_mb:.0f} MB, then {long_mb:.0f} MB"
            card.check(
                f"Memory of `{' '.join(command)}`, 5 and 50 hours", figure, "flat", long_mb < 1.1 * short_mb
            )

        run(
            "generate",
            "--format",
            "recording",
            "--duration",
            10_800,
            "--out",
            folder / "rec",
            program="firmware_sim",
        )
        commands = {
            "`reduce`, three hours": (3.0, ["reduce", folder / "rec", "--out", folder / "results"]),
            "`--help`": (0.5, ["--help"]),
        }
        for work, (limit_s, arguments) in commands.items():
            taken_s = median(
                seconds(lambda arguments=arguments: run(*arguments, process=True)) for _ in range(5)
            )
            card.check(work, f"{taken_s:.2f} s", f"{limit_s} s", taken_s <= limit_s)
    card.finish()


if __name__ == "__main__":
    main()
