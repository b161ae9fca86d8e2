"""A live source of samples, made into a live source of bits."""

import time

from groundstation.common.errors import GroundstationError, SourceLost
from groundstation.flight.model import Flight
from groundstation.flight.receiver import Receiver
from groundstation.radio.demodulator import Demodulator
from groundstation.radio.formats import SampleFormat, headerless_format
from groundstation.sources.base import KeepSamples, LiveSource, SampleKeeper
from groundstation.sources.live.trials import LiveTrials
from groundstation.sources.samples import wav

PAUSE_S = 2.0
"""No samples for this long is a break. It is well above the half second between a slow dongle's blocks."""


def live_receiver(flight: Flight, source: LiveSource) -> Receiver:
    """The flight's [receiver] with the source's defaults. Raises now if it cannot work."""
    if flight.config.receiver is None:
        raise GroundstationError(
            f"{_label(source.name)} gives samples, but the flight file has no [receiver]; "
            'add one with signal = "audio" or "iq"'
        )
    receiver = source.with_defaults(flight.config.receiver)
    header_may_come = source.name == "-" and not (receiver.sample_rate and receiver.sample_format)
    if not header_may_come:
        Demodulator(receiver, flight.frame.bit_rate, headerless_format(receiver, _label(source.name)))
    return receiver


def _label(source: str) -> str:
    return "standard input" if source == "-" else source


class RadioSource(LiveSource):
    """`read` raises a plain GroundstationError if the samples turn out not to fit [receiver]."""

    def __init__(self, inner: LiveSource, flight: Flight, keep_samples: KeepSamples | None) -> None:
        self.name = inner.name
        self._inner, self._keep_samples = inner, keep_samples
        self._receiver, self._bit_rate = live_receiver(flight, inner), flight.frame.bit_rate
        self._head = b""
        self._form: SampleFormat | None = None
        self._demodulator: Demodulator | None = None
        self._recorder: SampleKeeper | None = None
        self._rest = b""
        self._lost: SourceLost | None = None
        self._heard_s = 0.0
        self._quality: dict[str, float] = {}
        self._trials = LiveTrials(flight, self._receiver)
        self._has_header = False

    def open(self) -> None:
        self._lost = None
        self._inner.open()

    def read(self) -> bytes:
        if self._lost:
            pending, self._lost = self._lost, None
            raise pending
        try:
            data = self._inner.read()
        except SourceLost as lost:
            # The bits that the demodulator still holds come first, and the loss at the next read.
            if not (last_bits := self._finish()):
                raise
            self._lost = lost
            return last_bits
        self.has_more = self._inner.has_more
        if not data:
            return self._finish() if time.monotonic() - self._heard_s > PAUSE_S else b""
        self._heard_s, self.sender = time.monotonic(), self._inner.sender
        if self._form is None:
            data = self._read_header(data)
        return self._demodulate(data, self._form) if self._form else b""

    def close(self) -> None:
        self._inner.close()
        self._finish()
        self._head = self._rest = b""
        if self.name != "-":  # standard input sends its header only once
            self._form = None

    def quality(self) -> dict[str, float]:
        return dict(self._quality) if time.monotonic() - self._heard_s <= PAUSE_S else {}

    def why_no_frames(self, *, wait: bool = False) -> str | None:
        return self._inner.why_no_frames() or self._trials.ask(wait=wait)

    def _read_header(self, data: bytes) -> bytes:
        """Settles the format as soon as it can be told, and then returns the samples so far."""
        self._head = head = self._head + data
        if len(head) < wav.MAGIC_BYTES:
            return b""
        if not wav.is_wav(head):
            self._form, self._has_header = headerless_format(self._receiver, _label(self.name)), False
            return head
        if header := wav.parse_header(head, _label(self.name)):
            self._form, self._has_header = header.form, True
            return head[header.data_start :]
        return b""

    def _demodulate(self, data: bytes, form: SampleFormat) -> bytes:
        # Part of a sample is kept here and not in the demodulator, which a pause replaces.
        data = self._rest + data
        whole = len(data) - len(data) % form.sample_bytes
        data, self._rest = data[:whole], data[whole:]
        self._demodulator = demodulator = self._demodulator or Demodulator(
            self._receiver, self._bit_rate, form
        )
        if self._keep_samples:
            if self._recorder is None or self._recorder.form != form:
                self._recorder = self._keep_samples(form, self._receiver)
            self._recorder.write(data, time.time() - self._inner.delay_s)
        self._trials.offer(data, form, any_format=not (self._has_header or self._inner.sets_sample_format))
        if bits := demodulator.feed(data).data:
            self._quality, self.delay_s = demodulator.quality(), demodulator.held_s + self._inner.delay_s
        return bits

    def _finish(self) -> bytes:
        demodulator, self._demodulator, self._quality = self._demodulator, None, {}
        if self._recorder:
            self._recorder.interrupt()
        if demodulator is None:
            return b""
        self.delay_s = time.monotonic() - self._heard_s + self._inner.delay_s
        return demodulator.finish().data
