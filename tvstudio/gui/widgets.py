"""Small widgets and layouts that several panels use."""

import html
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QImage, QMouseEvent
from PySide6.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSlider,
    QStyle,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from tvstudio.gui.theme import Role, colour

Made = TypeVar("Made", bound=QWidget)


def having(made: Made, **properties: object) -> Made:
    """`made` with these Qt properties. PySide's constructors take inherited ones too, but its type stubs do not."""
    for name, value in properties.items():  # Not by setProperty, which refuses enums before PySide 6.10.
        getattr(made, f"set{name[0].upper()}{name[1:]}")(value)
    return made


def label(text: str = "", quiet: bool = False, wrap: bool = True) -> QLabel:
    """Always plain text, so that a file's name or metadata is never read as markup."""
    made = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    made.setText(text)
    if quiet:
        made.setForegroundRole(Role.PlaceholderText)
    return made


def described(widget: QWidget, name: str, tip: str = "") -> None:
    widget.setAccessibleName(name)
    widget.setAccessibleDescription(tip)
    widget.setToolTip(f"<qt>{html.escape(tip or name)}</qt>")


def button(text: str, tip: str, clicked: Callable[[], object]) -> QPushButton:
    made = QPushButton(text, autoDefault=False)
    described(made, text.rstrip("…"), tip)
    made.clicked.connect(finish_typing)
    made.clicked.connect(lambda: clicked())
    return made


class _JumpingSlider(QSlider):
    """A click on the groove puts the handle there, instead of a page nearer."""

    def mousePressEvent(self, event: QMouseEvent) -> None:
        handle = self.style().pixelMetric(QStyle.PixelMetric.PM_SliderLength)
        place, span = round(event.position().x() - handle / 2), self.width() - handle
        ends = self.minimum(), self.maximum()
        if abs(place - QStyle.sliderPositionFromValue(*ends, self.value(), span)) > handle / 2:
            self.setValue(QStyle.sliderValueFromPosition(*ends, place, span))
        super().mousePressEvent(event)


def slider(name: str, tip: str, least: int, most: int) -> QSlider:
    made = having(_JumpingSlider(Qt.Orientation.Horizontal), minimum=least, maximum=most)
    described(made, name, tip)
    return made


def combo(name: str, tip: str, choices: dict[str, str]) -> QComboBox:
    """Each item's data is its key. It stays narrow however long the labels."""
    made = QComboBox(minimumContentsLength=10)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    described(made, name, tip)
    for key, text in choices.items():
        made.addItem(text, key)
    made.view().setMinimumWidth(made.view().sizeHintForColumn(0) + 30)
    return made


Item = QWidget | QLayout | None  #: None is a stretch.


def row(*items: Item, grow: QWidget | None = None) -> QBoxLayout:
    return _filled(QHBoxLayout(), items, grow, 0)


def column(*items: Item, grow: QWidget | None = None, margin: int = 0) -> QBoxLayout:
    return _filled(QVBoxLayout(), items, grow, margin)


def holding(layout: QLayout) -> QWidget:
    made = QWidget()
    made.setLayout(layout)
    return made


def scrolling(contents: QWidget) -> QScrollArea:
    """Up and down only, so that what is tall does not set the window's least height."""
    made = having(QScrollArea(), widgetResizable=True, frameShape=QFrame.Shape.NoFrame, widget=contents)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return made


def _filled(layout: QBoxLayout, items: tuple[Item, ...], grow: QWidget | None, margin: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item)
        else:
            layout.addWidget(item, int(item is grow))
    return layout


def finish_typing() -> None:
    """Take a value that was typed but not entered. Shortcuts and tool buttons leave the focus where it is."""
    field = QApplication.focusWidget()
    if isinstance(field, QAbstractSpinBox):
        field.interpretText()
    elif isinstance(field, QLineEdit) and field.isModified():
        field.editingFinished.emit()


def image_of(pixels: np.ndarray) -> QImage:
    """A copy of uint8 grey, RGB or RGBA pixels."""
    pixels = np.ascontiguousarray(np.atleast_3d(pixels))
    formats = {1: QImage.Format.Format_Grayscale8, 3: QImage.Format.Format_RGB888, 4: QImage.Format.Format_RGBA8888}
    height, width, channels = pixels.shape
    return QImage(pixels.data, width, height, width * channels, formats[channels]).copy()


class Fold(QWidget):
    """A heading that shows or hides its contents."""

    def __init__(self, title: str, tip: str, contents: QWidget) -> None:
        super().__init__()
        self.heading = having(QToolButton(), text=title, checkable=True, autoRaise=True)
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        described(self.heading, title, tip)
        self._contents = contents
        self.setLayout(column(self.heading, contents))
        self.heading.toggled.connect(self._unfold)
        self._unfold(False)

    def _unfold(self, unfolded: bool) -> None:
        self.heading.setArrowType(Qt.ArrowType.DownArrow if unfolded else Qt.ArrowType.RightArrow)
        self._contents.setVisible(unfolded)


class Plot(pg.PlotWidget):
    """A plot in the theme's colours, without pyqtgraph's own menu and buttons."""

    def __init__(self, name: str, *axes: pg.AxisItem) -> None:
        super().__init__(enableMenu=False, axisItems={axis.orientation: axis for axis in axes})
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plotItem.hideButtons()
        self.plotItem.setMouseEnabled(False, False)
        self.plotItem.layout.setContentsMargins(4, 8, 12, 2)
        for side in ("left", "bottom"):
            self.plotItem.getAxis(side).enableAutoSIPrefix(False)
        self._recolour()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and vars(self).get("plotItem"):
            self._recolour()
        super().changeEvent(event)

    def _recolour(self) -> None:
        self.setBackground(colour(Role.Base))
        for side in ("left", "bottom"):
            self.plotItem.getAxis(side).setPen(colour(Role.PlaceholderText))
            self.plotItem.getAxis(side).setTextPen(colour(Role.PlaceholderText))
        if self.plotItem.legend:
            self.plotItem.legend.setLabelTextColor(colour(Role.Text))


class Histogram(Plot):
    """Bars without axes, for handles to be laid over. Their height is the root of the count, so rare values show."""

    def __init__(self, name: str, height: int) -> None:
        super().__init__(name)
        self.setFixedHeight(height)
        for side in ("left", "bottom"):
            self.plotItem.hideAxis(side)
        self.plotItem.layout.setContentsMargins(0, 0, 0, 0)
        self.bars = self.plot(stepMode="center", x=[0, 1], y=[0], fillLevel=0, brush="#8a9099", pen=None)

    def count(self, values: np.ndarray, bins: int, low: float, high: float) -> None:
        counts, edges = np.histogram(values, bins, (low, high))
        self.bars.setData(edges, np.sqrt(counts))


class DecadeAxis(pg.AxisItem):
    """For values that are logarithms: ticks at whole powers of ten, written by `write`."""

    def __init__(self, write: Callable[[int], str], side: str = "left") -> None:
        super().__init__(side)
        self._room = 22 if side == "left" else 60
        self.write: Callable[[int], str] | None = write

    def tickSpacing(self, least: float, most: float, size: float) -> list[tuple[float, float]]:
        if self.write is None:
            return super().tickSpacing(least, most, size)
        return [(max(1, int(np.ceil((most - least) * self._room / max(size, 1)))), 0)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.write is None:
            return super().tickStrings(values, scale, spacing)
        return [self.write(round(value)) for value in values]
