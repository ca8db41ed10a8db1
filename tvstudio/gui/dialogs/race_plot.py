"""The curves of a race, and saving them as a picture."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QBuffer, QRectF, Qt
from PySide6.QtGui import QImage, QPainter
from PySide6.QtSvg import QSvgGenerator

from tvstudio.files import atomic_path
from tvstudio.gui.theme import Role, colour
from tvstudio.gui.widgets import DecadeAxis, Plot
from tvstudio.lab.race import Lap

MEASURES = {"gap": "Duality gap", "energy": "Energy above the least found", "psnr": "PSNR (dB)"}
AGAINST = {"iterations": "Iterations", "seconds": "Seconds"}
_INKS = "#2f74d0", "#e07b1a", "#2a9d55", "#d6455d", "#9467d4", "#16a3b0", "#a8862a", "#8a9099"
_DASHES = Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine
_POINTS = 300


class RacePlot(Plot):
    def __init__(self) -> None:
        super().__init__("Race plot", DecadeAxis(_power), DecadeAxis(_plain, "bottom"))
        self.addLegend(offset=(10, -10), labelTextColor=colour(Role.Text), brush=colour(Role.Base), verSpacing=-6)
        self.showGrid(x=True, y=True, alpha=0.12)
        self.getAxis("left").setWidth(64)
        self.setAntialiasing(True)
        self.curves: list[pg.PlotDataItem] = []

    def begin(self, laps: Sequence[Lap]) -> None:
        self.plotItem.clear()
        pens = (pg.mkPen(_INKS[k % len(_INKS)], width=2, style=_DASHES[k // len(_INKS) % 3]) for k in range(len(laps)))
        self.curves = [self.plot(name=lap.solver, pen=pen, antialias=True) for lap, pen in zip(laps, pens, strict=True)]

    def draw(self, laps: Sequence[Lap], measure: str, against: str, log_x: bool) -> None:
        records = [list(lap.records) for lap in laps]
        if measure == "gap" and any(each and each[-1].gap is None for each in records):
            measure = "residual"
        least = min((each.energy for some in records for each in some[-1:]), default=0) or 1
        for curve, lap, some in zip(self.curves, laps, records, strict=True):
            picks = np.unique(np.geomspace(1, len(some), _POINTS).round().astype(int)) - 1 if some else []
            x = np.array([getattr(some[k], against) for k in picks], float)
            y = np.array([lap.psnrs[k] if measure == "psnr" else getattr(some[k], measure) for k in picks], float)
            with np.errstate(divide="ignore", invalid="ignore"):
                y = y if measure == "psnr" else np.log10(y / least - 1 if measure == "energy" else y)
                x = np.log10(x) if log_x else x
            shown = np.isfinite(x) & np.isfinite(y)
            curve.setData(x[shown], y[shown])
        self.getAxis("bottom").write = _plain if log_x else None
        self.getAxis("left").write = None if measure == "psnr" else _power
        self.plotItem.legend.setOffset((-10 if measure == "psnr" else 10, -10))  # The corner that curves leave free.
        self.setLabel("left", MEASURES.get(measure, "Residual"))
        self.setLabel("bottom", AGAINST[against])

    def save(self, path: Path) -> None:
        """As SVG if the name says so, else as PNG."""
        data = QBuffer()
        data.open(QBuffer.OpenModeFlag.WriteOnly)
        if path.suffix.lower() == ".svg":
            drawing = QSvgGenerator(size=self.size(), resolution=self.logicalDpiX(), title="Solver race")
            drawing.setViewBox(self.rect())
            drawing.setOutputDevice(data)
            self._paint_on(drawing)
        else:
            image = QImage(self.size() * 2, QImage.Format.Format_RGB32)
            image.setDevicePixelRatio(2)
            self._paint_on(image)
            image.save(data, "PNG")  # type: ignore[call-overload]
        with atomic_path(path) as draft:
            draft.write_bytes(data.data().data())

    def _paint_on(self, device: QImage | QSvgGenerator) -> None:
        area = QRectF(self.rect())
        with QPainter(device) as painter:
            painter.fillRect(area, colour(Role.Base))
            self.scene().render(painter, area, area)


def _plain(power: int) -> str:
    return f"{10.0**power:g}"


def _power(power: int) -> str:
    return f"1e{power}" if power else "1"
