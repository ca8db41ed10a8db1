"""Five things that a new user sets out to do."""

import csv
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from PySide6.QtCore import Qt
from scipy import ndimage

import tvstudio as tv
from tvstudio.gui.dialogs.batch import BatchDialog
from tvstudio.gui.dialogs.compare import CompareDialog
from tvstudio.gui.dialogs.sweep import SweepDialog
from tvstudio.gui.theme import resource
from tvstudio.lab.metrics import psnr

CTRL = Qt.KeyboardModifier.ControlModifier
CAMERA = tv.read(resource("samples", "camera.png")).pixels


def test_clean_up_a_colour_photograph_and_export_a_jpeg(studio):
    studio.click(studio.window.welcome.samples["noisy-cat.png"])
    studio.wait()
    exported = studio.export("cat.jpg").pixels
    assert psnr(exported, studio.shown) > 38 and "Exported cat.jpg" in studio.message
    assert tv.estimate_noise(exported) < tv.estimate_noise(studio.session.view.before) / 4


def test_repair_a_scratched_photograph_save_quit_and_reopen(studio, rng):
    clean = CAMERA[80:240, 150:350]
    damaged = np.clip(clean + rng.normal(0, 6, clean.shape), 1, 254).astype(np.uint8)
    damaged[rng.random(clean.shape) < 0.03], damaged[40:44, 20:180] = 255, 240
    studio.open(damaged)
    studio.task("despeckle")
    assert studio.session.view.after.marks
    studio.click(studio.panel.apply)
    studio.task("inpaint")
    studio.drag((20, 42), (180, 42))
    studio.drag((20, 120), (60, 150))
    studio.keys("Z", CTRL)
    studio.keys(Qt.Key.Key_Return, CTRL)
    studio.task("denoise")
    result, state = studio.export("first.png").pixels, studio.session.document.state
    assert psnr(result, clean) > psnr(damaged, clean) + 12 and not state.steps[1].mask.array()[100:].any()
    studio.through_dialog(lambda: studio.keys("S", CTRL), studio.folder / "repair")
    studio.wait()
    assert studio.window.close()
    (studio.folder / "picture.png").unlink()
    studio.stop()
    studio.start()
    studio.open(None, "repair.tvproj")
    assert studio.session.document.state == state and np.array_equal(studio.shown, result)


def test_sharpen_a_photograph_without_knowing_its_blur(studio, rng):
    clean = CAMERA[60:316, 130:386]
    blurred = ndimage.convolve(CAMERA.astype(float), tv.psf.motion(9, 30))[60:316, 130:386] + rng.normal(
        0, 1.5, clean.shape
    )
    studio.open(blurred := np.clip(blurred, 0, 255).astype(np.uint8))
    studio.task("deblur")
    studio.click(studio.panel.editor("psf").buttons["estimate"])
    studio.wait()
    assert psnr(studio.shown, clean) > psnr(blurred, clean) + 3


def test_denoise_a_deep_stack_then_run_its_recipe_over_a_folder(studio, rng):
    (folder := studio.folder / "stacks").mkdir()
    stacks = [
        rng.poisson(np.array([CAMERA[100 + 9 * k : 164 + 9 * k, 200:280] for k in range(3)]) / 2).astype(np.uint16) * 16
        for _ in range(2)
    ]
    for number, stack in enumerate(stacks):
        tv.write(folder / f"{number}.tif", tv.Picture(stack, "ZYX"))
    studio.open(None, "stacks/0.tif")
    studio.slide(studio.window.slices.sliders[0], 0.98)
    studio.wait()
    exported = studio.export("stack.tif")
    assert (
        exported.axes == "ZYX"
        and exported.pixels.dtype == np.uint16
        and np.array_equal(exported.pixels[2], np.floor(studio.shown + 0.5))
    )
    studio.through_dialog(lambda: studio.menu("export recipe"), recipe := studio.folder / "recipe.json")
    studio.wait()
    studio.menu("batch")
    dialog = studio.window.findChild(BatchDialog)
    assert dialog.inputs.takeItem(0).text() == str(folder)
    studio.click(dialog.go)
    assert "some pictures" in dialog.message.text()
    dialog.inputs.addItem(str(folder))
    studio.type(dialog.recipe, str(recipe))
    studio.type(dialog.output, str(studio.folder / "done"))
    studio.click(dialog.go)
    studio.wait()
    assert dialog.message.text().startswith("2 done") and dialog.bar.value() == 100
    assert np.array_equal(tv.read(studio.folder / "done" / "0.tif").pixels, exported.pixels)


def test_degrade_race_five_solvers_and_export_the_plot(studio):
    studio.open(clean := CAMERA[100:164, 200:264])
    studio.menu("degrade")
    studio.click(studio.panel.apply)
    studio.task("denoise")
    assert f"PSNR {psnr(studio.shown, clean):.2f} dB" in studio.window.plot.scores.text()
    studio.menu("compare")
    dialog, names = studio.window.findChild(CompareDialog), {"pdhg", "chambolle", "gpbb-nm", "bcd", "cgm"}
    studio.wait()
    for item in map(dialog.race.list.item, range(dialog.race.list.count())):
        item.setCheckState(Qt.CheckState.Checked if item.text() in names else Qt.CheckState.Unchecked)
    studio.click(dialog.race.go)
    studio.wait()
    assert {
        dialog.race.table.item(k, 0).text() for k in range(5) if dialog.race.table.item(k, 1).text().isdigit()
    } == names
    studio.choose(dialog.race.measure, "psnr")
    assert all(curve.getData()[1][-1] > 26 for curve in dialog.race.plot.curves)
    for name in ("race.csv", "race.png", "race.svg"):
        studio.through_dialog(lambda: studio.click(dialog.race.export), studio.folder / name)
    assert {row["solver"] for row in csv.DictReader((studio.folder / "race.csv").read_text().splitlines())} == names
    assert tv.read(studio.folder / "race.png").pixels.std() > 5
    assert names <= {text.strip() for text in ET.parse(studio.folder / "race.svg").getroot().itertext()}


def test_a_click_in_the_sweep_takes_that_strength(studio, noisy):
    studio.open(noisy)
    studio.menu("sweep")
    dialog = studio.window.findChild(SweepDialog)
    studio.wait()
    assert not any(button.icon().isNull() for button in dialog.buttons) and not dialog.plot.isVisible()
    studio.click(dialog.buttons[5])
    assert studio.session.step.task.strength == 2


def test_with_a_reference_the_sweep_plots_psnr_against_the_weight(studio):
    studio.open(CAMERA[100:228, 200:328])
    studio.menu("degrade")
    studio.click(studio.panel.apply)
    studio.task("denoise")
    studio.click(studio.panel.papers)
    studio.menu("sweep")
    dialog = studio.window.findChild(SweepDialog)
    studio.wait()
    x, y = dialog.plot.curve.getData()
    assert dialog.plot.isVisible() and dialog.plot.getAxis("bottom").labelText == "Weight λ"
    assert 10 ** x[3] == pytest.approx(studio.session.outcome.posed.weight) and (np.diff(x) < 0).all()
    assert y[3] == pytest.approx(psnr(studio.shown, CAMERA[100:228, 200:328]), abs=0.05) and 2 <= y.argmax() <= 4
    assert f"λ = {10 ** x[0]:.3g}" in dialog.buttons[0].text()


def test_missing_pixels_of_a_degrade_become_the_next_mask(studio):
    studio.open(CAMERA[100:164, 200:264] | 1)
    studio.menu("degrade")
    studio.choose(studio.panel.editor("noise").field, "none")
    studio.slide(studio.panel.editor("missing").slider, 0.5)
    studio.click(studio.panel.apply)
    studio.task("inpaint")
    assert 0.4 < studio.mask.mean() < 0.6 and np.array_equal(studio.mask, studio.session.view.before == 0)
