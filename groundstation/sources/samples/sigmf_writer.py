"""Records live samples as SigMF. They matter less than the bits, so no failure here is ever raised."""

import json
import shutil
import threading
from contextlib import suppress
from io import FileIO
from itertools import count
from pathlib import Path

import structlog

from groundstation import __version__
from groundstation.common.errors import reason
from groundstation.common.utc import iso
from groundstation.flight.receiver import Receiver
from groundstation.radio.formats import SampleFormat
from groundstation.recording.appended import is_at, put_back, write_all
from groundstation.sources.samples.sigmf import DATA_SUFFIX, META_SUFFIX

RESERVE_BYTES = 256 << 20
"""Left free for the bits: over two weeks of them at 1,280 bit/s."""
CHECK_EVERY_S = 1.0

log = structlog.get_logger()


class SigmfRecorder:
    """One pair of files for one sample format, with a new capture after every break."""

    def __init__(self, folder: Path, form: SampleFormat, receiver: Receiver) -> None:
        self.form = form
        self._folder, self._receiver = folder, receiver
        self._value_bytes = form.plain_value_bytes  # SigMF has no 24-bit type
        self._path: Path | None = None
        self._file: FileIO | None = None
        self._captures: list[dict[str, object]] = []
        self._samples = 0
        self._checked_s: float | None = None
        self._failing = False
        self._has_identity = True
        self.restoring: threading.Thread | None = None

    def write(self, data: bytes, now_s: float) -> None:
        """`data` is whole samples, the last of which arrived at `now_s`."""
        samples = len(data) // self.form.sample_bytes
        due = self._checked_s is None or abs(now_s - self._checked_s) >= CHECK_EVERY_S
        if not samples or (self._failing and not due):
            return
        try:
            if due:
                self._checked_s = now_s
                self._check_room()
                self._check_files()
            file = self._file or self._begin_capture(now_s - samples / self.form.rate_hz)
            write_all(file, self.form.plain(data))
        except OSError as error:
            self.interrupt()
            if not self._failing:
                cure = "the bits are still recorded; free some space and the samples resume"
                log.error("samples are not being recorded", cause=reason(error), cure=cure)
            self._failing, self._checked_s = True, now_s
            return
        self._samples += samples
        if self._failing:
            log.info("samples are being recorded again")
            self._failing = False

    def interrupt(self) -> None:
        """End the capture and close the file; a later write starts another capture."""
        with suppress(OSError):
            self._check_files()
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            self._file = None

    def _check_room(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        # Resuming takes more room than stopping, or the recording would stutter at the limit.
        needed_bytes = RESERVE_BYTES + self._failing * RESERVE_BYTES // 4
        if (free_bytes := shutil.disk_usage(self._folder).free) < needed_bytes:
            raise OSError(f"only {free_bytes >> 20} MiB of the disk is free")

    @property
    def _bytes(self) -> int:
        return self._samples * self._value_bytes * self.form.channels

    def _check_files(self) -> None:
        """If another program has moved or replaced the samples, go on in a new pair, and put the old one back.

        That may be gigabytes, for which the bits must not wait.
        """
        if not (path := self._path) or not (file := self._file):
            return
        if not path.with_suffix(META_SUFFIX).exists():
            self._describe(path)
        if self._has_identity and not is_at(file, path):
            self._describe(path)
            self.restoring = threading.Thread(target=_restore, args=(file, path), name="samples")
            self.restoring.start()
            self._file = self._path = None

    def _begin_capture(self, time_s: float) -> FileIO:
        if not (self._path and self._path.is_file() and self._path.stat().st_size >= self._bytes):
            self._path, self._captures, self._samples = self._claim_name(), [], 0
        self._file = file = FileIO(self._path, "r+")
        self._has_identity = is_at(file, self._path)
        # A write that failed may have left part of a sample.
        file.seek(file.truncate(self._bytes))
        capture: dict[str, object] = {
            "core:sample_start": self._samples,
            "core:datetime": iso(time_s, "microseconds"),
        }
        if self._receiver.signal == "iq" and self._receiver.frequency_hz:
            capture["core:frequency"] = self._receiver.frequency_hz
        self._captures = [old for old in self._captures if old["core:sample_start"] != self._samples]
        self._captures.append(capture)
        self._describe(self._path)
        return file

    def _describe(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(self._description(), indent=2) + "\n", encoding="utf-8")
        draft.replace(path.with_suffix(META_SUFFIX))

    def _claim_name(self) -> Path:
        numbers = count(1)
        while True:
            number = next(numbers)
            path = self._folder / f"samples{f'-{number}' if number > 1 else ''}{DATA_SUFFIX}"
            if not path.with_suffix(META_SUFFIX).exists():
                with suppress(FileExistsError):
                    path.touch(exist_ok=False)
                    return path

    def _description(self) -> dict[str, object]:
        is_iq, bits = self._receiver.signal == "iq", 8 * self._value_bytes
        common = {
            "core:datatype": f"{'c' if is_iq else 'r'}{self.form.kind}{bits}{'_le' if bits > 8 else ''}",
            "core:sample_rate": self.form.rate_hz,
            "core:num_channels": 1 if is_iq else self.form.channels,
            "core:version": "1.2.2",
            "core:recorder": f"groundstation {__version__}",
        }
        return {"global": common, "captures": self._captures, "annotations": []}


def _restore(file: FileIO, path: Path) -> None:
    with file:
        try:
            copy, what = put_back(file, path)
            copy.close()
            log.warning(f"{path} {what}")
        except OSError as error:
            log.error(f"{path} was moved or replaced while in use, and cannot be put back: {reason(error)}")
