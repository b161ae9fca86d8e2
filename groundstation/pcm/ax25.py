"""The header of an AX.25 frame, as a KISS modem hands it over: without flags or the frame check.

It has a destination, a sender and up to eight digipeaters, of seven bytes each. An address is six characters, each
shifted up by a bit, and a byte that holds the SSID and whose lowest bit marks the last address. Then come a control
byte and, in the frames that carry data, a protocol byte.
"""

from typing import NamedTuple

NO_CALLSIGN = "N0CALL-0"
_ADDRESS_BYTES, _MOST_ADDRESSES = 7, 10
_UNNUMBERED_INFORMATION, _POLL, _NO_LAYER_3 = 0x03, 0x10, 0xF0
_RESERVED_BITS, _COMMAND_BIT, _LAST_BIT = 0x60, 0x80, 0x01


class Ax25Frame(NamedTuple):
    sender: str
    """With its SSID, as N0CALL-0."""
    destination: str
    information: bytes
    """Empty in a frame that only manages a connection."""


def parse(frame: bytes) -> Ax25Frame | None:
    """None if it has no such header."""
    ends = range(2 * _ADDRESS_BYTES, min(len(frame), _MOST_ADDRESSES * _ADDRESS_BYTES + 1), _ADDRESS_BYTES)
    # Home-made firmware often forgets the last address's mark. No address can begin with that control byte.
    end = next(
        (end for end in ends if frame[end - 1] & _LAST_BIT or frame[end] == _UNNUMBERED_INFORMATION), None
    )
    if end is None:
        return None
    control = frame[end]
    has_data = control & ~_POLL == _UNNUMBERED_INFORMATION or not control & 1
    sender, destination = _callsign(frame[_ADDRESS_BYTES:]), _callsign(frame)
    return Ax25Frame(sender, destination, frame[end + 2 :] if has_data else b"")


def header(sender: str, destination: str = "CQ-0") -> bytes:
    """Of an unnumbered information frame, with no digipeaters."""
    addresses = _address(destination, _COMMAND_BIT) + _address(sender, _LAST_BIT)
    return addresses + bytes([_UNNUMBERED_INFORMATION, _NO_LAYER_3])


def _callsign(address: bytes) -> str:
    letters = "".join(chr(byte >> 1) for byte in address[:6]).strip(" \0").upper()
    return f"{letters}-{address[6] >> 1 & 0x0F}"


def _address(callsign: str, flags: int) -> bytes:
    letters, _, ssid = callsign.partition("-")
    return bytes(
        [*(ord(letter) << 1 for letter in letters.ljust(6)), _RESERVED_BITS | int(ssid or 0) << 1 | flags]
    )
