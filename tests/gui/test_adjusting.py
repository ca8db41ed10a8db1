"""Crop's handles, the Levels step's controls, and clicks that must lose no step."""

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest

from tvstudio.engine.geometry.mask import Mask

LEFT = Qt.MouseButton.LeftButton


def names(studio):
    return [step.task.name for step in studio.session.document.state.steps]


@pytest.mark.parametrize("name", ["crop", "levels"])
def test_crop_and_levels_add_a_step_and_fold_the_plot_away(studio, noisy, name):
    studio.open(noisy)
    denoised = studio.shown
    assert studio.status.startswith("Noise removed · ") and studio.window.plot.isVisible()
    studio.task(name)
    assert names(studio) == ["denoise", name] and np.array_equal(studio.shown, denoised)
    assert not studio.window.plot.isVisible() and not studio.panel.keep_both.isVisible()
    assert studio.status == "Nothing changed"
    studio.task("inpaint")
    assert names(studio) == ["denoise", "inpaint"] and studio.window.plot.isVisible()


def test_a_restoration_that_replaces_another_says_so_and_offers_both(studio, noisy):
    studio.open(noisy)
    studio.task("inpaint")
    studio.drag((20, 20), (40, 20))
    assert names(studio) == ["inpaint"] and "place of Denoise" in studio.panel.replaced.text()
    studio.click(studio.panel.keep_both)
    assert names(studio) == ["denoise", "inpaint"] and studio.mask.any() and not studio.panel.keep_both.isVisible()
    studio.menu("undo")
    assert names(studio) == ["inpaint"]


def test_the_box_is_moved_resized_and_held_to_a_ratio_and_the_result_lies_over_it(studio, noisy):
    studio.open(noisy)
    studio.task("crop")
    for drag, box in (
        (((20, 10), (100, 70)), (20, 10, 80, 60)),
        (((60, 40), (70, 45)), (30, 15, 80, 60)),
        (((110, 75), (100, 55)), (30, 15, 70, 40)),
        (((30, 35), (40, 20)), (40, 15, 60, 40)),
        (((70, 35), (127, 35)), (68, 15, 60, 40)),
    ):
        studio.drag(*drag)
        assert studio.session.step.task.box == box
    studio.choose(studio.window.crop.ratio, "1:1")
    studio.drag((118, 55), (123, 57))
    assert studio.session.step.task.box == (78, 15, 45, 45)
    studio.wait()
    studio.keys("H")
    studio.menu("result")
    assert studio.on_screen(100, 30) == pytest.approx(studio.session.view.before[30, 100], abs=1)
    studio.task("inpaint")
    studio.canvas.set_look(peeking=True)
    assert studio.on_screen(22, 15) == pytest.approx(noisy[30, 100], abs=1)


def test_retouching_survives_a_redrawn_and_turned_crop(studio):
    picture = np.full((96, 128), 100, np.uint8)
    picture[40:43, 50:70] = 255
    studio.open(picture)
    studio.task("inpaint")
    studio.menu("remove")
    studio.task("crop")
    studio.drag((20, 10), (100, 70))
    studio.task("inpaint")
    studio.drag((29, 31.5), (51, 31.5))
    studio.window.steps.setCurrentRow(1)
    studio.wait()
    studio.drag((125, 90), (40, 5))
    studio.choose(studio.panel.editor("turn").field, "right")
    studio.window.steps.setCurrentRow(2)
    studio.wait()
    assert studio.session.view.before.max() == 255 and studio.shown.shape == (85, 85) and (studio.shown == 100).all()


def test_auto_levels_makes_a_step_that_the_export_has(studio, noisy):
    studio.open(faded := noisy // 3 + 80)
    studio.click(studio.window.levels.auto)
    studio.wait()
    assert names(studio) == ["denoise", "levels"] and studio.canvas.look.display.caption == ""
    exported = studio.export("bright.png").pixels
    assert np.ptp(exported) > 250 > 2 * np.ptp(faded) and np.array_equal(exported, studio.shown)
    studio.click(studio.window.levels.auto)
    assert names(studio) == ["denoise", "levels"]


def test_the_histograms_handles_the_grey_picker_and_black_and_white(studio, noisy):
    studio.open(noisy // 2 + np.array([70, 40, 20], np.uint8))
    studio.task("levels")
    tones = studio.window.tones

    def drag(name, to):
        box, viewport = tones.plot.getViewBox(), tones.plot.viewport()
        ends = tones.handles[name].value(), to
        height = np.mean(box.viewRange()[1])
        points = [tones.plot.mapFromScene(box.mapViewToScene(QPointF(x, height))) for x in np.linspace(*ends, 5)]
        QTest.mouseMove(viewport, points[0])
        QTest.mousePress(viewport, LEFT, pos=points[0])
        for point in points[1:]:
            QTest.qWait(30)  # pyqtgraph drops moves that come faster.
            QTest.mouseMove(viewport, point)
        QTest.mouseRelease(viewport, LEFT, pos=points[-1])
        studio.wait()

    assert tones.plot.bars.getData()[1].argmax() > 10
    for name, to in (("black", 10), ("white", 80), ("gamma", 27.5)):
        drag(name, to)
    task = studio.session.step.task
    assert (task.black, task.white) == pytest.approx((10, 80), abs=1) and task.gamma == pytest.approx(2, abs=0.1)
    studio.click(tones.picker)
    studio.drag((90, 50))
    studio.wait()
    assert tones.picker.isChecked() and np.ptp(studio.shown[48:52, 88:92].mean(axis=(0, 1))) < 3
    QTest.keyClick(studio.panel.editor("monochrome").field, Qt.Key.Key_Space)
    studio.wait()
    assert not np.ptp(studio.shown, axis=2).any() and studio.status.startswith("Levels set")


def test_try_again_changes_the_hole_last_painted_or_clicked_and_the_result_is_not_tinted(studio, rng):
    studio.open(rng.normal(128, 15, (120, 200)).astype(np.uint8))
    studio.task("inpaint")
    studio.keys("R")
    for corners in (((30, 40), (60, 70)), ((110, 40), (140, 70))):
        studio.drag(*corners)
    studio.wait()
    for click, columns in ((None, np.s_[110:140]), ((45, 55), np.s_[30:60])):
        before, hole = studio.shown, np.zeros((120, 200), bool)
        hole[40:70, columns] = True
        if click:
            studio.keys("H")
            studio.drag(click)
        studio.click(studio.window.repair.again)
        studio.wait()
        assert np.mean(studio.shown[hole] != before[hole]) > 0.5 and np.array_equal(studio.shown[~hole], before[~hole])
    studio.click(studio.window.repair.take_from)
    studio.drag((120, 50), (165, 90))
    studio.wait()
    assert np.corrcoef(studio.shown[40:70, 110:140].ravel(), before[80:110, 155:185].ravel())[0, 1] > 0.95
    studio.menu("result")
    assert studio.on_screen(45, 55)[:3] == pytest.approx(
        [studio.shown[55, 45]] * len(studio.on_screen(45, 55)[:3]), abs=1
    )


def test_take_from_leaves_the_copy_in_a_scratch_that_runs_close_by(studio, rng):
    studio.open(rng.normal(128, 15, (120, 200)).astype(np.uint8))
    studio.task("inpaint")
    scratches = np.zeros((120, 200), bool)
    scratches[40, 30:90] = scratches[42:50, 30:90] = True
    studio.session.edit(lambda document: document.paint(Mask.of(scratches)))
    studio.session.tune(studio.session.step.task.replace(steering=(60, 40, 0, 0, -20)))
    studio.wait()
    studio.keys("H")
    studio.drag((60, 46))
    assert not studio.window.repair.take_from.isChecked()
    studio.click(studio.window.repair.take_from)
    studio.drag((60, 46), (60, 76))
    steering = studio.session.step.task.steering
    assert steering[:5] == (60, 40, 0, 0, -20) and steering[8:] == (0, 30)


def test_going_back_to_an_earlier_restoration_says_what_it_drops(studio, noisy):
    studio.open(noisy)
    studio.task("inpaint")
    studio.drag((20, 20), (40, 20))
    studio.task("denoise")
    studio.task("inpaint")
    assert names(studio) == ["inpaint"] and studio.panel.keep_both.isVisible()
    studio.click(studio.panel.keep_both)
    assert names(studio) == ["inpaint", "denoise"]


def test_crop_keeps_a_fill_of_nan_that_needed_no_painting(studio, rng):
    picture = rng.random((40, 50))
    picture[10:13, 10:13] = np.nan
    studio.open(picture, "picture.tif")
    studio.task("inpaint")
    studio.task("crop")
    assert names(studio) == ["inpaint", "crop"]
    studio.choose(studio.panel.editor("turn").field, "right")
    studio.wait()
    assert studio.status == "Turned"
