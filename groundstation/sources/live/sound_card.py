"""A sound card's input as a live source of samples, through PortAudio."""

import contextlib
import queue
import re
import time
from typing import Any, NamedTuple
from urllib.parse import unquote

import structlog

from groundstation.common.errors import GroundstationError, SourceLost, reason
from groundstation.flight.receiver import Receiver
from groundstation.sources.base import READ_TIMEOUT_S, LiveSource, Overrun

DEFAULT_RATE_HZ = 48_000
BLOCK_S = 0.05
QUEUE_S = 30.0
"""The reader may fall this far behind, for example on a slow disk, before samples are lost."""
SILENCE_LIMIT_S = 5.0
"""A card never pauses, so one that sends nothing for this long has gone."""
RESCAN_EVERY_S = 2.0
_DRIVER_BUFFER_S = 0.25
_SLOT = re.compile(r" \(hw:\d+,\d+\)$")  # ALSA's number for a card can change when it is plugged in again

log = structlog.get_logger()


class Card(NamedTuple):
    number: int
    """PortAudio's."""
    name: str
    driver: str
    """Windows offers each card through several: MME, DirectSound, WASAPI and WDM-KS."""
    channels: int
    rate_hz: float
    is_default: bool


class _Block(NamedTuple):
    data: bytes
    ended_s: float
    """When its last sample was taken, by `time.monotonic`."""
    follows_loss: bool


def load_portaudio() -> Any:
    try:
        import sounddevice
    except Exception as error:  # OSError without the library; its own error if the library will not start
        raise GroundstationError(
            f"sound cards need the PortAudio library, which did not load ({reason(error)}); on Debian or "
            "Ubuntu install libportaudio2, and on Windows or macOS run `pip install --force-reinstall sounddevice`"
        ) from None
    return sounddevice


def input_cards() -> list[Card]:
    """The cards that can record, with those of the system's default driver first."""
    portaudio = load_portaudio()
    drivers, devices = portaudio.query_hostapis(), portaudio.query_devices()
    default = portaudio.default.device[0]
    default_driver = devices[default]["hostapi"] if default >= 0 else 0
    return [
        Card(
            device["index"],
            device["name"].strip(),
            drivers[device["hostapi"]]["name"],
            device["max_input_channels"],
            device["default_samplerate"],
            device["index"] == default,
        )
        for device in sorted(devices, key=lambda device: device["hostapi"] != default_driver)
        if device["max_input_channels"]
    ]


def matching_cards(wanted: str, cards: list[Card]) -> list[Card]:
    """The cards that `wanted` may mean: a number, a whole name or part of one, or if empty the default."""
    wanted = wanted.casefold()
    if not wanted:
        return [card for card in cards if card.is_default]
    if wanted.isdecimal():
        return [card for card in cards if card.number == int(wanted)]
    whole = [card for card in cards if wanted in (card.name.casefold(), _SLOT.sub("", card.name).casefold())]
    found = whole or [card for card in cards if wanted in card.name.casefold()]
    return [card for card in found if card.driver == found[0].driver]


def describe_cards() -> list[str]:
    """A line for each card, which starts with the --source that selects it."""
    cards, lines = input_cards(), []
    for card in cards:
        names = (_SLOT.sub("", card.name), card.name)
        name = next((name for name in names if matching_cards(name, cards) == [card]), None)
        source = f"audio://{card.number if name is None else name}"
        facts = [
            "1 channel" if card.channels == 1 else f"{card.channels} channels",
            f"{card.rate_hz:,.0f} Hz",
            card.driver,
        ]
        if name is None:
            facts.insert(0, card.name)
        if card.is_default:
            facts.append("the default (audio://)")
        quoted = source if re.fullmatch(r"[\w:/.-]+", source) else f'"{source}"'
        lines.append(f"{quoted}  {', '.join(facts)}")
    return lines


class SoundCardSource(LiveSource):
    """PortAudio's thread puts blocks of 16-bit samples in a queue, and `read` takes them out."""

    sets_sample_format = True

    def __init__(self, url: str, receiver: Receiver | None) -> None:
        if receiver is None:
            raise GroundstationError(
                'a sound card gives samples, but the flight file has no [receiver]; add one with signal = "audio"'
            )
        self.name, self._wanted = url, unquote(url.partition("://")[2]).strip()
        receiver = self.with_defaults(receiver)
        self._rate_hz, self._channels = receiver.sample_rate or DEFAULT_RATE_HZ, receiver.channels
        self._portaudio = load_portaudio()
        self._stream: Any = None
        self._blocks: queue.Queue[_Block] = queue.Queue(round(QUEUE_S / BLOCK_S))
        self._after_loss: _Block | None = None
        self._losing = False
        self._heard_s = 0.0
        self._scanned_s = time.monotonic()
        self._last_card: Card | None = None

    def with_defaults(self, receiver: Receiver) -> Receiver:
        stereo = receiver.signal == "iq" or receiver.audio_channel is not None or receiver.channels == 2
        return receiver.model_copy(
            update={
                "sample_rate": receiver.sample_rate or DEFAULT_RATE_HZ,
                "sample_format": "s16",
                "channels": 2 if stereo else 1,
            }
        )

    def claim(self) -> None:
        if len(found := matching_cards(self._wanted, input_cards())) > 1:
            raise GroundstationError(self._ambiguous(found))

    def open(self) -> None:
        self.close()
        try:
            self._rescan()
            card = self._choose(input_cards())
        except self._portaudio.PortAudioError as error:
            raise SourceLost(f"cannot list the sound cards: {reason(error)}") from None
        if card.channels < self._channels:
            raise SourceLost(
                f"the sound card {card.name!r} has one channel, and [receiver] needs two; choose another card, "
                'or set signal = "audio" and remove audio_channel and channels'
            )
        self._blocks = queue.Queue(self._blocks.maxsize)
        self._after_loss, self._losing = None, False
        try:
            self._stream = self._portaudio.RawInputStream(
                device=card.number,
                samplerate=self._rate_hz,
                channels=self._channels,
                dtype="int16",
                blocksize=round(BLOCK_S * self._rate_hz),
                latency=_DRIVER_BUFFER_S,
                callback=self._on_block,
            )
            self._stream.start()
        except self._portaudio.PortAudioError as error:
            self.close()
            raise SourceLost(
                f"cannot record from {card.name!r} at {self._rate_hz:,.0f} Hz: {error.args[0]}; close any other "
                f"program that uses it, or set sample_rate in [receiver] (its own is {card.rate_hz:.0f})"
            ) from None
        self._heard_s, self._last_card = time.monotonic(), card
        log.info("recording from a sound card", card=card.name, rate_hz=self._rate_hz)

    def _rescan(self) -> None:
        """PortAudio lists the cards only when it starts, and sounddevice has no public way to restart it."""
        if time.monotonic() - self._scanned_s >= RESCAN_EVERY_S:
            self._scanned_s = time.monotonic()
            with contextlib.suppress(self._portaudio.PortAudioError):  # the last start may have failed
                self._portaudio._terminate()
            self._portaudio._initialize()

    def _choose(self, cards: list[Card]) -> Card:
        wanted = self._wanted
        if self._last_card and (not wanted or wanted.isdecimal()):
            # When a card is unplugged, its number and the title of default pass to another, such as the
            # laptop's microphone. Wait for the card that we had.
            wanted = _SLOT.sub("", self._last_card.name)
            same = [card for card in cards if card.driver == self._last_card.driver]
            found = [card for card in same if _SLOT.sub("", card.name) == wanted]
            found = [card for card in found if card.number == self._last_card.number] or found
        else:
            found = matching_cards(wanted, cards)
        if len(found) > 1:
            raise SourceLost(self._ambiguous(found))
        if not found:
            what = f"the sound card {wanted!r}" if wanted else "the default sound card"
            raise SourceLost(
                f"{what} is not there, or another program has it; plug it in (`groundstation ports` lists the cards)"
            )
        return found[0]

    def _ambiguous(self, found: list[Card]) -> str:
        choices = " or ".join(f"audio://{card.number} ({card.name})" for card in found)
        return f"{self.name} fits several sound cards; give more of the name, or {choices}"

    def _on_block(self, data: Any, samples: int, times: Any, status: Any) -> None:
        """Runs on PortAudio's thread, and must never wait."""
        # Some drivers give no time for the block, as a zero.
        waited_s = times.currentTime - times.inputBufferAdcTime - samples / self._rate_hz
        if not times.inputBufferAdcTime or not 0 < waited_s < 2 * QUEUE_S:
            waited_s = 0.0
        block = _Block(bytes(data), time.monotonic() - waited_s, self._losing or status.input_overflow)
        try:
            self._blocks.put_nowait(block)
            self._losing = False
        except queue.Full:
            self._losing = True

    def read(self) -> bytes:
        if self._stream is None:
            raise SourceLost(f"{self.name} is not open")
        if self._after_loss:
            block, self._after_loss = self._after_loss, None
        else:
            try:
                block = self._blocks.get(timeout=READ_TIMEOUT_S)
            except queue.Empty:
                self._check_still_there()
                return b""
            if block.follows_loss:
                self._after_loss = block
                raise Overrun(f"{self.name} lost samples, as the PC did not keep up; close other programs")
        self._heard_s = time.monotonic()
        self.delay_s, self.has_more = self._heard_s - block.ended_s, not self._blocks.empty()
        return block.data

    def _check_still_there(self) -> None:
        with contextlib.suppress(self._portaudio.PortAudioError):
            if self._stream.active and time.monotonic() - self._heard_s < SILENCE_LIMIT_S:
                return
        raise SourceLost(f"{self.name} was unplugged or has stopped; check the sound card and its cable")

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close(ignore_errors=True)
