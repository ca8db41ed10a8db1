import numpy as np
import pytest

import tvstudio as tv
from tvstudio.engine.steps.step import Step
from tvstudio.files import Metadata
from tvstudio.tasks.adjust.crop import Crop
from tvstudio.tasks.adjust.levels import Levels
from tvstudio.tasks.denoise.task import Denoise


def run(task, picture):
    return tv.Recipe((Step(task),)).apply(picture)


def test_a_crop_and_a_turn_move_every_plane_bit_for_bit(rng):
    pixels, alpha = rng.random((3, 20, 30)), rng.random((3, 20, 30))
    pixels[0, 5, 5], pixels[1] = np.nan, np.nan
    metadata = Metadata(resolution=(2, 3), fits_cards=("CRPIX1  = 4", "OBJECT  = 'M1'"))
    result = run(Crop(box=(4, 2, 100, 10), turn="right"), tv.Picture(pixels, "ZYX", alpha, metadata))
    for after, before in ((result.pixels, pixels), (result.alpha, alpha)):
        assert np.array_equal(after, before[:, 2:12, 4:][:, ::-1].transpose(0, 2, 1), equal_nan=True)
    assert result.metadata.resolution == (3, 2)
    assert (result.geometry.matrix @ (0, 0, 1)).tolist() == [4, 11, 1]  # The box's bottom left corner comes first.


@pytest.mark.parametrize("angle", [-20, 3.5])
def test_straightening_levels_tilted_stripes_and_leaves_no_empty_corner(angle):
    y, x = np.mgrid[:300, :200] - np.array([149.5, 99.5]).reshape(2, 1, 1)
    tilted = np.sin((y * np.cos(np.radians(angle)) - x * np.sin(np.radians(angle))) / 6)
    result = run(Crop(angle=angle), tilted)
    rows = np.arange(len(result)) - (len(result) - 1) / 2
    error = np.abs(result - np.sin(rows / 6)[:, None])
    assert error.max() < 0.1 and np.median(error) < 1e-4
    assert result.shape[0] / result.shape[1] == pytest.approx(1.5, abs=0.02) and len(result) > 190


@pytest.mark.parametrize("settings", [{"box": (1, 2, 3)}, {"box": (0, 0, 0, 5)}, {"box": (50, 0, 5, 5)}])
def test_a_bad_box_is_named(settings):
    with pytest.raises(tv.InputError, match="box"):
        run(Crop(**settings), np.zeros((9, 9)))


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1)])
def test_levels_follow_their_formula(dtype, white):
    image = (np.linspace(0.1, 0.9, 600).reshape(20, 30) * white).astype(dtype)
    result = run(Levels(black=20, white=70, gamma=2), image)
    expected = white * np.sqrt(np.clip((image.astype(float) / white - 0.2) / 0.5, 0, 1))
    assert result.dtype == dtype and np.abs(result - expected).max() < (0.51 if white > 1 else 1e-5)
    with pytest.raises(tv.InputError, match="below white"):
        Levels(black=60, white=50)


def test_stretching_each_channel_removes_a_cast():
    ramp = np.linspace(0, 1, 2000).reshape(40, 50, 1)
    faded = np.rint(ramp * [150, 120, 100] + [90, 60, 30]).astype(np.uint8)
    assert np.abs(run(Levels(stretch="apart"), faded) - 255 * ramp).max() < 3


def test_levels_keep_their_range_when_the_steps_before_are_not_rounded(rng):
    picture = tv.Picture(rng.integers(40, 200, (20, 20), np.uint8))
    recipe = tv.Recipe((Step(Denoise(model="tv")), Step(Levels(black=10, white=90))))
    *_, unrounded = recipe.run(picture, "float32")
    assert np.abs(unrounded.picture.pixels - recipe.apply(picture).pixels).max() < 1.5


def test_a_box_that_reaches_beyond_the_picture_is_named():
    recipe = tv.Recipe.parse('{"steps": [{"task": "crop", "box": [50, 50, 200, 200]}]}')
    with pytest.warns(RuntimeWarning, match="beyond the picture, which is 70 × 60"):
        assert recipe.apply(np.zeros((60, 70))).shape == (10, 20)
