import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tests.reference import blocks, optimum
from tvstudio.engine.steps.arrays import apply
from tvstudio.filters.texture import variation
from tvstudio.tasks import synthesize
from tvstudio.tasks.decompose import Decompose


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("contrast", [10, 200])
def test_the_scale_sorts_spots_by_size_not_contrast(channels, contrast):
    rows, columns = np.indices((48, 80))
    small, large = np.hypot(rows - 24, columns - 15) < 4, np.hypot(rows - 24, columns - 52) < 12
    picture = np.dstack([contrast * small + (210 - contrast) * large] * channels).astype(np.uint8)
    cartoon, texture = tv.decompose(picture, 6)
    assert np.allclose(cartoon + texture, picture, rtol=0, atol=1e-9)
    assert (texture[24, 15], cartoon[24, 52]) == (pytest.approx(contrast, abs=1), pytest.approx(210 - contrast, abs=1))


def test_the_cartoon_minimises_tv_l1():
    problem = tv.Problem(blocks(), tv.L1(2 / 3))
    energy = tv.solve(problem, start=tv.decompose(problem.image, 3)[0], max_iter=0).energy
    assert energy == pytest.approx(optimum(problem), rel=1.1e-3)


def test_the_texture_layer_lies_about_mid_grey():
    picture = np.repeat([[0] * 20 + [200] * 20], 30, axis=0).astype(np.uint8)
    picture[10, 8], picture[10, 30] = 40, 170
    layer = apply(Decompose(layer="texture"), picture)
    assert (layer[10, 8], layer[10, 30], layer[20, 19]) == (140, 70, 100)
    assert not tv.decompose(picture, 0)[1].any()


def grain(rng, shape=(64, 64, 1)):
    """Streaks that run down the picture."""
    return (100 + 120 * ndimage.gaussian_filter(rng.normal(size=shape), (4, 1, 0.6))).astype(np.float32)


@pytest.mark.parametrize("start", ["spectrum", "white"])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_texture_has_the_exemplars_mean_deviation_and_tv(start, channels, rng):
    exemplar = grain(rng, (64, 64, channels))
    result = tv.synthesize(exemplar, (50, 90), start=start)
    assert result.shape == (50, 90, channels)
    assert result.mean() == pytest.approx(exemplar.mean(), abs=0.5)
    assert result.std() == pytest.approx(exemplar.std(), rel=0.03)
    assert variation(result) == pytest.approx(variation(exemplar), rel=0.08)


def test_the_grain_keeps_its_direction_and_the_seed_decides_the_rest(rng):
    exemplar = grain(rng)
    result = tv.synthesize(exemplar)
    assert np.diff(result, axis=1).std() > 2 * np.diff(result, axis=0).std()
    assert np.array_equal(result, tv.synthesize(exemplar))
    assert abs(np.corrcoef(result.ravel(), tv.synthesize(exemplar, seed=1).ravel())[0, 1]) < 0.4


def test_the_slider_runs_from_noise_to_cartoon(rng):
    exemplar = grain(rng)
    shares = [
        variation(tv.synthesize(exemplar, smoothness=each)) / variation(exemplar) for each in np.linspace(0, 1, 5)
    ]
    assert (np.diff(shares) < 0).all()
    assert shares[0] > 2 and shares[-1] < 0.3


def test_a_large_texture_repeats_without_a_seam(rng, monkeypatch):
    monkeypatch.setattr(synthesize, "_SIDE", 64)
    result = tv.synthesize(grain(rng, (200, 150, 1)), smoothness=0.7)
    assert np.array_equal(result[:, :64], result[:, 64:128])
    steps = np.abs(np.diff(result, axis=1)).mean(axis=(0, 2))
    assert steps[63] < steps[:63].max()


@pytest.mark.parametrize("shape", [5, (5,), (0, 4), (4.5, 4), (4, 4, 3), "ab", (60000, 60000)])
def test_a_bad_shape_is_refused(shape):
    with pytest.raises(tv.InputError):
        tv.synthesize(blocks(), shape)
