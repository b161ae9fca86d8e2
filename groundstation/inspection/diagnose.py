"""What is wrong with bytes that give no frames, in the flight file's own terms."""

import numpy as np

from groundstation.common.arrays import Ints
from groundstation.flight.frame import FrameSpec
from groundstation.flight.model import Flight
from groundstation.inspection.capture import is_text
from groundstation.inspection.no_lines import why_no_lines
from groundstation.pcm.by_length import ByLength
from groundstation.pcm.layout import Layout
from groundstation.pcm.packets import FEND, Kiss
from groundstation.pcm.sync import Acceptor
from groundstation.pcm.window import BitWindow

_FEW_FRAMES = "frames are few: the signal comes and goes; check the antenna"


def _none_accepted(flight: Flight) -> str:
    if not flight.packets:
        return "frames arrive, but accept in [frame] is true of none: check it, and the fields that it uses"
    also = ", and accept in [frame]" if flight.frame.accept else ""
    return f"frames arrive, but are of no kind in [packets]: check what chooses each kind{also}"


def fault_beyond_the_sync(flight: Flight, data: bytes) -> str | None:
    """If the flight file's sync is there, why it leads to no frames."""
    spec = flight.frame
    if spec.framing != "sync":
        return None
    if spec.length:
        return _wrong_lengths(flight, data)
    if not spec.back_to_back:
        return _lone_syncs(flight, data)
    if not (spacing := _sync_spacing(spec, data)):
        return None
    if spacing % spec.spacing_bits == 0:
        return (
            _wrong_inside(flight, data)
            or "syncs come and go: the signal is too weak; check the antenna's pointing"
        )
    words = (spacing - len(spec.sync)) / spec.slot_bits
    found = f"{words:.0f} words" if words.is_integer() else f"{spacing} bits"
    pauses = "; if frames have pauses between them, add period_s" if spacing > spec.frame_bits else ""
    return (
        f"syncs are {found} apart, but the flight file says {spec.words} words ({spec.frame_bits} bits): "
        f"check the encoder, and words, word_bits and parity in [frame]{pauses}"
    )


def no_sign_of_frames(flight: Flight, data: bytes, *, port: bool) -> str:
    """`port` says that the bytes come from a serial port. With a [receiver], they are our own demodulator's."""
    spec, raw = flight.frame, np.frombuffer(data, np.uint8)
    source = "that it is the right port, and its baud rate" if port else "that it is the right source"
    if flight.config.receiver:
        return (
            "there is no sync in the demodulated bits: the signal may be absent. Check bit_rate and sync in [frame], "
            "and in [receiver] line_code, sample_rate, offset_hz, bandwidth_hz, modulation and audio_channel"
        )
    if not len(raw):
        return "there are no bytes at all" + ": check the cable and the receiver's power" * port
    if np.bincount(raw).max() > 0.95 * len(raw):
        wiring = ", the cable and the baud rate" if port else " and the receiver"
        return f"the line is stuck at 0x{np.bincount(raw).argmax():02x}: check the transmitter, the squelch{wiring}"
    if spec.framing == "kiss":
        return _no_kiss_frames(flight, data, source)
    if spec.framing == "lines":
        return why_no_lines(flight, data, source) or _none_accepted(flight)
    if raw.max() < 0x80:
        kind = "text" if is_text(data) else "7-bit data"
        if port:
            return (
                f"the port is sending {kind}: check that it is the right port, its baud rate, and 8 data bits"
            )
        return f"the bytes are {kind}, and hold no sync: check {source}"
    return (
        "there is no sync in the bytes, and no other pattern repeats: the signal may be absent or scrambled"
        + ", or the baud rate may be wrong" * port
    )


def _find(spec: FrameSpec, data: bytes, whole_bits: int) -> tuple[BitWindow, Ints, np.ndarray]:
    window = BitWindow(spec)
    window.extend(data, 0)
    return window, *window.find(0, window.end - whole_bits + 1)


def _sync_spacing(spec: FrameSpec, data: bytes) -> int | None:
    """The distance at which syncs repeat, if they do so more than noise would."""
    _, positions, _ = _find(spec, data, len(spec.sync))
    distances, repeats = np.unique(np.diff(positions), return_counts=True)
    if len(repeats) and repeats.max() >= max(2, len(positions) / 4):
        return int(distances[repeats.argmax()])
    return None


def _wrong_inside(flight: Flight, data: bytes) -> str | None:
    spec, layout = flight.frame, Layout(flight.frame)
    window, positions, inverted = _find(spec, data, spec.frame_bits)
    frames = window.cut(positions, inverted)
    holds = layout.holds(frames)
    if spec.checks and not holds.any():
        return f"syncs are found, but {_every_check_fails('words, whitening or checks')}"
    if spec.has_crc and not holds.any():
        return "syncs are in step but every CRC fails: the signal is too weak, or crc in [frame] is wrong"
    if not Acceptor(layout, flight.fields)(frames[holds]).any():
        return _none_accepted(flight) if flight.fields.accept else None
    return None


def _every_check_fails(keys: str) -> str:
    return f"every frame fails its check: the signal is too weak, or {keys} in [frame] is wrong"


def _lone_syncs(flight: Flight, data: bytes) -> str | None:
    """Frames with pauses between them have no spacing to go by, only more syncs than noise would hold."""
    spec = flight.frame
    if not _is_beyond_chance(spec, len(_find(spec, data, spec.frame_bits)[1]), data):
        return None
    return _wrong_inside(flight, data) or _FEW_FRAMES


def _is_beyond_chance(spec: FrameSpec, syncs: int, data: bytes) -> bool:
    by_chance: float = len(data) * (1 if spec.aligned else 16) / 2 ** len(spec.sync)
    return syncs >= 2 + 3 * by_chance


def wrong_length_offset(flight: Flight, data: bytes) -> str | None:
    """Where frames follow each other without a pause, the syncs show how long each really is.

    Some frames may pass all the same: one in 256 that is cut a byte short still ends with a right CRC.
    """
    starts, told = ByLength(flight).told_lengths(data)
    if not (length := flight.frame.length) or not _is_beyond_chance(flight.frame, len(starts), data):
        return None
    lacking, repeats = np.unique(np.diff(starts) - told[:-1], return_counts=True)
    if repeats.max() <= len(starts) / 2 or not (usual := lacking[repeats.argmax()]):
        return None
    apart = "1 byte" if abs(usual) == 1 else f"{abs(usual):g} bytes"
    return (
        f"syncs are {apart} {'further apart' if usual > 0 else 'closer'} than length in [frame] says. "
        f"It must count the whole frame, sync and check included: try offset = {length.offset + usual:g}"
    )


def _wrong_lengths(flight: Flight, data: bytes) -> str | None:
    spec, reader = flight.frame, ByLength(flight)
    if not _is_beyond_chance(spec, len(reader.told_lengths(data)[0]), data):
        return None
    found = len(reader.feed(data)) + len(reader.gap())
    if found <= reader.frames_bad and (fault := wrong_length_offset(flight, data)):
        return fault
    if found:
        return _FEW_FRAMES
    if reader.frames_of_other_kinds > 2 * reader.frames_too_short:  # the short ones count as others too
        return _none_accepted(flight)
    if reader.frames_too_short:
        return "the frames are too short for their fields: check each byte, which counts from 0 at the sync, and count"
    if 2 * reader.frames_of_impossible_length > reader.frames_bad:
        return "syncs are found, but length in [frame] gives impossible sizes: check its byte, its type and its order"
    return f"syncs are found, but {_every_check_fails('length, whitening or checks')}"


def _no_kiss_frames(flight: Flight, data: bytes, source: str) -> str:
    if data.count(FEND) < 2:
        seen = "the bytes are text" if is_text(data) else "there are no KISS delimiters (0xC0) in the bytes"
        return f"{seen}: check that the modem is in KISS mode, and {source}"
    kiss = Kiss(flight)
    kiss.feed(data)
    if kiss.frames_bad > kiss.frames_too_long and flight.frame.checks:
        return _every_check_fails("whitening or checks") + ". Most modems take their own CRC off"
    if kiss.frames_of_other_kinds > kiss.frames_too_short:
        return _none_accepted(flight)
    if kiss.frames_too_short:
        start = "AX.25 header" if flight.frame.ax25 else "command byte"
        return f"the KISS frames are too short for [fields]: check each byte, which counts from 0 after the {start}"
    if kiss.other_senders:
        heard = ", ".join(repr(name.removesuffix("-0")) for name, _ in kiss.other_senders.most_common(5))
        return (
            f"frames arrive from {heard}, but none from {flight.frame.callsign}: check callsign and its SSID"
        )
    if flight.frame.ax25 and kiss.frames_bad > kiss.frames_too_long:
        return "the KISS frames have no AX.25 header: remove ax25 from [frame], or check the modem's mode"
    return f"there are no KISS data frames in the bytes: check that the modem is in KISS mode, and {source}"
