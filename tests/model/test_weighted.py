"""A prior with a weight at each voxel, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import tvstudio as tv
from tests import reference
from tests.solvers.test_registry import DEEP, GREY, HOLES, SKEW, STEPS, VOLUME
from tvstudio.model.weighted import Weighted

COUNTS = np.round(12 * VOLUME)
PLAIN = {
    "periodic": tv.Problem(
        COUNTS, tv.Poisson(8), tv.TV(), tv.Blur(DEEP, "periodic"), HOLES, axes="ZYX", nonnegative=True
    ),
    "mirrored": tv.Problem(VOLUME, tv.L2(60), tv.Hessian(), tv.Blur(DEEP), axes="ZYX", spacing=STEPS),
    "unknown": tv.Problem(VOLUME, tv.L1(4), tv.TV(isotropic=False), tv.Blur(DEEP, "unknown"), axes="ZYX"),
    "sharp": tv.Problem(VOLUME, tv.L2(12), tv.TV(), axes="ZYX"),
    "flat": tv.Problem(GREY, tv.L2(20), tv.TV(), tv.Blur(SKEW, "unknown")),
}


@pytest.mark.parametrize("kind", PLAIN)
def test_every_solver_reaches_the_optimum_and_never_bounds_above_it(kind, monkeypatch):
    plain, lengths = PLAIN[kind], reference._lengths
    weights = np.random.default_rng(0).uniform(0.2, 4, plain.scene(np.zeros(plain.shape)).shape[1:])
    monkeypatch.setattr(reference, "_lengths", lambda parts: cp.multiply(weights.ravel(), lengths(parts)))
    least, problem = reference.optimum(plain), plain.restated(plain.data, Weighted(plain.prior, weights))
    assert tv.solver_names(problem) == ["admm", "chambolle-pock"]
    for name in tv.solver_names(problem):
        result = tv.solve(problem, name, tol=1e-4)
        assert result.converged and result.energy == pytest.approx(least, rel=1.01e-4)
        assert max(record.lower_bound for record in result.history) <= least * (1 + 1e-6)


def test_bad_weights_are_refused():
    with pytest.raises(tv.InputError, match="positive weights"):
        Weighted(tv.TV(), np.zeros(VOLUME.shape))
    with pytest.raises(tv.InputError, match="weights have shape"):
        tv.Problem(VOLUME, prior=Weighted(tv.TV(), np.ones((2, 2, 2))), axes="ZYX")
