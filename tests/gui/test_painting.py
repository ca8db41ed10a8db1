import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

import tvstudio as tv
from tvstudio.tasks.blur_setting import Psf

CTRL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
Y, X = np.indices((96, 128)) + 0.5


@pytest.fixture
def painter(studio, noisy):
    studio.open(noisy)
    studio.task("inpaint")
    studio.tool("split")
    return studio


def set_brush(studio, size):
    studio.type(studio.window.masks.size_editor.box, str(size))
    studio.canvas.setFocus()


@pytest.mark.parametrize("mode", ["split", "side"])
@pytest.mark.parametrize("zoom", [0.5, 1, 3, 8])
def test_a_fast_stroke_masks_the_pixels_under_it_at_any_zoom(painter, noisy, zoom, mode):
    painter.tool(mode)
    painter.canvas.zoom_to(zoom)
    set_brush(painter, 7)
    painter.drag((48.5, 22.5), (80.5, 22.5)) if zoom > 1 else painter.drag((30.5, 10.5), (98.5, 10.5))
    first, last, row = (48.5, 80.5, 22.5) if zoom > 1 else (30.5, 98.5, 10.5)
    distance, slack = np.hypot(X - np.clip(X, first, last), Y - row), 0.75 / zoom  # The mouse moves by screen pixels.
    assert painter.mask[distance < 3.5 - slack].all() and not painter.mask[distance > 3.5 + slack].any()
    painter.wait()
    assert np.array_equal(painter.shown, tv.inpaint(noisy, painter.mask))


def test_one_click_of_the_finest_brush_is_that_very_pixel(painter):
    set_brush(painter, 1)
    for zoom, (x, y) in ((2, (5, 9)), (5, (100, 70)), (16, (70, 40))):
        painter.canvas.zoom_to(zoom)
        painter.drag((x + 0.5, y + 0.5))
        assert np.argwhere(painter.mask).tolist() == [[y, x]]
        painter.keys("Z", CTRL)


def test_lines_erasing_and_one_undo_step_a_stroke(painter):
    set_brush(painter, 1)
    painter.drag((10.5, 10.5))
    painter.drag((40.5, 40.5), modifier=SHIFT)
    line = painter.mask
    assert np.array_equal(line, (X == Y) & (X > 10) & (X < 41))
    painter.keys("E")
    for _ in range(3):
        painter.keys("]")
    painter.drag((5, 20), (15, 20), (30, 20))
    assert np.array_equal(painter.mask, line & (np.abs(Y - 20) > 2))
    painter.tool("undo")
    assert np.array_equal(painter.mask, line)


def test_space_pans_instead_of_painting(painter):
    before = painter.at(0, 0)
    painter.canvas.setFocus()
    QTest.keyPress(painter.window.windowHandle(), Qt.Key.Key_Space)
    painter.drag((20, 20), painter.at(20, 20) + QPoint(30, 10))
    QTest.keyRelease(painter.window.windowHandle(), Qt.Key.Key_Space)
    assert not painter.mask.any() and painter.at(0, 0) == before + QPoint(30, 10)


def test_rectangle_lasso_and_the_edits(painter):
    painter.tool("rectangle")
    painter.drag((10, 10), (30, 20))
    painter.drag((20, 5), (35, 25), modifier=CTRL)
    square = (np.abs(X - 15) < 5) & (np.abs(Y - 15) < 5)
    assert np.array_equal(painter.mask, square)
    for name, count in (("Grow", 144), ("Grow", 196), ("Shrink", 144), ("Invert", X.size - 144), ("Clear", 0)):
        painter.click(painter.window.masks.edits[name])
        painter.wait()
        assert painter.mask.sum() == count
    painter.tool("lasso")
    painter.drag((10, 10), (20, 10), (20, 15), (15, 15), (15, 20), (10, 20))
    assert np.array_equal(painter.mask, square & ~((X > 15) & (Y > 15)))


def test_selecting_by_colour_and_brightness(studio, noisy):
    marked = noisy // 2
    marked[20:23, 10:90], marked[70:72, 30:60] = (250, 5, 5), 255
    studio.open(marked)
    studio.task("inpaint")
    studio.tool("colour")
    studio.drag((15.5, 21.5))
    studio.wait()
    assert studio.session.step.task.name == "inpaint" and np.array_equal(studio.mask, marked[..., 0] == 250)
    studio.click(studio.window.masks.edits["Bright"])
    studio.wait()
    assert np.array_equal(studio.mask, marked[..., 0] >= 250) and studio.shown.max() < 160
    assert studio.on_screen(40, 70) != [255, 255, 255]
    studio.keys("M")
    assert studio.on_screen(40, 70) == [255, 255, 255]


def test_masks_save_and_load_and_a_wrong_size_is_named(painter):
    painter.drag((10, 10), (40, 30))
    painted, path = painter.mask, painter.folder / "mask.png"
    painter.through_dialog(lambda: painter.menu("save mask"), path)
    painter.menu("clear")
    painter.wait()
    painter.through_dialog(lambda: painter.menu("load mask"), path)
    painter.wait()
    assert np.array_equal(painter.mask, painted)
    tv.write(path, painted[:50, :60])
    painter.through_dialog(lambda: painter.menu("load mask"), path)
    painter.wait()
    assert all(str(side) in painter.message for side in (50, 60, 96, 128)) and np.array_equal(painter.mask, painted)


def test_the_curve_is_that_of_one_solve(studio, rng):
    studio.open(rng.integers(0, 255, (100, 700), np.uint8))
    studio.task("inpaint")
    studio.drag((10, 50), (690, 50))
    studio.wait()
    assert studio.session.outcome.report.pieces > 1 and "residual" in studio.window.plot.title.toolTip()
    assert (np.diff(studio.window.plot.curve.getData()[0]) > 0).all()


def test_a_full_mask_is_refused(painter):
    painter.menu("invert")
    painter.wait()
    assert "Every pixel is masked" in painter.message


def test_tracing_a_streak_sets_the_motion_blur(studio, noisy):
    studio.open(noisy)
    studio.task("deblur")
    studio.click(studio.panel.editor("psf").buttons["streak"])
    studio.drag((20, 40), (28, 34))
    psf = studio.session.step.task.psf
    assert (psf.shape, psf.size, psf.angle) == ("motion", pytest.approx(10, abs=0.3), pytest.approx(36.9, abs=2))
    assert studio.canvas.tool is None and studio.message == ""


def test_a_psf_file_that_peaks_in_a_corner_can_be_centred(studio, noisy):
    studio.open(noisy)
    studio.task("deblur")
    np.save(path := studio.folder / "psf.npy", np.fft.ifftshift(tv.psf.gaussian(1)))
    studio.through_dialog(lambda: studio.click(studio.panel.editor("psf").buttons["file"]), path)
    studio.wait()
    studio.click(studio.window.banner.offer)
    np.testing.assert_allclose(studio.session.step.task.psf.array(), Psf().array())
