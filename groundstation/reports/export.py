"""Scans as JSON lines, CSV or npz."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from math import isnan
from typing import IO, Any, BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np
from numpy.typing import NDArray

from groundstation.common.files import write_csv
from groundstation.common.origin import Origin
from groundstation.flight.model import Flight
from groundstation.pcm.varying import VaryingFrames
from groundstation.reports.csv_cells import count_cells, joined, number_cells, text_cell, time_cells
from groundstation.scans.batch import UNKNOWN, Scans
from groundstation.scans.message import ScanMessages, scan_flags, to_json, value_keys

_CSV_ROWS, _NPZ_CELLS = 2048, 1 << 18
_MOST_PADDING = 4


def write_jsonl(
    file: BinaryIO, flight: Flight, station: str, origin: Origin, batches: Iterable[Scans]
) -> None:
    messages = ScanMessages(flight, station, origin)
    for scans in batches:
        file.write("".join(f"{to_json(message)}\n" for message in messages(scans)).encode())


def write_scan_csv(
    file: BinaryIO, flight: Flight, station: str, origin: Origin, batches: Iterable[Scans]
) -> None:
    """A column for each key of the scan message, with the same values."""
    messages, times = ScanMessages(flight, station, origin), ["time", "time_ms"]
    times += ["received", "received_ms"] if flight.has_clock else []
    # Frames that vary in length have their bytes in one column, in hex.
    words = [f"word_{number}" for number in range(1, flight.frame.words + 1)] or ["counts"]
    last = [] if origin is Origin.LIVE else ["origin"]  # as in a message, only data that is not live says so
    last += ["packet"] if flight.packet_names else []
    last += [column.name for column, _ in messages.lists]
    write_csv(file, ["station", *times, "counter", "on_sun", *value_keys(flight), *words, "flags", *last], ())
    first_cell = text_cell(station) + b","
    for batch in batches:
        for scans in (batch[row : row + _CSV_ROWS] for row in range(0, len(batch), _CSV_ROWS)):
            rows = zip(
                _numbers(flight, messages, scans), _texts(flight, messages, origin, scans), strict=True
            )
            file.write(b"".join([first_cell + numbers + texts + b"\n" for numbers, texts in rows]))


def _numbers(flight: Flight, messages: ScanMessages, scans: Scans) -> list[bytes]:
    """Each row's cells from the time to the last word."""
    cells = [time_cells(scans.time_s), *([time_cells(scans.received_s)] if flight.has_clock else [])]
    wholes = np.column_stack((scans.counter, messages.on_sun(scans)))
    cells.append(number_cells(np.where(wholes == UNKNOWN, np.nan, wholes), int))
    numbers = messages.numbers(scans)
    start = numbers.shape[1] - len(messages.tidiers)
    cells.append(number_cells(numbers[:, :start], float))
    for tidy, same in groupby(messages.tidiers):
        stop = start + len([*same])
        cells.append(number_cells(numbers[:, start:stop], tidy))
        start = stop
    if flight.frame.words:
        # Scans that only a card has are lines, and have none of the link's words.
        has_words = scans.size == flight.frame.words
        words = np.zeros((len(scans), flight.frame.words), np.uint32)
        words[has_words] = np.asarray(scans.counts[has_words]).reshape(-1, flight.frame.words)
        cells.append(count_cells(words, has_words))
    return joined(cells)


def _texts(flight: Flight, messages: ScanMessages, origin: Origin, scans: Scans) -> Iterator[bytes]:
    """Each row's cells after those."""
    columns = [[text_cell("; ".join(each)) if each else b"" for each in scan_flags(flight, scans)]]
    if not flight.frame.words:
        columns.insert(
            0, [frame.hex(" ").encode() for frame in VaryingFrames.of(scans.counts, scans.size).frames]
        )
    if origin is not Origin.LIVE:
        columns.append([origin.value.encode()] * len(scans))
    if flight.packet_names:
        names = dict(enumerate(map(text_cell, flight.packet_names)))
        columns.append([names.get(number, b"") for number in scans.packet.tolist()])
    for column, tidy in messages.lists:
        lists = (None if items is None else items.tolist() for items in scans.lists[:, column.index])
        texts = (
            json.dumps([None if isnan(item) else tidy(item) for item in each], separators=(",", ":"))
            if each
            else ""
            for each in lists
        )
        columns.append([*map(text_cell, texts)])
    return map(b",".join, zip(*columns, strict=True))


def write_npz(file: BinaryIO, flight: Flight, station: str, origin: Origin, batches: Iterable[Scans]) -> None:
    """`Scans` column by column, with the names that go with them. Needs no pickle to load."""
    parts = list(batches) or [Scans.empty(flight)]
    columns = {name: [getattr(part, name) for part in parts] for name in vars(parts[0])}
    arrays: dict[str, Any] = {}
    lists, listed = np.concatenate(columns.pop("lists")), flight.columns.in_block("lists")
    for column in listed:  # end to end, as they differ in length
        own = [() if items is None else items for items in lists[:, column.index]]
        arrays[f"list_{column.index}_items"] = np.concatenate([(), *own])
        arrays[f"list_{column.index}_lengths"] = np.fromiter(map(len, own), np.int64, len(own))
    names = {
        "modules": [module.name for module in flight.modules],
        "thermistors": list(flight.config.thermistors),
        "housekeeping_names": list(flight.config.housekeeping),
        "field_names": [column.field for column in flight.columns.in_block("fields")],
        "current_modules": [module.name for module in flight.modules if module.is_current],
        "packet_names": list(flight.packet_names),
        "list_names": [column.name for column in listed],
        "station": station,
        "origin": origin.value,
    }
    arrays |= {key: np.array(value, np.str_) for key, value in names.items()}
    arrays["channels"] = np.array([module.channel for module in flight.modules], int)
    arrays["reference_channels"] = np.array(list(flight.references_mv), int)
    # Signed, so that a difference of two counts cannot wrap round.
    types = {"counts": np.int32 if flight.frame.word_bits < 32 else np.int64}
    sizes = np.concatenate(columns["size"])
    is_mostly_padding = sizes.max(initial=0) * len(sizes) > _MOST_PADDING * sizes.sum()
    with ZipFile(file, "w", ZIP_DEFLATED if is_mostly_padding else ZIP_STORED, compresslevel=1) as archive:
        for name, own in columns.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write_stacked(member, own, np.dtype(types.get(name, own[0].dtype)))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _write_stacked(file: IO[bytes], parts: Sequence[NDArray[Any]], dtype: np.dtype[Any]) -> None:
    """The rows of all the parts as one array, padded a few at a time: one long line would widen every row."""
    width = max(part.shape[1:] for part in parts)
    header = {"descr": dtype.str, "fortran_order": False, "shape": (sum(map(len, parts)), *width)}
    np.lib.format.write_array_header_1_0(file, header)
    step = max(_NPZ_CELLS // max([1, *width]), 1)
    for rows in (part[row : row + step] for part in parts for row in range(0, len(part), step)):
        padded = np.zeros((len(rows), *width), dtype)
        padded[tuple(map(slice, rows.shape))] = np.asarray(rows)
        file.write(padded.reshape(-1).view(np.uint8).data)


WRITERS = {"jsonl": write_jsonl, "csv": write_scan_csv, "npz": write_npz}
