import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import tvstudio as tv
from tvstudio.engine.running.live import restore
from tvstudio.engine.sources.image import SourceImage
from tvstudio.estimate.defects.impulses import extremes
from tvstudio.lab.metrics import psnr, snr
from tvstudio.tasks.despeckle import Despeckle


def scene(channels=0):
    """Shaded cloth with a disc and a thin line, well within 0 to 255."""
    rows, columns = np.indices((96, 112))
    grey = 90 + 25 * np.sin(rows / 5 + columns / 9) + 60 * (np.hypot(rows - 50, columns - 60) < 25)
    grey[20] += 70
    grey += ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 8, grey.shape), 1)
    return (grey[..., None] * np.linspace(0.7, 1.1, channels) if channels else grey).astype(np.uint8)


def struck(picture, share, rng, random=False, joint=False):
    shape = (*picture.shape[:2], 1) if joint else picture.shape
    values = rng.integers(0, 256, picture.shape) if random else 255 * rng.integers(0, 2, shape)
    return np.where(rng.random(shape) < share, values, picture).astype(picture.dtype)


@pytest.mark.parametrize("share", [0.01, 0.3, 0.8])
@pytest.mark.parametrize("channels", [0, 3])
def test_only_the_salt_and_pepper_is_changed_and_marked(share, channels, rng):
    clean = scene(channels)
    noisy = struck(clean, share, rng)
    outcome = restore(Despeckle(), SourceImage(noisy))
    assert np.array_equal(outcome.image() != noisy, noisy != clean)
    assert np.array_equal(outcome.frame.marks[0].pixels, np.atleast_3d(noisy != clean).any(axis=2))
    assert psnr(outcome.image(), clean) > 27
    assert float(outcome.measurements.summary.split()[5]) == pytest.approx(100 * share, rel=0.25)


def test_black_and_white_regions_and_frames_stay(rng):
    clean = scene()
    clean[30:70, 10:40], clean[60:90, 70:100], clean[0] = 0, 255, 0
    assert not extremes(clean[..., None] / 255).any()
    noisy = struck(clean, 0.1, rng)
    result = tv.despeckle(noisy)
    assert not result[32:68, 12:38].any()
    assert (result[62:88, 72:98] == 255).all()
    assert np.mean(result[0] == 0) > 0.9


@pytest.mark.parametrize("sigma", [0, 15])
def test_a_picture_without_impulses_is_left_alone(sigma, rng):
    picture = scene() + rng.normal(0, sigma, (96, 112))
    outcome = restore(Despeckle(), SourceImage(picture))
    assert np.array_equal(outcome.image(), picture)
    assert outcome.measurements.summary.startswith("No specks found")


def test_grain_clipped_at_black_is_not_pepper(rng):
    assert not extremes(np.clip(rng.normal(0.15, 0.2, (96, 96, 1)), 0, 1)).any()


@pytest.mark.parametrize("gain", [0.02, 10])
def test_hot_pixels_on_photon_noise(gain, rng):
    clean = rng.poisson(scene() * float(gain)).astype(np.uint16)
    hot = np.zeros(clean.shape, bool)
    hot[3::17, ::23] = hot[40, 40:42] = True
    noisy = np.where(hot, clean + rng.integers(2, 20, clean.shape) * clean.max(), clean).astype(np.uint16)
    result = tv.despeckle(noisy)
    assert np.array_equal(result != noisy, hot)
    assert result.max() <= clean.max()


def test_more_strength_removes_larger_specks():
    picture = scene()
    picture[70:72, 20:22] = 255
    assert (tv.despeckle(picture)[70:72, 20:22] == 255).all()
    assert np.abs(tv.despeckle(picture, 2) - scene().astype(int)).max() < 10


def test_salt_and_pepper_within_unclipped_grain(rng):
    grainy = scene() + rng.normal(0, 40, (96, 112))
    noisy = struck(grainy, 0.2, rng)
    assert np.array_equal(tv.despeckle(noisy) != noisy, noisy != grainy)


@pytest.mark.parametrize(("channels", "joint"), [(0, False), (3, False), (3, True)])
def test_random_values_beat_the_best_tv_l1(channels, joint, rng):
    clean = scene(channels)
    noisy = struck(clean, 0.3, rng, random=True, joint=joint)
    plain = (tv.despeckle(noisy, method="tv-l1", weight=weight) for weight in (0.6, 0.8, 1, 1.3, 1.6))
    assert psnr(tv.despeckle(noisy), clean) > max(psnr(each, clean) for each in plain) + 1
    assert Despeckle().measure(SourceImage(noisy)).random.joint == (joint or not channels)


@pytest.mark.parametrize(("channels", "joint"), [(0, False), (3, False), (3, True)])
def test_random_values_are_mended_alike_whatever_the_last_bit(channels, joint, rng):
    noisy = struck(scene(channels), 0.3, rng, random=True, joint=joint).astype(np.float32)
    nudged = noisy * (1 + rng.choice(np.float32([-1, 0, 1]), noisy.shape) * np.finfo(np.float32).eps)
    assert np.abs(tv.despeckle(nudged) - tv.despeckle(noisy)).max() < 0.05


@pytest.mark.parametrize("method", ["detect", "tv-l1"])
def test_more_strength_changes_more(method, rng):
    noisy = struck(scene(), 0.2, rng, random=True)
    changes = [np.abs(tv.despeckle(noisy, each, method=method) - noisy.astype(int)).sum() for each in (0, 0.5, 1, 2, 4)]
    assert changes[0] == 0
    assert (np.diff(changes) > 0).all()


def test_seven_decibels_above_the_best_median(shared_data, rng):
    gains = []
    for name in ("boat", "cameraman", "house"):
        clean = tv.read(shared_data / f"classic/{name}.png").pixels[50:210, 50:210]
        for noisy in (struck(clean, share, rng) for share in (0.1, 0.5)):
            median = max(psnr(ndimage.median_filter(noisy, size), clean) for size in (3, 5, 7))
            gains.append(psnr(tv.despeckle(noisy), clean) - median)
    assert np.mean(gains) > 7


def test_dongs_cameraman(shared_data, rng):
    clean = tv.read(shared_data / "classic/cameraman.png").pixels / 255
    draws = (struck(255 * clean, 0.3, rng) / 255 for _ in range(3))
    results = (tv.despeckle(each, method="tv-l1", weight=1 / 0.7, data_huber=0.001, tv_huber=0.01) for each in draws)
    assert np.mean([snr(each, clean) for each in results]) == pytest.approx(12.61, abs=0.3)


@pytest.mark.parametrize(("levels", "dtype"), [((0.1, 0.37, 0.9), float), ((3, 77, 250), np.uint8)])
def test_results_take_exactly_the_levels(levels, dtype, rng):
    labels = np.add.outer(np.arange(40) // 14, np.arange(40) // 20) % 3
    clean = np.array(levels, dtype)[labels]
    result = tv.despeckle(
        np.where(rng.random(clean.shape) < 0.1, rng.choice(clean.ravel(), clean.shape), clean), levels=levels
    )
    assert set(np.unique(result)) == set(levels)
    assert np.mean(result != clean) < 0.015


def test_the_rounding_threshold_moves_the_cut():
    ramp = np.tile(np.linspace(0, 1, 100), (20, 1))
    assert tv.despeckle(ramp, levels=(0, 1), rounding=0.25).mean() == pytest.approx(0.75, abs=0.02)


def test_levels_that_the_picture_cannot_hold_are_refused():
    for level in (0.5, 300):
        with pytest.raises(tv.InputError, match="whole numbers from 0 to 255"):
            tv.despeckle(scene(), levels=(0, level))


def page(size):
    """Antialiased small print."""
    sheet, font = Image.new("L", (960, 480), 255), ImageFont.load_default(4 * size)
    for line in range(7):
        ImageDraw.Draw(sheet).text(
            (16, 60 * line), "In it, i.e. this; mini: jiffy. 3.14, a line! Wait..."[line:], 0, font
        )
    return np.array(sheet.reduce(4))


def halftone(pitch, degrees, hardness):
    rows, columns = np.indices((96, 112))
    turned = (columns + 1j * rows) * np.exp(1j * np.radians(degrees)) * 2 * np.pi / pitch
    screen = 0.5 + (np.cos(turned.real) + np.cos(turned.imag)) / 4
    return (255 * np.clip(0.5 + hardness * (scene() / 200 - screen), 0, 1)).astype(np.uint8)


PRINTED = {
    "small print": page(9),
    "white on black": 255 - page(12),
    "coloured print": np.dstack([page(10), page(10), page(10) // 2 + 127]),
    "fine screen": halftone(3, 45, 2),
    "hard screen": halftone(4, 0, 99),
    "coarse screen": halftone(6, 15, 4),
    "dither": np.array(Image.fromarray(scene()).convert("1").convert("L")),
}


@pytest.mark.parametrize("name", PRINTED)
def test_small_print_and_halftones_are_left_alone(name):
    assert np.array_equal(tv.despeckle(PRINTED[name]), PRINTED[name])


def test_specks_in_the_margin_of_a_page_still_go():
    clean = np.pad(page(9), ((0, 40), (0, 0)), constant_values=255)
    specked = clean.copy()
    specked[[130, 141, 150], [20, 150, 90]] = 0
    outcome = restore(Despeckle(), SourceImage(specked))
    assert np.array_equal(outcome.image(), clean)
    assert outcome.measurements.summary == "Found 3 stray pixels. Small print and halftones are left alone."


@pytest.mark.parametrize("share", [0.002, 0.01, 0.05, 0.3, 0.8])
@pytest.mark.parametrize("random", [False, True])
def test_impulses_are_not_taken_for_print(share, random, rng):
    for clean in (scene(), scene(3), np.full((200, 200), 200, np.uint8)):
        assert not any(Despeckle().measure(SourceImage(struck(clean, share, rng, random))).printed)


def test_the_advice_fits_the_strength_in_use():
    picture = scene()
    picture[70:72, 20:22] = 255
    source = SourceImage(picture)
    assert "at strength 1. Raise it" in Despeckle().measure(source).summary
    assert Despeckle(strength=2).measure(source).summary == "Found 4 stray pixels"
    assert "Raise" not in Despeckle(strength=4).measure(SourceImage(np.full((40, 40), 9))).summary
    assert "No specks" not in Despeckle(method="tv-l1").measure(source).summary
