"""Keys that act whichever widget has the focus: those that are held, and Undo."""

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit

from tvstudio.gui.canvas.view import Canvas

_PEEK = Qt.Key.Key_O, Qt.Key.Key_Backslash


class HeldKeys(QObject):
    """An event filter for the window's `QWindow`, which sees each key before any widget does."""

    def __init__(self, canvas: Canvas) -> None:
        super().__init__(canvas)
        self._canvas = canvas

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.FocusOut:  # The release will go to another window.
            self._canvas.hold_space(False)
            self._canvas.set_look(peeking=False)
        if not isinstance(event, QKeyEvent):
            return False
        if event.type() == QEvent.Type.ShortcutOverride:  # A field would take Undo for its own text.
            return event.matches(QKeySequence.StandardKey.Undo) or event.matches(QKeySequence.StandardKey.Redo)
        held = event.type() == QEvent.Type.KeyPress or event.isAutoRepeat()
        if held and (event.modifiers() & Qt.KeyboardModifier.ControlModifier or QApplication.activePopupWidget()):
            return False
        typing = isinstance(QApplication.focusWidget(), QLineEdit | QAbstractSpinBox)
        if event.key() == Qt.Key.Key_Space:
            ours = self._canvas.hasFocus() or (self._canvas.underMouse() and not typing)
            self._canvas.hold_space(held and ours)
            return ours
        if event.key() in _PEEK:
            self._canvas.set_look(peeking=held and not typing)
        return False
