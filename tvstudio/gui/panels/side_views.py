"""A stack from the side and as a maximum projection, before and after, at the true aspect."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, QSizeF, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from tvstudio.document.composite import Composite
from tvstudio.document.sections import Scale, Sections, scale_of, sections, side_axis
from tvstudio.engine.geometry.patchwork import Patchwork
from tvstudio.gui.canvas import decorations
from tvstudio.gui.canvas.layers import colour_table
from tvstudio.gui.panels.channels import ChannelPanel
from tvstudio.gui.session import Session
from tvstudio.gui.widgets import described, image_of, label
from tvstudio.gui.worker import Job

_REDRAW_MS = 200
_LEAST_ASPECT = 0.15  # Without a true depth, a few planes are drawn at least this tall against their width.
_TICK = 9


class SectionView(QWidget):
    """One picture, fitted, with ticks where the other sections cross it."""

    picked = Signal(int, int)  #: A row and a column.

    def __init__(self, name: str) -> None:
        super().__init__()
        described(self, name, "Click or drag to move the sections.")
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.image, self.extent, self.cross = QImage(), QSizeF(1, 1), (0, 0)
        self.microns: float | None = None  #: A pixel's width.

    @property
    def area(self) -> QRectF:
        """Where the picture is drawn."""
        area = QRectF(QPointF(), self.extent.scaled(QSizeF(self.size()), Qt.AspectRatioMode.KeepAspectRatio))
        area.moveCenter(QRectF(self.rect()).center())
        return area

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("#161719"))
            if self.image.isNull():
                return
            area = self.area
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawImage(area, self.image)
            y = area.top() + (self.cross[0] + 0.5) / self.image.height() * area.height()
            x = area.left() + (self.cross[1] + 0.5) / self.image.width() * area.width()
            painter.setPen(QPen(QColor(255, 200, 0), 1.5))
            for edge, way in ((area.left(), _TICK), (area.right(), -_TICK)):
                painter.drawLine(QLineF(edge, y, edge + way, y))
            for edge, way in ((area.top(), _TICK), (area.bottom(), -_TICK)):
                painter.drawLine(QLineF(x, edge, x, edge + way))
            if self.microns:
                decorations.scale_bar(painter, QRectF(self.rect()), self.microns * self.image.width() / area.width())

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if not self.image.isNull():
            place, area, (rows, columns) = event.position() - self.area.topLeft(), self.area, self._shape
            row, column = place.y() / area.height() * rows, place.x() / area.width() * columns
            self.picked.emit(int(np.clip(row, 0, rows - 1)), int(np.clip(column, 0, columns - 1)))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.image.height(), self.image.width()


class SideViews(QWidget):
    plane_picked = Signal(int, int)  #: A stack axis, and a place along it.

    def __init__(self, session: Session, channels: ChannelPanel) -> None:
        super().__init__()
        self._session, self._channels = session, channels
        self.at = 0, 0  #: The row and the column that the sections pass through.
        self.titles = {name: label(quiet=True, wrap=False) for name in Sections._fields}
        self.views = {name: [SectionView(f"{name}, {side}") for side in ("before", "after")] for name in self.titles}
        self._after, self._grid = label("After", wrap=False), QGridLayout()
        self._grid.setContentsMargins(4, 2, 4, 2)
        self._grid.setSpacing(3)
        for side, heading in enumerate((label("Before", wrap=False), self._after)):
            heading.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            self._grid.addWidget(heading, 0, side)
        for row, (name, pair) in enumerate(self.views.items()):
            self._grid.addWidget(self.titles[name], 1 + 2 * row, 0, 1, 2)
            for side, view in enumerate(pair):
                self._grid.addWidget(view, 2 + 2 * row, side)
                view.picked.connect(partial(self._pick, name))
        self.setLayout(self._grid)
        self.setMinimumWidth(240)
        self._job: Job | None = None
        self._cut: tuple[Any, ...] = ()  # What the sections were made from.
        self._sections: list[Sections] = []
        self._timer = QTimer(self, singleShot=True, interval=_REDRAW_MS)
        self._timer.timeout.connect(self._refresh)
        session.opened.connect(self._open)
        session.framed.connect(self._soon)
        channels.changed.connect(self._soon)

    def showEvent(self, event: Any) -> None:
        self._soon()

    def _open(self) -> None:
        assert self._session.document
        height, width = self._session.document.picture.size
        self.at, self._cut, self._sections = (height // 2, width // 2), (), []

    def _soon(self) -> None:
        if self.isVisible() and not self._timer.isActive():
            self._timer.start()

    def _pick(self, name: str, row: int, column: int) -> None:
        view = self._session.view
        self.at = {"xz": (self.at[0], column), "yz": (column, self.at[1])}.get(name, (row, column))
        if name != "projection" and view and (axis := side_axis(view.picture)) is not None:
            self.plane_picked.emit(axis, row)
        self._refresh()

    def _refresh(self) -> None:
        """Cutting reads the whole volume, so it is done off the window's thread, one cut at a time."""
        session, view = self._session, self._session.view
        if not view or (axis := side_axis(view.picture)) is None or not self.isVisible():
            return
        if self._job in session.jobs:
            self._timer.start()
            return
        self.at = min(self.at[0], view.picture.size[0] - 1), min(self.at[1], view.picture.size[1] - 1)
        picture, index, composite = view.picture, session.index, isinstance(self._channels.display, Composite)
        after = view.after.stack
        cut = picture, after, index[:axis], index[axis + 1 :], self.at, composite
        if cut == self._cut:
            self._draw()
            return
        kept = self._sections[:1] if cut[::2] + cut[3::2] == self._cut[::2] + self._cut[3::2] else []
        before = Patchwork(picture.pixels, rows=len(picture.stack_shape))
        stacks, at = [*([] if kept else [before]), *([after] if after else [])], self.at

        def done(made: list[Sections]) -> None:
            self._cut, self._sections = cut, kept + made
            self._draw()

        self._job = session.transfer(
            Job("", lambda: [sections(each, picture.axes, axis, index, at, composite) for each in stacks], done)
        )

    def _draw(self) -> None:
        session, display = self._session, self._channels.display
        if (
            not session.view
            or session.view.picture is not self._cut[0]
            or self._cut[-1] != isinstance(display, Composite)
        ):
            self._soon()
            return
        picture, after, (row, column) = session.view.picture, self._cut[1], self.at
        axis, scale = side_axis(picture) or 0, scale_of(picture, session.step)
        letter, plane = "T" if picture.axes[axis] == "T" else "Z", session.index[axis]
        scope = session.view.after.scope
        is_whole = not session.step or (after and scope and len(scope[axis]) == picture.stack_shape[axis])
        self._after.setText("After" if is_whole else "After (this slice)")
        self.titles["xz"].setText(f"X{letter} at y = {_position(row, scale.height)}")
        self.titles["yz"].setText(f"Y{letter} at x = {_position(column, scale.width)}")
        self.titles["projection"].setText("Maximum projection")
        extents = _extents(
            picture.stack_shape[axis], picture.size, scale if letter == "Z" else scale._replace(depth=None)
        )
        crosses, widths = ((plane, column), (plane, row), self.at), (scale.width, scale.height, scale.width)
        table = colour_table(display.colours)
        sides = (self._sections[0], display.for_input), (self._sections[-1], display)
        for k, pair in enumerate(self.views.values()):
            self._grid.setRowStretch(
                2 + 2 * k, round(100 * min(max(extents[k].height() / extents[k].width(), 0.4), 1.2))
            )
            for view, (cut, levels) in zip(pair, sides, strict=True):
                pixels = levels.bytes(cut[k])
                view.image = image_of(pixels if table is None or pixels.ndim == 3 else table[pixels])
                view.extent, view.cross, view.microns = extents[k], crosses[k], widths[k]
                view.update()


def _extents(planes: int, size: tuple[int, int], scale: Scale) -> list[QSizeF]:
    """The true sizes of the three sections."""
    height, width = size[0] * (scale.height or 1), size[1] * (scale.width or 1)
    depth = (
        planes * scale.depth if scale.depth else max(planes * (scale.width or 1), _LEAST_ASPECT * max(height, width))
    )
    return [QSizeF(width, depth), QSizeF(height, depth), QSizeF(width, height)]


def _position(at: int, microns: float | None) -> str:
    return f"{at * microns:.4g} µm" if microns else str(at)
