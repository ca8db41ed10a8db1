import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import tvstudio as tv
from tvstudio.cli import main
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.estimate.defects import network
from tvstudio.lab.metrics import psnr
from tvstudio.tasks.inpaint import defects
from tvstudio.tasks.inpaint.task import Inpaint

#: The finder was not fitted to it.
CAMERA = tv.read(Path(__file__).parents[2] / "resources/samples/camera.png").pixels
CLEAN = CAMERA[:256, 100:420]


def dusty(clean, seed=0):
    """With flecks of 2 to 6 pixels and two scratches, partly transparent; and where they are."""
    rng, (height, width) = np.random.default_rng(seed), clean.shape[:2]
    layers = [Image.new("L", (4 * width, 4 * height)) for _ in range(2)]
    for draw in map(ImageDraw.Draw, layers):
        for x, y, radius in rng.uniform((0, 0, 4), (4 * width, 4 * height, 12), (25, 3)):
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), int(rng.integers(130, 255)))
        draw.line((0, rng.uniform(0, 4 * height), 4 * width, rng.uniform(0, 4 * height)), 190, 6)
    dark, bright = (np.array(each.reduce(4)).reshape(height, width, *[1] * (clean.ndim - 2)) / 255 for each in layers)
    damaged = np.rint(clean * (1 - dark) * (1 - bright) + 255 * bright).astype(np.uint8)
    return damaged, np.atleast_3d(dark + bright)[..., 0] > 0


DUSTY, MARKS = dusty(CLEAN)


@pytest.mark.parametrize("tone", [None, (1, 0.9, 0.7)], ids=["grey", "sepia"])
def test_finding_and_filling_gains_seven_decibels(tone):
    clean = CLEAN if tone is None else (CLEAN[..., None] * np.array(tone)).astype(np.uint8)
    damaged = dusty(clean)[0]
    assert psnr(tv.inpaint(damaged, tv.find_defects(damaged)), clean) > psnr(damaged, clean) + 7


def test_a_clean_picture_and_lettering_are_spared():
    assert tv.find_defects(CAMERA).mean() < 0.004
    page = Image.new("L", (300, 130), 235)
    for line, size in enumerate((10, 12, 16, 24)):
        ImageDraw.Draw(page).text((5, 28 * line + 5), "Paris, 14 juillet 1931. Mimi is six.", 20, font_size=size)
    assert tv.find_defects(np.array(page)).mean() < 0.001


def test_the_type_of_the_samples_does_not_matter():
    found = tv.find_defects(DUSTY)
    assert (found.dtype, found.shape) == (bool, DUSTY.shape)
    opaque = np.dstack([DUSTY] * 3 + [np.full_like(DUSTY, 255)])
    for other in (DUSTY * np.uint16(257), DUSTY * np.uint16(16), DUSTY / 255, DUSTY[..., None], opaque):
        assert np.mean(tv.find_defects(other) != found) < 1e-4


def test_nans_and_one_wild_value_hardly_matter():
    odd = DUSTY.astype(float)
    odd[:10, :10], odd[-1, -1] = np.nan, 1e9
    found = tv.find_defects(odd)
    assert not found[:10, :10].any()
    assert np.mean(found[tv.find_defects(DUSTY)]) > 0.7


def test_more_sensitivity_finds_more():
    masks = [tv.find_defects(DUSTY, each) for each in (0, 0.3, 1, 3)]
    assert not masks[0].any()
    for fewer, more in itertools.pairwise(masks[1:]):
        assert more.sum() > fewer.sum()
        assert more[fewer].mean() > 0.99
    with pytest.raises(tv.InputError, match="sensitivity"):
        tv.find_defects(DUSTY, -1)


def test_size_bounds_what_is_found(rng):
    rows, columns = np.indices((160, 320))
    spots = [np.hypot(rows - 80, columns - at) < radius for at, radius in ((50, 1.2), (130, 3.5), (240, 11))]
    picture = np.where(np.any(spots, axis=0), 250, 40 + rows / 2 + rng.normal(0, 1, rows.shape))
    for size, expected in ((3, [True, False, False]), (defects.NATIVE_SIZE, [True, True, False]), (32, [True] * 3)):
        found = tv.find_defects(picture, size=size)
        assert [found[spot].mean() > 0.8 for spot in spots] == expected


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (7, 5, 3), (20, 20, 2), (9, 9, 4)])
def test_tiny_and_flat_pictures(shape):
    assert not tv.find_defects(np.full(shape, 7), size=50).any()


def test_tiles_leave_no_trace(monkeypatch):
    whole = tv.find_defects(DUSTY)
    monkeypatch.setattr(defects, "_TILE", 128)
    assert np.count_nonzero(tv.find_defects(DUSTY) != whole) < 0.01 * whole.sum()


def test_a_layer_is_a_rectified_correlation(rng):
    planes, weights = rng.normal(size=(16, 9, 21)).astype(np.float32), network._weights()
    expected = [
        sum(
            ndimage.correlate(plane, taps[..., k], mode="constant")
            for plane, taps in zip(planes, weights["weights3"], strict=True)
        )
        for k in range(32)
    ]
    expected = np.maximum(np.array(expected) + weights["bias3"][:, None, None], 0)
    np.testing.assert_allclose(network._convolve(3, planes), expected, atol=1e-3)


def infrared_scan(rng):
    """With a faint smudge that only infrared shows, a ghost of the picture, and a white dot that belongs to it."""
    rows, columns = np.indices(CLEAN.shape)
    dust = (np.hypot(rows - 60, columns - 250) < 9) | (np.abs(rows - 200 - columns / 30) < 1)
    colours = np.dstack([CLEAN * np.where(dust, 0.9, 1)] * 3)
    colours[30:33, 20:23] = 0
    infrared = (190 + columns / 20 + 0.08 * colours[..., 0]) * np.where(dust, 0.75, 1) + rng.normal(0, 1.5, dust.shape)
    return np.rint(257 * np.dstack([colours, infrared])).astype(np.uint16), dust


@pytest.mark.parametrize("as_alpha", [False, True])
def test_an_infrared_channel_is_used(rng, as_alpha):
    scan, dust = infrared_scan(rng)
    picture = tv.Picture(scan[..., :3], alpha=scan[..., 3]) if as_alpha else tv.Picture(scan)
    measured = Slices(picture).work(Step(Inpaint(find_defects=True))).measurements
    assert "infrared" in measured.summary
    assert np.array_equal(measured.mask.array(), tv.find_defects(scan))
    assert measured.mask.array()[dust].all()
    assert not measured.mask.array()[~ndimage.binary_dilation(dust, iterations=3)].any()


def test_transparency_and_other_stains_are_not_infrared():
    cut_out = np.full_like(DUSTY, 255)
    cut_out[:20, :30] = 0
    for fourth in (cut_out, CLEAN[::-1]):
        assert np.mean(tv.find_defects(np.dstack([DUSTY] * 3 + [fourth])) != tv.find_defects(DUSTY)) < 1e-3


def test_a_recipe_finds_them_anew_on_each_picture():
    recipe = tv.Recipe.parse(tv.Recipe((Step(Inpaint(find_defects=True, sensitivity=1.5)),)).text())
    for picture in (DUSTY, dusty(CAMERA[:150, 250:], 1)[0]):
        assert np.array_equal(recipe.apply(picture), tv.inpaint(picture, tv.find_defects(picture, 1.5)))


def test_the_selection_and_the_corrections_are_saved_and_obeyed():
    left, top, painted = np.zeros((3, *DUSTY.shape), bool)
    left[:, :160], top[:100], painted[50:54, 100:300] = True, True, True
    step = Step(Inpaint(find_defects=True, within=Mask.of(left), spared=Mask.of(top)), Mask.of(painted))
    recipe = tv.Recipe.parse(tv.Recipe((step,)).text())
    assert recipe.steps == (step,)
    assert np.array_equal(recipe.apply(DUSTY), tv.inpaint(DUSTY, tv.find_defects(DUSTY) & left & ~top | painted))
    with pytest.raises(tv.InputError, match="selection is 320×256 but the picture is 512×512"):
        tv.Recipe((Step(step.task),)).apply(CAMERA)


def test_the_command_finds_and_grows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tv.write("in.png", DUSTY)
    tv.write("mask.png", MARKS)
    for mask, flags in (("auto", tv.find_defects(DUSTY)), ("mask.png", MARKS)):
        assert main(["inpaint", "in.png", "-o", "out.png", "--mask", mask, "--grow", "2", "--json"]) == 0
        grown = ndimage.binary_dilation(flags, np.ones((5, 5)))
        assert np.array_equal(tv.read("out.png").pixels, tv.inpaint(DUSTY, grown))
        assert f"{grown.sum():,} pixels" in json.loads(capsys.readouterr().out)["found"]
    assert main(["deblur", "in.png", "-o", "out.png", "--psf", "disk:2", "--mask", "auto"]) != 0
    assert "belongs to inpaint" in capsys.readouterr().err
