"""What every linear map offers, sums that stay accurate in float32, and arrays that suit the kernels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint

_CACHE_LINE = 64  # Bytes.
_PIECE = 3_000_000  # Samples. Where fresh memory is slow to come, more would hold up a cancel.


class LinearMap(ABC):
    """A linear map. `norm` is an upper bound on its operator norm. Both directions keep the dtype."""

    norm: float

    @abstractmethod
    def forward(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def adjoint(self, y: np.ndarray) -> np.ndarray: ...


class Derivative(LinearMap):
    """The map inside a prior, from (planes, *space) to a field (components, channels, *space).

    The first `channels` planes are the picture. A prior with unknowns of its own keeps them after those.
    """

    components: int

    def unknowns(self, u: np.ndarray) -> np.ndarray:
        """A start for all the unknowns, given the picture."""
        return u

    def spaced(self, spacing: tuple[float, ...]) -> "Derivative":
        """The same map on samples that lie `spacing` apart, with one number for each axis of space."""
        raise InputError("This prior takes neither a volume nor a spacing. Use TV, TVBall or Hessian.")

    def admit(self, p: np.ndarray) -> np.ndarray:
        """A field near `p` whose adjoint vanishes on the prior's own unknowns."""
        return p

    def null_space(self, shape: tuple[int, ...]) -> list[np.ndarray] | None:
        """A basis of one channel's pictures of zero cost, given a field's `shape`; None if there is no `balance`."""
        return None

    def balance(self, p: np.ndarray, target: np.ndarray) -> np.ndarray:
        """An admitted field near `p` whose adjoint is `target`, which is orthogonal to the null space."""
        raise NotImplementedError


def spatial_axes(planar: np.ndarray) -> tuple[int, ...]:
    """All the axes of an array of (channels, *space) but the first, counted from the end."""
    return tuple(range(1 - planar.ndim, 0))


def pieces(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Indices that cut a large array along its first axes, each after a checkpoint. A small one stays whole."""
    if math.prod(shape) <= _PIECE or len(shape) <= 2:
        yield ()
        return
    for first in range(shape[0]):
        for rest in pieces(shape[1:]):
            checkpoint()
            yield first, *rest


def total(x: np.ndarray) -> float:
    """The sum, taken pairwise along rows and in float64 across them."""
    return float(x.sum(axis=-1).sum(dtype=np.float64))


def dot(x: np.ndarray, y: np.ndarray) -> float:
    """The inner product, summed like `total`."""
    if np.shape(x) != np.shape(y):
        return total(x * y)
    return sum(total(x[part] * y[part]) for part in pieces(x.shape))


def length(x: np.ndarray) -> float:
    """The Euclidean norm, summed like `total`."""
    return dot(x, x) ** 0.5


def aligned(values: Any, dtype: Any) -> np.ndarray:
    """A C-ordered copy that starts on a cache line, so that a kernel's vectors do not straddle two."""
    raw = np.empty(np.size(values) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    first = -raw.ctypes.data % _CACHE_LINE
    copy = raw[first : first + len(raw) - _CACHE_LINE].view(dtype).reshape(np.shape(values))
    for part in pieces(copy.shape):
        copy[part] = values[part] if part else values
    return copy


def copied(array: np.ndarray) -> np.ndarray:
    """Aligned, and open to a cancel on the way."""
    return aligned(array, array.dtype)


def zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Aligned like `aligned`."""
    return aligned(np.broadcast_to(np.zeros((), dtype), shape), dtype)


def cosines(size: int) -> np.ndarray:
    """The orthonormal cosine transform (DCT-II) as a matrix, one frequency a row."""
    waves = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)
