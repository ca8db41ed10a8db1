"""The primal-dual method of Chambolle and Pock as printed: fixed steps, and no over-relaxation.

Problem: `L2` with TV or nonlocal TV, under any blur or operator, mask and wavelet bound; or `L1` in place of `L2`,
    without a blur or an operator.
Update: `p ← project(p + t_p∇ū)`; for each wavelet and its negative `Ψ`, `λ ← max(λ + t_p(⟨Kū − f, Ψ⟩ − τ), 0)`;
    `u ← prox t_uG(u + t_u(div p − KᵀΣλΨ))`, where `G` is the data term; `ū ← 2u − previous u`. Without a bound there
    is no `λ`, and this is Algorithm 1.
Step condition: `t_p·t_u·(‖∇‖² + 2‖K‖²) < 1`, where the second term is there only under a bound.
Arguments: `primal_step` is `t_u` and `dual_step` is `t_p`, in the picture's units. By default they are the paper's 1
    and 0.1 on grey values 0–255, and are scaled by a power of two on other ranges. Unless given, `t_p` is lowered if
    the condition needs it.
Source: L. Ma, L. Moisan, J. Yu and T. Zeng, "A stable method solving the total variation dictionary model with L∞
    constraints", Inverse Problems and Imaging 8, 2014, sections 4 and 5.2, Algorithms 1 and 2; after A. Chambolle and
    T. Pock, "A first-order primal-dual algorithm for convex problems with applications to imaging", Journal of
    Mathematical Imaging and Vision 40, 2011, 120–145.
"""

import math

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.data import L1, L2
from tvstudio.model.nonlocal_tv import NonlocalTV
from tvstudio.model.priors import TV
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.solvers.parts import data_prox
from tvstudio.solvers.registry import Steps, only, solver

_PAPERS_RANGE, _PAPERS_PRODUCT = 255, 0.1  # The paper's grey values, on which `t_u` is 1; and its `t_p·t_u`.


def _refusal(problem: Problem) -> str | None:
    data = (L2,) if problem.linear_map else (L2, L1)
    return only(problem, data, (TV, NonlocalTV), blur=True, operator=True, mask=True, bound=True, huber=True)


@solver(
    "chambolle-pock-plain",
    summary="The primal-dual method as printed, with fixed steps",
    source="Ma, Moisan, Yu and Zeng, Algorithms 1 and 2",
    refusal=_refusal,
    max_iter=50_000,
)
def chambolle_pock_plain(
    problem: Problem, start: Iterate, *, primal_step: float | None = None, dual_step: float | None = None
) -> Steps:
    t_u, t_p = _steps(problem, primal_step, dual_step)
    u, ahead, p, z = start.x, start.x, start.p, start.z
    derivative, bound, seen = problem.derivative, problem.bound, problem.observed(u.dtype)
    prox = data_prox.closed_form(problem, u.dtype) or data_prox.by_conjugate_gradients(problem, u)
    above, below = (0, 0) if z is None else (np.maximum(z, 0), np.maximum(-z, 0))  # The multipliers of Ψ and of −Ψ.
    yield start
    while True:
        p = problem.prior.dual_prox(p + t_p * derivative.forward(ahead), t_p)
        adjoint = derivative.adjoint(p)
        if bound:
            coefficients = bound.basis().forward(problem.residual(ahead))
            above = np.maximum(above + t_p * (coefficients - bound.threshold), 0)
            below = np.maximum(below - t_p * (coefficients + bound.threshold), 0)
            z = above - below
            multiplier = seen.masked(bound.basis().adjoint(z))
            adjoint += problem.adjoint(multiplier)
        point = u - t_u * adjoint
        previous, u = u, prox(point, t_u)
        ahead = 2 * u - previous
        yield Iterate(u, p, None if problem.linear_map else (point - u) / t_u, z)


def _steps(problem: Problem, primal_step: float | None, dual_step: float | None) -> tuple[float, float]:
    """`(t_u, t_p)`, if they meet the step condition."""
    squared_norm = (problem.derivative.norm**2 + (2 * problem.norm**2 if problem.bound else 0)) or 1
    usual = 2.0 ** round(math.log2(problem.spread / _PAPERS_RANGE))
    t_u = usual if primal_step is None else checks.positive("primal_step", primal_step)
    if dual_step is None:
        return t_u, min(_PAPERS_PRODUCT, 1 / squared_norm) / t_u
    t_p = checks.positive("dual_step", dual_step)
    if t_u * t_p * squared_norm > 1.001:  # The norms are upper bounds, and the paper's own steps sit on the limit.
        raise InputError(
            f"primal_step × dual_step is {t_u * t_p:.3g}, but converges here only up to {1 / squared_norm:.3g}. "
            "Lower one of them."
        )
    return t_u, t_p
