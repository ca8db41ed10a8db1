"""Where the canvas looks: the mapping between a pane's points and the picture's pixels."""

import math

from PySide6.QtCore import QPointF, QRectF, QSizeF

from tvstudio.engine.geometry.box import Box

_ZOOMS = 1 / 128, 64
_BORDER = 12


class Camera:
    def __init__(self) -> None:
        self.pane = QSizeF(1, 1)
        self.picture = QSizeF(1, 1)
        self.centre = QPointF()
        self.scale = 1.0  #: Points on screen for each pixel of the picture.
        self.fitted = True  #: It follows the pane's and the picture's size until the user zooms or pans.

    def fit(self) -> None:
        room = self.pane - QSizeF(2 * _BORDER, 2 * _BORDER)
        self.scale = _limited(min(room.width() / self.picture.width(), room.height() / self.picture.height()))
        self.centre, self.fitted = QRectF(QPointF(), self.picture).center(), True

    def zoom(self, scale: float, about: QPointF | None = None) -> None:
        """`about`, a point of the pane, keeps showing the same pixel."""
        about = self._middle if about is None else about
        held = self.to_picture(about)
        self.scale = _limited(scale)
        self._move_to(held - (about - self._middle) / self.scale)

    def pan(self, by: QPointF) -> None:
        self._move_to(self.centre - by / self.scale)

    def to_picture(self, point: QPointF) -> QPointF:
        return self.centre + (point - self._middle) / self.scale

    def to_pane(self, pixel: QPointF) -> QPointF:
        return self._middle + (pixel - self.centre) * self.scale

    @property
    def rect(self) -> QRectF:
        return QRectF(self.to_picture(QPointF()), self.pane / self.scale)

    @property
    def visible(self) -> Box:
        rect = self.rect
        return Box(math.floor(rect.top()), math.floor(rect.left()), math.ceil(rect.bottom()), math.ceil(rect.right()))

    @property
    def _middle(self) -> QPointF:
        return QRectF(QPointF(), self.pane).center()

    def _move_to(self, centre: QPointF) -> None:
        x, y = min(max(centre.x(), 0), self.picture.width()), min(max(centre.y(), 0), self.picture.height())
        self.centre, self.fitted = QPointF(x, y), False


def _limited(scale: float) -> float:
    return min(max(scale, _ZOOMS[0]), _ZOOMS[1])
