"""The primal-dual method of Chambolle and Pock with adaptive steps, for every combination of parts.

Problem: `G(x) + Σ Fᵢ(Kᵢ x)`. The prior and the wavelet bound are among the `Fᵢ`. The data term is `G` when its prox
    can be had, that is without a linear map or with a blur that a transform diagonalises; otherwise it is an `Fᵢ` too.
    Under `u ≥ 0`, that constraint is `G`.
Update: `x̃ ← prox τG(x − τ Σ Kᵢᵀyᵢ)`, `ỹᵢ ← prox σᵢFᵢ*(yᵢ + σᵢKᵢ(2x̃ − x))`, then over-relax both. The fused pass for
    TV without a blur takes the dual step first.
Step condition: `τ Σ σᵢ‖Kᵢ‖² < 1`, which `Balance` keeps as it adapts the steps.
Arguments: none. `chambolle-pock-plain` is the printed algorithm, with fixed steps and no over-relaxation.
Source: A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with applications to
    imaging", Journal of Mathematical Imaging and Vision 40, 2011, 120–145; as given in L. Ma, L. Moisan, J. Yu and T.
    Zeng, "A stable method solving the total variation dictionary model with L∞ constraints", Inverse Problems and
    Imaging 8, 2014, sections 4 and 5.2.
"""

import functools
import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvstudio.model.data import L1, L2, Exact
from tvstudio.model.data_maps import WeightedL2
from tvstudio.model.priors import TV
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.model.weighted import PartlyFree, Weighted
from tvstudio.operators.base import aligned
from tvstudio.operators.custom import CustomMap
from tvstudio.operators.differences import Differences
from tvstudio.operators.gradient import Gradient
from tvstudio.solvers.kernels import fused_steps, sweeps
from tvstudio.solvers.parts.balance import Balance
from tvstudio.solvers.parts.data_prox import Prox, closed_form
from tvstudio.solvers.registry import Steps, only, solver

_RELAXATION = 1.8  # Any value below 2 converges; near 2 it almost halves the iterations.

# The first ratio of dual to primal step, which `Balance` goes on to adapt. It is the distance that the dual has to go
# over that of the picture. The dual of TV moves by about 1, and the picture by about 1/15 of its range.
_FIRST_RATIO = 15
_L1_SHARE = 0.6  # Under L1 the picture moves further, as impulses are large.
_BALL_RATIOS = 3, 30  # A ball's dual grows with the weight. Per unit of it: under L2, and under the others by range.
_MOST_GROWTH = 6  # How far the ratio may rise, for a prior whose dual has more components than the gradient.
# The prior's dual drifts on in flat regions, and following it would starve the data term's dual of its step. On MRI and
# tomography, limits from 10 to 30 about halve the iterations to a gap of 1e-4.
_MOST_GROWTH_UNDER_OPERATOR = 15
_BLURRED_CURVATURE = 10  # A blur lowers the curvature of the data term on most detail by this factor or more.
_SAMPLED_ABOVE, _SAMPLE_EVERY = 300, 5  # Rows. Measuring how far every row has moved would double a fused pass's cost.


@solver(
    "chambolle-pock",
    summary="The general primal-dual method, with adaptive steps; takes every combination of parts",
    source="After Chambolle and Pock 2011",
    refusal=lambda problem: None,
    rank=lambda problem: 1,
    max_iter=50_000,
)
def chambolle_pock(problem: Problem, start: Iterate) -> Steps:
    fused = only(problem, (L1, L2, Exact), (TV,), mask=True, levels=True, huber=True) is None
    return (_fused if fused else _general)(problem, start)


def _operator_scale(problem: Problem) -> float:
    """The measurements' units per unit of the picture. A blur counts as keeping them."""
    return problem.norm if problem.operator else 1.0


def _first_ratio(problem: Problem) -> float:
    if problem.prior.constraint:
        (under_l2, under_others), scale = _BALL_RATIOS, _operator_scale(problem)
        is_l2 = isinstance(problem.data, L2 | WeightedL2)
        return (
            getattr(problem.data, "weight", 1.0)
            * scale
            * (under_l2 * scale if is_l2 else under_others / problem.spread)
        )
    return _FIRST_RATIO * _dual_radius(problem) / problem.spread


def _dual_radius(problem: Problem) -> float:
    """The typical limit on the length of the prior's dual, where the user has set it."""
    prior = problem.prior.weighted if isinstance(problem.prior, PartlyFree) else problem.prior
    if isinstance(prior, Weighted):
        return float(prior.weights.mean())
    return max(weight for _, weight in prior.groups) if isinstance(problem.derivative, CustomMap) else 1


def _greatest_ratio(problem: Problem) -> float:
    """A dual with many components drifts on after the picture is at rest. Following that would freeze the picture."""
    if isinstance(problem.derivative, Gradient | Differences | CustomMap):
        is_capped = problem.operator and not problem.prior.constraint
        return _MOST_GROWTH_UNDER_OPERATOR * _first_ratio(problem) if is_capped else math.inf
    weight = problem.data.weight if isinstance(problem.data, L2) else 1 / getattr(problem.data, "sigma", math.inf)
    curvature = weight * _operator_scale(problem) ** (2 if isinstance(problem.data, L2) else 1)
    return _MOST_GROWTH * max(_first_ratio(problem), curvature / (_BLURRED_CURVATURE if problem.linear_map else 1))


def _fused(problem: Problem, start: Iterate) -> Steps:
    """A dual step is over-relaxed like the primal one before it, and the last before a check are not."""
    assert isinstance(problem.prior, TV)
    u, p, data, seen = start.x, start.p, problem.data, problem.observed(start.x.dtype)
    ahead, steps, relaxations = aligned(u, u.dtype), 1, [1.0]
    sweeps.clear_edges(p)
    ratio = _first_ratio(problem) * (_L1_SHARE if isinstance(data, L1) else 1)
    watched = [array[..., :: _SAMPLE_EVERY if u.shape[1] > _SAMPLED_ABOVE else 1, :] for array in (u, p)]
    balance = Balance([ratio], [problem.derivative.norm], watched)
    while True:
        request = yield Iterate(u, p, steps=steps)
        steps, tau, (sigma,) = sweeps.batch(u, request.steps), balance.tau, balance.sigmas
        row = sigma, 1 + sigma * problem.prior.huber, tau, *fused_steps.clip_of(data, tau), 1
        relaxations = [relaxations[-1], *(_RELAXATION if request.steps - k > 2 else 1 for k in range(steps))]
        sweeps.sweep(u, ahead, p, seen, [(*row, *pair) for pair in pairwise(relaxations)], problem.prior.isotropic)
        balance.advance(steps, watched)


class _Block(NamedTuple):
    """A term of the residual that is handled by its dual."""

    dual: np.ndarray
    ascend: Callable[[np.ndarray, np.ndarray, float], np.ndarray]  #: (dual, residual, σ) to the new dual.
    multiplier: Callable[[np.ndarray], np.ndarray]  #: From the dual to the residual's multiplier.


def _general(problem: Problem, start: Iterate) -> Steps:
    """The last step before a check is not over-relaxed, so that what is scored holds the constraints."""
    x, p, channels = start.x, start.p, problem.shape[0]
    seen, is_mapped, floor = problem.observed(x.dtype), bool(problem.linear_map), problem.floor(x.dtype)
    prox = (lambda u, tau: np.maximum(u, floor)) if problem.nonnegative else closed_form(problem, x.dtype)
    blocks, fused = _blocks(problem, start, data=prox is None or problem.nonnegative), fused_steps.applies(problem)
    clips = not is_mapped and not problem.nonnegative and isinstance(problem.data, L1 | L2 | Exact)
    norms = [problem.derivative.norm] + [problem.norm] * len(blocks)
    duals = {name: block.dual for name, block in blocks.items()}
    ratios = [_first_ratio(problem)] + [_first_ratio(problem) / _operator_scale(problem)] * len(blocks)
    balance = Balance(ratios, norms, [x, p, *duals.values()])
    shown = Iterate(x, p, duals.get("q", np.zeros_like(seen.f)), duals.get("z"), start.s)
    ahead, spare = np.empty_like(x), np.empty_like(x)
    ceiling = _greatest_ratio(problem)
    if fused and not isinstance(problem.derivative, Differences):
        sweeps.clear_edges(p)
    while True:
        last = (yield shown).steps == 1
        tau, (sigma, *sigmas), relaxation = balance.tau, balance.sigmas, 1 if last else _RELAXATION
        adjoint = fused_steps.adjoint(problem, p, spare) if fused else problem.derivative.adjoint(p)
        if blocks:
            multiplier = functools.reduce(np.add, (block.multiplier(block.dual) for block in blocks.values()))
            adjoint[:channels] += problem.adjoint(multiplier)
        if clips and not (last and seen.known is not None):  # Only under a mask does the check need `q`.
            fused_steps.descend(x, adjoint, ahead, seen, problem.data, tau, relaxation)
        else:
            q = _descend(x, adjoint, ahead, prox, channels, tau, relaxation)
            shown.q = duals.get("q", None if is_mapped else q)
            shown.s = -q if problem.nonnegative and q is not None else None
        if fused:
            fused_steps.ascend(problem, p, ahead, sigma, relaxation)
        else:
            _relax(p, problem.prior.dual_prox(p + sigma * problem.derivative.forward(ahead), sigma), relaxation)
        if blocks:
            r = problem.residual(ahead)
            for block, step in zip(blocks.values(), sigmas, strict=True):
                _relax(block.dual, block.ascend(block.dual, r, step), relaxation)
        balance.advance(1, [x, p, *duals.values()])
        balance.ratios[0] = min(balance.ratios[0], ceiling)


def _descend(
    x: np.ndarray,
    adjoint: np.ndarray,
    ahead: np.ndarray,
    prox: Prox | None,
    channels: int,
    tau: float,
    relaxation: float,
) -> np.ndarray | None:
    """`fused_steps.descend` for any prox. It returns the dual of the prox's term, if there is a prox."""
    new, q = x - tau * adjoint, None
    if prox:
        moved = prox(new[:channels], tau)
        q, new[:channels] = (new[:channels] - moved) / tau, moved
    np.subtract(2 * new, x, out=ahead)
    _relax(x, new, relaxation)
    return q


def _relax(array: np.ndarray, target: np.ndarray, relaxation: float) -> None:
    """Move `array` by `relaxation` times the way to `target`, which is overwritten."""
    target -= array
    target *= relaxation
    array += target


def _blocks(problem: Problem, start: Iterate, data: bool) -> dict[str, _Block]:
    """The blocks, under the names that their duals have in an `Iterate`."""
    seen, bound, blocks = problem.observed(start.x.dtype), problem.bound, {}

    def data_step(q: np.ndarray, r: np.ndarray, sigma: float) -> np.ndarray:
        point = q / sigma + r  # Moreau's identity gives the conjugate's prox from the term's own.
        return seen.masked(sigma * (point - problem.data.prox(point, 1 / sigma, seen)))

    def bound_step(z: np.ndarray, r: np.ndarray, sigma: float) -> np.ndarray:
        assert bound
        point = bound.basis().forward(r)
        point += z / sigma
        point -= bound.clip(point)
        point *= sigma
        return point

    if data:
        blocks["q"] = _Block(np.zeros_like(seen.f) if start.q is None else start.q, data_step, lambda q: q)
    if bound:
        z = np.zeros_like(seen.f) if start.z is None else start.z
        blocks["z"] = _Block(z, bound_step, lambda z: seen.masked(bound.basis().adjoint(z)))
    return blocks
