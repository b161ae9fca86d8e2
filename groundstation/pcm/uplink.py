"""The command wire format, as docs/commands.md gives it to firmware writers."""

from binascii import crc_hqx

from groundstation.flight.frame import MAX_PACKET_BYTES, FrameSpec
from groundstation.pcm import ax25
from groundstation.pcm.packets import FEND, kiss_frame, unescaped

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

    def __init__(self, *, in_kiss: bool = False) -> None:
        self._in_kiss, self._open_frame, self._recent = in_kiss, b"", b""

    def feed(self, data: bytes) -> list[int]:
        if self._in_kiss:
            *frames, self._open_frame = (self._open_frame[-MAX_PACKET_BYTES:] + data).split(FEND)
            data = b"".join(unescaped(frame) or b"" for frame in frames)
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
