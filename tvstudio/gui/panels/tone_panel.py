"""The Levels step's own controls: a histogram with handles for black, the mid-tones and white, and a grey picker."""

import math
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QWidget

from tvstudio.document.document import Document
from tvstudio.document.selection import Point
from tvstudio.engine.geometry.box import Box
from tvstudio.gui.canvas.tools import Gesture, box_between
from tvstudio.gui.commands.base import Context
from tvstudio.gui.theme import ACCENT
from tvstudio.gui.widgets import Histogram, button, column, row
from tvstudio.tasks.adjust.levels import BlackAndWhite, Levels

_HINT = "Click something that should be grey, or drag a box round it. Esc cancels."
_BINS, _SAMPLED_SIDE = 100, 300
_CLICKED_REACH = 2  # A click takes the mean of 5×5 pixels, since a single one is noisy.
_LEAST_RANGE = 0.5  # Between black and white, in percent.


class TonePanel(QWidget):
    """The histogram is of the step's input, after the automatic stretch. Its axis runs in percent."""

    lent = Signal(object)  #: A tool for one drag; None gives the usual one back.

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session = context, context.session
        self._drawn: tuple[object, object] = None, None
        self._picking = False
        self.plot = Histogram("Levels histogram", 90)
        self.plot.setToolTip("Drag the lines to set black, the mid-tones and white.")
        self.plot.setXRange(-3, 103, padding=0)
        self.handles = {name: self._handle(name) for name in ("black", "gamma", "white")}
        self.picker = button("Pick Grey", "Remove a colour cast, by pointing at something neutral.", self._pick)
        self.picker.setCheckable(True)
        self.setLayout(column(self.plot, row(self.picker, None)))
        self._session.edited.connect(self._give_back)
        self._session.solved.connect(self._draw)
        context.canvas.escaped.connect(self._give_back)
        self.hide()

    @property
    def _task(self) -> Levels | None:
        task = self._session.step.task if self._session.step else None
        return task if isinstance(task, Levels) else None

    def _handle(self, name: str) -> pg.InfiniteLine:
        line = pg.InfiniteLine(movable=True, bounds=(0, 100), pen=pg.mkPen(ACCENT, width=2 if name == "gamma" else 4))
        line.setHoverPen(pg.mkPen(ACCENT, width=6))
        line.addMarker("^", 0.08, 12)
        line.sigDragged.connect(partial(self._drag, name))
        line.sigPositionChangeFinished.connect(lambda: self._session.edit(Document.end_gesture))
        self.plot.addItem(line, ignoreBounds=True)
        return line

    def _drag(self, name: str, line: pg.InfiniteLine) -> None:
        if task := self._task:
            at = round(line.value(), 1)
            middle = min(max((at - task.black) / (task.white - task.black), 0.01), 0.9)
            values = {
                "black": max(0, min(at, task.white - _LEAST_RANGE)),
                "white": min(100, max(at, task.black + _LEAST_RANGE)),
                "gamma": round(-math.log2(middle), 2),  # That which takes the handle's value to middle grey.
            }
            self._session.tune(task.replace(**{name: values[name]}), name)
            self._show_state()

    def _show_state(self) -> None:
        task, view = self._task, self._session.view
        self.setVisible(task is not None)
        if task and view:
            middle = task.black + (task.white - task.black) * 0.5**task.gamma
            for line, at in zip(self.handles.values(), (task.black, middle, task.white), strict=True):
                with QSignalBlocker(line):
                    line.setValue(at)
            self.picker.setVisible(view.picture.channels == 3)
            self.picker.setChecked(self._picking or bool(task.grey))

    def _draw(self) -> None:
        view, outcome = self._session.view, self._session.outcome
        if not (view and outcome and isinstance(ends := outcome.measurements, BlackAndWhite)):
            return
        if self._drawn[0] is not view.before or self._drawn[1] != ends.ranges:
            self._drawn, step = (view.before, ends.ranges), 1 + max(view.before.shape[:2]) // _SAMPLED_SIDE
            values, (lows, spans) = np.atleast_3d(view.before[::step, ::step]), np.transpose(ends.ranges)
            if values.dtype.kind in "iu":  # Whole numbers would fall unevenly into the bins, like a comb.
                values = values + np.random.default_rng(0).uniform(-0.5, 0.5, values.shape)
            percents = 100 * (values - lows) / spans
            self.plot.count(percents[np.isfinite(percents)], _BINS, 0, 100)

    def _pick(self) -> None:
        if (task := self._task) and task.grey:
            self._session.tune(task.replace(grey=()))
        elif self._picking:
            self._give_back()
        else:
            self._picking = True
            self._context.banner.note(_HINT)
            self.lent.emit(Gesture(self._take, boxed=True))
            self._context.canvas.setFocus()

    def _take(self, start: Point, end: Point, _: bool) -> None:
        task, view, box = self._task, self._session.view, box_between(start, end)
        assert view
        reach = _CLICKED_REACH if min(box.shape) <= 2 * _CLICKED_REACH else 0
        area = Box(box.top - reach, box.left - reach, box.bottom + reach, box.right + reach)
        if task and (inside := area.overlap(Box.of(view.before.shape))):
            pixels = view.before[inside.slices].reshape(-1, 3).astype(np.float64)
            if len(known := pixels[np.isfinite(pixels).all(axis=1)]):
                self._session.tune(task.replace(grey=tuple(float(f"{each:.5g}") for each in known.mean(axis=0))))
        self._give_back()

    def _give_back(self) -> None:
        if self._picking:
            self._picking = False
            self.lent.emit(None)
            self._context.banner.withdraw(_HINT)
        self._show_state()
