"""The live plot of the duality gap, and the scores against a reference."""

import time

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from tvstudio.document.wording import curve_title
from tvstudio.engine.running.report import Curve, Scope
from tvstudio.gui.session import Session
from tvstudio.gui.theme import ACCENT
from tvstudio.gui.widgets import DecadeAxis, Plot, column, combo, label, row

_REDRAW_SECONDS = 0.1


class ConvergencePlot(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._drawn_at = session, 0.0
        self._drawn: object = None
        self._scene: object = None
        self.title = label(curve_title(Scope(), True), quiet=True, wrap=False)
        self.scores = label(wrap=False)
        self.title.setMinimumWidth(1)
        self.against = combo(
            "Plot against", "What runs along the plot.", {"iterations": "Iterations", "seconds": "Seconds"}
        )
        self._plot = Plot("Convergence plot", DecadeAxis(_percent))
        self._plot.setMinimumHeight(70)
        self._plot.showGrid(y=True, alpha=0.15)
        self._plot.getAxis("left").setWidth(68)
        self.curve = self._plot.plot(pen=pg.mkPen(ACCENT, width=2), antialias=True)
        heading = row(self.title, None, self.scores, self.against)
        heading.setContentsMargins(8, 2, 4, 0)
        layout = column(heading, self._plot, grow=self._plot)
        layout.setSpacing(2)
        self.setLayout(layout)
        self.against.activated.connect(self._draw)
        session.ticked.connect(self._tick)

    def _tick(self) -> None:
        request = self._session.request
        if request and (request.scores or self._session.live is None):
            self.scores.setText(request.scores)
        if self._session.live is None or time.perf_counter() - self._drawn_at > _REDRAW_SECONDS:
            self._draw()

    def _draw(self) -> None:
        request, against = self._session.request, self.against.currentData()
        curve = request.curve if request else Curve()
        records = list(curve.records)
        scene = request and request.scene
        state, waiting = (
            (records[-1:], curve.scope, against),
            len(records) < 2 and self._session.live and scene == self._scene,
        )
        if state == self._drawn or waiting:
            return
        self._drawn, self._scene, self._drawn_at = state, scene, time.perf_counter()
        measure = "residual" if records and records[-1].gap is None else "gap"
        self.title.setText(curve_title(curve.scope, measure == "gap"))
        self.title.setToolTip(self.title.text())
        points = [(getattr(each, against), value) for each in records if (value := getattr(each, measure)) is not None]
        x, y = np.array(points).reshape(-1, 2).T
        y = np.log10(np.maximum(y, 1e-12))
        self.curve.setData(x, y, symbol="o" if len(x) < 30 else None, symbolSize=5, symbolPen=None, symbolBrush=ACCENT)
        self._plot.setRange(
            xRange=(0, x.max(initial=0) or 10), yRange=(np.floor(y.min(initial=-2)) - 0.3, 0.7), padding=0.01
        )


def _percent(power: int) -> str:
    return f"{10.0 ** (power + 2):.{max(0, -power - 2)}f} %" if power > -7 else f"1e{power + 2} %"
