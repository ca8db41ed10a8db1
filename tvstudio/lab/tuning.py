"""The one number of a problem that sets how much it smooths, for a slider."""

from collections.abc import Callable
from typing import NamedTuple

from tvstudio.model.data import NoiseLevel
from tvstudio.model.priors import TVBall
from tvstudio.model.problem import Problem


class Parameter(NamedTuple):
    label: str
    value: float
    problem_at: Callable[[float], Problem]  #: The same problem with another value. It shares the arrays.


def parameter_of(problem: Problem) -> Parameter | None:
    """The data term's weight, or the size of the constraint that stands in for it. `Exact` has neither."""
    data, prior = problem.data, problem.prior
    if isinstance(prior, TVBall):
        return Parameter("Radius", prior.radius, lambda radius: problem.restated(data, TVBall(radius)))
    if isinstance(data, NoiseLevel):
        return Parameter("Noise level σ", data.sigma, lambda sigma: problem.restated(NoiseLevel(sigma), prior))
    weight = getattr(data, "weight", None)
    return None if weight is None else Parameter("Weight λ", weight, problem.reweighted)
