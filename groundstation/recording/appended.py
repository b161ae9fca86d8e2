"""One file of a recording, which stays whole whatever other programs do to it meanwhile.

Sync and backup tools replace a file by a copy, and people move or delete folders. Whoever has the file open can
still read it then, and so put it back. A copy made over the file itself cuts off its newest bytes, so those are also
kept in memory. What another program left in the file's place is never destroyed, unless it is only an older copy.
"""

import io
import itertools
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from groundstation.common.blocks import BLOCK_BYTES
from groundstation.common.system import sync_file, sync_folder

RECENT_BYTES = 1 << 20
"""Nearly two hours of the default stream."""
_READ_BACK_BYTES = 4096


class Mended(NamedTuple):
    what: str
    """In words, without the file's name."""
    lost_bytes: int = 0


class AppendedFile:
    """Bytes are `held` until written, then `unsynced` until the disk has them for sure."""

    def __init__(self, path: Path, first: bytes = b"") -> None:
        self.path, self.held = path, bytearray(first)
        self.file: io.FileIO | None = None
        self.unsynced = 0
        self._recent = bytearray()
        """The last bytes written."""
        self._older_bytes = self._older_crc = 0
        """Of all that was written before those."""
        self._checked_bytes = 0
        self._has_identity = True

    @property
    def beyond_rewriting(self) -> int:
        """How many unsynced bytes had to be dropped from memory, and so cannot be written again."""
        return max(0, self.unsynced - len(self._recent))

    @property
    def _size(self) -> int:
        return self._older_bytes + len(self._recent)

    def flush(self, most_unsynced_bytes: int) -> None:
        if self.file is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.file = self.path.open("xb+", buffering=0)
            # Some network file systems give a file a new number each time that they are asked.
            self._has_identity = is_at(self.file, self.path)
            sync_folder(self.path.parent)
        while self.held:
            written = os.write(self.file.fileno(), self.held)
            self._recent += self.held[:written]
            self.unsynced += written
            del self.held[:written]
        excess = len(self._recent) - max(RECENT_BYTES, min(self.unsynced, most_unsynced_bytes))
        if excess > 0:
            self._older_crc = zlib.crc32(self._recent[:excess], self._older_crc)
            self._older_bytes += excess
            del self._recent[:excess]

    def write_again(self) -> None:
        """After a failed sync the system may have dropped those bytes, and still let the next sync succeed."""
        self._take_back(min(self.unsynced, len(self._recent)))
        self.unsynced = 0

    def _take_back(self, count: int) -> None:
        if self.file and count:
            self.held[:0] = self._recent[-count:]
            del self._recent[-count:]
            self._checked_bytes = min(self._checked_bytes, self._size)
            self.file.seek(self._size)

    def start_again(self, content: bytes) -> None:
        """For a short file whose content has changed."""
        if self.file:
            self.file.seek(0)
            self.file.truncate()
        self.held, self._recent, self.unsynced, self._checked_bytes = bytearray(content), bytearray(), 0, 0

    def mend(self) -> Iterator[Mended]:
        """Undo what others have done to the file since the last call."""
        if not (file := self.file):
            return
        try:
            if not self._ends_as_written(file):
                yield self._mend_content(file)
            self._checked_bytes = self._size
            if not (is_at(file, self.path) if self._has_identity else self.path.exists()):
                self.file, what = put_back(file, self.path)
                self.unsynced = 0
                file.close()
                yield Mended(what)
        finally:
            self.file.seek(self._size)

    def _ends_as_written(self, file: io.FileIO) -> bool:
        """A file that was cut is as long as ever after the next write, but has zeros before that write."""
        start = max(self._older_bytes, self._checked_bytes - _READ_BACK_BYTES)
        file.seek(start)
        return file.read(self._size - start + 1) == self._recent[start - self._older_bytes :]

    def _mend_content(self, file: io.FileIO) -> Mended:
        crc = last_data = 0
        for start, block in _blocks(file, self._older_bytes):
            crc = zlib.crc32(block, crc)
            last_data = start + len(data) if (data := block.rstrip(b"\0")) else last_data
        file.seek(self._older_bytes)
        found = file.read(len(self._recent) + 1)
        what = "was cut or overwritten while in use"
        if len(found) > len(self._recent) or any(
            theirs and theirs != ours for theirs, ours in zip(found, self._recent, strict=False)
        ):
            with (aside := _free_name(self.path)).open("xb") as copy:
                file.seek(0)
                shutil.copyfileobj(file, copy)
            what += f" (what it held is in {aside.name})"
        file.seek(self._older_bytes)
        write_all(file, self._recent)
        file.truncate()
        self.unsynced = max(self.unsynced, len(self._recent))
        if crc == self._older_crc:
            return Mended(f"{what}; written again, nothing lost")
        lost_bytes = self._older_bytes - last_data or self._older_bytes
        self._older_crc = 0
        for _, block in _blocks(file, self._older_bytes):
            self._older_crc = zlib.crc32(block, self._older_crc)
        return Mended(
            f"{what}; {lost_bytes} bytes before offset {self._older_bytes} could not be written again",
            lost_bytes,
        )


def is_at(file: io.FileIO, path: Path) -> bool:
    """Whether the path still leads to this open file."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except (FileNotFoundError, NotADirectoryError):
        return False


def put_back(file: io.FileIO, path: Path) -> tuple[io.FileIO, str]:
    """Copy an open file to the path that it has lost, in one step. Gives the copy, open, and the story in words."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    copy = draft.open("wb+", buffering=0)
    try:
        for _, block in _blocks(file, os.fstat(file.fileno()).st_size):
            write_all(copy, block)
        sync_file(copy.fileno())
        what = f"was {'replaced' if path.exists() else 'moved or deleted'} while in use"
        if path.exists() and not _is_older_copy(path, file):
            what += f" (the other file is kept as {path.rename(_free_name(path)).name})"
        draft.replace(path)
    except OSError:
        copy.close()
        with suppress(OSError):
            draft.unlink()
        raise
    sync_folder(path.parent)
    return copy, f"{what}; written again, nothing lost"


def write_all(file: io.FileIO, data: bytes | bytearray) -> None:
    written = 0
    while written < len(data):
        written += file.write(data[written:])


def _blocks(file: io.FileIO, size: int) -> Iterator[tuple[int, bytes]]:
    for start in range(0, size, BLOCK_BYTES):
        file.seek(start)
        yield start, file.read(min(BLOCK_BYTES, size - start))


def _is_older_copy(path: Path, file: io.FileIO) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb", buffering=0) as other:
                size = path.stat().st_size
                pairs = zip(_blocks(other, size), _blocks(file, size), strict=True)
                return all(theirs == ours for theirs, ours in pairs)
    return False


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.found-{number}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
