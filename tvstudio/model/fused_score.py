"""Energy and lower bound in one compiled pass, for TV with an L2 or L1 term and no blur.

The gap is summed directly, as terms that are each non-negative, so float32 loses nothing to cancellation.
Rows are summed in the arrays' precision and added up in float64.

Arrays are planar and C-ordered. Differences are zero at the last row and column, so `p` counts as zero there.
"""

from typing import Any

import numpy as np

from tvstudio.model.data import L1, L2
from tvstudio.model.duality import box
from tvstudio.model.priors import TV
from tvstudio.model.problem import Problem
from tvstudio.operators.compiled import bands, in_parallel, lean_kernel


def applies(problem: Problem) -> bool:
    plain = not problem.blur and not problem.bound and problem.levels is None
    return plain and isinstance(problem.prior, TV) and isinstance(problem.data, L1 | L2)


def energy_and_bound(problem: Problem, u: np.ndarray, p: np.ndarray) -> tuple[float, float] | None:
    """None if `p` is infeasible by more than rounding."""
    data, prior, seen = problem.data, problem.prior, problem.observed(u.dtype)
    assert isinstance(data, L1 | L2) and isinstance(prior, TV)
    u, p = np.ascontiguousarray(u), np.ascontiguousarray(p)
    low, high = (end.ravel() for end in box(problem, u.dtype))
    width = data.huber if isinstance(data, L1) else 0
    numbers = np.array([0, 0.5, 1 + 8 * np.finfo(u.dtype).eps, prior.huber, data.weight, width], u.dtype)
    known = seen.f[:0] if seen.known is None else seen.known

    def band(rows: tuple[int, int]) -> tuple[float, float, float]:
        scratch = np.zeros((7, u.shape[2]), u.dtype)
        kinds = prior.isotropic, isinstance(data, L2)
        return _sums(u, p, seen.f, known, low, high, numbers, *kinds, *rows, scratch)

    energy, gap, excess = np.sum(in_parallel(band, bands(u.shape[1], u.size)), axis=0)
    return None if excess > 0 else (float(energy), float(energy - gap))


@lean_kernel
def _sums(
    u: Any, p: Any, f: Any, known: Any, low: Any, high: Any, numbers: Any,
    isotropic: bool, quadratic: bool, start: int, stop: int, scratch: Any,
) -> tuple[float, float, float]:  # fmt: skip
    channels, height, width = u.shape
    zeros, v, ones = scratch[0], scratch[1], scratch[2]
    for j in range(width):
        ones[j] = 1
    first, second = 0, 0 if isotropic else 1
    squares, duals = scratch[3:5], scratch[5:7]
    energy = gap = excess = 0.0
    for i in range(start, stop):
        for group in range(second + 1):
            for j in range(width):
                squares[group, j] = duals[group, j] = 0
        for c in range(channels):
            row, along = u[c, i], p[1, c, i]
            down, above = p[0, c, i] if i + 1 < height else zeros, p[0, c, i - 1] if i else zeros
            gap -= _pair(row, u[c, min(i + 1, height - 1)], down, squares[first], duals[first], numbers)
            gap -= _pair(row[:-1], row[1:], along, squares[second], duals[second], numbers)
            _adjoint_row(above, down, along, v)
            weights = known[c, i] if len(known) else ones
            cost, slack = _data_row(row, f[c, i], weights, v, low[c], high[c], numbers, quadratic)
            energy += cost
            gap += slack
        for group in range(second + 1):
            cost, conjugate, outside = _prior_row(squares[group], duals[group], numbers)
            energy += cost
            gap += cost + conjugate
            excess += outside
    return energy, gap, excess


@lean_kernel
def _pair(row: Any, following: Any, p: Any, squares: Any, duals: Any, numbers: Any) -> float:
    """Add the squares of a difference and of its dual to the running rows; return their inner product."""
    product = numbers[0]
    for j in range(len(row)):
        difference = following[j] - row[j]
        squares[j] += difference * difference
        duals[j] += p[j] * p[j]
        product += difference * p[j]
    return product


@lean_kernel
def _adjoint_row(above: Any, down: Any, along: Any, v: Any) -> None:
    last = len(v) - 1
    for j in range(last):
        v[j] = above[j] - down[j] - along[j]
    v[last] = above[last] - down[last]
    shifted = v[1:]
    for j in range(last):
        shifted[j] += along[j]


@lean_kernel
def _huber(t: Any, width: Any, inverse: Any, half: Any) -> Any:
    inner = min(t, width)
    return t - inner + half * inner * inner * inverse


@lean_kernel
def _prior_row(squares: Any, duals: Any, numbers: Any) -> tuple[float, float, float]:
    zero, half, limit, width = numbers[0], numbers[1], numbers[2], numbers[3]
    inverse = (half + half) / width if width else zero
    cost = conjugate = outside = zero
    for j in range(len(squares)):
        cost += _huber(np.sqrt(squares[j]), width, inverse, half)
        conjugate += duals[j]
        outside += max(duals[j] - limit, zero)
    return cost, half * width * conjugate, outside


@lean_kernel
def _data_row(
    u: Any, f: Any, known: Any, v: Any, low: Any, high: Any, numbers: Any, quadratic: bool
) -> tuple[float, float]:
    """The data term, and how far `u` is from its best reply to `v` within [low, high]."""
    zero, half, weight, width = numbers[0], numbers[1], numbers[4], numbers[5]
    inverse = (half + half) / width if width else zero
    give = (half + half if quadratic else width) / weight
    cost = slack = zero
    for j in range(len(u)):
        r, pull = u[j] - f[j], weight * known[j]
        free = (not known[j]) | ((not quadratic) & (abs(v[j]) > weight))
        edge = low if v[j] > zero else high
        reply = edge - f[j] if free else min(max(-give * v[j], low - f[j]), high - f[j])
        here = half * r * r if quadratic else _huber(abs(r), width, inverse, half)
        there = half * reply * reply if quadratic else _huber(abs(reply), width, inverse, half)
        cost += pull * here
        slack += pull * (here - there) + v[j] * (r - reply)
    return cost, slack
