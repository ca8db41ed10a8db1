"""The list of steps: a click selects one, its box switches it off, and a drag moves it."""

from PySide6.QtCore import QPoint, QSignalBlocker, Qt
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QFrame, QListWidget, QListWidgetItem, QStyle, QStyleOptionViewItem

from tvstudio.document.document import Document
from tvstudio.document.wording import caption_of
from tvstudio.gui.session import Session
from tvstudio.gui.theme import ACCENT
from tvstudio.gui.widgets import described, finish_typing

_TIP = "Click a step to see or change it, untick it to switch it off, or drag it elsewhere. Delete removes it."


class StepList(QListWidget):
    """Its first row is the original, so step `k` is in row `k + 1`."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._held: int | None = None  # The step that is being dragged,
        self._target: int | None = None  # and the place that it would take.
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setSpacing(2)
        self.setMinimumSize(130, 90)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        described(self, "Steps", _TIP)
        self.currentRowChanged.connect(lambda place: session.edit(lambda document: document.select(place - 1)))
        self.itemChanged.connect(self._switch)
        session.edited.connect(self._show_state)

    def keyboardSearch(self, text: str) -> None:
        """Letters are shortcuts, and never select a step."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._session.edit(Document.remove)
        else:
            super().keyPressEvent(event)

    def box_of(self, place: int) -> QPoint:
        """The centre of the tick box in row `place`."""
        option = QStyleOptionViewItem()
        self.initViewItemOption(option)
        option.rect = self.visualItemRect(self.item(place))
        option.features |= QStyleOptionViewItem.ViewItemFeature.HasCheckIndicator
        return self.style().subElementRect(QStyle.SubElement.SE_ItemViewItemCheckIndicator, option, self).center()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """The tick box leaves the selection where it is, so that the effect shows on the final picture."""
        finish_typing()
        point = event.position().toPoint()
        place = self.indexAt(point).row()
        is_step = event.button() == Qt.MouseButton.LeftButton and 0 < place < self.count() - 1
        self._held = self._target = None
        if is_step and point.x() <= 2 * self.box_of(place).x():
            self._switch(self.item(place))
        elif place >= 0:
            self.setCurrentRow(place)
            self._held = place - 1 if is_step else None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._held is not None and self.count() > 2:
            tops = [self.visualItemRect(self.item(place)).top() for place in range(2, self.count() - 1)]
            self._target = sum(top <= event.position().y() for top in tops)
            self.viewport().update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        target, self._held, self._target = self._target, None, None
        if target is not None:
            self._session.edit(lambda document: document.move(target))
        self.viewport().update()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if self._held is not None and self._target not in (None, self._held):
            row = self.visualItemRect(self.item(self._target + 1))
            with QPainter(self.viewport()) as painter:
                y = row.bottom() + 1 if self._target > self._held else row.top() - 3
                painter.fillRect(row.left(), y, row.width(), 3, QColor(ACCENT))

    def _switch(self, item: QListWidgetItem) -> None:
        place = self.row(item) - 1
        self._session.edit(lambda document: document.switch(place))

    def _show_state(self) -> None:
        assert self._session.document
        state = self._session.document.state
        names = [
            "Original",
            *(f"{k}. {caption_of(step.task.name)}" for k, step in enumerate(state.steps, 1)),
            "Next step…",
        ]
        with QSignalBlocker(self):
            if names != [self.item(place).text() for place in range(self.count())]:
                self._held = self._target = None
                self.clear()
                self.addItems(names)
            self.setCurrentRow(state.current + 1)
            for place, step in enumerate(state.steps, 1):
                self.item(place).setCheckState(Qt.CheckState.Checked if step.enabled else Qt.CheckState.Unchecked)
            for place in range(self.count()):
                font = self.font()
                font.setItalic(place > state.current + 1)
                self.item(place).setFont(font)
