"""Projected gradient descent for inverse problems within a TV ball.

Problem: `L2` with `TVBall`; any blur or operator `K`, any mask.
Update: `u ← project(u − νKᵀr)`. The projection is `inner` steps of a scheme from `ball`, started from the last
    projection's dual, so its error shrinks as `u` settles.
Step condition: `ν = step/‖K‖²`, with `step` below 2.
Arguments: `step` sets `ν`; `inner` counts the steps of each projection, and `projection` names their scheme.
Source: J. M. Fadili and G. Peyré, "Total variation projection with first order schemes", IEEE Transactions on Image
    Processing 20, 2011, 657–669, section V-B, Algorithm 3.
"""

from tvstudio import checks
from tvstudio.interrupts import checkpoint
from tvstudio.model.data import L2
from tvstudio.model.priors import TVBall
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.solvers.algorithms import ball
from tvstudio.solvers.registry import Steps, only, solver

_SCHEMES = {"forward-backward": ball.forward_backward, "nesterov": ball.nesterov}


@solver(
    "projected-gradient",
    summary="Gradient steps on the data term, each projected back onto the TV ball",
    source="Fadili and Peyré, Algorithm 3",
    refusal=lambda problem: only(problem, (L2,), (TVBall,), blur=True, operator=True, mask=True),
)
def projected_gradient(
    problem: Problem, start: Iterate, *, step: float = 1, inner: int = 10, projection: str = "forward-backward"
) -> Steps:
    assert isinstance(problem.data, L2)
    scheme, inner = _SCHEMES[checks.one_of("projection", projection, _SCHEMES)], checks.whole("inner", inner, 1)
    nu = checks.number("step", checks.positive("step", step), 0, 1.99) / problem.norm**2
    scale = problem.data.weight / nu
    u, w = start.x, start.p / scale
    while True:
        yield Iterate(u, scale * w)
        r = problem.residual(u)
        pairs = scheme(problem, u - nu * problem.adjoint(r), w)
        for _ in range(inner):
            checkpoint()
            u, w = next(pairs)
