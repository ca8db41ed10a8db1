"""Stacks in the window: deconvolving from the optics and from beads, side views, the composite and the profile."""

from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

import tvstudio as tv
from tests.tasks.test_volumes import CALIBRATED, SEEN, SOLID, SPACING, ball, camera, error
from tvstudio.engine.running.runner import Runner
from tvstudio.files.microscopy import Channel, Optics
from tvstudio.files.picture import Metadata
from tvstudio.gui.theme import resource

STACK = SEEN.astype(np.uint16)


def sections_drawn(studio):
    side = studio.window.side
    studio.wait(lambda: not studio.session.busy and side._cut[1:2] == (studio.session.view.after.stack,))
    return side


def test_a_stack_is_deconvolved_from_the_files_optics_and_seen_from_the_side(studio):
    metadata = Metadata(**CALIBRATED, optics=Optics(1.2, 1.515, 1.0, "confocal"), channels=(Channel(emission=0.6),))
    studio.open(tv.Picture(STACK, "ZYX", metadata=metadata), "cells.ome.tif")
    studio.task("deblur")
    editor = studio.panel.editor("psf")
    studio.click(editor.buttons["optics"])
    side = sections_drawn(studio)
    assert [editor.form.editors[name].field.text() for name in ("na", "wavelength")] == ["1.2", "0.6"]
    expected = tv.deblur(STACK, studio.session.step.task.psf, axes="ZYX", spacing=SPACING)
    np.testing.assert_allclose(studio.shown, expected[7], atol=1)

    before, after = side.views["xz"]
    assert before.area.height() / before.area.width() == pytest.approx(14 * 0.2 / (44 * 0.08), rel=0.01)
    assert before.image != after.image and side.titles["xz"].text() == "XZ at y = 1.6 µm"
    request, area = studio.session.request, after.area
    point = area.topLeft() + type(area.topLeft())(10.5 / 44 * area.width(), 3.5 / 14 * area.height())
    QTest.mouseClick(after, Qt.MouseButton.LeftButton, pos=point.toPoint())
    assert studio.session.index == (3,) and side.at == (20, 10) and studio.session.request is request
    np.testing.assert_allclose(studio.shown, expected[3], atol=1)
    QTest.mouseMove(studio.canvas.viewport(), studio.at(10.5, 5.5))
    assert "(0.8, 0.4, 0.6 µm)" in studio.window.status.readout.text()
    np.testing.assert_allclose(studio.export("out.tif").pixels, expected, atol=1)


def test_a_psf_comes_from_beads_and_missing_optics_are_asked_for(studio):
    studio.open(tv.Picture(STACK, "ZYX"), "cells.tif")
    studio.task("deblur")
    buttons = studio.panel.editor("psf").buttons
    studio.click(buttons["optics"])
    studio.wait()
    assert "does not state the NA" in studio.message
    fields = studio.panel.editor("psf").form.editors
    assert fields["na"].field.placeholderText().startswith("Required")
    studio.type(fields["wavelength"].field, "461")
    assert "µm" in (refusal := studio.message)
    studio.type(fields["wavelength"].field, "0.461")
    studio.wait()
    assert studio.message != refusal
    beads = camera(sum(900 * np.exp(-ball(centre, (1.6, 2, 2))) for centre in ((7, 10, 10), (6, 28, 33))))
    tv.write(path := studio.folder / "beads.tif", tv.Picture(beads, "ZYX"))
    studio.through_dialog(lambda: studio.click(buttons["beads"]), path)
    studio.wait(lambda: studio.session.step.task.psf.stack and not studio.session.busy)
    assert not studio.message and error(studio.shown, SOLID[7]) < error(SEEN[7], SOLID[7])
    assert studio.panel.editor("psf").about.text().startswith("From 2 beads; ")


@pytest.mark.parametrize("axes", ["CYX", "CZYX"])
def test_the_composite_shows_every_channel_restored_in_its_colour(studio, axes):
    pixels = np.stack([STACK, STACK[..., ::-1]])
    channels = Channel("DAPI", (0, 0, 255)), Channel("GFP", (0, 255, 0))
    metadata = Metadata(**CALIBRATED, channels=channels)
    studio.open(tv.Picture(pixels if "Z" in axes else pixels[:, 7], axes, metadata=metadata), "two.ome.tif")
    panel, content = studio.window.channels, studio.canvas.content
    assert [box.text() for box in panel.boxes] == ["DAPI", "GFP"]
    assert (content.after.picture.array() != content.before).any(axis=(0, 1)).all()
    red, green, blue = studio.on_screen(10, 12)[:3]
    assert red == 0 and blue > 150 > green
    studio.click(panel.boxes[0])
    assert studio.on_screen(10, 12)[2] == 0
    studio.click(panel.switch)
    studio.wait()
    assert len(set(studio.on_screen(10, 12)[:3])) == 1
    studio.open(STACK[7], "flat.tif")
    assert not panel.isVisible() and not studio.window.side.isVisible()


def test_the_profile_plots_the_values_along_a_line_in_microns(studio):
    studio.open(tv.Picture(STACK, "ZYX", metadata=Metadata(**CALIBRATED)), "cells.tif")
    studio.click(studio.window.slices.profile)
    studio.drag((2.5, 12.5), (32.5, 12.5))
    before, after = (item.getData() for item in studio.window.profile.plot.plotItem.listDataItems())
    assert before[0][-1] == pytest.approx(30 * 0.08, rel=0.02)
    np.testing.assert_allclose(before[1], STACK[7, 12, 2:33], atol=12)
    np.testing.assert_allclose(after[1], studio.shown[12, 2:33], atol=12)


def test_the_sample_stack_is_deconvolved_in_one_click_and_export_solves_nothing_again(studio, monkeypatch):
    studio.click(studio.window.welcome.samples["simulated-cells.ome.tif"])
    studio.wait(lambda: studio.session.document and not studio.session.busy)
    assert studio.canvas.look.display.for_input == studio.canvas.look.display  # Denoise's sides share their levels.
    studio.task("deblur")
    studio.click(studio.panel.editor("psf").buttons["optics"])
    sections_drawn(studio)
    assert not studio.message and "too bright" not in studio.panel.found.text()
    monkeypatch.setattr(Runner, "run", lambda *_: pytest.fail("A block was solved again."))
    before, after = studio.session.view.picture.pixels, studio.export("out.ome.tif").pixels
    assert np.median(after) == pytest.approx(np.percentile(before, 10), rel=0.03) and after.max() > 2 * before.max()


@pytest.mark.parametrize("by_hand", [False, True])
def test_the_white_of_every_channel_rises_with_the_result_unless_it_was_set(studio, by_hand):
    stack = tv.read(resource("samples", "simulated-cells.ome.tif"))
    studio.open(replace(stack, pixels=stack.pixels[:, 4:20, :64, :64]), "cells.ome.tif")
    if by_hand:
        channel = studio.window.slices.sliders[0]
        QTest.keyClick(channel, Qt.Key.Key_Home)
        studio.type(studio.window.levels.ends["white"].field, "300")
        QTest.keyClick(channel, Qt.Key.Key_End)
    studio.task("deblur")
    studio.click(studio.panel.editor("psf").buttons["optics"])
    sections_drawn(studio)
    nuclei, white = (
        studio.canvas.content.after.picture.array()[..., 0],
        studio.canvas.look.display.tints[0].levels.white,
    )
    assert white == 300 if by_hand else (nuclei > 1.2 * white).mean() < 0.002


@pytest.mark.parametrize("channels", [0, slice(None)])
def test_the_input_keeps_its_white_beside_a_deconvolved_result_and_another_task_gets_it_back(studio, channels):
    stack = tv.read(resource("samples", "simulated-cells.ome.tif"))
    pixels = stack.pixels[channels, 4:20, :64, :64]
    metadata = replace(stack.metadata, channels=stack.metadata.channels[: pixels.ndim - 2])
    studio.open(tv.Picture(pixels, stack.axes[-pixels.ndim :], metadata=metadata), "cells.ome.tif")
    first, on_screen = studio.canvas.look.display, studio.on_screen(24, 36)
    assert max(on_screen[:3]) > 80
    studio.task("deblur")
    studio.click(studio.panel.editor("psf").buttons["optics"])
    sections_drawn(studio)
    assert studio.canvas.look.display.white > 1.5 * first.white and "efore" in studio.canvas.look.display.caption
    assert studio.on_screen(24, 36) == on_screen
    while studio.session.step.task.name != "denoise":
        studio.menu("undo")
    studio.wait()
    assert studio.canvas.look.display == first


def test_a_volume_that_outgrows_its_type_is_shown_and_exported_as_floats(studio, monkeypatch):
    stack = tv.read(resource("samples", "simulated-cells.ome.tif"))
    studio.open(replace(stack, pixels=(stack.pixels[:, 4:20, :64, :64] - 90).astype(np.uint8)), "cells.ome.tif")
    studio.task("deblur")
    studio.click(studio.panel.editor("psf").buttons["optics"])
    sections_drawn(studio)
    monkeypatch.setattr(Runner, "run", lambda *_: pytest.fail("A block was solved again."))
    dialog = studio.export_dialog("floats.ome.tif")
    assert dialog.options.dtype == "float32"
    studio.click(dialog.go)
    studio.wait()
    floats = tv.read(studio.folder / "floats.ome.tif").pixels
    assert floats.max() > 300 and np.array_equal(floats[studio.session.index], studio.shown)
    assert "too bright" not in studio.message
    dialog = studio.export_dialog("bytes.ome.tif")
    dialog.sample_type.setCurrentIndex(0)
    studio.click(dialog.go)
    studio.wait()
    assert f"{np.count_nonzero(floats > 255.5):,} voxels are too bright for 8 bits" in studio.message


@pytest.mark.parametrize(("mean", "stretched"), [(4, True), (120, False)])
def test_an_eight_bit_stack_of_few_counts_opens_stretched(studio, rng, mean, stretched):
    counts = rng.poisson(mean, (4, 40, 40)).astype(np.uint8)
    studio.open(tv.Picture(counts, "ZYX", metadata=Metadata(**CALIBRATED)), "counts.tif")
    display = studio.canvas.look.display
    assert (display.white < 30, "Stretched" in display.caption) == (stretched, stretched)
