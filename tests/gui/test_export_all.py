"""Getting a folder's pictures out, and steps from one of them to the others."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QMessageBox

import tvstudio as tv
from tests.document.test_transfer import ESTIMATED, STREAK, scene
from tests.gui.conftest import LEFT, NONE
from tests.gui.test_folder import CTRL, click
from tvstudio.gui.commands import blur
from tvstudio.gui.dialogs.base import JobDialog
from tvstudio.gui.dialogs.batch import BatchDialog
from tvstudio.gui.dialogs.export_all import ExportAllDialog
from tvstudio.tasks.blur_setting import AUTO
from tvstudio.tasks.deblur.finding import PsfEstimate

Answer = QMessageBox.StandardButton


def open_folder(studio, pictures):
    (folder := studio.folder / "photos").mkdir()
    for number, pixels in enumerate(pictures, 1):
        tv.write(folder / f"{number}.png", pixels)
    studio.through_dialog(lambda: studio.menu("open folder"), folder)
    studio.wait()
    return folder


@pytest.fixture
def photos(studio, noisy):
    return open_folder(studio, [noisy[:40, : 48 + k] for k in range(4)])


def dialog_of(studio, kind):
    studio.menu("batch" if kind is BatchDialog else "export all")
    dialog = next(each for each in studio.window.findChildren(kind) if each.isVisible())
    dialog.processes.setValue(1)
    return dialog


def finish(studio, dialog):
    studio.click(dialog.go)
    studio.wait()
    words = dialog.message.text()
    studio.click(dialog.leave)
    studio.window.activateWindow()
    studio.wait(studio.window.isActiveWindow)
    return words


def tick(box):
    QTest.mouseClick(box, LEFT, pos=QPoint(8, box.height() // 2))


def set_strength(studio, text):
    studio.type(studio.panel.editor("strength").box, text)
    studio.wait()


def test_each_edited_picture_goes_out_with_its_own_steps_and_only_a_change_is_done_again(studio, photos):
    assert studio.window.strip.isVisible() and studio.window.menus.actions["strip"].isChecked()
    set_strength(studio, "2")
    click(studio, 1)
    studio.click(studio.panel.apply)
    click(studio, 3)
    set_strength(studio, "0.5")
    assert finish(studio, dialog_of(studio, ExportAllDialog)).startswith("3 done, 0 skipped")
    assert sorted(path.name for path in (photos / "exported").glob("*.png")) == ["1.png", "2.png", "4.png"]
    for name, strength in (("1.png", 2), ("2.png", 1), ("4.png", 0.5)):
        expected = tv.denoise(tv.read(photos / name).pixels, strength)
        assert np.array_equal(tv.read(photos / "exported" / name).pixels, expected)
    set_strength(studio, "3")
    assert finish(studio, dialog_of(studio, ExportAllDialog)).startswith("1 done, 2 skipped")
    studio.window.documents.kept._path(photos / "1.png").write_text("broken")
    assert finish(studio, dialog_of(studio, ExportAllDialog)) == "0 done, 2 skipped as already done, 1 failed"


def test_the_picture_that_was_open_at_the_export_has_its_steps_another_day(studio, photos):
    set_strength(studio, "2")
    assert finish(studio, dialog_of(studio, ExportAllDialog)).startswith("1 done")
    assert not studio.session.document.modified
    assert studio.window.documents.kept.steps_of(photos / "1.png").steps == (studio.session.step,)


def test_selected_pictures_are_reduced_and_no_original_is_replaced(studio, photos):
    assert studio.window.menus.actions["export all"] in studio.window.strip.actions()
    tv.write(photos / "0.jpg", tv.read(photos / "1.png"))
    tv.write(photos / "1.jpg", tv.read(photos / "2.png"))
    click(studio, 1)
    click(studio, 2, CTRL)  # 1.png, beside the open 2.png.
    dialog, before = dialog_of(studio, ExportAllDialog), (photos / "1.jpg").read_bytes()
    assert dialog.which.currentText() == "The selected ones (2)" and "One has none" in dialog.about.text()
    studio.choose(dialog.format, ".jpg")
    tick(dialog.overwrite)
    dialog.output.setText(str(photos))
    studio.click(dialog.go)
    studio.wait()
    assert "would overwrite" in dialog.message.text() and (photos / "1.jpg").read_bytes() == before
    dialog.output.setText(str(out := studio.folder / "web"))
    tick(dialog.long_side.reduce)
    dialog.long_side.pixels.setValue(24)
    assert finish(studio, dialog).startswith("2 done") and tv.read(out / "1.jpg").size == (20, 24)
    assert dialog_of(studio, ExportAllDialog).output.text() == str(out)


def test_an_estimate_is_made_anew_by_batch_and_copy_steps_until_the_blur_is_set_by_hand(studio):
    shots = [scene(psf) for psf in (tv.psf.motion(9, 30), tv.psf.disk(3))]
    photos = open_folder(studio, [np.rint(seen).astype(np.uint8) for _, seen in shots])
    studio.task("deblur")
    studio.click(studio.panel.editor("psf").buttons["estimate"])
    studio.wait()
    click(studio, 1)
    click(studio, 0)  # Its steps come back from disk.
    dialog = dialog_of(studio, BatchDialog)
    assert "estimated anew" in dialog.about.text() and not dialog.paint.isVisible()
    assert finish(studio, dialog).startswith("2 done")
    clean, seen = shots[1]
    assert np.std(tv.read(photos / "restored" / "2.png").pixels - clean) < np.std(seen - clean) / 2
    studio.answering(Answer.Yes, lambda: studio.menu("steps to all"))
    studio.wait()
    click(studio, 1)
    assert studio.session.step.task.psf == AUTO and np.std(studio.shown - clean) < np.std(seen - clean) / 2
    studio.choose(studio.panel.editor("psf").form.editors["shape"].field, "disk")
    assert "this same one" in dialog_of(studio, BatchDialog).about.text()


def test_an_angle_set_by_hand_ends_an_estimate_and_undo_brings_it_back(studio, photos):
    studio.task("deblur")
    studio.session.tune(ESTIMATED.steps[0].task)
    studio.wait()
    studio.type(studio.panel.editor("psf").form.editors["angle"].box, "70")
    assert (studio.session.step.task.psf.angle, studio.session.step.task.psf.origin) == (70, "given")
    studio.menu("undo")
    assert studio.session.step == ESTIMATED.steps[0]


def test_deblur_after_a_crop_offers_to_switch_off_the_denoise_that_the_picture_opened_with(studio, photos):
    studio.task("crop")
    studio.session.tune(studio.session.step.task.replace(box=(2, 2, 36, 36)))
    studio.wait()
    studio.task("deblur")
    assert "earlier step denoises" in studio.message
    studio.click(studio.window.banner.offer)
    studio.wait()
    assert [step.enabled for step in studio.session.document.state.steps] == [False, True, True] and not studio.message
    click(studio, 1)
    studio.task("deblur")  # Here it takes the place of Denoise.
    studio.click(studio.panel.keep_both)
    assert not studio.message


def test_no_steps_are_kept_or_exported_without_the_estimate_that_is_under_way(studio, photos, monkeypatch):
    go_on = threading.Event()
    monkeypatch.setattr(blur, "find_psf", lambda *_: go_on.wait(60) and PsfEstimate(STREAK, 0.5, "found"))
    studio.task("deblur")
    studio.click(studio.panel.editor("psf").buttons["estimate"])
    for name in ("next", "export all", "batch", "steps to all", "export"):
        studio.window.banner.hide()
        studio.menu(name)
        assert "Try again when" in studio.message and not studio.window.findChildren(JobDialog)
    go_on.set()
    studio.wait()
    studio.menu("next")
    studio.wait()
    assert studio.session.document.name == "2.png"
    assert studio.window.documents.kept.steps_of(photos / "1.png").steps[0].task.psf.origin == "estimated"


def test_paint_is_copied_only_if_the_box_is_ticked(studio, photos):
    studio.tool("brush")
    studio.drag((5, 5), (20, 20))
    studio.wait()
    step, kept = studio.session.step, studio.window.documents.kept

    def copy(box):
        assert "left out" in box.informativeText()
        tick(box.checkBox())
        assert "applied as it is" in box.informativeText()
        studio.click(box.button(Answer.Yes))

    studio.answering(Answer.Yes, lambda: studio.menu("steps to all"))
    studio.wait()
    assert step.is_painted and kept.steps_of(photos / "2.png").steps == (replace(step, amount=type(step.amount)()),)
    studio.on_modal(QMessageBox, copy, lambda: studio.menu("steps to all"))
    studio.wait()
    assert kept.steps_of(photos / "2.png").steps == (step,)
    assert finish(studio, dialog_of(studio, BatchDialog)).startswith("4 done")
    tick((dialog := dialog_of(studio, BatchDialog)).paint)
    assert finish(studio, dialog).startswith("1 done, 0 skipped as already done, 3 failed")  # They differ in size.
    studio.stop()
    studio.start()
    dialog = dialog_of(studio, BatchDialog)
    assert (dialog.inputs.item(0).text(), dialog.output.text()) == (str(photos), str(photos / "restored"))


def test_a_dropped_folder_opens_its_first_sound_picture_and_a_zarr_opens_as_itself(studio, noisy):
    def drop(path):
        (data := QMimeData()).setUrls([QUrl.fromLocalFile(str(path))])
        studio.window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, LEFT, NONE))
        studio.wait()

    (folder := studio.folder / "photos").mkdir()
    drop(folder)
    assert "no pictures" in studio.message
    tv.write(zarr := studio.folder / "a.ome.zarr", noisy[:32, :32, 0])
    drop(zarr)
    assert studio.session.document.origin == zarr and not studio.window.strip.isVisible()
    (folder / "1.png").write_bytes(b"junk")
    for name in ("2.png", "10.png"):
        tv.write(folder / name, noisy[:32, :32])
    drop(folder)
    assert studio.session.document.name == "2.png" and studio.window.strip.isVisible()


def test_export_reduces_and_remembers_its_folder_and_its_notes_open_from_one_line(studio, photos):
    (studio.folder / "web").mkdir()
    dialog = studio.export_dialog("web/small.png")
    tick(dialog.long_side.reduce)
    dialog.long_side.pixels.setValue(24)
    assert studio.finish_export(dialog).size == (20, 24)
    click(studio, 1)
    studio.tool("export")
    dialog = next(each for each in studio.window.findChildren(type(dialog)) if each.isVisible())
    assert dialog.path.parent == studio.folder / "web" and dialog.options.long_side is None
    studio.click(dialog.leave)
    banner = studio.window.banner
    banner.note("One line.")
    line = banner.height()
    banner.summary("Exported.", ["A long note. " * 20] * 4)
    assert banner.height() == line
    studio.click(banner.more)
    assert banner.height() > 2 * line
    studio.click(banner.more)
    assert banner.height() == line
