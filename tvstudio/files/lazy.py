"""Pixels that stay on disk, and are read a box at a time."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvstudio.errors import InputError
from tvstudio.files.limits import VARIABLE
from tvstudio.interrupts import checkpoint, progress

Block = tuple[slice, ...]  #: A stretch of each axis, with its start and stop stated and no step.
#: Writers take a large picture in blocks of about this size: few enough reads, and little memory.
BLOCK_BYTES = 2**25
#: A read of this many values passes however low the limit is set, since the blocks of a solve have a size of their own.
ALWAYS_ALLOWED = 2**24


class Origin(NamedTuple):
    """The file that pixels are read from, and how it was when it was opened."""

    path: Path
    scene: int  #: Counted from 1.
    size: int  #: Of all its files together.
    changed: int  #: A number that changes whenever one of them is written.
    first_edition: bool = False  #: See `Wanted`.


class LazyArray:
    """Indexing it with whole numbers and slices gives a NumPy array. No read may exceed `limit` values."""

    def __init__(
        self, shape: tuple[int, ...], dtype: Any, fetch: Callable[[Block], np.ndarray], limit: float = math.inf
    ) -> None:
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype).newbyteorder("=")
        self.ndim, self.size = len(shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize
        self._fetch, self.limit = fetch, limit
        self.origin: Origin | None = None

    @classmethod
    def of_slices(
        cls, stack_shape: tuple[int, ...], slice_shape: tuple[int, ...], dtype: Any,
        read: Callable[[tuple[int, ...], Block], np.ndarray], limit: float,
    ) -> "LazyArray":  # fmt: skip
        """For files that store slice after slice. `read` takes a slice's index, and the block wanted of it."""
        count = len(stack_shape)

        def fetch(block: Block) -> np.ndarray:
            out = np.empty(shape_of(block), np.dtype(dtype).newbyteorder("="))
            for at in np.ndindex(out.shape[:count]):
                checkpoint()
                out[at] = read(tuple(k + part.start for k, part in zip(at, block, strict=False)), block[count:])
            return out

        return cls((*stack_shape, *slice_shape), dtype, fetch, limit)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = list(key) if isinstance(key, tuple) else [key]
        at = next((k for k, each in enumerate(keys) if each is ...), len(keys))
        given = len(keys) - (at < len(keys))
        keys[at : at + 1] = [slice(None)] * (self.ndim - given)
        picks = [range(size)[each] for size, each in zip(self.shape, keys, strict=True)]
        ranges = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        if (count := math.prod(map(len, ranges))) > max(self.limit, ALWAYS_ALLOWED):
            raise InputError(
                f"This needs {count / 1e6:.6g} million values in memory at once, over the limit of "
                f"{self.limit / 1e6:.6g}. Set {VARIABLE} to raise the limit."
            )
        return self._gather(ranges).reshape([len(pick) for pick in picks if isinstance(pick, range)])

    def _gather(self, ranges: list[range]) -> np.ndarray:
        if not all(ranges):
            return np.empty([len(each) for each in ranges], self.dtype)
        for axis, each in enumerate(ranges[:-2]):
            if len(each) > 1 and each.step != 1:  # What lies between is not read.
                parts = [self._gather([*ranges[:axis], range(k, k + 1), *ranges[axis + 1 :]]) for k in each]
                return np.concatenate(parts, axis)
        block = tuple(slice(min(each[0], each[-1]), max(each[0], each[-1]) + 1) for each in ranges)
        values = self._fetch(block)[tuple(slice(None, None, each.step) for each in ranges)]
        return np.ascontiguousarray(values, self.dtype)

    def converted(self, convert: Callable[[np.ndarray], np.ndarray], dtype: Any) -> "LazyArray":
        """With `convert`, which works value by value, applied to whatever is read."""
        return LazyArray(self.shape, dtype, lambda block: convert(self._fetch(block)), self.limit)

    def astype(self, dtype: Any) -> "LazyArray":
        return self.converted(lambda values: values.astype(dtype), dtype)


def shape_of(block: Block) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)


def blocks(shape: tuple[int, ...], sides: tuple[int, ...]) -> Iterator[Block]:
    """The blocks of these sides that tile an array, in its order. It reports progress, and can be cancelled."""
    counts = [-(-size // side) for size, side in zip(shape, sides, strict=True)]
    for done, at in enumerate(np.ndindex(*counts)):
        checkpoint()
        progress(done / math.prod(counts))
        yield tuple(slice(k * side, min((k + 1) * side, size)) for k, side, size in zip(at, sides, shape, strict=True))


def slices_of(pixels: Any, stack_axes: int) -> Iterator[np.ndarray]:
    """Each slice of an array or a `LazyArray` in turn. Several are read at once, as they may be stored together."""
    for block in _runs(pixels, stack_axes):
        yield from pixels[block].reshape(-1, *pixels.shape[stack_axes:])


def gathered(pixels: LazyArray) -> np.ndarray:
    """All of it, fetched in blocks, so that what a fetch needs besides stays small."""
    out = np.empty(pixels.shape, pixels.dtype)
    for block in _runs(pixels, pixels.ndim - 1):
        out[block] = pixels[block]
    return out


def _runs(pixels: Any, axes: int) -> Iterator[Block]:
    """Blocks in the array's own order, cut along only so many of the first axes."""
    shape = pixels.shape
    room = min(BLOCK_BYTES // pixels.dtype.itemsize, getattr(pixels, "limit", math.inf))
    sides = list(shape)
    for axis in reversed(range(axes)):
        sides[axis] = int(max(1, min(shape[axis], room // math.prod(shape[axis + 1 :]))))
    return blocks(shape, tuple(sides))
