"""The prox of the greatest length, and the solvers for a TV ball."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvstudio as tv
from tests.reference import blocks, optimum
from tvstudio.model.water_filling import cap_for_excess


@pytest.mark.parametrize("passes", [0, 30])
@given(st.lists(st.integers(0, 5) | st.floats(0, 100), min_size=1, max_size=40), st.floats(0, 300))
def test_the_cap_for_excess_is_the_one_that_sorting_gives(passes, values, excess):
    values = np.array(values, float)
    candidates = (np.cumsum(np.sort(values)[::-1]) - excess) / np.arange(1, values.size + 1)
    assert cap_for_excess(values, excess, passes) == pytest.approx(max(0, candidates.max()), abs=1e-9)


def test_nesterov_is_the_automatic_choice_and_the_quicker():
    problem = tv.Problem(blocks(), tv.L2(1), tv.TVBall(8))
    quick, slow = tv.solve(problem), tv.solve(problem, "ball-forward-backward")
    assert quick.solver == "ball-nesterov"
    assert quick.iterations < slow.iterations / 3


@pytest.mark.parametrize("name", ["ball-forward-backward", "ball-nesterov"])
def test_a_picture_inside_the_ball_comes_back_at_once_even_from_a_warm_start(name):
    earlier = tv.solve(tv.Problem(blocks(), tv.L2(1), tv.TVBall(8)))
    result = tv.solve(tv.Problem(blocks(), tv.L2(1), tv.TVBall(1000)), name, start=earlier)
    assert result.converged
    assert result.iterations == 0
    np.testing.assert_allclose(result.image, blocks(), atol=1e-6)


@pytest.mark.parametrize("options", [{"projection": "nesterov"}, {"step": 1.9, "inner": 20}])
def test_projected_gradient_reaches_the_optimum_with_its_options(options):
    problem = tv.Problem(blocks(), tv.L2(2), tv.TVBall(10), tv.Blur(tv.psf.box(3), "periodic"))
    result = tv.solve(problem, "projected-gradient", **options)
    assert result.converged
    assert result.energy == pytest.approx(optimum(problem), rel=1e-4)
