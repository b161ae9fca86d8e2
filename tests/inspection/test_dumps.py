"""Captures saved as hex text, or with one bit to a byte."""

import numpy as np
import pytest

from groundstation.inspection.dumps import recognise
from groundstation.scans.chain import find_frames
from groundstation.sources.stored import open_input
from tests.support.payloads import csv_line, example, flight_of, kiss_packet, ukhas_line
from tests.support.rig import decode, run, simulated_frames

DATA = np.random.default_rng(0).bytes(200) + bytes(100) + b"cafe 0123 |face| " * 3 + b"abc"


def rows(data, size=16):
    return [(at, data[at : at + size]) for at in range(0, len(data), size)]


def characters(row):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)


def squeezed(data, line, address):
    """As od and hexdump print: a * for repeated lines, and the size at the end."""
    lines, before = [], None
    for at, row in rows(data):
        if row != before or lines[-1] != "*":
            lines.append("*" if row == before else f"{at:{address}}{line(row)}")
        before = row
    return "\n".join([*lines, f"{len(data):{address}}\n"])


def canonical(row):
    return f"  {row[:8].hex(' ') + '  ' + row[8:].hex(' '):48}  |{characters(row)}|"


def words(row):
    return " " + np.frombuffer(row, "<u2").astype(">u2").tobytes().hex(" ", 2)


def bits(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


SAVED_AS = {
    "xxd": lambda data: "".join(f"{at:08x}: {r.hex(' ', -2):39}  {characters(r)}\n" for at, r in rows(data)),
    "xxd -p": lambda data: data.hex("\n", -30),
    "hexdump -C": lambda data: squeezed(data, canonical, "08x"),
    "hexdump": lambda data: squeezed(data, words, "07x"),
    "od -t x1": lambda data: squeezed(data, lambda row: " " + row.hex(" "), "07o"),
    "od -x": lambda data: squeezed(data, words, "07o"),
    "Format-Hex": lambda data: (
        "\r\n   Path: C:\\capture.bin\r\n\r\n"
        + "".join(f"{at:08X}   {r.hex(' ').upper():47}  {characters(r)}\r\n" for at, r in rows(data))
    ).encode("utf-16"),
    "one line": lambda data: data.hex(" ").upper(),
    "no blanks": lambda data: data.hex(),
    "C array": lambda data: "".join(", ".join(map(hex, row)) + ",\r\n" for _, row in rows(data, 12)),
    "serial monitor": lambda data: "".join(
        f"18:20:{at % 60:02}.512 -> {' '.join(f'{byte:X}' for byte in row)} \n" for at, row in rows(data, 20)
    ),
    "with a mark": lambda data: data.hex(" ").encode("utf-8-sig"),
    "a bit to a byte": lambda data: bits(data).tobytes(),
    "zeros and ones": lambda data: b"\r\n".join(row for _, row in rows((bits(data) + 48).tobytes(), 70)),
}


def saved(kind, data):
    dump = SAVED_AS[kind](data)
    return dump if isinstance(dump, bytes) else dump.encode()


@pytest.mark.parametrize("kind", SAVED_AS)
def test_each_kind_gives_its_bytes_however_it_is_cut(kind):
    dump = recognise(text := saved(kind, DATA))
    assert b"".join(filter(None, dump.read(row for _, row in rows(text, 37)))) == DATA


@pytest.mark.parametrize("kind", SAVED_AS)
def test_each_kind_gives_the_frames(flight, tmp_path, kind):
    data = b"".join(simulated_frames(flight, 12))
    (tmp_path / "capture").write_bytes(saved(kind, data))
    found = find_frames(flight, open_input(tmp_path / "capture").pieces(lambda _: None))
    assert b"".join(batch.tobytes() for batch in found) == data


def test_an_endless_line_is_read_in_parts():
    data = np.random.default_rng(1).bytes(100_000)
    for text in (data.hex().encode(), data.hex(" ").encode()):
        parts = list(recognise(text[:5000]).read(row for _, row in rows(text, 9999)))
        assert (b"".join(parts), len(parts) > 1) == (data, True)


def test_no_frame_spans_a_line_that_is_missing_or_unreadable(tmp_path):
    flight = flight_of('[frame]\nbit_rate = 1200\nsync = "0xFAF320"\nword_bits = 8\nwords = 29\n')
    data = b"".join(b"\xfa\xf3\x20" + bytes([number] * 29) for number in range(10))
    lines = saved("xxd", data).splitlines()
    (tmp_path / "capture").write_bytes(b"\n".join([*lines[:5], *lines[7:13], b"--More--", *lines[15:]]))
    found = np.vstack([*find_frames(flight, open_input(tmp_path / "capture", flight).pieces(lambda _: None))])
    assert (found[:, 3] == found[:, -1]).all()
    assert len(found) >= 5


@pytest.mark.parametrize("example_name", ["kiss", "csv", "ukhas"])
def test_our_own_list_of_packets_and_a_dump_of_their_stream(tmp_path, example_name):
    flight, make = example(example_name), {"kiss": kiss_packet, "csv": csv_line, "ukhas": ukhas_line}
    data = b"".join(map(make[example_name], range(8)))
    frames = [row.tobytes() for batch in find_frames(flight, [data]) for row in batch]
    assert len(frames) == 8
    for text in (b"\n".join(frame.hex().encode() for frame in frames), saved("xxd", data)):
        (tmp_path / "capture").write_bytes(text)
        pieces = open_input(tmp_path / "capture", flight).pieces(lambda _: None)
        assert [row.tobytes() for batch in find_frames(flight, pieces) for row in batch] == frames


def test_our_own_list_of_frames_that_are_not_whole_bytes(shared, tmp_path):
    case = shared / "cases" / "parity"
    run("frames", case / "stream.bin", "--out", tmp_path / "frames.txt")
    assert "read as a hex dump" in run("decode", tmp_path / "frames.txt", "--config", case).stderr
    again, original = decode(tmp_path / "frames.txt", "--config", case), decode(case / "stream.bin")
    assert [scan["counts"] for scan in again][: len(original)] == [scan["counts"] for scan in original]


def test_a_payloads_own_lines_of_whole_numbers_are_no_dump(tmp_path):
    flight = flight_of(
        '[frame]\nframing = "lines"\nbit_rate = 9600\nperiod_s = 1\n[fields]\na = { column = 2 }'
    )
    (tmp_path / "capture").write_bytes(b"".join(b"%d,10,13\n" % number for number in range(10, 60)))
    pieces = open_input(tmp_path / "capture", flight).pieces(lambda _: None)
    assert next(find_frames(flight, pieces))[0].tobytes() == b"10,10,13"


def test_a_dump_whose_first_line_is_only_an_address():
    data = bytes(range(160))
    lines = [f"{16 + at:08x}  {data[at : at + 16].hex(' ')}\n" for at in range(0, len(data), 16)]
    text = "".join(["00000000\n", *lines]).encode()
    assert recognise(text).bytes_in(text) == data
