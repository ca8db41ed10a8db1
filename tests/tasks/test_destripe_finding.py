"""Destripe's judgement: which lines are stripes, and which frames share them."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import tvstudio as tv
from benchmarks.common import DATA
from benchmarks.stripe_cases import one_in_ten, psnr, striped
from tests.tasks.test_destripe import COLOUR, SCENE, frames_with, run
from tvstudio.engine.sources.image import SourceImage
from tvstudio.tasks.destripe.cells import Cells
from tvstudio.tasks.destripe.evidence import _are_bars
from tvstudio.tasks.destripe.lines import COLUMNS
from tvstudio.tasks.destripe.measure import banding_note


def test_a_pattern_that_grows_through_a_stack_is_not_taken_for_a_fixed_gain(rng):
    scenes, frames = frames_with(rng.normal(0, 8, 224) * np.linspace(0.3, 2, 7)[:, None, None], rng)
    scenes, frames = (each + np.linspace(0, 120, 7)[:, None, None] for each in (scenes, frames))
    finished = run(frames, "TYX")
    assert finished.used["kind"] == "offset"
    for result, frame, scene in zip(finished.picture.pixels, frames, scenes, strict=True):
        assert psnr(result, scene) > psnr(tv.destripe(frame), scene) - 2


@pytest.mark.skipif(not (FISHES := DATA / "real/blurred_shake_fishes.jpg").exists(), reason="It needs the public data.")
def test_denoise_sees_no_banding_where_destripe_would_find_none():
    """Every second row of this photograph looks banded."""
    assert banding_note(SourceImage(tv.read(FISHES).pixels)) is None


@pytest.mark.parametrize("seed", range(4))
def test_poles_that_cross_the_frame_are_not_wide_stripes(seed):
    rng, scene = np.random.default_rng(seed), np.tile(SCENE, (1, 2))
    scene[:, ndimage.maximum_filter1d(rng.random(448) < 0.06, 4)] = 30
    pixels = rng.normal(ndimage.gaussian_filter(scene, 0.7), 1.5)
    assert np.array_equal(run(pixels).picture.pixels, pixels)


def test_sparse_stripes_are_not_poles():
    assert not _are_bars(Cells.of(striped(SCENE, one_in_ten, 0)[..., None] / 255, COLUMNS))


def test_banding_in_the_colours_alone_is_found(rng):
    pixels = rng.normal(COLOUR + rng.normal(0, 6, (len(COLOUR), 1, 1)) * [1, 0, -1], 1)
    assert psnr(tv.destripe(pixels), COLOUR) > psnr(pixels, COLOUR) + 6


def test_a_narrow_picture_says_that_it_needs_an_angle(rng):
    pixels = SCENE[:20] + rng.normal(0, 8, 224)
    with pytest.warns(RuntimeWarning, match="too narrow.*Angle"):
        tv.destripe(pixels)
    assert psnr(tv.destripe(pixels, angle=90), SCENE[:20]) > psnr(pixels, SCENE[:20]) + 3


@pytest.mark.parametrize("size", [9, 12, 20])
@pytest.mark.parametrize(("sigma", "white"), [(0, 255), (2, 255), (8, 255), (20, 400), (8, 212)])
def test_rows_of_print_are_no_stripes_but_banding_on_a_page_is(size, sigma, white, rng):
    words = ["the", "quick", "brown", "fox", "jumps", "over", "a", "lazy", "dog", "while", "Seven", "wizards", "judge"]
    page = Image.new("L", (500, 400), 230)
    text = "\n".join(" ".join(rng.choice(words, 30)) for _ in range(40))
    ImageDraw.Draw(page).multiline_text((5, 5), text, 20, font_size=size)
    noisy = np.minimum(page + rng.normal(0, sigma, (400, 500)), white)
    with pytest.warns(RuntimeWarning, match="No stripes were found"):
        np.testing.assert_allclose(tv.destripe(noisy), noisy, atol=1e-3)
    assert banding_note(SourceImage(noisy)) is None
    assert banding_note(SourceImage(noisy + rng.normal(0, 10, (400, 1)))) is not None
