import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal

import tvstudio as tv
from tvstudio.engine.geometry import blocks
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.live import restore
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.lab.metrics import psnr, snr
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.task import Deblur
from tvstudio.tasks.models import MODELS

pytestmark = pytest.mark.filterwarnings("error")
PSF = tv.psf.motion(7, 30)


def scene(side=96, seed=0):
    """Overlapping rectangles between 0.1 and 0.9."""
    rng, picture = np.random.default_rng(seed), np.full((side, side), 0.5)
    for top, left in rng.integers(-8, side, (side // 2, 2)):
        picture[max(top, 0) : top + rng.integers(9, 30), max(left, 0) : left + rng.integers(9, 30)] = rng.uniform(
            0.1, 0.9
        )
    return picture


def shot(picture, psf=PSF, sigma=0.01):
    blurred = signal.convolve2d(picture, psf, "valid")
    top, left = (n - 1 - n // 2 for n in psf.shape)
    sharp = picture[top : top + blurred.shape[0], left : left + blurred.shape[1]]
    return sharp, blurred + np.random.default_rng(1).normal(0, sigma, blurred.shape)


SHARP, SEEN = shot(scene())


def gain(result, seen=SEEN, sharp=SHARP):
    return psnr(result, sharp, 1) - psnr(seen, sharp, 1)


def test_an_even_asymmetric_unnormalised_psf_leaves_the_picture_in_place():
    psf = np.array([[9.0, 1, 0, 0], [0, 2, 3, 5]])
    sharp, seen = shot(scene(), psf / psf.sum())
    assert gain(tv.deblur(seen, psf), seen, sharp) > 12


@pytest.mark.parametrize("sigma", [0.003, 0.03])
@pytest.mark.parametrize("psf", [tv.psf.gaussian(1.5), tv.psf.motion(13, 70)])
def test_the_automatic_strength_is_near_the_best_for_a_psf_known_to_be_exact(shared_data, psf, sigma):
    sharp, seen = shot(tv.read(shared_data / "classic/goldhill.png").pixels[150:310, 150:310] / 255, psf, sigma)
    automatic, *others = (psnr(tv.deblur(seen, psf, each, psf_error=0), sharp, 1) for each in (1, 0.35, 0.6, 1.7, 3))
    assert automatic > max(others) - 0.5


def test_strength_zero_changes_nothing_and_more_smooths_more():
    np.testing.assert_array_equal(tv.deblur(SEEN, PSF, 0), SEEN)
    variation = [np.abs(np.diff(tv.deblur(SEEN, PSF, strength))).sum() for strength in (0.1, 0.5, 1, 4, 30)]
    assert variation == sorted(variation, reverse=True)


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "poisson"])
def test_units_do_not_matter(noise):
    bytes_ = np.round(SEEN * 255).astype(np.uint8)
    wanted = tv.deblur(bytes_ / 255, PSF, noise=noise).clip(0, 1)
    for picture, white in ((bytes_, 255), (bytes_ * np.uint16(257), 65535), (bytes_.astype(np.float32), 255)):
        result = tv.deblur(picture, PSF, noise=noise)
        assert result.dtype == picture.dtype
        np.testing.assert_allclose((result / white).clip(0, 1), wanted, atol=0.8 / 255)


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "poisson"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (20, 24, 2), (20, 24, 4)])
def test_odd_pictures(rng, shape, noise):
    psf = np.ones((min(shape[0], 3), min(shape[1], 3)))
    np.testing.assert_allclose(tv.deblur(np.full(shape, 7.0), psf, noise=noise), 7, atol=1e-3)
    result = tv.deblur(40_000 + 20 * rng.random(shape), psf, noise=noise)
    assert result.shape == shape and np.abs(result - 40_010).max() < 60


def test_masked_and_nan_pixels_have_no_influence_and_are_filled(rng):
    mask = rng.random(SEEN.shape) < 0.3
    mask[:, 40:43] = True
    result = tv.deblur(np.where(mask, 1e6, SEEN), PSF, mask=mask)
    np.testing.assert_allclose(result, tv.deblur(np.where(mask, np.nan, SEEN), PSF), atol=1e-6)
    assert gain(result) > 5


def test_dongs_cameraman(shared_data, rng):
    sharp, psf = tv.read(shared_data / "classic/cameraman.png").pixels / 255, tv.psf.gaussian(5, 7)
    seen = np.where(rng.random(sharp.shape) < 0.3, rng.integers(0, 2, sharp.shape), ndimage.convolve(sharp, psf))
    assert snr(tv.deblur(seen, psf, noise="impulse"), sharp) > 16.27


def test_salt_and_pepper_with_missing_columns(rng):
    mask = np.broadcast_to(rng.random(SEEN.shape[1]) < 0.3, SEEN.shape)
    seen = np.where(rng.random(SEEN.shape) < 0.3, rng.integers(0, 2, SEEN.shape), SEEN)
    assert gain(tv.deblur(seen, PSF, noise="impulse", mask=mask)) > 4


def test_watching_changes_nothing_and_a_slider_move_shows_a_sharper_frame_before_any_check():
    class Log(Watcher):
        checks, carryover = 0, Carryover()

        def checked(self, curve):
            self.checks += 1

        def wants_frame(self):
            return True

        def show(self, frame):
            shown.append((self.checks, frame.picture.array()))

    shown, source, task = [], SourceImage(SEEN), Deblur(psf=Psf.of(PSF))
    np.testing.assert_array_equal(restore(task, source, Log()).image(), tv.deblur(SEEN, PSF))
    shown.clear()
    restore(task.replace(strength=1.5), source, Log())
    assert shown[0][0] == 0 and gain(shown[0][1]) > 3


def test_random_valued_specks(rng):
    assert (
        gain(tv.deblur(np.where(rng.random(SEEN.shape) < 0.3, rng.random(SEEN.shape), SEEN), PSF, noise="impulse")) > 4
    )


def test_photon_counts_with_a_black_region(rng):
    sharp, mean = shot(np.maximum(scene() - 0.4, 0), sigma=0)
    counts = rng.poisson(mean * 200) / 200
    result = tv.deblur(counts, PSF, noise="poisson")
    assert result.min() >= 0
    assert gain(result, counts, sharp) > gain(tv.deblur(counts, PSF, noise="gaussian"), counts, sharp) > 3
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)


def test_clipped_lamps_do_not_ring():
    lit = scene()
    lit[20:24, 20:24] = lit[60:63, 50:56] = lit[40:44, 75:78] = 8
    sharp, seen = shot(lit)
    result, away = tv.deblur(seen.clip(0, 1), PSF), ndimage.maximum_filter(sharp, 7) < 1
    assert psnr(result[away], sharp[away], 1) > psnr(tv.deblur(SEEN, PSF)[away], SHARP[away], 1) - 6


def test_jpeg_blocks_count_as_noise():
    sharp, seen = shot(scene(160), sigma=0.002)
    Image.fromarray(np.round(seen * 255).astype(np.uint8)).save(file := io.BytesIO(), "JPEG", quality=75)
    seen = np.array(Image.open(file)) / 255
    assert gain(tv.deblur(seen, PSF), seen, sharp) > 3


@pytest.mark.parametrize("model", MODELS)
def test_each_model_sharpens_or_says_why_not(model):
    if reason := Deblur().unavailable("model", model):
        with pytest.raises(tv.InputError, match=reason):
            tv.deblur(SEEN, PSF, model=model)
    else:
        assert gain(tv.deblur(SEEN[:48, :48], PSF, model=model), SEEN[:48, :48], SHARP[:48, :48]) > 5


def test_a_typed_weight_is_in_the_pictures_units():
    posed = restore(Deblur(psf=Psf.of(PSF), weight=2.0, max_iter=1), SourceImage(SEEN * 255)).posed
    assert posed.problem.data.weight == pytest.approx(2 * np.ptp(SEEN * 255))


@pytest.mark.parametrize(("model", "share"), [("tv", 1), ("auto", 0.999)])
def test_tiles_leave_no_seams(monkeypatch, model, share):
    """A few of the patch filter's matches turn on the last digits, anywhere in the picture."""
    seen = shot(scene(320))[1]
    whole = tv.deblur(seen, PSF, model=model)
    monkeypatch.setattr(blocks, "WHOLE", 10_000)
    monkeypatch.setattr(blocks, "TILE", 160)
    outcome = restore(Deblur(psf=Psf.of(PSF), model=model), SourceImage(seen))
    assert outcome.report.pieces == 4
    apart = np.abs(outcome.image() - whole)[8:-8, 8:-8]
    assert np.quantile(apart, share) < 3 / 255
    assert max(apart[139:145].mean(), apart[:, 138:144].mean()) < 0.5 / 255


@pytest.mark.parametrize(
    ("picture", "psf", "settings", "cause"),
    [
        (SEEN, np.array([[1, -1]]), {}, "sums to zero"),
        (SEEN[:5, :5], np.ones((7, 7)), {}, "larger than the picture"),
        (SEEN, np.ones(3), {}, "2-D"),
        (SEEN - 0.5, PSF, {"noise": "poisson"}, "negative"),
        (SEEN, PSF, {"noise": "pink"}, "Unknown noise"),
        (SEEN, PSF, {"noise": "impulse", "model": "dictionary"}, "another model"),
    ],
)
def test_bad_input_names_its_cause(picture, psf, settings, cause):
    with pytest.raises(tv.InputError, match=cause):
        tv.deblur(picture, psf, **settings)
