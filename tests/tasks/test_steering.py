"""Steering the fill of one hole; and the border, the grey and the black and white of Levels."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import tvstudio as tv
from tvstudio.engine.steps.step import Step
from tvstudio.tasks.adjust.levels import Levels

GRAVEL = data.gravel()[:200, :330]
Y, X = np.indices(GRAVEL.shape)
LEFT, RIGHT = np.hypot(Y - 60, X - 60) < 17, np.hypot(Y - 70, X - 105) < 17
SCRATCH = (np.abs(Y - 150) < 2) & (X > 20) & (X < 310)  # It spans two blocks.
HOLES = LEFT | RIGHT | SCRATCH


def test_another_try_changes_only_its_own_hole():
    first, second = (tv.inpaint(GRAVEL, HOLES, steering=steering) for steering in ((), (60, 60, 1, 0, 0)))
    assert np.mean(first[LEFT] != second[LEFT]) > 0.5 and np.array_equal(first[~LEFT], second[~LEFT])


@pytest.mark.parametrize("model", ["auto", "tv"])
@pytest.mark.parametrize(("hole", "hint"), [(LEFT, (60, 60, 0, 150, 20)), (SCRATCH, (25, 150, 0, -9, 30))])
def test_a_copy_comes_from_its_offset_and_takes_the_tone_of_its_place(hole, hint, model):
    dx, dy = hint[3:]
    near = ndimage.binary_dilation(hole, iterations=8)
    picture = np.where(near, np.roll(GRAVEL, (-dy, -dx), (0, 1)) + 40.0, GRAVEL)
    plain, copied = (tv.inpaint(np.where(hole, 0, picture), HOLES, model=model, steering=each) for each in ((), hint))
    assert np.abs(copied - picture)[hole].max() < 0.5 and np.array_equal(copied[~hole], plain[~hole])


def test_damage_left_beside_a_hole_does_not_bleed_into_its_copy(rng):
    picture = rng.normal(60, 3, GRAVEL.shape)
    picture[54:66, 30:70] = 250
    copied = tv.inpaint(picture, LEFT, steering=(60, 60, 0, 150, 20))
    assert np.abs(copied - np.roll(picture, (-20, -150), (0, 1)))[LEFT].max() < 5


@pytest.mark.parametrize("offset", [(45, 10), (-60, 0), (9000, 0)])
def test_nothing_is_copied_from_a_hole_or_from_beyond_the_picture(offset):
    with pytest.warns(RuntimeWarning, match="masked or beyond the picture"):
        filled = tv.inpaint(np.where(HOLES, 1e4, GRAVEL), HOLES, steering=(60, 60, 0, *offset))
    assert filled.min() > -100 and filled.max() < 350 and filled[LEFT].std() > 10


def test_faulty_steering_is_refused_or_named():
    with pytest.raises(tv.InputError, match="five whole numbers"):
        tv.inpaint(GRAVEL, HOLES, steering=(1, 2, 3))
    with pytest.warns(RuntimeWarning, match="None of the points"):
        tv.inpaint(GRAVEL, SCRATCH, steering=(5, 5, 1, 0, 0))


def levelled(picture, **settings):
    return tv.Recipe((Step(Levels(**settings)),)).apply(picture, return_report=True)


FADED = np.round(data.coffee()[::2, ::2] * [0.45, 0.4, 0.3] + [110, 90, 70])


def framed(picture, value, width, rng):
    surround = rng.normal(value, 2, np.add(picture.shape, (2 * width, 2 * width, 0)))
    surround[width:-width, width:-width] = picture
    return surround


@pytest.mark.parametrize("kind", ["border", "mount", "askew", "lid and border", "16 bits"])
def test_the_stretch_ignores_a_border(kind, rng):
    scan = framed(FADED, 12 if kind == "mount" else 245, 60 if kind == "mount" else 14, rng)
    scan = framed(scan, 30, 25, rng) if kind == "lid and border" else scan
    scan = ndimage.rotate(scan, 3, order=1, mode="mirror", reshape=False) if kind == "askew" else scan
    scale, dtype = (257, np.uint16) if kind == "16 bits" else (1, np.uint8)
    (bare,), (found,) = (
        levelled((each.clip(0, 255) * scale).astype(dtype), stretch="apart")[1]["steps"] for each in (FADED, scan)
    )
    for end in ("black", "white"):
        np.testing.assert_allclose(found["used"][end], bare["used"][end], atol=4 * scale)


def test_the_sky_round_the_moon_and_an_empty_sky_are_no_border(rng):
    y, x = np.indices((200, 200))
    texture = rng.uniform(120, 200, (200, 200))
    for scene, ground in ((np.hypot(y - 100, x - 100) < 85, 20), (y > 70, 240)):
        picture = np.where(scene, texture, rng.normal(ground, 1.5, scene.shape)).astype(np.uint8)
        used = levelled(picture, stretch="together")[1]["steps"][0]["used"]
        assert np.ravel(used["black"])[0] <= ground <= np.ravel(used["white"])[0]


def test_a_picked_grey_becomes_neutral_and_black_and_white_drops_the_colour():
    picture = FADED.astype(np.uint8)
    picture[0, :3] = (0, 0, 0), (255, 255, 255), (170, 130, 100)
    balanced = levelled(picture, grey=(170, 130, 100), gamma=1.3)[0].astype(int)
    assert np.ptp(balanced[0, 2]) <= 1 and np.array_equal(balanced[0, :2], picture[0, :2])
    plain = levelled(picture, monochrome=True)[0]
    assert np.abs(plain - (picture @ [0.299, 0.587, 0.114])[..., None]).max() < 0.51
    with pytest.warns(RuntimeWarning, match="Pick a mid-tone"):
        assert np.array_equal(levelled(picture, grey=(255, 200, 200))[0], picture)
