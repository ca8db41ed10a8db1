"""The canvas widget: one or two panes, zooming, panning, and handing drags to the tool."""

import dataclasses
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, QRectF, QSizeF, Qt, QTimer, Signal
from PySide6.QtGui import QKeyEvent, QMouseEvent, QPainter, QPainterPath, QResizeEvent, QTransform, QWheelEvent

from tvstudio.document.selection import Point
from tvstudio.engine.geometry.box import Box
from tvstudio.gui.canvas import decorations
from tvstudio.gui.canvas.camera import Camera
from tvstudio.gui.canvas.layers import Content, Layers, Look
from tvstudio.gui.canvas.tools import Tool

_GUTTER = 6
_CLICK = 3  # A press and a release this near each other are a click.
_ZOOM_REST_MS = 120  # The picture is drawn in full once zooming has rested this long.
_ARROWS = {Qt.Key.Key_Left: (1, 0), Qt.Key.Key_Right: (-1, 0), Qt.Key.Key_Up: (0, 1), Qt.Key.Key_Down: (0, -1)}
_LEFT, _RIGHT = (Qt.AlignmentFlag.AlignTop | side for side in (Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight))
_CAPTION_ROW = 30
_FOOT = Qt.AlignmentFlag.AlignBottom | Qt.AlignmentFlag.AlignHCenter


class Canvas(pg.GraphicsView):
    hovered = Signal(object)  #: The point under the cursor, or None.
    moved = Signal()  #: Another part of the picture is in view.
    escaped = Signal()
    clicked = Signal(object)  #: The point of a click that moved nothing, with any tool.

    content: Content | None = None

    def __init__(self) -> None:
        super().__init__(background="#161719")  # Dark in every theme, as pictures are judged against it.
        self.camera, self.look = Camera(), Look()
        self.tool: Tool | None = None  #: Without one, a drag pans.
        self._space = False
        self._drag: str | None = None
        self._cursor: QPointF | None = None
        self._pane, self._pressed = 0, QPointF()
        self._boxes = [pg.ViewBox(invertY=True, enableMouse=False, enableMenu=False) for _ in range(2)]
        for box in self._boxes:
            self.addItem(box)
        self._zooming = QTimer(self, singleShot=True, interval=_ZOOM_REST_MS)
        self._zooming.timeout.connect(self.redraw)
        self.layers = Layers(*self._boxes)
        self.setViewportUpdateMode(self.ViewportUpdateMode.FullViewportUpdate)
        self.setCacheMode(self.CacheModeFlag.CacheNone)  # The chequers move with the picture.
        self.setAcceptDrops(False)
        self.setAccessibleName("Picture")
        self.setAccessibleDescription("Arrow keys pan. Shift with left or right moves the split.")

    @property
    def zoom(self) -> float:
        """Pixels of the screen for each pixel of the picture."""
        return self.camera.scale * self.devicePixelRatioF()

    @property
    def focus(self) -> Box | None:
        """The part of the picture that is in view."""
        return self.camera.visible.overlap(Box.of(self.content.before.shape)) if self.content else None

    def show_content(self, content: Content) -> None:
        self.content = content
        self.redraw()

    def set_look(self, **changes: Any) -> None:
        if any(getattr(self.look, name) is not value for name, value in changes.items()):
            self.look = dataclasses.replace(self.look, **changes)
            self.redraw()

    def set_tool(self, tool: Tool | None) -> None:
        self.abandon()
        self.tool = tool
        self._shape_cursor()

    def abandon(self) -> None:
        """Drop a drag that is under way."""
        drag, self._drag = self._drag, None
        if drag == "tool" and self.tool:
            self.tool.abandon()
            self.viewport().update()

    def hold_space(self, held: bool) -> None:
        self._space = held
        self._shape_cursor()

    def fit(self) -> None:
        self.camera.fitted = True
        self.redraw()

    def zoom_to(self, zoom: float, about: QPointF | None = None) -> None:
        self.camera.zoom(zoom / self.devicePixelRatioF(), about)
        self._zooming.start()
        self.redraw()

    def redraw(self) -> None:
        if self.content is None:
            return
        camera, panes, hurried = self.camera, self._panes(), self._zooming.isActive()
        shapes = self.content.before.shape, self.content.after.picture.base.shape
        camera.pane, camera.picture = panes[0].size(), QSizeF(*(max(shape[k] for shape in shapes) for k in (1, 0)))
        if camera.fitted:
            camera.fit()
        self._boxes[1].setVisible(len(panes) > 1)
        for box, pane in zip(self._boxes, panes, strict=False):
            box.setGeometry(pane)
            box.setRange(camera.rect, padding=0)
        self.layers.arrange(self.content, self.look)
        for layer in self.layers.all:
            layer.smooth = not hurried and self.zoom < 2 and abs(self.zoom - 1) > 0.001
            layer.draw(camera.visible, max(1, round(1 / self.zoom)), hurried)
        self.viewport().update()
        self.moved.emit()
        self.hovered.emit(None if self._cursor is None else self._point(self._cursor))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.redraw()

    def wheelEvent(self, event: QWheelEvent) -> None:
        about = event.position() - self._panes()[self._pane_at(event.position())].topLeft()
        self.zoom_to(self.zoom * 2 ** (event.angleDelta().y() / 360), about)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self._drag or self.content is None:
            return
        self._cursor, self._pane = event.position(), self._pane_at(event.position())
        self._pressed = event.position()
        if event.button() != Qt.MouseButton.LeftButton or self._space:
            self._drag = "pan"
        elif self._on_split(event.position()):
            self._drag = "split"
        elif self.tool:
            self._drag = "tool"
            self.tool.press(self._point(event.position()), event.modifiers())
        else:
            self._drag = "pan"
        self._shape_cursor()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        previous, self._cursor = self._cursor, event.position()
        if self._drag == "pan" and previous is not None:
            self.camera.pan(event.position() - previous)
            self.redraw()
        elif self._drag == "split":
            self.set_look(split=min(max(event.position().x() / self.width(), 0.0), 1.0))
        elif self._drag == "tool" and self.tool:
            self.tool.move(self._point(event.position()))
        else:
            self._pane = self._pane_at(event.position())
        self._shape_cursor()
        self.hovered.emit(self._point(event.position()))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.buttons():
            return
        drag, self._drag = self._drag, None
        if drag == "tool" and self.tool:
            self.tool.move(self._point(event.position()))
            self.tool.release(event.modifiers())
        if drag and (event.position() - self._pressed).manhattanLength() <= _CLICK:
            self.clicked.emit(self._point(event.position()))
        self._shape_cursor()

    def leaveEvent(self, event: QEvent) -> None:
        if not self._drag:
            self._cursor = None
            self.hovered.emit(None)
            self.viewport().update()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        way = _ARROWS.get(Qt.Key(event.key()))
        if way and event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self.set_look(split=min(max(self.look.split - 0.05 * way[0], 0.0), 1.0))
        elif way:
            self.camera.pan(QPointF(*way) * 60)
            self.redraw()
        elif event.key() == Qt.Key.Key_Escape:
            self.abandon()
            self.escaped.emit()
        else:
            event.ignore()

    def drawBackground(self, painter: QPainter, rect: Any) -> None:
        painter.fillRect(rect, self.backgroundBrush())
        if self.content and self.content.alpha is not None:
            for pane in self._panes()[: 1 if self.content.after.resized else 2]:  # A Crop's result is drawn opaque.
                whole = self._placed(Box.of(self.content.alpha.shape), pane)
                decorations.chequers(painter, whole.adjusted(1, 1, -1, -1).intersected(pane))

    def drawForeground(self, painter: QPainter, rect: Any) -> None:
        if self.content is None:
            return
        panes, mode = self._panes(), "peek" if self.look.peeking else self.look.mode
        decorations.provisional(
            painter, [self._placed(box, panes[-1]) for box in self.content.after.pending], panes[-1]
        )
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if mode == "split":
            x = self.look.split * self.width()
            decorations.handle(painter, x, self.height())
            panes = [QRectF(0, 0, x, self.height()), QRectF(x, 0, self.width() - x, self.height())]
        captions = {"peek": ["Original"], "removed": ["Removed, amplified"], "result": []}.get(
            mode, ["Before", "After"]
        )
        for text, pane, side in zip(captions, panes, (_LEFT, _RIGHT), strict=False):
            decorations.caption(painter, text, pane, side)
        if mode != "removed" and (stretch := self.look.display.caption):
            lift = _CAPTION_ROW * bool(self.content.after.pending)  # Above the one on what is provisional.
            decorations.caption(painter, stretch, self._panes()[0].adjusted(0, 0, 0, -lift), _FOOT)
        if self.look.microns:  # Above the captions at the foot, which a narrow canvas would bring up against it.
            decorations.scale_bar(
                painter, self._panes()[0].adjusted(6, 0, 0, -36), self.look.microns / self.camera.scale
            )
        for pane in self._panes() if self.look.line else ():
            start, end = (self.camera.to_pane(QPointF(*point)) + pane.topLeft() for point in self.look.line or ())
            path = QPainterPath(start)
            path.lineTo(end)
            decorations.outline(painter, path)
        if self.tool and not self._space:
            corner = self.camera.to_pane(QPointF()) + self._origin
            onto = QTransform(self.camera.scale, 0, 0, self.camera.scale, corner.x(), corner.y())
            cursor = None if self._cursor is None else self._point(self._cursor)
            decorations.outline(painter, onto.map(self.tool.outline(cursor)))

    def _panes(self) -> list[QRectF]:
        if self.look.mode != "side":
            return [QRectF(0, 0, self.width(), self.height())]
        width = max(1, (self.width() - _GUTTER) // 2)
        return [QRectF(left, 0, width, self.height()) for left in (0, width + _GUTTER)]

    @property
    def _origin(self) -> QPointF:
        """The corner of the pane that the cursor is in, or that its drag began in."""
        return self._panes()[-self._pane].topLeft()

    def _pane_at(self, position: QPointF) -> int:
        return int(self.look.mode == "side" and position.x() > self.width() / 2)

    def _point(self, position: QPointF) -> Point:
        point = self.camera.to_picture(position - self._origin)
        return point.x(), point.y()

    def _placed(self, box: Box, pane: QRectF) -> QRectF:
        corners = (self.camera.to_pane(QPointF(x, y)) + pane.topLeft() for y, x in (box[:2], box[2:]))
        return QRectF(*corners)

    def _on_split(self, position: QPointF) -> bool:
        """With a tool in hand only the knob moves the split, so that one can paint across the line."""
        if self.look.mode != "split":
            return False
        across, along = abs(position.x() - self.look.split * self.width()), abs(position.y() - self.height() / 2)
        return max(across, along) <= 13 or (across <= 7 and not self.tool)

    def _shape_cursor(self) -> None:
        shape = Qt.CursorShape.CrossCursor if self.tool and not self._space else Qt.CursorShape.OpenHandCursor
        if self._drag == "pan":
            shape = Qt.CursorShape.ClosedHandCursor
        elif self._drag == "split" or (not self._drag and self._cursor is not None and self._on_split(self._cursor)):
            shape = Qt.CursorShape.SplitHCursor
        self.viewport().setCursor(shape)
        if self.tool:
            self.viewport().update()
