"""What every task promises, and the tiling that they share."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvstudio as tv
from tests.reference import blocks
from tvstudio.engine.geometry import blocks as geometry
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Patch, Patchwork
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.running import live as engine
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.units import Units
from tvstudio.engine.steps.arrays import apply

PICTURE = np.clip(blocks((64, 80), 3, 0.06) * 170, 0, 255).astype(np.uint8)
MASK = np.zeros((64, 80), bool)
MASK[30:33, 10:70] = True
TASKS = {
    "denoise": tv.denoise,
    "despeckle": tv.despeckle,
    "deblur": lambda image: tv.deblur(image, tv.psf.gaussian(0.8)),
    "inpaint": lambda image: tv.inpaint(image, MASK),
}


@pytest.mark.parametrize("name", TASKS)
def test_the_dtype_makes_no_difference(name):
    expected = TASKS[name](PICTURE)
    for image, scale in ((PICTURE * np.uint16(257), 257), (PICTURE / 255, 1 / 255), (PICTURE.astype(np.float32), 1)):
        image.flags.writeable = False
        result = TASKS[name](image)
        assert (result.dtype, result.shape) == (image.dtype, image.shape)
        assert np.abs(np.clip(result / scale, 0, 255) - expected).max() <= 1


@pytest.mark.parametrize("name", tasks())
@pytest.mark.parametrize(
    "image",
    [
        np.full((20, 24), 5, np.uint8),
        np.asfortranarray(PICTURE[:20, :24, :2]),
        PICTURE[:20, :24, 0] > 100,
        (PICTURE[:20, :24, 0].astype(int) - 128).astype(">i2"),
        PICTURE[:20, :24, 0] / 4 + 40_000,
        PICTURE[:20, :24, 0] * 1e-40,
        np.where(np.eye(20, 24), np.nan, PICTURE[:20, :24, 0]).astype(np.float16),
    ],
    ids=["constant", "two-channel", "boolean", "signed-big-endian", "offset", "tiny", "nan"],
)
def test_every_task_takes_odd_pictures_quietly(name, image):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "(Despeckle|Destripe) changed nothing")
        result = apply(tasks()[name](), image, np.eye(20, 24, 3))
    assert (result.dtype, result.shape) == (image.dtype, image.shape)
    fills = name not in ("crop", "levels", "destripe")  # These make up no values, so what is missing stays so.
    assert np.array_equal(np.isfinite(result), np.isfinite(image) | fills)


@pytest.mark.parametrize("name", [name for name, kind in tasks().items() if "strength" in kind.specs()])
def test_strength_zero_changes_nothing_and_a_negative_one_is_refused(name):
    result = apply(tasks()[name](strength=0), PICTURE)
    assert np.array_equal(result, PICTURE) and not np.shares_memory(result, PICTURE)
    with pytest.raises(tv.InputError, match=r"strength.*negative"):
        tasks()[name](strength=-1)


def test_a_task_cut_short_warns():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        tv.denoise(PICTURE, model="tv", max_iter=2)


def test_a_misspelt_setting_is_named():
    with pytest.raises(tv.InputError, match=r"'modle'.*'model'"):
        tv.denoise(PICTURE, modle="tv")


@pytest.fixture
def small_tiles(monkeypatch):
    def shrink():
        monkeypatch.setattr(geometry, "WHOLE", 5000)
        monkeypatch.setattr(geometry, "TILE", 64)

    return shrink


@pytest.mark.parametrize("settings", [{"model": "tv"}, {"model": "tv", "strength": 3}, {}], ids=str)
def test_tiles_show_no_seams(settings, small_tiles):
    image = (blocks((300, 330), noise=0.08) * 170).astype(np.float32)
    whole = tv.denoise(image, **settings)
    small_tiles()
    outcome = engine.restore(tasks()["denoise"](**settings), SourceImage(image))
    difference = outcome.image() - whole
    assert outcome.report.pieces > 1 and outcome.report.stop == "converged"
    assert max(np.abs(np.diff(difference, axis=axis)).mean(axis=1 - axis).max() for axis in (0, 1)) < 0.5


class Looking(Watcher):
    carryover, focus = Carryover(), Box(250, 280, 290, 320)

    def __init__(self):
        self.frames = []

    def wants_frame(self):
        return True

    def show(self, frame):
        self.frames.append(frame)


def test_the_view_comes_first_is_marked_provisional_and_leaves_no_trace(small_tiles):
    small_tiles()
    source, task, watcher = SourceImage(blocks((300, 330))), tasks()["denoise"](model="tv"), Looking()
    engine.restore(task.replace(strength=2), source, Looking())
    outcome = engine.restore(task, source, watcher)
    first = watcher.frames[0]
    assert [patch.box for patch in first.picture.patches] == [watcher.focus]
    assert sum(box.area for box in first.pending) == 300 * 330 and not outcome.frame.pending
    assert outcome.frame.picture.patches[0].box.overlap(watcher.focus)
    assert outcome.exact and np.array_equal(outcome.image(), apply(task, source.shaped(source.image)))


def test_a_warm_result_is_not_called_exact():
    source, task = SourceImage(PICTURE), tasks()["denoise"](model="tv")
    assert engine.restore(task, source, Looking()).exact
    assert not engine.restore(task.replace(strength=2), source, Looking()).exact


def test_a_new_stroke_solves_only_its_own_surroundings():
    image, mask, watcher = blocks((600, 600)), np.zeros((600, 600), bool), Watcher()
    watcher.carryover, mask[20:24, 20:60] = Carryover(), True
    (first,) = engine.restore(tasks()["inpaint"](), SourceImage(image, mask), watcher).frame.picture.patches
    mask[500:540, 500:504] = True
    outcome = engine.restore(tasks()["inpaint"](), SourceImage(image, mask), watcher)
    old, new = outcome.frame.picture.patches
    assert old.pixels is first.pixels and new.box.area < image.size / 10
    np.testing.assert_array_equal(outcome.image(), tv.inpaint(image, mask))


def boxes(height, width):
    def ends(size):
        return st.lists(st.integers(0, size), min_size=2, max_size=2, unique=True).map(sorted)

    return st.builds(lambda rows, columns: Box(rows[0], columns[0], rows[1], columns[1]), ends(height), ends(width))


@given(st.lists(st.tuples(boxes(300, 530), st.booleans()), max_size=4), boxes(300, 530), st.integers(1, 9))
def test_patchworks_and_masks_crop_like_arrays(strokes, window, step):
    base = np.arange(300 * 530 * 2).reshape(300, 530, 2)
    picture, flags, mask, patches = base.copy(), np.zeros((300, 530), bool), Mask((300, 530)), []
    for box, value in strokes:
        picture[box.slices] *= -2
        patches.append(Patch(box, picture[box.slices].copy()))
        odd = base[box.slices][..., 0] % 3 > 0
        flags[box.slices][odd] = value
        mask = mask.painted(box, odd, value)
    assert np.array_equal(Patchwork(base, tuple(patches)).crop(window, step), picture[window.slices][::step, ::step])
    assert np.array_equal(mask.crop(window, step), flags[window.slices][::step, ::step])
    assert mask == Mask.of(flags) == Mask.from_json(mask.to_json())


def test_a_hole_in_one_channel_leaves_the_others_alone():
    mask = MASK[..., None] & np.array([True, False, False])
    for filled in (tv.inpaint(PICTURE, mask), tv.inpaint(np.where(mask, np.nan, PICTURE), None)):
        assert np.array_equal(filled[~mask], PICTURE[~mask]) and np.abs(filled[mask] - 1.0 * PICTURE[mask]).mean() < 15


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_integer_pixels_survive_the_round_trip_and_overshoots_clip(dtype):
    white = np.iinfo(dtype).max
    pixels = np.resize(np.arange(7, white + 1, dtype=dtype), (300, 100, 3))
    units = Units.of(pixels)
    for values in (units.inward(pixels), np.moveaxis(np.moveaxis(units.inward(pixels), 2, 0).copy(), 0, 2)):
        assert np.array_equal(units.outward(values, pixels.dtype), pixels)
        assert (
            units.outward(values + 2, pixels.dtype).min() == white and not units.outward(values - 2, pixels.dtype).any()
        )
