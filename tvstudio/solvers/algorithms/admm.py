"""The alternating direction method of multipliers, for TV and the Hessian.

Problem: ROF; or TV with any data term, under any blur and mask. The scene beyond the frame counts as missing pixels.
    On volumes, with a spacing or with `Hessian`: any data term but `NoiseLevel`, with or without a blur.
Update: with the splits `z = ∇u` and `v = Ku`, solve `(ρ∇ᵀ∇ + μKᵀK) u = ∇ᵀ(ρz − p) + Kᵀ(μv − q)` in a transform, then
    take each split's prox and dual step, over-relaxed. That is four transforms. It is two where `L2` is itself
    diagonal and needs no split. A mirrored border under an asymmetric PSF adds the split `w = u`, but no transform,
    and so does `u ≥ 0`.
Step condition: any positive penalties converge. `Balance` adapts each, ever more seldom.
Arguments: `penalty` is the first ρ, best about 2 over the typical size of the prior's differences. By default it
    follows the picture's range. `data_penalty` multiplies the first μ.
Source: S. Boyd, N. Parikh, E. Chu, B. Peleato and J. Eckstein, "Distributed optimization and statistical learning via
    the alternating direction method of multipliers", Foundations and Trends in Machine Learning 3, 2011, 1–122,
    section 3. On ROF it is the method of T. Goldstein and S. Osher, "The split Bregman method for L1
    regularized problems", SIAM Journal on Imaging Sciences 2, 2009, 323–343.
"""

import numpy as np

from tvstudio import checks
from tvstudio.jit.compiled import bands
from tvstudio.model.data import L1, L2, Data, Exact, Poisson
from tvstudio.model.priors import TV, Hessian
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.model.weighted import Weighted
from tvstudio.solvers.parts import admm_differences
from tvstudio.solvers.parts.admm_penalties import blur_penalty, slope_penalty
from tvstudio.solvers.parts.admm_splits import RELAXATION, Blurred, Chain, Floor, Grid, Mirrored, Slopes, advance_both
from tvstudio.solvers.registry import Steps, only, solver

_FLOAT32_ITERATIONS = 500  # In a longer run only the duals still move, and the penalties magnify their rounding.


def _on_differences(problem: Problem) -> bool:
    return not problem.on_square_pixels or isinstance(problem.prior, Hessian | Weighted)


def _refusal(problem: Problem) -> str | None:
    if isinstance(problem.prior, Weighted) and problem.prior.huber:
        return "takes no Huber smoothing together with TV's weights"
    if _on_differences(problem):
        parts = dict.fromkeys(("blur", "mask", "levels", "nonnegative", "huber", "volume"), True)
        return only(problem, (L2, L1, Poisson, Exact), (TV, Hessian, Weighted), **parts)
    if problem.blur:
        return only(problem, (Data,), (TV,), blur=True, mask=True, levels=True, nonnegative=True, huber=True)
    reason = only(problem, (L2,), (TV,), nonnegative=True, huber=True)
    return reason and f"{reason}, unless there is a blur"


@solver(
    "admm",
    summary="Splits off the gradient and any blur, and inverts them in a transform; adaptive penalties",
    source="Boyd, Parikh, Chu, Peleato and Eckstein, section 3",
    refusal=_refusal,
    rank=lambda problem: 20 if problem.blur or _on_differences(problem) else 0,
    float32_iterations=_FLOAT32_ITERATIONS,
)
def admm(problem: Problem, start: Iterate, *, penalty: float | None = None, data_penalty: float = 1) -> Steps:
    rho = slope_penalty(problem) if penalty is None else checks.positive("penalty", penalty)
    steps = admm_differences.iterate if _on_differences(problem) else _on_gradient
    return steps(problem, start, rho, checks.positive("data_penalty", data_penalty))


def _on_gradient(problem: Problem, start: Iterate, rho: float, data_penalty: float) -> Steps:
    yield start
    grid = Grid(problem, start.x.dtype)
    diagonal = isinstance(problem.data, L2) and not grid.padded and problem.mask is None
    if diagonal and not problem.nonnegative:
        yield from _one_split(problem, grid, start, rho)
    else:
        yield from _two_splits(problem, grid, start, rho, data_penalty * blur_penalty(problem))


def _one_split(problem: Problem, grid: Grid, start: Iterate, first_rho: float) -> Steps:
    assert isinstance(problem.data, L2)
    u, weight, workers = start.x, problem.data.weight, _threads(start.x)
    slopes = Slopes(problem, grid, start.p, first_rho, banded=True)
    from_data = weight * grid.gains.conj() * grid.transform(problem.observed(u.dtype).f, workers)
    relaxation, rho = 1.0, 0.0
    while True:
        slopes.update(u, relaxation)
        if rho:
            yield Iterate(u, slopes.dual)
        if rho != slopes.rho:
            relaxation, rho = RELAXATION, slopes.rho
            inverse = 1 / (rho * grid.laplacian + weight * grid.power)
        spectrum = grid.transform(slopes.right_side(), workers)
        spectrum += from_data
        spectrum *= inverse
        u = grid.inverse(spectrum, workers)


def _two_splits(problem: Problem, grid: Grid, start: Iterate, rho: float, mu: float) -> Steps:
    """The picture and its blur each have a chain of work, from spectrum to spectrum, on a thread of their own."""
    u, threads = grid.extended(start.x), _threads(start.x)
    slopes = Slopes(problem, grid, start.p, rho, banded=False)
    blurred = Blurred(problem, grid, u, start.q, mu)
    mirrored = [Mirrored(problem, grid, u, rho / 2)] if grid.mirrors else []
    floor = Floor(problem, grid, u, start.s, rho / 2) if problem.nonnegative else None
    copies = [*mirrored, floor] if floor else mirrored
    workers = max(1, threads // 2)
    sharp, soft = chains = [Chain(grid, [slopes, *copies], workers), Chain(grid, [blurred], workers)]
    sharp.update(u, 1)
    soft.update(grid.inverse(grid.transform(u, threads) * grid.gains, threads), 1)
    tuned = None
    while True:
        if tuned != (penalties := (slopes.rho, blurred.rho, sum(split.rho for split in copies))):
            tuned, inverse = penalties, 1 / (slopes.rho * grid.laplacian + blurred.rho * grid.power + penalties[2])
            sharp.filters = inverse, inverse * grid.gains.conj()
            soft.filters = inverse * grid.gains, inverse * grid.power
        advance_both(chains, together=threads > 1)
        s = -floor.dual[grid.scene] if floor else None
        yield Iterate(sharp.picture[grid.scene], slopes.dual[grid.scene], blurred.dual[grid.frame], s=s)


def _threads(x: np.ndarray) -> int:
    return len(bands(x.shape[1], x.size))
