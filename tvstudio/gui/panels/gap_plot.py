"""The curve of a solve's duality gap."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from tvstudio.document.wording import curve_details, curve_title
from tvstudio.engine.running.report import Scope
from tvstudio.gui.theme import ACCENT
from tvstudio.gui.widgets import DecadeAxis, Plot, column, combo, label, row
from tvstudio.solvers.result import Record


class GapPlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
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

    def draw(self, records: Sequence[Record], scope: Scope) -> None:
        against = self.against.currentData()
        measure = "residual" if records and records[-1].gap is None else "gap"
        self.title.setText(curve_title(scope, measure == "gap"))
        self.title.setToolTip(curve_details(scope, measure == "gap"))
        points = [(getattr(each, against), value) for each in records if (value := getattr(each, measure)) is not None]
        x, y = np.array(points).reshape(-1, 2).T
        y = np.log10(np.maximum(y, 1e-12))
        self.curve.setData(x, y, symbol="o" if len(x) < 30 else None, symbolSize=5, symbolPen=None, symbolBrush=ACCENT)
        self._plot.setRange(
            xRange=(0, x.max(initial=0) or 10), yRange=(np.floor(y.min(initial=-2)) - 0.3, 0.7), padding=0.01
        )


def _percent(power: int) -> str:
    return f"{10.0 ** (power + 2):.{max(0, -power - 2)}f} %" if power > -7 else f"1e{power + 2} %"
