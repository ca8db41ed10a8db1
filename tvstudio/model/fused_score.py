"""Energy and lower bound in one compiled pass, for TV with an L2 or L1 term and no blur.

The gap is summed directly, as terms that are each non-negative, so float32 loses nothing to cancellation.
Rows are summed in the arrays' precision and added up in float64.

Arrays are planar and C-ordered. Differences are zero at the last row and column, so `p` counts as zero there.
"""

from typing import Any

import numpy as np

from tvstudio.jit.compiled import bands, in_parallel, lean_kernel, specialise
from tvstudio.jit.vector import (
    LANES,
    absolute,
    broadcast,
    clip,
    first_lanes,
    inlined,
    left_neighbours,
    load,
    load_masked,
    maximum,
    sqrt,
    store,
    sum_lanes,
    where_greater,
)
from tvstudio.model.data import L1, L2
from tvstudio.model.priors import TV
from tvstudio.model.problem import Problem
from tvstudio.operators.base import zeros


def applies(problem: Problem) -> bool:
    plain = not problem.linear_map and not problem.bound and problem.levels is None and not problem.nonnegative
    return plain and problem.on_square_pixels and isinstance(problem.prior, TV) and isinstance(problem.data, L1 | L2)


def energy_and_bound(problem: Problem, u: np.ndarray, p: np.ndarray) -> tuple[float, float] | None:
    """None if `p` is infeasible by more than rounding."""
    data, prior, seen = problem.data, problem.prior, problem.observed(u.dtype)
    assert isinstance(data, L1 | L2) and isinstance(prior, TV)
    u, p = np.ascontiguousarray(u), np.ascontiguousarray(p)
    value_range = problem.value_range(u.dtype)
    assert value_range
    low, high = (end.ravel() for end in value_range)
    # The prior's numbers are 0, 1, the limit on |p|², and Huber's width and curvature (the factor of its square). The
    # data term's are its weight, compliance, width and curvature: where quadratic, `data + v·r` is least at
    # `r = −compliance · v`.
    of_prior = 0, 1, 1 + 8 * np.finfo(u.dtype).eps, prior.huber, prior.huber and 0.5 / prior.huber
    if isinstance(data, L2):
        numbers = np.array([*of_prior, data.weight, 1 / data.weight, 0, 0.5], u.dtype)
    else:
        numbers = np.array(
            [*of_prior, data.weight, data.huber / data.weight, data.huber, data.huber and 0.5 / data.huber], u.dtype
        )
    known = seen.f[:0] if seen.known is None else seen.known
    arrays = u, p, seen.f, known, low, high
    flags = bool(prior.isotropic), isinstance(data, L2), seen.known is not None, bool(prior.huber > 0)

    def band(rows: tuple[int, int]) -> tuple[float, float, float]:
        return _score_rows(*arrays, zeros((len(u), LANES), u.dtype), numbers, specialise(len(u) == 1), flags, *rows)

    energy, gap, excess = map(sum, zip(*in_parallel(band, bands(u.shape[1], u.size // 8)), strict=True))
    return None if excess > 0 else (energy, energy - gap)


@lean_kernel
def _score_rows(
    u: Any, p: Any, f: Any, known: Any, low: Any, high: Any, carry: Any, n: Any,
    variant: Any, flags: Any, start: int, stop: int,
) -> tuple[float, float, float]:  # fmt: skip
    """The energy, the gap, and how far `p` is outside its limit."""
    arrays, (_, height, width), channels = (u, p, f, known, low, high, carry), u.shape, len(variant[0]) or len(u)
    prior = broadcast(n[0]), broadcast(n[1]), broadcast(n[2]), broadcast(n[3]), broadcast(n[4])
    data = prior[0], broadcast(n[5]), broadcast(n[6]), broadcast(n[7]), broadcast(n[8])
    energy = gap = excess = 0.0
    whole = (width - 1) // LANES * LANES
    for i in range(start, stop):
        sums, layout = (prior[0], prior[0], prior[0]), (channels, height * width, i + 1 < height, i > 0)
        for c in range(channels):
            store(carry, c * LANES, prior[0])
        for at in range(i * width, i * width + whole, LANES):
            sums = _pixels(arrays, prior, data, flags, layout, sums, at, LANES, LANES)
        sums = _pixels(arrays, prior, data, flags, layout, sums, i * width + whole, width - whole, width - whole - 1)
        energy, gap, excess = energy + sum_lanes(sums[0]), gap + sum_lanes(sums[1]), excess + sum_lanes(sums[2])
    return energy, gap, excess


@inlined
def _pixels(
    arrays: Any, prior: Any, data: Any, flags: Any, layout: Any, sums: Any, first: int, count: int, inner: int
) -> Any:
    """Add `count` pixels from `first` on, of which `inner` have a neighbour to the right."""
    u, p, f, known, low, high, carry = arrays
    (channels, plane, has_below, has_above), (energy, gap, excess), zero, width = layout, sums, prior[0], u.shape[2]
    isotropic, quadratic, masked, smoothed = flags
    down_square = along_square = down_dual = along_dual = zero
    for c in range(channels):
        at = first + c * plane
        here, observed = load_masked(u, at, count, zero), load_masked(f, at, count, zero)
        down = load_masked(p, at, count, zero) if has_below else zero
        du_down = load_masked(u, at + width, count, zero) - here if has_below else zero
        along, du_along = load_masked(p, at + u.size, inner, zero), load_masked(u, at + 1, inner, here) - here
        above = load_masked(p, at - width, count, zero) if has_above else zero
        v = above - down + left_neighbours(load(carry, c * LANES), along) - along
        store(carry, c * LANES, along)
        down_square, along_square = down_square + du_down * du_down, along_square + du_along * du_along
        down_dual, along_dual = down_dual + down * down, along_dual + along * along
        least, greatest = broadcast(low[c]) - observed, broadcast(high[c]) - observed
        present = load_masked(known, at, count, zero) if masked else first_lanes(count, prior[1])
        cost, slack = _data(here - observed, v, present, least, greatest, data, quadratic)
        energy, gap = energy + cost, gap + slack - du_down * down - du_along * along
    if isotropic:
        return _prior((energy, gap, excess), down_square + along_square, down_dual + along_dual, prior, smoothed)
    sums = _prior((energy, gap, excess), down_square, down_dual, prior, smoothed)
    return _prior(sums, along_square, along_dual, prior, smoothed)


@inlined
def _huber(magnitude: Any, zero: Any, width: Any, curvature: Any) -> Any:
    inner = clip(magnitude, zero, width)
    return magnitude - inner + curvature * inner * inner


@inlined
def _prior(sums: Any, square: Any, dual: Any, numbers: Any, smoothed: bool) -> Any:
    zero, one, limit, width, curvature = numbers
    cost = _huber(sqrt(square), zero, width, curvature) if smoothed else sqrt(square)
    slack = cost + width / (one + one) * dual if smoothed else cost
    return sums[0] + cost, sums[1] + slack, sums[2] + maximum(dual - limit, zero)


@inlined
def _data(r: Any, v: Any, present: Any, least: Any, greatest: Any, numbers: Any, quadratic: bool) -> Any:
    """The data term, and how much less `data + v·r` would be at the best `r` from `least` to `greatest`."""
    zero, weight, compliance, width, curvature = numbers
    edge = where_greater(v, zero, least, greatest)
    best = where_greater(present, zero, clip(zero - compliance * v, least, greatest), edge)
    if quadratic:
        here, there = curvature * r * r, curvature * best * best
    else:
        best = where_greater(absolute(v), weight, edge, best)
        here, there = _huber(absolute(r), zero, width, curvature), _huber(absolute(best), zero, width, curvature)
    return weight * present * here, weight * present * (here - there) + v * (r - best)
