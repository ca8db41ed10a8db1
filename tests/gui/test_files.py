"""Opening scenes and folders, true colours on the canvas, and the export dialog."""

import threading

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QGuiApplication
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog, QLineEdit, QMessageBox

import tvstudio as tv
from tests.files import builders
from tests.files.test_colour import PROPHOTO, PROPHOTO_TO_SRGB, encoded
from tvstudio.engine.geometry import blocks
from tvstudio.files import Metadata, colour
from tvstudio.files.formats import png
from tvstudio.gui.clipboard import picture_of
from tvstudio.gui.commands.exports import ExportCommands
from tvstudio.gui.dialogs.export import ExportDialog
from tvstudio.gui.dialogs.scenes import SceneDialog
from tvstudio.interrupts import checkpoint

SKIN = np.array([0.6, 0.5, 0.42])


def flat(shares):
    return np.rint(np.tile(shares, (96, 128, 1)) * 65535).astype(np.uint16)


def test_the_canvas_copy_and_an_srgb_export_all_apply_the_profile(studio):
    studio.open(tv.Picture(flat(SKIN), metadata=Metadata(icc=colour.profile(PROPHOTO, colour.power(1.8)))), "a.tif")
    expected = pytest.approx(255 * encoded(PROPHOTO_TO_SRGB @ SKIN**1.8), abs=2)
    assert studio.on_screen(20, 30) == expected
    studio.menu("copy")
    studio.wait()
    assert picture_of(QGuiApplication.clipboard().image()).pixels[30, 20] == expected
    dialog = studio.export_dialog("b.png")
    studio.choose(dialog.colours, "srgb")
    studio.choose(dialog.sample_type, "uint8")
    assert studio.finish_export(dialog).pixels[30, 20] == expected


def test_a_faded_scan_is_shown_faded_until_the_user_stretches_it(studio, noisy):
    studio.open(scan := noisy.astype(np.uint16) * 100 + 25000, "scan.tif")
    assert studio.on_screen(20, 30) == pytest.approx(scan[30, 20] / 257, abs=1)
    assert studio.canvas.look.display.caption == ""
    studio.click(studio.window.levels.stretch)
    assert studio.canvas.look.display.caption.startswith("Stretched")
    dialog = studio.export_dialog("b.tif")
    QTest.keyClick(dialog.levels, Qt.Key.Key_Space)
    assert studio.finish_export(dialog).pixels[30, 100] / 257 == pytest.approx(studio.on_screen(100, 30), abs=1)
    studio.click(studio.window.levels.plain)
    assert studio.canvas.look.display.caption == ""


def test_a_measurement_is_stretched_and_the_canvas_says_so(studio, noisy):
    cells = noisy[..., 0].astype(np.uint16) * 100 + 25000
    studio.open(tv.Picture(cells, metadata=Metadata(resolution=(8, 8), unit="um")), "cells.tif")
    display = studio.canvas.look.display
    assert display.black >= 25000 and f"{display.black:g} to {display.white:g}" in display.caption


def test_the_dialog_offers_what_fits_the_format(studio, noisy):
    studio.open(noisy)
    dialog = studio.export_dialog("b.png")
    fields = (dialog.quality, dialog.sample_type, dialog.colours, dialog.levels, dialog.no_location)
    assert [field.isVisible() for field in fields] == [False, True, False, False, False]
    assert dialog.sample_type.findData("float32") < 0
    studio.choose(dialog.format, ".jpg")
    assert dialog.path.name == "b.jpg" and [field.isVisible() for field in fields[:2]] == [True, False]
    studio.choose(dialog.format, ".ome.tif")
    studio.choose(dialog.sample_type, "float32")
    exported = studio.finish_export(dialog).pixels
    assert exported.dtype == np.float32 and (exported % 1).any() and np.abs(exported - studio.shown).mean() < 1


def test_cancel_and_no_both_leave_an_existing_file_as_it_was(studio, noisy, monkeypatch):
    started = threading.Event()

    def endless(*arguments):
        while True:
            started.set()
            checkpoint()

    path = studio.open(noisy)
    before = path.read_bytes()
    monkeypatch.setattr(png, "encode", endless)
    dialog = studio.export_dialog(path.name)
    studio.answering(QMessageBox.StandardButton.No, lambda: studio.click(dialog.go))
    assert not studio.session.jobs
    studio.answering(QMessageBox.StandardButton.Yes, lambda: studio.click(dialog.go))
    studio.wait(started.is_set)
    assert dialog.bar.isVisible() and not dialog.go.isEnabled()
    studio.click(dialog.leave)
    studio.wait()
    assert path.read_bytes() == before and not list(studio.folder.glob(".tvstudio*"))


def test_the_user_chooses_a_scene(studio, noisy):
    scenes = [noisy[..., k].astype(np.uint16) for k in range(2)]
    (path := studio.folder / "a.czi").write_bytes(builders.czi([(each, {"S": k}) for k, each in enumerate(scenes)]))

    def second(dialog):
        QTest.keyClick(dialog.names, Qt.Key.Key_Down)
        QTest.keyClick(dialog.names, Qt.Key.Key_Return)

    studio.on_modal(SceneDialog, second, lambda: studio.window.documents.open(path))
    studio.wait()
    np.testing.assert_array_equal(studio.session.document.picture.pixels, scenes[1])
    studio.menu("copy command")
    assert "--scene=2" in QGuiApplication.clipboard().text()


def test_a_folder_of_frames_opens_as_a_stack(studio, noisy):
    (folder := studio.folder / "frames").mkdir()
    for k in range(3):
        tv.write(folder / f"{k}.png", noisy[..., k])
    studio.through_dialog(lambda: studio.menu("open frames"), folder)
    studio.wait()
    assert studio.session.document.picture.stack_shape == (3,) and "3 frames" in studio.message


def test_a_stack_over_the_limit_is_shown_restored_copied_and_exported(studio, noisy, monkeypatch):
    stack = tv.Picture(np.stack([np.roll(noisy[..., 0], 9 * z, 1) for z in range(24)]).astype(np.uint16), "ZYX")
    monkeypatch.setenv("TVSTUDIO_MAX_MEGAPIXELS", "0.29")  # just under its size
    monkeypatch.setattr("tvstudio.engine.sources.volume._SAMPLE", (8, 128, 128))
    monkeypatch.setattr("tvstudio.files.lazy.ALWAYS_ALLOWED", 0)
    monkeypatch.setitem(blocks.MOST_VOXELS, False, 120_000)
    studio.open(stack, "stack.ome.tif")
    assert studio.session.document.picture.lazy and studio.session.error is None
    assert np.array_equal(studio.session.view.before, stack.pixels[12]) and (studio.shown != stack.pixels[12]).any()
    studio.menu("copy")
    studio.wait()
    assert QGuiApplication.clipboard().image().width() == 128
    dialog = studio.export_dialog("out.ome.zarr")
    assert dialog.format.count() == 3
    studio.click(dialog.go)
    studio.wait()
    exported = tv.read(studio.folder / "out.ome.zarr", max_pixels=1e6).pixels[12]
    np.testing.assert_array_equal(exported, np.floor(studio.shown + 0.5))


def test_a_composite_is_copied_as_shown_and_exported_with_each_channels_levels(studio, noisy):
    studio.open(tv.Picture(np.stack([noisy[..., 0] * np.uint16(k) for k in (4, 40)]), "CYX"), "cells.tif")
    assert studio.window.channels.switch.isChecked()
    studio.menu("copy")
    studio.wait()
    copied = picture_of(QGuiApplication.clipboard().image()).pixels
    assert copied.shape == (96, 128, 3) and copied[30, 100] == pytest.approx(studio.on_screen(100, 30), abs=3)
    dialog = studio.export_dialog("b.tif")
    QTest.keyClick(dialog.levels, Qt.Key.Key_Space)
    first, second = studio.finish_export(dialog).pixels / 65535
    assert first.max() > 0.8 and np.abs(first - second).mean() < 0.01


def test_exporting_onto_the_original_says_so_and_enter_keeps_it(studio, noisy):
    path = studio.open(noisy)
    before, asked = path.read_bytes(), []

    def press_enter(box):
        asked.append(box.text())
        QTest.keyClick(box, Qt.Key.Key_Return)

    dialog = studio.export_dialog(path.name)
    studio.on_modal(QMessageBox, press_enter, lambda: studio.click(dialog.go))
    studio.wait()
    assert "picture.png is the original" in asked[0] and path.read_bytes() == before
    studio.finish_export(dialog)
    assert path.read_bytes() != before


def test_exporting_onto_a_companion_file_is_refused(studio):
    paths = builders.ome_set(studio.folder, np.random.default_rng(0).integers(0, 999, (3, 32, 32), np.uint16))
    before = paths[2].read_bytes()
    studio.open(None, paths[0].name)
    dialog = studio.export_dialog(paths[2].name)
    studio.click(dialog.go)
    assert "part of the original" in dialog.message.text() and paths[2].read_bytes() == before


def test_a_mask_is_not_saved_over_the_original(studio, noisy):
    path = studio.open(noisy)
    before, context = path.read_bytes(), studio.export_dialog("other.png").context
    studio.window.findChild(ExportDialog).reject()

    def choose_the_original(dialog):
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    studio.on_modal(QFileDialog, choose_the_original, ExportCommands(context).save_mask)
    studio.wait()
    assert "picture.png is the original" in studio.message and path.read_bytes() == before
