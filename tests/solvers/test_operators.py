"""Problems with any linear operator, with maps, and with a prior of the user's own, against CVXPY."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import tvstudio as tv
from tests import reference
from tests.reference import blocks, differences

SHAPE = 7, 8
RNG = np.random.default_rng(0)
TRUTH = np.maximum(blocks(SHAPE, noise=0) - 0.2, 0)
WIDE = RNG.normal(size=(36, 56))
POSITIVE = RNG.random((40, 56)) * (RNG.random((40, 56)) < 0.15)
COMPLEX = (RNG.normal(size=(20, 56)) + 1j * RNG.normal(size=(20, 56))) / 8
BLIND_TO_CONSTANTS = WIDE - WIDE.mean(axis=1, keepdims=True)
WEIGHTS = RNG.uniform(0.2, 3, SHAPE)
WITH_ZEROS = WEIGHTS * (np.arange(8) != 2)


def measured(matrix, truth=TRUTH, noise=0.05):
    rng, clean = np.random.default_rng(1), matrix @ truth.ravel()
    noise = noise * np.abs(clean).std() * rng.normal(size=(2, len(clean)))
    return clean + noise[0] + (1j * noise[1] if np.iscomplexobj(clean) else 0)


class Diagonals(tv.Prior):
    """Its null space holds a chequerboard, and its second group does not ignore constants."""

    groups = ((slice(0, 2), 1.0), (slice(2, 3), 0.3))

    def forward(self, u):
        return [np.roll(u, (1, 1), (-2, -1)) - u, np.roll(u, (1, -1), (-2, -1)) - u, u]

    def adjoint(self, p):
        return np.roll(p[0], (-1, -1), (-2, -1)) - p[0] + np.roll(p[1], (-1, 1), (-2, -1)) - p[1] + p[2]


class AlongRows(tv.Prior):
    huber = 0.02

    def forward(self, u):
        return np.roll(u, -1, -1) - u

    def adjoint(self, p):
        return np.roll(p, 1, -1) - p


def prior_in_cvxpy(prior, problem, u):
    shape = problem.shape[1:]
    if isinstance(prior, tv.TV) and prior.weights is not None:
        parts = [d @ u for d in differences(shape)]
        sizes = [reference._lengths(group) for group in ([parts] if prior.isotropic else [[each] for each in parts])]
        costs = [cp.huber(each, prior.huber) / (2 * prior.huber) if prior.huber else each for each in sizes]
        return sum(prior.weights.ravel() @ each for each in costs), []
    if isinstance(prior, Diagonals | AlongRows):
        dense = reference.matrix(lambda plane: prior.forward(plane[None]), shape)
        parts = [d @ u for d in np.split(dense, len(dense) // dense.shape[1])]
        sizes = [(reference._lengths(parts[part]), weight) for part, weight in prior.groups]
        return sum(weight * reference._huber_sum(size, prior.huber) for size, weight in sizes), []
    return reference._prior(problem, u, shape)


def optimum(problem, matrix, data, prior):
    """From the matrix and the terms as the user gave them. The channels of the picture come last."""
    u = cp.Variable((np.prod(problem.shape[1:]), problem.shape[0]))
    known = np.isfinite(problem.image.ravel())
    f, r = problem.image.ravel()[known], matrix[known] @ cp.vec(u, order="C") - problem.image.ravel()[known]
    if np.iscomplexobj(matrix):
        parts = [part(matrix[known]) @ cp.vec(u, order="C") - part(f) for part in (np.real, np.imag)]
        r = cp.norm(cp.vstack(parts), 2, axis=0)
    held = []
    if isinstance(data, tv.L2):
        cost = np.broadcast_to(data.weight, problem.image.shape).ravel()[known] @ cp.square(r) / 2
    elif isinstance(data, tv.Poisson):
        background = np.broadcast_to(data.background, problem.image.shape).ravel()[known]
        cost = data.weight * cp.sum(cp.kl_div(f, f + r + background))
    elif isinstance(data, tv.Exact) and np.iscomplexobj(matrix):
        cost, held = 0, [part == 0 for part in parts]
    else:
        cost, held = reference._data(data, r, f)
    of_prior, also_held = prior_in_cvxpy(prior, problem, u)
    stated = cp.Problem(cp.Minimize(cost + of_prior), held + also_held + [u >= 0] * problem.nonnegative)
    stated.solve(cp.CLARABEL)
    return stated.solution.opt_val


def with_gaps(values):
    return np.where(np.arange(values.size).reshape(values.shape) % 7 == 3, np.nan, values)


COUNTS = RNG.poisson(20 * POSITIVE @ TRUTH.ravel() + 2).astype(float)
NOISY = blocks(SHAPE)
COLOUR_MATRIX = RNG.normal(size=(70, 112)) / 8
CASES = {  # The matrix or None, the measurements, the data term, the prior, and further arguments.
    "l2": (WIDE, measured(WIDE), tv.L2(1), tv.TV()),
    "tiny-operator": (WIDE * 1e-6, measured(WIDE) * 1e-6, tv.L2(1e12), tv.TV()),
    "huge-picture": (WIDE, measured(WIDE) * 1e5, tv.L2(1e-5), tv.TV(isotropic=False)),
    "offset": (WIDE, measured(WIDE) + WIDE.sum(axis=1) * 1000, tv.L2(1), tv.TV()),
    "blind-to-constants": (BLIND_TO_CONSTANTS, measured(BLIND_TO_CONSTANTS), tv.L2(1), tv.TV()),
    "blind-nonnegative": (BLIND_TO_CONSTANTS, measured(BLIND_TO_CONSTANTS), tv.L2(1), tv.TV(), {"nonnegative": True}),
    "l1": (WIDE, measured(WIDE), tv.L1(0.3), tv.TV()),
    "l1-huber-gaps": (WIDE, with_gaps(measured(WIDE)), tv.L1(0.3, 0.05), tv.TV(huber=0.01)),
    "noise-level": (WIDE, measured(WIDE), tv.NoiseLevel(0.15), tv.TV()),
    "exact": (WIDE[:20], measured(WIDE[:20]), tv.Exact(), tv.TV()),
    "nonnegative": (WIDE, measured(WIDE, TRUTH - 0.1), tv.L2(1), tv.TV(), {"nonnegative": True}),
    "ball": (WIDE, measured(WIDE), tv.L2(1), tv.TVBall(4)),
    "ball-gaps": (WIDE * 40, with_gaps(measured(WIDE * 40)), tv.L2(1), tv.TVBall(4)),
    "hessian": (WIDE, measured(WIDE), tv.L2(1), tv.Hessian()),
    "tgv": (WIDE, measured(WIDE), tv.L2(1), tv.TGV()),
    "nonlocal": (WIDE, measured(WIDE), tv.L2(1), tv.NonlocalTV(neighbours=3, patch=3, window=5)),
    "complex": (COMPLEX, measured(COMPLEX), tv.L2(50), tv.TV()),
    "complex-l1": (COMPLEX, measured(COMPLEX), tv.L1(3), tv.TV()),
    "complex-l1-huber": (COMPLEX, measured(COMPLEX), tv.L1(3, 0.05), tv.TV()),
    "complex-noise-level-gaps": (COMPLEX, with_gaps(measured(COMPLEX)), tv.NoiseLevel(0.05), tv.TV()),
    "complex-exact": (COMPLEX[:10], measured(COMPLEX[:10]), tv.Exact(), tv.TV()),
    "complex-weights": (COMPLEX, with_gaps(measured(COMPLEX)), tv.L2(RNG.uniform(10, 90, 20)), tv.TV()),
    "poisson": (POSITIVE, COUNTS, tv.Poisson(2), tv.TV(), {"nonnegative": True}),
    "poisson-background": (POSITIVE, COUNTS, tv.Poisson(2, 2), tv.TV()),
    "poisson-background-map": (POSITIVE, with_gaps(COUNTS), tv.Poisson(2, RNG.uniform(1, 3, 40)), tv.Hessian(1)),
    "mixed-channels": (COLOUR_MATRIX, measured(COLOUR_MATRIX, blocks(SHAPE, 2, 0)), tv.L2(40), tv.TV()),
    "volume": (WIDE, measured(WIDE), tv.L2(1), tv.TV(), {"axes": "zyx", "spacing": (2, 1, 0.7)}),
    "tv-weights": (WIDE, measured(WIDE), tv.L2(1), tv.TV(weights=WEIGHTS)),
    "tv-zero-weights": (WIDE, measured(WIDE), tv.L2(1), tv.TV(weights=WITH_ZEROS)),
    "own-prior": (WIDE, measured(WIDE), tv.L2(1), Diagonals()),
    "own-prior-l1-nonnegative": (WIDE, measured(WIDE), tv.L1(0.5), AlongRows(), {"nonnegative": True}),
    "own-prior-blind": (BLIND_TO_CONSTANTS, measured(BLIND_TO_CONSTANTS), tv.L2(1), AlongRows()),
    "plain-weights": (None, NOISY, tv.L2(8 * WEIGHTS), tv.TV()),
    "plain-zero-weights": (None, NOISY, tv.L2(8 * WITH_ZEROS), tv.TGV()),
    "plain-weights-by-row": (None, with_gaps(NOISY), tv.L2(8 * WEIGHTS[:, :1]), tv.TVBall(4)),
    "plain-background": (None, np.round(TRUTH * 9 + 4 * WEIGHTS), tv.Poisson(2, 4 * WEIGHTS), tv.TV()),
    "plain-tv-weights": (None, NOISY, tv.L2(8), tv.TV(weights=WEIGHTS)),
    "plain-tv-weights-huber": (None, NOISY, tv.L1(2), tv.TV(False, 0.1, weights=WEIGHTS)),
    "plain-tv-zero-weights": (None, with_gaps(NOISY), tv.L2(8), tv.TV(weights=WITH_ZEROS)),
    "plain-own-prior-offset": (None, NOISY + 100, tv.L2(8), Diagonals()),
    "plain-own-prior-gaps": (None, with_gaps(NOISY), tv.Exact(), AlongRows()),
    "plain-own-prior-noise-level": (None, NOISY, tv.NoiseLevel(0.3), Diagonals()),
    "blur-weights": ("blur", NOISY, tv.L2(20 * WEIGHTS), tv.TV()),
    "blur-background": ("blur", np.round(TRUTH * 9 + 3), tv.Poisson(4, 3.2), tv.TV(), {"nonnegative": True}),
    "blur-tv-weights": ("blur", NOISY, tv.L2(20), tv.TV(weights=WEIGHTS)),
    "blur-own-prior": ("blur", NOISY, tv.L2(20), AlongRows()),
}
BLUR = tv.Blur(np.array([[1, 4, 2], [3, 9, 5], [0, 2, 2]]) / 28)


@pytest.mark.parametrize("name", CASES)
def test_every_solver_reaches_the_optimum_and_every_bound_is_below_it(name):
    matrix, values, data, prior, *more = CASES[name]
    more = dict(*more)
    if isinstance(matrix, np.ndarray):
        shape = (*SHAPE, 2) if matrix is COLOUR_MATRIX else (2, 4, 7) if "axes" in more else SHAPE
        more["operator"] = tv.Operator(matrix, shape)
    else:
        more["operator"] = matrix and BLUR
        matrix = reference.blur_matrix(more["operator"], SHAPE)[0]
    problem = tv.Problem(values, data, prior, **more)
    if name == "tiny-operator":  # The same energy, in numbers that CVXPY can solve.
        least = optimum(tv.Problem(values * 1e6, operator=tv.Operator(WIDE, SHAPE)), WIDE, tv.L2(1), prior)
    else:
        least = optimum(problem, matrix, data, prior)
    for solver in tv.solver_names(problem):
        tol = 1e-4 if solver == tv.solver_names(problem)[0] else 1e-2
        result = tv.solve(problem, solver, tol, 400 if solver == "chambolle-pock-plain" else None)
        assert max(record.lower_bound for record in result.history) <= least * (1 + 2e-6), solver
        assert result.image.shape == problem.picture_shape
        if solver != "chambolle-pock-plain":  # Its fixed steps suit only the scale of the paper's problems.
            assert result.converged, solver
            assert result.energy == pytest.approx(least, rel=1e-3 if data.constraint else 2 * tol), solver


def test_the_plain_method_and_the_projected_gradient_take_an_operator():
    operator = tv.Operator(COMPLEX, SHAPE)
    ball = tv.Problem(measured(COMPLEX), tv.L2(1), tv.TVBall(4), operator=operator)
    assert tv.solver_names(ball) == ["chambolle-pock", "projected-gradient"]
    weighted = tv.Problem(measured(COMPLEX), tv.L2(50), operator=operator)
    assert tv.solve(weighted, "chambolle-pock-plain", 1e-2).energy == pytest.approx(tv.solve(weighted).energy, 1e-2)
    with pytest.raises(tv.InputError, match="admm cannot take this problem: it takes no operator"):
        tv.solve(weighted, "admm")


def test_a_blur_gives_the_same_picture_by_its_fast_path_and_as_a_matrix():
    fast = tv.Problem(NOISY, tv.L2(20), operator=BLUR)
    general = tv.Problem(NOISY, tv.L2(20), operator=tv.Operator(reference.blur_matrix(BLUR, SHAPE)[0], SHAPE))
    assert fast.blur is BLUR and tv.solver_names(fast)[0] == "admm"
    first = tv.solve(fast, tol=1e-7)
    np.testing.assert_allclose(tv.solve(general, tol=1e-7).image, first.image, atol=2e-3)
    assert tv.solve(general, start=first, max_iter=0).energy == pytest.approx(first.energy)


def test_a_mask_is_the_same_as_leaving_rows_out():
    values, missing = measured(WIDE), np.arange(36) % 3 == 0
    masked = tv.Problem(np.where(missing, 1e9, values), tv.L2(1), mask=missing, operator=tv.Operator(WIDE, SHAPE))
    fewer = tv.Problem(values[~missing], tv.L2(1), operator=tv.Operator(sparse.csr_matrix(WIDE[~missing]), SHAPE))
    assert tv.solve(masked).energy == pytest.approx(tv.solve(fewer).energy, rel=2e-4)


def test_a_signal_and_blank_measurements_are_solved():
    step = np.repeat([1.0, 3.0], 28)
    result = tv.solve(tv.Problem(WIDE @ step, tv.Exact(), operator=tv.Operator(WIDE, 56)))
    np.testing.assert_allclose(result.image, step, atol=0.01)
    blank = tv.solve(tv.Problem(np.zeros(36), tv.L2(1), operator=tv.Operator(WIDE, SHAPE)))
    assert blank.converged and not blank.image.any()


def test_a_result_warms_another_weight_and_other_measurements():
    problem = tv.Problem(measured(WIDE), tv.L2(1), operator=tv.Operator(WIDE, SHAPE))
    first = tv.solve(problem)
    assert tv.solve(problem, start=first).iterations < first.iterations / 4
    assert tv.solve(replace(problem, data=tv.L2(2)), start=first).converged
    assert tv.solve(
        tv.Problem(measured(COMPLEX), tv.L2(50), operator=tv.Operator(COMPLEX, SHAPE)), start=first
    ).converged


def test_counts_that_a_picture_would_make_negative_are_not_called_converged():
    problem = tv.Problem(COUNTS[:36], tv.Poisson(1), operator=tv.Operator(WIDE, SHAPE))
    early = tv.solve(problem, max_iter=0, start=-TRUTH)
    assert not early.converged and early.violation > 0.01


def test_maps_suit_colour_and_an_unknown_border():
    colour = blocks(SHAPE, 3)
    by_pixel, by_sample = (tv.Problem(colour, tv.L2(each)) for each in (WEIGHTS, np.dstack([WEIGHTS] * 3)))
    assert tv.solve(by_pixel).energy == tv.solve(by_sample).energy
    even, plain = (
        tv.Problem(NOISY, tv.L2(weight), prior, tv.Blur(BLUR.psf, "unknown"))
        for weight, prior in ((40, tv.TV(weights=np.full(SHAPE, 2))), (20, tv.TV()))
    )
    assert tv.solve(even).energy == pytest.approx(2 * tv.solve(plain).energy, rel=3e-4)
    assert tv.solver_names(tv.Problem(NOISY, tv.L2(np.full(SHAPE, 8))))[0] == "pdhg"


OPERATOR = tv.Operator(WIDE, SHAPE)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: tv.Problem(np.ones(35), operator=OPERATOR), r"shape \(35,\), but the operator gives \(36,\)"),
        (lambda: tv.Problem(np.ones(36) * 1j, operator=OPERATOR), "complex, but the operator is real"),
        (lambda: tv.Problem(np.ones(36), operator=WIDE), r"Operator\(matrix, shape\)"),
        (lambda: tv.Problem(np.ones(36), blur=BLUR, operator=OPERATOR), "not both"),
        (lambda: tv.Problem(np.ones(36), bound=tv.WaveletBound(1), operator=OPERATOR), "takes no Operator"),
        (lambda: tv.Problem(np.ones(36), mask=np.zeros(SHAPE), operator=OPERATOR), "mask has shape"),
        (lambda: tv.Problem(np.full(36, np.nan), operator=OPERATOR), "masked or NaN"),
        (lambda: tv.Problem(-np.ones(36), tv.Poisson(1), operator=OPERATOR), "cannot be negative"),
        (lambda: tv.Problem(np.ones(20), tv.Poisson(1), operator=tv.Operator(COMPLEX, SHAPE)), "complex numbers"),
        (lambda: tv.Problem([1, 1], tv.Poisson(1), operator=tv.Operator([[1, 1], [0, 0]], 2)), "sends nothing"),
        (lambda: tv.Problem(NOISY, tv.L2(WEIGHTS.T)), "weights has shape"),
        (lambda: tv.Problem(NOISY, tv.L2(WEIGHTS[0])), "weights has shape"),
        (lambda: tv.Problem(NOISY, tv.L2(0 * WEIGHTS)), "masked or NaN"),
        (lambda: tv.Problem(NOISY, prior=tv.TV(weights=WEIGHTS.T)), "weights have shape"),
        (lambda: tv.Problem(NOISY, prior=tv.TV(weights=0 * WEIGHTS)), "all zero"),
        (lambda: tv.L2(-WEIGHTS), "cannot be negative"),
        (lambda: tv.TV(weights=WEIGHTS * np.nan), "finite"),
        (lambda: tv.TV(WEIGHTS), r"TV\(weights=array\)"),
        (lambda: tv.Poisson(1, -1), "at least 0"),
        (lambda: tv.Problem(NOISY, prior=tv.Prior()), "needs the methods forward"),
        (lambda: tv.solve(tv.Problem(NOISY, tv.L2(WEIGHTS)), "pdhg"), "not L2 with an array of weights"),
        (lambda: tv.solve(tv.Problem(NOISY, prior=tv.TV(weights=WEIGHTS)), "fista"), "not TV with weights"),
    ],
)
def test_parts_that_do_not_fit_are_refused_with_the_cause(make, cause):
    with pytest.raises(tv.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"adjoint": lambda self, p: np.roll(p, -1, -1) - p}, "adjoint of the prior is wrong"),
        ({"forward": lambda self, u: [np.diff(u)]}, "Pad differences"),
        ({"forward": lambda self, u: np.abs(u)}, "not linear"),
        ({"groups": [(slice(1, 2), 1)]}, "exactly one of its groups"),
        ({"groups": [(slice(0, 1), -1)]}, "must be positive"),
    ],
)
def test_a_faulty_prior_is_refused_with_the_cause(changes, cause):
    with pytest.raises(tv.InputError, match=cause):
        tv.Problem(NOISY, prior=type("Faulty", (AlongRows,), changes)())


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_result_can_be_pickled_and_resumed(kind):
    operator = tv.Operator(kind(COMPLEX), SHAPE)
    result = tv.solve(
        tv.Problem(measured(COMPLEX), tv.L2(50), tv.TV(weights=WITH_ZEROS), operator=operator), max_iter=9
    )
    copy = pickle.loads(pickle.dumps(result))
    assert tv.solve(copy.problem, start=copy, max_iter=0).energy == pytest.approx(result.energy)


def test_mistaken_operators_and_races_are_refused_with_the_cause():
    with_dims = aslinearoperator(WIDE)
    with_dims.dims = SHAPE  # As a PyLops operator has.
    for make, cause in [
        (lambda: tv.Operator(with_dims, SHAPE[::-1]), "in another order"),
        (lambda: tv.Operator((lambda u: [u, u[1:]], np.sum), SHAPE), "unequal shapes"),
        (lambda: tv.Operator([[1, 2], [3]], 2), "unequal shapes"),
        (lambda: tv.race(tv.Problem(NOISY), 1e-3), "list of names"),
    ]:
        with pytest.raises(tv.InputError, match=cause):
            make()


def test_complex_measurements_may_be_any_sequence():
    problem = tv.Problem(tuple(measured(COMPLEX)), operator=tv.Operator(COMPLEX, SHAPE))
    np.testing.assert_array_equal(problem.image, measured(COMPLEX))


@pytest.mark.parametrize(
    ("given", "changes"),
    [
        ({"data": tv.Poisson(2, WEIGHTS)}, {"mask": WEIGHTS > 2}),
        ({"data": tv.L2(WITH_ZEROS)}, {"data": tv.L2(WEIGHTS)}),
        ({"data": tv.L2(WITH_ZEROS)}, {"mask": WEIGHTS > 2}),
        ({"prior": tv.TV(weights=WITH_ZEROS)}, {"spacing": (3, 0.5)}),
        ({"prior": tv.TV(weights=WEIGHTS)}, {"blur": tv.Blur(BLUR.psf, "unknown")}),
    ],
)
def test_replacing_a_part_is_the_same_as_stating_the_problem_anew(given, changes):
    counts = np.round(TRUTH * 9 + 4)
    problems = replace(tv.Problem(counts, **given), **changes), tv.Problem(counts, **given | changes)
    replaced, anew = (tv.solve(each, "chambolle-pock", max_iter=5).energy for each in problems)
    assert replaced == pytest.approx(anew)


def test_replacing_a_part_keeps_the_weight_that_a_slider_set():
    problem = tv.Problem(NOISY, tv.L2(WITH_ZEROS))
    replaced = replace(problem.reweighted(3 * problem.data.weight), nonnegative=True)
    anew = tv.Problem(NOISY, tv.L2(3 * WITH_ZEROS), nonnegative=True)
    assert tv.solve(replaced, max_iter=5).energy == pytest.approx(tv.solve(anew, max_iter=5).energy)


@pytest.mark.parametrize("data", [tv.L2(1), tv.Exact()])
@pytest.mark.parametrize("matrix", [WIDE, COMPLEX])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_pedestal_under_an_operator_only_shifts_the_result(data, matrix, nonnegative):
    operator, values = tv.Operator(matrix, SHAPE), with_gaps(measured(matrix))
    plain = tv.solve(tv.Problem(values, data, operator=operator))
    raised = tv.Problem(values + 1e6 * matrix.sum(axis=1), data, nonnegative=nonnegative, operator=operator)
    result = tv.solve(raised, max_iter=10_000)
    assert result.converged and result.energy == pytest.approx(plain.energy, rel=2e-3)
    np.testing.assert_allclose(result.image - 1e6, plain.image, atol=0.02)


def test_a_channel_that_is_not_seen_leaves_the_bound_on_a_nonnegative_one_whole():
    matrix = np.kron(WIDE, [1, 0])
    values, operator = measured(WIDE, TRUTH - 0.2), tv.Operator(matrix, (*SHAPE, 2))
    problem = tv.Problem(values, tv.L2(1), nonnegative=True, operator=operator)
    result = tv.solve(problem, max_iter=5000)
    assert result.converged and result.lower_bound <= optimum(problem, matrix, tv.L2(1), tv.TV()) * (1 + 2e-6)


@pytest.mark.parametrize("data", [tv.L2(1), tv.NoiseLevel(0.1)])
def test_a_flat_pedestal_under_an_operator_ends_early(data):
    result = tv.solve(tv.Problem(WIDE @ np.full(56, 1e6), data, operator=OPERATOR), max_iter=2000)
    assert result.stop in ("converged", "stalled")
    np.testing.assert_allclose(result.image, 1e6, rtol=1e-12)
