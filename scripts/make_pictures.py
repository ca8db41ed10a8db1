"""Remake the manual's pictures from the samples. It needs a display, or `xvfb-run`."""

import importlib
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PySide6.QtCore import QEventLoop, Qt, QTimer
from PySide6.QtWidgets import QApplication, QWidget
from scipy import ndimage

import tvstudio as tv
from tvstudio.document.document import Document, State
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.step import Step
from tvstudio.gui.app import start
from tvstudio.gui.dialogs.compare import CompareDialog
from tvstudio.gui.panels.welcome import SAMPLES
from tvstudio.gui.theme import resource
from tvstudio.gui.window import MainWindow

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
HEIGHT, WIDTH = 100, 130
RACED = "pdhg", "chambolle", "fista", "gpbb-nm"


def scratches(image: np.ndarray) -> np.ndarray:
    """What Brightest and Grow select in the window."""
    return ndimage.binary_dilation(image.min(axis=2) > 235, np.ones((3, 3)), 2)


def pair(name: str, sample: str, top: int, left: int, restore: Callable[[np.ndarray], np.ndarray]) -> None:
    before = tv.read(resource("samples", sample)).pixels
    details = [
        each[top : top + HEIGHT, left : left + WIDTH].repeat(2, 0).repeat(2, 1) for each in (before, restore(before))
    ]
    gap = np.full_like(details[0][:, :8], 255)
    tv.write(FOLDER / f"{name}.jpg", np.hstack([details[0], gap, details[1]]), quality=92)


def wait() -> None:
    """`QTest.qWait` would hold the GIL, and starve the solver."""
    loop = QEventLoop()
    QTimer.singleShot(400, loop.quit)
    loop.exec()


class Tour:
    """The guides' jobs, in a real window."""

    def __init__(self, window: MainWindow) -> None:
        self.window, self.panel = window, window.panel

    def then(self, act: Callable[..., object], *arguments: object) -> None:
        act(*arguments)
        wait()
        while self.window.session.busy or self.window.session.jobs:
            wait()

    def open(self, sample: str) -> None:
        path, state = resource("samples", sample), State((Step(tasks()[SAMPLES[sample][1]]()),))
        self.then(self.window.session.open, Document(tv.read(path), sample, path, state))

    def save(self, name: str, widget: QWidget | None = None) -> None:
        if widget is None:  # The first run's time includes loading the kernels.
            self.then(self.window.menus.actions["restart"].trigger)
        (widget or self.window).grab().save(str(FOLDER / f"window-{name}.jpg"), quality=88)

    def photographs(self) -> None:
        self.open("noisy-cat.png")
        self.save("denoise")
        self.open("blurred-clock.png")
        self.then(self.panel.editor("psf").buttons["estimate"].click)
        self.then(self.window.menus.actions["side"].trigger)
        self.then(self.window.canvas.zoom_to, 2)
        self.save("deblur")
        self.open("scratched-coffee.png")
        self.then(self.window.repair.find_defects.click)
        self.save("inpaint")
        self.then(self.window.menus.actions["split"].trigger)

    def microscopy(self) -> None:
        self.open("simulated-cells.ome.tif")
        self.then(self.panel.tabs["deblur"].click)
        self.then(self.panel.editor("psf").buttons["optics"].click)
        self.save("stack")

    def research(self) -> None:
        self.open("camera.png")
        self.then(self.panel.tabs["denoise"].click)
        self.then(self.panel.papers.click)
        self.then(self.window.session.tune, self.window.session.step.task.replace(weight=0.053))
        self.then(self.panel.fold.heading.click)
        self.save("lab")
        self.then(self.window.lab.compare)
        dialog = self.window.findChild(CompareDialog)
        for item in map(dialog.race.list.item, range(dialog.race.list.count())):
            item.setCheckState(Qt.CheckState.Checked if item.text() in RACED else Qt.CheckState.Unchecked)
        self.then(dialog.race.go.click)
        self.save("race", dialog)


def screenshots() -> None:
    with tempfile.TemporaryDirectory() as home:
        window = start(QApplication([]), Path(home))
        window.menus.actions["Dark"].trigger()
        window.resize(1280, 780)
        tour = Tour(window)
        try:
            for guide in (tour.photographs, tour.microscopy, tour.research):
                guide()
        finally:
            window.shut_down()


def examples() -> None:
    """The picture of each example, and the window of `tv.show` on one of them. Qt must have been started."""
    scripts = FOLDER.parent / "examples"
    for script in sorted(scripts.glob("*.py")):
        subprocess.run([sys.executable, script], cwd=FOLDER, check=True)
    sys.path.insert(0, str(scripts))
    mri = importlib.import_module("mri")
    window = tv.show(mri.problem, reference=mri.truth, block=False)
    while window.busy:
        wait()
    window.grab().save(str(FOLDER / "window-show.jpg"), quality=88)
    window.close()


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    pair("denoise", "noisy-cat.png", 70, 110, tv.denoise)
    pair("despeckle", "speckled-camera.png", 100, 190, tv.despeckle)
    pair("destripe", "striped-cell.png", 40, 90, tv.destripe)
    pair("deblur", "blurred-clock.png", 100, 145, lambda image: tv.deblur(image, tv.estimate_psf(image)))
    pair("inpaint", "scratched-coffee.png", 210, 130, lambda image: tv.inpaint(image, scratches(image)))
    pair("decompose", "brick.png", 200, 200, lambda image: tv.decompose(image)[0].round().astype(np.uint8))
    pair(
        "synthesize", "noisy-cat.png", 0, 170, lambda image: np.tile(tv.synthesize(image[:HEIGHT, 170:300]), (1, 3, 1))
    )
    screenshots()
    examples()


if __name__ == "__main__":
    main()
