"""The survey finds what is not the scene, and leaves the scene alone."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import tvstudio as tv
from tvstudio.estimate.survey.survey import fixed_outliers, saturation, survey

pytestmark = pytest.mark.filterwarnings("error")
PHOTO = data.astronaut()[60:260, 120:360]


def counts(rng, light=50.0, shape=(96, 128)):
    return (100 + rng.poisson(np.broadcast_to(light, shape))).astype(np.uint16)[..., None]


def stars(rng, sigma, peak, shape=(96, 128)):
    rows, columns = np.indices(shape)
    centres = rng.uniform(8, 88, (12, 2))
    return sum(peak * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * sigma**2)) for y, x in centres)


@pytest.mark.parametrize("name", ["astronaut", "camera", "coffee", "chelsea", "hubble_deep_field", "moon", "text"])
def test_a_photograph_has_no_margin_and_no_label(name):
    assert survey(np.atleast_3d(getattr(data, name)())).outside is None


@pytest.mark.parametrize("value", [0, 255, (10, 40, 200)])
def test_a_mount_is_found_to_the_pixel(value):
    mounted, expected = np.empty((230, 300, 3), np.uint8), np.ones((230, 300), bool)
    mounted[...], mounted[10:210, 35:275], expected[10:210, 35:275] = value, PHOTO, False
    assert np.array_equal(survey(mounted).outside, expected)


def test_the_corners_of_a_turned_picture_are_found_with_their_soft_rim():
    turned = ndimage.rotate(PHOTO, 7, order=1)
    inside = ndimage.rotate(np.ones(PHOTO.shape[:2]), 7, order=1) > 0.5
    outside = survey(turned).outside
    assert (
        outside[~ndimage.binary_dilation(inside)].all()
        and not outside[ndimage.binary_erosion(inside, iterations=3)].any()
    )


def test_a_margin_is_found_after_jpeg():
    Image.fromarray(np.pad(PHOTO, ((0, 0), (43, 0), (0, 0)), constant_values=255)).save(file := io.BytesIO(), "JPEG")
    outside = survey(np.asarray(Image.open(file))).outside
    assert outside[:, :42].all() and not outside[:, 46:].any()


def test_a_scale_bar_and_its_lettering_are_found(rng):
    picture = Image.fromarray(rng.poisson(60, (128, 160)).astype(np.uint8))
    ImageDraw.Draw(picture).rectangle((100, 112, 149, 116), fill=255)
    ImageDraw.Draw(picture).text((104, 92), "10 um", fill=255, font_size=16)
    pixels = np.asarray(picture)
    outside = survey(pixels[..., None]).outside
    assert outside[112:117, 100:150].all() and outside[pixels == 255].mean() > 0.9 and not outside[:85].any()


def test_a_bar_with_lettering_is_one_margin_even_under_a_mask():
    picture = Image.fromarray(np.pad(PHOTO[..., 1], ((0, 32), (0, 0))))
    ImageDraw.Draw(picture).text((4, 210), "SEM 15.0 kV x5000", fill=255)
    painted = np.zeros((232, 240), bool)
    painted[180:, 100:104] = True
    for missing in (None, painted):
        outside = survey(np.asarray(picture)[..., None], missing).outside
        assert outside[200:].all() and not outside[:200].any()


@pytest.mark.parametrize("sigma", [1, 2])
def test_a_blurred_object_on_black_has_no_margin(rng, sigma):
    disc = 500.0 * (np.hypot(*np.indices((128, 128)) - 64) < 45)
    assert survey(rng.poisson(ndimage.gaussian_filter(disc, sigma))[..., None]).counts == {}


def test_a_dead_column_and_a_bar_that_is_dimmer_than_a_hot_pixel_are_found(rng):
    image, expected = counts(rng, np.linspace(0, 50, 96)[:, None]) - 98, np.zeros((96, 128), bool)
    image[:, 70], image[80:84, 10:50], image[20, 20] = 0, 255, 4095
    expected[:, 70] = expected[80:84, 10:50] = True
    assert np.array_equal(survey(image).outside, expected)


def test_any_number_of_hot_pixels_is_found_if_they_recur(rng):
    frames, hot = [counts(rng) for _ in range(5)], np.unique(rng.integers(0, 96 * 128, 60))
    for frame in frames:
        frame.ravel()[hot] = 4000
    assert np.array_equal(fixed_outliers([(frame, None) for frame in frames]), hot)


def test_hot_and_dead_pixels_and_a_cosmic_ray_are_found(rng):
    image = counts(rng, 20)
    image[0, 0], image[40, 50], image[70, 127], image[10, 90] = 900, 4000, 300, 0
    image[np.arange(60, 66), np.arange(20, 26)] = 9000
    flawed = np.flatnonzero((image > 200) | (image == 0))
    assert np.array_equal(survey(image).outliers, flawed)


@pytest.mark.parametrize("sigma", [0.6, 1, 2])
@pytest.mark.parametrize("peak", [100, 2000, 50_000])
def test_stars_and_beads_are_part_of_the_scene(rng, sigma, peak):
    assert survey(counts(rng, 20 + stars(rng, sigma, peak).clip(0, 60_000))).counts == {}


@pytest.mark.parametrize("light", [0.05, 0.5, 2])
def test_few_photons_are_part_of_the_scene(rng, light):
    assert all(survey(counts(rng, light)).counts == {} for _ in range(20))


def test_a_dark_ground_around_a_faint_glow_is_no_margin(rng):
    glow = 30 * np.exp(-np.hypot(*np.indices((88, 128)) - np.array([40, 70])[:, None, None]) / 12)
    assert all(survey(counts(rng, glow, glow.shape)).counts == {} for _ in range(200))


def test_salt_and_pepper_is_left_to_the_tasks(rng):
    assert survey(np.where(rng.random((200, 240, 1)) < 0.02, np.uint8(255), PHOTO // 2)).counts == {}


def test_a_faint_hot_pixel_shows_in_the_frames_together(rng):
    frames = [counts(rng, 100) for _ in range(7)]
    for frame in frames:
        frame[30, 40] += 90
    assert not len(survey(frames[0]).outliers)
    assert fixed_outliers([(frame, None) for frame in frames]).tolist() == [30 * 128 + 40]


@pytest.mark.parametrize("ceiling", [4095, 3000])
def test_saturation_is_a_pile_at_the_top(rng, ceiling):
    image = counts(rng, 20 + stars(rng, 3, 6000))
    assert saturation(image, survey(image), None) == (None, 0)
    image = image.clip(0, ceiling)
    assert saturation(image, survey(image), None) == (ceiling, np.count_nonzero(image == ceiling))


def test_a_picture_in_a_mount_is_restored_as_if_it_had_none(rng):
    seen = np.clip(ndimage.gaussian_filter(PHOTO, (1.2, 1.2, 0)) + rng.normal(0, 2, PHOTO.shape), 0, 255).astype(
        np.uint8
    )
    mounted, psf = np.pad(seen, ((20, 20), (30, 0), (0, 0)), constant_values=255), tv.psf.gaussian(1.2)
    with pytest.warns(RuntimeWarning, match="left unchanged: constant margins"):
        result = tv.deblur(mounted, psf)
    assert np.array_equal(result, np.pad(tv.deblur(seen, psf), ((20, 20), (30, 0), (0, 0)), constant_values=255))
    assert tv.estimate_noise(mounted) == tv.estimate_noise(seen)


def test_a_typed_weight_gets_the_note_and_the_same_problem_and_the_survey_can_be_turned_off(rng):
    image = counts(rng)[..., 0].astype(np.float64)
    image[:, :20] = 0
    expected = tv.solve(tv.Problem(image, tv.L2(0.1)), tol=1e-7).image
    with pytest.warns(RuntimeWarning, match="constant margins, which the problem that you set takes as part"):
        result = tv.denoise(image, model="tv", weight=0.1, tol=1e-7)
    assert np.abs(result - expected).max() < 0.1 < result[:, 19].mean()
    assert np.array_equal(tv.denoise(image, model="tv", weight=0.1, tol=1e-7, survey=False), result)
    assert tv.denoise(image, model="tv", survey=False)[:, :20].any()
