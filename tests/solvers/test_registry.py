"""Every solver, on every kind of problem that it accepts, against CVXPY."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks, optimum
from tests.stripe_reference import stripe_problem
from tvstudio.solvers.registry import solvers

GREY, COLOUR = np.maximum(blocks(), 0), np.maximum(blocks(channels=3), 0)
MASK = np.random.default_rng(1).random(GREY.shape) < 0.25
SKEW = np.array([[1, 4, 2, 0], [3, 9, 5, 1], [0, 2, 2, 1]]) / 30
EVEN = np.outer([1, 2, 1], [1, 2, 1]) / 16
BOUND = tv.WaveletBound(0.2, "db2", 2)
ANISOTROPIC = tv.TV(isotropic=False)
DARK, DARK_COLOUR = blocks() - 0.35, blocks(channels=3) - 0.35
SPOTS = np.round(np.maximum(DARK, 0) * 12)
VOLUME = np.maximum(np.stack([blocks((5, 6), seed=seed) for seed in range(4)]) - 0.3, 0)
COLOUR_VOLUME = np.stack([blocks((4, 5), 2, seed=seed) for seed in range(3)])
HOLES = np.random.default_rng(2).random(VOLUME.shape) < 0.2
DEEP = np.stack([SKEW[:, :2], 2 * SKEW[:, 1:3]]) / 2
STEPS = 1.7, 0.8, 1.1


def volume(*parts, **more):
    return lambda: tv.Problem(*parts, **{"axes": "ZYX"} | more)


def nonnegative(*parts, **more):
    return lambda: tv.Problem(*parts, **more, nonnegative=True)


KINDS = {
    "rof": lambda: tv.Problem(GREY, tv.L2(8)),
    "rof-anisotropic": lambda: tv.Problem(GREY, tv.L2(8), ANISOTROPIC),
    "rof-colour": lambda: tv.Problem(COLOUR, tv.L2(6)),
    "rof-colour-anisotropic": lambda: tv.Problem(COLOUR, tv.L2(6), ANISOTROPIC),
    "rof-row": lambda: tv.Problem(GREY[3:4], tv.L2(8), ANISOTROPIC),
    "rof-column": lambda: tv.Problem(GREY[:, 5:6], tv.L2(8)),
    "rof-255": lambda: tv.Problem(GREY * 255, tv.L2(0.03)),
    "rof-offset": lambda: tv.Problem(GREY * 100 + 40_000, tv.L2(0.08)),
    "rof-huber": lambda: tv.Problem(GREY, tv.L2(8), tv.TV(huber=0.05)),
    "rof-mask": lambda: tv.Problem(GREY, tv.L2(8), mask=MASK),
    "noise-level": lambda: tv.Problem(GREY, tv.NoiseLevel(0.1)),
    "noise-level-colour": lambda: tv.Problem(COLOUR, tv.NoiseLevel(0.1), ANISOTROPIC),
    "noise-level-mask": lambda: tv.Problem(GREY, tv.NoiseLevel(0.1), mask=MASK),
    "l1": lambda: tv.Problem(GREY, tv.L1(1.1)),
    "l1-anisotropic-mask": lambda: tv.Problem(GREY, tv.L1(1.3), ANISOTROPIC, mask=MASK),
    "l1-colour": lambda: tv.Problem(COLOUR, tv.L1(0.7)),
    "l1-huber": lambda: tv.Problem(GREY, tv.L1(1.3, 0.001), tv.TV(huber=0.01)),
    "l1-huber-blur-mask": lambda: tv.Problem(GREY, tv.L1(3, 0.001), tv.TV(huber=0.01), tv.Blur(SKEW), MASK),
    "poisson": lambda: tv.Problem(np.round(GREY * 6), tv.Poisson(2)),
    "exact": lambda: tv.Problem(GREY, tv.Exact(), mask=MASK),
    "exact-colour": lambda: tv.Problem(COLOUR, tv.Exact(), mask=MASK),
    "blur-reflect": lambda: tv.Problem(GREY, tv.L2(20), blur=tv.Blur(SKEW)),
    "blur-symmetric": lambda: tv.Problem(GREY, tv.L2(20), ANISOTROPIC, tv.Blur(EVEN)),
    "blur-periodic": lambda: tv.Problem(GREY, tv.L2(20), blur=tv.Blur(SKEW, "periodic")),
    "blur-unknown-colour": lambda: tv.Problem(COLOUR, tv.L2(20), blur=tv.Blur(SKEW, "unknown")),
    "blur-gain-offset": lambda: tv.Problem(GREY + 500, tv.L2(20), blur=tv.Blur(3 * EVEN)),
    "blur-mask": lambda: tv.Problem(GREY, tv.L2(20), blur=tv.Blur(SKEW, "unknown"), mask=MASK),
    "blur-l1": lambda: tv.Problem(GREY, tv.L1(2), blur=tv.Blur(SKEW, "unknown")),
    "blur-poisson": lambda: tv.Problem(np.round(GREY * 6), tv.Poisson(3), blur=tv.Blur(EVEN)),
    "blur-noise-level": lambda: tv.Problem(GREY, tv.NoiseLevel(0.11), blur=tv.Blur(EVEN)),
    "tgv": lambda: tv.Problem(GREY, tv.L2(8), tv.TGV()),
    "tgv-colour": lambda: tv.Problem(COLOUR, tv.L2(6), tv.TGV(1.5)),
    "tgv-blur-mask": lambda: tv.Problem(GREY, tv.L2(20), tv.TGV(), tv.Blur(SKEW), MASK),
    "ball": lambda: tv.Problem(GREY, tv.L2(1), tv.TVBall(12)),
    "ball-colour": lambda: tv.Problem(COLOUR, tv.L2(3), tv.TVBall(20)),
    "ball-mask": lambda: tv.Problem(GREY, tv.L2(1), tv.TVBall(12), mask=MASK),
    "ball-blur": lambda: tv.Problem(GREY, tv.L2(1), tv.TVBall(12), tv.Blur(SKEW)),
    "dictionary": lambda: tv.Problem(GREY, tv.L2(3), bound=BOUND),
    "dictionary-colour": lambda: tv.Problem(COLOUR, tv.L2(3), bound=BOUND),
    "dictionary-blur-mask": lambda: tv.Problem(GREY, tv.L2(3), blur=tv.Blur(EVEN), mask=MASK, bound=BOUND),
    "nonlocal": lambda: tv.Problem(GREY, tv.L2(8), tv.NonlocalTV()),
    "nonlocal-colour-mask": lambda: tv.Problem(COLOUR, tv.L2(6), tv.NonlocalTV(GREY, 3), mask=MASK),
    "nonlocal-blur": lambda: tv.Problem(GREY, tv.L2(20), tv.NonlocalTV(GREY, 3), tv.Blur(SKEW, "unknown")),
    "nonlocal-dictionary": lambda: tv.Problem(GREY, tv.L2(3), tv.NonlocalTV(GREY, 3), bound=BOUND),
    "nonnegative-rof": nonnegative(DARK, tv.L2(8)),
    "nonnegative-l1-mask": nonnegative(DARK_COLOUR, tv.L1(0.9), mask=MASK),
    "nonnegative-noise-level": nonnegative(DARK, tv.NoiseLevel(0.12)),
    "nonnegative-blur-colour": nonnegative(DARK_COLOUR, tv.L2(20), blur=tv.Blur(SKEW, "unknown")),
    "nonnegative-blur-reflect": nonnegative(DARK, tv.L2(20), blur=tv.Blur(SKEW), mask=MASK),
    "nonnegative-blur-gain-offset": nonnegative(DARK_COLOUR + np.array([0, 9, -9]), tv.L2(2), blur=tv.Blur(3 * EVEN)),
    "nonnegative-blur-poisson": nonnegative(SPOTS, tv.Poisson(8), blur=tv.Blur(SKEW, "unknown")),
    "nonnegative-tgv": nonnegative(DARK, tv.L2(8), tv.TGV()),
    "nonnegative-tgv-blur": nonnegative(DARK, tv.L2(20), tv.TGV(), tv.Blur(SKEW)),
    "nonnegative-ball": nonnegative(DARK, tv.L2(1), tv.TVBall(8)),
    "stripes": stripe_problem,
    "spacing": lambda: tv.Problem(GREY, tv.L2(8), spacing=(2, 0.7)),
    "hessian": lambda: tv.Problem(GREY, tv.L2(12), tv.Hessian()),
    "hessian-colour-mask": lambda: tv.Problem(COLOUR, tv.L1(2), tv.Hessian(), mask=MASK, spacing=(1.5, 1)),
    "hessian-blur": lambda: tv.Problem(GREY, tv.L2(60), tv.Hessian(), tv.Blur(SKEW, "unknown")),
    "volume": volume(VOLUME, tv.L2(12), spacing=STEPS),
    "volume-colour": volume(COLOUR_VOLUME, tv.L2(12), tv.TV(False, 0.05), axes="TYXS"),
    "volume-exact": volume(VOLUME, tv.Exact(), mask=HOLES),
    "volume-ball": volume(VOLUME, tv.L2(1), tv.TVBall(15), spacing=STEPS),
    "volume-noise-level": volume(VOLUME, tv.NoiseLevel(0.08), tv.Hessian()),
    "volume-hessian-mask": volume(VOLUME, tv.L2(25), tv.Hessian(), mask=HOLES, spacing=STEPS),
    "volume-reflect": volume(VOLUME, tv.L2(60), tv.Hessian(0.5), tv.Blur(DEEP)),
    "volume-periodic": volume(VOLUME, tv.L2(60), tv.Hessian(), tv.Blur(DEEP, "periodic"), spacing=STEPS),
    "volume-unknown": volume(VOLUME, tv.L2(60), blur=tv.Blur(DEEP, "unknown"), mask=HOLES, nonnegative=True),
    "volume-counts": volume(
        np.round(12 * VOLUME), tv.Poisson(8), tv.Hessian(), tv.Blur(DEEP, "unknown"), spacing=STEPS, nonnegative=True
    ),
}
CASES = [(kind, name) for kind, make in KINDS.items() for name in tv.solver_names(make())]
MINIMISERS = [name for name, entry in solvers().items() if not entry.baseline]
TOL = 1e-4
SMOOTHING_ERROR = 1e-2


@cache
def least(kind):
    return optimum(KINDS[kind]())


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_reaches_the_optimum_and_never_bounds_above_it(kind, name):
    result = tv.solve(KINDS[kind](), name, tol=TOL)
    assert max(record.lower_bound for record in result.history) <= least(kind) * (1 + 1e-6)
    if solvers()[name].smoothed:
        assert result.energy == pytest.approx(least(kind), rel=SMOOTHING_ERROR)
    else:
        assert result.converged
        assert result.energy == pytest.approx(least(kind), rel=3 * TOL if result.violation else 1.01 * TOL)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.startswith("nonnegative")])
def test_nonnegative_binds_and_holds_at_every_check(kind):
    problem, lows = KINDS[kind](), []
    assert least(kind) > 1.002 * optimum(replace(problem, nonnegative=False))
    tv.solve(problem, max_iter=30, callback=lambda now: lows.append(now.image.min()))
    assert min(lows) >= 0 and "u ≥ 0" in problem.formula
    assert set(tv.solver_names(problem)) <= {"admm", "chambolle-pock"}


def test_a_solver_that_cannot_hold_nonnegative_says_so():
    with pytest.raises(tv.InputError, match="takes no constraint u ≥ 0"):
        tv.solve(KINDS["nonnegative-rof"](), "pdhg")


def test_every_solver_is_tried():
    assert {name for _, name in CASES} == set(MINIMISERS)


def test_the_only_solvers_with_the_same_iterates_are_those_that_say_so():
    """Two solvers are the same if their first iterates agree on every kind of problem that both accept."""

    @cache
    def iterates(kind, name):
        seen = []
        tv.solve(KINDS[kind](), name, 0, 8, callback=lambda now: seen.append(now.image), check_every=1)
        return np.array(seen)

    def same(first, second):
        shared = [kind for kind, name in CASES if name == first and (kind, second) in CASES]
        pairs = ((iterates(kind, first), iterates(kind, second)) for kind in shared)
        return shared and all(a.shape == b.shape and np.abs(a - b).max() < 1e-8 * np.ptp(a) for a, b in pairs)

    assert [pair for pair in combinations(MINIMISERS, 2) if same(*pair)] == [("gpbb-nm", "sqpbb-nm")]
    assert "gpbb-nm" in solvers()["sqpbb-nm"].summary


@pytest.mark.parametrize("kind", ["rof", "rof-colour-anisotropic", "rof-huber"])
def test_admm_takes_rof_but_is_not_the_automatic_choice(kind):
    automatic, *others = tv.solver_names(KINDS[kind]())
    assert "admm" in others and automatic == ("chambolle-pock" if kind == "rof-huber" else "pdhg")


@pytest.mark.parametrize("name", MINIMISERS)
def test_a_warm_start_from_any_solver_is_no_worse_than_that_solver_left_it(name):
    kind = next(kind for kind, able in CASES if able == name)
    first = tv.solve(KINDS[kind](), tol=1e-2)
    assert tv.solve(KINDS[kind](), name, start=first, max_iter=0).energy <= 1.05 * first.energy
