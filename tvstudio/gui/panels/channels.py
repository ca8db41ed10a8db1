"""The channels' names in their colours, and the switch between their composite and the one channel of the slider."""

from PySide6.QtCore import Signal
from PySide6.QtGui import QColor, QIcon, QPixmap
from PySide6.QtWidgets import QCheckBox, QWidget

from tvstudio.document.composite import Colour, Composite, Tint, legend
from tvstudio.document.display import Display, channel_values
from tvstudio.engine.sources.series import channel_of
from tvstudio.gui.panels.levels import LevelsPanel
from tvstudio.gui.session import Session
from tvstudio.gui.widgets import column, described, having

_LONGEST_NAME = 18


class ChannelPanel(QWidget):
    changed = Signal()

    def __init__(self, session: Session, levels: LevelsPanel) -> None:
        super().__init__()
        self._session, self._levels = session, levels
        self.display = Display()  #: What the views use: the composite, or else the levels panel's.
        self.switch, self.boxes = QCheckBox("Composite"), list[QCheckBox]()
        described(self.switch, "Composite", "Show all channels together. Levels are those of the slider's channel.")
        self._colours: list[Colour] = []
        self._ranges: dict[int, Display] = {}
        self._fitted: dict[int, Display] = {}  # Of the channels whose levels were not set by hand.
        self._rows = column(self.switch, margin=6)
        self.setLayout(self._rows)
        self.hide()
        self.switch.clicked.connect(self._switch)
        session.opened.connect(self._open)
        session.framed.connect(self._follow_result)
        session.solved.connect(self._follow_result)
        levels.restarted.connect(lambda: self._ranges.update(self._fitted))
        levels.changed.connect(self._update)

    def _open(self) -> None:
        assert self._session.document
        picture = self._session.document.picture
        for old in self.boxes:
            old.hide()
            old.deleteLater()
        channels, self.boxes, self._ranges = legend(picture), [], {}
        self._colours = [colour for _, colour in channels]
        for k, (name, colour) in enumerate(channels):
            box, swatch = having(QCheckBox(name[:_LONGEST_NAME].replace("&", "&&")), checked=True), QPixmap(12, 12)
            swatch.fill(QColor(*colour))
            box.setIcon(QIcon(swatch))
            described(box, name, "Show this channel in the composite.")
            box.clicked.connect(self._update)
            self._rows.addWidget(box)
            self.boxes.append(box)
            values = channel_values(picture, channel_of(picture, (k,) * len(picture.stack_shape)))
            self._ranges[k] = Display.of(picture, values)
        self._fitted = self._ranges.copy()
        self.setVisible(bool(channels))
        self.switch.setChecked(bool(channels))
        self._session.composite = bool(channels)
        self._update()

    def _switch(self, on: bool) -> None:
        self._session.composite = on
        self._update()
        self._session.refresh()

    def _follow_result(self) -> None:
        """The levels panel does this for the slider's channel."""
        view, index = self._session.view, self._session.index
        if not (view and self._ranges and isinstance(self.display, Composite)):
            return
        axis, stack = view.picture.axes.index("C"), view.after.stack
        for k in self._fitted.keys() - {index[axis]}:
            if stack and self._levels.follows(self._ranges[k]):
                at = (*index[:axis], k, *index[axis + 1 :])
                self._ranges[k] = self._levels.followed(self._ranges[k], view.picture.pixels[at], stack.cut(at))
        if [tint.levels for tint in self.display.tints] != list(self._ranges.values()):
            self._update()

    def _update(self) -> None:
        document, self.display = self._session.document, self._levels.display
        if document and len(legend(document.picture)) == len(self.boxes) > 0:
            current = self._session.index[document.picture.axes.index("C")]
            self._ranges[current] = self._levels.display
            if self._levels.is_automatic:
                self._fitted[current] = self._levels.fitted
            else:
                self._fitted.pop(current, None)
            tints = (
                Tint(colour if box.isChecked() else (0, 0, 0), self._ranges[k])
                for k, (colour, box) in enumerate(zip(self._colours, self.boxes, strict=True))
            )
            if self.switch.isChecked():
                self.display = Composite(self.display.black, self.display.white, tints=tuple(tints))
        for box in self.boxes:
            box.setEnabled(self.switch.isChecked())
        self.changed.emit()
