"""Differences along a graph that links each pixel to those whose surroundings look most like its own."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import bands, in_parallel, kernel, lean_kernel
from tvstudio.operators.base import Derivative
from tvstudio.operators.gradient import Gradient

_DEGREE = 4.0  # The most that a pixel's squared weights sum to, in and out: as for the plain gradient.
_LOCAL = 0.2  # The weight of the links down and to the right.
_SAMPLES_BETWEEN_CHECKPOINTS = 50_000


@dataclass(frozen=True, eq=False)
class PatchGraph(Derivative):
    """Component `k` at a pixel is `weights[k] · (u[targets[k]] − u)`, with `targets` as flat indices.

    Components 0 and 1 are a multiple of the plain gradient. They keep the graph connected, so only constants
    cost nothing and any dual field can be balanced. A link that does not exist has weight zero.
    """

    targets: np.ndarray  #: (components, H, W) uint32.
    weights: np.ndarray  #: (components, H, W) float32.
    norm = (2 * _DEGREE) ** 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", len(self.targets))

    @classmethod
    def of(cls, guide: np.ndarray, neighbours: int, patch: int, window: int) -> Self:
        """Link each pixel of the planar `guide` to its most alike `neighbours` within a square `window`."""
        targets, distances = nearest(guide, neighbours, patch, window)
        here = np.arange(guide[0].size, dtype=np.uint32).reshape(guide.shape[1:])
        local = np.stack([here, here])
        local[0, :-1], local[1, :, :-1] = here[1:], here[:, 1:]
        weights = np.concatenate([(local != here) * np.float32(_LOCAL), _weights(targets, distances, here)])
        return cls(np.concatenate([local, targets]), weights)

    def forward(self, x: np.ndarray) -> np.ndarray:
        x, p = np.ascontiguousarray(x), np.empty((self.components, *x.shape), x.dtype)
        for k in range(self.components):
            arrays = _flat(x), *(_flat(each[k : k + 1]) for each in (self.targets, self.weights, p))
            in_parallel(partial(_differences, *arrays), bands(x[0].size, x.size))
        return p

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(y.shape[1:], y.dtype)
        arrays = _flat(np.ascontiguousarray(y)), _flat(self.targets), _flat(self.weights), _flat(x)
        in_parallel(lambda band: _sums(*arrays, *band), bands(len(x), x.size))
        return x

    def null_space(self, shape: tuple[int, ...]) -> list[np.ndarray] | None:
        return Gradient().null_space(shape)

    def balance(self, p: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Send the excess along the local links, by one Poisson solve."""
        flow = Gradient().balance(np.zeros_like(p[:2]), target - self.adjoint(p))
        return np.concatenate([p[:2] + flow / np.float32(_LOCAL), p[2:]])


def nearest(guide: np.ndarray, neighbours: int, patch: int, window: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the flat indices of the most alike others, best first, and their patches' mean squared distance.

    Patches are mirrored at the border. Where there are too few others, a pixel gets its own index.
    """
    height, width = guide.shape[1:]
    reach, half = window // 2, patch // 2
    padded = np.pad(guide.astype(np.float32), [(0, 0), (reach + half,) * 2, (reach + half,) * 2], "symmetric")
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    steps = steps[np.argsort((steps**2).sum(axis=1), kind="stable")[1:]]  # Ties go to the closer pixel.
    targets = np.empty((neighbours, height, width), np.uint32)
    distances = np.empty(targets.shape, np.float32)
    rows = max(1, _SAMPLES_BETWEEN_CHECKPOINTS // width)
    for top in range(0, height, rows):
        checkpoint()
        count = min(rows, height - top)
        parts = [(top + first, top + last) for first, last in bands(count, count * width)]
        in_parallel(lambda band: _search(padded, steps, reach, half, targets, distances, *band), parts)
    return targets, distances


def _weights(targets: np.ndarray, distances: np.ndarray, here: np.ndarray) -> np.ndarray:
    """Likeness falls with the distance beyond a pixel's best, and is shared out so that no pixel exceeds `_DEGREE`."""
    exists = targets != here
    distances = np.where(exists, distances, 0)
    width = np.float32(np.median(distances[-1, ::3, ::3]) + 1e-12)
    checkpoint()
    likeness = np.exp(
        (distances[0] - distances) / (width + distances[0] / 2), where=exists, out=np.zeros_like(distances)
    )
    checkpoint()
    likeness /= np.maximum(likeness.sum(axis=0), 1)
    degree = likeness.sum(axis=0, dtype=np.float64).ravel()
    for target, share in zip(targets, likeness, strict=True):
        checkpoint()
        degree += np.bincount(target.ravel(), share.ravel(), here.size)
    degree = np.maximum(degree, 1).astype(np.float32)
    likeness /= np.maximum(degree.reshape(here.shape), degree[targets])
    checkpoint()
    return np.sqrt(likeness * np.float32(_DEGREE - 4 * _LOCAL**2))


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(*array.shape[:-2], -1)


@kernel
def _search(
    padded: np.ndarray, steps: np.ndarray, reach: int, half: int,
    targets: np.ndarray, distances: np.ndarray, first: int, last: int,
) -> None:  # fmt: skip
    """Rows `first` to `last`. Each candidate sinks through a pixel's sorted list, a whole row at a time."""
    count, height, width = targets.shape
    side, span = 2 * half + 1, width + 2 * half
    columns, distance = np.empty(span, np.float32), np.empty(width, np.float32)
    index = np.empty(width, np.uint32)
    for y in range(first, last):
        distances[:, y] = 1e30
        for k in range(count):
            targets[k, y] = np.arange(y * width, (y + 1) * width)
        for dy, dx in steps:
            if not 0 <= y + dy < height:
                continue
            columns[:] = 0
            for plane in padded:
                for row in range(y + reach, y + reach + side):
                    own, other = plane[row, reach:], plane[row + dy, reach + dx :]
                    for x in range(span):
                        columns[x] += (own[x] - other[x]) ** 2
            for x in range(width):
                distance[x], index[x] = 0 if 0 <= x + dx < width else 1e35, (y + dy) * width + dx + x
            for shift in range(side):
                shifted = columns[shift:]
                for x in range(width):
                    distance[x] += shifted[x]
            for k in range(count):
                held, where = distances[k, y], targets[k, y]
                for x in range(width):
                    a, b, i, j = held[x], distance[x], where[x], index[x]
                    held[x], distance[x] = min(a, b), max(a, b)
                    where[x], index[x] = j if b < a else i, i if b < a else j
        distances[:, y] /= side * side * len(padded)


@lean_kernel
def _differences(x: np.ndarray, targets: np.ndarray, weights: np.ndarray, p: np.ndarray, band: Any) -> None:
    first, last = band
    for k in range(len(targets)):
        target, weight = targets[k, first:last], weights[k, first:last]
        for c in range(len(x)):
            plane, own, out = x[c], x[c, first:last], p[k, c, first:last]
            for i in range(last - first):
                out[i] = weight[i] * (plane[target[i]] - own[i])


@lean_kernel
def _sums(p: np.ndarray, targets: np.ndarray, weights: np.ndarray, x: np.ndarray, first: int, last: int) -> None:
    """Channels `first` to `last`: a pixel's links land anywhere in its plane, so planes are not split."""
    for c in range(first, last):
        plane = x[c]
        for k in range(len(targets)):
            target, weight, field = targets[k], weights[k], p[k, c]
            for i in range(len(plane)):
                plane[i] -= weight[i] * field[i]
            for i in range(len(plane)):
                plane[target[i]] += weight[i] * field[i]
