"""An image item that holds only the part of a picture that is in view, so its cost follows the screen's size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QImage, QPainter

from tvstudio.engine.geometry.box import Box

Painter = Callable[[Box, int], np.ndarray]  #: From a box and a step to uint8 pixels.
_QUICK_PIXELS = 250_000
_GRID = 64  # The part is rounded outwards to this many samples, so a short pan needs no new pixels.


class Layer(pg.ImageItem):
    qimage: QImage | None

    def __init__(self, depth: int) -> None:
        super().__init__(axisOrder="row-major")
        self.setZValue(depth)
        self.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        self.span = 0.0, 1.0  #: The share of the pane's width in which it shows.
        self.smooth = False
        self.corner = 0, 0  #: The row and column of the canvas at which its picture begins.
        self._paint: Painter | None = None
        self._key: tuple[Any, ...] = ()
        self._whole = Box(0, 0, 0, 0)
        self._drawn: tuple[Box, int] | None = None

    def set_source(self, paint: Painter | None, shape: tuple[int, ...], table: Any, *key: Any) -> None:
        """`table` colours grey pixels. The pixels are made again only if something in `key` is another object."""
        key = paint is None, table, *key
        if len(key) != len(self._key) or any(new is not old for new, old in zip(key, self._key, strict=True)):
            self._paint, self._whole, self._table, self._key, self._drawn = paint, Box.of(shape), table, key, None

    def draw(self, visible: Box, step: int, hurried: bool) -> None:
        """If `hurried`, pixels that already cover the view will do, and new ones are made at half the resolution."""
        visible = visible.moved(-self.corner[0], -self.corner[1])
        if hurried and self._drawn and self._drawn[0].overlap(visible) == self._whole.overlap(visible):
            return
        step *= 2 if hurried and visible.area > _QUICK_PIXELS else 1
        grid = _GRID * step
        top, left, bottom, right = visible
        box = Box(top // grid * grid, left // grid * grid, -(-bottom // grid) * grid, -(-right // grid) * grid)
        part = box.overlap(self._whole) if self._paint else None
        self.setVisible(part is not None)
        if self._paint is None or part is None:
            self.clear()
            self._drawn = None
        elif (part, step) != self._drawn:
            pixels = self._paint(part, step)
            self.setImage(pixels, autoLevels=False, levels=None, lut=self._table if pixels.ndim == 2 else None)
            self._drawn = part, step
        if self._drawn:
            placed = self._drawn[0].moved(*self.corner)
            self.setRect(QRectF(placed.left, placed.top, *placed.shape[::-1]))

    def render(self) -> None:
        """Qt scales and copies its native 32-bit formats several times faster than any other."""
        super().render()
        if self.qimage is not None:
            clear = self.qimage.hasAlphaChannel()
            native = QImage.Format.Format_ARGB32_Premultiplied if clear else QImage.Format.Format_RGB32
            self.qimage = self.qimage.convertToFormat(native)

    def paint(self, painter: QPainter, *arguments: Any) -> None:
        pane, (first, last) = self.getViewBox().sceneBoundingRect(), self.span
        strip = QRectF(pane.left() + first * pane.width(), pane.top(), (last - first) * pane.width(), pane.height())
        painter.setClipRect(self.mapRectFromScene(strip), Qt.ClipOperation.IntersectClip)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, self.smooth)
        super().paint(painter, *arguments)
