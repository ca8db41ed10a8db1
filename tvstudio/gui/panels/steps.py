"""The list of steps."""

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QFrame, QListWidget

from tvstudio.document.document import Document
from tvstudio.gui.session import Session
from tvstudio.gui.widgets import described


class StepList(QListWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setSpacing(2)
        self.setMinimumSize(130, 90)
        described(
            self, "Steps", "Click a step to see or change it; Delete removes it. Exports end at the selected step."
        )
        self.currentRowChanged.connect(lambda place: session.edit(lambda document: document.select(place - 1)))
        session.edited.connect(self._show_state)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._session.edit(Document.remove)
        else:
            super().keyPressEvent(event)

    def _show_state(self) -> None:
        assert self._session.document
        state = self._session.document.state
        names = ["Original", *(f"{k}. {step.task.name.title()}" for k, step in enumerate(state.steps, 1)), "Next step…"]
        with QSignalBlocker(self):
            if names != [self.item(place).text() for place in range(self.count())]:
                self.clear()
                self.addItems(names)
            self.setCurrentRow(state.current + 1)
            for place in range(self.count()):
                font = self.font()
                font.setItalic(place > state.current + 1)
                self.item(place).setFont(font)
