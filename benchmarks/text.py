"""Stored text: speed beside numpy and pandas, with damage and on a longer input; a long line; writing CSV."""

import csv
import io
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.common import FLIGHT, Scorecard
from benchmarks.decoding import peak_mb
from groundstation.common.origin import Origin
from groundstation.flight.model import Flight
from groundstation.reports.export import write_scan_csv
from groundstation.scans.batch import Scans
from groundstation.scans.chain import decode_pieces
from groundstation.scans.message import ScanMessages
from groundstation.sources.stored import open_input
from tests.support.payloads import flight_of
from tests.support.rig import run, simulated_frames

LINES, COLUMNS, ROUNDS = 300_000, 20, 3
NAMES = [f"c{number}" for number in range(1, COLUMNS + 1)]
FRAME = '[frame]\nframing = "lines"\nbit_rate = 115200\nperiod_s = 1\n'
PATTERN = ", ".join(f"{name}={{{name}}}" for name in NAMES)
# Each as its keys in [frame], its first line, its other lines, and how many times loadtxt's time it may take.
FORMS = {
    "numbered columns": ("", "", ",".join(["%.3f"] * COLUMNS), 4),
    "under a header": ('columns = "header"', ",".join(NAMES), ",".join(["%.3f"] * COLUMNS), 4),
    "labels": ('columns = "labels"', "", " ".join(f"{name}:%.3f" for name in NAMES), 15),
    "a pattern": (f'pattern = "{PATTERN}"', "", ", ".join(f"{name}=%.3f" for name in NAMES), 15),
    "JSON": ('columns = "json"', "", "{" + ",".join(f'"{name}":%.3f' for name in NAMES) + "}", 15),
}


def cpu_s(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def flight_for(keys: str) -> Flight:
    columns = (f'"{name}"' if keys else number for number, name in enumerate(NAMES, 1))
    fields = "".join(
        f"{name} = {{ column = {column} }}\n" for name, column in zip(NAMES, columns, strict=True)
    )
    return flight_of(f"{FRAME}{keys}\n[fields]\n{fields}")


def damaged(lines: list[str]) -> list[str]:
    """One line in a hundred is cut short, runs into another, or has a wrong character."""
    rng, lines = np.random.default_rng(1), [*lines]
    for row in range(50, len(lines), 100):
        line, at = lines[row], rng.integers(1, len(lines[row]))
        lines[row] = (
            line[:at] + ("", lines[row - 1][at // 2 :], "*ÿ"[row % 3 % 2] + line[at + 1 :])[rng.integers(3)]
        )
    return lines


def decoded(path: Path, flight: Flight) -> list[Scans]:
    return [*decode_pieces(flight, open_input(path, flight).pieces(lambda _: None))]


def speed(card: Scorecard, folder: Path) -> None:
    values = np.random.default_rng(0).normal(50, 100, (LINES, COLUMNS)).round(3)
    rows, plain, path, tenth = [*map(tuple, values.tolist())], *(folder / name for name in "abc")
    np.savetxt(plain, values, "%.3f", ",")
    for name, (keys, header, form, target) in FORMS.items():
        flight, lines = flight_for(keys), damaged([form % row for row in rows])
        path.write_bytes("\r\n".join([header, *lines, ""]).encode("latin-1"))
        tenth.write_bytes("\r\n".join([header, *lines[: LINES // 10], ""]).encode("latin-1"))
        works = (
            lambda flight=flight: decoded(path, flight),
            lambda flight=flight: decoded(tenth, flight),
            lambda: np.loadtxt(plain, delimiter=","),
            lambda: pd.read_csv(plain, header=None),
        )
        taken_s = np.array([[*map(cpu_s, works)] for _ in range(ROUNDS)])
        batches = decoded(path, flight)
        assert sum(map(len, batches)) >= 0.99 * LINES and (batches[-1].fields[-1] == values[-1]).all()
        _, growth, to_numpy, to_pandas = np.median(taken_s[:, :1] / taken_s, axis=0)
        figure = f"{median(taken_s[:, 0]):.2f} s, {to_numpy:.1f} times loadtxt"
        card.check(f"{LINES:,} lines, 1 % damaged: {name}", figure, f"{target} times", to_numpy <= target)
        card.note("  beside pandas.read_csv", f"{to_pandas:.1f} times as long")
        card.check(
            "  beside a tenth of them", f"{growth:.1f} times as long", "linear (under 15)", growth < 15
        )


def long_line(card: Scorecard, folder: Path) -> None:
    run("init", folder / "csv", "--example", "csv")
    options = ("--config", folder / "csv")
    run("generate", *options, "--duration", 86_400, "--out", folder / "day.txt", program="firmware_sim")
    lines = (folder / "day.txt").read_bytes().splitlines()
    lines[len(lines) // 2] = lines[len(lines) // 2].ljust(4000)
    (folder / "long.txt").write_bytes(b"\n".join([*lines, b""]))
    usual_mb, long_mb = (
        peak_mb(
            "reduce", folder / name, *options, "--start", "2026-06-01T06:20Z", "--out", folder / name[:-4]
        )
        for name in ("day.txt", "long.txt")
    )
    figure = f"{usual_mb:.0f} MB, then {long_mb:.0f} MB"
    card.check(
        "`reduce` of a day of lines; with one of 4,000 bytes", figure, "the same", long_mb < 1.1 * usual_mb
    )


def csv_by_messages(batches: Sequence[Scans]) -> None:
    """The plain way to write it, which is the yardstick."""
    writer, messages = csv.writer(io.StringIO()), ScanMessages(FLIGHT, "bench")
    for message in (message for scans in batches for message in messages(scans)):
        writer.writerow([*message.pop("counts"), "; ".join(message.pop("flags")), *message.values()])


def to_csv(card: Scorecard, path: Path) -> None:
    path.write_bytes(b"".join(simulated_frames(FLIGHT, 36_000)))
    works = (
        lambda: write_scan_csv(io.BytesIO(), FLIGHT, "bench", Origin.LIVE, decoded(path, FLIGHT)),
        lambda: csv_by_messages(decoded(path, FLIGHT)),
    )
    ours_s, plain_s = np.median([[*map(cpu_s, works)] for _ in range(ROUNDS)], axis=0)
    figure = f"{36_000 / ours_s:,.0f} frames/s, {plain_s / ours_s:.1f} times"
    card.check("Default frames to CSV, beside Python's csv", figure, "3 times", plain_s >= 3 * ours_s)


def long_recording(card: Scorecard, folder: Path) -> None:
    """With a time for each frame, as a station writes them."""
    hour, peaks_mb = simulated_frames(FLIGHT, 7200), []
    for days in (1, 10):
        (path := folder / f"days-{days}").mkdir()
        (path / "stream.bin").write_bytes(b"".join(hour) * 24 * days)
        numbers = np.arange(1, len(hour) * 24 * days + 1)
        times = np.datetime_as_string(np.datetime64("2026-06-01", "us") + 500_000 * numbers).tolist()
        rows = zip((len(hour[0]) * numbers).tolist(), times, strict=True)
        (path / "times.csv").write_text(
            "offset,utc\n" + "".join(f"{offset},{utc}Z\n" for offset, utc in rows)
        )
        peaks_mb.append(peak_mb("decode", path, "--format", "csv"))
    figure = "{:.0f} MB, then {:.0f} MB".format(*peaks_mb)
    card.check(
        "`decode` to CSV: a day's recording; ten days'", figure, "flat", peaks_mb[1] < 1.1 * peaks_mb[0]
    )


def main() -> None:
    card = Scorecard()
    with tempfile.TemporaryDirectory() as name:
        speed(card, Path(name))
        long_line(card, Path(name))
        to_csv(card, Path(name) / "frames.bin")
        long_recording(card, Path(name))
    card.finish()


if __name__ == "__main__":
    main()
