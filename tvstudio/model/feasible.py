"""Moving an iterate into the problem's feasible set. What is scored and returned has passed through here."""

import numpy as np

from tvstudio.model.data_maps import Counts
from tvstudio.model.problem import Problem
from tvstudio.operators.base import copied, spatial_axes


def repaired(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point near `x` that holds the constraints, and its residual.

    Those on the residual may stay broken behind a blur or an operator, or where they compete with `u ≥ 0`.
    """
    x, seen = copied(x), problem.observed(x.dtype)
    u = x[: problem.shape[0]]
    if not problem.linear_map and (problem.bound or problem.data.constraint):
        r = problem.residual(x)
        held = seen.f + _feasible_residual(problem, r)
        u[...] = held if seen.known is None else np.where(seen.known, held, u)
    if problem.nonnegative:
        np.maximum(u, problem.floor(u.dtype), out=u)
    if problem.prior.constraint and (excess := problem.prior.violation(problem.derivative.forward(x))):
        mean = u.mean(axis=spatial_axes(u), keepdims=True)
        u[...] = mean + (u - mean) / (1 + excess)
    r = problem.residual(x)
    if isinstance(problem.data, Counts) and (mean := problem.data.mean_counts(r, seen)).min() < 0:
        # A mean count cannot be negative. Raising the whole picture mends that wherever a constant gives counts.
        gain = problem.forward(np.ones_like(u)) if problem.operator else np.array(problem.gain, u.dtype)
        lift = -float(np.divide(mean, gain, out=np.zeros_like(mean), where=gain > 0).min())
        u += lift
        r += seen.masked(np.broadcast_to(lift * gain, r.shape))
    return x, r


def on_levels(problem: Problem, x: np.ndarray) -> np.ndarray:
    """A copy of `x` whose picture is rounded to the problem's levels."""
    x, channels = x.copy(), problem.shape[0]
    x[:channels] = problem.rounded(x[:channels] + problem.offset) - problem.offset
    return x


def _feasible_residual(problem: Problem, r: np.ndarray) -> np.ndarray:
    """Each constraint is convex and holds at zero, so shrinking to meet one keeps the other."""
    seen, bound = problem.observed(r.dtype), problem.bound
    if bound:
        coefficients = bound.basis().forward(r)
        if seen.known is None:
            r = bound.basis().adjoint(bound.clip(coefficients))
        else:
            r = r / (1 + bound.violation(coefficients))
    return problem.data.prox(r, 1.0, seen) if problem.data.constraint else r
