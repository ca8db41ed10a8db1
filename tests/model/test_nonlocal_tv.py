"""The patch graph against brute force, and the prior and bound that go with it."""

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import matrix
from tvstudio.operators.patch_graph import PatchGraph, nearest


def test_the_links_go_to_the_most_alike_patches(rng):
    guide = rng.random((2, 7, 9))
    targets, distances = nearest(guide, 4, 3, 5)
    padded = np.pad(guide, [(0, 0), (1, 1), (1, 1)], "symmetric")
    for y, x in np.ndindex(7, 9):
        others = [(v, u) for v, u in np.ndindex(7, 9) if 0 < max(abs(v - y), abs(u - x)) <= 2]
        costs = [np.mean((padded[:, y : y + 3, x : x + 3] - padded[:, v : v + 3, u : u + 3]) ** 2) for v, u in others]
        assert distances[:, y, x] == pytest.approx(sorted(costs)[:4], rel=1e-4)
        found = [costs[others.index(divmod(int(target), 9))] for target in targets[:, y, x]]
        assert found == pytest.approx(sorted(costs)[:4], rel=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (2, 2), (8, 11)])
def test_the_graph_is_its_links_with_an_adjoint_and_a_true_norm(shape, rng):
    graph, u = PatchGraph.of(rng.random((1, *shape)), 6, 5, 11), rng.random((1, *shape))
    assert graph.forward(u)[:, 0] == pytest.approx(graph.weights * (u.ravel()[graph.targets] - u))
    dense = matrix(graph.forward, u.shape)
    assert matrix(graph.adjoint, (graph.components, *u.shape)) == pytest.approx(dense.T)
    assert np.linalg.norm(dense, 2) <= graph.norm
    assert np.linalg.matrix_rank(dense) == u.size - 1


def test_balance_meets_its_target(rng):
    graph, target = PatchGraph.of(rng.random((1, 8, 11)), 4, 3, 5), rng.random((1, 8, 11))
    target -= target.mean()
    field = graph.balance(graph.forward(rng.random((1, 8, 11))), target)
    assert graph.adjoint(field) == pytest.approx(target, abs=1e-6)


def test_stripes_that_tv_flattens_are_kept(rng):
    clean = np.tile(np.sin(np.arange(48) * np.pi / 2), (48, 1))
    picture = clean + rng.normal(0, 0.3, clean.shape)
    plain, kept = (tv.solve(tv.Problem(picture, tv.L2(3), prior)).image for prior in (tv.TV(), tv.NonlocalTV()))
    assert (kept - clean).std() < (plain - clean).std() / 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"patch": 4}, "odd"),
        ({"neighbours": 0}, "neighbours"),
        ({"guide": np.full((5, 5), np.nan)}, "NaN"),
        ({"guide": np.ones((6, 5))}, "must match"),
        ({"guide": np.ones((4, 5))}, "must match"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(arguments, cause):
    with pytest.raises(tv.InputError, match=cause):
        tv.solve(tv.Problem(np.eye(5), prior=tv.NonlocalTV(**arguments)))


def test_the_bound_reports_its_violations():
    bound, coefficients = tv.WaveletBound(2, "db2", 2), np.zeros((1, 8, 10))
    coefficients[0, 1, 2:6] = 5, -3, 2, 1
    assert bound.violations(bound.basis().adjoint(coefficients)[0]) == pytest.approx((3, 2, 2 / 80))
    assert bound.violations(np.zeros((8, 10, 3))) == (0, 0, 0)
