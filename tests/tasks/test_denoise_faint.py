"""What the default Denoise must keep, and noise that is not the same everywhere."""

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tests.tasks.test_denoise import SAMPLES
from tvstudio.lab.metrics import psnr

PHOTO = tv.read(SAMPLES / "camera.png").pixels[40:232, 130:386] * 0.7 + 35
Y, X = np.indices((192, 192))
SQUARES = (Y % 32 - 16) ** 2 + (X % 32 - 16) ** 2


def test_faint_stars_survive(rng):
    places = tuple(np.indices((5, 5)).reshape(2, -1) * 36 + 22 + rng.integers(-7, 8, (2, 25)))
    stars = sum(50 * np.exp(-((Y - y) ** 2 + (X - x) ** 2) / 1.3) for y, x in zip(*places, strict=True))
    peaks = tv.denoise(1000 + stars + rng.normal(0, 10, stars.shape))[places] - 1000
    assert np.count_nonzero(peaks < 10) <= 2 and np.median(peaks) > 25


def test_dim_spots_keep_their_light(rng):
    counts = rng.poisson(20 + 20 * np.exp(-SQUARES / 3.4)).astype(float)
    after, before = ((each[SQUARES <= 16] - each[SQUARES > 81].mean()).sum() for each in (tv.denoise(counts), counts))
    assert after / before > 0.8


@pytest.mark.parametrize("colour", [(190, 70, 70), (80, 90, 160)])
def test_small_spots_keep_their_colour(colour, rng):
    clean = np.where(SQUARES[..., None] <= 4, colour, 110.0)
    change = np.subtract(colour, 110)
    kept = (tv.denoise(clean + rng.normal(0, 10, clean.shape))[SQUARES <= 4] - 110).mean(axis=0)
    assert kept @ change / (change @ change) > 0.75


@pytest.mark.parametrize("photons", [0.3, 3, 30])
def test_the_sum_of_counts_is_kept(photons, rng):
    counts = rng.poisson(photons * (0.1 + 3 * np.exp(-SQUARES / 30))).astype(float)
    assert tv.denoise(counts).sum() == pytest.approx(counts.sum(), rel=0.005)


def test_a_microscopes_picture_comes_out_better_than_under_any_blur(rng):
    clean = 2 + 4000 * ndimage.gaussian_filter((rng.random((256, 256)) < 0.004) * rng.random((256, 256)), 2.0)
    counts = rng.poisson(clean).astype(float)
    blurred = max(psnr(ndimage.gaussian_filter(counts, sigma), clean, 255) for sigma in np.arange(0.6, 2, 0.1))
    assert psnr(tv.denoise(counts), clean, 255) > blurred + 0.3


@pytest.mark.parametrize("tone", [20, 128, 240])
def test_a_calm_mount_does_not_stop_the_denoising(tone, rng):
    noisy = PHOTO + rng.normal(0, 12, PHOTO.shape)
    scan = tone + rng.normal(0, 2, (288, 256))
    scan[48:-48] = noisy
    assert psnr(tv.denoise(scan)[48:-48], PHOTO, 255) > psnr(tv.denoise(noisy), PHOTO, 255) - 1


def test_noisy_corners_are_cleaned_as_if_their_noise_were_known(rng):
    y, x = np.indices(PHOTO.shape)
    reach = ((y / 96 - 1) ** 2 + (x / 128 - 1) ** 2) / 2
    sigma, corners = 5 * (1 + 3 * reach), reach > 0.55
    noisy = PHOTO + sigma * rng.normal(0, 1, PHOTO.shape)
    told = tv.denoise(noisy, sigma=np.sqrt(np.mean(sigma[corners] ** 2)))
    assert psnr(tv.denoise(noisy)[corners], PHOTO[corners], 255) > psnr(told[corners], PHOTO[corners], 255) - 1


def test_detail_keeps_more_texture_and_no_colour_noise(rng):
    noisy = PHOTO[..., None] + rng.normal(0, 15, (*PHOTO.shape, 3))
    results = [tv.denoise(noisy, detail=detail) for detail in (0, 0.5, 1, 2, 4)]
    assert (np.diff([np.abs(np.diff(each.mean(axis=2))).mean() for each in results]) > 0).all()
    assert np.std(results[-1][..., 0] - results[-1][..., 1]) < 1.2 * np.std(results[2][..., 0] - results[2][..., 1])


@pytest.mark.parametrize("tone", [(1, 1, 1), (1, 0.85, 0.65)], ids=["neutral", "sepia"])
@pytest.mark.parametrize("grain", [0, 0.7])
def test_a_grey_print_stored_as_colour_is_cleaned_as_the_grey_one_is(tone, grain, rng):
    noise = ndimage.gaussian_filter(rng.normal(0, 1, PHOTO.shape), grain)
    noisy = PHOTO + 10 * noise / noise.std()
    result = tv.denoise(np.rint(noisy[..., None] * tone)) @ tone / np.dot(tone, tone)
    assert psnr(result, PHOTO, 255) > psnr(tv.denoise(noisy), PHOTO, 255) - 0.5 > psnr(noisy, PHOTO, 255) + 2
