import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks
from tvstudio.document import document as module
from tvstudio.document import selection, wording
from tvstudio.document.display import Display
from tvstudio.document.document import Document
from tvstudio.document.pipeline import Pipeline
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.running.report import Report
from tvstudio.engine.running.watcher import Watcher

SIZE = 40, 50
EMPTY = Mask(SIZE)


@pytest.fixture
def document():
    return Document(tv.Picture(blocks(SIZE)), "blocks")


def test_a_drag_is_one_undo_step_and_undo_goes_back_to_unmodified(document):
    task = document.state.step.task
    for strength in (1.1, 1.2, 1.3):
        document.tune(task.replace(strength=strength), "strength")
    document.end_gesture()
    document.tune(task.replace(strength=2), "strength")
    document.undo()
    assert document.state.step.task.strength == 1.3 and document.modified
    document.undo()
    assert document.state.step.task == task and not document.modified and document.undo_label is None
    document.redo()
    assert document.state.step.task.strength == 1.3


def test_another_task_replaces_only_a_step_that_was_merely_tried(document):
    def names():
        return [step.task.name for step in document.state.steps]

    document.tune(document.state.step.task.replace(strength=2))
    document.choose("despeckle", SIZE)
    document.choose("deblur", SIZE)
    assert names() == ["denoise", "deblur"]
    document.choose("denoise", SIZE)
    assert names() == ["denoise"] and document.state.step.task.strength == 2
    document.choose("inpaint", SIZE)
    document.paint(mask := Mask.of(np.eye(*SIZE, dtype=bool)))
    document.choose("deblur", SIZE)
    assert document.state.steps[1].mask == mask and document.state.step.mask is None
    document.apply()
    document.select(2)
    document.choose("despeckle", SIZE)
    assert names() == ["denoise", "inpaint", "deblur", "despeckle"]


def test_a_degrade_and_a_painted_fill_are_kept_when_the_next_task_is_chosen(document):
    document.choose("degrade", SIZE)
    document.choose("inpaint", SIZE)
    document.paint(Mask.of(np.eye(*SIZE, dtype=bool)))
    document.choose("denoise", SIZE)
    assert [step.task.name for step in document.state.steps] == ["degrade", "inpaint", "denoise"]


def test_editing_an_earlier_step_keeps_the_later_ones(document):
    document.apply()
    document.choose("despeckle", SIZE)
    document.select(0)
    document.tune(document.state.step.task.replace(strength=2))
    assert [step.task.name for step in document.state.steps] == ["denoise", "despeckle"]
    assert len(document.state.recipe.steps) == 1


def test_undo_memory_is_bounded(document, monkeypatch, rng):
    monkeypatch.setattr(module, "UNDO_BYTES", 10 * 250)
    for _ in range(50):
        document.paint(Mask.of(rng.random(SIZE) < 0.5))
    undone = 0
    while document.undo_label:
        document.undo()
        undone += 1
    assert undone == 10


def test_a_stroke_shares_the_cells_that_it_did_not_touch():
    before = Mask.of(np.eye(1000, dtype=bool))
    after = selection.stroked(before, (10, 50), (90, 50), 5, True)
    assert sum(after.cells[cell] is not bits for cell, bits in before.cells.items()) == 1


def test_the_pipeline_never_hands_out_a_warm_result(document):
    pipeline, watcher = Pipeline(document.picture), Watcher()
    for strength in (2, 0.7):
        document.tune(document.state.step.task.replace(strength=strength, model="tv"))
        pipeline.live(document.state.steps, (), watcher)
    expected = tv.denoise(document.picture.pixels, 0.7, model="tv")
    np.testing.assert_array_equal(pipeline.result(document.state.steps).picture.pixels, expected)


@pytest.mark.parametrize("end", [(49.9, 3.2), (2.0, 39.0), (-20, 60), (31.0, 31.0)])
def test_the_finest_stroke_is_unbroken(end):
    from scipy import ndimage

    flags = selection.stroked(EMPTY, (20.0, 20.0), end, 1, True).array()
    assert flags[20, 20] and flags.sum() > 10 and ndimage.label(flags, np.ones((3, 3)))[1] == 1


def test_shapes_take_the_pixels_whose_centres_they_hold():
    y, x = np.indices(SIZE) + 0.5
    assert np.array_equal(selection.stroked(EMPTY, (9, 7), (9, 7), 9, True).array(), np.hypot(x - 9, y - 7) <= 4.5)
    box = selection.filled(EMPTY, selection.corners((60, 10.4), (44.6, 3)), True)
    assert np.array_equal(box.array(), (x > 44.6) & (y > 3) & (y < 10.4))
    triangle = selection.filled(EMPTY, [(0, 0), (30.2, 0), (0, 30.2)], True)
    assert np.array_equal(triangle.array(), x + y < 30.2)
    assert selection.shrunk(selection.grown(box)) == box and np.array_equal(
        selection.inverted(box).array(), ~box.array()
    )


def test_twelve_bit_and_tiny_values_fill_the_display(rng):
    for pixels in (rng.integers(0, 4096, (300, 300), np.uint16), rng.normal(-3e-7, 1e-8, (300, 300))):
        shown = Display.automatic(pixels).bytes(pixels)
        assert (shown.min(), shown.max()) == (0, 255) and 100 < shown.mean() < 155
    assert not Display.automatic(blank := np.full((3, 3), np.nan)).bytes(blank).any()


@pytest.mark.parametrize(
    ("stop", "gap", "pieces", "words"),
    [
        ("converged", 9.2e-5, 1, "Within 0.01 % of the optimum · 74 iterations · 18 ms"),
        ("converged", 7.1e-5, 6, "Each of 6 parts within 0.008 % of the optimum"),
        ("max_iter", 0.031, 1, "Did not converge: stopped at the iteration limit, within 4 % of the optimum"),
        ("max_iter", 0.62, 1, "Did not converge: stopped at the iteration limit, at a duality gap of 70 %"),
        ("settled", 0.35, 1, "Stopped as the picture changes little, at a duality gap of 40 %"),
        ("converged", None, 1, "The picture has settled · 74"),
    ],
)
def test_the_verdict_is_plain_and_never_overstates(stop, gap, pieces, words):
    assert wording.verdict(Report("pdhg", stop, gap, 0, 74, 0.018, 1, pieces)).startswith(words)
