"""Which way a picture's edges run, as a Laplacian that smooths along them; and how its channels vary together."""

import numpy as np
from scipy import ndimage

from tvstudio.operators.compiled import kernel
from tvstudio.operators.stencil import Stencil

_WINDOW = 1.4  # The σ over which directions are averaged, in pairs of pixels.
_TRUST = 0.2  # The say of a filled pixel, against a known one's.
_FLAT = 1e-5  # A squared slope below which there is no direction.
_LEAST_ACROSS = 0.01
_STIFFEST_COLOUR = 100


def even(shape: tuple[int, ...]) -> Stencil:
    """The usual five-point Laplacian."""
    return Stencil.of(np.broadcast_to(np.array([1, 0, 1, 0])[:, None, None], (4, *shape[-2:])))


def along_edges(planes: np.ndarray, filled: np.ndarray) -> Stencil:
    """`−div D∇`, where `D` is 1 along the edges of (C, H, W) `planes` and small across them.

    Across, it is the ratio of the structure tensor's eigenvalues. `filled` (H, W) marks the guessed pixels.
    """
    tensor = _structure(np.pad(planes, ((0, 0), (1, 1), (1, 1)), mode="edge"), filled)
    xx, xy, yy = ndimage.gaussian_filter(tensor, _WINDOW, axes=(1, 2), truncate=3)
    split = np.sqrt((xx - yy) ** 2 + 4 * xy**2)
    loss = (1 - _LEAST_ACROSS) / (xx + yy + split + 2 * _FLAT)  # 1 − across, over twice `split`.
    mixed = -2 * loss * xy
    falling, rising = np.maximum(mixed, 0), np.maximum(-mixed, 0)
    east, south = (1 - loss * (split + sign * (xx - yy)) - falling - rising for sign in (1, -1))
    # No weight is negative, so the energy is convex whatever the picture.
    return Stencil.of(_at_edges(np.maximum([east, rising, south, falling], 0), *filled.shape))


def colour_metric(planes: np.ndarray) -> np.ndarray:
    """The inverse covariance of the channels' fine detail, scaled to a least eigenvalue of 1.

    It makes a kink that the other channels do not share cost more, so they guide a channel's missing samples.
    """
    rows = planes[:, :: max(1, planes.shape[1] // 128)]
    detail = np.diff(rows, axis=2).reshape(len(planes), -1).astype(np.float64)
    spread, axes = np.linalg.eigh(detail @ detail.T + 1e-12 * np.eye(len(planes)))
    return (axes * (spread[-1] / np.maximum(spread, spread[-1] / _STIFFEST_COLOUR))) @ axes.T


@kernel
def _structure(u: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """Products of Scharr's slopes, averaged over channels and 2×2 cells. `u` has a frame of one pixel."""
    height, width = filled.shape
    out = np.zeros((3, (height + 1) // 2, (width + 1) // 2), np.float32)
    xx, xy, yy = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.float32)
    side, middle = np.float32(3 / 32), np.float32(10 / 32)
    for i in range(height):
        xx[:], xy[:], yy[:] = 0, 0, 0
        for channel in range(len(u)):
            a, b, c = u[channel, i], u[channel, i + 1], u[channel, i + 2]
            for j in range(width):
                x = side * (a[j + 2] - a[j] + c[j + 2] - c[j]) + middle * (b[j + 2] - b[j])
                y = side * (c[j] - a[j] + c[j + 2] - a[j + 2]) + middle * (c[j + 1] - a[j + 1])
                xx[j] += x * x
                xy[j] += x * y
                yy[j] += y * y
        for j in range(width):
            say = np.float32((_TRUST if filled[i, j] else 1.0) / (4 * len(u)))
            out[0, i // 2, j // 2] += say * xx[j]
            out[1, i // 2, j // 2] += say * xy[j]
            out[2, i // 2, j // 2] += say * yy[j]
    return out


@kernel
def _at_edges(cells: np.ndarray, height: int, width: int) -> np.ndarray:
    """From weights for 2×2 cells to weights for edges: the mean of those at an edge's two ends."""
    out = np.empty((4, height, width), np.float32)
    for k, (down, along) in enumerate(((0, 1), (1, -1), (1, 0), (1, 1))):
        for i in range(height):
            here, there = cells[k, i // 2], cells[k, min(i + down, height - 1) // 2]
            for j in range(width):
                out[k, i, j] = (here[j // 2] + there[min(max(j + along, 0), width - 1) // 2]) / 2
    return out
