"""A primal-dual Newton method for Destripe's problem, whose Hessian is a narrow band.

Problem: `λ/2 ‖u − f‖² + Σ ρ(t)`, with `t = D u − b` and Huber's function `ρ` of corner `δ`; see `model/stripes.py`.
Update: with `m = max(1, |t|/δ)`, the curvature `h` is 1 where `|t| ≤ δ` and `(1 − p·sign(t)/δ)/m` elsewhere. Solve
    `(λ + Dᵀ h D) Δ = −λ (u − f) − Dᵀ(t/m)` by elimination within the band. Then `u ← u + Δ`, and `p ← t/m + h DΔ`,
    clipped to `±δ`.
Step condition: none. The step is halved until the energy does not rise.
Arguments: none.
Source: after T. F. Chan, G. H. Golub and P. Mulet, "A nonlinear primal-dual method for total variation-based image
    restoration", SIAM Journal on Scientific Computing 20, 1999, 1964–1977, whose algorithm is here applied to Huber's
    function of each difference by itself.
"""

import numpy as np

from tvstudio.model.data import L2
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.model.stripes import StripeVariation
from tvstudio.operators.base import dot
from tvstudio.solvers.kernels.banded import solve_grid
from tvstudio.solvers.registry import Steps, only, solver

_MOST_HALVINGS = 20
_ROUNDING = 1e-12  # Of the energy. Near the minimum, a good step may seem to raise it by this much.


@solver(
    "banded-newton",
    summary="Newton's method with a direct solve, for Destripe",
    source="After Chan, Golub and Mulet 1999",
    refusal=lambda problem: only(problem, (L2,), (StripeVariation,)),
    rank=lambda problem: 30,
    check_every=1,
    max_iter=200,
    float32_iterations=0,
)
def banded_newton(problem: Problem, start: Iterate) -> Steps:
    prior, data, derivative = problem.prior, problem.data, problem.derivative
    assert isinstance(prior, StripeVariation) and isinstance(data, L2)
    u, p, f, corner = start.x, start.p, problem.observed(start.x.dtype).f, prior.corner

    def energy(u: np.ndarray, field: np.ndarray) -> float:
        return data.weight / 2 * dot(u - f, u - f) + prior.value(field)

    while True:
        yield Iterate(u, p)
        field = derivative.forward(u)
        t = prior.misfit(field)
        m = np.maximum(np.abs(t) / corner, 1)
        curvature = np.where(m > 1, (1 - p * np.sign(t) / corner) / m, 1)
        descent = data.weight * (f - u) - derivative.adjoint(t / m)
        step = _solved(prior, curvature, data.weight, descent)
        change, ceiling = derivative.forward(step), energy(u, field) * (1 + _ROUNDING)
        p = np.clip(t / m + curvature * change, -corner, corner)
        sizes = (0.5**k for k in range(_MOST_HALVINGS))
        if not (size := next((k for k in sizes if energy(u + k * step, field + k * change) <= ceiling), 0)):
            return
        u = u + size * step


def _solved(prior: StripeVariation, curvature: np.ndarray, weight: float, right: np.ndarray) -> np.ndarray:
    """`(weight + Dᵀ curvature D)⁻¹ right`. The unknowns are ordered line by line, so the band is as wide as a line."""
    out = right / weight
    for plane, scale in enumerate(prior.scale):
        across, along = curvature[0, plane] * prior.across[plane] ** 2, curvature[1, plane] * prior.along[plane] ** 2
        sums = across + along
        sums[:, 1:] += across[:, :-1]
        sums[1:] += along[:-1]
        near, far = np.zeros((2, *scale.shape))
        near[:-1] = -along[:-1] * scale[:-1] * scale[1:]
        far[:, :-1] = -across[:, :-1] * scale[:, :-1] * scale[:, 1:]
        used = np.s_[: np.flatnonzero(scale.any(axis=1)).max(initial=0) + 1]  # The rest only pads the plane.
        system = weight + sums * scale**2, near, far, right[plane]
        out[plane, used] = solve_grid(*(each[used].T for each in system)).T
    return out
