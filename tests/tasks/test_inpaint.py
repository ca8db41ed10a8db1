import itertools

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tests.reference import blocks, optimum
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.live import restore
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.tasks.inpaint import holes
from tvstudio.tasks.inpaint.task import Inpaint

MODELS = ["auto", "steered", "tv", "tv-l1", "tgv", "nonlocal", "ball"]


class Recorder(Watcher):
    def __init__(self):
        self.carryover, self.records, self.frames = Carryover(), [], []

    def checked(self, curve):
        self.records.append(curve.records[-1])

    def wants_frame(self):
        return True

    def show(self, frame):
        self.frames.append(frame)


def waves(height, width):
    rows, columns = np.indices((height, width))
    return (0.5 + 0.2 * np.sin(rows / 170 + 1) + 0.2 * np.cos(columns / 130)).astype(np.float32)


@pytest.mark.parametrize("model", MODELS)
def test_known_pixels_stay_and_masked_ones_have_no_say(model, rng):
    picture, mask = 1e4 + blocks((20, 24), 3), rng.random((20, 24)) < 0.2
    mask[:4, :5] = True
    filled = tv.inpaint(picture, mask, model=model)
    assert np.array_equal(filled[~mask], picture[~mask])
    assert np.abs(filled - picture).max() < 1
    for junk in (np.nan, -1e300):
        assert np.array_equal(tv.inpaint(np.where(mask[..., None], junk, picture), mask, model=model), filled)


def test_the_tv_fill_is_the_minimiser(rng):
    picture, mask = blocks(), rng.random((11, 14)) < 0.4
    filled = tv.inpaint(picture, mask, model="tv", tol=1e-5)
    energy = tv.solve(tv.Problem(filled, tv.Exact()), max_iter=0).energy
    assert energy == pytest.approx(optimum(tv.Problem(picture, tv.Exact(), mask=mask)), rel=1e-4)


def test_the_tv_l1_fill_ignores_a_speck_beside_the_hole():
    picture, mask = np.zeros((15, 15)), np.zeros((15, 15), bool)
    picture[6:9, 6:9], mask[7, 7] = 1, True
    assert tv.inpaint(picture, mask, model="tv")[7, 7] > 0.9
    assert tv.inpaint(picture, mask, model="tv-l1", weight=0.5)[7, 7] < 0.1


@pytest.mark.parametrize("degrees", [20, 45, 90, 120])
def test_a_thin_line_is_carried_across_a_scratch(degrees):
    rows, columns = np.indices((48, 48)) - 24
    angle = np.radians(degrees)
    picture, mask = np.exp(-((rows * np.cos(angle) - columns * np.sin(angle)) ** 2) / 4), np.abs(rows) <= 2
    errors = [np.abs(tv.inpaint(picture, mask, model=model) - picture).sum() for model in ("steered", "tv")]
    assert errors[0] < errors[1] / 2


def test_it_beats_the_biharmonic_fill_on_scratches(shared_data):
    restoration = pytest.importorskip("skimage.restoration")
    rows, columns = np.indices((160, 160))
    mask, gains = ((rows + 2 * columns) % 70 < 7) | ((columns - 3 * rows) % 130 < 9), []
    for path in sorted((shared_data / "classic").glob("*.png")):
        clean = tv.read(path).pixels[60:220, 60:220] / 255
        fills = restoration.inpaint_biharmonic(clean, mask), tv.inpaint(clean, mask)
        gains.append(10 * np.log10(np.divide(*(np.square(fill - clean).sum() for fill in fills))))
    assert np.mean(gains) > 0.5


def test_empty_full_and_unsupported():
    picture = blocks()
    assert np.array_equal(tv.inpaint(picture, np.zeros(picture.shape, bool)), picture)
    with pytest.raises(tv.InputError, match="Every pixel"):
        tv.inpaint(picture, np.ones(picture.shape, bool))
    with pytest.raises(tv.InputError, match="does not move"):
        tv.inpaint(picture, picture > 1, model="dictionary")
    with pytest.raises(tv.InputError, match="use the model tv"):
        tv.inpaint(picture, picture > 1, solver="chambolle-pock")


def test_it_streams_a_residual_and_never_a_gap():
    picture, watcher = blocks((40, 40)), Recorder()
    outcome = restore(Inpaint(), SourceImage(picture, np.eye(40, dtype=bool)), watcher)
    assert watcher.frames
    assert all(record.gap is None and record.lower_bound is None for record in watcher.records)
    assert watcher.records[-1].residual <= 1e-4 < watcher.records[0].residual
    assert (outcome.report.gap, outcome.report.stop) == (None, "settled")
    with pytest.warns(RuntimeWarning, match="iteration limit"):
        tv.inpaint(picture, np.eye(40), max_iter=2)


def test_a_new_stroke_solves_only_its_surroundings():
    picture, mask, watcher = waves(600, 900), np.zeros((600, 900), bool), Recorder()
    mask[100:104, 20:700] = True
    restore(Inpaint(), SourceImage(picture, mask.copy()), watcher)
    before = dict(watcher.carryover.pieces)
    mask[400:440, 600:604] = True
    outcome = restore(Inpaint(), SourceImage(picture, mask), watcher)
    assert all(watcher.carryover.pieces[key] is piece for key, piece in before.items())
    assert len(watcher.carryover.pieces) == len(before) + 1
    assert np.array_equal(outcome.image(), tv.inpaint(picture, mask))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("textured", [False, True])
def test_regions_cover_every_hole_once(seed, textured):
    rng, mask = np.random.default_rng(seed), np.zeros((1500, 2100), bool)
    for top, left, height, width in zip(
        *rng.integers(0, 1500, (2, 12)), *rng.integers(1, 150 * (seed + 1), (2, 12)), strict=True
    ):
        mask[top : top + height, left : left + width] = True
    cores = [block.box for block in holes.layout(SourceImage(mask, mask), textured).blocks]
    assert not any(first.overlap(second) for first, second in itertools.combinations(cores, 2))
    assert sum(mask[core.slices].sum() for core in cores) == mask.sum()


@pytest.mark.parametrize(
    "hole", [np.s_[200:260, :], np.s_[150:400, 200:600], np.s_[:1150, 60:1250]], ids=["cut", "joined", "vast"]
)
def test_large_holes_show_no_seams(hole):
    picture, mask = waves(1200, 1300), np.zeros((1200, 1300), bool)
    mask[hole] = True
    filled = tv.inpaint(np.where(mask, np.nan, picture), mask)
    assert np.abs(ndimage.laplace(filled)).max() < 1.5 / 255
    assert np.abs(filled - picture)[mask].mean() < picture[mask].std()


def test_a_vast_hole_is_solved_again_only_for_a_stroke_near_it():
    picture, mask = waves(2000, 2000), np.abs(np.subtract(*np.indices((2000, 2000)))) < 100
    far, near = mask.copy(), mask.copy()
    far[1500, 200], near[1000, 1105] = True, True
    first, second, third = (Inpaint(model="steered").measure(SourceImage(picture, each)) for each in (mask, far, near))
    assert first == second != third


def test_transparent_pixels_are_neither_used_nor_changed():
    picture, mask, hidden = np.full((20, 20), 5.0), np.zeros((20, 20), bool), np.zeros((20, 20), bool)
    hidden[:, :10], mask[8:12, 8:14], picture[:, :10] = True, True, 200
    assert np.array_equal(restore(Inpaint(), SourceImage(picture, mask, hidden)).image(), picture)
