"""A strip over the top of the picture for errors, notes and offers. It blocks nothing, and moves nothing."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QFrame, QLabel, QSizePolicy, QWidget

from tvstudio.gui.widgets import button, row

_TINTS = {"error": "215, 60, 50", "note": "47, 116, 208"}
_BRIEF_MS = 5000


class _Text(QLabel):
    """While it does not wrap, what does not fit its line gives way to an ellipsis."""

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.wordWrap():
            super().paintEvent(event)
            return
        line = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        with QPainter(self) as painter:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, line)


class Banner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.text = _Text(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.text.setAccessibleName("Message")
        self._accept: Callable[[], object] | None = None
        self.offer = button("Accept", "Do what the message offers.", lambda: self._answer(self._accept))
        self._decline: Callable[[], object] | None = None
        self.discard = button("Discard", "Turn the offer down for good.", lambda: self._answer(self._decline))
        self.dismiss = button("Dismiss", "Hide this message.", self.hide)
        self._lines: list[str] = []
        self.more = button("More", "Show all of the notes, or fold them into one line.", self._fold_or_unfold)
        layout = row(self.text, self.more, self.offer, self.discard, self.dismiss, grow=self.text)
        layout.setContentsMargins(10, 6, 8, 6)
        self.setLayout(layout)
        self._timer = QTimer(self, singleShot=True, interval=_BRIEF_MS)
        self._timer.timeout.connect(self.hide)
        self.setAutoFillBackground(True)
        self.hide()

    def float_over(self, widget: QWidget) -> None:
        self._beneath = widget
        self.setParent(widget.parentWidget())
        self.hide()
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.Move):
            self._place()
        return False

    def error(self, text: str) -> None:
        self._show("error", text)

    def note(self, text: str, brief: bool = False) -> None:
        self._show("note", text)
        if brief:
            self._timer.start()

    def summary(self, text: str, notes: Sequence[str]) -> None:
        """One line, which opens to a line for each of the `notes`. Without any, it is brief."""
        self.note(text, brief=not notes)
        if notes:
            self._lines = [text, *notes]
            self.more.show()
            self._fold_or_unfold()

    def ask(
        self, text: str, answer: str, accept: Callable[[], object], decline: Callable[[], object] | None = None
    ) -> None:
        self._show("note", text)
        self._accept, self._decline = accept, decline
        self.discard.setVisible(decline is not None)
        self.dismiss.setText("Not Now")
        self.offer.setText(answer)
        self.offer.setAccessibleName(answer)
        self.offer.show()
        self._place()

    def withdraw(self, text: str | None) -> None:
        """Hide the banner if it still says `text`."""
        if text == self.text.text():
            self.hide()

    def _fold_or_unfold(self) -> None:
        unfolded = not self.text.wordWrap()
        self.text.setWordWrap(unfolded)
        self.text.setText(("\n" if unfolded else " ").join(self._lines))
        self.more.setText("Less" if unfolded else "More")
        self._place()

    def _show(self, kind: str, text: str) -> None:
        self._accept = None
        self._timer.stop()
        self.setStyleSheet(
            f"Banner {{ background: palette(window); border: 1px solid rgb({_TINTS[kind]}); border-left-width: 6px; }}"
        )
        self.text.setWordWrap(True)
        self.text.setText(text)
        self.more.hide()
        self.dismiss.setText("Dismiss")
        self.offer.hide()
        self.discard.hide()
        self.show()
        self._place()

    def _place(self) -> None:
        area, layout = self._beneath.geometry().adjusted(8, 8, -8, 0), self.layout()
        assert layout
        layout.invalidate()
        self.setGeometry(area.x(), area.y(), area.width(), max(self.heightForWidth(area.width()), 40))
        self.raise_()

    def _answer(self, answer: Callable[[], object] | None) -> None:
        self.hide()
        if answer:
            answer()
