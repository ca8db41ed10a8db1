"""`python -m benchmarks.random_actions [COUNT [SEED]]`: random use of the window, over all tasks, steps and tools.

The pictures are small, and so are the tiles, so that there are some. It fails on a crash or a stale frame.
"""

import faulthandler
import os
import random
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QPoint, QPointF, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QApplication,
    QCheckBox,
    QComboBox,
    QFileDialog,
    QMessageBox,
    QPushButton,
    QSlider,
)

import tvstudio as tv
from benchmarks.common import table
from benchmarks.window import LEFT, NONE, Driver
from tvstudio.engine.geometry import blocks
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.errors import InputError
from tvstudio.gui import worker
from tvstudio.gui.app import start
from tvstudio.gui.dialogs.many import ManyDialog
from tvstudio.gui.theme import resource
from tvstudio.gui.window import MainWindow

_ROWS = 10
_MOST_STEPS = 4
_CHECK_EVERY = 100
_PATIENCE_SECONDS = 40
_WARM_TOLERANCE = 0.02  # Of the range, on average: how far the live picture may be from a cold solve.
_SLOW = ("Estimate", "In a Region")  # Each takes seconds even on these pictures.
_TOOLS = ["pan", "brush", "eraser", "rectangle", "lasso", "colour", "gradient"]
_PAINT = ["grow", "shrink", "feather", "invert", "clear", "smaller", "larger", "overlay"]
_STEPS = ["apply", "switch", "duplicate", "up", "down", "remove", "reset", "pause", "restart"]
_VIEWS = ["split", "side", "result", "removed", "zoom in", "zoom out", "fit", "fit", "plot", "strip"]
_FOLDER = ["next", "previous", "next", "previous", "steps to all", "forget steps", "copy"]


class RandomUser(Driver):
    def __init__(self, window: MainWindow, folder: Path, seed: int) -> None:
        super().__init__(window)
        self._draw, self._folder = random.Random(seed), folder
        self.crashes = self.frames = self.stale = self.checks = 0
        sys.excepthook = lambda kind, error, trace: self._crashed(error)
        explain = worker.failure
        worker.failure = lambda error: (isinstance(error, InputError) or self._crashed(error)) and explain(error)
        self.session.framed.connect(self._check_frame)
        self._answering = QTimer(interval=10)
        self._answering.timeout.connect(self._answer)
        self._answering.start()
        self._actions: dict[Callable[[], object], float] = {
            self._control: 20,
            self._drag: 20,
            self._step_list: 8,
            self._export: 0.3,
            self._export_many: 0.2,
            self._open_folder: 0.2,
            self._slice: 2,
            self._handle: 4,
            self.window.levels.auto.click: 1,
            lambda: self._menu(list(tasks())): 8,
            lambda: self._menu(_TOOLS): 10,
            lambda: self._menu(_PAINT): 6,
            lambda: self._menu(_STEPS): 8,
            lambda: self._menu(["undo", "undo", "redo"]): 10,
            lambda: self._menu(_VIEWS): 6,
            lambda: self._menu(_FOLDER): 2,
        }

    def act(self) -> None:
        crowded = len(self.session.document.state.steps) > _MOST_STEPS
        if crowded and self.session.step:
            self._menu(["remove"])
        else:
            self._draw.choices(list(self._actions), list(self._actions.values()))[0]()
        if wait := self._draw.choices([0, 0.005, 0.03], [16, 3, 1])[0]:
            end = time.perf_counter() + wait
            self.until(lambda: time.perf_counter() > end)
        else:
            QApplication.processEvents()

    def check_at_rest(self) -> None:
        """The picture on screen must be what the steps give when they are run afresh."""
        session = self.session
        session.pause(False)
        deadline = time.perf_counter() + _PATIENCE_SECONDS
        self.until(lambda: not session.busy or time.perf_counter() > deadline)
        if session.busy:
            faulthandler.dump_traceback()
            self._crashed(TimeoutError(f"No rest with {session.jobs} and {session.document.state}"))
            session.cancel()
            return
        state, picture, index = session.document.state, session.document.picture, session.index
        try:
            *_, before, after = [picture, picture, *(each.picture for each in state.recipe.run(picture))]
        except InputError:
            return
        self.checks += 1
        shown, expected = session.view.after.picture.array(), after.pixels[index]
        fresh = not session.error and shown.shape == expected.shape
        if fresh and state.step:
            fresh = np.array_equal(session.view.before, before.pixels[index], equal_nan=True)
        if not (fresh and np.abs(shown - expected.astype(float)).mean() <= _WARM_TOLERANCE * np.ptp(picture.pixels)):
            self.stale += 1
            print(f"Stale at rest ({session.error}): {Recipe(state.steps).text()[:2000]}", file=sys.stderr)

    def _crashed(self, error: BaseException) -> bool:
        self.crashes += 1
        traceback.print_exception(error)
        return True

    def _check_frame(self) -> None:
        request, state = self.session.view.request, self.session.document.state
        self.frames += 1
        if request:
            tasks_shown = [each.step and each.step.task.name for each in (request.state, state)]
            same = (request.pipeline, request.state.applied) == (self.session.pipeline, state.applied)
            self.stale += not (same and len(set(tasks_shown)) == 1)

    def _answer(self) -> None:
        if isinstance(dialog := QApplication.activeModalWidget(), QFileDialog):
            dialog.reject()
        elif isinstance(box := QApplication.activeModalWidget(), QMessageBox):
            Answer = QMessageBox.StandardButton
            if box.checkBox() and self._draw.random() < 0.5:
                box.checkBox().click()
            self._draw.choice([each for each in box.buttons() if box.standardButton(each) != Answer.Save]).click()

    def _menu(self, names: list[str]) -> None:
        self.window.menus.actions[self._draw.choice(names)].trigger()

    def _control(self) -> None:
        panel, draw = self.window.panel, self._draw
        controls = [
            each for kind in (QSlider, QComboBox, QCheckBox, QPushButton) for each in panel.findChildren(kind)
            if each.isVisible() and each.isEnabled() and each not in panel.tabs.values()
        ]  # fmt: skip
        match draw.choice(controls or [None]):
            case QSlider() as slider:
                QTest.mouseClick(slider, LEFT, pos=QPoint(draw.randrange(slider.width()), slider.height() // 2))
            case QComboBox() as combo:
                QTest.keyClick(combo, draw.choice([Qt.Key.Key_Up, Qt.Key.Key_Down]))
            case QCheckBox() | QPushButton() as button if button.text() not in _SLOW:
                button.click()

    def _drag(self) -> None:
        viewport, draw = self.canvas.viewport(), self._draw
        keys = draw.choice([NONE, NONE, NONE, Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier])
        points = [QPoint(draw.randrange(viewport.width()), draw.randrange(viewport.height())) for _ in range(3)]
        QTest.mousePress(viewport, LEFT, keys, points[0])
        QTest.mouseMove(viewport, points[1])
        if draw.random() < 0.1:  # In mid-drag.
            draw.choice(
                [lambda: self._menu(["undo", *_TOOLS]), lambda: QTest.keyClick(self.canvas, Qt.Key.Key_Escape)]
            )()
        QTest.mouseRelease(viewport, LEFT, keys, points[2])

    def _handle(self) -> None:
        """Drag a line of the Levels histogram, or the corner of a Crop's box. Or click, which may choose a hole."""
        draw, tones, step = self._draw, self.window.tones, self.session.step
        if tones.isVisible():
            line = draw.choice(list(tones.handles.values()))
            line.setValue(draw.uniform(0, 100))
            line.sigDragged.emit(line)
            return
        height, width = self.session.view.picture.size
        corner = getattr(step and step.task, "box", ())[:2] or (draw.uniform(0, width), draw.uniform(0, height))
        start = self.canvas.camera.to_pane(QPointF(*corner)).toPoint()
        QTest.mousePress(self.canvas.viewport(), LEFT, NONE, start)
        QTest.mouseRelease(self.canvas.viewport(), LEFT, NONE, start + QPoint(*draw.choices([0, 0, -40, 25], k=2)))

    def _step_list(self) -> None:
        steps, draw = self.window.steps, self._draw
        first, last = draw.randrange(steps.count()), draw.randrange(steps.count())
        start, end = (steps.visualItemRect(steps.item(place)).center() for place in (first, last))
        QTest.mousePress(steps.viewport(), LEFT, NONE, steps.box_of(first) if draw.random() < 0.2 else start)
        if draw.random() < 0.3:
            QTest.mouseMove(steps.viewport(), end)
        QTest.mouseRelease(steps.viewport(), LEFT, NONE, end)

    def _slice(self) -> None:
        if buttons := [each for each in self.window.slices.findChildren(QAbstractButton) if each.isVisible()]:
            self._draw.choice(buttons).click()
        for slider in self.window.slices.findChildren(QSlider):
            if slider.isVisible():
                slider.setValue(self._draw.randint(slider.minimum(), slider.maximum()))

    def _export(self) -> None:
        self.window.exports.export_to(self._folder / "exported.tif")
        if self.window.banner.more.isVisible():  # The notes of an earlier one.
            self.window.banner.more.click()

    def _export_many(self) -> None:
        """Export All or Batch, with any options. It is closed after a moment, which may stop it."""
        self._menu(["export all", "batch"])
        for dialog in (each for each in self.window.findChildren(ManyDialog) if each.isVisible()):
            dialog.output.setText(str(self._folder / "results"))
            dialog.processes.setValue(1)
            dialog.long_side.pixels.setValue(self._draw.randint(1, 64))
            for box in dialog.findChildren(QCheckBox):
                box.setChecked(self._draw.random() < 0.5)
            for combo in dialog.findChildren(QComboBox):
                combo.setCurrentIndex(self._draw.randrange(combo.count()))
            dialog.go.click()
            end = time.perf_counter() + self._draw.choice([0.05, 5])
            self.until(lambda dialog=dialog, end=end: not dialog.job or time.perf_counter() > end)
            dialog.stop()
            dialog.reject()

    def _open_folder(self) -> None:
        self.window.documents.open_file_or_folder(self._folder / "pictures")


def _pictures(folder: Path) -> Path:
    """A colour photograph, a deep grey one, one with alpha, and a stack of floats."""
    cat = tv.read(resource("samples", "noisy-cat.png")).pixels[100:140, 150:206]
    folder.mkdir()
    tv.write(folder / "2.tif", cat[:32, :32, 1].astype(np.uint16) * 16)
    tv.write(folder / "3.png", tv.Picture(cat[:32, :40], alpha=(cat[:32, :40, 0] > 40).astype(np.uint8) * 255))
    tv.write(folder / "4.tif", tv.Picture(np.moveaxis(cat[:24, :32], 2, 0) / np.float32(255), "ZYX"))
    tv.write(folder / "1.png", cat)
    return folder / "1.png"


def _rows(user: RandomUser, count: int) -> Iterator[list[Any]]:
    for done in range(1, count + 1):
        user.act()
        if done % _CHECK_EVERY == 0:
            user.check_at_rest()
        if done % max(1, count // _ROWS) == 0:
            memory = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") // 2**20
            yield [
                done,
                memory,
                sys.getallocatedblocks(),
                user.frames,
                user.checks,
                user.stale,
                user.crashes,
                round(time.process_time()),
            ]


def main(count: int = 4000, seed: int = 0) -> None:
    blocks.WHOLE, blocks.TILE = 2000, 32
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
        window = start(QApplication([]), folder)
        window.resize(960, 500)
        user = RandomUser(window, folder, seed)
        window.documents.open(_pictures(folder / "pictures"))
        user.idle()
        header = ["Actions", "MiB", "Python blocks", "Frames", "Checks at rest", "Stale", "Crashes", "CPU seconds"]
        try:
            table("Random use", header, _rows(user, count))
        finally:
            window.shut_down()
    sys.exit(bool(user.crashes or user.stale))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
