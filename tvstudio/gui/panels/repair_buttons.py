"""Inpaint's own buttons: finding dust and scratches, and steering the textured fill."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from tvstudio.document.selection import Point
from tvstudio.engine.geometry.mask import Mask
from tvstudio.filters.fill.patch_search import PATCH
from tvstudio.gui.canvas.tools import Gesture, box_between
from tvstudio.gui.commands.base import Context
from tvstudio.gui.widgets import button, column, row
from tvstudio.tasks.inpaint.task import Holes, Inpaint

_HINT = "Click what the fill should look like, or drag a box round it. Esc cancels."
_CLICKED_REACH = 48  # A click takes the pixels up to this far away.


class RepairButtons(QWidget):
    lent = Signal(object)  #: A tool for one drag; None gives the usual one back.

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session = context, context.session
        self.find_defects = button(
            "Find Dust and Scratches", "Mask them. The brush and the eraser then correct the mask.", self._find
        )
        self.within = button(
            "In Selection", "Search only what is painted now, instead of filling all of it.", self._hold_to_selection
        )
        self.again = button("Try Again", "Fill the wide holes with another texture.", self._try_again)
        self.take_from = button("Take From…", "Point at where the texture should come from.", self._point)
        for each in (self.find_defects, self.within, self.take_from):
            each.setCheckable(True)
        self.setLayout(column(row(self.find_defects, self.within), row(self.again, self.take_from)))
        self._has_texture = self._pointing = False
        self._session.edited.connect(self._give_back)
        self._session.ticked.connect(self._show_state)
        context.canvas.escaped.connect(self._give_back)
        self.hide()

    @property
    def _task(self) -> Inpaint | None:
        task = self._session.step.task if self._session.step else None
        return task if isinstance(task, Inpaint) else None

    def _show_state(self) -> None:
        task, request = self._task, self._session.request
        self.setVisible(task is not None)
        if task is None:
            return
        if request and isinstance(request.measurements, Holes):
            self._has_texture = request.measurements.has_texture
        self.find_defects.setChecked(task.find_defects)
        self.within.setChecked(task.within is not None)
        self.within.setEnabled(task.within is not None or bool(self._session.mask))
        self.again.setEnabled(self._has_texture)
        self.take_from.setChecked(self._pointing or bool(task.take_from))
        self.take_from.setEnabled(self._has_texture or bool(task.take_from))

    def _find(self) -> None:
        if task := self._task:
            self._session.tune(task.as_painted() if task.find_defects else task.replace(find_defects=True))

    def _hold_to_selection(self) -> None:
        if (task := self._task) and task.within is not None:
            self._session.tune(task.replace(within=None))
        elif task:
            painted = self._session.mask
            held = task.replace(find_defects=True, within=painted)
            self._session.edit(lambda document: document.paint(Mask(painted.shape), "Find in Selection", held))

    def _try_again(self) -> None:
        if task := self._task:
            self._session.tune(task.replace(seed=(task.seed + 1) % 2**32))

    def _point(self) -> None:
        if (task := self._task) and task.take_from:
            self._session.tune(task.replace(take_from=()))
        elif self._pointing:
            self._give_back()
        else:
            self._pointing = True
            self._context.banner.note(_HINT)
            self.lent.emit(Gesture(self._take, boxed=True))
            self._context.canvas.setFocus()

    def _take(self, start: Point, end: Point, _: bool) -> None:
        top, left, bottom, right = box_between(start, end)
        reach = _CLICKED_REACH if min(right - left, bottom - top) < PATCH else 0
        if task := self._task:
            self._session.tune(task.replace(take_from=(left - reach, top - reach, right + reach, bottom + reach)))
        self._give_back()

    def _give_back(self) -> None:
        if self._pointing:
            self._pointing = False
            self.lent.emit(None)
            self._context.banner.withdraw(_HINT)
        self._show_state()
