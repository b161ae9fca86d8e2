"""The bytes of frames that vary in length, without the zeros that would pad them all to the longest."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from groundstation.common.arrays import Bytes, Ints


class VaryingFrames(NDArrayOperatorsMixin):
    """It serves as the padded array, a row a frame, which is made only when more than whole rows is asked for."""

    ndim = 2

    def __init__(
        self,
        frames: Sequence[bytes] | NDArray[np.object_],
        raw: Mapping[str, NDArray[Any]] | None = None,
        unread: Mapping[str, str] | None = None,
    ) -> None:
        self.frames = frames if isinstance(frames, np.ndarray) else np.fromiter(frames, object, len(frames))
        self.raw = raw or {}
        """For lines: each field's raw numbers by its key, or an array of them for each line if it is a list.

        They go with the bytes, since a row cannot be read again without the header that came before it."""
        self.unread = unread or {}
        """For lines: by a field's key, what stood in its place when it first had no value."""

    @classmethod
    def of(cls, counts: Any, size: Ints | None = None) -> "VaryingFrames":
        """From itself, or from rows that are padded beyond `size`. Words wider than a byte keep their type."""
        if isinstance(counts, cls):
            return counts
        if counts.dtype != np.uint8:
            return cls([*counts])
        data, width = counts.tobytes(), counts.shape[1]
        sizes = [width] * len(counts) if size is None else size.tolist()
        return cls([data[row * width : row * width + end] for row, end in enumerate(sizes)])

    def as_counts(self) -> NDArray[Any]:
        """Itself, where an array is expected."""
        return cast(NDArray[Any], self)

    @classmethod
    def joined(cls, parts: Sequence["VaryingFrames"]) -> "VaryingFrames":
        # Parts that other descriptions have read have other fields.
        lacking = {
            key: None if raw.dtype == object else np.nan for part in parts for key, raw in part.raw.items()
        }
        raw = {
            key: np.concatenate(
                [part.raw[key] if key in part.raw else np.full(len(part), none) for part in parts]
            )
            for key, none in lacking.items()
        }
        unread = {key: text for part in reversed(parts) for key, text in part.unread.items()}
        return cls(np.concatenate([part.frames for part in parts]), raw, unread)

    @cached_property
    def sizes(self) -> Ints:
        return np.fromiter(map(len, self.frames), np.int64, len(self))

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """A link's words may be merged with a card's lines."""
        return np.dtype(np.uint32 if np.ndarray in map(type, self.frames) else np.uint8)

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self), int(self.sizes.max(initial=0))

    def __len__(self) -> int:
        return len(self.frames)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Bytes:
        rows, width = self.shape
        if self.dtype != np.uint8:
            padded = np.zeros((rows, width), self.dtype)
            for row, frame in zip(padded, self.frames, strict=True):
                row[: len(frame)] = np.frombuffer(frame, np.uint8) if isinstance(frame, bytes) else frame
            return np.asarray(padded, dtype)
        padded = self.frames.astype(f"S{max(width, 1)}").view(np.uint8).reshape(rows, max(width, 1))
        return np.asarray(padded[:, :width], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        arrays = (np.asarray(each) if isinstance(each, VaryingFrames) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **keys)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, tuple | int | np.integer) or np.ndim(rows) > 1:
            return self._padded[rows]
        return VaryingFrames(
            self.frames[rows], {key: raw[rows] for key, raw in self.raw.items()}, self.unread
        )

    @cached_property
    def _padded(self) -> Bytes:
        """Kept, for a program that takes its rows one by one."""
        return np.asarray(self)

    def __iter__(self) -> Iterator[Bytes]:
        return iter(np.asarray(self))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __repr__(self) -> str:
        return f"<{len(self)} frames of up to {self.shape[1]} bytes>"
