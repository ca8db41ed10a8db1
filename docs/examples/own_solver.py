"""A solver of your own: the primal-dual method of Condat and Vũ, raced against the package's on the MRI problem."""

from collections.abc import Iterator
from typing import Any

from mri import k_space, problem, scanner, truth
from pictures import report

import tvstudio as tv


def refusal(problem: tv.Problem) -> str | None:
    is_plain = type(problem.data) is tv.L2 and not problem.nonnegative and problem.bound is None
    return None if is_plain else "needs L2 and no constraint"


@tv.register_solver("condat-vu", summary="A gradient step on the data, and a dual step on the prior", refusal=refusal)
def condat_vu(problem: tv.Problem, start: Any, *, sigma: float = 20) -> Iterator[tuple[Any, Any]]:
    """It converges if 1/τ > λ‖A‖²/2 + σ‖D‖². Options, such as `sigma`, are keyword arguments of `tv.solve`."""
    u, p, derivative, weight = start.x, start.p, problem.derivative, problem.data.weight
    tau = 0.99 / (weight * problem.norm**2 / 2 + sigma * derivative.norm**2)
    while True:
        yield u, p
        previous, u = u, u - tau * (weight * problem.adjoint(problem.residual(u)) + derivative.adjoint(p))
        p = problem.prior.dual_prox(p + sigma * derivative.forward(2 * u - previous), sigma)


if __name__ == "__main__":
    results = tv.race(problem, ["chambolle-pock", "condat-vu"], tol=1e-2, seconds=60)
    print(results)
    result = results["condat-vu"]
    report("own_solver", truth, scanner.adjoint(k_space), result)
