"""The default Denoise on a camera's heavy noise: tones, colours and blotches."""

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tvstudio.engine.sources.image import SourceImage
from tvstudio.estimate.noise.families import channel_groups
from tvstudio.estimate.noise.model import NoiseModel
from tvstudio.filters.patches.collaborative import blotch_correction
from tvstudio.filters.tone import median_shift
from tvstudio.lab.metrics import psnr
from tvstudio.tasks.denoise.noise import measure_noise

WALL = np.array([110.0, 70, 90])


def grain(rng, side=160):
    """Of σ 1, and like a demosaiced sensor's: the channels share the finest part, and each has blotches of its own."""
    noise = ndimage.gaussian_filter(rng.normal(0, 3.5, (side, side, 3)), (1, 1, 0)) + rng.normal(
        0, 0.7, (side, side, 1)
    )
    return noise / noise.std()


def wall(rng):
    return np.rint(255 * np.clip((WALL / 255) ** 2.2 + 0.05 * grain(rng), 0, 1) ** (1 / 2.2)).astype(np.uint8)


def test_blotches_on_a_plain_wall_are_not_stains(rng):
    assert channel_groups(wall(rng) / 255) == [slice(0, 3)]


def test_a_noisy_wall_keeps_its_colour(rng):
    noisy = wall(rng)
    assert (WALL - noisy.mean(axis=(0, 1))).max() > 4
    assert tv.denoise(noisy).mean(axis=(0, 1)) == pytest.approx(WALL, abs=1.5)


def test_grain_that_was_added_after_the_curve_keeps_its_mean(rng):
    noisy = WALL + 15 * grain(rng)
    assert tv.denoise(noisy).mean(axis=(0, 1)) == pytest.approx(noisy.mean(axis=(0, 1)), abs=0.3)


def test_measurements_and_white_noise_are_not_taken_for_a_photographs(rng):
    source = SourceImage(wall(rng))
    source.measured = True
    assert measure_noise(source).black is None
    assert measure_noise(SourceImage(WALL + rng.normal(0, 20, (96, 96, 3)))).developed == 0


def test_a_typed_gain_keeps_the_mean_even_with_a_sampled_area(rng):
    noisy = wall(rng)
    result = tv.denoise(noisy, gain=5, noise_area=(0, 0, 96, 96))
    assert result.mean(axis=(0, 1)) == pytest.approx(noisy.mean(axis=(0, 1)), abs=0.5)


@pytest.mark.parametrize(("light", "power"), [(0.1, 1 / 2.2), (0.1, 1 / 3), (0.03, 1)])
def test_the_true_tone_is_found_under_any_curve_and_clipping(light, power, rng):
    noisy = np.float32(np.maximum(light + rng.normal(0, 0.07, (128, 128)), 0) ** power)
    mean = np.full_like(noisy, noisy.mean())
    assert abs((mean + median_shift(noisy, mean, 0)).mean() - light**power) < 0.3 * abs(noisy.mean() - light**power)


def test_the_skew_of_photon_counts_takes_no_light(rng):
    counts = np.float32(rng.gamma(8, 1, (128, 128)))
    assert np.median(counts) < 7.75 and np.abs(median_shift(counts, np.full_like(counts, 8), 0)).mean() < 0.02


def test_a_tile_gets_the_same_tone_as_the_whole(rng):
    noisy = np.float32(wall(rng)[..., 1])
    clean = np.full_like(noisy, noisy.mean())
    whole, part = median_shift(noisy, clean, 0), median_shift(noisy[21:, 34:], clean[21:, 34:], 0, (21, 34))
    assert np.abs(whole[21:, 34:] - part)[32:, 32:].max() < 0.01


@pytest.mark.parametrize("origin", [(0, 0), (3, 6)])
def test_wide_blotches_are_removed(origin, rng):
    noisy = np.float32(rng.normal(0, 0.1, (3, 131, 150)))
    blotches = ndimage.gaussian_filter(noisy, (0, 6, 6))
    left = blotches + blotch_correction(noisy, blotches, NoiseModel.white(slice(0, 3), 0.1), origin)
    assert left[1:].std() < 0.6 * blotches[1:].std()


def test_a_small_coloured_object_is_not_a_blotch(rng):
    noisy, square = 100 + 9 * grain(rng), np.s_[70:86, 70:86]
    noisy[square] += (25, -10, -10)
    red, green, _ = tv.denoise(noisy)[square].mean(axis=(0, 1))
    assert red - green > 17


def test_a_telephones_picture(shared_data):
    noisy, clean = (tv.read(shared_data / "pairs" / "sidd" / f"01_23_{kind}.png").pixels for kind in ("real", "mean"))
    assert psnr(tv.denoise(noisy), clean, 255) > 38.5
