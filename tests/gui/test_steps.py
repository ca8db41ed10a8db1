"""No click loses work; the list of steps; Crop and Levels; and a small screen."""

import dataclasses
import threading

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QMessageBox

import tvstudio as tv
from tests.gui.conftest import LEFT
from tvstudio.document import export
from tvstudio.document.document import Document, State
from tvstudio.engine.steps.step import Step
from tvstudio.gui.dialogs.export import ExportDialog
from tvstudio.interrupts import checkpoint
from tvstudio.tasks.adjust.levels import Levels
from tvstudio.tasks.denoise.task import Denoise
from tvstudio.tasks.despeckle import Despeckle

CTRL, ALT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.AltModifier
Answer = QMessageBox.StandardButton


def names(studio):
    return [step.task.name for step in studio.session.document.state.steps]


def row(studio, place):
    return studio.window.steps.visualItemRect(studio.window.steps.item(place)).center()


def click_row(studio, place):
    QTest.mouseClick(studio.window.steps.viewport(), LEFT, pos=row(studio, place))
    studio.wait()


@pytest.fixture
def two(studio, noisy):
    """A tuned Denoise, and then Levels."""
    studio.open(noisy)
    studio.type(studio.panel.editor("strength").box, "2")
    studio.task("levels")
    studio.type(studio.panel.editor("gamma").box, "2")
    studio.wait()
    return studio


def test_a_finished_inpaint_is_kept_when_another_task_is_clicked(studio, noisy):
    studio.open(noisy)
    studio.task("inpaint")
    studio.drag((10, 10), (30, 20))
    inpaint = studio.session.step
    studio.click(studio.panel.apply)
    studio.task("denoise")
    click_row(studio, 1)
    studio.task("despeckle")
    assert names(studio) == ["inpaint", "despeckle", "denoise"] and studio.session.document.state.steps[0] == inpaint


def test_keys_work_wherever_the_focus_is(two):
    click_row(two, 1)
    state, handle = two.session.document.state, two.window.windowHandle()
    for widget in (two.window.steps, two.panel.editor("model").field, two.panel.editor("strength").box):
        widget.setFocus()
        QTest.keyPress(handle, "o")
        assert two.canvas.look.peeking
        QTest.keyRelease(handle, "o")
        two.keys("b")
        assert two.window.toolbox.name == "brush" and two.session.document.state == state
        two.keys("h")
    widget.selectAll()
    two.keys("3")
    two.answering(Answer.Cancel, lambda: two.keys("E", CTRL))
    assert two.session.step.task.strength == 3 and two.canvas.look.mode == "split"


@pytest.mark.parametrize(("answer", "count"), [(Answer.Yes, 2), (Answer.No, 1)])
def test_export_asks_before_it_leaves_later_steps_out(two, noisy, answer, count):
    click_row(two, 1)
    two.answering(Answer.Cancel, lambda: two.tool("export"))
    assert not two.window.findChildren(ExportDialog)
    two.answering(answer, lambda: two.tool("export"))
    dialog = two.window.findChild(ExportDialog)
    dialog.name.setText(str(two.folder / "out.png"))
    expected = tv.Recipe(two.session.document.state.steps[:count]).apply(noisy)
    assert np.array_equal(two.finish_export(dialog).pixels, expected)


def test_tuning_goes_on_during_an_export(studio, noisy, monkeypatch):
    studio.open(noisy)
    opened, write = threading.Event(), export.write

    def held(*arguments, **more):
        while not opened.wait(0.005):
            checkpoint()
        return write(*arguments, **more)

    monkeypatch.setattr(export, "write", held)
    dialog = studio.export_dialog("out.png")
    studio.click(dialog.go)
    studio.click(dialog.hide_button)
    studio.type(studio.panel.editor("strength").box, "2")
    studio.wait(lambda: studio.session.outcome)
    assert studio.session.jobs and np.abs(studio.shown - tv.denoise(noisy, 2).astype(int)).mean() < 0.1
    opened.set()
    studio.wait()
    assert np.array_equal(tv.read(studio.folder / "out.png").pixels, tv.denoise(noisy))


def test_a_step_that_is_no_longer_needed_stops_even_behind_a_newer_request(two, monkeypatch):
    entered = threading.Event()

    def endless(*_):
        entered.set()
        while True:
            checkpoint()

    steps = two.session.document.state.steps
    monkeypatch.setattr(Despeckle, "stages", endless)
    two.session.edit(lambda document: document.use(tv.Recipe((Step(Despeckle()), steps[1]))))
    two.wait(entered.is_set)
    two.type(two.panel.editor("gamma").box, "3")
    QTest.mouseClick(two.window.steps.viewport(), LEFT, pos=two.window.steps.box_of(1))
    two.wait()
    assert two.session.outcome and two.status == "Levels set"


def test_steps_are_switched_off_dragged_duplicated_and_deleted_with_undo(two, noisy):
    steps, start = two.window.steps, two.session.document.state
    denoise, levels = start.steps
    QTest.mouseClick(steps.viewport(), LEFT, pos=steps.box_of(1))
    two.wait()
    assert two.session.step == levels and np.array_equal(two.shown, tv.Recipe((levels,)).apply(noisy))
    QTest.mouseClick(steps.viewport(), LEFT, pos=steps.box_of(2))
    two.wait()
    assert np.array_equal(two.shown, noisy) and np.array_equal(two.export("off.png").pixels, noisy)
    two.keys("Z", CTRL)
    two.keys("Z", CTRL)
    QTest.mousePress(steps.viewport(), LEFT, pos=row(two, 1))
    QTest.mouseMove(steps.viewport(), row(two, 2))
    QTest.mouseRelease(steps.viewport(), LEFT, pos=row(two, 2))
    assert np.array_equal(two.export("moved.png").pixels, tv.Recipe((levels, denoise)).apply(noisy))
    two.keys("J", CTRL)
    two.keys(Qt.Key.Key_Up, ALT)
    two.keys(Qt.Key.Key_Up, ALT)
    assert names(two) == ["denoise", "levels", "denoise"]
    steps.setFocus()
    two.keys(Qt.Key.Key_Delete)
    assert names(two) == ["levels", "denoise"]
    for _ in range(5):
        two.keys("Z", CTRL)
    assert two.session.document.state.steps == start.steps


def test_crop_takes_a_dragged_box_a_turn_and_a_horizon(studio, noisy):
    studio.open(noisy)
    studio.menu("remove")
    studio.task("crop")
    studio.drag((20, 10), (100, 70))
    studio.choose(studio.panel.editor("turn").field, "left")
    studio.wait()
    assert np.array_equal(studio.shown, np.rot90(noisy[10:70, 20:100]))
    studio.drag((10, 20), (110, 30), modifier=CTRL)
    assert studio.session.step.task.angle == pytest.approx(5.7, abs=0.3)
    studio.tool("brush")
    studio.wait()
    assert names(studio) == ["crop", "inpaint"] and studio.mask.shape == (80, 60)


def test_when_an_earlier_step_fails_it_is_named_and_no_old_picture_stays(studio, noisy):
    studio.open(noisy)
    studio.menu("remove")
    studio.task("crop")
    studio.drag((20, 10), (100, 70))
    studio.task("inpaint")
    studio.drag((10, 10), (20, 10))
    studio.task("levels")
    for_another_size = tv.Recipe.parse(tv.Recipe(studio.session.document.state.steps[1:]).text())
    studio.session.edit(lambda document: document.use(for_another_size))
    studio.wait()
    assert studio.message.startswith("Inpaint: The mask is 80×60") and np.array_equal(studio.shown, noisy)
    studio.keys("Z", CTRL)
    studio.wait()
    assert not studio.message and studio.shown.shape == (60, 80, 3)


def test_it_all_fits_a_small_screen_and_the_plot_can_be_switched(studio, noisy):
    window = studio.window
    window.resize(960, 500)
    assert window.minimumSizeHint().height() <= 500
    studio.open(noisy)
    studio.keys("f")
    for name in studio.panel.tabs:
        studio.click(studio.panel.tabs[name])
        studio.qtbot.wait(1)
        assert window.size().toTuple() == (960, 500) and studio.canvas.width() > 400
        for each in studio.panel.findChildren(QAbstractButton):
            assert not each.isVisible() or each.mapTo(window, QPoint(each.width(), 0)).x() <= 960
    assert all(window.menus.bar.widgetForAction(action).isVisible() for action in window.menus.bar.actions())
    shown, height = window.plot.isVisible(), studio.canvas.height()
    studio.keys("G", CTRL)
    studio.qtbot.wait(10)
    assert window.plot.isVisible() != shown and (studio.canvas.height() - height) * (1 if shown else -1) > 50
    studio.stop()
    studio.start()
    studio.open(noisy)
    assert studio.window.plot.isVisible() != shown


def test_a_stack_of_many_channels_fits_a_small_screen_too(studio, rng):
    studio.window.resize(960, 500)
    stack = tv.Picture(rng.integers(0, 4000, (2, 3, 6, 20, 24), np.uint16), "TZCYX")
    studio.session.open(Document(stack, "stack", state=State((Step(Levels()),))))
    studio.keys("f")
    studio.wait()
    assert studio.window.size().toTuple() == (960, 500)


def test_a_stretched_display_follows_a_levels_step(studio, noisy):
    studio.open(noisy[..., 0].astype(np.uint16) * 16, "deep.tif")
    studio.task("levels")
    studio.choose(studio.panel.editor("stretch").field, "together")
    studio.wait()
    assert studio.canvas.look.display.white == studio.shown.max() == 65535


def test_load_recipe_can_be_undone_and_a_broken_one_changes_nothing(two, noisy):
    before, path = two.session.document.state, two.folder / "recipe.json"
    recipe = tv.Recipe((Step(Despeckle()), Step(Denoise(model="tv"))))
    recipe.save(path)
    two.through_dialog(lambda: two.menu("load recipe"), path)
    two.wait()
    assert np.array_equal(two.shown, recipe.apply(noisy)) and "Undo brings them back" in two.message
    two.keys("Z", CTRL)
    path.write_text('{"steps": [{"task": "denoize"}]}')
    two.through_dialog(lambda: two.menu("load recipe"), path)
    two.wait()
    assert "denoize" in two.message and two.session.document.state == before


def test_load_reference_scores_what_is_on_screen(studio, noisy):
    studio.open(noisy)
    tv.write(path := studio.folder / "clean.png", noisy[:50])
    studio.through_dialog(lambda: studio.menu("reference"), path)
    studio.wait()
    assert "must match" in studio.message
    tv.write(path, clean := tv.denoise(noisy, 3))
    studio.through_dialog(lambda: studio.menu("reference"), path)
    for percent in ("100", "40"):
        studio.type(studio.window.amounts.share.box, percent)
        studio.wait()
        psnr = 10 * np.log10(255**2 / np.mean((studio.shown - clean.astype(float)) ** 2))
        assert float(studio.window.plot.scores.text().split()[1]) == pytest.approx(psnr, abs=0.02)


def test_estimating_in_a_region_looks_only_there(studio, noisy, monkeypatch):
    from tvstudio.gui.commands import blur

    seen, find = [], blur.find_psf
    monkeypatch.setattr(blur, "find_psf", lambda part, *more: seen.append((part, find(part, *more))) or seen[0][1])
    studio.open(tv.Recipe.parse('{"steps": [{"task": "degrade", "blur": true, "sigma": 1}]}').apply(noisy[..., 0]))
    studio.task("deblur")
    studio.click(next(each for each in studio.panel.findChildren(QAbstractButton) if each.text() == "In a Region"))
    studio.drag((20, 8), (110, 88))
    studio.wait()
    ((part, found),) = seen
    assert part.box == (8, 20, 88, 110)
    assert studio.session.step.task.psf == dataclasses.replace(found.psf, origin="estimated")
    assert studio.session.step.amount.is_full and studio.canvas.tool is None
