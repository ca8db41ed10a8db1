"""The tools that paint an amount map."""

from collections.abc import Callable
from typing import Protocol

from PySide6.QtCore import QPointF
from PySide6.QtGui import QPainterPath

from tvstudio.document import shading
from tvstudio.document.selection import Point
from tvstudio.engine.geometry.amount_map import AmountMap
from tvstudio.gui.canvas.tools import Keys, Tool, subtracts


class AmountEasel(Protocol):
    @property
    def brush(self) -> tuple[float, float]:
        """Its diameter and softness."""

    def begin(self, adding: bool) -> AmountMap: ...
    def sketch(self, shares: AmountMap | None) -> None: ...
    def commit(self, shares: AmountMap | None, label: str) -> None: ...


class SoftBrush(Tool):
    def __init__(self, easel: AmountEasel, adding: bool) -> None:
        super().__init__()
        self._easel, self._adding = easel, adding
        self._shares: AmountMap | None = None
        self._last: Point | None = None

    def press(self, point: Point, keys: Keys) -> None:
        self._shares = self._easel.begin(self._adding)
        self._last = self._last if keys & Keys.ShiftModifier else None
        self.move(point)

    def move(self, point: Point) -> None:
        if self._shares:
            self._shares = shading.stroked(self._shares, self._last or point, point, *self._easel.brush, self._adding)
            self._last = point
            self._easel.sketch(self._shares)

    def release(self, keys: Keys) -> None:
        shares, self._shares = self._shares, None
        self._easel.commit(shares, "Paint Amount" if self._adding else "Erase Amount")

    def abandon(self) -> None:
        self._shares = None
        self._easel.sketch(None)

    def outline(self, cursor: Point | None) -> QPainterPath:
        path, (diameter, softness) = QPainterPath(), self._easel.brush
        for radius in {diameter / 2, (1 - softness) * diameter / 2} if cursor else ():
            path.addEllipse(QPointF(*cursor or ()), radius, radius)
        return path


class Outline(Tool):
    """Hands all the points of a drag to `finish`, with whether Alt or Ctrl was held."""

    def __init__(self, finish: Callable[[list[Point], bool], object]) -> None:
        super().__init__()
        self._finish = finish

    def move(self, point: Point) -> None:
        self.points.append(point)

    def release(self, keys: Keys) -> None:
        points, self.points = self.points, []
        self._finish(points, subtracts(keys))
