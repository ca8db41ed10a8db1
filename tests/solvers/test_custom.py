"""Solvers that the user registers, as in a notebook, and `tv.race`."""

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks

PROBLEM = tv.Problem(blocks(), tv.L2(8))


def dual_ascent(problem, start, *, step=0.24):
    f, p, weight = problem.observed(start.x.dtype).f, start.p, problem.data.weight
    while True:
        u = f - problem.derivative.adjoint(p) / weight
        yield u.astype(np.float64), p
        p = problem.prior.dual_prox(p + step * weight * problem.derivative.forward(u), 0)


def idle(problem, start):
    while True:
        yield start


def test_a_solver_is_known_after_the_first_solve_and_replaced_when_defined_again():
    least = tv.solve(PROBLEM).energy
    assert tv.register_solver("mine")(idle) is idle
    assert "mine" in tv.solver_names(PROBLEM) and tv.solver_names(PROBLEM)[0] == "pdhg"
    assert tv.solve(PROBLEM, "mine", max_iter=30).stop == "max_iter"
    tv.register_solver("mine", dual_ascent)
    assert tv.solve(PROBLEM, "mine", step=0.2).energy == pytest.approx(least, 2e-4)


def test_a_solver_of_the_package_can_be_replaced_and_a_refusal_is_told():
    tv.register_solver("pdhg", idle, refusal=lambda problem: "dislikes masks" if problem.mask is not None else None)
    result = tv.solve(PROBLEM, max_iter=30)
    assert (result.solver, result.stop) == ("pdhg", "max_iter")
    with pytest.raises(tv.InputError, match="it dislikes masks"):
        tv.solve(tv.Problem(blocks(), mask=blocks() > 1), "pdhg")


def test_a_wrong_dual_cannot_feign_convergence():
    def boastful(problem, start):
        while True:
            yield start.x, 1e3 * problem.derivative.forward(start.x)

    tv.register_solver("boastful", boastful)
    result = tv.solve(PROBLEM, "boastful", max_iter=20)
    assert not result.converged and result.lower_bound <= tv.solve(PROBLEM).energy


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        (lambda problem, start: start.x, "must yield"),
        (lambda problem, start: (each for each in [start.x]), r"must yield \(u, p\) or"),
        (lambda problem, start: (each for each in [(start.x[0], start.p)]), "yields a u of shape"),
        (lambda problem, start: (each for each in []), "ended before"),
        (lambda problem, start: (each for each in [(start.x, start.p * np.nan)]), "faulty diverged"),
    ],
)
def test_a_faulty_solver_is_refused_with_the_cause(steps, cause):
    tv.register_solver("faulty", steps)
    with pytest.raises(tv.InputError, match=cause):
        tv.solve(PROBLEM, "faulty")


@pytest.mark.parametrize("name", ["auto", "", dual_ascent])
def test_a_solver_needs_a_name(name):
    with pytest.raises(tv.InputError, match="needs a name"):
        tv.register_solver(name)


def test_a_race_gives_each_result_and_a_table_that_names_a_failure():
    tv.register_solver("mine", dual_ascent)
    tv.register_solver("broken", lambda problem, start: None)
    results = tv.race(PROBLEM, ["fista", "mine", "broken"], tol=5e-4)
    assert list(results) == ["fista", "mine"] and all(each.converged for each in results.values())
    assert len(results["mine"].history) == results["mine"].iterations + 1
    header, fista, _, broken = str(results).splitlines()
    assert "Iterations to 5e-4" in header and f" {results['fista'].iterations} " in fista and "must yield" in broken


def test_a_race_takes_every_able_solver_by_default_and_refuses_an_unable_one_first():
    matrix = np.random.default_rng(0).normal(size=(12, 20))
    problem = tv.Problem(matrix @ np.tri(4, 5).ravel(), tv.L2(1), tv.TVBall(2), operator=tv.Operator(matrix, (4, 5)))
    assert list(tv.race(problem, tol=1e-2)) == ["chambolle-pock", "projected-gradient"]
    with pytest.raises(tv.InputError, match="takes no operator"):
        tv.race(problem, ["chambolle-pock", "fista"])


def test_a_solver_that_writes_to_the_measurements_cannot_feign_convergence():
    def careless(problem, start):
        u = problem.observed(start.x.dtype).f
        while True:
            u *= 0
            yield u, start.p

    tv.register_solver("careless", careless)
    problem = tv.Problem(blocks(), tv.L2(8))
    assert not tv.solve(problem, "careless", max_iter=20).converged
    assert tv.solve(problem).energy == pytest.approx(tv.solve(PROBLEM).energy)


def test_a_refusal_that_raises_does_not_stop_the_other_solvers():
    tv.register_solver("mine", idle, refusal=lambda problem: problem.data.weight < 1 and "needs a higher weight")
    exact = tv.Problem(blocks(), tv.Exact(), mask=np.eye(*blocks().shape))
    assert "mine" in tv.solver_names(PROBLEM) and tv.solve(exact).converged
    with pytest.raises(tv.InputError, match="refusal that raised AttributeError"):
        tv.solve(exact, "mine")
