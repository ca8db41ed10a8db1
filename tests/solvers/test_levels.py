"""Rounding to grey levels, against every possible picture and against minimum cuts."""

from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

import tvstudio as tv

ANISOTROPIC = tv.TV(isotropic=False)
pytestmark = pytest.mark.parametrize("name", ["multiplier", "chambolle-pock"])


def energies(pictures, problem):
    down, along = (np.diff(pictures, axis=axis, append=pictures.take([-1], axis)) for axis in (-2, -1))
    variation = np.hypot(down, along) if problem.prior.isotropic else np.abs(down) + np.abs(along)
    known = True if problem.mask is None else ~problem.mask
    return (variation + problem.data.weight * known * np.abs(pictures - problem.image)).sum(axis=(-2, -1))


def brute_force(problem):
    pictures = np.array(list(product(problem.levels, repeat=problem.image.size)))
    return energies(pictures.reshape(-1, *problem.image.shape), problem).min()


def minimum_cut(above, known, tenths):
    """The least anisotropic energy of a binary picture, at a weight of `tenths`/10."""
    n, index = above.size, np.arange(above.size).reshape(above.shape)
    capacity = np.zeros((n + 2, n + 2), np.int32)
    for a, b in ((index[1:], index[:-1]), (index[:, 1:], index[:, :-1])):
        capacity[a, b] = capacity[b, a] = 10
    capacity[n, index[above & known]] = capacity[index[~above & known], n + 1] = tenths
    return maximum_flow(csr_array(capacity), n, n + 1).flow_value / 10


@pytest.mark.parametrize("seed", range(4))
def test_anisotropic_rounding_is_the_best_of_all_pictures(name, seed):
    levels = [0, 0.3, 1]
    image = np.random.default_rng(seed).choice(levels, (3, 3))
    problem = tv.Problem(image, tv.L1(1.37), ANISOTROPIC, levels=levels)
    result = tv.solve(problem, name)
    assert result.converged
    assert energies(result.image, problem) == pytest.approx(brute_force(problem))


@pytest.mark.parametrize("thresholds", [0.5, 0.25, [0.3, 0.7, 0.6]])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_anisotropic_rounding_matches_minimum_cuts_at_any_thresholds(name, thresholds, missing, rng):
    levels = np.array([10, 60, 90, 255])
    image = np.kron(rng.choice(levels, (4, 4)), np.ones((4, 5), int))
    image = np.where(rng.random(image.shape) < 0.3, rng.choice(levels, image.shape), image)
    mask = rng.random(image.shape) < missing
    least = np.diff(levels) @ [minimum_cut(image > level, ~mask, 13) for level in levels[:-1]]
    problem = tv.Problem(image, tv.L1(1.3), ANISOTROPIC, mask=mask, levels=levels, thresholds=thresholds)
    result = tv.solve(problem, name, tol=1e-5)
    assert result.converged
    assert np.isin(result.image, levels).all()
    assert energies(result.image, problem) == pytest.approx(least)
    assert result.energy_ratio == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("prior", "values"), [(tv.TV(), [0, 1]), (ANISOTROPIC, [0, 0.4, 0.6, 1])])
def test_exactness_is_claimed_only_where_it_holds(name, prior, values, rng):
    """It can fail for isotropic TV, and for a picture with values between the levels."""
    refused = 0
    for _ in range(8):
        problem = tv.Problem(rng.choice(values, (3, 4)), tv.L1(1.5), prior, levels=[0, 1])
        result, least = tv.solve(problem, name), brute_force(problem)
        assert result.lower_bound <= least * (1 + 1e-6)
        assert result.energy == pytest.approx(energies(result.image, problem), rel=1e-5)
        if result.converged:
            assert result.energy == pytest.approx(least, rel=1e-4)
        else:
            assert result.stop == "rounded"
            assert result.energy_ratio > 1
            refused += 1
    assert refused
