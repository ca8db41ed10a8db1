import threading

import numpy as np
import pytest
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent, QGuiApplication, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QLabel,
    QMessageBox,
    QScrollBar,
    QWidget,
)

import tvstudio as tv
from tvstudio.document import project
from tvstudio.engine.protocol.task import tasks
from tvstudio.gui.clipboard import picture_of
from tvstudio.interrupts import checkpoint
from tvstudio.tasks.denoise.task import Denoise

CTRL = Qt.KeyboardModifier.ControlModifier
Answer = QMessageBox.StandardButton


@pytest.fixture
def gate(monkeypatch):
    """Denoising waits at checkpoints until the gate is opened."""
    opened, stages = threading.Event(), Denoise.stages

    def held(self, *arguments):
        while not opened.wait(0.005):
            checkpoint()
        checkpoint()
        return stages(self, *arguments)

    monkeypatch.setattr(Denoise, "stages", held)
    return opened


def test_open_tune_apply_undo_export(studio, noisy):
    assert studio.window.windowTitle() == "TV Studio"
    studio.open(noisy)
    assert np.array_equal(studio.shown, tv.denoise(noisy)) and "of its own optimum" in studio.status
    assert "Noise found" in studio.panel.found.text() and len(studio.window.plot.curve.getData()[0]) > 1
    studio.slide(studio.panel.editor("strength").slider, 0.5)
    studio.wait()
    strength = studio.session.step.task.strength
    expected = tv.denoise(noisy, strength)
    assert 1.8 < strength < 2.2 and np.abs(studio.shown - expected.astype(int)).mean() < 0.1
    studio.click(studio.panel.apply)
    studio.task("despeckle")
    assert np.array_equal(studio.session.view.before, expected)
    assert [studio.window.steps.item(k).text() for k in range(3)] == ["Original", "1. Denoise", "2. Despeckle"]
    studio.keys("Z", CTRL)
    studio.keys("Z", CTRL)
    assert studio.session.step.task.strength == strength
    assert np.array_equal(studio.export("out.png").pixels, expected)
    studio.click(studio.panel.editor("strength").auto)
    assert studio.session.step.task.strength == 1


def test_a_sample_opens_with_one_click(studio):
    studio.click(studio.window.welcome.samples["speckled-camera.png"])
    studio.wait()
    assert studio.session.step.task.name == "despeckle" and (studio.shown == 255).mean() < 0.02


def test_drop_paste_copy_and_recent_files(studio, noisy):
    tv.write(path := studio.folder / "<b>a&b.png", noisy)
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(path)])
    studio.window.dropEvent(
        QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier)
    )
    studio.wait()
    studio.keys("C", CTRL)
    studio.wait()
    assert np.array_equal(picture_of(QGuiApplication.clipboard().image()).pixels, tv.denoise(noisy))
    studio.keys("V", CTRL)
    studio.wait()
    assert np.array_equal(studio.session.document.picture.pixels, tv.denoise(noisy))
    studio.window.menus.recent.aboutToShow.emit()
    (recent,) = studio.window.menus.recent.actions()
    assert recent.text().endswith("<b>a&&b.png")
    recent.trigger()
    studio.wait()
    assert studio.session.document.origin == path
    assert all(
        label.textFormat() == Qt.TextFormat.PlainText for label in studio.window.findChildren(QLabel) if label.text()
    )


def test_each_view_shows_its_pixels(studio, noisy):
    studio.open(noisy)
    before, after = noisy.tolist(), studio.shown.tolist()
    assert (studio.on_screen(20, 30), studio.on_screen(100, 30)) == (before[30][20], after[30][100])
    studio.drag(QPoint(studio.canvas.width() // 2, 40), studio.at(110, 10))
    assert studio.on_screen(100, 30) == before[30][100]
    studio.tool("result")
    assert studio.on_screen(20, 30) == after[30][20]
    QTest.keyPress(studio.window.windowHandle(), "o")
    assert studio.on_screen(20, 30) == before[30][20]
    QTest.keyRelease(studio.window.windowHandle(), "o")
    studio.tool("removed")
    assert studio.on_screen(20, 30) == [128 + 3 * (b - a) for b, a in zip(before[30][20], after[30][20], strict=True)]
    studio.tool("side")
    assert studio.on_screen(100, 30) == before[30][100] and np.array_equal(studio.canvas.layers.beside.image, after)


def test_zoom_keeps_the_pixel_under_the_cursor_and_reads_it_out(studio, noisy):
    studio.open(noisy)
    place, zoom = studio.at(30.5, 20.5), studio.canvas.zoom
    wheel = QWheelEvent(
        place,
        place,
        QPoint(),
        QPoint(0, 360),
        Qt.MouseButton.NoButton,
        Qt.KeyboardModifier.NoModifier,
        Qt.ScrollPhase.NoScrollPhase,
        False,
    )
    QGuiApplication.sendEvent(studio.canvas.viewport(), wheel)
    assert studio.canvas.zoom == pytest.approx(2 * zoom) and (studio.at(30.5, 20.5) - place).manhattanLength() <= 2
    studio.drag(place, place + QPoint(40, 30))
    assert f"x 30  y 20  value {', '.join(map(str, noisy[20, 30]))}" in studio.window.status.readout.text()
    studio.tool("actual")
    assert (studio.at(50, 0) - studio.at(0, 0)).x() == 50
    studio.tool("fit")
    assert studio.canvas.zoom == zoom


def test_bad_input_is_named_and_changes_nothing(studio, noisy):
    studio.open(noisy)
    document, state = studio.session.document, studio.session.document.state
    (studio.folder / "broken.png").write_bytes(b"junk")
    studio.open(None, "broken.png")
    assert "broken.png" in studio.message and "not a picture" in studio.message
    studio.click(studio.panel.fold.heading)
    studio.choose(studio.panel.editor("model").field, "tv")
    state = document.state
    studio.type(studio.panel.editor("weight").field, "-1")
    assert "negative" in studio.message and studio.panel.editor("weight").field.text() == ""
    assert studio.session.document is document and document.state == state


def test_advanced_settings_reach_the_solver(studio, noisy):
    studio.open(grey := noisy[..., 0])
    studio.click(studio.panel.fold.heading)
    studio.choose(studio.panel.editor("model").field, "tv")
    studio.type(studio.panel.editor("weight").field, "0.05")
    studio.wait()
    solvers = studio.panel.editor("solver").field
    refused = solvers.model().item(solvers.findData("multiplier"))
    assert not refused.isEnabled() and "L1" in refused.toolTip() and "|∇u|" in studio.panel.formula.text()
    studio.choose(solvers, "chambolle")
    studio.wait()
    assert studio.session.outcome.report.solver == "chambolle"
    assert np.abs(studio.shown - tv.solve(tv.Problem(grey, tv.L2(0.05))).image).max() < 1.5
    studio.type(studio.panel.editor("max_iter").field, "2")
    studio.menu("restart")
    studio.wait()
    assert studio.status.startswith("Noise removed · Did not converge") and studio.panel.pause.text() == "Continue"
    studio.click(studio.panel.pause)
    studio.wait()
    assert studio.session.step.task.max_iter == studio.session.outcome.report.iterations == 8


@pytest.mark.parametrize(
    ("error", "words"), [(ZeroDivisionError("oops"), "oops"), (MemoryError(), "not enough memory")]
)
def test_the_worker_outlives_an_error(studio, noisy, monkeypatch, error, words):
    with monkeypatch.context() as patch:
        patch.setattr(Denoise, "stages", lambda *_: (_ for _ in ()).throw(error))
        studio.open(noisy)
    assert words in studio.message and np.array_equal(studio.shown, noisy)
    studio.click(studio.panel.reset)
    studio.wait()
    assert studio.message == "" and np.array_equal(studio.shown, tv.denoise(noisy))


def test_pause_holds_the_solve_and_export_still_writes_the_finished_picture(studio, noisy, gate):
    studio.open(noisy, wait=False)
    studio.click(studio.panel.pause)
    gate.set()
    studio.qtbot.wait(150)
    assert studio.status.startswith("Paused") and np.array_equal(studio.shown, noisy)
    studio.window.exports.export_to(path := studio.folder / "out.png")
    studio.wait(lambda: not studio.session.jobs)
    assert np.array_equal(tv.read(path).pixels, tv.denoise(noisy)) and studio.panel.pause.text() == "Resume"
    studio.click(studio.panel.pause)
    studio.wait()
    assert "of its own optimum" in studio.status


def test_opening_cancelling_and_closing_in_mid_solve(studio, noisy, gate):
    studio.open(noisy, wait=False)
    studio.open(noisy[:50], "other.png", wait=False)
    studio.window.exports.export_to(path := studio.folder / "out.png")
    studio.wait(studio.window.status.cancel.isVisible)
    studio.click(studio.window.status.cancel)
    studio.wait(lambda: not studio.session.jobs)
    assert not path.exists() and studio.shown.shape[0] == 50 and studio.session.busy
    assert studio.window.close()


def test_unsaved_work_prompts_on_close_and_on_open(studio, noisy):
    studio.open(noisy)
    studio.task("despeckle")
    document = studio.session.document
    studio.answering(Answer.Cancel, studio.window.close)
    studio.answering(Answer.Cancel, lambda: studio.window.documents.open_sample("brick.png"))
    assert studio.window.isVisible() and studio.session.document is document
    studio.answering(Answer.Discard, studio.window.close)
    assert not studio.window.isVisible()


def test_unsaved_work_is_offered_back_only_after_a_crash(studio, noisy):
    studio.open(noisy)
    studio.task("inpaint")
    studio.drag((10, 10), (40, 30))
    state, copies = studio.session.document.state, studio.folder / "home" / "recovery"
    studio.wait(lambda: list(copies.glob("*.tvproj")))
    (copy,) = copies.glob("*.tvproj")
    left = copy.read_bytes()
    studio.stop()
    studio.start()
    assert studio.message == "" and not copy.exists()
    studio.stop()
    copy.write_bytes(left)
    studio.start()
    studio.click(studio.window.banner.offer)
    studio.wait()
    document = studio.session.document
    assert document.state == state and document.modified and np.array_equal(document.picture.pixels, noisy)


def test_the_layout_and_theme_are_remembered(studio, noisy):
    studio.open(noisy)
    studio.window.docks[1].close()
    studio.menu("Dark")
    studio.stop()
    studio.start()
    studio.open(noisy)
    assert [dock.isVisible() for dock in studio.window.docks] == [True, False, True]
    assert studio.window.palette().window().color().lightness() < 80


def test_levels_and_colour_maps_never_change_the_data(studio, noisy):
    studio.open(deep := noisy[..., 0].astype(np.uint16) * 16, "deep.tif")
    assert 0.9 * deep.max() < studio.canvas.look.display.white <= deep.max()
    studio.type(studio.window.levels.ends["black"].field, "0")
    studio.type(studio.window.levels.ends["white"].field, "4080")
    studio.choose(studio.window.levels.colours, "green")
    assert studio.on_screen(20, 30) == [0, noisy[30, 20, 0], 0]
    assert np.array_equal(studio.export("out.tif").pixels, tv.denoise(deep))


@pytest.mark.parametrize("name", tasks())
def test_every_control_has_a_name_takes_tab_and_fits(studio, noisy, name):
    studio.open(noisy)
    studio.menu(name)
    studio.panel.fold.heading.setChecked(True)
    studio.wait()
    kinds = QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox
    controls = [each for each in studio.window.findChildren(QWidget) if isinstance(each, kinds) and each.isVisible()]
    controls = [
        each for each in controls if not isinstance(each, QScrollBar) and not each.objectName().startswith("qt_")
    ]
    assert [each for each in controls if not each.accessibleName()] == []
    reached = set()
    for _ in range(100):
        studio.keys(Qt.Key.Key_Tab)
        reached.add(studio.window.focusWidget())
    in_menus = studio.window.menus.bar.isAncestorOf
    assert [
        each.accessibleName() for each in controls if each.isEnabled() and each not in reached and not in_menus(each)
    ] == []
    assert studio.window.size().toTuple() == (1280, 720)
    assert all(each.mapTo(studio.window, each.rect().topRight()).x() < 1280 for each in controls)


def test_a_change_made_while_saving_to_close_is_asked_about_again(studio, noisy, monkeypatch):
    studio.open(noisy)
    studio.task("despeckle")
    written, save = threading.Event(), project.save
    monkeypatch.setattr(project, "save", lambda *arguments: written.wait(60) and save(*arguments))
    studio.session.document.project = studio.folder / "work.tvproj"
    studio.answering(Answer.Save, studio.window.close)
    studio.click(studio.panel.tabs["inpaint"])
    studio.answering(Answer.Cancel, written.set)
    assert studio.window.isVisible() and studio.session.document.modified


def test_a_number_typed_without_enter_belongs_to_its_own_step_and_can_be_undone(studio, noisy):
    studio.open(noisy)
    studio.click(studio.panel.apply)
    studio.task("despeckle")
    studio.window.steps.setCurrentRow(1)
    box = studio.panel.editor("strength").box
    studio.type(box, "3")
    studio.keys("Z", CTRL)
    assert box.value() == 1 and box.hasFocus()
    box.selectAll()
    QTest.keyClicks(box, "1.5")
    studio.keys(Qt.Key.Key_Return, CTRL)
    steps = [(step.task.name, step.task.strength) for step in studio.session.document.state.steps]
    assert steps == [("denoise", 1.5), ("despeckle", 1)] and studio.session.step.task.name == "despeckle"


def test_closing_waits_for_an_export_and_says_so_and_cancel_stops_both(studio, noisy, gate):
    studio.open(noisy, wait=False)
    studio.window.exports.export_to(studio.folder / "out.png")
    assert not studio.window.close() and "will close" in studio.message
    studio.wait(studio.window.status.cancel.isVisible)
    studio.click(studio.window.status.cancel)
    studio.wait(lambda: not studio.session.jobs)
    assert studio.window.isVisible()
    studio.window.exports.export_to(studio.folder / "out.png")
    studio.window.close()
    gate.set()
    studio.wait(studio.window.isHidden)
    assert (studio.folder / "out.png").exists()


def test_a_change_of_theme_reaches_every_button(studio, noisy):
    studio.open(noisy)
    for theme, light in (("Dark", False), ("Light", True)):
        studio.menu(theme)
        assert (studio.panel.tabs["deblur"].grab().toImage().pixelColor(8, 8).lightness() > 128) == light


def test_chequers_show_through_transparency_and_follow_the_view(studio, noisy):
    alpha = np.zeros(noisy.shape[:2], np.uint8)
    alpha[40:60] = 255
    studio.open(tv.Picture(noisy, alpha=alpha))
    for mode in ("split", "side"):
        studio.tool(mode)
        assert studio.on_screen(3, 30)[0] in (110, 150) and studio.on_screen(3, 50) == noisy[50, 3].tolist()
