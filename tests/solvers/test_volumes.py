"""Volumes and the Hessian, beyond their optima in `test_registry`; and the Richardson–Lucy baseline."""

import numpy as np
import pytest
from scipy import ndimage, signal

import tvstudio as tv
from tests.reference import matrix, optimum, second_differences
from tvstudio.operators.differences import Differences
from tvstudio.operators.fourier import from_spectra, to_spectra
from tvstudio.solvers.registry import contestants

RNG = np.random.default_rng(0)
VOLUME, PSF = RNG.random((9, 36, 40)).astype(np.float32), RNG.random((3, 4, 5)) / 30


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(5, 19), (4, 3, 18), (2, 1, 5)])
def test_the_hessian_has_the_frobenius_norm_an_adjoint_and_a_balance(shape, periodic):
    spacing = (1.5, 0.7, 1.1)[: len(shape)]
    hessian, u = Differences(spacing, periodic, 0, True), np.random.default_rng(1).random((2, *shape))
    squares = sum((entry @ u[1].ravel()) ** 2 for entry in second_differences(shape, spacing, periodic))
    field = hessian.forward(u)
    np.testing.assert_allclose((field[:, 1] ** 2).sum(axis=0).ravel(), squares, atol=1e-10)
    dense, p = matrix(hessian.forward, u.shape), np.random.default_rng(2).random(field.shape)
    np.testing.assert_allclose(hessian.adjoint(p).ravel(), dense.T @ p.ravel(), atol=1e-10)
    assert np.linalg.norm(dense, 2) <= hessian.norm * (1 + 1e-9)
    target = hessian.adjoint(field)
    np.testing.assert_allclose(hessian.adjoint(hessian.balance(p, target)), target, atol=1e-8)


def test_the_hessian_leaves_a_ramp_alone_where_tv_flattens_its_ends():
    ramp = np.tensordot([0.3, -0.1, 0.2], np.indices((6, 8, 7)), 1)
    smooth, stepped = (tv.solve(tv.Problem(ramp, tv.L2(2), prior, axes="ZYX")) for prior in (tv.Hessian(), tv.TV()))
    assert np.abs(smooth.image - ramp).max() < 1e-4 and np.abs(stepped.image - ramp).max() > 0.1


@pytest.mark.parametrize("prior", [tv.TV(), tv.Hessian()])
@pytest.mark.parametrize("data", [tv.Poisson(300), tv.L2(100), tv.L1(100)])
def test_a_sparse_scene_under_a_blur_gets_a_true_and_telling_bound_early(data, prior):
    rng, scene, point = np.random.default_rng(0), np.zeros((6, 12, 12)), np.zeros((5, 7, 7))
    scene[tuple(rng.integers(1, (5, 11, 11), (5, 3)).T)], point[2, 3, 3] = 300, 1
    psf = ndimage.gaussian_filter(point, 1.5, mode="constant")
    psf /= psf.sum()
    seen = rng.poisson(ndimage.convolve(scene, psf, mode="wrap") + 0.2).astype(float)
    problem = tv.Problem(seen, data, prior, tv.Blur(psf, "periodic"), axes="ZYX", nonnegative=True)
    history = tv.solve(problem, "admm", 1e-9, max_iter=120, check_every=10).history
    shares = np.array([record.lower_bound for record in history]) / optimum(problem)
    assert shares[4] > 0.8 and shares.max() < 1 + 1e-6


def test_the_compiled_transform_of_a_volume_is_numpys():
    spectra = to_spectra(VOLUME[None])
    np.testing.assert_allclose(spectra[0], np.fft.rfftn(VOLUME), atol=5e-3)
    np.testing.assert_allclose(from_spectra(spectra, 40)[0], VOLUME, atol=1e-5)


@pytest.mark.parametrize("solver", ["admm", "chambolle-pock"])
def test_results_depend_on_neither_the_threads_nor_the_place_of_the_channels(solver, monkeypatch):
    def solved(image, axes, threads):
        monkeypatch.setenv("TVSTUDIO_THREADS", threads)
        problem = tv.Problem(image, tv.L2(40), tv.Hessian(0.3), tv.Blur(PSF, "unknown"), axes=axes, nonnegative=True)
        return tv.solve(problem, solver, 1e-2, max_iter=5).image

    pair = np.stack([np.tile(VOLUME, (3, 2, 2))] * 2) * np.float32([1, 2]).reshape(2, 1, 1, 1)
    first = solved(pair, "CZYX", "1")
    assert first.dtype == np.float32
    np.testing.assert_array_equal(np.moveaxis(first, 0, 3), solved(np.moveaxis(pair, 0, 3), "ZYXS", "3"))


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"axes": "YX"}, "do not fit"),
        ({"spacing": (1, 1)}, "needs 3 numbers"),
        ({"spacing": (1, 0, 1)}, "must be positive"),
        ({"prior": tv.TGV()}, "neither a volume"),
        ({"prior": tv.NonlocalTV()}, "neither a volume"),
        ({"bound": tv.WaveletBound(1)}, "takes no volume"),
        ({"mask": np.zeros((36, 40))}, "must match"),
        ({"blur": tv.Blur(np.ones((11, 3, 3)))}, "larger than the volume"),
        ({"image": VOLUME[0], "axes": None, "blur": tv.Blur(PSF)}, "3-D.*flat"),
        ({"image": VOLUME[None], "axes": "TZYX"}, "at most three axes"),
    ],
)
def test_bad_volumes_are_refused_with_the_cause(parts, cause):
    with pytest.raises(tv.InputError, match=cause):
        tv.Problem(**{"image": VOLUME, "axes": "ZYX"} | parts)


def test_other_solvers_refuse_with_the_reason():
    assert tv.solver_names(tv.Problem(VOLUME, axes="ZYX")) == ["admm", "chambolle-pock"]
    with pytest.raises(tv.InputError, match="takes no volume"):
        tv.solve(tv.Problem(VOLUME, axes="ZYX"), "pdhg")
    with pytest.raises(tv.InputError, match="takes no spacing"):
        tv.solve(tv.Problem(VOLUME[0], spacing=(2, 1)), "fista")


@pytest.mark.parametrize("flat", [False, True])
def test_richardson_lucy_is_the_textbook_iteration(flat):
    counts, psf = (VOLUME[0] * 50, PSF[0, :3]) if flat else (VOLUME * 50, PSF[:, :3])
    psf, u = psf / psf.sum(), counts.astype(float)
    for _ in range(7):
        u = u * ndimage.correlate(counts / ndimage.convolve(u, psf, mode="wrap"), psf, mode="wrap")
    problem = tv.Problem(counts, tv.Poisson(1), blur=tv.Blur(psf, "periodic"), axes=None if flat else "ZYX")
    result = tv.solve(problem, "richardson-lucy", max_iter=7)
    np.testing.assert_allclose(result.image, u, rtol=1e-3, atol=1e-3)
    assert not result.converged
    assert contestants(problem) == [*tv.solver_names(problem), "richardson-lucy"]


def test_the_unknown_border_of_a_volume_is_a_valid_convolution():
    problem = tv.Problem(VOLUME, blur=tv.Blur(PSF, "unknown"), axes="ZYX")
    scene = problem.scene(VOLUME[None])
    np.testing.assert_allclose(problem.blurred(scene)[0], signal.convolve(scene[0], PSF, "valid"), atol=1e-5)
