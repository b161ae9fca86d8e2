"""A long flight's wide columns, such as its readings and counts, kept in a temporary file instead of in memory."""

import dataclasses
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from groundstation.common.arrays import Ints
from groundstation.common.errors import GroundstationError, reason
from groundstation.scans.batch import Scans, concatenate, stack

MOST_BYTES_IN_MEMORY = 64 << 20
"""Of the wide columns. That is about 14 hours of the default frame."""
_WIDE = ("counts", "parity_failed", "mv", "cell_flags", "reference_failed")
_MOST_ROWS_TAKEN = 32_768


@contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GroundstationError(
            f"this flight is too long for memory, and {tempfile.gettempdir()} could not hold its readings "
            f"({reason(error)}); make room there, or name another folder in the variable TMPDIR"
        ) from None


class _Shelf:
    """One column of Scans, batch after batch. Each batch is stored transposed, so that one module is quick to read."""

    def __init__(self, like: NDArray[Any]) -> None:
        self.dtype, self.width = like.dtype, like.shape[1]
        with _needing_room():
            self._file = tempfile.TemporaryFile(prefix="groundstation-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.ends = [0]
        self._places: list[tuple[int, np.dtype[Any]] | None] = []
        """Of each batch, with its type there; None if it is all zeros."""

    def add(self, batch: NDArray[Any]) -> None:
        self.ends.append(self.ends[-1] + len(batch))
        if not batch.any():
            self._places.append(None)
            return
        stored = np.min_scalar_type(batch.max()) if batch.dtype.kind == "u" else batch.dtype
        with _needing_room():
            self._places.append((self._file.seek(0, 2), stored))
            self._file.write(np.ascontiguousarray(batch.T, stored).data)
            self._file.flush()

    def whole(self) -> Any:
        return Shelved(self, range(self.ends[-1]))

    def read(self, rows: Ints, first: int, width: int) -> NDArray[Any]:
        """`rows` rise, and may repeat."""
        taken, cuts = np.zeros((width, len(rows)), self.dtype), rows.searchsorted(self.ends)
        for batch in np.flatnonzero(np.diff(cuts)).tolist():
            if place := self._places[batch]:
                start, part = self.ends[batch], slice(cuts[batch], cuts[batch + 1])
                block = np.empty((width, self.ends[batch + 1] - start), place[1])
                self._file.seek(place[0] + first * block[0].nbytes)
                self._file.readinto(block.data)
                is_whole = part.stop - part.start == block.shape[1] and (np.diff(rows[part]) == 1).all()
                taken[:, part] = block if is_whole else block[:, rows[part] - start]
        return taken.T


class Shelved(NDArrayOperatorsMixin):
    """It serves as the array. A few rows, or one column, are read when asked for; anything else reads it all."""

    ndim = 2

    def __init__(self, shelf: _Shelf, rows: range | Ints) -> None:
        self._shelf, self._rows = shelf, rows
        self.shape, self.dtype = (len(rows), shelf.width), shelf.dtype

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> Any:
        rows, columns = key if isinstance(key, tuple) else (key, None)
        if isinstance(rows, int | np.integer):
            return self[np.array([rows])][(0, *key[1:]) if isinstance(key, tuple) else 0]
        chosen = self._rows[rows] if isinstance(rows, slice) else self._numbers()[rows]
        part = Shelved(self._shelf, chosen)
        if isinstance(columns, int | np.integer):
            return part._read(int(columns) % self.shape[1], 1)[:, 0]
        if columns is not None:
            return np.asarray(part)[:, columns]
        return part if len(part) > _MOST_ROWS_TAKEN else np.asarray(part)

    def _numbers(self) -> Ints:
        rows = self._rows
        return np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows

    def _read(self, first: int, width: int) -> NDArray[Any]:
        rows = self._numbers()
        if (np.diff(rows) >= 0).all():
            return self._shelf.read(rows, first, width)
        rising, places = np.unique(rows, return_inverse=True)
        return self._shelf.read(rising, first, width)[places]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._read(0, self.shape[1]), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        arrays = (np.asarray(each) if isinstance(each, Shelved) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **keys)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)


def gather(batches: Iterable[Scans], *, may_shelve: bool) -> Scans | None:
    """All the batches as one; None if there are none."""
    rest, kept, size = iter(batches), [], 0
    for scans in rest:
        kept.append(scans)
        size += sum(each.nbytes for name in _WIDE if isinstance(each := getattr(scans, name), np.ndarray))
        if may_shelve and size > MOST_BYTES_IN_MEMORY:
            return _shelved(chain(_emptying(kept), rest))
    return concatenate(kept) if kept else None


def _emptying(batches: list[Scans]) -> Iterator[Scans]:
    while batches:
        yield batches.pop(0)


def _shelved(batches: Iterator[Scans]) -> Scans:
    first = next(batches)
    has_words = first.counts.dtype != np.uint8
    columns: dict[str, _Shelf | _Growing | _Listed] = {}
    for name in (field.name for field in dataclasses.fields(Scans)):
        if name == "lists" or (name in ("counts", "parity_failed") and not has_words):
            columns[name] = _Listed()
        else:
            columns[name] = (_Shelf if name in _WIDE else _Growing)(getattr(first, name))
    for scans in chain([first], batches):
        for name, column in columns.items():
            column.add(getattr(scans, name))
    return Scans(**{name: column.whole() for name, column in columns.items()})


class _Growing:
    """A narrow column, in one piece that grows in place. One that never changes takes no room."""

    def __init__(self, like: NDArray[Any]) -> None:
        self._first, self._data, self._rows = like[:1].copy(), bytearray(), 0

    def add(self, batch: NDArray[Any]) -> None:
        data, first = batch.tobytes(), self._first.tobytes()
        if self._data or data != first * len(batch):
            self._data = self._data or bytearray(first * self._rows)
            self._data += data
        self._rows += len(batch)

    def whole(self) -> NDArray[Any]:
        shape = (self._rows, *self._first.shape[1:])
        if not self._data:
            return np.broadcast_to(self._first, shape)
        return np.frombuffer(self._data, self._first.dtype).reshape(shape)


class _Listed:
    """A column of objects, such as lists or frames that vary in length."""

    def __init__(self) -> None:
        self._parts: list[NDArray[Any]] = []

    def add(self, batch: NDArray[Any]) -> None:
        self._parts.append(batch)

    def whole(self) -> NDArray[Any]:
        return stack(self._parts)
