"""Tells the kinds of sample file apart, and opens each."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from groundstation.common.errors import GroundstationError
from groundstation.flight.receiver import Receiver
from groundstation.radio.formats import SampleFormat, headerless_format
from groundstation.sources.samples import sigmf, wav
from groundstation.sources.samples.compressed import HEAD_BYTES, is_compressed, open_compressed
from groundstation.sources.samples.layout import SampleFile, Stretch, read_span
from groundstation.sources.samples.names import facts_in_name


def holds_samples(path: Path) -> bool:
    """Whether the file's header or name says so."""
    head = _head(path)
    by_name = path.suffix.lower().startswith(".sigmf") or facts_in_name(path.name).rate_hz is not None
    return by_name or wav.is_wav(head) or is_compressed(head)


def open_samples(path: Path, receiver: Receiver, start_s: float | None, bit_rate: float) -> list[SampleFile]:
    """The ways to read the file, the likeliest first. There are two if its name and [receiver] disagree."""
    if sigmf.is_sigmf(path):
        return [sigmf.open_sigmf(path, receiver.sample_rate, start_s, bit_rate)]
    if path.suffix.lower() == ".sigmf":
        raise GroundstationError(
            f"{path} is a SigMF archive; unpack it with tar and give the .sigmf-meta file"
        )
    head, named = _head(path), facts_in_name(path.name)
    if wav.is_wav(head):
        readings = [wav.open_wav(path)]
    elif is_compressed(head):
        readings = [open_compressed(path)]
    else:
        readings = _headerless(path, receiver, named.rate_hz)
    for [stretch] in (reading.stretches for reading in readings):
        times_s = (start_s, stretch.time_s, named.time_s)
        stretch.time_s = next((time_s for time_s in times_s if time_s is not None), None)
        stretch.centre_hz = stretch.centre_hz or named.centre_hz
    return readings


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _headerless(path: Path, receiver: Receiver, named_rate_hz: float | None) -> list[SampleFile]:
    def read_as(form: SampleFormat) -> SampleFile:
        return SampleFile(path, form, [Stretch([(0, path.stat().st_size)])], partial(read_span, path))

    if named_rate_hz is None:
        return [replace(read_as(headerless_format(receiver, str(path))), form_is_users=True)]
    by_name = replace(read_as(SampleFormat(named_rate_hz, "f", 4, 2)), is_iq=True)
    # The file may have been converted since gqrx wrote it, and have kept its name.
    filled = {
        "sample_rate": receiver.sample_rate or named_rate_hz,
        "sample_format": receiver.sample_format or "f32",
    }
    stated = headerless_format(receiver.model_copy(update=filled), str(path))
    return [by_name] if stated == by_name.form else [by_name, read_as(stated)]
