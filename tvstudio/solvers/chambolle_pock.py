"""The primal-dual method of Chambolle and Pock, for every combination of parts.

Problem: `G(x) + Σ Fᵢ(Kᵢ x)`. The prior and the wavelet bound are among the `Fᵢ`. The data term is `G` when its
prox can be had, that is without blur or with one that a transform diagonalises; otherwise it is an `Fᵢ` too.
Update: `x̃ ← prox τG(x − τ Σ Kᵢᵀyᵢ)`, `ỹᵢ ← prox σᵢFᵢ*(yᵢ + σᵢKᵢ(2x̃ − x))`, then over-relax both.
Steps: `τ Σ σᵢ‖Kᵢ‖² < 1`, kept by `Balance`.
Source: Ma, Moisan, Yu and Zeng, Algorithms 1 and 2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvstudio.model.data import L1, L2, Exact
from tvstudio.model.priors import TV
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.operators.gradient import Gradient
from tvstudio.solvers import sweeps
from tvstudio.solvers.balance import Balance
from tvstudio.solvers.registry import Steps, only, solver

_RELAXATION = 1.8
Prox = Callable[[np.ndarray, float], np.ndarray]


@solver(
    "chambolle-pock",
    summary="The general primal-dual method; takes every combination of parts",
    source="Ma, Moisan, Yu and Zeng, Algorithms 1 and 2",
    refusal=lambda problem: None,
    rank=lambda problem: 1,
    max_iter=50_000,
)
def chambolle_pock(problem: Problem, start: Iterate) -> Steps:
    fused = only(problem, (L1, L2, Exact), (TV,), mask=True, levels=True, huber=True) is None
    return (_fused if fused else _general)(problem, start)


def _typical_ratio(problem: Problem) -> float:
    """The prior's dual moves by about its own size while the picture moves by about what is removed."""
    if problem.prior.constraint:
        return getattr(problem.data, "weight", 1.0) * (3 if isinstance(problem.data, L2) else 30 / problem.spread)
    return 15 / problem.spread


def _fused(problem: Problem, start: Iterate) -> Steps:
    assert isinstance(problem.prior, TV)
    u, p, data, seen = start.x, start.p, problem.data, problem.observed(start.x.dtype)
    ahead, steps = u.copy(), 1
    sweeps.clear_edges(p)
    balance = Balance([_typical_ratio(problem)], [Gradient.norm], [u, p])
    while True:
        order = yield Iterate(u, p, steps=steps)
        steps, tau, (sigma,) = sweeps.batch(u, order.steps), balance.tau, balance.sigmas
        slope, reach = 1.0, sweeps.NO_REACH
        if isinstance(data, L2):
            slope = tau * data.weight / (1 + tau * data.weight)
        elif isinstance(data, L1):
            slope, reach = tau * data.weight / (data.huber + tau * data.weight), tau * data.weight
        row = sigma, 1 + sigma * problem.prior.huber, tau, slope, reach, 1
        sweeps.sweep(u, ahead, p, seen, [row] * steps, problem.prior.isotropic)
        balance.advance(steps, [u, p])


class _Block(NamedTuple):
    """A term of the residual that is handled by its dual."""

    dual: np.ndarray
    ascend: Callable[[np.ndarray, np.ndarray, float], np.ndarray]  #: (dual, residual, σ) to the new dual.
    pull: Callable[[np.ndarray], np.ndarray]  #: From the dual to the residual's multiplier.


def _general(problem: Problem, start: Iterate) -> Steps:
    x, p, channels = start.x, start.p, problem.shape[0]
    derivative, blur, prox = problem.derivative, problem.convolution, _data_prox(problem, start.x.dtype)
    blocks = _blocks(problem, start, data=prox is None)
    norms = [derivative.norm] + [blur.norm if blur else 1.0] * len(blocks)
    arrays = [x, p, *(block.dual for block in blocks.values())]
    balance = Balance([_typical_ratio(problem)] * len(norms), norms, arrays)
    shown = Iterate(x, p, q=np.zeros_like(problem.observed(x.dtype).f))
    while True:
        yield shown
        tau, (sigma, *sigmas) = balance.tau, balance.sigmas
        new = x - tau * derivative.adjoint(p)
        if blocks:
            pull = sum(block.pull(block.dual) for block in blocks.values())
            new[:channels] -= tau * (blur.adjoint(np.asarray(pull)) if blur else pull)
        shown = Iterate(new, p)
        if prox:
            moved = prox(new[:channels], tau)
            shown.q = None if blur else (new[:channels] - moved) / tau
            new[:channels] = moved
        ahead = 2 * new - x
        shown.p = problem.prior.dual_prox(p + sigma * derivative.forward(ahead), sigma)
        fresh = [new, shown.p]
        if blocks:
            r = problem.residual(ahead)
            for (name, block), step in zip(blocks.items(), sigmas, strict=True):
                fresh.append(block.ascend(block.dual, r, step))
                setattr(shown, name, fresh[-1])
        for array, target in zip(arrays, fresh, strict=True):
            array += _RELAXATION * (target - array)
        balance.advance(1, arrays)


def _blocks(problem: Problem, start: Iterate, data: bool) -> dict[str, _Block]:
    """The blocks, under the names that their duals have in an `Iterate`."""
    seen, bound, blocks = problem.observed(start.x.dtype), problem.bound, {}

    def data_step(q: np.ndarray, r: np.ndarray, sigma: float) -> np.ndarray:
        point = q / sigma + r  # Moreau's identity gives the conjugate's prox from the term's own.
        return seen.masked(sigma * (point - problem.data.prox(point, 1 / sigma, seen)))

    def bound_step(z: np.ndarray, r: np.ndarray, sigma: float) -> np.ndarray:
        assert bound
        point = z / sigma + bound.basis().forward(r)
        return sigma * (point - bound.clip(point))

    if data:
        blocks["q"] = _Block(np.zeros_like(seen.f) if start.q is None else start.q, data_step, lambda q: q)
    if bound:
        z = np.zeros_like(seen.f) if start.z is None else start.z
        blocks["z"] = _Block(z, bound_step, lambda z: seen.masked(bound.basis().adjoint(z)))
    return blocks


def _data_prox(problem: Problem, dtype: np.dtype) -> Prox | None:
    """The prox of the data term as a function of the picture, if it has a closed form."""
    seen, data, blur = problem.observed(dtype), problem.data, problem.convolution

    def by_pixel(u: np.ndarray, tau: float) -> np.ndarray:
        moved = seen.f + data.prox(seen.masked(u - seen.f), tau, seen)
        return moved if seen.known is None else np.where(seen.known, moved, u)

    if blur is None:
        return by_pixel
    eigenvalues = blur.eigenvalues()
    if eigenvalues is None or not isinstance(data, L2) or seen.known is not None:
        return None
    basis = Gradient(blur.border == "periodic")
    pull, gain = data.weight * blur.adjoint(seen.f), (data.weight * np.abs(eigenvalues) ** 2).astype(dtype)
    return lambda u, tau: basis.inverse(basis.transform(u + tau * pull) / (1 + tau * gain), u.shape)
