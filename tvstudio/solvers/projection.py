"""Duals that prove a bound for a prior whose map is known only as two functions.

A bound needs `Dᵀp + Aᵀq = s`. For the gradient, one transform corrects `p` to match. For any other map, the duals are
projected onto that equation by conjugate gradients on `DᵀD + c·AᵀA`, which needs no knowledge of either null space.
Nothing here is trusted: `model/duality.py` tests the equation before it takes a bound from these duals.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.model.data import L2
from tvstudio.model.duality import rounding_of
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.operators.base import dot
from tvstudio.operators.custom import CustomMap

_EARNING = 2  # Iterations of the solver that pay for one step of conjugate gradients, which costs about as much.
_FIRST_STEPS = 50


class Projection:
    """Says at which checks of a solve the duals are projected, so that this takes about a third of the time."""

    def __init__(self, problem: Problem) -> None:
        is_indirect = problem.linear_map is not None or problem.mask is not None
        self._applies = is_indirect and isinstance(problem.derivative, CustomMap)
        self._problem, self._due = problem, _EARNING * _FIRST_STEPS

    def at_check(self, iterate: Iterate, done: int, is_last: Callable[[], bool]) -> Iterate:
        """The iterate to score after `done` iterations: the same picture, with new duals if they have been earned."""
        if not self._applies or (done < self._due and not is_last()):
            return iterate
        balanced, steps = projected(self._problem, iterate, most=_EARNING * max(done, _FIRST_STEPS))
        self._due = done + _EARNING * steps
        return balanced


def projected(problem: Problem, iterate: Iterate, most: int) -> tuple[Iterate, int]:
    """The nearest duals that hold the equation, as far as `most` steps get; and the number of steps taken."""
    derivative, seen, q = problem.derivative, problem.observed(iterate.x.dtype), iterate.q
    if q is None and isinstance(problem.data, L2):
        q = problem.data.weight * problem.residual(iterate.x)
    if q is None:
        return iterate, 0
    q = seen.masked(q)
    c = (derivative.norm / problem.norm) ** 2  # With both terms of one size, the fewest steps are needed.
    z, bound = iterate.z, problem.bound
    from_data = problem.adjoint(q + seen.masked(bound.basis().adjoint(z)) if bound and z is not None else q)
    excess = derivative.adjoint(iterate.p) + from_data
    if problem.nonnegative and iterate.s is not None:
        excess -= np.maximum(iterate.s, 0)
    enough = (rounding_of(problem) / 2) ** 2 * dot(from_data, from_data)
    shift, direction, square, steps = np.zeros_like(excess), excess.copy(), dot(excess, excess), 0
    while square > enough and steps < most:
        checkpoint()
        measured = seen.masked(problem.forward(direction))
        image = derivative.adjoint(derivative.forward(direction)) + c * problem.adjoint(measured)
        if (curvature := dot(direction, image)) <= 0:
            break
        shift += square / curvature * direction
        excess -= square / curvature * image
        previous, square, steps = square, dot(excess, excess), steps + 1
        direction = excess + square / previous * direction
    return replace(
        iterate, p=iterate.p - derivative.forward(shift), q=q - c * seen.masked(problem.forward(shift))
    ), steps
