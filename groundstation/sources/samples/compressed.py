"""FLAC, Ogg and the other audio files that libsndfile decodes, presented as a run of 32-bit floats."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from groundstation.common.blocks import Progress
from groundstation.common.errors import GroundstationError, reason
from groundstation.radio.formats import SampleFormat
from groundstation.sources.samples.layout import READ_BYTES, SampleFile, Span, Stretch

# FLAC, Ogg, MP3 with a tag, Wave64, AIFF, CAF and AU.
_MAGIC = re.compile(
    rb"fLaC|OggS|ID3[\x02-\x04]|riff\.\x91\xcf\x11|FORM.{4}AIF[FC]|caff\0\x01|\.snd\0", re.DOTALL
)
HEAD_BYTES = 8192
_MP3_FRAMES = 4
"""One header is only a few bits, which any stream of bits may hold. This many, each in its place, are proof."""
_MPEG_1_KBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG_2_KBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_MPEG_1_RATES_HZ = (44_100, 48_000, 32_000, 0)
_STEP_SAMPLES = 4096
"""A read that meets damage gives nothing, so each is kept as short as a usual FLAC block."""
_LONGEST_SAMPLES = 1 << 48
"""libsndfile reports more than this when the header gives no length, as after recording through a pipe."""

log = structlog.get_logger()


def is_compressed(head: bytes) -> bool:
    return _MAGIC.match(head) is not None or _is_mp3_without_a_tag(head)


def _is_mp3_without_a_tag(head: bytes) -> bool:
    at = 0
    for _ in range(_MP3_FRAMES):
        # Eleven bits of sync, two of the version, and two that say Layer III.
        if len(head) < at + 4 or head[at] != 0xFF or head[at + 1] & 0xE6 != 0xE2:
            return False
        version, bit_rate, sample_rate = head[at + 1] >> 3 & 3, head[at + 2] >> 4, head[at + 2] >> 2 & 3
        kbits, samples = (_MPEG_1_KBITS[bit_rate], 1152) if version == 3 else (_MPEG_2_KBITS[bit_rate], 576)
        rate_hz = _MPEG_1_RATES_HZ[sample_rate] * (0.25, 0, 0.5, 1)[version]
        if not (kbits and rate_hz):
            return False
        at += int(samples * kbits * 125 / rate_hz) + (head[at + 2] >> 1 & 1)
    return True


def open_compressed(path: Path) -> SampleFile:
    with _open(path) as sound:
        form = SampleFormat(sound.samplerate, "f", 4, sound.channels)
        samples, is_flac = sound.frames, sound.format == "FLAC"
    if samples > _LONGEST_SAMPLES:
        samples = sum(map(len, _decode_until_damage(path, 0, samples)))
    size = samples * form.sample_bytes
    return SampleFile(path, form, [Stretch([(0, size)])], partial(_read, path, form, size, is_flac))


def _open(path: Path) -> Any:
    try:
        import soundfile
    except (ImportError, OSError) as error:
        raise GroundstationError(
            f"{path} is compressed audio, and libsndfile did not load ({reason(error)}); install it "
            "(libsndfile1 on Debian), or convert the file to WAV"
        ) from None

    class Sequential(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            """Otherwise soundfile seeks after every read, which fails in a file that was cut off."""
            return False

    try:
        return Sequential(path)
    except soundfile.LibsndfileError as error:
        raise GroundstationError(
            f"{path} is compressed audio that cannot be read ({error.error_string.strip(' .')}); convert it to WAV"
        ) from None


def _decode_until_damage(path: Path, start: int, end: int) -> Iterator[NDArray[np.float32]]:
    """Arrays of a row for each sample from `start` to `end`, or to where the file stops being readable."""
    with _open(path) as sound, suppress(RuntimeError):  # libsndfile's errors
        if start:
            sound.seek(start)
        while start < end and len(
            values := sound.read(min(_STEP_SAMPLES, end - start), "float32", always_2d=True)
        ):
            start += len(values)
            yield values


def _decode_past_damage(path: Path, start: int, end: int) -> Iterator[tuple[NDArray[np.float32], bool]]:
    """Samples, and whether they are real. Silence stands in for damage, so that later samples keep their times."""
    skip = 0
    while start + skip < end:
        for values in _decode_until_damage(path, start + skip, end):
            for at in range(0, skip, _STEP_SAMPLES):
                yield np.zeros((min(_STEP_SAMPLES, skip - at), values.shape[1]), np.float32), False
            start, skip = start + skip + len(values), 0
            yield values, True
        skip += max(_STEP_SAMPLES, skip // 4)


def _read(
    path: Path, form: SampleFormat, size: int, is_flac: bool, span: Span, progress: Progress
) -> Iterator[bytes]:
    start, end = (at // form.sample_bytes for at in span)
    # FLAC's decoder stops at damage. Ogg's passes over it in silence, so going on from where it seems to have
    # stopped would give the last samples twice.
    parts = (
        _decode_past_damage(path, start, end)
        if is_flac
        else ((values, True) for values in _decode_until_damage(path, start, end))
    )
    file_bytes_each = path.stat().st_size / max(size, 1)
    block, real_samples = bytearray(), 0
    for values, is_real in parts:
        block += np.asarray(values, "<f4").tobytes()
        real_samples += len(values) if is_real else 0
        if len(block) >= READ_BYTES:
            progress(round(len(block) * file_bytes_each))
            yield bytes(block)
            block.clear()
    yield bytes(block)
    if span == (0, size) and real_samples < end:
        log.warning(
            f"{path} is cut off or damaged: only {real_samples / form.rate_hz:.1f} s of its "
            f"{end / form.rate_hz:.1f} s were read"
            + ("" if is_flac else ", and any scans after the damage are dated early")
        )
