"""The tightened bound under a blur: it is a proof on every kind of problem, and near the optimum."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tests.reference import blocks
from tests.solvers.test_registry import KINDS, least
from tvstudio.model.score import Iterate, score
from tvstudio.solvers import tightening
from tvstudio.solvers.tightening import _BY_THE_DATA, Tightening, tightened

TIGHTENED = [kind for kind, make in KINDS.items() if Tightening(make(), 0, 600).spend(600, [], lambda: True)]


def test_it_takes_every_border_data_term_and_dimension():
    problems = [KINDS[kind]() for kind in TIGHTENED]
    assert {(len(each.shape), each.blur.border) for each in problems} == {
        (axes, border) for axes in (3, 4) for border in ("periodic", "reflect", "unknown")
    }
    assert {type(each.data) for each in problems} == {tv.L2, tv.L1, tv.Poisson}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", TIGHTENED)
def test_it_never_bounds_above_the_optimum(kind, dtype):
    problem, bounds = KINDS[kind](), []
    for count in (3, 20, 200):
        state = tv.solve(problem, tol=0, max_iter=count)._state.copy(dtype)
        wild = Iterate(state.x, 3 * state.p[::-1], None if state.q is None else -state.q, s=state.s)
        for each, (rounds, sweep) in itertools.product((state, wild), ((6, None), (24, None), (12, _BY_THE_DATA))):
            bounds.append(score(problem, tightened(problem, each, rounds, sweep)).lower_bound)
    assert 0.99 * least(kind) < max(bounds) <= least(kind) * (1 + 2e-6)


def photographed(shape, data, border):
    rng, psf = np.random.default_rng(0), np.ones((5,) * len(shape)) / 5 ** len(shape)
    scene = 100 * (blocks(shape[-2:], noise=0) + 2 * ndimage.gaussian_filter(rng.normal(size=shape), 2)).clip(0)
    seen = rng.poisson(ndimage.convolve(scene, psf, mode="wrap")).astype(np.float32)
    counts = isinstance(data, tv.Poisson)
    return tv.Problem(seen, data, blur=tv.Blur(psf, border), axes="ZYX"[-len(shape) :], nonnegative=counts)


FLAT, VOLUME = (48, 48), (12, 20, 20)
MIRRORED_COUNTS = VOLUME, tv.Poisson(60), "reflect"
SHOTS = itertools.product((FLAT, VOLUME), (tv.L2(1), tv.Poisson(60)), ("periodic", "reflect", "unknown"))


@pytest.mark.parametrize("shot", [each for each in SHOTS if each != MIRRORED_COUNTS], ids=str)
def test_the_gap_is_at_most_15_times_the_distance(shot):
    problem = photographed(*shot)
    early = tv.solve(problem, tol=0, max_iter=120)
    distance = 1 - tv.solve(problem, tol=1e-7, max_iter=1200, start=early, check_every=200).energy / early.energy
    assert distance <= early.gap <= 15 * distance


def test_a_mirrored_volume_of_counts_stays_looser_but_gains_tenfold():
    early = tv.solve(problem := photographed(*MIRRORED_COUNTS), tol=0, max_iter=120)
    assert early.gap < 0.1 * (1 - score(problem, early._state).lower_bound / early.energy)


def test_it_leaves_the_iterates_alone_and_takes_a_sixth_as_many_rounds(monkeypatch):
    problem, spent = photographed((48, 48), tv.L2(1), "unknown"), []
    monkeypatch.setattr(tightening, "tightened", lambda *given: spent.append(given[2]) or tightened(*given))
    tight = tv.solve(problem, tol=0, max_iter=400, check_every=10)
    monkeypatch.setattr(Tightening, "spend", lambda *_: 0)
    loose = tv.solve(problem, tol=0, max_iter=400, check_every=10)
    np.testing.assert_array_equal(tight.image, loose.image)
    assert len(spent) > 1 and sum(spent) <= 400 / 6 and tight.gap < loose.gap
