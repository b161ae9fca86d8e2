"""The command wire format, as docs/commands.md gives it to firmware writers."""

from binascii import crc_hqx

from groundstation.flight.frame import FrameSpec
from groundstation.pcm import ax25
from groundstation.pcm.packets import kiss_frame

START = b"\xeb\x90"
PACKET_BYTES = 10


def encode_command(word: int) -> bytes:
    """The start mark, then the word with its CRC, twice."""
    body = word.to_bytes(2)
    return START + 2 * (body + crc_hqx(body, 0xFFFF).to_bytes(2))


def framed_command(spec: FrameSpec, data: bytes, from_callsign: str | None) -> bytes:
    """As the link's modem takes it. A KISS modem drops bare bytes, or takes them for its own settings."""
    if spec.framing != "kiss":
        return data
    if spec.ax25:
        assert from_callsign
        assert spec.callsign
        data = ax25.header(from_callsign, spec.callsign) + data
    return kiss_frame(data)


class CommandReceiver:
    """The payload's side: a word counts only if every bit of its packet is right."""

    def __init__(self) -> None:
        self._recent = b""

    def feed(self, data: bytes) -> list[int]:
        words = []
        for byte in data:
            self._recent = self._recent[1 - PACKET_BYTES :] + bytes([byte])
            word = int.from_bytes(self._recent[2:4])
            if self._recent == encode_command(word):
                words.append(word)
                self._recent = b""
        return words


def commands_accepted(status: int, word_bits: int) -> int:
    """The count in the status word's top four bits."""
    return status >> (word_bits - 4)
