"""A slider for each axis of a stack."""

from PySide6.QtWidgets import QLabel, QSlider, QWidget

from tvstudio.gui.session import Session
from tvstudio.gui.widgets import column, holding, label, row, slider

_NAMES = {"Z": "Slice", "C": "Channel", "T": "Time"}


class SliceSliders(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._rows = session, column(margin=6)
        self.sliders: list[QSlider] = []
        self._captions: list[QLabel] = []
        self.setLayout(self._rows)
        session.opened.connect(self._open)

    def _open(self) -> None:
        assert self._session.document
        picture = self._session.document.picture
        for old in self.sliders:
            if line := old.parentWidget():
                line.hide()
                line.deleteLater()
        self.sliders, self._captions = [], []
        for axis, size, at in zip(picture.axes, picture.stack_shape, self._session.index, strict=False):
            made = slider(_NAMES.get(axis, "Page"), "All of them are restored on Apply and on export.", 0, size - 1)
            made.setValue(at)
            made.valueChanged.connect(self._move)
            self.sliders.append(made)
            self._captions.append(label(wrap=False))
            self._captions[-1].setMinimumWidth(120)
            self._rows.addWidget(holding(row(self._captions[-1], made)))
        self.setVisible(picture.slices > 1)
        self._move()

    def _move(self) -> None:
        for each, caption in zip(self.sliders, self._captions, strict=True):
            caption.setText(f"{each.accessibleName()} {each.value() + 1} of {each.maximum() + 1}")
        self._session.show_slice(tuple(each.value() for each in self.sliders))
