"""The noise estimates, against noise of known make."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import tvstudio as tv
from benchmarks.camera import photograph
from tests.reference import blocks
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.steps.slices import Slices
from tvstudio.estimate.noise.clipping import Clipping
from tvstudio.estimate.noise.families import channel_groups
from tvstudio.estimate.noise.model import NoiseModel, join, overall_sigma, split
from tvstudio.estimate.noise.white import noise_level
from tvstudio.operators.block_dct import coefficients_of
from tvstudio.tasks.denoise.noise import measure_noise

SCENE = blocks((256, 256), 1, noise=0) * 0.6 + 0.15
COLOUR_SCENE = blocks((256, 256), 3, noise=0) * 0.6 + 0.15


def fit_noise(picture):
    """In the picture's own units."""
    source = SourceImage(picture)
    low, span = source.units
    knots = lambda noise: noise.knots * span + low * len(noise.spectra) ** 0.5  # noqa: E731
    return [replace(each.scaled(span, span), knots=knots(each)) for each in measure_noise(source).noises]


def test_white_noise_is_measured_beside_strong_texture(rng):
    scene = SCENE.copy()
    scene[:, :170] += ndimage.gaussian_filter(rng.normal(0, 0.2, (256, 170, 1)), (0.7, 0.7, 0))
    picture = scene + rng.normal(0, 0.02, scene.shape)
    (noise,) = fit_noise(picture)
    assert noise_level(picture) == pytest.approx(0.02, rel=0.05)
    assert overall_sigma([noise]) == pytest.approx(0.02, rel=0.12)
    assert noise.coarseness < 1.1


def test_a_burnt_out_area_does_not_hide_the_noise(rng):
    picture = np.minimum(SCENE + rng.normal(0, 0.02, SCENE.shape) + (np.arange(256) < 100)[:, None], 1)
    assert noise_level(picture) == pytest.approx(0.02, rel=0.05)
    assert tv.estimate_noise(picture) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("blur", [0.5, 0.8])
def test_correlated_noise_is_seen_whole(blur, rng):
    grain = ndimage.gaussian_filter(rng.normal(0, 0.1, SCENE.shape), (blur, blur, 0))
    (noise,) = fit_noise(SCENE + grain)
    assert overall_sigma([noise]) == pytest.approx(grain.std(), rel=0.15)
    assert noise.coarseness > 1.5


def test_photon_noise_grows_with_brightness(rng):
    ramp = np.broadcast_to(np.linspace(0.02, 0.8, 256)[:, None, None], (256, 256, 1))
    (noise,) = fit_noise(rng.poisson(ramp * 300) / 300)
    brightness = np.array([0.1, 0.3, 0.7])
    assert noise.variances * noise.gain(brightness) == pytest.approx(brightness / 300, rel=0.2)


def test_luma_and_chroma_are_told_apart(rng):
    grain = join(rng.normal(0, 1, (3, 256, 256)) * np.array([0.05, 0.01, 0.02])[:, None, None])
    (noise,) = fit_noise(COLOUR_SCENE + grain)
    assert np.sqrt(noise.variances) == pytest.approx([0.05, 0.01, 0.02], rel=0.06)


def test_a_cameras_noise_is_measured_in_the_pictures_units():
    picture = photograph(COLOUR_SCENE * 255, 80)
    assert tv.estimate_noise(picture) == pytest.approx((picture - COLOUR_SCENE * 255).std(), rel=0.2)
    assert tv.estimate_noise(picture * np.uint16(257)) == pytest.approx(257 * tv.estimate_noise(picture))


def test_unrelated_channels_are_not_a_colour_picture(rng):
    stains = ndimage.gaussian_filter(rng.normal(0, 1, (128, 128, 3)), (3, 3, 0))
    assert len(channel_groups(stains)) == 3
    assert channel_groups(COLOUR_SCENE) == channel_groups(rng.normal(0, 1, (128, 128, 3))) == [slice(0, 3)]


def test_a_sample_has_the_models_spectrum_and_gain(rng):
    spectrum = np.outer(np.linspace(3, 1, 8), np.linspace(2, 1, 8)).ravel()
    noise = NoiseModel(slice(0, 1), spectrum[None], spectrum[None] / 4, np.array([0, 1]), np.array([1, 4]))
    for brightness, gain in ((0, 1), (1, 4)):
        sample = noise.sample(np.full((512, 512, 1), brightness), rng)
        shifts = [np.roll(sample[..., 0], (down, across), (0, 1)) for down in (0, 4) for across in (0, 4)]
        assert (coefficients_of(np.array(shifts)) ** 2).mean(axis=(0, 1, 2)) == pytest.approx(gain * spectrum, rel=0.15)


@pytest.mark.parametrize("size", [11, 20])
@pytest.mark.parametrize(("paper", "ink"), [(230, 20), (20, 230)])
def test_text_is_not_noise(paper, ink, size, rng):
    page = Image.new("L", (300, 200), paper)
    ImageDraw.Draw(page).multiline_text(
        (5, 5), "The quick brown fox jumps over the lazy dog, twice over.\n" * (180 // size), ink, font_size=size
    )
    assert tv.estimate_noise(np.asarray(page)) == 0
    assert tv.estimate_noise(page + rng.normal(0, 8, (200, 300))) == pytest.approx(8, rel=0.2)


@pytest.mark.parametrize("frequency", [0.8, 1.3])
def test_a_soft_halftone_is_not_noise(frequency):
    y, x = np.indices((256, 256))
    dots = 255.0 * (np.cos(frequency * (x + y)) + np.cos(frequency * (x - y)) < -0.9)
    assert tv.estimate_noise(ndimage.gaussian_filter(dots, 0.6)) == 0


def test_a_regular_pattern_is_not_noise(rng):
    rows, columns = np.indices((200, 200))
    grating = 100 * np.sin(1.1 * columns + 0.4 * rows)
    assert tv.estimate_noise(grating) < 1
    assert tv.estimate_noise(grating + rng.normal(0, 10, grating.shape)) == pytest.approx(10, rel=0.15)


def test_the_colour_basis_is_orthonormal():
    assert join(split(COLOUR_SCENE)) == pytest.approx(COLOUR_SCENE, abs=1e-6)
    assert np.linalg.norm(split(COLOUR_SCENE)) == pytest.approx(np.linalg.norm(COLOUR_SCENE))


def test_the_bias_of_clipping_is_undone(rng):
    true = np.array([0.02, 0.1, 0.5, 0.95])
    samples = np.clip(true[:, None, None] + rng.normal(0, 0.1, (4, 100_000, 1)), 0, 1)
    clipping = Clipping.of(samples, NoiseModel.white(slice(0, 1), 0.1))
    assert clipping.undone(samples.mean(axis=(1, 2))) == pytest.approx(true, abs=0.002)


@pytest.mark.parametrize("name", ["brodatz_bark_D12", "brodatz_herringbone_D15", "barbara"])
def test_clean_texture_is_not_noise(name, shared_data):
    assert tv.estimate_noise(tv.read(shared_data / "classic" / f"{name}.png").pixels) < 4


@pytest.mark.parametrize("shape", [(1, 1), (9, 3), (40, 40, 3)])
def test_a_flat_picture_has_no_noise(shape):
    assert tv.estimate_noise(np.full(shape, 7)) == 0


def test_noise_that_grows_towards_the_corners_is_followed(rng):
    y, x = np.indices((256, 256)) / 128 - 1
    sigma = 0.01 * (1 + 1.5 * (y**2 + x**2))
    (noise,) = fit_noise(SCENE + sigma[..., None] * rng.normal(0, 1, SCENE.shape))
    ratios = np.sqrt(noise.variances[0] * noise.factors(SCENE[..., 0])) / sigma
    assert np.quantile(ratios, [0.1, 0.9]) == pytest.approx(1, abs=0.2)


def test_a_plain_area_settles_what_is_noise(rng):
    grain = ndimage.gaussian_filter(rng.normal(0, 0.3, SCENE.shape), (2.5, 2.5, 0))
    picture = np.linspace(0.2, 0.8, 256)[:, None] + grain
    source = SourceImage(picture)
    sampled = measure_noise(source, None, Box(20, 30, 220, 230))
    assert sampled.sigma * source.units.span == pytest.approx(grain.std(), rel=0.2)
    assert sampled.summary(source.units.span).startswith("Noise sampled")
    clean = picture - grain
    assert (tv.denoise(picture, noise_area=(30, 20, 200, 200)) - clean).std() < 0.7 * grain.std()


@pytest.mark.parametrize(
    ("area", "words"), [((0, 0, 8, 40), "at least 16"), ((1, 2, 3), "four numbers"), ((250, 0, 20, 20), "beyond")]
)
def test_a_bad_area_is_refused(area, words):
    with pytest.raises(tv.InputError, match=words):
        tv.denoise(SCENE, noise_area=area)


def test_the_iso_speed_reaches_the_estimate(tmp_path):
    exif = Image.Exif()
    exif[0x8769] = {0x8827: 3200}
    Image.fromarray(photograph(COLOUR_SCENE * 255, 300, None)).save(tmp_path / "a.png", exif=exif)
    source = Slices(tv.read(tmp_path / "a.png")).source(())
    assert source.capture.iso == 3200
    assert 0 < abs(measure_noise(source).sigma / measure_noise(SourceImage(source.image)).sigma - 1) < 0.3
