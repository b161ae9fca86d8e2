"""Synthetic streams for the example flights, packed by hand as their firmware would."""

import struct
from binascii import crc_hqx

from groundstation.flight.load import example_paths, load_flight, parse_flight_file
from groundstation.flight.model import Flight
from groundstation.scans.chain import decode_pieces
from groundstation.scans.message import ScanMessages

NOON_S = 1_780_338_000  # 2026-06-01T18:20Z, near solar noon at the examples' site
BINARY_MV = (68, 72, 66.5, 70, 64, 69.5, 33, 34.5)


def example(name):
    return load_flight(example_paths()[name])


def written_flight(folder, text, manifest=None):
    folder.mkdir(exist_ok=True)
    if manifest:
        (folder / "modules.csv").write_text(manifest, encoding="utf-8")
        text = f'[flight]\nmodules = "modules.csv"\n{text}'
    (folder / "flight.toml").write_text(text, encoding="utf-8")
    return load_flight(folder)


def flight_of(text):
    """A flight that has no manifest."""
    return Flight(parse_flight_file(text.encode(), "flight.toml"), (), text.encode(), {})


def messages_of(flight, *pieces):
    messages = ScanMessages(flight, "test")
    return [message for scans in decode_pieces(flight, pieces) for message in messages(scans)]


def csv_line(number, mv=(68.41, 71.96, 33.05), plate_c=44.6):
    return f"PV,{number},{mv[0]:.2f},{mv[1]:.2f},{mv[2]:.2f},{plate_c:.2f},4.71\r\n".encode()


def ukhas_line(number, clock="18:21:07", position="31.80412,-95.10277,36120"):
    body = f"SOLAR1,{number},{clock},{position},68.41,71.96,44.6".encode()
    return b"$$$$%s*%04X\n" % (body, crc_hqx(body, 0xFFFF))


def binary_packet(number, time_s=None, mv=BINARY_MV, position=(31.8, -95.1, 36_120)):
    body = b"\xeb\x90" + struct.pack(
        "<H8hBBHf3iI",
        number,
        *(round(each * 128) for each in mv),
        *(0x80, 40 if number % 2 else 148, 2048, 471.0),
        *(round(position[0] * 1e7), round(position[1] * 1e7), position[2] * 1000),
        NOON_S + number if time_s is None else time_s,
    )
    return body + crc_hqx(body, 0xFFFF).to_bytes(2)


def kiss(frame, command=0):
    escaped = (bytes([command]) + frame).replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
    return b"\xc0" + escaped + b"\xc0"


def kiss_packet(number, sender="N0CALL", kind=1):
    destination, source = (bytes(ord(letter) << 1 for letter in each.ljust(6)) for each in ("CQ", sender))
    header = destination + b"\xe0" + source + b"\x61\x03\xf0"
    return kiss(header + struct.pack(">BHHHh", kind, number, 34_205, 35_980, -975) + (471).to_bytes(3))


PACKERS = {"csv": csv_line, "ukhas": ukhas_line, "binary": binary_packet, "kiss": kiss_packet}
