"""What a drag on the canvas does. Points are in the picture's pixels."""

import math
from collections.abc import Callable
from typing import Protocol

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainterPath, QPolygonF

from tvstudio.document import selection
from tvstudio.document.selection import Painting, Point
from tvstudio.engine.geometry.box import Box

Keys = Qt.KeyboardModifier


class Easel(Protocol):
    """Where the mask tools get the mask, and leave it."""

    @property
    def painting(self) -> Painting: ...
    @property
    def diameter(self) -> float: ...
    def sketch(self, painting: Painting | None) -> None: ...
    def commit(self, painting: Painting, label: str) -> None: ...


class Tool:
    """A drag that draws an outline. `points` is empty between drags."""

    def __init__(self) -> None:
        self.points: list[Point] = []

    def press(self, point: Point, keys: Keys) -> None:
        self.points = [point]

    def move(self, point: Point) -> None:
        self.points[1:] = [point]

    def release(self, keys: Keys) -> None:
        self.points = []

    def abandon(self) -> None:
        self.points = []

    def outline(self, cursor: Point | None) -> QPainterPath:
        return _polygon(self.points)


class Brush(Tool):
    def __init__(self, easel: Easel, value: bool) -> None:
        super().__init__()
        self._easel, self._value = easel, value
        self._last: Point | None = None

    def press(self, point: Point, keys: Keys) -> None:
        self._painting = self._easel.painting
        self.points = [self._last if self._last and keys & Keys.ShiftModifier else point]
        self.move(point)

    def move(self, point: Point) -> None:
        self._painting = selection.stroked(self._painting, self.points[-1], point, self._easel.diameter, self._value)
        self.points, self._last = [point], point
        self._easel.sketch(self._painting)

    def release(self, keys: Keys) -> None:
        self.points = []
        self._easel.commit(self._painting, "Brush Stroke" if self._value else "Erase")

    def abandon(self) -> None:
        self.points = []
        self._easel.sketch(None)

    def outline(self, cursor: Point | None) -> QPainterPath:
        path, radius = QPainterPath(), self._easel.diameter / 2
        if cursor:
            path.addEllipse(QPointF(*cursor), radius, radius)
        return path


class Gesture(Tool):
    """Hands its first and last point to `finish`, with whether Alt or Ctrl was held."""

    def __init__(self, finish: Callable[[Point, Point, bool], object], boxed: bool = False) -> None:
        super().__init__()
        self._finish, self._boxed = finish, boxed

    def release(self, keys: Keys) -> None:
        points, self.points = self.points, []
        self._finish(points[0], points[-1], subtracts(keys))

    def outline(self, cursor: Point | None) -> QPainterPath:
        path = QPainterPath()
        if self._boxed and self.points:
            path.addRect(QRectF(QPointF(*self.points[0]), QPointF(*self.points[-1])))
        return path if self._boxed else super().outline(cursor)


class Lasso(Tool):
    def __init__(self, easel: Easel) -> None:
        super().__init__()
        self._easel = easel

    def move(self, point: Point) -> None:
        if math.dist(point, self.points[-1]) > 0.2:
            self.points.append(point)

    def release(self, keys: Keys) -> None:
        points, self.points = self.points, []
        self._easel.commit(selection.filled(self._easel.painting, points, not subtracts(keys)), "Lasso")


def rectangle(easel: Easel) -> Tool:
    def finish(start: Point, end: Point, subtract: bool) -> None:
        easel.commit(selection.filled(easel.painting, selection.corners(start, end), not subtract), "Rectangle")

    return Gesture(finish, boxed=True)


def box_between(start: Point, end: Point) -> Box:
    """Of a drag, to the nearest edges of pixels."""
    (left, right), (top, bottom) = (sorted(map(round, ends)) for ends in zip(start, end, strict=True))
    return Box(top, left, bottom, right)


def subtracts(keys: Keys) -> bool:
    return bool(keys & (Keys.AltModifier | Keys.ControlModifier))


def _polygon(points: list[Point]) -> QPainterPath:
    path = QPainterPath()
    path.addPolygon(QPolygonF([QPointF(*point) for point in points]))
    path.closeSubpath()
    return path
