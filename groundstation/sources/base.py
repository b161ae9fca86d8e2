"""The two kinds of source: live ones for the daemon, stored ones for everything else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from groundstation.common.blocks import Progress
from groundstation.common.errors import SourceLost
from groundstation.common.origin import Origin
from groundstation.flight.model import Flight
from groundstation.flight.receiver import Receiver
from groundstation.radio.formats import SampleFormat
from groundstation.recording.logbook import Entry
from groundstation.scans.stream import Piece

READ_TIMEOUT_S = 0.2


class Overrun(SourceLost):
    """Some data was lost at this point of the stream. The source is still open, and reading may go on."""


class LiveSource(ABC):
    """Used from one thread: open, read until SourceLost, close, open again.

    To add a kind, write a subclass and name it in `live.opening.SCHEMES`.
    """

    name: str
    delay_s: float = 0.0
    """How long before `read` returned them its last bits were on the air."""
    has_more: bool = False
    """More was already waiting when the last `read` took its bytes."""
    sender: tuple[str, int] | None = None
    """The host and port that sent the last datagram, if the source takes datagrams."""
    is_serial_port: bool = False
    """It has a cable and a baud rate, of which advice may speak."""
    sets_sample_format: bool = False
    """The source fixes the format of its samples, so sample_format in [receiver] cannot be wrong."""

    def claim(self) -> None:  # noqa: B027
        """Called once at the start, to take hold of a local device or port. Raises SourceBusy if it is taken."""

    @abstractmethod
    def open(self) -> None:
        """Raises SourceLost, within a few seconds, if it cannot be had now."""

    @abstractmethod
    def read(self) -> bytes:
        """What has arrived, as soon as there is any; empty after READ_TIMEOUT_S. Raises SourceLost."""

    @abstractmethod
    def close(self) -> None:
        """Safe to call when not open."""

    def quality(self) -> dict[str, float]:
        """Current measurements of the signal, for `link`. Called from another thread."""
        return {}

    def with_defaults(self, receiver: Receiver) -> Receiver:
        """The flight's [receiver], completed with what this kind of source is known to send."""
        return receiver

    def why_no_frames(self, *, wait: bool = False) -> str | None:
        """A cause that only the source can see, with its cure. It answers at once unless `wait` is set."""
        return None


class SampleKeeper(Protocol):
    """Where a radio source's samples go, if they are wanted."""

    form: SampleFormat

    def write(self, data: bytes, now_s: float) -> None: ...

    def interrupt(self) -> None: ...


KeepSamples = Callable[[SampleFormat, Receiver], SampleKeeper]


@dataclass(frozen=True)
class FileRequest:
    """A file that the user named, and the options that bear on reading it."""

    path: Path
    flight: Flight
    start_s: float | None
    channel: int | None


@dataclass(frozen=True)
class FileReader:
    """How to read one file. To add a kind of file, name a function that gives this in `stored.FILE_KINDS`."""

    pieces: Callable[[Progress], Iterable[Piece]]
    why_no_frames: Callable[[], str | None] = lambda: None


@dataclass(frozen=True)
class StoredInput:
    """A recording or file, ready to be read any number of times."""

    path: Path
    flight: Flight
    """As the link describes it, or else the table of [inputs] that this file is read by."""
    station: str
    files: tuple[Path, ...]
    """What the scans depend on; the first holds the data."""
    pieces: Callable[[Progress], Iterable[Piece]]
    clock_steps: tuple[tuple[float, float], ...] = field(default=())
    """When the PC's clock stepped (by the new clock), and by how many seconds."""
    by_arrival: bool = False
    """A follower's recording with late scans, which `read_flight` must put in flight order."""
    began_s: float | None = None
    """By its own times or --start, if it has either."""
    clock_offset_s: float = 0.0
    """All that the user added to its times. It is already in `pieces`."""
    stated_offset_s: float | None = None
    """The part of that which is for this input alone."""
    origin: Origin = Origin.LIVE
    notes: tuple[str, ...] = ()
    """What a result from this input should mention."""
    why_no_frames: Callable[[], str | None] = lambda: None
    """A cause that the bits cannot show, with its cure. It may take seconds."""
    logbook: tuple[Entry, ...] = ()
    """A recording's alarms, notes and commands, on the clock of its scans."""
