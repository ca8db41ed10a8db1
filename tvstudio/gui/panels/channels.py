"""The channels' names in their colours, and the switch between their composite and the one channel of the slider."""

from PySide6.QtCore import Signal
from PySide6.QtGui import QColor, QIcon, QPixmap
from PySide6.QtWidgets import QCheckBox, QWidget

from tvstudio.document.composite import Colour, Composite, Tint, legend
from tvstudio.document.display import Display, channel_values
from tvstudio.engine.step import channel_of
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
        self._set_by_hand: set[int] = set()
        self._rows = column(self.switch, margin=6)
        self.setLayout(self._rows)
        self.hide()
        self.switch.clicked.connect(self._switch)
        session.opened.connect(self._open)
        session.framed.connect(self._follow_result)
        levels.changed.connect(self._update)

    def _open(self) -> None:
        assert self._session.document
        picture = self._session.document.picture
        for old in self.boxes:
            old.hide()
            old.deleteLater()
        channels, self.boxes, self._ranges, self._set_by_hand = legend(picture), [], {}, set()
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
        view, index, before = self._session.view, self._session.index, self._ranges.copy()
        if not (view and view.after.stack and self._ranges and self.switch.isChecked()):
            return
        axis = view.picture.axes.index("C")
        for k, levels in before.items():
            if k not in (index[axis], *self._set_by_hand) and self._levels.result_may_outgrow(levels):
                pixels = view.after.stack.cut((*index[:axis], k, *index[axis + 1 :]))
                step = 1 + max(pixels.shape) // 256
                self._ranges[k] = levels.raised_to(pixels[::step, ::step])
        if self._ranges != before:
            self._update()

    def _update(self) -> None:
        document, self.display = self._session.document, self._levels.display
        if document and len(legend(document.picture)) == len(self.boxes) > 0:
            current = self._session.index[document.picture.axes.index("C")]
            self._ranges[current] = self._levels.display
            (self._set_by_hand.discard if self._levels.is_automatic else self._set_by_hand.add)(current)
            tints = (
                Tint(colour if box.isChecked() else (0, 0, 0), self._ranges[k])
                for k, (colour, box) in enumerate(zip(self._colours, self.boxes, strict=True))
            )
            if self.switch.isChecked():
                self.display = Composite(self.display.black, self.display.white, tints=tuple(tints))
        for box in self.boxes:
            box.setEnabled(self.switch.isChecked())
        self.changed.emit()
