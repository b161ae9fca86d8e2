"""Write a recording: append-only files that hold their bytes in memory while the disk refuses them."""

import csv
import errno
import io
import itertools
import json
import shutil
import threading
from contextlib import suppress
from pathlib import Path

import structlog

from groundstation import __version__
from groundstation.common.errors import GroundstationError, reason
from groundstation.common.names import file_name
from groundstation.common.origin import Origin
from groundstation.common.system import sync_file, sync_folder
from groundstation.common.utc import iso
from groundstation.flight.load import flight_copy
from groundstation.flight.model import Flight
from groundstation.recording.appended import AppendedFile
from groundstation.recording.reader import ABOUT, EVENTS, FORMAT, STREAM, TIMES

MAX_HELD_BYTES = 32 << 20
"""How much may wait in memory for the disk: over a day of the default stream, with its times."""

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""These do not stop a station from starting: it may be restarting in flight, and can hold data in memory."""

_TELL_OF_HARM_S = 60.0

log = structlog.get_logger()


def bytes_per_hour(flight: Flight) -> float:
    """The stream and its times, without samples."""
    rows_per_s = min(2 + 1 / flight.frame.period_s, 1000)
    return 3600 * (flight.frame.bit_rate / 8 + 38 * rows_per_s)


def new_folder(root: Path, station: str, time_s: float) -> Path:
    """Make a folder for a run. An existing one is never used again, even if the clock has gone back."""
    stem = f"{iso(time_s, 'seconds').replace(':', '').replace('-', '')}-{file_name(station)}"
    folder = root / stem
    try:
        root.mkdir(parents=True, exist_ok=True)
        for number in itertools.count(2):
            with suppress(FileExistsError):
                folder.mkdir()
                break
            folder = root / f"{stem}-{number}"
    except OSError as error:
        _refuse_unless_full(root, error)
    return folder


def _refuse_unless_full(folder: Path, error: OSError) -> None:
    if error.errno not in _DISK_FULL:
        raise GroundstationError(
            f"cannot record under {folder}: {reason(error)}; choose another folder with --record"
        ) from None


def _advice(error: OSError) -> str:
    if error.errno in _DISK_FULL:
        return "free some space"
    if error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
        return "make the folder writable again, or restart with --record on another disk"
    if error.errno in (errno.EINVAL, errno.ENOTSUP):
        return "this file system cannot guard against a power cut; restart with --record on a local disk"
    return "the disk may be failing or unplugged; check it, or restart with --record on another disk"


class Recorder:
    """Writes one run's recording. A mark or an event applies to the end of the stream so far."""

    def __init__(
        self,
        folder: Path,
        flight: Flight,
        station: str,
        origin: Origin = Origin.LIVE,
        site_deg: tuple[float, float] | None = None,
    ) -> None:
        self._flight, self._station = flight, station
        self.origin, self.site_deg = origin, site_deg
        self.recorded_bytes = 0
        self.lost_bytes = 0
        self._write_error: OSError | None = None
        self._sync_error: OSError | None = None
        self._mend_error: OSError | None = None
        self._harm: tuple[float, str] | None = None
        """When another program last destroyed a part of the recording, and the words for it."""
        self._lock, self._syncing = threading.Lock(), threading.Lock()
        self._lost_in_this_fault = 0
        self._files: list[AppendedFile] = []
        self._begin(folder)
        try:
            for each in self._files:
                each.flush(MAX_HELD_BYTES)
        except OSError as error:
            _refuse_unless_full(folder, error)
            self._write_failed(error)
        else:
            self.sync(0.0)
        sync_folder(folder.parent)

    def _begin(self, folder: Path) -> None:
        self.folder, self._finished = folder, len(self._files)
        """How many of the files are of earlier folders."""
        self._offset, self._marked_offset = 0, -1
        self._about = AppendedFile(folder / ABOUT, self._about_text())
        self._events = AppendedFile(folder / EVENTS, b"offset,utc,kind,detail\n")
        self._times = AppendedFile(folder / TIMES, b"offset,utc\n")
        self._stream = AppendedFile(folder / STREAM)
        # In this order, so that no bytes can reach the disk without what is needed to read them rightly.
        self._files += [AppendedFile(folder / name, data) for name, data in flight_copy(self._flight).items()]
        self._files += [self._about, self._events, self._times, self._stream]

    def _about_text(self) -> bytes:
        about = {"format": FORMAT, "station": self._station, "version": __version__, "origin": self.origin}
        return (
            json.dumps(about | ({"simulated_site": self.site_deg} if self.site_deg else {})).encode() + b"\n"
        )

    def become(self, origin: Origin, time_s: float, site_deg: tuple[float, float] | None = None) -> None:
        """Change the origin. A recording has only one, so later data goes into a new folder.

        If nothing has been recorded yet, the present folder is kept and its origin is corrected.
        """
        with self._syncing, self._lock:
            self.origin, self.site_deg = origin, site_deg
            if self._offset:
                self._begin(_another_folder(self.folder, self._station, time_s))
            else:
                self._about.start_again(self._about_text())
            self._flush(time_s)

    @property
    def offset(self) -> int:
        """The length of this folder's stream so far."""
        return self._offset

    @property
    def fault(self) -> str | None:
        """Why the disk is refusing data now."""
        return reason(error) if (error := self._write_error or self._sync_error or self._mend_error) else None

    @property
    def trouble(self) -> str | None:
        """The fault, what becomes of the data, and what to do."""
        if not (error := self._write_error or self._sync_error):
            if self._mend_error:
                return (
                    f"Cannot record: a file in {self.folder} was moved or replaced, and cannot be put back: "
                    f"{self.fault}. Keep the station running; {_advice(self._mend_error)}"
                )
            return self._harm[1] if self._harm else None
        fate = "Bytes are being lost" if self._lost_in_this_fault else "Data is held in memory"
        if not self._write_error:
            fate = "Data is written, but may not be reaching the disk"
        return f"Cannot record: {reason(error)}. {fate}; {_advice(error)}"

    @property
    def held_bytes(self) -> int:
        return sum(len(each.held) for each in self._files)

    def free_bytes(self) -> int | None:
        try:
            return shutil.disk_usage(self.folder.parent).free
        except OSError:
            return None

    def append(self, data: bytes, time_s: float) -> None:
        with self._lock:
            if self._write_error and (
                self._lost_in_this_fault or self.held_bytes + len(data) > MAX_HELD_BYTES
            ):
                self._lost_in_this_fault += len(data)
                self.lost_bytes += len(data)
                return
            self._stream.held += data
            self._offset += len(data)
            self.recorded_bytes += len(data)
            if not self._write_error:
                self._flush(time_s)

    def mark(self, time_s: float) -> None:
        """All bytes so far had arrived by this time."""
        with self._lock:
            if self._offset > self._marked_offset and not self._lost_in_this_fault:
                self._marked_offset = self._offset
                self._times.held += f"{self._offset},{iso(time_s, 'microseconds')}\n".encode()
                if not self._write_error:
                    self._flush(time_s)

    def event(self, kind: str, detail: str, time_s: float) -> None:
        with self._lock:
            self._note(kind, detail, time_s)
            if not self._write_error:
                self._flush(time_s)

    def sync(self, time_s: float) -> None:
        """Write again what the disk refused, and fsync every file. This may take a while."""
        with self._syncing:
            with self._lock:
                self._mend(time_s)
                self._flush(time_s)
            try:
                if self._sync_error:
                    self._sync_again(time_s)
                self._sync_written()
            except OSError as error:
                known, self._sync_error = self.fault, error
                if not known:
                    log.error(self.trouble)
            if self._finished and not self.fault:
                self._let_go_of_finished()

    def _mend(self, time_s: float) -> None:
        known, failure = self._mend_error, None
        if self._harm and not 0 <= time_s - self._harm[0] < _TELL_OF_HARM_S:
            self._harm = None
        for each in self._files:
            try:
                for mended in each.mend():
                    self._note("disk", f"{each.path.name} {mended.what}", time_s)
                    log.warning(words := f"{each.path} {mended.what}")
                    if mended.lost_bytes:
                        self.lost_bytes += mended.lost_bytes
                        self._harm = time_s, f"{words}. Stop the program that writes there, and keep its copy"
            except OSError as error:
                failure = error
        self._mend_error = failure
        if failure and not known:
            log.error(self.trouble)

    def _let_go_of_finished(self) -> None:
        """An earlier folder that is safe on the disk is the user's to move or delete."""
        with self._lock:
            finished, self._files = self._files[: self._finished], self._files[self._finished :]
            self._finished = 0
        for each in finished:
            if each.file:
                each.file.close()

    def _sync_written(self) -> None:
        """The slow part is outside the lock, so that it never holds up the receiver."""
        for each in self._files:
            if each.file and (written := each.unsynced):
                sync_file(each.file.fileno())
                with self._lock:
                    each.unsynced -= written

    def _sync_again(self, time_s: float) -> None:
        """After a failed sync: once syncs work again, rewrite and sync every byte in doubt, and end the fault."""
        for each in self._files:
            if each.file and each.unsynced:
                sync_file(each.file.fileno())
        with self._lock:
            beyond_rewriting = self._stream.beyond_rewriting
            for each in self._files:
                each.write_again()
            self._flush(time_s)
        if self._write_error:
            return
        self._sync_written()
        fate = (
            f"{beyond_rewriting} bytes may be damaged" if beyond_rewriting else "written again, nothing lost"
        )
        cause, self._sync_error = self.fault, None
        self.event("disk", f"syncs failed; {fate}: {cause}", time_s)
        log.info(f"recording again: {fate}")

    def close(self, time_s: float) -> None:
        self.sync(time_s)
        if self.held_bytes:
            log.error(f"{self.held_bytes} bytes could not be recorded: {self.fault}")
        elif self._mend_error:
            log.error(
                f"the recording in {self.folder} is not whole: a file could not be put back: {self.fault}"
            )
        elif self._sync_error:
            self.event("disk", f"syncs still failed at the end, so data may be lost: {self.fault}", time_s)
            log.error(
                f"the recording may not have reached the disk: {self.fault}; copy {self.folder} to another now"
            )
        for each in self._files:
            if each.file:
                each.file.close()

    def _note(self, kind: str, detail: str, time_s: float) -> None:
        row = io.StringIO()
        cells = (self._offset, iso(time_s, "microseconds"), kind, " ".join(detail.replace("\0", " ").split()))
        csv.writer(row, lineterminator="\n").writerow(cells)
        self._events.held += row.getvalue().encode(errors="replace")

    def _flush(self, time_s: float) -> None:
        try:
            for each in self._files:
                if each.held or not each.file:
                    each.flush(MAX_HELD_BYTES)
        except OSError as error:
            self._write_failed(error)
            return
        if self._write_error:
            if self._lost_in_this_fault:
                self._note("gap", f"{self._lost_in_this_fault} bytes lost: {self.fault}", time_s)
            elif not self._sync_error:
                self._note("disk", f"held in memory and written late, nothing lost: {self.fault}", time_s)
            if not self._sync_error:
                log.info("recording again", lost_bytes=self._lost_in_this_fault)
            self._write_error, self._lost_in_this_fault = None, 0
            self._flush(time_s)

    def _write_failed(self, error: OSError) -> None:
        if not self._write_error:
            log.error(
                f"cannot write the recording: {reason(error)}; holding data in memory; {_advice(error)}"
            )
        self._write_error = error


def _another_folder(folder: Path, station: str, time_s: float) -> Path:
    try:
        return new_folder(folder.parent, station, time_s)
    except GroundstationError:  # the data waits in memory until the disk takes it
        return folder.with_name(f"{folder.name}-next")
