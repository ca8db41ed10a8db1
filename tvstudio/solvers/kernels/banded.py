"""A direct solve of a five-point system on a grid that is long and narrow.

LAPACK's banded Cholesky factorisation does the same, but on bands this narrow it spends most of its time on calls.
"""

from typing import Any

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import LANES, load, store, sum_lanes

_AT_ONCE = 50_000  # Unknowns between two chances to cancel.


def solve_grid(diagonal: np.ndarray, near: np.ndarray, far: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution of a symmetric positive definite system. All arrays are (long, short), in float64.

    `near` couples each unknown to the next in its row, and `far` to the one below. Both are zero where there is none.
    """
    count, width = right.size, right.shape[1]
    # Each row of the band holds its diagonal, what lies right of it, and zeros for a vector to run into. The first
    # `width` rows are zero, so that no loop needs a special start.
    band, (inverses, values) = np.zeros((width + count, width + LANES)), np.zeros((2, count + 2 * width + LANES))
    band[width:, 0], band[width:, 1], values[width : width + count] = diagonal.ravel(), near.ravel(), right.ravel()
    band[width:, width] += far.ravel()
    for first in range(width, width + count, _AT_ONCE):
        checkpoint()
        stop = min(first + _AT_ONCE, width + count)
        _eliminate(band.reshape(-1), inverses, values, np.zeros(width + 1), first, stop)
    _substitute(band.reshape(-1), inverses, values, width, count)
    return np.asarray(values[width : width + count].reshape(right.shape))


@lean_kernel
def _eliminate(band: Any, inverses: Any, values: Any, factors: Any, first: int, stop: int) -> None:
    """Gaussian elimination, in which each row gathers from those above it, so that its sums stay in registers."""
    width = len(factors) - 1
    stride = width + LANES
    for row in range(first, stop):
        at, value = row * stride, values[row]
        for above in range(width, 0, -1):
            factors[above] = factor = band[at - above * (stride - 1)] * inverses[row - above]
            value -= factor * values[row - above]
        for k in range(0, width, LANES):
            sums = load(band, at + k)
            for above in range(width - k, 0, -1):
                sums = sums - load(band, at + k - above * (stride - 1)) * factors[above]
            store(band, at + k, sums)
        values[row], inverses[row] = value, 1 / band[at]


@lean_kernel
def _substitute(band: Any, inverses: Any, values: Any, width: int, count: int) -> None:
    for row in range(width + count - 1, width - 1, -1):
        at = row * (width + LANES)
        sums = load(band, at + 1) * load(values, row + 1)
        for k in range(1 + LANES, width + 1, LANES):
            sums = sums + load(band, at + k) * load(values, row + k)
        values[row] = (values[row] - sum_lanes(sums)) * inverses[row]
