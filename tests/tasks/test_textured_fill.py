import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tests.tasks.test_inpaint import Recorder
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.running.live import restore
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.files.picture import Metadata
from tvstudio.filters.fill.offsets import offset_penalties
from tvstudio.tasks.inpaint.task import Inpaint

ROWS, COLUMNS = np.indices((160, 200))
HOLE = ((ROWS - 80) / 25) ** 2 + ((COLUMNS - 100) / 40) ** 2 <= 1


def grainy(sigma=8, shape=HOLE.shape):
    return np.rint(128 + np.random.default_rng(0).normal(0, sigma, shape)).astype(np.uint8)


def grain_of(picture, where):
    return (picture - ndimage.gaussian_filter(picture.astype(float), 2))[where].std()


def recipe(**settings):
    return Step(Inpaint(**settings), Mask.of(HOLE))


@pytest.mark.parametrize("period", [(11, 0), (14, 9), (17, -5)])
def test_rails_are_continued(period):
    rails = np.where((ROWS * 16 + COLUMNS * period[1]) // 16 % period[0] < 4, 200, 60) + grainy(2) - 128.0
    errors = [np.abs(tv.inpaint(rails, HOLE, model=model) - rails)[HOLE].mean() for model in ("auto", "steered")]
    assert errors[0] < min(8, errors[1] / 2)


@pytest.mark.parametrize("hole", [HOLE, np.abs(ROWS - 80) < 5], ids=["wide", "a stroke"])
def test_the_fill_has_the_grain_of_its_surroundings(hole):
    picture, inside = grainy(), ndimage.binary_erosion(hole, iterations=2)
    assert grain_of(tv.inpaint(picture, hole), inside) == pytest.approx(grain_of(picture, inside), rel=0.2)
    assert grain_of(tv.inpaint(picture, hole, model="steered"), inside) < 0.4 * grain_of(picture, inside)


def test_shading_runs_through_without_a_seam():
    shading = 200 - np.hypot(ROWS - 20, COLUMNS - 40) * 0.7
    filled = tv.inpaint(shading + grainy(4) - 128, HOLE)
    assert np.abs(ndimage.gaussian_filter(filled - shading, 4)).max() < 3.5


def test_thin_damage_gets_the_steered_fill_beside_a_wide_hole():
    picture, scratch = grainy(), np.abs(ROWS - 15 - COLUMNS / 20) < 2
    steered = tv.inpaint(picture, scratch, model="steered")
    assert np.array_equal(tv.inpaint(picture, scratch), steered)
    both = tv.inpaint(picture, scratch | HOLE)
    assert np.abs(both - steered.astype(int))[scratch].mean() < 0.5
    assert grain_of(both, HOLE) > 6


@pytest.mark.parametrize("radius", [5, 20])
def test_a_crumb_beside_the_mask_does_not_flare_into_it(radius):
    picture, mask = grainy(2) - 60, np.hypot(ROWS - 80, COLUMNS - 100) <= radius
    picture[79:82, 100 + radius : 104 + radius] = 255
    assert tv.inpaint(picture, mask, model="steered")[mask].max() > 130
    filled = tv.inpaint(picture, mask)
    assert filled[mask].max() < 85
    assert np.array_equal(filled[~mask], picture[~mask])


@pytest.mark.parametrize(("dtype", "channels"), [(np.uint8, 3), (np.uint16, 1), (np.int16, 2), (np.float64, 4)])
def test_known_pixels_stay_and_masked_ones_have_no_influence(dtype, channels):
    picture = grainy(shape=(*HOLE.shape, channels)).astype(dtype) * (1 if dtype is np.uint8 else 100)
    filled = tv.inpaint(picture, HOLE)
    assert filled.dtype == dtype
    assert np.array_equal(filled[~HOLE], picture[~HOLE])
    assert np.array_equal(tv.inpaint(picture * ~HOLE[..., None], HOLE), filled)
    assert filled[HOLE].std(axis=0) == pytest.approx(picture[HOLE].std(axis=0), rel=0.25)


def test_another_seed_gives_another_texture():
    first, again, other = (tv.inpaint(grainy(), HOLE, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert np.mean(first[HOLE] != other[HOLE]) > 0.5


def test_texture_is_taken_from_where_the_user_points():
    picture = np.hstack([grainy(1), grainy(1), grainy(12)])
    mask = np.pad(HOLE, ((0, 0), (0, 400)))
    assert grain_of(tv.inpaint(picture, mask), mask) < 2
    assert grain_of(tv.inpaint(picture, mask, take_from=(450, 20, 560, 140)), mask) > 7
    for box, words in (((1, 2), "four numbers"), ((700, 0, 800, 50), "600×160"), ((90, 70, 110, 90), "masked itself")):
        with pytest.raises(tv.InputError, match=words):
            tv.inpaint(picture, mask, take_from=box)


def test_nans_keep_the_smooth_fill_unless_texture_is_asked_for():
    picture = np.where(HOLE, np.nan, grainy())
    outcome = restore(Inpaint(), SourceImage(picture))
    assert np.array_equal(outcome.image(), tv.inpaint(picture, HOLE, model="steered"))
    assert "smooth fill" in outcome.measurements.summary
    outcome = restore(Inpaint(model="textured"), SourceImage(picture))
    assert grain_of(outcome.image(), HOLE) > 6
    assert "with texture" in outcome.measurements.summary


@pytest.mark.parametrize(
    "picture",
    [
        tv.Picture(np.stack([grainy()] * 2), "ZYX"),
        tv.Picture(grainy(), metadata=Metadata(resolution=(5, 5), unit="um")),
    ],
    ids=["stack", "microscope"],
)
def test_measurements_keep_the_smooth_fill(picture):
    default, smooth = (Slices(picture).run_all(recipe(model=model)) for model in ("auto", "steered"))
    assert np.array_equal(default.picture.pixels, smooth.picture.pixels)
    assert "invents no texture" in default.summary


def test_scattered_samples_get_the_smooth_fill(rng):
    mask = rng.random(HOLE.shape) < 0.97
    outcome = restore(Inpaint(), SourceImage(grainy(30), mask))
    assert np.array_equal(outcome.image(), tv.inpaint(grainy(30), mask, model="steered"))
    assert "smooth fill" in outcome.measurements.summary


def test_it_streams_from_coarse_to_fine():
    watcher = Recorder()
    outcome = restore(Inpaint(), SourceImage(grainy(), HOLE), watcher)
    grains = [grain_of(frame.picture.array(), HOLE) for frame in watcher.frames]
    assert grains[0] < grains[1] < grain_of(outcome.image(), HOLE)
    assert len(grains) > 4
    assert (outcome.report.gap, outcome.report.scope.stage) == (None, "textured fill")


def test_a_reused_region_is_filled_again_when_its_donors_are_painted_over():
    picture, mask, watcher = grainy(shape=(160, 800)), np.pad(HOLE, ((0, 0), (100, 500))), Recorder()
    restore(Inpaint(), SourceImage(picture, mask.copy()), watcher)
    (first,) = watcher.carryover.pieces.values()
    mask[20:24, 700:740] = True
    restore(Inpaint(), SourceImage(picture, mask.copy()), watcher)
    assert any(piece is first for piece in watcher.carryover.pieces.values())
    mask[:, 300:360:12] = True
    outcome = restore(Inpaint(), SourceImage(picture, mask), watcher)
    assert np.array_equal(outcome.image(), tv.inpaint(picture, mask))


def test_a_long_stroke_is_textured_all_along():
    picture = grainy(shape=(1300, 1300))
    mask = np.abs(np.subtract(*np.indices(picture.shape))) < 12
    filled = tv.inpaint(picture * ~mask, mask)
    assert min(np.diagonal(filled)[k : k + 100].std() for k in range(0, 1300, 100)) > 5
    assert filled.min() >= picture.min()


def test_memory_follows_the_hole():
    peaks = []
    for side in (600, 600, 3000):
        mask = np.pad(HOLE, ((200, side - 360), (200, side - 400)))
        source = SourceImage(np.tile(grainy(shape=(600, 600)), (side // 600,) * 2), mask)
        tracemalloc.start()
        restore(Inpaint(), source)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("shape", [(1, 60), (60, 3), (9, 40), (20, 20), (33, 47)])
@pytest.mark.parametrize("share", [0.5, 0.95])
def test_pictures_with_little_to_take_from(shape, share):
    picture, mask = grainy(shape=shape), np.arange(np.prod(shape)).reshape(shape) < share * np.prod(shape)
    filled = tv.inpaint(picture * ~mask, mask)
    assert picture[~mask].min() <= filled.min() <= filled.max() <= picture[~mask].max()


def test_the_best_offsets_are_those_of_a_direct_comparison(rng):
    donor, rim = rng.random((30, 40, 2)), rng.random((10, 12)) < 0.6
    penalties = offset_penalties(donor[7:17, 21:33], rim, donor, np.ones((30, 40), bool))
    assert np.unravel_index(penalties.argmin(), penalties.shape) == (7 + 10, 21 + 12)
    windows = np.lib.stride_tricks.sliding_window_view(donor, (10, 12, 2))[:, :, 0]
    direct = np.square(windows - donor[7:17, 21:33])[:, :, rim].sum(axis=(2, 3))
    assert np.corrcoef(direct.ravel(), penalties[10:31, 12:41].ravel())[0, 1] > 0.97
