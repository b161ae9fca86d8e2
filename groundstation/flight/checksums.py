"""The kinds of check. A new one is a function from rows of bytes to a value for each, and a line in SUMS."""

import binascii
import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import repeat
from typing import Any

import anycrc
import numpy as np
from numpy.typing import NDArray

from groundstation.common.arrays import Bytes

CheckValues = NDArray[np.uint64]


@dataclass(frozen=True)
class CheckKind:
    name: str
    bits: int
    compute: Callable[[Bytes], CheckValues]
    add_bits: Callable[[CheckValues, Bytes], CheckValues] | None = None
    """Carries the values on over single bits, for a frame that is not whole bytes. Not every kind can."""

    @property
    def is_crc(self) -> bool:
        return self.name not in SUMS

    @property
    def stored_bits(self) -> int:
        """The value is stored in whole bytes, at their low end."""
        return self.bits + -self.bits % 8


def _sum(rows: Bytes, modulus: int) -> CheckValues:
    return np.asarray(rows.sum(axis=1, dtype=np.uint64) % np.uint64(modulus))


def _sum_of_sums(rows: Bytes, modulus: int) -> CheckValues:
    """Fletcher's second sum, in which each byte counts once for every byte from it to the end."""
    return np.asarray(rows @ np.arange(rows.shape[1], 0, -1, dtype=np.uint64) % np.uint64(modulus))


def _negated_sum8(rows: Bytes) -> CheckValues:
    return -_sum(rows, 256) % np.uint64(256)


def _xor8(rows: Bytes) -> CheckValues:
    return np.asarray(np.bitwise_xor.reduce(rows, axis=1), np.uint64)


def _fletcher16(rows: Bytes) -> CheckValues:
    return _sum_of_sums(rows, 255) << np.uint64(8) | _sum(rows, 255)


def _ubx(rows: Bytes) -> CheckValues:
    return _sum(rows, 256) << np.uint64(8) | _sum_of_sums(rows, 256)


SUMS = {
    kind.name: kind
    for kind in (
        CheckKind("sum8", 8, partial(_sum, modulus=1 << 8)),
        CheckKind("negsum8", 8, _negated_sum8),
        CheckKind("sum16", 16, partial(_sum, modulus=1 << 16)),
        CheckKind("xor8", 8, _xor8),
        CheckKind("fletcher16", 16, _fletcher16),
        CheckKind("ubx", 16, _ubx),
    )
}


def _as_strings(rows: Bytes) -> list[bytes]:
    if not rows.shape[1]:
        return [b""] * len(rows)
    strings: list[bytes] = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel().tolist()
    return strings


def _crc(calculate: Callable[[bytes], int], rows: Bytes) -> CheckValues:
    return np.fromiter(map(calculate, _as_strings(rows)), np.uint64, len(rows))


def _crc_ibm_3740(rows: Bytes) -> CheckValues:
    """The default frame's CRC, which the standard library works out a third faster."""
    return np.fromiter(map(binascii.crc_hqx, _as_strings(rows), repeat(0xFFFF)), np.uint64, len(rows))


def _add_bits_to_crc(model: Any, values: CheckValues, bits: Bytes) -> CheckValues:
    register = values ^ np.uint64(model.xorout)
    for bit in bits.T:
        feedback = (register >> np.uint64(model.width - 1)) ^ bit
        register = (register << np.uint64(1)) & np.uint64((1 << model.width) - 1)
        register ^= feedback * np.uint64(model.poly)
    return register ^ np.uint64(model.xorout)


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


@cache
def _catalogue() -> dict[str, str]:
    """Each name and alias of the RevEng catalogue, without its punctuation, to anycrc's name for it."""
    names = {name: name for name in anycrc.models} | anycrc.aliases
    return {_bare(name): model for name, model in names.items()}


def _catalogue_name(model: str) -> str:
    return re.sub(r"^crc(\d+)-", r"crc-\1/", model.lower())


@cache
def check_kind(name: str) -> CheckKind:
    """Raises ValueError, with the cure, for a name that is not known."""
    bare = _bare(name)
    if bare in SUMS:
        return SUMS[bare]
    if bare not in _catalogue():
        near = difflib.get_close_matches(bare, [*SUMS, *_catalogue()], n=1, cutoff=0.8)
        meant = [each if each in SUMS else _catalogue_name(_catalogue()[each]) for each in near]
        raise ValueError(
            f"{name[:60]!r} is not a kind of check; {f'did you mean {meant[0]}? Otherwise ' if meant else ''}"
            f'use {", ".join(SUMS)}, or a name from the RevEng CRC catalogue, like "crc-16/ibm-3740"'
        )
    known_as = _catalogue()[bare]
    model = anycrc.models[known_as]
    compute = _crc_ibm_3740 if known_as == "CRC16-IBM-3740" else partial(_crc, anycrc.Model(known_as).calc)
    add_bits = None if model.refin or model.refout else partial(_add_bits_to_crc, model)
    return CheckKind(_catalogue_name(known_as), model.width, compute, add_bits)
