"""Several primal-dual iterations on TV in one compiled pass over the picture.

One iteration, with the numbers of one row of the `schedule`:

    p ← p + α (project((p + σ ∇ū) / damping) − p)
    v = u + τ div p,    v ← v − known · clip(slope · (v − f), ±reach)
    ū ← v + ω (v − u),    u ← u + β (v − u)

The damping is 1 + σ times the width of Huber's TV. The clip is the prox of `L2` (no reach), `L1` with or
without Huber, and `Exact` (slope 1, no reach).

A row of iteration t needs only its neighbours from iteration t − 1, so the iterations run down the picture
together, each one row behind the last, and a row is used by all of them while it is in cache. Each thread
takes a band that narrows by a row an iteration at every inner edge; the wedges left between bands follow.
Every sample sees the same arithmetic whatever the number of threads.

Arrays are planar and C-ordered. `p[0]` stays zero on the last row and `p[1]` on the last column.
"""

from typing import Any

import numpy as np

from tvstudio.jit.compiled import bands, in_parallel, lean_kernel, specialise
from tvstudio.jit.vector import (
    LANES,
    broadcast,
    clip,
    inlined,
    left_neighbours,
    load,
    load_masked,
    maximum,
    multiply_add,
    rsqrt,
    store,
    store_masked,
)
from tvstudio.model.data import Observed
from tvstudio.operators.base import zeros

NO_REACH = 1e30  #: No limit. Kernels assume finite numbers, so it is not infinity.
_MOST_ITERATIONS = 32  # Of one pass. Each keeps a row of every array in the processor's cache.
_MOST_UNROLLED = 4  # Pictures with more channels share one kernel, which loops over them.
_SAMPLES_A_CALL = 250e6  # Keeps a call short enough to cancel.


def batch(u: np.ndarray, wanted: int) -> int:
    """How many of `wanted` iterations to do in one pass."""
    return max(1, min(wanted, _MOST_ITERATIONS, int(_SAMPLES_A_CALL // u.size)))


def clear_edges(p: np.ndarray) -> None:
    """Zero the entries of `p` that have no difference; a periodic warm start leaves them set."""
    p[0, :, -1] = p[1, :, :, -1] = 0


def sweep(
    u: np.ndarray, ahead: np.ndarray | None, p: np.ndarray, seen: Observed, schedule: Any, isotropic: bool
) -> None:
    """Iterate in place. `schedule` has rows (σ, damping, τ, slope, reach, ω), and then α and β unless they are 1.
    `ahead` is ū, or None if there is no α, β, ω, reach or mask."""
    table = np.array([(0, 1, *row, 1, 1)[:10] for row in schedule], u.dtype)
    table[:, 8:] -= 1  # As the excess over 1, so that a plain step is exact.
    height, count = u.shape[1], len(table)
    arrays = u, u if ahead is None else ahead, p, seen.f, u[:0] if seen.known is None else seen.known
    unrolled = len(u) if len(u) <= _MOST_UNROLLED else 0
    variant = specialise(unrolled, isotropic, ahead is not None, seen.known is not None)

    def run(edges: tuple[int, int, int, int]) -> None:
        _sweep(*arrays, zeros((len(u), LANES), u.dtype), table, variant, *edges)

    rows = bands(height, u.size * count // 8, least=2 * count + 2)
    in_parallel(run, [(top, int(top > 0), end - (end < height), -int(end < height)) for top, end in rows])
    for top, _ in rows[1:]:
        run((top - 1, -1, top, 1))


@lean_kernel
def _sweep(
    u: Any, ahead: Any, p: Any, f: Any, known: Any, carry: Any, table: Any, variant: Any,
    top: int, top_slope: int, end: int, end_slope: int,
) -> None:  # fmt: skip
    """Iteration t updates `p` on the rows from `top + t·top_slope` up to `end + t·end_slope`, and `u` on those
    whose two rows of `p` are then ready. Inner rows that get both are compiled apart, free of branches."""
    arrays, count = (u, ahead, p, f, known, carry), len(table)
    channels, flags = len(variant[0]) or len(u), (len(variant[1]) > 0, len(variant[2]) > 0, len(variant[3]) > 0)
    for front in range(top, end + 2 * count):
        for t in range(count):
            i, first, last = front - t, top + t * top_slope, end + t * end_slope
            dual, primal = first <= i < last, first + (top_slope > 0) <= i < last + (end_slope > 0)
            if dual and primal and i:
                _row(arrays, table[t], i, channels, (True, True, True), flags)
            elif dual or primal:
                _row(arrays, table[t], i, channels, (dual, primal, i > 0), flags)


@inlined
def _row(arrays: Any, n: Any, i: int, channels: int, updates: Any, flags: Any) -> None:
    """One iteration on row `i`. `n` holds 0, 1, and that iteration's row of the schedule."""
    _, height, width = arrays[0].shape
    step = (
        broadcast(n[0]), broadcast(n[1]), broadcast(n[2]), broadcast(n[3]),
        broadcast(n[4]), broadcast(n[5]), broadcast(n[6]), broadcast(n[7]), broadcast(n[8]), broadcast(n[9]),
    )  # fmt: skip
    for c in range(channels):
        store(arrays[5], c * LANES, step[0])
    offsets = height * width, width if i + 1 < height else 0  # To the next channel, and to the row below.
    whole = (width - 1) // LANES * LANES
    for at in range(i * width, i * width + whole, LANES):
        _pixels(arrays, step, offsets, channels, updates, flags, at, LANES, LANES)
    _pixels(arrays, step, offsets, channels, updates, flags, i * width + whole, width - whole, width - whole - 1)


@inlined
def _pixels(
    arrays: Any, step: Any, offsets: Any, channels: int, updates: Any, flags: Any, first: int, count: int, inner: int
) -> None:
    """`count` pixels from `first` on, of which `inner` have a neighbour to the right.

    `carry` holds each channel's previous vector of `p[1]`, whose last lane the divergence needs.
    """
    (u, ahead, p, f, known, carry), (dual, primal, has_above), (isotropic, general, masked) = arrays, updates, flags
    zero, one, _, damping, tau, slope, reach, omega, dual_excess, primal_excess = step
    down_square = along_square = zero
    for c in range(channels):
        down, along = _ascended(arrays, step, offsets, first + c * offsets[0], count, inner)
        down_square, along_square = multiply_add(down, down, down_square), multiply_add(along, along, along_square)
    if isotropic:
        down_square = along_square = down_square + along_square
    down_scale = rsqrt(maximum(down_square, damping * damping))
    along_scale = rsqrt(maximum(along_square, damping * damping))
    for c in range(channels):
        # Every load comes before the stores: one that follows a store at the same offset in a page must wait.
        at = first + c * offsets[0]
        old, observed = load_masked(u, at, count, zero), load_masked(f, at, count, zero)
        above = load_masked(p, at - u.shape[2], count, zero) if has_above else zero
        present = load_masked(known, at, count, zero) if masked else zero
        down, along = _ascended(arrays, step, offsets, at, count, inner)
        if not dual:
            down, along = load_masked(p, at, count, zero), load_masked(p, at + u.size, count, zero)
        elif isotropic or channels > 1:
            down, along = down * down_scale, along * along_scale
        else:  # A length is then an absolute value, and the roots are compiled away.
            down, along = clip(down * (one / damping), zero - one, one), clip(along * (one / damping), zero - one, one)
        if dual and general:
            down = multiply_add(dual_excess, down - load_masked(p, at, count, zero), down)
            along = multiply_add(dual_excess, along - load_masked(p, at + u.size, count, zero), along)
        left = left_neighbours(load(carry, c * LANES), along)
        moved = multiply_add(tau, (down - above) + (along - left), old)
        correction = slope * (moved - observed)
        correction = clip(correction, zero - reach, reach) if general else correction
        new = moved - (correction * present if masked else correction)
        store(carry, c * LANES, along)
        if dual:
            store_masked(p, at, count, down)
            store_masked(p, at + u.size, count, along)
        if primal:
            store_masked(u, at, count, multiply_add(primal_excess, new - old, new) if general else new)
        if primal and general:
            store_masked(ahead, at, count, multiply_add(omega, new - old, new))


@inlined
def _ascended(arrays: Any, step: Any, offsets: Any, at: int, count: int, inner: int) -> Any:
    """`p + σ∇ū`."""
    ahead, p, zero, sigma = arrays[1], arrays[2], step[0], step[2]
    here = load_masked(ahead, at, count, zero)
    below, right = load_masked(ahead, at + offsets[1], count, zero), load_masked(ahead, at + 1, inner, here)
    down = multiply_add(sigma, below - here, load_masked(p, at, count, zero))
    return down, multiply_add(sigma, right - here, load_masked(p, at + ahead.size, count, zero))
