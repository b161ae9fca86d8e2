"""I-V sweeps: the time to reduce three hours with a sweep a second, and Pmax against pvlib's ASTM E1036."""

import binascii
import csv
import os
import struct
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pvlib.ivtools.utils import astm_e1036

from benchmarks.common import Scorecard
from firmware_sim import flying
from firmware_sim.schedule import frames_in
from firmware_sim.simulation import launch_site_deg, start_around_noon
from groundstation.curves.figures import PMAX, measure
from groundstation.flight.load import load_flight
from tests.support.rig import run
from tests.support.sweeps import CELLS

FLIGHT_S, FLOWN_S, LIMIT_S = 3 * 3600, 60, 10
HOUSEKEEPING = 1


def packets(folder: Path) -> Iterator[bytes]:
    """The example `sweeps` with a sweep a second. One simulated minute is sent again and again, with later times."""
    run("init", folder, "--example", "sweeps")
    text = (folder / "flight.toml").read_text(encoding="utf-8")
    faster = text.replace("period_s = 1", "period_s = 0.5").replace("period_s = 2", "period_s = 1")
    (folder / "flight.toml").write_text(faster, encoding="utf-8")
    flight, scenario = load_flight(folder), flying.choose_scenario("nominal")
    start_s = start_around_noon(flight, scenario, FLIGHT_S)
    simulation = flying.new_simulation(flight, scenario, start_s, launch_site_deg(flight))
    minute, sent = [each.frame for each in simulation.frames(frames_in(flight, FLOWN_S))], Counter[int]()
    for later_s in range(0, FLIGHT_S, FLOWN_S):
        for frame in map(bytearray, minute):
            kind, (uptime_ms, time_s) = frame[2], struct.unpack_from("<II", frame, 6)
            struct.pack_into("<HI", frame, 4, sent[kind], uptime_ms + 1000 * later_s)
            if kind == HOUSEKEEPING:
                struct.pack_into("<I", frame, 10, time_s + later_s)
            sent[kind] += 1
            yield bytes(frame[:-2]) + binascii.crc_hqx(frame[:-2], 0xFFFF).to_bytes(2)


def speed(card: Scorecard, folder: Path) -> None:
    (folder / "radio.bin").write_bytes(b"".join(packets(folder)))
    began_s, began = time.perf_counter(), os.times()
    run("reduce", folder / "radio.bin", "--config", folder, "--out", folder / "results", process=True)
    taken_s, ended = time.perf_counter() - began_s, os.times()
    cpu_s = ended.children_user + ended.children_system - began.children_user - began.children_system
    with (folder / "results" / "results.csv").open(encoding="utf-8-sig") as file:
        used = sum(int(row["sweeps"] or 0) for row in csv.DictReader(file))
    card.check(
        f"`reduce`, three hours with {used:,} sweeps of 60 points",
        f"{taken_s:.1f} s; {cpu_s:.1f} s of CPU",
        f"{LIMIT_S} s of CPU, with every sweep",
        (cpu_s or taken_s) < LIMIT_S and used == FLIGHT_S,
    )


def bias(card: Scorecard) -> None:
    for name, cell in CELLS.items():
        v, i = cell.sweeps(1000, 100, noise=0.005)
        ours, theirs = (
            measure(v, i).figures[:, PMAX],
            [astm_e1036(*sweep)["pmp"] for sweep in zip(v, i, strict=True)],
        )
        ours_pct, theirs_pct = 100 * (np.mean([ours, theirs], axis=1) / cell.figures()[PMAX] - 1)
        figure = f"{ours_pct:+.2f} %; ASTM {theirs_pct:+.2f} %"
        card.check(
            f"Pmax of 1,000 points with 0.5 % noise, {name}", figure, "within 0.2 %", abs(ours_pct) < 0.2
        )
    for points in (12, 20, 40):
        errors = [
            measure(*cell.sweeps(points, 100)).figures[:, PMAX] / cell.figures()[PMAX] - 1
            for cell in CELLS.values()
        ]
        worst_pct = 100 * max(
            np.sqrt(np.mean(each[given] ** 2)) for each in errors if (given := np.isfinite(each)).any()
        )
        card.note(f"Pmax of {points} exact points, the worst of those cells", f"{worst_pct:.2f} % rms")


def main() -> None:
    card = Scorecard()
    with tempfile.TemporaryDirectory() as folder:
        speed(card, Path(folder))
    bias(card)
    card.finish()


if __name__ == "__main__":
    main()
