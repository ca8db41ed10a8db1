"""A strip of thumbnails of the open picture's folder."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from PySide6.QtCore import QSize, Qt, QTimer, Signal
from PySide6.QtGui import QIcon, QKeyEvent, QMouseEvent, QPixmap, QShowEvent
from PySide6.QtWidgets import QFrame, QListWidget, QListWidgetItem

from tvstudio.document.display import Display
from tvstudio.engine.steps.slices import middle_of
from tvstudio.errors import InputError
from tvstudio.files import read
from tvstudio.gui.theme import Role, colour
from tvstudio.gui.widgets import described, image_of
from tvstudio.gui.worker import Job, Worker

_THUMBNAIL = QSize(84, 56)
_LARGEST_FILE = 200 * 2**20  # A larger one is a stack, and not worth reading for a thumbnail.
_POLL_MS = 40
_TIP = "Click to open a picture. Ctrl-click or Shift-click selects pictures to export or copy steps to. ● marks steps."


class Strip(QListWidget):
    """Only the thumbnails in view are made, on a thread of their own, so they hold up nothing."""

    chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.paths: list[Path] = []
        self._has_steps: Callable[[Path], bool] = lambda path: False
        self._made: set[Path] = set()
        self._making: tuple[Path, Job] | None = None
        self._worker = Worker()
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._make_next)
        self.setViewMode(self.ViewMode.IconMode)
        self.setWrapping(False)
        self.setMovement(self.Movement.Static)
        self.setSelectionMode(self.SelectionMode.ExtendedSelection)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setIconSize(_THUMBNAIL)
        self.setGridSize(_THUMBNAIL + QSize(24, self.fontMetrics().height() + 10))
        self.setFixedHeight(self.gridSize().height() + self.horizontalScrollBar().sizeHint().height())
        described(self, "Folder", _TIP)
        self.horizontalScrollBar().valueChanged.connect(lambda: self._timer.start())
        self.horizontalScrollBar().rangeChanged.connect(lambda: self._timer.start())

    @property
    def selected(self) -> list[Path]:
        return [self.paths[index.row()] for index in self.selectedIndexes()]

    def show_folder(self, paths: list[Path], current: Path | None) -> None:
        if paths != self.paths:
            self.paths, self._made, blank = paths, set(), QPixmap(_THUMBNAIL)
            blank.fill(colour(Role.AlternateBase))
            self.clear()
            for path in paths:
                self.addItem(QListWidgetItem(QIcon(blank), path.name))
        if current in paths:
            self.setCurrentRow(paths.index(current), self.selectionModel().SelectionFlag.ClearAndSelect)
        self._timer.start()

    def mark(self, has_steps: Callable[[Path], bool]) -> None:
        self._has_steps = has_steps
        for place, path in enumerate(self.paths if self.isVisible() else []):  # Each asks the disk.
            self.item(place).setText("● " * has_steps(path) + path.name)

    def stop(self) -> None:
        self._timer.stop()
        self._worker.stop()

    def showEvent(self, event: QShowEvent) -> None:
        self.mark(self._has_steps)
        self._timer.start()

    def keyboardSearch(self, text: str) -> None:
        """Letters are shortcuts."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.currentRow() >= 0:
            self.chosen.emit(self.paths[self.currentRow()])
        else:
            super().keyPressEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        super().mouseReleaseEvent(event)
        plain = event.button() == Qt.MouseButton.LeftButton and not event.modifiers()
        if plain and len(self.selected) == 1 and self.itemAt(event.position().toPoint()):
            self.chosen.emit(self.selected[0])

    def _make_next(self) -> None:
        if self._making:
            path, job = self._making
            if not job.ended:
                return
            if path in self.paths and job.value is not None:
                self.item(self.paths.index(path)).setIcon(_icon(job.value))
                self.viewport().update()  # A narrower icon would leave a part of the blank one showing.
                self._made.add(path)
            self._making = None
        view = self.viewport().rect()
        wanted = (
            path
            for place, path in enumerate(self.paths if self.isVisible() else [])
            if path not in self._made and self.visualItemRect(self.item(place)).intersects(view)
        )
        if (first := next(wanted, None)) is None:
            self._timer.stop()
            return
        self._made.add(first)
        self._making = first, Job("", lambda: _thumbnail(first))
        self._worker.start()
        self._worker.submit(self._making[1])


def _thumbnail(path: Path) -> np.ndarray | None:
    """About three times the size that it is shown at. None if there is none: opening the file says why."""
    try:
        picture = read(path) if path.stat().st_size <= _LARGEST_FILE else None
    except (InputError, OSError):
        return None
    if picture is None:
        return None
    step = max(1, max(picture.size) // (3 * _THUMBNAIL.width()))
    pixels = picture.pixels[middle_of(picture)][::step, ::step]
    return Display.of(picture, pixels).bytes(pixels)


def _icon(pixels: np.ndarray) -> QIcon:
    ways = Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
    return QIcon(QPixmap.fromImage(image_of(pixels).scaled(_THUMBNAIL * 2, *ways)))
