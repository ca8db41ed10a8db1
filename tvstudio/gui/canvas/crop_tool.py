"""The tool that sets a Crop: a box with handles and a grid, which can be drawn, moved and resized."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF
from PySide6.QtGui import QPainterPath, QTransform

from tvstudio.document.crop_box import CropBox, Grip
from tvstudio.document.selection import Point
from tvstudio.gui.canvas.tools import Keys, Tool, subtracts

_HANDLE, _REACH = 4, 10  # In points of the screen: half a handle's side, and how near a press must be to take it.
_THIRDS = 3


class CropScene(NamedTuple):
    box: CropBox
    scale: float  #: Points of the screen for each pixel.
    ratio: float | None  #: The long side over the short one, if that is held.


class CropTool(Tool):
    """A drag with Alt or Ctrl traces a line that should be level or upright."""

    def __init__(self, scene: Callable[[], CropScene | None], change: Callable[..., object]) -> None:
        """`change` takes the new settings by name."""
        super().__init__()
        self._scene, self._change = scene, change
        self._grip: Grip | None = None
        self._levels = False

    def press(self, point: Point, keys: Keys) -> None:
        super().press(point, keys)
        scene, self._levels = self._scene(), subtracts(keys)
        self._grip = scene.box.grip_at(point, _REACH / scene.scale) if scene else None

    def release(self, keys: Keys) -> None:
        scene, (start, end) = self._scene(), (self.points[0], self.points[-1])
        box = self._dragged(scene) if scene and math.dist(start, end) * scene.scale > _HANDLE / 2 else None
        self.points = []
        if self._levels and math.dist(start, end) > 1:
            slope = math.degrees(math.atan2(end[1] - start[1], end[0] - start[0]))
            self._change(angle=round((slope + 45) % 90 - 45, 2))
        elif box and min(box.sides) >= 2:
            self._change(box=box.setting())

    def outline(self, cursor: Point | None) -> QPainterPath:
        if (scene := self._scene()) is None or (self.points and self._levels):
            return super().outline(cursor)
        box, path, side = self._dragged(scene), QPainterPath(), _HANDLE / scene.scale
        width, height = box.sides
        for fraction in np.linspace(-0.5, 0.5, _THIRDS + 1):
            x, y = fraction * width, fraction * height
            for line in (QLineF(x, -height / 2, x, height / 2), QLineF(-width / 2, y, width / 2, y)):
                path.moveTo(line.p1())
                path.lineTo(line.p2())
        for across, down in np.ndindex(3, 3):
            if (across, down) != (1, 1):
                centre = QPointF((across - 1) * width / 2, (down - 1) * height / 2)
                path.addRect(QRectF(centre - QPointF(side, side), centre + QPointF(side, side)))
        return QTransform().translate(*box.centre).rotate(box.angle).map(path)

    def _dragged(self, scene: CropScene) -> CropBox:
        if len(self.points) < 2 or self._levels:
            return scene.box
        return scene.box.dragged(self._grip, self.points[0], self.points[-1], scene.ratio)
