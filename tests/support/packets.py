"""A synthetic payload with three kinds and lengths of packet, packed with `struct` as its firmware would."""

import struct
from binascii import crc_hqx

FRAME = """
[frame]
bit_rate = 9600
period_s = 1
sync = "0xA55A"
length = { byte = 2, type = "u16le" }
checks = [{ kind = "crc-16/ibm-3740" }]
"""
FIELDS = """
[fields]
_kind = { byte = 4, type = "u8" }

[packets.status]
when = "_kind == 1"
[packets.status.fields]
counter = { byte = 5, type = "u8" }
battery_v = { byte = 6, type = "u16le", scale = 0.001, unit = "V" }
pressure_mbar = { byte = 8, type = "f32le", hold_s = 5 }

[packets.cells]
when = "_kind == 2"
[packets.cells.fields]
counter = { byte = 5, type = "u16le" }
_a = { byte = 7, type = "i32le", unit = "uA" }
_b = { byte = 11, type = "u16le", scale = 1e-5, unit = "V" }
_plate_c = { byte = 13, type = "i16le", scale = 0.01, missing = [-12700, 8500] }
battery_v = { byte = 15, type = "u8", scale = 0.05 }

[packets.curve]
when = "_kind == 3"
period_s = 5
[packets.curve.fields]
counter = { byte = 5, type = "u16le" }
_points = { byte = 7, type = "u8" }
volts = { byte = 8, type = "u16le", count = "_points", step = 4, scale = 0.001, unit = "V" }
amps = { byte = 10, type = "i16le", count = "_points", step = 4, scale = 0.01, missing = -32768, unit = "mA" }

[thermistors]
plate = { field = "_plate_c" }
"""
MANIFEST = "module,field,temp_coeff_ma_per_c,temp_coeff_mv_per_c\nA,_a,0.04,\nB,_b,,0.02\n"


def framed(body):
    head = b"\xa5\x5a" + struct.pack("<H", len(body) + 6) + body
    return head + crc_hqx(head, 0xFFFF).to_bytes(2)


def status(number, battery_v=8.1, pressure_mbar=4.5):
    return framed(struct.pack("<BBHf", 1, number % 256, round(1000 * battery_v), pressure_mbar))


def cells(number, a_ma=68.2, b_mv=33.05, plate_c=40.0):
    values = (round(1000 * a_ma), round(100 * b_mv), round(100 * plate_c), 160)
    return framed(struct.pack("<BHiHhB", 2, number % 65536, *values))


def curve(number, points=((0, 6820), (500, 6700), (700, -20)), told=None):
    head = struct.pack("<BHB", 3, number % 65536, len(points) if told is None else told)
    return framed(head + b"".join(struct.pack("<Hh", *point) for point in points))
