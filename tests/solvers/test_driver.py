import itertools

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks, optimum
from tvstudio.errors import Cancelled
from tvstudio.interrupts import watching
from tvstudio.solvers import driver
from tvstudio.solvers.algorithms import pdhg

PICTURE = blocks((40, 50)) * 200


def rof(picture=PICTURE, weight=0.05):
    return tv.Problem(picture, tv.L2(weight))


def energy(u, f, weight):
    down, along = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
    return np.hypot(down, along).sum() + weight / 2 * ((u - f) ** 2).sum()


def test_the_figures_are_those_of_the_returned_picture():
    result = tv.solve(rof())
    assert (result.solver, result.stop, result.converged, result.violation) == ("pdhg", "converged", True, 0)
    assert result.energy == pytest.approx(energy(result.image, PICTURE, 0.05), rel=1e-6)
    assert result.gap == pytest.approx(1 - result.lower_bound / result.energy) and 0 < result.gap <= 1e-4
    assert (result.history[-1].iterations, result.history[-1].gap) == (result.iterations, result.gap)


def test_a_tight_tolerance_is_reached_in_double_precision():
    problem = rof(blocks(), 8)
    result = tv.solve(problem, tol=1e-8)
    assert result.converged and result.energy == pytest.approx(optimum(problem), rel=1e-7)


@pytest.mark.parametrize("limit", [0, 1, 7, 13])
def test_a_run_cut_short_says_so(limit):
    result = tv.solve(rof(), max_iter=limit)
    assert (result.iterations, result.stop, result.converged) == (limit, "max_iter", False)


def test_the_callback_sees_iterates_and_can_stop_the_run():
    seen = []
    result = tv.solve(rof(), callback=lambda progress: seen.append(progress.image) or len(seen) == 3)
    assert result.stop == "cancelled" and not result.converged
    np.testing.assert_allclose(seen[0], PICTURE, rtol=1e-6, atol=1e-5)
    np.testing.assert_array_equal(seen[-1], result.image)
    assert not np.allclose(seen[1], seen[2])


@pytest.mark.parametrize(
    ("solver", "parts"),
    [
        ("pdhg", {}),
        ("bcd", {}),
        ("multiplier", {"data": tv.L1(1)}),
        ("admm", {"data": tv.L1(1), "blur": tv.Blur(tv.psf.disk(1.3), "unknown")}),
        ("chambolle-pock", {"blur": tv.Blur(tv.psf.disk(1.3), "unknown"), "bound": tv.WaveletBound(30)}),
    ],
)
def test_a_callbacks_argument_can_be_kept_and_started_from(solver, parts):
    problem, kept = tv.Problem(PICTURE, **parts), []
    tv.solve(problem, solver, 1e-4, 15, callback=kept.append, check_every=5)
    assert [each.iterations for each in kept] == [0, 5, 10, 15]
    for each in kept:
        ended_there = tv.solve(problem, solver, 1e-4, each.iterations, check_every=5)
        np.testing.assert_array_equal(each.image, ended_there.image)
        resumed, expected = (tv.solve(problem, solver, max_iter=3, start=start) for start in (each, ended_there))
        np.testing.assert_array_equal(resumed.image, expected.image)


def test_a_glimpse_can_be_kept():
    problem, kept = rof(PICTURE.astype(np.float32)), []
    tv.solve(problem, glimpse=kept.append)
    np.testing.assert_array_equal(kept, [tv.solve(problem, max_iter=2).image])


def test_a_borrowing_callback_costs_no_copy():
    lent = []
    result = tv.solve(rof(), callback=lent.append, _borrow=True)
    assert len(lent) > 2 and all(np.shares_memory(each._x, result._x) for each in lent)


def test_a_checkpoint_cancels_between_checks():
    calls = itertools.count()

    def check():
        if next(calls) == 3:
            raise Cancelled

    with watching(check), pytest.raises(Cancelled):
        tv.solve(tv.Problem(PICTURE, prior=tv.TGV()), check_every=1000)


def test_a_warm_start_saves_iterations_and_leaves_the_old_result_alone():
    first = tv.solve(rof())
    again, nearby = tv.solve(rof(), start=first), tv.solve(rof(weight=0.0502), start=first)
    assert again.iterations == 0 and nearby.converged and nearby.iterations < first.iterations
    np.testing.assert_array_equal(first.image, tv.solve(rof()).image)
    assert tv.solve(rof(), start=first.image).converged


@pytest.mark.parametrize("data", [tv.L2(0.05), tv.L1(1), tv.NoiseLevel(20), tv.Poisson(1), tv.Exact()], ids=repr)
@pytest.mark.parametrize(
    "picture",
    [
        np.full((1, 1), 7.0),
        np.abs(PICTURE[:1]),
        np.abs(PICTURE[:, :1]),
        np.full((6, 5, 3), 9, np.uint8),
        np.zeros((4, 4)),
    ],
    ids=["1x1", "row", "column", "constant", "black"],
)
def test_degenerate_pictures(picture, data):
    result = tv.solve(tv.Problem(picture, data))
    assert result.converged and result.image.shape == picture.shape
    assert picture.min() - 0.1 <= result.image.min() and result.image.max() <= picture.max() + 0.1


def test_memory_layout_and_write_protection_make_no_difference():
    awkward = np.asfortranarray(PICTURE)
    awkward.flags.writeable = False
    np.testing.assert_array_equal(tv.solve(rof(awkward)).image, tv.solve(rof()).image)


def test_a_large_offset_costs_no_accuracy():
    result = tv.solve(rof(PICTURE + 40_000))
    assert result.converged
    assert energy(result.image, PICTURE + 40_000, 0.05) == pytest.approx(tv.solve(rof(), tol=1e-7).energy, rel=1e-4)


def test_a_nan_is_a_missing_pixel():
    holed = PICTURE.copy()
    holed[10, 20] = np.nan
    result = tv.solve(rof(holed))
    assert result.converged and np.isfinite(result.image).all()
    np.testing.assert_array_equal(result.image, tv.solve(tv.Problem(PICTURE, mask=np.isnan(holed))).image)


def test_exact_keeps_known_pixels_bit_for_bit(rng):
    mask = rng.random(PICTURE.shape) < 0.4
    np.testing.assert_array_equal(
        tv.solve(tv.Problem(PICTURE, tv.Exact(), mask=mask), tol=1e-2).image[~mask], PICTURE[~mask]
    )


def test_a_noise_level_above_the_contrast_gives_the_mean():
    result = tv.solve(tv.Problem(PICTURE, tv.NoiseLevel(500)))
    assert result.converged and np.ptp(result.image) == 0 and result.image[0, 0] == pytest.approx(PICTURE.mean())


def test_pdhg_falls_back_to_safe_steps_when_its_own_stall(monkeypatch):
    monkeypatch.setattr(pdhg, "_denoising", lambda problem, state: lambda k, wanted: wanted)
    names = []
    result = tv.solve(rof(), "pdhg", callback=lambda now: names.append(now.solver))
    assert result.converged and (result.solver, result.solvers) == ("chambolle-pock", ("pdhg", "chambolle-pock"))
    assert [name for name, _ in itertools.groupby(names)] == ["pdhg", "chambolle-pock"]


def test_a_run_without_a_hand_over_names_one_solver_even_after_moving_to_float64():
    blur = tv.Blur(tv.psf.gaussian(1.5), "unknown")
    problem = tv.Problem(blocks((24, 24), noise=0.01).astype(np.float32), tv.L2(1e5), blur=blur)
    before, after = (tv.solve(problem, max_iter=count) for count in (500, 501))
    assert (before.image.dtype, after.image.dtype, after.solvers) == (np.float32, np.float64, ("admm",))
    np.testing.assert_allclose(after.image, before.image, atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"solver": "nope"}, "Unknown solver"),
        ({"solver": "multiplier"}, "cannot take this problem"),
        ({"tol": -1}, "negative"),
        ({"max_iter": 2.5}, "whole"),
        ({"start": np.zeros((2, 2))}, "shape"),
        ({"speed": 11}, "speed"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, cause):
    with pytest.raises(tv.InputError, match=cause):
        tv.solve(rof(), **arguments)


def test_pdhg_takes_the_iterations_of_the_thesis(shared_data, rng):
    clean = tv.read(shared_data / "classic" / "cameraman.png").pixels
    problem = rof(clean + rng.normal(0, 20, clean.shape), 0.053)
    for tol, published in ((1e-2, 14), (1e-4, 73), (1e-6, 328)):
        assert tv.solve(problem, "pdhg", tol, check_every=1).iterations <= 1.1 * published


@pytest.mark.parametrize("scale", [65535, 1e6])
def test_a_wild_start_earns_no_false_certificate(scale):
    problem = rof(PICTURE / 255, 12)
    least = tv.solve(problem, tol=1e-7).energy
    for start in (tv.solve(rof(PICTURE / 255 * scale, 12 / scale)), PICTURE / 255 * scale):
        result = tv.solve(problem, start=start)
        assert max(record.lower_bound for record in result.history) <= least
        assert result.converged and result.energy == pytest.approx(least, rel=1.01e-4)


def test_a_problem_keeps_its_own_picture():
    picture = PICTURE.copy()
    problem = rof(picture)
    picture[:] = 0
    np.testing.assert_array_equal(tv.solve(problem).image, tv.solve(rof()).image)


def test_a_gap_that_float32_holds_up_is_closed_in_float64(monkeypatch):
    monkeypatch.setattr(driver, "first_dtype", lambda *_: np.float32)
    assert tv.solve(rof(blocks(), 8), "chambolle-pock", tol=1e-7).converged


def test_a_minimum_of_zero_ends_the_run():
    result = tv.solve(tv.Problem(np.full((9, 9), 0.3), blur=tv.Blur(tv.psf.disk(1.3))), "chambolle-pock")
    assert result.iterations <= 100 and np.allclose(result.image, 0.3)


def test_other_wrong_types_name_the_cause():
    for call, cause in (
        (lambda: tv.solver_names(PICTURE), "Problem"),
        (lambda: tv.solve(PICTURE), "Problem"),
        (lambda: tv.solve(rof(), callback=3), "function"),
        (lambda: rof(np.ma.masked_less(PICTURE, 20)), "masked array"),
    ):
        with pytest.raises(tv.InputError, match=cause):
            call()


def test_looks_between_checks_stop_a_run_as_checks_would():
    problem = tv.Problem(np.random.default_rng(0).normal(size=(40, 40)), tv.L2(1), blur=tv.Blur(np.ones((3, 3)) / 9))
    checked = tv.solve(problem, tol=1e-12, settle=1e-4, check_every=4)
    looked = tv.solve(problem, tol=1e-12, settle=1e-4, check_every=1000, _look_every=4)
    assert (looked.stop, looked.iterations, len(looked.history)) == ("settled", checked.iterations, 1)
