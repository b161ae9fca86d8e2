"""Writing result files: whole or not at all, and tables that spreadsheets open safely."""

import csv
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import TextIOWrapper
from pathlib import Path
from typing import BinaryIO

from groundstation.common.errors import GroundstationError, reason
from groundstation.common.names import spreadsheet_text


class Number(str):
    """A number already formatted, so that its minus sign is not taken for the start of a formula."""


def fixed(value: float | None, decimals: int) -> Number:
    """Empty where there is no value."""
    return Number("" if value is None or not math.isfinite(value) else f"{value:z.{decimals}f}")


@contextmanager
def output_file(path: Path | None) -> Iterator[BinaryIO]:
    """Standard output, or a file that replaces the old one only once it is complete."""
    if path is None or str(path) == "-":
        if sys.stdout is None:
            raise GroundstationError("standard output is closed; give --out FILE")
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    special = path.exists() and not path.is_file()
    partial = path if special else path.with_name(f"{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("wb")
    except OSError as error:
        raise GroundstationError(f"cannot write {path}: {reason(error)}; choose another --out") from None
    try:
        with file:
            yield file
        if not special:
            _replace(path, partial)
    finally:
        if not special:
            partial.unlink(missing_ok=True)


def _replace(path: Path, new: Path) -> None:
    try:
        new.replace(path)
    except OSError as error:  # Windows refuses while any program has the file open
        raise GroundstationError(
            f"cannot replace {path}: {reason(error)}. If it is open in a spreadsheet or another program, close it "
            "and run this again; or choose another --out"
        ) from None


def write_text(path: Path | None, text: str) -> None:
    with output_file(path) as file:
        file.write(text.encode())


def write_csv(file: BinaryIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = TextIOWrapper(file, encoding="utf-8", newline="")
    try:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, header))
        writer.writerows([spreadsheet_text(c) if type(c) is str else c for c in row] for row in rows)
    finally:
        text.detach()


def write_csv_file(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with output_file(path) as file:
        write_csv(file, header, rows)
