"""The values along a line that the user draws, before and after."""

import math
from collections.abc import Callable

import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from tvstudio.document.composite import Composite
from tvstudio.document.sections import profile, scale_of
from tvstudio.document.selection import Point
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Patchwork
from tvstudio.gui.canvas.tools import Gesture, Tool
from tvstudio.gui.canvas.view import Canvas
from tvstudio.gui.session import Session
from tvstudio.gui.theme import ACCENT
from tvstudio.gui.widgets import Plot, column, label

_HINT = "Drag a line across the picture."


class ProfilePlot(QWidget):
    def __init__(self, session: Session, canvas: Canvas, lend: Callable[[Tool | None], None]) -> None:
        """`lend` puts a tool in the user's hand, and with None gives the usual one back."""
        super().__init__()
        self._session, self._canvas, self._lend = session, canvas, lend
        self.title, self.plot = label(_HINT, quiet=True, wrap=False), Plot("Line profile")
        self.title.setMinimumWidth(1)
        self.plot.setMinimumHeight(70)
        self.setLayout(column(self.title, self.plot, grow=self.plot, margin=4))
        self.hide()

    def switch(self, on: bool) -> None:
        """While it is on, a drag on the canvas draws the line."""
        self.setVisible(on)
        self._lend(Gesture(self._drawn) if on else None)
        self._canvas.set_look(line=None)
        self.title.setText(_HINT)
        self.plot.clear()

    def redraw(self) -> None:
        content, look, view = self._canvas.content, self._canvas.look, self._session.view
        if not (content and view and look.line):
            return
        (x0, y0), (x1, y1) = look.line
        around = Box(int(min(y0, y1)), int(min(x0, x1)), int(max(y0, y1)), int(max(x0, x1)))
        scale, display = scale_of(view.picture, self._session.step), look.display
        self.plot.clear()
        for picture, width in ((Patchwork(content.before), 1), (content.after.picture, 2)):
            if box := around.grown(2, picture.base.shape).overlap(Box.of(picture.base.shape)):
                ends = (x0 - box.left, y0 - box.top), (x1 - box.left, y1 - box.top)
                distances, values = profile(picture.crop(box), *ends, scale)
                for k, line in enumerate(values.T):
                    colour = display.tints[k].colour if isinstance(display, Composite) else None
                    if colour != (0, 0, 0):
                        pen = pg.mkPen(colour or (ACCENT if width == 2 else "#8a9099"), width=width)
                        self.plot.plot(distances, line, pen=pen, antialias=True, connect="finite")
                unit = "µm" if scale.width else "pixels"
                self.title.setText(f"Profile over {distances[-1]:.3g} {unit}: thin is before, thick is after")

    def _drawn(self, start: Point, end: Point, _: bool) -> None:
        if math.dist(start, end) >= 1:
            self._canvas.set_look(line=(start, end))
            self.redraw()
