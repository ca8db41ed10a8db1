"""Which way a picture's edges run, as a Laplacian that smooths along them; and how its channels vary together."""

import numpy as np

from tvstudio.jit.compiled import kernel
from tvstudio.operators.stencil import Stencil

# A Gaussian of σ 1.4, in pairs of pixels, over which directions are averaged.
_WINDOW = np.array([0.0288, 0.1040, 0.2232, 0.2880, 0.2232, 0.1040, 0.0288], np.float32)
# The weight of a filled pixel in the structure tensor, against that of a known one, since its slope is only a guess.
_FILLED_WEIGHT = 0.2
_FLAT = 1e-5  # A squared slope below which there is no direction.
_LEAST_ACROSS = 0.01  # The diffusivity across a sharp edge. Less would make the system too ill-conditioned.
_STIFFEST_COLOUR = 100  # Bounds the colour metric's condition number, as grey pictures have no colour detail.
_METRIC_ROWS = 128  # The number of rows from which the channels' covariance is estimated.


def along_edges(planes: np.ndarray, filled: np.ndarray) -> Stencil:
    """`−div D∇`, where `D` is 1 along the edges of (C, H, W) `planes` and small across them.

    Across, it is the ratio of the structure tensor's eigenvalues. `filled` (H, W) marks the guessed pixels.
    """
    tensor = _smoothed(_structure(np.ascontiguousarray(planes), filled))
    return Stencil(_at_edges(_weights(tensor), *filled.shape), filled.shape[1] + 2)


def colour_metric(planes: np.ndarray) -> np.ndarray:
    """The inverse covariance of the channels' fine detail, scaled to a least eigenvalue of 1.

    It makes a kink that the other channels do not share cost more, so they guide a channel's missing samples.
    """
    rows = planes[:, :: max(1, planes.shape[1] // _METRIC_ROWS)]
    detail = np.diff(rows, axis=2).reshape(len(planes), -1).astype(np.float64)
    variances, axes = np.linalg.eigh(detail @ detail.T + 1e-12 * np.eye(len(planes)))
    return (axes * (variances[-1] / np.maximum(variances, variances[-1] / _STIFFEST_COLOUR))) @ axes.T


@kernel
def _structure(u: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """The structure tensor: products of Scharr derivatives, averaged over channels and 2×2 cells.

    The border repeats outwards.
    """
    height, width = filled.shape
    out = np.zeros((3, (height + 1) // 2, (width + 1) // 2), np.float32)
    sums, smooth, vertical = (
        np.empty((3, width), np.float32),
        np.empty(width + 2, np.float32),
        np.empty(width + 2, np.float32),
    )
    side, middle, xx, xy, yy = np.float32(3 / 32), np.float32(10 / 32), sums[0], sums[1], sums[2]
    for i in range(height):
        sums.fill(0)
        for channel in range(len(u)):
            a, b, c = u[channel, max(i - 1, 0)], u[channel, i], u[channel, min(i + 1, height - 1)]
            for j in range(width):
                smooth[j + 1], vertical[j + 1] = side * (a[j] + c[j]) + middle * b[j], c[j] - a[j]
            smooth[0], smooth[-1], vertical[0], vertical[-1] = smooth[1], smooth[-2], vertical[1], vertical[-2]
            for j in range(width):
                x, y = smooth[j + 2] - smooth[j], side * (vertical[j] + vertical[j + 2]) + middle * vertical[j + 1]
                xx[j] += x * x
                xy[j] += x * y
                yy[j] += y * y
        for j in range(width):
            weight = np.float32((_FILLED_WEIGHT if filled[i, j] else 1.0) / (4 * len(u)))
            for k in range(3):
                out[k, i >> 1, j >> 1] += weight * sums[k, j]
    return out


@kernel
def _smoothed(planes: np.ndarray) -> np.ndarray:
    """`planes` blurred by the Gaussian window, with zeros beyond the border."""
    count, height, width = planes.shape
    reach = len(_WINDOW) // 2
    out, line = np.zeros_like(planes), np.zeros(width + 2 * reach, np.float32)
    for k in range(count):
        for i in range(height):
            line.fill(0)
            inner, target = line[reach:], out[k, i]
            for other in range(max(i - reach, 0), min(i + reach + 1, height)):
                tap, source = _WINDOW[other - i + reach], planes[k, other]
                for j in range(width):
                    inner[j] += tap * source[j]
            for shift in range(len(_WINDOW)):
                tap, source = _WINDOW[shift], line[shift:]
                for j in range(width):
                    target[j] += tap * source[j]
    return out


@kernel
def _weights(tensor: np.ndarray) -> np.ndarray:
    """The weights of `Stencil`'s four directions, from the structure `tensor`.

    None is negative, so the energy is convex whatever the picture.
    """
    out, zero, one = np.empty((4, *tensor.shape[1:]), np.float32), np.float32(0), np.float32(1)
    for i in range(tensor.shape[1]):
        for j in range(tensor.shape[2]):
            xx, twice_xy, yy = tensor[0, i, j], tensor[1, i, j] + tensor[1, i, j], tensor[2, i, j]
            eigenvalue_gap = np.sqrt((xx - yy) * (xx - yy) + twice_xy * twice_xy)
            loss = np.float32(1 - _LEAST_ACROSS) / (xx + yy + eigenvalue_gap + np.float32(2 * _FLAT))
            axial = one - loss * (eigenvalue_gap + abs(twice_xy))
            out[0, i, j], out[2, i, j] = max(axial - loss * (xx - yy), zero), max(axial + loss * (xx - yy), zero)
            out[1, i, j], out[3, i, j] = max(loss * twice_xy, zero), max(-loss * twice_xy, zero)
    return out


@kernel
def _at_edges(cells: np.ndarray, height: int, width: int) -> np.ndarray:
    """Convert weights for 2×2 cells to framed planes of weights for edges.

    Each is the mean of the weights at the edge's two ends.
    """
    out = np.zeros((4, height + 2, width + 2), np.float32)
    for k, (down, along) in enumerate(((0, 1), (1, -1), (1, 0), (1, 1))):
        for i in range(height - down):
            here, there, target = cells[k, i >> 1], cells[k, (i + down) >> 1], out[k, i + 1, 1:]
            for j in range(max(-along, 0), width - max(along, 0)):
                target[j] = np.float32(0.5) * (here[np.uint64(j >> 1)] + there[np.uint64((j + along) >> 1)])
    return out.reshape(4, -1)
