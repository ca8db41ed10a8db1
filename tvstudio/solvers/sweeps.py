"""Several primal-dual iterations on TV in one compiled pass over the picture.

One iteration, with the numbers of one row of the `schedule`:

    p ← project((p + σ ∇ū) / shrink)
    r ← u + τ div p − f,    r ← r − known · clip(slope · r, ±reach),    u ← f + r
    ū ← u + ω (u − previous u)

The clip is the prox of `L2` (no reach), `L1` with or without Huber, and `Exact` (slope 1, no reach).

A row of iteration t needs only its neighbours from iteration t − 1, so the iterations run down the picture
together, each one row behind the last, and a row is used by all of them while it is in cache. Each thread
takes a band that narrows by a row an iteration at every inner edge; the wedges left between bands follow.
Every sample sees the same arithmetic whatever the number of threads.

Arrays are planar and C-ordered. `p[0]` stays zero on the last row and `p[1]` on the last column.
"""

from typing import Any

import numpy as np

from tvstudio.model.data import Observed
from tvstudio.operators.compiled import bands, in_parallel, lean_kernel

NO_REACH = 1e30
_CACHE_BYTES = 700_000  # What the rows in flight may take: most of a core's second-level cache.
_SAMPLES_A_CALL = 60e6  # Keeps a call short enough to cancel.


def batch(u: np.ndarray, wanted: int) -> int:
    """How many of `wanted` iterations to do in one pass."""
    fits = _CACHE_BYTES // (5 * u[:, 0].nbytes)
    return max(1, min(wanted, max(fits, 5), 32, int(_SAMPLES_A_CALL // u.size)))


def clear_edges(p: np.ndarray) -> None:
    """Zero the entries of `p` that have no difference; a periodic warm start leaves them set."""
    p[0, :, -1] = p[1, :, :, -1] = 0


def sweep(
    u: np.ndarray, ahead: np.ndarray | None, p: np.ndarray, seen: Observed, schedule: Any, isotropic: bool
) -> None:
    """Iterate in place. `schedule` has rows (σ, shrink, τ, slope, reach, ω); `ahead` is ū, or None if ω = 0."""
    table = np.array(schedule, u.dtype)
    height, count = u.shape[1], len(table)
    known = u[:0] if seen.known is None else seen.known

    def run(edges: tuple[int, int, int, int]) -> None:
        scratch = np.zeros((4, u.shape[2]), u.dtype)
        _sweep(
            u,
            u if ahead is None else ahead,
            p,
            seen.f,
            known,
            table,
            isotropic,
            ahead is not None,
            *edges,
            scratch,
        )

    rows = bands(height, u.size * count // 4, least=2 * count + 2)
    in_parallel(run, [(top, int(top > 0), end - (end < height), -int(end < height)) for top, end in rows])
    for top, _ in rows[1:]:
        run((top - 1, -1, top, 1))


@lean_kernel
def _sweep(
    u: Any, ahead: Any, p: Any, f: Any, known: Any, table: Any, isotropic: bool, extrapolate: bool,
    top: int, top_slope: int, end: int, end_slope: int, scratch: Any,
) -> None:  # fmt: skip
    """Iteration t updates `p` on the rows from `top + t·top_slope` up to `end + t·end_slope`, and `u` on those
    whose two rows of `p` are then ready."""
    count = len(table)
    zeros, ones = scratch[0], scratch[1]
    for j in range(len(ones)):
        ones[j] = 1
    for front in range(top, end + 2 * count):
        for t in range(count):
            i, first, last = front - t, top + t * top_slope, end + t * end_slope
            if first <= i < last:
                _dual_row(ahead, p, i, table[t], isotropic, ones[0], scratch[2], scratch[3])
            if first + (top_slope > 0) <= i < last + (end_slope > 0):
                for c in range(len(u)):
                    above = p[0, c, i - 1] if i else zeros
                    down, along, weights = p[0, c, i], p[1, c, i], known[c, i] if len(known) else ones
                    if extrapolate:
                        _primal_row(u[c, i], f[c, i], above, down, along, weights, ahead[c, i], table[t])
                    else:
                        _linear_primal_row(u[c, i], f[c, i], above, down, along, table[t])


@lean_kernel
def _dual_row(u: Any, p: Any, i: int, step: Any, isotropic: bool, one: Any, first: Any, second: Any) -> None:
    sigma, shrink, below = step[0], step[1], min(i + 1, u.shape[1] - 1)
    if len(u) == 1:
        _grey_dual_row(u[0, i], u[0, below], p[0, 0, i], p[1, 0, i], sigma, shrink, isotropic, one)
        return
    if isotropic:
        second = first
    for j in range(len(first)):
        first[j] = second[j] = 0
    for c in range(len(u)):
        row = u[c, i]
        _ascend(row, u[c, below], p[0, c, i], sigma, first)
        _ascend(row[:-1], row[1:], p[1, c, i], sigma, second)
    _reciprocal_lengths(first, shrink, one)
    if not isotropic:
        _reciprocal_lengths(second, shrink, one)
    for c in range(len(u)):
        down, along = p[0, c, i], p[1, c, i]
        for j in range(len(first)):
            down[j] *= first[j]
            along[j] *= second[j]


@lean_kernel
def _ascend(row: Any, following: Any, p: Any, sigma: Any, squares: Any) -> None:
    for j in range(len(row)):
        value = p[j] + sigma * (following[j] - row[j])
        p[j] = value
        squares[j] += value * value


@lean_kernel
def _reciprocal_lengths(squares: Any, shrink: Any, one: Any) -> None:
    for j in range(len(squares)):
        squares[j] = one / np.sqrt(max(squares[j], shrink * shrink))


@lean_kernel
def _grey_dual_row(
    u: Any, below: Any, down: Any, along: Any, sigma: Any, shrink: Any, isotropic: bool, one: Any
) -> None:
    right, last, keep = u[1:], len(u) - 1, one / shrink
    if isotropic:
        for j in range(last):
            a, b = down[j] + sigma * (below[j] - u[j]), along[j] + sigma * (right[j] - u[j])
            scale = one / np.sqrt(max(a * a + b * b, shrink * shrink))
            down[j], along[j] = a * scale, b * scale
    else:
        for j in range(last):
            down[j] = min(max((down[j] + sigma * (below[j] - u[j])) * keep, -one), one)
            along[j] = min(max((along[j] + sigma * (right[j] - u[j])) * keep, -one), one)
    down[last] = min(max((down[last] + sigma * (below[last] - u[last])) * keep, -one), one)


@lean_kernel
def _linear_primal_row(u: Any, f: Any, above: Any, down: Any, along: Any, step: Any) -> None:
    """The update with no mask, reach or extrapolation."""
    tau, slope = step[2], step[3]
    r = u[0] - f[0] + tau * (down[0] - above[0] + along[0])
    u[0] = f[0] + (r - slope * r)
    u, f, above, down, left, along = u[1:], f[1:], above[1:], down[1:], along, along[1:]
    for j in range(len(u)):
        r = u[j] - f[j] + tau * (down[j] - above[j] + along[j] - left[j])
        u[j] = f[j] + (r - slope * r)


@lean_kernel
def _primal_row(u: Any, f: Any, above: Any, down: Any, along: Any, known: Any, ahead: Any, step: Any) -> None:
    tau, slope, reach, omega = step[2], step[3], step[4], step[5]
    r = u[0] - f[0] + tau * (down[0] - above[0] + along[0])
    new = f[0] + (r - known[0] * min(max(slope * r, -reach), reach))
    u[0], ahead[0] = new, new + omega * (new - u[0])
    u, f, above, down, left, along, known, ahead = (
        u[1:],
        f[1:],
        above[1:],
        down[1:],
        along,
        along[1:],
        known[1:],
        ahead[1:],
    )
    for j in range(len(u)):
        r = u[j] - f[j] + tau * (down[j] - above[j] + along[j] - left[j])
        new = f[j] + (r - known[j] * min(max(slope * r, -reach), reach))
        u[j], ahead[j] = new, new + omega * (new - u[j])
