"""An RTL-SDR dongle behind rtl_tcp: a 12-byte greeting, then u8 IQ; commands go the other way."""

import select
import socket
import struct
import time
from enum import IntEnum
from typing import NamedTuple

import structlog

from groundstation.common.errors import GroundstationError, SourceLost, reason
from groundstation.common.network import parse_address
from groundstation.flight.receiver import Receiver
from groundstation.sources.base import READ_TIMEOUT_S, LiveSource

MAGIC = b"RTL0"
GREETING_LAYOUT = struct.Struct(">4sII")  # the magic, the tuner's type, and its number of gains
COMMAND = struct.Struct(">BI")
DEFAULT_PORT = 1234
DEFAULT_RATE_HZ = 1_024_000
OPEN_TIMEOUT_S = 2.0
SILENCE_LIMIT_S = 5.0  # a dongle never pauses, so silence is a dead link that TCP has not noticed


log = structlog.get_logger()


class TunerChip(NamedTuple):
    name: str
    bands_mhz: tuple[tuple[float, float], ...]


# By librtlsdr's numbers, with the ranges commonly quoted for them. Single chips differ a little.
TUNER_CHIPS = {
    1: TunerChip("E4000", ((52, 1100), (1250, 2200))),
    2: TunerChip("FC0012", ((22, 948.6),)),
    3: TunerChip("FC0013", ((22, 1100),)),
    4: TunerChip("FC2580", ((146, 308), (438, 924))),
    5: TunerChip("R820T", ((24, 1766),)),
    6: TunerChip("R828D", ((24, 1766),)),
}


class DongleCommand(IntEnum):
    FREQUENCY_HZ = 1
    SAMPLE_RATE = 2
    MANUAL_GAIN = 3
    GAIN_TENTHS_DB = 4


def dongle_receiver(receiver: Receiver | None) -> Receiver:
    """[receiver] with rtl_tcp's defaults. It never answers a command, so what it would refuse is refused here."""
    if receiver is None:
        raise GroundstationError(
            'rtl_tcp gives samples, but the flight file has no [receiver]; add one with signal = "iq" and frequency_hz'
        )
    rate_hz = receiver.sample_rate or DEFAULT_RATE_HZ
    if receiver.signal != "iq":
        raise GroundstationError('rtl_tcp sends IQ samples; set signal = "iq" in [receiver]')
    if receiver.sample_format not in (None, "u8"):
        raise GroundstationError('rtl_tcp sends "u8" samples; remove sample_format from [receiver]')
    if receiver.frequency_hz is None or receiver.frequency_hz >= 1 << 32:
        raise GroundstationError(
            "rtl_tcp needs a frequency to tune to, below 4.29 GHz; in [receiver] set frequency_hz to the "
            "carrier's frequency less offset_hz, for example frequency_hz = 1_485_450_000"
        )
    if not (225_000 < rate_hz <= 300_000 or 900_000 < rate_hz <= 3_200_000):
        raise GroundstationError(
            f"an RTL-SDR cannot sample at {rate_hz:,.0f} Hz; in [receiver] set sample_rate between 225,001 "
            f"and 300,000 or between 900,001 and 3,200,000, for example {DEFAULT_RATE_HZ}"
        )
    return receiver.model_copy(update={"sample_rate": rate_hz, "sample_format": "u8"})


class RtlTcpSource(LiveSource):
    sets_sample_format = True

    def __init__(self, url: str, receiver: Receiver | None) -> None:
        self.name = url
        self._address = parse_address(url.partition("://")[2], "--source rtl_tcp://", DEFAULT_PORT)
        self._receiver = dongle_receiver(receiver)
        self._socket: socket.socket | None = None
        self._heard_s = 0.0
        self._range_warning: str | None = None

    def with_defaults(self, receiver: Receiver) -> Receiver:
        return dongle_receiver(receiver)

    def why_no_frames(self, *, wait: bool = False) -> str | None:
        return self._range_warning

    def open(self) -> None:
        self.close()
        try:
            self._socket = link = socket.create_connection(self._address, OPEN_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            raise SourceLost(
                f"cannot reach {self.name}: {reason(error)}; start rtl_tcp there (with -a 0.0.0.0 if it is "
                "another computer) and check the address"
            ) from None
        try:
            greeting = _receive_greeting(link)
            if len(greeting) == GREETING_LAYOUT.size and greeting.startswith(MAGIC):
                self._check_range(GREETING_LAYOUT.unpack(greeting)[1])
                link.sendall(_commands(self._receiver))
                link.settimeout(READ_TIMEOUT_S)
                self._heard_s = time.monotonic()
                return
            problem = "did not greet as rtl_tcp does; check the port"
        except TimeoutError:
            problem = "does not answer; rtl_tcp serves one program at a time, so close any other"
        except OSError as error:
            problem = f"broke off: {reason(error)}; check that rtl_tcp has its dongle"
        self.close()
        raise SourceLost(f"{self.name} {problem}")

    def _check_range(self, tuner_type: int) -> None:
        """A tuner that cannot reach the frequency goes on sending samples, of noise or of another band."""
        chip, frequency_mhz = TUNER_CHIPS.get(tuner_type), (self._receiver.frequency_hz or 0) / 1e6
        warning = None
        if chip and not any(low <= frequency_mhz <= high for low, high in chip.bands_mhz):
            bands = " and ".join(f"{low:,g} to {high:,g}" for low, high in chip.bands_mhz)
            warning = (
                f"frequency_hz is {frequency_mhz:,.7g} MHz, beyond the range of the dongle's {chip.name} tuner "
                f"({bands} MHz); check it, or use a frequency converter and give its output as frequency_hz"
            )
            if warning != self._range_warning:
                log.warning(warning)
        self._range_warning = warning

    def read(self) -> bytes:
        if self._socket is None:
            raise SourceLost(f"{self.name} is not open")
        self.has_more = False
        try:
            data = self._socket.recv(1 << 18)
            self.has_more = bool(select.select([self._socket], [], [], 0)[0])
        except TimeoutError:
            if time.monotonic() - self._heard_s < SILENCE_LIMIT_S:
                return b""
            raise SourceLost(f"{self.name} has stopped sending; check the dongle and the network") from None
        except OSError as error:
            raise SourceLost(f"lost {self.name}: {reason(error)}; check rtl_tcp and the network") from None
        if not data:
            raise SourceLost(f"{self.name} closed the connection; check rtl_tcp and its dongle")
        self._heard_s = time.monotonic()
        return data

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None


def _receive_greeting(link: socket.socket) -> bytes:
    greeting, deadline_s = b"", time.monotonic() + OPEN_TIMEOUT_S
    while len(greeting) < GREETING_LAYOUT.size and time.monotonic() < deadline_s:
        if not (more := link.recv(GREETING_LAYOUT.size - len(greeting))):
            break
        greeting += more
    return greeting


def _commands(receiver: Receiver) -> bytes:
    values = {
        DongleCommand.SAMPLE_RATE: receiver.sample_rate,
        DongleCommand.FREQUENCY_HZ: receiver.frequency_hz,
        DongleCommand.MANUAL_GAIN: receiver.gain_db is not None,
        DongleCommand.GAIN_TENTHS_DB: None if receiver.gain_db is None else 10 * receiver.gain_db,
    }
    return b"".join(COMMAND.pack(code, round(value)) for code, value in values.items() if value is not None)
