"""Decoding a synthetic stream of three kinds and lengths of packet, beside space_packet_parser.

That is given whole packets and only unpacks them. The station also finds, checks, scales and dates them.
"""

import struct
import time
from binascii import crc_hqx
from collections.abc import Callable, Sequence
from statistics import median

import numpy as np

from benchmarks.common import Scorecard
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.table import Table
from tests.support.payloads import flight_of

PACKETS, FOR_THE_OTHER, ROUNDS, BLOCK_BYTES = 90_000, 3000, 5, 1 << 20
HEADER = {"sync": "H", "kind": "B", "length": "B", "counter": "H", "uptime_s": "I"}
# Each kind's fields, in the letters of `struct`.
KINDS = {
    "housekeeping": {
        "time_s": "I",
        "latitude": "i",
        "longitude": "i",
        "pressure_mbar": "f",
        "battery_v": "H",
    },
    "cells": {f"isc_{cell}": "i" for cell in range(12)} | {"plate_c": "h", "sun_angle_deg": "H"},
    "sweep": {"cell": "B"} | {f"{what}_{point}": "h" for point in range(20) for what in ("volts", "amps")},
}
TYPES = {"B": "u8", "H": "u16", "h": "i16", "I": "u32", "i": "i32", "f": "f32"}
SCALES = {"uptime_s": 0.001, "latitude": 1e-7, "longitude": 1e-7}


def flight_file() -> str:
    text = (
        '[frame]\nbit_rate = 9600\nperiod_s = 1\nsync = "0xEB90"\nlength = { byte = 3, type = "u8" }\n'
        'checks = [{ kind = "crc-16/ibm-3740" }]\n[fields]\n_kind = { byte = 2, type = "u8" }\n'
        'uptime_s = { byte = 6, type = "u32", scale = 0.001 }\n'
    )
    for number, (kind, fields) in enumerate(KINDS.items()):
        text += f'[packets.{kind}]\nwhen = "_kind == {number}"\n[packets.{kind}.fields]\n'
        text += 'counter = { byte = 4, type = "u16" }\n'
        byte = struct.calcsize(">" + "".join(HEADER.values()))
        for name, letter in fields.items():
            place = f'byte = {byte}, type = "{TYPES[letter]}", scale = {SCALES.get(name, 1)}'
            if not name.startswith(("volts", "amps")):
                text += f"{name} = {{ {place} }}\n"
            elif name.endswith("_0"):
                text += f"{name[:-2]} = {{ {place}, count = 20, step = 4 }}\n"
            byte += struct.calcsize(letter)
    return text


def packets() -> list[bytes]:
    rng, made = np.random.default_rng(0), []
    for number in range(PACKETS):
        second, kind = divmod(number, len(KINDS))
        fields = list(KINDS.values())[kind]
        values = dict(zip(fields, rng.integers(0, 200, len(fields)).tolist(), strict=True))
        if "time_s" in values:
            values |= {"time_s": 1_783_190_000 + second, "latitude": 344_900_000, "longitude": -1_042_200_000}
        layout = ">" + "".join((HEADER | fields).values())
        head = (0xEB90, kind, struct.calcsize(layout) + 2, second % 65536, 1000 * second + 100 * kind)
        body = struct.pack(layout, *head, *values.values())
        made.append(body + crc_hqx(body, 0xFFFF).to_bytes(2))
    return made


def with_space_packet_parser(given: Sequence[bytes]) -> Callable[[], list[float]]:
    from space_packet_parser.xtce import (
        comparisons,
        containers,
        definitions,
        encodings,
        parameter_types,
        parameters,
    )

    def parameter(name: str, letter: str) -> object:
        bits, sign = 8 * struct.calcsize(">" + letter), "unsigned" if letter.isupper() else "twosComplement"
        if letter == "f":
            kind = parameter_types.FloatParameterType(name, encodings.FloatDataEncoding(bits))
        else:
            kind = parameter_types.IntegerParameterType(name, encodings.IntegerDataEncoding(bits, sign))
        return parameters.Parameter(name, kind)

    check = parameter("crc", "H")
    root = containers.SequenceContainer(
        "header", [parameter(*each) for each in HEADER.items()], abstract=True, inheritors=list(KINDS)
    )
    kinds = [
        containers.SequenceContainer(
            kind,
            [*(parameter(*each) for each in fields.items()), check],
            base_container_name="header",
            restriction_criteria=[comparisons.Comparison(str(number), "kind")],
        )
        for number, (kind, fields) in enumerate(KINDS.items())
    ]
    layout = definitions.XtcePacketDefinition([root, *kinds], root_container_name="header")

    def parse() -> list[float]:
        last = [layout.parse_bytes(packet) for packet in given][-1]
        return [float(last[f"amps_{point}"]) for point in range(20)]

    return parse


def main() -> None:
    card, flight, made = Scorecard(), flight_of(flight_file()), packets()
    stream, theirs = b"".join(made), with_space_packet_parser(made[:FOR_THE_OTHER])
    blocks, rates = [stream[at : at + BLOCK_BYTES] for at in range(0, len(stream), BLOCK_BYTES)], []
    for _ in range(ROUNDS):
        began_s = time.process_time()
        table = Table(flight, concatenate(list(decode_pieces(flight, blocks))))
        between_s = time.process_time()
        last_sweep = theirs()
        rates.append((PACKETS / (between_s - began_s), FOR_THE_OTHER / (time.process_time() - between_s)))
        assert len(table) == PACKETS
        assert table.lists("amps")[FOR_THE_OTHER - 1].tolist() == last_sweep
    ratio = median(ours / other for ours, other in rates)
    card.note(
        "Three kinds and lengths of packet, to scans", f"{median(rate for rate, _ in rates):,.0f} packets/s"
    )
    figure = f"{ratio:.1f} times its {median(rate for _, rate in rates):,.0f}/s"
    card.check("  beside space_packet_parser", figure, "20 times", ratio >= 20)
    card.finish()


if __name__ == "__main__":
    main()
