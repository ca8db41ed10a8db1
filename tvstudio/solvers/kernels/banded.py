"""A direct solve of a five-point system on a grid that is long and narrow.

LAPACK's banded Cholesky factorisation does the same, but on bands this narrow it spends most of its time on calls.
"""

from typing import Any

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import LANES, load, store

_AT_ONCE = 50_000  # Unknowns between two chances to cancel.


def solve_grid(diagonal: np.ndarray, near: np.ndarray, far: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution of a symmetric positive definite system. All arrays are (long, short), in float64.

    `near` couples each unknown to the next in its row, and `far` to the one below. Both are zero where there is none.
    """
    count, width = right.size, right.shape[1]
    band, values = np.zeros((count + width + 1, width + LANES)), np.zeros(count + width)
    band[:count, 0], band[:count, 1], values[:count] = diagonal.ravel(), near.ravel(), right.ravel()
    band[:count, width] += far.ravel()
    for first in range(0, count, _AT_ONCE):
        checkpoint()
        _eliminate(band.reshape(-1), values, width, first, min(first + _AT_ONCE, count))
    _substitute(band.reshape(-1), values, width, count)
    return values[:count].reshape(right.shape)


@lean_kernel
def _eliminate(band: Any, values: Any, width: int, first: int, stop: int) -> None:
    """Gaussian elimination. Each row holds the diagonal, what lies right of it, and zeros for a vector to run into."""
    stride = width + LANES
    for row in range(first, stop):
        at = row * stride
        inverse = 1 / band[at]
        for below in range(1, width + 1):
            factor, target = band[at + below] * inverse, at + below * stride
            values[row + below] -= factor * values[row]
            for k in range(0, width + 1 - below, LANES):
                store(band, target + k, load(band, target + k) - load(band, at + below + k) * factor)


@lean_kernel
def _substitute(band: Any, values: Any, width: int, count: int) -> None:
    for row in range(count - 1, -1, -1):
        at, rest = row * (width + LANES), values[row]
        for k in range(width, 0, -1):
            rest -= band[at + k] * values[row + k]
        values[row] = rest / band[at]
